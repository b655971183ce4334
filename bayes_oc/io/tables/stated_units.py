"""A column's units, wherever a table states them: header, column of units, titles or notes."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.errors import InputError, advice, listed, notify
from bayes_oc.io.tables import headers as headers
from bayes_oc.io.tables.reader import Table
from bayes_oc.labelled import units

_OTHER_QUANTITIES = re.compile(
    r"\b(precip(itation)?|rain(fall)?|pressure|forcing|flux|co2|ppm|sea level|z.?scores?"
    r"|standardi[sz]ed|normali[sz]ed)\b"
)
_LARGEST_ANOMALY = 8.0  # K
_FACTOR = re.compile(
    r"(?i)(scale[ _]?factor\s*[:=]|\b(multipl|divid|scal)\w* (\w+ ){0,3}by)\s*"
    r"(0[.,]0*1|10+)(?![.,]?\d)"
)
_LETTERED = re.compile(r"(.+?)[ _.-]?([A-Za-z])")


def _is_one_of_a_lettered_set(table: Table, column: str) -> bool:
    """Beside "site A" and "site B", the F of "site F" is not Fahrenheit."""
    own = _LETTERED.fullmatch(column)
    others = (_LETTERED.fullmatch(name) for name in table.frame.columns)
    return own is not None and any(x and x[1] == own[1] and x[2] not in "CFKcfk" for x in others)


def in_header(table: Table, column: str) -> str:
    stated = headers.stated_units(headers.parse(column))
    return "" if len(stated) == 1 and _is_one_of_a_lettered_set(table, column) else stated


def declared(table: Table) -> list[str]:
    """The units that a column of units, or else a line such as "Units: K", gives for the table."""
    if (column := table.find("units", "unit")) is not None:
        return [str(x) for x in table.frame[column].dropna().unique()]
    return units.declared_in(table.layout.remarks)


def _state_units(column: str, example: str = "") -> str:
    either = f"Set `units` for {column!r}{example}, or put them in its header."
    return advice("units", either, f"Put the units of {column!r} in its header{example}.")


def _one_of(table: Table, column: str, found: list[str], wanted: str) -> str:
    steps = {units.factor(x, wanted, f"{table.path}: {column!r}"): x for x in found}
    if len(steps) > 1:
        remedy = _state_units(column)
        raise InputError(
            f"{table.path} mentions {listed(steps.values())}: {remedy[0].lower()}{remedy[1:]}"
        )
    return found[0] if found else ""


def stated(table: Table, column: str, wanted: str) -> str:
    """The column's own units, or else those of the table that are of the kind `wanted`."""
    if own := in_header(table, column):
        return own
    fitting = [x for x in declared(table) if units.converts(x, wanted)]
    return _one_of(table, column, fitting, wanted)


def temperature_units(table: Table, column: str) -> str:
    if found := stated(table, column, "K"):
        return found
    texts = [*declared(table), *table.layout.remarks]
    mentioned = _one_of(table, column, units.temperatures_in(texts), "K")
    if units.factor(mentioned, "K", column) != 1:
        notify(
            f"{table.path.name}: {column!r} is taken to be in {mentioned}, which a title or note "
            "mentions. If it is not, put its units in its header."
        )
    return mentioned


def _check_no_factor(table: Table, column: str) -> None:
    """A note does not say whether its factor has been applied, or is still to be."""
    if found := next(filter(None, map(_FACTOR.search, table.layout.remarks)), None):
        remedy = _state_units(column, ", such as '0.1 degC' or 'degC'")
        raise InputError(f"{table.path} says {found[0]!r}. {remedy}")


def celsius_if_absolute(values: NDArray[Any], units_in_words: str) -> NDArray[Any]:
    """Values from °F that are too far from zero to be anomalies lose Fahrenheit's 32 as well."""
    if "fahr" not in units_in_words.casefold() or not np.isfinite(values).any():
        return values
    return values - 32 * 5 / 9 if abs(np.nanmedian(values)) > _LARGEST_ANOMALY else values


def kelvins_in(table: Table, column: str, given: str | None = None) -> tuple[float, str]:
    """The size of a column's step, and its units in words."""
    found = given or temperature_units(table, column)
    step = units.factor(found, "K", f"{table.path}: {column!r}")
    if step == 1 and not given and not in_header(table, column):
        _check_no_factor(table, column)
    scale = (units.temperature_scale(found) or ("",))[0]
    if step == 1:
        return step, scale or found
    spelled_out = ", Fahrenheit" if scale == "°F" and "fahr" not in found.lower() else ""
    return step, f"{found}{spelled_out}, converted"


def check_is_temperature(table: Table, column: str) -> None:
    """For a column with no units of temperature: nothing may say that it is something else."""
    # After "Units:" a title may only give the baseline. A column of units has no such excuse.
    other = [x for x in declared(table) if units.is_unit(x) or table.find("units", "unit")]
    other += [x[0] for x in _OTHER_QUANTITIES.finditer(column.replace("_", " ").casefold())]
    if other:
        raise InputError(
            f"{table.path}: {column!r} does not look like a temperature, because of {other[0]!r}. "
            "If it is one, set `units`."
        )
