"""The real world, given a fitted ensemble: its parameters, trajectories and diagnostics."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.core.options import stream
from bayes_oc.core.priors import Prior
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import check_observations, observed_run
from bayes_oc.ebm.kernel.timeline import Run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.results import pathways, record
from bayes_oc.ebm.results.cut import inner_problems, sample_cut
from bayes_oc.ebm.results.discrepancy import drift_under
from bayes_oc.ebm.results.evidence import Evidence, Likelihood, as_input
from bayes_oc.ebm.results.sensitivities import with_real_worlds
from bayes_oc.ebm.settings import EnsembleOptions, InnerChains
from bayes_oc.ebm.structure import has_slow_error, slow_steps, structured
from bayes_oc.errors import InputError
from bayes_oc.inference.fit import Fit, diagnostics_group, diagnostics_table, stacked, unstacked


def priors_with(fit: Fit, air_ratio: Prior | float | None) -> dict[str, Prior]:
    """The fit's priors, with another for `air_ratio` if one is given."""
    if air_ratio is None:
        return fit.priors
    if not has_slow_error(fit.priors):
        raise InputError('This fit has no air_ratio: fit again with structure="extended".')
    return fit.priors | {"air_ratio": record.ratio_prior(air_ratio)}


def parameters(
    fit: Fit,
    observations: xr.Dataset,
    options: EnsembleOptions,
    priors: Mapping[str, Prior],
    seed: int,
    evidence: Evidence | None = None,
) -> tuple[xr.Dataset, dict[str, float]]:
    """Its variables for each draw of the ensemble, and a report on the inner chains."""
    posterior = fit.posterior
    problem = inner_problems(
        fit.group("input_ensemble"),
        observations,
        priors,
        stacked(posterior["mu"]),
        options.kappa**2 * stacked(posterior["covariance"]),
        stacked(posterior["nu"]),
        np.ravel(posterior.get("sigma_slow", 0.0)),
        options.ordered,
    )
    logging.getLogger("bayes_oc").info("Constraining the real world.")
    rng, cores = stream(seed, "cut"), fit.settings.sampler.cores
    with threadpool_limits(1):
        drawn, report = sample_cut(problem, rng, cores)
        if evidence:
            # From the prior, strong evidence would throw some chains far off, where they stick.
            logging.getLogger("bayes_oc").info("Adding the other evidence.")
            without, likelihood = drawn, Likelihood(evidence)
            problem = replace(problem, evidence=likelihood, starts=likelihood.starts(without, rng))
            drawn, report = sample_cut(problem, rng, cores)
            likelihood.check_against(without, drawn)
    if not has_slow_error(priors):
        return xr.Dataset({"real_log_phi": unstacked(drawn, posterior, "parameter")}), report
    log_phi, log_ratio, error = record.split(drawn)
    like = xr.Dataset(coords={x: posterior[x] for x in ("chain", "draw", "parameter")})
    like.coords["pattern"] = np.arange(error.shape[1])
    variables = {
        "real_log_phi": unstacked(log_phi, like, "parameter"),
        "air_ratio": unstacked(np.exp(log_ratio), like),
        "record_error": unstacked(error, like, "pattern"),
    }
    return xr.Dataset(variables), report


def constraint(
    fit: Fit,
    observations: xr.Dataset,
    options: EnsembleOptions,
    seed: int,
    air_ratio: Prior | float | None,
    evidence: Evidence,
) -> tuple[dict[str, xr.Dataset | None], dict[str, Any]]:
    """The cut, a real world for each draw of the ensemble: the groups and settings that it sets."""
    if options.joint:
        raise InputError("This joint fit has already seen observations: refit to change them.")
    observations = check_observations(observations, fit.posterior["year"].values)
    priors = priors_with(fit, air_ratio)
    if has_slow_error(priors):
        record.flag_assumptions(observations)
    real, report = parameters(fit, observations, options, priors, seed, evidence)
    posterior = fit.posterior.drop_dims("pattern", errors="ignore").assign(real.data_vars)
    groups = {
        "input_observations": observations,
        "input_evidence": as_input(evidence),
        "posterior": with_real_worlds(posterior, real["real_log_phi"]),
        "prior": None,
    }
    return groups, {"options": options, "priors": priors, "real_world_seed": seed, "cut": report}


def in_prior(prior: xr.Dataset, options: EnsembleOptions, rng: np.random.Generator) -> xr.Dataset:
    """Draws from the ensemble's `prior`, each with a real world, which a cut's model lacks."""
    covariance = options.kappa**2 * stacked(prior["covariance"])
    drawn = physics.draw_parameters(stacked(prior["mu"]), covariance, options.ordered, rng)
    log_phi = unstacked(drawn, prior, "parameter")
    return with_real_worlds(prior.assign(real_log_phi=log_phi), log_phi)


@dataclass(frozen=True)
class Past:
    """Each draw's world on the scale of the record, and what is seen of it, for `simulate`.

    Its temperatures times `air_ratio` (n, 1) are those of the air. `slow_error` (n, 1) is in W m-2.
    """

    log_phi: np.ndarray
    seen: Run
    air_ratio: np.ndarray
    slow_error: np.ndarray
    baseline: tuple[int, int] | None


def past(projection: Fit, seed: int) -> Past:
    """What all pathways of one projection share."""
    groups, posterior = projection.groups, projection.posterior
    ensemble, observations = groups["input_ensemble"], groups["input_observations"]
    log_phi = stacked(posterior["real_log_phi"])
    if not has_slow_error(projection.priors):
        ones = np.ones((len(log_phi), 1))
        return Past(log_phi, observed_run(ensemble, observations), ones, 0 * ones, None)
    measured, ratio = (
        record.Record.of(ensemble, observations),
        stacked(posterior["air_ratio"])[:, None],
    )
    log_phi = log_phi + np.log(ratio) * record.SCALED
    bias = stacked(posterior["record_error"]) @ measured.patterns
    nu, slow_sd = stacked(posterior["nu"])[:, : bias.shape[1]], stacked(posterior["sigma_slow"])
    found = measured.timeline.filter(log_phi, nu, slow_sd, bias, gradient=False)
    slow = stream(seed, "slow error").normal(found.slow_mean, np.sqrt(found.slow_variance))
    seen = replace(measured.run, temperature=measured.run.temperature - bias)
    return Past(log_phi, seen, ratio, slow[:, None], record.baseline_of(observations))


def predictions(projection: Fit, seed: int) -> xr.Dataset:
    """Its `warming` and `flux` in every year, under the pathway if there is one."""
    groups, posterior, world = projection.groups, projection.posterior, past(projection, seed)
    ensemble = groups["input_ensemble"]
    forcing = groups.get("pathway", ensemble)
    years = forcing["year"].values
    doublings = pathways.doublings_by_draw(forcing, stacked(posterior["real_log_phi"]))
    nu = drift_under(posterior, ensemble, forcing, stream(seed, "later drift"), doublings)
    warming, flux = simulate(
        world.log_phi,
        structured(pathways.run_of(forcing), years, projection.priors),
        stream(seed, "trajectories"),
        nu + world.slow_error * slow_steps(years),
        world.seen,
        paired_years=ensemble.sizes["year"],
        doublings=doublings,
    )
    like = posterior[["real_log_phi"]].assign_coords(year=years)
    air = unstacked(world.air_ratio * warming, like, "year")
    if world.baseline:
        air = air - air.sel(year=slice(*world.baseline)).mean("year")
    flux_by_year = unstacked(flux, like, "year", units="W m-2")
    return xr.Dataset({"warming": air.assign_attrs(units=CELSIUS), "flux": flux_by_year})


def as_recorded(
    projection: Fit, warming: np.ndarray, observations: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """Its `warming` (draws, years) as later years of `observations` would show it."""
    if not has_slow_error(projection.priors):
        return np.asarray(
            warming + observations["sd"].fillna(0).values * rng.normal(size=warming.shape)
        )
    errors = record.draw_errors(observations, len(warming), rng)
    return np.asarray(warming / stacked(projection.posterior["air_ratio"])[:, None] + errors)


def new_warming(
    fit: Fit, log_phi: np.ndarray, forcing: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """(draws, years) of worlds of which nothing has been seen."""
    posterior, years = fit.posterior, forcing["year"].values
    doublings = pathways.doublings_by_draw(forcing, log_phi)
    nu = drift_under(posterior, fit.group("input_ensemble"), forcing, rng, doublings)
    if has_slow_error(fit.priors):
        nu = nu + np.outer(rng.normal(0, stacked(posterior["sigma_slow"])), slow_steps(years))
    run = structured(pathways.run_of(forcing), years, fit.priors)
    return simulate(log_phi, run, rng, nu, doublings=doublings)[0]


def diagnostics(projection: Fit, ensemble: Fit, cut: InnerChains | None) -> xr.Dataset:
    """What was diagnosed for the ensemble holds; the real world is new."""
    known = None
    if "diagnostics" in ensemble.idata.children:
        known = ensemble.diagnostics.table
        known = known[known.index.str.match(r"(log_phi|mu|covariance|nu)\[|log_likelihood")]
    if cut:
        inner = {"rhat": cut.rhat, "ess": np.nan, "key": False}
        known = pd.concat([known, pd.DataFrame(inner, index=["the real world's inner chains"])])
    return diagnostics_group(diagnostics_table(projection, known))
