"""The one reader of tables: CSV, TSV, whitespace and fixed-width text, and xlsx."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, advice, listed, notify, report_reading, unknown
from bayes_oc.io.tables import source
from bayes_oc.io.tables.cells import (
    decimal_evidence,
    is_number,
    is_sentinel,
    is_stray_code,
    parse,
    time_words,
    without_mark,
)
from bayes_oc.io.tables.dates import ORDERS
from bayes_oc.io.tables.layout import Layout, arrange, split_text
from bayes_oc.labelled.account import account_for, accounted, not_used
from bayes_oc.labelled.names import key, match_column, require_column

_PLACES = ("region", "country", "continent", "entity", "basin")


@dataclass(frozen=True)
class Table:
    """A table, with what is needed to point at a cell and to say how it was read."""

    path: Path
    frame: pd.DataFrame
    layout: Layout
    encoding: str
    decimal: str
    dates: str | None = None
    chosen: tuple[str, ...] = ()
    """The labels by which its rows were picked from a longer table."""

    @property
    def stem(self) -> str:
        return Path(re.sub(r"\.(gz|zip)$", "", self.path.name)).stem

    def rows(self, chosen: NDArray[Any]) -> "Table":
        layout = replace(self.layout, rows=[self.layout.rows[i] for i in chosen])
        return replace(self, frame=self.frame.iloc[chosen].reset_index(drop=True), layout=layout)

    def only(self, is_kept: NDArray[Any], reason: str) -> "Table":
        """The rows for which `is_kept` holds. The lines of the rest are entered as not used."""
        lines = [self.layout.rows[i][0] for i in np.flatnonzero(~is_kept)]
        not_used(self.path.name, "line", lines, reason)
        return self.rows(np.flatnonzero(is_kept))

    def chosen_by(self, column: str, is_kept: NDArray[Any]) -> "Table":
        """The rows for which `is_kept` holds. The other labels in `column` are entered."""
        others = self.frame[column][~is_kept].astype(str)
        account_for(self.path.name, "column", (), {column: "choice of rows"})
        not_used(self.path.name, column, others.unique(), "it is not the one that was chosen")
        return self.rows(np.flatnonzero(is_kept))

    def account_for(self, roles: Mapping[str, str]) -> None:
        """Enter every column in the account: with its role, or as not used."""
        used = {name: role for name, role in roles.items() if role not in ("unused", "identifier")}
        kind = "variable" if self.encoding == "netCDF" else "column"
        account_for(self.path.name, kind, self.frame.columns, used)

    def where(self, wanted: Mapping[str, Any] | None) -> "Table":
        """The rows with these labels."""
        table = self
        for name, label in (wanted or {}).items():
            cells = table.frame[table.require(name)].astype(str)
            exact = (cells == str(label)).to_numpy()
            chosen = (
                exact if exact.any() else (cells.str.casefold() == str(label).casefold()).to_numpy()
            )
            if not chosen.any():
                raise unknown(f"{name} of {self.path.name}", label, cells.dropna().unique())
            table = table.chosen_by(table.require(name), chosen)
            table = replace(table, chosen=(*table.chosen, str(label)))
        return table

    @cached_property
    def _found(self) -> dict[tuple[str, ...], Any]:
        """A wide table is asked the same for each of its columns."""
        return {}

    def find(self, *names: str) -> Any:
        if names not in self._found:
            try:
                self._found[names] = match_column(self.frame.columns, *names)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
        return self._found[names]

    def require(self, *names: str) -> Any:
        if names[0] in self.frame:
            return names[0]
        # The name that a column would have if the table's header had not been found.
        place = re.fullmatch(r"column_([1-9]\d*)", names[0])
        if place and int(place[1]) <= self.frame.shape[1] and self.find(*names) is None:
            return self.frame.columns[int(place[1]) - 1]
        try:
            return require_column(self.frame.columns, *names)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.layout.rows[row][0]}, column {column!r}: {cause}"
        )

    def numbers(self, column: str) -> NDArray[Any]:
        """A column as floats, with NaN where a value is missing."""
        values = self.frame[column]
        if values.dtype.kind in "if":
            return np.array(values, dtype=float)
        cells = [x if isinstance(x, str) else "" for x in values]
        for row, cell in enumerate(cells):
            if parse(cell, self.decimal) is None:
                remedy = "Write a missing value as NA, and start a row that is no data with #."
                if re.fullmatch(r"\([\d.,]+\)", cell):
                    remedy = "Write a negative number with a minus sign."
                raise self.error(row, column, f"{cell!r} is not a number. {remedy}")
        # The text was in rows that have since been left out.
        return np.array(_column(self.path, column, cells, self.decimal), dtype=float)

    def years(self, column: str) -> NDArray[Any]:
        years = self.numbers(column)
        if len(bad := np.flatnonzero(~(years % 1 == 0))):
            raise self.error(bad[0], column, f"{years[bad[0]]:g} is not a whole year.")
        return years.astype(int)

    def labels(self, column: str) -> NDArray[Any]:
        """A column as text, which must have no blanks and one spelling of each label."""
        values = self.frame[column]
        if values.isna().any():
            raise self.error(int(values.isna().argmax()), column, "the cell is empty.")
        labels = np.array(values.astype(str), dtype=str)
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(labels.tolist()):
            bare = unicodedata.normalize("NFKC", label).casefold().replace(" ", "").rstrip(".")
            if (other := spellings.setdefault(bare, label)) != label:
                cause = f"is {label!r} the same as {other!r}? Use one spelling."
                raise self.error(int((labels == label).argmax()), column, cause)
        return labels

    def check_distinct(self, keys: Any, column: str) -> None:
        repeated = pd.DataFrame(keys).duplicated().to_numpy()
        if repeated.any():
            row = int(repeated.argmax())
            words = listed(np.atleast_1d(pd.DataFrame(keys).iloc[row]))
            raise self.error(row, column, f"{words} occurs more than once.")


def _decimal_mark(layout: Layout) -> str:
    evidence = decimal_evidence(cell for _, cells in layout.rows for cell in cells)
    if "." in evidence and "," in evidence:
        raise InputError(f"numbers have both decimal marks: {evidence['.']} and {evidence[',']}.")
    if "," in evidence and "1.234" in evidence:
        doubt = evidence["1.234"]
    elif "1,234" in evidence and not evidence.keys() & {".", ","}:
        doubt = evidence["1,234"]
    else:
        return "," if "," in evidence else "."
    remedy = advice(
        "decimal", "set `decimal` to . or ,", "write decimal points, and no other marks."
    )
    raise InputError(f"{doubt} could have a decimal or a thousands mark: {remedy}")


def _column(path: Path, name: str, cells: list[str], decimal: str) -> Any:
    if "NA" in cells and key(name) in _PLACES and not any(map(is_number, cells)):
        return [cell or None for cell in cells]  # North America, or Namibia.
    numbers = [parse(cell, decimal) for cell in cells]
    where = f"the column {name!r}" if name else "an unnamed column"
    if None in numbers:
        marked = [cell for cell, number in zip(cells, numbers, strict=True) if number is None]
        if all(parse(without_mark(cell), decimal) is not None for cell in marked):
            notify(
                f"{path.name}: in {where} only the number is read from "
                f"{listed(map(repr, marked), 3)}."
            )
            return _column(path, name, list(map(without_mark, cells)), decimal)
        return [None if cell.casefold() in ("", "na", "nan") else cell for cell in cells]
    values = np.array(numbers, dtype=float)
    if time_words(name) is None:
        values[is_sentinel(values)] = np.nan
        if (stray := is_stray_code(values)).any():
            codes = listed(f"{code:g}" for code in np.unique(values[stray]))
            notify(f"{path.name}: {codes} is far from the rest of {where}, and is read as missing.")
            values[stray] = np.nan
    whole = all(cell.lstrip("-").isdecimal() for cell in cells) and (np.abs(values) < 2**53).all()
    return values.astype(int) if whole else values


def _frame(path: Path, layout: Layout, decimal: str) -> pd.DataFrame:
    cells = [list(column) for column in zip(*(row for _, row in layout.rows), strict=True)]
    header = layout.header or [""] * len(cells)
    named = [
        (name, column) for name, column in zip(header, cells, strict=True) if name or any(column)
    ]
    counts, seen = Counter(name for name, _ in named), Counter[str]()
    if repeated := [name for name, count in counts.items() if name and count > 1]:
        notify(f"{path.name} has several columns called {listed(repeated)}; they get #1, #2, ...")
    columns = {}
    for i, (name, column) in enumerate(named):
        seen[name] += 1
        if layout.header and not name and i == 0:
            counting = [[str(n) for n in range(first, first + len(column))] for first in (0, 1)]
            if column not in counting:
                columns["index"] = _column(path, "year", column, decimal)
            else:
                not_used(path.name, "column", ["column_1"], "it only counts the rows")
        elif not name:
            columns[f"column_{i + 1}"] = _column(path, "" if i else "year", column, decimal)
        else:
            label = name if counts[name] == 1 else f"{name} #{seen[name]}"
            columns[label] = _column(path, name, column, decimal)
    return pd.DataFrame(columns)


def _declared_missing(lines: list[str], decimal: str) -> list[float]:
    for line in lines:
        if found := re.match(r"[#%\s]*missing([ _]values?)?\s*[:=](.*)", line, re.IGNORECASE):
            numbers = (parse(word.strip(',;"'), decimal) for word in found[2].split())
            return [number for number in numbers if number is not None]
    return []


class TableOptions(TypedDict, total=False):
    """What every reader of tables takes; see `read_table` and `read_observations`."""

    sheet: str | None
    decimal: str | None
    encoding: str | None
    dates: str | None


def load_table(
    path: PathLike,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
) -> Table:
    path = as_path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is '.' or ','; got {decimal!r}.")
    if dates not in (None, *ORDERS):
        raise unknown("order of dates", dates, ORDERS)
    if source.is_spreadsheet(path):
        rows, text, encoding = source.read_sheet(path, sheet), None, "xlsx"
    elif sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        text, encoding = source.read_text(path, encoding)
    try:
        layout = arrange(rows) if text is None else split_text(text)
        decimal = decimal or _decimal_mark(layout)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if layout.left_out:
        shown = (f"line {n} ({next(filter(None, cells))[:30]})" for n, cells in layout.left_out)
        part_year = re.fullmatch(r"\d{4}", layout.left_out[-1][1][0])
        kinds = "notes or part years" if part_year else "summaries or notes"
        notify(f"{path.name}: left out as {kinds}: {listed(shown)}.")
        not_used(path.name, "line", (n for n, _ in layout.left_out), f"it is among the {kinds}")
    if layout.titles or layout.comments:
        taken = {number for number, _ in (*layout.rows, *layout.left_out)}
        last = max(taken) if text is None else len(text.rstrip().splitlines())
        others = (number for number in range(1, last + 1) if number not in taken)
        not_used(path.name, "line", others, "it is a title, header, comment or blank, and no data")
    frame = _frame(path, layout, decimal)
    declared = _declared_missing([*layout.titles, *layout.comments], decimal)
    for name in frame.select_dtypes("number") if declared else ():
        if time_words(name) is None and frame[name].isin(declared).any():
            frame[name] = frame[name].mask(frame[name].isin(declared))
    return Table(path, frame, layout, encoding, decimal, dates)


@contextmanager
def as_file(given: PathLike | pd.DataFrame) -> Iterator[Path]:
    """A file's path, or a scratch copy of a DataFrame, whose headers are then read as a file's."""
    if not isinstance(given, pd.DataFrame):
        yield as_path(given)
        return
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "the table")
        given.to_csv(path, index=any(given.index.names))
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), "The table")) from None


@accounted
def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a text, Markdown, LaTeX or xlsx table, whatever its encoding and separator.

    Comments, titles and rules are passed over, and missing values become NaN. A column with any
    other text in it stays text.

    Args:
        path: The file.
        sheet: Needed only for a workbook with several sheets.
        decimal: "." or ",". Needed only where a number such as 1,234 leaves it open.
        encoding: Needed only for a legacy code page other than cp1252.

    Returns:
        The rows of data under their headers, which keep any units, such as "ECS (K)".

    Raises:
        InputError: If the file is ambiguous or a row does not fit; it names the line.

    Warns:
        DataWarning: For rows left out, such as "Multi-model mean", and repeated column names.

    Examples:
        >>> import pathlib, tempfile
        >>> import bayes_oc as boc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "models.csv")
        >>> _ = path.write_text("My models\\nmodel;ECS (K)\\nA;2,5\\nB;4,1\\n")
        >>> boc.read_table(path)["ECS (K)"].tolist()
        [2.5, 4.1]
    """
    table = load_table(path, sheet, decimal, encoding)
    rows, left_out = len(table.frame), len(table.layout.left_out)
    words = f"{rows} rows of {listed(table.frame.columns)}; {left_out} row(s) dropped"
    report_reading(table.path.name, words)
    return table.frame
