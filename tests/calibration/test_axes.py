"""Forecasts as forecast centres and notebooks hold them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import without_notices

import bayes_oc as boc
from bayes_oc.labelled.areas import cell_areas

DAYS, STEPS = pd.date_range("2001-01-01", periods=210), pd.to_timedelta([1, 2, 3], "D")
DAILY_SPANS = ("2001-01-05", "2001-04-30"), ("2001-05-01", "2001-07-15")
MONTHS = pd.date_range("1980", periods=240, freq="MS")
SPANS = (1980, 1989), (1990, 1999)


def members(truth, seed=0, count=8):
    """With a shared and an own error of sd 0.3, on a last axis."""
    rng, truth = np.random.default_rng(seed), np.asarray(truth)[..., None]
    return (
        truth
        + 0.3 * rng.normal(size=truth.shape)
        + 0.3 * rng.normal(size=(*truth.shape[:-1], count))
    )


def pair(time=MONTHS, **places):
    shape = len(time), *map(len, places.values())
    observed = xr.DataArray(
        3 * np.random.default_rng(1).normal(size=shape), {"time": time, **places}
    )
    return xr.DataArray(members(observed), {"time": time, **places, "member": range(8)}), observed


def scores(forecast, observed, learn=SPANS[0], check=SPANS[1]):
    calibration = boc.calibrate(forecast, observed, learn)
    return calibration.verify(forecast, observed, check, 0.9, ["rmse"]).summary().iloc[0].to_dict()


@pytest.fixture(scope="module")
def steps():
    """By start and step; the truth; and the scores of those values put by valid time by hand."""
    truth = pd.Series(3 * np.random.default_rng(2).normal(size=210), DAYS)
    values = members(np.stack([truth[DAYS[:200] + step] for step in STEPS], 1))
    by_valid = np.full((210, 3, 8), np.nan)
    for i in range(3):
        by_valid[i + 1 : i + 201, i] = values[:, i]
    right = xr.DataArray(by_valid, {"time": DAYS, "lead": [1, 2, 3], "member": range(8)})
    forecast = xr.DataArray(values, {"time": DAYS[:200], "step": STEPS, "number": range(8)})
    return forecast, truth, pytest.approx(scores(right, truth, *DAILY_SPANS))


def standard_names(forecast):
    renamed = forecast.rename(time="S", step="L", number="M").assign_coords(L=[24, 48, 72])
    renamed["S"].attrs["standard_name"] = "forecast_reference_time"
    renamed["L"].attrs = {"standard_name": "forecast_period", "units": "hours"}
    renamed["M"].attrs["standard_name"] = "realization"
    return renamed


def test_start_time_and_step(steps):
    forecast, truth, right = steps
    assert right.expected["width"] < 1.3  # The errors' sd is 0.32; the truth's is 3.
    for spelling in (forecast, forecast.rename(step="prediction_timedelta")):
        with pytest.warns(boc.DataWarning, match=r"taken to be for time \+"):
            assert scores(spelling, truth, *DAILY_SPANS) == right
    valid = forecast["time"] + forecast["step"]
    for spelling in (
        forecast.assign_coords(valid_time=valid),
        forecast.rename(time="init", step="lead"),
        forecast.rename(time="init").assign_coords(step=("step", [1, 2, 3], {"units": "days"})),
        forecast.rename(time="init").convert_calendar("noleap", "init"),
        forecast.assign_coords(when=valid.assign_attrs(standard_name="time")).rename(
            time="reftime"
        ),
        standard_names(forecast),
        forecast.rename(time="init").to_series(),
    ):
        assert scores(spelling, truth, *DAILY_SPANS) == right
    with pytest.warns(boc.DataWarning, match="If it is the start.*call it init"):
        boc.calibrate(forecast.rename(step="lead"), truth, DAILY_SPANS[0])


def test_a_saved_calibration_applies_to_one_new_start_in_other_units(steps, tmp_path):
    forecast, truth, _ = steps
    started = forecast.rename(time="init")
    calibration = boc.calibrate(started, truth, DAILY_SPANS[0])
    right = calibration.intervals(started)["upper"].sel(time=DAYS[152], step=STEPS[1])
    loaded = boc.load(calibration.save(tmp_path / "a.nc"))
    new = standard_names(forecast).isel(S=150, L=[2, 1])
    found = loaded.intervals(new)["upper"].sel(time=DAYS[152], lead=48)
    np.testing.assert_allclose(found, right)
    np.testing.assert_allclose(loaded.intervals(new.isel(L=1))["upper"].squeeze(), right.squeeze())
    with pytest.raises(boc.InputError, match="no lead in common"), without_notices():
        loaded.intervals(new.assign_coords(L=("L", [1, 2], new["L"].attrs | {"units": "months"})))


def test_axes_known_by_standard_name(steps, tmp_path):
    forecast, truth, right = steps
    standard_names(forecast).rename("t").to_netcdf(tmp_path / "f.nc")
    truth.rename_axis("T").rename("t").to_xarray().assign_coords(
        T=("T", DAYS, {"axis": "T"})
    ).to_netcdf(tmp_path / "o.nc")
    assert scores(*boc.read_forecast(tmp_path / "f.nc", tmp_path / "o.nc"), *DAILY_SPANS) == right
    with pytest.raises(boc.InputError, match="holds a forecast, but no one series of observations"):
        boc.read_forecast(tmp_path / "f.nc", variable="t")

    table = forecast.assign_coords(step=[24, 48, 72]).to_dataframe("t")
    table.rename_axis(["init_time", "lead (hours)", "member"]).to_csv(tmp_path / "f.csv")
    assert scores(*boc.read_forecast(tmp_path / "f.csv", tmp_path / "o.nc"), *DAILY_SPANS) == right


def test_leads_in_months():
    forecast, observed = pair()
    lead = ("lead", [1, 2, 3], {"units": "months"})
    values = np.stack([forecast.values[10 + i :: 12][:19] for i in (1, 2, 3)], 1)
    hindcast = xr.DataArray(values, {"init": MONTHS[10::12][:19], "lead": lead, "member": range(8)})
    with pytest.warns(boc.DataWarning, match=r"init \+ lead in months"):
        learned = boc.calibrate(hindcast, observed, (1980, 1999)).learned
    errors = (forecast - observed).values[12::12]
    np.testing.assert_allclose(learned["bias"].sel(lead=2).isel(season=0), errors.mean(0))
    with without_notices():
        one = boc.calibrate(hindcast.sel(lead=[2]), observed, (1980, 1999))
        np.testing.assert_allclose(one.learned["rmse_factor"], learned["rmse_factor"][1])
        # One mean was fitted at each lead, not three.
        assert boc.ErrorModel(boc.calibrate(hindcast[:5], observed, (1980, 1999))).model.coords[
            "place"
        ] == (0, 1, 2)
        yearly = xr.DataArray(np.zeros(19), {"time": range(1980, 1999)})
        with pytest.raises(
            boc.InputError, match="leads are in months, but the observations per year"
        ):
            boc.calibrate(hindcast.assign_coords(init=range(1980, 1999)), yearly, SPANS[0])
    with pytest.raises(boc.InputError, match="lead needs `units`"):
        boc.calibrate(hindcast.assign_coords(lead=[1, 2, 3]), observed, SPANS[0])


def test_winters_stamped_either_side_of_new_year():
    def stamps(day, earlier=0):
        return pd.to_datetime([f"{year - earlier}-{day}" for year in range(1961, 2021)])

    forecast, observed = pair(stamps("01-15"))
    spans = (1961, 1994), (1995, 2019)
    right = pytest.approx(scores(forecast, observed, *spans))
    with pytest.warns(boc.DataWarning, match="January and the observations in December.*nearest"):
        assert scores(forecast, observed.assign_coords(time=stamps("12-01", 1)), *spans) == right
    with pytest.warns(boc.DataWarning, match="months differ.*by calendar year"):
        assert scores(forecast, observed.assign_coords(time=stamps("12-31")), *spans) == right
    annual = (
        forecast.assign_coords(time=stamps("01-01")),
        observed.assign_coords(time=stamps("12-31")),
    )
    assert scores(*annual, *spans) == right


def bounded(array, edges, stamps, path):
    data = array.assign_coords(time=("time", stamps, {"bounds": "edges"})).to_dataset(name="tas")
    data["edges"] = (("time", "side"), np.c_[edges[:-1], edges[1:]])
    data.to_netcdf(path, encoding={"time": {"units": "days since 1850-01-01", "dtype": float}})
    return path


@pytest.mark.parametrize(
    ("freq", "spans", "both"),
    [
        ("MS", SPANS, False),
        ("D", (("1980-01", "1980-04"), ("1980-05", "1980-08")), False),
        ("7D", ((1980, 1980), (1982, 1983)), True),
    ],
)
def test_a_forecast_stamped_at_the_end_of_its_period(tmp_path, freq, spans, both):
    edges = pd.date_range("1980", periods=241, freq=freq)
    forecast, observed = pair(edges[:-1])
    path = bounded(forecast, edges, edges[1:], tmp_path / "f.nc")
    if both:
        bounded(observed, edges, edges[:-1], tmp_path / "o.nc")
    else:
        observed.rename("tas").to_netcdf(tmp_path / "o.nc")
    found = scores(*boc.read_forecast(path, tmp_path / "o.nc"), *spans)
    assert found == pytest.approx(scores(forecast, observed, *spans), rel=0.05 if both else 1e-9)


def test_members_in_a_column_called_name(tmp_path):
    forecast, observed = pair(np.arange(1980, 2000))
    table = forecast.assign_coords(member=[*"ABCDEFGH"]).rename(time="year", member="name")
    table.to_series().rename("value").to_csv(tmp_path / "f.csv")
    observed.to_series().rename("observed").to_csv(tmp_path / "o.csv")
    found = boc.read_forecast(tmp_path / "f.csv", tmp_path / "o.csv")
    assert scores(*found) == pytest.approx(scores(forecast, observed))


def test_absent_station_takes_its_neighbour():
    ids = np.array([10384001, 10384002, 10384009])
    forecast, observed = pair(station=ids)
    right = boc.calibrate(forecast, observed, SPANS[0]).learned["rmse_factor"] * [1, np.nan, 1]
    for labels in (ids, ids.astype(float), ids.astype(str)):
        seen = observed.assign_coords(station=labels).isel(station=[2, 0])
        with pytest.warns(boc.DataWarning, match="Only the forecast has: 10384002"):
            np.testing.assert_allclose(
                boc.calibrate(forecast, seen, SPANS[0]).learned["rmse_factor"], right
            )
    by_id = (x.rename(station="id").swap_dims(id="site") for x in (forecast, observed[:, ::-1]))
    assert scores(*by_id) == pytest.approx(scores(forecast, observed))


def test_members_lost_after_learning():
    forecast, observed = pair()
    later = forecast["time"].dt.year >= 1990
    calibration = boc.calibrate(forecast, observed, SPANS[0])
    with pytest.warns(
        boc.DataWarning, match=r"120 of 120 forecasts lack members .*\(2, 3, 4, 5, 6, 7\)"
    ):
        calibration.verify(forecast.where(~later | (forecast["member"] < 2)), observed, SPANS[1])
    with pytest.warns(boc.DataWarning, match=r"have members that were missing then \(7\)"):
        scores(forecast.where(later | (forecast["member"] < 7)), observed)
    with pytest.warns(boc.DataWarning, match=r"its spread is [\d.e+]+ times"):
        calibration.intervals(10 * forecast)
    with pytest.raises(
        boc.InputError, match=r"Only the calibration has: 0\. Only the forecast has: 8"
    ):
        calibration.intervals(forecast.assign_coords(member=range(1, 9)))
    at_one = boc.calibrate(forecast.assign_coords(lead=1), observed, SPANS[0])
    with pytest.warns(boc.DataWarning, match="lead is 5, but the calibration was learned at 1"):
        at_one.intervals(forecast.assign_coords(lead=5))
    # Gaps that are as common later as they were while learning are no change.
    scores(forecast.where(np.random.default_rng(0).random(forecast.shape) > 0.1), observed)


def test_observations_padded_with_nan():
    forecast, observed = pair(station=["short", "long"])
    padded = observed.where((observed["time"].dt.year >= 1989) | (observed["station"] == "long"))
    one = forecast[:, 0], padded[:, 0]
    with pytest.warns(boc.DataWarning, match="108 of the 120 times"):
        right = scores(one[0], one[1].dropna("time"))
    with pytest.warns(boc.DataWarning, match="108 of the 120 times"):
        assert scores(*one) == pytest.approx(right)
    for seen in (padded, padded.chunk()):
        with without_notices():
            found = boc.calibrate(forecast, seen, SPANS[0]).verify(
                forecast, seen, SPANS[1], 0.9, ["rmse"]
            )
        assert found.places["width"].sel(station="short").item() == pytest.approx(right["width"])


def test_observations_with_missing_stamp():
    forecast, observed = pair()
    kept = np.arange(240) != 50
    with without_notices():
        right = pytest.approx(scores(forecast, observed[kept]))
    for given in (
        (forecast, observed.assign_coords(time=MONTHS.where(kept))),
        (forecast.assign_coords(time=MONTHS.where(kept)), observed),
    ):
        with pytest.warns(boc.DataWarning) as notices:
            assert scores(*given) == right
        assert "Left out 1 value(s)" in str(notices[0].message)


def test_pandas_objects_and_models_with_members():
    forecast, observed = pair()
    right = pytest.approx(scores(forecast, observed))
    assert (
        scores(
            forecast.to_pandas().rename_axis(None).to_period(),
            observed.to_series().tz_localize("UTC"),
            "1980-1989",
        )
        == right
    )
    nested = (
        forecast.coarsen(member=4).construct(member=("model", "realization")).drop_vars("member")
    )
    assert scores(nested, observed) == right


def test_a_grid_is_weighted_by_area_whatever_its_layout():
    lat, lon = np.arange(5.0, 90, 10), np.array([350.0, 0, 10])
    forecast, observed = pair(lat=lat, lon=lon)
    stretch = 1 + forecast["lat"] / 10
    forecast, observed = forecast * stretch, observed * stretch
    places = (
        boc.calibrate(forecast, observed, SPANS[0])
        .verify(forecast, observed, SPANS[1], 0.9, ["rmse"])
        .places
    )
    right = places["width"].weighted(np.cos(np.deg2rad(places["lat"]))).mean().item()
    assert right < 0.9 * places["width"].mean()

    def declared(x):
        x = x.rename(lat="Y", lon="X")
        return x.assign_coords(
            Y=("Y", lat, {"units": "degrees_north"}), X=("X", lon, {"units": "degrees_east"})
        )

    def stacked(x):
        return x.stack(cell=["lon", "lat"])

    def flattened(x):
        return stacked(x).reset_index("cell")

    def curvilinear(x):
        planes = xr.broadcast(x["lat"], x["lon"])
        coords = {
            name: (("j", "i"), plane.values)
            for name, plane in zip(("nav_lat", "nav_lon"), planes, strict=True)
        }
        return x.rename(lat="j", lon="i").drop_vars(["j", "i"]).assign_coords(coords)

    def with_areas(x):
        x = flattened(x).assign_coords(cell=range(27))
        return x.assign_coords(areacella=np.cos(np.deg2rad(x["lat"]))).drop_vars(["lat", "lon"])

    for layout in (declared, stacked, flattened, with_areas, curvilinear):
        # Chords stand for arcs of 10 degrees on a curvilinear grid.
        tolerance = 1e-3 if layout is curvilinear else 1e-9
        assert scores(layout(forecast), layout(observed))["width"] == pytest.approx(
            right, rel=tolerance
        )
    assert scores(declared(forecast), observed.rename(lat="latitude"))["width"] == pytest.approx(
        right
    )


def test_uneven_longitudes_count_by_width_and_stations_equally():
    grid = xr.DataArray(np.zeros((1, 4)), {"lat": [0], "lon": [350, 0, 16, 26]})
    np.testing.assert_allclose(cell_areas(grid).squeeze(), np.array([10, 13, 13, 10]) / 11.5)
    stations = {"lat": ("station", [1.0, 50, 70, 50]), "lon": ("station", [3.0, 9, 4, 20])}
    assert cell_areas(xr.DataArray(np.zeros(4), stations, "station")) is None


def test_cells_beside_a_band_that_was_cut_out_do_not_take_its_area():
    lat = np.array([-55.0, -45, -35, 35, 45, 55])
    areas = cell_areas(xr.DataArray(np.zeros((6, 2)), {"lat": lat, "lon": [0, 10]})).sum("lon")
    cosines = np.cos(np.deg2rad(lat))
    np.testing.assert_allclose(areas / areas.sum(), cosines / cosines.sum())


def test_times_as_text_or_periods_and_what_is_refused():
    forecast, observed = pair()
    for time in (MONTHS.strftime("%Y-%m-%d"), MONTHS.to_period()):
        assert scores(forecast.assign_coords(time=time), observed) == scores(forecast, observed)
    with pytest.warns(boc.DataWarning, match="one value per month, but the forecast has several"):
        boc.calibrate(forecast, observed, SPANS[0]).intervals(pair(DAYS)[0])
    for bad, message in ((observed[:0], "empty"), (observed.clip(np.inf), "infinite values")):
        with pytest.raises(boc.InputError, match=message):
            boc.calibrate(forecast, bad, SPANS[0])


def test_numbered_stations_are_matched_by_what_else_they_carry():
    forecast, observed = pair(station=[1001, 72503, 10384])
    right = scores(forecast, observed)
    for coords in ({"station_id": [1001, 72503, 10384]}, {"lat": [1.0, 5, 9], "lon": [4.0, 2, 7]}):
        f, o = (
            x.assign_coords({n: ("station", v) for n, v in coords.items()})
            for x in (forecast, observed)
        )
        numbered = (x.assign_coords(station=range(3)) for x in (f, o[:, ::-1]))
        assert scores(*numbered) == pytest.approx(right)
    assert scores(forecast, observed.to_pandas().rename_axis(columns=None)) == pytest.approx(right)
    table = forecast.to_series().unstack("member").rename_axis(columns=None).reset_index()
    assert scores(table, observed) == pytest.approx(right)
    assert scores(forecast[:, 1], observed) == pytest.approx(scores(forecast[:, 1], observed[:, 1]))
    with pytest.warns(boc.DataWarning, match="is for station 72503, but the forecast for 1001"):
        boc.calibrate(forecast[:, 0], observed[:, 1], SPANS[0])
    with pytest.warns(boc.DataWarning, match="call it init and give step its `units`"):
        boc.calibrate(forecast.expand_dims(step=[24]), observed, SPANS[0])


def test_a_grid_that_is_not_a_product_of_its_axes():
    """Turning a grid on the sphere keeps its areas."""
    lat, lon = np.deg2rad(np.meshgrid(np.arange(-60.0, 61, 2), np.arange(0.0, 41, 2)))
    turned = {
        "lat": (("j", "i"), np.rad2deg(np.arcsin(np.cos(lat) * np.cos(lon)))),
        "lon": (("j", "i"), np.rad2deg(np.arctan2(np.cos(lat) * np.sin(lon), -np.sin(lat)))),
    }
    grid = xr.DataArray(lat, turned, ("j", "i"))
    np.testing.assert_allclose(cell_areas(grid), np.cos(lat) * np.deg2rad(2) ** 2, rtol=1e-3)
    forecast, observed = pair(j=range(3), i=range(2))
    planes = grid[:3, :2].coords
    with pytest.raises(boc.InputError, match="put them on one grid"):
        boc.calibrate(
            forecast.assign_coords(planes), observed.assign_coords(grid[2::-1, :2].coords), SPANS[0]
        )


@pytest.mark.filterwarnings("ignore:.*incomplete")
def test_means_over_other_months_than_the_forecasts_are_named():
    forecast, observed = pair()
    with pytest.warns(boc.DataWarning, match=r"every 3 month\(s\), and the observations every 1"):
        boc.calibrate(forecast.resample(time="QS").mean(), observed, SPANS[0])
    mean = boc.series.seasonal_mean
    with pytest.raises(boc.InputError, match="DJF means, but the observations JJA means"):
        boc.calibrate(mean(forecast, "DJF"), mean(observed, "JJA"), SPANS[0])
