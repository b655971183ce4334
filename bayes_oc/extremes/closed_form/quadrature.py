"""The real world's posterior as an integral, with no sampler."""

import numpy as np
from scipy import special, stats

from bayes_oc.extremes.closed_form.gev import Array, Climate

_POINTS, _AT_ONCE = 2**15, 200
_TAILS = 6
"""The degrees of freedom of the Student's t distribution by which the points are spread."""


def _points(near: Array) -> tuple[Array, Array]:
    """Sobol's points (parameter, point) around the draws `near`, and their cells' log volumes."""
    uniform = stats.qmc.Sobol(len(near), seed=0).random(_POINTS).T
    standard = special.stdtrit(_TAILS, uniform)
    points = near.mean(1, keepdims=True) + np.linalg.cholesky(np.cov(near)) @ standard
    return points, -stats.t.logpdf(standard, _TAILS).sum(0)


def posterior_by_quadrature(
    climate: Climate, values: Array, warming: Array, means: Array, covariances: Array, near: Array
) -> tuple[Array, Array]:
    """The posterior given a record and a normal prior, averaged over several such priors.

    Args:
        climate: The form of the distribution.
        values: The record (year,).
        warming: The forced global warming in its years.
        means: Of the priors (prior, parameter).
        covariances: Of the priors (prior, parameter, parameter).
        near: Rough draws (parameter, draw). They only say where to put the points.

    Returns:
        Points (parameter, point) and their weights, which sum to one.
    """
    points, log_weights = _points(near)
    for value, level in zip(values, warming, strict=True):
        log_weights += climate.log_density(points, value, level)
    # A normal log density is linear in the coordinates and their products, up to a constant.
    centre = near.mean(1)
    offsets = points - centre[:, None]
    terms = np.vstack([offsets, (offsets[:, None] * offsets).reshape(-1, _POINTS)])
    precisions = np.linalg.inv(covariances)
    pulls = np.einsum("kij,kj->ki", precisions, means - centre)
    coefficients = np.hstack([pulls, -precisions.reshape(len(means), -1) / 2])
    weights = np.zeros(_POINTS)
    for start in range(0, len(means), _AT_ONCE):
        log_priors = coefficients[start : start + _AT_ONCE] @ terms
        weights += special.softmax(log_weights + log_priors, axis=1).sum(0)
    return points, weights / len(means)
