"""What a column's header says: its name, its units, and any part that it plays in an interval."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from bayes_oc import units

_NUMBER = r"\d+(?:\.\d+)?"
_BRACKET = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_BASELINE = re.compile(
    r"(?:\b(?:vs|wrt|w\.r\.t|rel|relative|ref|base|baseline|from|above)\b\.?(?: to)?:? *)?"
    r"(?<![\d.])[12]\d{3} *(?:-|/|to| ) *(?:[12]\d)?\d\d(?![\d.%])"
)
_RANGE = re.compile(
    rf"(?<![\d.])({_NUMBER}) *(?:th|%)? *(?:-|to| ) *({_NUMBER})(?:th)? *(%|percentiles?)?"
)
_SIGMAS = re.compile(rf"(?<![\w.])({_NUMBER}) *-? *(?:sigma|σ|sd|std|se)\b")  # noqa: RUF001
_PERCENTILE = re.compile(
    rf"\b(?:p|q|pct|pctl|percentile|quantile) ?({_NUMBER})\b"
    rf"|\b({_NUMBER}) ?(?:th|st|nd|rd)? ?(?:percentile|pctl|quantile)\b|\b({_NUMBER})th\b"
)
_PERCENT = re.compile(
    rf"({_NUMBER}) *(?:%|percent\b|pct\b)|\b(?:ci|cl) ?({_NUMBER})\b|\b({_NUMBER}) ?ci\b"
)
_TRAILING_UNITS = re.compile(
    r"(?: in)? (?P<units>(?:0\.0*1 ?)?(?:(?:°|deg(?:ree)?s? ?)[cfk]|(?:degrees? )?"
    r"(?:celsius|fahrenheit|kelvin)|m?k|c|f))$"
)
_WORDS = {
    "lower": {"lower", "low", "lo", "lwr", "lb", "lcl", "bottom"},
    "upper": {"upper", "high", "hi", "upr", "ub", "ucl", "top"},
    "extreme": {"min", "max", "minimum", "maximum"},
    "sd": {"sd", "std", "stdev", "stddev", "sigma", "σ", "se", "stderr", "sem", "standard"},  # noqa: RUF001
    "variance": {"variance", "var"},
    "vague": {
        "uncertainty",
        "uncertainties",
        "unc",
        "uncert",
        "error",
        "err",
        "ci",
        "±",
        "confidence",
    },
}
_FILLER = {"limit", "limits", "bound", "bounds", "interval", "deviation", "dev", "half", "width"}
_FILLER |= {"of", "the", "range", "cl", "level", "in"}
_IDENTIFIERS = {"id", "code", "index", "no", "number", "count", "n", "flag", "coverage", "fraction"}
_IDENTIFIERS |= {"station", "step", "lead", "lat", "latitude", "lon", "longitude", "elevation"}
_IDENTIFIERS |= {"altitude", "height", "day", "hour", "timebound", "bnds", "stations", "wmo"}
_MEMBER = re.compile(r"(reali[sz]ation|member|ensemble member|ens|run|mem|m) ?\d+")


@dataclass(frozen=True)
class Header:
    """`role` is value, lower, upper, sd, variance, half-width, member, identifier or unused.

    `percent` and `sigmas` are a level, as written. `name` is what is left without all these.
    """

    text: str
    name: tuple[str, ...]
    role: str
    units: str = ""
    percent: float | None = None
    sigmas: float | None = None
    notes: tuple[str, ...] = ()


def _normal(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text.replace("º", "°").replace("+/-", "±"))
    return re.sub(r"[_\s]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip()


def _without_units(text: str) -> tuple[str, str, list[str]]:
    """The header without its units; those units; and what else its brackets hold."""
    found, notes = "", []
    for inside in _BRACKET.findall(text):
        for part in re.split(r"[;,]", inside):
            bare = _BASELINE.sub("", part).strip()
            if units.temperature_scale(bare):
                found = bare
            elif part.strip():
                notes.append(part.strip())
    rest = _normal(_BRACKET.sub(" ", text))
    if trailing := _TRAILING_UNITS.search(
        re.sub(r" ?[,/] ?", " ", _BASELINE.sub("", rest)).strip()
    ):
        found = found or trailing["units"]
        rest = trailing.string[: trailing.start()]
    return rest, found, notes


def _level(text: str) -> tuple[str, str, float | None, float | None]:
    """The text without its level; the level's kind; and its percentage or number of sigmas."""
    if found := _SIGMAS.search(text):
        return text.replace(found[0], " "), "sigmas", None, float(found[1])
    for found in _RANGE.finditer(text):
        if float(found[1]) + float(found[2]) == 100 and float(found[1]) < 50:
            return text.replace(found[0], " "), "range", 100 - 2 * float(found[1]), None
    for kind, pattern in (("percentile", _PERCENTILE), ("percent", _PERCENT)):
        if found := pattern.search(text):
            digits = next(filter(None, found.groups()))
            # q0.05 is a share, and p975 has lost its point.
            number = float(digits) * (100 if float(digits) < 1 and "q" in found[0] else 1)
            number /= 10 if len(digits) == 3 and digits.isdecimal() else 1
            return text.replace(found[0], " ci " * ("ci" in found[0]) + " "), kind, number, None
    return text, "", None, None


@lru_cache(maxsize=4096)
def parse(text: str) -> Header:
    rest, found_units, notes = _without_units(text)
    whole = _BASELINE.sub(" ", " ".join([rest, *map(_normal, notes)]))
    whole = re.sub(
        r"\b(lower|upper|low|high|lo|hi|unc|ci)(?=\d)", r"\1 ", whole.replace("±", " ± ")
    )
    bare, kind, percent, sigmas = _level(whole)
    words = re.findall(rf"{_NUMBER}[a-z]*|[^\W_]+|±", bare)
    said = {role for role, known in _WORDS.items() if known & set(words)}
    if said and percent is None and sigmas is None:
        # A bare number, as in lower_95.
        for word in {"68", "90", "95", "99", "2.5", "97.5", "5", "05", "66", "80"} & set(words):
            percent, kind = float(word), "percent"
            words.remove(word)
    marks = set().union(*_WORDS.values()) | _FILLER
    outside = set(re.findall(r"[^\W_]+(?:\.\d+)?", rest))
    name = tuple(word for word in words if word not in marks and word in outside)

    sides = said & {"lower", "upper"}
    if (_IDENTIFIERS & outside and not said & {"vague", "sd"}) or (sides and "time" in name):
        role = "identifier"
    elif _MEMBER.fullmatch(rest):
        role = "member"
    elif len(sides) == 1:
        role = sides.pop()
    elif percent is not None and kind != "range" and not said & {"vague", "sd"}:
        role = "value" if percent == 50 else "lower" if percent < 50 else "upper"
    elif "variance" in said:
        role = "variance"
    elif "sd" in said and percent is None and sigmas is None:
        role = "sd"
    elif kind or said & {"vague", "sd"}:
        role = "half-width"
    else:
        role = "unused" if said else "value"
    unexplained = tuple(note for note in notes if _BASELINE.sub("", note).strip())
    return Header(text, name, role, found_units, percent, sigmas, unexplained)


def stated_units(header: Header) -> str:
    """The header's units, of temperature or of anything else that is known."""
    others = (note for note in header.notes if not _level(_normal(note))[1] and units.is_unit(note))
    return header.units or next(others, "")
