"""From emissions to forcing, against FaIR run as its manual runs it."""

import numpy as np
import pandas as pd
import pytest
from support import without_notices

import bayes_oc as boc
from bayes_oc.forcing import gas_cycles
from bayes_oc.forcing.joining import doublings_by_draw
from bayes_oc.forcing.scenarios import CMIP7_SCENARIOS, pathway, read_pathways

pytestmark = pytest.mark.slow
LATE = slice(2081, 2100)


@pytest.fixture(scope="module")
def marker(real_data):
    return pd.read_csv(real_data / "cmip7-scenarios/emissions_m.csv")


def late(forcing):
    return 3.93 * forcing["doublings"].sel(year=LATE).mean().item()


def test_a_restarted_run_is_fairs_whole_run_from_its_own_files(real_data):
    from fair import FAIR
    from fair.interface import fill, initialise
    from fair.io import read_properties

    folder, name, chosen = real_data / "fair-1.4.1", "medium-extension", [5, 60, 110]
    settings = folder / "species_configs_properties_calibration1.4.1.csv"
    calibration = real_data / "reference/calibrated_constrained_parameters_calibration1.4.1.csv"
    members = pd.read_csv(calibration, index_col=0).loc[gas_cycles.members().index[chosen]]
    model = FAIR(ch4_method="Thornhill2021")
    model.define_time(1750, 2101, 1)
    model.define_scenarios([name])
    model.define_configs(members.index)
    model.define_species(*read_properties(filename=settings))
    model.allocate()
    model.fill_from_csv(folder / "extensions_1750-2500.csv", None, folder / "volcanic_solar.csv")
    for agent in ("Volcanic", "Solar"):
        scaled = model.forcing.sel(specie=agent) * members[f"forcing_scale[{agent}]"].values
        fill(model.forcing, scaled, specie=agent)
    model.fill_species_configs(settings)
    model.override_defaults(calibration)
    fill(model.climate_configs["stochastic_run"], False)
    initialise(model.concentration, model.species_configs["baseline_concentration"])
    for state in ("forcing", "temperature", "cumulative_emissions", "airborne_emissions"):
        initialise(getattr(model, state), 0)
    model.run(progress=False)
    bounds = model.temperature.values[100:, 0, :, 0]
    expected = (bounds[1:] + bounds[:-1]) / 2

    table = pd.read_csv(folder / "extensions_1750-2500.csv").iloc[:, :355]
    found = read_pathways(table, scenario=name)[name]["fair_warming"][chosen]
    # A restart loses the lag of FaIR's forcing behind its input, which shows for a few years.
    np.testing.assert_allclose(found.T, expected - expected[:51].mean(0), atol=0.02)
    np.testing.assert_allclose(found[:, -1], expected[-1] - expected[:51].mean(0), atol=1e-3)


def test_the_markers_have_their_forcing_and_the_gas_cycles_their_spread(real_data):
    """The figures are from FaIR run apart from this package, with every sixth member."""
    joined = {name: pathway(name, "ssp245", 2024) for name in CMIP7_SCENARIOS}
    found = [3.93 * x["doublings"][-1].item() for x in joined.values()]
    np.testing.assert_allclose(found, [2.5, 2.7, 3.0, 4.0, 5.2, 6.3, 4.7], atol=0.15)
    spread = joined["cmip7-m"]["gas_cycles"]
    assert not spread.sel(year=slice(2024)).any()
    # CO2 in 2100 is 563 ppm (508 to 598). The spread of all FaIR's forcing is half as large again.
    width = 3.93 * np.ptp(spread.sel(year=2100).quantile([0.05, 0.95]).values)
    assert width == pytest.approx(3.93 * np.log2(598 / 508), rel=0.2)
    warmth = np.random.default_rng(0).normal(size=1200)
    drawn = doublings_by_draw(joined["cmip7-m"], warmth)[np.argsort(warmth), -1]
    np.testing.assert_allclose(
        drawn[::10] - joined["cmip7-m"]["doublings"][-1].item(), spread[:, -1]
    )


def test_emissions_give_one_forcing_in_any_start_step_or_unit(real_data):
    table = pd.read_csv(real_data / "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv")
    table = table[table["Scenario"] == "ssp126"].set_index(list(table)[:7])
    table = table.rename(columns=int).interpolate(axis=1).loc[:, :2100]
    in_kilotonnes = table.reset_index()
    is_mega = in_kilotonnes["Unit"].str.startswith("Mt")
    in_kilotonnes.loc[is_mega, list(table)] *= 1000
    in_kilotonnes["Unit"] = in_kilotonnes["Unit"].str.replace("Mt", "kt")
    forms = [
        table,
        table.loc[:, 2015::5],
        table.loc[:, 2025:],
        table.loc[:, 2020::10],
        in_kilotonnes,
    ]
    together = pd.concat(
        (x if "Unit" in x else x.reset_index()).assign(Scenario=str(i)) for i, x in enumerate(forms)
    )
    found = [late(x) for x in read_pathways(together).values()]
    np.testing.assert_allclose(found, found[0], atol=0.02)


def test_missing_species_are_filled_from_the_named_scenario_and_listed(marker):
    partial = marker[marker["variable"].str.contains("CO2")]
    with pytest.warns(boc.DataWarning, match="49 of FaIR's 51 species are filled from CMIP7 M"):
        same = pathway(partial, "ssp245", 2024, fill="cmip7-m")
    np.testing.assert_allclose(same["doublings"], pathway("cmip7-m", "ssp245", 2024)["doublings"])
    assert {"CH4", "Sulfur"} < set(same.attrs["filled"].split(", "))
    assert "Filled from CMIP7 M: CH4" in same.attrs["note"]
    with without_notices():
        assert late(pathway(partial, "ssp245", 2024, fill="ssp119")) < late(same) - 0.2


def test_emissions_meet_the_history_and_come_to_their_own_values(real_data):
    history = gas_cycles.history().loc[2022]
    given = {x: pd.Series(1.2 * history[x], range(2020, 2101, 10)) for x in history.index}
    given["NOx aviation"] = pd.Series([3.0, 3.0, 13.0], [2020, 2030, 2040]).reindex(
        given["CO"].index, method="ffill"
    )
    table = gas_cycles.harmonised(given, {}, "steady", 2100)
    expected = 1.2 - 0.2 * np.clip((2042 - table.index) / 20, 0, 1)
    np.testing.assert_allclose(table[history.index], np.outer(expected, history))
    # AR6's SSP2-4.5 has 0.0547 W m-2 of contrails for RCMIP's 3.73 Mt of NOx in 2020.
    assert table.loc[2100, "contrails"] == pytest.approx(10 * 0.0547 / 3.73, rel=1e-3)


def test_bad_emissions_are_named(marker):
    def refuses(table, message, **options):
        with pytest.raises(boc.InputError, match=message):
            read_pathways(table, **options)

    is_methane = marker["variable"] == "Emissions|CH4"
    for years, message in ((["2050"], "CH4 in: 2050"), (list(marker)[-20:], "CH4 after 2080")):
        holed = marker.copy()
        holed.loc[is_methane, years] = np.nan
        refuses(holed, f"no emissions of {message}")
    refuses(marker.replace("Mt CO2/yr", "Mt C/yr"), r"3\.\d+ times as much CO2 FFI")
    refuses(marker.replace("kt N2O/yr", "Mt N2O/yr"), "times as much N2O")
    refuses(marker.drop(columns=list(map(str, range(2023, 2040)))), "no emissions of .* in: 2022")
    refuses(marker[is_methane].assign(**{"2110": 400}), "CMIP7 M, which fills", fill="cmip7-m")
    sink = marker.assign(**{"2100": marker["2100"].mask(is_methane, -240)})
    refuses(sink, "in 2100 the emissions of CH4 are negative")
    drained = marker.copy()
    drained.loc[marker["variable"].str.contains("CO2"), "2030":] = -250_000
    refuses(drained, "FaIR can give no forcing of")
    refuses(marker, "Unknown scenario 'rcp45'", fill="rcp45")
