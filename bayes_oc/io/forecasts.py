"""Ensemble forecasts and their observations, from netCDF files and tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, notify, report_reading
from bayes_oc.io.netcdf.forecasts import OBSERVED, from_netcdf, on_comparable_stamps
from bayes_oc.io.tables.cells import time_words
from bayes_oc.io.tables.headers import parse
from bayes_oc.io.tables.reader import Table, TableOptions, load_table
from bayes_oc.io.tables.roles import is_numeric, roles_in_words
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.io.tables.stated_units import declared, in_header
from bayes_oc.io.tables.times import Times, read_times, time_columns
from bayes_oc.labelled.account import accounted, not_used, with_account
from bayes_oc.labelled.names import (
    MODEL_COLUMNS,
    STATION_COLUMNS,
    is_observation,
    is_summary,
    key,
    mentions_statistic,
    split_units,
)
from bayes_oc.labelled.units import is_unit, temperature_scale, temperatures_in

_AXES = {
    "lead": ("lead", "lead_time", "forecast_period"),
    "station": STATION_COLUMNS,
    "member": ("member", "model", "realization", "number"),
}
_STARTS = ("init", "init_time", "init_date", "start_date", "forecast_reference_time", "reftime")
_POSITIONS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude")}
_REFERENCES = ("climatology", "clim", "persistence", "verification", "analysis", "reference")
_MEMBERS_DIFFER_BY = 4
"""At most this factor in how much they vary."""


def _times(table: Table, has_lead: bool) -> tuple[str, Times]:
    """The times that are forecast, or else those at which the forecasts started."""
    start = table.find(*_STARTS)
    valid = [name for name in time_columns(table) if name != start]
    times = read_times(table, None if start is None else next(iter(valid), start))
    if times is None or (not valid and not has_lead):
        raise InputError(
            f"{table.path} needs a column time, date or year, or both init and lead; it has: "
            f"{listed(table.frame.columns)}."
        )
    return "time" if valid else "init", times


def _index(table: Table) -> tuple[dict[str, Any], dict[str, str]]:
    """The rows' labels by dimension, and the roles of the columns that give them."""
    columns = {
        dim: found for dim, names in _AXES.items() if (found := table.find(*names)) is not None
    }
    positions = {
        dim: found for dim, names in _POSITIONS.items() if (found := table.find(*names)) is not None
    }
    if "lead" not in columns and (step := table.find("step")) and split_units(step)[1]:
        columns["step"] = step
    dim, times = _times(table, has_lead=bool({"lead", "step"} & set(columns)))
    if "station" not in columns:
        columns |= positions
    readers: dict[str, Any] = {"station": Table.labels, "member": Table.labels}
    labels = {dim: times.stamps()}
    labels |= {dim: readers.get(dim, Table.numbers)(table, name) for dim, name in columns.items()}
    roles = dict.fromkeys(times.columns, f"{dim} ({times.words})")
    name = table.find(*MODEL_COLUMNS)
    if "member" not in columns and name is not None and pd.DataFrame(labels).duplicated().any():
        others = set(table.frame) - {*roles, *columns.values(), name, table.find(*OBSERVED)}
        numeric = [x for x in others if is_numeric(table, x)]
        if 1 in (
            len(others),
            len(numeric),
        ):  # One column of values, which nothing else tells apart.
            columns["member"], labels["member"] = name, table.labels(name)
    roles |= {name: dim for dim, name in (positions | columns).items()}
    table.check_distinct(labels, next(iter(roles)))
    return labels, roles


def _with_lead_units(data: xr.Dataset, roles: dict[str, str]) -> xr.Dataset:
    """From a header such as "lead (months)". Beside a valid time, a step is only a lead."""
    for header, dim in roles.items():
        if dim in ("lead", "step") and dim in data.coords and (units := split_units(header)[1]):
            data[dim].attrs["units"] = units
    if "time" in data.coords and any("valid" in (time_words(name) or ()) for name in roles):
        data["time"].attrs["standard_name"] = "time"
    return data


def _members(table: Table, candidates: list[str]) -> list[str]:
    """Columns of numbers that are called nothing else, and vary as the others do."""
    named = [
        name
        for name in candidates
        if is_numeric(table, name)
        and (parse(name).role in ("value", "member"))
        and time_words(name) is None
        and key(name) != "init"
        and not is_summary(name)
    ]
    # A file of observations alone may call its one column ERA5, and every member may be a mean.
    others = [
        x for x in named if is_observation(x) or mentions_statistic(x) or key(x) in _REFERENCES
    ]
    if len(named) - len(others) >= 2:
        named = [name for name in named if name not in others]
    if len(named) < 2:
        return named
    spreads = np.array([np.nanstd(table.numbers(name)) for name in named])
    whole = np.array([_whole(table, name) for name in named])
    ratios = spreads / (np.median(spreads) or 1)
    alike = (ratios < _MEMBERS_DIFFER_BY) & (ratios * _MEMBERS_DIFFER_BY > 1)
    alike &= ~whole | (2 * whole.sum() >= len(whole))
    return [name for name, keep in zip(named, alike, strict=True) if keep]


def _whole(table: Table, column: str) -> bool:
    return not np.nanmax(table.numbers(column) % 1, initial=0)


def _common_units(table: Table) -> str:
    found = [x for x in declared(table) if is_unit(x)] or temperatures_in(table.layout.remarks)
    steps = {(temperature_scale(x) or (x, x))[1]: x for x in found}
    return " or ".join(steps.values())


def _array(table: Table, labels: dict[str, Any], column: str) -> xr.DataArray:
    series = (
        pd.DataFrame(labels).assign(value=table.numbers(column)).set_index(list(labels))["value"]
    )
    units = split_units(column)[1] or in_header(table, column) or _common_units(table)
    return series.to_xarray().assign_attrs({"units": units} if units else {})


def _one_value(observed: xr.DataArray, path: Path) -> xr.DataArray:
    """An observation is repeated on the row of every member and lead."""
    dims = [dim for dim in ("member", "lead") if dim in observed.dims]
    if {"init", "step"} & set(observed.dims):
        raise InputError(
            f"{path} is by init and lead: give the observations in a file of their own."
        )
    if not dims:
        return observed
    low, high = observed.min(dims, keep_attrs=True), observed.max(dims)
    if (low < high).any():
        raise InputError(f"{path} has different observations for the same time and place.")
    return low


def _from_table(table: Table, variable: str | None, members: Sequence[str] | None) -> xr.Dataset:
    labels, others = _index(table)
    return _with_lead_units(_values(table, labels, others, variable, members), others)


def _values(
    table: Table,
    labels: dict[str, Any],
    others: dict[str, str],
    variable: str | None,
    members: Sequence[str] | None,
) -> xr.Dataset:
    observed = table.find(*OBSERVED)
    candidates = [name for name in table.frame.columns if name not in (*others, observed)]
    values = [table.require(name) for name in members or ([variable] if variable else [])]
    if not values:
        values = _members(table, candidates)
        if unused := [name for name in candidates if name not in (*values, "index")]:
            notify(f"{table.path.name}: these columns are not taken as members: {listed(unused)}.")
    roles = others | dict.fromkeys(values, "members" if len(values) > 1 else "values")
    roles |= {
        name: "observed" if name == observed else "unused"
        for name in table.frame
        if name not in roles
    }
    table.account_for(roles)
    report_reading(table.path.name, roles_in_words(roles))
    result = (
        xr.Dataset()
        if observed is None
        else xr.Dataset({"observed": _one_value(_array(table, labels, observed), table.path)})
    )
    if "member" in labels and not values and len(candidates) == 1:
        table.numbers(candidates[0])  # This names the cell that is no number.
    if "member" in labels and len(values) != 1:
        raise InputError(
            f"{table.path} has a row per member, so name its one variable: "
            f"{listed(values or candidates)}."
        )
    if len(values) == 1:
        return result.assign(
            {
                "forecast" if "member" in labels or observed else "observed": _array(
                    table, labels, values[0]
                )
            }
        )
    if not values:
        return result
    arrays = [_array(table, labels, name) for name in values]
    if len(units := {array.attrs.get("units") for array in arrays} - {None}) > 1:
        raise InputError(f"{table.path}: the members have different units: {listed(units)}.")
    return result.assign(
        forecast=xr.concat(arrays, "member").assign_coords(
            member=[split_units(n)[0] for n in values]
        )
    )


def _read(
    file: Path,
    variable: str | None,
    members: Sequence[str] | None,
    **table_options: Unpack[TableOptions],
) -> dict[str, xr.DataArray]:
    if not is_netcdf(file):
        data = _from_table(load_table(file, **table_options), variable, members)
        return {str(name): array for name, array in data.items()}
    if members:
        raise InputError(f"{file} is a netCDF file; `members` names the columns of a table.")
    return from_netcdf(file, variable)


def read_members(
    path: Path,
    variable: str | None = None,
    members: Sequence[str] | None = None,
    **table_options: Unpack[TableOptions],
) -> dict[str, xr.DataArray]:
    """The `forecast`, and what was `observed` if the file has that too."""
    data = _read(path, variable, members, **table_options)
    if "forecast" not in data:
        raise InputError(
            f"{path} has no ensemble: it needs a member or model dimension, or a column per member."
        )
    return data


@accounted
def read_forecast(
    path: PathLike,
    observations: PathLike | None = None,
    *,
    variable: str | None = None,
    members: Sequence[str] | None = None,
    **table_options: Unpack[TableOptions],
) -> tuple[xr.DataArray, xr.DataArray]:
    """An ensemble forecast and its observations, for `calibrate`; see docs/inputs.md.

    Args:
        path: A netCDF file or a table. It may hold the observations too, as `observed`.
        observations: A second file, if it does not.
        variable: The forecast's variable, if there are several.
        members: The columns of a table that are members; by default those that vary alike.
        **table_options: As for `read_table`.

    Returns:
        The forecast, by member and by time or by start and lead, and the observations by time.
        Both keep any dimensions of place, and the file's units.
    """
    first = second = read_members(as_path(path), variable, members, **table_options)
    if observations is not None:
        try:
            second = _read(as_path(observations), variable, None, **table_options)
        except InputError:
            second = _read(as_path(observations), None, None, **table_options)
        # Each file may hold both, but gives one.
        spare = ["observed"] * ("observed" in first)
        not_used(Path(path).name, "variable", spare, "a second file gives the observations")
        spare = ["forecast"] * ("forecast" in second and Path(observations) != Path(path))
        not_used(Path(observations).name, "variable", spare, "only its observations are read")
    if "observed" not in second:
        raise InputError(
            f"{observations or path} holds a forecast, but no one series of observations: call "
            "them 'observed', or give a second file."
        )
    forecast, observed = on_comparable_stamps(first["forecast"], second["observed"])
    return with_account(forecast.assign_attrs(source=Path(path).name)), with_account(observed)
