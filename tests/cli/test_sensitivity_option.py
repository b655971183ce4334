"""`--sensitivity`, with short fits and only the first two alternatives."""

import json

import pandas as pd
import pytest
from few_draws import shorten
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app


def run(line, *more):
    return CliRunner().invoke(app, [*line.split(), *map(str, more)])


@pytest.mark.slow
def test_a_projection_has_the_study_for_each_scenario(real_data, tmp_path, monkeypatch):
    shorten(monkeypatch.setattr)
    done = run("project --fit cmip6 --under ssp126 --sensitivity --json --out", tmp_path)
    assert done.exit_code == 0, done.output
    found = json.loads(done.stdout)
    for part in (found, found["scenarios"]["ssp126"]):
        fitted, *others = part["sensitivity"]
        for end in ("lower", "median", "upper"):
            assert fitted[end] == pytest.approx(part["period"][end])
        assert {x["setting"] for x in others} == {"kappa 1.5", "kappa 2"}
        assert all(x["lower"] < x["median"] < x["upper"] for x in others)
    assert found["not_tried"] == {}
    assert pd.read_csv(tmp_path / "sensitivity.csv")["quantity"].nunique() == 4
    assert "What warming in 2081-2100 rests on" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "sensitivity.png").stat().st_size


@pytest.mark.slow
def test_a_constraint_has_the_study(real_data, tmp_path, monkeypatch):
    shorten(monkeypatch.setattr)
    done = run("constrain cox2018 --method bayes-hec --sensitivity --json --out", tmp_path)
    assert done.exit_code == 0, done.output
    found = json.loads(done.stdout)
    assert found["sensitivity"][0]["median"] == pytest.approx(found["median"])
    assert found["sensitivity"][1]["assumption"] == "Prior of the real world's X"
    fit, study = (boc.load(tmp_path / f"{name}.nc") for name in ("result", "sensitivity"))
    assert boc.make_report(fit, sensitivity=study).to_dict()["sensitivity"] == found["sensitivity"]
    with pytest.raises(boc.InputError, match="level"):
        boc.make_report(fit, level=0.5, sensitivity=study)


def test_a_closed_form_has_no_priors_to_vary():
    done = run("constrain cox2018 --method cox --sensitivity")
    assert done.exit_code == 2
    assert "which has no priors" in " ".join(done.stderr.split())
