"""A record says what it is before it is fitted: its baseline, its area, and air or blend."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import without_notices
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.ebm.data import check_observations

YEARS, RUNS = np.arange(1850, 2025), np.arange(1850, 2101)
WARMING = 1.35 * ((YEARS - 1850) / 174) ** 4 + np.random.default_rng(0).normal(0, 0.09, 175)
WARMING -= WARMING[:51].mean()
LONG = xr.Dataset(
    {"temperature": ("year", WARMING), "sd": ("year", np.full(175, 0.05))},
    {"year": YEARS},
    {"baseline": [1850, 1900], "name": "Long"},
)
LATE = LONG.sel(year=slice(1979, None)).drop_attrs()
MODERN = LATE.assign(temperature=LATE["temperature"] - WARMING[141:171].mean())


def test_a_late_record_must_say_its_baseline():
    with pytest.raises(boc.InputError, match=r"no baseline.* 0.00 °C in 1991-2020.*anchor="):
        check_observations(MODERN, RUNS)
    with pytest.warns(boc.DataWarning, match="start in 1979 and state no baseline"):
        check_observations(LATE, RUNS)
    check_observations(LATE.assign_attrs(baseline=(1850, 1900)), RUNS)


@pytest.mark.parametrize("form", ["dataset", "array", "frame", "series", "file", "kelvins"])
def test_a_late_record_takes_its_level_from_a_long_one(form, tmp_path):
    MODERN.to_dataframe().to_csv(path := tmp_path / "late.csv")
    given = {
        "dataset": MODERN,
        "array": MODERN["temperature"],
        "frame": MODERN.to_dataframe(),
        "series": MODERN["temperature"].to_series(),
        "file": path,
        "kelvins": MODERN["temperature"] + 287.5,
    }[form]
    with pytest.raises(boc.InputError, match=r"read_observations\(record, anchor="):
        boc.read_observations(given, sd=0.05)
    record = check_observations(boc.read_observations(given, anchor=LONG, sd=0.05), RUNS)
    np.testing.assert_allclose(record["temperature"].dropna("year"), LATE["temperature"])
    assert (record.baseline, record.anchor) == ([1850, 1900], "Long in 1995-2024")


def test_the_command_line_anchors_a_late_record_and_takes_the_samplers_options(
    real_data, tmp_path, monkeypatch
):
    asked = {}

    def stop(_, observations, *__, **options):
        asked.update(options, record=observations)
        raise boc.InputError("Not sampled.")

    monkeypatch.setattr(boc.EnsembleFit, "constrain", stop)
    monkeypatch.chdir(tmp_path)
    MODERN.to_dataframe().to_csv("late.csv")
    LONG.to_dataframe().to_csv("long.csv")
    words = "project --fit cmip6 --observations late.csv"
    assert "--anchor hadcrut5" in CliRunner().invoke(app, words).stderr
    run = CliRunner().invoke(app, f"{words} --anchor long.csv --obs-measure air --tune 900")
    assert "with the level of long in 1995-2024, taken as global, air temperature" in run.stderr
    np.testing.assert_allclose(asked["record"]["temperature"], LATE["temperature"])
    assert asked["tune"] == 900


def test_the_baseline_says_where_the_two_records_meet():
    steeper = MODERN.assign(temperature=2 * MODERN["temperature"])
    found = boc.read_observations(steeper, anchor=LONG, baseline="1981-2000")["temperature"]
    assert found.sel(year=slice(1981, 2000)).mean() == pytest.approx(WARMING[131:151].mean())
    with pytest.raises(boc.InputError, match=r"shares 12 year.* of 1961-1990 with Long"):
        boc.read_observations(steeper, anchor=LONG, baseline="1961-1990")


@pytest.mark.parametrize("attrs", [{"area": "land only"}, {"named_region": "MED"}])
def test_a_part_of_the_globe_does_not_pass_for_the_whole(attrs):
    with pytest.raises(boc.InputError, match=r"observations are of (land only|MED)"):
        check_observations(LONG.assign_attrs(attrs), RUNS)


@pytest.mark.parametrize(
    ("name", "title", "column", "area"),
    [
        ("a.csv", "Global Land Temperature Anomalies", "anomaly", "land only"),
        ("CRUTEM.5.global.csv", "", "anomaly", "land only"),
        ("a.csv", "Land-Ocean: Northern Hemisphere Means", "anomaly", "a hemisphere"),
        ("a.csv", "Land and ocean", "SST", "sea only"),
        ("a.csv", "Land-Ocean: Global Means", "anomaly", None),
        ("Iceland_seasons.csv", "Compiled in England", "anomaly", None),
    ],
)
def test_a_title_that_speaks_of_a_part_of_the_globe_is_heeded(tmp_path, name, title, column, area):
    table = LONG.to_dataframe().rename(columns={"temperature": column})
    (path := tmp_path / name).write_text(f"# {title}\n{table.to_csv()}")
    record = boc.read_observations(path)
    if area:
        with pytest.warns(boc.DataWarning, match=f'to be of {area}.*area="global"'):
            check_observations(record, RUNS)
        record = boc.read_observations(path, area="global")
    check_observations(record, RUNS)


def test_the_account_says_what_the_record_was_taken_for():
    def said(record):
        table = boc.account(check_observations(record, RUNS))
        return table["reason"][table["names"] == ("temperature",)].iloc[-1]

    assert "1850-1900, taken as global, taken as a blend" in said(LONG)
    assert "of global, air temperature" in said(LONG.assign_attrs(area="global", measure="air"))
    with pytest.raises(boc.InputError, match="Unknown measure"):
        boc.read_observations(LONG, measure="sea")


@pytest.mark.parametrize(
    "given", [LONG.assign(sd=0.05), LONG.assign_attrs(baseline="1850-1900"), LONG.to_dataframe()]
)
def test_a_record_of_ones_own_is_taken_as_it_comes(given):
    xr.testing.assert_equal(check_observations(given, RUNS), LONG)


def test_a_date_among_the_years_does_not_fill_the_memory():
    slipped = LONG.assign_coords(year=[*YEARS[:-1], 2024010100])
    runs = slipped["temperature"].expand_dims(model=list("ABCDE"))
    calls = [
        lambda: check_observations(slipped, RUNS),
        lambda: boc.KrigingData(runs, LONG, natural=False),
        lambda: boc.ProxyData([runs[0]], [runs[1]], None, LONG["temperature"]),
    ]
    for call in calls:
        with pytest.raises(boc.InputError, match="to the year 2024010100"):
            call()


def test_negatives_in_brackets_are_named_by_line_and_cell(tmp_path):
    cells = [f"({-x:.2f})" if x < 0 else f"{x:.2f}" for x in WARMING - 0.35]
    pd.DataFrame({"year": YEARS, "anomaly": cells, "sd": 0.05}).to_csv(tmp_path / "a", index=False)
    with pytest.raises(boc.InputError, match=r"line 2, column 'anomaly': '\(0.\d+\)'.*minus sign"):
        boc.read_observations(tmp_path / "a")


def test_a_row_of_trends_under_a_record_is_left_out(tmp_path):
    head = [" Year Mo Globe    NH    SH"]
    rows = [
        f" {y} {m:2d}" + f" {y / 100 - 19.9:5.2f}" * 3
        for y in range(1981, 2001)
        for m in range(1, 13)
    ]
    lines = [*head, *rows, *head, " ", " Trend    0.20  0.20  0.20"]
    (path := tmp_path / "record.txt").write_text("\n".join(lines))
    with pytest.warns(boc.DataWarning, match=r"left out.*line 244 \(Trend"):
        record = boc.read_observations(path, column="Globe", baseline=(1981, 2000), sd=0.1)
    assert record["temperature"][-1] == pytest.approx(0.095)


def test_text_in_the_rows_of_another_series_does_no_harm(tmp_path):
    table = pd.concat({"World": LONG.to_dataframe(), "Mars": LONG.to_dataframe()}, names=["Entity"])
    table.astype(object).reset_index().assign(
        sd=lambda x: x["sd"].mask(x.index == 200, "lost")
    ).to_csv(path := tmp_path / "a.csv", index=False)
    with without_notices():
        found = boc.read_observations(path, where={"Entity": "World"})
    np.testing.assert_allclose(found["sd"], 0.05)


def test_an_anchor_must_be_global_and_on_an_early_baseline():
    long = boc.datasets.synthetic_observations().assign_attrs(baseline=[1850, 1900])
    late, runs = long["temperature"].to_series().loc[1979:], boc.datasets.synthetic_ensemble()
    of_land = boc.read_observations(late, sd=0.05, anchor=long.assign_attrs(area="land only"))
    with pytest.raises(boc.InputError, match="level from a record of land only"):
        boc.HierarchicalEBM(runs, of_land)
    with pytest.raises(boc.InputError, match="anchor is in anomalies from 1961-1990"):
        boc.read_observations(late, sd=0.05, anchor=long.assign_attrs(baseline=[1961, 1990]))


def test_rows_chosen_as_land_say_so_and_a_missing_year_is_in_the_account(tmp_path):
    values = boc.datasets.synthetic_observations()["temperature"].to_series().rename("anomaly")
    values[1950] = -999
    table = pd.concat({"Land": values, "World": values}, names=["region"])
    table.to_csv(tmp_path / "long.csv")
    record = boc.read_observations(tmp_path / "long.csv", sd=0.1, where={"region": "Land"})
    assert record.attrs["area_in_title"] == "land only"
    assert ("1950",) in boc.account(record).query("not used")["names"].tolist()
