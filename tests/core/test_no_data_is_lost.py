"""`--out` spares what it did not write, a damaged file is called so, and ~ is the home folder."""

import os
from pathlib import Path

import h5py
import pytest
import xarray as xr
from support import table_of_models
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.report.folder import OutputFolder

NAMES = ["summary.csv", "methods.csv", "report.html"]
OPTIONS = "--x x --y y --obs 0.6 --obs-sd 0.5 --method hec"
SAVED = Path(__file__).parents[1] / "fixtures/format3/projection.nc"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()


def write(text, *names, force=True):
    with OutputFolder(Path("out"), NAMES, force) as folder, folder.writing() as scratch:
        for name in (*names, "report.html"):
            (scratch / name).write_text(text)


def contents(folder="out"):
    return {x.name: x.read_text()[:3] for x in Path(folder).iterdir() if x.is_file()}


def test_force_replaces_an_earlier_run_and_nothing_else():
    write("old", "summary.csv", "methods.csv")
    write("new", "summary.csv")
    assert contents() == {"summary.csv": "new", "report.html": "new"}
    Path("out/methods.csv").write_text("own")
    write("3rd", "summary.csv")
    assert contents() == {"summary.csv": "3rd", "methods.csv": "own", "report.html": "3rd"}


@pytest.mark.parametrize("name", ["summary.csv", "methods.csv"])
def test_a_file_that_was_edited_or_added_stays_and_the_new_run_is_kept_too(name):
    write("old", "summary.csv")
    Path("out", name).write_text("own")
    before = contents()
    with pytest.raises(boc.InputError, match=f"{name} exists already.*never replaced.*new files"):
        write("new", "summary.csv", "methods.csv")
    assert contents() == before
    assert contents(*Path("out").glob("run-*")) == dict.fromkeys(NAMES, "new")


def test_a_report_of_ones_own_is_refused_before_the_work_and_force_is_not_advised():
    Path("out/report.html").write_text("own")
    for force in (True, False):
        with pytest.raises(boc.InputError, match=r"move it, or choose another --out\.$"):
            OutputFolder(Path("out"), NAMES, force).__enter__()


def test_the_folder_of_a_release_that_kept_no_list_can_be_written_again():
    for name in NAMES:
        Path("out", name).write_text("old <title>bayes_oc report</title>")
    os.utime("out/methods.csv", (0, 0))  # Long before that run, so it is the user's.
    write("new", "summary.csv")
    assert contents() == {"summary.csv": "new", "methods.csv": "old", "report.html": "new"}


@pytest.mark.parametrize("spelling", ["out/summary.csv", "link.csv", "~/summary.csv"])
def test_an_input_is_never_replaced(spelling, monkeypatch):
    monkeypatch.setenv("HOME", os.path.abspath("out"))
    write("old")
    table_of_models().to_csv("out/summary.csv", index=False)
    Path("link.csv").symlink_to("out/summary.csv")
    run = CliRunner().invoke(app, f"constrain {spelling} {OPTIONS} --out out --force".split())
    assert (run.exit_code, "is an input of this run" in run.stderr) == (2, True)
    assert contents()["summary.csv"] == "mod"


def test_a_tilde_is_the_home_folder(problem, monkeypatch):
    monkeypatch.setenv("HOME", os.path.abspath("out"))
    result = boc.constrain(problem, "hec")
    assert result.save("~/fit.nc") == Path("out/fit.nc").absolute()
    assert boc.load("~/fit.nc").mean == result.mean
    Path("out/t.csv").write_text("year,total\n" + "".join(f"{y},0.5\n" for y in range(1850, 1901)))
    assert len(boc.read_table("~/t.csv")) == boc.read_series("~/t.csv").size == 51
    assert list(boc.read_pathways("~/t.csv")) == ["t"]
    assert boc.read_observations("~/t.csv", sd=0.1).sizes["year"] == 51
    assert not Path("~").exists()


@pytest.fixture
def saved():
    return boc.load(SAVED).save("fit.nc")


def test_one_changed_byte_of_the_draws_is_found(saved):
    with h5py.File(saved) as file:
        chunk = file["predictions/warming"].id.get_chunk_info(0)
    content = bytearray(saved.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    saved.write_bytes(content)
    with pytest.raises(boc.InputError, match=r"is damaged or incomplete.*checksums"):
        boc.load(saved)


@pytest.mark.parametrize(
    "fault", ["cut short", "none of its groups", "lacks predictions", "settings"]
)
def test_a_partial_or_edited_file_is_called_so(saved, fault):
    if fault == "cut short":
        saved.write_bytes(saved.read_bytes()[:-5000])
    elif fault == "none of its groups":
        xr.load_dataset(saved).to_netcdf(saved, engine="h5netcdf")
    else:
        with h5py.File(saved, "r+") as file:
            if fault == "settings":
                file.attrs["settings"] = "{oops"
            else:
                del file["predictions"]
    with pytest.raises(boc.InputError, match=f"is damaged or incomplete.*{fault}"):
        boc.load(saved)
