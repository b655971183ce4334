"""A misread series is stopped before a model sees it, and `inspect` shows why."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.io.inspection import inspect_file
from bayes_oc.io.netcdf.periods import to_years

YEARS = np.arange(1850, 1950)
VALUES = np.round(np.random.default_rng(0).normal(0, 0.1, 100) + (YEARS - 1850) / 100, 2)
LATE = YEARS >= 1920


def write(folder, values, header="temperature"):
    pd.DataFrame({"year": YEARS, header: values, "sd": 0.1}).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (VALUES + 273.15 * LATE, "in 1920, as between kelvins and °C"),
        (VALUES + 273.15 * (YEARS > 1945), "kelvins and °C"),
        (VALUES + 9 * LATE, "jump from .* in 1919 .* one baseline"),
        (np.where(YEARS == 1900, 0, VALUES + 12), r"0 in 1900 \(line 52\).*missing value"),
        (np.where(YEARS == 1900, -88.8, VALUES), r"-88.8 in 1900 \(line 52\)"),
        (57 + 1.8 * VALUES, "no temperature in °C or K.*`units`"),
        (100 * VALUES, "span .*`units`"),
    ],
)
def test_what_cannot_be_temperature_is_refused(tmp_path, values, message):
    with pytest.raises(boc.InputError, match=message):
        boc.read_observations(write(tmp_path, values))


def test_what_a_message_proposes_settles_it(tmp_path):
    expected = boc.read_observations(write(tmp_path, VALUES))["temperature"]
    found = boc.read_observations(write(tmp_path, 57 + 1.8 * VALUES), units="degF")
    np.testing.assert_allclose(found["temperature"], expected, atol=1e-12)
    path = write(tmp_path, np.where(YEARS == 1910, -88.8, VALUES))
    path.write_text("# missing value: -88.8\n" + path.read_text())
    found = boc.read_observations(path)
    np.testing.assert_allclose(found["temperature"], expected.where(YEARS != 1910), atol=1e-12)


def test_one_stray_month_is_found_though_its_year_looks_usual(tmp_path):
    time = pd.date_range("1850", periods=720, freq="MS")
    values = 10 - 12 * np.cos(time.month * np.pi / 6) + np.resize(VALUES, 720)
    table = pd.DataFrame({"date": time, "temperature": values, "sd": 0.1})
    table.loc[100, "temperature"] = 0
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(boc.InputError, match=r"1858 \(line 102\)"):
        boc.read_observations(tmp_path / "a.csv")


def test_a_step_that_may_be_real_is_a_warning(tmp_path):
    with pytest.warns(boc.DataWarning, match="in 1919 to .* in 1920, far more"):
        boc.read_observations(write(tmp_path, VALUES + 2.5 * LATE))


def test_one_line_says_what_was_understood(tmp_path, caplog):
    path = write(tmp_path, np.where(YEARS == 1910, np.nan, VALUES), "T (°F)")
    with caplog.at_level(logging.INFO, "bayes_oc.reading"):
        boc.read_observations(path, last_year=1945)
    assert caplog.messages == [
        "Read a.csv: year as time (years); T (°F) as value (°F, Fahrenheit, converted); sd as sd; "
        "1850-1945, anomalies from 1850-1900; dropped 1 blank value(s), 4 year(s) after 1945."
    ]


def test_inspect_plots_even_what_is_refused(tmp_path):
    path = write(tmp_path, VALUES + 273.15 * LATE)
    shown = CliRunner().invoke(app, ["inspect", str(path)], catch_exceptions=False).stdout
    top, *_, bottom = (line.split("|")[1] for line in shown.splitlines() if " |" in line)
    assert (bottom.strip(), top.strip()) == (45 * "*", 19 * "*")
    words = ["inspect", str(path), "--json", "--out", str(tmp_path / "out")]
    found = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert "kelvins and °C" in found["problem"]
    assert (tmp_path / "out/values.png").read_bytes().startswith(b"\x89PNG")
    saved = pd.read_csv(tmp_path / "out/values.csv")
    np.testing.assert_allclose(saved["temperature"], VALUES + 273.15 * LATE)


@pytest.mark.parametrize(
    ("note", "header", "factor"),
    [
        ("", "Temperatur (0,1 °C)", 10),
        ("Einheit: 1/10 Grad Celsius", "T", 10),
        ("TG in 0.1 graden Celsius / in 0.1 degrees Celsius", "T", 10),
        ("en dixièmes de °C", "T", 10),
        ("TG : mean temperature in 0.1 &#176;C", "T", 10),
        ("Units: 0,01 K", "T", 100),
        ("Multiply by 1.8 to get degrees Fahrenheit", "T", 1),
    ],
)
def test_a_stated_factor_is_kept(tmp_path, note, header, factor):
    path = write(tmp_path, factor * VALUES, header)
    path.write_text(f"# {note}\n" + path.read_text("utf-8"), "utf-8")
    with without_notices():
        found = boc.read_observations(path)["temperature"]
    np.testing.assert_allclose(found, VALUES - VALUES[:51].mean(), atol=1e-12)


def test_a_note_that_leaves_the_units_open_does_not_pass_in_silence(tmp_path):
    path = write(tmp_path, VALUES)
    table = path.read_text()
    path.write_text("# scale_factor: 0.1\n# units: degC\n" + table)
    with pytest.raises(boc.InputError, match=r"scale_factor: 0\.1.*`units`"):
        boc.read_observations(path)
    path.write_text("# Original units: degF\n" + table)
    with pytest.warns(boc.DataWarning, match="taken to be in degf"):
        boc.read_observations(path)


@pytest.mark.parametrize(("level", "zero"), [(10, 32), (0, 0)])
def test_fahrenheit_loses_its_zero_unless_it_is_an_anomaly(tmp_path, level, zero):
    path = write(tmp_path, zero + 1.8 * (level + VALUES), "T (°F)")
    np.testing.assert_allclose(boc.read_series(path, ["T"])[0], level + VALUES, atol=1e-12)
    assert inspect_file(path).facts["last_value"] == pytest.approx(level + VALUES[-1])


def test_padding_a_stray_proxy_value_and_end_stamps_are_flagged(tmp_path):
    with pytest.warns(boc.DataWarning, match="ends in 3 values of exactly 0"):
        boc.read_observations(write(tmp_path, np.where(YEARS > 1946, 0, VALUES - 0.501)))
    with pytest.warns(boc.DataWarning, match=r"-88.8 in 'ring' \(line 52\)"):
        boc.read_series(write(tmp_path, np.where(YEARS == 1900, -88.8, VALUES), "ring"), ["ring"])
    ends = xr.DataArray(np.ones(36), {"time": pd.date_range("2000-02", periods=36, freq="MS")})
    with pytest.warns(boc.DataWarning) as notices:
        to_years(ends)
    assert "ends of their months" in str(notices[0].message)
    with pytest.warns(boc.DataWarning, match="stamped in July, but is taken as DJF"):
        to_years(ends[5::12], "DJF")
