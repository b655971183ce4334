"""The slow error, the monotonic response and the record's errors, against dense Gaussians."""

from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pytest
import xarray as xr
from calibration_cases import CASES
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from support import (
    QUIET,
    assert_mean,
    small_ensemble,
    small_observations,
    unconverged,
    without_notices,
)

import bayes_oc as boc
from bayes_oc.ebm import physics, record
from bayes_oc.ebm.data import abrupt_run, check_observations, ensemble_timeline, scenario_run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.model import slow_size
from bayes_oc.ebm.structure import extended_run, slow_shape
from bayes_oc.inference.compat import quietly, statistic
from bayes_oc.inference.fit import revised, source_of, stacked

with quietly():
    from bayes_oc.inference.evaluation import draw_forward

PHI = np.column_stack([boc.datasets.sansom_table()[:4], [0.05, 0.1, 0.02, 0.2], [0.5, 1, 1.1, 1.6]])
NU = 0.02 * np.sin(np.arange(60) / 7)
YEARS = np.arange(1980, 2040)
SHAPE = np.tanh(np.maximum(YEARS - 2014, 0) / 100) / np.tanh(0.86)
SIZE = {"sigma_slow": physics.slow_prior(2.0)}
OLD_FIT = Path(__file__).parent / "saved/extended-17c8e50.nc"


def moments(phi, ensemble, slow_sd, further_steps=0.0):
    """Of temperature and flux in turn, with the slow error as one more term of the covariance."""
    run = replace(scenario_run(ensemble), bend=lambda x: min(max(x, 0), 2) ** 2 / 4 + max(x - 2, 0))
    mean, cov = dense.joint(phi, run, NU + further_steps)
    response = dense.joint(phi, run, NU + further_steps + np.diff(SHAPE, prepend=0))[0] - mean
    return mean, cov + slow_sd**2 * np.outer(response, response)


def log_density(values, mean, cov):
    seen = np.isfinite(values)
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(cov[np.ix_(seen, seen)]))
    return stats.multivariate_normal(mean[seen], root).logpdf(values[seen])


def steep_ensemble():
    """Its forcing passes through all three parts of the bend, and it has gaps."""
    ensemble = small_ensemble()
    ensemble["doublings"] = 4 * ensemble["doublings"] - 0.1
    ensemble["flux"][1, 40:45] = ensemble["temperature"][2, 50] = np.nan
    assert ensemble["doublings"].max() > 2
    return ensemble


def test_the_likelihood_matches_the_dense_gaussian_and_finite_differences():
    ensemble, log_phi = steep_ensemble(), np.log(PHI)
    timeline = ensemble_timeline(ensemble, 2.0)
    runs = np.stack([ensemble["temperature"], ensemble["flux"]], -1).reshape(4, -1)
    expected = [
        log_density(runs[m], *moments(phi, ensemble, 2.0))
        + dense.log_likelihood(phi, abrupt_run(ensemble), m)
        for m, phi in enumerate(PHI)
    ]
    value, gradient, d_nu = timeline.with_gradient(log_phi, NU)
    np.testing.assert_allclose(value, expected, atol=1e-6)
    at = timeline.log_likelihood
    steps = [at(log_phi + e, NU) - at(log_phi - e, NU) for e in 1e-5 * np.eye(15)]
    np.testing.assert_allclose(gradient, np.transpose(steps) / 2e-5, rtol=1e-5, atol=1e-5)
    steps = [at(log_phi, NU + e) - at(log_phi, NU - e) for e in 1e-5 * np.eye(60)]
    np.testing.assert_allclose(d_nu, np.array(steps) / 2e-5, rtol=1e-5, atol=1e-5)


def test_the_pymc_density_of_a_record_matches_the_dense_gaussian_and_the_cuts():
    """In the joint model. The slow error is a variable there, so it is part of the mean."""
    import pymc as pm
    import pytensor
    from pytensor.graph import clone_replace

    ensemble, observed = small_ensemble(), small_observations().assign_attrs(baseline=[1980, 1989])
    model = boc.HierarchicalEBM(ensemble, observed, structure="extended", joint=True, priors=SIZE)
    patterns, sd = record.error_patterns(model.observations)
    error = np.random.default_rng(0).normal(size=len(patterns))
    point = {"real_log_phi": np.log(PHI[3:]), "air_ratio": 1.08, "record_error": error}
    point |= {"slow_score": 0.7, "sigma_slow": 2.0, "nu": NU}
    graph = model.model
    inputs = [graph[name].type() for name in point]
    logp = pm.logp(graph["observed"], graph.rvs_to_values[graph["observed"]]).sum()
    logp = clone_replace(logp, dict(zip(map(graph.__getitem__, point), inputs, strict=True)))
    at = pytensor.function(inputs, [logp, *pytensor.grad(logp, inputs[:4])], mode="FAST_COMPILE")
    value, *gradients = at(*point.values())

    def expected(position):
        log_phi, (ratio,), error, (score,) = np.split(position, [15, 16, -1])
        mean, cov = moments(np.exp(log_phi), ensemble, 0.0, 2.0 * score * np.diff(SHAPE, prepend=0))
        mean, cov = mean[:80:2] / ratio + error @ patterns, cov[:80:2, :80:2] / ratio**2
        return log_density(observed["temperature"].values, mean, cov + np.diag(sd**2))

    position = np.r_[np.log(PHI[3]), 1.08, error, 0.7]
    assert value == pytest.approx(expected(position), abs=1e-6)
    for direction in np.random.default_rng(1).normal(size=(3, position.size)):
        slope = (
            expected(position + 1e-5 * direction) - expected(position - 1e-5 * direction)
        ) / 2e-5
        assert np.hstack(list(map(np.ravel, gradients))) @ direction == pytest.approx(
            slope, rel=1e-4
        )


def known_world(count=3000):
    """An ensemble's fit that leaves no doubt about the parameters."""
    fit = boc.load(OLD_FIT)
    draws = {
        "mu": (("parameter",), np.log(PHI[3])),
        "covariance": (("parameter", "other_parameter"), 1e-8 * np.eye(15)),
        "nu": (("year",), NU),
        "sigma_slow": ((), 2.0),
    }
    posterior = fit.posterior.isel(chain=[0], draw=np.zeros(count, int)).assign_coords(
        draw=range(count)
    )
    for name, (dims, x) in draws.items():
        posterior[name] = ("chain", "draw", *dims), np.broadcast_to(x, (1, count, *np.shape(x)))
    posterior["shared_factor"] = 0 * posterior["shared_factor"]
    priors = fit.priors | SIZE | {"air_ratio": physics.AIR_RATIO}
    other = revised(fit, groups={"posterior": posterior}, priors=priors)
    other.idata["diagnostics"] = fit.idata["diagnostics"]
    return other


def lasting_errors(sd):
    """Their covariance in a record of 40 years that states only its sd."""
    lags = abs(np.subtract.outer(YEARS[:40], YEARS[:40]))
    return np.outer(sd, sd) * np.where(lags, 0.36 * np.exp(-lags / 46), 1)


def assert_matches(projection, centre, spread):
    """Each year's mean and variance, and the variance of a long mean, to Monte Carlo error."""
    drawn = projection.trajectories().values
    deviations = drawn - centre
    for values, expected in ((drawn, centre), (deviations**2, np.diag(spread))):
        effective = statistic("ess", values, method="mean")
        errors = values.std((0, 1)) / np.sqrt(effective)
        assert (abs(values.mean((0, 1)) - expected) < 4.5 * errors).all()
    recent = deviations[..., 20:40].mean(-1) ** 2
    assert_mean(
        recent.ravel(), spread[20:40, 20:40].mean(), statistic("ess", recent, method="mean")
    )


@pytest.mark.slow
def test_a_projection_matches_the_dense_conditional_on_a_record_with_lasting_errors():
    observed = small_observations().assign_attrs(baseline=[1980, 1989])
    observed = observed.assign(sd=3 * observed["sd"], temperature=observed["temperature"] - 0.1)
    with unconverged():
        projection = known_world().constrain(observed, air_ratio=1.08, chains=2, draws=1500)
    mean, cov = moments(PHI[3], small_ensemble(), 2.0)
    mean, cov, errors = mean[::2], cov[::2, ::2], lasting_errors(observed["sd"].values) + 1.0
    gain = cov[:, :40] / 1.08 @ np.linalg.inv(cov[:40, :40] / 1.08**2 + errors)
    anomalies = np.eye(60) - (YEARS < 1990) / 10
    centre = anomalies @ (mean + gain @ (observed["temperature"].values - mean[:40] / 1.08))
    assert_matches(projection, centre, anomalies @ (cov - gain @ cov[:40] / 1.08) @ anomalies.T)
    assert abs(projection.warming("1995-2014", baseline=(1995, 2014)).values).max() < 1e-12


@pytest.mark.slow
def test_with_heat_and_free_aerosols_it_matches_the_dense_conditional_too():
    """The aerosols' scale is one more normal term, as the slow error is. `pm.do` fixes the rest."""
    import pymc as pm

    observed, heat_years = small_observations(), YEARS[9:40]
    uptake = np.linspace(0.4, 1.3, 30)
    heat = xr.Dataset(
        {
            "heat": ("year", 16.09 * np.r_[0, uptake.cumsum()]),
            "sd": ("year", np.linspace(90, 15, 31)),
        },
        {"year": heat_years},
        {"step_sd": 0.2 * 16.09},
    )
    aerosols = -(np.sin(np.arange(60) / 19) ** 2)
    given = xr.Dataset({"aerosols": ("year", aerosols)}, {"year": YEARS})
    model = boc.RealWorldEBM(known_world(), observed, heat=heat, aerosols=given)
    model.model = pm.do(model.model, {"real_log_phi": np.log(PHI[3]), "air_ratio": 1.08})
    with unconverged():
        projection = model.fit(1, chains=2, draws=1500, **QUIET)

    mean, cov = moments(PHI[3], small_ensemble(), 2.0)
    response = moments(PHI[3], small_ensemble(), 2.0, np.diff(aerosols, prepend=0))[0] - mean
    cov = cov + 0.38**2 * np.outer(response, response)
    seen = np.vstack([np.eye(120)[:80:2] / 1.08, np.eye(120)[21:80:2]])
    # The heat's error shrinks by 2.5 ZJ a year, all of it in one direction.
    errors = linalg.block_diag(
        lasting_errors(observed["sd"].values), (2.5 / 16.09) ** 2 + 0.2**2 * np.eye(30)
    )
    weights = np.linalg.inv(seen @ cov @ seen.T + errors)
    surprise = np.r_[observed["temperature"].values, uptake] - seen @ mean
    centre = mean + cov @ seen.T @ weights @ surprise
    spread = cov - cov @ seen.T @ weights @ seen @ cov
    assert_matches(projection, centre[::2], spread[::2, ::2])
    scale, flux = (
        projection.posterior["aerosol_scale"].values,
        projection.group("predictions")["flux"],
    )
    expected = 1 + 0.38**2 * response @ seen.T @ weights @ surprise
    assert_mean(scale.ravel(), expected, statistic("ess", scale, method="mean"))
    assert_mean(stacked(flux), centre[1::2], statistic("ess", flux.values, method="mean").min())


@pytest.mark.parametrize("last_year", [1970, 1999, 2013, 2014, 2015, 2024])
def test_a_record_that_ends_in_any_year_keeps_the_slow_error(last_year):
    whole = CASES["RealWorldEBM"]()
    observed = whole.observations.sel(year=slice(last_year))
    model = boc.RealWorldEBM(whole.ensemble_fit, observed, priors=SIZE)
    drawn = draw_forward(model.model, ["slow_error"], 300, np.random.default_rng(last_year))
    assert_mean(drawn["slow_error"] ** 2, 2.0**2)


@pytest.mark.slow
@pytest.mark.parametrize("last_year", [1990, 2014])
def test_a_projection_from_a_short_record_has_the_whole_slow_error(last_year):
    observed = small_observations().sel(year=slice(last_year)).assign_attrs(baseline=[1980, 1989])
    with unconverged():
        projection = known_world().constrain(observed, air_ratio=1, chains=2, draws=1000)
    mean, cov = (x[::2] for x in moments(PHI[3], small_ensemble(), 2.0))
    count, cov = observed.sizes["year"], cov[:, ::2]
    errors = lasting_errors(small_observations()["sd"].values)[:count, :count] + 1.0
    gain = cov[:, :count] @ np.linalg.inv(cov[:count, :count] + errors)
    anomalies = np.eye(60) - (YEARS < 1990) / 10
    centre = anomalies @ (mean + gain @ (observed["temperature"].values - mean[:count]))
    assert_matches(projection, centre, anomalies @ (cov - gain @ cov[:count]) @ anomalies.T)


def test_a_new_model_has_the_slow_error_too():
    mean, cov = moments(PHI[3], small_ensemble(), 2.0)
    drawn = stacked(known_world().new_model()["warming"])
    assert_mean((drawn - mean[::2]) ** 2, np.diag(cov)[::2])


@given(st.floats(-4, 4))
def test_more_forcing_never_cools_whatever_the_curvature(log_curvature):
    levels = np.linspace(-6, 6, 49)
    log_phi = np.tile(np.r_[np.log(PHI[0, :14]), log_curvature], (len(levels), 1))
    log_phi[:, [8, 9, 12, 13]] = -14
    run, doublings = (
        extended_run(scenario_run(small_ensemble()), YEARS),
        np.outer(levels, YEARS > 0),
    )
    warming = simulate(log_phi, run, np.random.default_rng(0), NU, doublings=doublings)[0]
    assert (np.diff(warming[:, -1]) > 0).all()


def test_the_slow_error_starts_with_the_scenarios_and_levels_off():
    start, end, later, last = slow_shape(np.array([2014, 2100, 2300, 10_000]))
    assert (start, end) == (0, 1)
    assert 1.4 < later < last < 1.01 * later


@pytest.mark.parametrize("use_members", [False, True])
def test_the_errors_of_long_means_are_those_of_hadcrut5s_ensemble(real_data, use_members):
    path = real_data / "portmann2025/HadCRUT.5.0.2.0.analysis.ensemble_series.global.annual.nc"
    with xr.open_dataset(path) as file:
        members, coverage = file["tas"].values[:, :175], file["coverage_unc"].values[:175]
    given = boc.read_observations(path, last_year=2024) if use_members else boc.datasets.hadcrut5()
    patterns, sd = record.error_patterns(check_observations(given, np.arange(1850, 2101)))
    years = np.arange(1850, 2025)
    for first in (1950, 2005):
        weights = ((years >= first) & (years < first + 20)) / 20 - (years <= 1900) / 51
        expected = np.var(members @ weights, ddof=1) + np.sum((coverage * weights) ** 2)
        found = np.sum((patterns @ weights) ** 2) + np.sum((sd * weights) ** 2)
        # 200 members fix a standard deviation to 5%.
        assert found**0.5 == pytest.approx(expected**0.5, rel=0.05 if use_members else 0.1)
    if use_members:
        bare = record.error_patterns(given.drop_vars("coverage_sd"))[1]
        np.testing.assert_allclose(sd**2 - bare**2, coverage**2, rtol=1e-5)
        own = given.assign(sd=0 * given["sd"]).assign_attrs(sd_given=1)
        assert not record.error_patterns(own)[1].any()


def test_a_model_as_observed_has_the_records_years_baseline_and_errors():
    like = small_observations().assign_attrs(baseline=[1980, 1989])
    like["temperature"][20] = np.nan
    truth, rng = xr.DataArray(3 + 0.1 * np.arange(60.0), {"year": YEARS}), np.random.default_rng(0)
    seen = np.array(
        [record.as_observed(truth, like, physics.AIR_RATIO, rng)["temperature"] for _ in range(300)]
    )
    assert seen.shape[1] == 40
    assert np.isnan(seen[:, 20]).all()
    np.testing.assert_allclose(seen[:, :10].mean(1), 0, atol=1e-12)
    weights, sd = (YEARS[:40] >= 2010) / 10 - (YEARS[:40] < 1990) / 10, like["sd"].values
    lags = abs(np.subtract.outer(YEARS[:40], YEARS[:40]))
    errors = weights @ (np.outer(sd, sd) * np.where(lags, 0.36 * np.exp(-lags / 46), 1)) @ weights
    assert_mean((np.nan_to_num(seen) @ weights - 3) ** 2, errors + (3 * 0.05) ** 2)


@pytest.mark.parametrize("ratio", [0, -1, np.nan, "air", boc.Prior("Normal", mu=1, sigma=0.1)])
def test_a_bad_air_ratio_is_named(ratio):
    with pytest.raises(boc.InputError, match="air_ratio is a positive number"):
        known_world(4).constrain(small_observations(), air_ratio=ratio)


@pytest.mark.parametrize(
    ("ensemble", "families", "message"),
    [
        (boc.datasets.synthetic_ensemble, list("aaabbbcccdddd"), "5 families .* there are 4"),
        (small_ensemble, None, "runs from 1975 to 2070, and these span 1980-2039"),
    ],
)
def test_an_ensemble_that_cannot_teach_the_size_gets_the_default(ensemble, families, message):
    model = boc.HierarchicalEBM(ensemble(), structure="extended", families=families)
    with pytest.warns(boc.DataWarning, match=f"{message}. The default is used: 0.6 W m-2"):
        assert model.priors["sigma_slow"].parameters["mu"] == np.log(0.6)
    assert model.replace(priors=SIZE).priors["sigma_slow"] == SIZE["sigma_slow"]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "least", "most"), [(0.0, 0.1, 0.4), (0.9, 0.6, 1.1)])
def test_the_size_is_learned_from_held_out_models(size, least, most):
    ensemble = boc.datasets.synthetic_ensemble()
    log_phi = np.log(
        np.column_stack([boc.datasets.sansom_table()[:13], np.tile([0.01, 1], (13, 1))])
    )
    run, rng = (
        extended_run(scenario_run(ensemble), ensemble["year"].values),
        np.random.default_rng(0),
    )
    sizes = size * rng.permutation(stats.norm.ppf((np.arange(13) + 0.5) / 13))
    runs = simulate(log_phi, run, rng, np.outer(sizes, run.slow_steps))
    ensemble["temperature"].values, ensemble["flux"].values = runs
    prior = boc.HierarchicalEBM(ensemble, structure="extended").priors["sigma_slow"]
    assert least <= np.exp(prior.parameters["mu"]) <= most


def test_a_fold_learns_the_size_without_the_family_that_it_scores(monkeypatch):
    def stop(ensemble):
        raise LookupError(*ensemble["family"].values)

    model = boc.HierarchicalEBM(
        boc.datasets.synthetic_ensemble(), structure="extended", families=list("aabbccddeeffg")
    )
    monkeypatch.setattr(slow_size, "log_scores", stop)
    with pytest.raises(LookupError) as stopped:
        model.hold_out(list(model.ensemble["model"].values[:2]), 1)
    assert set(stopped.value.args) == set("bcdefg")


def test_an_extended_fit_of_the_last_release_gives_the_answers_that_it_gave():
    """The expected values were printed by that release."""
    old = boc.load(OLD_FIT)
    high = old.forcing.drop_attrs()
    high["doublings"] = high["doublings"] + 0.02 * np.maximum(high["year"] - 2019, 0)
    with unconverged(), without_notices():
        found = {
            "baseline": old.warming(2039, baseline=(1995, 2014)).mean,
            "under": old.under(high, "high").warming().mean,
            "constrain": old.constrain(old.observations, 1.5).warming().mean,
            "new": old.new_model()["warming"].sel(year=2039).mean().item(),
            "hindcast": boc.hindcast(old, 2005).summary()["upper"].iloc[0],
        }
    expected = [0.81051216, 1.76747517, 1.12147150, 1.02490223, 0.72581544]
    assert list(found.values()) == pytest.approx(expected, rel=1e-6)
    assert source_of(old).priors == old.priors
    with pytest.raises(boc.InputError, match="no air_ratio"):
        old.constrain(old.observations, air_ratio=1)
