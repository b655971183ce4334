import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import QUIET, assert_mean, unconverged
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.inference.fit import stacked
from bayes_oc.kriging.closed_form.conditioning import conditional_responses
from bayes_oc.kriging.closed_form.problem import NOISE as NAMES_OF_NOISE
from bayes_oc.kriging.closed_form.problem import Problem, autocovariances, root_of
from bayes_oc.kriging.closed_form.traits import Traits
from bayes_oc.kriging.kernel import log_likelihood
from bayes_oc.kriging.model.importance import ImportanceSampler

NOISE = np.array([0.09, 0.3, 0.06, 0.9, 0.35, 0.2])
REGION = "synthetic region"


@pytest.fixture(scope="module")
def data():
    return boc.datasets.synthetic_region()


@pytest.fixture(scope="module")
def problem(data):
    return Problem(data.to_dataset(), REGION)


def dense_noise(problem, noise):
    series, years = problem.places.T
    lag = abs(years[:, None] - years)
    world = noise[0] ** 2 * noise[1] ** lag + noise[2] ** 2 * noise[3] ** lag
    region = noise[4] ** 2 * noise[5] ** lag
    return (
        problem.error + np.outer(1 - series, 1 - series) * world + np.outer(series, series) * region
    )


def test_the_likelihood_is_the_dense_gaussians_with_its_gradient(problem):
    mean, covariance = problem.responses.mean(0), np.cov(problem.responses.T)
    given = [mean, covariance, autocovariances(NOISE, np.arange(len(problem.years)))]
    fixed = problem.values, problem.design, problem.places, problem.error
    value, *slopes = log_likelihood(*given, *fixed)
    total = problem.design @ covariance @ problem.design.T + dense_noise(problem, NOISE)
    exact = stats.multivariate_normal.logpdf(problem.values, problem.design @ mean, total)
    assert value[0] == pytest.approx(exact, rel=1e-7)
    for i, slope in enumerate(slopes):
        moved = ([x * (1 + h * (i == j)) for j, x in enumerate(given)] for h in (1e-4, -1e-4))
        up, down = (log_likelihood(*x, *fixed)[0][0] for x in moved)
        assert (slope * given[i]).sum() == pytest.approx((up - down) / 2e-4, rel=1e-3)


def test_the_closed_form_is_the_conditional_gaussian_by_year(data, problem):
    paths = problem.responses[:, 20:] @ problem.shapes.T
    warming = paths[:, -1] - paths[:, problem.years <= data.to_dataset().baseline[1]].mean(1)
    joint = np.cov(np.column_stack([warming, problem.responses @ problem.design.T]).T)
    noise = dense_noise(problem, problem.published_noise())
    gain = np.linalg.solve(joint[1:, 1:] + noise, joint[1:, 0])
    misfit = problem.values - problem.design @ problem.responses.mean(0)
    found = boc.krige(data, "kcc").forced().warming(int(problem.years[-1]))
    assert found.mean == pytest.approx(warming.mean() + gain @ misfit, rel=1e-5)
    assert found.sd == pytest.approx(np.sqrt(joint[0, 0] - gain @ joint[1:, 0]), rel=1e-3)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_a_new_family_is_predicted_as_by_generalised_least_squares(problem, correlation):
    families = np.array(list("aaaabbcdeeefg"))
    traits = Traits(problem.responses, families, problem.shapes[:175])
    values = np.linalg.solve(traits.loadings, (problem.responses - traits.average).T).T
    precision = np.linalg.inv(
        (1 - correlation) * np.eye(13) + correlation * (families[:, None] == families)
    )
    centre = precision.sum(0) @ values / precision.sum()
    mean, sd = traits.new_family(traits.contrasts, 1.3, np.full(40, correlation))
    assert mean == pytest.approx(centre, abs=1e-9)
    assert sd == pytest.approx(1.3 * np.sqrt(1 + 1 / precision.sum()))
    # The contrasts carry the restricted likelihood of the models' values.
    variances = traits.variances(np.full(40, correlation))
    squares = ((values - centre) * (precision @ (values - centre))).sum(0)
    assert (traits.contrasts**2 / variances).sum(0) == pytest.approx(squares)
    log_det = np.log(precision.sum() / 13) - np.linalg.slogdet(precision)[1]
    assert np.log(variances).sum(0) == pytest.approx(log_det, abs=1e-9)


def test_with_the_moments_and_the_noise_fixed_the_model_is_the_closed_form(data, problem):
    count, noise = 2000, problem.published_noise()
    mean, covariance = problem.responses.mean(0), np.cov(problem.responses.T)
    fixed = [np.repeat(x[None], count, 0) for x in (mean, root_of(covariance), noise)]
    responses = conditional_responses(problem, *fixed, np.random.default_rng(0))
    shapes = boc.series.anomaly(boc.KrigingModel(data).arrays()["shapes"], (1850, 1900))
    for year in (2000, 2100):
        exact = boc.krige(data, "kcc").forced().warming(year, (1850, 1900))
        z = (responses @ shapes.sel(year=year).values - exact.mean) / exact.sd
        assert_mean(np.c_[z, z**2], [0, 1])


def test_a_trait_in_which_no_model_differs_is_left_out(data):
    runs, seen = data.to_dataset()["temperature"], boc.datasets.synthetic_observations()
    traits = boc.KrigingModel(boc.KrigingData(runs, seen, natural=False)).arrays()["trait"]
    assert traits.size == 38
    assert "natural" not in traits


def test_france_is_as_published(real_data):
    forced = boc.krige(boc.datasets.france(), "kcc").forced()
    for year, published, within in ((2020, (1.66, 1.41, 1.90), 0.1), (2100, (3.8, 2.9, 4.8), 0.2)):
        found = forced.warming(year)
        assert (found.mean, *found.interval()) == pytest.approx(published, abs=within)


def test_parts_add_up_and_survive_saving(data, tmp_path):
    result = boc.load(boc.krige(data, "kcc").save(tmp_path / "kriging.nc"))
    parts = result.human().warming(2020).mean + result.natural().warming(2020).mean
    assert result.forced().warming(2020).mean == pytest.approx(parts)
    assert result.realised().warming(2100).sd > result.forced().warming(2100).sd
    assert result.at_warming_level(1.5, "world").interval() == pytest.approx((1.5, 1.5))
    assert result.plot().has_data()


def test_bad_data_are_refused_by_cause(data):
    runs, seen = data.to_dataset()["temperature"], boc.datasets.synthetic_observations()
    for message, make in {
        "Atlantis": lambda: boc.krige(data, "kcc", ["Atlantis"]),
        "models": lambda: boc.KrigingData(runs[:2], seen, natural=False),
        "overlaps": lambda: boc.KrigingData(runs, seen.assign_coords(year=seen.year - 500)),
        "does not apply": lambda: boc.krige(data, "kcc", draws=10),
    }.items():
        with pytest.raises(boc.InputError, match=message):
            make()


def test_a_tidy_table_is_kriged_from_the_command_line(data, tmp_path):
    runs, seen = data.to_dataset()["temperature"], boc.datasets.synthetic_observations()
    runs.reset_coords(drop=True).to_dataframe().sample(frac=1, random_state=0).to_csv(
        tmp_path / "runs.csv"
    )
    seen[["temperature", "sd"]].to_dataframe().to_csv(tmp_path / "seen.csv")
    words = f"krige {tmp_path}/runs.csv --observations {tmp_path}/seen.csv --method kcc"
    done = CliRunner().invoke(app, f"{words} --no-natural --json --out {tmp_path}/out".split())
    expected = boc.krige(boc.KrigingData(runs, seen, natural=False), "kcc").summary()
    assert json.loads(done.stdout)["forced"]["mean"] == pytest.approx(expected["mean"].iloc[0])
    assert REGION in (tmp_path / "out/report.html").read_text()


def test_a_regional_mean_is_by_area_and_states_its_coverage():
    lat, lon = np.arange(-89.5, 90), np.arange(0.5, 360)
    values = np.sin(np.radians(lat))[:, None] * np.ones((2, 1, 360))
    values[1, :, :10] = np.nan
    coords = {"time": np.array(["2000-07-01", "2001-07-01"], "M8[ns]"), "lat": lat, "lon": lon}
    field = xr.DataArray(values, coords, attrs={"units": "K"})
    with pytest.warns(boc.DataWarning, match="covers 75% to 100%"):
        found = boc.regional_mean(field, [(0, 0), (40, 0), (40, 60), (0, 60)])
    assert found["temperature"].values == pytest.approx(np.sin(np.pi / 3) / 2, rel=1e-3)
    assert found["coverage"].values == pytest.approx([1, 0.75])


@pytest.mark.slow
def test_nuts_agrees_with_importance_sampling(data, problem, tmp_path):
    import arviz as az

    model = boc.KrigingModel(data)
    with unconverged():
        fit = boc.load(model.fit(1, draws=200, tune=150, chains=2, **QUIET).save(tmp_path / "a.nc"))
    sample = ImportanceSampler(np.random.default_rng(0), 1500).sample(problem, model.priors)
    assert sample.effective_size > 500
    both = 1 / (1 / fit.diagnostics.min_ess + 1 / sample.effective_size)
    ours = dict(zip(NAMES_OF_NOISE, sample.noise.T, strict=True))
    for name, values in (
        ours | {"spread": sample.spread, "family_correlation": sample.correlation}
    ).items():
        assert_mean(stacked(fit.posterior[name]), sample.weights @ values, both)
    responses = sample.posterior.draws(
        sample.resampled(1500, np.random.default_rng(1)), 4, np.random.default_rng(2)
    )
    assert_mean(fit.group("estimate")["response"][0], responses.mean(0), both)
    left_out = fit.group("log_likelihood")["observed"].values.reshape(-1, len(problem.values))
    loo = az.loo(fit.to_arviz())
    by_weights = -np.log(np.exp(-left_out).mean(0)).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(by_weights, abs=1)
    scaled = boc.prior_sensitivity(fit, refit=False).summary()
    assert np.isfinite(scaled.select_dtypes(float)).all(axis=None)
    assert fit.sample_posterior_predictive(3).group("posterior_predictive")["observed"].shape == (
        2,
        3,
        len(problem.values),
    )


@pytest.mark.slow
def test_a_held_out_model_is_predicted_better_than_without_observations(data):
    study = boc.cross_validate(boc.KrigingModel(data), seed=1, executor="serial")
    crps = study.periods["crps"].droplevel("scenario")
    assert crps["KrigingModel"] < crps["unconstrained"]
