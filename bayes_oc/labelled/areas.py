"""The relative areas of the cells of a grid, whatever its layout."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_oc.labelled import cells
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.cells import Array

_AREA_NAMES = ("cell_area", "areacella", "areacello", "tarea", "area")
_SPARSEST_LATTICE = 5
"""A masked grid still has one in this many of its cells."""


def _stated(field: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    for name, values in field.coords.items():
        called = str(name).casefold() in _AREA_NAMES and "standard_name" not in values.attrs
        declared = values.attrs.get("standard_name") == "cell_area"
        if values.ndim and values.dtype.kind == "f" and (called or declared):
            return xr.DataArray(values.fillna(0).values, dims=values.dims)
    return None


def _shares(axis: xr.DataArray, measure: Callable[[Array], Array]) -> xr.DataArray:
    """A flattened grid repeats its centres. Along an axis with one, all cells are alike."""
    distinct, at = np.unique(axis.values, return_inverse=True)
    shares = measure(distinct) if len(distinct) > 1 else np.ones(1)
    return xr.DataArray(shares[at] / shares.mean(), dims=axis.dims)


def _is_lattice(latitudes: Array, longitudes: Array) -> bool:
    rows, columns, count = len(np.unique(latitudes)), len(np.unique(longitudes)), len(latitudes)
    return 2 * max(rows, columns) <= count and rows * columns <= _SPARSEST_LATTICE * count


def cell_areas(field: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    """From a coordinate of areas, or else from latitude and longitude; None for stations.

    The grid may be regular, uneven, curvilinear, or flattened along one dimension. Edges lie
    halfway between centres.
    """
    if (stated := _stated(field)) is not None:
        return stated
    lat, lon = find_axis(field, "latitude"), find_axis(field, "longitude")
    if lat is None or lat.ndim == 0:
        return None
    if lat.ndim > 1:
        if lon is None or set(lon.dims) != set(lat.dims) or lat.ndim > 2 or min(lat.shape) < 2:
            return xr.DataArray(np.cos(np.deg2rad(lat.values)), dims=lat.dims)
        return xr.DataArray(np.nan_to_num(cells.curvilinear(field, lon, lat).area), dims=lat.dims)
    if lon is not None and lon.dims == lat.dims and not _is_lattice(lat.values, lon.values):
        return None
    rows = _shares(lat, lambda centres: cells.bands(cells.latitude_edges(centres)))
    if lon is None or lon.ndim != 1:
        return rows
    return rows * _shares(lon, lambda centres: cells.sectors(cells.longitude_edges(centres)))
