"""Real faults: a full disk, a kill, two runs at once, a poor terminal, and bad ensembles."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import small_ensemble, table_of_models, without_notices

import bayes_oc as boc
from bayes_oc.report.folder import OutputFolder

CONSTRAIN = "-m bayes_oc constrain models.csv --x ψ --y y --obs 0.6 --obs-sd 0.5 --method hec"


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, **options)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table_of_models().rename(columns={"x": "ψ"}).to_csv("models.csv", index=False)


def test_a_write_that_fails_is_one_error_and_the_result_stays_usable():
    script = """
        import resource, bayes_oc as boc
        result = boc.constrain(boc.datasets.snow_albedo_moments(), "hec")
        result.save("first.nc")
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        try:
            result.save("second.nc")
        except boc.SaveError as error:
            print(error, round(result.mean, 2))
    """
    run = python("-c", textwrap.dedent(script))
    assert (run.returncode, run.stderr) == (0, b"")
    assert run.stdout == b"second.nc could not be written: File too large. -0.92\n"
    assert sorted(os.listdir()) == ["first.nc", "models.csv"]


@pytest.mark.slow
@pytest.mark.parametrize("steps", range(1, 8))
def test_a_kill_at_any_step_leaves_no_mix_and_the_next_run_tidies_up(steps):
    script = f"""
        import os, sys
        from pathlib import Path
        from bayes_oc.report.folder import OutputFolder
        left = iter(range({steps} - 1))
        def kill(event, _):
            if event in ("os.rename", "os.remove") and next(left, None) is None:
                os.kill(os.getpid(), 9)
        with OutputFolder(Path("out"), ["a", "b"], True) as folder, folder.writing() as scratch:
            for name in "ab":
                (scratch / name).write_text("new")
            sys.addaudithook(kill)
    """
    with OutputFolder(Path("out"), ["a", "b"], False) as folder, folder.writing() as scratch:
        for name in "ab":
            (scratch / name).write_text("old")
    assert python("-c", textwrap.dedent(script)).returncode == -9
    assert len({path.read_text()[:3] for path in Path("out").glob("[ab]")}) <= 1
    with OutputFolder(Path("out"), ["a", "b"], True):
        found = {path.name: path.read_text()[:3] for path in Path("out").iterdir()}
    assert found == dict.fromkeys("ab", "old" if steps == 1 else "new")


def test_a_second_run_into_one_folder_is_refused():
    with OutputFolder(Path("out"), ["report.html"], False):
        run = python(*CONSTRAIN.split(), "--out", "out")
    assert (run.returncode, b"Another run is writing" in run.stderr) == (2, True)


def test_a_name_that_the_terminal_cannot_show_is_escaped():
    run = python(*CONSTRAIN.split(), env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (run.returncode, rb"\u03c8" in run.stdout) == (0, True)


def test_any_attribute_can_be_saved(problem):
    odd = {"history": {"step": [1, "b"]}, "path": Path("a"), "mixed": [1, None], "flags": [True]}
    data = boc.ConstraintData.from_dataset(problem.to_dataset().assign_attrs(odd))
    attrs = boc.load(boc.constrain(data, "hec").save("a.nc")).data.to_dataset().attrs
    assert (attrs["history"], attrs["mixed"]) == ('{"step": [1, "b"]}', "[1, null]")


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_runs_with_nowhere_to_keep_compiled_code():
    """Files stand where the folders for caches would go, which stops root too."""
    shutil.copytree(
        Path(boc.__file__).parent, "bayes_oc", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [path for path in Path("bayes_oc").glob("**") if path.is_dir()]:
        (folder / "__pycache__").touch()
    kept = {
        name: x
        for name, x in os.environ.items()
        if not name.startswith(("XDG", "NUMBA", "PYTENSOR"))
    }
    script = (
        "import bayes_oc as b; print(round(b.HEC(b.datasets.snow_albedo_moments()).fit(1).mean, 1))"
    )
    run = python("-c", script, env=kept | {"HOME": str(Path("models.csv/home").resolve())})
    assert run.stdout.strip() == b"-0.9", run.stderr.decode()


def test_a_run_that_is_given_twice_is_named_in_every_kind_of_ensemble():
    ensemble = small_ensemble()
    ensemble["temperature"][3] = ensemble["temperature"][1].values + 0.05
    with pytest.warns(boc.DataWarning, match="synthetic CanESM2 and synthetic CNRM-CM5"):
        boc.HierarchicalEBM(ensemble)
    with pytest.warns(boc.DataWarning, match="same values.*model 1 and model 4"):
        boc.ConstraintData([1, 2, 4, 1], [1, 3, 4, 1], 2, 0.1)
    forecast, observed = boc.datasets.synthetic_forecast(48, (1, 1))
    forecast.loc[{"member": forecast["member"][1]}] = forecast.isel(member=0).values + 3
    with pytest.warns(boc.DataWarning, match="one series"):
        boc.calibrate(forecast, observed, (1981, 1984))


def test_screening_finds_the_faults_of_the_real_last_millennium_runs(real_data):
    runs = (
        boc.read_series(real_data / "cropper2023/ts.csv")
        .sel(year=slice(850, 1849))
        .drop_sel(series="FGOALS-gl")
    )
    with pytest.warns(boc.DataWarning) as notices:
        boc.ProxyData(runs, [runs[0] - runs[1]], None, runs[1] + runs[2], detrend_controls=True)
    text = " ".join(str(notice.message) for notice in notices)
    assert "count twice: CESM2 and MIROC-ESM." in text
    assert "by the others: MPI-ESM1-2-LR (100 years late)." in text


@pytest.mark.parametrize(
    "statistic", [boc.series.trend, boc.series.period_mean, boc.series.anomaly]
)
def test_a_period_that_is_mostly_missing_is_named_by_model(statistic):
    runs = xr.DataArray(np.ones((2, 34)), {"model": ["whole", "short"], "year": range(1981, 2015)})
    runs[1, 3:] = np.nan
    with pytest.warns(boc.DataWarning, match=r"34 years.*for: short \(3\)\.$"):
        statistic(runs, (1981, 2014))
    with without_notices():
        assert statistic(runs, "1981-2014").notnull().any()
