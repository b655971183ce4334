"""Many pathways in one call, crossings that never come, and the command line."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.core.paths import CrossingYear, Members
from bayes_oc.ebm import physics
from bayes_oc.ebm.advice import advise_once

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.errors.DataWarning")


def bent(projection, change, end=2039):
    """The fitted forcing, plus `change` doublings a year from 2020."""
    fitted = projection.forcing["doublings"].reindex(year=range(1980, end + 1), method="ffill")
    return (fitted + change * np.maximum(fitted["year"] - 2019, 0)).to_dataset(name="doublings")


@pytest.fixture(scope="module")
def forcings(projection):
    uncertain = bent(projection, 0.002, 2060)
    spread = np.outer([-0.002, 0.0, 0.003], uncertain["year"] - 1980)
    return {
        "falling": bent(projection, -0.02, 2120),
        "short": bent(projection, 0.001, 2030),
        "$rising": uncertain.assign(gas_cycles=(("member", "year"), spread)),
    }


@pytest.fixture
def scenarios(projection, forcings):
    return projection.under_each(forcings)


@pytest.mark.parametrize("baseline", [None, (1990, 2009), (2010, 2029)])
def test_each_pathway_of_a_set_is_what_under_gives(projection, forcings, scenarios, baseline):
    for name, forcing in forcings.items():
        expected = projection.under(forcing).trajectories(baseline)
        xr.testing.assert_allclose(
            scenarios.warmings[name].trajectories(baseline), expected, atol=1e-6
        )
    assert scenarios["short"].interval() == projection.under(forcings["short"]).interval()


def test_the_gas_cycles_give_each_draw_the_forcing_of_its_member(projection, forcings, tmp_path):
    drawn = projection.under(forcings["$rising"])
    of_boxes = physics.tcr(projection.posterior["real_log_phi"].values).ravel()
    thirds = np.array_split(np.argsort(of_boxes), 3)
    for draws, change in zip(thirds, (0.0, 0.002, 0.005), strict=True):
        alone = projection.under(bent(projection, change, 2060))
        np.testing.assert_allclose(drawn.warming().values[draws], alone.warming().values[draws])
    again = boc.load(drawn.save(tmp_path / "drawn.nc"))
    assert again.interval() == drawn.interval()
    assert "joins the fitted forcing in 2019, with an offset of +0.00" in str(again)


def test_the_table_follows_the_trajectories(scenarios):
    row, paths = scenarios.table(0.8).loc["falling"], scenarios["falling"].trajectories()
    means = (
        pd.DataFrame(paths.values.reshape(600, -1).T, range(1980, 2121)).rolling(20).mean().dropna()
    )
    assert row["period"] == "2081-2100"
    np.testing.assert_allclose(
        row[["lower", "median", "upper", "peak_lower", "peak", "peak_upper"]].astype(float),
        [*means.loc[2100].quantile([0.1, 0.5, 0.9]), *means.max().quantile([0.1, 0.5, 0.9])],
        atol=1e-6,
    )
    assert row["peak_year"] == round(means.idxmax().median() - 9)
    assert row["p_peaked"] == (means.idxmax() < 2120).mean()
    assert (row["crossing_2.0"], row["join_year"]) == ("not by 2120", 2019)
    assert "inf" not in scenarios.table().to_csv() + repr(scenarios)


def test_a_return_counts_by_the_year_that_is_asked():
    years = np.arange(2000, 2201)
    humps = [
        np.interp(years, [2000, 2050, end], [1, top, 1])
        for top, end in ((2, 2090), (2, 2200), (1.4, 2090))
    ]
    humps.append(np.linspace(1, 1.9, len(years)))
    paths = Members(xr.DataArray(humps, {"year": years}, ("member", "year")))
    assert (paths.return_probability(1.5, by=2100), paths.return_probability(1.5)) == (0.25, 0.5)
    assert paths.probability_peaked() == 0.75
    with pytest.raises(boc.InputError, match="from 2019 to 2200"):
        paths.return_probability(1.5, by=2300)


@pytest.mark.parametrize(
    ("never", "words"),
    [
        (0, "2040 (90% interval 2040 to 2040)"),
        (2, "2040 (90% interval 2040 to 2040; not by 2100 with probability 0.02)"),
        (30, "2040 (90% interval from 2040; not by 2100 with probability 0.30)"),
        (70, "not by 2100 (probability 0.70; 90% interval from 2040)"),
        (100, "not by 2100 (probability over 0.99)"),
    ],
)
def test_a_crossing_that_never_comes_is_said_in_words(never, words):
    crossing = CrossingYear(np.r_[[2040.0] * (100 - never), [np.inf] * never], 2100)
    assert repr(crossing) == words
    found = json.loads(json.dumps(crossing.to_dict(), allow_nan=False))
    assert found["probability_never"] == never / 100
    assert found["upper"] == ("not by 2100" if never > 5 else 2040)


def test_the_export_is_an_iamc_table_of_the_yearly_quantiles(scenarios):
    table = scenarios.to_iamc().set_index(["Model", "Scenario", "Region", "Variable", "Unit"])
    name = "Surface Temperature (GSAT) with Internal Variability|bayes_oc|95.0th Percentile"
    found = table.loc[("unspecified", "short", "World", name, "K")].dropna()
    expected = scenarios["short"].trajectories().quantile(0.95, ("chain", "draw"))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert (len(table), list(found.index[[0, -1]])) == (30, [1980, 2030])


def test_the_figure_names_each_pathway_and_its_crossings(projection, scenarios):
    left, right = scenarios.plot(fitted=True)[0]
    assert len(left.collections) == 1 + 4  # The past and every pathway have a band.
    assert {"\\$rising\n(2041-2060)", "falling"} < {x.get_text() for x in right.get_yticklabels()}
    falling = scenarios.warmings["falling"]
    row = [x.get_text() for x in right.get_yticklabels()].index("falling")
    cells = [x.get_text() for x in right.texts if type(x) is Text and x.get_position()[1] == row]
    assert falling.crossing_year(2.0).probability_never > 0.99
    assert (len(cells), cells[3:]) == (6, ["<1%", "-", "<1%"])
    assert "not by 2039" in boc.plots.plot_exceedance(projection).texts[0].get_text()
    with pytest.raises(boc.InputError, match="only for emissions"):
        scenarios.plot(fair=True)


def test_a_script_is_told_once_of_the_extended_structure(projection, forcings, caplog):
    advise_once.cache_clear()
    for _ in range(2):
        projection.under(forcings["short"])
    assert caplog.text.count('is the one that passed: use structure="extended"') == 1


def test_many_pathways_share_one_notice(projection):
    with pytest.warns(boc.DataWarning) as notices:
        projection.under_each({str(x): bent(projection, x) for x in (0.02, 0.03, 0.04)})
    assert sum("extrapolation" in str(x.message) for x in notices) == 1


@pytest.mark.slow
def test_the_command_reads_a_sheet_and_chooses_scenarios(projection, tmp_path, monkeypatch):
    def run(words):
        return CliRunner().invoke(app, f"project --fit fit.nc {words}".split())

    monkeypatch.chdir(tmp_path)
    projection.save("fit.nc")
    tables = {name: bent(projection, x).to_dataframe() for name, x in (("a", -0.005), ("b", 0.001))}
    with pd.ExcelWriter("f.xlsx") as book:
        tables["b"].to_excel(book, sheet_name="notes")
        tables["a"].to_excel(book, sheet_name="data")
    pd.concat(tables, names=["scenario"]).to_csv("many.csv")
    expected = pytest.approx(projection.under(tables["a"]).warming().mean)

    found = json.loads(run("--under f.xlsx --sheet data --json").stdout)["scenarios"]["f.xlsx"]
    assert (found["warming"]["mean"], found["join"]["year"]) == (expected, 2019)
    assert found["crossing"]["2.0"]["median"] == "not by 2039"
    printed = run("--under many.csv --under-scenario * --out run")
    assert "a joins the fitted forcing in 2019" in printed.stdout
    assert printed.output.count('structure="extended"') == 1
    assert pd.read_csv("run/overshoot.csv")["scenario"].tolist() == ["a", "b"]
    assert pd.read_csv("run/iamc.csv")["Scenario"].nunique() == 2
    for words, message in {
        "--under f.xlsx": "choose one with",
        "--under many.csv": "2 scenarios: 'a', 'b'",
        "--under many.csv --under-scenario a --sheet data": "--sheet does not apply",
        "--under many.csv --under-scenario a --fill ssp126": "table of emissions",
        "--under ssp126 --zero 1850": "--zero does not apply",
        "--under-model x": "--under-model does not apply",
    }.items():
        refused = run(words)
        assert (refused.exit_code, message in refused.stderr) == (2, True), refused.stderr


def test_fair_at_four_times_co2_has_five_percent_more_than_is_exported(projection, tmp_path):
    """`to_fair` matches a doubling, and FaIR's formula grows faster than the logarithm."""
    from fair import FAIR
    from fair.interface import fill, initialise
    from fair.io import read_properties

    table, baseline = projection.to_fair().head(3), {"CO2": 278.3, "CH4": 729.2, "N2O": 270.1}
    table.to_csv(tmp_path / "fair.csv")
    model = FAIR()
    model.define_time(0, 2, 1)
    model.define_scenarios(["2", "4"])
    model.define_configs(table.index)
    species, properties = read_properties(species=list(baseline))
    model.define_species(
        species, {x: properties[x] | {"input_mode": "concentration"} for x in species}
    )
    model.allocate()
    model.fill_species_configs()
    model.override_defaults(tmp_path / "fair.csv")
    for name, value in baseline.items():
        fill(model.concentration, value * np.array([[2], [4]]) ** (name == "CO2"), specie=name)
    for state in ("forcing", "temperature", "cumulative_emissions", "airborne_emissions"):
        initialise(getattr(model, state), 0)
    model.run(progress=False)
    ratios = model.forcing.sel(specie="CO2")[-1] / table["forcing_4co2"].values
    np.testing.assert_allclose(ratios, [[0.5] * 3, [1.05] * 3], atol=0.005)
