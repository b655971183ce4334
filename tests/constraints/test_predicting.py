"""`predict`, the test on another ensemble, the figure's line, and a search among predictors."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import QUIET, assert_mean, table_of_models, unconverged, without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc import ConstraintData, Prior
from bayes_oc.cli import app
from bayes_oc.constraints.relation import Linked
from bayes_oc.inference.evaluation import draw_forward
from bayes_oc.inference.model import varied

TABLE = table_of_models()
NEXT = table_of_models(20, seed=5).assign(model=lambda x: "New " + x["model"])


def textbook(x):
    """The prediction interval of least squares."""
    line, m = stats.linregress(TABLE["x"], TABLE["y"]), len(TABLE)
    squares = (m - 1) * TABLE["x"].var()
    leverage = 1 + 1 / m + (np.asarray(x) - TABLE["x"].mean()) ** 2 / squares
    return stats.t(
        m - 2, line.intercept + line.slope * x, line.stderr * np.sqrt(squares * leverage)
    )


def test_predict_takes_x_in_any_form(problem):
    exact, x = boc.constrain(problem, "exact"), np.array([-1.0, 0.2, 2.0])
    assert exact.predict(0.2).interval() == pytest.approx(textbook(0.2).interval(0.9))
    frame = pd.DataFrame({"model": list("abc"), "X": x})
    for given in (x, list(x), x[:, None], {"x": x}, frame, pd.Series(x), xr.DataArray(x, dims="a")):
        np.testing.assert_allclose(exact.predict(given).interval(), textbook(x).interval(0.9))
    np.testing.assert_allclose(exact.predict(x).exceedance(3.0), textbook(x).sf(3))
    assert exact.predict(x).draws(7).sizes == {"point": 3, "draw": 7}


@pytest.mark.parametrize("method", ["exact", "climloco", "hec", "cox", "bootstrap", "climwip"])
def test_predict_at_the_observation_is_the_result(problem, method):
    with without_notices():
        result = boc.constrain(problem, method, seed=1)
    assert result.predict(0.6, sd=0.5).interval() == pytest.approx(result.interval())


@pytest.mark.slow
def test_a_posterior_predicts_as_a_fit_to_that_observation_would(hec_fit, climloco_fit):
    slope, variance = TABLE["x"].cov(TABLE["y"]) / (TABLE["x"].var() + 0.09), TABLE["y"].var()
    centre = TABLE["y"].mean() + slope * (-1 - TABLE["x"].mean())
    exact = stats.norm(centre, np.sqrt(variance - slope * TABLE["x"].cov(TABLE["y"])))
    p = np.array([0.05, 0.5, 0.95])
    assert_mean(hec_fit.predict(-1, sd=0.3).values[:, None] < exact.ppf(p), p, 5000)
    assert_mean(climloco_fit.predict(1.5).values[:, None] < textbook(1.5).ppf(p), p, 2000)


def test_predict_with_several_predictors_many_targets_and_units():
    table = TABLE.assign(z=TABLE["x"] ** 2).rename(columns={"x": "x (K)"})
    data = ConstraintData.from_table(table, ["x", "z"], "y", [0.6, 1], [0, 0])
    result = boc.constrain(data, "exact")
    in_millikelvin = xr.DataArray(600, attrs={"units": "mK"})
    with pytest.warns(boc.DataWarning, match="converted"):
        assert result.predict({"z": 1, "x": in_millikelvin}).mean == pytest.approx(result.mean)
    assert result.predict([0.2, np.nan]).interval() == pytest.approx(textbook(0.2).interval(0.9))
    with pytest.raises(boc.InputError, match="x lacks z"):
        result.predict({"x": 0.2})
    with pytest.warns(boc.DataWarning, match="extrapolation"):
        result.predict([288, 1])
    values = data.select(predictors=["x"]).to_dataset()
    years = xr.DataArray([1.0, 2.0], {"year": [2050, 2100]})
    many = boc.constrain(ConstraintData(values["x"], values["y"] * years, 0.6, 0.5), "climloco")
    np.testing.assert_allclose(many.predict(0.2).mean, textbook(0.2).mean() * years)
    np.testing.assert_allclose(
        many.predict(years[::-1]).mean, textbook(years.values).mean() * years
    )


def test_another_ensemble_is_scored_by_the_textbook_interval(problem, climloco_fit, tmp_path):
    test = boc.constrain(problem, "exact").validate_on(NEXT, level=0.8)
    test, exact = boc.load(test.save(tmp_path / "test.nc")), textbook(NEXT["x"].to_numpy())
    row, (lower, upper) = test.summary().loc["exact"], exact.interval(0.8)
    assert row["covered"] == NEXT["y"].between(lower, upper).sum()
    assert row["bias_in_units"] == pytest.approx((NEXT["y"] - exact.mean()).mean())
    assert row["bias"] == pytest.approx(((NEXT["y"] - exact.mean()) / exact.std()).mean())
    grid = np.linspace(-12, 18, 6001)[:, None]
    crps = ((exact.cdf(grid) - (grid > NEXT["y"].to_numpy())) ** 2).sum(0).mean() * 0.005
    assert row["crps"] == pytest.approx(crps, rel=2e-3)
    drawn = climloco_fit.validate_on(NEXT).summary().loc["bayes", "crps"]
    assert drawn == pytest.approx(crps, abs=4 * exact.std().mean() / np.sqrt(4000))
    for table, (_, found) in zip((TABLE, NEXT), test.slopes.iterrows(), strict=False):
        line = stats.linregress(table["x"], table["y"])
        assert found.tolist() == pytest.approx([line.slope, line.stderr])
    assert [ax.get_title("left")[:3] for ax in test.plot()] == ["(a)", "(b)"]


def test_a_test_ensemble_that_does_not_fit_says_what_to_give():
    def in_units(table, x, y="K"):
        return table.rename(columns={"x": f"x ({x})", "y": f"y ({y})"})

    result = boc.constrain(ConstraintData.from_table(in_units(TABLE, "m"), "x", "y", 0, 1), "hec")
    for table, message in (
        (NEXT.rename(columns={"x": "z"}), "lacks x; it has: model, z, y. Give it x, y"),
        (in_units(NEXT, "km"), "has x in km.*give it in m"),
        (in_units(NEXT, "m", "W"), "has y in W.*give it in K"),
    ):
        with pytest.raises(boc.InputError, match=message):
            result.validate_on(table)
    with pytest.warns(boc.DataWarning, match="same units"):
        result.validate_on(NEXT.assign(x=100 * NEXT["x"]))
    with pytest.warns(boc.DataWarning, match="fitted to these test models too: GCM-0"):
        result.validate_on(TABLE)


@pytest.mark.parametrize("variability", [False, True])
def test_the_jets_of_cmip5_predict_those_of_cmip6(real_data, variability):
    old, new = (boc.datasets.simpson2021(x, variability=variability) for x in ("cmip5", "cmip6"))
    test = boc.constrain(old, "exact").validate_on(new)
    assert test.slopes.round(3).to_numpy()[:2].tolist() == [[-0.338, 0.044], [-0.291, 0.070]]
    assert test.summary().loc["exact", ["covered", "n"]].tolist() == [32, 38]
    assert test.summary()["rms_in_units"].round(2).tolist() == [1.60, 1.93]


def drawn(ax):
    """The figure's grid of X, its line, and the ends of its band."""
    (line,) = (x for x in ax.lines if "band" in x.get_label())
    grid, corners = line.get_xdata(), ax.collections[-1].get_paths()[0].vertices
    ends = [np.sort(corners[corners[:, 0] == x, 1])[[0, -1]] for x in grid]
    return grid, line.get_ydata(), np.array(ends)


OPTIONS = {
    "a tight prior": {"priors": {"slope": Prior("Normal", mu=0, sigma=0.05)}},
    "log": {"link": "log"},
    "heavy tails": {"residuals": "student_t"},
    "shrinkage": {"shrinkage": True},
    "families": {"families": True},
    "forced": {"internal_variability": True},
    "sign": {"sign_confidence": 0.7},
}


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_the_figure_has_the_line_and_band_of_the_draws(options, climloco_fit):
    """PyMC's own `prediction` at each X is the reference. Any draws will do, so none is sampled."""
    stated = {"x_sd": 0.3, "y_sd": 0.2, "observed_includes_variability": False}
    data = ConstraintData(TABLE["x"], TABLE["y"], 0.6, 0.4, families=list("abc") * 4, **stated)
    model, rng = boc.ClimLoco(data, **options), np.random.default_rng(0)
    free = draw_forward(model.model, [rv.name for rv in model.model.free_RVs], 60, rng)
    centres = {"x_mean": [0], "intercept": 1, "slope": [0.3], "sigma": 0.5, "x_covariance": [[1]]}
    free |= {x: at + rng.uniform(-0.2, 0.2, (60, *np.shape(at))) for x, at in centres.items()}
    with unconverged():
        fit = model._fit_of(
            {name: x.reshape(2, 30, *x.shape[1:]) for name, x in free.items()},
            xr.Dataset({"diverging": (("chain", "draw"), np.zeros((2, 30), bool))}),
            climloco_fit.settings.sampler,
        )
    ax = boc.plots.plot_constraint(fit, labels=False)
    grid, line, ends = drawn(ax)
    for i in (0, 20, -1):
        free["real_x"] = np.full((60, 1), grid[i])
        values = draw_forward(model.model, ["prediction"], 60, rng, free)["prediction"]
        np.testing.assert_allclose(ends[i], np.quantile(values, [0.05, 0.95]))
        slope = free["slope"][:, 0] * free.get("shrinkage", 1)
        mean = np.mean(free["intercept"] + slope * (grid[i] - free["x_mean"][:, 0]))
        assert line[i] == pytest.approx(np.exp(mean) if "link" in options else mean)
    (x_bars, y_bars), spans = ax.containers[0].lines[2], [x.get_width() for x in ax.patches]
    assert np.ptp(x_bars.get_segments()[0], axis=0) == pytest.approx([0.6, 0])
    assert np.ptp(y_bars.get_segments()[0], axis=0) == pytest.approx([0, 0.4])
    assert spans == pytest.approx([1.0, 0.8])


@pytest.mark.slow
def test_plot_draws_least_squares(problem, hec_fit):
    """Only where the fit does: a tight prior flattens the line, and no constraint has none."""
    fit = boc.ClimLoco(problem, **OPTIONS["a tight prior"]).fit(1, **QUIET)
    least_squares = stats.linregress(TABLE["x"], TABLE["y"]).slope
    for result, slope in (
        (fit, fit.posterior["slope"].mean().item()),
        (hec_fit, least_squares),
        (boc.constrain(problem, "unconstrained"), 0),
    ):
        grid, line, _ = drawn(boc.plots.plot_constraint(result, labels=False))
        assert np.polyfit(grid, line, 1)[0] == pytest.approx(slope, abs=1e-9)
    grid, _, ends = drawn(boc.constrain(problem, "exact").plot())
    np.testing.assert_allclose(ends.T, textbook(grid).interval(0.9))


def noise_predictors(seed, count, signal=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(16, count))
    return ConstraintData(x, signal * x[:, 0] + rng.normal(size=16), [0] * count, [0] * count)


@pytest.mark.slow
def test_the_nested_score_is_that_of_a_search_without_each_model():
    data = noise_predictors(0, 4)
    search, (x, y), predicted = boc.compare_predictors(data, data.predictors), data.points(), []
    for held, name in enumerate(data.models):
        others = data.select(models=[other for other in data.models if other != name])
        scores = [
            boc.constrain(others.select(predictors=[one]), "climloco")
            .held_out_scores([[model] for model in others.models], 0.9, 0)["crps"][:, 0]
            .mean()
            for one in data.predictors
        ]
        best = int(np.argmin(scores))
        result = boc.constrain(others.select(predictors=[data.predictors[best]]), "climloco")
        lower, upper = result.predict(x[held, best]).interval()
        predicted.append((data.predictors[best], lower <= y[held] <= upper))
    names, hits = zip(*predicted, strict=True)
    assert search.winners == pd.Series(names).value_counts().to_dict()
    assert search.nested["coverage"] == pytest.approx(np.mean(hits))


def test_a_true_predictor_survives_the_search(tmp_path):
    search = boc.compare_predictors(noise_predictors(0, 5, signal=3), shuffles=99)
    search = boc.load(search.save(tmp_path / "search.nc"))
    assert (search.best, search.chance) == (["x1"], 0.01)
    assert search.nested["gain"] > 2 * search.nested["gain_se"]
    assert "1.0% of the time" in search.plot().get_title("left")


@pytest.mark.slow
def test_the_best_of_many_noise_predictors_is_seen_to_be_chance():
    searches = [boc.compare_predictors(noise_predictors(x, 8), shuffles=39) for x in range(20)]
    assert stats.kstest([x.chance - 1 / 80 for x in searches], "uniform").pvalue > 0.001
    assert np.mean([x.summary()["gain"].iloc[0] for x in searches]) > 0
    assert np.mean([x.nested["gain"] for x in searches]) < 0


def test_the_command_predicts_tests_and_searches(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.concat([TABLE.assign(era="old"), NEXT.assign(era="new")])
    table.assign(z=np.cos(np.arange(32)), sd=0.1).to_csv("models.csv", index=False)
    words = (
        "constrain models.csv --x z --x x --y y --obs 0 --obs 0.6 --obs-sd 1 --obs-sd 0.5 --x-sd 0 "
        "--x-sd sd --obs-excludes-variability --method exact --where era=old --test-where era=new "
        "--search --predict 9,0.2 --json"
    )
    found = json.loads(CliRunner().invoke(app, words.split()).stdout)
    assert found["search"]["best"] == found["predictors"] == ["x"]
    assert found["predictions"][0]["upper"] == pytest.approx(textbook(0.2).ppf(0.95))
    assert found["test"]["scores"][0]["n"] == 20
    assert found["test"]["slopes"][1]["ensemble"] == "era=new"
    refused = CliRunner().invoke(app, words.replace("9,0.2", "0.2").split())
    assert (refused.exit_code, "for each of z, x" in refused.stderr) == (2, True)


@pytest.mark.parametrize("family", [boc.HEC, boc.ClimLoco])
def test_every_alternative_is_another_model(family):
    stated = {"x_sd": 0.3, "n_runs": 3, "families": list("abc") * 4}
    with without_notices():
        model = family(ConstraintData(TABLE["x"], TABLE["y"], 0.6, 0.5, **stated))

    def state(one):
        linked = Linked.of(one.data, one._chosen)
        return repr([one.priors, one._chosen, linked.forced, linked.variability.total_noise])

    assumptions = model.assumptions()
    others = [varied(model, x) for one in assumptions for x in one.alternatives.values()]
    assert len({state(x) for x in (model, *others)}) == len(others) + 1
    assert {name for one in assumptions for name in one.priors} == set(model.priors)
    moments = family(boc.datasets.snow_albedo_moments())
    for one in moments.assumptions():
        assert all(isinstance(varied(moments, x), family) for x in one.alternatives.values())


def alternative(model, assumption, setting):
    (chosen,) = (x for x in model.assumptions() if x.name == assumption)
    return varied(model, chosen.alternatives[setting])


def test_a_wider_normal_prior_moves_hec_by_its_closed_form(problem):
    model = alternative(boc.HEC(problem), "Prior of the real world's X", "twice as wide")
    line, variance = stats.linregress(TABLE["x"], TABLE["y"]), 4 * TABLE["x"].var()
    gain = variance / (variance + 0.25)
    centre = TABLE["y"].mean() + line.slope * gain * (0.6 - TABLE["x"].mean())
    spread = TABLE["y"].var() * (1 - line.rvalue**2) + line.slope**2 * gain * 0.25
    fit = model.fit(1, draws=8000, **QUIET)
    assert boc.check_closed_form(fit, boc.StudentEstimate(centre, spread**0.5)).passed
    assert not boc.check_closed_form(fit).passed


@pytest.mark.slow
def test_a_sceptical_normal_prior_moves_climloco_by_its_closed_form():
    """Given sigma the posterior of the line is normal, so Y is a mixture over sigma."""
    x, y = TABLE["x"].to_numpy(), TABLE["y"].to_numpy()
    wide = {
        "intercept": Prior("Normal", mu=0, sigma=1e3),
        "x_mean": Prior("Normal", mu=0, sigma=1e3),
    }
    model = boc.ClimLoco(ConstraintData(x, y, 1.5, 0), priors=wide)
    fit = alternative(model, "Prior of the slope", "sceptical").fit(1, **QUIET)
    sigma, prior_sd = np.geomspace(0.02, 10, 400), 0.3 * y.std() / x.std()
    line, squares = stats.linregress(x, y), 12 * x.var()
    left, error = 12 * y.var() * (1 - line.rvalue**2), sigma**2 / squares
    weights = sigma**-10 * np.exp(-left / sigma**2 / 2)
    weights *= stats.norm.pdf(line.slope, 0, np.sqrt(error + prior_sd**2))
    weights *= stats.norm.pdf(np.log(sigma), np.log(y.std(ddof=1)), np.log(10))
    kept, distance = prior_sd**2 / (error + prior_sd**2), 1.5 - x.mean()
    spread = np.sqrt(sigma**2 * 13 / 12 + kept * error * distance**2)
    mixture = stats.norm(y.mean() + kept * line.slope * distance, spread)
    draws, ess = fit.posterior["prediction"].values.ravel(), fit.summary()["ess"].iloc[0]
    for value in (2.5, 3.5, 4.5):
        assert_mean(draws < value, np.average(mixture.cdf(value), weights=weights), ess)
    assert fit.mean < textbook(1.5).mean() - 0.2
