"""One pathway gives one answer, however it is written, and its level is kept."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import without_notices

import bayes_oc as boc
from bayes_oc.forcing.scenarios import pathway
from bayes_oc.io.scenarios.forcing import read_forcing, with_forcing

CASES = Path(__file__).parent / "cases"
REFERENCE = pd.read_csv(CASES / "reference_pathway.csv")
LATE = slice(2081, 2100)


def watts(joined, year):
    return 3.93 * joined["doublings"].sel(year=year).item()


def written(values, layout):
    """A Series of total forcing in W m-2, as a table."""
    labels = {"Model": "Toy", "Scenario": "s", "Region": "World", "Variable": "Radiative Forcing"}
    if layout == "wide":
        return pd.DataFrame([labels | {"Unit": "W/m^2"} | values.to_dict()])
    if layout == "long":
        rows = pd.DataFrame({"Year": values.index, "Value": 1000 * values.values})
        return rows.assign(**labels, Unit="mW m-2")[::-1]
    return pd.DataFrame({"year": values.index, "total": values.values})


@settings(max_examples=30)
@given(
    first=st.sampled_from([1750, 1850, 2015, 2025]),
    step=st.sampled_from([1, 5, 10]),
    layout=st.sampled_from(["columns", "wide", "long"]),
    level=st.floats(2.7, 3.5),
    slopes=st.tuples(st.floats(-0.02, 0.08), st.floats(-0.03, 0.08)),
)
def test_a_pathway_has_one_forcing_whatever_its_start_step_and_layout(
    fitted, first, step, layout, level, slopes
):
    def total(years):
        later = slopes[0] * (np.minimum(years, 2060) - 2024) + slopes[1] * np.maximum(
            years - 2060, 0
        )
        return level + np.where(years < 2015, (years - 2015) / 100, later)

    years = np.union1d([first], [x for x in range(first, 2101) if x % step == 0])
    joined = pathway(written(pd.Series(total(years), years), layout), fitted, 2024)
    future, gap = np.arange(2025, 2101), level - 0.13624 - 2.94
    expected = total(future) - 0.13624 - gap * np.clip((2044 - future) / 20, 0, 1)
    # In steps, the fit's volcanic background of 2020 is spread over the years to the next value.
    slack = 1e-9 if step == 1 or first == 2025 else 0.05
    np.testing.assert_allclose(3.93 * joined["doublings"][175:], expected, atol=slack)
    np.testing.assert_allclose(3.93 * joined["doublings"][194:], expected[19:], atol=1e-9)
    xr.testing.assert_equal(joined.sel(year=slice(2024)), fitted.sel(year=slice(2024)))
    assert (joined.attrs["join_year"], joined.attrs["offset"]) == pytest.approx(
        (2024, -gap), abs=slack
    )


@pytest.mark.parametrize("case", sorted(CASES.iterdir()), ids=lambda x: x.name)
def test_every_case_warms_as_its_reference_does(fitted, warming, case):
    expected = warming(pathway(REFERENCE, fitted, 2024)).sel(year=LATE).mean().item()
    if "2030" in case.name:
        with pytest.warns(boc.DataWarning, match="starts in 2030"):
            joined = pathway(case, fitted, 2024)
    else:
        joined = pathway(case, fitted, 2024)
    assert warming(joined).sel(year=LATE).mean().item() == pytest.approx(expected, abs=0.03)
    assert watts(joined, 2100) == pytest.approx(9.9 - 0.14, abs=0.011)


@pytest.mark.parametrize("change", [-0.6, 0.6])
def test_a_difference_in_level_is_kept_and_named_or_removed_on_request(fitted, change):
    moved = REFERENCE.assign(total=REFERENCE["total"] + change)
    with pytest.warns(boc.DataWarning, match=r'0\.6 W m-2 (above|below).*kept.*zero="match"'):
        kept = pathway(moved, fitted, 2024)
    assert watts(kept, 2100) == pytest.approx(9.9 + change - 0.13624)
    assert watts(pathway(moved, fitted, 2024, zero=1750), 2100) == watts(kept, 2100)
    assert watts(pathway(moved, fitted, 2024, zero=1850), 2100) == pytest.approx(9.9 + change)
    matched = pathway(moved, fitted, 2024, zero="match")
    assert watts(matched, 2100) == pytest.approx(2.94 + 9.9 - 3.1)
    assert (
        f"a shift of {2.94 + 0.13624 - 3.1 - change:+.2f} W m-2 in every" in matched.attrs["note"]
    )


def test_forcing_since_today_is_refused_with_the_option_that_settles_it(fitted):
    recent = REFERENCE[174:].assign(total=lambda x: x["total"] - 3.1)
    with pytest.raises(boc.InputError, match=r'3\.1 W m-2 below.*zero="match"'):
        pathway(recent, fitted, 2024)
    assert watts(pathway(recent, fitted, 2024, zero="match"), 2100) == pytest.approx(9.74, abs=0.02)


@pytest.mark.parametrize("first", [1850, 2015])
def test_the_fitted_forcing_in_watts_is_the_fitted_forcing(fitted, first):
    table = fitted.to_dataframe()
    table = pd.DataFrame({"total": 3.93 * table["doublings"] - 20 * table["aerosol_depth"]})
    xr.testing.assert_allclose(pathway(table.loc[first:], fitted, 2024), fitted)


@pytest.mark.parametrize("column", ["total", "co2_ppm"])
def test_a_pathway_is_counted_as_the_fits_own_table_was(fitted, column):
    doublings = fitted["doublings"].to_series()
    table = (3.93 * doublings + 0.4 if column == "total" else 265 * 2**doublings).to_frame(column)
    runs = with_forcing(xr.Dataset(coords=fitted.coords), read_forcing(table))
    runs["aerosol_depth"] = 0 * runs["doublings"]
    np.testing.assert_allclose(
        pathway(table.loc[2020:], runs, 2024)["doublings"], doublings, atol=1e-12
    )


def test_a_total_does_not_bring_an_eruption_in_twice(fitted):
    joined = (pathway(REFERENCE[x], fitted, 1980) for x in (["year", "total"], REFERENCE.columns))
    xr.testing.assert_allclose(*(x.sel(year=slice(2014)) for x in joined))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (REFERENCE.drop(index=200), {}, "no forcing in: 2050"),
        (
            REFERENCE.assign(total=REFERENCE["total"].mask(REFERENCE["year"] == 2050)),
            {},
            "in: 2050",
        ),
        (REFERENCE[::25], {}, "no forcing between 2000 and 2025.*steps of up to 10"),
        (REFERENCE[:170], {}, "runs from 1850 to 2019"),
        (REFERENCE, {"last_year": 2150}, "can be followed to 2100"),
        (REFERENCE.assign(total=REFERENCE["total"] * 1000), {}, "Check its units"),
        (REFERENCE.assign(total=lambda x: x["total"] + 30 * (x["year"] > 2070)), {}, "reaches 10"),
        (REFERENCE, {"zero": 1900}, "Choose from: 1750, 1850, match"),
        (REFERENCE, {"fill": "ssp126"}, "applies to a table of emissions"),
        (REFERENCE, {"senario": "a"}, "Did you mean 'scenario'"),
        ("ssp126", {"zero": 1850}, "applies to a table"),
        (3.7, {}, "got float"),
    ],
)
def test_a_bad_pathway_is_named(fitted, table, options, message):
    with pytest.raises(boc.InputError, match=message):
        pathway(table, fitted, 2024, **options)


@pytest.mark.parametrize("code", [0, -9.99])
def test_a_blank_that_was_saved_as_a_number_is_named(fitted, code):
    table = REFERENCE[::5].assign(total=lambda x: x["total"].mask(x["year"] == 2085, code))
    with pytest.warns(boc.DataWarning, match="far faster than any standard scenario"):
        pathway(table, fitted, 2024)


def test_a_series_a_bare_wide_table_and_a_column_called_erf_are_the_total(fitted):
    total = REFERENCE.set_index("year")["total"]
    expected = pathway(total.to_frame(), fitted, 2024)
    xr.testing.assert_equal(pathway(total, fitted, 2024), expected)
    xr.testing.assert_equal(pathway(total.rename("ERF (W/m2)"), fitted, 2024), expected)
    with pytest.warns(boc.DataWarning, match="gives no unit"):
        wide = pathway(pd.DataFrame([{"scenario": "a"} | total.to_dict()]), fitted, 2024)
    xr.testing.assert_allclose(wide, expected)


def test_an_early_end_is_said_unless_it_is_asked_for(fitted):
    with pytest.warns(boc.DataWarning, match="ends in 2060"):
        assert pathway(REFERENCE[:211], fitted, 2024)["year"][-1] == 2060
    assert pathway(REFERENCE, fitted, 2024, last_year=2060)["year"][-1] == 2060


@pytest.mark.parametrize("first", [1750, 2015, 2025])
def test_ar6s_table_is_the_scenario_of_that_name(real_data, warming, first):
    table = pd.read_csv(real_data / "ar6-erf/ERF_ssp585_1750-2500.csv", usecols=["year", "total"])
    with without_notices():
        own = pathway(table[table["year"] >= first], "ssp245", 2024, last_year=2100)
    np.testing.assert_allclose(warming(own), warming(pathway("ssp585", "ssp245", 2024)), atol=0.01)
