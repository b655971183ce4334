"""Users' own ensembles for the energy balance model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.experiments import ABRUPT, CONTROL, HISTORICAL
from bayes_oc.io.netcdf.drift import control_anomaly
from bayes_oc.io.netcdf.opening import load_whole, open_netcdf
from bayes_oc.io.runs import (
    ABRUPT_YEARS,
    TABLE_SUFFIXES,
    Available,
    Runs,
    load_runs,
    runs_in_folder,
    runs_in_table,
)
from bayes_oc.io.scenarios.forcing import read_forcing, with_forcing
from bayes_oc.io.tables.reader import load_table
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.names import is_summary, key


def choose(available: Iterable[str], wanted: Sequence[str] | None) -> list[str]:
    """The models named in `wanted`, whatever their case and punctuation; all of them for None."""
    names = list(available)
    if wanted is None:
        return names
    chosen = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        matches = [name] if name in names else [known for known in names if key(known) == key(name)]
        if len(matches) != 1:
            raise unknown("model", name, names)
        if matches[0] in chosen:
            raise InputError(f"The model {name} is named twice.")
        chosen += matches
    return chosen


def _choose_scenario(runs: Available, scenario: str | None) -> str:
    present = sorted({experiment for _, experiment in runs} - {ABRUPT, HISTORICAL, CONTROL})
    if scenario is None and len(present) == 1:
        return present[0]
    if scenario is None:
        raise InputError(f"Choose a scenario; the ensemble has: {listed(present) or 'none'}.")
    if key(scenario) not in present:
        raise unknown("scenario", scenario, present)
    return key(scenario)


def _model_runs(
    runs: Runs, model: str, scenario: str, drift: bool, branch_years: Mapping[str, int]
) -> tuple[xr.Dataset, xr.Dataset]:
    """One model's historical-plus-scenario run and its abrupt run, as anomalies."""
    transient, abrupt = runs[model, scenario], runs[model, ABRUPT]
    if (past := runs.get((model, HISTORICAL))) is not None:
        if len(overlap := np.intersect1d(past["year"], transient["year"])):
            not_used(f"{model} {HISTORICAL}", "year", overlap, "the scenario has it too")
            notify(f"{model}: the scenario replaces the historical run in {listed(overlap)}.")
        transient = transient.combine_first(past).drop_attrs(deep=False).assign_attrs(past.attrs)
    if (control := runs.get((model, CONTROL))) is not None:
        transient, abrupt = (
            control_anomaly(
                run, control, drift=drift, branch_year=branch_years.get(key(f"{model}/{name}"))
            )
            for name, run in ((HISTORICAL, transient), (ABRUPT, abrupt))
        )
    elif drift:
        raise InputError(f"{model} has no piControl run to take the drift from.")
    first = int(abrupt["year"][0])
    if 1 < first <= 10:
        notify(
            f"{model}: year {first} is taken as the first after CO2 was quadrupled. "
            "If earlier years are missing, give them as rows with blank values."
        )
    abrupt = abrupt.assign_coords(year=abrupt["year"] - first + 1)
    renamed = {name: f"abrupt_{name}" for name in ("year", *map(str, abrupt.data_vars))}
    return transient, abrupt.rename(renamed)


def assemble(
    runs: Runs,
    scenario: str,
    forcing: xr.Dataset,
    models: Sequence[str] | None = None,
    last_year: int = 2100,
    drift: bool = False,
    branch_years: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Runs and forcing as the Dataset that `HierarchicalEBM` takes."""
    names = choose(dict.fromkeys(model for model, _ in runs), models)
    reasons = {
        name: "a summary"
        if is_summary(name)
        else f"no {ABRUPT if (name, scenario) in runs else scenario} run"
        for name in names
        if is_summary(name) or not {(name, scenario), (name, ABRUPT)} <= set(runs)
    }
    if reasons:
        message = listed(f"{name} ({reason})" for name, reason in reasons.items())
        if models is not None or len(reasons) == len(names):
            raise InputError(f"These models cannot be used: {message}.")
        notify(f"Left out: {message}.")
        for name, reason in reasons.items():
            not_used("the runs", "model", [name], f"it is {reason}".replace("is no", "has no"))
    names = [name for name in names if name not in reasons]
    each = [
        xr.merge(
            [
                run[[n for n in run.data_vars if str(n).endswith(("temperature", "flux"))]]
                for run in pair
            ]
        )
        for pair in (_model_runs(runs, name, scenario, drift, branch_years or {}) for name in names)
    ]
    ensemble = xr.concat(each, "model", join="outer", data_vars="all", combine_attrs="drop")
    ensemble = ensemble.assign_coords(model=names)
    if ensemble["year"][-1] > last_year or ensemble["abrupt_year"][-1] > ABRUPT_YEARS:
        notify(f"Runs are used up to {last_year}, and abrupt-4xCO2 runs for {ABRUPT_YEARS} years.")
    for dim, last in (("year", last_year), ("abrupt_year", ABRUPT_YEARS)):
        years = ensemble[dim].values
        not_used("the runs", dim, years[years > last], f"the last that is used is {last}")
    ensemble = ensemble.sel(year=slice(last_year), abrupt_year=slice(ABRUPT_YEARS))
    return with_forcing(ensemble, forcing).assign_attrs(scenario=scenario)


def _chosen_models(available: Iterable[str], wanted: Sequence[str] | None) -> list[str]:
    names = choose(known := list(available), wanted)
    not_used("the runs", "model", [x for x in known if x not in names], "it is not among `models`")
    return names


def _reported(ensemble: xr.Dataset) -> xr.Dataset:
    first, last = ensemble["year"].values[[0, -1]] if ensemble.sizes["year"] else (None, None)
    words = f"{listed(ensemble.data_vars)} of {listed(ensemble['model'].values)}, {first}-{last}"
    report_reading(ensemble.attrs["source"], words)
    return ensemble


class MissingForcingError(InputError):
    """The ensemble is whole, but for its forcing."""


@accounted
def read_ensemble(
    path: PathLike,
    scenario: str | None = None,
    *,
    forcing: PathLike | xr.Dataset | None = None,
    models: Sequence[str] | None = None,
    last_year: int = 2100,
    drift: bool = False,
    members: Mapping[str, str] | None = None,
    branch_years: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """An ensemble for `HierarchicalEBM` from a tidy table, a folder or a netCDF Dataset.

    The formats are in docs/inputs.md.

    Args:
        path: The file or folder.
        scenario: Needed if there are several.
        forcing: A table, or `datasets.forcing(...)`. By default the file `forcing.*` in the folder
            or beside the table.
        models: Use only these.
        last_year: Where the runs are cut.
        drift: Remove each piControl's linear trend, not only its mean.
        members: By model, the member of the scenario to use, if there are several.
        branch_years: For `drift`, the control's year at which a run starts, in place of the files':
            such as `{"CESM2/abrupt-4xCO2": 501, "CESM2/historical": 601}`.

    Returns:
        Anomalies from piControl: `temperature` in K and `flux` in W m-2 (model, year), the same
        as `abrupt_temperature` and `abrupt_flux` (model, abrupt_year), and the forcing as
        `doublings` of CO2 and volcanic `aerosol_depth` (year).

    Raises:
        InputError: If a model that was asked for lacks a run, or there is no forcing.
    """
    path = as_path(path)
    if forcing is not None and not isinstance(forcing, xr.Dataset):
        forcing = read_forcing(forcing)
    attrs: dict[str, Any] = {"source": path.resolve().name}
    if not path.is_dir() and is_netcdf(path):
        with open_netcdf(path) as opened:
            ensemble = load_whole(opened)
        if not {"model", "year"} <= set(ensemble.dims):
            raise InputError(
                f"{path} needs the dimensions model and year; for CMIP files name their folder."
            )
        if scenario and key(ensemble.attrs.get("scenario", scenario)) != key(scenario):
            raise InputError(
                f"{path} holds the scenario {ensemble.attrs['scenario']}, not {scenario}."
            )
        if scenario:
            ensemble.attrs.setdefault("scenario", scenario)
        if drift or members or branch_years:
            raise InputError(f"{path} has no members, and no piControl run to take the drift from.")
        if len(later := ensemble["year"].values[ensemble["year"] > last_year]):
            not_used("the runs", "year", later, f"the last that is used is {last_year}")
            notify(f"Runs are used up to {last_year}.")
        ensemble = ensemble.sel(model=_chosen_models(map(str, ensemble["model"].values), models))
        ensemble = ensemble.isel(year=ensemble["year"].values <= last_year).assign_attrs(attrs)
        replaced = [x for x in forcing or () if x in ensemble]
        not_used(path.name, "variable", replaced, "`forcing` takes its place")
        return _reported(ensemble if forcing is None else with_forcing(ensemble, forcing))

    available = runs_in_folder(path) if path.is_dir() else runs_in_table(load_table(path))
    scenario = _choose_scenario(available, scenario)
    others = [x for _, x in available if x not in (scenario, ABRUPT, HISTORICAL, CONTROL)]
    not_used("the runs", "experiment", others, f"the scenario is {scenario}")
    names = _chosen_models(dict.fromkeys(model for model, _ in available), models)
    branching = [f"{name}/{run}" for name in names for run in ("historical", "abrupt-4xCO2")]
    if branch_years and not drift:
        raise InputError("branch_years serve only to remove the drift: set `drift`.")
    years = dict(
        zip(
            map(key, choose(branching, list(branch_years or ()))),
            (branch_years or {}).values(),
            strict=True,
        )
    )
    members = dict(zip(choose(names, list(members or ())), (members or {}).values(), strict=True))
    if forcing is None:
        folder = path if path.is_dir() else path.parent
        found = [p for p in folder.glob("forcing.*") if p.suffix.lower() in TABLE_SUFFIXES]
        if len(found) != 1:
            kind = InputError if found else MissingForcingError
            raise kind(f"{path} needs a forcing: name one, or keep one forcing.csv in {folder}.")
        forcing = read_forcing(found[0])
    runs = load_runs(available, scenario, names, members)
    # A model with none of the experiments that are needed must still be named as left out.
    runs |= {(name, ""): xr.Dataset() for name in names}
    return _reported(
        assemble(runs, scenario, forcing, models, last_year, drift, years).assign_attrs(attrs)
    )
