"""Internal variability: the models are means of runs, and the real world is one run."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from constraint_members import WORLDS, bayes_over_climloco, of_formulas, of_integrals
from scipy import stats
from support import (
    QUIET,
    assert_mean,
    log_likelihood,
    table_of_models,
    unconverged,
    without_notices,
)

import bayes_oc as boc
from bayes_oc import ConstraintData

RUN = np.array([[0.25, -0.12], [-0.12, 0.09]])
COUNTS = np.resize([1, 2, 6], 24)
EXCLUDES = {"observed_includes_variability": False}


def runs_table():
    rng, forced = np.random.default_rng(1), table_of_models(24).set_index("model")
    table = forced.loc[forced.index.repeat(COUNTS)]
    table = (table + rng.multivariate_normal([0, 0], RUN, len(table))).reset_index()
    return table.assign(member=table.groupby("model").cumcount())


TABLE = runs_table()
MEANS = TABLE.groupby("model", sort=False)[["x", "y"]].mean()
KNOWN = {"x_sd": 0.5, "y_sd": 0.3, "xy_correlation": -0.8}


def members(observed_sd=0.2, table=TABLE, **options):
    return ConstraintData.from_table(table, "x", "y", 0.6, observed_sd, **options)


def by_hand(run, noise, forced=False):
    """The normal of Y given the observation, whose `noise` is a variance of measurement."""
    total = MEANS.cov().to_numpy() - run * np.mean(1 / COUNTS)
    total += np.diag([run[0, 0], 0]) if forced else run
    slope = total[0, 1] / (total[0, 0] + noise)
    centre = MEANS["y"].mean() + slope * (0.6 - MEANS["x"].mean())
    return pytest.approx((centre, np.sqrt(total[1, 1] - slope * total[0, 1])))


def hec(data, **options):
    result = boc.constrain(data, "hec", **options)
    return result.mean, result.sd


@pytest.mark.parametrize("forced", [False, True])
def test_uneven_runs_with_correlated_errors_give_the_formula(forced):
    deviations = TABLE[["x", "y"]].to_numpy() - MEANS.loc[TABLE["model"]].to_numpy()
    pooled = deviations.T @ deviations / (len(TABLE) - 24)
    assert hec(members(**EXCLUDES), internal_variability=forced) == by_hand(pooled, 0.04, forced)
    stated = members(**KNOWN, **EXCLUDES)
    assert hec(stated, internal_variability=forced) == by_hand(RUN, 0.04, forced)


def test_columns_of_a_table_of_means_state_the_same():
    table = MEANS.assign(**{"sx (mK)": 500, "sy": 0.3, "r": -0.8, "n": COUNTS})
    named = {"x_sd": "sx", "y_sd": "sy", "xy_correlation": "r", "n_runs": "n"}
    data = members(table=table.rename(columns={"x": "x (K)"}).assign(spare=1), **named, **EXCLUDES)
    assert hec(data) == by_hand(RUN, 0.04)
    assert boc.account(data).query("not used")["names"].tolist() == [("spare",)]


def test_whether_the_noise_includes_the_variability_is_said_or_settled():
    with pytest.warns(boc.DataWarning, match=r"\(0.2\) is smaller .* added, to 0.539"):
        assert hec(members(0.2, **KNOWN)) == by_hand(RUN, 0.04)
    with pytest.warns(boc.DataWarning, match="taken to include it.*includes_variability=False"):
        assert hec(members(0.7, **KNOWN)) == by_hand(RUN, 0.24)
    assert hec(members(0.7, **KNOWN, observed_includes_variability=True)) == by_hand(RUN, 0.24)
    assert hec(members(0.7, **KNOWN, **EXCLUDES)) == by_hand(RUN, 0.49)
    with pytest.warns(boc.DataWarning, match="said to include it"):
        members(0.2, **KNOWN, observed_includes_variability=True)


@pytest.mark.parametrize("observed_sd", [0.1, 0.5])
def test_one_run_a_model_needs_no_correction(observed_sd):
    with pytest.warns(boc.DataWarning, match="observed_includes_variability"):
        stated = members(observed_sd, MEANS, x_sd=0.3)
    assert hec(stated) == by_hand(0 * RUN, observed_sd**2)


def test_padding_is_no_member_with_one_target_or_many():
    grid = TABLE.set_index(["model", "member"]).to_xarray()
    y = grid["y"] * xr.DataArray([1.0, 2.0], {"year": [2050, 2100]})
    one = hec(members(**EXCLUDES))
    for x in (grid["x"], grid["x"].chunk(model=5)):
        many = ConstraintData(x, y, 0.6, 0.2, **EXCLUDES)
        np.testing.assert_allclose(hec(many), np.outer(one, [1, 2]))
        assert hec(many.select(year=2050)) == pytest.approx(one)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: boc.ClimLoco(members(0.2, MEANS), internal_variability=True), "row for each run"),
        (lambda: hec(members(0.2, MEANS), internal_variability=True), "x_sd and y_sd"),
        (lambda: members(0.2, MEANS, **EXCLUDES), "each model has one run"),
        (lambda: members(0.2, MEANS, n_runs=3), "n_runs needs the internal variability"),
        (lambda: members(x_sd=0.5, n_runs=3), "table of means"),
        (lambda: members(xy_correlation=1.2), "from -1 to 1"),
        (lambda: members(x_sd="spread"), "spread"),
        (lambda: ConstraintData(MEANS["x"], MEANS["y"], 0, 1, x_sd="sd"), "only from_table"),
    ],
)
def test_what_is_lacking_is_named(make, message):
    with pytest.raises(boc.InputError, match=message):
        make()


def test_cross_validation_holds_out_single_runs():
    validation = boc.cross_validate(boc.constrain(members(0, **KNOWN, **EXCLUDES), "hec"), seed=1)
    scores = validation.scores.sel(model="GCM-2", approach="hec").squeeze()
    own, others = (TABLE.query(f"model {sign} 'GCM-2'") for sign in ("==", "!="))
    np.testing.assert_allclose(scores["truth"], own["y"])
    total = MEANS.drop("GCM-2").cov().to_numpy() + RUN * (1 - np.mean(1 / np.delete(COUNTS, 2)))
    centre = others.groupby("model")[["x", "y"]].mean().mean()
    expected = centre["y"] + total[0, 1] / total[0, 0] * (own["x"] - centre["x"])
    np.testing.assert_allclose(scores["mean"], expected)
    assert np.isfinite(validation.plot().lines[0].get_xdata()).sum() == len(TABLE)


def assert_covers(found):
    for method, share in found.items():
        # These two take the moments as known, and so cover 85% to 88% even without members.
        least = 0.83 if method in ("hec", "bootstrap") else 0.86
        assert least <= share <= 0.94, method


@pytest.mark.parametrize("world", WORLDS, ids=["even", "uneven", "two predictors"])
def test_the_formulas_cover_with_members(world):
    assert_covers(of_formulas(world, 2000))


@pytest.mark.slow
def test_the_integrals_cover_with_members():
    assert_covers(of_integrals(WORLDS[1], 1000))


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("world", WORLDS, ids=["even", "uneven", "two predictors"])
def test_the_posterior_covers_with_members(world):
    gap, _ = bayes_over_climloco(world, 12)
    assert_covers({"bayes": of_formulas(world, 4000)["climloco"] + gap})


def test_the_formula_covers_real_members(real_data):
    data = boc.datasets.fredriksen2023()
    validation = boc.cross_validate(boc.constrain(data, "climloco"), seed=1)
    assert validation.scores["truth"].count() == 151
    assert validation.summary()["coverage"].iloc[0] >= 0.88


@pytest.mark.long
@pytest.mark.slow
def test_the_posterior_covers_real_members(real_data):
    model, short = boc.ClimLoco(boc.datasets.fredriksen2023()), {"draws": 500, "tune": 300}
    with unconverged():
        validation = boc.cross_validate(
            model, seed=1, executor="serial", chains=2, **short, **QUIET
        )
    assert validation.summary()["coverage"].iloc[0] >= 0.88


def test_the_likelihood_is_the_joint_normal_of_what_each_model_has():
    rng = np.random.default_rng(0)
    values, counts = rng.normal(size=(9, 3)), np.resize([1, 4, 9], 9)
    values[:2, 0] = values[5:7, 1] = np.nan
    stated = {"x_sd": [0.3, 0.4], "y_sd": 0.5, "xy_correlation": [0.6, -0.2], "n_runs": counts}
    data = ConstraintData(values[:, :2], values[:, 2], [0, 1], [0.1, 0.2], **stated, **EXCLUDES)
    spread, slope = np.array([[1, 0.3], [0.3, 2]]), np.array([0.5, -1])
    point = {"x_mean": [0.1, 0.2], "x_covariance": spread, "intercept": 0.3, "slope": slope}
    point |= {"sigma": 0.7, "real_x": [0.4, 0.5]}
    loadings = np.vstack([np.eye(2), slope])
    forced = loadings @ spread @ loadings.T + np.diag([0, 0, 0.49])
    run = np.array([[0.09, 0, 0.09], [0, 0.16, -0.04], [0.09, -0.04, 0.25]])
    expected = stats.norm([0.4, 0.5], np.sqrt([0.1, 0.2])).logpdf([0, 1]).sum()
    for row, count in zip(values, counts, strict=True):
        has = np.isfinite(row)
        covariance = (forced + run / count)[has][:, has]
        expected += stats.multivariate_normal.logpdf(
            row[has], np.r_[0.1, 0.2, 0.3][has], covariance
        )
    assert log_likelihood(boc.ClimLoco(data).model, point) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("forced", [False, True])
def test_hec_with_members_matches_its_closed_form(forced):
    fit = boc.HEC(members(**KNOWN, **EXCLUDES), internal_variability=forced).fit(1, **QUIET)
    exact = fit.closed_form()[0]["y"][1]
    assert (exact.mean, exact.sd) == by_hand(RUN, 0.04, forced)
    assert boc.check_closed_form(fit).passed


@pytest.mark.slow
def test_climloco_with_known_variability_matches_a_quadrature():
    """Given the slope and the two spreads, the means integrate out and Y is normal."""
    priors = {name: boc.Prior("Normal", mu=0, sigma=1000) for name in ("intercept", "x_mean")}
    fit = boc.ClimLoco(members(**KNOWN, **EXCLUDES), priors=priors).fit(1, **QUIET)
    axes = np.linspace(-0.5, 2, 40), np.linspace(-5, 1, 40), np.linspace(-1.2, 1, 30)
    slope, log_sigma, log_sd = (x.ravel() for x in np.meshgrid(*axes))
    x_sd, y_sd = MEANS.std()
    density = stats.norm.logpdf(slope, 0, 10 * y_sd / x_sd)
    density += stats.norm.logpdf([log_sigma, log_sd], np.log([[y_sd], [x_sd]]), np.log(10)).sum(0)
    loadings = np.exp(log_sd) * np.array([1 + 0 * slope, slope])
    forced = np.einsum("ik,jk->kij", loadings, loadings)
    forced[:, 1, 1] += np.exp(2 * log_sigma)
    # The real world is a 25th model, whose Y is the unknown.
    errors = [*(RUN / count for count in COUNTS), RUN + np.diag([0.04, 0])]
    precisions = np.linalg.inv(forced[:, None] + errors)
    ys = np.linspace(-1, 8, 181)
    values = np.array([[*MEANS.to_numpy(), [0.6, y]] for y in ys])
    pulled = np.einsum("kmij,ymj->kyi", precisions, values, optimize=True)
    squares = np.einsum(
        "kmij,ymij->ky", precisions, values[..., None] * values[:, :, None], optimize=True
    )
    squares -= np.einsum("kyi,kij,kyj->ky", pulled, np.linalg.inv(precisions.sum(1)), pulled)
    density += (
        np.linalg.slogdet(precisions)[1].sum(1) - np.linalg.slogdet(precisions.sum(1))[1]
    ) / 2
    joint = density[:, None] - squares / 2
    weights = np.exp(joint - joint.max())
    weights /= weights.sum()
    ess, draws = fit.summary()["ess"], fit.posterior["prediction"].values.ravel()
    below = weights.sum(0).cumsum() - weights.sum(0) / 2
    for p in (0.05, 0.5, 0.95):
        assert_mean(draws < np.interp(p, below, ys), p, ess["y"])
    assert_mean(fit.posterior["slope"].values.ravel(), weights.sum(1) @ slope, ess["slope[x]"])
    again = fit.predict(0.6, 0.2).values
    for p in (0.05, 0.5, 0.95):
        assert_mean(again < np.interp(p, below, ys), p, ess["y"])


def two_sets_of_models():
    """Forty models, of which 13 have both predictors."""
    rng, names = np.random.default_rng(2), [f"GCM-{i}" for i in range(40)]
    table = pd.DataFrame(rng.normal(size=(40, 3)), names, ["a", "b", "y"])
    table["y"] = 0.7 * table["a"] + 0.6 * table["b"] + 0.4 * table["y"]
    return table.assign(a=table["a"][:26], b=table["b"][13:])


def test_formulas_say_which_models_they_cannot_use():
    table = two_sets_of_models()
    data = ConstraintData.from_table(table, ["a", "b"], "y", [0.5, 0], [0.1, 0.1])
    with pytest.warns(boc.DataWarning, match="is taken as missing"):
        apart = ConstraintData(
            {x: table[x].dropna() for x in "ab"}, table["y"], [0.5, 0], [0.1] * 2
        )
    np.testing.assert_array_equal(apart.points()[0], data.points()[0])
    assert boc.ClimLoco(data).data.n_models == 40
    assert boc.constrain(data, "unconstrained").mean == pytest.approx(table["y"].mean())
    with pytest.warns(boc.DataWarning, match="13 of 40 models.*'bayes'"):
        result = boc.constrain(data, "climloco")
    with without_notices():
        whole = ConstraintData.from_table(table.dropna(), ["a", "b"], "y", [0.5, 0], [0.1, 0.1])
    assert result.interval() == pytest.approx(boc.constrain(whole, "climloco").interval())
    assert len(boc.account(result).query("kind == 'model'")["names"].item()) == 27


@pytest.mark.long
@pytest.mark.slow
def test_climloco_learns_from_the_models_that_lack_a_predictor(tmp_path):
    data = ConstraintData.from_table(two_sets_of_models(), ["a", "b"], "y", [0.5, 0], [0.1, 0.1])
    fit = boc.load(boc.ClimLoco(data).fit(1, **QUIET).save(tmp_path / "fit.nc"))
    assert "40 models, 13 with every predictor" in str(fit)
    # The mean of Y is known from 40 models; 13 would leave an sd of 0.28 of Y's.
    error = data.points()[1].std(ddof=1) / np.sqrt(40)
    assert fit.posterior["intercept"].std() == pytest.approx(error, rel=0.1)
    assert fit.posterior_predictive(200).summary()["p_value"].between(0.01, 0.99).all()
    assert fit.plot(predictor="b").get_legend_handles_labels()[1][0] == "27 models"
    held = boc.ClimLoco(data).hold_out(["GCM-0", "GCM-20"], 1, **QUIET).predictions
    assert np.std(held[0].draws) > np.std(held[2].draws)


@pytest.mark.long
@pytest.mark.slow
def test_families_that_are_not_alike_leave_the_posterior_with_members():
    """Related models' forced X is sampled, and that of independent ones is integrated out."""
    data = members(**KNOWN, **EXCLUDES, families=TABLE["model"].str[-1].tolist())
    unrelated = {"family_correlation": boc.Prior("Uniform", lower=0, upper=1e-4)}
    with unconverged():
        sampled = boc.ClimLoco(data, families=True, priors=unrelated).fit(1, retries=0, **QUIET)
    fit = boc.ClimLoco(data).fit(1, **QUIET)
    ess = 1 / sum(1 / x.summary()["ess"].iloc[0] for x in (fit, sampled))
    for p in (0.05, 0.5, 0.95):
        assert_mean(sampled.posterior["prediction"].values.ravel() < fit.quantile(p), p, ess)


@pytest.mark.parametrize(("includes", "sd"), [(False, 0.2), (True, 0.7), (None, 0.7), (None, 0.2)])
def test_predict_is_the_result_at_the_observation_and_the_forced_line_elsewhere(includes, sd):
    with without_notices():
        data = members(sd, **KNOWN, observed_includes_variability=includes)
    result = boc.constrain(data, "climloco")
    assert result.predict(0.6, sd=sd).interval() == pytest.approx(result.interval())
    forced = MEANS.cov().to_numpy() - RUN * np.mean(1 / COUNTS)
    slope, x = forced[0, 1] / forced[0, 0], np.array([-1.0, 1.5])
    line = MEANS["y"].mean() + slope * (x - MEANS["x"].mean())
    np.testing.assert_allclose(result.predict(x).mean, line)
    np.testing.assert_allclose(result.predict(x).interval(), result._curve(0, x, 0.9)[1:])
    assert result.details["forced_slope"] == pytest.approx([slope])
    assert result.details["slope"] == pytest.approx([(forced + RUN)[0, 1] / (forced + RUN)[0, 0]])
    years = data.to_dataset().assign(y=lambda d: d["y"].expand_dims(year=[2050, 2100]))
    many = boc.constrain(ConstraintData.from_dataset(years), "climloco")
    np.testing.assert_allclose(many.predict(1.5).mean, line[1])
    np.testing.assert_allclose(many.predict(0.6, sd=sd).sd, result.sd)


def test_the_text_names_the_runs_and_the_observations_whole_sd():
    def of_means(**options):
        return members(table=MEANS.reset_index(), **KNOWN, **EXCLUDES, **options)

    for data in (members(**KNOWN, **EXCLUDES), of_means(n_runs=3)):
        for text in (repr(data), boc.constrain(data, "climloco").sentence()):
            assert "several runs" in text
            assert f"sd is {np.hypot(0.2, 0.5):.3g} (given as 0.2)" in text
    assert "run" not in repr(of_means())
