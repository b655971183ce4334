"""From emissions to forcing, through FaIR and its calibration 1.4.1 (Smith et al. 2024).

The fit's discrepancy already allows for how concentrations become forcing. So a pathway is the
median forcing of FaIR's members, and its spread is only that of their CO2, CH4 and N2O.
"""

import importlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, notify
from bayes_oc.forcing import joining
from bayes_oc.forcing.joining import Array
from bayes_oc.io.downloads import fetch
from bayes_oc.io.scenarios.emissions import AVIATION, FOSSIL, LAND, SPECIES, TOTAL
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.units import DOUBLING_FORCING

if TYPE_CHECKING:
    from fair import FAIR

FIRST_YEAR, HISTORY_END = 1750, 2022
_LATEST_START = HISTORY_END + joining.LONGEST_STEP
_EVERY_NTH_MEMBER = 7
_YEARS_AT_ONCE = 800
"""FaIR holds about 0.5 MB for each year of each scenario."""
_CONTRAILS_PER_NOX = 0.0146645
"""W m-2 for each Mt of NO2 a year from aviation, as in AR6's tables. The calibration has none."""
_MOST_CO2, _ROUNDING = 300, 0.01
_AEROSOLS = ["Aerosol-radiation interactions", "Aerosol-cloud interactions"]
_CYCLED = ["CO2", "CH4", "N2O"]
_STATE = ("concentration", "forcing", "temperature", "airborne_emissions", "cumulative_emissions")
_SIZE_LIMITS = {
    **dict.fromkeys((FOSSIL, TOTAL, "CH4", "N2O", "Sulfur"), (1.3, 1.8)),
    **dict.fromkeys(("BC", "OC", "NOx", "NH3", "CO", "VOC", AVIATION), (3.0, np.inf)),
}
"""The factors from the record, either way, beyond which a species is flagged and is refused."""
_ANY_RATIO = 100.0
"""Inventories of minor gases differ widely. Any species is refused at this multiple."""
_AVIATION_NOX = 3.7  # Mt a year around 2020, in RCMIP


def _fair_table(name: str) -> pd.DataFrame:
    """By year and variable. The file's scenarios share their past and their natural forcing."""
    table = pd.read_csv(fetch(f"fair-1.4.1/{name}.csv")).rename(columns=str.lower)
    table = table.drop_duplicates("variable").set_index("variable")
    table = table.drop(columns=["scenario", "region", "unit"]).T
    return table.set_axis(table.index.astype(float).astype(int))


@cache
def history() -> pd.DataFrame:
    """The emissions that the calibration was made with, by year and species."""
    return _fair_table("extensions_1750-2500").loc[:HISTORY_END, list(SPECIES)]


@cache
def _natural() -> pd.DataFrame:
    table = _fair_table("volcanic_solar")
    return table.reindex(range(FIRST_YEAR, joining.LATEST_YEAR + 2), method="ffill")


def _import_fair() -> None:
    """In a notebook its import asks for widgets, for a progress bar that is not used."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        importlib.import_module("fair")


@cache
def members() -> pd.DataFrame:
    """An even sample of the 841 members, in order of their transient climate response."""
    _import_fair()
    from fair.energy_balance_model import EnergyBalanceModel

    name = "reference/calibrated_constrained_parameters_calibration1.4.1.csv"
    table, responses = pd.read_csv(fetch(name), index_col=0), []
    capacities, transfers = (
        table.filter(like=f"ocean_heat_{x}").values for x in ("capacity", "transfer")
    )
    for capacity, transfer, efficacy, forcing in zip(
        capacities, transfers, table["deep_ocean_efficacy"], table["forcing_4co2"], strict=True
    ):
        boxes = EnergyBalanceModel(capacity, transfer, efficacy, forcing)
        boxes.emergent_parameters()
        responses.append(boxes.tcr)
    ordered = table.iloc[np.argsort(responses)[_EVERY_NTH_MEMBER // 2 :: _EVERY_NTH_MEMBER]]
    return ordered.assign(stochastic_run=False, use_seed=False)


def _check_size(name: str, species: str, path: Array, known: float) -> None:
    """Hold a species' level where the history ends against the record's, for a wrong unit."""
    flagged, refused = _SIZE_LIMITS.get(species, (_ANY_RATIO, np.inf))
    share = path[0] / known
    ratio = max(share, 1 / share) if share > 0 else np.inf
    if species not in _SIZE_LIMITS:
        # Land may be near zero for a time, and a scenario may have ended a minor gas already.
        most = abs(path).max() / known
        ratio = 1 / most if most else 1.0
    found = (
        f"{name} emits {share:.3g} times as much {species} around {HISTORY_END} as the "
        "historical record"
    )
    check = "Check its unit, and that it is the world's total."
    if ratio > refused or abs(share) > _ANY_RATIO:
        raise InputError(
            f"{found}. {check} If it changes abruptly, give its value in {HISTORY_END} too."
        )
    if ratio > flagged:
        notify(f"{found}. The difference is phased in over {joining.FADING_YEARS} years. {check}")


def _check_values(name: str, species: str, series: pd.Series, known: float) -> None:
    """FaIR would give no error: it leaves out of its sum any forcing that is not a number."""
    if species in (FOSSIL, LAND, TOTAL):
        is_bad, cause = abs(series) > _MOST_CO2, f"are beyond {_MOST_CO2} Gt a year"
    else:
        is_bad, cause = series < -_ROUNDING * known, "are negative, as only those of CO2 can be"
    if is_bad.any():
        raise InputError(f"{name}: in {is_bad.idxmax()} the emissions of {species} {cause}.")


def _from_history_end(series: pd.Series, known: float, last: int, lacking: str) -> Array:
    """Yearly values. A later start is led back along its first slope, but never past `known`."""
    given, values = series.index.to_numpy(int), series.to_numpy(float)
    if len(given) > 1 and HISTORY_END < given[0] <= _LATEST_START:
        slope = (values[1] - values[0]) / (given[1] - given[0])
        back = np.clip(
            values[0] - slope * (given[0] - HISTORY_END),
            min(values[0], known),
            max(values[0], known),
        )
        lead = np.linspace(back, values[0], given[0] - HISTORY_END + 1)[:-1]
        return np.r_[
            lead, joining.every_year(given, values, np.arange(given[0], last + 1), lacking)
        ]
    return joining.every_year(given, values, np.arange(HISTORY_END, last + 1), lacking)


def harmonised(
    given: Mapping[str, pd.Series],
    filler: Mapping[str, pd.Series],
    name: str,
    last: int,
    fill: str = "",
) -> pd.DataFrame:
    """Every species from 2023 to `last`, joined to the history by an offset that fades.

    Those that are not `given` come from `filler`, the scenario called `fill`. The column
    `contrails` is the change in their forcing since 2022. The attribute `offsets` has what is
    added to each species in 2022.
    """
    if last <= HISTORY_END:
        raise InputError(f"{name} ends in {last}; emissions must go on beyond {HISTORY_END}.")
    known, years = history().loc[HISTORY_END], np.arange(HISTORY_END, last + 1)
    known[TOTAL] = known[FOSSIL] + known[LAND]
    paths = {}
    for species in (*SPECIES, TOTAL):
        if species in given:
            series, lacking = given[species], f"{name} has no emissions of {species}"
        elif species != TOTAL:
            series, lacking = filler[species], f"{fill}, which fills {name}, has no {species}"
        else:
            continue
        paths[species] = _from_history_end(series, known[species], last, lacking)
        if species in given:
            _check_values(name, species, series.loc[HISTORY_END:last], known[species])
            _check_size(name, species, paths[species], known[species])
    if TOTAL in paths:
        paths[FOSSIL] = paths.pop(TOTAL) - paths[LAND]
    offsets = {species: float(known[species] - path[0]) for species, path in paths.items()}
    for species, path in paths.items():
        # Land and industry can take up CO2, but nothing else has a sink.
        floor = -np.inf if species in (FOSSIL, LAND) else 0.0
        offset = offsets[species] * joining.fading(years, HISTORY_END)
        paths[species] = np.maximum(path + offset, floor)
    paths["contrails"] = np.zeros(len(years))
    if (flights := given.get(AVIATION)) is not None:
        lacking = f"{name} has no emissions of {AVIATION}"
        path = _from_history_end(flights, flights.iloc[0], last, lacking)
        _check_size(name, AVIATION, path, _AVIATION_NOX)
        paths["contrails"] = _CONTRAILS_PER_NOX * (path - path[0])
    every = np.unique(np.concatenate([x.index for x in given.values()]))
    start = min(max(x.index[x.index <= HISTORY_END], default=HISTORY_END) for x in given.values())
    not_used(name, "year", every[every < start], f"FaIR's own history holds to {HISTORY_END}")
    end = max(min(x.index[x.index >= last], default=last) for x in given.values())
    not_used(name, "year", every[every > end], f"the pathway is followed to {last}")
    table = pd.DataFrame(paths, years).iloc[1:]
    table.attrs["offsets"] = offsets
    return table


def _settings() -> Path:
    return fetch("fair-1.4.1/species_configs_properties_calibration1.4.1.csv")


def _empty_model(first: int, last: int, scenarios: int) -> "FAIR":
    from fair import FAIR
    from fair.io import read_properties

    model = FAIR(ch4_method="Thornhill2021")
    model.define_time(first, last + 1, 1)
    model.define_scenarios([str(i) for i in range(scenarios)])
    model.define_configs(list(members().index))
    model.define_species(*read_properties(filename=_settings()))
    model.allocate()
    return model


@cache
def _configs() -> tuple[xr.Dataset, xr.Dataset]:
    """The members' settings, a column at a time: `FAIR.override_defaults` takes many seconds."""
    from fair.interface import fill

    model = _empty_model(FIRST_YEAR, FIRST_YEAR, 1)
    model.fill_species_configs(_settings())
    for column, values in members().items():
        parameter, _, index = str(column).rstrip("]").partition("[")
        if parameter in model.climate_configs:
            layer = {"layer": int(index)} if index else {}
            fill(model.climate_configs[parameter], values.to_numpy(), **layer)
        else:
            species = {"specie": index} if index else {}
            fill(model.species_configs[parameter], values.to_numpy(), **species)
    return model.species_configs, model.climate_configs


def _model(emissions: Sequence[pd.DataFrame]) -> "FAIR":
    """FaIR with the calibration and these scenarios, which have the same years, ready to start."""
    from fair.interface import fill

    first, last = emissions[0].index[[0, -1]]
    model = _empty_model(first, last, len(emissions))
    model.species_configs, model.climate_configs = (x.copy(deep=True) for x in _configs())
    emitted = np.stack([x[list(SPECIES)].to_numpy() for x in emissions], axis=1)
    fill(model.emissions, emitted[:, :, None], specie=list(SPECIES))
    for agent, forcing in _natural().loc[first : last + 1].items():
        scaled = np.outer(forcing, members()[f"forcing_scale[{agent}]"])
        fill(model.forcing, scaled[:, None], specie=agent)
    return model


class _Past(NamedTuple):
    outputs: Array
    state: dict[str, Array]
    gas_partitions: Array


def _outputs(model: "FAIR") -> Array:
    """Forcing without volcanoes, of the gas cycles and of aerosols, and warming.

    The shape is (4, scenario, member, year).

    FaIR gives values at the bounds of years, whose means are returned.
    """
    forcing = model.forcing_sum - model.forcing.sel(specie="Volcanic")
    scale = model.species_configs["forcing_scale"].sel(specie=_CYCLED)
    gases = (model.forcing.sel(specie=_CYCLED) / scale).sum("specie")
    aerosols = model.forcing.sel(specie=_AEROSOLS).sum("specie")
    parts = forcing, gases, aerosols, model.temperature.sel(layer=0)
    bounds = np.stack([x.transpose("scenario", "config", "timebounds").values for x in parts])
    return np.asarray((bounds[..., 1:] + bounds[..., :-1]) / 2)


@cache
def _past() -> _Past:
    """The history is run once, and every scenario starts from its end."""
    from fair.interface import initialise

    model = _model([history()])
    for name in _STATE:
        start = model.species_configs["baseline_concentration"] if name == "concentration" else 0
        initialise(getattr(model, name), start)
    model.run(progress=False)
    state = {name: getattr(model, name).values[-1].copy() for name in _STATE}
    return _Past(_outputs(model)[:, 0], state, model.gas_partitions.values)


def finished_run(emissions: Sequence[pd.DataFrame]) -> "FAIR":
    """FaIR, run from the end of the history on tables from `harmonised` with the same years."""
    _import_fair()
    from fair.interface import fill, initialise

    past, model = _past(), _model(emissions)
    for name, values in past.state.items():
        initialise(getattr(model, name), values)
    fill(model.gas_partitions, past.gas_partitions)
    with np.errstate(invalid="ignore", divide="ignore"):
        model.run(progress=False)
    is_lost = np.isnan(model.forcing.values[1:]) & np.isfinite(past.state["forcing"])
    if is_lost.any():
        step, *_, species = np.argwhere(is_lost)[0]
        raise InputError(
            f"In {HISTORY_END + 1 + step} FaIR can give no forcing of {model.species[species]}: "
            "a pathway takes more out of the air than is in it."
        )
    return model


def _futures(emissions: Sequence[pd.DataFrame]) -> Array:
    outputs = _outputs(finished_run(emissions))
    outputs[0] += np.stack([x["contrails"] for x in emissions])[:, None]
    return outputs


def _pathway(future: Array) -> xr.Dataset:
    outputs = np.concatenate([_past().outputs, future], axis=-1)[..., 1850 - FIRST_YEAR :]
    forcing, gases, aerosols, warming = outputs
    doublings = np.median(forcing, axis=0) / DOUBLING_FORCING
    spread = (gases - np.median(gases, axis=0)) / DOUBLING_FORCING
    warming = warming - warming[:, :51].mean(1, keepdims=True)
    return xr.Dataset(
        {
            "doublings": ("year", doublings),
            "aerosols": ("year", np.median(aerosols, axis=0)),
            "gas_cycles": (("member", "year"), spread.astype(np.float32)),
            "fair_warming": (("member", "year"), warming.astype(np.float32)),
        },
        {"year": 1850 + np.arange(len(doublings))},
        {"from_first_year": 1, "preindustrial": doublings[0], "measure": "emissions"},
    )


def forcings(emissions: Sequence[pd.DataFrame]) -> Iterator[xr.Dataset]:
    """The pathway of each table from `harmonised`, from 1850. A few are run at a time.

    Beside `doublings` it has `gas_cycles` (member, year), which is each member's departure from
    them; `aerosols`, their part of the forcing in W m-2; and `fair_warming`, FaIR's own answer over
    1850-1900.
    """
    start = 0
    while start < len(emissions):
        years = len(emissions[start])
        batch = emissions[start : start + max(1, _YEARS_AT_ONCE // years)]
        alike = next((i for i, x in enumerate(batch) if len(x) != years), len(batch))
        yield from map(_pathway, _futures(batch[:alike]).swapaxes(0, 1))
        start += alike
