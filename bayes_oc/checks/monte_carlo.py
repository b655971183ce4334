"""How far a median and an interval differ between two fits, and how much of that is chance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.inference.compat import statistic

Array = NDArray[Any]
ENDS = ("lower", "median", "upper")
NOTABLE_ERRORS = 3
"""A move of fewer Monte Carlo errors than this is taken for noise."""


def probabilities(level: float) -> tuple[float, float, float]:
    return (1 - level) / 2, 0.5, (1 + level) / 2


def quantile_errors(draws: Array, level: float) -> Array:
    """The Monte Carlo standard errors of the `ENDS` of draws shaped (chain, draw)."""
    if not np.isfinite(draws).all():
        draws = np.nan_to_num(draws, nan=np.nan, posinf=1e300, neginf=-1e300)
    if np.isnan(draws).any():
        return np.full(len(ENDS), np.nan)
    if not np.ptp(draws):
        return np.zeros(len(ENDS))
    errors = [statistic("mcse", draws, method="quantile", prob=p) for p in probabilities(level)]
    return np.array(errors, float).ravel()


def errors_of_moves(draws: Array, fitted: Array, level: float) -> Array:
    """The Monte Carlo standard errors of the differences between the `ENDS` of two fits.

    Fits with one seed share random numbers, so their errors partly cancel. Two quantiles' errors
    correlate as the events do that a draw lies below each.
    """
    own, theirs = quantile_errors(draws, level), quantile_errors(fitted, level)
    correlations = np.zeros(len(ENDS))
    for i, p in enumerate(probabilities(level) if draws.shape == fitted.shape else ()):
        below = [(x <= np.quantile(x, p, method="lower")).ravel() for x in (draws, fitted)]
        if all(x.any() and not x.all() for x in below):
            correlations[i] = np.corrcoef(*below)[0, 1]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.sqrt(np.maximum(own**2 + theirs**2 - 2 * correlations * own * theirs, 0))
