"""Conversions worked out by hand, and one quantity in other units at each entry point."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import small_ensemble, without_notices

import bayes_oc as boc
from bayes_oc.ebm.data import check_ensemble
from bayes_oc.labelled import units

SECONDS_A_YEAR = 365.25 * 86400


@pytest.mark.parametrize(
    ("stated", "wanted", "factor"),
    [
        ("degF decade-1", "degC decade-1", 5 / 9),
        ("mK decade-1", "degC decade-1", 0.001),
        ("% decade-1", "% yr-1", 0.1),
        ("K/decade", "K decade-1", 1),
        ("degrees Celsius per Decade", "K/yr", 0.1),
        ("°F/century", "deg C dec^-1", 5 / 90),
        ("K (10 yr)-1", "K a-1", 0.1),
        ("mK (100 yr)^{-1}", "K/yr", 1e-5),
        ("K/100 yr", "K per decade", 0.1),
        ("K s-1", "K/y", SECONDS_A_YEAR),
        ("1e-06", "ppm", 1),
        ("10⁻⁶", "ppmv", 1),
        ("10-9", "ppm", 0.001),
        ("ppb", "1e-6", 0.001),
        ("mol mol-1", "ppm", 1e6),
        ("1", "%", 100),
        ("1e-03 W m-2", "W m-2", 0.001),
        ("mWm-2", "W/m^2", 0.001),
        ("W m⁻² K⁻¹", "W/m2/degF", 5 / 9),
        ("Wm-2K-1", "W/(m2 K)", 1),
        ("W.m**-2", "J m-2 day-1", 86400),
        ("K/(W m-2)", "mK m2 W-1", 1000),
        ("% K-1", "%/°F", 5 / 9),
        ("K @ 273.15", "K", 1),
        ("0.01 K", "degC", 0.01),
        ("0.1 degF yr-1", "K/decade", 5 / 9),
        ("mm/day", "m yr-1", 0.36525),
        ("GtC/K", "Tg C K-1", 1000),
        ("Sv", "m3 s-1", 1e6),
        ("mb", "Pa", 100),
        ("ZJ", "10^22 J", 0.1),
    ],
)
def test_conversions(stated, wanted, factor):
    assert units.factor(stated, wanted, "It") == pytest.approx(factor, rel=1e-12)
    assert units.factor(wanted, stated, "It") == pytest.approx(1 / factor, rel=1e-12)


@pytest.mark.parametrize(
    ("stated", "wanted"),
    [
        ("K", "K/decade"),
        ("W m-2", "K"),
        ("Pg C/K", "Pg"),
        ("K/(10 yr", "K/yr"),
        ("K/10 yr)", "K/yr"),
        ("K yr-0.5", "K"),
        ("0 K/yr", "K/yr"),
        ("K/0 yr", "K/yr"),
        ("1961-1990", "1"),
        ("K + 3", "K"),
        ("ppt", "ppm"),
        ("10^999 K", "K"),
        ("bananas", "K"),
    ],
)
def test_what_does_not_convert_is_refused(stated, wanted):
    with pytest.raises(boc.InputError, match="cannot be converted"):
        units.factor(stated, wanted, "It")


KELVINS = {"K": 1, "degC": 1, "°C": 1, "degrees Celsius": 1, "degF": 5 / 9, "°F": 5 / 9, "mK": 1e-3}
YEARS = {"yr": 1, "year": 1, "a": 1, "decade": 10, "(10 yr)": 10, "century": 100, "month": 1 / 12}
FORMS = ("{}/{}", "{} / {}", "{} per {}", "{} {}-1", "{} {}^-1", "{}*{}**-1", "{}·{}⁻¹")
temperatures = st.sampled_from(list(KELVINS))
rates = st.tuples(temperatures, st.sampled_from(list(YEARS)), st.sampled_from(FORMS)).map(
    lambda x: (x[2].format(*x[:2]), KELVINS[x[0]] / YEARS[x[1]])
)


@given(rates, rates)
@settings(max_examples=60, derandomize=True, deadline=None)
def test_a_constraint_is_the_same_in_any_units_of_its_observation(models, observed):
    def interval(models, observed):
        trends = np.array([1.2, 1.5, 1.9, 2.0, 2.4, 2.9]) / 100
        x = xr.DataArray(trends / models[1], dims="model", name="x", attrs={"units": models[0]})
        y = xr.DataArray([2.1, 2.9, 2.8, 3.6, 3.9, 4.8], dims="model", name="y")
        value, sd = [0.018 / observed[1]], [0.002 / observed[1]]
        table = pd.DataFrame({f"x [{models[0]}]".replace("(10 yr)", "decade"): x, "y": y})
        with without_notices():
            data = boc.ConstraintData.from_table(
                table, ["x"], "y", value, sd, observed_units=[observed[0]]
            )
            return boc.constrain(data, method="climloco").interval(0.9)

    np.testing.assert_allclose(interval(models, observed), interval(("K/yr", 1), ("K/yr", 1)))


@pytest.mark.parametrize("unit", KELVINS)
def test_a_series_is_the_same_in_any_units(tmp_path, unit):
    years = np.arange(1850, 1910)
    kelvins = np.sin(years) / 3
    values, sd = kelvins / KELVINS[unit], 0.1 / KELVINS[unit]
    pd.DataFrame({"year": years, f"T ({unit})": values, "sd": sd}).to_csv(tmp_path / "a.csv")
    pd.DataFrame({"year": years, "T": values, "sd": sd}).to_csv(tmp_path / "b.csv")
    field = xr.DataArray(values, {"year": years}, attrs={"units": unit})
    xr.Dataset({"tas": field, "sd": field.copy(data=0 * values + sd)}).to_netcdf(tmp_path / "c.nc")
    for name, options in (("a.csv", {}), ("b.csv", {"units": unit}), ("c.nc", {})):
        found = boc.read_observations(tmp_path / name, **options)
        np.testing.assert_allclose(found["temperature"], kelvins - kelvins[:51].mean(), atol=1e-12)
        np.testing.assert_allclose(found["sd"], 0.1)
    np.testing.assert_allclose(boc.read_series(tmp_path / "a.csv", ["T"])[0], kelvins)


@pytest.mark.parametrize(
    ("unit", "flux", "watts"), [("degF", "mW/m2", 1e-3), ("mK", "1e3 W m-2", 1e3)]
)
def test_an_ensemble_is_the_same_in_any_units(unit, flux, watts):
    ensemble = small_ensemble()
    other = ensemble.copy()
    for prefix in ("", "abrupt_"):
        for name, stated, size in (("temperature", unit, KELVINS[unit]), ("flux", flux, watts)):
            other[prefix + name] = (ensemble[prefix + name] / size).assign_attrs(units=stated)
    with without_notices():
        xr.testing.assert_allclose(check_ensemble(other), check_ensemble(ensemble))


@pytest.mark.parametrize("converted", ["instrument", "simulation", "control"])
def test_proxy_data_take_each_temperature_in_its_own_units(converted):
    rng, years = np.random.default_rng(0), np.arange(1001, 1401)
    truth, *others = (xr.DataArray(x, {"year": years}) for x in rng.normal(size=(4, 400)))
    given = dict(zip(("instrument", "simulation", "control"), (truth, *others), strict=False))

    def units_of_time(instrument, simulation, control, sd):
        late, proxy = instrument.sel(year=slice(1251, None)), 2 * truth + others[2]
        return boc.ProxyData({"a": simulation}, [control], proxy, late, instrumental_sd=sd)

    in_fahrenheit = {converted: (1.8 * given[converted]).assign_attrs(units="degF")}
    found = units_of_time(**given | in_fahrenheit, sd=0.18 if converted == "instrument" else 0.1)
    xr.testing.assert_allclose(found.to_dataset(), units_of_time(**given, sd=0.1).to_dataset())


def test_units_in_the_names_of_series_count_and_units_that_do_nothing_are_named():
    x, y = np.random.default_rng(0).normal(size=(2, 10))
    members = pd.Series([0.9, 1.8, 2.7], name="trend (degF/decade)")
    with pytest.warns(boc.DataWarning, match="converted from degF/decade to K/decade"):
        data = boc.ConstraintData(
            pd.Series(x, name="trend (K/decade)"), y, observed_members=members
        )
    assert (data.observed.item(), data.noise.item()) == pytest.approx((1, 0.25))
    with pytest.warns(boc.DataWarning, match="x states no units"):
        boc.ConstraintData(x, y, 0.3, 0.1, observed_units="degF")
    in_mk = xr.DataArray(y, dims="model", attrs={"units": "mK"})
    with pytest.warns(boc.DataWarning, match="It is labelled K"):
        boc.ConstraintData(x, in_mk, 0.3, 0.1, units="K")
