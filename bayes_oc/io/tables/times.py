"""The one reading of time in a table: which columns give it, and what their headers add."""

import re
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from bayes_oc.errors import InputError, advice, listed, notify
from bayes_oc.io.tables.cells import time_words
from bayes_oc.io.tables.dates import (
    LAST_YEAR,
    SPLIT_YEARS,
    DateError,
    Times,
    from_numbers,
    from_parts,
    from_stamps,
    from_text,
    is_date,
)
from bayes_oc.io.tables.reader import Table
from bayes_oc.labelled import eras
from bayes_oc.labelled.seasons import month_number

_SINCE = re.compile(
    r"(year|month|day|hour)s since (\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.IGNORECASE
)
_MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day", "julian")
_CALENDAR = re.compile(r"(?i)\bcalendar\s*[:=,]\s*[\"']?(\w+)")
_COUNTED_BACK = re.compile(r"(?i)\b(years?|yrs?|ages?)\W+((are|is|in) )*(BP|before present)\b")
_MONTH_COLUMNS = ("month", "mon", "mo", "mm", "monat", "mois", "mes", "月")
_DAY_COLUMNS = ("day", "dy", "dd", "jour", "dia", "día")


def _stated_calendar(table: Table) -> str:
    """From a line such as "calendar: noleap", or from a column."""
    column = table.find("calendar")
    if column is not None:
        return str(table.frame[column].iloc[0]).casefold()
    found = _CALENDAR.search("\n".join(table.layout.remarks))
    return found[1].casefold() if found else "standard"


def _since(values: NDArray[Any], found: re.Match[str], calendar: str) -> Times:
    step, (year, month, day) = found[1].lower(), (int(x or 1) for x in found.groups()[1:])
    if step in ("year", "month"):
        count = np.floor(values * (12 if step == "year" else 1) + 1e-6).astype(int) + month - 1
        return Times(found[0], year + count // 12, count % 12 + 1)
    if calendar in _MODEL_CALENDARS:
        dates = cftime.num2date(values, f"{step}s since {year:04}-{month}-{day}", calendar)
        years, months, days, hours = np.array([x.timetuple()[:4] for x in dates]).T
        return from_parts(f"{found[0]}, {calendar}", years, months, days, 3600 * hours)
    seconds = np.round(values * (3600 if step == "hour" else 86400)).astype("timedelta64[s]")
    origin = from_parts("", np.array([year]), np.array([month]), day).stamps()
    return from_stamps(found[0], origin + seconds)


def _counted_back(values: NDArray[Any], era: eras.Era, uneven: bool) -> Times:
    years = era.calendar_years(values)
    odd = np.flatnonzero((years - years[0]).round(6) % 1)
    if len(odd) and not uneven:
        raise DateError(odd[0], f"{values[odd[0]]:g} is not a whole year.")
    return Times(str(era), years if len(odd) else np.floor(years).astype(int))


def _words(table: Table, column: str) -> set[str]:
    """What the header says of a time, or its line "## name what,,,units" in NOAA's template."""
    words = time_words(column) or eras.words_in(column) & eras.ERAS
    if words & eras.COMMON_ERA:
        return words
    described = (x for x in table.layout.comments if re.match(rf"## *{re.escape(column)}\s", x))
    units = "".join(next(described, "").casefold().split(",")[3:4])
    if "radiocarbon" in units:
        raise InputError(f"{table.path}: {column!r} is in radiocarbon years: calibrate it first.")
    if words & eras.ERAS and "kiloyear" in units and not words & eras.THOUSANDS:
        raise InputError(
            f"{table.path}: {column!r} is in years by its name, but in thousands by its ## line. "
            "Correct one of them."
        )
    # That line is often left as the template has it, so a header that says more comes first.
    if words & (eras.ERAS | {"year"}):
        return words
    if "before present" in units:
        return {"bp", "ka"} if "kiloyear" in units else {"bp"}
    return {"ce"} if "year common era" in units else words


def _stated_order(header: str) -> str | None:
    """From a header such as "date (dd/mm/yyyy)"."""
    found = re.search(r"\b(?:(dd)\W?mm|mm\W?dd)\W?yy", header.casefold())
    return None if found is None else "day-first" if found[1] else "month-first"


def _from_numbers(table: Table, column: str, uneven: bool) -> Times:
    values, words = table.numbers(column), _words(table, column)
    if np.isnan(values).any():
        raise DateError(int(np.isnan(values).argmax()), "the time is missing.")
    if found := _SINCE.search(column.replace("_", " ")):
        return _since(values, found, _stated_calendar(table))
    if era := eras.era_of(words):
        return _counted_back(values, era, uneven)
    if doubt := eras.doubt_about(column, words):
        raise InputError(f"{table.path}: {doubt}")
    if not words & eras.COMMON_ERA and any(map(_COUNTED_BACK.search, table.layout.remarks)):
        notify(
            f"{table.path.name} speaks of years before present, but {column!r} is read as calendar "
            "years. To say which it is, call it year_BP or year_CE."
        )
    try:
        return from_numbers(values)
    except DateError:
        if not uneven or (np.abs(values).max() > LAST_YEAR and not words & eras.COMMON_ERA):
            raise
        return Times("years with fractions", values)


def _holds_dates(table: Table, column: str) -> bool:
    """Rather than numbers, among which a slip may have left some text."""
    cells = table.frame[column]
    if cells.dtype.kind in "if":
        return False
    top = [str(cell) for cell in cells[:9]]
    return any(map(is_date, top)) or not re.fullmatch(r"[-\d.,]+", top[0])


def _one_column(table: Table, column: str, uneven: bool) -> Times:
    try:
        if _holds_dates(table, column):
            times = from_text(table.labels(column), table.dates or _stated_order(column))
        else:
            times = _from_numbers(table, column, uneven)
    except DateError as error:
        raise table.error(error.row, column, str(error)) from None
    return replace(times, columns=(column,))


def calendar_years(
    table: Table, times: Times, years: NDArray[Any], months: NDArray[Any]
) -> NDArray[Any]:
    """The year that each month lies in. `years` and `months` are in the order of the file."""
    same_year, is_split = np.diff(years) == 0, times.words == SPLIT_YEARS
    new_years_within = same_year & (months[:-1] == 12) & (months[1:] == 1)
    if 2 * new_years_within.sum() <= len(np.unique(years)):
        if is_split:
            raise InputError(
                f"{table.path} has split years, but the order of its months does not show where "
                "they start. List each year's months from its first, such as July to June."
            )
        return years
    if not is_split:
        raise InputError(
            f"{table.path}: within a year January follows December, so {times.columns[0]!r} could "
            "be the year that starts or the one that ends. Write it as 2009/10. If all twelve "
            "months are of one calendar year, list January first."
        )
    first_month = np.bincount(months[np.r_[True, ~same_year]]).argmax()
    return np.asarray(years - (months >= first_month))


def _with_months(table: Table, times: Times, column: str, day: str | None) -> Times:
    months = np.array([month_number(x) or 0 for x in table.frame[column]])
    months = months if months.all() else table.years(column)
    hour = table.find("hour", "hr", "hh") if day else None
    days, hours = table.years(day) if day else 1, table.years(hour) if hour else 0
    words = "years, months and days" if day else "years and months"
    try:
        years = calendar_years(table, times, times.years, months)
        found = from_parts(words, years, months, days, 3600 * hours)
    except DateError as error:
        raise table.error(error.row, column, str(error)) from None
    return replace(found, columns=(*times.columns, *filter(None, (column, day, hour))))


def _with_days_of_year(table: Table, times: Times, column: str) -> Times:
    starts = (times.years - 1970).astype("datetime64[Y]")
    stamps = starts + (table.years(column) - 1).astype("timedelta64[D]")
    found = from_stamps("years and days of the year", stamps)
    if len(bad := np.flatnonzero(found.years != times.years)):
        raise table.error(bad[0], column, f"{times.years[bad[0]]} has no such day.")
    return replace(found, columns=(*times.columns, column))


def _days(table: Table, month: str) -> str | None:
    """The column called day; or with no header the one after the months, if it counts days."""
    after = list(table.frame.columns).index(month) + 1
    if table.layout.header is None and after + 1 < table.frame.shape[1]:
        counts_days = set(range(1, 31)) <= set(table.frame.iloc[:, after]) <= set(range(1, 32))
        return str(table.frame.columns[after]) if counts_days else None
    found: str | None = table.find(*_DAY_COLUMNS)
    return found


def time_columns(table: Table) -> list[str]:
    """The columns that are called a time, the most telling first."""
    named = [name for name in table.frame.columns if time_words(name) is not None]
    for name in filter(None, map(table.find, ("month", "day", "period", "winter", "season"))):
        if is_date(str(table.frame[name].iloc[0])):
            named.append(name)
    valid = [name for name in named if "valid" in (time_words(name) or ())]
    return valid or named or ["index"] * ("index" in table.frame)


def read_times(
    table: Table, column: str | None = None, month: str | None = None, uneven: bool = False
) -> Times | None:
    """None if no column is called a time. Several that are must agree, and the finest is taken.

    With `uneven`, years that follow no calendar step keep their fractions, as a proxy's ages do.
    """
    candidates = time_columns(table) if column is None else [column]
    readings, errors = [], []
    for name in candidates:
        try:
            readings.append(_one_column(table, name, uneven))
        except InputError as error:
            errors.append(error)
    if not readings:
        if errors:
            raise errors[0]
        return None
    if any(np.abs(x.years - readings[0].years).max() > 1 for x in readings):
        raise InputError(
            f"{table.path}: the columns {listed(x.columns[0] for x in readings)} give different "
            "times: remove one" + advice("roles", ", or name one as the role `time`.", ".")
        )
    best = max(readings, key=lambda x: len(np.unique(x.stamps())))
    month = month or table.find(*_MONTH_COLUMNS)
    if best.months is None and month not in (None, *candidates):
        best = _with_months(table, best, str(month), _days(table, str(month)))
    elif best.months is None and (day := table.find("doy", "day of year")) is not None:
        best = _with_days_of_year(table, best, day)
    others = [x for x in (*candidates, month) if x is not None and x not in best.columns]
    return replace(best, columns=(*best.columns, *others))


def require_times(
    table: Table, column: str | None = None, month: str | None = None, uneven: bool = False
) -> Times:
    times = read_times(table, column, month, uneven)
    if times is None:
        raise InputError(
            f"{table.path} needs a column of calendar years (year, age_CE) or of years before 1950 "
            f"(age_BP); it has: {listed(table.frame.columns)}."
        )
    return times


def read_years(table: Table) -> tuple[Times, NDArray[Any]]:
    """For a reader of annual values."""
    times = require_times(table)
    if times.is_monthly:
        raise InputError(f"{table.path} has several values a year: take annual means first.")
    return times, times.years
