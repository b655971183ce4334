"""Columns of forcing, as doublings of CO2 and volcanic aerosol depth."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, advice, listed, notify, report_reading
from bayes_oc.io.tables.headers import parse
from bayes_oc.io.tables.reader import Table, as_file, load_table
from bayes_oc.io.tables.roles import is_numeric, roles_in_words
from bayes_oc.io.tables.stated_units import declared, stated
from bayes_oc.io.tables.times import read_years
from bayes_oc.labelled import units
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.names import key, split_units
from bayes_oc.labelled.series import year_range
from bayes_oc.labelled.units import DOUBLING_FORCING, FORCING_IN_1850, FORCING_PER_DEPTH

UNITS = {"doublings": "1", "total": "W m-2", "co2_ppm": "ppm"}
"""The three measures of forcing, and their units."""
_PPM_IN_1850 = 284.3
# Our own names come first; then those of AR6's tables, of MAGICC's files and of IAMC's variables.
TOTALS = (
    *("total", "total_erf", "total_forcing"),
    *(f"total_inclvolcanic_{x}" for x in ("erf", "effrf", "rf")),
    *("effective radiative forcing", "radiative forcing"),
)
ANTHROPOGENIC = ("total_anthropogenic", "total_anthro_erf", "total_anthro_rf", "anthropogenic")
VOLCANIC = ("volcanic", "volcanic_annual_erf", "volcanic_annual_rf", "volcanic_erf", "volcanic_rf")


def in_units(table: Table, column: str, wanted: str) -> np.ndarray:
    """A column, converted from any units that the table gives."""
    given = stated(table, column, wanted)
    if not given and sum(is_numeric(table, name) for name in table.frame) == 2:
        given = next(iter(declared(table)), "")  # Beside the years, they can only be this column's.
    if not given and (notes := parse(column).notes):
        notify(
            f"{table.path.name}: {notes[0]!r} is no known unit, so {column!r} is taken as {wanted}."
        )
    return units.factor(given, wanted, f"{table.path}: {column!r}") * table.numbers(column)


def as_forcing(
    values: pd.Series,
    measure: str,
    source: str,
    *,
    volcanic: pd.Series | None = None,
    depth: pd.Series | None = None,
    is_anthropogenic: bool = False,
) -> xr.Dataset:
    """Series by year, in `UNITS`, as a pathway. `forcing.joining` explains its attributes."""
    attrs: dict[str, Any] = {"from_first_year": int(measure != "doublings"), "source": source}
    columns = {"doublings": values}
    if measure == "total":
        is_whole = not is_anthropogenic
        other = values - volcanic if is_whole and volcanic is not None else values
        columns["doublings"] = other / DOUBLING_FORCING
        attrs["preindustrial"] = FORCING_IN_1850 / DOUBLING_FORCING
        attrs["with_volcanic"] = int(is_whole and volcanic is None and depth is None)
    elif measure == "co2_ppm":
        if len(bad := values.index[values <= 0]):
            raise InputError(f"{source}: in {bad[0]} a concentration must be positive.")
        columns["doublings"], attrs["preindustrial"] = np.log2(values), np.log2(_PPM_IN_1850)
    if depth is not None:
        columns["aerosol_depth"] = depth
    elif volcanic is not None:
        columns["aerosol_depth"] = volcanic / FORCING_PER_DEPTH
    frame = pd.DataFrame(columns).sort_index()
    variables = {name: ("year", column.to_numpy(float)) for name, column in frame.items()}
    return xr.Dataset(variables, {"year": frame.index.to_numpy(int)}, attrs | {"measure": measure})


def measure_in(unit: str) -> str | None:
    """The measure of forcing that has this unit. A bare number could be anything."""
    if not unit or not any(map(str.isalpha, unit)):
        return None
    return next((x for x in ("total", "co2_ppm") if units.converts(unit, UNITS[x])), None)


def _chosen_column(table: Table, variable: str | None) -> tuple[str, str] | None:
    """The column of forcing, and its measure."""
    known = {"doublings": ("doublings",), "total": TOTALS, "co2_ppm": ("co2_ppm", "co2eq_ppm")}
    if variable is not None:
        column = table.require(variable)
        bare = key(split_units(column)[0])
        named = next((x for x, names in known.items() if bare in map(key, names)), None)
        return column, named or measure_in(stated(table, column, "ppm")) or "total"
    for measure, names in known.items():
        if (column := table.find(*names)) is not None:
            return column, measure
    if (column := table.find(*ANTHROPOGENIC)) is not None:
        return column, "total"
    column = table.find("erf", "rf", "forcing")
    if column is not None and measure_in(stated(table, column, "W m-2")) == "total":
        return column, "total"
    # AR6's tables have a column co2 in W m-2, so only its units make it a concentration.
    column = table.find("co2eq", "co2e", "co2", "co2 concentration")
    if column is not None and measure_in(stated(table, column, "ppm")) == "co2_ppm":
        return column, "co2_ppm"
    return None


def _aerosol_columns(table: Table) -> list[str]:
    """The columns of forcing by man-made aerosols: our own, or the two of AR6's tables."""
    if (own := table.find("aerosols")) is not None:
        return [own]
    parts = [table.find(f"aerosol-{x}_interactions") for x in ("radiation", "cloud")]
    return [] if None in parts else parts


def forcing_of(table: Table, variable: str | None = None) -> xr.Dataset | None:
    """`doublings` and `aerosol_depth` by year, or None if the table has no column of forcing."""
    if (chosen := _chosen_column(table, variable)) is None:
        return None
    (column, measure), (times, years) = chosen, read_years(table)
    table.check_distinct(years, times.columns[0])
    depth, volcanic = table.find("aerosol_depth", "aod"), table.find(*VOLCANIC)
    bare = key(split_units(column)[0])
    forcing = as_forcing(
        pd.Series(in_units(table, column, UNITS[measure]), years),
        measure,
        table.path.stem,
        volcanic=None if volcanic is None else pd.Series(in_units(table, volcanic, "W m-2"), years),
        depth=None if depth is None else pd.Series(table.numbers(depth), years),
        is_anthropogenic=bare in map(key, ANTHROPOGENIC),
    )
    used = {times.columns[0]: "time", column: "forcing"}
    used |= {name: "volcanic forcing" for name in (depth, volcanic) if name}
    if aerosols := _aerosol_columns(table):
        total = sum(in_units(table, name, "W m-2") for name in aerosols)
        forcing["aerosols"] = "year", pd.Series(total, years).sort_index().to_numpy()
        used |= dict.fromkeys(aerosols, "the part of the forcing that aerosol_scale acts on")
    if depth and volcanic and measure != "total":
        del used[volcanic]
    unused = {name: "unused" for name in table.frame if name not in used}
    if variable is None and (measure == "co2_ppm" or bare in map(key, ANTHROPOGENIC)):
        # That is not all the forcing, so another column may be one that was meant to add to it.
        others = [x for x in unused if is_numeric(table, x) and x not in times.columns]
        not_used(table.path.name, "column", others, f"the forcing is {column!r} alone", warn=True)
    table.account_for(used)
    return forcing.assign_attrs(reading=roles_in_words(used | unused))


def required_forcing(table: Table, variable: str | None = None) -> xr.Dataset:
    if (forcing := forcing_of(table, variable)) is None:
        other = (
            " For a pathway, `variable` (--under-variable) names another column of forcing. "
            "Emissions need the IAMC layout."
        )
        raise InputError(
            f"{table.path} needs one of the columns doublings, co2_ppm or total (W m-2), or those "
            f"of an IAMC table; it has: {listed(table.frame.columns)}."
            + advice("variable", other, "")
        )
    return forcing


@accounted
def read_forcing(source: PathLike | pd.DataFrame) -> xr.Dataset:
    """The forcing of an ensemble, from a file or from a DataFrame with the same columns."""
    with as_file(source) as path:
        forcing = required_forcing(load_table(path))
    report_reading(path.name, forcing.attrs["reading"])
    return forcing


@accounted
def with_forcing(ensemble: xr.Dataset, forcing: xr.Dataset) -> xr.Dataset:
    """The runs with their forcing, counted from their first year."""
    if not ensemble.sizes["year"]:
        raise InputError("The runs start after the last year.")
    years = year_range(ensemble["year"], "The runs")
    if len(gaps := np.setdiff1d(years, forcing["year"])):
        raise InputError(f"The forcing does not cover these years of the runs: {listed(gaps)}.")
    used = forcing.drop_dims("member", errors="ignore").drop_vars("aerosols", errors="ignore")
    used = used.sel(year=years)
    outside = np.setdiff1d(forcing["year"], years)
    not_used("the forcing", "year", outside, "it is outside the years of the runs")
    if forcing.attrs.get("from_first_year"):
        zero = used["doublings"].values[0]
        used["doublings"] = used["doublings"] - zero
        if "measure" in forcing.attrs and "scenario" not in forcing.attrs:
            # So that a pathway written like this table is counted like it.
            ensemble = ensemble.assign_attrs({f"zero_of_{forcing.attrs['measure']}": zero})
    return ensemble.reindex(year=years).assign(used.data_vars)
