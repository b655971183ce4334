"""Pathways by name or from a table, as forcing by year."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import as_path
from bayes_oc.core.warming import Forcing
from bayes_oc.errors import InputError, listed, muted, notify, unknown
from bayes_oc.forcing import filling, joining
from bayes_oc.forcing.names import CMIP5_SCENARIOS as CMIP5_SCENARIOS
from bayes_oc.forcing.names import CMIP6_SCENARIOS as CMIP6_SCENARIOS
from bayes_oc.forcing.names import CMIP7_SCENARIOS as CMIP7_SCENARIOS
from bayes_oc.forcing.names import EMITTED_SSPS
from bayes_oc.forcing.names import FORCINGS as FORCINGS
from bayes_oc.forcing.names import SSPS as SSPS
from bayes_oc.io.downloads import credit, fetch
from bayes_oc.io.r_data import read_r_data
from bayes_oc.io.scenarios import iamc
from bayes_oc.io.scenarios.forcing import as_forcing
from bayes_oc.io.scenarios.pathways import Emissions, pathways_in
from bayes_oc.labelled.account import (
    unaccounted,
)
from bayes_oc.labelled.names import key

_STANDARD_YEARS = slice(1850, 2100)
_CMIP7_VERSION = (
    "Its emissions are ScenarioMIP's marker as in the test data of gcages (commit 870aa9a), which "
    "may differ from the official release."
)

Forcings = Forcing | Iterable[Forcing] | Mapping[str, Forcing]
"""One source, which may hold many pathways; or a list of sources; or a dict of them by name."""


class Reading(TypedDict, total=False):
    """How to read a table of pathways; `read_pathways` explains each."""

    scenario: iamc.Labels
    model: iamc.Labels
    variable: str
    where: Mapping[str, iamc.Labels]
    sheet: str
    decimal: str
    encoding: str
    fill: str
    zero: int | str


def scenario_key(given: str, known: Mapping[str, str]) -> str:
    for name in known:
        if key(name) == key(given):
            return name
    raise unknown("scenario", given, known)


def title_of(name: str, pathway: xr.Dataset) -> str:
    """A standard scenario as figures give it, such as SSP1-2.6. Any other keeps its name."""
    title = str(pathway.attrs.get("scenario", name))
    return title if key(title) == key(name) else name


def is_named(source: object) -> bool:
    """Whether this is a scenario's name. A text that is neither a name nor a file is an error."""
    if not isinstance(source, str):
        return False
    if key(source) not in map(key, FORCINGS):
        if as_path(source).is_file():
            return False
        if Path(source).suffix[1:].isalpha():
            raise InputError(f"{source}: no such file.")
    return bool(scenario_key(source, FORCINGS))


@cache
def _named(scenario: str) -> xr.Dataset:
    title = FORCINGS[scenario]
    if scenario in CMIP7_SCENARIOS | EMITTED_SSPS:
        species = dict(filling.standard_emissions(scenario.removesuffix("-emissions")))
        with unaccounted(), muted():
            found = filling.through_fair({title: Emissions(species, [], "", xr.Dataset())}, None)[
                title
            ]
        found.attrs |= filling.standard_labels(scenario.removesuffix("-emissions"))
        found.attrs["remarks"] += f" {_CMIP7_VERSION}" * (scenario in CMIP7_SCENARIOS)
    elif scenario in SSPS:
        table = pd.read_csv(fetch(f"ar6-erf/ERF_{scenario}_1750-2500.csv"), index_col="year")
        found = as_forcing(table["total"], "total", title, volcanic=table["volcanic"])
        found.attrs["preindustrial"] = found["doublings"].sel(year=1850).item()
    else:
        parts = read_r_data("sansom2021/cmip5.RData")["forcings"]
        columns = {
            name: ("year", np.concatenate([parts["historical"][part], parts[scenario][part]]))
            for name, part in (("doublings", "co2"), ("aerosol_depth", "vol"))
        }
        found = xr.Dataset(columns, {"year": np.arange(1850, 2101)})
    return found.assign_attrs(scenario=title)


def credits(pathways: Iterable[xr.Dataset]) -> list[dict[str, str]]:
    """The data sets of emissions that these pathways rest on."""
    used = []
    for one in pathways:
        origins = {one.attrs.get("scenario"), one.attrs.get("filled_from")}
        used += ["fair_calibration"] * ("gas_cycles" in one)
        used += ["cmip7_scenarios"] * bool(origins & set(CMIP7_SCENARIOS.values()))
        is_rcmip = one.attrs.get("scenario") in EMITTED_SSPS.values()
        used += ["rcmip"] * (is_rcmip or one.attrs.get("filled_from") in SSPS.values())
    return [credit(name) for name in dict.fromkeys(used)]


def _of_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    most: int | None,
    last_year: int | None,
    reading: Reading,
) -> dict[str, xr.Dataset]:
    options: dict[str, Any] = dict(reading)
    wanted: dict[str, Any] = {x: options[x] for x in ("model", "scenario") if x in options}
    wanted |= options.get("where", {})
    layout = {x: options[x] for x in ("sheet", "decimal", "encoding") if x in options}
    fill = reading.get("fill")
    fill = fill and scenario_key(fill, SSPS | CMIP7_SCENARIOS | {filling.NEAREST: ""})
    found = pathways_in(source, wanted, reading.get("variable"), most, last_year, **layout)
    emitted = {name: x for name, x in found.items() if isinstance(x, Emissions)}
    forcings = filling.through_fair(emitted, fill, last_year)
    return {name: x if isinstance(x, xr.Dataset) else forcings[name] for name, x in found.items()}


def _is_table(source: object) -> bool:
    return not isinstance(source, xr.Dataset) and not is_named(source)


def _of_source(
    source: Forcing, most: int | None, last_year: int | None, reading: Reading
) -> dict[str, xr.Dataset]:
    if isinstance(source, str) and is_named(source):
        found = {source: _named(scenario_key(source, FORCINGS)).copy(deep=True)}
        if reading.get("zero") != "match":  # What it is counted from is known.
            return found
    elif isinstance(source, xr.Dataset):
        rest = source.encoding.get("rest", {})  # What `Projection.forcing` does not show.
        found = {
            joining.name_of(source): source.assign({x: rest[x] for x in rest if x not in source})
        }
    else:
        found = _of_table(source, most, last_year, reading)
    zero = {"zero": str(reading["zero"])} if "zero" in reading else {}
    return {name: x.assign_attrs(zero) for name, x in found.items()}


def _checked_reading(reading: Reading, sources: Sequence[Forcing]) -> Reading:
    """Without options that are None. Each of the rest must apply to one of the sources."""
    given = Reading(**{name: x for name, x in reading.items() if x is not None})  # type: ignore[typeddict-item]
    for option in given:
        if option not in Reading.__annotations__:
            raise unknown("option", option, Reading.__annotations__)
        if option == "zero" and given["zero"] == "match":
            continue
        if not any(not is_named(x) if option == "zero" else _is_table(x) for x in sources):
            raise InputError(f"`{option}` applies to a table of pathways, and none is given.")
    if str(given.get("zero", "1750")) not in joining.ZEROS:
        raise unknown("zero", given["zero"], joining.ZEROS)
    return given


def _warn_of_mixed_routes(found: Mapping[str, xr.Dataset]) -> None:
    emitted = [name for name, x in found.items() if "gas_cycles" in x]
    titles = {title: name for name, title in SSPS.items()}
    named = [titles[x] for one in found.values() if (x := one.attrs.get("scenario")) in titles]
    if emitted and named:
        notify(
            f"These come from emissions, through FaIR: {listed(emitted, 4)}. These follow CMIP6's "
            f"concentrations: {listed(named)}. The second route is up to 0.5 °C warmer for one "
            f"scenario, so compare like with like: {listed(f'{x}-emissions' for x in named)}."
        )


def _read(
    forcings: Forcings, most: int | None, last_year: int | None, reading: Reading
) -> dict[str, xr.Dataset]:
    names: Sequence[str | None]
    if isinstance(forcings, Mapping) and not isinstance(forcings, xr.Dataset):
        names, sources = list(map(str, forcings)), list(forcings.values())
    else:
        is_one = isinstance(
            forcings, str | pd.DataFrame | pd.Series | xr.Dataset
        ) or not isinstance(forcings, Iterable)
        sources = [forcings] if is_one else list(forcings)  # type: ignore[arg-type]
        names = [None] * len(sources)
    if not sources:
        raise InputError("Give at least one pathway.")
    reading, found = _checked_reading(reading, sources), {}
    for given, source in zip(names, sources, strict=True):
        for own, one in _of_source(
            source, most if given is None else 1, last_year, reading
        ).items():
            if (name := own if given is None else given) in found:
                raise InputError(f"Two pathways are called {name!r}: give a dict of them by name.")
            found[name] = one
    if "fill" in reading and not any("gas_cycles" in x for x in found.values()):
        raise InputError("`fill` applies to a table of emissions, and none is given.")
    _warn_of_mixed_routes(found)
    return found


def read_pathways(
    forcings: Forcings, *, last_year: int | None = None, **reading: Unpack[Reading]
) -> dict[str, xr.Dataset]:
    """Pathways of forcing by name, for `under` and `under_each`. Emissions are run through FaIR.

    Args:
        forcings: A scenario's name, a file or a DataFrame; a list of these; or a dict by name.
        last_year: A table's later years are neither read nor checked.
        **reading: For tables. `scenario` and `model` choose rows by one label or a list, in which
            `*` stands for any text; `where` does so for other columns. `variable` names the column
            or the IAMC variable, or "Emissions". `sheet`, `decimal` and `encoding` are as for
            `read_table`. `fill` is the scenario that gives the species which a table of emissions
            lacks: by default "ssp245", or "nearest" for the most similar SSP or CMIP7 scenario.
            `zero` is the year that forcing is counted from, 1750 or 1850, or "match" to shift it
            until it meets the fit.

    Returns:
        Datasets of `doublings` of CO2 by year, not yet joined to a fit.
        Each has the years and the zero of its source,
        which for a concentration is 1 ppm. To compare or plot forcings, take `.forcing` of the
        projections, which share one zero. Gaps and levels of forcing are checked at the join.

    Raises:
        InputError: For an unknown unit, impossible emissions, or an unclear choice.

    Warns:
        DataWarning: For species that are filled, and for each row of emissions that is not used.

    Examples:
        >>> import pandas as pd
        >>> import bayes_oc as boc
        >>> table = pd.DataFrame({"year": [2020, 2030], "total": [3.0, 3.93], "solar": 0.1})
        >>> pathway = boc.read_pathways({"mine": table})["mine"]
        >>> pathway["doublings"].sel(year=2030).item()
        1.0
        >>> boc.account(pathway).query("not used")["names"].tolist()
        [('solar',)]
    """
    return _read(forcings, None, last_year, reading)


def one_pathway(
    source: Forcing, last_year: int | None = None, **reading: Unpack[Reading]
) -> xr.Dataset:
    """As `read_pathways`, where there must be just one."""
    return next(iter(_read([source], 1, last_year, reading).values()))


def forcing(scenario: Forcing) -> xr.Dataset:
    """A forcing, for `read_ensemble` and `Projection.under`.

    Args:
        scenario: "rcp45" or "rcp85" (from Sansom et al.); "ssp119", "ssp126", "ssp245", "ssp370" or
            "ssp585" (from IPCC AR6, to 2500); "cmip7-vl", "-ln", "-l", "-ml", "-m", "-h" or "-hl"
            (from their emissions, through FaIR, as is "ssp245-emissions" and each other SSP so
            named); or a file or DataFrame with one pathway.

    Returns:
        By year, `doublings` of CO2-equivalent concentration and volcanic `aerosol_depth`, without
        units, and any further parts that the source has.
    """
    return one_pathway(scenario)


def pathway(
    source: Forcing,
    fitted: xr.Dataset | str,
    last_observed: int,
    name: str | None = None,
    last_year: int | None = None,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """Any forcing, joined to the `fitted` one, which may be a scenario's name (to 2100)."""
    if isinstance(fitted, str):
        whole = _named(scenario_key(fitted, FORCINGS))
        fitted = whole.drop_dims("member", errors="ignore").sel(year=_STANDARD_YEARS)
        fitted["doublings"] = fitted["doublings"] - whole.attrs.get("preindustrial", 0.0)
        fitted["aerosol_depth"] = fitted.get("aerosol_depth", 0 * fitted["doublings"])
    given = one_pathway(source, last_year, **reading)
    return joining.joined_pathway(
        fitted, last_observed, given, name or joining.name_of(given), last_year
    )
