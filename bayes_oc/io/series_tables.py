"""Tables of several annual series, NOAA's palaeoclimate template among them."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.annual import check_one_series
from bayes_oc.io.plausible import stray_row
from bayes_oc.io.tables.headers import parse
from bayes_oc.io.tables.reader import Table, TableOptions, load_table
from bayes_oc.io.tables.roles import is_numeric, roles_in_words
from bayes_oc.io.tables.stated_units import celsius_if_absolute, kelvins_in
from bayes_oc.io.tables.times import require_times
from bayes_oc.labelled.account import accounted
from bayes_oc.labelled.seasons import seasonal_mean


def is_noaa_template(table: Table) -> bool:
    return any("template version" in line.casefold() for line in table.layout.comments[:40])


def _is_label(table: Table, column: str) -> bool:
    """Text, or whole numbers under the header of an identifier."""
    if not is_numeric(table, column):
        return True
    return parse(column).role == "identifier" and not np.nanmax(
        table.numbers(column) % 1, initial=0
    )


def _flag_strays(
    table: Table, names: list[str], values: NDArray[Any], months: NDArray[Any] | None
) -> None:
    """A warning only: a proxy has no usual range, and one such as sulphate has true spikes."""
    rows = {name: stray_row(x, months, 0, 30) for name, x in zip(names, values, strict=True)}
    if strays := [
        f"{table.frame[name].iloc[row]:g} in {name!r} (line {table.layout.rows[row][0]})"
        for name, row in rows.items()
        if row is not None
    ]:
        notify(
            f"{table.path.name}: far from all other values, but kept: {listed(strays, 4)}. "
            "Blank any that stands for a missing value."
        )


def series_of(
    table: Table, columns: list[str] | None = None, roles: Mapping[str, str] | None = None
) -> xr.DataArray:
    named = {role: table.require(name) for role, name in (roles or {}).items()}
    if others := [role for role in named if role not in ("time", "month")]:
        raise unknown("role for a table of several series", others[0], ("time", "month"))
    times = require_times(table, named.get("time"), named.get("month"), uneven=True)
    if times.years.dtype.kind == "i":
        check_one_series(table, times)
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
        names = list(dict.fromkeys(map(table.require, columns)))
    if not names:
        raise InputError(f"{table.path} has years but no series.")
    # A proxy may be in any units, but temperatures must be comparable between files.
    steps = {
        x: kelvins_in(table, x) if parse(x).units or not parse(x).notes else (1.0, "")
        for x in names
    }
    values = np.array(
        [celsius_if_absolute(step * table.numbers(x), words) for x, (step, words) in steps.items()]
    )
    _flag_strays(table, names, values, times.months if times.is_monthly else None)
    taken = dict.fromkeys(times.columns, f"time ({times.words})")
    taken |= {x: f"series ({words})" if words else "series" for x, (_, words) in steps.items()}
    table.account_for(taken)
    if times.is_monthly:
        stamped = xr.DataArray(values, {"series": names, "time": times.stamps()})
        found = seasonal_mean(stamped, name=table.path.name)
    else:
        found = xr.DataArray(values, {"series": names, "year": times.years}).sortby("year")
    found.attrs = {"source": table.path.name, "reading": roles_in_words(taken)}
    return found


@accounted
def read_series(
    path: PathLike,
    columns: list[str] | None = None,
    *,
    roles: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    **table_options: Unpack[TableOptions],
) -> xr.DataArray:
    """Annual series (series, year) from a table with one column of years.

    This reads NOAA's palaeoclimate text template too: its declared missing value is honoured, and
    ages before present become calendar years. Uneven ages keep their fractions, and monthly or
    daily values are reduced to annual means.

    Args:
        path: The file.
        columns: The series to read; by default all.
        roles: The columns of "time" and "month", where the headers do not say.
        where: Picks rows from a long table, such as `{"site": "A"}`.
        **table_options: As for `read_table`.

    Returns:
        The values (series, year). Temperatures are in °C or K, and others in the file's units.
    """
    table = load_table(path, **table_options).where(where)
    found = series_of(table, columns, roles)
    first, last = found["year"].values[[0, -1]]
    dropped = f"{len(table.layout.left_out)} row(s) dropped"
    report_reading(table.path.name, f"{found.attrs['reading']}; {first:g} to {last:g}; {dropped}")
    return found
