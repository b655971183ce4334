"""MAGICC's files of forcing and concentration, as IAMC tables.

Free text and a Fortran namelist come first. Then there may be rows such as `UNITS`, and then come
a row of names and the data. The names are of agents, as in the RCPs' files, or of regions.
"""

import itertools
import re
from pathlib import Path

import pandas as pd

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io.scenarios.forcing import ANTHROPOGENIC, TOTALS, measure_in
from bayes_oc.io.tables import source
from bayes_oc.io.tables.cells import is_number
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import key

_NAMELIST, _YEARS_AND_GASES = "THISFILE_SPECIFICATIONS", "v YEARS/GAS >"
_OWN_SPELLINGS = {"Wperm2": "W m-2", "Wpermsuper2": "W m-2"}
_CONCENTRATIONS = ("CO2EQ", "CO2EQ_CONC", "CO2_CONC", "CO2")
_GLOBE = ("GLOBAL", "WORLD", "GLOBAL_MIXINGRATIO")
_BOX = re.compile(r"(FORC|OT|EMIS)-[NS][OLH]|[NS]H-?(OCEAN|LAND)")
_ONE_AGENT = re.compile(
    r"(?i)(^|_)(solar|volcanic|landuse|(kyoto)?ghg|co2|ch4|n2o|co2ch4n2o|(bc|oc|sox|nox)[bit]?|bcsnow"
    r"|(tot|biomass)aer|aerosol|cloud|mineraldust|(strat|trop)oz|fgassum|mhalosum|air|h?c?fc\w*)_"
)


def _rows(lines: list[str]) -> list[list[str]]:
    split = (re.split(r"[\s,;\"']+", x.replace(_YEARS_AND_GASES, "YEARS")) for x in lines)
    return [list(filter(None, cells)) for cells in split]


def _row_of_names(path: Path, rows: list[list[str]]) -> int:
    """The last row of words that has as many numbers below it, whatever its first word is."""
    filled = [i for i, cells in enumerate(rows) if cells]
    for at, below in reversed(list(itertools.pairwise(filled))):
        is_data = len(rows[below]) == len(rows[at]) > 1 and all(map(is_number, rows[below]))
        if is_data and not any(map(is_number, rows[at])):
            return at
    raise InputError(f"{path} is a MAGICC file, but has no row of names above rows of numbers.")


def _values(path: Path, rows: list[list[str]], start: int) -> pd.DataFrame:
    """By year, with a column for each name in the row `start`."""
    width, found = len(rows[start]), []
    for line, cells in enumerate(rows[start + 1 :], start + 2):
        if cells and len(cells) != width:
            raise InputError(f"{path}: line {line} has {len(cells)} cells for {width} names.")
        try:
            found += [list(map(float, cells))] if cells else []
        except ValueError:
            raise InputError(f"{path}: line {line} is not all numbers.") from None
    table = pd.DataFrame(found, columns=range(width))
    years = table.pop(0).astype(int)
    if years.duplicated().any():
        raise InputError(f"{path} has several rows for {years[years.duplicated()].iloc[0]}.")
    return table.set_index(years)


def _units(path: Path, above: dict[str, list[str]], count: int) -> list[str]:
    """From the row UNITS, which MAGICC 6 writes one short, or else from the namelist."""
    stated = above.get("UNITS") or [x for x in above.get("THISFILE_UNITS", ()) if x != "="]
    if len(set(stated)) == 1:
        stated = stated[:1] * count
    if len(stated) != count:
        raise InputError(
            f"{path} does not give a unit for each of its {count} column(s). Add a row UNITS, or "
            "THISFILE_UNITS = W/m2 to its namelist."
        )
    return [_OWN_SPELLINGS.get(x, x) for x in stated]


def _only_variable(path: Path, name: str, unit: str) -> str:
    """What a file with a column for each region holds, by its line OUTPUT or its own name."""
    if gas := re.search(r"(?i)(?:^|_)(CO2(EQ)?_CONC)$", name):
        return gas[1].upper()
    known = [x for x in (*TOTALS, *ANTHROPOGENIC) if "_" in x and key(name).endswith(key(x))]
    if known or _ONE_AGENT.search(name) or measure_in(unit) != "total":
        return known[0].upper() if known else name
    notify(f"{path.name} does not say which forcing it holds, so it is taken as the total.")
    return "total"


def read_magicc(path: Path, encoding: str | None = None) -> pd.DataFrame | None:
    """The forcings of a MAGICC text file, or None if it is another kind of file."""
    text, _ = source.read_text(path, encoding)
    if _NAMELIST not in text and _YEARS_AND_GASES not in text:
        return None
    rows = _rows(text.replace("=", " = ").splitlines())
    start = _row_of_names(path, rows)
    names = rows[start][1:]
    # The free text may have a line such as "UNITS: see below". Only its line OUTPUT counts.
    namelist = max((i for i, x in enumerate(rows[:start]) if f"&{_NAMELIST}" in x), default=0)
    heads = (x for i, x in enumerate(rows[:start]) if x and (i > namelist or x[0] == "OUTPUT:"))
    above = {cells[0].rstrip(":").upper(): cells[1:] for cells in heads}
    if all(map(_BOX.fullmatch, names)):
        raise InputError(f"{path} has no global mean, only the boxes {listed(names)}.")
    units = _units(path, above, len(names))
    variables = above.get("VARIABLE") or above.get("GAS") or []
    variables = variables if len(variables) == len(names) else []
    labels = pd.DataFrame({"variable": names, "region": "World", "unit": units})
    if len(set(variables)) > 1:
        labels = labels.assign(variable=variables, region=names)
    elif variables or set(names) & set(_GLOBE):
        name = "_".join(variables[:1] or above.get("OUTPUT") or [path.stem])
        labels = labels.assign(variable=_only_variable(path, name, units[0]), region=names)
    labels["variable"] = labels["variable"].str.removeprefix("DAT_")
    labels["region"] = labels["region"].replace(list(_GLOBE), "World")
    measures = labels["unit"].map(measure_in)
    is_forcing = measures.eq("total") | measures.notna() & labels["variable"].isin(_CONCENTRATIONS)
    if not is_forcing.any():
        raise InputError(
            f"{path} has no forcing in W m-2 and no CO2 in ppm, only columns in "
            f"{listed(labels['unit'].unique())}. Emissions are read from IAMC tables."
        )
    not_used(path.name, "variable", labels["variable"][~is_forcing], "it is no forcing")
    values = _values(path, rows, start).T.reset_index(drop=True)
    return pd.concat([labels, values], axis=1)[is_forcing]
