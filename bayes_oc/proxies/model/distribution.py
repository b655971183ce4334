"""Simulations that share one forced signal, with that signal integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable


def factor_given(value: Any, mean: Any, loading: Any, sd: Any, factor_sd: Any) -> tuple[Any, Any]:
    """The mean and the variance of the factor of a `OneFactorNormal`, given its value."""
    weight = loading / sd**2
    variance = 1 / (factor_sd**-2 + (weight * loading).sum(-1))
    return variance * (weight * (value - mean)).sum(-1), variance


def _logp(value: Any, mean: Any, loading: Any, sd: Any, factor_sd: Any) -> Any:
    factor, variance = factor_given(value, mean, loading, sd, factor_sd)
    squares = (((value - mean) / sd) ** 2).sum(-1) - factor**2 / variance
    log_det = pt.log(2 * np.pi * sd**2).sum(-1) + pt.log(factor_sd**2 / variance)
    return -(squares + log_det) / 2


def _draw(mean: Any, loading: Any, sd: Any, factor_sd: Any, *, rng: Any, size: Any) -> Any:
    factor = factor_sd * rng.normal(size=size or ())
    return mean + loading * factor[..., None] + sd * rng.normal(size=(*factor.shape, sd.shape[-1]))


def OneFactorNormal(
    name: str,
    mean: TensorLike,
    loading: TensorLike,
    sd: TensorLike,
    factor_sd: TensorLike,
    **options: Any,
) -> TensorVariable:
    """A PyMC variable whose rows are mean + loading * factor + noise, each with its own factor.

    Args:
        name: The variable's name.
        mean: (column,).
        loading: (column,): how much of the factor each column has.
        sd: (column,): the standard deviation of the noise.
        factor_sd: That of the factor, which is normal about 0 and is integrated out.
        **options: PyMC's, such as `observed` and `dims`.

    Returns:
        The variable (row, column).
    """
    return pm.CustomDist(
        name,
        mean,
        loading,
        sd,
        factor_sd,
        logp=_logp,
        random=_draw,
        signature="(n),(n),(n),()->(n)",
        class_name="OneFactorNormal",
        **options,
    )
