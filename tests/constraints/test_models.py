import numpy as np
import pytest
from scipy import stats
from support import QUIET, assert_mean, table_of_models, unconverged

import bayes_oc as boc
from bayes_oc.core.estimate import StudentEstimate


def test_hec_matches_equations_8_9_17_and_23(hec_fit, problem):
    assert boc.check_closed_form(hec_fit).passed
    x = table_of_models()["x"]
    gain, draws = x.var() / (x.var() + 0.25), hec_fit.posterior["real_x"].values.ravel()
    mean, ess = (
        x.mean() + gain * (0.6 - x.mean()),
        hec_fit.diagnostics.table.loc["real_x[x]", "ess"],
    )
    assert_mean(draws, mean, ess)
    assert_mean((draws - mean) ** 2, (1 - gain) * x.var(), ess / 2)


def test_the_check_fails_against_a_method_that_ignores_the_noise(hec_fit, problem):
    check = boc.check_closed_form(
        hec_fit, boc.constrain(problem, "noiseless", known_parameters=True)
    )
    assert not check.passed
    assert "DIFFERS" in str(check)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.5, 3])
def test_climloco_matches_the_exact_integral(noise):
    data = boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, noise)
    fit = boc.ClimLoco(data, priors="reference").fit(1, draws=4000, **QUIET)
    assert boc.check_closed_form(fit).passed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*CanESM5 and CanESM5-CanOE")
def test_two_predictors_with_correlated_noise_match_their_closed_forms(real_data):
    values = boc.datasets.portmann2025().to_dataset()
    data = boc.ConstraintData(
        values["x"], values["y"], values["observed"], observed_cov=100 * values["noise"].values
    )
    for model in (boc.ClimLoco(data, priors="reference"), boc.HEC(data)):
        assert boc.check_closed_form(model.fit(1, draws=4000, **QUIET)).passed


@pytest.mark.slow
def test_default_priors_follow_a_change_of_units_and_origin(climloco_fit):
    table = table_of_models()
    data = boc.ConstraintData(1e-4 * table["x"] + 288, 1e5 * table["y"] - 7e6, 288 + 0.6e-4, 0.5e-4)
    moved = boc.ClimLoco(data).fit(2, **QUIET)
    ess = 1 / sum(1 / fit.summary()["ess"].iloc[0] for fit in (moved, climloco_fit))
    draws = (moved.posterior["prediction"].values.ravel() + 7e6) / 1e5
    for p in (0.05, 0.5, 0.95):
        assert_mean(draws < climloco_fit.quantile(p), p, ess)


@pytest.mark.slow
def test_published_moments_give_the_posterior_of_the_models_themselves(problem):
    x, y = table_of_models()["x"], table_of_models()["y"]
    moments = {
        "x_mean": x.mean(),
        "x_sd": x.std(),
        "y_mean": y.mean(),
        "y_sd": y.std(),
        "correlation": x.corr(y),
    }
    data = boc.ConstraintData.from_moments(**moments, observed=0.6, observed_sd=0.5, n_models=12)
    fit = boc.ClimLoco(data, priors="reference").fit(1, **QUIET)
    assert boc.check_closed_form(fit, boc.constrain(problem, "exact")).passed


@pytest.mark.slow
def test_predictive_checks_pass_a_line_and_catch_an_outlier(climloco_fit, problem):
    assert climloco_fit.posterior_predictive(300).summary()["p_value"].between(0.01, 0.99).all()
    table = table_of_models()
    table.loc[3, "y"] += 12
    fit = boc.ClimLoco(boc.ConstraintData.from_table(table, "x", "y", 0.6, 0.5)).fit(1, **QUIET)
    assert fit.posterior_predictive(500).summary().loc["largest residual", "p_value"] < 0.01
    replicas = boc.HEC(problem).prior_predictive(2000, seed=1).replicas
    assert_mean((replicas["observed"][:, 0] - table["x"].mean()) ** 2, table["x"].var() + 0.25)
    with pytest.raises(boc.InputError, match="improper"):
        boc.ClimLoco(problem, priors="reference").prior_predictive()


@pytest.mark.slow
def test_what_is_added_to_the_pymc_model_takes_part(problem):
    model = boc.HEC(problem)
    with model.model as inner:
        import pymc as pm

        pm.Normal("second estimate", inner["prediction"], 0.3, observed=4.0)
    first = boc.constrain(problem, "hec")
    precision = first.sd**-2 + 0.3**-2
    fit = model.fit(1, **QUIET)
    expected = StudentEstimate((first.mean / first.sd**2 + 4 / 0.09) / precision, precision**-0.5)
    assert boc.check_closed_form(fit, expected).passed
    with pytest.raises(boc.InputError, match="extend"):
        boc.cross_validate(model)


@pytest.mark.slow
def test_pymcs_own_sampler_gives_the_same_posterior(problem):
    assert boc.check_closed_form(
        boc.HEC(problem).fit(1, sampler="pymc", cores=1, chains=2, **QUIET)
    ).passed


@pytest.mark.slow
def test_hec_with_a_log_link_is_log_normal():
    table = table_of_models()
    fit = boc.HEC(boc.ConstraintData(table["x"], np.exp(table["y"]), 0.6, 0.5), link="log").fit(
        1, **QUIET
    )
    exact = boc.constrain(boc.ConstraintData(table["x"], table["y"], 0.6, 0.5), "hec")
    ess = fit.summary()["ess"].iloc[0]
    for p in (0.05, 0.95):
        assert_mean(fit.posterior["prediction"].values.ravel() < np.exp(exact.quantile(p)), p, ess)


@pytest.mark.slow
def test_hec_with_student_t_residuals_and_an_exact_observation_is_students_t():
    data = boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, 0)
    fit, normal = boc.HEC(data, residuals="student_t").fit(1, **QUIET), boc.constrain(data, "hec")
    exact, ess = stats.t(4, normal.mean, normal.sd / np.sqrt(2)), fit.summary()["ess"].iloc[0]
    for p in (0.05, 0.25, 0.95):
        assert_mean(fit.posterior["prediction"].values.ravel() < exact.ppf(p), p, ess)


def test_sign_confidence_leaves_that_much_belief_in_the_slopes_sign():
    """With an exact, distant observation, Y's side of the mean is the slope's sign."""
    table = table_of_models(30)
    data = boc.ConstraintData(table["x"], table["y"], 300, 0)
    priors = {"real_x": boc.Prior("Normal", mu=300, sigma=1)}
    with pytest.warns(boc.DataWarning, match="extrapolation"):
        drawn = boc.HEC(data, sign_confidence=0.8, priors=priors)
    predictions = drawn.prior_predictive(4000, seed=1).replicas["prediction"].values
    assert stats.binomtest(int((predictions > table["y"].mean()).sum()), 4000, 0.9).pvalue > 1e-4


def test_a_short_fit_warns_and_says_what_to_change(problem):
    with pytest.warns(boc.ConvergenceWarning, match="raise draws"):
        fit = boc.HEC(problem).fit(1, draws=20, **QUIET)
    assert not fit.diagnostics.converged


@pytest.mark.slow
def test_retries_lengthen_a_fit_that_falls_short(problem):
    with unconverged():
        short, longer = (boc.HEC(problem).fit(1, draws=60, retries=n, **QUIET) for n in (0, 2))
    assert not short.diagnostics.converged
    assert longer.posterior.sizes["draw"] == 60
    steps = [fit.idata["sample_stats"]["n_steps"].sum() for fit in (short, longer)]
    assert steps[1] > 3 * steps[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: boc.ClimLoco(d, priors={"slop": boc.Prior("Flat")}), "Did you mean 'slope'"),
        (lambda d: boc.ClimLoco(d, priors={"slope": stats.norm()}), "must be a bayes_oc.Prior"),
        (lambda d: boc.ClimLoco(d, priors={"slope": boc.Prior("Nromal")}), "not a continuous"),
        (
            lambda d: boc.ClimLoco(d, priors={"slope": boc.Prior("Normal", mu=0, sigma=-1)}),
            "cannot be used",
        ),
        (
            lambda d: boc.ClimLoco(d, priors={"slope": boc.Prior("Normal", mean=0)}),
            "cannot be used",
        ),
        (
            lambda d: boc.ClimLoco(d, priors={"slope": boc.Prior("Normal", mu=[0, 1])}).model,
            "has shape",
        ),
        (lambda d: boc.ClimLoco(d, priors={"sigma": boc.Prior("Normal", mu=0)}).model, "positive"),
        (lambda d: boc.ClimLoco(d, families=True), "needs data with families"),
        (lambda d: boc.ClimLoco(d, link="logit"), "Unknown link"),
        (lambda d: boc.ClimLoco(d).fit(1, drawz=5), "Did you mean 'draws'"),
        (lambda d: boc.ClimLoco(d).fit(-1), "seed"),
    ],
)
def test_bad_priors_and_options_are_named(problem, make, message):
    with pytest.raises(boc.InputError, match=message):
        make(problem)
