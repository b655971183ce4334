"""The observed record as a measurement of air temperature, with errors that persist.

    observed = air temperature / air_ratio + patterns' record_error + independent error

The sizes in `record_error` are standard normal. One pattern is the unknown level of a baseline.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.core.priors import Prior
from bayes_oc.ebm import physics
from bayes_oc.ebm.heat import yearly_uptake
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled import series

Array = NDArray[Any]

LASTING_SHARE, LASTING_YEARS = 0.36, 46.0
"""Errors n years apart correlate as share * exp(-n / years), as in HadCRUT5's ensemble."""
_PATTERNS, _FEWEST_MEMBERS = 8, 20
_UNKNOWN_LEVEL = 1.0  # K, far more than any model's own warming over an early baseline
_STATED_LEVEL = 0.1
"""CMIP6 models' means of 1850-1900 have an sd of 0.09 K, and HadCRUT5's an error of 0.04."""
_EXACTLY = 1e-4
SCALED = np.isin(physics.EXTENDED_PARAMETERS, ("C1", "C2", "C3", "k1", "k2", "k3")).astype(float)
"""Multiplying these parameters by a ratio divides every temperature by it, and keeps the flux."""


def ratio_prior(given: Prior | float) -> Prior:
    """The prior of `air_ratio`, which a number fixes."""
    if isinstance(given, int | float) and 0 < given < np.inf:
        return Prior("LogNormal", mu=np.log(given), sigma=_EXACTLY)
    if isinstance(given, Prior) and given.distribution == "LogNormal":
        numbers = {"mu": 0.0, "sigma": 1.0} | given.parameters
        single = len(numbers) == 2 and all(isinstance(x, float) for x in numbers.values())
        if single and np.isfinite(list(numbers.values())).all() and numbers["sigma"] > 0:
            return Prior("LogNormal", **numbers)
    raise InputError(
        "air_ratio is a positive number, or a prior such as Prior('LogNormal', mu=0, sigma=0.05); "
        f"got {given!r}."
    )


def air_ratio_of(observations: xr.Dataset, of_a_blend: Prior = physics.AIR_RATIO) -> Prior:
    """The default prior of `air_ratio`, which is 1 for a record that says it is of air."""
    return ratio_prior(1.0) if observations.attrs.get("measure") == "air" else of_a_blend


def air_ratio_for(structure: Structure, given: Prior | float) -> Prior:
    if structure is not Structure.EXTENDED:
        raise InputError('This fit has no air_ratio: fit again with structure="extended".')
    return ratio_prior(given)


def ratio_in_words(prior: Prior) -> str:
    numbers = prior.parameters
    return f"{np.exp(numbers['mu']):g}" if numbers.get("sigma") == _EXACTLY else repr(prior)


def steps_of(forcing: Array) -> Array:
    """The yearly steps of a forcing that starts from its first year's value."""
    return np.diff(forcing, prepend=forcing[0])


def without_baseline(observations: xr.Dataset) -> xr.Dataset:
    """For a simulated record, which is not moved to a baseline."""
    kept = {name: x for name, x in observations.attrs.items() if name != "baseline"}
    return observations.drop_attrs(deep=False).assign_attrs(kept)


def baseline_of(observations: xr.Dataset) -> series.Period | None:
    """The period over which the record was set to 0, if it says so and the model covers it."""
    baseline = observations.attrs.get("baseline")
    first, last = observations["year"].values[[0, -1]]
    if baseline is None or baseline[1] < first or baseline[0] > last:
        return None
    return int(max(baseline[0], first)), int(baseline[1])


def _lacks_its_baseline(observations: xr.Dataset) -> bool:
    """Then only its level ties the record to that period, as when its early years were cut off."""
    baseline = baseline_of(observations)
    seen = observations["temperature"].notnull()
    return baseline is not None and bool(seen.sel(year=slice(*baseline)).mean() < 0.8)


def _members(observations: xr.Dataset) -> Array | None:
    """(members, years), if the errors are to come from them."""
    if "members" not in observations or observations.attrs.get("sd_given"):
        return None
    members = observations["members"].where(observations["temperature"].notnull(), 0.0)
    values = members.dropna("member").transpose("member", ...).values
    return values if len(values) >= _FEWEST_MEMBERS else None


def errors_are_from_members(observations: xr.Dataset) -> bool:
    return _members(observations) is not None


def flag_assumptions(observations: xr.Dataset) -> None:
    if _lacks_its_baseline(observations) and "anchor" not in observations.attrs:
        notify(
            "The observations lack much of their baseline, {}-{}. Their level is taken as stated, "
            "to within {} °C, and the earlier warming comes from the models.".format(
                *observations.attrs["baseline"], _STATED_LEVEL
            )
        )
    if _members(observations) is not None:
        covariance, independent = error_covariance(observations)
        implied = np.sqrt(np.diag(covariance) + independent)
        if np.nansum(observations["sd"].where(implied > 0)) > 1.5 * implied.sum():
            notify(
                "The observations' errors are taken from their members, though their sd is far "
                "larger. To use the sd, drop the members."
            )


def error_covariance(observations: xr.Dataset) -> tuple[Array, Array]:
    """The covariance (years, years) of the errors that persist, and the variance of the rest.

    They come from the record's `members` and `coverage_sd` if it has enough, or else from its `sd`.
    """
    seen = observations["temperature"].notnull()
    if (members := _members(observations)) is not None:
        coverage = observations.get("coverage_sd", xr.zeros_like(observations["sd"]))
        return np.cov(members.T), coverage.where(seen).fillna(0).values ** 2
    sd, years = observations["sd"].where(seen, 0.0).values, observations["year"].values
    lasting = LASTING_SHARE * np.exp(-abs(years[:, None] - years) / LASTING_YEARS)
    return lasting * np.outer(sd, sd), (1 - LASTING_SHARE) * sd**2


def error_patterns(observations: xr.Dataset) -> tuple[Array, Array]:
    """The leading patterns (patterns, years) of the errors, and the sd of what they leave."""
    covariance, independent = error_covariance(observations)
    values, vectors = (x[..., ::-1][..., :_PATTERNS] for x in np.linalg.eigh(covariance))
    # LAPACK's choice of signs differs between machines.
    signs = np.sign(np.take_along_axis(vectors, abs(vectors).argmax(0)[None], 0))
    patterns = (signs * vectors * np.sqrt(np.maximum(values, 0))).T
    left = np.maximum(np.diag(covariance) - (patterns**2).sum(0), 0)
    if baseline_of(observations):
        level = _STATED_LEVEL if _lacks_its_baseline(observations) else _UNKNOWN_LEVEL
        patterns = np.vstack([np.full(len(left), level), patterns])
    return patterns, np.sqrt(independent + left)


def measurements(
    ensemble: xr.Dataset,
    observations: xr.Dataset,
    structure: Structure,
    heat: xr.Dataset | None = None,
) -> xr.Dataset:
    """All that is seen of the real world, with its forcing, in the years of the record.

    `temperature` and `flux` each have the sd of an independent error, and patterns of a lasting
    one. Only the extended structure has patterns for temperature. Without `heat`, `flux` is NaN.
    """
    seen = ensemble[["doublings", "aerosol_depth"]].sel(year=observations["year"]).drop_attrs()
    seen["temperature"] = observations["temperature"]
    seen["temperature_sd"] = observations["sd"].fillna(0)
    if structure is Structure.EXTENDED:
        patterns, sd = error_patterns(observations)
        seen["temperature_sd"] = "year", sd
        seen["temperature_patterns"] = ("pattern", "year"), patterns
    if heat is None:
        return seen.assign(flux=np.nan * seen["doublings"], flux_sd=0 * seen["doublings"])
    uptake = yearly_uptake(heat).reindex(year=seen["year"])
    return seen.assign(uptake.fillna(0).data_vars).assign(flux=uptake["flux"])


def draw_errors(observations: xr.Dataset, count: int, rng: np.random.Generator) -> Array:
    """(count, years): errors such as this record has, each averaging 0 over its baseline."""
    covariance, independent = error_covariance(observations)
    values, vectors = np.linalg.eigh(covariance + np.diag(independent))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    errors = xr.DataArray(
        rng.normal(size=(count, len(root))) @ root, {"year": observations["year"]}, ("draw", "year")
    )
    return on_baseline(errors, observations).values


def on_baseline(temperature: xr.DataArray, observations: xr.Dataset) -> xr.DataArray:
    """As anomalies from the record's baseline, if it has one."""
    if (baseline := baseline_of(observations)) is None:
        return temperature
    return temperature - temperature.sel(year=slice(*baseline)).mean("year")


def as_observed(
    temperature: xr.DataArray, like: xr.Dataset, air_ratio: Prior, rng: np.random.Generator
) -> xr.Dataset:
    """A climate model's temperature as the record `like` would show it: years, errors, baseline."""
    prior = ratio_prior(air_ratio).parameters
    blended = temperature / rng.lognormal(prior["mu"], prior["sigma"])
    errors = xr.DataArray(draw_errors(like, 1, rng)[0], {"year": like["year"]})
    measured = on_baseline(blended + errors, like)
    return like.assign(temperature=0 * like["temperature"] + measured)
