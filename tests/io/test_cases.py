"""Invented files, each after a fault seen with a real one. Every series ends at 0.75 in 1905."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app

CASES = Path(__file__).parent / "cases"
CONSTRAIN = "--x trend --y ECS --obs 0.18 --obs-sd 0.02 --method climloco"


def run(command, name, options=""):
    words = [command, str(CASES / name), *options.split(), "--json"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("name", "options", "sd"),
    [
        ("silent_sd_from_percentile_column.csv", "", 0.1),
        ("silent_sd_from_ci95_low.csv", "", 0.1),
        ("silent_sd_from_1951_in_header.csv", "", 0.1),
        ("silent_sd_from_1995_in_header.csv", "", 0.1),
        ("silent_sd_5_95_half_width.csv", "", 0.1),
        ("silent_sd_from_sigma_limits.csv", "", 0.1),
        ("silent_sd_from_time_bounds.csv", "", None),
        ("silent_six_columns_taken_as_noaa.txt", "--column column_2", None),
        ("silent_fahrenheit_in_title.csv", "", None),
        ("silent_fahrenheit_in_header.csv", "", None),
        ("silent_hundredths_in_header.csv", "", None),
        ("misread_yyyymm_as_year.csv", "", None),
        ("misleading_named_uncertainty_ignored.csv", "", 0.1),
        ("misleading_year_month_value.txt", "", None),
        ("refused_berkeley_monthly_layout.txt", "", 0.1),
        ("refused_mid_year_stamps.csv", "", None),
        ("refused_decimal_year_months.txt", "", None),
        ("refused_year_and_twelve_months.dat", "", None),
        ("refused_five_columns_no_header.txt", "--column column_2 --role sd=column_3", 0.05),
        ("refused_timestamps.csv", "", None),
        ("refused_dates_in_month_column.csv", "", None),
        ("refused_several_regions.csv", "--where Entity=North", None),
        ("refused_observed_series.nc", "", None),
    ],
)
def test_an_observed_series(name, options, sd):
    found = run("inspect", name, options)
    assert (found["kind"], found["first_year"], found["last_year"]) == ("observations", 1850, 1905)
    assert (found["last_value"], found["last_sd"]) == pytest.approx((0.75, sd), abs=1e-3)
    assert "as value" in found["reading"]


@pytest.mark.parametrize(
    ("name", "reader", "message"),
    [
        ("silent_six_columns_taken_as_noaa.txt", boc.read_observations, "no header.*`column`"),
        ("refused_several_regions.csv", boc.read_observations, "`where`, such as Entity=North"),
        ("misleading_two_tables_in_a_file.csv", boc.read_table, "second table starts at line 5"),
        ("silent_one_month_as_annual_mean.nc", boc.read_cmip, "30 days in each year"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(name, reader, message):
    with pytest.raises(boc.InputError, match=message):
        reader(CASES / name)


def test_a_header_with_a_baseline_keeps_its_sd_and_ages_run_backwards():
    assert (
        boc.read_observations(CASES / "misleading_negative_sd_from_1951.csv")["sd"] == 0.1
    ).all()
    rings = boc.read_series(CASES / "silent_before_present_in_brackets.csv")
    assert rings.sel(year=[1950, 1900]).values.ravel().tolist() == [1.0, 1.5]


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("silent_member_ids_count_as_models.csv", "reference_runs.csv"),
        ("misread_member_column_as_names.csv", "reference_runs.csv"),
        ("silent_summary_row_kept.csv", "reference_models.csv"),
        ("silent_observation_row_kept.csv", "reference_models.csv"),
        ("misread_markdown_alignment_row.md", "reference_models.csv"),
        ("misleading_footnote_in_first_row.csv", "reference_models.csv"),
        ("misleading_plus_minus_cells.csv", "reference_models.csv"),
        ("refused_latex_table.tex", "reference_models.csv"),
    ],
)
def test_a_table_of_models(name, reference):
    found, expected = (run("constrain", x, CONSTRAIN) for x in (name, reference))
    assert found["n_models"] == 8
    assert (found["lower"], found["upper"]) == pytest.approx((expected["lower"], expected["upper"]))
    assert name in found["inputs"][0]


def test_years_as_headers_a_zip_and_stations_are_described():
    found = run("inspect", "misread_year_header_as_data.csv")
    assert (found["n_rows"], found["columns"]) == (8, ["model", "2020", "2050", "2100"])
    assert run("inspect", "misleading_zip_called_xlsx.zip")["n_rows"] > 0
    assert run("inspect", "refused_inspect_of_stations.nc")["dimensions"]["station"] == 2


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("silent_id_columns_as_members.csv", "reference_forecast.csv"),
        ("misread_numbered_member_header.csv", "reference_forecast.csv"),
        ("silent_start_time_for_valid_time.nc", "reference_forecast.nc"),
        ("misleading_valid_time_dimension.nc", "reference_forecast.csv"),
    ],
)
def test_a_forecast(name, reference):
    def widths(file):
        observed = CASES / "forecast_observed.nc" if file.endswith(".nc") else None
        with without_notices():
            forecast, observed = boc.read_forecast(CASES / file, observed)
            calibration = boc.calibrate(forecast, observed, (1981, 1990))
            return calibration.verify(forecast, observed, (1991, 2000), 0.9).summary()["width"]

    # The tables are rounded to two places.
    np.testing.assert_allclose(widths(name), widths(reference), atol=0.01)


@pytest.mark.parametrize(
    ("pattern", "warning"),
    [
        ("crash_time_bounds_with_member_dimension.nc", None),
        ("reference_run.nc", None),
        ("misleading_field_mean_on_one_cell.nc", None),
        ("misleading_months_since.nc", None),
        ("refused_era5_names.nc", None),
        ("refused_repeated_month_*.nc", "1901-12 in two files"),
    ],
)
def test_a_run(pattern, warning):
    if warning:
        with pytest.warns(boc.DataWarning, match=warning):
            found = boc.read_cmip(CASES / pattern)
    else:
        found = boc.read_cmip(CASES / pattern)
    # Months of unequal length weight the seasonal cycle a little differently.
    np.testing.assert_allclose(
        found["temperature"], [288, 289, 290], atol=0.02 * ("since" in pattern)
    )


@pytest.mark.parametrize("name", ["silent_default_fill_value.nc", "silent_valid_range_ignored.nc"])
def test_a_value_that_is_none_leaves_its_year_missing(name):
    with pytest.warns(boc.DataWarning, match="these years are missing: 1903"):
        np.testing.assert_allclose(boc.read_cmip(CASES / name)["temperature"], [288, 289, np.nan])
