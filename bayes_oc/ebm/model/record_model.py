"""The real world's record, given its parameters. `RealWorldEBM` and a joint fit share it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.ebm import physics, record, sensitivities
from bayes_oc.ebm.model.distributions import EnergyBalance
from bayes_oc.ebm.structure import Structure, bend, slow_steps
from bayes_oc.inference.parts.variables import from_prior, restrict, with_gaps

DIMS = ("world", "year", "quantity")


def define_record(
    log_phi: Any,
    nu: Any,
    seen: xr.Dataset,
    priors: Mapping[str, Prior],
    structure: Structure,
    ordered: bool,
) -> None:
    """Add the real world's further variables, and its record, to the current PyMC model.

    Args:
        log_phi: (parameter,): its log-parameters.
        nu: (year,): the steps of the discrepancy that it shares with the climate models, in W m-2.
        seen: From `record.measurements`.
        priors: The named priors.
        structure: In the extended one, the model must have `sigma_slow`.
        ordered: Restrict to C2 < C3.
    """
    model = pm.modelcontext(None)
    model.add_coord("world", ["real"])
    sensitivities.define(log_phi, from_prior("tcr_ratio", priors["tcr_ratio"], positive=True))
    if ordered:
        restrict("real_ordering", log_phi[physics.C2] - log_phi[physics.C3])

    terms: dict[str, Any] = {"bias": np.zeros(seen.sizes["year"])}
    if structure is Structure.EXTENDED:
        slow_error = pm.Deterministic("slow_error", model["sigma_slow"] * pm.Normal("slow_score"))
        nu = nu + slow_error * slow_steps(seen["year"].values)
        air_ratio = from_prior("air_ratio", priors["air_ratio"], positive=True)
        log_phi = log_phi + pm.math.log(air_ratio) * record.SCALED
        model.add_coord("pattern", np.arange(seen.sizes["pattern"]))
        lasting = pm.Normal("record_error", dims="pattern") @ seen["temperature_patterns"].values
        terms = {"bend": bend, "bias": lasting}
    if "aerosols" in seen:
        aerosol_scale = from_prior("aerosol_scale", priors["aerosol_scale"])
        nu = nu + (aerosol_scale - 1) * record.steps_of(seen["aerosols"].values)
    if "flux_pattern" in seen:
        terms["flux_bias"] = pm.Normal("heat_error") * seen["flux_pattern"].values

    forcing = seen["doublings"].values, seen["aerosol_depth"].values
    errors = {"error_sd": seen["temperature_sd"].values, "flux_sd": seen["flux_sd"].values}
    values = with_gaps(np.stack([seen["temperature"], seen["flux"]], -1)[None])
    EnergyBalance(
        "observed", log_phi[None], nu, *forcing, **errors, **terms, observed=values, dims=DIMS
    )
