"""KCC as published: the ensemble's moments and the internal variability are taken as known."""

import numpy as np
import xarray as xr

from bayes_oc.kriging.closed_form.draws import estimate_of
from bayes_oc.kriging.closed_form.pairing import globe_first_root, response_normals
from bayes_oc.kriging.closed_form.problem import Problem, root_of


def _posterior(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    noise = problem.published_noise()
    return *problem.update(problem.responses.mean(0), np.cov(problem.responses.T), noise), noise


def _exactly_standard(half: np.ndarray) -> np.ndarray:
    """Twice as many draws, with mean 0 and unit covariance. A column depends on no later one."""
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def kcc(problem: Problem, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws that have exactly the closed form's mean and covariance."""
    mean, covariance, noise = _posterior(problem)
    half = rng.normal(size=(max(draws // 2, 2 * len(mean)), len(mean)))
    return estimate_of(problem, mean + _exactly_standard(half) @ root_of(covariance), noise)


def paired_kcc(problem: Problem, draws: int, seed: int) -> xr.Dataset:
    """The same, paired with the draws of any other region for this seed."""
    mean, covariance, noise = _posterior(problem)
    root = globe_first_root(covariance[None], problem.size)[0]
    world, region = np.hsplit(problem.responses - problem.responses.mean(0), [problem.size])
    departures = region - world @ np.linalg.pinv(world) @ region
    half = response_normals(problem, departures, root, seed, max(draws // 2, 4 * problem.size))
    return estimate_of(problem, mean + _exactly_standard(half) @ root.T, noise)
