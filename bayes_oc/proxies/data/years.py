"""Series on whole years, and the one rule that takes samples to time units.

A sample belongs to the year in which its age falls, with 1 BCE as year 0. A unit's value is the
mean of its years that have a sample. Nothing is interpolated.
"""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import eras, matching
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.arrays import Labelled, from_pandas, has_only_row_numbers
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.names import match_column
from bayes_oc.labelled.series import year_range

_TIME_COLUMNS = ("year", "time", "age_BP", "age_CE", "age", "year_CE", "year_BP")
_LONGEST_RECORD = 10_000_000  # years


def _words(coordinate: xr.DataArray) -> set[str]:
    return eras.words_in(f"{coordinate.name} {coordinate.attrs.get('units', '')}")


def as_array(given: object, what: str) -> xr.DataArray:
    """The years of a pandas object are its index, or a column that is called so."""
    if not isinstance(given, Labelled):
        raise InputError(
            f"{what} must be an xarray DataArray or a pandas object, by year; got "
            f"{type(given).__name__}."
        )
    if isinstance(given, pd.DataFrame) and (time := match_column(given.columns, *_TIME_COLUMNS)):
        given = given.set_index(time)
    if not isinstance(given, xr.DataArray):
        if has_only_row_numbers(given):
            raise InputError(
                f"{what} must be numbers, by year: its index has only row numbers. If they are "
                "years, call it 'year'."
            )
        return from_pandas(given, what, rows="year", columns="series")
    try:
        return given.unstack().astype(float).compute()
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, by year: {error}") from error


def _time_of(series: xr.DataArray, what: str) -> xr.DataArray:
    time = series["year"] if "year" in series.indexes else find_axis(series, "time")
    if time is None or time.ndim != 1:
        dated = {"age", "ages", "year", "years", "bp", "b2k", "present"}
        found = [x for x in series.coords.values() if x.ndim == 1 and _words(x) & dated]
        if len(found) != 1:
            raise InputError(
                f"{what} needs one coordinate year, time or age_BP; it has: "
                f"{listed(series.coords) or 'none'}."
            )
        [time] = found
    return time


def _calendar_years(time: xr.DataArray, what: str) -> NDArray[Any]:
    """With their fractions."""
    if time.dtype.kind in "UT" or isinstance(time.values[0], str):
        with suppress(ValueError):
            time = time.copy(data=time.values.astype(float))
    if time.dtype.kind not in "iuf":
        try:
            return np.asarray(time.dt.year.values, float)
        except (AttributeError, TypeError) as error:
            raise InputError(
                f"{what} needs years or dates; its {time.name} begins {time.values[0]!r}."
            ) from error
    # Through text, so that 0.951 in single precision is not 0.95099998.
    words, values = _words(time), time.to_numpy().astype(str).astype(float)
    if doubt := eras.doubt_about(time.name, words):
        raise InputError(f"{what}: {doubt}")
    era = eras.era_of(words)
    return values if era is None else era.calendar_years(values)


def _in_years(given: object, what: str) -> xr.DataArray:
    """Along `year`, which is whole but may repeat."""
    series = as_array(given, what)
    time = _time_of(series, what)
    if not time.size:
        raise InputError(f"{what} has no years.")
    if np.isinf(series.values).any():
        raise InputError(f"{what} has infinite values. A missing one is NaN.")
    years, [dim] = _calendar_years(time, what), time.dims
    if not (dated := np.isfinite(years)).any():
        raise InputError(f"{what} has no value with a date.")
    if not dated.all():
        not_used(what, "row", np.flatnonzero(~dated) + 1, "it has no date")
        notify(f"{what} has {(~dated).sum()} value(s) with no date, which are left out.")
    plain = series.drop_vars([name for name, x in series.coords.items() if dim in x.dims])
    plain = (
        plain.isel({dim: dated})
        if dim == "year"
        else plain.isel({dim: dated}).rename({dim: "year"})
    )
    return plain.assign_coords(year=np.floor(years[dated].round(6)).astype(int))


def _every_year(series: xr.DataArray) -> xr.DataArray:
    return series.reindex(year=year_range(series["year"], "A series", _LONGEST_RECORD))


def annual(given: object, what: str) -> xr.DataArray:
    """Floats with one entry for every year from the first to the last."""
    series = _in_years(given, what)
    if (years := series.indexes["year"]).has_duplicates:
        raise InputError(
            f"{what} has several values in {listed(years[years.duplicated()].unique(), 3)}. If it "
            "is monthly, take series.annual_mean() first."
        )
    return _every_year(series)


def one_series(given: object, what: str) -> xr.DataArray:
    """`annual`, with no other dimension; `read_series` gives one of length 1."""
    series = annual(given, what)
    if extra := [dim for dim in series.dims if dim != "year" and series.sizes[dim] > 1]:
        raise InputError(f"{what} must have the one dimension 'year'; it also has {listed(extra)}.")
    return series.squeeze([dim for dim in series.dims if dim != "year"], drop=True)


def sampled(given: object, what: str) -> xr.DataArray:
    """Proxies (series, year), each year with the mean of its samples. A list has several."""
    if isinstance(given, list | tuple):
        parts = [sampled(one, what) for one in given]
        names = [str(name) for part in parts for name in part["series"].values]
        if not parts:
            raise InputError(f"{what} is an empty list.")
        if len(set(names)) < len(names):
            names = [f"{name} {i + 1}" for i, name in enumerate(names)]
        return _every_year(xr.concat(parts, "series", join="outer").assign_coords(series=names))
    series = _in_years(given, what)
    if series.ndim > 2:
        raise InputError(f"{what} is (year) or (series, year); it has: {listed(series.dims)}.")
    series = series.expand_dims(series=[series.name or "proxy"]) if series.ndim == 1 else series
    series = series.transpose(..., "year")
    names = [str(name) for name in matching.as_index(series[series.dims[0]])]
    if len(set(names)) < len(names):
        raise InputError(f"Two proxies have the same name: {listed(names)}.")
    means = pd.DataFrame(series.values.T).groupby(series["year"].values).mean()
    return _every_year(
        xr.DataArray(means.to_numpy().T, {"series": names, "year": means.index.values})
    )


def checked_unit(time_unit: object) -> int:
    if not isinstance(time_unit, Real) or float(time_unit) % 1 or float(time_unit) < 1:
        raise InputError(f"time_unit is a whole number of years; got {time_unit!r}.")
    return int(float(time_unit))


def even_spacing(proxies: xr.DataArray) -> tuple[int, int]:
    """The widest regular spacing among proxies (series, year), and a year that begins a sample.

    A sample is taken to be stamped at the middle of its years.
    """
    found = (1, 0)
    for known in proxies.notnull().values:
        years = proxies["year"].values[known]
        gap = int(np.median(np.diff(years))) if len(years) > 1 else 1
        if gap > found[0] and not (np.diff(years) % gap).any():
            found = gap, int(years[0]) - (gap - 1) // 2
    return found


def in_units(values: NDArray[Any], time_unit: int) -> NDArray[Any]:
    """(..., year) as (..., unit, year of the unit), without the years that fill no unit."""
    count = values.shape[-1] // time_unit
    return values[..., : count * time_unit].reshape(*values.shape[:-1], count, time_unit)


def unit_means(values: NDArray[Any], time_unit: int) -> NDArray[Any]:
    """Of an annual series, along the last axis; a unit needs over half of its years."""
    blocks = in_units(values, time_unit)
    present = np.isfinite(blocks).sum(-1)
    return np.asarray(np.nansum(blocks, -1) / np.where(2 * present > time_unit, present, np.nan))


def sample_means(values: NDArray[Any], samples: NDArray[Any], time_unit: int) -> NDArray[Any]:
    """The mean of however many `samples` each unit has."""
    count = in_units(samples, time_unit).sum(-1)
    totals = np.nansum(in_units(values * samples, time_unit), -1)
    return np.asarray(totals / np.where(count > 0, count, np.nan))
