import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import QUIET, assert_mean, unconverged
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.kriging import perfect_model
from bayes_oc.kriging.distributions import contrasts_logp
from bayes_oc.kriging.kernel import log_likelihood
from bayes_oc.kriging.problem import Problem, autocovariances, real_world_prior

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


def test_unrelated_models_give_the_textbook_predictive(problem):
    terms, count = problem.ensemble_terms(), len(problem.responses)
    mean, covariance = real_world_prior(terms, 0.0, 1.0, np.linalg.inv)
    scatter = np.diag(terms["ridge"]) + (count - 1) * np.cov(problem.responses.T)
    assert mean == pytest.approx(problem.responses.mean(0))
    assert covariance == pytest.approx((1 + 1 / count) * scatter / (count + 2))


def test_one_column_of_contrasts_is_multivariate_t():
    value, ridge = np.array([[0.3], [-1.0], [0.8]]), np.array([0.5])
    shapes = np.eye(3), 0.6 * np.eye(3) + 0.4
    ours = [contrasts_logp(value, x, ridge, lambda m: np.linalg.slogdet(m)[1]) for x in shapes]
    exact = [stats.multivariate_t.logpdf(value[:, 0], shape=x * 0.5 / 3, df=3) for x in shapes]
    assert np.diff(ours) == pytest.approx(np.diff(exact))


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
    model = boc.KrigingModel(data)
    with unconverged():
        fit = boc.load(model.fit(1, draws=200, tune=150, chains=2, **QUIET).save(tmp_path / "a.nc"))
    rng = np.random.default_rng(0)
    sampler = perfect_model.ImportanceSampler(6000)
    drawn, effective = sampler.parameters(problem, model.priors, 3000, rng)
    # The weights are uneven, so this bounds the error only to a tenth of a posterior sd.
    assert effective > 100
    for name, values in zip(perfect_model.PARAMETERS, drawn.T, strict=True):
        both = 1 / (1 / fit.diagnostics.min_ess + 1 / effective)
        assert_mean(fit.posterior[name].values.ravel(), values.mean(), both)


@pytest.mark.slow
def test_a_held_out_model_is_predicted_better_than_without_observations(data):
    study = boc.cross_validate(boc.KrigingModel(data), seed=1, executor="serial")
    crps = study.periods["crps"].droplevel("scenario")
    assert crps["KrigingModel"] < crps["unconstrained"]
