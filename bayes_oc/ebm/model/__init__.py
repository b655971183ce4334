"""The PyMC models: of the ensemble, of the real world, and of a single run."""
