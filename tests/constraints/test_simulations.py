import numpy as np
import pytest
from constraint_coverage import coverage
from constraint_options import outliers, scores
from default_posterior import DefaultPosterior
from scipy import stats
from support import QUIET, assert_mean, log_likelihood, unconverged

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
    data = boc.ConstraintData(x, y, 0.2, 0.5, families=family, x_sd=0.3, y_sd=0.4)
    model = boc.ClimLoco(data, families=True, internal_variability=True, shrinkage=True).model
    point = {"x_mean": [0.1], "intercept": 0.3, "slope": [2.0], "shrinkage": 0.25, "sigma": 0.7}
    point |= {"family_correlation": 0.6, "forced_x": forced[:, None], "real_x": [0.4]}
    kin = 0.6 * (family[:, None] == family) + 0.4 * np.eye(6)
    targets = stats.multivariate_normal(0.3 + 0.5 * (forced - 0.1), 0.49 * kin + 0.16 * np.eye(6))
    expected = targets.logpdf(y) + stats.norm(forced, 0.3).logpdf(x).sum()
    expected += stats.norm(0.4, 0.5).logpdf(0.2)
    assert log_likelihood(model, point) == pytest.approx(expected)


def test_the_default_covers_with_few_models_where_known_parameters_do_not():
    found = coverage(5, 1, 10, 1500, ("bayes", "hec"))
    assert 0.88 <= found["bayes"] <= 0.95
    assert found["hec"] < 0.8


@pytest.mark.slow
def test_student_t_residuals_help_against_outliers():
    assert scores(outliers, 12)["gain"].mean() > 0
