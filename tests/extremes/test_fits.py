"""Posteriors against quadrature, simulated truth and an independent fit at Paris."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUIET, assert_mean, without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app

pytestmark = pytest.mark.slow


def run(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--seed", "1", "--json"])
    assert done.exit_code == 0, done.stderr or done.exception
    return json.loads(done.stdout)


def test_paris_agrees_with_quadrature_and_with_an_independent_fit(real_data):
    fit = boc.ExtremesModel(boc.datasets.paris_heat()).fit(1, **QUIET)
    assert boc.check_closed_form(fit).passed
    # That fit took up to five members of each model, a plug-in prior, and 1.20 °C for 2019, so it
    # agrees to a tenth of each interval's width and not to the Monte Carlo error.
    event = fit.attribute(2019)
    for ours, theirs in (
        (fit.return_level(100, 1.3), (39.8, 39.0, 40.8)),
        (fit.return_level(100, 3.0), (43.3, 41.7, 45.2)),
        (event.probability, (0.0065, 0.0014, 0.019)),
        (event.intensity_change, (2.4, 1.7, 3.2)),
    ):
        np.testing.assert_allclose(
            [ours.median, *ours.interval()], theirs, atol=np.ptp(theirs) / 10
        )
    assert event.impossible_before == pytest.approx(0.24, abs=4.5 * np.sqrt(0.24 * 0.76 / 2000))


def test_the_command_reads_tables_and_writes_its_report(tmp_path):
    data = boc.datasets.synthetic_extremes()
    runs = data.runs[["value", "warming"]].to_dataframe().reset_index()
    runs = runs.rename(columns={"run_model": "model", "run_member": "member"})
    runs[["model", "member", "year", "value", "warming"]].to_csv(tmp_path / "runs.csv", index=False)
    data.record.to_dataframe().to_csv(tmp_path / "record.csv")
    asked = ["--return-period", 50, "--warming-level", 2, "--event", 2019, "--out", tmp_path / "x"]
    values = run(
        "extremes", tmp_path / "runs.csv", "--observations", tmp_path / "record.csv", *asked
    )
    (row,) = values["return_levels"]
    a, b, c, _, shape = data.record.attrs["truth"]
    # The interval is 3.3 sd wide.
    assert (
        abs(row["median"] - stats.genextreme.isf(0.02, -shape, a + b, np.exp(c)))
        < row["upper"] - row["lower"]
    )
    fit = boc.load(tmp_path / "x/extremes.nc")
    assert row["median"] == fit.return_level(50, 2).median
    assert (
        values["event"]["intensity_change"]["upper"]
        == fit.attribute(2019).intensity_change.interval().upper
    )
    assert "The event of 2019" in (tmp_path / "x/report.html").read_text()


@pytest.mark.long
def test_the_posterior_of_a_record_alone_is_scipys_on_a_grid():
    """With both slopes pinned three parameters are left. In a short record the bound counts."""
    data = boc.datasets.synthetic_extremes().without_runs().since(1990)
    mu, sigma = [33, 1.7, 0.7, 0, -0.2], [2, 1e-3, 0.5, 1e-4, 0.2]
    model = boc.ExtremesModel(data, priors={"theta": boc.Prior("Normal", mu=mu, sigma=sigma)})
    fit = model.fit(1, draws=5000, **QUIET)
    axes = np.linspace(30, 36, 61), np.linspace(-0.1, 1.6, 61), np.linspace(-1, 0.6, 81)
    location, log_scale, shape = grid = np.reshape(np.meshgrid(*axes), (3, -1))
    log_weights = stats.norm.logpdf(grid.T, mu[::2], sigma[::2]).sum(1)
    for value in (fit.record["value"] - 1.7 * (fit.record["warming"] - 1)).values:
        log_weights += stats.genextreme.logpdf(value, -shape, location, np.exp(log_scale))
    weights = np.exp(log_weights - log_weights.max())
    level = stats.genextreme.isf(0.01, -shape, location, np.exp(log_scale))
    exact = np.column_stack([*grid, level])
    draws = np.column_stack([*fit.parameter_draws[::2], fit.return_level(100, 1).values])
    mean = np.average(exact, 0, weights)
    assert_mean(draws, mean, fit.diagnostics.min_ess)
    assert_mean(
        (draws - mean) ** 2, np.average((exact - mean) ** 2, 0, weights), fit.diagnostics.min_ess
    )


@pytest.mark.long
def test_the_rainfall_form_recovers_simulated_truth():
    errors, widths = [], []
    for seed in range(16):
        data = boc.datasets.synthetic_extremes("rain", seed)
        fit = boc.ExtremesModel(data, form="scale").fit(seed, chains=2, tune=300, **QUIET)
        a, growth, c, shape = truth = data.record.attrs["truth"]
        location = np.exp(a + 2 * growth)
        level = stats.genextreme.isf(0.01, -shape, location, location * np.exp(c))
        draws = np.array([*fit.parameter_draws, fit.return_level(100, 3).values])
        errors.append((draws.mean(1) - [*truth, level]) / draws.std(1))
        widths.append(draws[1].std())
    assert_mean(errors, 0)
    assert_mean(np.mean(np.square(errors), 1), 1)
    assert np.mean(widths) < 0.07 / 2


@pytest.mark.long
def test_minima_are_the_maxima_of_the_negated_record():
    record = boc.datasets.synthetic_extremes().record.to_dataframe()
    levels = []
    for sign in (1, -1):
        signed = record.assign(value=sign * record["value"])
        data = boc.ExtremesData(None, signed, minima=sign < 0, forced=True)
        fit = boc.ExtremesModel(data).fit(1, **QUIET)
        levels.append(sign * fit.return_level(100, 2).values)
    assert_mean(levels[0] - levels[1][::-1], 0, fit.diagnostics.min_ess)


@pytest.mark.long
def test_held_out_families_at_paris_are_covered_and_beat_the_record_alone(real_data):
    with without_notices():
        values = run(
            "validate", "paris", "--method", "extremes", "--by", "family", "--executor", "serial"
        )
    scores = pd.DataFrame(values["scores"]).set_index(["method", "quantity"])
    ours, alone = scores.loc["ExtremesModel"], scores.loc["observations alone"]
    assert len(ours) == len(scores.loc["shifted models"]) == 3
    assert ours["coverage"].between(0.83, 0.97).all()
    assert (ours["crps"] <= 0.6 * alone["crps"]).all()
