"""Priors of which some bounds are infinite.

PyMC's interval transform has no gradient at an infinite bound, and its Uniform has no density.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_oc.core.priors import Prior


def has_infinite_bound(prior: Prior) -> bool:
    given = prior.arrays()
    return any(np.isinf(given[end]).any() for end in ("lower", "upper") if end in given)


class SomeBounds(Transform):
    """Each element is free, or lies above one bound, below one, or between two."""

    name = "bounded"

    def __init__(self, lower: Any, upper: Any) -> None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        self.between, self.free = 1.0 * (has_lower & has_upper), 1.0 * ~(has_lower | has_upper)
        self.side = 1.0 * has_lower - has_upper
        self.start = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
        self.width = np.where(self.between, np.where(has_upper, upper, 0.0) - self.start, 1.0)

    def forward(self, value: Any, *inputs: Any) -> Any:
        share = (value - self.start) / self.width
        bounded = pt.switch(self.between, pt.log(share) - pt.log1p(-share), pt.log(abs(share)))
        return pt.switch(self.free, value, bounded)

    def backward(self, value: Any, *inputs: Any) -> Any:
        one_sided = self.side * pt.exp(abs(self.side) * value)
        two_sided = self.between * self.width * pt.sigmoid(value)
        return self.start + self.free * value + one_sided + two_sided

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        two_sided = np.log(self.width) - pt.softplus(value) - pt.softplus(-value)
        return abs(self.side) * value + self.between * two_sided


def variable(name: str, prior: Prior, shape: tuple[int, ...], dims: Any) -> Any:
    """A variable of the current model. A Uniform with an infinite bound is flat."""
    given, is_flat = prior.arrays(), prior.distribution == "Uniform"
    lower, upper = (
        np.broadcast_to(given.get(end, default), shape)
        for end, default in (
            ("lower", 0.0 if is_flat else -np.inf),
            ("upper", 1.0 if is_flat else np.inf),
        )
    )
    transform = SomeBounds(lower, upper)
    options = {"dims": dims, "shape": shape, "default_transform": transform}
    if not is_flat:
        return getattr(pm, prior.distribution)(name, **given, **options)
    inside = transform.start + transform.side + transform.between * transform.width / 2
    return pm.CustomDist(
        name,
        logp=lambda value: pt.switch((value >= lower) & (value <= upper), 0.0, -np.inf),
        support_point=lambda rv, size: pt.constant(inside),
        class_name="FlatWithin",
        **options,
    )
