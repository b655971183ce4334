"""The axes of a labelled array: which is which, and a forecast's valid time."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, unknown

Axis = Literal["latitude", "longitude", "time", "init", "lead", "member"]

_NAMES: dict[Axis, tuple[str, ...]] = {
    "latitude": ("lat", "latitude", "tlat", "nav_lat"),
    "longitude": ("lon", "longitude", "tlong", "nav_lon"),
    "time": ("valid_time", "time", "date", "time_counter", "year"),
    "init": ("init", "forecast_reference_time", "init_time", "reftime", "start_date"),
    "lead": ("lead", "lead_time", "leadtime", "forecast_period", "step"),
    "member": ("member", "realization", "member_id", "number", "ensemble", "ens"),
}
_STANDARD_NAMES: dict[str, Axis] = {
    "latitude": "latitude",
    "longitude": "longitude",
    "time": "time",
    "forecast_reference_time": "init",
    "forecast_period": "lead",
    "realization": "member",
}
_LEAD_MONTHS = {"year": 12, "yr": 12, "season": 3, "month": 1}
_LEAD_HOURS: dict[str, float] = {"week": 168, "pentad": 120, "day": 24, "d": 24, "hour": 1}
_LEAD_HOURS |= {"hr": 1, "h": 1, "minute": 1 / 60, "min": 1 / 60, "second": 1 / 3600, "s": 1 / 3600}


def _declared_axis(coordinate: xr.DataArray) -> Axis | None:
    """What a coordinate's CF attributes say that it is."""
    from cf_xarray.criteria import coordinate_criteria

    attrs = {name: value for name, value in coordinate.attrs.items() if isinstance(value, str)}
    if attrs.get("standard_name") in _STANDARD_NAMES:
        return _STANDARD_NAMES[attrs["standard_name"]]
    for axis in ("latitude", "longitude", "time"):
        if any(attrs.get(name) in values for name, values in coordinate_criteria[axis].items()):
            return axis
    return None


def find_axis(data: xr.DataArray | xr.Dataset, axis: Axis) -> xr.DataArray | None:
    """The coordinate that is this axis by its CF attributes, or else by its name in any case.

    Args:
        data: What to look in.
        axis: Such as "latitude" or "member". "time" is the valid time, and "init" a forecast's
            start.

    Returns:
        The coordinate, or None if there is none.
    """
    usual, ranks = _NAMES[axis], {}
    # Members often have no labels, but a place or a time without them is of no use.
    for name in dict.fromkeys([*data.coords, *(data.dims if axis == "member" else ())]):
        spelling, declared = str(name).casefold(), _declared_axis(data[name])
        if spelling.endswith(("bnds", "bounds")):
            continue
        if declared == axis or (declared is None and spelling in usual):
            place = usual.index(spelling) if spelling in usual else len(usual)
            ranks[name] = (data[name].ndim == 0, declared is None, place)
    return data[min(ranks, key=ranks.__getitem__)] if ranks else None


def _lead_unit(lead: xr.DataArray) -> str:
    stated = str(lead.attrs.get("units") or "years").strip().casefold()
    known = [*_LEAD_MONTHS, *_LEAD_HOURS]
    for spelling in (stated, stated.removesuffix("s")):
        if spelling in known:
            return spelling
    raise unknown("unit of the lead", stated, ("years", "seasons", "months", "days", "hours"))


def _later_by_months(dates: NDArray[Any], months: int) -> NDArray[Any]:
    """The same day of a later month, or that month's last."""
    if dates.dtype.kind == "M":
        return np.asarray(pd.DatetimeIndex(dates) + pd.DateOffset(months=months))
    later = []
    for date in dates:
        year, month = divmod(12 * date.year + date.month - 1 + months, 12)
        first = date.replace(year=year, month=month + 1, day=1)
        later.append(first.replace(day=min(date.day, first.daysinmonth)))
    return np.array(later)


def valid_times(init: xr.DataArray, lead: xr.DataArray) -> xr.DataArray:
    """The time that is forecast: each start plus each lead.

    Args:
        init: The starts, as dates or years.
        lead: Time spans, or counts of their `units`, which are years by default.

    Returns:
        Times with the dims of both. Starts in years give years if the leads are years; all else
        gives dates.
    """
    unit = "" if lead.dtype.kind == "m" else _lead_unit(lead)
    if init.dtype.kind in "iuf":
        if _LEAD_MONTHS.get(unit) == 12:
            return (init + lead).drop_attrs(deep=False)
        if (init % 1 != 0).any():
            raise InputError("Starts that are not whole years must be dates.")
        years = (init.values.astype(int) - 1970).astype("datetime64[Y]")
        init = init.copy(data=years.astype("datetime64[s]"))
    starts, leads = xr.broadcast(init, lead)
    valid = starts.values.copy()
    for one in np.unique(lead.values):
        at = leads.values == one
        if unit in _LEAD_MONTHS:
            # A lead of 0.5 months is the middle of the first month.
            valid[at] = _later_by_months(valid[at], int(np.floor(one * _LEAD_MONTHS[unit])))
        else:
            hours = _LEAD_HOURS.get(unit)
            span = pd.Timedelta(one) if hours is None else pd.Timedelta(hours=float(one) * hours)
            valid[at] += span.to_timedelta64() if valid.dtype.kind == "M" else span.to_pytimedelta()
    return xr.DataArray(valid, starts.coords, starts.dims)
