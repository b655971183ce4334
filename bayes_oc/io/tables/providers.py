"""Layouts that say too little about themselves: no header, or a column for each month."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bayes_oc.errors import InputError, notify
from bayes_oc.io.tables import headers as headers
from bayes_oc.io.tables.dates import Times
from bayes_oc.io.tables.reader import Table
from bayes_oc.io.tables.roles import Choices, Series, role_with_units, sd_from_limits
from bayes_oc.io.tables.stated_units import kelvins_in
from bayes_oc.io.tables.times import calendar_years, require_times, time_columns
from bayes_oc.labelled.names import split_units
from bayes_oc.labelled.seasons import month_number
from bayes_oc.labelled.units import factor

_Z95 = ndtri(0.975)
_TWELVE = list(range(1, 13))
_ANNUAL = ("J-D", "annual", "ann")


def _times(table: Table) -> Times:
    """The first column, with the second if that counts the months."""
    first, second = table.frame.columns[:2]
    cells = table.frame[second]
    monthly = cells.dtype.kind == "i" and set(cells) == set(range(1, 13))
    return require_times(table, first, second if monthly else None)


def _after(table: Table, times: Times) -> list[str]:
    return [name for name in table.frame.columns if name not in times.columns]


def _as_published(table: Table, found: Series, choices: Choices) -> Series:
    """A provider's units, limits and period are known, so a choice cannot make them others."""
    if factor(choices.units, "K", str(table.path)) != 1 or choices.level not in (None, 0.95):
        raise InputError(
            f"{table.path} is a file of {found.name}, whose units and uncertainty are known. Leave "
            "out `units` and `level`, or choose the values with `column`."
        )
    return found if found.times.is_monthly else replace(found, season="annual")


def berkeley_earth(table: Table, choices: Choices) -> Series | None:
    """Pairs of an anomaly and its 95% half-width: annual, or monthly and then annual."""
    credited = "berkeley earth" in " ".join(table.layout.comments).casefold()
    if not credited or table.frame.shape[1] not in (5, 9, 12) or choices.roles:
        return None
    times = _times(table)
    if (restarts := np.flatnonzero(np.diff(times.years) < 0)).size:
        notify(
            f"{table.path.name} holds two tables. The first is read, which has air temperature "
            f"over sea ice; the second starts at line {table.layout.rows[restarts[0] + 1][0]}."
        )
        is_first = np.arange(len(times.years)) <= restarts[0]
        return berkeley_earth(table.only(is_first, "it is in the second table"), choices)
    value, error, *rest = _after(table, times)
    width = table.numbers(error)
    if times.months is not None:
        # A calendar year's own uncertainty stands at its June.
        june = dict(
            zip(
                times.years[times.months == 6],
                table.numbers(rest[1])[times.months == 6],
                strict=True,
            )
        )
        annual = np.array([june.get(year, np.nan) for year in times.years])
        width, error = (
            np.where(np.isnan(annual), width, annual),
            rest[1] if np.isfinite(annual).any() else error,
        )
    roles = {value: "value (°C)", error: "half-width (95%)"}
    found = Series("Berkeley Earth", times, table.numbers(value), width / _Z95, roles)
    return _as_published(table, found, choices)


def hadcrut4(table: Table, choices: Choices) -> Series | None:
    """The median, and five pairs of 95% limits that all bracket it; the last has every error."""
    if table.layout.header is not None or table.frame.shape[1] != 12 or choices.roles:
        return None
    _, value, *limits = table.frame.columns
    values, ends = table.numbers(value), np.array([table.numbers(name) for name in limits])
    if ((ends[::2] > values + 0.01) | (values - 0.01 > ends[1::2])).any():
        return None
    sd = sd_from_limits(table, values, ends[-2], ends[-1], 2 * _Z95, limits[-1])
    roles = {
        value: "value (°C)",
        limits[-2]: "lower limit (2.5%)",
        limits[-1]: "upper limit (97.5%)",
    }
    return _as_published(table, Series("HadCRUT4", _times(table), values, sd, roles), choices)


def noaa(table: Table, choices: Choices) -> Series | None:
    """The anomaly, its total error variance, and the three parts that add up to that."""
    if table.layout.header is not None or table.frame.shape[1] not in (6, 10) or choices.roles:
        return None
    times = _times(table)
    value, total, *parts = _after(table, times)
    variances = np.array([table.numbers(name) for name in (total, *parts[:3])])
    adds_up = not (np.abs(variances[0] - variances[1:].sum(0)) > 1e-5 + 0.01 * variances[0]).any()
    if not (table.path.name.startswith("aravg.") or adds_up) or (variances < 0).any():
        return None
    stamp = re.search(r"\.(\d{4})(0[1-9]|1[01])\.asc", table.path.name)
    if stamp and times.months is None and int(stamp[1]) == times.years[-1]:
        notify(f"Left out {stamp[1]}: the name {table.path.name} says that it is incomplete.")
        table = table.only(times.years < times.years[-1], "its year is incomplete")
        times = _times(table)
    roles = {value: "value (K)", total: "variance"}
    sd = np.sqrt(table.numbers(total))
    found = Series("NOAAGlobalTemp", times, table.numbers(value), sd, roles)
    return _as_published(table, found, choices)


def _winter_shift(table: Table, column: str, months: list[str], years: NDArray[Any]) -> int:
    """1 if a column of winters stands in the row of its December, as the months beside it show."""
    if len(months) != 12 or len(set(years)) < len(years):
        return 0
    winters, december, january, february = (
        pd.Series(table.numbers(name), years) for name in (column, months[11], *months[:2])
    )
    rest = january + february
    as_labelled = (winters - (december.rename(lambda year: year + 1) + rest) / 3).std()
    as_next = (winters - (december + rest.rename(lambda year: year - 1)) / 3).std()
    if not as_next < as_labelled / 4:
        return 0
    notify(
        f"{table.path.name}: {column!r} stands in the row of its December. Each is counted toward "
        "the next year, which holds its January."
    )
    return 1


def _years_of_columns(table: Table, times: Times, months: list[str]) -> NDArray[Any]:
    """(row, month). A row may hold a year that starts in another month than January."""
    years = np.repeat(times.years[:, None], len(months), axis=1)
    if len(months) != 12:
        return years
    as_written = np.argsort(table.frame.columns.get_indexer(months))
    found = calendar_years(table, times, years.ravel(), np.resize(as_written + 1, years.size))
    return found.reshape(years.shape)[:, np.argsort(as_written)]


def month_columns(table: Table, choices: Choices) -> Series | None:
    """A row for each year, as GISTEMP, CRU and KNMI write it."""
    columns = list(table.frame.columns)
    number = {name: n for name in columns if (n := month_number(split_units(name)[0]))}
    months = sorted(number, key=number.__getitem__)
    numbered = [name for name in columns if name.isdecimal()]
    if table.layout.header is None and len(columns) in (13, 14) and not choices.roles:
        notify(f"{table.path.name} has no header: columns 2 to 13 are taken as the twelve months.")
        months = columns[1:13]
    elif list(map(int, numbered)) == _TWELVE and not choices.roles:
        notify(f"{table.path.name}: the columns 1 to 12 are taken as the months.")
        months = numbered
    elif sorted(number.values()) != _TWELVE and not table.find("J-D"):
        return None
    if set(choices.roles) - {"value"}:
        return None
    if choices.level is not None:
        raise InputError(f"{table.path} has no limits or half-width for `level` to apply to.")
    times = require_times(table, None if time_columns(table) else columns[0])
    if choices.roles:
        chosen = table.require(choices.roles["value"])
    elif choices.season == "annual":
        chosen = table.find(*_ANNUAL)
    else:
        chosen = None if len(months) == 12 else table.require(choices.season)
    step, words = kelvins_in(table, chosen or months[0], choices.units)
    values = np.array([table.numbers(name) for name in ([chosen] if chosen else months)]).T
    gistemp = table.find("J-D") is not None
    if gistemp and not words and np.nanmax(np.abs(values)) > 20 and not np.nanmax(values % 1):
        notify(
            f"{table.path.name} is taken to be in hundredths of a degree, as GISTEMP's text files "
            "are."
        )
        step, words = 0.01, "0.01 K, converted"
    years = _years_of_columns(table, times, months)
    if chosen in months:
        times = replace(times, years=years[:, months.index(chosen)])
    elif chosen and (years == times.years[:, None]).all():
        shift = _winter_shift(table, chosen, months, times.years)
        times = replace(times, years=times.years + shift)
    elif not chosen:
        table.check_distinct(times.years, times.columns[0])
        each_month = np.resize(_TWELVE, values.size)
        times = Times("years", years.ravel(), each_month, columns=times.columns)
    return Series(
        "GISTEMP" if gistemp else table.stem,
        times,
        step * values.ravel(),
        np.full(values.size, np.nan),
        dict.fromkeys([chosen] if chosen else months, role_with_units("value", words)),
        units=words,
        season=headers.season(chosen) if chosen else "",
    )


def with_guessed_roles(table: Table, choices: Choices) -> Choices:
    """For a table with no header: time, value, and with a warning one sd."""
    if table.layout.header is not None:
        return choices
    times = _times(table)
    rest = _after(table, times)
    roles = dict(zip(("time", "month"), times.columns, strict=False))
    if "value" not in choices.roles:
        if len(rest) > 2:
            raise InputError(
                f"{table.path} has no header, and no known layout has its {table.frame.shape[1]} "
                f"columns: choose the values with `column`, such as {rest[0]}, and name other "
                "roles."
            )
        if len(rest) == 2 and not choices.roles:
            notify(f"{table.path.name} has no header: its last column is taken as one sd.")
            roles["sd"] = rest[1]
        roles["value"] = rest[0]
    return replace(choices, roles=roles | dict(choices.roles))


LAYOUTS = (berkeley_earth, hadcrut4, noaa, month_columns)
