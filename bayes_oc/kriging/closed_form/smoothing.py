"""A series' forced response: a multiple of the natural response, plus a smoothing spline."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.signal import lfilter

Array = NDArray[Any]
NATURAL = 0
"""A response's first coefficient is the natural response's, and the others are the spline's."""
GLOBAL_DEGREES, REGIONAL_DEGREES, PUBLISHED_YEARS = 6, 8, 251
"""The splines' degrees of freedom in Ribes et al., whose runs have this many years."""
_PUBLISHED_SIZE = 20
# A two-box model: the mean of the CMIP5 fits that Ribes et al. use (Geoffroy et al. 2013).
_FEEDBACK, _EXCHANGE, _UPPER, _DEEP = 1.15, 0.73, 8.2, 109.0


def two_box_response(forcing: Array) -> Array:
    """Warming (..., year) from rest, under a forcing (..., year) in W m-2."""
    rates = np.array(
        [[-_FEEDBACK - _EXCHANGE, _EXCHANGE, 1], [_EXCHANGE, -_EXCHANGE, 0], [0, 0, 0]]
    )
    (a, b, upper), (c, d, deep), _ = linalg.expm(rates / [[_UPPER], [_DEEP], [1]])
    # A year's step of both boxes, as a recursion in the upper one alone.
    return np.asarray(lfilter([upper, b * deep - d * upper], [1, -a - d, a * d - b * c], forcing))


@cache
def _spline(years: int, size: int) -> tuple[Array, Array]:
    """The smoothest shapes but the constant, and their roughness (Demmler and Reinsch 1975)."""
    second = np.diff(np.eye(years), 2, axis=0)
    roughness, shapes = np.linalg.eigh(second.T @ second)
    line = np.arange(years) - (years - 1) / 2
    shapes = np.column_stack([line / np.linalg.norm(line), shapes[:, 2:size]])
    return shapes * np.sign(shapes[0]), np.r_[0, roughness[2:size]]


@cache
def _stiffness(years: int, degrees: int) -> float:
    """The weight of roughness that leaves a run of this length so many degrees of freedom."""
    roughness = _spline(years, _PUBLISHED_SIZE)[1]
    log_weight = optimize.brentq(
        lambda x: 1 + (1 / (1 + np.exp(x) * roughness)).sum() - degrees, -20, 40
    )
    return float(np.exp(log_weight))


class Smoother:
    """Degrees of freedom count per `span` years, so that a longer run gets more of them.

    `shapes` (year, coefficient) takes a response's coefficients to its years.
    """

    def __init__(self, natural_forcing: Array, span: int = PUBLISHED_YEARS) -> None:
        years, self._span = len(natural_forcing), span
        self.size = max(_PUBLISHED_SIZE, round(_PUBLISHED_SIZE * years / span))
        spline, self._roughness = _spline(years, self.size)
        self.shapes = np.column_stack([two_box_response(natural_forcing), spline])

    def smooth(self, runs: Array, degrees: int) -> tuple[Array, Array]:
        """The coefficients (run, size) and the residuals of `runs` (run, year), which have gaps."""
        design = np.column_stack([np.ones(len(self.shapes)), self.shapes])
        # The tiny entry holds the natural coefficient at 0 if there is no natural forcing.
        penalty = np.r_[0, 1e-9, _stiffness(self._span, degrees) * self._roughness]
        seen = np.isfinite(runs)
        normal = (design.T * seen[:, None]) @ design + np.diag(penalty)
        fitted = np.linalg.solve(normal, (np.where(seen, runs, 0) @ design)[..., None])[..., 0]
        return fitted[:, 1:], runs - fitted @ design.T
