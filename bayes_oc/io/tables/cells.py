"""Cells as numbers: missing values, minus signs, and decimal and thousands marks."""

import re
import string
import unicodedata
from collections.abc import Iterable

import numpy as np

from bayes_oc.labelled.eras import words_in

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "#n/a", "<na>", "?", ".")
)
_FILLER = re.compile(r"\*+|-+")
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+{mark}?\d*|{mark}\d+)([eEdD][+-]?\d+)?") for mark in (r"\.", ",")
}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_NUMBER = re.compile("|".join(x.pattern for x in (*_PLAIN.values(), *_GROUPED.values())))
SENTINELS = (
    -999.0,
    -999.9,
    -999.99,
    -999.999,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -99.9,
    -99.99,
    -32767.0,
    -32768.0,
)
_NINES = (9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | {"【": "[", "】": "]", "\u3014": "[", "\u3015": "]"}
    # Full-width forms, but for those that would become separators or start a comment.
    | {chr(ord(x) + 0xFEE0): x for x in f"{string.digits}{string.ascii_letters}()[]+./:_"}
    | dict.fromkeys("\u200b\ufeff\x1a")
)
_VALUE = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_MARKED = re.compile(
    rf"({_VALUE}) ?(?:[*†‡§¶]+|[¹²³⁴-⁹ᵃᵇᶜᵈ]+|\^\{{?\w\}}?|\[\w\]|(?:±|\+/-|\+-) ?{_VALUE})"
)
_ALMOST = re.compile(r"[<>~≈]? ?[+-]?\d*[.,]\d+ ?(?:[a-z]|\([^()]*\))?")
_TIME_NAMES = {"year", "years", "yr", "yrs", "time", "date", "datetime", "timestamp", "age", "yyyy"}
_TIME_NAMES |= {"yyyymm", "yyyymmdd", "ka", "kyr", "bp", "jahr", "annee", "année", "año", "ano"}
_TIME_NAMES |= {"timepoints", "timebounds", "datum", "zeit", "fecha", "anno", "jaar", "年", "年份"}
_TIME_QUALIFIERS = {"ce", "ad", "bc", "bce", "b2k", "ky", "kyrs", "cal", "calendar", "decimal"}
_TIME_QUALIFIERS |= {"valid", "utc", "mid", "before", "present", "mm", "dd", "month", "fractional"}


def time_words(header: str) -> set[str] | None:
    """The words of a header that names a time and nothing else, such as "Age (ka BP)"."""
    text = re.sub(r"(year|month|day|hour)s[ _]since[ _][-\d :]+", " time ", header.casefold())
    text = re.sub(r" #\d+$", "", text)  # The mark of a name that is repeated.
    words = words_in(text)
    return words if words & _TIME_NAMES and words <= _TIME_NAMES | _TIME_QUALIFIERS else None


def without_mark(cell: str) -> str:
    """A number without its footnote mark or its ±, and any other cell as it is."""
    found = _MARKED.fullmatch(cell)
    return found[1] if found else cell


def holds_number(cell: str) -> bool:
    """Whether the cell stands in a number's place, even if it cannot be read as one."""
    return is_number(cell) or bool(_MARKED.fullmatch(cell) or _ALMOST.fullmatch(cell))


def plain_typography(text: str) -> str:
    if re.search(r"\d\uff0c[-\d]", text) and not re.search(r"[,;\t|]", text):
        text = text.replace("\uff0c", ",")  # Full-width commas are the separator.
    return unicodedata.normalize("NFC", text.translate(_TYPOGRAPHY))


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or _FILLER.fullmatch(cell) is not None


def parse(cell: str, decimal: str) -> float | None:
    """The cell's number, NaN if it is marked as missing, or None if it is text."""
    if _PLAIN["," if decimal == "," else r"\."].fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    if is_missing(cell):
        return np.nan
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(rf"[^\d+\-{decimal}]", "", cell).replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_sentinel(values: np.ndarray) -> np.ndarray:
    """Codes for a missing value. Many different huge numbers are data, such as heat in joules."""
    size = np.abs(values)
    are_data = len(np.unique(size[(size >= 1e20) & (size < 1e30)])) > 2
    huge = (size == 1e20) | (size >= 1e30) if are_data else size >= 1e20
    return np.asarray(np.isin(values, SENTINELS) | huge)


def is_stray_code(values: np.ndarray) -> np.ndarray:
    """Nines that could be data elsewhere, but lie far from the rest of their column."""
    nines = np.isin(np.abs(values), _NINES)
    rest = values[~nines & np.isfinite(values)]
    if len(rest) < 3 or not np.ptp(rest):
        return np.zeros_like(nines)
    margin = 5 * np.ptp(rest)
    return np.asarray(nines & ((values < rest.min() - margin) | (values > rest.max() + margin)))


def decimal_evidence(cells: Iterable[str]) -> dict[str, str]:
    """A cell that proves each decimal mark, under "." and ",".

    Cells such as 1,234 that could be read either way are under "1.234" and "1,234".
    """
    evidence: dict[str, str] = {}
    for cell in map(without_mark, cells):
        if ("," in cell or ("." in cell and "." not in evidence)) and not is_missing(cell):
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if marks:
                either = "1,234" if "," in cell else "1.234"
                evidence.setdefault(marks[0] if len(marks) == 1 else either, cell)
    return evidence
