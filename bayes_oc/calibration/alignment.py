"""Forecasts and observations brought onto the same labelled axes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.names import standard_units
from bayes_oc.series import LONGITUDE_NAMES
from bayes_oc.units import temperature_scale

Span = tuple[int | str, int | str]
"""The first and last year or date, both included."""

_MEMBER_DIMS = ("member", "model", "realization", "number", "ensemble", "series")
_TIME_DIMS = ("time", "year", "date", "valid_time")


def by_valid_time(hindcast: xr.DataArray) -> xr.DataArray:
    """Hindcasts by (init, lead) in years, as (time, lead) with time = init + lead."""
    if any(
        hindcast[dim].dtype.kind not in "iuf" or (hindcast[dim] % 1).any()
        for dim in ("init", "lead")
    ):
        raise InputError(
            "init and lead must be whole years; otherwise give the forecast a time dimension."
        )
    shifted = [
        one.rename(init="time").assign_coords(
            time=(one["init"].values + int(one["lead"])).astype(int)
        )
        for one in hindcast.transpose("lead", ...)
    ]
    return xr.concat(
        shifted, "lead", join="outer", coords="minimal", compat="override"
    ).assign_coords(lead=hindcast["lead"].values)


def _rename(array: xr.DataArray, names: tuple[str, ...], what: str) -> xr.DataArray:
    found = [dim for dim in names if dim in array.dims]
    if len(found) != 1:
        raise InputError(
            f"The {what} needs exactly one dimension called {listed(names)}; "
            f"its dimensions are {listed(array.dims)}."
        )
    if found[0] == names[0]:
        return array
    return array.drop_vars(names[0], errors="ignore").rename({found[0]: names[0]})


def _on_valid_time(array: xr.DataArray, what: str) -> xr.DataArray:
    """Along the times that are forecast, in place of those at which the forecasts started."""
    valid = array["valid_time"]
    start = next((x for x in valid.dims if x in (*_TIME_DIMS, "forecast_reference_time")), None)
    if start is None or valid.ndim > 2:
        raise InputError(f"The {what}'s valid_time must lie along time, and at most one lead.")
    if valid.ndim == 2:
        [lead] = set(valid.dims) - {start}
        each = [_on_valid_time(one, what) for one in array.transpose(lead, ...)]
        return xr.concat(each, lead, join="outer", coords="different", compat="equals")
    plain = array.drop_vars([start, "valid_time"], errors="ignore")
    return (plain if start == "time" else plain.rename({start: "time"})).assign_coords(
        time=valid.values
    )


def with_time(array: Any, what: str) -> xr.DataArray:
    if not isinstance(array, xr.DataArray):
        raise InputError(f"The {what} must be an xarray DataArray; got {type(array).__name__}.")
    if "valid_time" in array.coords and "valid_time" not in array.dims:
        array = _on_valid_time(array, what)
    array = _rename(array, _TIME_DIMS, what)
    if array["time"].attrs.get("standard_name") == "forecast_reference_time":
        raise InputError(f"The {what}'s time is when it was started: add a coordinate valid_time.")
    if "time" not in array.indexes:
        raise InputError(f"The {what} has no time coordinate, and nothing is matched by position.")
    return array if array.indexes["time"].is_monotonic_increasing else array.sortby("time")


def as_forecast(forecast: Any) -> xr.DataArray:
    """With the dimensions `time` and `member`."""
    if isinstance(forecast, xr.DataArray) and {"init", "lead"} <= set(forecast.dims):
        forecast = by_valid_time(forecast)
        notify("A forecast from year `init` is taken to be for the year init + lead.")
    forecast = _rename(with_time(forecast, "forecast"), _MEMBER_DIMS, "forecast")
    if forecast.sizes["member"] < 2:
        raise InputError("The forecast has one member, and so no spread.")
    return forecast.assign_coords(member=forecast["member"].values)


def resolution(array: xr.DataArray) -> str:
    """The coarsest of "year", "month" and "instant" that keeps the times apart."""
    time = array["time"]
    if time.dtype.kind in "iuf":
        return "year"
    try:
        years, months = time.dt.year.values, time.dt.month.values
    except (AttributeError, TypeError) as error:
        raise InputError(f"Times must be dates or whole years; got {time.values[0]!r}.") from error
    if len(set(years)) == len(years) and len(set(months)) == 1:
        return "year"
    return "month" if len(set(years * 12 + months)) == len(years) else "instant"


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
        form = "%Y-%m" if step == "month" else "%Y-%m-%dT%H:%M:%S"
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
        first, last = span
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


def check_units(first: Any, second: Any, names: tuple[str, str]) -> None:
    if (
        first
        and second
        and standard_units(first) != standard_units(second)
        and (temperature_scale(first) or 1) != (temperature_scale(second) or 2)
    ):
        raise InputError(
            f"The {names[0]} is in {first} but the {names[1]} in {second}: convert one."
        )


def _matching_labels(have: np.ndarray, want: np.ndarray, dim: str) -> np.ndarray:
    """Where each wanted label is in `have`, or -1. Numbers match up to single precision."""
    if have.dtype.kind not in "iuf" or want.dtype.kind not in "iuf":
        return pd.Index(have).get_indexer(want)
    if dim in LONGITUDE_NAMES:
        have, want = ((x + 1e-3) % 360 for x in (have, want))
    order, exact = np.argsort(have), have.dtype.kind != "f" and want.dtype.kind != "f"
    tolerance = 0 if exact else 1e-6 * np.abs(want).max()
    at = pd.Index(have[order].astype(float)).get_indexer(
        want.astype(float), "nearest", tolerance=tolerance
    )
    return np.where(at < 0, -1, order[at])


def onto(array: Any, like: xr.DataArray, what: str, other: str) -> Any:
    """`array` at the places of `like`, matched by their coordinates."""
    for dim in sorted(set(map(str, array.dims)) & set(map(str, like.dims)) - {"time", "member"}):
        if dim in array.indexes and dim in like.indexes:
            if array.indexes[dim].has_duplicates:
                raise InputError(f"The {what} has a {dim} more than once.")
            at = _matching_labels(array[dim].to_numpy(), like[dim].to_numpy(), dim)
            if (at < 0).all():
                raise InputError(
                    f"The {what} and the {other} have no {dim} in common: regrid or relabel one."
                )
            if (at < 0).any():
                notify(
                    f"The {what} lacks these values of {dim}: {listed(like[dim].values[at < 0])}."
                )
            if not np.array_equal(at, np.arange(array.sizes[dim])):
                array = array.isel({dim: at[at >= 0]})
            array = array.assign_coords({dim: like[dim].values[at >= 0]})
            array = array.reindex({dim: like[dim].values}) if (at < 0).any() else array
            continue
        shared = [n for n, x in like.coords.items() if dim in x.dims and n in array.coords]
        if not shared or not all(_same(array[name], like[name]) for name in shared):
            raise InputError(
                f"The {what} and the {other} have no matching coordinate along {dim!r}, "
                "and nothing is matched by position."
            )
    return array.reset_coords(drop=True)


def _same(a: xr.DataArray, b: xr.DataArray) -> bool:
    if dict(a.sizes) != dict(b.sizes):
        return False
    x, y = a.transpose(*b.dims).values, b.values
    return bool(np.allclose(x, y, equal_nan=True) if x.dtype.kind == "f" else np.array_equal(x, y))


def paired(
    forecast: xr.DataArray, observed: Any, span: Span, what: str, step: str | None = None
) -> tuple[xr.DataArray, xr.DataArray, str]:
    """Both at the times of `span` that they share, and the resolution of those times."""
    observed = with_time(observed, "observed series")
    check_units(
        forecast.attrs.get("units"), observed.attrs.get("units"), ("forecast", "observed series")
    )
    if extra := set(observed.dims) - (set(forecast.dims) - {"member"}):
        raise InputError(
            f"The observations have dimensions that the forecast lacks: {listed(extra)}."
        )
    if lacking := set(forecast.dims) - set(observed.dims) - {"member", "lead", "step", "lead_time"}:
        raise InputError(
            f"The forecast varies along {listed(lacking)}, but the observations do not."
        )
    if step is None:
        step, theirs = resolution(forecast), resolution(observed)
        if step != theirs:
            raise InputError(
                f"The forecast has one value per {step}, but the observations per {theirs}."
            )
    forecast = select(on_calendar(forecast, step, "forecast"), span, what)
    observed = onto(
        on_calendar(observed, step, "observed series"), forecast, "observed series", "forecast"
    )
    shared = np.isin(forecast["time"].values, observed["time"].values)
    if not shared.any():
        raise InputError(f"There is no observation at the forecast's times in the {what} period.")
    if not shared.all():
        notify(
            f"{(~shared).sum()} of the {shared.size} times in the {what} period have no "
            "observation."
        )
    forecast = forecast.isel(time=shared)
    return forecast, observed.sel(time=forecast["time"].values), step


def whole_series(array: xr.DataArray) -> xr.DataArray:
    """Floats, and on Dask with each place's series in one chunk."""
    array = array.astype(float, copy=False)
    core = [dim for dim in ("time", "member") if dim in array.dims]
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in core):
        return array
    return array.chunk({dim: -1 if dim in core else "auto" for dim in array.dims})
