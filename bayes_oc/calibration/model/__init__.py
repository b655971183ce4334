"""The PyMC model of forecast errors."""
