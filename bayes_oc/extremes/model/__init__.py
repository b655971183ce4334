"""The PyMC model of extremes."""
