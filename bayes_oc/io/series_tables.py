"""Tables of several annual series, NOAA's palaeoclimate template among them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io import _cells
from bayes_oc.io.tables import YEAR_COLUMNS, Table, load_table
from bayes_oc.names import key

_BEFORE_PRESENT = re.compile(r"(age|years?|yrs?)?(cal)?(age|years?|yrs?)?bp")


def is_noaa_template(table: Table) -> bool:
    return any("template version" in line.casefold() for line in table.layout.comments[:40])


def _years(table: Table) -> tuple[str, Any]:
    column = table.find(*YEAR_COLUMNS, "index")
    if column is not None:
        return column, table.years(column)
    for column in table.frame.columns:
        if _BEFORE_PRESENT.fullmatch(key(column)):
            return column, 1950 - table.years(column)
    raise InputError(
        f"{table.path} needs a column of calendar years (year, age_CE) or of years before 1950 "
        f"(age_BP); it has: {listed(table.frame.columns)}."
    )


def _declared_missing(table: Table) -> list[float]:
    for line in table.layout.comments:
        if found := re.match(r"#\s*missing[ _]values?\s*:(.*)", line, re.IGNORECASE):
            numbers = (_cells.parse(word.strip(',;"'), table.decimal) for word in found[1].split())
            return [number for number in numbers if number is not None]
    return []


def series_of(table: Table, columns: list[str] | None = None) -> xr.DataArray:
    time, years = _years(table)
    table.check_distinct(years, time)
    if columns is None:
        names = [name for name in table.frame.columns if name not in (time, "index")]
        text = [
            n
            for n in names
            if not any(_cells.is_number(str(x)) for x in table.frame[n])
            and table.frame[n].dtype.kind not in "if"
        ]
        if text:
            notify(f"{table.path.name}: left out the columns of text {listed(text)}.")
        names = [name for name in names if name not in text]
    else:
        names = [table.require(name) for name in columns]
    if not names:
        raise InputError(f"{table.path} has years but no series.")
    values = np.array([table.numbers(name) for name in names])
    values[np.isin(values, _declared_missing(table))] = np.nan
    attrs = {"source": table.path.name}
    return xr.DataArray(values, {"series": names, "year": years}, attrs=attrs).sortby("year")


def read_series(
    path: PathLike, columns: list[str] | None = None, **table_options: Any
) -> xr.DataArray:
    """Annual series (series, year) from a table with one column of years.

    This reads NOAA's palaeoclimate text template too: its declared missing value is honoured, and
    ages before present become calendar years.

    Args:
        path: The file.
        columns: The series to read; by default all.
        **table_options: As for `read_table`.
    """
    return series_of(load_table(Path(path), **table_options), columns)
