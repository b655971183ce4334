"""The generalised extreme value distribution in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from bayes_oc.extremes.closed_form.gev import NEARLY_GUMBEL


def _logp(value: Any, location: Any, scale: Any, shape: Any, sign: Any) -> Any:
    shape = shape + NEARLY_GUMBEL * (abs(shape) < NEARLY_GUMBEL / 2)
    stretched = shape * sign * (value - location) / scale
    gumbel = pt.log1p(stretched) / shape
    density = -pt.log(scale) - (1 + shape) * gumbel - pt.exp(-gumbel)
    return pt.switch(stretched > -1, density, -np.inf)


def _draw(location: Any, scale: Any, shape: Any, sign: Any, rng: Any, size: Any) -> Any:
    gumbel = rng.gumbel(size=size or np.broadcast(location, scale, shape).shape)
    shape = np.where(shape == 0, NEARLY_GUMBEL, shape)
    return location + sign * scale * np.expm1(shape * gumbel) / shape


def GEV(
    name: str,
    location: TensorLike,
    scale: TensorLike,
    shape_parameter: TensorLike,
    *,
    minima: bool = False,
    **options: Any,
) -> TensorVariable:
    """A PyMC variable with the generalised extreme value distribution.

    Args:
        name: The variable's name.
        location: In the units of the values.
        scale: In the same units.
        shape_parameter: Positive for a heavy tail and negative for a bounded one, which is the
            opposite of SciPy's sign.
        minima: Mirror the distribution about its location, as for a year's lowest value.
        **options: PyMC's, such as `observed` and `dims`.

    Returns:
        The variable, in the shape to which its parameters broadcast.
    """
    return pm.CustomDist(
        name,
        location,
        scale,
        shape_parameter,
        -1.0 if minima else 1.0,
        logp=_logp,
        random=_draw,
        support_point=lambda rv, size, location, *_: pt.broadcast_to(location, rv.shape),
        class_name="GEV",
        **options,
    )
