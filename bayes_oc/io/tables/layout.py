"""Finding the table in a file: the titles, the header, and the rows that are data."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from bayes_oc.errors import InputError
from bayes_oc.io.limits import check_shape
from bayes_oc.io.tables import odd_headers as odd
from bayes_oc.io.tables import splitting as splitting
from bayes_oc.io.tables.cells import holds_number, is_missing
from bayes_oc.io.tables.markup import as_plain_table
from bayes_oc.io.tables.source import Row
from bayes_oc.io.tables.splitting import SAMPLE, Line
from bayes_oc.labelled.names import is_summary
from bayes_oc.labelled.seasons import month_number

_COMMENT = re.compile(r"\s*\"?(#(?!N/A|(DIV/0|REF|VALUE|NUM|NULL)!|NAME\?)|%|//)")
_COMMENTED_UNITS = re.compile(r"(?im)^[#%;] *(units:[,\t])")
"""A row of units with a cell for each column, as Hector's files have behind a comment's mark."""
_TREND = re.compile(r"(?i)(linear )?(trends?|slope)\b")
_RULE_MARKS, _RULE_RUN = re.compile(r"[\s|+:,;=_*~-]+"), re.compile(r"[-=_*~]{3}")


@dataclass
class Layout:
    header: list[str] | None
    rows: list[Row]
    separator: str = "spreadsheet"
    titles: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    left_out: list[Row] = field(default_factory=list)

    @property
    def remarks(self) -> list[str]:
        """All the text around the table: titles, comments and footnotes."""
        notes = (" ".join(filter(None, cells)) for _, cells in self.left_out)
        return [*self.titles, *self.comments, *notes]


def split_text(text: str) -> Layout:
    check_shape(max(text.count("\n"), text.count("\r")), 1)
    text = _COMMENTED_UNITS.sub(r"\1", as_plain_table(text))
    numbered = [
        (n, line) for n, line in enumerate(re.split(r"\r+\n|\r|\n", text), 1) if line.strip()
    ]
    comments = [(n, line) for n, line in numbered if _COMMENT.match(line)]
    lines = [
        (n, re.split(r"\s#\s", line, maxsplit=1)[0] if '"' not in line else line)
        for n, line in numbered
        if not (_COMMENT.match(line) or _is_rule(line) or re.fullmatch(r'"?sep=."?', line))
    ]
    _check_size(lines)
    separator = splitting.find_separator(lines)
    plain: Callable[[list[Line]], list[Row]] = partial(splitting.delimited, separator=separator)
    splitters = [plain]
    if separator == " ":
        splitters = [splitting.aligned, plain, splitting.wide_gaps, splitting.fixed_width]
    errors = {}
    # A part year is left out only if no way of splitting finds the places of its cells.
    for attempt, split in enumerate([*splitters, plain]):
        by_position = split in (splitting.aligned, splitting.fixed_width)
        loose = separator == " " and not by_position
        try:
            layout = arrange(split(lines), loose, drop_part_year=attempt == len(splitters))
            if loose and layout.header is None and layout.titles:
                raise InputError(f"the header {layout.titles[-1]!r} does not fit the columns.")
        except InputError as error:
            errors[split] = error
            continue
        layout.separator = "fixed width" if by_position else splitting.SEPARATORS[separator]
        layout.comments = [line.strip() for _, line in comments]
        if layout.header is None:
            first, cells = layout.rows[0]
            above = [(n, line) for n, line in comments if n < first]
            layout.header = odd.in_comments(above, separator, len(cells))
        return layout
    raise errors[plain]


def _is_rule(line: str) -> bool:
    return _RULE_MARKS.fullmatch(line) is not None and _RULE_RUN.search(line) is not None


def _check_size(lines: list[Line]) -> None:
    """Before any cell is parsed; the middle line stands for the data."""
    texts = [text for _, text in lines]

    def width(text: str) -> int:
        return 1 + (max(map(text.count, "\t;,|")) or len(text.split()) - 1)

    if texts:
        check_shape(1, width(max(texts, key=len)))
        check_shape(len(texts), width(texts[len(texts) // 2]))


def _label(cells: list[str], loose: bool) -> str:
    """The words before a row's first value; a leading row number is passed over."""
    rest = (
        cells[1:] if holds_number(cells[0]) else list(itertools.dropwhile(lambda x: not x, cells))
    )
    words = list(itertools.takewhile(lambda x: not (holds_number(x) or is_missing(x)), rest))
    return " ".join(words if loose else words[:1])


def _is_trend(cells: list[str]) -> bool:
    return _TREND.match(cells[0]) is not None and any(map(holds_number, cells))


def arrange(rows: list[Row], loose: bool = False, drop_part_year: bool = False) -> Layout:
    """Sort rows into titles, header, data and what is left out. `loose` rows are single words."""
    rows = [(n, x) for n, x in rows if not set(x) <= {"", "-"} and not _COMMENT.match(x[0])]
    with_numbers = [cells for _, cells in rows if any(map(holds_number, cells))]
    if not with_numbers:
        raise InputError("no row holds a number.")
    summaries = {
        n for n, cells in rows if is_summary(_label(cells, loose)) and any(map(holds_number, cells))
    }
    if any(holds_number(cells[0]) for cells in with_numbers):  # Under years, and not among names.
        summaries |= {n for n, cells in rows[-SAMPLE:] if _is_trend(cells)}
    if len(summaries) == len(with_numbers):
        summaries = set()
    with_numbers = [
        cells for n, cells in rows if n not in summaries and any(map(holds_number, cells))
    ]
    width = Counter(map(len, reversed(with_numbers))).most_common(1)[0][0]
    full = [cells for cells in with_numbers[-SAMPLE:] if len(cells) == width]
    numeric = [
        i
        for i in range(width)
        if 2 * sum(holds_number(c[i]) for c in full)
        >= max(1, sum(not is_missing(c[i]) for c in full))
    ]
    if width < 2:
        raise InputError("there is only one column.")

    def is_data(cells: list[str]) -> bool:
        """Judged from the right too, so that a row with a cell too few or too many counts."""
        places = [i + shift for shift in {0, len(cells) - width} for i in numeric]
        values = {i for i in places if 0 <= i < len(cells) and holds_number(cells[i])}
        if len(cells) == width:
            return bool(values) and (sum(map(bool, cells)) > 1 or cells[0].isdecimal())
        return 2 * sum(map(holds_number, cells)) >= max(2, len(cells)) or (
            not loose and len(cells) > 1 and 2 * len(values) > len(numeric)
        )

    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if start is None:
        raise InputError("no row of data was found.")
    # A title with a number in it can look like data, but it has words where the data have numbers.
    for i, (_, cells) in enumerate(rows[start : start + 10], start):
        if len(cells) == width and all(cells) and not any(map(holds_number, cells)):
            start = (
                i + 1
                if _names_columns(cells, numeric) and not _has_header(rows[:start], width)
                else start
            )
            break
        if len(cells) == width and all(
            holds_number(cells[j]) or is_missing(cells[j]) for j in numeric
        ):
            break
    header, titles, start = _header(rows, start, width, numeric)
    layout = Layout(header, [], titles=titles)
    end = next(i for i in reversed(range(len(rows))) if is_data(rows[i][1]))
    for i, (n, cells) in enumerate(rows[start:], start):
        while len(cells) > width and not cells[-1]:
            cells = cells[:-1]
        note = len(cells) != width or sum(map(bool, cells)) == 1
        note = note or (i > end and not all(is_missing(cells[j]) for j in numeric))
        # Nothing says which cells a short last row lacks, but under the months it is a part year.
        part_year = i == end and len(cells) < width and _heads_months(header)
        if (
            n in summaries
            or cells == header
            or (i > end and note)
            or (part_year and drop_part_year)
        ):
            layout.left_out.append((n, cells))
        elif len(cells) != width and i < end and not any(map(holds_number, cells + rows[i + 1][1])):
            raise InputError(f"a second table starts at line {n}: keep one table in a file.")
        elif len(cells) != width:
            raise InputError(f"line {n} has {len(cells)} cells where the table has {width}.")
        else:
            layout.rows.append((n, cells))
    if not layout.rows:
        raise InputError("there is a header but no data.")
    return layout


def _header(
    rows: list[Row], start: int, width: int, numeric: list[int]
) -> tuple[list[str] | None, list[str], int]:
    """The header, the titles above it, and where the data start."""

    def titles(stop: int) -> list[str]:
        return [" ".join(filter(None, cells)) for _, cells in rows[:stop]]

    if labelled := odd.beside_labelled_units(rows, width):
        names, top, start = labelled
        return names, titles(top), start
    named_above = _has_header(rows[:start][-1:], width)
    if (
        odd.holds_numbered_header(rows[start][1], rows[start + 1 :])
        and start + 1 < len(rows)
        and not named_above
    ):
        return rows[start][1], titles(start), start + 1
    units = [""] * width
    at = start - 1
    # Rows above the first number are data too if they hold only a name and missing values.
    while at >= 0 and len(cells := rows[at][1]) == width:
        lone_number = at > 0 and all(map(holds_number, filter(None, cells)))
        if _names_columns(cells, numeric) and not (lone_number and _has_header(rows[:at], width)):
            break
        if at and not cells[0] and odd.is_units(cells):
            break
        at -= 1
    if at < 0:
        blank = [i for i in range(start) if all(x or not is_missing(x) for x in rows[i][1][1:])]
        return None, titles(blank[0] if blank else start), blank[0] if blank else start
    start, names = at + 1, rows[at][1]
    if (
        at
        and len(names) == len(rows[at - 1][1]) == width
        and (
            odd.is_units([names[i] for i in numeric]) or odd.is_units_under(names, rows[at - 1][1])
        )
    ):
        above = rows[at - 1][1]
        if all(above[i] for i in numeric):
            at, units, names = (
                at - 1,
                [x if i in numeric else "" for i, x in enumerate(names)],
                above,
            )
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1 and len(names) > 1:
        # R's write.table leaves the row names' column unnamed; a trailing separator adds a column.
        numbered = rows[start][1][0] == "1" and not names[0].casefold().startswith(("year", "time"))
        trailing = not numbered and all(not cells[-1] for _, cells in rows[start:])
        names = [*names, ""] if trailing else ["", *names]
    if len(names) != width:
        return None, titles(start), start
    return odd.with_units(names, units), titles(at), start


def _heads_months(header: list[str] | None) -> bool:
    return sum(month_number(name) is not None for name in header or ()) == 12


def _has_header(rows: list[Row], width: int) -> bool:
    return any(
        len(cells) >= width - 1 and sum(map(bool, cells)) >= max(2, width - 1) for _, cells in rows
    )


def _names_columns(cells: list[str], numeric: list[int]) -> bool:
    return sum(map(bool, cells)) > (1 if cells[0] else 0) and not all(
        is_missing(cells[i]) for i in numeric
    )
