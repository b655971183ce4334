"""A user's table or xarray object as plain columns, with one row for each year's extreme."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.extremes.data.blocks import block_extremes, local_dates
from bayes_oc.labelled.account import account_for
from bayes_oc.labelled.names import RUN_LABELS, match_column, split_units
from bayes_oc.labelled.units import factor, is_unit

RUN = ["model", "member", "scenario"]
NAMES = RUN_LABELS | {
    "time": ("date", "time", "year"),
    "value": ("value",),
    "warming": ("warming",),
}
"""What the column or variable of each role may be called."""
_MEASURED = ("value", "warming")
_MILDEST, _MOST_EXTREME = -6, 30
"""In interquartile ranges from the median. A value beyond is likely a code for a missing one."""


@dataclass(frozen=True)
class Blocks:
    """How daily values become extremes."""

    minima: bool
    days: int = 1
    season: str = "annual"
    total: bool = False
    missing_days: int = 0


@dataclass(frozen=True)
class Columns:
    """`rows` has `year`, `value`, perhaps `warming` in K, and the labels that were asked for."""

    rows: pd.DataFrame
    units: str
    was_daily: bool


def _roles(names: list[Any], wanted: list[str], source: str, kind: str) -> dict[str, Any]:
    """The name that plays each role."""
    found = {role: match_column(names, *NAMES[role]) for role in wanted}
    found = {role: name for role, name in found.items() if name is not None}
    if "time" not in found or "value" not in found:
        missing = "'year' or 'date'" if "time" not in found else "'value'"
        raise InputError(f"There is no {kind} {missing} in {source}, only: {listed(names)}.")
    account_for(source, kind, names, {name: role for role, name in found.items()})
    return found


def _units_in(header: object) -> str:
    units = split_units(header)[1]
    return units if is_unit(units) else ""


def numbers(column: pd.Series, source: str) -> pd.Series:
    found = pd.to_numeric(column, errors="coerce").astype(float)
    if (bad := (column.notna() & ~np.isfinite(found)).to_numpy()).any():
        row = int(bad.argmax())
        raise InputError(
            f"In {source}, {column.name!r} at {column.index[row]} is not a finite number: "
            f"{column.iloc[row]}."
        )
    return found


def years_of(times: pd.Series, source: str) -> pd.Series:
    """Whole years, from years or from dates."""
    if times.isna().any():
        raise InputError(f"In {source}, the time at {times.index[times.isna()][0]} is missing.")
    if times.dtype.kind not in "iuf":
        return pd.Series([time.year for time in times], times.index)
    if (times % 1).any():
        raise InputError(f"In {source}, {times[times % 1 != 0].iloc[0]} is not a whole year.")
    return times.astype(int)


def _times(column: pd.Series, source: str) -> pd.Series:
    """Numbers or dates. Text must be years or ISO dates, since other orders are ambiguous."""
    if column.dtype.kind in "iufM" or hasattr(column.iloc[0], "year"):
        return pd.Series(local_dates(pd.Index(column)), column.index)
    try:
        return pd.to_datetime(column.astype(str), format="ISO8601")
    except ValueError:
        raise InputError(
            f"In {source}, {column.name!r} must hold years, or dates such as 2019-07-25."
        ) from None


def _flat(data: xr.Dataset, wanted: list[str], source: str) -> pd.DataFrame:
    """The variables and coordinates that have a role, with their units in the headers."""
    roles = _roles([*data.data_vars, *data.coords], wanted, source, "variable")
    value = data[roles["value"]]
    labelled = {dim for role, x in roles.items() if role not in _MEASURED for dim in data[x].dims}
    if odd := [x for x in value.dims if x not in labelled and value.sizes[x] > 1]:
        raise InputError(f"In {source}, the dimension {odd[0]!r} has no role: select one.")
    columns = {}
    for role, name in roles.items():
        variable, units = data[name], data[name].attrs.get("units") or _units_in(name)
        if role == "warming" and "year" in variable.dims and "year" not in value.dims:
            years = data[roles["time"]].dt.year.reset_coords(drop=True).rename(None)
            variable = variable.reindex(year=np.unique(years)).sel(year=years)
        if extra := set(variable.dims) - set(value.dims):
            raise InputError(f"In {source}, {name!r} has {listed(extra)}, which the values lack.")
        header = f"{role} ({units})" if units and role in _MEASURED else role
        columns[header] = variable.variable.set_dims(dict(value.sizes)).values.ravel()
    return pd.DataFrame(columns)


def _extremes_of_days(rows: pd.DataFrame, labels: list[str], blocks: Blocks, source: str) -> Any:
    """The rows of daily values, reduced to one for each year."""
    series = rows.groupby(labels).ngroup() if labels else np.zeros(len(rows), int)
    rows = rows.assign(series=series)
    if (twice := rows.duplicated(["series", "time"])).any():
        raise InputError(f"In {source}, {rows['time'][twice].iloc[0]} occurs more than once.")
    table = rows.pivot(index="time", columns="series", values="value")
    daily = xr.DataArray(
        table.to_numpy(), {"time": table.index.to_numpy(), "series": table.columns}
    )
    extremes = block_extremes(daily.rename(source), **vars(blocks)).rename("value").to_series()
    found = extremes.reset_index().merge(rows.groupby("series")[labels].first().reset_index())
    if "warming" in rows:
        by_year = rows.groupby([*labels, "year"])["warming"].mean().reset_index()
        found = found.merge(by_year, how="outer")
    return found.drop(columns="series")


def columns_of(
    given: pd.DataFrame | xr.Dataset, labels: list[str], blocks: Blocks, source: str
) -> Columns:
    """Find the columns by their names, check them, and reduce daily values to extremes."""
    wanted = [*labels, "time", "value", "warming"]
    if isinstance(given, xr.Dataset):
        attrs: Mapping[Any, Any] = {**given.attrs, **given.get("value", given).attrs}
        table = _flat(given, wanted, source)
        names = {split_units(x)[0]: x for x in table.columns}
    else:
        attrs, table = given.attrs, given.reset_index() if any(given.index.names) else given
        names = _roles(list(table.columns), wanted, source, "column")
    if attrs.get("extreme") == ("maximum" if blocks.minima else "minimum"):
        raise InputError(f"Each value in {source} is a {attrs['extreme']}: check `minima`.")
    if table.empty:
        raise InputError(f"There are no rows in {source}.")

    rows = pd.DataFrame({"value": numbers(table[names["value"]], source)})
    if "warming" in names:
        in_kelvin = factor(split_units(names["warming"])[1], "K", f"The warming in {source}")
        rows["warming"] = in_kelvin * numbers(table[names["warming"]], source)
    for label in (labels := [x for x in labels if x in names]):
        if (blank := table[names[label]].isna()).any():
            raise InputError(f"In {source}, the {label} at {table.index[blank][0]} is missing.")
        rows[label] = table[names[label]].astype(str)
    rows["time"] = _times(table[names["time"]], source)
    rows["year"] = years_of(rows["time"], source)
    rows = rows.reset_index(drop=True)

    was_daily = rows["time"].dtype.kind not in "iuf" and (
        rows.groupby([*labels, "year"])["time"].nunique().max() > 1
    )
    if was_daily:
        rows = _extremes_of_days(rows, labels, blocks, source)
    key = [*(x for x in labels if x in RUN), "year"]
    if (twice := rows.duplicated(key)).any():
        raise InputError(
            f"In {source}, {listed(rows[twice][key].astype(str).iloc[0])} occurs more than once."
        )
    _flag_strays(rows, blocks.minima, source)
    units = split_units(names["value"])[1] or str(attrs.get("units", ""))
    return Columns(rows.drop(columns="time", errors="ignore"), units, bool(was_daily))


def _flag_strays(rows: pd.DataFrame, minima: bool, source: str) -> None:
    values = rows["value"].dropna()
    if values.nunique() < 2:
        raise InputError(f"There are no values in {source}, or they are all the same.")
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    extremity = (median - values if minima else values - median) / ((upper - lower) or np.inf)
    if len(far := values[~extremity.between(_MILDEST, _MOST_EXTREME)]):
        notify(
            f"In {source}, these are far from all other values, but kept: "
            f"{listed((f'{x:g}' for x in far.unique()), 4)}. Blank any that means 'missing'."
        )
