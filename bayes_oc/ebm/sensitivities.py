"""ECS and TCR as variables of a PyMC model, and of a posterior.

TCR is what a 1pctCO2 run measures: the mean warming of its years 61 to 80. That is the three boxes'
own response to the ramp, times a ratio that is learned from such runs and scatters between worlds.
"""

import json
from math import factorial
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.core.priors import Prior
from bayes_oc.core.settings import to_json
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import physics

OF_MODELS = "model_"
"""Where there is a real world, `ecs` is its own, and the climate models' is `model_ecs`."""
TYPICAL_RATIO = float(np.exp(physics.TCR_RATIO.parameters["mu"]))
_FEWEST_RUNS = 5
_WEATHER_OF_A_RUN = 0.04
"""The sd in K of a run's 20-year mean about its forced response."""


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


def define(log_phi: Any, tcr_ratio: Any, dims: str | None = None, prefix: str = "") -> None:
    """Add `ecs` and `tcr` to the current PyMC model."""
    import pymc as pm

    phi = pm.math.exp(log_phi)
    pm.Deterministic(f"{prefix}ecs", _ecs(phi), dims=dims)
    pm.Deterministic(f"{prefix}tcr", tcr_ratio * _tcr(phi), dims=dims)


def draw_ratios(ratio: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.lognormal(ratio.parameters["mu"], ratio.parameters["sigma"], shape)


def learned_ratio(of_boxes: xr.DataArray, ensemble: xr.Dataset) -> Prior:
    """The ratio of a new world, from the models whose 1pctCO2 runs gave the ensemble its `tcr`."""
    if "tcr" not in ensemble or ensemble["tcr"].count() < _FEWEST_RUNS:
        return physics.TCR_RATIO
    ratios = (ensemble["tcr"] / of_boxes.median(("chain", "draw"))).dropna("model")
    families = len(set(ratios["family" if "family" in ratios.coords else "model"].values))
    logarithms = np.log(ratios.values)
    # The mean is known only as well as the families fix it.
    sigma = logarithms.std(ddof=1) * np.sqrt(1 + 1 / families)
    return Prior("LogNormal", mu=float(logarithms.mean()), sigma=float(sigma))


def models_tcr(
    of_boxes: xr.DataArray, ratio: Prior, ensemble: xr.Dataset, rng: np.random.Generator
) -> xr.DataArray:
    """Draws of each climate model's TCR: its boxes' times the ratio, updated by any 1pctCO2 run."""
    mean, variance = (
        np.log(of_boxes.values) + ratio.parameters["mu"],
        ratio.parameters["sigma"] ** 2,
    )
    if "tcr" in ensemble:
        measured = ensemble["tcr"].values
        weight = np.nan_to_num(variance / (variance + (_WEATHER_OF_A_RUN / measured) ** 2))
        mean = mean + weight * np.nan_to_num(np.log(measured) - mean)
        variance = (1 - weight) * variance
    return of_boxes.copy(data=rng.lognormal(mean, np.sqrt(variance))).assign_attrs(units=CELSIUS)


def as_models(draws: xr.Dataset) -> xr.Dataset:
    """`draws`, in which the climate models' `ecs` and `tcr` make way for the real world's."""
    return draws.rename(
        {x: OF_MODELS + x for x in ("ecs", "tcr") if x in draws and "model" in draws[x].dims}
    )


def with_real_worlds(
    draws: xr.Dataset, log_phi: xr.DataArray, ratio: Prior, rng: np.random.Generator
) -> xr.Dataset:
    """`draws` with a real world each, for a cut, which draws that world outside any PyMC model."""
    dims, ratios = log_phi.dims[:-1], draw_ratios(ratio, log_phi.shape[:-1], rng)
    return as_models(draws).assign(
        real_log_phi=log_phi,
        ecs=(dims, physics.ecs(log_phi.values), {"units": CELSIUS}),
        tcr=(dims, ratios * physics.tcr(log_phi.values), {"units": CELSIUS}),
    )


def with_corrected_tcr(tree: xr.DataTree) -> xr.DataTree:
    """A fit's tree. Up to format 3 its `tcr` was the three boxes' own, which is too high."""
    settings = json.loads(tree.attrs["settings"])
    if tree.attrs["bayes_oc_format"] > 3 or settings.get("tcr_ratio"):
        return tree
    tree, rng = tree.copy(), stream(settings["sampler"]["seed"], "tcr")
    for name in filter(tree.children.__contains__, ("posterior", "prior")):
        draws = tree[name].to_dataset()
        for of_boxes in [x for x in ("tcr", f"{OF_MODELS}tcr") if x in draws]:
            ratios = draw_ratios(physics.TCR_RATIO, draws[of_boxes].shape, rng)
            draws[of_boxes] = draws[of_boxes].copy(data=draws[of_boxes].values * ratios)
        if "real_log_phi" in draws and "tcr" not in as_models(draws):
            draws = with_real_worlds(draws, draws["real_log_phi"], physics.TCR_RATIO, rng)
        tree[name] = draws
    tree.attrs["settings"] = to_json(settings | {"tcr_ratio": physics.TCR_RATIO})
    return tree
