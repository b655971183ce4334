"""Tables of several annual series, NOAA's palaeoclimate template among them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading
from bayes_oc.io._headers import parse
from bayes_oc.io._stated_units import kelvins_in
from bayes_oc.io._times import read_years
from bayes_oc.io.roles import is_numeric, roles_in_words
from bayes_oc.io.tables import Table, load_table


def is_noaa_template(table: Table) -> bool:
    return any("template version" in line.casefold() for line in table.layout.comments[:40])


def _is_label(table: Table, column: str) -> bool:
    """Text, or whole numbers under the header of an identifier."""
    if not is_numeric(table, column):
        return True
    return parse(column).role == "identifier" and not np.nanmax(
        table.numbers(column) % 1, initial=0
    )


def series_of(table: Table, columns: list[str] | None = None) -> xr.DataArray:
    times, years = read_years(table)
    table.check_distinct(years, times.columns[0])
    if columns is None:
        names = [name for name in table.frame.columns if name not in (*times.columns, "index")]
        others = [name for name in names if _is_label(table, name)]
        if others:
            notify(f"{table.path.name}: left out the columns of text or labels {listed(others)}.")
        names = [name for name in names if name not in others]
        if errors := [
            x
            for x in names
            if parse(x).role in ("sd", "variance", "half-width")
            or parse(x).percent not in (None, 50)
        ]:
            notify(
                f"{table.path.name}: {listed(errors)} look like errors or limits, but are read as "
                "series. Choose with `columns`."
            )
    else:
        names = [table.require(name) for name in columns]
    if not names:
        raise InputError(f"{table.path} has years but no series.")
    # A proxy may be in any units, but temperatures must be comparable between files.
    steps = {
        x: kelvins_in(table, x) if parse(x).units or not parse(x).notes else (1.0, "")
        for x in names
    }
    values = np.array([steps[name][0] * table.numbers(name) for name in names])
    roles = dict.fromkeys(times.columns, f"time ({times.words})")
    roles |= {
        name: f"series ({words})" if words else "series" for name, (_, words) in steps.items()
    }
    attrs = {"source": table.path.name, "reading": roles_in_words(roles)}
    return xr.DataArray(values, {"series": names, "year": years}, attrs=attrs).sortby("year")


def read_series(
    path: PathLike,
    columns: list[str] | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    **table_options: Any,
) -> xr.DataArray:
    """Annual series (series, year) from a table with one column of years.

    This reads NOAA's palaeoclimate text template too: its declared missing value is honoured, and
    ages before present become calendar years.

    Args:
        path: The file.
        columns: The series to read; by default all.
        where: Picks rows from a long table, such as `{"site": "A"}`.
        **table_options: As for `read_table`.
    """
    found = series_of(load_table(Path(path), **table_options).where(where), columns)
    report_reading(Path(path).name, found.attrs["reading"])
    return found
