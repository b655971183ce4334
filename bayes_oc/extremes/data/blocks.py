"""From daily values to each year's or season's extreme."""

from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.seasons import season_months, season_name

DAYS_MISSING = "it has days missing"
_LEAP_DAY = 229
_CODES = (-99.9, -99.99, -999, -999.9, -9999)


def local_dates(times: pd.Index) -> pd.Index:
    """Dates as the clocks of the place show them, without a time zone. Other labels are kept."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if times.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(times).tz_localize(None)
    return times


def _day_numbers(time: xr.DataArray) -> np.ndarray:
    """Such as 20190725, whatever the calendar and the hour."""
    return (10000 * time.dt.year + 100 * time.dt.month + time.dt.day).values


def _on_every_day(daily: xr.DataArray, name: str) -> xr.DataArray:
    """Along `day`, through whole years, with NaN where a day is absent."""
    days = _day_numbers(daily["time"])
    ordered = np.sort(days)
    if (repeated := ordered[1:][np.diff(ordered) == 0]).size:
        year, month, day = repeated[0] // 10000, repeated[0] // 100 % 100, repeated[0] % 100
        raise InputError(
            f"{name} has several values on {year:04d}-{month:02d}-{day:02d}: give one a day."
        )
    if len(days) < 2 or np.median(np.diff(ordered)) > 1:
        raise InputError(f"{name} is neither daily nor one value a year.")
    first, last = ordered[[0, -1]] // 10000
    calendar = daily["time"].dt.calendar
    dates = xr.date_range(
        f"{max(first - 1, 1):04d}", f"{last + 2:04d}", calendar=calendar, use_cftime=True
    )
    every = _day_numbers(xr.DataArray(dates, dims="time"))
    if not (days % 10000 == _LEAP_DAY).any():  # A year of 365 days, written with ordinary dates.
        every = every[every % 10000 != _LEAP_DAY]
    along_time = [label for label, x in daily.coords.items() if "time" in x.dims]
    return daily.drop_vars(along_time).rename(time="day").assign_coords(day=days).reindex(day=every)


def _without_codes(daily: xr.DataArray, name: str) -> xr.DataArray:
    """With NaN for the usual codes of a missing day, also from single precision."""
    for code in _CODES:
        if count := int((is_code := abs(daily - code) < 1e-4).sum()):
            notify(f"{name} has {code:g} on {count} day(s), which count as missing.")
            daily = daily.where(~is_code)
    return daily


def _flag_negative(every: xr.DataArray, block_of_day: np.ndarray, name: str) -> None:
    """In an amount that is summed, a negative value is likely a code for a trace or a gap."""
    is_negative = (every < 0).any([dim for dim in every.dims if dim != "day"]).values
    if years := np.unique(block_of_day[is_negative & (block_of_day >= 0)]).tolist():
        notify(
            f"{name} has negative values in {listed(years)}, which go into the totals. If they "
            "mean 'missing', make them NaN; if they mean a trace, make them 0."
        )


@accounted
def block_extremes(
    daily: xr.DataArray | pd.Series,
    *,
    days: int = 1,
    season: str = "annual",
    minima: bool = False,
    total: bool = False,
    missing_days: int = 0,
) -> xr.DataArray:
    """The highest or lowest mean of `days` days in a row, in each year or season.

    The days lie within the block. A season that spans the new year belongs to the year in which it
    ends, so take winter's minima over "DJF" or "JASONDJFMAMJ".

    Args:
        daily: Values with dates along `time`, in any calendar. Other dimensions are kept.
        days: The length of the spell.
        season: "annual", the initials of months in a row such as "JJA", or a month's name.
        minima: Take the lowest.
        total: Take the days' sum and not their mean, as for rainfall in mm.
        missing_days: How many days a block may lack. NaN, -99.9, -99.99, -999, -999.9 and -9999
            are missing days.

    Returns:
        The extremes along `year`, in the units of `daily`. The attribute `incomplete` counts the
        blocks that were dropped.

    Warns:
        DataWarning: For the blocks that lack too many days, and for negative values in a `total`.

    Examples:
        >>> import bayes_oc as boc
        >>> import pandas as pd
        >>> dates = pd.date_range("2001-01-01", "2002-12-31")
        >>> boc.block_extremes(pd.Series(dates.day, dates), days=3).values
        array([30., 30.])
    """
    if isinstance(daily, pd.Series):
        by_date = daily.set_axis(local_dates(daily.index)).rename_axis("time")
        daily = xr.DataArray(by_date).assign_attrs(daily.attrs)
    source = str(getattr(daily, "name", None) or "the daily values")
    name = f"In {source}, the series"
    if "time" not in getattr(daily, "dims", ()) or daily["time"].dtype.kind not in "MO":
        raise InputError(f"{name} needs dates along a dimension `time`.")
    months = season_months(season)
    for option, given, least in (("days", days, 1), ("missing_days", missing_days, 0)):
        if not isinstance(given, Integral) or not least <= given <= 28 * len(months):
            raise InputError(
                f"{option} must be a whole number from {least} to {28 * len(months)}: {given!r}."
            )
    every = _on_every_day(_without_codes(daily.astype(float), name), name)
    year, month = every["day"].values // 10000, every["day"].values // 100 % 100
    block_of_day = np.where(np.isin(month, months), year + (month > months[-1]), -1)
    if total:
        _flag_negative(every, block_of_day, name)

    outside = sorted(set(daily["time"].dt.month.values.tolist()) - set(months))
    not_used(source, "month", outside, "it is outside the season")
    not_used(source, "value", ["all but each block's extreme"], "only extremes are fitted")

    extremes, is_short = {}, {}
    for block in np.unique(block_of_day[block_of_day >= 0]):
        values = every.isel(day=block_of_day == block).transpose(..., "day").values
        spells = np.lib.stride_tricks.sliding_window_view(values, min(days, values.shape[-1]), -1)
        lacking = np.isnan(values).sum(-1)
        if (lacking < values.shape[-1]).any():
            extreme = (np.fmin if minima else np.fmax).reduce(spells.sum(-1), axis=-1)
            extremes[block] = np.where(lacking > missing_days, np.nan, extreme)
            is_short[block] = (lacking < values.shape[-1]) & np.isnan(extremes[block])

    what = "year" if season_name(months) == "annual" else f"{season_name(months)} season"
    if np.isnan(list(extremes.values())).all():
        raise InputError(
            f"{name} has no {what} that lacks at most {missing_days} day(s). Set the season that "
            "it covers, or allow missing days."
        )
    count = int(np.sum(list(is_short.values())))
    if short := [int(block) for block in is_short if is_short[block].any()]:
        notify(
            f"In {source}, {count} incomplete {what}(s) are left out, for their missing days: "
            f"{listed(short)}."
        )
        not_used(source, "year", short, DAYS_MISSING)
    place = every.isel(day=0, drop=True)
    found = xr.DataArray(
        np.array(list(extremes.values())) / (1 if total else days),
        {**place.coords, "year": list(extremes)},
        ("year", *place.dims),
        daily.name,
        daily.attrs | {"extreme": "minimum" if minima else "maximum", "incomplete": count},
    )
    return found.dropna("year", how="all").assign_attrs(days=days, season=season_name(months))
