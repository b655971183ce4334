"""The cells of a grid: their edges, corners and areas on the sphere."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError
from bayes_oc.labelled.axes import find_axis

Array = NDArray[Any]
_HOLE = 1.9
"""A gap between centres that is this many times those beside it is no part of any cell."""


@dataclass(frozen=True)
class Grid:
    """Cells along `dims`. `lon` and `lat` are their centres, and `area` is in steradians.

    `corners` is (..., corner, longitude or latitude), with longitudes near their cell's centre.
    """

    dims: tuple[Hashable, ...]
    lon: Array
    lat: Array
    corners: Array
    area: Array
    is_rectilinear: bool


def signed(lon: Array) -> Array:
    """From -180 to 180."""
    return (lon + 180) % 360 - 180


def stated_bounds(data: xr.Dataset | xr.DataArray, axis: xr.DataArray) -> Array | None:
    """CF's bounds (..., corner)."""
    name = (axis.encoding | axis.attrs).get("bounds", f"{axis.name}_bnds")
    if not isinstance(data, xr.Dataset) or name not in data.variables:
        return None
    bounds = data[name]
    others = [dim for dim in bounds.dims if dim not in axis.dims]
    if not others or set(axis.dims) - set(bounds.dims):
        return None
    # Files that were joined repeat them for each time.
    bounds = bounds.isel(dict.fromkeys(others[:-1], 0)).transpose(*axis.dims, ...)
    return bounds.values.astype(float) if bounds.notnull().all() else None


def _holes(gaps: Array) -> tuple[Array, Array]:
    """Which of a ring of gaps between centres hold missing cells, and the usual step near each."""
    before, after = (np.min([np.roll(gaps, side * k) for k in (1, 2, 3)], 0) for side in (1, -1))
    usual = np.maximum(before, after)
    with np.errstate(divide="ignore", invalid="ignore"):
        cells = gaps / usual
        is_whole = abs(cells / cells.round() - 1) < 0.02
    is_alone = gaps > _HOLE * np.maximum(np.roll(gaps, 1), np.roll(gaps, -1))
    return is_alone | (is_whole & (cells > _HOLE)), usual


def _reach(centres: Array, period: float) -> Array:
    """How far each cell reaches (cell, below or above): halfway to its neighbours, in any order."""
    if len(centres) == 1:
        return np.zeros((1, 2))
    order = np.argsort(centres)
    gaps = np.diff(centres[order], append=centres.min() + period)
    is_hole, usual = _holes(gaps)
    steps = np.where(is_hole, usual, gaps)
    above = np.where(is_hole, np.roll(steps, 1), gaps)
    below = np.roll(np.where(is_hole, np.roll(steps, -1), gaps), 1)
    return np.column_stack([-below, above])[np.argsort(order)] / 2


def latitude_edges(centres: Array, bounds: Array | None = None) -> Array:
    """(cell, south or north). A lone cell with no bounds has no extent."""
    y = centres.astype(float)
    edges = y[:, None] + _reach(y, np.inf) if bounds is None else np.sort(bounds, axis=1)
    return edges.clip(-90, 90)


def longitude_edges(centres: Array, bounds: Array | None = None) -> Array:
    """(cell, west or east), near the `signed` centre. A lone cell with no bounds has no extent."""
    x = signed(centres.astype(float))
    _, firsts, same = np.unique(signed(x.round(4)), return_index=True, return_inverse=True)
    if bounds is None or len(firsts) < len(x):
        reach = _reach(x[firsts], 360)[same]
    elif len(x) == 1 and np.isclose(np.ptp(bounds), 360):
        reach = np.array([[-180.0, 180.0]])
    else:
        reach = np.sort(signed(bounds - x[:, None]), axis=1)
    # Some files repeat their first longitude 360 degrees on. The repeat gets no extent.
    return x[:, None] + reach * np.isin(np.arange(len(x)), firsts)[:, None]


def bands(edges: Array) -> Array:
    """The share of the globe between each pair of latitudes."""
    return np.diff(np.sin(np.radians(edges)))[:, 0] / 2


def sectors(edges: Array) -> Array:
    """The share of the globe between each pair of longitudes."""
    return np.diff(edges)[:, 0] / 360


def _rectilinear(data: xr.Dataset | xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> Grid:
    columns = longitude_edges(lon.values, stated_bounds(data, lon))
    rows = latitude_edges(lat.values, stated_bounds(data, lat))
    area = 4 * np.pi * np.outer(bands(rows), sectors(columns))
    if len(np.unique(lat.values)) < lat.size:
        raise InputError("The grid has a repeated latitude.")
    if not area.any():
        name = "longitude" if bands(rows).any() else "latitude"
        raise InputError(f"The grid has a single {name}, and no bounds of its cells.")
    xs, ys = columns[:, [0, 1, 1, 0]], rows[:, [0, 0, 1, 1]]
    corners = np.stack(np.broadcast_arrays(xs, ys[:, None]), axis=-1)
    lons, lats = np.meshgrid(signed(lon.values.astype(float)), lat.values.astype(float))
    return Grid((*lat.dims, *lon.dims), lons, lats, corners, area, is_rectilinear=True)


def _on_sphere(lon: Array, lat: Array) -> Array:
    x, y = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def _between_centres(centres: Array) -> Array:
    """The corners (row, column, 4, 3) of cells whose `centres` are points in space."""
    wider = np.pad(centres, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    nodes = wider[1:, 1:] + wider[1:, :-1] + wider[:-1, 1:] + wider[:-1, :-1]
    nodes /= np.linalg.norm(nodes, axis=-1, keepdims=True)
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)


def _cuts(centres: Array, axis: int) -> Array:
    """Where rows or columns have been cut out of a curvilinear grid."""
    distances = np.linalg.norm(np.diff(centres, axis=axis), axis=-1)
    gaps = np.ma.median(np.ma.masked_invalid(2 * np.arcsin(distances.clip(max=2) / 2)), 1 - axis)
    cuts = np.flatnonzero(_holes(np.r_[gaps.filled(np.nan), np.inf])[0][:-1]) + 1
    if np.diff(cuts, prepend=0, append=centres.shape[axis]).min() < 2:
        raise InputError(
            "Rows or columns seem to be cut out of the curvilinear grid, and it has no bounds of "
            "cells. Keep them, with missing values."
        )
    return cuts


def _corners(centres: Array) -> Array:
    """`_between_centres` of each unbroken block."""
    strips = [np.hsplit(x, _cuts(centres, 1)) for x in np.vsplit(centres, _cuts(centres, 0))]
    return np.vstack([np.hstack([_between_centres(x) for x in strip]) for strip in strips])


def curvilinear(data: xr.Dataset | xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> Grid:
    lon = lon.transpose(*lat.dims)
    x, y = signed(lon.values.astype(float)), lat.values.astype(float)
    xs, ys = stated_bounds(data, lon), stated_bounds(data, lat)
    if xs is not None and ys is not None:
        points = _on_sphere(xs, ys)
    elif lat.ndim == 2 and min(lat.shape) > 1:
        points = _corners(_on_sphere(x, y))
    else:
        raise InputError(
            "The field is a list of points with no bounds of cells, so their areas are unknown. "
            "Give its Dataset with the bounds, or regrid it first."
        )
    # A fan of spherical triangles, by Van Oosterom and Strackee's formula.
    a, b, c = points[..., :1, :], points[..., 1:-1, :], points[..., 2:, :]
    volume, spread = (a * np.cross(b, c)).sum(-1), 1 + (a * b + b * c + c * a).sum(-1)
    area = abs(2 * np.arctan2(volume, spread).sum(-1))
    lons = np.degrees(np.arctan2(points[..., 1], points[..., 0]))
    lats = np.degrees(np.arcsin(points[..., 2].clip(-1, 1)))
    corners = np.stack([x[..., None] + signed(lons - x[..., None]), lats], axis=-1)
    return Grid(lat.dims, x, y, corners, area, is_rectilinear=False)


def grid_of(field: xr.DataArray, data: xr.Dataset | xr.DataArray) -> Grid:
    """The grid of `field`, with the bounds of its cells from `data` if that has them."""
    lon, lat = find_axis(field, "longitude"), find_axis(field, "latitude")
    if lon is None or lat is None or not (lon.ndim and lat.ndim):
        raise InputError("The field is not on a grid with latitudes and longitudes.")
    if not (np.isfinite(lon.values).all() and (abs(lat.values) <= 90.001).all()):
        raise InputError(f"The field's {lat.name} and {lon.name} have gaps, or are not in degrees.")
    if set(lon.dims) == set(lat.dims):
        return curvilinear(data, lon, lat)
    return _rectilinear(data, lon, lat)
