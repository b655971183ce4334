"""Regional projections by kriging of whole series."""
