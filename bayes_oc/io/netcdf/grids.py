"""How much each cell of a grid counts in an outline."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayes_oc.errors import InputError, notify
from bayes_oc.labelled.cells import Array, Grid, signed

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Counting = Literal["centre", "share"]
_SQUARE_KM = 6371.0**2


def _has_centre(grid: Grid, outline: "BaseGeometry") -> Array:
    """By regionmask, whose rule gives a centre on a border to one of the two regions."""
    import regionmask
    import shapely

    if not shapely.intersects_xy(outline, grid.lon, grid.lat).any():
        return np.zeros(grid.area.shape, bool)  # regionmask would warn; `weights_in` says why.
    regions = regionmask.Regions([outline], overlap=False)
    if not grid.is_rectilinear:
        inside = regions.mask(grid.lon.reshape(1, -1), grid.lat.reshape(1, -1)).notnull()
        return np.asarray(inside.values.reshape(grid.area.shape))
    lon, columns = np.unique(signed(grid.lon[0].round(6)), return_inverse=True)
    return np.asarray(regions.mask(lon, grid.lat[:, 0]).notnull().values[:, columns])


def _equal_area(points: Array) -> Array:
    return np.stack([np.radians(points[..., 0]), np.sin(np.radians(points[..., 1]))], axis=-1)


def _flattened(outline: "BaseGeometry") -> "BaseGeometry":
    """On a map that keeps areas, in steradians, and on which latitude-longitude cells are boxes."""
    import shapely

    return shapely.make_valid(shapely.transform(outline.segmentize(0.25), _equal_area))


def _shares(grid: Grid, flat: "BaseGeometry") -> Array:
    """The share of each cell that lies inside the flattened outline."""
    import shapely
    from shapely.affinity import translate

    corners, shares = _equal_area(grid.corners), np.zeros(grid.area.shape)
    low, high = corners.min(-2), corners.max(-2)
    for turn in (-2 * np.pi, 0, 2 * np.pi):  # A cell may reach over the dateline.
        moved = translate(flat, turn)
        near = ((high > moved.bounds[:2]) & (low < moved.bounds[2:])).all(-1) & (grid.area > 0)
        cells = shapely.convex_hull(shapely.linestrings(corners[near]))
        shapely.prepare(moved)
        found = shapely.contains(moved, cells).astype(float)
        cut = shapely.intersects(moved, cells) & (found == 0) & (shapely.area(cells) > 0)
        found[cut] = shapely.area(shapely.intersection(moved, cells[cut])) / shapely.area(
            cells[cut]
        )
        shares[near] += found
    return np.where(shares > 1e-9, shares.clip(max=1), 0)


def _extent(lon: Array, lat: Array) -> str:
    lon = lon % 360 if np.ptp(lon % 360) < np.ptp(lon) - 1e-6 else lon
    return f"longitudes {lon.min():g} to {lon.max():g}, latitudes {lat.min():g} to {lat.max():g}"


def weights_in(grid: Grid, outline: "BaseGeometry", cells: Counting) -> tuple[Array, float]:
    """The area with which each cell counts, and the share of the outline that is on the grid."""
    import shapely

    flat, is_global = _flattened(outline), grid.area.sum() > 0.9999 * 4 * np.pi
    counted = _shares(grid, flat) if cells == "share" else _has_centre(grid, outline)
    weights = counted * grid.area
    if is_global and weights.any():
        shares, on_grid = counted, 1.0
    else:
        shares = counted if cells == "share" else _shares(grid, flat)
        on_grid = min(float((shares * grid.area).sum() / flat.area), 1.0)
    if not shares.any():
        own = shapely.get_coordinates(outline.segmentize(10)).T
        raise InputError(
            f"The outline ({_extent(*own)}) lies outside the grid ({_extent(grid.lon, grid.lat)}). "
            "Check that longitude comes before latitude, and the signs of west and south."
        )
    cell = float(np.median(grid.area[shares > 0]))
    sizes = f"({flat.area * _SQUARE_KM:,.0f} km², against {cell * _SQUARE_KM:,.0f})"
    remedy = 'Use cells="share", which weights each cell by its area inside the outline.'
    if not weights.any():
        cause = f"is smaller than a cell {sizes}, and " if flat.area < cell else ""
        raise InputError(f"The outline {cause}holds the centre of no cell. {remedy}")
    if flat.area < 0.999 * cell:
        notify(
            f"The outline is smaller than a cell {sizes}, so its mean is that of a wider area. "
            f"{remedy if cells == 'centre' else 'A finer grid would resolve it.'}"
        )
    return weights, on_grid
