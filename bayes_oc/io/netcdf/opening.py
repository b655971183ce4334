"""Opening netCDF files: their sizes, their times and their missing values."""

import io
import re
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path, check_dimensions
from bayes_oc.errors import InputError, unknown
from bayes_oc.io.limits import MOST_BYTES_IN_MEMORY, check_bytes
from bayes_oc.io.tables.cells import SENTINELS
from bayes_oc.io.tables.source import is_netcdf, is_packed, read_bytes
from bayes_oc.labelled.account import account_for, not_used
from bayes_oc.labelled.axes import find_axis

_LARGE_BYTES = 2**25
_SINCE = re.compile(r"(month|year)s? since (\d+)-(\d+)")
_NOT_A_VALUE = 1e19
"""netCDF's default fill value and CMIP's 1e20 lie beyond this, declared or not."""


def _in_days(raw: xr.Dataset) -> xr.Dataset:
    """ "months since" counts calendar months, whatever their lengths."""
    for name, time in list(raw.variables.items()):
        if found := _SINCE.match(str(time.attrs.get("units", ""))):
            kind, units = time.attrs.get("calendar", "standard"), f"days since {found[2]}-01-01"
            edges = (time.attrs.get(x, "") for x in ("bounds", "climatology"))
            for part in filter(raw.__contains__, (name, *edges)):
                months = raw[part].values * (12 if found[1] == "year" else 1) + int(found[3]) - 1.0
                years, within = np.divmod(np.floor(months + 1e-6).astype(int), 12)
                starts = np.vectorize(cftime.datetime)(
                    int(found[2]) + years, within + 1, 1, calendar=kind
                )
                days = cftime.date2num(starts, units, kind) + 27 * np.maximum(
                    months - 12 * years - within, 0
                )
                raw[part] = (
                    raw[part].dims,
                    days,
                    raw[part].attrs | {"units": units, "calendar": kind},
                )
    return raw


def _time_dimension(data: xr.Dataset) -> str | None:
    time = find_axis(data, "time")
    if time is not None and time.ndim == 1 and time.dtype == object:
        return str(time.dims[0])
    return "time" if "time" in data.dims else None


def open_netcdf(path: PathLike) -> xr.Dataset:
    """Open a file, a large one through Dask if that is installed. Its times are `cftime`'s."""
    path = as_path(path)
    if not is_netcdf(path):
        raise InputError(f"{path} is not a netCDF file.")
    source: Any = io.BytesIO(read_bytes(path)) if is_packed(path) else path
    check_dimensions(source, path)
    try:
        raw = xr.open_dataset(source, decode_cf=False)
        decode = xr.coders.CFDatetimeCoder(use_cftime=True)
        data = xr.decode_cf(_in_days(raw), decode_times=decode, decode_timedelta=False)
    except (OSError, ValueError, KeyError, IndexError, OverflowError, TypeError) as error:
        cause = str(error).split(". Try opening")[0].splitlines()[0]
        raise InputError(f"{path} cannot be read: {cause}") from error
    if "valid_time" in data.dims and "time" not in data.dims:
        data = data.drop_vars("time", errors="ignore").rename(valid_time="time")
    data.set_close(raw.close)
    along = _time_dimension(data)
    if data.nbytes > _LARGE_BYTES and find_spec("dask") and along:
        steps = data.sizes[along] * _LARGE_BYTES // data.nbytes
        return data.chunk({along: max(12, steps // 12 * 12)})
    remedy = "install Dask" if along else "keep only the data that you need"
    check_bytes(f"Unpacked, {path}", data.nbytes, MOST_BYTES_IN_MEMORY, remedy)
    return data


def load_whole(data: xr.Dataset) -> xr.Dataset:
    check_bytes("Unpacked, the file", data.nbytes, MOST_BYTES_IN_MEMORY, "keep only what you need")
    return data.load()


def selected(data: xr.Dataset, where: Mapping[str, Any] | None) -> xr.Dataset:
    """At these labels of its coordinates."""
    for dim, label in (where or {}).items():
        if dim not in data.dims:
            raise unknown("dimension", dim, data.dims)
        labels = [str(x) for x in data[dim].values]
        if str(label) not in labels:
            raise unknown(dim, label, labels)
        source = Path(data.encoding.get("source", "the Dataset")).name
        others = [x for x in labels if x != str(label)]
        not_used(source, dim, others, "it is not the one that was chosen")
        data = data.isel({dim: labels.index(str(label))})
    return data


def valid_values(field: xr.DataArray) -> xr.DataArray:
    """NaN in place of fill values, and of values outside the range that the file declares."""
    attrs = field.attrs
    low, high = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    ends = attrs.get("valid_range", [low, high])
    declared = [attrs[name] for name in ("valid_range", "valid_min", "valid_max") if name in attrs]
    if declared and np.asarray(declared[0]).dtype.kind in "iu":
        # Whole numbers are limits of the packed values.
        scale, offset = field.encoding.get("scale_factor", 1), field.encoding.get("add_offset", 0)
        ends = np.multiply(ends, scale) + offset
    valid = (abs(field) < _NOT_A_VALUE) & (field >= min(ends)) & (field <= max(ends))
    # In the field's own precision, in which -999.9 is not quite that.
    codes = np.array(SENTINELS, field.dtype if field.dtype.kind == "f" else float)
    return field.where(valid & ~field.isin(codes))


def account_for_variables(source: str, data: xr.Dataset, roles: Mapping[str, str]) -> None:
    """Enter every variable in the account, but for the bounds of the coordinates."""
    names = [x for x in data.data_vars if not str(x).endswith(("bnds", "bounds"))]
    account_for(source, "variable", names, roles)
