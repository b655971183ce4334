"""The one rule that reduces daily or monthly values to years or seasons."""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, advice, listed, notify, unknown
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.series import check_is_xarray

MONTH_NAMES = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_OTHER_LANGUAGES = (
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_NUMBERS = {
    name: number
    for names in (MONTH_NAMES, *map(str.split, _OTHER_LANGUAGES))
    for number, name in enumerate(names, 1)
} | {"mrz": 3}
_INITIALS = "JFMAMJJASOND"
_YEAR = tuple(range(1, 13))
_DAY = 86400


@lru_cache(maxsize=256)
def month_number(text: object) -> int | None:
    """7 for "July", "jul", "Jul." and "juillet"."""
    word = str(text).casefold().strip(" .")
    fitting = {number for name, number in _NUMBERS.items() if name.startswith(word)}
    return fitting.pop() if len(word) >= 3 and len(fitting) == 1 else None


def season_months(season: str) -> tuple[int, ...]:
    """The months of a season.

    Args:
        season: "annual", initials in a row such as "DJF", or one month's name.

    Returns:
        Their numbers in order, with January as 1.
    """
    word = str(season).strip().upper()
    if word in ("ANNUAL", "ANN"):
        return _YEAR
    if month := month_number(word):
        return (month,)
    if 2 <= len(word) <= 12 and (first := (2 * _INITIALS).find(word)) >= 0:
        return (2 * _YEAR)[first : first + len(word)]
    raise unknown("season", season, ("annual", "DJF", "MAM", "JJA", "SON", "JJAS", "July"))


def season_name(months: tuple[int, ...]) -> str:
    """The one spelling of the season with these months.

    Args:
        months: From `season_months`.

    Returns:
        Such as "annual", "DJF" or "July".
    """
    if len(months) == 1:
        return MONTH_NAMES[months[0] - 1].capitalize()
    return "annual" if months == _YEAR else "".join(_INITIALS[month - 1] for month in months)


def _shares_of_months(time: xr.DataArray) -> tuple[NDArray[Any], NDArray[Any]]:
    """The days that each step stands for, and the share of its month that this is."""
    dates = time.dt
    months, lengths = 12 * dates.year.values + dates.month.values - 1, dates.days_in_month.values
    if not (repeated := np.flatnonzero(np.diff(months) == 0)).size:
        return lengths, np.ones(len(months))
    seconds = np.diff(time.values).astype("timedelta64[s]").astype(float)
    # Stamps that were stored in single precision are a little off.
    per_day = round(_DAY / max(float(np.median(seconds)), 1))
    uneven = np.flatnonzero(seconds * per_day < 0.5 * _DAY)
    if len(uneven) or not 0.9 < np.median(seconds) * per_day / _DAY < 1.1:
        year, month = divmod(months[uneven[0] if per_day and len(uneven) else repeated[0]], 12)
        raise InputError(
            f"{year:04d}-{month + 1:02d} has a time that occurs more than once: "
            "the data overlap, or are neither daily nor monthly."
        )
    february = months % 12 == 1
    if not (february & (dates.day.values > 28)).any():
        # A model's year of 365 days, written with ordinary dates.
        lengths = np.where(february, 28, lengths)
    return np.full(len(months), 1 / per_day), 1 / (per_day * lengths)


def _hint(years: NDArray[Any], months: NDArray[Any]) -> str:
    """The end of a sentence on why no season is complete."""
    present = np.unique(months)
    if len(present) == 12 or years[-1] <= years[0] + 1:
        return "."
    if np.diff(present).tolist() == [3, 3, 3]:
        return (
            ", in steps of three months. If these are means of seasons, select one season's first, "
            "or give the monthly values."
        )
    return f", in the months {listed(present)} only" + advice("season", "; is `season` right?", ".")


def seasonal_mean(values: xr.DataArray, season: str = "annual", name: str = "") -> xr.DataArray:
    """The mean of a season in each year, from monthly, daily or finer values along `time`.

    Months are weighted by their length in the data's calendar. A season that spans the new year
    belongs to the year in which it ends, so December counts toward the next January's winter.
    A season that lacks a step is left out, with a `DataWarning`, and listed in the attribute
    `incomplete`; a missing value makes its season missing. Dask arrays stay lazy.

    Args:
        values: An array with dates along `time`.
        season: "annual", the initials of months in a row such as "DJF", or a month's name.
        name: What to call the data in a message.

    Returns:
        The means in the same units, with `year` in place of `time`.
    """
    wanted = season_months(season)
    check_is_xarray(values, "time")
    if "time" not in values.dims or values["time"].dtype.kind not in "MO" or not values.size:
        raise InputError(f"{name or 'The series'} needs dates along a dimension `time`.")
    if not values.indexes["time"].is_monotonic_increasing:
        values = values.sortby("time")
    years, months = values["time"].dt.year.values, values["time"].dt.month.values
    days, shares = _shares_of_months(values["time"])
    inside = np.flatnonzero(np.isin(months, wanted))
    labels, firsts, group, counts = np.unique(
        (years + (months > wanted[-1]))[inside], True, True, True
    )
    whole = np.bincount(group, shares[inside]) > len(wanted) - 1e-6
    what = "year" if wanted == _YEAR else f"{season_name(wanted)} season"
    source = str(name or values.name or "The series")
    prefix = f"{source}: "
    if not whole.any():
        first, last = (f"{years[i]:04d}-{months[i]:02d}" for i in (0, -1))
        raise InputError(
            f"{prefix}no {what} is complete: the data run {first} to {last}{_hint(years, months)}"
        )
    attrs = {**values.attrs, "season": season_name(wanted)}
    others = (MONTH_NAMES[month - 1].capitalize() for month in np.setdiff1d(months, wanted))
    not_used(source, "month", others, f"the season is {season_name(wanted)}")
    if incomplete := labels[~whole].tolist():
        not_used(source, "year", incomplete, f"the {what} is incomplete")
        attrs["incomplete"] = incomplete
        lack = "fewer than twelve months" if wanted == _YEAR else "months missing"
        notify(
            f"{prefix}left out {len(incomplete)} incomplete {what}(s), with "
            f"{'days missing' if shares[0] < 1 else lack}: {listed(incomplete)}."
        )

    # A row for each year. Short rows are padded with their first step, which gets no weight there.
    places = np.arange(counts[whole].max())
    real = places < counts[whole, None]
    steps = inside[firsts[whole, None] + places * real]
    weights = xr.DataArray(days[steps] * real, dims=("year", "_step"))
    along_time = [label for label, x in values.coords.items() if "time" in x.dims]
    rows = values.drop_vars(along_time).isel(time=steps.ravel()).coarsen(time=len(places))
    table = rows.construct(time=("year", "_step"))
    mean = (table * (weights / weights.sum("_step"))).sum("_step", skipna=False)
    if table.chunks is None and mean.isnull().any():
        is_spoilt = mean.isnull() & table.notnull().any("_step")
        spoilt = labels[whole][is_spoilt.any([x for x in mean.dims if x != "year"]).values]
        not_used(source, "year", spoilt, f"a value of the {what} is missing")
    return mean.assign_coords(year=labels[whole]).assign_attrs(attrs).rename(values.name)


def annual_mean(monthly: xr.DataArray) -> xr.DataArray:
    """Calendar-year means of monthly or daily values, weighted by the lengths of their calendar.

    Incomplete years are left out with a `DataWarning`, and a missing value makes its year missing.
    Dask arrays stay lazy.

    Args:
        monthly: An array with dates along `time`.

    Returns:
        The means in the same units, with `year` in place of `time`.
    """
    return seasonal_mean(monthly)
