"""The plain PyMC models in models/ are the library's, and their scripts run."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import small_ensemble, table_of_models

import bayes_oc as boc

FOLDER = Path(__file__).parents[1] / "models"


def bowman():
    data = boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, 0.5)
    return boc.HEC(data, ddof=0), data


def portmann():
    table = table_of_models().assign(z=lambda t: np.sin(t["y"]))
    data = boc.ConstraintData.from_table(table, ["x", "z"], "y", [0.6, 0.1], [0.5, 0.2])
    return boc.ClimLoco(data), data


def ribes():
    data = boc.datasets.synthetic_region()
    return boc.KrigingModel(data), data


def sansom():
    ensemble = small_ensemble()
    ensemble["flux"][1, 5:9] = np.nan
    return boc.HierarchicalEBM(ensemble), ensemble


def strobach():
    calibration = boc.calibrate(
        *boc.datasets.synthetic_forecast(48, (1, 1)), (1981, 1984), climatology=None
    )
    return boc.ErrorModel(calibration), calibration.learned["errors"].values.ravel()


def sundberg():
    data = boc.datasets.synthetic_millennium(runs=1)
    return boc.AmplitudeModel(data), data


SCRIPTS = {
    "bowman2018": (bowman, "| PyMC model, the 25 models | -0.9"),
    "portmann2025": (portmann, "| Both | 2.91 ± 0.66 | 2.91 ± 0.66 |"),
    "ribes2021": (ribes, "| France in 2100, over 1900-1930 | 3.8 (2.9 to 4.8) | 3.7"),
    "sansom2021": (sansom, "| Warming in 2100, mean | 2.2 (1.7 to 2.9) | 2.1"),
    "strobach2017": (strobach, "and the PyMC model"),
    "sundberg2012": (sundberg, "The amplitude of"),
}


def test_every_script_is_tested():
    assert {path.stem for path in FOLDER.glob("*.py")} == set(SCRIPTS)


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_has_the_log_density_of_the_library(name):
    from bayes_oc.inference.evaluation import arviz_groups, draw_forward

    library, data = SCRIPTS[name][0]()
    plain = runpy.run_path(FOLDER / f"{name}.py")["build"](data)
    names = [rv.name for rv in library.model.free_RVs]
    assert sorted(names) == sorted(rv.name for rv in plain.free_RVs)
    drawn = draw_forward(library.model, names, 5, np.random.default_rng(0))
    ours, theirs = (
        arviz_groups(model, {name: x[None] for name, x in drawn.items()})
        for model in (library.model, plain)
    )
    for group in ("log_prior", "posterior"):
        for variable, values in theirs[group].items():
            assert np.isfinite(values).all()
            np.testing.assert_allclose(ours[group][variable], values, rtol=1e-6, err_msg=variable)


def test_the_scripts_real_world_has_the_log_density_of_the_library(projection):
    from bayes_oc.inference.evaluation import arviz_groups, draw_forward

    library = boc.RealWorldEBM(projection, projection.observations).model
    build = runpy.run_path(FOLDER / "sansom2021.py")["build_real_world"]
    plain = build(projection.as_prior(), projection.ensemble, projection.observations)
    drawn = draw_forward(library, [rv.name for rv in library.free_RVs], 5, np.random.default_rng(0))
    ours, theirs = (
        arviz_groups(model, {rv.name: drawn[rv.name][None] for rv in model.free_RVs})["posterior"]
        for model in (library, plain)
    )
    for variable in ("log_likelihood", "real_log_phi", "ecs"):
        np.testing.assert_allclose(ours[variable], theirs[variable], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [x if x == "bowman2018" else pytest.param(x, marks=pytest.mark.long) for x in SCRIPTS]
)
def test_a_script_prints_published_and_reproduced_values(name, real_data):
    run = subprocess.run([sys.executable, FOLDER / f"{name}.py"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Published" in run.stdout
    assert SCRIPTS[name][1] in run.stdout
