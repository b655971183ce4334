"""The PyMC model of a simulated signal's amplitude."""
