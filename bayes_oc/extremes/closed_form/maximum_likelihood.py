"""One climate model's parameters and the covariance of their errors, from all its runs."""

from typing import NamedTuple

import numpy as np

from bayes_oc.extremes.closed_form.gev import REFERENCE_WARMING, Array, Climate, shape_of

_MOST_STEPS, _MOST_HALVINGS = 200, 40
_CLOSE_ENOUGH = 1e-7
"""Twice the log likelihood that one more step would gain."""
_LOWEST_SHAPE = -0.9
"""The likelihood has no maximum at shapes below -1."""


class Estimates(NamedTuple):
    theta: Array
    covariance: Array


def _scores(climate: Climate, theta: Array, values: Array, warming: Array) -> Array:
    """The gradient (parameter, value) of each value's log density."""
    location, scale = climate.location_and_scale(theta, warming)
    shape, excess = shape_of(theta), warming - REFERENCE_WARMING
    z = climate.sign * (values - location) / scale
    gumbel = np.log1p(shape * z) / shape
    by_gumbel = np.exp(-gumbel) - 1 - shape
    by_z = by_gumbel / (1 + shape * z)
    by_location, by_log_scale = -climate.sign * by_z / scale, -1 - z * by_z
    by_shape = (z * by_z - gumbel * by_gumbel) / shape - gumbel
    if climate.form == "shift":
        slopes = [by_location, by_location * excess, by_log_scale, by_log_scale * excess]
    else:
        by_factor = by_location * location + by_log_scale
        slopes = [by_factor, by_factor * excess, by_log_scale]
    return np.array([*slopes, by_shape])


def maximum_likelihood(climate: Climate, values: Array, warming: Array) -> Estimates | None:
    """By Newton's method, with errors from the curvature. None if there is no regular maximum."""

    def log_likelihood(theta: Array) -> float:
        if theta[-1] < _LOWEST_SHAPE:
            return -np.inf
        return float(climate.log_density(theta, values, warming).sum())

    theta = climate.without_trend(values)
    theta[-1] = 1e-3
    sizes, height = climate.natural_sizes(theta), log_likelihood(theta)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            # In units of `sizes`, so that the units of the values do not matter.
            scores = sizes[:, None] * _scores(climate, theta, values, warming)
            gradient = scores.sum(1)
            nearby = [_scores(climate, theta + x, values, warming) for x in np.diag(1e-6 * sizes)]
            curvature = (gradient - sizes * np.sum(nearby, axis=-1)) / 1e-6
            curvature = (curvature + curvature.T) / 2
            is_concave = np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0
            covariance = np.linalg.pinv(curvature if is_concave else scores @ scores.T)
            step = covariance @ gradient
            if is_concave and gradient @ step < _CLOSE_ENOUGH:
                return Estimates(theta, covariance * np.outer(sizes, sizes))
            trials = (theta + sizes * step / 2**i for i in range(_MOST_HALVINGS))
            better = next((x for x in trials if log_likelihood(x) > height), None)
            if better is None:
                return None
            theta, height = better, log_likelihood(better)
    return None
