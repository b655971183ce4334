"""NUTS, its coordinates and its diagnostics, and PyMC variables from priors."""
