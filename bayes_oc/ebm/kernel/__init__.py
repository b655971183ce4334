"""The compiled energy balance model: likelihood, gradient and trajectories. No PyMC."""
