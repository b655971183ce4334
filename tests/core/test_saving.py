import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import first_row, unconverged

import bayes_oc as boc
from bayes_oc.inference.compat import quietly

FIXTURES = Path(__file__).parents[1] / "fixtures"
CLASSES = {
    "abrupt": "AbruptFit",
    "amplitude fit": "AmplitudeFit",
    "closed-form check": "ClosedFormCheck",
    "constraint": "Constraint",
    "constraint fit": "ConstraintFit",
    "cross-validation": "CrossValidation",
    "ensemble": "EnsembleFit",
    "error fit": "ErrorFit",
    "interval calibration": "IntervalCalibration",
    "maximum likelihood": "MaximumLikelihood",
    "method comparison": "MethodComparison",
    "predictive check": "PredictiveCheck",
    "prior comparison": "PriorComparison",
    "prior sensitivity": "PriorSensitivity",
    "projection": "Projection",
    "ranking": "Ranking",
    "simulation-based calibration": "SimulationCalibration",
    "verification": "Verification",
}
CLASSES_2 = CLASSES | {
    "kriging": "Kriging",
    "kriging fit": "KrigingFit",
    "pool": "Pool",
    "predictor comparison": "PredictorComparison",
    "real-world check": "RealWorldCheck",
}
CLASSES_4 = CLASSES_2 | {
    "attribution of an event": "Attribution",
    "ensemble validation": "EnsembleValidation",
    "extremes": "ExtremesFit",
    "replica check": "ReplicaCheck",
}


def test_a_loaded_projection_summarises_plots_and_predicts(projection, tmp_path):
    loaded = boc.load(projection.save(tmp_path / "new folder" / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), projection.summary())
    assert (repr(loaded), loaded.priors, loaded.seed) == (repr(projection), projection.priors, 1)
    assert loaded.ensemble.equals(projection.ensemble)
    assert "pymc" in json.loads(loaded.idata.attrs["versions"])
    with unconverged():
        assert (
            loaded.constrain(loaded.observations, 2).interval()
            == projection.constrain(projection.observations, 2).interval()
        )
    assert loaded.plot().get_xlabel() == "Year"


@pytest.mark.slow
def test_arviz_accepts_a_fit(climloco_fit):
    with quietly():
        import arviz as az

    old = az.__version__.startswith("0.")
    accepted = az.from_datatree(climloco_fit.idata) if old else climloco_fit.idata
    table = az.summary(accepted, var_names=["prediction"], round_to=8)
    assert float(table["mean"].iloc[0]) == pytest.approx(climloco_fit.mean)


def test_a_failed_save_leaves_the_old_file(hec_fit, tmp_path, monkeypatch):
    path = hec_fit.save(tmp_path / "fit.nc")

    def fail(scratch, _):
        scratch.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(OSError, match="disk full"):
        hec_fit.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert boc.load(path).interval() == hec_fit.interval()


def test_other_files_are_refused_by_cause(hec_fit, tmp_path):
    (tmp_path / "text.nc").write_text("hello")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    future = hec_fit.idata.copy()
    future.attrs = future.attrs | {"bayes_oc_format": 99}
    future.to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    for name, message in (
        ("text", "damaged"),
        ("plain", "not a saved"),
        ("future", "upgrade"),
        ("absent", "no such file"),
    ):
        with pytest.raises(boc.InputError, match=message):
            boc.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize(
    ("folder", "kind"),
    [("format1", x) for x in CLASSES]
    + [(f"format{n}", x) for n in (2, 3) for x in CLASSES_2]
    + [("format4", x) for x in CLASSES_4],
)
def test_files_of_every_format_open_whole(folder, kind):
    result = boc.load(FIXTURES / folder / f"{kind.replace(' ', '-')}.nc")
    expected = json.loads((FIXTURES / folder / "summaries.json").read_text())[kind]
    assert type(result).__name__ == CLASSES_4[kind]
    assert first_row(result) == pytest.approx(expected, rel=1e-6)
    assert "<table" in result._repr_html_()
    if hasattr(result, "plot"):
        assert all(ax.has_data() for ax in np.ravel(result.plot()))


def test_names_stay_text_in_html():
    data = boc.ConstraintData(
        {"<b>x</b>": [1, 2, 4]}, xr.DataArray([1, 3, 4], dims="model", name="<script>"), 2, 0.1
    )
    assert "<script>" not in boc.constrain(data, "hec")._repr_html_()
