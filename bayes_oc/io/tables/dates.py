"""Text or numbers as times. A whole column decides how it is read, never one cell."""

import re
from dataclasses import dataclass, replace
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from bayes_oc.errors import InputError, advice
from bayes_oc.labelled.seasons import month_number

ORDERS = ("day-first", "month-first")
LAST_YEAR = 12_000
SPLIT_YEARS = "split years, counted as the later one"
_DAY = 86400
_CLOCK = re.compile(
    r"(?:[ T]|, )(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT|\+00:?00)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?:(\d\d)(\d\d)?)?)?")
_NUMERIC = re.compile(r"(\d{1,4})[-/.mM年] ?(\d{1,4})(?:[-/.月] ?(\d{1,4}))?[月日.]?Z?")
_ISO = r"\d{4}-\d\d(?:-\d\d)?"
_PERIOD = re.compile(
    rf"(\d{{6}})[-_/ ]?(\d{{6}})|(\d{{8}})[-_/ ]?(\d{{8}})|({_ISO}) ?(?:/|to|-+|_) ?({_ISO})"
)
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/] ?(\d\d|\d{4})")


class DateError(InputError):
    """A cell that is no time, and its row."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = int(row)


@dataclass(frozen=True)
class Times:
    """Each row's time, and in `words` how it was written.

    `months` is None for whole years, and `seconds` counts within a month. Rows that give a period
    are stamped at its middle, and `period_days` is its length.
    """

    words: str
    years: NDArray[Any]
    months: NDArray[Any] | None = None
    seconds: NDArray[Any] | int = 0
    period_days: NDArray[Any] | None = None
    columns: tuple[str, ...] = ()
    has_360_days: bool = False

    @property
    def is_monthly(self) -> bool:
        """Or finer. One stamp a year, counted in days, may fall on either side of a month's end."""
        if self.months is None:
            return False
        several_a_year = len(np.unique(self.stamps())) > len(np.unique(self.years))
        return bool(several_a_year or np.ptp(self.months) > 1)

    def stamps(self) -> NDArray[Any]:
        """Whole years, or dates."""
        if self.months is None:
            return self.years
        if self.has_360_days:
            seconds = 30 * _DAY * (12 * (self.years - 1) + self.months - 1) + self.seconds
            return np.asarray(cftime.num2date(seconds, "seconds since 0001-01-01", "360_day"))
        starts = _month_starts(self.years, self.months).astype("datetime64[s]")
        return np.asarray(starts + np.asarray(self.seconds, "timedelta64[s]"))


def _month_starts(years: NDArray[Any], months: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((years - 1970) * 12 + months - 1).astype("datetime64[M]")


def _days_in(starts: NDArray[Any]) -> NDArray[Any]:
    """The lengths of these months or years."""
    ends = (starts.astype(int) + 1).astype(starts.dtype)
    return np.asarray(ends.astype("datetime64[D]") - starts).astype(int)


def from_stamps(words: str, stamps: NDArray[Any]) -> Times:
    starts = stamps.astype("datetime64[M]")
    years, months = np.divmod(starts.astype(int), 12)
    seconds = (stamps - starts).astype("timedelta64[s]").astype(int)
    return Times(words, years + 1970, months + 1, seconds)


def from_parts(
    words: str, years: NDArray[Any], months: NDArray[Any], days: Any = 1, seconds: Any = 0
) -> Times:
    """A 30th of February is a model's: the end of a month, or a day in a year of 360."""
    starts = _month_starts(years, months)
    lengths = _days_in(starts)
    days = np.broadcast_to(days, len(years))
    if len(bad := np.flatnonzero((months < 1) | (months > 12))):
        raise DateError(bad[0], f"there is no month {months[bad[0]]}.")
    if len(bad := np.flatnonzero((days < 0) | (days > np.maximum(lengths, 30)))):
        raise DateError(bad[0], f"month {months[bad[0]]} has no day {days[bad[0]]}.")
    if {29, 30} <= set(days[months == 2]) and days.max() == 30:
        seconds = _DAY * (days - 1) + seconds
        return Times(f"{words}, 360 days a year", years, months, seconds, has_360_days=True)
    return Times(words, years, months, _DAY * (np.clip(days, 1, lengths) - 1) + seconds)


def _fields(cell: str) -> tuple[int, int, int, int, bool] | None:
    """The year, month, day and second of the day, and whether the month and day may be swapped."""
    seconds = 0
    if clock := _CLOCK.search(cell):
        hour, minute, second = (int(x or 0) for x in clock.groups()[:3])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].upper() == "PM")
        cell, seconds = cell[: clock.start()], 3600 * hour + 60 * minute + second
    if found := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute = (int(x or 0) for x in found.groups())
        return year, month, day, seconds + 3600 * hour + 60 * minute, False
    if found := _NUMERIC.fullmatch(cell):
        parts = [x for x in found.groups() if x]
        if len(parts[0]) == 4:
            return int(parts[0]), int(parts[1]), int(found[3] or 1), seconds, False
        if len(parts[-1]) == 4:
            swappable = len(parts) == 3
            day = int(parts[1]) if swappable else 1
            return int(parts[-1]), int(parts[0]), day, seconds, swappable
        return None
    words, digits = re.findall(r"[^\W\d_]+", cell), sorted(re.findall(r"\d+", cell), key=len)
    named = month_number(words[0]) if len(words) == 1 else None
    if named and 1 <= len(digits) <= 2 and len(digits[-1]) == 4:
        return int(digits[-1]), named, int(digits[0]) if len(digits) == 2 else 1, seconds, False
    return None


def is_date(cell: str) -> bool:
    return _fields(cell) is not None or _PERIOD.fullmatch(cell) is not None


def _order(cells: NDArray[Any], first: NDArray[Any], second: NDArray[Any]) -> str | None:
    """Which of the two leading numbers of dates such as 01/02/2004 is the day, if they show it."""
    if (first > 12).any() and (second > 12).any():
        rows = int((first > 12).argmax()), int((second > 12).argmax())
        cause = f"'{cells[rows[0]]}' has its day first, but '{cells[rows[1]]}' its month."
        raise DateError(max(rows), cause)
    if (first > 12).any() or (first == second).all():
        return "day-first"
    if (second > 12).any():
        return "month-first"
    # The same day of all twelve months, year after year, is no record of twelve days in January.
    for order, days, months in zip(ORDERS, (first, second), (second, first), strict=True):
        if not np.ptp(days) and len(set(months)) == 12 and len(set(cells)) > 12:
            return order
    return None


def _single_dates(cells: NDArray[Any], order: str | None) -> Times:
    texts = cells.tolist()
    parsed = {cell: _fields(cell) for cell in dict.fromkeys(texts)}
    if (bad := next((cell for cell, fields in parsed.items() if fields is None), None)) is not None:
        raise DateError(
            texts.index(bad),
            f"{bad!r} is not a date with a year of four digits and no time zone but UTC, such as "
            "2004-01-31, 31.01.2004 or Jan 2004.",
        )
    years, months, days, seconds, swappable = np.array([parsed[cell] for cell in texts]).T
    if not (open_ := swappable.astype(bool)).any():
        return from_parts("dates", years, months, days, seconds)
    if not open_.all():
        # A spreadsheet in another country rewrites just the dates that it can misread.
        row = int((open_ != open_[0]).argmax())
        raise DateError(row, f"{texts[row]!r} is not written as {texts[0]!r} is: use one form.")
    order = order or _order(cells, months, days)
    if order is None and len(set(years)) > 1 and not np.ptp(months) and not np.ptp(days):
        return Times("dates, one a year", years)
    if order is None:
        row = int((months != days).argmax())
        raise DateError(
            row,
            f"{texts[row]!r} may have its day or its month first, and no other row shows which: "
            + advice("dates", "set `dates` to day-first or month-first, or ", "")
            + "call the column 'date (dd/mm/yyyy)' or "
            "'date (mm/dd/yyyy)'.",
        )
    months, days = (days, months) if order == "day-first" else (months, days)
    return from_parts(f"dates, {order}", years, months, days, seconds)


def _periods(cells: NDArray[Any]) -> Times | None:
    """Stamps such as 190001-190012, which give a first and a last month or day."""
    if not all(found := [_PERIOD.fullmatch(cell) for cell in cells.tolist()]):
        return None
    firsts, lasts = np.array([[x for x in one.groups() if x] for one in found if one]).T
    try:
        starts, ends = (_single_dates(x, None).stamps() for x in (firsts, lasts))
    except DateError:
        return None  # Twelve digits may also be a date with its hour and minute.
    if len(lasts[0].replace("-", "")) == 6:
        ends = (ends.astype("datetime64[M]") + np.timedelta64(1, "M")).astype(ends.dtype)
    elif not np.isin(ends, starts[starts != ends]).any():
        ends = ends + np.timedelta64(1, "D")  # The last day is included, unless it starts the next.
    days = (ends - starts) / np.timedelta64(1, "D")
    if days.min() <= 0:
        return None
    middles = from_stamps("periods", starts + (ends - starts) / 2)
    return replace(middles, period_days=days)


def _split_years(cells: NDArray[Any]) -> Times | None:
    """Winters such as 1962/63."""
    if len(set(cells)) < 2 or not all(found := list(map(_TWO_YEARS.fullmatch, cells.tolist()))):
        return None
    first, last = np.array([one.groups() for one in found if one], dtype=int).T
    if ((last == first + 1) | (last == (first + 1) % 100)).all():
        return Times(SPLIT_YEARS, first + 1)
    if (last > 100).all():
        raise DateError(int((last != first + 1).argmax()), "the periods are not single years.")
    return None


def from_text(cells: NDArray[Any], order: str | None = None) -> Times:
    """Dates or periods. `order` is one of `ORDERS`, where the year comes last."""
    return _split_years(cells) or _periods(cells) or _single_dates(cells, order)


def _decimal_years(values: NDArray[Any]) -> Times:
    years, fractions = np.floor(values + 1e-9).astype(int), (values + 1e-9) % 1
    as_years = np.round(1e4 * fractions, 3)
    if set(years) == set(range(1, 13)) and np.isin(as_years, np.arange(1600, 2400)).all():
        return Times("months and years, as 01.2004", as_years.astype(int), years)
    if np.ptp(fractions) < 0.011:
        return Times("years" if fractions[0] < 1e-6 else "years, stamped within each", years)
    hundredths = np.round(100 * fractions, 3)
    if set(hundredths) == set(range(1, 13)):
        return Times("years and months, as 2004.01", years, hundredths.astype(int))
    # Stamps at the start of a month may be rounded down, or count real days.
    months = np.floor(12 * fractions + 0.08).astype(int)
    if np.ptp(12 * fractions - months) <= 0.25 and set(months) == set(range(12)):
        return Times("decimal years, one a month", years, months + 1)
    if abs(365.25 * np.median(np.diff(np.unique(values))) - 1) < 0.15:
        starts = (years - 1970).astype("datetime64[Y]")
        days = fractions * _days_in(starts)
        # Stamps stand at the start of their day or at its middle, and are rounded.
        at_start = np.median(np.abs(days - np.round(days))) < 0.25
        whole = np.floor(days + 0.5 * at_start).astype("timedelta64[D]")
        return from_stamps("decimal years, one a day", starts + whole)
    row = int(np.argmax(fractions > 1e-6))
    cause = f"{values[row]:g} is not a whole year, and the times are not those of months or days."
    raise DateError(row, cause)


def from_numbers(values: NDArray[Any]) -> Times:
    """Years, decimal years, or digits such as 200401, 20040131 and 200401200412."""
    if (values >= 100_001).all() and ((values % 1 == 0) | (values > 1e7)).all():
        return from_text(values.astype(np.int64).astype(str))
    if abs(largest := values[row := int(np.abs(values).argmax())]) > LAST_YEAR:
        raise DateError(
            row,
            f"{largest:g} is neither a year nor a date. If it counts days, as a spreadsheet does, "
            "call the column 'days since 1899-12-30'.",
        )
    return _decimal_years(values)
