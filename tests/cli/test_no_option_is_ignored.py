"""Every option of every command changes what the command does or says, or is refused.

Each way of using a command is run as it stands, and again with each option in turn. The options
come from the command itself, so a new one is tested without being listed. Nothing is sampled: a run
stops where it would, and what it asked the sampler for is its outcome.
"""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr
from support import small_ensemble, small_observations, table_of_models
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.core.execution import fingerprint
from bayes_oc.inference.model import BayesianModel, options_of

pytestmark = pytest.mark.slow
TESTS = Path(__file__).parents[1]
COMMANDS = typer.main.get_command(app).commands

VALUES = {
    "int": "37",
    "float": "0.77",
    "--out": "models.csv",
    "--families": "families.csv",
    "--family": "family",
    "--baseline": "1990-1999",
    "--period": "2041-2060",
    "--last-year": "2010",
    "--season": "JJA",
    "--scenario": "ssp585",
    "--structure": "extended",
    "--priors": "wide",
    "--executor": "2",
    "--sampler": "pymc",
    "--by": "family",
    "--units": "degF",
    "--cells": "share",
    "--role": "sd=temperature",
    "--where": "model=none",
    "--member": "a=b",
    "--branch-year": "a/b=1",
}
"""By option or by type. Any other gets "nonsense", which an option that is used refuses."""

TABLE = "models.csv --x x --y y --obs 0.6 --obs-sd 0.5"
RUNS = "runs.csv --observations world.csv --no-natural --seed 1"
OWN_ENSEMBLE = "--ensemble ensemble.nc"
RANK = "rank synthetic_millennium"
CALIBRATE = "calibrate forecast.csv --learn 1901-1940"
NOTHING_IS_RANDOM = "--seed"
REPORTED = "--level --json"
AFTER_A_PROJECTION = f"{REPORTED} --heat-uptake --replicas --sensitivity"
OF_EXTREMES = f"{REPORTED} --warming-level --event-value"
USES = {
    "demo": "--json --force",  # Without sampling there is no earlier output to overwrite.
    "demo --fit-ensemble": "--json --force",
    f"project {OWN_ENSEMBLE} --observations seen.csv --baseline 1980-1989": AFTER_A_PROJECTION,
    "project --ensemble synthetic": AFTER_A_PROJECTION,
    "project --fit fit.nc": "",
    f"krige {RUNS} --method kcc": "",
    f"krige {RUNS}": f"{REPORTED} --period --baseline",
    "krige synthetic --method kcc": "",
    f"constrain {TABLE}": f"{REPORTED} --compare --search --sensitivity",
    f"constrain {TABLE} --method bayes-hec": f"{REPORTED} --compare --search --sensitivity",
    f"constrain {TABLE} --method cox": NOTHING_IS_RANDOM,
    "constrain snow_albedo_moments --method hec": NOTHING_IS_RANDOM,
    f"validate {OWN_ENSEMBLE}": "--json",
    f"validate {TABLE}": "--json",
    f"validate {TABLE} --method cox --seed 1": "",
    "validate synthetic --method krige": "--json",
    "validate extremes.csv --method extremes": "--json",
    "extremes extremes.csv --observations station.csv --seed 1": OF_EXTREMES,
    "extremes --observations station.csv --seed 1": OF_EXTREMES,
    CALIBRATE: NOTHING_IS_RANDOM,
    f"{CALIBRATE} --bayes": f"{REPORTED} --methods --validate",
    "calibrate forecast.csv --fit calibration.nc": "",
    RANK: NOTHING_IS_RANDOM,
    f"{RANK} --amplitude --seed 1": "--json --averaging --autocorrelation --permutations",
    "inspect world.csv": "",
    "inspect models.csv": "",
    "datasets hadcrut5": "",
}
"""Each use, with the options that it cannot show: those that act after the sampler, which another
use of the command tests, and a seed where there are no random numbers to fix."""


class Sampling(Exception):
    """Stands in for a fit or a study."""


def described(value):
    if isinstance(value, BayesianModel):
        # Not `priors`, which may take a study to settle.
        return repr([type(value), options_of(value), value._overrides, fingerprint(value.inputs())])
    if isinstance(value, dict) and all(isinstance(x, xr.Dataset) for x in value.values()):
        return fingerprint(value)
    return repr(value)


def stop(*arguments, **options):
    raise Sampling([described(x) for x in arguments], {k: described(x) for k, x in options.items()})


def as_saved(projection, observations, *arguments, **options):
    """Stands in for a new constraint of a saved projection, and says what it was asked."""
    print(fingerprint({"seen": observations}), arguments, options)
    return projection if isinstance(projection, boc.Projection) else boc.load("fit.nc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("options"), np.random.default_rng(0)
    table_of_models().assign(family=list("abcdef") * 2).to_csv(folder / "models.csv", index=False)
    shutil.copy(TESTS / "io/regions/cases/reference_runs.csv", folder / "runs.csv")
    shutil.copy(TESTS / "io/regions/cases/reference_world.csv", folder / "world.csv")
    shutil.copy(TESTS / "fixtures/format2/projection.nc", folder / "fit.nc")
    ensemble = small_ensemble()
    ensemble.to_netcdf(folder / "ensemble.nc")
    small_observations()[["temperature", "sd"]].to_dataframe().to_csv(folder / "seen.csv")
    models = [*boc.datasets.synthetic_ensemble()["model"].values, *(f"Toy{i}" for i in range(6))]
    families = pd.DataFrame({"model": models, "family": np.resize(list("abc"), len(models))})
    families.to_csv(folder / "families.csv", index=False)
    columns = ["observed", "member 1", "member 2", "member 3"]
    forecast = pd.DataFrame(rng.normal(size=(80, 4)), range(1901, 1981), columns)
    forecast.to_csv(folder / "forecast.csv", index_label="year")
    learned = boc.calibrate(*boc.read_forecast(folder / "forecast.csv"), (1901, 1940))
    learned.save(folder / "calibration.nc")
    data = boc.datasets.synthetic_extremes()
    runs = data.runs[["value", "warming"]].isel(run=slice(0, 12, 2)).to_dataframe().reset_index()
    runs = runs.rename(columns={"run_model": "model"})[["model", "year", "value", "warming"]]
    runs.to_csv(folder / "extremes.csv", index=False)
    data.record.to_dataframe().to_csv(folder / "station.csv")
    return folder


def outcome(words):
    done = CliRunner().invoke(app, words)
    if not isinstance(done.exception, Sampling | SystemExit | None):
        raise AssertionError(f"bayes-oc {shlex.join(words)}") from done.exception
    asked = done.exception.args if isinstance(done.exception, Sampling) else None
    return done.exit_code, done.stdout, done.stderr, asked


def changes(command, words):
    """Each option, with the words that give it another value than it has in `words`."""
    parameters = inspect.signature(command.callback).parameters
    for option in command.params:
        name = option.opts[0]
        if option.param_type_name != "option":
            continue
        if not option.is_flag:
            kinds = re.findall(r"\w+", str(parameters[option.name].annotation))
            usual = next((VALUES[kind] for kind in kinds if kind in VALUES), "nonsense")
            yield name, [name, VALUES.get(name, usual)]
        elif (flag := option.secondary_opts[0] if option.default else name) not in words:
            yield name, [flag]


def ignored(use):
    words = shlex.split(use)
    plain = outcome(words)
    assert plain[0] != 2, plain[2]
    assert outcome(words) == plain, "It must give the same twice, or any option seems to act."
    return [
        name for name, more in changes(COMMANDS[words[0]], words) if outcome(words + more) == plain
    ]


@pytest.fixture
def _without_sampling(folder, monkeypatch, real_data):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(BayesianModel, "fit", stop)
    monkeypatch.setattr(boc.EnsembleFit, "constrain", as_saved)
    study = boc.cross_validate
    monkeypatch.setattr(
        boc,
        "cross_validate",
        lambda model, **options: (stop if isinstance(model, BayesianModel) else study)(
            model, **options
        ),
    )


@pytest.mark.usefixtures("_without_sampling")
@pytest.mark.parametrize("use", USES)
def test_no_option_is_ignored(use):
    unseen = [name for name in ignored(use) if name not in USES[use].split()]
    assert not unseen, f"bayes-oc {use} ignores: {' '.join(unseen)}"


@pytest.mark.usefixtures("_without_sampling")
def test_an_option_that_is_dropped_is_found(monkeypatch):
    monkeypatch.setattr("bayes_oc.cli.flags.refuse", lambda *_, **__: None)
    assert "--pool" in ignored(CALIBRATE)


def test_every_command_has_a_use():
    assert {use.split()[0] for use in USES} == set(COMMANDS)
