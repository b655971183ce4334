"""The PyMC model of kriging, its likelihood and its test."""
