"""Regions under other pathways and at levels of warming, in worlds whose answer is known."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from support import assert_mean
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.kriging.closed_form.conditioning import left_out_log_likelihood
from bayes_oc.kriging.closed_form.draws import realised_change
from bayes_oc.kriging.closed_form.problem import Problem, root_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.DataWarning")
YEARS, LATE = np.arange(1850, 2301), "2081-2100"
PATTERN = 1.5


def two_boxes(doublings):
    """Geoffroy et al.'s mean model, by a general solver. A year's forcing holds through it."""

    def rates(t, x):
        forcing = 3.93 * doublings[min(int(t), len(doublings) - 1)]
        return [(forcing - 1.15 * x[0] - 0.73 * (x[0] - x[1])) / 8.2, 0.73 * (x[0] - x[1]) / 109]

    ends = np.arange(len(doublings)) + 1
    return integrate.solve_ivp(rates, (0, ends[-1]), [0, 0], t_eval=ends, max_step=1).y[0]


def ensemble(warming, years, seen_to=2024):
    """Twelve models that scale this warming, and a real world that is their mean."""
    rng, scales = np.random.default_rng(0), np.linspace(0.75, 1.25, 12)
    values = scales[:, None, None] * np.array([1, PATTERN])[:, None] * warming
    coords = {"model": list("abcdefghijkl"), "region": ["world", "Isle"], "year": years}
    runs = xr.DataArray(values + rng.normal(0, 0.05, values.shape), coords)
    seen = xr.DataArray(warming + rng.normal(0, 0.05, len(years)), {"year": years})
    return runs, seen.sel(year=slice(1850, seen_to))


def change(values, first, last):
    return values[first - 1850 : last - 1849].mean() - values[:51].mean()


@pytest.fixture(scope="module")
def forcings(real_data):
    table = {x: boc.datasets.forcing(x)["doublings"].sel(year=YEARS) for x in ("ssp126", "ssp245")}
    table["ssp585"] = boc.datasets.forcing("ssp585")["doublings"].sel(year=YEARS)
    return {name: two_boxes((x - x[0]).values) for name, x in table.items()}


@pytest.fixture(scope="module")
def data(forcings):
    runs, seen = ensemble(forcings["ssp245"][:251], YEARS[:251])
    return boc.KrigingData(runs.assign_attrs(scenario="ssp245"), seen, natural=False)


@pytest.fixture(scope="module")
def result(data):
    return boc.krige(data, "kcc", seed=1)


@pytest.mark.parametrize(("name", "last"), [("ssp126", 2100), ("ssp585", 2100), ("ssp126", 2300)])
def test_a_two_box_world_is_carried_to_another_scenario(result, forcings, name, last):
    other = result.under(name, last_year=last)
    assert other.years == (1850, last)
    right = change(forcings[name], last, last) - change(forcings["ssp245"], 2100, 2100)
    for region, pattern in (("world", 1), ("Isle", PATTERN)):
        found = other.forced(region).warming().mean - result.forced(region).warming().mean
        # The smoothing leaves an error of a few percent in the gain.
        assert found == pytest.approx(pattern * right, rel=0.07)


def test_draws_are_paired_and_keep_their_past_and_weather(result, forcings, tmp_path):
    low, high = result.under("ssp126"), boc.load(result.under("ssp585").save(tmp_path / "a.nc"))
    right = change(forcings["ssp585"] - forcings["ssp126"], 2081, 2100)
    avoided = low.avoided(high, when=LATE)
    assert avoided.mean == pytest.approx(PATTERN * right, rel=0.07)
    assert avoided.values.min() > 0
    assert low.realised().avoided(high.realised(), LATE).values == pytest.approx(avoided.values)
    paths = result.realised().trajectories()
    longer = result.realised().under("ssp245", last_year=2200).trajectories()
    assert longer.sel(year=paths["year"]).values == pytest.approx(paths.values)
    past = slice(2024)
    xr.testing.assert_allclose(low.realised().trajectories().sel(year=past), paths.sel(year=past))
    assert high.under("ssp126").period_table().equals(low.period_table())
    with pytest.raises(boc.InputError, match="not paired"):
        low.forced().avoided(high.forced("world"))


def test_one_seed_pairs_the_closed_form_across_scenarios(result, forcings):
    runs, seen = ensemble(forcings["ssp585"][:251], YEARS[:251])
    other = boc.krige(boc.KrigingData(runs, seen, natural=False), "kcc", seed=1)
    assert np.corrcoef(result.warming(LATE).values, other.warming(LATE).values)[0, 1] > 0.9
    with pytest.raises(boc.InputError, match="not paired"):
        result.avoided(other)
    with pytest.raises(boc.InputError, match=r"name no scenario.*forcing="):
        other.under("ssp126")


def test_the_runs_own_forcing_may_be_a_table(result, data, real_data):
    table = pd.read_csv(real_data / "ar6-erf/ERF_ssp245_1750-2500.csv")
    runs, seen = (data.to_dataset()[x].drop_attrs() for x in ("temperature", "observed"))
    own = boc.KrigingData(
        runs, seen[0], natural=False, forcing=table[["year", "total", "volcanic"]]
    )
    found = boc.krige(own, "kcc", seed=1).under("ssp585").warming(LATE)
    assert found.interval() == pytest.approx(result.under("ssp585").warming(LATE).interval(), 1e-3)


def test_the_command_gives_each_pathway(result, data, tmp_path):
    tables = data.to_dataset().reset_coords(drop=True)
    tables["temperature"].to_dataframe().to_csv(tmp_path / "runs.csv")
    tables["observed"][0].to_series().dropna().rename("temperature").to_csv(tmp_path / "seen.csv")
    words = f"krige {tmp_path}/runs.csv --observations {tmp_path}/seen.csv --scenario ssp245"
    words += " --method kcc --no-natural --seed 1 --under ssp126 --when 2041-2060 --json"
    found = json.loads(CliRunner().invoke(app, words.split()).stdout)["scenarios"]["ssp126"]
    low = result.under("ssp126")
    assert found["forced"] == pytest.approx(low.warming("2041-2060").to_dict(0.9))
    assert found["realised"]["sd"] > found["forced"]["sd"]
    assert found["avoided"]["mean"] == pytest.approx(low.avoided(result, "2041-2060").mean)


def test_another_scenario_is_scored_against_its_own_runs(data, forcings):
    runs, seen = ensemble(forcings["ssp585"][:251], YEARS[:251])
    under = {"ssp585": boc.KrigingData(runs, seen, natural=False).to_dataset()}
    fold = boc.KrigingModel(data).hold_out(["f"], 1, under=under)
    found = next(x for x in fold.predictions if x.scenario == "ssp585")
    own = runs.sel(model="f", region="Isle").to_series()
    assert found.truth == pytest.approx(own.loc[2081:].mean() - own.loc[1995:2014].mean())
    assert abs(found.truth - found.draws.mean()) < 2 * found.draws.std() < 0.3 * found.truth


def test_a_level_of_warming_is_over_1850_1900_whatever_the_baseline():
    years = YEARS[:251]
    runs, seen = ensemble(0.015 * (years - 1875), years)
    result = boc.krige(boc.KrigingData(runs, seen, natural=False, baseline=(1900, 1930)), "kcc")
    assert result.at_warming_level(2.0).mean == pytest.approx(2 * PATTERN, abs=0.02)
    later = result.at_warming_level(2.0, baseline=(1995, 2014)).mean
    assert later == pytest.approx(PATTERN * (2 - 0.015 * (2004.5 - 1875)), abs=0.03)
    short = boc.KrigingData(runs.sel(year=slice(1950, None)), seen, natural=False)
    with pytest.raises(boc.InputError, match="over 1850-1900"):
        boc.krige(short, "kcc").at_warming_level(2.0)


@pytest.mark.parametrize(("first", "last"), [(1850, 2300), (1101, 2100)])
def test_the_smoothing_keeps_its_meaning_in_longer_runs(first, last):
    def late_warming(years):
        warming = 3 * ((years.clip(1850, 2150) - 1850) / 250) ** 2.5
        data = boc.KrigingData(*ensemble(warming, years), natural=False)
        return boc.krige(data, "kcc").warming("2061-2080").mean

    built = PATTERN * change(3 * ((YEARS - 1850) / 250) ** 2.5, 2061, 2080)
    assert late_warming(np.arange(first, last + 1)) == pytest.approx(built, rel=0.03)


def test_when_is_another_name_for_period():
    result = boc.krige(boc.datasets.synthetic_region(), "kcc")
    assert result.table(when="2041-2060").equals(result.table(period=(2041, 2060)))
    assert result.sentence(when=2050) == result.sentence(period=2050)
    assert result.period_table().loc[LATE, "mean"] == result.table().iloc[0]["mean"]


def test_the_pointwise_likelihood_is_that_of_each_value_given_the_others():
    problem = Problem(boc.datasets.synthetic_region().to_dataset(), "synthetic region")
    mean, covariance = problem.responses.mean(0), np.cov(problem.responses.T)
    noise = np.array([0.09, 0.3, 0.06, 0.9, 0.35, 0.2])
    found = left_out_log_likelihood(problem, mean[None], root_of(covariance)[None], noise[None])[0]
    total = problem.design @ covariance @ problem.design.T + problem.noise_covariance(noise)
    misfit, everything = problem.values - problem.design @ mean, np.arange(len(problem.values))

    def density(kept):
        return stats.multivariate_normal.logpdf(misfit[kept], cov=total[np.ix_(kept, kept)])

    for i in (0, 100, len(misfit) - 1):
        assert found[i] == pytest.approx(density(everything) - density(everything != i), abs=1e-6)


@pytest.mark.parametrize("region", ["world", "synthetic region"])
def test_validation_scores_the_weather_that_results_have(region):
    result = boc.krige(boc.datasets.synthetic_region(), "kcc", [region])
    problem, draws = Problem(result.group("input_data"), region), result.group("estimate")
    # Years on both sides of the record's end, so that both what was seen and the rest matter.
    end = int(problem.years[int(problem.places[-1, 1])])
    change = (problem.years == end + 1) - (problem.years == end - 1).astype(float)
    found = realised_change(problem, draws.isel(region=0), change, np.random.default_rng(0))
    expected = result.realised().warming(end + 1, (end - 1, end - 1))
    z = (found - expected.mean) / expected.sd
    assert_mean(np.c_[z, z**2], [0, 1], len(z) / 2)
