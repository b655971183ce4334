"""A gridded field's mean over a region."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.netcdf.fill_values import flag_constant_cells, without_codes
from bayes_oc.io.netcdf.grids import Counting, weights_in
from bayes_oc.io.netcdf.opening import account_for_variables, load_whole, open_netcdf, valid_values
from bayes_oc.io.netcdf.periods import dated, to_years
from bayes_oc.io.outlines import Outline, is_name, outline_of
from bayes_oc.io.plausible import problem
from bayes_oc.io.tables.stated_units import celsius_if_absolute
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.cells import Grid, grid_of
from bayes_oc.labelled.seasons import season_months, season_name
from bayes_oc.labelled.units import factor, temperature_scale

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_SURFACES = {"where land": "land only", "where sea": "sea only"}
_LARGEST_ANOMALY, _SPREAD_OF_ANOMALIES = 8.0, 1.5
"""In K: beyond this mean of the cells' means, or this sd among them, a field is absolute."""
_ROUNDS = 30


def _variable(data: xr.Dataset, wanted: str | None) -> str:
    axes = [find_axis(data, axis) for axis in ("latitude", "longitude", "time")]
    needed = {dim for axis in axes if axis is not None for dim in axis.dims}
    fields = [str(name) for name, x in data.data_vars.items() if needed <= set(x.dims)]
    if axes[0] is None or axes[1] is None or not fields:
        raise InputError(f"There is no field by latitude and longitude among: {listed(data)}.")
    if wanted is not None and wanted not in fields:
        raise unknown("variable", wanted, fields)
    if wanted is None and len(fields) > 1:
        raise InputError(f"Choose the `variable` from: {listed(fields)}.")
    return wanted or fields[0]


def _cells_used(
    grid: Grid, weights: np.ndarray, present: xr.DataArray, outline: "BaseGeometry"
) -> xr.Dataset:
    """What `plots.plot_region_cells` draws."""
    used = weights > 0
    return xr.Dataset(
        {
            "corners": (("cell", "corner", "coordinate"), grid.corners[used]),
            "weight": ("cell", weights[used] / weights.sum()),
            "present": present.mean([dim for dim in present.dims if dim != "cell"]).variable,
        },
        attrs={"outline": outline.wkt},
    ).load()


def _levels_of_cells(values: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Each cell's usual departure from the mean over all: values (..., cell) = mean + level."""
    seen = np.isfinite(values).reshape(-1, len(areas))
    filled, levels = np.nan_to_num(values).reshape(seen.shape), np.zeros(len(areas))
    for _ in range(_ROUNDS):
        means = (seen * (filled - levels)) @ areas / np.maximum(seen @ areas, 1e-300)
        levels = (seen * (filled - means[:, None])).sum(0) / np.maximum(seen.sum(0), 1)
    return (levels - np.average(levels, weights=areas * seen.any(0))) * seen.any(0)


def _levelled(cells: xr.DataArray, areas: xr.DataArray, step: float) -> xr.DataArray:
    """Absolute temperatures less each cell's level, so that one which drops out leaves no step."""
    usual = cells.mean([dim for dim in cells.dims if dim != "cell"]).load().weighted(areas)
    if abs(step * usual.mean()) < _LARGEST_ANOMALY and step * usual.std() < _SPREAD_OF_ANOMALIES:
        return cells
    cells = load_whole(cells.to_dataset(name="cells"))["cells"].transpose("time", ..., "cell")
    time, values = cells["time"], cells.values.copy()
    months = time.dt.month.values if time.dtype.kind in "MO" else np.zeros(time.size)
    for month in np.unique(months):
        if np.isfinite(part := values[months == month]).any():
            values[months == month] -= _levels_of_cells(part, areas.values)
    notify(
        "The field is of absolute temperature, and its cells with data change in time. Each cell "
        "is counted from its own level, so that the mean has no step there."
    )
    return cells.copy(data=values)


def _area_mean(
    field: xr.DataArray, grid: Grid, outline: "BaseGeometry", cells: Counting
) -> tuple[xr.DataArray, xr.DataArray, xr.Dataset]:
    """The mean in kelvins and the share of the outline that it is over, and the cells."""
    weights, on_grid = weights_in(grid, outline, cells)
    places = (xr.DataArray(x, dims="cell") for x in np.nonzero(weights))
    step = factor(field.attrs.get("units"), "K", "The field")
    # A box around the cells is read first: files are slow to give cells one by one.
    picked = dict(zip(grid.dims, places, strict=True))
    box = field.isel({dim: slice(int(x.min()), int(x.max()) + 1) for dim, x in picked.items()})
    own = valid_values(box).isel({dim: x - x.min() for dim, x in picked.items()})
    own = own.drop_vars([name for name, x in own.coords.items() if "cell" in x.dims])
    own = without_codes(own.astype(float), step)
    flag_constant_cells(own)
    areas = xr.DataArray(weights[weights > 0], dims="cell")
    coverage = (own.notnull().weighted(areas).mean("cell") * on_grid).load()
    # Where the same cells have data whenever any have, their levels cancel.
    changes = coverage.where(coverage > 0).std() > 1e-6
    mean = step * (_levelled(own, areas, step) if changes else own).weighted(areas).mean("cell")
    outside = [f"{(weights == 0).sum()} of {weights.size}"] * (not weights.all())
    not_used("the field", "cell", outside, "it is outside the region")
    return mean.load(), coverage, _cells_used(grid, weights, own.notnull(), outline)


def coverage_in_words(mean: xr.Dataset) -> str:
    """Such as "100%", or "75% to 100%"."""
    return " to ".join(dict.fromkeys(f"{x:.0%}" for x in mean["coverage"].quantile([0, 1]).values))


def _in_words(field: xr.DataArray, mean: xr.Dataset, cells: int) -> str:
    stated = field.attrs.get("units")
    scale = stated or "no units given, taken as °C"
    scale += ", converted" if factor(stated, "K", "The field") != 1 else ""
    first, last = mean["year"].values[[0, -1]]
    return (
        f"{field.name or 'values'} ({scale}) in {cells} cells, which cover "
        f"{coverage_in_words(mean)} of the region; {mean.attrs.get('season', 'annual')} means, "
        f"{first}-{last}; dropped {len(mean.attrs.get('incomplete', ()))} incomplete"
    )


def _report_coverage(found: xr.Dataset, least: float) -> None:
    lowest, highest = float(found["coverage"].min()), float(found["coverage"].max())
    if found["temperature"].isnull().all():
        remedy = "Lower `least_coverage`" if highest else "Is it of land only, or of sea only?"
        raise InputError(
            f"The field covers at most {highest:.0%} of the region, and no year has {least:.0%} "
            f"throughout. {remedy}{' to use it all the same.' if highest else ''}"
        )
    if lowest < 0.995:
        missing = found["temperature"].isnull()
        is_lost = missing.any([dim for dim in missing.dims if dim != "year"])
        not_used("the field", "year", found["year"].values[is_lost], "too few cells have data")
        years = int(is_lost.sum())
        lost = f" {years} year(s) have under {least:.0%} at some time, and are missing."
        notify(f"The field covers {coverage_in_words(found)} of the region.{lost if years else ''}")


def _flag_implausible(mean: xr.DataArray) -> None:
    """Files that were joined may differ in their units or their baseline."""
    years = mean["year"].values
    for one in mean.transpose(..., "year").values.reshape(-1, len(years)):
        if found := problem("The regional mean", years, one, has_units=True):
            notify(f"The regional mean looks wrong: {found}")
            return


def _description(field: xr.DataArray, yearly: xr.DataArray, season: str) -> dict[str, Any]:
    """The attributes by which `KrigingData` holds like against like."""
    attrs = {name: yearly.attrs[name] for name in ("season", "incomplete") if name in yearly.attrs}
    season = season_name(season_months(season))
    if "season" not in attrs and season != "annual":
        notify(f"The field has one value a year, which is taken as the {season} mean.")
        attrs["season"] = season
    for words, area in _SURFACES.items():
        if f"{words} " in f"{field.attrs.get('cell_methods', '')} ":
            attrs["area"] = area
    return attrs


def _labelled(mean: xr.Dataset, stated: str | None) -> xr.DataArray:
    """The temperature with its units and any season, which it keeps when taken by itself."""
    scale, values = (temperature_scale(stated) or ("°C",))[0], mean["temperature"]
    if scale == "°F":
        values = values.copy(data=celsius_if_absolute(values.values, "Fahrenheit"))
    season = mean.attrs.get("season", "annual")
    seasonal = {} if season == "annual" else {"season": season}
    return values.assign_attrs(seasonal, units="K" if scale == "K" else "°C")


@accounted
def regional_mean(
    field: PathLike | xr.Dataset | xr.DataArray,
    region: Outline,
    *,
    variable: str | None = None,
    least_coverage: float = 0.5,
    season: str = "annual",
    cells: Counting = "centre",
    crs: str | int | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """The `temperature` of a region by year, weighted by area, and the `coverage` of that area.

    `plots.plot_region_cells` draws the cells that the result is of. It needs the extra `regions`.

    Args:
        field: A netCDF file, Dataset or DataArray, by day, month or year. Its grid may be uneven
            or curvilinear.
        region: An IPCC AR6 region's abbreviation, such as "MED"; "world"; a GeoJSON file or a
            shapefile; a GeoDataFrame; a shapely polygon; or corners as (longitude, latitude). It
            may cross the dateline, circle a pole, and have holes.
        variable: The field's, if there are several.
        least_coverage: Times with data for less of the region than this are missing.
        season: "annual", months in a row such as "DJF", or a month's name. December counts toward
            the winter of the next January.
        cells: "centre" counts the cells whose centre is inside, as the IPCC Atlas does. "share"
            counts each by its area inside, which suits a region of few cells.
        crs: The outline's projection, such as "EPSG:3035", if it states none or a wrong one.
        units: Those of the field, in place of its own, such as "degF".

    Returns:
        `temperature` (year) in K or °C, and `coverage` (year), the share of the region's area
        that has data. Any further dimension of the field, such as its members, is kept.

    Raises:
        InputError: If the outline is empty, crosses itself, holds no cell or is off the grid.
    """
    if cells not in get_args(Counting):
        raise unknown("value of cells", cells, get_args(Counting))
    if not 0 <= least_coverage <= 1:
        raise InputError(f"least_coverage is a share from 0 to 1; got {least_coverage}.")
    if isinstance(field, xr.DataArray) and variable not in (None, field.name):
        raise unknown("variable", variable, [field.name])
    outline = outline_of(region, crs)
    in_memory = isinstance(field, xr.Dataset | xr.DataArray)
    with nullcontext(field) if in_memory else open_netcdf(field) as data:
        assert isinstance(data, xr.Dataset | xr.DataArray)
        values = dated(data, _variable(data, variable) if isinstance(data, xr.Dataset) else None)
        if isinstance(data, xr.Dataset):
            account_for_variables("the field", data, {str(values.name): "temperature"})
        if "time" not in values.dims:
            raise InputError(f"The field has no axis of time; it has: {listed(values.dims)}.")
        values = values.assign_attrs({"units": units} if units else {})
        mean, coverage, used = _area_mean(values, grid_of(values, data), outline, cells)
    both = xr.Dataset({"temperature": mean.where(coverage >= least_coverage), "coverage": coverage})
    timing = {name: values.attrs[name] for name in ("statistic",) if name in values.attrs}
    yearly = to_years(both.to_dataarray("part").assign_attrs(timing), season, "The regional mean")
    found = yearly.to_dataset("part").drop_attrs()
    _report_coverage(found, least_coverage)
    _flag_implausible(found["temperature"])
    found.attrs = _description(values, yearly, season)
    found["temperature"] = _labelled(found, values.attrs.get("units"))
    if isinstance(region, str) and is_name(region):
        found.attrs["named_region"] = region
    in_words = _in_words(values, found, used.sizes["cell"])
    report_reading("the field" if in_memory else Path(str(field)).name, in_words)
    # As variables, the cells would multiply the rows of `to_dataframe`.
    found.encoding["cells"] = used
    return found
