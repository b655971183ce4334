"""The distribution of a standardised forecast error."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from bayes_oc.calibration.closed_form import sinh_arcsinh


def _logp(value: Any, bias: Any, scale: Any, skew: Any, tails: Any) -> Any:
    # sinh, cosh and arcsinh are written out, which is several times as fast.
    u = (value - bias) / scale
    root = pt.sqrt(1 + u**2)
    growth = pt.exp(pt.sign(u) * pt.log(abs(u) + root) / tails - skew)
    normal, slope = (growth - 1 / growth) / 2, (growth + 1 / growth) / (2 * root)
    return pt.log(slope / (scale * tails)) - (normal**2 + np.log(2 * np.pi)) / 2


def _draw(*shape: Any, rng: np.random.Generator, size: Any) -> Any:
    return sinh_arcsinh(rng.normal(size=size or np.broadcast(*shape).shape), *shape)


def SinhArcsinh(
    name: str,
    bias: TensorLike,
    scale: TensorLike,
    skew: TensorLike | None = None,
    tails: TensorLike | None = None,
    **options: Any,
) -> TensorVariable:
    """A PyMC variable, bias + scale sinh(tails (arcsinh(z) + skew)) with z standard normal.

    It is normal without `skew` and `tails`.

    Args:
        name: The variable's name.
        bias: The location.
        scale: The width, which is positive.
        skew: Above 0, the upper tail is the longer.
        tails: Above 1, the tails are heavier than the normal's.
        **options: PyMC's, such as `observed` and `dims`.

    Returns:
        The variable.
    """
    if skew is None and tails is None:
        return pm.Normal(name, bias, scale, **options)
    shape = bias, scale, 0.0 if skew is None else skew, 1.0 if tails is None else tails
    return pm.CustomDist(
        name, *shape, logp=_logp, random=_draw, class_name="SinhArcsinh", **options
    )
