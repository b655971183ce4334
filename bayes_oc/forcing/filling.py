"""Emissions made whole for FaIR: the species that a table lacks come from a standard scenario."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import listed, muted, notify
from bayes_oc.forcing import gas_cycles, joining
from bayes_oc.forcing.joining import Array
from bayes_oc.forcing.names import CMIP7_SCENARIOS, FORCINGS, SSPS
from bayes_oc.io.downloads import fetch
from bayes_oc.io.scenarios import emissions, iamc
from bayes_oc.io.scenarios.pathways import Emissions
from bayes_oc.labelled.account import (
    accounted,
    own_account,
    unaccounted,
    with_account,
)

NEAREST, _DEFAULT_FILL, _END_OF_CMIP7 = "nearest", "ssp245", 2100
_FAR_OFF = 0.5
"""How much further than the nearest the default fill may be, by `distances`."""
Species = Mapping[str, pd.Series]
_LEADING = (emissions.TOTAL, emissions.FOSSIL, "CH4", "N2O", "Sulfur")
"""These decide, if a table has any of them."""


def _change(scenario: Species, name: str, years: Array) -> Array:
    """Since the first of `years`, because every scenario is joined to one history there."""
    parts = [name] if name in scenario else [emissions.FOSSIL, emissions.LAND]
    path = sum(np.interp(years, scenario[x].index, scenario[x]) for x in parts)
    return np.asarray(path - np.asarray(path)[0])


def distances(given: Species, candidates: Mapping[str, Species], last: int) -> pd.Series:
    """How far each candidate is from `given` up to the year `last`, the nearest first.

    For each species it is the root mean square difference over the years, in units of the
    candidates' own spread. These are then averaged.
    """
    years = np.arange(gas_cycles.HISTORY_END, last + 1)
    names = [x for x in _LEADING if x in given] or [x for x in emissions.SPECIES if x in given]
    apart = np.zeros(len(candidates))
    for name in names:
        theirs = np.array([_change(x, name, years) for x in candidates.values()])
        if spread := theirs.var(0).mean():
            apart += np.sqrt(((theirs - _change(given, name, years)) ** 2).mean(1) / spread)
    return pd.Series(apart / max(len(names), 1), list(candidates)).sort_values(kind="stable")


@cache
def _published(name: str) -> pd.DataFrame:
    return iamc.timeseries(pd.read_csv(fetch(name)), name)


def _standard_rows(scenario: str) -> tuple[pd.DataFrame, str]:
    """A named scenario's emissions as published, and the name of their file."""
    if scenario in CMIP7_SCENARIOS:
        name, wanted = f"cmip7-scenarios/emissions_{scenario.partition('-')[2]}.csv", {}
    else:
        name = "rcmip/rcmip-emissions-annual-means-5-1-0-ssp-only.csv"
        wanted = {"scenario": scenario}
    with unaccounted(), muted():
        return iamc.select(_published(name), wanted, name), name


@cache
def standard_emissions(scenario: str) -> Species:
    rows, name = _standard_rows(scenario)
    with unaccounted(), muted():
        return emissions.emissions_of(rows, "Emissions", scenario, name)[0]


def standard_labels(scenario: str) -> dict[str, str]:
    """The model and the scenario under which a named scenario's emissions are published."""
    title, model, _ = next(iamc.by_scenario(_standard_rows(scenario)[0]))
    return {"model": model, "emitted_as": title}


def _filler(given: Emissions, fill: str | None, last: int) -> tuple[str, str]:
    """The scenario that fills, and any advice. The default is held against the SSPs alone."""
    if fill not in (None, NEAREST):
        return str(fill), ""
    names = [*SSPS, *(CMIP7_SCENARIOS if fill and last <= _END_OF_CMIP7 else ())]
    apart = distances(given.species, {x: standard_emissions(x) for x in names}, last)
    if fill:
        return apart.index[0], ""
    is_far = apart[_DEFAULT_FILL] > apart.iloc[0] + _FAR_OFF
    advice = (
        f"Its own emissions are much more like those of {SSPS[apart.index[0]]}: "
        'fill="nearest" (--fill nearest) takes the most similar of the SSPs and CMIP7 markers.'
    )
    return _DEFAULT_FILL, advice if is_far else ""


def _offsets_in_words(given: Emissions, offsets: Mapping[str, float]) -> tuple[float, str]:
    """The offset of CO2 in Gt a year, and a sentence on it and on any other that is large."""
    co2 = (emissions.FOSSIL, emissions.LAND)
    own = [x for x in co2 if x in given.species or emissions.TOTAL in given.species]
    offset, record = sum(offsets[x] for x in own), gas_cycles.history().iloc[-1]
    parts = [f"{offset:+z.1f} Gt of CO2 a year"] * bool(own)
    parts += [
        f"{offsets[x] / record[x]:+.0%} of the record's {x}"
        for x in ("CH4", "N2O", "Sulfur", "BC", "OC", "NOx")
        if x in given.species and abs(offsets[x]) > 0.05 * record[x]
    ]
    year = gas_cycles.HISTORY_END
    words = f"Its forcing is FaIR's, from emissions joined to history in {year}"
    fades = f" by an offset of {listed(parts)}, which fades by {year + joining.FADING_YEARS}"
    return float(offset), f"{words}{fades if parts else ''}."


@accounted
def _completed(
    given: Emissions, name: str, fill: str | None, last_year: int | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The emissions that FaIR is run on, and what must be said of them."""
    lacking = [x for x in emissions.SPECIES if x not in given.species]
    if emissions.TOTAL in given.species:
        lacking.remove(emissions.FOSSIL)
    ends = (int(x.index[-1]) for x in given.species.values())
    last = min(max(ends), last_year or joining.LATEST_YEAR, joining.LATEST_YEAR)
    fill, advice = _filler(given, fill, max(last, gas_cycles.HISTORY_END)) if lacking else ("", "")
    filler = standard_emissions(fill) if lacking else {}
    table = gas_cycles.harmonised(given.species, filler, name, last, FORCINGS.get(fill, ""))
    offset, joined = _offsets_in_words(given, table.attrs["offsets"])
    attrs: dict[str, Any] = {"source": name, "model": given.model, "co2_offset": offset}
    attrs["emitted_as"] = name
    remarks = [joined]
    if lacking:
        attrs |= {"filled": ", ".join(lacking), "filled_from": FORCINGS[fill], "advice": advice}
        remarks.append(f"Filled from {FORCINGS[fill]}: {attrs['filled']}.")
    if emissions.AVIATION in given.species:
        remarks.append("Contrails follow its NOx from aviation.")
    if given.unused:
        remarks.append(f"Not used: {listed(given.unused)}.")
    return table, with_account(xr.Dataset(attrs=attrs | {"remarks": " ".join(remarks)})).attrs


def _warn_of_filling(found: Sequence[dict[str, Any]]) -> None:
    """One notice for all the pathways that lack the same species."""
    names: dict[tuple[str, str, str], list[str]] = {}
    for attrs in found:
        if "filled" in attrs:
            alike = attrs["filled"], attrs["filled_from"], attrs.pop("advice")
            names.setdefault(alike, []).append(attrs["source"])
    for (filled, origin, advice), pathways in names.items():
        species = filled.split(", ")
        notify(
            f"For {listed(pathways)}, {len(species)} of FaIR's {len(emissions.SPECIES)} species "
            f"are filled from {origin}: {listed(species)}. "
            f"{advice or '`fill` (--fill) names another scenario.'}"
        )


def through_fair(
    given: Mapping[str, Emissions], fill: str | None, last_year: int | None = None
) -> dict[str, xr.Dataset]:
    completed = []
    for name, one in given.items():
        with own_account():
            completed.append(_completed(one, name, fill, last_year))
    _warn_of_filling([attrs for _, attrs in completed])
    forcings = gas_cycles.forcings([table for table, _ in completed])
    return {
        name: forcing.assign_attrs(attrs)
        for name, forcing, (_, attrs) in zip(given, forcings, completed, strict=True)
    }
