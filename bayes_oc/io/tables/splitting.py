"""Lines of text as cells: by a separator, by spaces, or by aligned columns."""

import csv
import itertools
import re
from collections import Counter

import numpy as np

from bayes_oc.errors import InputError
from bayes_oc.io.tables.cells import holds_number, is_missing, is_number
from bayes_oc.io.tables.source import Row

Line = tuple[int, str]
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "whitespace"}
SAMPLE = 300
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_WIDE_GAP = re.compile(r"\S {2,}\S")


def delimited(lines: list[Line], separator: str) -> list[Row]:
    if separator == " ":
        return [
            (n, [a.replace('""', '"') or b for a, b in _WORD.findall(text)]) for n, text in lines
        ]
    reader = csv.reader(
        (text + "\n" for _, text in lines), delimiter=separator, skipinitialspace=True
    )
    rows, start = [], 0
    try:
        for cells in reader:
            rows.append((lines[start][0], [" ".join(cell.split()) for cell in cells]))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {lines[start][0]}: a quotation mark is not closed.") from error
    return rows


def wide_gaps(lines: list[Line]) -> list[Row]:
    return [(n, re.split(r"\s{2,}|\t", text.strip())) for n, text in lines]


def _cut(lines: list[Line], top: int, end: int, gutter: int) -> list[Row]:
    """Cut where `gutter` places in a row are blank in all of `lines[top:end]`; above are titles."""
    used = np.zeros(max(len(text) for _, text in lines), bool)
    for _, text in lines[top:end]:
        used[: len(text)] |= np.array(list(text)) != " "
    places = np.flatnonzero(used)
    starts = [0, *places[1:][np.diff(places) > gutter], len(used)]
    return [(n, [text.strip()]) for n, text in lines[:top]] + [
        (n, [text[a:b].strip() for a, b in itertools.pairwise(starts)]) for n, text in lines[top:]
    ]


def aligned(lines: list[Line]) -> list[Row]:
    """Columns under a header, two or more spaces apart: a cell may be blank or hold spaces."""
    gapped = [_WIDE_GAP.search(text) is not None for _, text in lines]
    data = [i for i, (_, x) in enumerate(lines) if gapped[i] and any(map(is_number, x.split()))]
    top = data[0] if data else 0
    while top and gapped[top - 1]:
        top -= 1
    if not data or top == data[0] or any('"' in text or "\t" in text for _, text in lines[top:]):
        raise InputError("the columns are not aligned.")
    rows = _cut(lines, top, data[-1] + 1, gutter=2)
    header, *body = (cells for _, cells in rows[top : data[-1] + 1])
    for i, (name, *cells) in enumerate(zip(header, *body, strict=True)):
        words = [cell.split() for cell in cells]
        merged = any(
            _WIDE_GAP.search(cell) or (len(x) > 1 and all(is_number(w) or is_missing(w) for w in x))
            for cell, x in zip(cells, words, strict=True)
        )
        always_several = len(name.split()) > 1 and {len(x) for x in words} == {len(name.split())}
        if merged or always_several or (i and not name):
            raise InputError("the columns are not aligned.")
    return rows[: data[-1] + 1] + [(n, [text.strip()]) for n, text in lines[data[-1] + 1 :]]


def fixed_width(lines: list[Line]) -> list[Row]:
    """Columns are separated wherever the data (and if need be their header) are all blank."""
    numbers = [sum(map(is_number, text.split())) for _, text in lines]
    typical = Counter(count for count in numbers if count).most_common(1)[0][0]
    example = first = numbers.index(typical)
    while first and numbers[first - 1]:
        first -= 1
    end = len(lines) - numbers[::-1].index(typical)
    rows = _cut(lines, first, end, gutter=1)
    if first and len(names := lines[first - 1][1].split()) == len(rows[example][1]):
        # Long names need not stand over their columns.
        rows[first - 1] = (lines[first - 1][0], names)
    else:
        rows = _cut(lines, max(0, first - 1), end, gutter=1)
    if sum(map(is_number, rows[example][1])) < typical - 1 or len(rows[example][1]) < 2:
        raise InputError("the columns are not aligned.")
    return rows


def _score(lines: list[Line], separator: str) -> int:
    """The numbers in rows of the commonest width."""
    try:
        rows = delimited(lines, separator)
    except InputError:
        return 0
    numbers: Counter[int] = Counter()
    for _, cells in rows:
        if len(cells) > 1:
            numbers[len(cells)] += sum(holds_number(x) * (1 + ("±" in x)) for x in cells)
    return max(numbers.values(), default=0)


def _commas_are_decimal(lines: list[Line]) -> bool:
    """Whether, from the header on, commas stand only inside numbers that spaces set apart."""
    words = [text.split() for _, text in lines]
    first = next((i for i, x in enumerate(words) if any("," in w and is_number(w) for w in x)), -1)
    return first >= 0 and all(
        len(line) > 1 and is_number(word)
        for line in words[max(0, first - 1) :]
        for word in line
        if "," in word
    )


def find_separator(lines: list[Line]) -> str:
    sample = lines[:SAMPLE]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    if _commas_are_decimal(sample):
        scores[","] = 0
    best = max(scores.values())
    if not best:
        raise InputError("no table with numbers in it and two or more columns was found.")
    # Spaces also split names and pad other separators, so they have to win clearly.
    marked = max("\t;,|", key=lambda separator: scores[separator])
    return marked if scores[marked] > best / 2 else " "
