"""The period that a value stands for, and the one rule that reduces values to years or seasons."""

import calendar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import without_notices

import bayes_oc as boc
from bayes_oc import series
from bayes_oc.io.netcdf.opening import open_netcdf
from bayes_oc.io.netcdf.periods import dated, to_years

YEARS = np.arange(2000, 2004)


def on(month, day=1, later=0):
    return pd.to_datetime([f"{year + later}-{month}-{day}" for year in YEARS])


def bounded(starts, ends, stamps, attribute="bounds", method="time: mean"):
    data = xr.Dataset(
        {
            "tas": ("time", 280.0 + np.arange(len(stamps)), {"units": "K", "cell_methods": method}),
            "edges": (("time", "nb"), np.c_[starts, ends]),
        },
        {"time": ("time", stamps, {attribute: "edges"})},
    )
    data["time"].encoding["units"] = data["edges"].encoding["units"] = "days since 1850-01-01"
    return data


def saved(data, folder):
    data.to_netcdf(folder / "a.nc", engine="scipy")
    return folder / "a.nc"


@pytest.mark.parametrize("freq", ["MS", "D", "6h"])
@pytest.mark.parametrize("season", ["annual", "DJF", "jjas", "NDJFM", "February"])
def test_any_step_gives_the_mean_over_the_seasons_days(freq, season):
    time = pd.date_range("1999-01-01", "2001-12-31 18:00", freq=freq)
    values = xr.DataArray(np.sin(time.month + 12.0 * time.year), {"time": time})
    months = {"annual": range(1, 13), "DJF": (0, 1, 2), "jjas": (6, 7, 8, 9), "February": (2,)}
    counts = 12 * 2000 + np.array(months.get(season, (-1, 0, 1, 2, 3)))
    days = [calendar.monthrange((n - 1) // 12, (n - 1) % 12 + 1)[1] for n in counts]
    with without_notices():
        found = series.seasonal_mean(values[::-1], season)
    assert found.sel(year=2000) == pytest.approx(np.average(np.sin(counts), weights=days))


def test_incomplete_seasons_are_dropped_and_counted():
    days = xr.DataArray(np.ones(1461), {"time": pd.date_range("2000", periods=1461)})
    with pytest.warns(boc.DataWarning, match="2 incomplete DJF.*2000, 2004"):
        assert series.seasonal_mean(days, "DJF")["year"].values.tolist() == [2001, 2002, 2003]
    with pytest.warns(boc.DataWarning, match="1 incomplete year.*days missing: 2001"):
        assert series.annual_mean(days.drop_isel(time=500)).attrs["incomplete"] == [2001]
    assert series.annual_mean(days.drop_sel(time="2000-02-29")).sizes["year"] == 4
    for odd in (days[::7], xr.concat([days, days[:1]], "time")):
        with pytest.raises(boc.InputError, match="overlap, or are neither daily nor monthly"):
            series.annual_mean(odd)
    with pytest.raises(boc.InputError, match="steps of three months"):
        series.seasonal_mean(days.resample(time="QS-DEC").mean(), "DJF")
    with pytest.raises(boc.InputError, match="Unknown season 'summer'"):
        series.seasonal_mean(days, "summer")


@pytest.mark.parametrize("opener", [open_netcdf, xr.open_dataset])
@pytest.mark.parametrize(
    ("data", "season"),
    [
        (bounded(on(1), on(1, later=1), on(1, later=1)), "annual"),
        (bounded(on(1, 16), on(12, 16), on(7)), "annual"),
        (bounded(on(12, later=-1), on(3), on(12, later=-1)), "DJF"),
        (bounded(on(6), on(9), on(7, 16), "climatology"), "JJA"),
    ],
)
def test_bounds_give_the_year_wherever_the_stamp_is(tmp_path, opener, data, season):
    with opener(saved(data, tmp_path)) as opened:
        found = to_years(dated(opened, "tas"), season)
    assert found.to_series().to_dict() == dict(zip(YEARS, [280, 281, 282, 283], strict=True))
    assert found.attrs["season"] == season


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bounded(on(1), on(1, later=1), on(7), method="area: mean time: maximum"), "the maximum"),
        (bounded(on(6), on(9), on(7, 16), "climatology"), "92 days.*not an annual mean.*JJA"),
        (bounded(on(1), on(1, later=30), on(7), "climatology"), "climatology.*30 years"),
    ],
)
def test_what_is_no_annual_mean_is_refused(tmp_path, data, message):
    with pytest.raises(boc.InputError, match=message):
        boc.read_cmip(saved(data, tmp_path))


def test_the_season_that_a_refusal_names_is_read(tmp_path):
    path = saved(bounded(on(6), on(9), on(7, 16), "climatology"), tmp_path)
    assert boc.read_cmip(path, season="JJA")["temperature"].sel(year=2001) == 281


def test_running_means_stand_at_their_middle_years():
    with pytest.warns(boc.DataWarning, match="means over 10 years"):
        found = to_years(dated(bounded(on(1), on(1, later=10), on(1)), "tas"))
    np.testing.assert_array_equal(found["year"], YEARS + 4)


def test_one_season_is_picked_from_four():
    edges = pd.date_range("1999-12-01", periods=10, freq="3MS")
    found = to_years(dated(bounded(edges[:-1], edges[1:], edges[1:]), "tas"), "DJF")
    assert found.to_series().to_dict() == {2000: 280, 2001: 284, 2002: 288}


def test_winters_stamped_in_december():
    winters = xr.DataArray(np.ones(4), {"time": on(12, later=-1)})
    np.testing.assert_array_equal(to_years(winters, "DJF")["year"], YEARS)
    with pytest.warns(boc.DataWarning, match="If these are winters"):
        to_years(winters)


@pytest.mark.parametrize(
    "stamps",
    [
        2000 + (np.arange(24) + 0.5) / 12,
        [100 * year + month for year in (2000, 2001) for month in range(1, 13)],
        [f"{year}-{month:02d}" for year in (2000, 2001) for month in range(1, 13)],
    ],
)
def test_times_that_are_numbers_or_text(stamps):
    field = xr.DataArray(np.repeat([1.0, 2.0], 12), {"TIME": stamps})
    assert to_years(dated(field)).to_series().to_dict() == pytest.approx({2000: 1, 2001: 2})


def test_the_versions_of_era5_are_one_series(tmp_path):
    tas = xr.DataArray(np.full(24, 280.0), {"time": pd.date_range("2000", periods=24, freq="MS")})
    early = tas["time"] < tas["time"][-2]
    both = xr.concat([tas.where(early), tas.where(~early)], pd.Index([1, 5], name="expver"))
    path = saved(both.assign_attrs(units="K").rename("t2m"), tmp_path)
    np.testing.assert_allclose(boc.read_cmip(path)["temperature"], [280, 280])
    assert boc.read_observations(path, baseline=(2000, 2001), sd=0.1).sizes["year"] == 2


def test_axes_are_found_by_their_attributes_before_their_names():
    coords = {
        "y": ("y", [1.0], {"units": "degrees_north"}),
        "LON": [2.0],
        "time": ("time", [3], {"standard_name": "forecast_reference_time"}),
        "L": ("L", [4], {"standard_name": "forecast_period"}),
    }
    field = xr.DataArray(np.zeros((1,) * 5), coords, (*coords, "Number"))
    axes = ("latitude", "longitude", "init", "lead", "member")
    assert [series.find_axis(field, axis).name for axis in axes] == list(field.dims)
    assert series.find_axis(field, "time") is None


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("months", "2010-07-01"),
        ("seasons", "2011-07-01"),
        ("days", "2010-01-07"),
        ("years", "2016"),
    ],
)
def test_a_lead_counts_its_units(units, expected):
    lead = xr.DataArray([6], dims="lead", attrs={"units": units})
    model = xr.date_range("2010", periods=1, calendar="noleap", use_cftime=True)
    for init in ([2010], pd.to_datetime(["2010"]), model):
        valid = series.valid_times(xr.DataArray(init, dims="init"), lead)
        assert str(valid.values[0, 0]).startswith(expected)
