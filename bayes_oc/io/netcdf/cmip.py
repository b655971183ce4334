"""CMIP netCDF files, and files like them, as annual global means."""

import glob
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, advice, listed, notify, report_reading
from bayes_oc.io.netcdf.opening import account_for_variables, open_netcdf, valid_values
from bayes_oc.io.netcdf.periods import check_is_mean, dated, to_years
from bayes_oc.labelled import cells, units
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.seasons import season_months, season_name

FLUXES = ("rsdt", "rsut", "rlut")
_TEMPERATURES = ("tas", "t2m", "2t", "TREFHT")
_MOST_REPEATED = 2
"""Steps that two files may share at their seam."""


def identify(data: xr.Dataset) -> dict[str, str]:
    """The model, experiment and member that a file's attributes name."""
    attrs = data.attrs
    found = {
        "model": attrs.get("source_id", attrs.get("model_id")),
        "experiment": attrs.get("experiment_id"),
        "member": attrs.get("variant_label"),
    }
    if found["member"] is None and "realization" in attrs:
        start, physics = (attrs.get(x, 1) for x in ("initialization_method", "physics_version"))
        found["member"] = f"r{attrs['realization']}i{start}p{physics}"
    return {part: str(value) for part, value in found.items() if value is not None}


def with_cmip_names(data: xr.Dataset) -> xr.Dataset:
    name = next((name for name in _TEMPERATURES if name in data), "tas")
    return data if name == "tas" else data.rename_vars({name: "tas"})


def _cell_areas(data: xr.Dataset, field: xr.DataArray) -> tuple[xr.DataArray, float]:
    """Relative areas, and the share of the globe that the cells cover."""
    lat, lon = find_axis(field, "latitude"), find_axis(field, "longitude")
    if lat is None or lon is None or lat.ndim != 1 or lon.ndim != 1 or lat.dims == lon.dims:
        raise InputError(
            "the field is not on a latitude-longitude grid: regrid or average it first."
        )
    rows = cells.bands(cells.latitude_edges(lat.values, cells.stated_bounds(data, lat)))
    columns = cells.sectors(cells.longitude_edges(lon.values, cells.stated_bounds(data, lon)))
    share = float(rows.sum() * columns.sum())
    if lat.size == lon.size == 1 and lat.item() == lon.item() == 0 and not rows.any():
        share = 1.0  # This is how `cdo fldmean` writes a mean. It does not say of what.
    # A lone row or column with no bounds has no extent, but the other axis still has weights.
    rows, columns = (x if x.any() else np.ones_like(x) for x in (rows, columns))
    return xr.DataArray(rows, dims=lat.dims) * xr.DataArray(columns, dims=lon.dims), share


def spatial_mean(data: xr.Dataset, name: str, regional: bool) -> xr.DataArray:
    """One variable's mean over the grid at each time, in K or W m-2."""
    field = valid_values(dated(data, name))
    if "time" not in field.dims:
        raise InputError(f"{name} has no time dimension.")
    if field["time"].dtype.kind in "iuf":
        raise InputError("time has no CF units, such as 'days since 1850-01-01'.")
    check_is_mean(field, name)
    axes = find_axis(field, "latitude"), find_axis(field, "longitude")
    kept = {"time", *(dim for axis in axes if axis is not None for dim in axis.dims)}
    field = field.squeeze(
        [dim for dim, size in field.sizes.items() if size == 1 and dim not in kept]
    )
    if field.ndim > 3:
        raise InputError(
            f"{name} has the dimensions {listed(field.dims)}: select one level or member."
        )
    if field.ndim > 1:
        areas, share = _cell_areas(data, field)
        share *= float(field.isel(time=slice(24)).notnull().any("time").weighted(areas).mean())
        if share < 0.995 and not regional:
            raise InputError(
                f"{name} covers {share:.2%} of the globe, so its mean is not a global mean. "
                + advice(
                    "regional",
                    "Pass regional=True to average it all the same.",
                    "Give the whole field.",
                )
            )
        mean = field.weighted(areas).mean(areas.dims, skipna=regional)
    else:
        mean = field.astype(float)

    stated = data[name].attrs.get("units")
    scale = units.temperature_scale(stated)
    if not stated or (name == "tas" and scale not in (("K", 1), ("°C", 1))):
        needed = "K or °C" if name == "tas" else "those of a flux"
        raise InputError(f"{name} has the units {stated!r}, but needs {needed}.")
    if name != "tas":
        mean = mean * units.factor(stated, "W m-2", name)
    elif scale == ("°C", 1):
        mean = mean + units.KELVIN_AT_0_C
    if mean["time"].dtype.kind == "M":
        mean = mean.convert_calendar("proleptic_gregorian", use_cftime=True)
    days = field["period_days"].values if "period_days" in field.coords else np.nan
    return mean.reset_coords(drop=True).assign_coords(
        period_days=("time", np.broadcast_to(days, mean.sizes["time"]))
    )


def _expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    found = []
    for path in map(
        as_path, paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    ):
        if path.is_dir():
            matches = sorted([*path.glob("*.nc"), *path.glob("*.nc.gz")])
            others = sorted(x.name for x in path.glob("[!.]*") if x not in matches)
            not_used(path.name, "file", others, "it is no netCDF file")
        else:
            matches = [path] if path.exists() else [Path(x) for x in sorted(glob.glob(str(path)))]
        if not matches:
            raise InputError(f"{path}: no netCDF file found.")
        found += matches
    return found


def _joined(name: str, pieces: list[xr.DataArray]) -> xr.DataArray:
    if len(calendars := {piece["time"].dt.calendar for piece in pieces}) > 1:
        raise InputError(f"The files of {name} have different calendars: {listed(calendars)}.")
    pieces = sorted(pieces, key=lambda piece: piece["time"].values[0])
    for i, (earlier, later) in enumerate(itertools.pairwise(list(pieces))):
        start = later["time"].values[0]
        shared = earlier["time"].values >= start
        if shared.sum() > _MOST_REPEATED or shared.all():
            raise InputError(f"The files of {name} overlap, from {start}.")
        if shared.any():
            gap = abs(earlier.values[shared][0] - later.values[0])
            notify(
                f"{name} has {start.strftime('%Y-%m')} in two files, which differ by {gap:.3g}: "
                "the later file's value is used."
            )
            not_used(name, "time", earlier["time"].values[shared], "a later file has it too")
            pieces[i] = earlier[~shared]
    return xr.concat(pieces, "time").sortby("time")


def _continued(name: str, by_experiment: dict[str, list[xr.DataArray]]) -> xr.DataArray:
    """One experiment, or a historical run and then its scenario, which may split a year."""
    runs = {experiment: _joined(name, pieces) for experiment, pieces in by_experiment.items()}
    past = runs.pop("historical", None) if len(runs) > 1 else None
    [run] = runs.values()
    if past is None:
        return run
    earlier = past["time"].values < run["time"].values[0]
    if not earlier.all():
        not_used(f"historical {name}", "time", past["time"].values[~earlier], "the scenario has it")
        notify(
            f"{name}: the scenario replaces the historical run from "
            f"{run['time'].values[0].strftime('%Y-%m')}."
        )
    return _joined(name, [past[earlier], run])


@accounted
def read_cmip(
    paths: PathLike | Iterable[PathLike],
    *,
    regional: bool = False,
    annual: bool = True,
    season: str = "annual",
) -> xr.Dataset:
    """Annual global means of one run: `temperature` in K from tas, and the net downward `flux`.

    Cells are weighted by area, and months by their length in the file's calendar. The flux is
    rsdt - rsut - rlut. Large files are read piece by piece if Dask is installed.

    Args:
        paths: Files, a folder or a glob pattern. A run may be split by variable and by period,
            and a historical run may be followed by its scenario.
        regional: Average over the cells that are there, even if they do not cover the globe.
        annual: If false, keep the files' own time steps.
        season: The months to average, such as "JJA" or "DJF".

    Returns:
        `temperature` in K and `flux` in W m-2, as far as the files have them, by `year`, or by
        `time` if not `annual`. The attributes name the model, experiment and member.

    Raises:
        InputError: If the files overlap, are of several runs, or do not cover the globe.
    """
    if season != "annual" and not annual:
        raise InputError("A season is one mean a year, so it cannot go with annual=False.")
    files = _expand(paths)
    run = read_run_files(files, regional, annual, season=season)
    first, last = run["year" if annual else "time"].values[[0, -1]]
    variables = listed(f"{name} ({x.attrs['units']})" for name, x in run.data_vars.items())
    span = f"{first} to {last}" if season == "annual" else f"{season} of {first} to {last}"
    area = "over the cells with data" if regional else "over the globe"
    report_reading(listed((x.name for x in files), 2), f"{variables} {area}; {span}")
    return run


def read_run_files(
    paths: list[Path],
    regional: bool = False,
    annual: bool = True,
    one_member: bool = True,
    season: str = "annual",
) -> xr.Dataset:
    pieces: dict[str, dict[str, list[xr.DataArray]]] = {}
    labels: dict[str, dict[str, Any]] = {}
    for path in paths:
        with open_netcdf(path) as opened:
            data = with_cmip_names(opened)
            names = [name for name in ("tas", *FLUXES) if name in data]
            if not names:
                raise InputError(
                    f"{path} has none of tas, rsdt, rsut, rlut: {listed(data.data_vars)}."
                )
            account_for_variables(path.name, data, dict.fromkeys(names, "field"))
            identity = identify(data)
            _check_one_run(path, identity, labels, one_member)
            experiment = identity.get("experiment", "")
            try:
                for name in names:
                    mean = spatial_mean(data, name, regional).compute()
                    pieces.setdefault(name, {}).setdefault(experiment, []).append(mean)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            labels[experiment] = labels.get(experiment, {}) | identity | _branch(data)
    attrs = labels.get("historical", next(iter(labels.values())))
    means = [_continued(name, parts).rename(name) for name, parts in pieces.items()]
    if annual:
        means = [to_years(mean, season, str(mean.name)) for mean in means]
    result = xr.merge(means, join="outer", compat="no_conflicts", combine_attrs="drop")
    if annual:
        attrs = attrs | {"season": season_name(season_months(season))}
        result = result.reindex(year=np.arange(int(result["year"][0]), int(result["year"][-1]) + 1))
    if all(name in pieces for name in FLUXES):
        result["flux"] = result["rsdt"] - result["rsut"] - result["rlut"]
        result = result.drop_vars(FLUXES)
    elif "tas" in pieces and len(pieces) > 1:
        notify(f"There is no net flux without {listed(n for n in FLUXES if n not in pieces)}.")
    result = result.rename_vars(tas="temperature") if "tas" in pieces else result
    for name in map(str, result.data_vars):
        result[name].attrs = {"units": "K" if name == "temperature" else "W m-2"}
    return result.drop_attrs(deep=False).assign_attrs(attrs)


def _check_one_run(
    path: Path, identity: dict[str, str], others: dict[str, dict[str, Any]], one_member: bool
) -> None:
    for other in others.values():
        for part in identity.keys() & other.keys():
            pair = sorted([identity[part], other[part]])
            continues = (
                part == "experiment" and pair[0] == "historical" and pair[1][:3] in ("ssp", "rcp")
            )
            if pair[0] != pair[1] and not continues and (one_member or part != "member"):
                raise InputError(
                    f"{path} is of {part} {identity[part]}, but other files of {other[part]}."
                )


def _branch(data: xr.Dataset) -> dict[str, int]:
    """The years at which the run left its piControl, in the two calendars, if the file says."""
    time = find_axis(data, "time")
    if time is None or time.dtype != object:
        return {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)
            parent, child = (
                cftime.num2date(
                    float(str(data.attrs[name]).rstrip("D")), stated, time.dt.calendar
                ).year
                for name, stated in (
                    ("branch_time_in_parent", str(data.attrs["parent_time_units"]).split(" (")[0]),
                    ("branch_time_in_child", time.encoding["units"]),
                )
            )
    except (KeyError, ValueError):
        return {}
    if data.attrs.get("parent_experiment_id") != "piControl":
        return {}
    return {"parent_offset": parent - child, "branch_year_in_child": child}
