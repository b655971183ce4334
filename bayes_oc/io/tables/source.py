"""A file's bytes as text or as spreadsheet rows."""

import datetime
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bayes_oc.errors import InputError, advice, listed, notify, unknown
from bayes_oc.io.limits import LONGEST_LINE, MOST_BYTES, check_bytes, check_shape
from bayes_oc.io.tables.cells import plain_typography
from bayes_oc.labelled.account import account_for

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

_SMALLER = "keep only the data that you need"
_MARKS = (
    (b"\xff\xfe\x00\x00", "utf-32"),
    (b"\x00\x00\xfe\xff", "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
    (b"\xef\xbb\xbf", "utf-8-sig"),
)
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old Excel file: save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed twice: unpack it first",
    b"BZh9": "compressed: unpack it first",
    b"\xfd7zXZ": "compressed: unpack it first",
    b"%PDF": "a PDF",
    b"\x93NUMPY": "a NumPy array",
    **dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a pickle, which is never opened"),
}


def _only_member(path: Path, archive: zipfile.ZipFile) -> str | None:
    """The one file in an archive, or None if the archive is a workbook."""
    names = [x for x in archive.namelist() if not x.endswith("/") and not x.startswith("__MACOSX")]
    if any(name.startswith("xl/") for name in names):
        return None
    if "mimetype" in names:
        raise InputError(f"{path} is an OpenDocument file: save it as .xlsx or .csv.")
    if len(names) != 1:
        raise InputError(
            f"{path} is compressed, and holds {listed(names) or 'nothing'}: unpack it first."
        )
    return names[0]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file's bytes, from inside a .gz or .zip if that is what it is."""
    if not path.is_file():
        raise InputError(
            f"{path} is a folder, not a file." if path.is_dir() else f"{path}: no such file."
        )
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            mark = stream.read(4)
            stream.seek(0)
            if mark.startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.open(stream))
            elif mark == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(stream))
                member = _only_member(path, archive)
                stream.seek(0)
                stream = stream if member is None else stack.enter_context(archive.open(member))
            yield stream
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} is a damaged or locked archive, or not a readable .xlsx."
        ) from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def first_bytes(path: Path) -> bytes:
    with _opened(path) as stream:
        return bytes(stream.read(8))


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(8) != first_bytes(path)


def read_bytes(path: Path) -> bytes:
    """Within the size limit, which holds for what is unpacked too."""
    with _opened(path) as stream:
        check_bytes(path, path.stat().st_size, MOST_BYTES, _SMALLER)
        raw = bytes(stream.read(MOST_BYTES + 1))
    if len(raw) > MOST_BYTES:
        raise InputError(
            f"Unpacked, {path} is over the limit of {MOST_BYTES // 2**20} MiB: {_SMALLER}."
        )
    return raw


def _check_lines(path: Path, raw: bytes) -> None:
    for start in range(0, len(raw) - LONGEST_LINE, LONGEST_LINE):
        if all(raw.find(end, start, start + LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            raise InputError(
                f"{path} has a line of over {LONGEST_LINE // 2**20} MiB, so it is no table."
            )


def is_netcdf(path: Path) -> bool:
    return first_bytes(path).startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def is_spreadsheet(path: Path) -> bool:
    return first_bytes(path).startswith(b"PK\x03\x04")


def read_text(path: Path, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding."""
    if is_netcdf(path):
        raise InputError(f"{path} is a netCDF file, not a table.")
    raw = read_bytes(path)
    for mark, what in _NOT_TABLES.items():
        if raw.startswith(mark):
            raise InputError(f"{path} is {what}.")
    _check_lines(path, raw)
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


def _rows(page: Any) -> Iterator[tuple[object, ...]]:
    # The size that a sheet declares need not be true.
    page.reset_dimensions()
    width = 0
    for count, row in enumerate(page.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_shape(count, width)
        yield tuple(row)


@contextmanager
def _workbook(path: Path, computed: bool) -> Iterator[Any]:
    """With the values of its formulas, or else with their text."""
    import openpyxl

    raw = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_bytes("unpacked, it", unpacked, MOST_BYTES, _SMALLER)
        yield openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable .xlsx workbook.") from error


def filled_sheets(path: Path) -> list[str]:
    """The names of the sheets that hold anything."""
    with _workbook(path, computed=False) as book:
        return [
            page.title
            for page in book.worksheets
            if any(x is not None for row in _rows(page) for x in row)
        ]


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    filled = filled_sheets(path)
    if not filled:
        raise InputError(f"{path}: no row holds a number.")
    if sheet is not None and sheet not in filled:
        raise unknown("sheet", sheet, filled)
    if sheet is None and len(filled) > 1:
        remedy = advice("sheet", "choose one with `sheet`", "save the one that you need by itself")
        raise InputError(f"{path} has several sheets ({listed(filled)}): {remedy}.")
    name = sheet or filled[0]
    account_for(path.name, "sheet", filled, {name: "table"}, "it is not the one that is read")
    with _workbook(path, computed=True) as computed:
        values = list(_rows(computed[name]))
    with _workbook(path, computed=False) as written:
        formulas = list(_rows(written[name]))
    width, rows = max(map(len, values)), []
    for number, pair in enumerate(zip(values, formulas, strict=True), 1):
        # A formula that was never computed keeps its text, so it cannot pass for a blank.
        cells = [_cell_text(text if x is None else x) for x, text in zip(*pair, strict=True)]
        rows.append((number, cells + [""] * (width - len(cells))))
    return rows
