"""Pathways under the ready-made CMIP6 fit and HadCRUT5."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.forcing.scenarios import CMIP7_SCENARIOS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_oc.errors.DataWarning")]


@pytest.fixture(scope="module")
def real(real_data):
    return boc.datasets.cmip6_fit().constrain(boc.datasets.hadcrut5())


def test_every_case_gives_what_its_reference_gives(real):
    cases = {x.stem: x for x in (Path(__file__).parent / "cases").iterdir()}
    medians = real.under_each(cases).table()["median"]
    np.testing.assert_allclose(medians, medians["reference_pathway"], atol=0.03)


def test_the_cmip7_medians_are_those_under_fairs_median_forcing(real):
    """The figures are from FaIR run apart from this package, and the first release's fit."""
    scenarios = real.under_each(list(CMIP7_SCENARIOS))
    expected = [1.72, 1.84, 1.93, 2.39, 2.76, 3.13, 2.93]
    np.testing.assert_allclose(scenarios.table()["median"], expected, atol=0.2)
    whole = scenarios["cmip7-h"]
    xr.testing.assert_allclose(
        scenarios.warmings["cmip7-h"].trajectories((1995, 2014)),
        whole.trajectories((1995, 2014)),
        atol=1e-6,
    )
    median_alone = whole.forcing.drop_encoding()
    assert whole.warming().sd > real.under(median_alone).warming().sd


def test_a_low_ssp_from_emissions_is_that_ssp_by_name(real, real_data):
    """Higher ones are cooler, since FaIR keeps less CO2 in the air than CMIP6 prescribed."""
    names = ["ssp119", "ssp126"]
    emissions = real_data / "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv"
    found = real.under_each(emissions, 2100, scenario=names).table()["median"]
    np.testing.assert_allclose(found[names], real.under_each(names).table()["median"], atol=0.15)


def test_a_record_without_its_early_years_keeps_its_level(real):
    late = real.observations.sel(year=slice(1979, None))
    with pytest.warns(boc.DataWarning, match="lack much of their baseline"):
        found = real.constrain(late).warming("2015-2024")
    lower, upper = found.interval(0.9)
    assert lower < late["temperature"].sel(year=slice(2015, 2024)).mean() < upper
    higher = real.constrain(late.assign(temperature=late["temperature"] + 0.3))
    assert higher.warming("2015-2024").mean > found.mean + 0.1


def test_what_a_record_or_a_projection_brings_along_is_named(real):
    record = real.observations
    with pytest.warns(boc.DataWarning, match="are JJA means, but are taken as annual"):
        air = real.constrain(record.assign_attrs(season="JJA"), 1.5, air_ratio=1)
    assert air.sentence().endswith("to 2024, with kappa 1.5, with air_ratio 1.")
    assert real.sentence().endswith("to 2024.")
    errors = xr.DataArray(np.random.default_rng(0).normal(0, 0.01, 30), dims="member")
    with pytest.warns(boc.DataWarning, match="taken from their members, though their sd"):
        real.constrain(record.assign(members=record["temperature"] + errors))


def test_the_command_gives_a_saved_projection_back_under_its_pathway(real, tmp_path):
    def project(*options):
        words = ["project", "--fit", str(tmp_path / "low.nc"), "--json", *options]
        return json.loads(CliRunner().invoke(app, words).stdout)

    low = real.under("ssp126")
    low.save(tmp_path / "low.nc")
    found = project("--under", "ssp245", "--until", "2200")
    assert (found["scenario"], found["warming"]["mean"]) == ("SSP1-2.6", low.warming().mean)
    assert found["scenarios"]["ssp245"]["avoided"]["last_year"] == 2100
    assert project()["warming"] == found["warming"]
    assert "was saved under SSP1-2.6" in project("--kappa", "1.2")["warnings"][0]
