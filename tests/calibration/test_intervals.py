from contextlib import nullcontext
from fractions import Fraction

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import QUIET, assert_rate, log_likelihood, unconverged, without_notices

import bayes_oc as boc
from bayes_oc.calibration import closed_form

LEARN, LATER = (1981, 1990), (1991, 1995)


@pytest.fixture(scope="module")
def pair():
    return boc.datasets.synthetic_forecast(180, (3, 4))


def yearly(forecast, observed):
    time = {"time": np.arange(len(observed))}
    return xr.DataArray(np.array(forecast, float), time, ("time", "member")), xr.DataArray(
        np.array(observed, float), time
    )


def infimum(errors, level):
    """Equation 8 as written: the least gamma whose Heaviside sum reaches (1 + c) / 2."""

    def share(gamma):
        return sum(
            Fraction(1) if gamma > z else Fraction(1, 2) * (gamma == z) for z in errors
        ) / len(errors)

    return min(z for z in errors if share(z + Fraction(1, 10**9)) >= (1 + level) / 2)


@pytest.mark.filterwarnings("ignore:These are one series")
@given(
    st.lists(
        st.tuples(st.integers(-3, 3), st.sampled_from([1, 2, 4]), st.integers(-6, 6)),
        min_size=20,
        max_size=45,
    ),
    st.integers(1, 18).map(lambda twentieths: Fraction(twentieths, 20)),
)
def test_equations_6_8_and_9_with_ties(times, level):
    forecast, observed = yearly([(p - s, p + s) for p, s, _ in times], [y for *_, y in times])
    factors = (
        boc.calibrate(forecast, observed, (0, 99), climatology=None).factors(float(level)).squeeze()
    )
    errors = [Fraction(y - p, s) for p, s, y in times]
    gamma = np.sqrt(sum((p - y) ** 2 for p, _, y in times) / sum(s**2 for _, s, _ in times))
    delta = stats.norm.ppf((1 + float(level)) / 2)
    np.testing.assert_allclose(
        factors["upper"], [delta, gamma * delta, float(infimum(errors, level))]
    )
    np.testing.assert_allclose(
        -factors["lower"], [delta, gamma * delta, float(infimum([-z for z in errors], level))]
    )


def test_ega_follows_the_update_rule_and_prefers_the_better_member():
    rng = np.random.default_rng(0)
    observed = 280 + rng.normal(size=200)
    forecast = observed[:, None] + rng.normal(size=(200, 3)) * [0.2, 1, 1]
    weights = np.full(3, 1 / 3)
    for f, y in zip(forecast, observed, strict=True):
        weights = weights * np.exp(-0.05 * 2 * (weights @ f - y) * f)
        weights /= weights.sum()
    np.testing.assert_allclose(closed_form.ega_weights(forecast, observed, 0.05)[0], weights)
    chosen = closed_form.ega_weights(forecast, observed)[0]
    assert chosen[0] > 0.6
    np.testing.assert_allclose(closed_form.ega_weights(1000 * forecast, 1000 * observed)[0], chosen)


@pytest.mark.parametrize("weights", ["equal", "ega"])
def test_centre_and_spread_match_a_plain_calculation_and_use_no_later_observation(pair, weights):
    forecast, observed = pair
    calibration = boc.calibrate(
        forecast, observed.where(observed["time"].dt.year <= 1990, 99), LEARN, weights=weights
    )
    bias = (forecast - observed).sel(time=slice("1990")).groupby("time.month").mean()
    members = (forecast.groupby("time.month") - bias).weighted(calibration.learned["weights"])
    found = calibration.intervals(forecast)
    np.testing.assert_allclose(found["centre"], members.mean("member"), atol=1e-10)
    np.testing.assert_allclose(found["spread"], members.std("member"), atol=1e-10)
    assert calibration.learned.equals(
        boc.calibrate(forecast, observed, LEARN, weights=weights).learned
    )


def test_verification_matches_a_plain_area_weighted_count(pair):
    forecast, observed = pair
    calibration = boc.calibrate(forecast, observed, LEARN)
    ends = calibration.intervals(forecast, 0.8).sel(time=slice("1991", None)).squeeze("level")
    lower, upper = ends["lower"], ends["upper"]
    scores = {
        "coverage": (lower < observed) & (observed < upper),
        "width": upper - lower,
        "interval_score": upper
        - lower
        + 10 * (np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)),
    }
    expected = (
        xr.Dataset(scores)
        .weighted(xr.DataArray([0.5, 1, 0.5], dims="lat"))
        .mean(("time", "lat", "lon"))
    )
    np.testing.assert_allclose(
        calibration.verify(forecast, observed, LATER, 0.8).summary(), expected.to_dataarray().T
    )


def test_the_papers_order_on_a_skewed_overconfident_ensemble():
    forecast, observed = boc.datasets.synthetic_forecast(1200, (8, 12))
    table = (
        boc.calibrate(forecast, observed, (1981, 2040))
        .verify(forecast, observed, (2041, 2080))
        .summary()
    )
    miss = (table["coverage"] - table.index.get_level_values("level")).abs().groupby("method")
    assert miss.mean()["asymmetric"] < miss.mean()["rmse"] < miss.mean()["gaussian"]
    assert miss.max()["asymmetric"] < 0.02


def test_coordinates_decide_not_positions_stamps_or_calendars(pair):
    forecast, observed = pair
    expected = boc.calibrate(forecast, observed, LEARN).verify(forecast, observed, LATER).summary()
    time = xr.date_range("1981-01-01", periods=180, freq="ME", calendar="360_day", use_cftime=True)
    other = observed.assign_coords(
        time=time, lon=((observed["lon"] + 180) % 360 - 180).astype("float32")
    ).sortby("lon")
    other = other.isel(lat=[2, 0, 1], time=slice(None, None, -1)).transpose()
    calibration = boc.calibrate(forecast.rename(member="model"), other, LEARN)
    pd.testing.assert_frame_equal(
        calibration.verify(forecast.isel(member=slice(None, None, -1)), other, LATER).summary(),
        expected,
    )


def test_dask_stays_lazy_and_a_saved_calibration_applies(pair, tmp_path):
    forecast, observed = pair
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        calibration = boc.calibrate(
            forecast.chunk(lat=1, time=50), observed.chunk(lon=2), LEARN, weights="ega"
        )
        lazy = calibration.intervals(forecast.chunk(lat=1))
    expected = boc.calibrate(forecast, observed, LEARN, weights="ega").intervals(forecast)
    xr.testing.assert_allclose(lazy.compute(), expected)
    xr.testing.assert_allclose(
        boc.load(calibration.save(tmp_path / "a.nc")).intervals(forecast), expected
    )


def test_missing_values_and_zero_spread(pair):
    forecast, observed = (x.copy() for x in pair)
    observed[:, 0, 0], observed[:110, 0, 1], forecast[0, :, 1, 1] = np.nan, np.nan, np.nan
    forecast[:, 5, 2, 2] = 1.0
    with pytest.warns(boc.DataWarning, match="no spread"):
        calibration = boc.calibrate(forecast, observed, LEARN, climatology=None)
    assert calibration.learned["errors"].count("time")[2, 2] == 119
    with pytest.warns(boc.DataWarning, match="1 of 12 places have fewer than the 20 errors"):
        upper = calibration.factors()["upper"].squeeze()
    assert upper[2].isnull().values.ravel().tolist() == [True, True] + [False] * 10
    without = (
        boc.calibrate(pair[0][1:], pair[1], LEARN, climatology=None).factors()["upper"].squeeze()
    )
    np.testing.assert_allclose(upper[:, 1, 1], without[:, 1, 1])
    with without_notices():
        assert calibration.verify(forecast, observed, LATER).settings.count == 10 * 60


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (
            lambda f, o: boc.calibrate(f, o, (1981, 1983)).factors(0.99),
            "has 36 errors and needs 200",
        ),
        (
            lambda f, o: boc.calibrate(f, o, LEARN).verify(f, o, (1990, 1995)),
            "overlaps the learning period",
        ),
        (lambda f, o: boc.calibrate(f, o.assign_attrs(units="degC"), LEARN), "in K but .* degC"),
        (
            lambda f, o: boc.calibrate(f, o, LEARN).intervals(f.assign_attrs(units="mm")),
            "in mm but",
        ),
        (
            lambda f, o: boc.calibrate(f, (o + 273).drop_attrs(), LEARN, climatology=None),
            "about 273",
        ),
        (
            lambda f, o: boc.calibrate(f, o.drop_vars("lat"), LEARN),
            "nothing is matched by position",
        ),
        (
            lambda f, o: boc.calibrate(f, o.assign_coords(lat=o["lat"] + 1), LEARN),
            "no lat in common",
        ),
        (lambda f, o: boc.calibrate(f, o[::12], LEARN), "per month, but .* per year"),
        (lambda f, o: boc.calibrate(f, o, (1900, 1910)), "has no data"),
        (lambda f, o: boc.calibrate(f[:1], o, LEARN), "one member"),
        (lambda f, o: boc.calibrate(f, o, LEARN).intervals(f[1:]), "members differ"),
    ],
)
def test_bad_input_is_named(pair, run, message):
    with pytest.raises(boc.InputError, match=message):
        run(*pair)


def test_hindcasts_are_learned_by_lead_at_their_valid_time():
    init, lead = xr.DataArray(np.arange(1950, 2000), dims="init"), xr.DataArray([1, 3], dims="lead")
    members = xr.DataArray([-1.0, 1.0], dims="member") * np.cos(init)
    forecast = (np.sin(init + lead) + 0.1 * lead + members).assign_coords(init=init, lead=lead)
    observed = xr.DataArray(np.sin(np.arange(1950, 2005)), {"time": np.arange(1950, 2005)})
    with pytest.warns(boc.DataWarning, match=r"init \+ lead"):
        bias = boc.calibrate(forecast, observed, (1955, 1990)).learned["bias"]
    np.testing.assert_allclose(bias.mean(("member", "season")), [0.1, 0.3])


def test_wide_long_and_netcdf_files_give_one_forecast(tmp_path):
    forecast, observed = (
        x.isel(lon=0, drop=True).rename(lat="station").assign_coords(station=list("AB"))
        for x in boc.datasets.synthetic_forecast(6, (2, 1), 3)
    )
    data = xr.Dataset({"tas": forecast, "observed": observed})
    data.to_netcdf(tmp_path / "both.nc", engine="h5netcdf")
    data.to_dataframe().to_csv(tmp_path / "long.csv")
    forecast.to_dataset("member").to_dataframe().assign(elevation=5).to_csv(tmp_path / "wide.csv")
    observed.to_dataframe("tas").to_csv(tmp_path / "observed.csv")
    for paths in (["both.nc"], ["long.csv"], ["wide.csv", "observed.csv"]):
        unused = pytest.warns(boc.DataWarning, match="not taken as members: elevation")
        with unused if "wide.csv" in paths else nullcontext():
            read = boc.read_forecast(*(tmp_path / p for p in paths))
        for found, expected in zip(read, (forecast, observed), strict=True):
            xr.testing.assert_allclose(found.transpose(*expected.dims), expected)
    (tmp_path / "dates.csv").write_text("date,a,b,obs\n01/02/2004,1,2,3\n02/02/2004,1,2,3\n")
    with pytest.raises(boc.InputError, match=r"line 2.*day or its month first"):
        boc.read_forecast(tmp_path / "dates.csv")


@pytest.mark.slow
def test_the_gaussian_error_model_matches_the_conjugate_form_and_widens_a_short_record():
    rng = np.random.default_rng(0)
    centre = rng.normal(size=(40, 1))
    forecast, observed = yearly(
        centre + np.outer((-1) ** np.arange(40), [-1, 1]), centre[:, 0] + 2 * rng.normal(size=40)
    )
    calibration = boc.calibrate(forecast, observed, (0, 9))
    fit = boc.ErrorModel(calibration, skew=False, tails=False, priors="reference").fit(
        1, draws=5000, **QUIET
    )
    assert boc.check_closed_form(fit).passed
    upper = calibration.factors(0.9, ["rmse"], bayes=fit)["upper"].values.ravel()
    exact = stats.t(9, 0, calibration.learned["errors"].std(ddof=1).item() * np.sqrt(1.1))
    assert exact.cdf(upper[1]) == pytest.approx(
        0.95, abs=4 * np.sqrt(0.05 * 0.95 / fit.diagnostics.min_ess)
    )
    assert upper[1] > 1.15 * upper[0]
    assert {"bias", "scale", "likelihood"} < set(
        boc.prior_sensitivity(fit, refit=False).summary().index.unique("component")
    )


def test_the_error_models_density_is_that_of_the_transformed_normal():
    forecast, observed = boc.datasets.synthetic_forecast(24, (1, 1))
    calibration = boc.calibrate(forecast, observed, (1981, 1982), climatology=None)
    z, model = calibration.learned["errors"].values.ravel(), boc.ErrorModel(calibration).model
    values = {"bias": 0.3, "scale": 1.7, "skew": -0.4, "tails": 1.3}

    def cdf(x):
        return stats.norm.cdf(np.sinh(np.arcsinh((x - 0.3) / 1.7) / 1.3 + 0.4))

    point = {name: [value] for name, value in values.items()}
    expected = np.log((cdf(z + 1e-4) - cdf(z - 1e-4)) / 2e-4).sum()
    assert log_likelihood(model, point) == pytest.approx(expected, 1e-5)


@pytest.mark.slow
@pytest.mark.long
def test_the_pooled_error_model_covers_after_a_short_learning_period():
    rng = np.random.default_rng(1)
    coords = {"time": np.arange(13), "station": np.arange(400)}
    observed = xr.DataArray(
        rng.normal(size=(13, 400)) * np.exp(0.7 + 0.3 * rng.normal(size=400)), coords
    )
    forecast = 0 * observed + xr.DataArray([-1.0, 1.0], dims="member") * (-1) ** observed["time"]
    calibration = boc.calibrate(forecast, observed, (0, 11))
    with unconverged():
        model = boc.ErrorModel(calibration, pool=True)
        fit = model.fit(1, draws=400, tune=300, chains=2, **QUIET)
    coverage = calibration.verify(forecast, observed, (12, 12), 0.9, ["gaussian"], fit).places[
        "coverage"
    ]
    assert_rate(coverage.sel(approach="bayes"), 0.9)
    assert coverage.sel(approach="gaussian").mean() < 0.7
