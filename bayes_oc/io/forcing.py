"""Tables of forcing, as doublings of CO2 and volcanic aerosol depth."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc import units
from bayes_oc.errors import InputError, listed, notify, report_reading
from bayes_oc.io._headers import parse
from bayes_oc.io._stated_units import declared, stated
from bayes_oc.io._times import read_years
from bayes_oc.io.roles import is_numeric, roles_in_words
from bayes_oc.io.tables import Table, load_table

# AR6's forcing for doubled CO2, and the volcanic forcing per unit optical depth of the prior.
_DOUBLING_FORCING, _FORCING_PER_DEPTH = 3.93, -20.0
_PREINDUSTRIAL_PPM = 284.3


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


def forcing_of(table: Table) -> xr.Dataset | None:
    """`doublings` and `aerosol_depth` by year, as far as the table has them.

    W m-2 and ppm have no zero of their own: the attribute `from_first_year` says so, and
    `preindustrial` gives the value that is usual for 1850.
    """
    doublings, total = table.find("doublings"), table.find("total")
    co2, depth = table.find("co2_ppm", "co2eq_ppm"), table.find("aerosol_depth", "aod")
    volcanic = table.find("volcanic")
    if doublings is total is co2 is None:
        return None
    columns, eruptions = {}, None if volcanic is None else in_units(table, volcanic, "W m-2")
    attrs: dict[str, Any] = {"from_first_year": int(doublings is None), "source": table.path.stem}
    if depth is not None:
        columns["aerosol_depth"] = table.numbers(depth)
    elif eruptions is not None:
        columns["aerosol_depth"] = eruptions / _FORCING_PER_DEPTH
    if doublings is not None:
        columns["doublings"] = in_units(table, doublings, "1")
    elif total is not None:
        other = in_units(table, total, "W m-2") - (0 if eruptions is None else eruptions)
        columns["doublings"], attrs["preindustrial"] = other / _DOUBLING_FORCING, 0.0
    else:
        ppm = in_units(table, co2, "ppm")
        if (ppm <= 0).any():
            raise table.error(int((ppm <= 0).argmax()), co2, "a concentration must be positive.")
        columns["doublings"], attrs["preindustrial"] = np.log2(ppm), np.log2(_PREINDUSTRIAL_PPM)
    times, years = read_years(table)
    table.check_distinct(years, times.columns[0])
    used = {doublings or total or co2: "forcing", depth or volcanic: "volcanic forcing"}
    roles = {times.columns[0]: "time"} | {name: role for name, role in used.items() if name}
    attrs["reading"] = roles_in_words(roles | {x: "unused" for x in table.frame if x not in roles})
    variables = {name: ("year", values) for name, values in columns.items()}
    return xr.Dataset(variables, {"year": years}, attrs).sortby("year")


def read_forcing(source: Any) -> xr.Dataset:
    """From a file, or from a DataFrame with the same columns."""
    if isinstance(source, pd.DataFrame):
        with TemporaryDirectory() as scratch:
            path = Path(scratch, "the table.csv")
            source.to_csv(path, index=source.index.name is not None)
            try:
                return read_forcing(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), "The table")) from None
    if not isinstance(source, str | Path):
        raise InputError(
            f"A forcing is a name, a file or a DataFrame; got {type(source).__name__}."
        )
    table = load_table(source)
    forcing = forcing_of(table)
    if forcing is None:
        raise InputError(
            f"{source} needs one of the columns doublings, co2_ppm or total (W m-2); "
            f"it has: {listed(table.frame.columns)}."
        )
    report_reading(table.path.name, forcing.attrs["reading"])
    return forcing


def with_forcing(ensemble: xr.Dataset, forcing: xr.Dataset) -> xr.Dataset:
    if not ensemble.sizes["year"]:
        raise InputError("The runs start after the last year.")
    years = np.arange(int(ensemble["year"].min()), int(ensemble["year"].max()) + 1)
    if len(gaps := np.setdiff1d(years, forcing["year"])):
        raise InputError(f"The forcing does not cover these years of the runs: {listed(gaps)}.")
    used = forcing.sel(year=years)
    if forcing.attrs.get("from_first_year"):
        used["doublings"] = used["doublings"] - used["doublings"].values[0]
    return ensemble.reindex(year=years).assign(used.data_vars)
