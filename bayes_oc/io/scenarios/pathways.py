"""The pathways in a file or a DataFrame: of forcing or of emissions, one or many."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.scenarios import emissions, iamc
from bayes_oc.io.scenarios.forcing import (
    ANTHROPOGENIC,
    TOTALS,
    UNITS,
    VOLCANIC,
    as_forcing,
    measure_in,
    required_forcing,
)
from bayes_oc.io.scenarios.magicc import read_magicc
from bayes_oc.io.tables.reader import Table, as_file, load_table
from bayes_oc.io.tables.source import filled_sheets, is_spreadsheet
from bayes_oc.io.tables.times import read_years
from bayes_oc.labelled import units
from bayes_oc.labelled.account import account_for, accounted, not_used, own_account, with_account
from bayes_oc.labelled.names import key

_TOTALS = (*map(key, TOTALS), "forcing", "erf", "co2eq")
# As in AR6's database: "...|Effective Radiative Forcing|MAGICCv7.5.3|50.0th Percentile".
_ASSESSED_TOTAL = re.compile(
    r"(.*\|)?effectiveradiativeforcing\|(magicc|fair|cicero)[^|]*\|\d+thpercentile"
)
_CONCENTRATIONS = ("CO2EQ_CONC", "CO2_CONC")
_CHOOSE_VARIABLE = "`variable` (--under-variable)"


class Emissions(NamedTuple):
    """A scenario's species by year, in FaIR's units, and the variables that FaIR has no use for.

    `account` is an empty Dataset that carries the account of the table.
    """

    species: dict[str, pd.Series]
    unused: list[str]
    model: str
    account: xr.Dataset


class FileLayout(TypedDict, total=False):
    sheet: str
    decimal: str
    encoding: str


Found = dict[str, xr.Dataset | Emissions]


def _is_anthropogenic(variable: str) -> bool:
    return any(key(part) in map(key, ANTHROPOGENIC) for part in variable.split("|"))


def _roots(rows: pd.DataFrame) -> dict[str, str | None]:
    """Each variable's branch of emissions, if it is in one."""
    return {x: emissions.root_of(x, unit) for x, unit in iamc.units_by_variable(rows).items()}


def _default_variable(variables: Mapping[str, str | None], name: str) -> str:
    """The one total forcing, or the one branch of emissions."""
    roots = list(dict.fromkeys(filter(None, variables.values())))
    totals = [x for x in variables if key(x.split("|")[-1]) in _TOTALS]
    totals += [x for x in variables if _ASSESSED_TOTAL.fullmatch(key(x))]
    human = [*map(key, ANTHROPOGENIC), *(f"{x}|anthropogenic" for x in _TOTALS)]
    totals = totals or [x for x in variables if key(x) in human]
    totals = totals or [x for x in variables if x in _CONCENTRATIONS and not roots]
    if len(choices := roots + totals) == 1:
        return choices[0]
    if choices:
        raise iamc.several(name, "variables to drive it", choices, _CHOOSE_VARIABLE)
    raise InputError(
        f"{name} has neither emissions nor a total forcing, only: {listed(map(repr, variables))}. "
        f"Choose with {_CHOOSE_VARIABLE}."
    )


def _forcing_row(rows: pd.DataFrame, variable: str, name: str, source: str) -> xr.Dataset:
    values, unit = iamc.row_of(rows, variable, name)
    measure = measure_in(unit) or ("total" if not unit and key(variable) in _TOTALS else None)
    if measure is None:
        raise InputError(
            f"{name}: {variable} has the unit {unit!r}, which cannot be converted to W m-2 or ppm."
        )
    if not unit:
        notify(f"{name} gives no unit, so its values are taken as total forcing in W m-2.")
    volcanic, parts = (
        None,
        (f"{key(variable)}|natural|volcanic", f"{key(variable)}|volcanic", *map(key, VOLCANIC)),
    )
    if found := [x for x in iamc.variables(rows) if key(x) in parts]:
        eruptions, their_unit = iamc.row_of(rows, found[0], name)
        volcanic = eruptions * units.factor(their_unit, "W m-2", f"{name}: {found[0]}")
    roles = {variable: "forcing"} | dict.fromkeys(found[:1], "volcanic forcing")
    account_for(source, "variable", iamc.variables(rows), roles, f"the forcing is {variable}")
    values = values * units.factor(unit, UNITS[measure], f"{name}: {variable}")
    return as_forcing(
        values, measure, name, volcanic=volcanic, is_anthropogenic=_is_anthropogenic(variable)
    )


def _chosen_variable(rows: pd.DataFrame, variable: str | None, name: str) -> str:
    variables = _roots(rows)
    if variable is None:
        return _default_variable(variables, name)
    choices = list(dict.fromkeys(root or x for x, root in variables.items()))
    if found := [x for x in choices if x == variable] or [
        x for x in choices if key(x) == key(variable)
    ]:
        return found[0]
    raise unknown(f"variable of {name}", variable, choices)


def _of_iamc(table: pd.DataFrame, source: str, variable: str | None, most: int | None) -> Found:
    scenarios = list(iamc.by_scenario(table))
    _check_count([name for name, _, _ in scenarios], source, most)
    found: Found = {}
    read = set()
    for name, model, rows in scenarios:
        read.add(chosen := _chosen_variable(rows, variable, name))
        with own_account():
            if chosen in _roots(rows).values():
                species, unused = emissions.emissions_of(rows, chosen, name, source)
                found[name] = Emissions(species, unused, model, with_account(xr.Dataset()))
            else:
                forcing = _forcing_row(rows, chosen, name, source)
                found[name] = with_account(forcing.assign_attrs(model=model))
    report_reading(source, f"{listed(sorted(read))} of {listed(found)}")
    return found


def _check_count(names: list[str], source: str, most: int | None) -> None:
    if most is not None and len(names) > most:
        raise iamc.several(
            source,
            "scenarios",
            names,
            "`scenario` and `model` (--under-scenario, --under-model), or take all with "
            "`under_each` (--under-scenario '*')",
        )


def _of_columns(
    table: Table,
    wanted: Mapping[str, iamc.Labels],
    variable: str | None,
    most: int | None,
    last_year: int | None,
) -> Found:
    """A table with a row for each year, and perhaps a column that names scenarios."""
    source = table.path.name
    for name, labels in wanted.items():
        column = pd.Index(table.frame[table.require(name)])
        table = table.chosen_by(
            str(column.name), iamc.labelled(column, labels, f"{name} of {source}")
        )
    if (column := table.find("scenario")) is None:
        parts = {table.path.stem: table}
    else:
        names = table.labels(column)
        account_for(source, "column", (), {column: "scenario"})
        parts = {str(x): table.rows(np.flatnonzero(names == x)) for x in dict.fromkeys(names)}
    _check_count(list(parts), source, most)
    found = {}
    for name, part in parts.items():
        with own_account():
            if last_year is not None:
                years = pd.Index(read_years(part)[1])
                part = part.rows(np.flatnonzero(iamc.is_needed(years, last_year, source)))
            found[name] = with_account(required_forcing(part, variable).assign_attrs(source=name))
    report_reading(source, next(iter(found.values())).attrs["reading"])
    return dict(found)


def _tables(path: Path, layout: Mapping[str, str]) -> list[Table]:
    """One table, or each of an IAMC workbook's sheets "data", "data2", ..., as pyam reads them."""
    if "sheet" in layout or not is_spreadsheet(path):
        return [load_table(path, **layout)]
    sheets = filled_sheets(path)
    data = [x for x in sheets if key(x).startswith("data")]
    others = [x for x in sheets if x not in data and key(x) not in ("meta", "readme")]
    if not data or (others and "meta" not in map(key, sheets)):
        return [load_table(path, **layout)]
    not_used(path.name, "sheet", others, 'its name does not start with "data"', warn=True)
    tables = [load_table(path, sheet=x, **layout) for x in data]
    if len(tables) > 1 and not all(iamc.is_iamc(x.frame.columns) for x in tables):
        raise InputError(f"{path} has several sheets ({listed(data)}): choose one with `sheet`.")
    return tables


def _published_layout(path: Path, layout: Mapping[str, str]) -> pd.DataFrame | None:
    """An IAMC or MAGICC text file just as it is published. None leaves it to the general reader."""
    if layout.keys() - {"encoding"} or is_spreadsheet(path):
        return None
    plain = None if layout else iamc.read_plain(path)
    return read_magicc(path, layout.get("encoding")) if plain is None else plain


@accounted
def pathways_in(
    source: PathLike | pd.DataFrame,
    wanted: Mapping[str, iamc.Labels],
    variable: str | None = None,
    most: int | None = None,
    last_year: int | None = None,
    **given_layout: Unpack[FileLayout],
) -> Found:
    """The pathways with the `wanted` labels, by name. More than `most` is an error that lists them.

    `given_layout` is the sheet, decimal mark and encoding of a file.
    """
    layout = {name: str(x) for name, x in given_layout.items()}
    if hasattr(source, "timeseries"):  # Of pyam or scmdata.
        source = source.timeseries()
    if isinstance(source, pd.Series):
        source = source.rename_axis(source.index.name or "year").to_frame(source.name or "total")
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError(
            f"A forcing is a name, a file or a DataFrame; got {type(source).__name__}."
        )
    if isinstance(source, pd.DataFrame):
        if layout:
            raise InputError(f"`{next(iter(layout))}` applies to a file, not to a DataFrame.")
        frame, name = source.reset_index() if any(source.index.names) else source, "the table"
    else:
        frame, name = _published_layout(as_path(source), layout), Path(source).name
    if frame is None or not iamc.is_iamc(frame.columns):
        with as_file(source) as path:
            tables = _tables(path, layout)
            if not iamc.is_iamc(tables[0].frame.columns):
                return _of_columns(tables[0], wanted, variable, most, last_year)
        frames = [x.frame.rename(columns=lambda x: str(x).partition(" #")[0]) for x in tables]
    else:
        frames = [frame]
    each = [iamc.timeseries(x, name, last_year) for x in frames]
    if len({tuple(x.index.names) for x in each}) > 1:
        raise InputError(
            f"The sheets of {name} differ in their columns of labels: make them alike."
        )
    table = pd.concat(each).sort_index(axis=1)
    return _of_iamc(iamc.select(table, wanted, name), name, variable, most)
