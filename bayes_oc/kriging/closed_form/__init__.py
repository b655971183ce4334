"""Kriging with known parameters: smoothing, and one Gaussian update."""
