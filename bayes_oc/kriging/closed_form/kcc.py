"""KCC as published: the ensemble's moments and the internal variability are taken as known."""

import numpy as np
import xarray as xr

from bayes_oc.kriging.closed_form.draws import estimate_of
from bayes_oc.kriging.closed_form.problem import Problem, root_of


def kcc(problem: Problem, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws that have exactly the closed form's mean and covariance."""
    noise = problem.published_noise()
    mean, covariance = problem.update(problem.responses.mean(0), np.cov(problem.responses.T), noise)
    half = rng.normal(size=(max(draws // 2, 2 * len(mean)), len(mean)))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return estimate_of(problem, mean + np.vstack([half, -half]) @ root_of(covariance), noise)
