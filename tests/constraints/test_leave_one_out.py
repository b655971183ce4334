"""What ArviZ assumes of a fit, against exact leave-one-out values."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import QUIET

import bayes_oc as boc
from bayes_oc.inference.compat import quietly
from bayes_oc.inference.evaluation import arviz_groups, draw_forward

with quietly():
    import arviz as az

RNG = np.random.default_rng(1)
X = RNG.normal(size=24)
Y = 100 * (3 + 0.6 * X + 0.15 * RNG.normal(size=24))
Y[np.argmin(np.abs(X))] += 45  # Far off the line, but ordinary among all Y.
FAMILIES = np.array([*"abcdefgh"] * 3)
DATA = boc.ConstraintData(X, Y, 0.4, 0.2, families=FAMILIES, y_sd=5 + np.arange(24.0))
ARVIZ_1 = hasattr(az, "plot_ppc_dist")


def held_out(y, out):
    """The predictive of `y[out]` from the rest under reference priors: multivariate t."""
    design, df = np.c_[np.ones(24), X], (~out).sum() - 2
    slope, [squares], *_ = np.linalg.lstsq(design[~out], y[~out])
    leverage = design[out] @ np.linalg.solve(design[~out].T @ design[~out], design[out].T)
    return design[out] @ slope, squares / df * (np.eye(out.sum()) + leverage), df


def exact_loo(link, groups=None):
    groups, y = np.arange(24) if groups is None else groups, np.log(Y) if link == "log" else Y
    return np.array(
        [
            stats.multivariate_t.logpdf(y[out], *held_out(y, out)) - (link == "log") * y[out].sum()
            for out in np.unique(groups)[:, None] == groups
        ]
    )


def loo(idata):
    """Each term, its Monte Carlo error with a quarter of the draws effective, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of large Pareto k.
        found = az.loo(idata, var_name="y", pointwise=True)
    weights = np.exp(-idata["log_likelihood"]["y"].values.reshape(-1, found.pareto_k.size))
    errors = weights.std(0) / weights.mean(0) / np.sqrt(len(weights) / 4)
    return np.ravel(found.elpd_i if ARVIZ_1 else found.loo_i), errors, np.ravel(found.pareto_k)


@pytest.fixture(scope="module")
def fits():
    return {
        link: boc.ClimLoco(DATA, link=link, priors="reference").fit(1, draws=1500, **QUIET)
        for link in ("identity", "log")
    }


@pytest.mark.slow
def test_loo_without_jacobian(fits):
    errors = {}
    for link, fit in fits.items():
        found, errors[link], _ = loo(fit.to_arviz())
        assert (np.abs(found - exact_loo(link)) < 4 * errors[link]).all()
        np.testing.assert_array_equal(fit.idata["observed_data"]["y"], Y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = az.compare({link: fit.to_arviz() for link, fit in fits.items()}, var_name="y")
    exact = {link: exact_loo(link).sum() for link in fits}
    assert list(table.index) == sorted(exact, key=exact.get, reverse=True)
    for link in fits:  # ArviZ 1 rounds the table to the digits that its errors justify.
        found = table.loc[link, "elpd" if ARVIZ_1 else "elpd_loo"]
        assert found == pytest.approx(
            exact[link], abs=4 * np.linalg.norm(errors[link]) + 5 * ARVIZ_1
        )


@pytest.mark.slow
@pytest.mark.parametrize("link", ["identity", "log"])
def test_loo_pit_with_redrawn_predictors(fits, link):
    idata = fits[link].sample_posterior_predictive().to_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pit = az.loo_pit(idata, var_names="y")["y"] if ARVIZ_1 else az.loo_pit(idata, y="y")
    y, exact = np.log(Y) if link == "log" else Y, []
    for out in np.eye(24, dtype=bool):
        centre, variance, df = held_out(y, out)
        exact.append(stats.t.cdf(y[out], df, centre, np.sqrt(variance)).item())
    np.testing.assert_allclose(pit, exact, atol=4 * 0.5 / np.sqrt(6000 / 4))


@pytest.mark.slow
def test_whole_families_are_left_out(fits):
    found, errors, k = loo(fits["identity"].to_arviz(by="family"))
    assert (k < 0.7).sum() >= 6
    assert (np.abs(found - exact_loo("identity", FAMILIES)) < 4 * errors)[k < 0.7].all()


@pytest.mark.long
@pytest.mark.slow
def test_related_models_have_a_term_for_each_family(fits, tmp_path):
    fit = boc.ClimLoco(DATA, families=True).fit(1, **QUIET)
    terms, point = fit.group("log_likelihood")["y"], fit.posterior.isel(chain=0, draw=7).squeeze()
    assert terms["family"].values.tolist() == [*"abcdefgh"]
    line = (point["intercept"] - point["slope"] * point["x_mean"]).item() + point[
        "slope"
    ].item() * X
    kin = point["family_correlation"].item()
    covariance = point["sigma"].item() ** 2 * (kin + (1 - kin) * np.eye(3))
    right = stats.multivariate_normal(cov=covariance).logpdf((Y - line).reshape(3, 8).T)
    np.testing.assert_allclose(terms[0, 7], right)
    both = {"related": boc.load(fit.save(tmp_path / "a.nc")), "independent": fits["identity"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = az.compare(
            {name: x.to_arviz(by="family") for name, x in both.items()}, var_name="y"
        )
    assert np.isfinite(table["se"]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"residuals": "student_t"},
        {"internal_variability": True, "shrinkage": True, "sign_confidence": 0.9},
        {"families": True, "residuals": "student_t", "internal_variability": True},
    ],
    ids=lambda options: ", ".join(options),
)
def test_the_likelihood_is_that_of_y_as_given(options):
    model = boc.ClimLoco(DATA, link="log", **options).model
    names = [rv.name for rv in model.free_RVs]
    v = {name: x[0] for name, x in draw_forward(model, names, 1, np.random.default_rng(0)).items()}
    v |= {"x_mean": np.zeros(1), "intercept": 5.7, "slope": np.array([0.2]), "sigma": 0.1}
    found = arviz_groups(model, {name: np.array(x)[None, None] for name, x in v.items()})
    terms = found["log_likelihood"]["y"].values.ravel()
    residuals, own = np.log(Y) - 5.7 - 0.2 * v.get("shrinkage", 1) * X, (5 + np.arange(24)) / Y
    if "families" in options:
        scale, kin = 0.1 / np.sqrt(v["precision"]), v["family_correlation"]
        covariance = np.outer(scale, scale) * (kin + (1 - kin) * np.eye(24)) + np.diag(own**2)
        inside = np.unique(FAMILIES)[:, None] == FAMILIES
        right = [
            stats.multivariate_normal(cov=covariance[at][:, at]).logpdf(residuals[at])
            for at in inside
        ]
        np.testing.assert_allclose(inside @ (terms + np.log(Y)), right)
    else:
        spread = stats.t(v["tails"], 0, 0.1) if "tails" in v else stats.norm(0, np.hypot(0.1, own))
        np.testing.assert_allclose(terms, spread.logpdf(residuals) - np.log(Y))


@pytest.mark.slow
def test_a_log_fit_saved_without_its_jacobian_is_corrected_for_arviz(fits):
    fit = fits["log"]
    tree = fit.idata.copy(deep=True)
    tree["observed_data"]["y"] = np.log(tree["observed_data"]["y"])
    tree["log_likelihood"]["y"] = tree["log_likelihood"]["y"] + tree["observed_data"]["y"]
    found = boc.ConstraintFit(tree).to_arviz()
    for group in ("observed_data", "log_likelihood"):
        np.testing.assert_allclose(found[group]["y"], fit.idata[group]["y"])


def test_the_error_models_options_are_compared_on_the_same_data():
    forecast, observed = boc.datasets.synthetic_forecast(24, (2, 1))
    calibration = boc.calibrate(forecast, observed, (1981, 1982), climatology="mean")
    z = calibration.learned["errors"].transpose(..., "time").values.ravel()
    shared = {"bias": 0.3, "scale": 1.7}
    pooled = shared | {
        "bias_spread": 1,
        "scale_spread": 1,
        "bias_offset": [0, 0],
        "scale_offset": [0, 0],
    }
    # One mean was fitted to 24 errors, which an unpooled bias allows for by itself.
    for pool, point, ratio in (
        (True, pooled, 25 / 23),
        (False, {n: [x, x] for n, x in shared.items()}, 1),
    ):
        model = boc.ErrorModel(calibration, skew=False, tails=False, pool=pool).model
        found = arviz_groups(
            model, {name: np.array(x, float)[None, None] for name, x in point.items()}
        )
        np.testing.assert_array_equal(found["observed_data"]["errors"], z)
        right = stats.norm(0.3, 1.7).logpdf(z * ratio**0.5) + np.log(ratio) / 2
        np.testing.assert_allclose(found["log_likelihood"]["errors"].values.ravel(), right)
