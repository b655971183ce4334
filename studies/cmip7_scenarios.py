"""The two tables of docs/pathways.md: the CMIP7 scenarios beside FaIR and MAGICC, and the SSPs
from their emissions beside the same by name.

Give a saved fit.nc to use it in place of the ready-made CMIP6 fit.
"""

import sys
import warnings

import pandas as pd

import bayes_oc as boc
from bayes_oc.forcing import gas_cycles
from bayes_oc.forcing.scenarios import CMIP7_SCENARIOS, SSPS
from bayes_oc.io.downloads import fetch
from bayes_oc.io.scenarios.pathways import pathways_in

RCMIP = "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv"


def spread(row: pd.Series) -> str:
    return f"{row['median']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"


def magicc(name: str) -> pd.Series:
    """Means over 2081-2100 of its yearly quantiles."""
    table = pd.read_csv(fetch(f"cmip7-scenarios/magicc_{name.partition('-')[2]}.csv"))
    late = table.set_index("quantile").loc[[0.5, 0.05, 0.95], "2081":"2100"].mean(axis=1)
    return late.set_axis(["median", "lower", "upper"])


def late_forcing(scenarios: boc.ScenarioSet, name: str) -> float:
    return 3.93 * float(scenarios.pathways[name]["doublings"].sel(year=slice(2081, 2100)).mean())


def co2_gap(name: str) -> float:
    """FaIR's median forcing of CO2 in 2081-2100, less AR6's from the prescribed concentrations."""
    (given,) = pathways_in(fetch(RCMIP), {"scenario": name}).values()
    run = gas_cycles.finished_run([gas_cycles.harmonised(given.species, {}, name, 2100)])
    ours = run.forcing.sel(specie="CO2", timebounds=slice(2081, 2101)).mean("timebounds").median()
    ar6 = pd.read_csv(fetch(f"ar6-erf/ERF_{name}_1750-2500.csv"), index_col="year")
    return float(ours - ar6.loc[2081:2100, "co2"].mean())


def print_table(header: str, rows: list[list[str]]) -> None:
    lines = [header.split(", "), ["---"] * len(rows[0]), *rows]
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


warnings.simplefilter("ignore", boc.DataWarning)
if sys.argv[1:]:
    projection = boc.load(sys.argv[1])
else:
    projection = boc.datasets.cmip6_fit().constrain(boc.datasets.hadcrut5())

markers = projection.under_each(list(CMIP7_SCENARIOS))
ours, fair = markers.table(), markers.table(fair=True)
print_table(
    "Scenario, 2081-2100, FaIR, MAGICC, Peak, Back under 1.5 °C, Back under 2 °C",
    [
        [
            f"`{name}`",
            *map(spread, (row, fair.loc[name], magicc(name))),
            f"{row['peak']:.2f} in {row['peak_year']}" if row["p_peaked"] > 0.5 else "Not by 2100",
            *(f"{row[f'p_back_under_{x}']:.2f}" for x in (1.5, 2.0)),
        ]
        for name, row in ours.iterrows()
    ],
)

emissions = fetch(RCMIP)
named, emitted = (
    projection.under_each(list(SSPS)),
    projection.under_each(emissions, 2100, scenario=list(SSPS)),
)
by_name, by_emissions = named.table()["median"], emitted.table()["median"]
print_table(
    "Scenario, By name, From emissions, Difference, Difference in forcing (W m⁻²), In that of CO2",
    [
        [
            title,
            f"{by_name[name]:.2f}",
            f"{by_emissions[name]:.2f}",
            f"{by_emissions[name] - by_name[name]:+.2f}",
            f"{late_forcing(emitted, name) - late_forcing(named, name):+.2f}",
            f"{co2_gap(name):+.2f}",
        ]
        for name, title in SSPS.items()
    ],
)
