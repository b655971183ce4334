"""The IPCC Atlas's files: one run's monthly means over AR6's regions and the globe."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io.experiments import HISTORICAL, WORLD, by_season, chosen_scenario, experiment_key
from bayes_oc.io.tables.source import read_bytes
from bayes_oc.labelled import matching, units
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import key, split_member

_WHOLE = "land and sea"
_AREAS = {"landandsea": _WHOLE, "landsea": _WHOLE}
_AREAS |= {f"{x}{only}": f"{x} only" for x in ("land", "sea") for only in ("", "only")}
Headers = dict[Path, dict[str, str]]


def _header(path: Path) -> dict[str, str] | None:
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        lines = [stream.readline(500) for _ in range(20)]
    pairs = (line[1:].split(":", 1) for line in lines if line.startswith("#") and ":" in line)
    header = {name: value.strip() for name, value in pairs}
    return header if {"Experiment", "Model", "Variable", "Units"} <= set(header) else None


def _area(words: str) -> str:
    return _AREAS.get(key(words), words)


def _by_area(paths: Sequence[Path]) -> dict[str, Headers]:
    found: dict[str, Headers] = {}
    others = []
    for path in paths:
        if (header := _header(path)) and header["Variable"] == "tas":
            found.setdefault(_area(header.get("Area", _WHOLE)), {})[path] = header
        else:
            others.append(path.name)
    if not found:
        raise InputError("There is no IPCC Atlas file of tas among these files.")
    if others:
        not_used("the folder", "file", others, "it is no IPCC Atlas file of tas")
        notify(f"Not IPCC Atlas files of tas, and so not read: {listed(others)}.")
    return found


def _months(path: Path, stated_units: str, regions: Sequence[str] | None) -> pd.DataFrame:
    content = io.BytesIO(read_bytes(path))
    try:
        table = pd.read_csv(content, comment="#", index_col="date").astype(float)
        table.index = pd.Index(np.array(table.index, "datetime64[M]").astype("datetime64[s]"))
    except ValueError as error:
        raise InputError(f"{path} is not laid out as the Atlas's files are: {error}") from None
    wanted = matching.chosen(
        "region", list(dict.fromkeys([WORLD, *(regions or table)])), table.columns
    )
    return table.iloc[:, list(dict.fromkeys(wanted))] * units.factor(stated_units, "K", str(path))


def _monthly_runs(headers: Headers, scenario: str, regions: Sequence[str] | None) -> xr.DataArray:
    """Each `run` that has both a history and the scenario, by time and region."""
    files: dict[str, dict[str, Path]] = {}
    for path, header in headers.items():
        own = files.setdefault(header["Model"], {})
        if own.setdefault(experiment_key(header["Experiment"]), path) != path:
            raise InputError(f"{path} repeats a run of {header['Model']}: keep one.")
    if lacking := [name for name, own in files.items() if (scenario in own) != (HISTORICAL in own)]:
        not_used("the folder", "run", lacking, f"it lacks its history or {scenario}")
        notify(f"Left out, without both a historical and a {scenario} run: {listed(lacking)}.")
    others = [x for own in files.values() for x in own if x not in (HISTORICAL, scenario)]
    not_used("the folder", "experiment", others, f"the scenario is {scenario}")
    runs = {}
    for name, own in files.items():
        if {HISTORICAL, scenario} <= set(own):
            paths = own[HISTORICAL], own[scenario]
            months = pd.concat([_months(x, headers[x]["Units"], regions) for x in paths])
            repeated = months.index[months.index.duplicated()].strftime("%Y-%m")
            not_used(paths[0].name, "time", repeated, "the scenario has it too")
            runs[name] = xr.DataArray(
                months[~months.index.duplicated(keep="last")], dims=("time", "region")
            )
    if not runs:
        raise InputError(f"No model has both a historical and a {scenario} run.")
    order = next(iter(runs.values()))["region"].values
    joined = xr.concat(runs.values(), pd.Index(list(runs), name="run"), join="outer")
    return joined.sel(region=list(dict.fromkeys([*order, *joined["region"].values])))


def _by_model(runs: xr.DataArray) -> xr.DataArray:
    names = pd.Series([split_member(x)[0] for x in runs["run"].values])
    labels = {"model": ("run", names), "member": ("run", names.groupby(names).cumcount())}
    split = runs.drop_vars("run").assign_coords(labels).set_index(run=list(labels)).unstack("run")
    return split.sel(model=names.unique()).transpose("model", "member", "year", "region")


def read_atlas(
    paths: Sequence[Path],
    scenario: str | None,
    regions: Sequence[str] | None,
    season: str,
    area: str | None = None,
) -> xr.DataArray:
    """The regions are of `area`. The globe is of land and sea wherever there are such files."""
    files = _by_area(paths)
    if area is None and len(files) > 1:
        raise InputError(f"Choose an `area` (--area); the files are of: {listed(files)}.")
    area = _area(area or next(iter(files)))
    if area not in files:
        raise unknown("area", area, files)
    scenario = chosen_scenario([x["Experiment"] for x in files[area].values()], scenario)
    runs = _monthly_runs(files[area], scenario, regions)
    world_area = _WHOLE if _WHOLE in files else area
    not_used("the folder", "area", [x for x in files if x != area], f"the regions are of {area}")
    if world_area != area:
        world = _monthly_runs(files[_WHOLE], scenario, [WORLD])
        runs.loc[{"region": [WORLD]}] = world.reindex(run=runs["run"], time=runs["time"])
    attrs = {"units": "°C", "scenario": scenario, "area": area, "world_area": world_area}
    yearly = by_season(runs, season, "The Atlas runs")
    return _by_model(yearly).assign_attrs(attrs).rename("temperature")
