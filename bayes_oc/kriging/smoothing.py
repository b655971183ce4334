"""A series' forced response: a multiple of the natural response, plus a smoothing spline."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

Array = NDArray[Any]
SIZE = 20
"""Coefficients of a response: the natural response's, and then the spline's."""
NATURAL = 0
GLOBAL_DEGREES, REGIONAL_DEGREES = 6, 8
# A two-box model: the mean of the CMIP5 fits that Ribes et al. use (Geoffroy et al. 2013).
_FEEDBACK, _EXCHANGE, _UPPER, _DEEP = 1.15, 0.73, 8.2, 109.0


def natural_response(forcing: Array) -> Array:
    rates = np.array(
        [[-_FEEDBACK - _EXCHANGE, _EXCHANGE, 1], [_EXCHANGE, -_EXCHANGE, 0], [0, 0, 0]]
    )
    step, boxes, response = linalg.expm(rates / [[_UPPER], [_DEEP], [1]])[:2], np.zeros(2), []
    for value in forcing:
        boxes = step @ [*boxes, value]
        response.append(boxes[0])
    return np.array(response)


@cache
def _spline(years: int) -> tuple[Array, Array]:
    """The smoothest shapes but the constant, and their roughness (Demmler and Reinsch 1975)."""
    second = np.diff(np.eye(years), 2, axis=0)
    roughness, shapes = np.linalg.eigh(second.T @ second)
    line = np.arange(years) - (years - 1) / 2
    shapes = np.column_stack([line / np.linalg.norm(line), shapes[:, 2:SIZE]])
    return shapes * np.sign(shapes[0]), np.r_[0, roughness[2:SIZE]]


def basis(natural_forcing: Array) -> Array:
    """(years, SIZE)."""
    return np.column_stack([natural_response(natural_forcing), _spline(len(natural_forcing))[0]])


@cache
def _penalty(years: int, degrees: int) -> Array:
    roughness = _spline(years)[1]
    weight = optimize.brentq(
        lambda x: 1 + (1 / (1 + np.exp(x) * roughness)).sum() - degrees, -20, 40
    )
    # The tiny first entry holds the natural coefficient at 0 if there is no natural forcing.
    return np.diag(np.r_[0, 1e-9, np.exp(weight) * roughness])


def smooth(runs: Array, shapes: Array, degrees: int) -> tuple[Array, Array]:
    """The coefficients (runs, SIZE) and the residuals of `runs` (runs, years), which have gaps."""
    design = np.column_stack([np.ones(len(shapes)), shapes])
    seen = np.isfinite(runs)
    normal = (design.T * seen[:, None]) @ design + _penalty(len(shapes), degrees)
    fitted = np.linalg.solve(normal, (np.where(seen, runs, 0) @ design)[..., None])[..., 0]
    return fitted[:, 1:], runs - fitted @ design.T
