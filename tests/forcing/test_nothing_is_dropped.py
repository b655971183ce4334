"""Tables of pathways as other programs write them: every row counts, is refused or is named."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import without_notices

import bayes_oc as boc
from bayes_oc.forcing import gas_cycles
from bayes_oc.forcing.scenarios import one_pathway, pathway
from bayes_oc.io import limits
from bayes_oc.io.scenarios.pathways import pathways_in
from bayes_oc.io.tables import source

YEARS = list(range(2020, 2101, 10))
FOSSIL = ("CO2|Energy and Industrial Processes", "Gt CO2/yr", [36, 33, 24, 16, 12, 10, 9, 8, 8])
LAND = ("CO2|AFOLU", "Gt CO2/yr", [4, 3, 2, 1, 0, -1, -1, -1, -1])
REMOVAL = -np.array([0, 0, 2, 6, 10, 14, 16, 18, 18])
METHANE = ("CH4", "Mt CH4/yr", np.linspace(380, 120, 9))


def iamc(*rows, years=YEARS, form="Emissions|{}"):
    cells = [["Toy", "plan", "World", form.format(name), unit, *x] for name, unit, x in rows]
    return pd.DataFrame(cells, columns=["Model", "Scenario", "Region", "Variable", "Unit", *years])


def in_2100(table, **options):
    (found,) = pathways_in(table, {}, **options).values()
    return {name: x[2100] for name, x in found.species.items()}


@pytest.mark.parametrize("sector", ["Other", "Waste", "Other Capture and Removal"])
def test_a_third_sector_of_co2_is_added(sector):
    table = iamc(FOSSIL, LAND, (f"CO2|{sector}", "Gt CO2/yr", REMOVAL))
    assert in_2100(table) == {"CO2 FFI": -10, "CO2 AFOLU": -1}


@pytest.mark.parametrize(
    "rows",
    [
        [FOSSIL, LAND, ("CO2|Shipping", "Gt CO2/yr", REMOVAL)],
        [FOSSIL, LAND, ("CO2|Other|Direct Air Capture", "Gt CO2/yr", REMOVAL)],
        [FOSSIL, ("CO2|AFOLU|Forests", "Gt CO2/yr", REMOVAL)],
        [LAND, ("CO2|Other", "Gt CO2/yr", REMOVAL)],
    ],
)
def test_sectors_that_cannot_be_added_up_are_refused_until_there_is_a_total(rows):
    with pytest.raises(boc.InputError, match=f"{re.escape(rows[-1][0])}, but not their total"):
        in_2100(iamc(*rows))
    with without_notices():
        found = in_2100(iamc(*rows, ("CO2", "Gt CO2/yr", [40] * 9)))
    assert sum(found.values()) == 40


def test_a_total_that_its_sectors_do_not_reach_and_a_removal_of_the_wrong_sign_are_flagged():
    with pytest.warns(boc.DataWarning, match="do not add up to its total, by 33.0 Gt in 2090"):
        in_2100(iamc(FOSSIL, LAND, ("CO2", "Gt CO2/yr", [40] * 9)))
    with pytest.raises(boc.InputError, match="is positive, but a removal is negative"):
        in_2100(iamc(FOSSIL, ("CO2|Other Capture and Removal", "Gt CO2/yr", -REMOVAL)))


def test_a_species_under_a_misspelt_branch_gets_its_own_warning():
    table = iamc(FOSSIL, LAND, METHANE).replace("Emissions|CH4", "Emission|CH4")
    with pytest.warns(boc.DataWarning, match=r"'Emission\|CH4' is not used"):
        assert "CH4" not in in_2100(table)


def test_every_sheet_of_data_is_read(tmp_path):
    table = iamc(FOSSIL, LAND, METHANE)
    with pd.ExcelWriter(path := tmp_path / "sheets.xlsx") as book:
        for name, part in (("data", table[:2]), ("data2", table[2:]), ("meta", table.iloc[:1, :2])):
            part.to_excel(book, sheet_name=name, index=False)
    assert in_2100(path) == {"CO2 FFI": 8, "CO2 AFOLU": -1, "CH4": 120}


def test_a_year_whose_header_is_spoilt_is_named():
    with pytest.warns(boc.DataWarning, match="the column '#ref!' is not used"):
        in_2100(iamc(FOSSIL, LAND).rename(columns={2020: "#REF!"}))


def test_a_stage_after_the_name_is_no_sector():
    table = iamc(FOSSIL, METHANE, form="Study|Emissions|{}|Harmonized")
    assert in_2100(table) == {"CO2 FFI": 8, "CH4": 120}
    both = pd.concat([table, iamc(FOSSIL, form="Study|Emissions|{}|Unharmonized")])
    with pytest.raises(boc.InputError, match=r"'Study\|Emissions\|Unharmonized'. Choose with"):
        in_2100(both)
    assert in_2100(both, variable="Study|Emissions|Unharmonized") == {"CO2 FFI": 8}


@pytest.mark.parametrize("padding", ["", "," * 13])
def test_a_databases_notice_under_the_table_is_left_out(tmp_path, padding):
    (path := tmp_path / "a.csv").write_text(
        f"{iamc(FOSSIL).to_csv(index=False)}(c) A Base{padding}"
    )
    with pytest.warns(boc.DataWarning, match="A Base"):
        assert in_2100(path) == {"CO2 FFI": 8}


def test_a_parameter_with_no_year_in_a_long_table_is_passed_over(tmp_path):
    rows = [f"toy,{y},Ftot,{y / 500},W/m2" for y in YEARS]
    lines = ["scenario,year,variable,value,units", *rows, "toy,NA,sensitivity,3,degC"]
    (path := tmp_path / "long.csv").write_text("\n".join(lines))
    assert 3.93 * one_pathway(path, variable="Ftot")["doublings"][-1] == pytest.approx(4.2)
    path.write_text("\n".join([*lines, "toy,NA,Ftot,3,W/m2"]))
    with pytest.raises(boc.InputError, match="is not a year"):
        one_pathway(path, variable="Ftot")


@pytest.mark.parametrize("mark", ["; ", ";", "# "])
def test_a_row_of_units_behind_a_comments_mark_is_read(tmp_path, mark):
    head = ["; a run,,", f"{mark}UNITS:, PgC year-1, ppm", "Date,fuel,CO2_path"]
    (path := tmp_path / "a.csv").write_text("\n".join([*head, *(f"{y},9.5,512" for y in YEARS)]))
    np.testing.assert_allclose(one_pathway(path, variable="CO2_path")["doublings"], 9)


def magicc(path, head, names, columns=3):
    rows = (f"{y} " + " ".join([f"{y / 500:.8E}", *["0.0"] * (columns - 1)]) for y in YEARS)
    path.write_text("\n".join([" &THISFILE_SPECIFICATIONS", *head, names, *rows]))
    return path


AGENTS = "TOTAL_INCLVOLCANIC_RF VOLCANIC_ANNUAL_RF CF4"
IN_WATTS = [" THISFILE_UNITS  = W/m^2     ,", " /", ""]


@pytest.mark.parametrize(
    ("name", "head", "names"),
    [
        (
            "RCP.DAT",
            [" THISFILE_UNITS = 'SEE ROW 5',", "/", "UNITS: W/m2 W/m2 W/m2"],
            f"v YEARS/GAS > {AGENTS}",
        ),
        (
            "DATBASKET_MIDYR_RF.OUT",
            [*IN_WATTS, "COLUMN: 1 2 3", "UNITS: W/m2 W/m2"],
            f"YEARS {AGENTS}",
        ),
        ("DAT_TOTAL_INCLVOLCANIC_RF.OUT", IN_WATTS, "YEARS GLOBAL NH-OCEAN NH-LAND"),
        (
            "renamed.OUT",
            ["OUTPUT:  DAT_TOTAL_INCLVOLCANIC_RF", *IN_WATTS],
            "YEARS GLOBAL NH-OCEAN NH-LAND",
        ),
        ("MINE_TOTAL_ANTHRO_RF.IN", IN_WATTS, "COLCODE GLOBAL"),
    ],
)
def test_magiccs_layouts_open_without_an_option(tmp_path, name, head, names):
    path = magicc(tmp_path / name, head, names, 1 if "COLCODE" in names else 3)
    assert 3.93 * one_pathway(path)["doublings"][-1] == pytest.approx(4.2)


@pytest.mark.parametrize(
    ("name", "head", "names", "message"),
    [
        ("HIST_SOLAR_RF.IN", IN_WATTS, "COLCODE GLOBAL", "nor a total forcing, only: 'HIST_SOLAR"),
        ("HIST_CH4_CONC.IN", ["THISFILE_UNITS = ppb,"], "COLCODE GLOBAL", "no CO2 in ppm"),
        ("BOXES_RF.IN", ["/"], "YEARS FORC-NO", "no global mean"),
        ("BARE_RF.IN", ["/"], "YEARS GLOBAL", "does not give a unit"),
    ],
)
def test_a_magicc_file_that_is_no_pathway_says_why(tmp_path, name, head, names, message):
    with pytest.raises(boc.InputError, match=message):
        one_pathway(magicc(tmp_path / name, head, names, 1))


def test_a_magicc_file_of_an_unnamed_forcing_is_taken_as_the_total_with_a_warning(tmp_path):
    with pytest.warns(boc.DataWarning, match="taken as the total"):
        one_pathway(magicc(tmp_path / "MINE.IN", IN_WATTS, "COLCODE GLOBAL", 1))


def test_the_limits_of_size_hold_for_iamc_files(tmp_path, monkeypatch):
    iamc(FOSSIL, LAND).to_csv(path := tmp_path / "a.csv", index=False)
    for module, name in ((limits, "MOST_CELLS"), (source, "MOST_BYTES")):
        monkeypatch.setattr(module, name, 20)
        with pytest.raises(boc.InputError, match="over the limit"):
            boc.read_pathways(path)


def test_later_years_of_forcing_are_not_checked(fitted):
    table = pd.DataFrame({"year": [*YEARS, 2150], "co2_ppm": [*[560] * 9, "n.k."]})
    found = pathway(table, fitted, 2024, last_year=2100, zero="match")
    assert found["year"][-1] == 2100


def test_a_results_own_forcing_is_followed_to_its_end(fitted):
    table = pd.DataFrame({"year": range(2020, 2301, 10), "total": 3.1})
    once = pathway(table, fitted, 2024)
    np.testing.assert_array_equal(pathway(once, fitted, 2024)["doublings"], once["doublings"])


def test_the_advice_on_a_named_scenario_can_be_followed(real_data):
    with pytest.warns(boc.DataWarning, match=r'settle it, shift all of it .* zero="match"\.$'):
        pathway("rcp45", "ssp245", 2024)
    assert pathway("rcp45", "ssp245", 2024, zero="match").attrs["offset"] == 0
    with pytest.raises(boc.InputError, match=r"'rcp26'\. Choose from"):
        one_pathway("rcp26")


class TestUpToFair:
    """The emissions that FaIR would be given, without running it."""

    pytestmark = pytest.mark.slow

    @pytest.fixture(autouse=True)
    def _unrun(self, real_data, monkeypatch):
        def unrun(tables):
            return (x.rename_axis("year").to_xarray().assign(gas_cycles=0.0) for x in tables)

        monkeypatch.setattr(gas_cycles, "forcings", unrun)

    @pytest.mark.parametrize(
        "row",
        [
            ("OC", "kt OC/yr", np.linspace(32, 28, 9)),
            ("NOx", "kt NO2/yr", np.linspace(130, 90, 9)),
            ("BC", "Mt BC/yr", np.zeros(9)),
            ("CO", "Mt CO/yr", np.full(9, 8000)),
            ("HFC134a", "t HFC134a/yr", np.full(9, 250)),
            ("CO2|AFOLU", "Mt CO2/yr", LAND[2]),
        ],
    )
    def test_a_size_that_is_implausible_either_way_is_flagged(self, row):
        with pytest.warns(boc.DataWarning) as caught:
            one_pathway(iamc(FOSSIL, row))
        assert "Check its unit" in str(caught[0].message)

    def test_last_year_applies_before_any_check(self):
        longer = [(name, unit, [*x, 8, 8, -999]) for name, unit, x in (FOSSIL, LAND)]
        short = ("CH4", "Mt CH4/yr", [375, 300, 250, 200, *[np.nan] * 5])
        with without_notices():
            table = iamc(*longer, years=[*YEARS, 2110, 2130, 2150])
            found = one_pathway(table, 2100, fill="cmip7-vl")
            assert found["CO2 FFI"].sel(year=2100) == 8
            assert one_pathway(iamc(FOSSIL, short), 2050)["CH4"][-1] == 200

    def test_the_offset_at_the_join_is_stated(self):
        record = gas_cycles.history().loc[2022, ["CO2 FFI", "CO2 AFOLU"]].sum()
        with without_notices():
            found = one_pathway(iamc(("CO2", "Gt CO2/yr", [34] * 9)))
        assert found.attrs["co2_offset"] == pytest.approx(record - 34)
        assert (
            f"offset of +{record - 34:.1f} Gt of CO2 a year, which fades by 2042" in found.remarks
        )

    @pytest.mark.parametrize(
        ("scenario", "title", "is_far"),
        [("ssp119", "SSP1-1.9", True), ("ssp245", "SSP2-4.5", False), ("ssp370", "SSP3-7.0", True)],
    )
    def test_the_nearest_scenario_fills_and_is_advised(self, real_data, scenario, title, is_far):
        table = pd.read_csv(real_data / "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv")
        co2 = table[(table["Scenario"] == scenario) & (table["Variable"] == "Emissions|CO2")]
        with pytest.warns(boc.DataWarning, match="filled from SSP2-4.5") as caught:
            one_pathway(co2, 2100)
        assert ('fill="nearest"' in str(caught[0].message)) == is_far
        with pytest.warns(boc.DataWarning, match=f"filled from {title}"):
            one_pathway(co2, 2100, fill="nearest")


@pytest.mark.slow
def test_a_projection_keeps_the_account_and_gives_itself_back_from_its_forcing(real_data, tmp_path):
    projection = boc.load(Path(__file__).parents[1] / "fixtures/format3/projection.nc")
    level = 3.93 * projection.forcing["doublings"].sel(year=projection.observations.year[-1]).item()
    rows = [(name, unit, [*x, 8, 8]) for name, unit, x in (FOSSIL, LAND, ("H2", *METHANE[1:]))]
    table = iamc(*rows, years=[*YEARS, 2110, 2130])
    with without_notices():
        emitted = projection.under(table, last_year=2100, zero="match")
        again = projection.under(emitted.forcing)
        steady = pd.DataFrame({"year": range(2010, 2101, 10), "doublings": level / 3.93})
        both = projection.under_each({"plan": table, "steady": steady}, 2100, zero="match")
    np.testing.assert_allclose(again.trajectories(), emitted.trajectories(), atol=1e-6)
    assert "member" not in emitted.forcing.dims
    for holder in (boc.load(emitted.save(tmp_path / "a.nc")), both):
        assert ("Emissions|H2",) in set(boc.account(holder).query("not used")["names"])
    np.testing.assert_allclose(
        both.warmings["plan"].avoided(projection).values,
        emitted.avoided(projection).values,
        atol=1e-5,
    )
    assert both.table(fair=True)["answer_of"].tolist() == ["FaIR"]


@pytest.mark.slow
def test_an_ssp_can_be_had_from_its_emissions_and_a_mixed_set_warns(real_data):
    table = real_data / "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv"
    named = boc.read_pathways(["ssp370-emissions", "cmip7-h"])["ssp370-emissions"]
    own = one_pathway(table, 2100, scenario="ssp370")
    np.testing.assert_allclose(named["doublings"].sel(year=own["year"]), own["doublings"])
    with pytest.warns(boc.DataWarning, match="FaIR: cmip7-h.*like with like: ssp370-emissions"):
        boc.read_pathways(["cmip7-h", "ssp370"])
