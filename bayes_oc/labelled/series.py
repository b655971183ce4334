"""Anomalies, period means and trends of annual series."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify

Period = tuple[int, int]
"""First and last year, both included."""

_PERIOD = re.compile(r"(-?\d{1,5})(?:\s*(?:[-:\u2013]|to)\s*(-?\d{1,5}))?")


def as_period(given: Any, what: str = "period") -> Period:
    """Read a period in any of its spellings.

    Args:
        given: (2021, 2040), "2021-2040", slice(2021, 2040) or one year.
        what: What to call it in an error.

    Returns:
        The first and the last year, which are both included.
    """
    ends = given
    if isinstance(given, slice) and given.step is None:
        ends = given.start, given.stop
    elif isinstance(given, str) and (found := _PERIOD.fullmatch(given.strip())):
        ends = int(found[1]), int(found[2] or found[1])
    elif isinstance(given, Real):
        ends = given, given
    if isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2:
        years = [int(x) if isinstance(x, str) and x.isdecimal() else x for x in ends]
        if all(isinstance(x, Real) and not isinstance(x, bool) and x % 1 == 0 for x in years):
            first, last = map(int, years)
            if first > last:
                raise InputError(f"The {what} {first}-{last} ends before it starts.")
            return first, last
    raise InputError(
        f'Expected a year or a {what} such as (2021, 2040), "2021-2040" or slice(2021, 2040); '
        f"got {given!r}."
    )


def check_is_xarray(series: object, dim: str) -> None:
    """Refuse a pandas object, and say how to convert it.

    Args:
        series: What the user gave.
        dim: The name that its index should get.
    """
    if isinstance(series, pd.Series | pd.DataFrame):
        raise InputError(f"This takes an xarray object: use `.rename_axis({dim!r}).to_xarray()`.")


def year_range(years: Any, what: str, longest: int = 100_000) -> np.ndarray:
    """Every year from the first of `years` to the last. A date among them would fill the memory."""
    first, last = int(np.min(years)), int(np.max(years))
    if last - first > longest:
        raise InputError(
            f"{what} would run from the year {first} to the year {last}. Is one of them a date, "
            "or a code for a missing value?"
        )
    return np.arange(first, last + 1)


def consecutive(data: xr.Dataset, dim: str, what: str) -> xr.Dataset:
    """`data` with every year from its first to its last, so that a gap is a missing value."""
    years = data[dim].values
    if dim not in data.coords or years.dtype.kind not in "iuf" or (years % 1 != 0).any():
        raise InputError(f"The {what} needs a {dim!r} coordinate of whole numbers.")
    if not len(years):
        raise InputError(f"The {what} has no years.")
    if repeated := sorted(set(years[data.indexes[dim].duplicated()])):
        raise InputError(f"The {what} has these years more than once: {listed(repeated)}.")
    every = year_range(years, f"The {what}")
    return data.assign_coords({dim: years.astype(int)}).reindex({dim: every})


def by_year(series: xr.DataArray) -> xr.DataArray:
    """Put a series on a `year` dimension.

    Args:
        series: By `year`, or with one value a year along `time`.

    Returns:
        The same values by `year`.
    """
    check_is_xarray(series, "year")
    if "year" in series.dims:
        return series
    if "time" not in series.dims:
        raise InputError(f"Expected a 'year' or 'time' dimension, found: {listed(series.dims)}.")
    time = series["time"]
    years = time.values if time.dtype.kind in "iuf" else time.dt.year.values
    if len(np.unique(years.astype(int))) < len(years):
        raise InputError("The series has several values a year: take annual_mean() first.")
    return series.assign_coords(time=years.astype(int)).rename(time="year")


def select_period(series: xr.DataArray, period: Period, what: str = "period") -> xr.DataArray:
    """The years of `period`, which the series must span.

    Args:
        series: By `year`, or with one value a year along `time`.
        period: The first and last year.
        what: What to call the period in an error.

    Returns:
        Those years, with both ends.
    """
    series = by_year(series)
    first, last = as_period(period, what)
    years = series["year"].values
    if first < years.min() or last > years.max():
        raise InputError(
            f"The data run from {years.min()} to {years.max()} and do not cover "
            f"the {what} {first}-{last}."
        )
    return series.isel(year=(years >= first) & (years <= last))


def _sparse_ones(counts: xr.DataArray, sparse: xr.DataArray) -> str:
    """Names, each with its fewest years; or on a plain grid, how many places."""
    if not counts.ndim:
        return f"{counts.name or 'the series'} ({int(counts)})"
    dim = "model" if "model" in counts.dims else counts.dims[0]
    if counts.ndim > 1 and dim != "model":
        return f"{int(sparse.sum())} of {sparse.size} places"
    fewest = counts.where(sparse).to_series().groupby(level=dim, sort=False).min().dropna()
    return listed(f"{name} ({count:.0f})" for name, count in fewest.items())


def _mostly_present(series: xr.DataArray, period: Period, what: str = "period") -> xr.DataArray:
    """`select_period`, with a warning for series that have some of its years but lack a fifth."""
    part, (first, last) = select_period(series, period, what), as_period(period)
    if part.chunks is None:
        counts, length = part.count("year"), last - first + 1
        if (sparse := (counts > 0) & (counts < 0.8 * length)).any():
            notify(
                f"The {what} {first}-{last} has {length} years, but far fewer have values for: "
                f"{_sparse_ones(counts, sparse)}."
            )
    return part


def period_mean(series: xr.DataArray, period: Period) -> xr.DataArray:
    """The mean over the years of `period`, both ends included. Missing years are skipped.

    A `DataWarning` names the models that lack over a fifth of them, unless the array is lazy.

    Args:
        series: By `year`, or with one value a year along `time`.
        period: The first and last year.

    Returns:
        The mean in the same units, with the other dims.
    """
    return _mostly_present(series, period).mean("year", keep_attrs=True)


def anomaly(series: xr.DataArray, baseline: Period) -> xr.DataArray:
    """`series` minus its mean over `baseline`, which the data must cover.

    Args:
        series: By `year`, or with one value a year along `time`.
        baseline: The first and last year.

    Returns:
        The anomalies by `year`, with the same other dims and units.

    Examples:
        >>> import xarray as xr
        >>> warming = xr.DataArray([1.0, 2.0, 4.0], {"year": [2000, 2001, 2002]})
        >>> boc.series.anomaly(warming, (2000, 2001)).values.tolist()
        [-0.5, 0.5, 2.5]
    """
    reference = _mostly_present(series, baseline, "baseline").mean("year")
    return (by_year(series) - reference).assign_attrs(series.attrs)


def trend(series: xr.DataArray, period: Period) -> xr.DataArray:
    """The least-squares slope per year over `period`. Missing years are skipped.

    A `DataWarning` names the models that lack over a fifth of them, unless the array is lazy.

    Args:
        series: By `year`, or with one value a year along `time`.
        period: The first and last year.

    Returns:
        The slope in the series' units per year, with the other dims.
    """
    part = _mostly_present(series, period)
    years = part["year"].astype(float).where(part.notnull())
    centred = years - years.mean("year")
    spread = (centred**2).sum("year")
    slope = (centred * part).sum("year") / spread.where(spread > 0)
    slope.attrs = {"units": f"{series.attrs['units']}/yr"} if "units" in series.attrs else {}
    return slope
