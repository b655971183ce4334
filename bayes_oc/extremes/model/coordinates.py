"""Coordinates for the sampler in which no step can put a value of the record beyond the bound.

A GEV distribution ends at a bound, where NUTS would diverge. Given the location and scale, the
shapes that keep the whole record inside form an interval. The sampler's last coordinate is bent
into that interval, and is the shape itself away from the ends. The posterior does not change.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_oc.extremes.closed_form.gev import REFERENCE_WARMING, Array, Climate
from bayes_oc.inference.parts.covariance import core_matrix, invert
from bayes_oc.inference.parts.kernel_op import KernelOp
from bayes_oc.inference.parts.matrix_kernels import compiled, inverse_cholesky

_BEND = 0.05
"""How far from an end of the interval the shape starts to bend."""
_LEAST_REACH = 0.1
"""Of the record on each side of the location, in scales. It limits the shape to -10 to 10."""
_LEAST_SPAN = 0.1
"""Of the record's warming, as a standard deviation in °C."""


@compiled
def inverse_root(precision: Array) -> tuple[Array]:
    """The lower triangular K for which K'K is the inverse of `precision`."""
    return (inverse_cholesky(precision),)


def _inverse_root_reverse(inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    root, rows = outputs[0], pt.arange(outputs[0].shape[0])
    lower = (cotangents[0] @ root.T) * (1 + pt.sign(rows[:, None] - rows)) / 2
    return [-root.T @ ((lower + lower.T) / 2) @ root]


_inverse_root = KernelOp(inverse_root, lambda precision: [precision], _inverse_root_reverse)


class RecordInside(Transform):
    """The real world's parameters, from coordinates that have no units and no wall."""

    name = "inside"

    def __init__(self, climate: Climate, values: Array, warming: Array) -> None:
        self.climate, self.values, self.warming = climate, values, warming
        self.centre = climate.without_trend(values)
        # A level is best known in the middle of the record, so a slope turns about that point.
        self.turn, spans = np.eye(len(self.centre)), np.ones(len(self.centre))
        for level in range(0, len(spans) - 2, 2):
            self.turn[level, level + 1] = REFERENCE_WARMING - warming.mean()
            spans[level + 1] = max(warming.std(), _LEAST_SPAN)
        self.axes = self.turn * climate.natural_sizes(self.centre) / spans / np.sqrt(len(values))
        """Each column is about one standard error of the record's own fit."""

    def _placement(self, inputs: Any) -> tuple[Any, Any, Any]:
        """The origin and the matrix that act before `axes`, and the matrix's log determinant."""
        return np.zeros(len(self.centre)), np.eye(len(self.centre)), 0.0

    def _straight(self, value: Any, inputs: Any) -> Any:
        origin, matrix, _ = self._placement(inputs)
        return self.centre + (self.axes * (origin + (matrix * value).sum(-1))).sum(-1)

    def _room(self, theta: Any) -> tuple[Any, Any]:
        """How far the last of `theta` lies inside each end of the interval, in bends."""
        z = self.climate.standardised(theta, self.values, self.warming, pt)
        lowest, highest = (1 / pt.maximum(reach, _LEAST_REACH) for reach in (z.max(), -z.min()))
        return (theta[-1] + lowest) / _BEND, (highest - theta[-1]) / _BEND

    def forward(self, value: Any, *inputs: Any) -> Any:
        below, above = self._room(value)
        straight = pt.inc_subtensor(value[-1], _BEND * (pt.log1mexp(-below) - pt.log1mexp(-above)))
        origin, matrix, _ = self._placement(inputs)
        placed = (np.linalg.inv(self.axes) * (straight - self.centre)).sum(-1)
        return pt.linalg.solve(matrix, placed - origin)

    def backward(self, value: Any, *inputs: Any) -> Any:
        straight = self._straight(value, inputs)
        below, above = self._room(straight)
        return pt.inc_subtensor(straight[-1], _BEND * (pt.softplus(-below) - pt.softplus(-above)))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Up to a constant."""
        below, above = self._room(self._straight(value, inputs))
        of_the_bend = pt.log1mexp(-below - above) - pt.softplus(-below) - pt.softplus(-above)
        return of_the_bend + self._placement(inputs)[2]


class GivenTheModels(RecordInside):
    """The same, as deviations from a normal approximation of the posterior given the prior.

    Where few climate models leave their spread in doubt, the parameters themselves lie in a funnel.
    """

    def __init__(self, climate: Climate, values: Array, warming: Array, typical: Array) -> None:
        """The record is expected to have the slopes and the shape of the `typical` model."""
        super().__init__(climate, values, warming)
        is_level = np.isin(np.arange(len(typical)), (0, 2))
        self.expected = np.linalg.solve(self.axes, self.turn @ np.where(is_level, 0, typical))

    def _placement(self, inputs: Any) -> tuple[Any, Any, Any]:
        mean, covariance = inputs[-2:]
        pull = pt.dot(self.axes.T, invert(core_matrix(covariance))[0])
        identity = np.eye(len(self.centre))
        root = _inverse_root(pull @ self.axes + identity)
        weighted = (pull * (mean.ravel() - self.centre)).sum(-1) + self.expected
        origin = (root.T * (root * weighted).sum(-1)).sum(-1)
        return origin, root.T, pt.log((root * identity).sum(-1)).sum()
