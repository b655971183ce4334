"""What a table says about itself is acted on wherever it stands, and a doubt is never silent."""

import numpy as np
import pandas as pd
import pytest
from support import without_notices

import bayes_oc as boc

YEARS = np.arange(1850, 1906)
VALUES = np.round(0.2 + 0.3 * np.sin(YEARS) + 0.01 * (YEARS - 1850), 2)
EXPECTED = VALUES - VALUES[YEARS <= 1900].mean()
MODELS = ["ACCESS-CM2", "CanESM5", "CESM2", "GFDL-CM4", "MIROC6", "UKESM1-0-LL"]


@pytest.fixture
def write(tmp_path):
    def written(columns, above="", below=""):
        path = tmp_path / "table.csv"
        text = pd.DataFrame({"year": YEARS, **columns}).to_csv(index=False)
        path.write_text(above + text + below, encoding="utf-8")
        return path

    return written


def temperature(path, **options):
    return boc.read_observations(path, sd=0.1, **options)["temperature"].values


@pytest.mark.parametrize(
    "header", ["TempF", "temp.F", "Fahrenheit", "degF anomaly", "T (Farenheit)"]
)
def test_fahrenheit_anywhere_in_a_header(write, header):
    assert temperature(write({header: 1.8 * VALUES})) == pytest.approx(EXPECTED)


def test_units_in_a_column_or_a_row_of_their_own(write):
    long = write({"value": 1.8 * VALUES, "Unit": "Fahrenheit"})
    assert temperature(long) == pytest.approx(EXPECTED)
    wordy = write({"value": VALUES, "Unit": "°C above 1961-1990"})
    assert temperature(wordy) == pytest.approx(EXPECTED)
    path = write({"anomaly": 1.8 * VALUES})
    path.write_text(path.read_text().replace("anomaly\n", "anomaly\nyr,degF\n"))
    assert temperature(path) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "remark", [{"above": "# all values in F\n"}, {"below": "\nIn degrees Fahrenheit\n"}]
)
def test_units_that_are_only_mentioned_are_converted_with_a_warning(write, remark):
    with pytest.warns(boc.DataWarning) as caught:
        found = temperature(write({"anomaly": 1.8 * VALUES}, **remark))
    assert found == pytest.approx(EXPECTED)
    assert "which a title or note mentions" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("columns", "above", "message"),
    [
        ({"anomaly": VALUES}, "# Units: mm\n", "because of 'mm'"),
        ({"anomaly": VALUES, "unit": "Réaumur"}, "", "because of 'Réaumur'"),
        ({"precipitation": VALUES}, "", "does not look like a temperature"),
        ({"anomaly (z-score)": VALUES}, "", "does not look like a temperature"),
        ({"anomaly": VALUES, "unit": np.resize(["K", "degF"], 56)}, "", "mentions K, degF"),
        ({"anomaly": VALUES, "sd (x100)": 10}, "", "cannot be converted"),
        (
            {"anomaly": VALUES, "low (ninety percent)": -1, "high (ninety percent)": 2},
            "",
            "set `level`",
        ),
    ],
    ids=range(7),
)
def test_evidence_against_a_reading_refuses_it(write, columns, above, message):
    with pytest.raises(boc.InputError, match=message):
        temperature(write(columns, above))


@pytest.mark.parametrize(
    ("raw", "smooth"),
    [("No_Smoothing", "Lowess(5)"), ("GISS", "mean (5-year)"), ("Station index", "running mean")],
)
def test_a_smoothed_column_is_not_taken_for_the_series(write, raw, smooth):
    with pytest.warns(boc.DataWarning, match="have no role"):
        assert temperature(write({raw: VALUES, smooth: VALUES / 2})) == pytest.approx(EXPECTED)


def test_daily_lows_and_highs_are_not_taken_for_limits_in_silence(write):
    with pytest.warns(boc.DataWarning, match="far more than 'mean' varies"):
        temperature(write({"mean": VALUES, "low": VALUES - 5, "high": VALUES + 5}))


def test_a_letter_that_labels_a_site_is_no_unit(write):
    found = boc.read_series(write({f"site {letter}": VALUES for letter in "ACF"}))
    np.testing.assert_array_equal(found, [VALUES] * 3)


def test_years_that_a_comment_counts_back_are_queried(write):
    with pytest.warns(boc.DataWarning, match="year_BP or year_CE"):
        boc.read_series(write({"width": VALUES}, "# Ages are BP\n"))


def test_a_forcings_units_are_converted_or_refused(write):
    def doublings(*table):
        return boc.datasets.forcing(write(*table))["doublings"].values

    assert doublings({"total": 3930}, "# Units: mW m-2\n") == pytest.approx(1)
    assert doublings({"co2_ppm": 512_000, "unit": "ppb"}) == pytest.approx(9)
    with pytest.raises(boc.InputError, match="'GtC/yr', which cannot be converted"):
        doublings({"total": 10, "unit": "GtC/yr"})


@pytest.mark.parametrize("other", ["climatology", "ERA5", "truth", "mean_forecast", "bias"])
def test_a_reference_beside_the_members_is_no_member(write, other):
    columns = ["Model A", "Model C", "Model F", other, "obs"]
    path = write({name: np.roll(VALUES, i) for i, name in enumerate(columns)})
    with pytest.warns(boc.DataWarning, match=f"not taken as members: {other}"):
        forecast, _ = boc.read_forecast(path)
    assert list(forecast["member"].values) == columns[:3]
    assert "units" not in forecast.attrs


def constraint(names, **columns):
    x = np.arange(len(names), dtype=float)
    table = pd.DataFrame({"model": names, "x": x, "y": x + np.sin(x), **columns})
    return boc.ConstraintData.from_table(table, "x", "y", 3, 1)


@pytest.mark.parametrize(
    "label",
    ["A1 r{}", "A1/r{}i1p1f1", "A1 [r{}i1p1f1]", "A1_r{}i1p1f1_gn", "r{}i1p1_A1", "A1_mem{}"],
)
def test_a_member_anywhere_in_a_name_makes_runs_of_one_model(label):
    with without_notices():
        data = constraint([label.format(1), label.format(2), *MODELS])
    assert data.models[1:] == MODELS
    assert data.points()[0][0] == 0.5


@pytest.mark.parametrize("label", ["Lower quartile", "Geometric mean", "GISTEMPv4", "Truth"])
def test_more_rows_that_are_not_models_are_left_out(label):
    with pytest.warns(boc.DataWarning, match="not climate models"):
        assert constraint([*MODELS, label]).models == MODELS


@pytest.mark.parametrize("label", ["AR6 assessed", "High-ECS mean", "CRU", "CESM2*", "CESM2 (2)"])
def test_a_row_that_may_not_be_a_model_of_its_own_is_kept_and_named(label):
    with pytest.warns(boc.DataWarning, match="may not be climate models|differ only by a mark"):
        assert constraint([*MODELS, label]).models == [*MODELS, label]


def test_scenarios_are_not_averaged_as_runs():
    with pytest.raises(boc.InputError, match="--where scenario=ssp245"):
        constraint(MODELS * 2, scenario=np.repeat(["ssp245", "ssp585"], 6))
