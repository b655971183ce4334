"""Labelled arrays: time, axes, areas, names, units, and the one rule of matching."""
