"""From a table to one annual series. A netCDF series takes the same path, as a table."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, advice, listed, notify, unknown
from bayes_oc.io import plausible
from bayes_oc.io.limits import MOST_BYTES_IN_MEMORY, check_bytes
from bayes_oc.io.netcdf.opening import account_for_variables, valid_values
from bayes_oc.io.netcdf.periods import dated, one_a_year, to_years
from bayes_oc.io.tables import headers as headers
from bayes_oc.io.tables.dates import Times
from bayes_oc.io.tables.layout import Layout
from bayes_oc.io.tables.providers import LAYOUTS, with_guessed_roles
from bayes_oc.io.tables.reader import Table
from bayes_oc.io.tables.roles import (
    Choices,
    NoSeriesError,
    Series,
    is_numeric,
    read_series_roles,
    roles_in_words,
)
from bayes_oc.io.tables.stated_units import celsius_if_absolute
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.axes import find_axis

_OWN_BASELINE = re.compile(
    r"(?i)\b(?:relative to|with respect to|w\.?r\.?t|vs|base(?:line| period)?|reference period)\b"
    r"\D{0,20}([12]\d{3}) ?(?:-|to) ?(?:[a-z]{3,9} )?([12]\d{3})"
)
_ERROR_ROLES = ("sd", "variance", "half-width", "width", "lower limit", "upper limit")
_BLENDS = ("HadCRUT4", "HadCRUT5", "Berkeley Earth", "NOAAGlobalTemp")
_LAND, _SEA = {"land", "lsat", "crutem"}, {"ocean", "oceans", "sea", "sst", "hadsst", "ersst"}
_HEMISPHERES = {"nh", "sh", "hemisphere", "nhem", "shem"}


def check_one_series(table: Table, times: Times) -> None:
    frame, keys = table.frame, {"year": times.years}
    if times.is_monthly:
        keys = {"time": times.stamps()}
    for label in frame.columns if pd.DataFrame(keys).duplicated().any() else ():
        few = 1 < frame[label].nunique() <= len(frame) / 2
        if few and label not in times.columns and not is_numeric(table, label):
            names = frame[label].dropna().unique()
            choose = f"Choose one with `where`, such as {label}={names[0]}."
            raise InputError(
                f"{table.path} holds several series, by {label}: {listed(names)}. "
                + advice("where", choose, "Keep one in the file.")
            )
    table.check_distinct(keys, times.columns[0])


def _by_year(source: str, found: Series, season: str) -> xr.DataArray:
    """The value, its sd, its coverage error and its members (part, year).

    Errors are averaged as values are. That takes them as fully correlated within a year, which is
    the cautious choice.
    """
    times, rows = found.times, len(found.values)
    coverage = np.full(rows, np.nan) if found.coverage_sd is None else found.coverage_sd
    members = np.empty((0, rows)) if found.members is None else found.members
    parts = np.vstack([found.values, found.sd, coverage, members])
    stamped = xr.DataArray(parts, {"time": times.stamps()}, ("part", "time"))
    if times.period_days is not None:
        stamped.coords["period_days"] = ("time", times.period_days)
    if times.is_monthly:
        if not np.isfinite(found.values).any():
            raise InputError(f"{source} has no temperature values.")
        stamped = stamped.isel(time=np.isfinite(found.values))
    elif times.words == "years and months":
        notify(f"{source} has one month of each year, which is taken to stand for it.")
    return one_a_year(stamped, season, source)


def _dropped(table: Table, found: Series, incomplete: list[int]) -> str:
    counts = {
        "row(s) outside the table": len(table.layout.left_out),
        "blank value(s)": int(np.isnan(found.values).sum()),
        "incomplete year(s)": len(incomplete),
    }
    return ", ".join(f"{count} {what}" for what, count in counts.items() if count)


def _problem(table: Table, found: Series, data: xr.Dataset) -> str:
    months = found.times.months if found.times.is_monthly else None
    years, values = data["year"].values, data["temperature"].values
    row = plausible.stray_row(found.values, months)
    if row is not None and not plausible.changes_scale(values):
        # A table with a column for each month has twelve values on a line.
        line = table.layout.rows[row * len(table.frame) // len(found.values)][0]
        place = "" if table.encoding == "netCDF" else f" (line {line})"
        return (
            f"{found.values[row]:g} in {found.times.years[row]}{place} is far from all other "
            "values. If it stands for a missing value, blank it, or declare it in a comment such "
            f"as '# missing value: {found.values[row]:g}'. "
            "If it is in other units, give the whole series in one."
        )
    return plausible.problem(table.path.name, years, values, bool(found.units))


def _check_title(table: Table, source: str, season: str) -> None:
    if source == "HadCRUT5" and table.encoding != "netCDF":
        notify(f"{table.path.name} looks like HadCRUT5's annual means, but is taken as {season}.")
    named = set(re.findall(r"\b(?:DJF|MAM|JJA|SON)\b", " ".join(table.layout.remarks)))
    if named and season not in named:
        notify(f"{table.path.name} speaks of {listed(sorted(named))}, but is taken as {season}.")


def _area_in_title(table: Table, found: Series) -> str:
    """A part of the globe that the chosen rows, the values' header or the titles speak of."""
    header = " ".join(x for x, role in found.roles.items() if role.startswith("value"))
    for text in (
        " ".join(table.chosen),
        header,
        " ".join([table.path.name, *table.layout.remarks]),
    ):
        words = set(re.findall(r"[a-z]+", text.casefold()))
        if words & _HEMISPHERES and not words & {"global", "globe"}:
            return "a hemisphere"
        if bool(words & _LAND) != bool(words & _SEA):
            return "land only" if words & _LAND else "sea only"
        if words & {"global", "globe", "world"}:
            break
    return ""


def _annual(table: Table, found: Series, choices: Choices) -> xr.Dataset:
    times, season = found.times, choices.season
    if len(found.values) == len(table.frame):
        check_one_series(table, times)
    if found.season and season not in ("annual", found.season):
        raise InputError(
            f"{table.path}: the values are means of the season {found.season!r}, but {season} is "
            "asked for. Choose another `column`, or give monthly values."
        )
    if season != "annual" and not found.season and not times.is_monthly:
        _check_title(table, found.name, season)
    plausible.flag_padding(table.path.name, found.values)
    found = replace(found, values=celsius_if_absolute(found.values, found.units))
    if found.members is not None:
        found.members = celsius_if_absolute(found.members, found.units)
    parts = _by_year(table.path.name, found, season)
    value, sd, coverage, *members = parts.values
    data = xr.Dataset({"temperature": ("year", value), "sd": ("year", sd)}, {"year": parts["year"]})
    if members:
        data.coords["member"] = np.arange(1, len(members) + 1)
        data["members"] = (("member", "year"), np.array(members))
    if found.coverage_sd is not None:
        data["coverage_sd"] = ("year", coverage)
    roles = dict.fromkeys(times.columns, f"time ({times.words})") | found.roles
    roles |= dict.fromkeys((name for name in table.frame.columns if name not in roles), "unused")
    replaced = [x for x in roles if roles[x].startswith(_ERROR_ROLES) and not choices.own_errors]
    table.account_for(roles | dict.fromkeys(replaced, "unused"))
    blank = np.setdiff1d(found.times.years, found.times.years[np.isfinite(found.values)])
    not_used(table.path.name, "year", blank.tolist(), "its value is blank, or a code for missing")
    baselines = set(_OWN_BASELINE.findall(" ".join([*found.roles, *table.layout.remarks])))
    said = {
        "name": found.name,
        "reading": roles_in_words(roles),
        "season": found.season or parts.attrs.get("season"),
        "own_baseline": "-".join(baselines.pop()) if len(baselines) == 1 else "",
        "area_in_title": (area := _area_in_title(table, found)),
        "measure": "blend" if found.name in _BLENDS and not area else "",
        "dropped": _dropped(table, found, parts.attrs.get("incomplete", [])),
        "problem": _problem(table, found, data),
    }
    return data.assign_attrs({name: words for name, words in said.items() if words})


def from_table(table: Table, choices: Choices) -> xr.Dataset:
    """The series on the file's own baseline. The attribute `problem` says if it is implausible."""
    found = next(filter(None, (layout(table, choices) for layout in LAYOUTS)), None)
    try:
        found = found or read_series_roles(table, with_guessed_roles(table, choices))
    except NoSeriesError as error:
        raise NoSeriesError(
            f"{table.path} is not a temperature series that is recognised: {error} "
            f"It has: {listed(table.frame.columns)}."
        ) from None
    return _annual(table, found, choices)


def _along_time(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that vary with time alone, or with time and member."""
    time, member = find_axis(data, "time"), find_axis(data, "member")
    if time is None or time.ndim != 1:
        return {}
    member_dim = member.dims[0] if member is not None and member.ndim == 1 else None
    found = {}
    for name, variable in data.data_vars.items():
        dims = {dim for dim, size in variable.sizes.items() if size > 1}
        fits = time.dims[0] in variable.dims and dims <= {*time.dims, member_dim, "expver"}
        if fits and variable.dtype.kind in "iuf":
            field = dated(data, str(name))
            found[str(name)] = field.squeeze([x for x in field.dims if x not in {"time", *dims}])
    return found


def _value(data: xr.Dataset, names: list[str], choices: Choices) -> str:
    if "value" in choices.roles:
        if choices.roles["value"] not in names:
            raise unknown("series", choices.roles["value"], names)
        return choices.roles["value"]
    values = [name for name in names if headers.parse(name).role == "value"]
    if len(values) != 1:
        raise NoSeriesError(
            "it is not a temperature series that is recognised: choose one variable along time "
            f"with `column`. It has: {listed(data.data_vars)}."
        )
    return values[0]


def _as_columns(fields: dict[str, xr.DataArray]) -> xr.DataArray:
    """Variables and members (column, time) under headers, to get their roles as a table's do."""
    columns = {}
    for name, field in fields.items():
        units = f" ({field.attrs['units']})" if field.attrs.get("units") else ""
        if field.ndim == 1:
            columns[f"{'coverage sd' if name == 'coverage_unc' else name}{units}"] = field.values
        else:
            members = enumerate(field.transpose(..., "time").values, 1)
            columns |= {f"realization {i}{units}": member for i, member in members}
    first = next(iter(fields.values()))
    along_time = {x: first[x].variable for x in ("time", "period_days") if x in first.coords}
    values = np.array(list(columns.values()), dtype=float)
    coords = {"column": list(columns), **along_time}
    return xr.DataArray(values, coords, ("column", "time"), attrs=first.attrs)


def from_netcdf(path: Path, data: xr.Dataset, choices: Choices) -> xr.Dataset:
    """A series along time, with its limits, its sd or its members."""
    fields = _along_time(data)
    value = _value(data, list(fields), choices)
    used = {value: fields[value]} | {name: x for name, x in fields.items() if x.ndim == 1}
    others = data.drop_vars(list(used))
    account_for_variables(path.name, others, {})
    check_bytes(
        "Unpacked, it", fields[value].nbytes, MOST_BYTES_IN_MEMORY, "keep only what you need"
    )
    columns = _as_columns({name: valid_values(field) for name, field in used.items()})
    annual = to_years(columns, choices.season, f"{value} in {path.name}")
    frame = pd.DataFrame(annual.to_pandas()).T.reset_index()
    rows: Any = [(i + 1, []) for i in range(len(frame))]
    table = Table(path, frame, Layout(list(frame.columns), rows), "netCDF", ".")
    roles = {role: name for role, name in choices.roles.items() if role != "value"}
    if fields[value].ndim == 1:
        roles["value"] = frame.columns[1]
    found = from_table(table, replace(choices, roles=roles))
    steps = f"time ({columns.sizes['time']} steps)"
    found.attrs["reading"] = found.attrs["reading"].replace("year as time (years)", steps, 1)
    if "season" in annual.attrs:
        found.attrs["season"] = annual.attrs["season"]
    if incomplete := annual.attrs.get("incomplete"):
        counts = [found.attrs.get("dropped"), f"{len(incomplete)} incomplete year(s)"]
        found.attrs["dropped"] = ", ".join(filter(None, counts))
    if "HadCRUT" in str(data.attrs.get("title", "")):
        found.attrs["name"] = "HadCRUT5"
    return found
