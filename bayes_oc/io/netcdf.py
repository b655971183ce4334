"""CMIP netCDF files as annual global means."""

import glob
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from bayes_oc import series
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io._limits import MOST_BYTES_IN_MEMORY, check_bytes
from bayes_oc.io._source import is_netcdf
from bayes_oc.names import standard_units

_FLUXES = ("rsdt", "rsut", "rlut")
_IDENTITY = {
    "model": ("source_id", "model_id"),
    "experiment": ("experiment_id",),
    "member": ("variant_label", "realization"),
}
_LARGE_BYTES = 2**25


def open_netcdf(path: PathLike, *, calendars: bool = True) -> xr.Dataset:
    """Open a file; a large one through Dask if that is installed. `calendars` gives cftime."""
    path = Path(path)
    if not is_netcdf(path):
        raise InputError(f"{path} is not a netCDF file.")
    decode: Any = xr.coders.CFDatetimeCoder(use_cftime=True) if calendars else True
    try:
        data = xr.open_dataset(path, decode_times=decode, decode_timedelta=False)
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path} cannot be read: {str(error).splitlines()[0]}") from error
    if data.nbytes > _LARGE_BYTES and find_spec("dask") and "time" in data.dims:
        return data.chunk(time=max(12, data.sizes["time"] * _LARGE_BYTES // data.nbytes // 12 * 12))
    remedy = "install Dask" if "time" in data.dims else "keep only the data that you need"
    check_bytes(f"Unpacked, {path}", data.nbytes, MOST_BYTES_IN_MEMORY, remedy)
    return data


def load_whole(data: xr.Dataset) -> xr.Dataset:
    check_bytes("Unpacked, the file", data.nbytes, MOST_BYTES_IN_MEMORY, "keep only what you need")
    return data.load()


def identify(data: xr.Dataset) -> dict[str, str]:
    """The model, experiment and member that a file's attributes name."""
    found = {
        part: [data.attrs[a] for a in names if a in data.attrs] for part, names in _IDENTITY.items()
    }
    return {part: str(values[0]) for part, values in found.items() if values}


def _extent(data: xr.Dataset, axis: xr.DataArray) -> np.ndarray:
    """Each cell's two edges (cells, 2), from the file's bounds if it has them."""
    bounds = data.get(axis.attrs.get("bounds") or f"{axis.name}_bnds")
    if bounds is not None:
        return (
            (bounds.isel(time=0) if "time" in bounds.dims else bounds)
            .transpose(*axis.dims, ...)
            .values
        )
    centres = np.unwrap(axis.values.astype(float), period=360)
    edges = series.cell_edges(centres) if axis.size > 1 else np.repeat(centres, 2)
    return np.column_stack([edges[:-1], edges[1:]])


def _cell_areas(data: xr.Dataset, field: xr.DataArray) -> tuple[xr.DataArray, float]:
    """Relative areas, and the share of the globe that the cells cover."""
    lat = series.find_coordinate(field, series.LATITUDE_NAMES)
    lon = series.find_coordinate(field, series.LONGITUDE_NAMES)
    if lat is None or lon is None or lat.ndim != 1 or lon.ndim != 1 or lat.dims == lon.dims:
        raise InputError(
            "the field is not on a latitude-longitude grid: regrid or average it first."
        )
    bands = np.abs(np.diff(np.sin(np.deg2rad(np.clip(_extent(data, lat), -90, 90)))))[:, 0] / 2
    widths = np.abs(np.diff(_extent(data, lon)))[:, 0]
    if lon.size > 1:
        widths = np.minimum(widths, 360 - widths)
        if np.isclose(np.ptp(lon.values), 360):
            widths[-1] = 0
    areas = xr.DataArray(bands, dims=lat.dims) * xr.DataArray(widths / 360, dims=lon.dims)
    share = float(areas.sum())
    return areas if share else xr.ones_like(areas), share


def _spatial_mean(data: xr.Dataset, name: str, regional: bool) -> xr.DataArray:
    field = data[name].squeeze(
        [
            d
            for d in data[name].dims
            if d != "time"
            and data.sizes[d] == 1
            and d not in (*series.LATITUDE_NAMES, *series.LONGITUDE_NAMES)
        ]
    )
    if "time" not in field.dims:
        raise InputError(f"{name} has no time dimension.")
    if field.ndim > 3:
        raise InputError(
            f"{name} has the dimensions {listed(field.dims)}: select one level or member."
        )
    if field.ndim > 1:
        areas, share = _cell_areas(data, field)
        share *= float(field.isel(time=0).notnull().weighted(areas).mean())
        if share < 0.995 and not regional:
            raise InputError(
                f"{name} covers {share:.2%} of the globe, so its mean is not a global mean. "
                "Pass regional=True to average it all the same."
            )
        mean = field.weighted(areas).mean(areas.dims, skipna=regional)
    else:
        mean = field.astype(float)

    units = standard_units(field.attrs.get("units", ""))
    if units not in (("K", "°C") if name == "tas" else ("W m-2",)):
        raise InputError(f"{name} has the units {field.attrs.get('units')!r}, which are not known.")
    time = data["time"].values
    bounds = data.get(data["time"].attrs.get("bounds") or data["time"].encoding.get("bounds") or "")
    if not isinstance(time[0], cftime.datetime):
        raise InputError("time has no CF units, such as 'days since 1850-01-01'.")
    if bounds is not None and bounds.dtype == object:
        # Some models stamp a month with its end, which falls in the next month.
        start, end = bounds.transpose(..., "time").values
        time = start + (end - start) / 2
    return (mean + 273.15 * (units == "°C")).reset_coords(drop=True).assign_coords(time=time)


def _expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    found = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):  # type: ignore[arg-type]
        if path.is_dir():
            matches = sorted(path.glob("*.nc"))
        else:
            matches = [path] if path.exists() else [Path(x) for x in sorted(glob.glob(str(path)))]
        if not matches:
            raise InputError(f"{path}: no netCDF file found.")
        found += matches
    return found


def _joined(name: str, pieces: list[xr.DataArray]) -> xr.DataArray:
    if len(calendars := {piece["time"].dt.calendar for piece in pieces}) > 1:
        raise InputError(f"The files of {name} have different calendars: {listed(calendars)}.")
    joined = xr.concat(pieces, "time").sortby("time")
    if (repeated := joined.indexes["time"].duplicated()).any():
        raise InputError(f"The files of {name} overlap, from {joined['time'].values[repeated][0]}.")
    return joined


def to_annual(name: str, joined: xr.DataArray) -> xr.DataArray:
    years = joined["time"].dt.year.values
    yearly = (
        len(years) > 1
        and len(set(years)) == len(years)
        and np.ptp(joined["time"].dt.month.values) <= 1
    )
    annual = series.by_year(joined) if yearly else series.annual_mean(joined)
    if gaps := sorted(set(range(*annual["year"].values[[0, -1]])) - set(annual["year"].values)):
        notify(f"{name} is missing in these years; is a file missing? {listed(gaps)}.")
    return annual


def read_cmip(
    paths: PathLike | Iterable[PathLike], *, regional: bool = False, annual: bool = True
) -> xr.Dataset:
    """Annual global means of one run: `temperature` in K from tas, and the net downward `flux`.

    Cells are weighted by area, and months by their length in the file's calendar. The flux is
    rsdt - rsut - rlut. Large files are read piece by piece if Dask is installed.

    Args:
        paths: Files, a folder or a glob pattern. A run may be split by variable and by period.
        regional: Average over the cells that are there, even if they do not cover the globe.
        annual: If false, keep the files' own time steps.
    """
    pieces: dict[str, list[xr.DataArray]] = {}
    attrs: dict[str, Any] = {}
    for path in _expand(paths):
        with open_netcdf(path) as data:
            names = [name for name in ("tas", *_FLUXES) if name in data]
            if not names:
                raise InputError(
                    f"{path} has none of tas, rsdt, rsut, rlut: {listed(data.data_vars)}."
                )
            for part, label in identify(data).items():
                if attrs.setdefault(part, label) != label:
                    raise InputError(
                        f"{path} is of {part} {label}, but other files of {attrs[part]}."
                    )
            try:
                for name in names:
                    pieces.setdefault(name, []).append(
                        _spatial_mean(data, name, regional).compute()
                    )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            attrs |= _branch(data)
    means = [_joined(name, parts).rename(name) for name, parts in pieces.items()]
    if annual:
        means = [to_annual(str(mean.name), mean).rename(mean.name) for mean in means]
    result = xr.merge(means, join="outer", compat="no_conflicts")
    if annual:
        result = result.reindex(year=np.arange(int(result["year"][0]), int(result["year"][-1]) + 1))
    if all(name in pieces for name in _FLUXES):
        result["flux"] = result["rsdt"] - result["rsut"] - result["rlut"]
        result = result.drop_vars(_FLUXES)
    elif "tas" in pieces and len(pieces) > 1:
        notify(f"There is no net flux without {listed(n for n in _FLUXES if n not in pieces)}.")
    result = result.rename_vars(tas="temperature") if "tas" in pieces else result
    for name in map(str, result.data_vars):
        result[name].attrs = {"units": "K" if name == "temperature" else "W m-2"}
    return result.drop_attrs(deep=False).assign_attrs(attrs)


def _branch(data: xr.Dataset) -> dict[str, int]:
    """How many years the parent run's calendar is ahead of this run's, if the file says."""
    time = data["time"]
    try:
        parent, child = (
            cftime.num2date(float(str(data.attrs[name]).rstrip("D")), units, time.dt.calendar).year
            for name, units in (
                ("branch_time_in_parent", str(data.attrs["parent_time_units"]).split(" (")[0]),
                ("branch_time_in_child", time.encoding["units"]),
            )
        )
    except (KeyError, ValueError):
        return {}
    return (
        {"parent_offset": parent - child}
        if data.attrs.get("parent_experiment_id") == "piControl"
        else {}
    )


def control_anomaly(
    run: xr.Dataset, control: xr.Dataset, *, drift: bool = False, branch_year: int | None = None
) -> xr.Dataset:
    """A run minus the mean of its piControl, or with `drift` minus the control's linear trend.

    `branch_year` is the control's year at which the run starts. It is needed for `drift` unless
    the run's files gave it.
    """
    if missing := set(run.data_vars) - set(control.data_vars):
        raise InputError(f"The control run has no {listed(missing)}.")
    if run.attrs.get("model", "") != control.attrs.get("model", run.attrs.get("model", "")):
        raise InputError(f"The run is not of the control's model, {control.attrs['model']}.")
    control = control[list(run.data_vars)]
    reference = control.mean("year")
    if drift:
        offset = (
            run.attrs.get("parent_offset")
            if branch_year is None
            else branch_year - int(run["year"][0])
        )
        if offset is None:
            raise InputError("The run does not say where it left the control: give branch_year.")
        span = int(control["year"][0]), int(control["year"][-1])
        for name, values in control.data_vars.items():
            middle = control["year"].where(values.notnull()).mean()
            reference[name] = reference[name] + series.trend(values, span) * (
                run["year"] + offset - middle
            )
    result = (run - reference).assign_attrs(run.attrs)
    for name in result.data_vars:
        result[name].attrs = dict(run[name].attrs)
    return result
