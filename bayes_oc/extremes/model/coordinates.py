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

_BEND = 0.05
"""How far from an end of the interval the shape starts to bend."""
_LEAST_REACH = 0.1
"""Of the record on each side of the location, in scales. It limits the shape to -10 to 10."""


class RecordInside(Transform):
    """The real world's parameters, from coordinates that have no units and no wall."""

    name = "inside"

    def __init__(self, climate: Climate, values: Array, warming: Array) -> None:
        self.climate, self.values, self.warming = climate, values, warming
        self.centre = climate.without_trend(values)
        # A level is best known in the middle of the record, so a slope turns about that point.
        turn = np.eye(len(self.centre))
        for level in range(0, len(turn) - 2, 2):
            turn[level, level + 1] = REFERENCE_WARMING - warming.mean()
        self.axes = turn * climate.natural_sizes(self.centre) / np.sqrt(len(values))

    def _straight(self, value: Any) -> Any:
        return self.centre + (self.axes * value).sum(-1)

    def _room(self, theta: Any) -> tuple[Any, Any]:
        """How far the last of `theta` lies inside each end of the interval, in bends."""
        z = self.climate.standardised(theta, self.values, self.warming, pt)
        lowest, highest = (1 / pt.maximum(reach, _LEAST_REACH) for reach in (z.max(), -z.min()))
        return (theta[-1] + lowest) / _BEND, (highest - theta[-1]) / _BEND

    def forward(self, value: Any, *inputs: Any) -> Any:
        below, above = self._room(value)
        straight = pt.inc_subtensor(value[-1], _BEND * (pt.log1mexp(-below) - pt.log1mexp(-above)))
        return (np.linalg.inv(self.axes) * (straight - self.centre)).sum(-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        straight = self._straight(value)
        below, above = self._room(straight)
        return pt.inc_subtensor(straight[-1], _BEND * (pt.softplus(-below) - pt.softplus(-above)))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Up to a constant."""
        below, above = self._room(self._straight(value))
        return pt.log1mexp(-below - above) - pt.softplus(-below) - pt.softplus(-above)
