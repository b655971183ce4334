"""Predictive draws of a projection, which come from two models: the ensemble's and the record's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import physics, record, sensitivities
from bayes_oc.ebm.results.carried import to_shape
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.ebm.results.trajectories import free_runs
from bayes_oc.ebm.structure import Structure
from bayes_oc.inference.fit import Fit, stacked, unstacked


def add_prior(
    projection: EnsembleFit, draws: int, seed: int | None, model: Any, of_ensemble: bool = True
) -> None:
    """Add the groups `prior` and `prior_predictive`; with the runs' too, if `of_ensemble`."""

    def sample(fit: EnsembleFit, given: Any) -> None:
        Fit.sample_prior_predictive(fit, draws, seed, given)

    groups = ("prior", "prior_predictive")
    if projection.settings.cut is not None and not of_ensemble:
        # As for `RealWorldEBM`, the record's prior is the ensemble's posterior.
        shape = xr.Dataset(coords={"chain": [0], "draw": range(draws)})
        projection.idata["prior"] = to_shape(projection.ensemble_fit.posterior, shape).merge(shape)
        projection.idata["prior_predictive"] = shape
    else:
        _draw(projection, groups, sample, model, of_ensemble)
    if projection.settings.cut is not None:
        options, prior = projection.settings.options, projection.group("prior")
        rng = stream(projection.seed if seed is None else seed, "real world's prior")
        covariance = options.kappa**2 * stacked(prior["covariance"])
        drawn = physics.draw_parameters(stacked(prior["mu"]), covariance, options.ordered, rng)
        log_phi = unstacked(drawn, prior, "parameter")
        projection.idata["prior"] = sensitivities.with_real_worlds(
            prior, log_phi, projection.tcr_ratio, rng
        )
    _add_record(projection, *groups, seed)


def add_posterior(
    projection: EnsembleFit,
    draws: int | None,
    seed: int | None,
    model: Any,
    of_ensemble: bool = True,
) -> None:
    """Add the group `posterior_predictive`; with the runs' too, if `of_ensemble`."""

    def sample(fit: EnsembleFit, given: Any) -> None:
        EnsembleFit.sample_posterior_predictive(fit, draws, seed, given)

    if projection.settings.cut is not None and not of_ensemble:
        labels = xr.Dataset(coords={dim: projection.posterior[dim] for dim in ("chain", "draw")})
        step = max(1, labels.sizes["draw"] // (draws or 1))
        projection.idata["posterior_predictive"] = labels.thin(draw=step)
    else:
        _draw(projection, ("posterior_predictive",), sample, model, of_ensemble)
    _add_record(projection, "posterior", "posterior_predictive", seed)


def _draw(
    projection: EnsembleFit,
    groups: tuple[str, ...],
    sample: Callable[[EnsembleFit, Any], object],
    model: Any,
    of_ensemble: bool,
) -> None:
    """Call `sample` on the projection's own model, and on the ensemble's if that is another."""
    if projection.settings.ensemble_settings is None:
        sample(projection, model)
        return
    real_model, ensemble_model = (model, None) if hasattr(model, "ensemble_fit") else (None, model)
    sample(projection, real_model)
    if not of_ensemble or (ensemble_model is None and "temperature" not in projection.ensemble):
        return
    ensemble = EnsembleFit(projection.ensemble_fit.tree.copy())
    ensemble._source = projection.ensemble_fit._source
    sample(ensemble, ensemble_model)
    for name in groups:
        own = projection.group(name)
        others = to_shape(sensitivities.as_models(ensemble.group(name)), own)
        projection.idata[name] = own.merge(others.drop_vars(own.data_vars, errors="ignore"))


def _add_record(projection: EnsembleFit, of_draws: str, of_replicas: str, seed: int | None) -> None:
    """Give the replicas of the record a variable for each unit."""
    replicas = projection.group(of_replicas)
    if "observed" not in replicas and projection.structure is Structure.EXTENDED:
        return  # It was saved in format 3.
    draws = projection.group(of_draws).sel(chain=replicas["chain"], draw=replicas["draw"])
    rng = stream(projection.seed if seed is None else resolve_seed(seed), "record")
    projection.idata[of_replicas] = replicas.merge(
        record_replicas(projection, replicas, draws, rng)
    )


def record_replicas(
    projection: EnsembleFit, replicas: xr.Dataset, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """`record` and any `heat_uptake` (chain, draw, year), in the years that were observed."""
    observations, heat = projection.group("input_observations"), projection.groups.get("input_heat")
    years = observations["year"]
    if "observed" in replicas:
        observed = replicas["observed"].isel(world=0, drop=True).sel(year=years)
        temperature = observed.sel(quantity="temperature", drop=True)
    else:  # The cut has no PyMC model of the record, whose errors are independent.
        log_phi, ensemble = stacked(draws["real_log_phi"]), projection.ensemble
        runs, _ = free_runs(draws, log_phi, projection.structure, ensemble, ensemble, rng)
        noise = observations["sd"].values * rng.normal(size=(len(runs), len(years)))
        like = draws[["real_log_phi"]].assign_coords(year=years)
        temperature = unstacked(runs[:, : len(years)] + noise, like, "year")
    temperature = temperature.where(observations["temperature"].notnull())
    if projection.structure is Structure.EXTENDED:
        temperature = record.on_baseline(temperature, observations)
    split = xr.Dataset({"record": temperature.assign_attrs(units=CELSIUS)})
    if heat is not None:
        flux = observed.sel(quantity="flux", drop=True).where(years.isin(heat["year"].values[1:]))
        split["heat_uptake"] = flux.assign_attrs(units="W m-2")
    return split
