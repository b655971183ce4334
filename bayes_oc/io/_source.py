"""A file's bytes as text or as spreadsheet rows."""

import datetime
import zipfile
import zlib
from pathlib import Path
from typing import Any

from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io._cells import plain_typography
from bayes_oc.io._limits import MOST_BYTES, check_bytes, check_shape

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

_SMALLER = "keep only the data that you need, or use netCDF"
_MARKS = (
    (b"\xff\xfe\x00\x00", "utf-32"),
    (b"\x00\x00\xfe\xff", "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
    (b"\xef\xbb\xbf", "utf-8-sig"),
)
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old Excel file: save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed: unpack it first",
    b"%PDF": "a PDF",
    b"\x93NUMPY": "a NumPy array",
    **dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a pickle, which is never opened"),
}


def first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(
            f"{path} is a folder, not a file." if path.is_dir() else f"{path}: no such file."
        )
    try:
        with path.open("rb") as stream:
            return stream.read(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def is_netcdf(path: Path) -> bool:
    return first_bytes(path).startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def is_spreadsheet(path: Path) -> bool:
    return first_bytes(path).startswith(b"PK\x03\x04")


def read_text(path: Path, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding."""
    if is_netcdf(path):
        raise InputError(f"{path} is a netCDF file, not a table.")
    check_bytes(path, path.stat().st_size, MOST_BYTES, _SMALLER)
    raw = path.read_bytes()
    for mark, what in _NOT_TABLES.items():
        if raw.startswith(mark):
            raise InputError(f"{path} is {what}.")
    chosen = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if chosen is None and raw[:400].count(0) > len(raw[:400]) // 4:
        chosen = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text, chosen = raw.decode(chosen or "utf-8"), chosen or "utf-8"
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}.") from error
    except UnicodeDecodeError as error:
        if chosen:
            raise InputError(f"{path} is not {chosen} text (byte {error.start}).") from error
        text, chosen = _legacy_text(path, raw)
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not a table.")
    return plain_typography(text), chosen


def _legacy_text(path: Path, raw: bytes) -> tuple[str, str]:
    """Nothing marks a code page, so say which was taken if it could change a name."""
    try:
        text, chosen = raw.decode("cp1252"), "cp1252"
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        best = from_bytes(raw).best()
        if best is None:
            raise InputError(f"{path} is not text in any known encoding.") from None
        text, chosen = str(best), best.encoding
    lines = (line for line in text.splitlines() if not line.lstrip().startswith(("#", "%")))
    if "\0" not in text and not all(plain_typography(line).isascii() for line in lines):
        notify(
            f"{path.name} is not UTF-8 and was read as {chosen}; if names look wrong, resave it."
        )
    return text, chosen


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else plain_typography(str(value)).strip()


def _rows(page: Any) -> list[tuple[object, ...]]:
    # The size that a sheet declares need not be true.
    page.reset_dimensions()
    rows, width = [], 0
    for row in page.iter_rows(values_only=True):
        rows.append(tuple(row))
        width = max(width, len(row))
        check_shape(len(rows), width)
    return [row + (None,) * (width - len(row)) for row in rows]


def _sheets(path: Path, computed: bool) -> dict[str, list[tuple[object, ...]]]:
    import openpyxl

    with path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=computed)
        return {page.title: _rows(page) for page in book.worksheets}


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    check_bytes(path, path.stat().st_size, MOST_BYTES, _SMALLER)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_bytes("unpacked, it", unpacked, MOST_BYTES, _SMALLER)
        values, formulas = _sheets(path, True), _sheets(path, False)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable .xlsx workbook.") from error
    filled = [
        name for name, rows in formulas.items() if any(x is not None for r in rows for x in r)
    ]
    if sheet is not None and sheet not in values:
        raise unknown("sheet", sheet, values)
    if sheet is None and len(filled) > 1:
        raise InputError(f"{path} has several sheets ({listed(filled)}): choose one with `sheet`.")
    name = sheet or (filled or list(values))[0]
    rows = []
    for number, (row, written) in enumerate(zip(values[name], formulas[name], strict=True), 1):
        # A formula that was never computed keeps its text, so it cannot pass for a blank.
        rows.append(
            (number, [_cell_text(w if x is None else x) for x, w in zip(row, written, strict=True)])
        )
    return rows
