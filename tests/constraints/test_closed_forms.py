import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_mean, table_of_models, without_notices

import bayes_oc as boc
from bayes_oc.constraints.closed_form import hec_update, hec_variance_ratio
from bayes_oc.core.estimate import SampleEstimate

FORMULAS = ["unconstrained", "noiseless", "climloco", "hec", "cox"]


def centre_and_half_width(data, method, digits, **options):
    result = boc.constrain(data, method, **options)
    return round(result.mean, digits), round(result.interval().upper - result.mean, digits)


@pytest.mark.filterwarnings("ignore:.*CanESM5 and CanESM5-CanOE")
def test_climloco_table_i1(real_data):
    both = boc.datasets.portmann2025()
    mean, trend = (both.select(predictors=[name]) for name in both.predictors)
    assert centre_and_half_width(both, "unconstrained", 4) == (3.0548, 1.1673)
    assert centre_and_half_width(mean, "climloco", 4) == (3.0129, 0.7359)
    assert centre_and_half_width(trend, "climloco", 4) == (2.8432, 0.8572)
    assert centre_and_half_width(both, "climloco", 4) == (2.9138, 0.6553)


@pytest.mark.filterwarnings("ignore:.*CanESM5 and CanESM5-CanOE")
def test_climloco_against_bowman_and_cox(real_data):
    data = boc.datasets.portmann2025().select(predictors=["2015-2024 mean"])
    values = data.to_dataset()
    noisy = boc.ConstraintData(
        values["x"], values["y"], values["observed"], 10 * values["x"].std(ddof=1).item()
    )
    for case, expected in [
        (data, [(3.01, 0.74), (3.01, 0.70), (3.01, 0.71)]),
        (data.select(models=data.models[-5:]), [(3.13, 0.83), (3.13, 0.51), (3.15, 0.57)]),
        (noisy, [(3.05, 1.16), (3.05, 1.11), (3.01, 8.76)]),
    ]:
        methods = [("climloco", {}), ("hec", {}), ("cox", {"ddof": 1})]
        assert [centre_and_half_width(case, m, 2, **options) for m, options in methods] == expected


def test_snow_albedo_from_the_published_moments():
    result = boc.constrain(boc.datasets.snow_albedo_moments(), "hec")
    assert (round(result.mean, 5), round(result.sd, 5)) == (-0.91588, 0.16767)
    assert (round(result.details["x_mean"][0], 3), round(result.details["x_sd"][0], 4)) == (
        -0.870,
        0.0395,
    )
    assert hec_update(0.86, 1) == pytest.approx(0.43)
    assert hec_variance_ratio(0.86, 6.1**2) == pytest.approx(result.sd**2 / 0.317**2)


def test_hec_and_cox_on_the_published_ensembles(real_data):
    for ddof, expected in ((0, (-0.91601, 0.16991)), (1, (-0.91602, 0.17319))):
        result = boc.constrain(boc.datasets.snow_albedo(), "hec", ddof=ddof)
        assert (round(result.mean, 5), round(result.sd, 5)) == expected
    assert np.round(
        boc.constrain(boc.datasets.snow_albedo(), "hec", ddof=0).interval(0.95), 2
    ).tolist() == [-1.25, -0.58]
    cox = boc.constrain(boc.datasets.cox2018(), "cox")
    assert (round(cox.mean, 4), *np.round(cox.interval(0.66), 1)) == (2.8021, 2.2, 3.4)
    for predictor, expected in (("rv_cox", (2.58, 0.84)), ("rv_nijsse", (2.78, 0.88))):
        result = boc.constrain(boc.datasets.cropper2023(predictor, as_published=True), "hec")
        assert (round(result.mean, 2), round(result.sd, 2)) == expected


def test_known_parameters_give_equations_2_14_and_24():
    moments = {"x_mean": 1, "x_sd": 2, "y_mean": 3, "y_sd": 4, "correlation": 0.5}
    data = boc.ConstraintData.from_moments(**moments, observed=3, observed_sd=2)
    for method, mean, variance in (
        ("unconstrained", 3, 16),
        ("noiseless", 5, 12),
        ("climloco", 4, 14),
    ):
        result = boc.constrain(data, method, known_parameters=True)
        assert result.interval() == pytest.approx(stats.norm(mean, variance**0.5).interval(0.9))
    with pytest.raises(boc.InputError, match="n_models"):
        boc.constrain(data, "climloco")


def test_width_errors_are_the_papers_and_match_the_intervals(problem):
    assert round(float(boc.width_error(20, 0.68)), 2) in (0.04, 0.05)
    x = table_of_models()["x"]
    for method, distance in (("unconstrained", None), ("noiseless", (0.6 - x.mean()) / x.std())):
        known, estimated = (
            np.diff(boc.constrain(problem, method, known_parameters=k).interval())[0]
            for k in (True, False)
        )
        assert boc.width_error(12, 0.9, distance) == pytest.approx(1 - known / estimated)


def textbook(table, x0):
    design = np.column_stack([np.ones(len(table)), table["x"]])
    beta, (squares,), *_ = np.linalg.lstsq(design, table["y"])
    row, df = np.array([1, x0]), len(table) - 2
    return (
        df,
        row @ beta,
        np.sqrt(squares / df * (1 + row @ np.linalg.solve(design.T @ design, row))),
    )


def test_the_exact_integral_matches_quadrature_and_the_textbook(problem):
    table = table_of_models()
    noiseless = boc.ConstraintData.from_table(table, "x", "y", 0.6, 0)
    assert boc.constrain(noiseless, "exact").interval() == pytest.approx(
        stats.t(*textbook(table, 0.6)).interval(0.9)
    )
    grid = np.linspace(-4, 5, 901)
    weight = stats.t.pdf(
        grid, 11, table["x"].mean(), table["x"].std() * np.sqrt(13 / 12)
    ) * stats.norm.pdf(0.6, grid, 0.5)
    tails = stats.t.sf(4.2, *np.transpose([textbook(table, x) for x in grid]))
    expected = integrate.simpson(weight * tails) / integrate.simpson(weight)
    assert boc.constrain(problem, "exact").exceedance(4.2) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", [*FORMULAS, "exact", "bootstrap"])
def test_every_result_is_one_consistent_distribution(problem, method):
    result = boc.constrain(problem, method, seed=1)
    assert result.exceedance(result.quantile([0.1, 0.7])) == pytest.approx([0.9, 0.3], abs=1e-3)
    grid = np.linspace(*result.interval(0.5), 51)
    assert integrate.simpson(result.density(grid), x=grid) == pytest.approx(0.5, abs=0.02)
    draws = result.draws(20_000, seed=1)
    assert_mean(draws, result.mean)
    assert_mean((draws - result.mean) ** 2, result.sd**2)


@pytest.mark.slow
@given(
    st.floats(-8, 8), st.floats(-1e4, 1e4), st.floats(-8, 8), st.sampled_from([*FORMULAS, "exact"])
)
def test_units_and_origin_change_nothing_else(log_x, shift, log_y, method):
    table, a, b = table_of_models(), 10**log_x, 10**log_y
    plain = boc.constrain(boc.ConstraintData(table["x"], table["y"], 0.6, 0.5), method)
    moved = boc.ConstraintData(
        a * (table["x"] + shift), b * (table["y"] - shift), a * (0.6 + shift), a * 0.5
    )
    assert np.array(boc.constrain(moved, method).interval()) / b + shift == pytest.approx(
        plain.interval(), abs=1e-6
    )


def test_climwip_follows_the_formula_and_discounts_copies():
    x, y = np.array([0.0, 1.0, 3.0, 3.0, 7.0]), np.arange(5.0)
    result = boc.constrain(
        boc.ConstraintData(x, y, 2.5, 0.1), "climwip", performance=0.9, independence=0.4
    )
    d, s = np.abs(x - 2.5) / 1.5, np.abs(x[:, None] - x) / 3.0
    weights = [
        np.exp(-(d[i] ** 2) / 0.81) / (1 + np.exp(-(np.delete(s[i], i) ** 2) / 0.16).sum())
        for i in range(5)
    ]
    assert list(result.details["weights"].values()) == pytest.approx(weights / np.sum(weights))


@pytest.mark.slow
def test_the_climwip_radius_is_the_smallest_that_covers_80_percent():
    table = table_of_models(40)

    def coverage(radius):
        hits = []
        for i, held in table.iterrows():
            data = boc.ConstraintData.from_table(table.drop(i), "x", "y", held["x"], 0)
            lower, upper = boc.constrain(data, "climwip", performance=radius).interval(0.8)
            hits.append(lower <= held["y"] <= upper)
        return np.mean(hits)

    radius = boc.constrain(
        boc.ConstraintData.from_table(table, "x", "y", 0.6, 0), "climwip"
    ).details["performance"]
    assert coverage(radius) >= 0.8 > coverage(radius / 10**0.05)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=30), st.floats(0, 1))
def test_equal_weights_give_the_ordinary_quantiles(values, p):
    assert SampleEstimate(values, np.full(len(values), 0.3)).quantile(p) == pytest.approx(
        np.quantile(values, p), abs=1e-6
    )


def test_the_bootstrap_approaches_the_known_parameter_result():
    data = boc.ConstraintData.from_table(table_of_models(2000), "x", "y", 0.6, 0.5)
    exact, draws = (
        boc.constrain(data, "hec"),
        boc.constrain(data, "bootstrap", seed=1, draws=2000)._estimate.values,
    )
    assert_mean(draws, exact.mean)
    assert_mean((draws - exact.mean) ** 2, exact.sd**2)


def grid_problem():
    rng = np.random.default_rng(0)
    coords = {"model": [f"m{i}" for i in range(9)], "lat": [-30.0, 0, 30], "lon": [0.0, 90]}
    x = xr.Dataset({name: xr.DataArray(rng.normal(size=(9, 3, 2)), coords) for name in "ab"})
    y = x["a"] - x["b"] + rng.normal(size=(9, 3, 2))
    y[:, 0, 0] = np.nan
    x["a"][2, 1, 1] = np.nan
    x["b"][:, 2, 1] = 0.1
    return x, y, x.isel(model=0, drop=True) + 0.3


@pytest.mark.parametrize("method", FORMULAS[1:])
def test_a_grid_gives_each_cells_own_result_lazily_and_stays_masked(method):
    x, y, observed = grid_problem()

    def refuse(*_, **__):
        pytest.fail("computed too early")

    with dask.config.set(scheduler=refuse):
        data = boc.ConstraintData(
            x.chunk(lat=1, model=4),
            y.chunk(lat=2),
            observed.sortby("lat", ascending=False).chunk(),
            [0.2, 0],
        )
        upper = boc.constrain(data, method).interval().upper
    upper = upper.compute()
    assert np.isnan(upper.sel(lat=-30, lon=0))
    assert np.isnan(upper.sel(lat=30, lon=90))
    for place in ({"lat": 0, "lon": 90}, {"lat": 30, "lon": 0}):
        with without_notices():
            one = boc.ConstraintData(x.sel(place), y.sel(place), observed.sel(place), [0.2, 0])
            alone = boc.constrain(one, method)
        assert upper.sel(place) == pytest.approx(alone.interval().upper)


def test_one_predictor_constrains_many_years(problem):
    table = table_of_models().set_index("model")
    years = table["y"].to_xarray() * xr.DataArray([1.0, 2.0], {"year": [2050, 2100]})
    result = boc.constrain(boc.ConstraintData(table["x"].to_xarray(), years, 0.6, 0.5), "climloco")
    one = boc.constrain(problem, "climloco")
    np.testing.assert_allclose(
        result.quantile([0.2, 0.9]), np.outer([1, 2], one.quantile([0.2, 0.9]))
    )
    assert result.summary().index.tolist() == [2050, 2100]
    assert result.draws(5, seed=1).sizes == {"year": 2, "draw": 5}
    with pytest.raises(boc.InputError, match="one target"):
        boc.constrain(result.data, "bayes")


def test_closed_forms_and_the_package_import_nothing_heavy():
    code = (
        "import sys, bayes_oc as boc; assert 'numpy' not in sys.modules;"
        "boc.compare_methods(boc.datasets.snow_albedo_moments());"
        "assert not {'pymc', 'pytensor', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
