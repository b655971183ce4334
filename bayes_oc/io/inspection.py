"""How a file is understood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, notify
from bayes_oc.io import observations, runs, series_tables
from bayes_oc.io.annual import from_netcdf, from_table
from bayes_oc.io.netcdf.cmip import FLUXES, identify, spatial_mean, with_cmip_names
from bayes_oc.io.netcdf.opening import open_netcdf, selected
from bayes_oc.io.netcdf.periods import to_years
from bayes_oc.io.scenarios.forcing import forcing_of
from bayes_oc.io.tables.reader import Table, TableOptions, load_table
from bayes_oc.io.tables.roles import Choices, NoSeriesError
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.io.tables.times import read_times, time_columns
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.names import MODEL_COLUMNS


@dataclass
class Inspection:
    """What is known of a file, and the `values` to plot: by `series`, and by year, time or row."""

    facts: dict[str, Any]
    values: xr.DataArray | None = None


def _span(values: xr.DataArray) -> dict[str, Any]:
    seen = values.dropna("year")
    if not seen.size:
        return {}
    years = seen["year"].values
    return {"first_year": int(years[0]), "last_year": int(years[-1]), "last_value": float(seen[-1])}


def _one_line(values: xr.DataArray, name: str, units: str) -> xr.DataArray:
    """With its missing years as gaps."""
    years = np.arange(int(values["year"][0]), int(values["year"][-1]) + 1)
    return values.reindex(year=years).expand_dims(series=[name]).assign_attrs(units=units)


def _observed(data: xr.Dataset, source: str, last_year: int | None) -> Inspection:
    data = observations.trim(data, source, last_year)
    facts = {
        "kind": "observations",
        "name": data.attrs["name"],
        "n_rows": data.sizes["year"],
        **_span(data["temperature"]),
        "last_sd": float(data["sd"][-1]) if data["sd"][-1].notnull() else None,
        "reading": observations.in_words(data),
    }
    if "problem" in data.attrs:
        facts["problem"] = f"{source}: {data.attrs['problem']}"
    values = data.set_coords("sd")["temperature"]
    season = data.attrs.get("season", "annual")
    name = "temperature" if season == "annual" else f"{season} temperature"
    return Inspection(facts, _one_line(values, name, "°C or K, on the file's baseline"))


def _field(data: xr.Dataset, name: str) -> Inspection:
    try:
        values, whole = spatial_mean(data, name, regional=False).compute(), True
    except InputError as error:
        values, whole = spatial_mean(data, name, regional=True).compute(), False
        notify(str(error))
    dates, units = values["time"].dt, "K" if name == "tas" else "W m-2"
    facts: dict[str, Any] = {**identify(data)}
    facts |= {"kind": "cmip" if whole else "cmip (regional)", "global": whole}
    facts |= {"units": units, "calendar": dates.calendar}
    try:
        annual = to_years(values, name=name)
    except InputError as error:
        if values["time"].size > 1 and len(set(dates.month.values)) == 1:
            raise
        notify(f"{error} The value shown is the mean over that time.")
        first, last = (int(year) for year in dates.year.values[[0, -1]])
        mean = float(values.weighted(dates.days_in_month).mean())
        return Inspection(facts | {"first_year": first, "last_year": last, "last_value": mean})
    dropped = len(annual.attrs.get("incomplete", ()))
    facts["reading"] = (
        f"{name} in {units}, averaged by area; {values.sizes['time']} steps as annual means; "
        f"dropped {dropped} incomplete year(s)"
    )
    return Inspection(facts | _span(annual), _one_line(annual, name, units))


def _kind_of_netcdf(
    path: Path, data: xr.Dataset, last_year: int | None, choices: Choices
) -> Inspection:
    if "bayes_oc_format" in data.attrs:
        return Inspection({"kind": f"saved {data.attrs['kind']}"})
    if "abrupt_temperature" in data:
        return Inspection({"kind": "ensemble"})
    named = with_cmip_names(data)
    field = next((named[name] for name in ("tas", *FLUXES) if name in named), None)
    if field is not None and not choices.roles and find_axis(field, "time") is not None:
        member, lat = find_axis(field, "member"), find_axis(field, "latitude")
        is_one_run, is_gridded = member is None or member.size == 1, lat is not None and lat.ndim
        if is_one_run and (identify(data) or is_gridded):
            return _field(named, str(field.name))
    return _observed(from_netcdf(path, data, choices), path.name, last_year)


def _years(values: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    return {"first_year": int(values["year"][0]), "last_year": int(values["year"][-1])}


def _kind_of_table(table: Table, last_year: int | None, choices: Choices) -> Inspection:
    if series_tables.is_noaa_template(table) and "value" not in choices.roles:
        values = series_tables.series_of(table, roles=choices.roles)
        return Inspection({"kind": "proxies", **_years(values), "reading": values.reading}, values)
    if (models := table.find(*MODEL_COLUMNS)) is not None and not choices.roles:
        if table.find(*runs.EXPERIMENT_COLUMNS) and time_columns(table):
            return Inspection({"kind": "ensemble"})
        # One name throughout is a station's, and fractions are a model's values.
        names = table.frame[models]
        if names.nunique() > 1 and names.dtype.kind != "f":
            return Inspection({"kind": "table"})
    if time_columns(table) and not choices.roles:
        if (forcing := forcing_of(table)) is not None:
            facts = {"kind": "forcing", **_years(forcing), "reading": forcing.attrs.get("reading")}
            return Inspection(facts)
        if table.find("tas") and table.find("rsdt", "flux"):
            run = runs.run_of(table)["temperature"]
            return Inspection({"kind": "model run", **_span(run)}, _one_line(run, "tas", "K"))
    return _observed(from_table(table, choices), table.path.name, last_year)


def _or_problem(interpret: Callable[..., Inspection], *arguments: Any) -> Inspection:
    """A file that no method accepts is still described, with the reason."""
    try:
        found = interpret(*arguments)
    except NoSeriesError as error:
        found = Inspection({"not_a_series": str(error)})
    except InputError as error:
        found = Inspection({"problem": str(error)})
    if "problem" in found.facts:
        notify(found.facts["problem"])
    return found


def _numeric_columns(table: Table) -> xr.DataArray | None:
    """Against time if each row has its own, and else against the row's number."""
    try:
        times = read_times(table)
    except InputError:
        times = None
    frame = table.frame.select_dtypes("number").rename_axis(columns="series")
    frame = frame.drop(columns=list(times.columns if times else ()), errors="ignore")
    if (varying := frame.nunique() > 1).any():
        frame = frame.loc[:, varying]
    if times is not None and len(np.unique(times.stamps())) == len(frame):
        frame = frame.set_axis(times.stamps()).sort_index()
        frame = frame.rename_axis(index="year" if times.months is None else "time")
    else:
        frame = frame.set_axis(frame.index + 1).rename_axis(index="row")
    return xr.DataArray(frame.T.astype(float)) if frame.size else None


def inspect_file(
    path: PathLike,
    last_year: int | None = None,
    choices: Choices | None = None,
    where: Mapping[str, Any] | None = None,
    **table_options: Unpack[TableOptions],
) -> Inspection:
    """What a file is taken for. A series' `last_value` is on the file's own baseline."""
    path, choices = as_path(path), choices or Choices()
    if is_netcdf(path):
        if table_options:
            raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
        with open_netcdf(path) as opened:
            data = selected(opened, where)
            found = _or_problem(_kind_of_netcdf, path, data, last_year, choices)
            facts = {
                "kind": "netcdf",
                "n_rows": data.sizes.get("time", max(data.sizes.values(), default=0)),
                "columns": [str(name) for name in data.data_vars],
                "dimensions": dict(data.sizes),
            }
        return Inspection(facts | found.facts, found.values)
    table = load_table(path, **table_options).where(where)
    frame, found = table.frame, _or_problem(_kind_of_table, table, last_year, choices)
    top = frame.head(3).astype(object)
    facts = {
        "kind": "table",
        "n_rows": len(frame),
        "columns": list(frame.columns),
        "text_columns": [name for name in frame if frame[name].dtype.kind not in "if"],
        "missing": {name: int(count) for name, count in frame.isna().sum().items() if count},
        "encoding": table.encoding,
        "separator": table.layout.separator,
        "decimal": table.decimal,
        "titles": table.layout.titles,
        "lines_left_out": [number for number, _ in table.layout.left_out],
        "first_rows": top.where(top.notna(), None).to_numpy().tolist(),
    }
    values = _numeric_columns(table) if found.values is None else found.values
    return Inspection(facts | found.facts, values)
