"""The parts from which PyMC models are built: priors, covariances, coordinates and kernels."""
