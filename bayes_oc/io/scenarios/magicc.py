"""MAGICC's files of forcing, as IAMC tables.

Those of the RCPs have a column for each agent, and its own input and output one for each region.
Free text and a Fortran namelist come first. Then rows such as `UNITS`, the row `YEARS`, and data.
"""

import re
from pathlib import Path

import pandas as pd

from bayes_oc.errors import InputError, listed
from bayes_oc.io.scenarios.forcing import measure_in
from bayes_oc.io.tables import source

_MARKS, _YEARS = ("THISFILE_SPECIFICATIONS", "v YEARS/GAS >"), "YEARS"
_OWN_SPELLINGS = {"Wperm2": "W m-2", "Wpermsuper2": "W m-2"}
_CONCENTRATIONS = ("CO2EQ", "CO2EQ_CONC", "CO2_CONC")
_REGIONS = ("GLOBAL", "WORLD")


def _rows(lines: list[str]) -> list[list[str]]:
    split = (re.split(r'[\s,;"]+', x.replace(_MARKS[1], _YEARS)) for x in lines)
    return [list(filter(None, cells)) for cells in split]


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
    return table.set_index(table.pop(0).astype(int))


def read_magicc(path: Path, encoding: str | None = None) -> pd.DataFrame | None:
    """The forcings of a MAGICC text file, or None if it is another kind of file."""
    text, _ = source.read_text(path, encoding)
    if not any(mark in text for mark in _MARKS):
        return None
    rows = _rows(text.splitlines())
    starts = [i for i, cells in enumerate(rows) if cells[:1] == [_YEARS]]
    if not starts:
        raise InputError(
            f"{path} is a MAGICC file, but has no row of names that starts with YEARS."
        )
    names = rows[starts[-1]][1:]
    above = {x[0].rstrip(":"): x[1:] for x in rows[: starts[-1]] if len(x) == len(names) + 1}
    if "UNITS" not in above:
        raise InputError(f"{path} has no row UNITS with a unit for each of its columns.")
    labels = pd.DataFrame({"variable": names, "region": "World"})
    if variables := above.get("VARIABLE") or above.get("GAS"):
        labels = pd.DataFrame({"variable": variables, "region": names})
    elif set(names) & set(_REGIONS):
        labels = pd.DataFrame({"variable": path.stem, "region": names})
    labels["variable"] = labels["variable"].str.removeprefix("DAT_")
    labels["unit"] = [_OWN_SPELLINGS.get(x, x) for x in above["UNITS"]]
    is_forcing = labels["unit"].map(measure_in).eq("total") | labels["variable"].isin(
        _CONCENTRATIONS
    )
    if not is_forcing.any():
        raise InputError(
            f"{path} has no forcing in W m-2, only columns in {listed(labels['unit'].unique())}. "
            "Emissions are read from IAMC tables."
        )
    values = _values(path, rows, starts[-1]).T.reset_index(drop=True)
    return pd.concat([labels, values], axis=1)[is_forcing]
