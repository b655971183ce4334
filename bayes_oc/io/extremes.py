"""Files of annual or daily values, in their own units, for a study of extremes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, report_reading
from bayes_oc.io.netcdf.opening import load_whole, open_netcdf, selected, valid_values
from bayes_oc.io.tables import stated_units
from bayes_oc.io.tables.reader import Table, TableOptions, load_table
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.io.tables.times import require_times
from bayes_oc.labelled.account import account_for, accounted, not_used
from bayes_oc.labelled.names import RUN_LABELS, match_column, require_column, split_units
from bayes_oc.labelled.units import is_unit


def _value_among(candidates: Sequence[str], column: str | None, path: Path) -> str:
    """The one that was asked for, the one called value, or the only one."""
    try:
        found = require_column(candidates, column) if column else match_column(candidates, "value")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if found is None and len(candidates) != 1:
        raise InputError(
            f"{path} has no 'value'. Call the values so, or name them with `column`. "
            f"It has: {listed(candidates) or 'no other numbers'}."
        )
    return str(candidates[0] if found is None else found)


def _units_of(table: Table, column: str) -> str:
    """From the header, or else from a column of units or a line such as "Units: mm"."""
    in_brackets = split_units(column)[1]
    if own := in_brackets if is_unit(in_brackets) else stated_units.in_header(table, column):
        return own
    if len(declared := set(filter(is_unit, stated_units.declared(table)))) > 1:
        raise InputError(f"{table.path} has values in {listed(sorted(declared))}: convert them.")
    return declared.pop() if declared else ""


def _header(role: str, units: str | None) -> str:
    return f"{role} ({units})" if units else role


def _from_table(table: Table, column: str | None, units: str | None) -> pd.DataFrame:
    times = require_times(table)
    found = {role: table.find(*names) for role, names in RUN_LABELS.items()}
    labels = {role: name for role, name in found.items() if name is not None}
    roles = {name: role for role, name in labels.items()} | dict.fromkeys(times.columns, "time")
    frame = pd.DataFrame({role: table.labels(name) for role, name in labels.items()})
    frame["year" if times.months is None else "date"] = times.stamps()
    if (warming := table.find("warming")) is not None:
        roles[warming] = "global temperature"
        in_header = stated_units.in_header(table, warming)
        frame[_header("warming", in_header)] = table.numbers(warming)
    if (of_units := table.find("units", "unit")) is not None:
        roles[of_units] = "units"

    rest = [name for name in table.frame.columns if name not in roles]
    numeric = [name for name in rest if table.frame[name].dtype.kind in "if"]
    is_named = column or match_column(rest, "value") is not None
    value = _value_among(rest if is_named or not numeric else numeric, column, table.path)
    units = units or _units_of(table, value)
    frame[_header("value", units)] = table.numbers(value)
    table.account_for(roles | {value: "value"})
    if column is None:
        beside = [name for name in numeric if name != value]
        not_used(table.path.name, "column", beside, "it has no role", warn=True)
    report_reading(
        table.path.name,
        f"{len(frame)} values from {value!r}, in {units or 'units that are not stated'}; "
        f"{times.words}, {times.years.min()}-{times.years.max()}",
    )
    return frame


def _from_netcdf(data: xr.Dataset, path: Path, column: str | None, units: str | None) -> xr.Dataset:
    names = [str(x) for x in data.data_vars if not str(x).endswith(("bnds", "bounds"))]
    found = {role: match_column(names, *x) for role, x in RUN_LABELS.items()}
    found["warming"] = match_column(names, "warming")
    roles = {name: role for role, name in found.items() if name is not None}
    numeric = [x for x in names if x not in roles and data[x].dtype.kind in "iuf" and data[x].ndim]
    roles[value := _value_among(numeric, column, path)] = "value"
    account_for(path.name, "variable", names, roles)
    kept = load_whole(data[list(roles)]).rename(roles)
    for role in {"value", "warming"} & set(kept):
        kept[role] = valid_values(kept[role]).assign_attrs(kept[role].attrs)
    if units:
        kept["value"].attrs["units"] = units
    stated = kept["value"].attrs.get("units") or "units that are not stated"
    report_reading(path.name, f"{int(kept['value'].count())} values from {value!r}, in {stated}")
    return kept


@accounted
def read_extremes(
    path: PathLike,
    *,
    column: str | None = None,
    units: str | None = None,
    where: Mapping[str, Any] | None = None,
    **table_options: Unpack[TableOptions],
) -> pd.DataFrame | xr.Dataset:
    """Read climate models' runs or an observed record, annual or daily, for `ExtremesData`.

    The file has years or dates, and values. It may have `warming`, which is global temperature,
    and `model`, `member`, `scenario` and `family`. The values keep their own units.

    Args:
        path: A table, as for `read_table`, or a netCDF file.
        column: The column or variable of the values, unless it is called `value` or is the only
            other one with numbers.
        units: Those of the values, in place of any that the file states.
        where: Labels that pick rows of a long table or a place in a netCDF file, such as
            `{"station": "Orly"}`.
        **table_options: `sheet`, `decimal`, `encoding` and `dates`.

    Returns:
        A DataFrame from a table, or a Dataset from a netCDF file, with those names.
    """
    path = as_path(path)
    found: pd.DataFrame | xr.Dataset
    if not is_netcdf(path):
        found = _from_table(load_table(path, **table_options).where(where), column, units)
    elif table_options:
        raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
    else:
        with open_netcdf(path) as opened:
            found = _from_netcdf(selected(opened, where), path, column, units)
    found.attrs = {x: found.attrs[x] for x in ["extreme"] if x in found.attrs}
    found.attrs["source"] = path.name
    return found
