import os
import subprocess
import sys

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import assert_mean

import bayes_oc as boc
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import abrupt_run, check_observations, observed_run, scenario_run
from bayes_oc.ebm.kernel.timeline import Run, Timeline
from bayes_oc.ebm.kernel.trajectories import simulate

PHI = np.array([2.03, 4.02, 11.2, 71, 0.98, 2.12, 0.74, 1.32, 0.61, 0.54, 3.94, 18.6, 0.035])
prior_draws = st.lists(st.floats(-2.5, 2.5), min_size=13, max_size=13).map(
    lambda z: physics.PRIOR_CENTRE + physics.PRIOR_SD * np.array(z)
)


def runs(models, years=25, seed=0, gaps=0.15):
    rng = np.random.default_rng(seed)

    def series():
        values = rng.normal(size=(models, years))
        return np.where(rng.random(values.shape) < gaps, np.nan, values)

    forcing = np.linspace(0, 1, years), -0.1 * rng.random(years)
    scenario = Run(*forcing, series(), series(), 0.1 * rng.random(years))
    return scenario, Run.quadrupling(series() + 3, series() + 3), 0.05 * rng.normal(size=years)


def dense_total(log_phi, scenario, abrupt, nu, model=0):
    phi = np.exp(log_phi)
    return dense.log_likelihood(phi, scenario, model, nu) + dense.log_likelihood(phi, abrupt, model)


def check_value_and_gradient(log_phi):
    scenario, abrupt, nu = runs(1, years=12)
    value, gradient, d_nu = Timeline(scenario, abrupt).with_gradient(log_phi, nu)
    assert value[0] == pytest.approx(dense_total(log_phi, scenario, abrupt, nu), rel=1e-7)
    direction, step = np.random.default_rng(1).normal(size=13 + 12), 1e-4
    ends = [
        dense_total(log_phi + h * direction[:13], scenario, abrupt, nu + h * direction[13:])
        for h in (step, -step)
    ]
    terms = np.r_[gradient[0], d_nu[:, 0]] * direction
    assert terms.sum() == pytest.approx(
        (ends[0] - ends[1]) / (2 * step), abs=1e-5 * abs(terms).sum()
    )


@given(prior_draws)
def test_value_and_gradient_match_the_joint_gaussian_over_the_prior(log_phi):
    check_value_and_gradient(log_phi)


@given(prior_draws, st.integers(0, 2), st.sampled_from([0, 1e-13, -1e-9, 1e-6, -1e-3, 1.1e-3]))
def test_gamma_may_equal_a_thermal_rate(log_phi, mode, gap):
    transition = dense.matrices(np.exp(log_phi), False)[0]
    decays = np.sort(np.linalg.eigvals(transition[1:4, 1:4]).real)
    log_phi[0] = np.log(-np.log(max(decays[mode], 1e-12))) + gap
    check_value_and_gradient(log_phi)


@pytest.mark.parametrize("models", [1, 7, 8, 9, 17])
def test_any_number_of_models(models):
    scenario, abrupt, nu = runs(models)
    log_phi = np.log(PHI) + 0.3 * np.random.default_rng(2).normal(size=(models, 13))
    expected = [dense_total(x, scenario, abrupt, nu, m) for m, x in enumerate(log_phi)]
    np.testing.assert_allclose(
        Timeline(scenario, abrupt).log_likelihood(log_phi, nu), expected, 1e-9
    )


def test_every_component_of_the_gradient_matches_finite_differences():
    scenario, abrupt, nu = runs(9)
    timeline, log_phi = Timeline(scenario, abrupt), np.tile(np.log(PHI), (9, 1))
    _, gradient, d_nu = timeline.with_gradient(log_phi, nu)
    value = timeline.log_likelihood
    by_phi = [value(log_phi + e, nu) - value(log_phi - e, nu) for e in 1e-5 * np.eye(13)]
    by_nu = [value(log_phi, nu + e) - value(log_phi, nu - e) for e in 1e-5 * np.eye(len(nu))]
    np.testing.assert_allclose(gradient, np.transpose(by_phi) / 2e-5, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(d_nu, np.array(by_nu) / 2e-5, rtol=1e-6, atol=1e-5)


def test_one_series_without_flux_against_many_parameter_sets_and_drifts():
    scenario, _, _ = runs(1)
    run = Run(scenario.doublings, scenario.volcanic, scenario.temperature, None, 0.1)
    rng = np.random.default_rng(3)
    log_phi, nu = np.log(PHI) + 0.2 * rng.normal(size=(11, 13)), 0.1 * rng.normal(size=(11, 25))
    expected = [
        dense.log_likelihood(np.exp(x), run, 0, n) for x, n in zip(log_phi, nu, strict=True)
    ]
    np.testing.assert_allclose(Timeline(run).log_likelihood(log_phi, nu), expected, 1e-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 800.0])
@pytest.mark.parametrize("lane", [0, 9])
def test_impossible_parameters_give_minus_infinity_and_spare_the_other_models(bad, lane):
    scenario, abrupt, nu = runs(10)
    timeline, log_phi = Timeline(scenario, abrupt), np.tile(np.log(PHI), (10, 1))
    expected = timeline.log_likelihood(log_phi, nu)
    log_phi[lane, 3], expected[lane] = bad, -np.inf
    value, gradient, _ = timeline.with_gradient(log_phi, nu)
    np.testing.assert_array_equal(value, expected)
    assert not gradient[lane].any()
    assert (timeline.log_likelihood(log_phi, nu * np.nan) == -np.inf).all()


def test_rounding_at_extreme_parameters_never_gives_a_huge_likelihood():
    log_phi = physics.PRIOR_CENTRE + np.random.default_rng(0).uniform(-9, 9, (20_000, 13))
    # 24 values that are pure noise cannot be predicted to within 1e-3 each.
    assert Timeline(runs(1, years=12, gaps=0)[1]).log_likelihood(log_phi).max() < 24 * np.log(1e3)


def test_reference_log_likelihoods(real_data):
    ensemble = boc.datasets.cmip5("rcp45", ["CanESM2", "HadGEM2-ES", "IPSL-CM5A-MR"])
    log_phi, nu = np.tile(np.log(PHI), (3, 1)), 0.01 * np.sin(np.arange(1, 252) / 20)
    observed = observed_run(
        ensemble, check_observations(boc.datasets.hadcrut4(), ensemble["year"].values)
    )
    found = np.r_[
        Timeline(abrupt_run(ensemble)).log_likelihood(log_phi),
        Timeline(scenario_run(ensemble)).log_likelihood(log_phi, nu),
        Timeline(observed).log_likelihood(log_phi[0], nu[:170]),
    ]
    expected = [142.441306, 3.688788, 96.342171, 108.163840, 174.900784, 229.547657, 130.691685]
    np.testing.assert_allclose(found, expected, atol=1e-5, rtol=0)


@pytest.mark.slow
def test_the_kernel_is_right_on_a_processor_without_wide_vectors(tmp_path):
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        __file__,
        "-k",
        "any_number or every_component or impossible",
    ]
    done = subprocess.run(
        command, env=os.environ | plain, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_kernel_rounds_alike_when_compiled_and_when_loaded(tmp_path):
    code = """
import numpy as np, bayes_oc as boc
from bayes_oc.ebm.data import ensemble_timeline
timeline = ensemble_timeline(boc.datasets.synthetic_ensemble())
log_phi = np.log(boc.datasets.sansom_table().values[:13])
print([x.tolist() for x in timeline.with_gradient(log_phi, np.full(251, 0.01))])
"""
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", code], env=empty_cache) for _ in range(2)
    )
    assert compiled == loaded


@pytest.mark.parametrize("conditional", [False, True])
def test_trajectories_have_the_joint_gaussians_moments(conditional):
    run, _, nu = runs(1, years=10)
    mean, cov = dense.joint(PHI, run, nu)
    given = None
    if conditional:
        values = np.array([[0.1, np.nan, 0.3, 0.0, 0.2]])
        given = Run(run.doublings[:5], run.volcanic[:5], values, None, 0.08)
        seen = 2 * np.flatnonzero(np.isfinite(values[0]))
        gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)] + 0.08**2 * np.eye(4))
        mean, cov = mean + gain @ (values[np.isfinite(values)] - mean[seen]), cov - gain @ cov[seen]
    log_phi = np.tile(np.log(PHI), (20_000, 1))
    draws = np.stack(simulate(log_phi, run, np.random.default_rng(0), nu, given), -1).reshape(
        -1, 20
    )
    assert_mean(draws, mean)
    assert_mean((draws - mean)[:, :, None] * (draws - mean)[:, None], cov)


def test_tcr_matches_an_integration_of_the_equations():
    _, c1, c2, c3, k1, k2, k3, eps, _, _, f_c, *_ = PHI

    def tendency(t, x):
        forcing, down, deep = f_c * t * np.log2(1.01), k2 * (x[0] - x[1]), k3 * (x[1] - x[2])
        return [(forcing - k1 * x[0] - down) / c1, (down - eps * deep) / c2, deep / c3]

    end = solve_ivp(tendency, (0, 1 / np.log2(1.01)), [0, 0, 0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert physics.tcr(np.log(PHI)) == pytest.approx(end, rel=1e-7)
    assert physics.ecs(np.log(PHI)) == pytest.approx(3.94 / 0.98)
