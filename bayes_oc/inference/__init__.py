"""The base classes of models and fits, and the way from a PyMC model to its draws."""
