"""Means over outlines: any spelling of a region gives one answer, or a message with the cause."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import regionmask
import shapely
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st

import bayes_oc as boc

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.DataWarning")
CASES = Path(__file__).parent / "cases"
GRID = CASES / "reference_grid.nc"
YEARLY = pd.to_datetime(["2000-07-01", "2001-07-01"])


def box(west, east, south, north):
    return [(west, south), (east, south), (east, north), (west, north)]


EUROPE = box(-10, 30, 30, 60)


def smooth(lon, lat):
    x, y = np.radians(lon), np.radians(lat)
    return 10 * np.cos(y) + 3 * np.sin(x) + 2 * np.cos(x)


def exact(west, east, south, north):
    """The integral of `smooth` over a box, by its area."""
    (w, e), (s, n) = np.radians([[west, east], [south, north]])
    by_lat = (n - s + (np.sin(2 * n) - np.sin(2 * s)) / 2) / 2 / (np.sin(n) - np.sin(s))
    return 10 * by_lat + (3 * (np.cos(w) - np.cos(e)) + 2 * (np.sin(e) - np.sin(w))) / (e - w)


def field(lon=None, lat=None, time=YEARLY):
    lon = np.arange(1.0, 360, 2) if lon is None else lon
    lat = np.arange(-89.0, 90, 2) if lat is None else lat
    values = smooth(lon, lat[:, None]) + np.zeros((len(time), 1, 1))
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, attrs={"units": "K"})


def mean(*arguments, **options):
    return boc.regional_mean(*arguments, **options)["temperature"].values[0]


@pytest.mark.parametrize(
    ("name", "region", "right", "coverage"),
    [
        ("reference_grid", box(160, -150, -10, 10), 7.776, 1),
        ("reference_grid", box(160, -150, -10, 10)[::-1], 7.776, 1),
        ("reference_grid", box(-200, -150, -10, 10), 7.776, 1),
        ("reference_grid", box(160, 210, -10, 10), 7.776, 1),
        ("reference_grid", box(350, 30, 30, 60), 9.587, 1),
        ("silent_undeclared_missing_cells", EUROPE, 9.650, 0.75),
        ("crash_repeated_longitude", box(-12, 32, 30, 60), 9.559, 1),
        ("misleading_decimal_year_grid", EUROPE, 9.587, 1),
        ("misleading_capital_axis_names", EUROPE, 9.587, 1),
        ("misleading_two_versions_dimension", EUROPE, 9.587, 1),
        ("refused_annual_mean_with_midmonth_bounds", EUROPE, 9.587, 1),
    ],
)
def test_files_and_boxes_that_were_misread(name, region, right, coverage):
    found = boc.regional_mean(CASES / f"{name}.nc", region)
    assert found["temperature"].dims == ("year",)
    assert found["year"].values.tolist() == [2000, 2001, 2002]
    assert found["temperature"].values == pytest.approx(right, abs=1e-3)
    assert found["coverage"].values == pytest.approx(coverage)


def test_uneven_longitudes_are_weighted_by_width():
    found = mean(CASES / "silent_uneven_longitudes.nc", box(-30, 30, 30, 60))
    assert found == pytest.approx(9.06, abs=0.02)


@given(
    centre=st.tuples(st.floats(-180, 360), st.floats(-55, 55)),
    radii=st.lists(st.floats(8, 30), min_size=5, max_size=9),
    start=st.sampled_from([-179, 1]),
    spelling=st.sampled_from([None, -180, 0]),
    clockwise=st.booleans(),
    hole=st.booleans(),
)
def test_means_agree_with_regionmask_and_xarray(centre, radii, start, spelling, clockwise, hole):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)[:: -1 if clockwise else 1]
    star = np.c_[np.cos(angles + 0.1), np.sin(angles + 0.1)] * np.array(radii)[:, None]
    rings = [star, star / 3][: 1 + hole]
    data = field(start + np.arange(0.0, 360, 2))
    data = data + np.random.default_rng(0).normal(0, 3, data.shape)
    # regionmask gets the outline about longitude 0, and the grid turned to match.
    plain = [ring + np.array([0, centre[1]]) for ring in rings]
    turned = data.assign_coords(lon=(data["lon"] - centre[0] + 180) % 360 - 180).sortby("lon")
    inside = regionmask.Regions([shapely.Polygon(plain[0], plain[1:])]).mask(turned).notnull()
    assume(inside.any())
    expected = turned.weighted(inside * np.cos(np.radians(turned["lat"]))).mean(("lat", "lon"))
    rings = [ring + centre for ring in rings]
    for ring in rings if spelling is not None else ():
        ring[:, 0] = (ring[:, 0] - spelling) % 360 + spelling
    found = boc.regional_mean(data, shapely.Polygon(rings[0], rings[1:]))
    assert found["temperature"].values == pytest.approx(expected.values, abs=0.01)


def test_an_outline_is_the_same_from_every_container_and_projection(tmp_path):
    polygon = shapely.box(-10, 30, 30, 60) - shapely.box(0, 40, 10, 50)
    frame = geopandas.GeoDataFrame(geometry=[polygon], crs=4326)
    projected = frame.segmentize(0.5).to_crs(3035)
    frame.to_file(tmp_path / "a.geojson")
    projected.to_file(tmp_path / "a.shp")
    data = field()
    inside = (data.lon <= 30) | (data.lon >= 350)
    inside = inside & (data.lat > 30) & (data.lat < 60)
    inside = inside & ~((data.lon < 10) & (data.lat > 40) & (data.lat < 50))
    expected = data[0].weighted(inside * np.cos(np.radians(data.lat))).mean().item()
    spellings = [
        *(polygon, frame, frame.geometry, projected, frame.to_crs(3857)),
        *(tmp_path / "a.geojson", str(tmp_path / "a.shp"), json.loads(frame.to_json())),
        shapely.geometry.mapping(polygon),
    ]
    assert [mean(data, x) for x in spellings] == pytest.approx([expected] * len(spellings))
    assert mean(data, projected[0], crs="EPSG:3035") == pytest.approx(expected)
    assert mean(data.to_dataset(name="tas"), polygon) == pytest.approx(expected)


@pytest.mark.parametrize("side", [1, -1])
def test_an_outline_around_a_pole_holds_it(side):
    lons, data = np.arange(0, 360, 20), field()
    circle = np.c_[lons, np.full(len(lons), 70 * side)]
    stereographic = geopandas.GeoSeries.from_xy([0], [70 * side], crs=4326)
    crs = 3995 if side > 0 else 3031
    radius = stereographic.to_crs(crs)[0].distance(shapely.Point(0, 0))
    spellings = [
        circle,
        circle[::-1] - [180, 0],
        box(-180, 180, 70 * side, 90 * side),
        box(0, 360, 70 * side, 90 * side),
        geopandas.GeoSeries([shapely.Point(0, 0).buffer(radius, 64)], crs=crs),
    ]
    found = [mean(data, x) for x in spellings]
    assert found == pytest.approx([exact(0, 360, 70, 90)] * len(found), abs=0.01)


def test_a_long_edge_is_never_guessed_in_silence():
    with pytest.warns(boc.DataWarning, match="taken as drawn, over 200°"):
        assert mean(field(), box(-100, 100, 0, 30)) == pytest.approx(exact(-100, 100, 0, 30), 1e-3)
    with pytest.warns(boc.DataWarning, match="shorter way, over 20°"):
        mean(field(), box(-170, 170, 0, 30))
    with pytest.raises(boc.InputError, match="over 200° or over 160°"):
        mean(field(), box(120, -80, 0, 30))


@pytest.mark.parametrize("edges", [(-9.3, 4.6, 41.2, 50.9), (171.5, 188.4, -20.3, -11.1)])
def test_shares_of_cells_give_the_integral(edges):
    west, east = edges[:2]
    assert mean(field(), box(*edges), cells="share") == pytest.approx(exact(*edges), abs=0.005)
    # The grid stops at a cell's edge, at longitude `cut`.
    cut = 2 * round((west + east) / 4)
    found = boc.regional_mean(field(cut + np.arange(1.0, 40, 2)), box(*edges), least_coverage=0.2)
    assert found["coverage"].values == pytest.approx((east - cut) / (east - west), abs=1e-3)


def test_any_layout_of_a_grid_gives_the_integral():
    right, stretched = exact(-10, 30, 30, 60), np.sinh(np.linspace(-2.5, 2.5, 90))
    regional = field(np.r_[np.arange(1.0, 50, 2), np.arange(331.0, 360, 2)])
    layouts = [field(10 * stretched, 45 + 6 * stretched), regional, field()[:, ::-1, ::-1].T]
    found = [mean(x, EUROPE, cells="share") for x in layouts]
    assert found == pytest.approx([right] * 3, abs=0.01)


def test_stated_bounds_give_the_cells():
    data = field(np.array([5.0, 12.0]), np.array([1.0, 3.0])).to_dataset(name="tas")
    data["lon_bnds"] = ("lon", "nb"), [[0.0, 10.0], [10.0, 14.0]]
    data["lon"].attrs["bounds"] = "lon_bnds"
    expected = data["tas"][0].mean("lat").values @ [10 / 14, 4 / 14]
    assert mean(data, box(0, 14, 0, 4)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("cells", ["centre", "share"])
def test_a_curvilinear_grid_is_weighted_by_true_area(cells):
    import pyproj

    x, y = np.meshgrid(*[np.arange(-4e6, 4e6, 5e4)] * 2)
    lon, lat = pyproj.Transformer.from_crs(3995, 4326, always_xy=True).transform(x, y)
    coords = {"time": YEARLY, "lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    data = xr.DataArray([smooth(lon, lat)] * 2, coords, ("time", "y", "x"))
    found = boc.regional_mean(data, box(120, 250, 60, 85), cells=cells)
    assert found["temperature"].values == pytest.approx(exact(120, 250, 60, 85), abs=0.01)
    assert found["coverage"].values == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("level", "code"), [(280, 0), (0, -32768), (0, 99999), (0, -273.15), (0, -9.99), (0, -9)]
)
def test_an_undeclared_code_is_missing(level, code):
    data = field() + level
    found = boc.regional_mean(data.where(data.lon > 10, code), EUROPE)
    expected = boc.regional_mean(data.where(data.lon > 10), EUROPE)
    xr.testing.assert_allclose(found, expected)
    assert found["coverage"].values == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ([(-10, 30), (30, 30), (-10, 60), (30, 60)], r"crosses itself at \(10, 45\).*in order"),
        (shapely.Polygon(), "is empty"),
        ([], "is empty"),
        ([(0, 0), (10, 10), (20, 20)], "is empty"),
        (geopandas.GeoDataFrame(geometry=[]), "is empty"),
        (shapely.Point(3, 4), "Point, which has no area"),
        (box(1, 2, 41, 42), 'smaller than a cell.*cells="share"'),
        (box(-40, 40, 41, 44), "holds the centre of no cell"),
        ((-10, 30, 30, 60), "shapely.box"),
        ([(-10, 30), (30, 60)], "shapely.box"),
        (shapely.box(-1.1e6, 3.5e6, 3.3e6, 8.4e6), "not in degrees.*crs="),
        (box(10, 30, 100, 140), "longitude before latitude"),
        (Path("nowhere.shp"), "no such file"),
        (Path(__file__), "cannot be read as GeoJSON"),
        ({"a": 1}, "not GeoJSON"),
    ],
)
def test_a_bad_outline_is_refused_by_cause(region, message):
    with pytest.raises(boc.InputError, match=message):
        boc.regional_mean(GRID, region)


def test_an_outline_off_the_grid_shows_both_extents():
    with pytest.raises(boc.InputError, match=r"100 to 120.* outside the grid \(longitudes 1 to 39"):
        mean(field(np.arange(1.0, 40, 2)), box(100, 120, 0, 20))


def test_an_outline_within_a_cell_gets_that_cell_and_a_warning():
    with pytest.warns(boc.DataWarning, match="smaller than a cell"):
        assert mean(GRID, box(1, 2, 41, 42), cells="share") == pytest.approx(smooth(5, 45))


def test_ar6_regions_agree_with_regionmask(real_data):
    path = real_data / "ar6-regions/IPCC-WGI-reference-regions-v4.zip"
    table, data = geopandas.read_file(path), field()
    for name in ("MED", "RAR", "EAN", "ARO", "SOO", "EPO"):
        own = table[table["Acronym"] == name]
        inside = regionmask.Regions(own.geometry).mask(data).notnull()
        expected = data[0].weighted(inside * np.cos(np.radians(data.lat))).mean().item()
        assert [mean(data, name), mean(data, own)] == pytest.approx([expected] * 2)
    assert mean(xr.open_dataset(GRID), "MED") == mean(GRID, "MED")


def test_the_cells_are_drawn_side_by_side_across_the_dateline():
    data = field(np.arange(5.0, 360, 10), np.arange(-85.0, 90, 10))
    found = boc.regional_mean(data.where(data.lon != 165), box(160, -150, -10, 10))
    used, without = boc.plots.plot_region_cells(found).collections
    corners = np.vstack([path.vertices for path in used.get_paths()])
    assert len(used.get_paths()) == 10
    assert np.ptp(corners, axis=0) == pytest.approx([50, 20])
    assert len(without.get_paths()) == 2
    assert len(found.to_dataframe()) == 2


def test_two_codes_do_not_hide_each_other_and_a_cold_winter_is_no_code():
    data = field()
    coded = data.where(data.lon > 10, -888).where(data.lon != 11, -777)
    assert mean(coded, EUROPE) == pytest.approx(mean(data.where(data.lon > 11), EUROPE))
    months = field(time=pd.date_range("2000", periods=24, freq="MS"))
    siberia = months - 55 * (months["time.month"] == 1)
    assert boc.regional_mean(siberia, box(0, 2, 60, 62))["coverage"].values == pytest.approx(1)


def test_a_field_that_changes_its_units_is_flagged():
    data = field(time=pd.date_range("2000-07", periods=6, freq="12MS"))
    with pytest.warns(boc.DataWarning, match=r"jump from 282.* in 2002 to 9.* in 2003"):
        boc.regional_mean(data.where(data["time.year"] > 2002, data + 273.15), EUROPE)


def written_out(values):
    """With latitude and longitude for each cell."""
    lat, lon = xr.broadcast(values["lat"], values["lon"])
    planes = {"lat": (("j", "i"), lat.values), "lon": (("j", "i"), lon.values)}
    return values.drop_vars(["lat", "lon"]).rename(lat="j", lon="i").assign_coords(planes)


@pytest.mark.parametrize(
    ("cut", "layout"),
    [
        ({"lat": [45, 49]}, xr.DataArray),
        ({"lon": [5, 9]}, xr.DataArray),
        ({"lat": [41, 43, 45, 47, 49]}, written_out),
        ({"lon": [5, 7, 9]}, written_out),
    ],
)
def test_rows_or_columns_that_are_cut_out_count_as_missing(cut, layout):
    [(axis, labels)], whole = cut.items(), field()
    right = boc.regional_mean(whole.where(~whole[axis].isin(labels)), EUROPE)
    assert right["coverage"].max() < 0.95
    found = boc.regional_mean(layout(whole.drop_sel(cut)), EUROPE)
    xr.testing.assert_allclose(found, right, atol=0.005)


def test_a_lone_row_between_cuts_of_a_curvilinear_grid_is_refused():
    with pytest.raises(boc.InputError, match="seem to be cut out"):
        boc.regional_mean(written_out(field().drop_sel(lat=[45, 49])), EUROPE)


def test_a_grid_that_turns_coarser_has_no_holes():
    lat = np.r_[np.arange(-88.0, 40, 2), np.arange(40.0, 89, 4)]
    assert boc.regional_mean(field(lat=lat), EUROPE)["coverage"].min() > 0.999


@pytest.mark.parametrize(
    ("units", "value", "right"),
    [("degF", 68, (20, "°C")), ("degC", 20, (20, "°C")), ("K", 293, (293, "K"))],
)
def test_a_mean_is_on_the_scale_that_it_states(units, value, right):
    mean = boc.regional_mean(0 * field() + value, EUROPE, units=units)["temperature"]
    assert (mean.values[0].round(9), mean.attrs["units"]) == right


@pytest.mark.parametrize("height", [1, 10])
def test_a_narrow_box_over_the_dateline_goes_the_short_way(height):
    from bayes_oc.io.outlines import outline_of

    with pytest.warns(boc.DataWarning, match="shorter way, over 3°"):
        assert outline_of(box(-179, 178, 10, 10 + height)).area == pytest.approx(3 * height)
    with pytest.warns(boc.DataWarning, match="as drawn"):
        assert outline_of(box(-179.5, 179.5, -5, 5)).area == pytest.approx(3590)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # GDAL's own.
def test_a_ring_that_is_not_closed_is_named():
    corners = [[2, 40], [9, 40], [9, 50], [2, 50]]
    with pytest.raises(boc.InputError, match="not closed"):
        boc.regional_mean(GRID, {"type": "Polygon", "coordinates": [corners]})


def test_cells_that_drop_out_of_an_absolute_field_leave_no_step():
    time = pd.date_range("1950", "1959-12", freq="MS")
    lat, lon = np.arange(36.0, 70, 4), np.arange(1.0, 30, 4)
    # The north is colder, and far more so in winter.
    cold = np.outer(0.55 + 0.3 * np.cos(np.pi * time.month / 6), lat - 35)
    values = 18 - cold[..., None] + 0.02 * (time.year.values - 1950)[:, None, None] + 0 * lon
    whole = xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, attrs={"units": "degC"})
    holed = whole.where((whole["lat"] > 37) | (whole["time"].dt.year >= 1955))
    with pytest.warns(boc.DataWarning, match="counted from its own level|field covers"):
        found = boc.regional_mean(holed, box(0, 30, 35, 70))
    right = boc.regional_mean(whole, box(0, 30, 35, 70))
    np.testing.assert_allclose(found["temperature"], right["temperature"], atol=1e-6)
