import html
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import small_ensemble, small_observations, table_of_models, unconverged
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app

CONSTRAIN = "constrain models.csv --x x --y y --obs 0.6 --obs-sd 0.5"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table_of_models().to_csv("models.csv", index=False)


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def values(command):
    return json.loads(run(f"{command} --json").stdout)


@pytest.mark.slow
def test_constrain_prints_the_librarys_numbers(problem, climloco_fit):
    found = values(f"{CONSTRAIN} --method climloco --level 0.8 --compare")
    assert (found["method"], found["level"], found["n_models"]) == ("climloco", 0.8, 12)
    assert (found["lower"], found["upper"]) == pytest.approx(
        boc.constrain(problem, "climloco").interval(0.8)
    )
    assert len(found["methods"]) == 8
    assert values(f"{CONSTRAIN} --seed 1")["mean"] == pytest.approx(climloco_fit.mean)


def test_out_writes_a_report_that_repeats_and_never_overwrites(tmp_path):
    table_of_models().rename(columns={"y": "=<i>y</i>"}).to_csv("models.csv", index=False)
    command = "constrain models.csv --x x --y '=<i>y</i>' --obs 0.6 --obs-sd 0.5 --method bootstrap"
    first = values(f"{command} --out run")
    report = (tmp_path / "run/report.html").read_text()
    assert "<i>" not in report
    assert "data:image/png" in report
    assert "http" not in report.split("base64")[0]
    assert pd.read_csv("run/summary.csv")["quantity"][0] == "'=<i>y</i>"
    assert boc.load("run/result.nc").mean == first["mean"]
    again = html.unescape(report.split("<pre>bayes-oc ")[1].split("</pre>")[0])
    assert values(again)["mean"] == first["mean"]
    assert "--force" in run(f"{command} --out run", 2).stderr
    assert (tmp_path / "run/report.html").read_text() == report
    run(f"{command} --out run --force")


def test_an_interrupted_run_leaves_earlier_output_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(f"{CONSTRAIN} --method hec --out run")
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    monkeypatch.setattr("bayes_oc.report.page.render", interrupt)
    run(f"{CONSTRAIN} --method cox --out run --force", 130)
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("constrain absent.csv --x x --y y --obs 1 --obs-sd 1", "neither a file nor"),
        ("constrain models.csv --x psi --y y --obs 1 --obs-sd 1", "Unknown column 'psi'"),
        ("constrain models.csv --x model --y y --obs 1 --obs-sd 1", "line 2, column 'model'"),
        ("constrain models.csv --x x --y y --obs 1", "--obs-sd"),
        (f"{CONSTRAIN} --level 90", "between 0 and 1"),
        (f"{CONSTRAIN} --method climlocco", "Did you mean 'climloco'"),
        (f"{CONSTRAIN} --method cox --shrinkage", "--shrinkage does not apply"),
        ("project --ensemble cmip5 --scenario ssp245", "Unknown scenario"),
        ("project --ensemble synthetic --kappa 0", "kappa must be positive"),
        ("project --ensemble synthetic --observations models.csv", "not a temperature series"),
        ("project --fit models.csv", "not a saved"),
        ("calibrate synthetic_forecast --learn 1981-1990 --validate 1985-2000", "overlaps"),
        ("calibrate synthetic_forecast --learn 1981", "a period such as"),
        ("rank models.csv", "calendar years"),
        ("inspect .", "is a folder"),
        ("datasets cmip7", "Unknown data set"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_no_output(command, message):
    result = run(f"{command} --json", 2)
    assert message in result.stderr
    assert (result.stdout, "Traceback" in result.stderr) == ("", False)


@pytest.mark.slow
def test_project_on_own_files_and_again_from_the_saved_fit(projection, tmp_path, monkeypatch):
    small_ensemble().to_netcdf("ensemble.nc", engine="h5netcdf")
    small_observations().to_dataframe().to_csv("observed.csv")
    files = "project --ensemble ensemble.nc --observations observed.csv --baseline 1980-1982"
    found = values(f"{files} --seed 1 --draws 300 --tune 200 --chains 2 --out run")
    assert found["warming"]["year"] == 2039
    with unconverged():
        observed = boc.read_observations("observed.csv", baseline=(1980, 1982))
        projection = projection.constrain(observed)
    assert found["warming"]["mean"] == pytest.approx(projection.warming().mean)
    assert found["exceedance"]["1.5"] == projection.exceedance(1.5)
    assert {"max_rhat", "min_ess", "divergences"} <= set(found["diagnostics"])
    assert "has not converged" in found["warnings"][0]
    assert pd.read_csv("run/projection.csv")["upper"].iloc[-1] == pytest.approx(
        found["warming"]["upper"]
    )
    assert pd.read_csv("run/fair.csv").shape == (600, 13)
    assert "covariance ~ InverseWishart" in (tmp_path / "run/report.html").read_text()

    monkeypatch.setattr(boc.HierarchicalEBM, "fit", lambda *_, **__: pytest.fail("refitted"))
    assert values(f"{files} --fit run/fit.nc")["ecs"] == found["ecs"]
    assert values("project --fit run --kappa 3")["ecs"]["upper"] > found["ecs"]["upper"]
    assert "not what --scenario asks for" in run("project --fit run --scenario rcp85", 2).stderr


def test_validate_a_constraint(tmp_path):
    found = values(
        "validate models.csv --x x --y y --obs-sd 0.5 --method bayes-hec --hold-out "
        "GCM-1,GCM-2 --executor serial --out run"
    )
    assert (found["n_models"], [row["method"] for row in found["scores"]]) == (
        2,
        ["HEC", "unconstrained"],
    )
    assert len(list((tmp_path / "run/folds").iterdir())) == 2


def test_calibrate_netcdf_files(tmp_path):
    forecast, observed = boc.datasets.synthetic_forecast(120, (3, 4))
    forecast.rename("tas").to_netcdf("forecast.nc", engine="h5netcdf")
    observed.rename("tas").to_netcdf("observed.nc", engine="h5netcdf")
    found = values("calibrate forecast.nc observed.nc --learn 1981-1985 --weights ega --out run")
    expected = boc.calibrate(forecast, observed, (1981, 1985), weights="ega").verify(
        forecast, observed, (1986, 1990), 0.9
    )
    np.testing.assert_allclose(
        [row["coverage"] for row in found["methods"]], expected.summary()["coverage"]
    )
    assert {"intervals.nc", "intervals.csv", "coverage.png", "calibration.nc"} <= {
        p.name for p in (tmp_path / "run").iterdir()
    }


def test_rank_tables():
    rng, year = np.random.default_rng(0), pd.Index(range(1500, 2000), name="year")
    truth, noise = rng.normal(size=500), rng.normal(size=(4, 500))
    pd.DataFrame({"good": truth + noise[0], "bad": -truth + noise[1]}, year)[:350].to_csv(
        "runs.csv"
    )
    pd.DataFrame({"tas": noise[2], "rlut": 240 + truth}, year).to_csv("control.csv")
    pd.DataFrame({"rings": truth + noise[3]}, year).to_csv("proxy.csv")
    pd.DataFrame({"value": truth}, year)[350:].to_csv("measured.csv")
    found = values(
        "rank runs.csv --control control.csv --proxy proxy.csv --instrumental "
        "measured.csv --time-unit 5 --out run"
    )
    assert [(row["simulation"], row["rank"]) for row in found["ranking"]] == [
        ("good", 1),
        ("bad", None),
    ]


def test_inspect_and_datasets(real_data):
    table = values("inspect models.csv")
    assert (table["kind"], table["n_rows"], table["columns"]) == ("table", 12, ["model", "x", "y"])
    series = values(f"inspect {real_data / 'obs/GLB.Ts+dSST.csv'}")
    assert (series["first_year"], series["last_year"], series["last_value"]) == (1880, 2025, 1.19)
    assert values(f"inspect {next(real_data.glob('cmip-netcdf/*HadGEM2*'))}")["global"] is False
    assert "Morice" in run("datasets hadcrut5 --download").stdout


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from bayes_oc.cli import app; app(['--help'], standalone_mode=False); "
        "assert 'numpy' not in sys.modules"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode
        == 0
    )


def test_a_saved_calibration_is_applied_without_observations(tmp_path):
    forecast, observed = boc.datasets.synthetic_forecast(144, (1, 2))
    forecast = forecast.isel(lat=0, drop=True).rename(lon="lead").assign_coords(lead=[1, 2])
    calibration = boc.calibrate(forecast, observed.isel(lat=0, lon=0, drop=True), (1981, 1990))
    calibration.save("calibration.nc")
    new = forecast.isel(time=slice(-3, None))
    new.rename("tas").to_netcdf("new.nc", engine="h5netcdf")
    found = values("calibrate --fit calibration.nc new.nc --out applied")
    expected = calibration.intervals(new)
    assert [row["upper"] for row in found["intervals"]] == pytest.approx(
        expected["upper"].sel(lead=1, approach="asymmetric").values.ravel()
    )
    assert len(pd.read_csv("applied/intervals.csv")) == expected["upper"].size
    assert boc.plots.plot_forecast(expected, lead=2).get_title("left") == "lead 2"
    assert (
        "--learn does not apply"
        in run("calibrate --fit calibration.nc new.nc --learn 1-2", 2).stderr
    )
