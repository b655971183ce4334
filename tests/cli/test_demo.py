import json

import pytest
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app

# Those of the release 2c81a7b.
KEYS = (
    "warming period peak exceedance crossing return_below structure caveat ecs tcr diagnostics "
    "level scenario kappa air_ratio evidence baseline models scenarios snow_albedo seed inputs "
    "warnings now"
)
FILES = (
    "fit.nc region.nc snow_albedo.nc projection.csv periods.csv scenarios.csv overshoot.csv "
    "iamc.csv parameters.csv fair.csv projection.png scenarios.png exceedance.png ecs.png "
    "constraint.png discrepancy.png region.png snow_albedo.png report.html trajectories.nc"
)


@pytest.mark.slow
def test_the_demo_needs_no_data_and_fits_no_ensemble(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYES_OC_DATA", str(tmp_path))
    monkeypatch.setattr(boc.HierarchicalEBM, "fit", lambda *_, **__: pytest.fail("fitted"))
    run = CliRunner().invoke(app, ["demo", "--json"], catch_exceptions=False)
    assert run.exit_code == 0, run.stderr
    found = json.loads(run.stdout)
    assert set(KEYS.split()) <= set(found)
    assert set(FILES.split()) <= {path.name for path in (tmp_path / "demo-output").iterdir()}
    low, high = (found["scenarios"][f"{x} emissions"]["period"]["mean"] for x in ("low", "high"))
    assert low < found["period"]["mean"] < high
    assert (len(found["models"]), found["diagnostics"]["converged"]) == (40, True)
    headline = boc.load("demo-output/fit.nc").headline()
    assert "synthetic middle emissions and synthetic observations" in headline
    assert "project --fit cmip6" in run.stderr.splitlines()[-1]
