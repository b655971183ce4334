"""Ensemble intervals calibrated on past errors (Strobach and Bel 2017)."""
