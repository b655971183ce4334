"""Ensembles, forcing and observed temperature for the energy balance model."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.datasets.published import TABLE_1_MODELS
from bayes_oc.errors import InputError
from bayes_oc.forcing.scenarios import CMIP5_SCENARIOS, CMIP6_SCENARIOS, forcing, scenario_key
from bayes_oc.io import ensembles
from bayes_oc.io.downloads import credit, fetch, fetch_all, matching
from bayes_oc.io.experiments import ABRUPT, HISTORICAL
from bayes_oc.io.observations import read_observations
from bayes_oc.io.r_data import read_r_data
from bayes_oc.io.runs import ABRUPT_YEARS, read_run
from bayes_oc.io.scenarios.forcing import with_forcing
from bayes_oc.labelled.names import key
from bayes_oc.labelled.series import Period

_YEARS = np.arange(1850, 2101)
_SMALL_CMIP6 = (
    "ACCESS-CM2",
    "AWI-CM-1-1-MR",
    "BCC-CSM2-MR",
    "CanESM5",
    "CAS-ESM2-0",
    "CESM2",
    "CNRM-CM6-1",
    "EC-Earth3",
    "FGOALS-f3-L",
    "GFDL-ESM4",
    "GISS-E2-1-G",
    "IITM-ESM",
    "INM-CM4-8",
    "IPSL-CM6A-LR",
    "MIROC-ES2L",
    "MRI-ESM2-0",
)
_IGCC_SD = 0.05


@cache
def _genealogy(path: Path) -> dict[str, str]:
    table = pd.read_csv(path).fillna("")
    return {
        key(name): family
        for column in ("CMIP5 names", "CMIP6 names")
        for names, family in zip(table[column], table["Family"], strict=True)
        for name in names.split(",")
        if name
    }


def family_of(model: str) -> str:
    """A CMIP5 or CMIP6 model's family in the genealogy of Kuma et al. (2023)."""
    families = _genealogy(fetch("kuma2023/models.csv"))
    if key(model) not in families:
        raise InputError(f"{model} is not in the genealogy of Kuma et al. (2023): give families.")
    return families[key(model)]


def _credit(source: str) -> dict[str, str]:
    runs, families = credit(source), credit("model_families")
    return runs | {"credit": f"{runs['credit']}; families from {families['credit']}"}


def _stack(data: Any, experiments: Sequence[str], variable: str, models: Sequence[str]) -> Any:
    return np.array([np.concatenate([data[e][variable][m] for e in experiments]) for m in models])


def cmip5(scenario: str = "rcp45", models: Sequence[str] | str | None = None) -> xr.Dataset:
    """CMIP5 runs with their forcing, for `HierarchicalEBM`.

    Args:
        scenario: "rcp45" or "rcp85".
        models: A list of names, or "all" (25); by default the 13 of Sansom et al.'s Table 1.

    Returns:
        `temperature` in °C and `flux` in W m-2 (model, year), as changes from the control run;
        `abrupt_temperature` and `abrupt_flux` (model, abrupt_year); and the forcing by year.
    """
    scenario = scenario_key(scenario, CMIP5_SCENARIOS)
    data = read_r_data("sansom2021/cmip5.RData")["data"]
    wanted = None if models == "all" else TABLE_1_MODELS if models is None else models
    names = ensembles.choose(map(str, data[scenario]["tas"]), wanted)
    variables = {}
    for name, variable in (("temperature", "tas"), ("flux", "toa")):
        variables[name] = (
            ("model", "year"),
            _stack(data, ("historical", scenario), variable, names),
        )
        variables[f"abrupt_{name}"] = (
            ("model", "abrupt_year"),
            _stack(data, ["abrupt4xCO2"], variable, names),
        )
    runs = xr.Dataset(variables, {"model": names, "year": _YEARS, "abrupt_year": np.arange(1, 151)})
    runs.coords["family"] = ("model", [family_of(name) for name in names])
    attrs = {"name": "CMIP5", "scenario": CMIP5_SCENARIOS[scenario], **_credit("cmip5")}
    return with_forcing(runs, forcing(scenario)).assign_attrs(attrs)


def cmip5_temperatures(scenario: str = "rcp45") -> xr.DataArray:
    """Absolute temperature of 37 CMIP5 models, for `anomaly_method`.

    Args:
        scenario: "rcp45" or "rcp85".

    Returns:
        Temperature (model, year) in K, 1850-2100.
    """
    scenario = scenario_key(scenario, CMIP5_SCENARIOS)
    data = read_r_data("sansom2021/cmip5-all-rcps.RData")["data"]
    names = [str(name) for name in data[scenario]["tas"]]
    values = _stack(data, ("historical", scenario), "tas", names)
    return xr.DataArray(values, {"model": names, "year": _YEARS}, attrs={"units": "K"})


def _cmip6_files() -> dict[tuple[str, str], str]:
    parts = {name: PurePosixPath(name).name.split("_") for name in matching("fredriksen-cmip6/*")}
    return {(words[0], key(words[1])): name for name, words in parts.items()}


def cmip6_families() -> dict[str, str]:
    """Each CMIP6 model's family, by the code of its atmosphere (Kuma et al. 2023).

    Returns:
        The name of the family, by the name of the model.
    """
    models = sorted({model for model, _ in _cmip6_files()}, key=str.casefold)
    return {model: family_of(model) for model in models}


def cmip6(scenario: str = "ssp245", models: Sequence[str] | str | None = None) -> xr.Dataset:
    """CMIP6 runs with IPCC AR6's forcing, for `HierarchicalEBM`.

    Runs end in 2100, abrupt-4xCO2 runs after 150 years, and historical runs in 2014.

    Args:
        scenario: "ssp126", "ssp245", "ssp370" or "ssp585".
        models: A list of names, or "all" that ran the scenario (up to 40). By default there are 16
            from different centres, which ran all four scenarios.

    Returns:
        `temperature` in °C and `flux` in W m-2 (model, year), as changes from the control run;
        `abrupt_temperature` and `abrupt_flux` (model, abrupt_year); the forcing by year; and the
        `tcr` of each model's 1pctCO2 run, in K.
    """
    scenario, files, families = (
        scenario_key(scenario, CMIP6_SCENARIOS),
        _cmip6_files(),
        cmip6_families(),
    )
    if models is None:
        models = _SMALL_CMIP6
    elif models == "all":
        models = [model for model in families if (model, scenario) in files]
    names, runs = ensembles.choose(families, models), {}
    needed = [x for x in files if x[0] in names and x[1] in (ABRUPT, HISTORICAL, scenario)]
    for (model, experiment), path in zip(
        needed, fetch_all([files[x] for x in needed]), strict=True
    ):
        run = read_run(path)
        ends = {HISTORICAL: 2014, scenario: 2100}
        last = ends.get(experiment, int(run["year"][0]) + ABRUPT_YEARS - 1)
        runs[model, experiment] = run.sel(year=slice(last))
    attrs = {"name": "CMIP6", "scenario": CMIP6_SCENARIOS[scenario], **_credit("cmip6")}
    ensemble = ensembles.assemble(runs, scenario, forcing(scenario), names).assign_attrs(attrs)
    ensemble["tcr"] = "model", _cmip6_tcr(names), {"units": "K"}
    return ensemble.assign_coords(family=("model", [families[name] for name in names]))


def _cmip6_tcr(models: Sequence[str]) -> list[float]:
    """Each model's mean warming in years 61 to 80 of its 1pctCO2 run."""
    files = [matching(f"fredriksen-members/{model}_1pctCO2_*")[0] for model in models]
    return [float(read_run(path)["temperature"][60:80].mean()) for path in fetch_all(files)]


def hadcrut4(baseline: Period = (1850, 1899), last_year: int = 2019) -> xr.Dataset:
    """HadCRUT4, by default as Sansom et al. use it.

    Args:
        baseline: The years that warming is measured from.
        last_year: The last year to keep.

    Returns:
        Global `temperature` and its `sd` (year), in °C.
    """
    path = fetch("sansom2021/HadCRUT.4.6.0.0.annual_ns_avg.txt")
    observed = read_observations(path, baseline=baseline, last_year=last_year)
    return observed.assign_attrs(credit("hadcrut4"))


def hadcrut5(baseline: Period = (1850, 1900), last_year: int = 2024) -> xr.Dataset:
    """HadCRUT5, by default through 2024, its last whole year.

    Args:
        baseline: The years that warming is measured from.
        last_year: The last year to keep.

    Returns:
        Global `temperature` and its `sd` (year), in °C.
    """
    path = fetch("obs/HadCRUT.5.1.0.0.analysis.summary_series.global.annual.csv")
    observed = read_observations(path, baseline=baseline, last_year=last_year)
    return observed.assign_attrs(credit("hadcrut5"))


def igcc(baseline: Period = (1850, 1900), last_year: int = 2025) -> xr.Dataset:
    """The Indicators of Global Climate Change's temperature: the mean of several data sets.

    It comes with no uncertainty, so each year gets an sd of 0.05 °C.

    Args:
        baseline: The years that warming is measured from.
        last_year: The last year to keep.

    Returns:
        Global `temperature` and its `sd` (year), in °C.
    """
    path = fetch("igcc/IGCC_GMST.csv")
    observed = read_observations(path, baseline=baseline, last_year=last_year, sd=_IGCC_SD)
    return observed.assign_attrs(credit("igcc"), name="IGCC")
