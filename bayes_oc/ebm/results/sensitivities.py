"""ECS and TCR as variables of a PyMC model, and of a posterior."""

from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import physics

OF_MODELS = "model_"
"""Where there is a real world, `ecs` is its own, and the climate models' is `model_ecs`."""


def _stehfest_weights(half: int) -> np.ndarray:
    """Stehfest 1970, doi:10.1145/361953.361969."""
    f = factorial
    return np.array(
        [
            (-1) ** (half + k)
            * sum(
                j**half * f(2 * j) / (f(half - j) * f(j) * f(j - 1) * f(k - j) * f(2 * j - k))
                for j in range((k + 1) // 2, min(k, half) + 1)
            )
            for k in range(1, 2 * half + 1)
        ]
    )


_WEIGHTS = _stehfest_weights(7)


def _ecs(phi: Any) -> Any:
    return phi[..., physics.F_C] / phi[..., physics.K1]


def _tcr(phi: Any) -> Any:
    """`physics.tcr` to about 1e-5, from the Laplace transform of the response to a ramp.

    It is plain arithmetic, so that PyTensor can differentiate it.
    """
    c1, c2, c3, k1, k2, k3, efficacy = (phi[..., i : i + 1] for i in range(1, 8))
    unit = np.log(2) / physics.YEARS_TO_DOUBLE
    s = unit * np.arange(1, len(_WEIGHTS) + 1)
    upper_ocean = c2 * s + efficacy * k3 * c3 * s / (c3 * s + k3)
    resistance = c1 * s + k1 + k2 * upper_ocean / (upper_ocean + k2)
    ramp = phi[..., physics.F_C] / physics.YEARS_TO_DOUBLE
    return ramp * (unit * _WEIGHTS / s**2 / resistance).sum(-1)


FORMULAS: dict[str, Callable[[Any], Any]] = {"ecs": _ecs, "tcr": _tcr}
"""Of the parameters (..., parameters), in NumPy or in PyTensor."""


def define(log_phi: Any, dims: str | None = None, prefix: str = "") -> dict[str, Any]:
    """Add them to the current PyMC model."""
    import pymc as pm

    phi = pm.math.exp(log_phi)
    return {x: pm.Deterministic(prefix + x, of(phi), dims=dims) for x, of in FORMULAS.items()}


def with_real_worlds(draws: xr.Dataset, log_phi: xr.DataArray) -> xr.Dataset:
    """`draws`, in which `ecs` and `tcr` become those of the real world's `log_phi`."""
    of_models = {x: OF_MODELS + x for x in FORMULAS if x in draws and "model" in draws[x].dims}
    own = {
        name: (log_phi.dims[:-1], formula(log_phi.values), {"units": CELSIUS})
        for name, formula in (("ecs", physics.ecs), ("tcr", physics.tcr))
    }
    return draws.rename(of_models).assign(own)
