"""A region's outline, however it is given, as one shape in degrees between -180 and 180."""

import json
import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bayes_oc.core.storage import as_path
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io.downloads import fetch
from bayes_oc.io.limits import MOST_BYTES, check_bytes

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


class Geographic(Protocol):
    """A shapely geometry, or a GeoSeries or GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Array = NDArray[Any]
Outline: TypeAlias = (
    str | os.PathLike[str] | Geographic | Mapping[str, Any] | Sequence[Sequence[float]] | Array
)
_LONGEST_PLAIN_EDGE, _NEARLY_ROUND = 270, 355  # degrees of longitude
_PIECES = 400
"""An edge is straight in its own projection, so it is cut up before it goes to degrees."""
_PRECISION = 2.0**-30
"""In degrees: pieces that were moved by a whole turn must meet exactly."""
_HOW = (
    "An outline is an AR6 region's abbreviation, a GeoJSON file or shapefile, a GeoDataFrame, a "
    "shapely polygon, or three or more corners as (longitude, latitude)"
)


def require_regions_extra() -> None:
    if not all(map(find_spec, ("regionmask", "geopandas"))):
        raise InputError("This needs regionmask: install the 'regions' extra of bayes_oc.")


def ar6_regions() -> dict[str, "BaseGeometry"]:
    """The outlines of IPCC AR6's 58 regions, by abbreviation. It needs the extra `regions`.

    Returns:
        A shapely geometry for each, in degrees east and north.
    """
    require_regions_extra()
    import geopandas

    table = geopandas.read_file(fetch("ar6-regions/IPCC-WGI-reference-regions-v4.zip"))
    return dict(zip(table["Acronym"], table.geometry, strict=True))


def is_name(text: str) -> bool:
    """Rather than a path."""
    return not Path(text).suffix and not as_path(text).exists()


def _from_file(path: Path) -> Any:
    import geopandas
    import pyogrio

    if not path.exists():
        raise InputError(f"{path}: no such file.")
    check_bytes(path, path.stat().st_size, MOST_BYTES, "simplify the outline")
    try:
        if len(layers := geopandas.list_layers(path)["name"]) > 1:
            raise InputError(
                f"{path} has the layers {listed(layers)}: give one, as "
                "geopandas.read_file(path, layer=...)."
            )
        return geopandas.read_file(path)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).split(";")[0]
        raise InputError(f"{path} cannot be read as GeoJSON or a shapefile: {cause}") from None


def _from_corners(given: Any) -> "BaseGeometry":
    import shapely

    try:
        corners = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{_HOW}; got {type(given).__name__}.") from None
    if not corners.size:
        return shapely.Polygon()
    if corners.shape == (4,):
        raise InputError(
            "Four numbers could be in several orders: give shapely.box(west, south, east, north), "
            "or the four corners as (longitude, latitude)."
        )
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise InputError(f"{_HOW}. For a box, give shapely.box(west, south, east, north).")
    if not np.isfinite(corners).all():
        raise InputError("A corner of the outline is missing or infinite.")
    return shapely.Polygon(corners)


def _from_geojson(given: Mapping[str, Any]) -> Any:
    import geopandas
    import pyogrio

    try:
        return geopandas.read_file(json.dumps(given, default=list))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, TypeError):
        raise InputError(f"This mapping is not GeoJSON; it has: {listed(given)}.") from None


def _shapes(given: Any) -> tuple[list[Any], Any]:
    """Shapely geometries, and their CRS if `given` states one."""
    import geopandas
    import shapely

    if isinstance(given, str) and is_name(given):
        if given.casefold() == "world":
            return [shapely.box(-180, -90, 180, 90)], None
        regions = ar6_regions()
        if given.upper() not in regions:
            raise unknown("region", given, [*regions, "world"])
        return [regions[given.upper()]], None
    try:
        if isinstance(given, str | os.PathLike):
            given = _from_file(as_path(given))
        elif isinstance(given, Mapping):
            given = _from_geojson(given)
    except shapely.errors.GEOSException as error:
        raise InputError(
            "A ring of the outline is not closed, or has too few corners. In GeoJSON a ring ends "
            "by repeating its first corner."
        ) from error
    if isinstance(given, geopandas.GeoDataFrame | geopandas.GeoSeries):
        if len(given) > 1:
            notify(
                f"The outline has {len(given)} features, which are taken together as one region."
            )
        return list(given.geometry.dropna()), given.crs
    if isinstance(given, shapely.Geometry):
        return [given], None
    if hasattr(given, "__geo_interface__"):
        return _shapes(given.__geo_interface__)
    return [_from_corners(given)], None


def _polygons(shapes: list[Any]) -> list[Any]:
    found = []
    for shape in shapes:
        if hasattr(shape, "geoms"):
            found += _polygons(list(shape.geoms))
        elif shape.geom_type == "Polygon" and not shape.is_empty:
            found.append(shape)
    return found


def _crs(stated: Any, given: Any) -> Any:
    import pyproj

    try:
        crs = None if given is None else pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{given!r} is not a CRS, such as "EPSG:3035".') from None
    return crs or (stated and pyproj.CRS.from_user_input(stated))


def _is_in_degrees(crs: Any) -> bool:
    """From Greenwich and about the true pole. A datum moves nothing by a climate model's cell."""
    return crs is None or bool(
        crs.is_geographic
        and not crs.is_derived
        and not crs.prime_meridian.longitude
        and crs.axis_info[0].unit_name.lower().startswith("degree")
    )


def _in_degrees(ring: Any, crs: Any) -> Array:
    import pyproj

    points = np.array(ring.segmentize(ring.length / _PIECES).coords)[:, :2]
    transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    degrees = np.column_stack(transformer.transform(*points.T))
    if not np.isfinite(degrees).all():
        raise InputError(f"The outline lies outside the area of its CRS, {crs.name}.")
    return degrees


def _check_degrees(points: Array) -> None:
    (lon, lat), rounding = abs(points).max(0), 1e-6
    if lat <= 90 + rounding and lon <= 720:
        return
    if lon <= 90 and lat <= 360:
        raise InputError(f"The outline has a latitude of {lat:g}: put longitude before latitude.")
    raise InputError(
        f"The outline is not in degrees: it reaches ({lon:.6g}, {lat:.6g}). Give its projection, "
        'such as crs="EPSG:3035", or a GeoDataFrame or file that states it.'
    )


def _steps(points: Array) -> tuple[Array, Array]:
    """Each edge's change in longitude, and whether the other way round is shorter."""
    steps, on_pole = np.diff(points[:, 0]), abs(points[:, 1]) >= 90
    whole_turn = np.isclose(abs(steps), 360, rtol=0, atol=1e-6)
    return steps, (abs(steps) > 180) & ~whole_turn & ~(on_pole[1:] & on_pole[:-1])


def _shorter_way(points: Array) -> Any:
    """The polygon whose edges all go the shorter way. One that circles a pole holds that pole."""
    import shapely

    lon, lat = np.unwrap(points[:, 0], period=360), points[:, 1]
    ring = np.column_stack([lon, lat])
    if abs(lon[-1] - lon[0]) < 180:
        return shapely.Polygon(ring)
    # Start nearest to the pole, so that the cut to it crosses no edge.
    pole = np.copysign(90, np.trapezoid(lat, lon) / (lon[-1] - lon[0]))
    start = int(np.argmax(lat[:-1] * pole))
    ring = np.vstack([ring[start:-1], ring[: start + 1] + np.array([lon[-1] - lon[0], 0])])
    return shapely.Polygon([*ring, (ring[-1, 0], pole), (ring[0, 0], pole)])


def _either_way(points: Array) -> Any:
    """A ring in degrees, where an edge over 180 degrees long may cross the dateline or Greenwich.

    The shorter way is taken unless the ring as drawn is a plain, anticlockwise wide one.
    """
    import shapely

    drawn, shorter = shapely.Polygon(points), _shorter_way(points)
    steps, long = _steps(points)
    if not drawn.is_valid:
        return shorter
    if not long.any():
        return drawn
    span, first = abs(steps[long]).max(), int(long.argmax())
    start, end = points[first : first + 2, 0]
    edge = f"The outline's edge from longitude {start:g} to {end:g}"
    west = min(start, end)
    remedy = "put a corner in the middle of that edge"
    is_box = len(points) == 5
    already_cut = not is_box and np.allclose(drawn.bounds[::2], (-180, 180), rtol=0, atol=1e-6)
    if not shorter.is_valid or (already_cut and shorter.bounds[2] - shorter.bounds[0] < 360):
        return drawn
    # A band from a global grid's first centre to its last leaves out only a sliver, at a seam.
    is_at_seam = abs(start + end) % 360 < 1e-6 or not (start % 180 and end % 180)
    is_band = (
        is_box and is_at_seam and 360 - span <= min(360 - _NEARLY_ROUND, np.ptp(points[:, 1]) / 2)
    )
    if drawn.exterior.is_ccw and (span <= _LONGEST_PLAIN_EDGE or is_band):
        notify(f"{edge} is taken as drawn, over {span:g}°. For the other way, {remedy}.")
        return drawn
    if span <= _LONGEST_PLAIN_EDGE:
        raise InputError(
            f"{edge} could run over {span:g}° or over {360 - span:g}°. For the first, {remedy}; "
            f"for the second, write {west:g} as {west + 360:g}."
        )
    if is_box and drawn.exterior.is_ccw:
        notify(f"{edge} is taken the shorter way, over {360 - span:g}°. For the other, {remedy}.")
    return shorter


def _wrapped(polygon: Any) -> Any:
    """Cut at the dateline, with every piece moved to between -180 and 180."""
    import shapely
    from shapely.affinity import translate

    first, last = np.floor((np.array(polygon.bounds[::2]) + 180) / 360).astype(int)
    world = shapely.box(-180, -90, 180, 90)
    pieces = [translate(polygon, -360 * turn) & world for turn in range(first, last + 1)]
    return shapely.union_all(_polygons(pieces), grid_size=_PRECISION)


def _inside(ring: Any, crs: Any) -> Any:
    import shapely

    if _is_in_degrees(crs):
        points = np.array(ring.coords)[:, :2]
        _check_degrees(points)
        polygon = _either_way(points)
    else:
        polygon = shapely.Polygon(ring)
        if polygon.is_valid:
            polygon = shapely.make_valid(_shorter_way(_in_degrees(ring, crs)))
    if not polygon.convex_hull.area:
        raise InputError("The outline is empty: its corners lie on one line.")
    if not polygon.is_valid:
        place = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").replace(" ", ", ")
        if not shapely.is_valid_reason(polygon).startswith("Ring"):
            raise InputError(
                f"The outline crosses itself at ({place}). Give its corners in order around it, "
                "or mend it with shapely.make_valid."
            )
        polygon = shapely.make_valid(polygon)  # It only touches itself, which leaves no doubt.
    return _wrapped(polygon)


def outline_of(given: Outline, crs: str | int | None = None) -> "BaseGeometry":
    """The region in longitude and latitude. `crs` takes the place of any that `given` states."""
    require_regions_extra()
    import shapely

    if crs is not None and isinstance(given, str) and is_name(given):
        raise InputError(f"crs does not apply to {given}, which is a region's name.")
    shapes, stated = _shapes(given)
    if others := sorted({x.geom_type for x in shapes if not x.is_empty and not _polygons([x])}):
        raise InputError(
            f"The outline has a {listed(others)}, which has no area: give polygons alone. "
            "A point's `buffer` is one."
        )
    system, parts = _crs(stated, crs), []
    for polygon in _polygons(shapes):
        holes = shapely.union_all([_inside(ring, system) for ring in polygon.interiors])
        parts.append(_inside(polygon.exterior, system) - holes)
    whole = shapely.union_all(parts)
    if not whole.area:
        raise InputError(f"The outline is empty. {_HOW}.")
    return whole
