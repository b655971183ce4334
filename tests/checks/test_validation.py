"""The perfect-model test on a record like the real one, and its scores over a grid."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_mean, small_ensemble, small_observations, without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.checks.scores import score_table
from bayes_oc.cli import app
from bayes_oc.ebm import closed_form


def test_scores_on_a_grid_are_averaged_by_area():
    grid = {"model": ["a", "b"], "approach": ["hec"], "lat": [0.0, 60.0], "lon": [0.0, 10.0]}
    ones = xr.DataArray(np.ones((2, 1, 2, 2)), grid)
    scores = xr.Dataset({"lower": -ones, "upper": ones, "error": ones, "crps": ones})
    scores["mean"] = 0 * ones
    scores["truth"] = 2 * ones * (ones["lat"] > 0)
    # The bands from 30 S to 30 N and from 30 N to the pole have areas as 2 to 1.
    assert score_table({"y": scores}, "quantity")["coverage"].item() == pytest.approx(2 / 3)


def test_the_regression_peer_is_the_textbook_prediction_interval():
    runs = boc.datasets.synthetic_ensemble()["temperature"]
    past, seen = runs.sel(year=slice(1970, 2019)), boc.datasets.synthetic_observations()
    rows = np.vstack([past, seen["temperature"][-50:]])
    x = np.column_stack([np.ones(14), rows[:, -10:].mean(1), np.polyfit(range(50), rows.T, 1)[0]])
    slopes, squares, *_ = np.linalg.lstsq(x[:13], runs[:, -20:].mean("year").values)
    leverage = x[13] @ np.linalg.solve(x[:13].T @ x[:13], x[13])
    exact = stats.t(10, x[13] @ slopes, np.sqrt(squares[0] / 10 * (1 + leverage)))
    drawn = closed_form.regression(runs, seen, (2081, 2100), 20_000, 1)
    assert_mean(drawn[:, None] < exact.ppf([0.05, 0.5, 0.95]), [0.05, 0.5, 0.95])


def test_as_observed_is_refused_where_it_means_nothing(problem):
    with pytest.raises(boc.InputError, match="does not apply to a HEC"):
        boc.cross_validate(boc.HEC(problem), as_observed=True)
    with pytest.raises(boc.InputError, match="needs a model with observations"):
        boc.cross_validate(boc.HierarchicalEBM(small_ensemble()), as_observed=True)
    for words in ("atlas --as-observed", "--ensemble synthetic --observations hadcrut5"):
        refused = CliRunner().invoke(app, ["validate", *words.split()])
        assert (refused.exit_code, "as-observed" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_the_command_sees_a_model_in_the_records_years_and_from_its_baseline(tmp_path, monkeypatch):
    ensemble = small_ensemble()
    observed = small_observations().sel(year=slice(2009)).assign_attrs(baseline=[1980, 1999])
    monkeypatch.setattr("bayes_oc.cli.sources.ensemble", lambda *_: ensemble)
    monkeypatch.setattr("bayes_oc.cli.sources.observations", lambda *_: observed)
    options = "--as-observed --observations record.csv --draws 100 --tune 100 --chains 2 --seed 1"
    held = ["--hold-out", "synthetic CCSM4", "--json", "--out", str(tmp_path)]
    run = CliRunner().invoke(app, ["validate", *options.split(), *held], catch_exceptions=False)
    assert run.exit_code == 0, run.stderr
    found = json.loads(run.stdout)
    assert found["as_observed"]
    assert {row["period"] for row in found["by_lead"]} == {"2010-2019", "2020-2039"}
    assert {"coverage.png", "by_lead.csv"} < {path.name for path in tmp_path.iterdir()}
    truth = boc.load(tmp_path / "validation.nc").scores["truth"].sel(quantity="temperature")
    own = ensemble["temperature"].sel(model="synthetic CCSM4")
    np.testing.assert_allclose(truth[0], own[30:] - own[:20].mean())


def test_bias_is_given_in_standard_deviations_and_in_the_targets_units():
    x = np.arange(8.0)
    y = np.array([1, 3, 2, 5, 4, 6, 5, 20.0])
    others = np.polyval(np.polyfit(x[:-1], y[:-1], 1), x[-1])
    rows = []
    for scale in (1, 1000):
        with without_notices():
            result = boc.constrain(boc.ConstraintData(x, scale * y, 3, 0), "climloco")
        validation = boc.cross_validate(result, models=["model 8"], seed=1)
        rows.append(validation.summary().iloc[0])
        assert rows[-1]["bias_in_units"] == pytest.approx(scale * (y[-1] - others))
    assert rows[0]["bias"] == pytest.approx(rows[1]["bias"])
    assert "are in standard deviations" in repr(validation)
