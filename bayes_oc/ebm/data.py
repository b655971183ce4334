"""The ensemble and the observations as validated Datasets, and as runs for the filter."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.ebm.kernel.timeline import Run, Timeline
from bayes_oc.ebm.structure import PenalisedTimeline, extended_run
from bayes_oc.errors import InputError, is_muted, listed, notify, report_reading
from bayes_oc.labelled import matching, records, units
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.screening import flag_duplicate_runs, flag_shifted_runs
from bayes_oc.labelled.series import consecutive

_LAYOUT = {
    "temperature": ("model", "year"),
    "flux": ("model", "year"),
    "abrupt_temperature": ("model", "abrupt_year"),
    "abrupt_flux": ("model", "abrupt_year"),
    "doublings": ("year",),
    "aerosol_depth": ("year",),
    "tcr": ("model",),
}
_OPTIONAL = ("flux", "abrupt_flux", "aerosol_depth", "tcr")
_LARGEST_ANOMALY = {
    "tcr": 10.0,
    "temperature": 40.0,
    "flux": 40.0,
    "doublings": 6.0,
    "aerosol_depth": 2.0,
}
_ABSOLUTE_CELSIUS = 10.0


def _in_our_units(data: xr.Dataset) -> xr.Dataset:
    wanted = {"temperature": "K", "tcr": "K", "flux": "W m-2", "doublings": "1"}
    converted = data.copy()
    for name, values in data.data_vars.items():
        target = wanted.get(str(name).removeprefix("abrupt_"), "")
        if (factor := units.factor(values.attrs.get("units"), target, str(name))) != 1:
            converted[name] = (values * factor).assign_attrs(units=target)
    return converted


def _check_size(name: str, values: xr.DataArray) -> None:
    largest = _LARGEST_ANOMALY[name.removeprefix("abrupt_")]
    if (abs(values) > largest).any():
        at = abs(values).fillna(0).argmax(...)
        worst = values.isel(at)
        where = ", ".join(str(worst[dim].item()) for dim in values.dims)
        raise InputError(
            f"{name} is {worst.item():g} at ({where}). Expected an anomaly from the pre-industrial "
            f"state, within +-{largest:g}: check the units, the baseline and the missing values."
        )


def _check_start(data: xr.Dataset) -> None:
    """The model starts from rest, so a wrong baseline or sign would pass for a response."""
    early = data.isel(year=slice(20), abrupt_year=slice(5)).mean(("year", "abrupt_year"))
    names = data["model"].values
    for name in ("temperature", "abrupt_temperature"):
        if len(absolute := names[early[name].values > _ABSOLUTE_CELSIUS]):
            raise InputError(
                f"{name} starts above {_ABSOLUTE_CELSIUS:g} °C for: {listed(absolute)}. "
                "Give anomalies from piControl, or add the piControl runs."
            )
    if len(upward := names[early["abrupt_flux"].values < -1]):
        raise InputError(
            f"abrupt_flux starts negative for: {listed(upward)}. "
            "The flux must be positive downward: rsdt - rsut - rlut."
        )
    starts = {
        "temperature": (float(early["temperature"].to_series().median()), 0.4),
        "forcing (doublings)": (data["doublings"].values[0], 0.15),
    }
    for name, (value, limit) in starts.items():
        if abs(value) > limit:
            notify(
                f"The ensemble's {name} starts at {value:.2f} in {data['year'].values[0]}, but the "
                "model starts from the pre-industrial state, at 0. Is the baseline a later "
                "period, or the historical run missing?"
            )


def families_of(ensemble: xr.Dataset) -> dict[str, str]:
    """Each model's family; without families, each is its own."""
    labels = ensemble["family" if "family" in ensemble.coords else "model"].values
    return dict(zip(map(str, ensemble["model"].values), map(str, labels), strict=True))


@accounted
def check_ensemble(given: Any, fewest: int = 1, families: Any = None) -> xr.Dataset:
    """A validated copy of an ensemble; docs/inputs.md describes the layout."""
    if not isinstance(given, xr.Dataset):
        raise InputError(f"An ensemble is an xarray Dataset; got {type(given).__name__}.")
    for name, dims in _LAYOUT.items():
        if name not in given and name not in _OPTIONAL:
            raise InputError(f"The ensemble has no {name!r}; it has: {listed(given.data_vars)}.")
        if name in given and set(given[name].dims) != set(dims):
            raise InputError(f"{name} must have the dimensions {dims}, not {given[name].dims}.")
    data = given[[name for name in _LAYOUT if name in given]].reset_coords(drop=True)
    spare = [name for name in given.data_vars if name not in (*_LAYOUT, "family")]
    not_used("the ensemble", "variable", spare, f"the model takes {listed(_LAYOUT)}", warn=True)
    data = _in_our_units(data)
    data = data.astype(float).compute().assign_coords(model=given["model"].to_numpy().astype(str))
    data = consecutive(consecutive(data, "year", "ensemble"), "abrupt_year", "ensemble")
    data = data.transpose("model", ...).assign_attrs(given.attrs)
    names = data.indexes["model"]
    if names.has_duplicates:
        raise InputError(f"Models occur more than once: {listed(set(names[names.duplicated()]))}.")
    if len(names) < fewest:
        raise InputError(f"This needs at least {fewest} models; the ensemble has {len(names)}.")
    if families is not None or "family" in given.variables:
        stated = given["family"].values if families is None else families
        labels = matching.families_of_models(stated, names)
        data = data.assign_coords(family=("model", labels))
    if data["abrupt_year"][0] != 1:
        raise InputError("abrupt_year counts the years since CO2 was quadrupled, from 1.")
    if "aerosol_depth" not in data:
        notify("The ensemble has no aerosol_depth, so volcanic forcing is taken as zero.")
        data["aerosol_depth"] = xr.zeros_like(data["doublings"])
    for name in ("flux", "abrupt_flux"):
        if name not in data:
            data[name] = xr.full_like(data[name.replace("flux", "temperature")], np.nan)
    for name in filter(data.__contains__, _LAYOUT):
        _check_size(name, data[name])
    if "tcr" in data and len(cooling := names[data["tcr"].values <= 0]):
        raise InputError(f"The tcr of a 1pctCO2 run is positive, but not for: {listed(cooling)}.")
    for name in ("doublings", "aerosol_depth"):
        if len(gaps := data["year"][data[name].isnull()].values):
            raise InputError(f"The forcing ({name}) is missing in: {listed(gaps)}.")
    for name, dim in (("temperature", "year"), ("abrupt_temperature", "abrupt_year")):
        if len(empty := names[data[name].count(dim).values == 0]):
            raise InputError(f"These models have no {name}: {listed(empty)}.")
    if len(blind := names[data["abrupt_flux"].count("abrupt_year").values == 0]):
        notify(f"With no abrupt_flux, k1 and F_C are barely identified for: {listed(blind)}.")
    _check_start(data)
    for name in ("temperature", "abrupt_temperature"):
        flag_duplicate_runs(data[name].values, list(names))
    flag_shifted_runs(data["temperature"].values, list(names))
    return data


@accounted
def check_observations(given: Any, years: Any) -> xr.Dataset:
    """Validated observations, from the ensemble's first year to the last one observed."""
    data = records.check_record(given)
    _check_size("temperature", data["temperature"])
    seen = data["year"].values[data["temperature"].notnull().values]
    inside = seen[(seen >= years[0]) & (seen <= years[-1])]
    if not len(inside):
        raise InputError(f"No observation falls in the ensemble's years, {years[0]}-{years[-1]}.")
    if inside[-1] == years[-1]:
        raise InputError(f"The observations reach {years[-1]}, so no year is left to project.")
    if len(outside := np.setdiff1d(seen, inside)):
        not_used("the observations", "year", outside, "it is outside the ensemble's years")
        notify(f"Observations outside the ensemble's years, {years[0]}-{years[-1]}, are not used.")
    if len(bad := inside[~(data["sd"].sel(year=inside) >= 0).values]):
        raise InputError(f"The observations' sd is missing or negative in: {listed(bad)}.")
    records.check_is_global(data)
    records.check_level(data, years[0])
    if not is_muted():
        report_reading("the observations", records.in_words(data))
    if (season := data.attrs.get("season", "annual")) != "annual":
        notify(
            f"The observations are {season} means, but are taken as annual ones, as the runs are."
        )
    return data.reindex(year=np.arange(years[0], inside[-1] + 1))


def abrupt_run(ensemble: xr.Dataset) -> Run:
    return Run.quadrupling(ensemble["abrupt_temperature"].values, ensemble["abrupt_flux"].values)


def scenario_run(ensemble: xr.Dataset) -> Run:
    forcing = ensemble["doublings"].values, -ensemble["aerosol_depth"].values
    return Run(*forcing, ensemble["temperature"].values, ensemble["flux"].values)


def observed_run(ensemble: xr.Dataset, observations: xr.Dataset) -> Run:
    past = ensemble.sel(year=observations["year"])
    forcing = past["doublings"].values, -past["aerosol_depth"].values
    return Run(*forcing, observations["temperature"].values[None], None, observations["sd"].values)


def ensemble_timeline(
    ensemble: xr.Dataset, slow_sd: float | None = None, penalised: bool = False
) -> Timeline:
    """With `slow_sd`, the runs have the inputs of the extended structure."""
    if slow_sd is None:
        return Timeline(scenario_run(ensemble), abrupt_run(ensemble))
    run = extended_run(scenario_run(ensemble), ensemble["year"].values)
    return (PenalisedTimeline if penalised else Timeline)(
        run, abrupt_run(ensemble), slow_sd=slow_sd
    )


def stacked_runs(ensemble: xr.Dataset, scenario: bool = True) -> xr.Dataset:
    """Each model's scenario run and then its abrupt-4xCO2 run, along one dimension `step`.

    Args:
        ensemble: As for `HierarchicalEBM`.
        scenario: If false, there is only the abrupt run.

    Returns:
        `runs` (model, step, quantity), which are temperature in °C and flux in W m-2, and each
        step's `doublings` and `aerosol_depth`.
    """
    parts = [scenario_run(ensemble)] * scenario + [abrupt_run(ensemble)]
    steps = [str(year) for year in ensemble["year"].values if scenario]
    steps += [f"4xCO2 year {year}" for year in ensemble["abrupt_year"].values]
    runs = np.concatenate(
        [np.stack([x.temperature, np.asarray(x.flux)], -1) for x in parts], axis=1
    )
    return xr.Dataset(
        {
            "runs": (("model", "step", "quantity"), runs),
            "doublings": ("step", np.concatenate([x.doublings for x in parts])),
            "aerosol_depth": ("step", -np.concatenate([x.volcanic for x in parts])),
        },
        {"model": ensemble["model"].values, "step": steps, "quantity": ["temperature", "flux"]},
    )


def with_runs(ensemble: xr.Dataset, runs: np.ndarray) -> xr.Dataset:
    """The inverse of `stacked_runs`: the ensemble with these values, and its own gaps."""
    changed, abrupt = ensemble.copy(), runs.shape[1] - ensemble.sizes["abrupt_year"]
    for i, name in enumerate(("temperature", "flux")):
        changed[f"abrupt_{name}"] = ensemble[f"abrupt_{name}"] * 0 + runs[:, abrupt:, i]
        if abrupt:
            changed[name] = ensemble[name] * 0 + runs[:, :abrupt, i]
    return changed
