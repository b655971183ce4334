"""Headers that are not simply the last row of words above the numbers."""

import itertools
import re

from bayes_oc.errors import InputError
from bayes_oc.io.tables import splitting as splitting
from bayes_oc.io.tables.cells import holds_number, is_missing, is_number, time_words
from bayes_oc.io.tables.source import Row
from bayes_oc.io.tables.splitting import SAMPLE, Line
from bayes_oc.labelled.names import (
    EXPERIMENT_COLUMNS,
    MEMBER_COLUMNS,
    MODEL_COLUMNS,
    key,
    standard_units,
)
from bayes_oc.labelled.units import is_unit, temperature_scale

_LABELS = ("region", "variable", "station", "site", "country", "entity", "unit", "units")
_LABEL_KEYS = {key(x) for x in (*MODEL_COLUMNS, *EXPERIMENT_COLUMNS, *MEMBER_COLUMNS, *_LABELS)}
_COMMENTS_SEARCHED = 6


def is_units(cells: list[str]) -> bool:
    return all(
        is_missing(cell)
        or cell[0] in "([%"
        or "/" in cell
        or standard_units(cell) in ("K", "°C", "W m-2")
        or temperature_scale(cell) is not None
        or cell in ("yr", "years", "ppm")
        for cell in cells
    )


def with_units(names: list[str], units: list[str]) -> list[str]:
    return [
        name if is_missing(unit) else f"{name} ({unit.strip('()[]')})"
        for name, unit in zip(names, units, strict=True)
    ]


def _names_a_column(cell: str) -> bool:
    return key(cell) in _LABEL_KEYS or time_words(cell) is not None


def is_units_under(cells: list[str], above: list[str]) -> bool:
    """Any known units, such as ",mm", if the row leaves blank a time or label that is above it."""
    known = all(is_missing(cell) or is_unit(cell) for cell in cells)
    return known and not cells[0] and _names_a_column(above[0])


def _decimals(cell: str) -> int:
    return len(re.split(r"[.,]", cell + ".")[1])


def holds_numbered_header(cells: list[str], below: list[Row]) -> bool:
    """Whether a row's numbers head its columns, as years, members or warming levels do."""
    places = [i for i, cell in enumerate(cells) if holds_number(cell)]
    rows = [row for _, row in below[:SAMPLE] if len(row) == len(cells)]
    texts = [cells[i] for i in places]
    if (
        not rows
        or not texts
        or not all(re.fullmatch(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?", x) for x in texts)
    ):
        return False
    numbers = [float(x.replace(",", ".")) for x in texts]
    whole_below = any(all(x.isdecimal() for x in row if holds_number(x)) for row in rows)
    if places[0] == 0:
        # How pandas heads columns that have no names.
        return cells == list(map(str, range(len(cells)))) and not whole_below
    first = 0 if cells[0] else 1
    if _names_a_column(cells[first]) and all(row[first] != cells[first] for row in rows):
        return True
    if not all(a < b for a, b in itertools.pairwise(numbers)):
        return False
    if numbers[0] >= 850 and numbers[-1] <= 2500 and all(x.isdecimal() for x in texts):
        consecutive = len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1
        return consecutive or not whole_below
    if not cells[0]:
        return all(row[0] for row in rows)
    # Every row below is written to one number of places, and this one to fewer.
    written = {_decimals(row[i]) for row in rows for i in places if is_number(row[i])}
    enough = len(rows) >= 5 and len(places) >= 2 and len(written) == 1
    return enough and max(map(_decimals, texts)) < min(written)


def beside_labelled_units(rows: list[Row], width: int) -> tuple[list[str], int, int] | None:
    """A header with a row "UNITS:" above or below it: its names, its first row and the data's."""
    numbered = 0
    for at, (_, cells) in enumerate(rows[:SAMPLE]):
        # One row above may count the columns. A second is data, so the header has been passed.
        numbered += len(cells) == width and all(map(holds_number, cells[1:]))
        if numbered > 1:
            break
        if len(cells) != width or key(cells[0]).rstrip(":") not in ("unit", "units"):
            continue
        if 2 * sum(is_units([x]) or is_unit(x) for x in cells[1:]) < width - 1:
            continue
        for near in (at + 1, at - 1):
            names = rows[near][1] if 0 <= near < len(rows) else []
            if len(names) == width and all(names[1:]) and not any(map(holds_number, names)):
                return with_units(names, ["", *cells[1:]]), min(at, near), max(at, near) + 1
    return None


def _ways_to_split(line: Line, separator: str) -> list[list[str]]:
    try:
        rows = [splitting.delimited([line], x)[0] for x in (separator, ",", "\t", ";", " ")]
    except InputError:
        return []
    return [[x.rstrip(",") for x in names] for _, names in [*rows, *splitting.wide_gaps([line])]]


def in_comments(comments: list[Line], separator: str, width: int) -> list[str] | None:
    """The header among the comments above a table that has none.

    The last comment is one if it splits as the data do. Any other way of splitting, or an earlier
    line, counts only if its first name is that of a time or a label.
    """
    bare = [(n, re.sub(r"(?i)^[\s#%/]*(columns? ?:)?", "", x).strip()) for n, x in comments]
    for back, line in enumerate([x for x in reversed(bare) if x[1]][:_COMMENTS_SEARCHED]):
        for way, names in enumerate(_ways_to_split(line, separator)):
            words = not any(holds_number(x) or x.startswith(("[", "(")) for x in names)
            evident = (back, way, line[0]) == (0, 0, comments[-1][0]) or _names_a_column(names[0])
            if words and evident and len(set(names)) == len(names) == width:
                return names
    return None
