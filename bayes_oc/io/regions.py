"""The models' regional series: from a tidy table, a netCDF file or IPCC Atlas files."""

from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.atlas import read_atlas
from bayes_oc.io.experiments import (
    HISTORICAL,
    WORLD,
    by_season,
    chosen_scenario,
    experiment_key,
    is_by_year,
    with_world,
)
from bayes_oc.io.netcdf.opening import account_for_variables, load_whole, open_netcdf, valid_values
from bayes_oc.io.netcdf.periods import dated
from bayes_oc.io.runs import run_labels
from bayes_oc.io.tables.reader import Table, TableOptions, load_table
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.io.tables.stated_units import kelvins_in
from bayes_oc.labelled import series
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.names import (
    EXPERIMENT_COLUMNS,
    is_observation,
    is_summary,
    key,
)
from bayes_oc.labelled.seasons import season_months, season_name


def _of_scenario(table: Table, wanted: str | None) -> tuple[Table, str | None]:
    """The rows of a scenario and of its history. A table with no experiments is of `wanted`."""
    if (column := table.find(*EXPERIMENT_COLUMNS)) is None:
        return table, wanted
    labels, rows = np.unique(table.labels(column), return_inverse=True)
    scenario, keys = chosen_scenario(labels, wanted), np.array([experiment_key(x) for x in labels])
    used = np.isin(keys, [HISTORICAL, scenario])
    if HISTORICAL not in keys and not used.all():
        notify(
            f"{table.path.name} has no experiment called historical, so {scenario} is read alone, "
            f"without: {listed(labels[~used])}."
        )
    not_used(table.path.name, "experiment", labels[~used], f"the scenario is {scenario}")
    return table.rows(np.flatnonzero(used[rows])), scenario


def _of_season(table: Table, column: str, season: str) -> Table:
    """The rows that a column of seasons gives to this one, and the globe's annual rows."""
    labels, rows = np.unique(table.labels(column), return_inverse=True)
    seasons = np.array([season_name(season_months(x)) for x in labels])
    if season not in seasons:
        raise unknown("season", season, seasons)
    is_world = np.array(with_world(table.labels(table.require("region")))) == WORLD
    is_wanted = seasons[rows] == np.where(is_world, "annual", season)
    return table.only(is_wanted, f"regions are read for {season}, and the globe for the year")


def _tidy(table: Table) -> xr.DataArray:
    """By model, member and region, and by year or else by time."""
    rows, roles = run_labels(table, "region")
    labels = list(rows.columns)
    column = table.require("temperature", "tas")
    step, scale = kelvins_in(table, column)
    roles[column] = "temperature"
    rows = rows.assign(temperature=step * table.numbers(column), name=rows["member"])
    # Models label their members in different ways, so each model's are numbered.
    rows["member"] = rows.groupby("model")["member"].transform(lambda x: pd.factorize(x)[0])
    runs = rows.set_index(labels)["temperature"].to_xarray()
    runs = runs.sel(region=list(rows["region"].unique()))
    if runs.sizes["member"] > 1:
        names = rows.groupby(["model", "member"])["name"].first().unstack(fill_value="")
        runs.coords["member_name"] = ("model", "member"), names.to_numpy(str)
    if (column := table.find("family")) is not None:
        roles[column] = "family"
        families = dict(zip(rows["model"], table.labels(column), strict=True))
        runs.coords["family"] = ("model", [families[name] for name in runs["model"].values])
    if summaries := [x for x in runs["model"].values if is_summary(x) or is_observation(x)]:
        notify(f"Left out because they are not climate models: {listed(summaries)}.")
        not_used(table.path.name, "model", summaries, "it is no climate model")
    choosers = {table.find(*EXPERIMENT_COLUMNS): "experiment", table.find("season"): "season"}
    table.account_for(roles | {name: role for name, role in choosers.items() if name})
    return runs.drop_sel(model=summaries).assign_attrs(units="K", read_units=scale)


def _from_table(table: Table, scenario: str | None, season: str) -> xr.DataArray:
    table, scenario = _of_scenario(table, scenario)
    if (column := table.find("season")) is None:
        runs = by_season(_tidy(table), season, table.path.name)
    else:
        runs = series.by_year(_tidy(_of_season(table, column, season))).assign_attrs(season=season)
    return runs.assign_attrs({"scenario": scenario} if scenario else {})


def _one_scenario(runs: xr.DataArray, wanted: str | None, source: str) -> xr.DataArray:
    """Chosen along a dimension, with its history, or checked against what the file says it is."""
    name = next((x for x in EXPERIMENT_COLUMNS if x in runs.coords), None)
    if name is not None and name in runs.dims:
        keys = [experiment_key(x) for x in runs[name].values]
        scenario = chosen_scenario(keys, wanted)
        own = runs.isel({name: keys.index(scenario)}, drop=True)
        if HISTORICAL in keys:
            own = own.fillna(runs.isel({name: keys.index(HISTORICAL)}, drop=True))
        others = [x for x in runs[name].values if experiment_key(x) not in (scenario, HISTORICAL)]
        not_used(source, "experiment", others, f"the scenario is {scenario}")
        return own.assign_attrs(runs.attrs, scenario=scenario)
    stated = [runs.attrs[x] for x in EXPERIMENT_COLUMNS if x in runs.attrs]
    stated = stated if name is None else list(np.unique(runs[name].values))
    # An attribute may give the history too, as in "historical+ssp245".
    parts = [x for text in stated for x in str(text).replace("+", ",").split(",")]
    if wanted is not None and parts:
        chosen_scenario(parts, wanted)
    scenarios = {str(x) for x in parts if experiment_key(x) != HISTORICAL}
    scenario = wanted or (scenarios.pop() if len(scenarios) == 1 else "")
    return runs.assign_attrs({"scenario": scenario} if scenario else {})


def _from_netcdf(path: Path, scenario: str | None, season: str) -> xr.DataArray:
    with open_netcdf(path) as opened:
        name = next((x for x in ("temperature", "tas") if x in opened), None)
        if name is None:
            raise unknown("variable", "temperature", opened.data_vars)
        data = load_whole(opened)
    account_for_variables(path.name, data, {name: "temperature"})
    values = dated(data, name)
    runs = _one_scenario(
        valid_values(values).assign_attrs(data.attrs | values.attrs), scenario, path.name
    )
    if "region" in runs.dims:
        runs = runs.assign_coords(region=with_world(runs["region"].values))
    if (stated := runs.attrs.get("season")) and is_by_year(runs):
        if season != "annual" and key(stated) != key(season):
            raise unknown("season", season, [stated])
        return series.by_year(runs)
    return by_season(runs, season, path.name)


@accounted
def read_regions(
    path: PathLike,
    scenario: str | None = None,
    *,
    season: str = "annual",
    area: str | None = None,
    **table_options: Unpack[TableOptions],
) -> xr.DataArray:
    """The models' temperature by region and year, for `KrigingData`.

    Args:
        path: A table with the columns `model`, `region`, `year` and `temperature`, and perhaps
            `month`, `season`, `member`, `family` and `experiment`; a netCDF file with that variable
            on those dimensions; or a folder of IPCC Atlas files.
        scenario: Needed if there are several. It names runs whose file names none.
        season: "annual", months in a row such as "DJF", or a month's name. The globe stays annual.
        area: For Atlas files of several areas: "land", "sea" or "land and sea".
        **table_options: As for `read_table`.

    Returns:
        Temperature in K or °C (model, member, region, year), where the globe is the region
        "world". Its attributes name the `scenario`, `season` and `area`, as far as they are known.
    """
    path, season = as_path(path), season_name(season_months(season))
    if table_options and (path.is_dir() or is_netcdf(path)):
        raise InputError(f"{path} is not a table, so {listed(table_options)} does not apply.")
    if path.is_dir():
        files = sorted(x for x in path.rglob("[!.]*") if x.is_file())
        runs = read_atlas(files, scenario, None, season, area)
    elif area is not None:
        raise InputError(f"{path} is not a folder of Atlas files, so `area` does not apply.")
    elif is_netcdf(path):
        runs = _from_netcdf(path, scenario, season)
    else:
        runs = _from_table(load_table(path, **table_options), scenario, season)
    sizes = [f"{size} {dim}(s)" for dim, size in runs.sizes.items() if dim != "year"]
    years = "{}-{}".format(*runs["year"].values[[0, -1]])
    kinds = [runs.attrs[name] for name in ("scenario", "season", "area") if name in runs.attrs]
    scale = runs.attrs.pop("read_units", runs.attrs.get("units")) or "no units given, taken as °C"
    report_reading(path.name, listed([f"temperature ({scale})", *sizes, years, *kinds]))
    return runs.assign_attrs(source=path.name)
