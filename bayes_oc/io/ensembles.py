"""Users' own ensembles for the energy balance model."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io._source import is_netcdf
from bayes_oc.io.forcing import read_forcing, with_forcing
from bayes_oc.io.netcdf import control_anomaly, identify, load_whole, open_netcdf, read_cmip
from bayes_oc.io.tables import Table, load_table
from bayes_oc.names import MODEL_COLUMNS, is_summary, key

Runs = dict[tuple[str, str], xr.Dataset]
"""Annual `temperature` and `flux` by (model, experiment key)."""

ABRUPT, HISTORICAL, CONTROL = "abrupt4xco2", "historical", "picontrol"
ABRUPT_YEARS = 150
EXPERIMENT_COLUMNS = ("experiment", "experiment_id", "scenario")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_FILE_NAME = re.compile(
    r"(.+?)_(abrupt[-_]?4xco2|historical|picontrol|ssp[\d.-]+|rcp[\d.]+)(_.*)?", re.I
)


def _annual_values(table: Table) -> xr.Dataset:
    """The temperature and flux of every row."""
    columns = {"temperature": table.numbers(table.require("temperature", "tas"))}
    if (net := table.find("flux", "rndt", "toa", "net")) is not None:
        columns["flux"] = table.numbers(net)
    elif any(table.find(name) is not None for name in ("rsdt", "rsut", "rlut")):
        down, reflected, emitted = (
            table.numbers(table.require(n)) for n in ("rsdt", "rsut", "rlut")
        )
        columns["flux"] = down - reflected - emitted
    years = table.years(table.require("year"))
    return xr.Dataset({name: ("year", values) for name, values in columns.items()}, {"year": years})


def read_run(path: PathLike) -> xr.Dataset:
    table = load_table(path)
    run = _annual_values(table)
    table.check_distinct(run["year"].values, table.require("year"))
    return run.sortby("year")


def _tidy_runs(table: Table) -> Runs:
    models = table.labels(table.require(*MODEL_COLUMNS))
    experiments = [key(x) for x in table.labels(table.require(*EXPERIMENT_COLUMNS))]
    rows = _annual_values(table)
    keys = {"model": models, "experiment": experiments, "year": rows["year"].values}
    table.check_distinct(keys, table.require("year"))
    groups = table.frame.groupby([models, np.array(experiments)], sort=False).indices
    return {(str(m), str(e)): rows.isel(year=at).sortby("year") for (m, e), at in groups.items()}


def _folder_runs(folder: Path) -> Runs:
    tables: dict[tuple[str, str], Path] = {}
    fields: dict[tuple[str, str], list[Path]] = {}
    ignored = []
    for path in sorted(p for p in folder.rglob("*") if p.is_file() and not p.name.startswith(".")):
        if path.suffix == ".nc":
            with open_netcdf(path) as data:
                names = identify(data)
            if not {"model", "experiment"} <= set(names):
                raise InputError(f"{path} lacks the attributes source_id and experiment_id.")
            fields.setdefault((names["model"], key(names["experiment"])), []).append(path)
        elif path.suffix.lower() in _TABLE_SUFFIXES and (found := _FILE_NAME.fullmatch(path.stem)):
            if (other := tables.setdefault((found[1], key(found[2])), path)) != path:
                raise InputError(
                    f"{other} and {path} are runs of one model and experiment: keep one."
                )
        elif path.stem.lower() != "forcing":
            ignored.append(path.name)
    if both := set(tables) & set(fields):
        raise InputError(
            f"{folder} has {listed(min(both))} both as a table and as netCDF: keep one."
        )
    if not tables and not fields:
        raise InputError(
            f"{folder} has no CMIP netCDF files and no tables named MODEL_EXPERIMENT.csv."
        )
    if ignored:
        notify(f"Not named MODEL_EXPERIMENT, and so not read: {listed(ignored)}.")
    return {run: read_run(path) for run, path in tables.items()} | {
        run: read_cmip(paths) for run, paths in fields.items()
    }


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


def _choose_scenario(runs: Runs, scenario: str | None) -> str:
    present = sorted({experiment for _, experiment in runs} - {ABRUPT, HISTORICAL, CONTROL})
    if scenario is None and len(present) == 1:
        return present[0]
    if scenario is None:
        raise InputError(f"Choose a scenario; the ensemble has: {listed(present) or 'none'}.")
    if key(scenario) not in present:
        raise unknown("scenario", scenario, present)
    return key(scenario)


def _model_runs(
    runs: Runs, model: str, scenario: str, drift: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """One model's historical-plus-scenario run and its abrupt run, as anomalies."""
    transient, abrupt = runs[model, scenario], runs[model, ABRUPT]
    if (past := runs.get((model, HISTORICAL))) is not None:
        if len(overlap := np.intersect1d(past["year"], transient["year"])):
            notify(f"{model}: the scenario replaces the historical run in {listed(overlap)}.")
        transient = transient.combine_first(past).drop_attrs(deep=False).assign_attrs(past.attrs)
    if (control := runs.get((model, CONTROL))) is not None:
        transient, abrupt = (
            control_anomaly(run, control, drift=drift) for run in (transient, abrupt)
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
    names = [name for name in names if name not in reasons]
    each = [
        xr.merge(
            [
                run[[n for n in run.data_vars if str(n).endswith(("temperature", "flux"))]]
                for run in pair
            ]
        )
        for pair in (_model_runs(runs, name, scenario, drift) for name in names)
    ]
    ensemble = xr.concat(each, "model", join="outer", data_vars="all", combine_attrs="drop")
    ensemble = ensemble.assign_coords(model=names)
    if ensemble["year"][-1] > last_year or ensemble["abrupt_year"][-1] > ABRUPT_YEARS:
        notify(f"Runs are used up to {last_year}, and abrupt-4xCO2 runs for {ABRUPT_YEARS} years.")
    ensemble = ensemble.sel(year=slice(last_year), abrupt_year=slice(ABRUPT_YEARS))
    return with_forcing(ensemble, forcing).assign_attrs(scenario=scenario)


class MissingForcingError(InputError):
    """The ensemble is whole, but for its forcing."""


def read_ensemble(
    path: PathLike,
    scenario: str | None = None,
    *,
    forcing: PathLike | xr.Dataset | None = None,
    models: Sequence[str] | None = None,
    last_year: int = 2100,
    drift: bool = False,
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
    """
    path = Path(path)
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
        if drift:
            raise InputError(f"{path} has no piControl run to take the drift from.")
        if ensemble["year"].max() > last_year:
            notify(f"Runs are used up to {last_year}.")
        ensemble = ensemble.sel(model=choose(map(str, ensemble["model"].values), models))
        ensemble = ensemble.isel(year=ensemble["year"].values <= last_year).assign_attrs(attrs)
        return ensemble if forcing is None else with_forcing(ensemble, forcing)

    runs = _folder_runs(path) if path.is_dir() else _tidy_runs(load_table(path))
    scenario = _choose_scenario(runs, scenario)
    if forcing is None:
        folder = path if path.is_dir() else path.parent
        found = [p for p in folder.glob("forcing.*") if p.suffix.lower() in _TABLE_SUFFIXES]
        if len(found) != 1:
            kind = InputError if found else MissingForcingError
            raise kind(f"{path} needs a forcing: name one, or keep one forcing.csv in {folder}.")
        forcing = read_forcing(found[0])
    return assemble(runs, scenario, forcing, models, last_year, drift).assign_attrs(attrs)
