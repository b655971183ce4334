"""Ensemble forecasts and their observations, from netCDF files and tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io._cells import time_words
from bayes_oc.io._headers import parse
from bayes_oc.io._source import is_netcdf
from bayes_oc.io._stated_units import declared, in_header
from bayes_oc.io._times import read_times
from bayes_oc.io.netcdf import open_netcdf, valid_values
from bayes_oc.io.roles import is_numeric, roles_in_words
from bayes_oc.io.tables import Table, load_table
from bayes_oc.names import is_observation, is_summary, key, mentions_statistic, split_units
from bayes_oc.units import is_unit, temperature_scale, temperatures_in

_AXES = {
    "init": ("init",),
    "lead": ("lead", "lead_time"),
    "station": ("station", "site", "location", "region", "station_id", "site_id", "wmo_id"),
    "member": ("member", "model", "realization", "number"),
}
_POSITIONS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude")}
_OBSERVED = ("observed", "observation", "observations", "obs")
_REFERENCES = ("climatology", "clim", "persistence", "verification", "analysis", "reference")
_MEMBERS_DIFFER_BY = 4
"""At most this factor in how much they vary."""


def _index(table: Table) -> tuple[dict[str, Any], dict[str, str]]:
    """The rows' labels by dimension, and the roles of the columns that give them."""
    columns = {
        dim: found for dim, names in _AXES.items() if (found := table.find(*names)) is not None
    }
    positions = {
        dim: found for dim, names in _POSITIONS.items() if (found := table.find(*names)) is not None
    }
    times = read_times(table)
    if times is not None:
        columns.pop("init", None)
    elif not {"init", "lead"} <= set(columns):
        raise InputError(
            f"{table.path} needs a column time, date or year; it has: "
            f"{listed(table.frame.columns)}."
        )
    if "station" not in columns:
        columns |= positions
    readers: dict[str, Any] = {"station": Table.labels, "member": Table.labels}
    labels = {} if times is None else {"time": times.stamps()}
    labels |= {dim: readers.get(dim, Table.numbers)(table, name) for dim, name in columns.items()}
    roles = {} if times is None else dict.fromkeys(times.columns, f"time ({times.words})")
    roles |= {name: dim for dim, name in (positions | columns).items()}
    table.check_distinct(labels, next(iter(roles)))
    return labels, roles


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
        values = _members(table, candidates)
        if unused := [name for name in candidates if name not in (*values, "index")]:
            notify(f"{table.path.name}: these columns are not taken as members: {listed(unused)}.")
    roles = others | dict.fromkeys(values, "members" if len(values) > 1 else "values")
    roles |= {
        name: "observed" if name == observed else "unused"
        for name in table.frame
        if name not in roles
    }
    report_reading(table.path.name, roles_in_words(roles))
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
        and {"time", "init", "year", "date", "forecast_reference_time"} & set(array.dims)
        and not str(name).endswith(("bnds", "bounds"))
    ]
    if variable is not None and variable not in names and (names or observed is None):
        raise unknown(f"variable of {path.name}", variable, names)
    if variable is None and len(names) > 1:
        raise InputError(f"{path} has several variables: choose one of {listed(names)}.")
    result = (
        xr.Dataset() if observed is None else xr.Dataset({"observed": valid_values(data[observed])})
    )
    if names:
        array = valid_values(data[variable or names[0]])
        report_reading(path.name, f"{array.name} along {listed(array.dims)}")
        has_members = {*_AXES["member"], "number", "ensemble", "init"} & set(array.dims)
        result["forecast" if has_members or observed else "observed"] = array
    return result


def _read(
    file: Path, variable: str | None, members: Sequence[str] | None, **table_options: Any
) -> xr.Dataset:
    if not is_netcdf(file):
        return _from_table(load_table(file, **table_options), variable, members)
    data = _from_netcdf(file, variable)
    if members:
        raise InputError(f"{file} is a netCDF file; `members` names the columns of a table.")
    return data


def read_members(
    path: Path,
    variable: str | None = None,
    members: Sequence[str] | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """The `forecast`, and what was `observed` if the file has that too."""
    data = _read(path, variable, members, **table_options)
    if "forecast" not in data:
        raise InputError(
            f"{path} has no ensemble: it needs a member or model dimension, or a column per member."
        )
    return data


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
        members: The columns of a table that are members; by default those that vary alike.
        **table_options: As for `read_table`.
    """

    first = second = read_members(Path(path), variable, members, **table_options)
    if observations is not None:
        try:
            second = _read(Path(observations), variable, None, **table_options)
        except InputError:
            second = _read(Path(observations), None, None, **table_options)
    if "observed" not in second:
        raise InputError(
            f"{observations or path} has no one series of observations; call it 'observed', "
            "or give a second file."
        )
    return first["forecast"].assign_attrs(source=Path(path).name), second["observed"]
