"""Forecasts and observations brought onto the same labelled axes."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.calibration.data.axes import LEAD_DIMS, find_lead
from bayes_oc.calibration.data.axes import as_forecast as as_forecast
from bayes_oc.calibration.data.axes import with_time as with_time
from bayes_oc.calibration.data.places import flag_other_place, named_like, onto
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import standard_units
from bayes_oc.labelled.series import as_period
from bayes_oc.labelled.units import temperature_scale

Span = tuple[int | str, int | str] | str | slice
"""The first and last year or date, both included."""

_LABELS_OF_A_YEAR = ((1, 1), (12, 30), (12, 31), (6, 15), (6, 16), (6, 30), (7, 1), (7, 2), (7, 15))
"""The (month, day) at which annual means are stamped."""


def resolution(array: xr.DataArray) -> str:
    """The coarsest of "year", "month" and "instant" that keeps the times apart.

    It is "day" for means that are known to be daily.
    """
    time = array["time"]
    if time.dtype.kind in "iuf":
        return "year"
    try:
        years, months = time.dt.year.values, time.dt.month.values
    except (AttributeError, TypeError) as error:
        raise InputError(f"Times must be dates or whole years; got {time.values[0]!r}.") from error
    if len(set(years)) == len(years) and len(set(months)) == 1:
        return "year"
    if len(set(years * 12 + months)) == len(years):
        return "month"
    return "day" if np.isclose(_period_days(array), 1) else "instant"


def _period_days(array: xr.DataArray) -> float:
    """What the file's bounds said; else NaN."""
    return float(array["period_days"].median()) if "period_days" in array.coords else np.nan


def _months_apart(array: xr.DataArray) -> int:
    dates = array["time"].dt
    return int(np.diff(12 * dates.year.values + dates.month.values).min())


def _check_periods(forecast: xr.DataArray, observed: xr.DataArray) -> None:
    """Both must be means over the same span of time, as far as either says."""
    ours, theirs = _period_days(forecast), _period_days(observed)
    if max(ours, theirs) > 1.2 * min(ours, theirs):
        raise InputError(
            f"The forecast has means over {ours:.3g} days, but the observations over {theirs:.3g}."
        )
    seasons = forecast.attrs.get("season"), observed.attrs.get("season")
    if all(seasons) and seasons[0] != seasons[1]:
        raise InputError(
            "The forecast has {} means, but the observations {} means.".format(*seasons)
        )
    # With a lead, starts may be rare and the values monthly all the same.
    if find_lead(forecast) is None and resolution(forecast) == resolution(observed) == "month":
        steps = _months_apart(forecast), _months_apart(observed)
        if steps[0] != steps[1] and np.isnan([ours, theirs]).any():
            notify(
                f"The forecast has a value every {steps[0]} month(s), and the observations every "
                f"{steps[1]}. They are matched by month: if one has means of seasons, average the "
                "other alike."
            )


def _common_step(forecast: xr.DataArray, observed: xr.DataArray) -> str:
    ours, theirs = resolution(forecast), resolution(observed)
    if {ours, theirs} == {"day", "instant"}:
        return "day"
    # Starts once a year, say, with a lead in months.
    if theirs not in (ours, forecast["time"].attrs.get("resolution")):
        by_lead = forecast["time"].attrs.get("resolution") == ours == "month"
        why = ", as its leads are in months" if by_lead else ""
        raise InputError(
            f"The forecast has one value per {ours}{why}, but the observations per {theirs}."
        )
    return theirs


def on_calendar(array: xr.DataArray, step: str, what: str) -> xr.DataArray:
    """With times that are equal whenever they mean the same year, month or instant."""
    time = array["time"]
    labels: Any
    if time.dtype.kind in "iuf":
        if step != "year" or (time % 1).any():
            raise InputError(
                f"The {what}'s times must be dates; plain numbers can only be whole years."
            )
        labels = time.values.astype(int)
    elif step == "year":
        labels = time.dt.year.values
    else:
        form = {"month": "%Y-%m", "day": "%Y-%m-%d"}.get(step, "%Y-%m-%dT%H:%M:%S")
        try:
            labels = time.dt.strftime(form).values.astype("datetime64[s]")
        except ValueError as error:
            raise InputError(
                f"The {what}'s calendar has dates that the standard one lacks."
            ) from error
    if (repeated := pd.Index(labels).duplicated()).any():
        raise InputError(f"The {what} has more than one value for {labels[repeated][0]}.")
    return array.assign_coords(time=labels)


def span_words(times: Any) -> str:
    """Such as "from 1981 to 1990"."""
    first, last = (str(times[end]).removesuffix("T00:00:00") for end in (0, -1))
    return f"from {first} to {last}"


def select(array: xr.DataArray, span: Span, what: str) -> xr.DataArray:
    time = array["time"].values
    try:
        if isinstance(span, slice):
            first, last = span.start, span.stop
        else:
            first, last = as_period(span) if isinstance(span, str | int) else span
        if time.dtype.kind == "i":
            inside = (time >= int(first)) & (time <= int(last))
        else:
            # The last year, month or day counts whole.
            end = np.datetime64(str(last))
            unit: Any = np.datetime_data(end.dtype)
            after = end + np.timedelta64(1, unit)
            inside = (time >= np.datetime64(str(first))) & (time < after)
    except (TypeError, ValueError) as error:
        example = (
            "(1981, 1990)" if time.dtype.kind == "i" else "(1981, 1990) or ('2004-01', '2004-02')"
        )
        raise InputError(f"The {what} period must look like {example}; got {span}.") from error
    if not inside.any():
        raise InputError(
            f"The {what} period {first} to {last} has no data: they run {span_words(time)}."
        )
    return array.isel(time=inside)


def check_units(first: str | None, second: str | None, names: tuple[str, str]) -> None:
    if (
        first
        and second
        and standard_units(first) != standard_units(second)
        and (temperature_scale(first) or 1) != (temperature_scale(second) or 2)
    ):
        raise InputError(
            f"The {names[0]} is in {first} but the {names[1]} in {second}: convert one."
        )


def observed_on_calendar(observed: xr.DataArray, forecast: xr.DataArray, step: str) -> xr.DataArray:
    """`on_calendar`, in the forecast's years: a winter may be stamped either side of New Year."""
    labelled = on_calendar(observed, step, "observed series")
    if step != "year" or any(x["time"].dtype.kind in "iuf" for x in (observed, forecast)):
        return labelled
    theirs, ours = (
        (int(x["time"].dt.month[0]), int(x["time"].dt.day[0])) for x in (observed, forecast)
    )
    if theirs[0] == ours[0] or {theirs, ours} <= set(_LABELS_OF_A_YEAR):
        return labelled
    ends_a_year = max(theirs, ours) >= (12, 30)
    across_new_year = abs(theirs[0] - ours[0]) >= 9 and not ends_a_year
    rule = "to the nearest, across New Year" if across_new_year else "by calendar year"
    notify(
        f"The months differ: the forecast is stamped in {calendar.month_name[ours[0]]} and the "
        f"observations in {calendar.month_name[theirs[0]]}. They are matched {rule}; to match "
        "them otherwise, label both with whole years."
    )
    shift = int(np.sign(theirs[0] - ours[0])) if across_new_year else 0
    return labelled.assign_coords(time=labelled["time"].values + shift)


def _runs_of_times(times: np.ndarray, used: np.ndarray) -> list[str]:
    """Each unbroken run of `times` that are not `used`, such as "1991 to 2020"."""
    words = [str(time).removesuffix("T00:00:00") for time in np.sort(times)]
    edges = np.flatnonzero(np.diff(np.r_[True, np.isin(np.sort(times), used), True]))
    ends = (dict.fromkeys((words[start], words[stop - 1])) for start, stop in edges.reshape(-1, 2))
    return list(map(" to ".join, ends))


def paired(
    forecast: xr.DataArray, observed: object, span: Span, what: str, step: str | None = None
) -> tuple[xr.DataArray, xr.DataArray, str]:
    """Both at the times of `span` that they share, and the resolution of those times."""
    places = [dim for dim in forecast.dims if dim not in ("time", "member", *LEAD_DIMS)]
    if isinstance(observed, pd.DataFrame) and observed.columns.name is None and len(places) == 1:
        observed = observed.rename_axis(columns=places[0])
    observed = named_like(with_time(observed, "observed series"), forecast)
    flag_other_place(observed, forecast, "observed series", "forecast")
    single = set(observed.dims) & set(forecast.coords) - set(forecast.dims)
    forecast = forecast.expand_dims([dim for dim in single if not forecast[dim].ndim])
    check_units(
        forecast.attrs.get("units"), observed.attrs.get("units"), ("forecast", "observed series")
    )
    if extra := set(observed.dims) - (set(forecast.dims) - {"member"}):
        raise InputError(
            f"The observations have dimensions that the forecast lacks: {listed(extra)}."
        )
    if lacking := set(forecast.dims) - set(observed.dims) - {"member", *LEAD_DIMS}:
        raise InputError(
            f"The forecast varies along {listed(lacking)}, but the observations do not."
        )
    _check_periods(forecast, observed)
    step = step or _common_step(forecast, observed)
    observed = observed_on_calendar(observed, forecast, step)
    every_time = on_calendar(forecast, step, "forecast")
    forecast = select(every_time, span, what)
    observed = onto(observed, forecast, "observed series", "forecast")
    times = forecast["time"].values
    shared = np.isin(times, observed["time"].values)
    seen = np.isin(times, observed["time"].values[times_with_values(observed)])
    if not seen.any():
        raise InputError(
            f"There is no observation at the forecast's times in the {what} period, which run "
            f"{span_words(times)}. The observations run {span_words(observed['time'].values)}."
        )
    if not seen.all():
        notify(
            f"{(~seen).sum()} of the {seen.size} times in the {what} period have no observation."
        )
    for source, array in (("the forecast", every_time), ("the observed series", observed)):
        reason = f"it is outside the {what} period, or lacks a forecast or an observation"
        not_used(source, "time", _runs_of_times(array["time"].values, times[seen]), reason)
    forecast = forecast.isel(time=shared)
    return forecast, observed.sel(time=forecast["time"].values), step


def times_with_values(array: xr.DataArray) -> np.ndarray:
    """False where a time is only padding. A lazy array is not computed to find out."""
    if array.chunks is not None:
        return np.ones(array.sizes["time"], bool)
    return array.notnull().any([dim for dim in array.dims if dim != "time"]).to_numpy()


def whole_series(array: xr.DataArray) -> xr.DataArray:
    """Floats, and on Dask with each place's series in one chunk."""
    array = array.astype(float, copy=False)
    core = [dim for dim in ("time", "member") if dim in array.dims]
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in core):
        return array
    return array.chunk({dim: -1 if dim in core else "auto" for dim in array.dims})
