"""A forecast or its observations in a netCDF file, at the periods that its bounds give."""

from pathlib import Path

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, listed, report_reading, unknown
from bayes_oc.io.netcdf.opening import account_for_variables, open_netcdf, valid_values
from bayes_oc.io.netcdf.periods import dated
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.names import key

OBSERVED = ("observed", "observation", "observations", "obs")
_DAYS_OF_CALENDAR_PERIODS = ((1, 1), (28, 31), (360, 366))


def _bounds_of(axis: xr.DataArray) -> str | None:
    stated = axis.encoding | axis.attrs
    return stated.get("climatology") or stated.get("bounds")


def _at_its_periods(data: xr.Dataset, name: str) -> xr.DataArray:
    """Stamped at the middle of its bounds, with the file's own stamps as the coordinate `stamp`."""
    array = valid_values(data[name])
    time = find_axis(array, "time")
    if time is None or _bounds_of(time) not in data.variables:
        return array
    if time.ndim == 1:
        array = array.assign_coords(stamp=(time.dims, time.values))
        array = dated(data.assign({name: array}), name)
        array["time"].attrs["standard_name"] = "time"
        return array
    # A valid time for each start and lead.
    bounds = data[_bounds_of(time)].transpose(..., *time.dims).values
    middles = bounds[0] + (bounds[1] - bounds[0]) / 2
    days = np.asarray(bounds[1] - bounds[0], "timedelta64[h]") / np.timedelta64(1, "D")
    by_month = time.dtype.kind in "MO" and np.min(days) >= 28
    return array.assign_coords({time.name: time.copy(data=middles)}) if by_month else array


def _is_dated(array: xr.DataArray) -> bool:
    axes = find_axis(array, "time"), find_axis(array, "init")
    return any(axis is not None and axis.ndim for axis in axes) or "time" in array.coords


def _in_words(array: xr.DataArray) -> str:
    words = [f"{array.name} along {listed(array.dims)}"]
    words.append(f"in {array.attrs['units']}" if array.attrs.get("units") else "no units stated")
    start = find_axis(array, "init")
    what, axis = ("times", find_axis(array, "time")) if start is None else ("starts", start)
    if axis is not None and len(stamps := axis.values[axis.notnull().values]):
        first, last = (str(x).removesuffix(" 00:00:00") for x in (stamps.min(), stamps.max()))
        words.append(f"{what} from {first} to {last}")
    if "period_days" in array.coords:
        words.append(f"periods of {float(array['period_days'].median()):g} days by their bounds")
    return "; ".join(words)


def from_netcdf(path: Path, variable: str | None) -> dict[str, xr.DataArray]:
    """The `forecast`, what was `observed`, or both."""
    data = open_netcdf(path)
    data = data.set_coords([name for name in ("valid_time",) if name in data.data_vars])
    observed = next((str(name) for name in data.data_vars if key(name) in OBSERVED), None)
    bounds = {_bounds_of(axis) for axis in data.coords.values()}
    names = [
        str(name)
        for name, array in data.data_vars.items()
        if name not in (observed, *bounds)
        and array.ndim
        and _is_dated(array)
        and not str(name).endswith(("bnds", "bounds"))
    ]
    if not names and observed is None:
        raise InputError(
            f"{path} has no variable along a time. Its dimensions are {listed(data.dims)}: call "
            "one time, or init beside lead, or give them CF's standard names."
        )
    if variable is not None and variable not in names and names:
        raise unknown(f"variable of {path.name}", variable, names)
    if variable is None and len(names) > 1:
        raise InputError(f"{path} has several variables: choose one of {listed(names)}.")
    found = {} if observed is None else {"observed": _at_its_periods(data, observed)}
    if names:
        array = _at_its_periods(data, variable or names[0])
        member = find_axis(array, "member")
        has_members = (member is not None and member.ndim) or {"model", "init"} & set(array.dims)
        found["forecast" if has_members or observed else "observed"] = array
    account_for_variables(path.name, data, {str(x.name): role for role, x in found.items()})
    for array in found.values():
        report_reading(path.name, _in_words(array))
    return {name: array.rename(name) for name, array in found.items()}


def on_comparable_stamps(*pair: xr.DataArray) -> list[xr.DataArray]:
    """The middle of a week or a season matches only another middle, so both need bounds."""

    def comparable(array: xr.DataArray) -> bool:
        if "period_days" not in array.coords or all("period_days" in x.coords for x in pair):
            return True
        days = float(array["period_days"].median())
        yearly = len(np.unique(array["time"].dt.year)) == array.sizes["time"]
        return yearly or any(low <= days <= high for low, high in _DAYS_OF_CALENDAR_PERIODS)

    return [
        (
            x if comparable(x) else x.assign_coords(time=x["time"].copy(data=x["stamp"].values))
        ).drop_vars("stamp", errors="ignore")
        for x in pair
    ]
