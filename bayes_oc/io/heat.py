"""A table of the Earth's observed heat content, or of its energy imbalance."""

from collections.abc import Mapping
from typing import Unpack

import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, report_reading, unknown
from bayes_oc.io.annual import check_one_series
from bayes_oc.io.tables.headers import parse, stated_units
from bayes_oc.io.tables.reader import Table, TableOptions, as_file, load_table
from bayes_oc.io.tables.roles import roles_in_words
from bayes_oc.io.tables.times import require_times
from bayes_oc.labelled.account import accounted
from bayes_oc.labelled.names import key
from bayes_oc.labelled.units import factor

_UNITS = {"heat": "ZJ", "imbalance": "W m-2"}
_HEADERS = {
    "heat": ("heat", "heatcontent", "earthheatcontent"),
    "imbalance": ("imbalance", "energyimbalance", "eei"),
    "sd": ("sd", "sigma", "standarddeviation"),
}
_IGCC = {"time": "timebound_lower", "heat": "total", "sd": "ocean_full-depth_error"}


def _columns(table: Table, roles: Mapping[str, str] | None) -> dict[str, str]:
    """The column of each role: as the user names it, or else as its header does."""
    for role in (roles or {}).keys() - {"time", *_HEADERS}:
        raise unknown("role", role, ("time", *_HEADERS))
    if not roles and set(_IGCC.values()) <= set(table.frame.columns):
        return dict(_IGCC)
    named = {role: table.require(name) for role, name in (roles or {}).items()}
    for role, headers in _HEADERS.items():
        if role in named or (role in _UNITS and (roles or {}).keys() & _UNITS.keys()):
            continue
        found = [x for x in table.frame.columns if key(_before_units(x)) in headers]
        if len(found) == 1:
            named[role] = found[0]
    if len(named.keys() & _UNITS.keys()) != 1 or "sd" not in named:
        raise InputError(
            f"{table.path} needs one column 'heat' (ZJ) or 'imbalance' (W m-2), and one 'sd'; it "
            f"has {listed(table.frame.columns)}. Rename them, or name them in read_heat's `roles`."
        )
    return named


def _before_units(header: str) -> str:
    return header.replace("[", "(").partition("(")[0]


@accounted
def read_heat(
    path: PathLike,
    *,
    roles: Mapping[str, str] | None = None,
    units: str | None = None,
    **table_options: Unpack[TableOptions],
) -> xr.Dataset:
    """Read the whole Earth's observed heat content, or its energy imbalance, for `heat=`.

    Args:
        path: A table with a row a year, and the columns `year`, `sd`, and `heat` or `imbalance`.
            A header may state its units, as in "heat (1e22 J)". The IGCC's file is known as it is.
        roles: Columns by role, where the headers do not say: "time", "heat", "imbalance", "sd".
        units: Those of both columns, in place of the headers'. Without any, heat is in ZJ and the
            imbalance in W m-2 of the whole globe.
        **table_options: As for `read_table`.

    Returns:
        `heat` in ZJ or `imbalance` in W m-2, and its `sd`, by year.
    """
    with as_file(path) as file:
        table = load_table(file, **table_options)
    columns = _columns(table, roles)
    times = require_times(table, columns.pop("time", None), None)
    if times.is_monthly:
        raise InputError(f"{table.path} has months. Give the heat as one mean for each year.")
    check_one_series(table, times)
    (quantity,) = columns.keys() & _UNITS.keys()
    wanted, common = _UNITS[quantity], stated_units(parse(columns[quantity]))
    data = xr.Dataset(coords={"year": times.years})
    for role, column in columns.items():
        stated = units or stated_units(parse(column)) or common
        values = table.numbers(column) * factor(stated, wanted, f"{table.path.name}: {column!r}")
        data[role] = "year", values, {"units": wanted}
    taken = dict.fromkeys(times.columns, "time") | {name: role for role, name in columns.items()}
    table.account_for(taken)
    report_reading(table.path.name, f"{roles_in_words(taken)}, in {wanted}")
    return data.sortby("year").assign_attrs(source=table.path.name)
