"""The PyMC models: HEC and ClimLoco."""
