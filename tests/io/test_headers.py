"""Headers in odd places, and series that need them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import without_notices

import bayes_oc as boc
from bayes_oc.io.tables.reader import load_table

CASES = Path(__file__).parent / "cases"
ROWS = "".join(f"Toy{i},{2 + i / 7:.2f},{3 + i / 9:.2f}\n" for i in range(6))
YEARS = "".join(f"{1900 + i}\t{i / 7:.2f}\t0.10\n" for i in range(6))
MAGICC = """An invented run, version 6.3
 &THISFILE_SPECIFICATIONS
 THISFILE_DATACOLUMNS = 2 ,
 THISFILE_FIRSTYEAR = 1900 ,
 /

      COLUMN:     1     2
       UNITS:  W/m2  W/m2
v YEARS/GAS > TOTAL SOLAR
"""


def full_width(text):
    return text.translate({code: code + 0xFEE0 for code in b"0123456789().,T"})


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("model,1.5,2.0\n" + ROWS, ["model", "1.5", "2.0"]),
        ("Scenario,1750.5,1751.5\n" + ROWS, ["Scenario", "1750.5", "1751.5"]),
        ("Land,1.5,2\n" + ROWS, ["Land", "1.5", "2"]),
        (",0.05,0.95\n" + ROWS, ["index", "0.05", "0.95"]),
        ("0\t1\t2\n" + YEARS, ["0", "1", "2"]),
        ("model,1.5E+00,2\n" + ROWS, ["model", "1.5E+00", "2"]),
        ("year\tT\tsd\n-\t-\t-\n" + YEARS, ["year", "T", "sd"]),
        (ROWS, ["column_1", "column_2", "column_3"]),
        ("% Year, Mean, Mean sd\n%\n% ------\n" + YEARS, ["Year", "Mean", "Mean sd"]),
        ("# Columns: year value sd\n# (from a station)\n" + YEARS, ["year", "value", "sd"]),
        ("# Means, errors, more\n" + YEARS, ["column_1", "column_2", "column_3"]),
        (MAGICC + YEARS.replace("\t", "  "), ["YEARS", "TOTAL (W/m2)", "SOLAR (W/m2)"]),
        ("year\tT\tF\nunits\tK\tW m-2\n" + YEARS, ["year", "T (K)", "F (W m-2)"]),
        (full_width("year,T(°F),sd\n" + YEARS.replace("\t", ",")), ["year", "T(°F)", "sd"]),
        ("年\t気温【℃】\tsd\n" + full_width(YEARS), ["年", "気温[℃]", "sd"]),
    ],
)
def test_the_header_is_found_and_no_row_is_lost(tmp_path, text, columns):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    table = boc.read_table(tmp_path / "a.txt")
    assert (list(table.columns), len(table)) == (columns, 6)
    assert table.iloc[-1, 1] == pytest.approx(2.71 if "Toy" in text else 0.71)


@pytest.mark.parametrize("age", ["", "#DIV/0!"])
def test_a_first_row_without_its_time_is_neither_a_header_nor_a_comment(tmp_path, age):
    (tmp_path / "a.csv").write_text(f"age_BP,ring\n{age},-0.48\n10.6,0.22\n16.1,0.24\n")
    with pytest.raises(boc.InputError, match="line 2, column 'age_BP'"):
        boc.read_series(tmp_path / "a.csv")


def test_tables_of_models():
    table = boc.read_table(CASES / "silent_header_with_numeric_names.csv")
    assert (list(table.columns), len(table)) == (["model", "region", "1.5", "2.0", "3.0"], 8)
    with pytest.warns(boc.DataWarning, match="only the number"):
        table = boc.read_table(CASES / "refused_latex_rows_without_header.txt")
    np.testing.assert_allclose(table["column_3"], 2 + np.arange(1, 10) / 4)


def test_a_region_may_be_called_na(tmp_path):
    (tmp_path / "a.csv").write_text("model,region,value\nA,NA,1.5\nNA,EU,2.5\n")
    table = load_table(tmp_path / "a.csv")
    assert table.labels("region").tolist() == ["NA", "EU"]
    with pytest.raises(boc.InputError, match=r"line 3.*empty"):
        table.labels("model")


def observed(name, **options):
    with without_notices():
        return boc.read_observations(CASES / name, **{"baseline": (1981, 2010)} | options)


@pytest.mark.parametrize(
    ("name", "column", "last"),
    [
        ("refused_two_year_columns.txt", "Insel", 2024),
        ("refused_part_year_under_long_headers.txt", None, 2023),
        ("refused_period_stamps.txt", None, 2024),
        ("refused_day_first_dates.csv", None, 2024),
        ("refused_header_in_comment.txt", "Mean", 2024),
        ("refused_header_in_comment.txt", "column_2", 2024),
    ],
)
def test_one_series_in_five_layouts(name, column, last):
    months = pd.read_csv(CASES / "silent_winter_column_of_december_year.csv", index_col=0)
    means = months.iloc[:, :12].mean(axis=1)
    found = observed(name, column=column)["temperature"].to_series()
    assert (found.index[0], found.index[-1]) == (1900, last)
    # The files are rounded to two places.
    np.testing.assert_allclose(found, (means - means.loc[1981:2010].mean()).loc[:last], atol=0.01)


def test_winters_in_the_row_of_their_december_move_to_the_next_year():
    name = "silent_winter_column_of_december_year.csv"
    column, months = observed(name, column="DJF"), observed(name, season="DJF")
    assert column["year"].values[[0, -1]].tolist() == [1901, 2024]
    # The file's own winters do not weight their months.
    xr.testing.assert_allclose(column["temperature"], months["temperature"], atol=0.07)


def test_members_beside_their_median():
    raw = pd.read_csv(CASES / "misread_members_beside_median.csv", index_col=0)
    found = observed("misread_members_beside_median.csv")
    assert found.sizes["member"] == 20
    np.testing.assert_allclose(found["sd"], raw.iloc[:, :20].std(axis=1))
    np.testing.assert_allclose(np.diff(found["temperature"]), np.diff(raw["median"]), atol=1e-12)


def test_a_daily_netcdf_series():
    raw = xr.load_dataarray(CASES / "refused_daily_series.nc").to_series().resample("YS").mean()
    found = observed("refused_daily_series.nc", baseline=(2000, 2002))
    np.testing.assert_allclose(found["temperature"], raw - raw.mean(), atol=1e-10)


def test_a_short_last_row_under_the_months_is_a_part_year(tmp_path):
    header = ",".join(["year", *pd.date_range("2000", periods=12, freq="MS").strftime("%b")])
    rows = [f"{year}" + ",0.5" * 12 for year in (2000, 2001, 2002)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows, "2003,0.5,0.7"]))
    with pytest.warns(boc.DataWarning, match=r"part years: line 5 \(2003\)"):
        assert len(boc.read_table(tmp_path / "a.csv")) == 3


def test_hadcrut5_keeps_its_own_coverage_error(real_data):
    path = real_data / "portmann2025/HadCRUT.5.0.2.0.analysis.ensemble_series.global.annual.nc"
    found = boc.read_observations(path, last_year=2024)
    np.testing.assert_allclose(found["coverage_sd"], xr.load_dataset(path)["coverage_unc"][:-1])
