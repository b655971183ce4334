"""Which dimension of a forecast is which, and the time that each value is for."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import matching
from bayes_oc.labelled.arrays import from_pandas, has_only_row_numbers
from bayes_oc.labelled.axes import find_axis, valid_times
from bayes_oc.labelled.names import STATION_COLUMNS

LEAD_DIMS = ("lead", "step", "lead_time")
_OTHER_MEMBER_DIMS = ("model", "source_id", "series")
_AXIS_COLUMNS = (
    *("time", "valid_time", "date", "year", "init", "member", "lat", "lon"),
    *LEAD_DIMS,
    *STATION_COLUMNS,
)
_STEPS_FROM_TIME = ("step", "prediction_timedelta")
"""GRIB and WeatherBench call a lead so, and their `time` is the start."""


def _from_pandas(given: pd.Series | pd.DataFrame, what: str) -> xr.DataArray:
    """The index is the time, or its levels are the dimensions. Columns are members by default."""
    if isinstance(given, pd.DataFrame) and given.columns.name is None:
        axes = [x for x in given if str(x).casefold() in _AXIS_COLUMNS]
        numbered = has_only_row_numbers(given)
        if given.index.names == [None] and not numbered:
            given = given.rename_axis("time")
        given = given.set_index(axes, append=not numbered) if axes else given
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if has_only_row_numbers(given):
        raise InputError(f"The {what} has no times in its index, only row numbers.")
    array = from_pandas(given, f"The {what}", rows="time", columns="member")
    return (
        array
        if isinstance(given, pd.Series)
        else array.transpose(given.columns.name or "member", ...)
    )


def _as_array(given: object, what: str) -> xr.DataArray:
    """Unstacked, with plain dates in UTC."""
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _from_pandas(given, what)
    if not isinstance(given, xr.DataArray):
        raise InputError(
            f"The {what} must be an xarray DataArray or a pandas object; got "
            f"{type(given).__name__}."
        )
    if given.dtype.kind not in "biuf":
        raise InputError(f"The {what} must be numbers; its type is {given.dtype}.")
    if not given.size:
        raise InputError(f"The {what} is empty: its sizes are {dict(given.sizes)}.")
    if given.chunks is None and np.isinf(given.values).any():
        raise InputError(f"The {what} has infinite values. A missing one is NaN.")
    array = given.unstack()
    times = [x.name for x in (find_axis(array, "time"), find_axis(array, "init")) if x is not None]
    for name in set(times) & set(array.indexes):
        if (dates := _plain_dates(array.indexes[name])) is not None:
            array = array.assign_coords({name: (name, dates, array[name].attrs)})
    return array


def _plain_dates(index: pd.Index) -> np.ndarray | None:
    """Periods, ISO text, and dates with a time zone as NumPy's dates; None for all else."""
    if isinstance(index, pd.PeriodIndex):
        return np.asarray(index.to_timestamp())
    if index.inferred_type == "string" or getattr(index, "tz", None) is not None:
        with suppress(ValueError):  # Other text is refused where the times are read.
            return np.asarray(pd.to_datetime(index, format="ISO8601", utc=True).tz_convert(None))
    return None


def find_lead(array: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    """The lead by its attributes or name, or else a dimension of time spans."""
    lead = find_axis(array, "lead")
    spans = [array[dim] for dim in array.dims if array[dim].dtype.kind == "m"]
    return spans[0] if spans and (lead is None or not lead.ndim) else lead


def has_units(lead: xr.DataArray) -> bool:
    return lead.dtype.kind == "m" or bool(lead.attrs.get("units"))


def _without_missing(array: xr.DataArray, stamps: xr.DataArray, what: str) -> xr.DataArray:
    if stamps.ndim != 1 or not (missing := pd.isna(stamps.values)).any():
        return array
    if missing.all():
        raise InputError(f"Every {stamps.name} of the {what} is missing.")
    notify(f"Left out {missing.sum()} value(s) of the {what} whose {stamps.name} is missing.")
    return array.isel({stamps.dims[0]: ~missing})


def _start_plus_lead(start: xr.DataArray, lead: xr.DataArray, what: str) -> xr.DataArray:
    """The valid time, whose attribute `resolution` is that of the leads."""
    in_years = start.dtype.kind in "iuf"
    if lead.dtype.kind not in "iufm" or not (in_years or has_units(lead)):
        raise InputError(
            f"The {what}'s {lead.name} needs `units` such as 'days' or 'months', or timedeltas."
        )
    if not in_years and start.dtype.kind != "M" and not hasattr(start.values.flat[0], "calendar"):
        raise InputError(f"The {what}'s {start.name} must be dates or whole years.")
    starts = start.reset_coords(drop=True).expand_dims("_one")  # Both may be single values.
    valid = valid_times(starts, lead.reset_coords(drop=True)).squeeze("_one")
    units = "" if lead.dtype.kind == "m" else str(lead.attrs.get("units") or "years")
    by_calendar = units.casefold().startswith(("y", "season", "month"))
    if by_calendar or start.name == "time":
        january = ", from 1 January" if in_years and valid.dtype.kind == "M" else ""
        notify(
            f"A forecast is taken to be for {start.name} + {lead.name}{units and ' in ' + units}"
            f"{january}. If it is not, give it a coordinate valid_time."
        )
    if valid.dtype.kind == "f" and not (valid % 1).any():
        valid = valid.astype(int)
    return valid.assign_attrs(resolution="month" if by_calendar else "instant")


def _start_and_time(
    array: xr.DataArray, lead: xr.DataArray | None, what: str
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """The coordinates that are the start and the valid time; either may be absent."""
    start = array["init"] if "init" in array.coords else find_axis(array, "init")
    rest = array if start is None else array.drop_vars([start.name])
    time = rest["valid_time"] if "valid_time" in rest.coords else find_axis(rest, "time")
    if time is None or lead is None or time.name == "valid_time":
        return start, time
    if start is not None:
        return start, time if time.ndim else None
    if time.ndim < 2 and time.attrs.get("standard_name") != "time":
        if lead.name in _STEPS_FROM_TIME and has_units(lead):
            return time, None
        if lead.name in _STEPS_FROM_TIME or lead.dtype.kind == "m":
            notify(
                f"The {what}'s {time.name} is taken as the time that is forecast. If it is the "
                f"start, to which {lead.name} must be added, call it init"
                f"{'' if has_units(lead) else f' and give {lead.name} its `units`'}."
            )
    return None, time


def _along(array: xr.DataArray, valid: xr.DataArray, what: str) -> xr.DataArray:
    """With the dimension of `valid`, if it has one, replaced by `time`."""
    plain = array.drop_vars(["time", *valid.dims], errors="ignore")
    if not valid.ndim:
        plain = plain.expand_dims("time")
    elif valid.dims != ("time",):
        plain = plain.rename({valid.dims[0]: "time"})
    timed = plain.assign_coords(time=np.atleast_1d(valid.values))
    return _without_missing(timed, timed["time"], what)


def _by_lead(array: xr.DataArray, valid: xr.DataArray, lead: Hashable, what: str) -> xr.DataArray:
    each = [
        _along(array.isel({lead: i}), valid.isel({lead: i}), what) for i in range(array.sizes[lead])
    ]
    if any(one.indexes["time"].has_duplicates for one in each):
        raise InputError(f"The {what} has two values for one time at the same {lead}.")
    return xr.concat(each, lead, join="outer", coords="different", compat="equals")


def by_valid_time(hindcast: xr.DataArray) -> xr.DataArray:
    """Hindcasts by (init, lead) in years, as (time, lead) with time = init + lead."""
    valid = valid_times(hindcast["init"], hindcast["lead"]).astype(int)
    return _by_lead(hindcast, valid, "lead", "hindcast")


def with_time(given: object, what: str) -> xr.DataArray:
    """Along `time`, which is the time that a value is for, in order."""
    array = _as_array(given, what)
    lead = find_lead(array)
    start, valid = _start_and_time(array, lead, what)
    if valid is None and start is not None:
        if lead is None:
            raise InputError(
                f"The {what}'s {start.name} is when it was started: add a lead, or a coordinate "
                "valid_time."
            )
        array = _without_missing(_without_missing(array, start, what), lead, what)
        valid = _start_plus_lead(array[start.name], array[lead.name], what)
    if valid is None:
        raise InputError(
            f"The {what} has no time coordinate, and nothing is matched by position. Its "
            f"dimensions are {listed(array.dims)}: call one time, or init beside lead."
        )
    by_lead = [dim for dim in valid.dims if lead is not None and dim in lead.dims]
    by_lead = by_lead if valid.ndim > 1 or valid.dims != ("time",) else []
    if valid.ndim - len(by_lead) > 1:
        raise InputError(f"The {what}'s {valid.name} must lie along time, and at most one lead.")
    spent = [x.name for x in (start, valid) if x is not None and x.name not in array.dims]
    array = array.drop_vars([name for name in spent if name in array.coords])
    array = _by_lead(array, valid, by_lead[0], what) if by_lead else _along(array, valid, what)
    known = {name: x for name, x in valid.attrs.items() if name == "resolution"}
    array = array.assign_coords(time=array["time"].assign_attrs(known, standard_name="time"))
    try:
        return array if array.indexes["time"].is_monotonic_increasing else array.sortby("time")
    except TypeError as error:
        raise InputError(f"The {what}'s times are not all of one kind: {error}.") from error


def _with_members(forecast: xr.DataArray) -> xr.DataArray:
    """Several models, each with its members, are one ensemble."""
    dims = [dim for dim in forecast.dims if str(dim).casefold() in _OTHER_MEMBER_DIMS]
    member = find_axis(forecast, "member")
    if member is not None and member.ndim == 1 and member.dims[0] not in (*dims, "time"):
        dims.append(member.dims[0])
    if not dims:
        raise InputError(
            "The forecast needs a dimension called member or model, or with the standard name "
            f"realization; its dimensions are {listed(forecast.dims)}."
        )
    if len(dims) > 1:
        stacked = forecast.stack(_run=dims)
        names = [" ".join(map(str, run)) for run in stacked.indexes["_run"]]
        forecast = stacked.reset_index("_run", drop=True).assign_coords(_run=names)
        forecast = forecast if forecast.chunks else forecast.dropna("_run", how="all")
        dims = ["_run"]
    labels = matching.as_index(forecast[dims[0]])
    if labels.has_duplicates:
        raise InputError(
            f"The forecast has these members twice: {listed(labels[labels.duplicated()])}."
        )
    plain = forecast.drop_vars([dims[0], "member"], errors="ignore")
    plain = plain if dims[0] == "member" else plain.rename({dims[0]: "member"})
    return plain.assign_coords(member=np.array(labels.tolist()))


def as_forecast(given: object) -> xr.DataArray:
    """With the dimensions `time` and `member`, and any lead under one of `LEAD_DIMS`."""
    forecast = _with_members(with_time(given, "forecast"))
    if forecast.sizes["member"] < 2:
        raise InputError("The forecast has one member, and so no spread.")
    lead = find_lead(forecast)
    if lead is not None and lead.dims in ((), (lead.name,)) and lead.name not in LEAD_DIMS:
        forecast = forecast.rename({lead.name: "lead"})
    return forecast
