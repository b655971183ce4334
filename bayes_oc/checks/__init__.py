"""Checks of a model or a fit, and the executors that run their refits."""
