"""One input in any spelling gives one data set, and bad input gets a message."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_oc as boc
from bayes_oc.extremes.results.questions import event_value

YEARS = np.arange(1850, 2101)
WARMING = pd.Series(0.01 * (YEARS - 1875), YEARS)  # Its mean over 1850-1900 is zero.


@pytest.fixture(scope="module")
def runs():
    """Five models, with a history and two scenarios of which one warms twice as fast."""
    rng, parts = np.random.default_rng(0), []
    for model in "ABCDE":
        for scenario, years in (
            ("historical", YEARS[:165]),
            ("low", YEARS[165:]),
            ("high", YEARS[165:]),
        ):
            warming = WARMING[years].to_numpy() + (scenario == "high") * 0.01 * (years - 2014)
            values = (30 + 2 * warming + rng.gumbel(size=len(years))).round(4)
            columns = {"year": years, "value (°C)": values, "warming": 287 + warming}
            parts.append(pd.DataFrame(columns).assign(model=model, member="r1", scenario=scenario))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def record():
    values = (33 + np.random.default_rng(1).gumbel(size=60)).round(1)
    return pd.Series(values, np.arange(1961, 2021), name="TXx (°C)")


def pooled(data):
    """Each model's values and their warming, in any order."""
    rows = data.runs[["value", "warming"]].to_dataframe().dropna().reset_index()
    return rows.sort_values(["run_model", "year", "warming"])[["value", "warming"]].to_numpy()


def test_forced_warming_is_over_1850_to_1900_and_a_trend_holds_to_the_ends(runs, record):
    data = boc.ExtremesData(runs, record, warming=WARMING.loc[:2020] + 14)
    assert data.warming_in(2020) == pytest.approx(1.45)
    last = data.runs["warming"].sel(year=2100).dropna("run")
    np.testing.assert_allclose(last, [2.25 + 0.86, 2.25] * 5)


def with_repeated_history(runs):
    history = runs[runs["scenario"] == "historical"]
    return pd.concat(
        [runs.drop(history.index), *(history.assign(scenario=x) for x in ("low", "high"))]
    )


def as_dataset(runs):
    table = runs.rename(columns={"value (°C)": "value"})
    return table.set_index(["model", "member", "scenario", "year"]).to_xarray()


SPELLINGS = {
    "shuffled": lambda x: x.sample(frac=1, random_state=0),
    "other names": lambda x: x.rename(columns={"model": "source_id", "scenario": "Experiment"}),
    "members in the names": lambda x: x.assign(model=x["model"] + "_r1i1p1f1").drop(
        columns="member"
    ),
    "dates": lambda x: x.assign(year=x["year"].astype(str) + "-07-01"),
    "a repeated history": with_repeated_history,
    "a Dataset": as_dataset,
    "a DataArray": lambda x: as_dataset(x).set_coords("warming")["value"].rename("tx"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_runs_in_any_spelling_are_the_same(runs, spelling):
    other = boc.ExtremesData(SPELLINGS[spelling](runs))
    assert len(pooled(other)) == len(runs)
    np.testing.assert_allclose(pooled(other), pooled(boc.ExtremesData(runs)), atol=1e-9)


def test_a_repeated_history_counts_once_even_if_its_warming_differs(runs):
    repeated = with_repeated_history(runs)
    repeated["warming"] += 1e-3 * (repeated["scenario"] == "high")
    data = boc.ExtremesData(repeated)
    assert data.runs["value"].count() == len(runs)
    assert "825 values repeat" in boc.account(data).query("not used")["reason"].item()


def test_rounded_values_that_recur_by_chance_are_kept(runs):
    assert boc.ExtremesData(runs.round({"value (°C)": 0})).runs["value"].count() == len(runs)


@pytest.mark.parametrize(("units", "step", "zero"), [("K", 1, 273.15), ("degF", 1.8, 32)])
def test_runs_are_converted_to_the_records_units_with_a_notice(runs, record, units, step, zero):
    other = (record * step + zero).rename(f"TXx ({units})")
    with pytest.warns(boc.DataWarning, match=f"runs are in °C and the record is in {units}"):
        data = boc.ExtremesData(runs, other, warming=WARMING)
    assert data.units == units
    assert data.runs["value"].max() == pytest.approx(runs["value (°C)"].max() * step + zero)


def test_units_that_differ_and_cannot_be_converted_are_refused(runs, record):
    with pytest.raises(boc.InputError, match="runs are in °C and the record is in mm"):
        boc.ExtremesData(runs, record.rename("rain (mm)"), warming=WARMING)
    for unstated in (record + 273.15, record * 1.8 + 32, record * 10):
        with pytest.raises(boc.InputError, match="seem to be in different units"):
            boc.ExtremesData(runs, unstated.rename(None), warming=WARMING)


def test_a_global_temperature_that_is_not_warming_since_1850_is_refused(record):
    recent = WARMING.loc[1950:] - WARMING.loc[1991:2020].mean()
    with pytest.raises(boc.InputError, match="not the warming over 1850-1900"):
        boc.ExtremesData(None, record, warming=recent)
    land = xr.Dataset({"temperature": WARMING.rename_axis("year")}, attrs={"area": "land only"})
    with pytest.raises(boc.InputError, match="of land only"):
        boc.ExtremesData(None, record, warming=land)


def test_what_is_not_used_is_named(runs, record):
    extra = runs.assign(height=2.0)
    extra = pd.concat([extra, extra.query("model == 'A'").assign(model="Multi-model mean")])
    with pytest.warns(boc.DataWarning) as seen:
        data = boc.ExtremesData(extra, record, warming=WARMING.loc[:2018])
    assert len(seen) == 2
    unused = boc.account(boc.ExtremesModel(data)).query("not used")["names"]
    assert set(unused) == {("height",), ("Multi-model mean",), ("2019 to 2020",)}
    assert data.now == 2018


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="warming"), "no 'warming'"),
        (lambda x: x.drop(columns="scenario"), "A, r1, 2015 occurs more than once"),
        (lambda x: x.rename(columns={"value (°C)": "tx"}), "no column 'value'"),
        (lambda x: x.query("year > 1950"), "absolute, and has under 20 years"),
        (lambda x: x.assign(warming=x["warming"].mask(x.index == 7, np.inf)), "'warming' at 7"),
        (lambda x: x.assign(family=x["scenario"]), "more than one family"),
    ],
)
def test_bad_runs_are_refused(runs, change, message):
    with pytest.raises(boc.InputError, match=message):
        boc.ExtremesData(change(runs))


def test_a_short_record_and_a_wrong_form_are_refused(record):
    def alone(values, **options):
        return boc.ExtremesModel(boc.ExtremesData(None, values, warming=WARMING), **options)

    with pytest.raises(boc.InputError, match="too short: it has 9"):
        alone(record.iloc[:9])
    with pytest.warns(boc.DataWarning, match="too short to be fitted alone"):
        alone(record.iloc[:20])
    with pytest.raises(boc.InputError, match="negative values in: the record"):
        alone(record - 35, form="scale")
    with pytest.raises(boc.InputError, match="leave_out must be a year of the record"):
        alone(record, leave_out=1950)
    with pytest.raises(boc.InputError, match="are for daily values"):
        boc.ExtremesData(None, record, warming=WARMING, days=3)


@pytest.fixture(scope="module")
def daily():
    dates = pd.date_range("2001-01-01", "2012-12-31")
    return pd.Series(np.random.default_rng(2).normal(20, 5, len(dates)).round(1), dates, name="tx")


def test_spells_are_those_of_pandas(daily):
    expected = daily.groupby(daily.index.year).agg(lambda x: x.rolling(3).mean().max())
    np.testing.assert_allclose(boc.block_extremes(daily, days=3), expected)
    np.testing.assert_allclose(boc.block_extremes(daily[::-1], days=3, total=True), 3 * expected)


def test_a_winter_spans_the_new_year_and_incomplete_ones_are_counted(daily):
    with pytest.warns(boc.DataWarning, match=r"3 incomplete DJF season.*2001, 2005, 2013"):
        winters = boc.block_extremes(daily.drop("2004-12-20"), season="DJF", minima=True)
    assert winters.attrs["incomplete"] == 3
    assert winters.sel(year=2008) == daily["2007-12":"2008-02"].min()
    assert 2005 not in winters["year"]
    lenient = boc.block_extremes(daily.drop("2004-12-20"), missing_days=1)
    assert lenient.sizes["year"] == 12


@pytest.mark.parametrize(("calendar", "length"), [("noleap", 365), ("360_day", 360)])
def test_a_models_calendar_has_whole_years(calendar, length):
    time = xr.date_range("2003", periods=2 * length, calendar=calendar, use_cftime=True)
    days = xr.DataArray(np.arange(2.0 * length), {"time": time})
    assert boc.block_extremes(days).values.tolist() == [length - 1, 2 * length - 1]


def test_any_kind_of_date_is_the_local_day(daily):
    expected, dates = daily.groupby(daily.index.year).max(), daily.index
    for index in (dates.tz_localize("Asia/Tokyo"), dates.to_period("D"), pd.Index(dates.date)):
        np.testing.assert_array_equal(boc.block_extremes(daily.set_axis(index)), expected)
        data = boc.ExtremesData(None, daily.set_axis(index), warming=WARMING)
        np.testing.assert_array_equal(data.observed()["value"], expected)


def test_codes_for_missing_values_are_flagged(daily, record):
    for code in (-99.9, -999, -9999):
        with pytest.warns(boc.DataWarning, match="count as missing|incomplete") as seen:
            found = boc.block_extremes(daily.mask(daily.index == "2003-01-05", code).astype("f4"))
        assert f"has {code} on 1 day(s)" in str(seen[0].message)
        assert (2003 in found["year"], found.attrs["incomplete"]) == (False, 1)
    with pytest.warns(boc.DataWarning, match="negative values in 2003, which"):
        boc.block_extremes(daily.abs().mask(daily.index == "2003-01-05", -1), days=5, total=True)
    with pytest.warns(boc.DataWarning, match="far from all other values, but kept: 0"):
        boc.ExtremesData(None, record.mask(record.index == 1970, 0), warming=WARMING)


def test_monthly_and_hourly_values_are_refused(daily):
    with pytest.raises(boc.InputError, match="neither daily nor one value a year"):
        boc.block_extremes(daily.resample("MS").max())
    with pytest.raises(boc.InputError, match="several values on 2001-01-01"):
        boc.block_extremes(daily.resample("12h").ffill())


def write_text(path, daily):
    daily.rename("tx (°C)").to_csv(path, index_label="date")


def write_european(path, daily):
    daily.rename("tx [°C]").to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y", index_label="Datum"
    )


def write_parts(path, daily):
    parts = {x: getattr(daily.index, x) for x in ("year", "month", "day")}
    pd.DataFrame(parts | {"value": daily, "units": "degC"}).to_csv(path, index=False)


def write_netcdf(path, daily):
    array = xr.DataArray(daily.rename_axis("time"), attrs={"units": "degC"})
    array.expand_dims(lat=[48.8]).to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize("write", [write_text, write_european, write_parts, write_netcdf])
def test_a_file_of_daily_values_in_any_spelling_gives_one_record(daily, write, tmp_path):
    write(path := tmp_path / "station", daily)
    data = boc.ExtremesData(None, boc.read_extremes(path), warming=WARMING, season="JJA")
    summers = daily[daily.index.month.isin([6, 7, 8])]
    np.testing.assert_allclose(data.observed()["value"], summers.groupby(summers.index.year).max())
    assert data.units == "°C"


def test_a_file_of_runs_is_read_as_its_table(runs, tmp_path):
    runs.to_csv(tmp_path / "runs.csv", index=False)
    as_dataset(runs).to_netcdf(tmp_path / "runs.nc", engine="h5netcdf")
    for name in ("runs.csv", "runs.nc"):
        data = boc.ExtremesData(boc.read_extremes(tmp_path / name))
        np.testing.assert_allclose(pooled(data), pooled(boc.ExtremesData(runs)))


def test_a_file_with_two_series_must_say_which(record, tmp_path):
    pd.DataFrame({"tx": record, "tn": record - 15}).to_csv(
        path := tmp_path / "two.csv", index_label="year"
    )
    with pytest.raises(boc.InputError, match=r"has no 'value'.*tx, tn"):
        boc.read_extremes(path)
    table = boc.read_extremes(path, column="tn", units="degC")
    np.testing.assert_allclose(table["value (degC)"], record - 15)
    assert boc.account(table).query("not used")["names"].item() == ("tx",)


@pytest.mark.slow
def test_paris_has_its_models_and_its_record(real_data):
    data = boc.datasets.paris_heat()
    assert (len(data.models), len(set(data.families.values())), len(data.years)) == (30, 9, 153)
    assert data.record["value"].sel(year=2019) == pytest.approx(39.9, abs=0.05)


def test_an_outlier_is_not_taken_for_other_units_and_minima_are_named(runs, record):
    with pytest.warns(boc.DataWarning, match="far from all other values"):
        boc.ExtremesData(runs, record.mask(record.index == 1970, 330).rename(None), warming=WARMING)
    with pytest.raises(boc.InputError, match="such as maxima and minima"):
        boc.ExtremesData(runs, (25 - record).rename(None), warming=WARMING)


def test_an_event_in_a_dropped_year_says_why_it_has_no_value(daily):
    with pytest.warns(boc.DataWarning, match="incomplete"):
        data = boc.ExtremesData(None, daily.mask(daily.index == "2003-01-05"), warming=WARMING)
    with pytest.raises(boc.InputError, match=r"2003 was left out .* for its missing days"):
        event_value(2003, None, data)
    with pytest.raises(boc.InputError, match="no value for 1900"):
        event_value(1900, None, data)


def test_a_row_of_units_may_leave_the_date_blank(tmp_path):
    (path := tmp_path / "rain.csv").write_text("date,rain\n,mm\n2001-01-01,1.5\n2001-01-02,0.0\n")
    assert boc.read_extremes(path)["value (mm)"].tolist() == [1.5, 0]
