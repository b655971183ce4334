"""The one reading of time in a table."""

import calendar
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io._cells import time_words
from bayes_oc.io.tables import Table

MONTHS = tuple(name.casefold() for name in calendar.month_name[1:])
_DATE = re.compile(
    r"(\d{4})[-/.m](\d\d?)(?:[-/.](\d\d?))?(?:[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?)? "
    r"?(?:Z|UTC|\+00:?00)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?(\d\d)?()()")
_SINCE = re.compile(
    r"(year|month|day|hour)s since (\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.IGNORECASE
)
_COUNTED_BACK = re.compile(r"(?i)\b(years?|yrs?|ages?)\W+((are|is|in) )*(BP|before present)\b")
_THOUSANDS = {"ka", "kyr", "ky", "kyrs"}


@dataclass(frozen=True)
class Times:
    """Each row's time. `months` is None for whole years, and `seconds` counts within a month."""

    columns: list[str]
    words: str
    years: NDArray[Any]
    months: NDArray[Any] | None = None
    seconds: Any = 0

    @property
    def is_monthly(self) -> bool:
        """One stamp a year, counted in days, may fall on either side of a month's end."""
        if self.months is None:
            return False
        one_a_year = len(set(self.years)) == len(self.years)
        return bool(np.ptp(self.months) > (1 if one_a_year else 0))

    def stamps(self) -> NDArray[Any]:
        """Whole years, or dates."""
        if self.months is None:
            return self.years
        months = ((self.years - 1970) * 12 + self.months - 1).astype("datetime64[M]")
        return np.asarray(
            months.astype("datetime64[s]") + np.asarray(self.seconds, "timedelta64[s]")
        )


def month_number(text: object) -> int | None:
    word = str(text).casefold().strip(" .")
    return next((i for i, x in enumerate(MONTHS, 1) if len(word) >= 3 and x.startswith(word)), None)


def _dates(table: Table, column: str, cells: Any, pattern: re.Pattern[str]) -> Times:
    distinct, first, where = np.unique(cells, return_index=True, return_inverse=True)
    rows = []
    for cell, row in zip(distinct, first, strict=True):
        found = pattern.fullmatch(cell)
        year, month, day, *clock = (int(x or 0) for x in found.groups()) if found else (0, 0, 0)
        longest = calendar.monthrange(year or 4, month)[1] if 1 <= month <= 12 else -1
        if day > max(longest, 30 if longest > 0 else -1):
            cause = f"{str(cell)!r} is not a date with the year first, such as 2004-01-31."
            raise table.error(int(row), column, cause)
        hours = 24 * (min(max(day, 1), longest) - 1) + clock[0]
        rows.append((year, month, 3600 * hours + 60 * clock[1] + clock[2]))
    return Times([column], "dates", *np.array(rows)[where].T)


def _since(column: str, values: NDArray[Any], found: re.Match[str]) -> Times:
    step, (year, month, day) = found[1].lower(), (int(x or 1) for x in found.groups()[1:])
    if step in ("year", "month"):
        count = np.floor(values * (12 if step == "year" else 1) + 1e-6).astype(int) + month - 1
        return Times([column], found[0], year + count // 12, count % 12 + 1)
    seconds = np.round(values * (3600 if step == "hour" else 86400)).astype("timedelta64[s]")
    dates = pd.DatetimeIndex(np.datetime64(f"{year:04d}-{month:02d}-{day:02d}") + seconds)
    within = (dates.values - dates.values.astype("datetime64[M]")).astype("timedelta64[s]")
    return Times([column], found[0], dates.year.to_numpy(), dates.month.to_numpy(), within)


def _decimal(table: Table, column: str, values: NDArray[Any]) -> Times:
    years, fractions = np.floor(values + 1e-9).astype(int), (values + 1e-9) % 1
    if np.ptp(fractions) < 0.011:
        return Times(
            [column], "years" if fractions[0] < 1e-6 else "years, stamped within each", years
        )
    # Stamps at the start of a month may be rounded down, or count real days.
    months = np.floor(12 * fractions + 0.08).astype(int)
    if np.ptp(12 * fractions - months) > 0.25 or len(set(months)) < 12 or months.max() > 11:
        row = int(np.argmax(fractions > 1e-6))
        cause = f"{values[row]:g} is not a whole year, and the times are not those of months."
        raise table.error(row, column, cause)
    return Times([column], "decimal years, one a month", years, months + 1)


def _one_column(table: Table, column: str) -> Times:
    if table.frame[column].dtype.kind not in "if":
        cells = table.labels(column)
        if sum(map(bool, map(_DATE.match, cells[:9]))) or not re.fullmatch(r"[-\d.,]+", cells[0]):
            return _dates(table, column, cells, _DATE)
    values, words = table.numbers(column), time_words(column) or set()
    if np.isnan(values).any():
        raise table.error(int(np.isnan(values).argmax()), column, "the time is missing.")
    if found := _SINCE.search(column.replace("_", " ")):
        return _since(column, values, found)
    if words & {"bp", "b2k", "bc", "bce", "present", *_THOUSANDS}:
        zero = 1 if words & {"bc", "bce"} else 2000 if "b2k" in words else 1950
        ages = np.round(values * (1000 if words & _THOUSANDS else 1), 6)
        if len(odd := np.flatnonzero(ages % 1 != ages[0] % 1)):
            raise table.error(odd[0], column, f"{values[odd[0]]:g} is not a whole year.")
        era = "BCE, with 1 BCE as year 0" if zero == 1 else f"before {zero}"
        return Times([column], f"years {era}", np.floor(zero - ages).astype(int))
    if "age" in words and not words & {"ce", "ad"}:
        raise InputError(
            f"{table.path}: is {column!r} in calendar years? Call it age_CE or age_BP."
        )
    if not words & {"ce", "ad"} and any(map(_COUNTED_BACK.search, table.layout.remarks)):
        notify(
            f"{table.path.name} speaks of years before present, but {column!r} is read as calendar "
            "years. To say which it is, call it year_BP or year_CE."
        )
    if (values % 1 == 0).all() and (values >= 100_001).all():
        return _dates(table, column, values.astype(np.int64).astype(str), _COMPACT)
    if np.abs(values).max() > 12_000:
        cause = f"{values[np.abs(values).argmax()]:g} is neither a year nor a date."
        raise table.error(int(np.abs(values).argmax()), column, cause)
    return _decimal(table, column, values)


def _with_months(table: Table, times: Times, column: str) -> Times:
    months = np.array([month_number(x) or 0 for x in table.frame[column]])
    months = months if months.all() else table.years(column)
    if len(bad := np.flatnonzero((months < 1) | (months > 12))):
        raise table.error(bad[0], column, f"there is no month {months[bad[0]]}.")
    day = table.find("day")
    seconds = 0 if day is None else 86400 * (table.years(day) - 1)
    columns = [*times.columns, column, *([day] if day else [])]
    return Times(columns, "years and months", times.years, months, seconds)


def time_columns(table: Table) -> list[str]:
    """The columns that are called a time, the most telling first."""
    named = [name for name in table.frame.columns if time_words(name) is not None]
    month = table.find("month")
    if (month is not None and _DATE.fullmatch(str(table.frame[month].iloc[0]))) or (
        month is not None and not named and table.frame[month].astype(str).str.len().min() == 6
    ):
        named.append(month)
    valid = [name for name in named if "valid" in (time_words(name) or ())]
    return valid or named or ["index"] * ("index" in table.frame)


def read_times(table: Table, column: str | None = None, month: str | None = None) -> Times | None:
    """None if no column is called a time. Several that are must agree, and the finest is taken."""
    candidates = time_columns(table) if column is None else [column]
    readings, errors = [], []
    for name in candidates:
        try:
            readings.append(_one_column(table, name))
        except InputError as error:
            errors.append(error)
    if not readings:
        if errors:
            raise errors[0]
        return None
    if any(np.abs(x.years - readings[0].years).max() > 1 for x in readings):
        raise InputError(
            f"{table.path}: the columns {listed(x.columns[0] for x in readings)} give different "
            "times: remove one, or name one as the role `time`."
        )
    best = max(readings, key=lambda x: len(np.unique(x.stamps())))
    month = month or table.find("month", "mon", "mo")
    if best.months is None and month not in (None, *candidates):
        best = _with_months(table, best, str(month))
    others = [x for x in (*candidates, month) if x is not None and x not in best.columns]
    return Times(best.columns + others, best.words, best.years, best.months, best.seconds)


def read_years(table: Table) -> tuple[Times, NDArray[Any]]:
    """For a reader of annual values."""
    times = read_times(table)
    if times is None:
        raise InputError(
            f"{table.path} needs a column of calendar years (year, age_CE) or of years before 1950 "
            f"(age_BP); it has: {listed(table.frame.columns)}."
        )
    if times.is_monthly:
        raise InputError(f"{table.path} has several values a year: take annual means first.")
    return times, times.years
