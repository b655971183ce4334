"""How a fit of the real world carries the ensemble's fit, and gives it back.

Its `posterior` holds the ensemble's variables beside the real world's, so that ArviZ sees both. The
two are sampled apart, so a draw of one has no tie to the draw of the other at the same place.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.core.settings import decode
from bayes_oc.ebm import sensitivities
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.errors import InputError
from bayes_oc.inference.diagnostics import Diagnostics
from bayes_oc.inference.fit import diagnostics_group, diagnostics_table, revised, stacked

PREFIX = "ensemble_"
_SHARED_GROUPS = ("input_ensemble", "model_parameters", "model_draws")
_MERGED_GROUPS = ("log_prior", "log_likelihood", "observed_data", "constant_data")
_OF_A_CUT = ("real_log_phi", "air_ratio", "record_error", "ecs", "tcr")
_GROUPS_OF_A_CUT = ("input_observations", "input_evidence", "predictions", "pathway", "prior")


def to_shape(draws: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """Evenly spaced draws, in the chains and draws of `like`."""
    shape = like.sizes["chain"], like.sizes["draw"]
    available = draws.sizes["chain"] * draws.sizes["draw"]
    chosen = (np.arange(np.prod(shape)) * available // np.prod(shape)).reshape(shape)
    variables = {name: (x.dims, stacked(x)[chosen], x.attrs) for name, x in draws.items()}
    labels = {name: x for name, x in draws.coords.items() if name not in ("chain", "draw")}
    return xr.Dataset(variables, labels)


def carrying(
    fit: EnsembleFit, ensemble: EnsembleFit
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and the settings with which the real world's `fit` carries `ensemble`."""
    real, draws = fit.posterior, ensemble.posterior
    shown = sensitivities.as_models(draws)
    shown = shown.drop_vars([name for name in shown.data_vars if name in real])
    if all(draws.sizes[dim] == real.sizes[dim] for dim in ("chain", "draw")):
        in_posterior = [str(name) for name in shown.data_vars if name in draws]
    else:
        in_posterior, shown = [], to_shape(shown, real)
    diagnostics = diagnostics_group(ensemble.diagnostics.table)
    own = ensemble.groups | {"posterior": draws.drop_vars(in_posterior), "diagnostics": diagnostics}
    groups = {name if name in _SHARED_GROUPS else PREFIX + name: x for name, x in own.items()}
    groups["posterior"] = real.merge(shown, join="outer", compat="override")
    for name in filter(ensemble.groups.__contains__, _MERGED_GROUPS):
        ours, theirs = fit.group(name), ensemble.group(name)
        theirs = theirs.drop_vars(ours.data_vars, errors="ignore")
        groups[name] = ours.merge(to_shape(theirs, real) if "draw" in theirs.dims else theirs)
    settings = {
        "ensemble_settings": ensemble.tree.attrs["settings"],
        "ensemble_variables": in_posterior,
    }
    return groups, settings


def ensemble_of(projection: EnsembleFit) -> EnsembleFit:
    """The fit of the climate models that `projection` started from."""
    settings = projection.settings
    if settings.options.joint:
        raise InputError("This joint fit has already seen observations: refit to change them.")
    if settings.ensemble_settings is None:
        return _ensemble_of_cut(projection)
    in_memory: EnsembleFit | None = getattr(projection._source, "ensemble_fit", None)
    if in_memory is not None:
        return in_memory
    groups = {
        name.removeprefix(PREFIX): group
        for name, group in projection.groups.items()
        if name.startswith(PREFIX) or name in _SHARED_GROUPS
    }
    if settings.ensemble_variables:
        shown = projection.posterior[settings.ensemble_variables]
        groups["posterior"] = shown.assign(groups["posterior"].data_vars)
    return EnsembleFit.from_groups(groups, **json.loads(settings.ensemble_settings))


def _ensemble_of_cut(projection: EnsembleFit) -> EnsembleFit:
    """A cut adds its real world to the ensemble's own draws."""
    draws = projection.posterior.drop_vars(_OF_A_CUT, errors="ignore")
    draws = draws.drop_dims("pattern", errors="ignore")
    names = {str(name): str(name).removeprefix(sensitivities.OF_MODELS) for name in draws.data_vars}
    groups = dict.fromkeys(_GROUPS_OF_A_CUT) | {"posterior": draws.rename(names)}
    options = replace(projection.settings.options, kappa=1.0)
    fit: EnsembleFit = revised(
        projection, EnsembleFit, groups, options=options, real_world_seed=None, cut=None
    )
    fit.idata["diagnostics"] = diagnostics_group(diagnostics_table(fit, ensemble_rows(projection)))
    return fit


def ensemble_rows(fit: EnsembleFit) -> pd.DataFrame | None:
    """The diagnostics of the ensemble's large variables, if they have been worked out."""
    if "diagnostics" not in fit.idata.children:
        return None
    table = fit.diagnostics.table
    return table[table.index.str.match(r"(log_phi|mu|covariance|nu)\[|log_likelihood")]


def ensemble_priors(projection: EnsembleFit) -> dict[str, Prior]:
    """The named priors of a carried ensemble."""
    saved = json.loads(projection.settings.ensemble_settings or "{}")
    return dict(decode(dict[str, Prior], saved.get("priors", {})))


def with_ensemble_diagnostics(projection: EnsembleFit, own: Diagnostics) -> Diagnostics:
    """`own`, and the diagnostics of a carried ensemble."""
    if projection.settings.ensemble_settings is None:
        return own
    table = projection.group(f"{PREFIX}diagnostics").to_dataframe()
    table = table.rename({name: f"the ensemble's {name}" for name in own.table.index})
    divergences = int(projection.group(f"{PREFIX}sample_stats")["diverging"].sum())
    return Diagnostics(pd.concat([table, own.table]), own.divergences + divergences)
