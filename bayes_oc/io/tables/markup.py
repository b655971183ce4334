"""Tables in other notations, rewritten line for line as plain ones."""

import re

from bayes_oc.errors import InputError

_LINE_END = re.compile(r"\r+\n|\r|\n")
_ALIGNMENT = re.compile(r"^[ |]*:?-+:? *(\| *:?-+:? *)+\|? *$")
_LATEX = (
    (r"(?<!\\)%.*|\\\\(\[.*?\])?|\\(hline|toprule|midrule|bottomrule)|\\c(line|midrule)\S*", ""),
    (r"\\pm", "±"),
    (r"\^\{?\\circ\}?|\\textdegree|\\degree", "°"),
    (r"\\(cite\w*|label)\{.*?\}|\\[a-zA-Z]+|\\[,;! ]|[${}]", ""),
    (r"(?<!\\)&", "\t"),
    (r"\\([_%&#])", r"\1"),
    (r"~", " "),
)
_CRU_MISSING = re.compile(r"-9\.999\b")


def _markdown(lines: list[str], rule: int) -> list[str]:
    """Only the table that the rule belongs to; the prose around it becomes comments."""
    end = next((i for i in range(rule, len(lines)) if "|" not in lines[i]), len(lines))
    if later := [i for i in range(end, len(lines)) if _ALIGNMENT.match(lines[i])]:
        raise InputError(f"a second table starts at line {later[0]}: keep one table in a file.")
    rows = [re.sub(r"(\*\*|`)(?=\S)(.+?)\1", r"\2", line) for line in lines]
    return [
        "" if i == rule else row if rule - 1 <= i < end else f"# {row}"
        for i, row in enumerate(rows)
    ]


def _latex(lines: list[str]) -> list[str]:
    rows = []
    for number, line in enumerate(lines, 1):
        if "&" in line and re.search(r"\\multi(column|row)", line):
            raise InputError(f"line {number} has merged cells: give each column its own header.")
        plain = line.replace("\t", " ")
        for pattern, replacement in _LATEX:
            plain = re.sub(pattern, replacement, plain)
        rows.append(plain if "\t" in plain else f"# {plain}")
    return rows


def _badc(lines: list[str]) -> list[str]:
    """The Met Office's BADC-CSV: metadata, and then a table between "data" and "end data"."""
    words = [line.strip(", ").casefold() for line in lines]
    if "data" not in words:
        raise InputError('it is BADC-CSV, but has no line "data".')
    start, end = words.index("data"), words.index("end data") if "end data" in words else len(lines)
    return [line if start < i < end else f"# {line}" for i, line in enumerate(lines)]


def _is_cru(lines: list[str]) -> bool:
    """Each year has a row of twelve months and their mean, and then a row of their coverage."""
    rows = [line.split() for line in lines if line.strip()]
    pairs = zip(rows[::2], rows[1::2], strict=False)
    return len(rows) > 1 and all((len(a), len(b), a[0]) == (14, 13, b[0]) for a, b in pairs)


def as_plain_table(text: str) -> str:
    # MAGICC's name for its first column has spaces in it.
    lines = _LINE_END.split(text.replace("v YEARS/GAS >", "        YEARS"))
    top = lines[:200]
    rules = [i for i, line in enumerate(top) if i and "|" in top[i - 1] and _ALIGNMENT.match(line)]
    if rules:
        lines = _markdown(lines, rules[0])
    elif sum("&" in line and "\\\\" in line for line in top) > 1:
        lines = _latex(lines)
    elif "badc-csv" in top[0].casefold():
        lines = _badc(lines)
    elif _is_cru(top):
        lines = [_CRU_MISSING.sub("NaN", x) if len(x.split()) != 13 else "" for x in lines]
    return "\n".join(lines)
