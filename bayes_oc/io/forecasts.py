"""Ensemble forecasts and their observations, from netCDF files and tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io._source import is_netcdf
from bayes_oc.io.netcdf import open_netcdf
from bayes_oc.io.tables import Table, load_table
from bayes_oc.names import is_summary, key, split_units

_AXES = {
    "time": ("time", "date", "valid_time", "year"),
    "init": ("init",),
    "lead": ("lead", "lead_time"),
    "station": ("station", "site", "location", "region"),
    "member": ("member", "model", "realization"),
}
_POSITIONS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude")}
_OBSERVED = ("observed", "observation", "observations", "obs")
_DESCRIPTIVE = ("index", "elevation", "altitude", "height", "id", "month", "day")
_DATE = re.compile(r"(\d{4})([-/.]\d\d?([-/.]\d\d?)?([ T][\d:]+Z?)?|\d{4}(\d\d)?|\d\d)")


def _times(table: Table, column: str) -> Any:
    cells = table.labels(column)
    if all(re.fullmatch(r"-?\d{1,4}(\.0)?", cell) for cell in cells):
        parts = {"year": table.years(column)}
        parts |= {
            name: table.years(found) for name in ("month", "day") if (found := table.find(name))
        }
        return parts["year"] if len(parts) == 1 else pd.to_datetime({"day": 1, **parts}).to_numpy()
    distinct, first, where = np.unique(cells, return_index=True, return_inverse=True)
    dates = []
    for cell, row in zip(distinct, first, strict=True):
        form = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H"}.get(len(cell)) if cell.isdecimal() else None
        date = (
            pd.to_datetime(cell.removesuffix("Z"), format=form, errors="coerce")
            if _DATE.fullmatch(cell)
            else pd.NaT
        )
        if date is pd.NaT:
            raise table.error(
                int(row),
                column,
                f"{str(cell)!r} is not a date with the year first, such as 2004-01-31.",
            )
        dates.append(date)
    return pd.DatetimeIndex(dates).to_numpy()[where]


def _index(table: Table) -> tuple[dict[str, Any], list[str]]:
    """The rows' labels by dimension, and the columns that are not values."""
    columns = {
        dim: found for dim, names in _AXES.items() if (found := table.find(*names)) is not None
    }
    positions = {
        dim: found for dim, names in _POSITIONS.items() if (found := table.find(*names)) is not None
    }
    if "time" in columns:
        columns.pop("init", None)
    elif not {"init", "lead"} <= set(columns):
        raise InputError(
            f"{table.path} needs a column time, date or year; it has: "
            f"{listed(table.frame.columns)}."
        )
    if "station" not in columns:
        columns |= positions
    readers = {"time": _times, "station": Table.labels, "member": Table.labels}
    labels = {
        dim: readers.get(dim, Table.numbers)(table, column) for dim, column in columns.items()
    }
    table.check_distinct(labels, next(iter(columns.values())))
    described = [
        name for name in table.frame.columns if key(name) in (*_DESCRIPTIVE, "init", "year")
    ]
    return labels, [*columns.values(), *positions.values(), *described]


def _array(table: Table, labels: dict[str, Any], column: str) -> xr.DataArray:
    series = (
        pd.DataFrame(labels).assign(value=table.numbers(column)).set_index(list(labels))["value"]
    )
    units = split_units(column)[1]
    return series.to_xarray().assign_attrs({"units": units} if units else {})


def _one_value(observed: xr.DataArray, path: Path) -> xr.DataArray:
    """An observation is repeated on the row of every member and lead."""
    dims = [dim for dim in ("member", "lead") if dim in observed.dims]
    if "init" in observed.dims:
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
    observed = table.find(*_OBSERVED)
    candidates = [name for name in table.frame.columns if name not in (*others, observed)]
    values = [table.require(name) for name in members or ([variable] if variable else [])]
    if not values:
        unused = [
            n
            for n in candidates
            if is_summary(n) or not any(str(x)[-1:].isdigit() for x in table.frame[n])
        ]
        if unused:
            notify(f"{table.path.name}: these columns are not taken as members: {listed(unused)}.")
        values = [name for name in candidates if name not in unused]
    result = (
        xr.Dataset()
        if observed is None
        else xr.Dataset({"observed": _one_value(_array(table, labels, observed), table.path)})
    )
    if "member" in labels and len(values) != 1:
        raise InputError(
            f"{table.path} has a row per member, so name its one variable: {listed(values)}."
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


def _from_netcdf(path: Path, variable: str | None) -> xr.Dataset:
    data = open_netcdf(path)
    observed = next((name for name in data.data_vars if key(name) in _OBSERVED), None)
    names = [
        name
        for name, array in data.data_vars.items()
        if name != observed
        and {"time", "init", "year"} & set(array.dims)
        and not str(name).endswith(("bnds", "bounds"))
    ]
    if variable is not None and variable not in names and (names or observed is None):
        raise unknown(f"variable of {path.name}", variable, names)
    if variable is None and len(names) > 1:
        raise InputError(f"{path} has several variables: choose one of {listed(names)}.")
    result = xr.Dataset() if observed is None else xr.Dataset({"observed": data[observed]})
    if names:
        array = data[variable or names[0]]
        has_members = {*_AXES["member"], "number", "ensemble", "init"} & set(array.dims)
        result["forecast" if has_members or observed else "observed"] = array
    return result


def read_forecast(
    path: PathLike,
    observations: PathLike | None = None,
    *,
    variable: str | None = None,
    members: Sequence[str] | None = None,
    **table_options: Any,
) -> tuple[xr.DataArray, xr.DataArray]:
    """An ensemble forecast and its observations, for `calibrate`; see docs/inputs.md.

    Args:
        path: A netCDF file or a table. It may hold the observations too, as `observed`.
        observations: A second file, if it does not.
        variable: The forecast's variable, if there are several.
        members: The columns of a table that are members; by default all other columns of numbers.
        **table_options: As for `read_table`.
    """

    def read(file: Path, variable: str | None, members: Sequence[str] | None) -> xr.Dataset:
        if not is_netcdf(file):
            return _from_table(load_table(file, **table_options), variable, members)
        data = _from_netcdf(file, variable)
        if members:
            raise InputError(f"{file} is a netCDF file; `members` names the columns of a table.")
        return data

    first = second = read(Path(path), variable, members)
    if "forecast" not in first:
        raise InputError(
            f"{path} has no ensemble: it needs a member or model dimension, or a column per member."
        )
    if observations is not None:
        try:
            second = read(Path(observations), variable, None)
        except InputError:
            second = read(Path(observations), None, None)
    if "observed" not in second:
        raise InputError(
            f"{observations or path} has no one series of observations; call it 'observed', "
            "or give a second file."
        )
    return first["forecast"].assign_attrs(source=Path(path).name), second["observed"]
