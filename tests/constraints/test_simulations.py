import numpy as np
import pytest
from constraint_coverage import coverage
from constraint_options import outliers, scores
from default_posterior import DefaultPosterior
from scipy import stats
from support import QUIET, assert_mean, log_likelihood, table_of_models, unconverged

import bayes_oc as boc


def assert_same_posterior(data, fit):
    values = data.to_dataset()
    problem = values["x"].values, values["y"].values, data.observed, data.noise
    other = DefaultPosterior(*problem, fit.priors, np.random.default_rng(0), 200_000)
    ess = 1 / (1 / fit.summary()["ess"].iloc[0] + other.weights @ other.weights)
    for p in (0.05, 0.5, 0.95):
        value = fit.quantile(p)
        below = fit.posterior["prediction"].values.ravel() < value
        assert_mean(below, other.probability_below(value), ess)


@pytest.mark.slow
def test_the_default_posterior_matches_importance_sampling(problem, climloco_fit):
    assert_same_posterior(problem, climloco_fit)


@pytest.mark.slow
def test_it_also_does_with_five_models_and_three_predictors():
    x = np.random.default_rng(0).normal(size=(5, 4))
    data = boc.ConstraintData(x[:, :3], x.sum(1) / 2, [0.5, -0.2, 0.3], [0.5] * 3)
    # One degree of freedom makes a funnel, in which a few draws diverge even with small steps.
    with unconverged():
        fit = boc.ClimLoco(data).fit(1, target_accept=0.99, retries=0, **QUIET)
    assert_same_posterior(data, fit)


def test_families_variability_and_shrinkage_give_the_stated_likelihood():
    x, y, forced = np.random.default_rng(0).normal(size=(3, 6))
    family = np.array(list("aaabbc"))
    data = boc.ConstraintData(
        x, y, 0.2, 0.5, families=family, x_sd=0.3, y_sd=0.4, observed_includes_variability=True
    )
    model = boc.ClimLoco(data, families=True, internal_variability=True, shrinkage=True).model
    point = {"x_mean": [0.1], "intercept": 0.3, "slope": [2.0], "shrinkage": 0.25, "sigma": 0.7}
    point |= {"family_correlation": 0.6, "forced_x": forced[:, None], "real_x": [0.4]}
    kin = 0.6 * (family[:, None] == family) + 0.4 * np.eye(6)
    targets = stats.multivariate_normal(0.3 + 0.5 * (forced - 0.1), 0.49 * kin + 0.16 * np.eye(6))
    expected = targets.logpdf(y) + stats.norm(forced, 0.3).logpdf(x).sum()
    expected += stats.norm(0.4, 0.5).logpdf(0.2)
    assert log_likelihood(model, point) == pytest.approx(expected)


@pytest.mark.slow
def test_the_default_covers_with_few_models_where_known_parameters_do_not():
    found = coverage(5, 1, 10, 1500, ("bayes", "hec"))
    assert 0.88 <= found["bayes"] <= 0.95
    assert found["hec"] < 0.8


@pytest.mark.slow
def test_student_t_residuals_help_against_outliers():
    assert scores(outliers, 12)["gain"].mean() > 0


def held(value):
    return boc.Prior("Uniform", lower=0.9999 * value, upper=1.0001 * value)


def fit_with(options, priors, **extras):
    """Twelve models, an exact observation of 1.5, and flat priors unless others are given."""
    table = table_of_models()
    data = boc.ConstraintData(table["x"], table["y"], 1.5, 0, **extras)
    flat = {"intercept": boc.Prior("Flat"), "slope": boc.Prior("Flat")}
    return boc.ClimLoco(data, **options, priors=flat | priors).fit(1, **QUIET), *table[
        ["x", "y"]
    ].to_numpy().T


@pytest.mark.slow
def test_chains_start_inside_a_prior_that_excludes_the_least_squares_estimate():
    fit, _, _ = fit_with({}, {"sigma": boc.Prior("Uniform", lower=5, upper=6)})
    assert 5 < fit.posterior["sigma"].min() < fit.posterior["sigma"].max() < 6


@pytest.mark.slow
def test_families_give_the_posterior_of_generalised_least_squares():
    family = np.array(list("aaaaabbbbcde"))
    priors = {"sigma": boc.Prior("Jeffreys"), "family_correlation": held(0.8)}
    fit, x, y = fit_with({"families": True}, priors, families=family)
    weights, design = (
        np.linalg.inv(0.8 * (family[:, None] == family) + 0.2 * np.eye(12)),
        np.vander(x, 2),
    )
    spread = np.linalg.inv(design.T @ weights @ design)
    line, at = spread @ design.T @ weights @ y, np.array([1.5, 1])
    variance = (y - design @ line) @ weights @ (y - design @ line) / 10
    exact = boc.StudentEstimate(at @ line, np.sqrt(variance * (1 + at @ spread @ at)), 10)
    assert boc.check_closed_form(fit, exact).passed


@pytest.mark.slow
def test_internal_variability_gives_the_posterior_of_an_errors_in_variables_model():
    priors = {
        "sigma": held(0.3),
        "slope": held(0.9),
        "x_mean": held(0.2),
        "x_covariance": boc.Prior("LKJ", eta=1, sd_median=1, sd_log_sd=1e-4),
    }
    y_sd = np.linspace(0.1, 1, 12)
    errors = {"x_sd": 0.5, "y_sd": y_sd, "observed_includes_variability": True}
    with pytest.warns(boc.DataWarning, match="is said to include it"):
        fit, x, y = fit_with({"internal_variability": True}, priors, **errors)
    gain = 1 / (1 + 0.5**2)
    weights = 1 / (0.3**2 + y_sd**2 + 0.9**2 * gain * 0.5**2)
    intercept = np.average(y - 0.9 * gain * (x - 0.2), weights=weights)
    exact = boc.StudentEstimate(intercept + 0.9 * 1.3, np.sqrt(0.3**2 + 1 / weights.sum()))
    assert boc.check_closed_form(fit, exact).passed


@pytest.mark.slow
def test_shrinkage_gives_the_posterior_of_a_quadrature():
    priors = {"sigma": held(1.5), "slope": boc.Prior("Normal", mu=0, sigma=1)}
    fit, x, y = fit_with({"shrinkage": True}, priors)
    error, scales = 1.5**2 / (12 * x.var()), np.linspace(0.001, 8, 8000)
    slope = stats.linregress(x, y).slope
    weights = stats.norm.pdf(scales) * stats.norm(0, np.sqrt(scales**2 + error)).pdf(slope)
    expected = np.average(slope * scales**2 / (scales**2 + error), weights=weights)
    assert_mean(
        fit.posterior["shrunk_slope"].values.ravel(),
        expected,
        fit.summary().loc["shrunk_slope[x]", "ess"],
    )


@pytest.mark.slow
def test_cross_validation_adds_the_held_out_models_own_noise(monkeypatch, climloco_fit):
    table = table_of_models()
    y_sd = np.where(table.index == 0, 2, 0.1)
    data = boc.ConstraintData(table["x"], table["y"], 0.6, 0, y_sd=y_sd)
    monkeypatch.setattr(boc.ClimLoco, "fit", lambda *_: climloco_fit)
    fold = boc.ClimLoco(data, internal_variability=True).hold_out(["model 1"], 1)
    p = climloco_fit.posterior.squeeze("predictor")
    forced = (
        p["intercept"] + p["slope"] * (table["x"][0] - p["x_mean"]) + p["sigma"] * p["residual"]
    )
    assert_mean((fold.predictions[0].draws - forced.values.ravel()) ** 2, 4)
