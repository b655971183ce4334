"""The GEV's formulas and the PyMC model's density, against SciPy and pymc-extras."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_mean, log_likelihood

import bayes_oc as boc
from bayes_oc.extremes.closed_form.gev import Climate
from bayes_oc.extremes.closed_form.maximum_likelihood import maximum_likelihood
from bayes_oc.inference.compat import quietly

with quietly():
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_oc.extremes.model.coordinates import GivenTheModels, RecordInside
    from bayes_oc.inference.parts.graphs import uncompiled
    from bayes_oc.inference.parts.related_estimates import density_and_slopes

THETA = {"shift": [33, 1.7, 0.7, 0.05], "scale": [3.7, 0.07, -1.2]}
WARMING = np.linspace(0, 4, 400)


def scipys(form, theta, warming):
    if form == "shift":
        location = theta[0] + theta[1] * (warming - 1)
        return stats.genextreme(-theta[4], location, np.exp(theta[2] + theta[3] * (warming - 1)))
    location = np.exp(theta[0] + theta[1] * (warming - 1))
    return stats.genextreme(-theta[3], location, location * np.exp(theta[2]))


@pytest.mark.parametrize("form", THETA)
@pytest.mark.parametrize("shape", [-0.4, 0, 1e-6, 0.3])
def test_densities_levels_and_probabilities_are_scipys(form, shape):
    theta, climate = np.array([*THETA[form], shape]), Climate(form)
    theirs, values = scipys(form, theta, 2.5), np.linspace(-20, 150, 200)
    values = values[(theirs.logpdf(values) > -200) | (abs(shape) > 0.1)]
    np.testing.assert_allclose(climate.log_density(theta, values, 2.5), theirs.logpdf(values), 1e-6)
    np.testing.assert_allclose(climate.probability(theta, values, 2.5), theirs.sf(values), 1e-5)
    periods = np.array([1.01, 2, 100, 1e4])
    np.testing.assert_allclose(climate.return_level(theta, periods, 2.5), theirs.isf(1 / periods))
    assert climate.mean(theta, 2.5) == pytest.approx(theirs.mean(), rel=1e-6)


def test_a_minimum_is_the_mirror_image_of_a_maximum():
    theta, cold = np.array([-8, 2, 1, -0.1, -0.2]), Climate(minima=True)
    negated = scipys("shift", theta * [-1, -1, 1, 1, 1], 2.0)
    assert cold.return_level(theta, 50, 2.0) == pytest.approx(-negated.isf(1 / 50))
    assert cold.probability(theta, -12, 2.0) == pytest.approx(negated.sf(12))
    assert cold.log_density(theta, -12, 2.0) == pytest.approx(negated.logpdf(12))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_pymc_distribution_is_that_of_pymc_extras_and_draws_from_it(shape, sign):
    with quietly():
        from pymc_extras.distributions import GenExtreme

    values = np.linspace(-6, 14, 21)
    with pm.Model():
        ours = boc.distributions.GEV("x", 3.0, 1.5, shape, minima=sign < 0, shape=4000)
    theirs = pm.logp(GenExtreme.dist(sign * 3.0, 1.5, shape), sign * values)
    densities = uncompiled([], [pm.logp(ours, np.resize(values, 4000))[:21], theirs])()
    np.testing.assert_allclose(*densities, rtol=1e-5)
    draws = pm.draw(ours, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(sign * draws, stats.genextreme(-shape, sign * 3, 1.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("form", "shape"), [("shift", -0.25), ("scale", 0.15)])
def test_a_models_estimates_maximise_scipys_likelihood(form, shape):
    truth = np.array([*THETA[form], shape])
    values = scipys(form, truth, WARMING).rvs(random_state=1)
    best = optimize.minimize(
        lambda theta: -scipys(form, theta, WARMING).logpdf(values).sum(),
        truth,
        method="Nelder-Mead",
        options={"xatol": 1e-5},
    )
    ours = maximum_likelihood(Climate(form), values, WARMING)
    np.testing.assert_allclose(ours.theta, best.x, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "shape"), [("shift", -0.25), ("scale", 0.15)])
def test_the_errors_of_a_models_estimates_are_as_stated(form, shape):
    truth, rng, squares = np.array([*THETA[form], shape]), np.random.default_rng(0), []
    warming = np.tile(WARMING, 3)
    for _ in range(120):
        values = scipys(form, truth, warming).rvs(random_state=rng)
        theta, covariance = maximum_likelihood(Climate(form), values, warming)
        squares.append((theta - truth) @ np.linalg.solve(covariance, theta - truth))
    assert_mean(squares, len(truth))


def dense_density(residuals, own, shared, errors, families):
    same_family = np.equal.outer(families, families)
    covariance = np.kron(same_family, shared) + np.kron(np.eye(len(families)), own)
    n = len(own)
    for m, error in enumerate(errors):
        covariance[n * m : n * m + n, n * m : n * m + n] += error
    return stats.multivariate_normal(cov=covariance).logpdf(residuals.ravel())


def test_the_gradient_of_the_related_estimates_is_that_of_a_dense_normal():
    rng, families = np.random.default_rng(0), np.array([1.0, 0, 1, 2, 1, 0])
    own, shared, *errors = stats.wishart.rvs(5, np.eye(3), 8, random_state=rng)
    point, fixed = [rng.normal(size=(6, 3)), own, shared], (np.array(errors), families)
    density, *slopes = density_and_slopes(*point, *fixed)
    assert density[0] == pytest.approx(dense_density(*point, *fixed))
    for i, step in enumerate([rng.normal(size=(6, 3)), errors[0], errors[1]]):
        ends = [[x + h * step if j == i else x for j, x in enumerate(point)] for h in (1e-6, -1e-6)]
        change = dense_density(*ends[0], *fixed) - dense_density(*ends[1], *fixed)
        assert (slopes[i] * step).sum() == pytest.approx(change / 2e-6, rel=1e-5)


@pytest.mark.parametrize(("kind", "form"), [("heat", "shift"), ("rain", "scale")])
def test_the_models_likelihood_is_scipys(kind, form):
    data = boc.datasets.synthetic_extremes(kind)
    estimates, record = data.estimates(form), data.observed(leave_out=2000)
    theta, mu = np.array(data.record.attrs["truth"]), estimates["theta"].values[0]
    covariance = np.diag(estimates["theta"].var("model"))
    point = {"theta": theta, "mu": mu, "covariance": covariance, "family_correlation": 0.3}
    of_record = scipys(form, theta, record["warming"].values).logpdf(record["value"]).sum()
    of_models = dense_density(
        estimates["theta"].values - mu,
        0.7 * covariance,
        0.3 * covariance,
        estimates["covariance"].values,
        np.arange(12) // 2,
    )
    model = boc.ExtremesModel(data, form=form, leave_out=2000).model
    assert log_likelihood(model, point) == pytest.approx(of_record + of_models)


def test_the_gradient_of_the_samplers_coordinates_is_their_finite_difference():
    warming, rng = WARMING[:60], np.random.default_rng(0)
    typical = np.array([*THETA["shift"], -0.3])
    values = scipys("shift", typical, warming).rvs(random_state=0)
    transform, covariance = GivenTheModels(Climate(), values, warming, typical), pt.matrix()
    arguments = pt.as_tensor(rng.normal(size=5)), pt.as_tensor(typical), covariance
    total = transform.backward(*arguments).sum() + transform.log_jac_det(*arguments)
    evaluate = uncompiled([covariance], [total, pt.grad(total, covariance)])
    point, step = stats.wishart.rvs(8, 0.01 * np.eye(5), 2, random_state=rng)
    change = evaluate(point + 1e-6 * step)[0] - evaluate(point - 1e-6 * step)[0]
    assert (evaluate(point)[1] * step).sum() == pytest.approx(change / 2e-6, rel=1e-5)


@pytest.mark.parametrize("with_models", [False, True])
def test_the_samplers_coordinates_keep_the_record_inside_and_have_the_right_jacobian(with_models):
    warming = WARMING[:60]
    values = scipys("shift", [*THETA["shift"], -0.3], warming).rvs(random_state=0)
    typical, record = np.array([*THETA["shift"], -0.3]), (Climate(), values, warming)
    transform = GivenTheModels(*record, typical) if with_models else RecordInside(*record)
    z, covariance, rng = pt.vector(), pt.matrix(), np.random.default_rng(0)
    prior = pt.as_tensor(typical), covariance
    theta = transform.backward(z, *prior)
    outputs = [theta, transform.forward(theta, *prior), transform.log_jac_det(z, *prior)]
    evaluate, gaps = uncompiled([z, covariance], [*outputs, prior[1]]), []
    for point in rng.normal(size=(8, 5)) * [1, 1, 1, 1, 4]:
        spread = stats.wishart.rvs(8, 0.01 * np.eye(5), random_state=rng)
        parameters, back, log_jacobian, _ = evaluate(point, spread)
        assert (1 + parameters[4] * Climate().standardised(parameters, values, warming) > 0).all()
        np.testing.assert_allclose(back, point, atol=1e-5)
        steps = 1e-4 * np.eye(5)
        slopes = [evaluate(point + x, spread)[0] - evaluate(point - x, spread)[0] for x in steps]
        gaps.append(np.linalg.slogdet(slopes)[1] - log_jacobian)
    assert np.ptp(gaps) < 1e-3
