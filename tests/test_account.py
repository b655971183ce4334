"""Change any one number of an input: either the result changes, or the account names that part.

Each trial's input has parts that cannot be used. Nor may the account name a part that is used.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from perturbing import Trial, faults
from support import small_ensemble, small_observations
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.forcing import gas_cycles, joining
from bayes_oc.io.scenarios import emissions, iamc
from bayes_oc.io.scenarios.pathways import pathways_in

DECADES = list(range(2020, 2111, 10))
TRIALS = {}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trial(entry_point, *marks):
    def register(build):
        TRIALS[build.__name__] = entry_point, pytest.param(build, marks=marks, id=build.__name__)
        return build

    return register


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, shape)


def grid(**labels):
    return pd.MultiIndex.from_product(labels.values(), names=labels).to_frame(index=False)


def filled(table, *columns):
    return table.assign(**{x: 0.5 + noise(len(table), seed=i) for i, x in enumerate(columns)})


def array(seed=0, **coords):
    return xr.DataArray(noise(*map(len, coords.values()), seed=seed), coords)


def csv(table, name):
    table.to_csv(name, index=False)
    return name


def netcdf(data, name):
    data.to_netcdf(name)
    return name


def iamc_table(*rows):
    """Each row is a scenario, a region, a variable, its unit and its level."""
    cells = [
        ["Toy", *x[:4], *(x[4] * (1 + noise(len(DECADES), seed=i)))] for i, x in enumerate(rows)
    ]
    return pd.DataFrame(
        cells, columns=["Model", "Scenario", "Region", "Variable", "Unit", *DECADES]
    )


EMISSIONS = iamc_table(
    ("a", "World", "Emissions|CO2|Energy and Industrial Processes", "Gt CO2/yr", 37),
    ("a", "World", "Emissions|CO2|Energy", "Gt CO2/yr", 33),
    ("a", "World", "Emissions|CO2|AFOLU", "Gt CO2/yr", 4),
    ("a", "World", "Emissions|CO2|Other", "Gt CO2/yr", -1),
    ("a", "World", "Emissions|CH4", "Mt CH4/yr", 370),
    ("a", "World", "Emissions|CH4|Waste", "Mt CH4/yr", 70),
    ("a", "World", "Emissions|Methane", "Mt CH4/yr", 370),
    ("a", "World", "Carbon Removal", "Gt CO2/yr", 2),
    ("a", "World", "Population", "million", 9000),
    ("a", "Asia", "Emissions|CO2", "Gt CO2/yr", 20),
    ("b", "World", "Emissions|N2O", "Mt N2O/yr", 11),
)


@trial("read_table")
def table_with_a_summary():
    table = filled(pd.DataFrame({"model": [*"ABCDE", "Multi-model mean"]}), "x", "y")
    return Trial(lambda x: boc.read_table(csv(x, "models.csv")), {"models": table})


@trial("read_observations")
def record_among_others():
    table = filled(grid(Entity=["World", "NH"], year=range(1850, 1906)), "anomaly", "sd", "lowess")
    options = {"where": {"Entity": "World"}, "last_year": 1903, "sd": 0.1}
    return Trial(lambda x: boc.read_observations(csv(x, "seen.csv"), **options), {"seen": table})


@trial("read_observations")
def winters_from_months():
    table = filled(grid(year=range(2000, 2006), month=range(1, 13)), "anomaly")
    options = {"season": "DJF", "baseline": (2001, 2003), "sd": 0.1}
    # December belongs to the next winter, so the years of the rows are not those of the account.
    table = table[11:-1].reset_index(drop=True)
    return Trial(lambda x: boc.read_observations(csv(x, "seen.csv"), **options), {"seen": table})


@trial("read_observations", pytest.mark.slow)
def record_in_netcdf():
    time = pd.date_range("2000", "2005-06", freq="MS")
    data = xr.Dataset({"tas": array(time=time), "sea_ice": array(time=time, cell=[1, 2])})
    options = {"baseline": (2001, 2003), "sd": 0.1}
    return Trial(lambda x: boc.read_observations(netcdf(x, "seen.nc"), **options), {"seen": data})


@trial("read_series")
def chosen_series():
    table = filled(grid(site=["A", "B"], year=range(1000, 1020)), "ring", "ice", "lake")
    options = {"columns": ["ring", "ice"], "where": {"site": "A"}}
    return Trial(lambda x: boc.read_series(csv(x, "proxy.csv"), **options), {"proxy": table})


@trial("read_pathways")
def emissions_by_sector():
    def read(table):
        found = pathways_in(csv(table, "plan.csv"), {"scenario": "a"}, last_year=2100)["a"]
        return found.account, found.species

    return Trial(read, {"plan": EMISSIONS})


@trial("read_pathways", pytest.mark.slow)
def emissions_on_two_sheets():
    def read(first, second, other):
        with pd.ExcelWriter("plan.xlsx") as book:
            for name, table in {
                "data": first,
                "data2": second,
                "old": other,
                "meta": other,
            }.items():
                table.to_excel(book, sheet_name=name, index=False)
        found = pathways_in("plan.xlsx", {})["a"]
        return found.account, found.species

    parts = (EMISSIONS[i : i + 1].reset_index(drop=True) for i in (0, 4, 2))
    sheets = dict(zip(("plan#1", "plan#2", "plan#3"), parts, strict=True))
    return Trial(read, sheets, {"plan#3": {"sheet": "old"}})


@trial("read_pathways")
def forcing_joined_to_a_fit():
    table = grid(scenario=["mine", "other"], year=range(2000, 2061, 10))
    table = filled(table, "total", "volcanic", "solar")
    fitted = small_ensemble()[["doublings", "aerosol_depth"]]

    def join(table):
        found = boc.read_pathways(csv(table, "mine.csv"), scenario="mine", zero=1850)["mine"]
        return joining.joined_pathway(fitted, 2024, found, "mine", 2035)

    return Trial(join, {"mine": table})


@trial("read_ensemble", pytest.mark.slow)
def tidy_ensemble():
    spans = {"historical": (1850, 1856), "ssp245": (1856, 1863), "ssp585": (1856, 1860)}
    spans |= {"abrupt-4xCO2": (1, 6)}
    runs = pd.concat(
        grid(model=list("ABC"), experiment=[name], member=["r1", "r2"], year=range(*span))
        for name, span in spans.items()
    )
    runs = filled(runs.reset_index(drop=True), "temperature", "flux", "rain")
    forcing = filled(grid(year=range(1849, 1864)), "doublings", "solar")

    def read(runs, forcing):
        options = {"forcing": csv(forcing, "forcing.csv"), "models": ["A", "B"], "last_year": 1860}
        return boc.read_ensemble(csv(runs, "runs.csv"), "ssp245", **options)

    return Trial(read, {"": runs, "forcing": forcing}, {"forcing": {}})


@trial("read_regions", pytest.mark.slow)
def tidy_regions():
    runs = grid(
        model=["A", "B", "Multi-model mean"],
        experiment=["ssp245", "ssp585"],
        region=["world", "MED"],
        year=range(2015, 2019),
    )
    runs = filled(runs, "temperature", "rain")
    return Trial(lambda x: boc.read_regions(csv(x, "runs.csv"), "ssp245"), {"runs": runs})


def field():
    time = pd.date_range("2000", "2002-03", freq="MS")
    tas = 288 + array(time=time, lat=[-45.0, 45.0], lon=[60.0, 180.0, 300.0])
    return xr.Dataset({"tas": tas.assign_attrs(units="K"), "pr": tas / 100})


@trial("read_cmip", pytest.mark.slow)
def summers_of_a_run():
    return Trial(
        lambda x: boc.read_cmip(netcdf(x, "tas.nc"), season="JJA"),
        {"tas": field()[["tas", "pr"]].isel(time=slice(24))},
    )


@trial("regional_mean", pytest.mark.slow)
def mean_of_a_field():
    return Trial(lambda x: boc.regional_mean(x, "world", variable="tas"), {"": field()})


@trial("control_anomaly")
def run_and_control():
    run = xr.Dataset({"temperature": array(year=range(5))})
    control = xr.Dataset({x: array(year=range(9)) for x in ("temperature", "flux")})
    return Trial(boc.control_anomaly, {"run": run, "control": control})


@trial("read_forecast")
def wide_forecast():
    table = filled(grid(year=range(1980, 1995)), "observed", "m1", "m2", "m3", "ensemble mean")
    return Trial(lambda x: boc.read_forecast(csv(x, "cast.csv")), {"cast": table})


@trial("calibrate", pytest.mark.slow)
def learning_period():
    forecast = array(time=range(1980, 2010), member=[1, 2, 3], station=["a", "b"])
    observed = array(1, time=range(1975, 2010), station=["a", "b", "c"])
    inputs = {"forecast": forecast, "observed": observed}
    return Trial(lambda x, y: boc.calibrate(x, y, (1980, 2000)), inputs)


@trial("HierarchicalEBM")
def ensemble_and_record():
    ensemble = small_ensemble(2).assign(rain=lambda x: x["temperature"] / 2)
    record = small_observations().reindex(year=range(1975, 2020), method="nearest")
    inputs = {"ensemble": ensemble, "observations": record.assign(flux=record["sd"] + 3)}
    return Trial(boc.HierarchicalEBM, inputs)


@trial("KrigingData", pytest.mark.slow)
def runs_and_regional_records():
    runs = array(model=list("ABCDEF"), region=["world", "MED"], year=range(1950, 2020))
    runs = runs.where((runs["model"] != "F") | (runs["year"] < 1990))
    seen = array(1, year=range(1940, 2000))
    record = xr.Dataset({"temperature": seen, "sd": 0 * seen + 0.1, "rain": seen})
    inputs = {
        "runs": xr.Dataset({"temperature": runs, "rain": runs}),
        "observations": record,
        "natural": array(2, year=range(1940, 2030)),
    }
    return Trial(lambda x, y, z: boc.KrigingData(x, y, natural=z), inputs)


@trial("ProxyData", pytest.mark.slow)
def simulations_and_proxies():
    truth = 5 * array(year=range(990, 1130))
    inputs = {
        "simulation": array(1, year=range(995, 1125)),
        "control": array(2, year=range(63)),
        "proxy": truth + array(3, year=range(990, 1130)),
        "instrumental": truth.sel(year=slice(1070, None)),
    }
    options = {"period": (1000, 1099), "time_unit": 5, "calibration_period": (1075, 1120)}
    return Trial(lambda a, b, c, d: boc.ProxyData({"a": a}, [b], c, d, **options), inputs)


@trial("read_extremes")
def station_maxima():
    table = filled(
        grid(station=["Orly", "Nice"], year=range(1990, 2000)), "value", "warming", "rain"
    )
    options = {"where": {"station": "Orly"}}
    return Trial(lambda x: boc.read_extremes(csv(x, "hot.csv"), **options), {"hot": table})


@trial("ExtremesData", pytest.mark.slow)
def runs_and_record_of_extremes():
    runs = grid(model=["A", "B", "Multi-model mean"], year=range(1850, 1930))
    inputs = {
        "runs": filled(runs, "value", "warming", "rain"),
        "observations": filled(grid(year=range(1900, 1940)), "value", "rain"),
        "warming": xr.Dataset({x: array(year=range(1850, 1935)) for x in ("temperature", "sd")}),
    }
    return Trial(lambda x, y, z: boc.ExtremesData(x, y, warming=z), inputs)


@trial("read_heat")
def heat_content():
    table = filled(grid(year=range(1990, 2000)), "heat", "sd", "land")
    return Trial(lambda x: boc.read_heat(csv(x, "heat.csv")), {"heat": table})


@trial("RealWorldEBM", pytest.mark.slow)
def record_heat_and_aerosols():
    fit, record = boc.datasets.cmip6_fit(), boc.datasets.synthetic_observations()
    heat = array(year=range(2000, 2030)) + 10 * np.arange(30)
    aerosols = array(year=range(1840, 2110))
    inputs = {
        "observations": record.assign(flux=record["sd"] + 3),
        "heat": xr.Dataset({"heat": heat, "sd": 0 * heat + 9, "ice": heat}),
        "aerosols": xr.Dataset({"aerosols": aerosols, "ozone": aerosols}),
    }
    return Trial(lambda x, y, z: boc.RealWorldEBM(fit, x, heat=y, aerosols=z), inputs)


@trial("ConstraintData")
def table_of_a_constraint():
    table = filled(pd.DataFrame({"model": [*"ABCDEFG", "Multi-model mean"]}), "x", "y", "z")
    table.loc[2, "y"] = np.nan
    return Trial(lambda x: boc.ConstraintData.from_table(x, "x", "y", 0.5, 0.1), {"": table})


@trial("ConstraintData")
def arrays_of_a_constraint():
    x, y = array(model=list("ABCDEF"), member=[1, 2]), array(1, model=list("ABCDEF"))
    inputs = {"#x": x, "#y": y, "#sd": 1 + array(model=list("ABCDEFG"))}
    return Trial(lambda x, y, sd: boc.ConstraintData(x, y, 0.0, 0.1, y_sd=sd / 100), inputs)


def test_every_reader_and_data_class_has_a_trial():
    public = {name for name in dir(boc) if name.startswith("read_") or name.endswith("Data")}
    assert public <= {entry_point for entry_point, _ in TRIALS.values()}


@pytest.mark.parametrize("build", [x for _, x in TRIALS.values()])
def test_every_number_changes_the_result_or_is_named_as_not_used(build):
    assert faults(build()) == []


@pytest.mark.slow
def test_the_years_of_emissions_are_accounted_for_as_far_as_fair(real_data, monkeypatch):
    def unrun(tables):
        return (x.rename_axis("year").to_xarray().assign(gas_cycles=0.0) for x in tables)

    monkeypatch.setattr(gas_cycles, "forcings", unrun)
    table = EMISSIONS[:5].copy()
    table.insert(5, 2010, table[2020])
    read = Trial(lambda x: boc.read_pathways(x, last_year=2085), {"": table})
    assert faults(read) == []


def test_the_trial_fails_when_a_row_is_dropped_as_it_once_was(monkeypatch):
    add_up = emissions._add_up_co2

    def without_other(found, name):
        del found["CO2 other"]
        return add_up(found, name)

    monkeypatch.setattr(emissions, "_add_up_co2", without_other)
    found = faults(emissions_by_sector())
    assert {(x, labels["variable"]) for x, _, labels in found} == {
        ("dropped in silence", "Emissions|CO2|Other")
    }


def test_the_trial_fails_when_a_reader_keeps_quiet(monkeypatch):
    monkeypatch.setattr(iamc, "not_used", lambda *_, **__: None)
    assert {labels["scenario"] for *_, labels in faults(emissions_by_sector())} == {"a", "b"}


def test_the_account_reaches_the_saved_result_the_report_and_the_json():
    table = filled(grid(year=range(1901, 1981)), "observed", "m1", "m2", "m3", "<b>lat</b> mean")
    words = "calibrate cast.csv --learn 1901-1940 --json --out run"
    csv(table, "cast.csv")
    printed = json.loads(CliRunner().invoke(app, words.split()).stdout)
    unused = {"source": "cast.csv", "kind": "column", "names": ["<b>lat</b> mean"], "used": False}
    assert unused | {"reason": "it has no role"} in printed["account"]
    assert "cast.csv, column &lt;b&gt;lat&lt;/b&gt; mean" in Path("run/report.html").read_text()
    saved = boc.account(boc.load("run/calibration.nc")).query("not used")
    assert {("<b>lat</b> mean",), ("1941 to 1980",)} <= set(saved["names"])


def test_what_could_have_changed_the_answer_has_a_warning_of_its_own():
    with pytest.warns(boc.DataWarning) as caught:
        pathways_in(EMISSIONS, {"scenario": "a"})
    named = sorted(str(x.message).split("'")[1] for x in caught)
    assert named == ["Carbon Removal", "Emissions|CO2", "Emissions|Methane"]
    record = small_observations().assign(flux=lambda x: x["sd"] + 3, land=lambda x: x["sd"])
    with pytest.warns(boc.DataWarning) as caught:
        boc.HierarchicalEBM(small_ensemble(), record)
    assert [str(x.message).split("'")[1] for x in caught] == ["flux", "land"]
