"""The formulas of extremes, which need no PyMC."""
