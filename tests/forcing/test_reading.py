"""Pathways as they are published: IAMC tables, MAGICC's files and AR6's."""

import numpy as np
import pandas as pd
import pytest

import bayes_oc as boc
from bayes_oc.forcing.scenarios import one_pathway, read_pathways
from bayes_oc.io.scenarios.pathways import pathways_in

YEARS = list(range(2020, 2101, 10))
RISING = np.linspace(3, 7, len(YEARS))
ERF = "Effective Radiative Forcing"


def iamc(*rows, **labels):
    """Each row is a variable, its unit, its values, and perhaps labels of its own."""
    common = {"Model": "Toy", "Scenario": "a", "Region": "World"} | labels
    return pd.DataFrame(
        common
        | dict(*own)
        | {"Variable": variable, "Unit": unit}
        | dict(zip(YEARS, np.broadcast_to(values, len(YEARS)), strict=True))
        for variable, unit, values, *own in rows
    )


MANY = iamc(
    (ERF, "W/m2", RISING),
    (ERF, "W/m2", RISING + 1, {"Scenario": "b [2030]"}),
    (ERF, "W/m2", RISING + 2, {"Model": "Other"}),
    (ERF, "W/m2", RISING + 3, {"Region": "World|Land"}),
    ("Population", "million", 8000),
)


def last(forcing):
    return pytest.approx(3.93 * forcing["doublings"][-1].item())


def test_scenarios_are_chosen_by_name_and_listed_where_there_are_several():
    found = read_pathways(MANY)
    assert {k: last(x) for k, x in found.items()} == {"Toy: a": 7, "b [2030]": 8, "Other: a": 9}
    assert last(one_pathway(MANY, scenario="A", model="oth*")) == 9
    assert list(read_pathways(MANY, scenario=["b [2030]"])) == ["b [2030]"]
    with pytest.raises(boc.InputError, match=r"3 scenarios: 'Toy: a', 'b \[2030\]', 'Other: a'"):
        one_pathway(MANY)
    with pytest.raises(boc.InputError, match=r"Unknown scenario.*Choose from: a, b"):
        one_pathway(MANY, scenario="c")


@pytest.mark.parametrize("form", ["csv", "european", "long", "r", "workbook", "indexed"])
def test_an_iamc_table_is_the_same_in_every_form(tmp_path, form):
    source = tmp_path / "table.csv"
    if form == "csv":
        MANY.to_csv(source)
    elif form == "european":
        (MANY.set_index(list(MANY)[:5]) + 0.0).to_csv(source, sep=";", decimal=",")
    elif form == "long":
        MANY.melt(list(MANY)[:5], var_name="year").to_csv(source, index=False)
    elif form == "r":
        MANY.rename(columns=lambda x: f"X{x}" if x in YEARS else x.upper()).to_csv(
            source, index=False
        )
    elif form == "workbook":
        with pd.ExcelWriter(source := tmp_path / "table.xlsx") as book:
            MANY[["Model", "Scenario"]].to_excel(book, sheet_name="meta", index=False)
            MANY.to_excel(book, sheet_name="data", index=False)
    else:
        source = MANY.set_index(list(MANY)[:5])
    found = read_pathways(source)
    assert list(found) == ["Toy: a", "b [2030]", "Other: a"]
    np.testing.assert_allclose(3.93 * found["b [2030]"]["doublings"], RISING + 1)
    assert found["b [2030]"]["year"].values.tolist() == YEARS


def test_a_table_by_year_may_name_scenarios_or_its_column():
    rows = pd.DataFrame(
        {"year": YEARS * 2, "scenario": np.repeat(["a", "b"], 9), "erf": [*RISING, *RISING + 1]}
    )
    assert {k: last(x) for k, x in read_pathways(rows, variable="erf").items()} == {"a": 7, "b": 8}
    assert last(one_pathway(rows, scenario="b", variable="erf")) == 8


def test_volcanoes_are_split_off_and_a_concentration_is_taken_on_request():
    table = iamc(
        (ERF, "W/m^2", RISING),
        (f"{ERF}|Anthropogenic", "W/m^2", 1),
        (f"{ERF}|Natural|Volcanic", "mW/m^2", -500),
        ("Atmospheric Concentrations|CO2", "ppb", 512_000),
    )
    total = one_pathway(table)
    assert (last(total), total["aerosol_depth"][0].item()) == (7.5, pytest.approx(0.025))
    assert one_pathway(table, variable="Atmospheric Concentrations|CO2")["doublings"][
        0
    ] == pytest.approx(9)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (iamc(("Emissions|CO2", "Mt CO2/yr", -999)), "'-999' is not a usable number"),
        (iamc((ERF, "K", 3)), "the unit 'K'"),
        (iamc((ERF, "W/m2", 3)).rename(columns={2050: "2050*"}), "neither a year nor a label"),
        (iamc((ERF, "W/m2", 3), ("GDP", "", 3, {"Scenario": "A"})), "Use one spelling"),
        (iamc((ERF, "W/m2", 3), ("GDP", "", 3, {"Scenario": None})), "scenario is empty"),
        (iamc((ERF, "furlongs of butter", 3)), "the unit 'furlongs of butter'"),
        (iamc((ERF, "W/m2", "n.a.x")), "'n.a.x' is not a usable number, in the column 2020"),
        (iamc((ERF, "W/m2", 3), Region="R5ASIA"), "no rows for the region World, only for: R5ASIA"),
        (iamc(("Population", "million", 3)), "'Population'. Choose with `variable`"),
        (iamc((ERF, "W/m2", 3), ("Emissions|CO2", "Mt CO2/yr", 4e4)), f"'Emissions', '{ERF}'"),
        (
            iamc((ERF, "W/m2", 3, {"quantile": 0.5}), (ERF, "W/m2", 4, {"quantile": 0.95})),
            r"differ in quantile \(0.5, 0.95\): choose with `where`",
        ),
        (iamc(("Emissions|CO2", "Mt/yr", 4e4)), "the unit 'Mt/yr'"),
        (iamc(("Emissions|CH4", "Mt CO2-equiv/yr", 9e3)), "the unit 'Mt CO2-equiv/yr'"),
        (iamc(("Emissions|CH4|Energy", "Mt CH4/yr", 90)), "not their total"),
        (iamc(("Emissions|CO2|Energy", "Mt CO2/yr", 3e4)), "not their total"),
        (iamc(("Emissions|Kyoto Gases", "Mt CO2-equiv/yr", 5e4)), "no species that FaIR takes"),
        (iamc(("Emissions|SO2", "Mt SO2/yr", 70), ("Emissions|Sulfur", "Mt SO2/yr", 70)), "both"),
    ],
)
def test_what_is_unclear_in_an_iamc_table_is_named(table, message):
    with pytest.raises(boc.InputError, match=message):
        one_pathway(table)


def test_the_total_of_ar6s_database_is_found_among_its_agents():
    name = f"AR6 climate diagnostics|{ERF}|{{}}MAGICCv7.5.3|50.0th Percentile"
    table = iamc((name.format("CO2|"), "W/m2", 1), (name.format(""), "W/m2", RISING))
    assert last(one_pathway(table)) == 7


def test_a_row_that_was_cut_short_is_not_read_as_an_early_end(tmp_path):
    (path := tmp_path / "cut.csv").write_text(MANY[:2].to_csv(index=False)[:-14])
    with pytest.raises(boc.InputError, match="line 3"):
        read_pathways(path)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([("CO2|Energy and Industrial Processes", "Gt C/yr", 12.011)], {"CO2 FFI": 44.009}),
        (
            [("CO2", "Mt CO2/yr", 4e4), ("CO2|AFOLU", "GtCO2 yr-1", 3)],
            {"CO2 FFI": 37, "CO2 AFOLU": 3},
        ),
        (
            [("CO2|Energy", "Gt CO2/yr", 33), ("CO2|Industrial Processes", "Gt CO2/yr", 3)],
            {"CO2 FFI": 36},
        ),
        ([("CO2", "Pg CO2 / year", 40), ("CO2|Energy|Supply", "Gt CO2/yr", 9)], {"CO2": 40}),
        ([("N2O", "kt N2O/yr", 11_000)], {"N2O": 11}),
        ([("N2O", "Mt N2O-N/yr", 7)], {"N2O": 7 * 44.013 / 28.014}),
        ([("Sulfur", "Tg S/yr", 32.065)], {"Sulfur": 64.066}),
        ([("F-Gases|HFC|HFC43-10", "t HFC43-10/yr", 900)], {"HFC-4310mee": 0.9}),
    ],
)
def test_emissions_come_under_fairs_names_and_in_its_units(rows, expected):
    (found,) = pathways_in(iamc(*((f"Emissions|{x}", *rest) for x, *rest in rows)), {}).values()
    assert {name: x[2050] for name, x in found.species.items()} == pytest.approx(expected)


RCP = """A run with free text, such as 1, 2 and 3
 1 TOTAL_INCLVOLCANIC_RF  All agents
 &THISFILE_SPECIFICATIONS
 THISFILE_FIRSTYEAR = 2020 ,
 /
 COLUMN: 1 2 3
 UNITS: W/m2 W/m2 W/m2
 v YEARS/GAS > TOTAL_INCLVOLCANIC_RF VOLCANIC_ANNUAL_RF TOTAL_ANTHRO_RF
"""
OUTPUT = """---- HEADER ----
&THISFILE_SPECIFICATIONS
    THISFILE_UNITS = 'Wpermsuper2'
/
 VARIABLE DAT_TOTAL_INCLVOLCANIC_ERF DAT_TOTAL_INCLVOLCANIC_ERF DAT_TOTAL_INCLVOLCANIC_ERF
 TODO N/A N/A N/A
 UNITS Wpermsuper2 Wpermsuper2 Wpermsuper2
 YEARS GLOBAL NHOCEAN NHLAND
"""


@pytest.mark.parametrize(
    ("header", "separator", "expected"), [(RCP, " ", 6.8), (RCP, ",", 6.8), (OUTPUT, " ", 7)]
)
def test_magiccs_files_are_read(tmp_path, header, separator, expected):
    text = header + "".join(f"{y} {x:.8E} 0.2 1.0\n" for y, x in zip(YEARS, RISING, strict=True))
    path = tmp_path / "run.DAT"
    path.write_text(text.replace(" ", separator).replace("v,YEARS/GAS,>", "v YEARS/GAS >"))
    assert last(one_pathway(path)) == expected
    path.write_text(text[:-5])
    with pytest.raises(boc.InputError, match="line 17 has 3 cells for 4 names"):
        one_pathway(path)


def test_the_published_files_are_read(real_data):
    table = real_data / "rcmip/rcmip-radiative-forcing-annual-means-5-1-0-ssp-only.csv"
    found = read_pathways(table)
    assert len(found) == 10
    assert last(found["ssp245"].sel(year=[2100])) == 5.182164
    ar6 = one_pathway(real_data / "ar6-erf/ERF_ssp245_1750-2500.csv")
    assert last(ar6.sel(year=[2100])) == 5.398083
