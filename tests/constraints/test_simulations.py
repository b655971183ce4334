import numpy as np
import pytest
from constraint_coverage import coverage
from constraint_options import WORLDS, scores
from default_posterior import DefaultPosterior
from support import QUIET, assert_mean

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
    assert_same_posterior(data, boc.ClimLoco(data).fit(1, **QUIET))


def test_the_default_covers_with_few_models_where_known_parameters_do_not():
    found = coverage(5, 1, 10, 1500, ("bayes", "hec"))
    assert 0.88 <= found["bayes"] <= 0.95
    assert found["hec"] < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("world", WORLDS)
def test_each_option_helps_in_the_world_it_is_meant_for(world):
    assert scores(world, 12)["gain"].mean() > 0
