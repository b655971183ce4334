import importlib
import json
import pkgutil
from pathlib import Path

import pandas as pd
import pytest
from support import table_of_models
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.report.files import file_names
from bayes_oc.report.registry import reporter_of

SAVED = Path(__file__).parents[1] / "fixtures/format3"
KINDS = sorted(path.stem for path in SAVED.glob("*.nc"))


def test_a_notebook_gets_the_numbers_and_files_of_the_command(problem, tmp_path):
    table_of_models().to_csv(tmp_path / "models.csv", index=False)
    options = "--x x --y y --obs 0.6 --obs-sd 0.5 --method hec --level 0.8 --json --out"
    words = ["constrain", str(tmp_path / "models.csv"), *options.split(), str(tmp_path / "cli")]
    printed = json.loads(CliRunner().invoke(app, words).stdout)
    report = boc.make_report(boc.constrain(problem, "hec"), tmp_path / "python", level=0.8)
    del printed["inputs"], printed["warnings"]
    numbers = report.to_dict()
    assert isinstance(numbers.pop("account"), list)
    assert isinstance(printed.pop("account"), list)
    assert numbers.pop("predictors") == printed.pop("predictors")
    assert numbers == pytest.approx(printed)
    names = [{path.name for path in (tmp_path / x).iterdir()} for x in ("cli", "python")]
    assert names[0] == names[1]
    vector = (tmp_path / "cli/constraint.pdf").read_bytes()
    assert vector.startswith(b"%PDF")
    assert (b"/FontFile2" in vector, b"/Type3" in vector) == (True, False)
    shown = report._repr_html_()
    assert ("data:image/png" in shown, "80%" in shown, "body {" in shown) == (True, True, False)
    assert shown in (tmp_path / "python/report.html").read_text()
    with pytest.raises(boc.InputError, match="exists already"):
        report.save(tmp_path / "python")
    report.save(tmp_path / "python", force=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_has_a_report(kind, tmp_path):
    result = boc.load(SAVED / f"{kind}.nc")
    json.dumps(boc.make_report(result, tmp_path).to_dict(), allow_nan=False)
    written = {path.name for path in tmp_path.iterdir()}
    assert written <= set(file_names(reporter_of(result).files))
    [saved] = set(tmp_path.glob("*.nc")) - {tmp_path / "trajectories.nc"}
    pd.testing.assert_frame_equal(boc.load(saved).summary(), result.summary())
    assert all(len(pd.read_csv(path)) for path in tmp_path.glob("*.csv"))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("constraint", {"pathways": {}}, "pathways does not apply .* takes level, comparison"),
        ("constraint", {"level": 90}, "between 0 and 1"),
        ("constraint", {"force": True}, "without out"),
        ("cross-validation", {"level": 0.5}, "level does not apply"),
        ("method-comparison", {"level": 0.5}, "level does not apply"),
        ("verification", {"level": 0.123}, "Unknown verified level"),
    ],
)
def test_an_option_that_a_report_cannot_use_is_refused(kind, options, message):
    with pytest.raises(boc.InputError, match=message):
        boc.make_report(boc.load(SAVED / f"{kind}.nc"), **options)


def test_a_level_reaches_the_summary_of_any_fit():
    fit = boc.load(SAVED / "abrupt.nc")
    rows = boc.make_report(fit, level=0.5).to_dict()["summary"]
    assert [row["upper"] for row in rows] == list(fit.summary(0.5)["upper"])
    with pytest.raises(boc.InputError, match="is of a result"):
        boc.make_report(fit.summary())


def test_importing_a_subpackage_hides_no_public_name():
    for module in pkgutil.iter_modules(boc.__path__):
        if module.name in boc.__all__:
            assert getattr(boc, module.name) is importlib.import_module(f"bayes_oc.{module.name}")
