"""`ConstraintData`, and how it is assembled from tables and arrays."""
