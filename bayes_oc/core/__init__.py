"""What every part shares: results, estimates, priors, settings and saving. No PyMC."""
