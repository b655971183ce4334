"""What a column's header says: its name, its units, and any part that it plays in an interval."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from bayes_oc.labelled import units
from bayes_oc.labelled.seasons import month_number, season_name

_NUMBER = r"\d+(?:\.\d+)?"
_BRACKET = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_BASELINE = re.compile(
    r"(?:\b(?:vs|wrt|w\.r\.t|rel|relative|ref|base|baseline|from|above)\b\.?(?: to)?:? *)?"
    r"(?<![\d.])[12]\d{3} *(?:-|/|to| ) *(?:[12]\d)?\d\d(?![\d.%])"
)
_RANGE = re.compile(
    rf"(?<![\d.])({_NUMBER}) *(?:th|%)? *(?:-|to| ) *({_NUMBER})(?:th)? *(%|percentiles?)?"
)
_SIGMAS = re.compile(
    rf"(?<![\w.])({_NUMBER}) *[-x*]? *(?:sigmas?|σ|sd|std|se|standard (?:deviation|error)s?)\b"  # noqa: RUF001
    rf"|\bk ?= ?({_NUMBER})"
)
_PERCENTILE = re.compile(
    rf"\b(?:p|q|pct|pctl|percentile|quantile) ?({_NUMBER})\b"
    rf"|\b({_NUMBER}) ?(?:th|st|nd|rd)? ?(?:percentile|pctl|quantile)\b"
    rf"|\b({_NUMBER})th\b|\b(\d\d)(?:st|nd|rd)$"
)
_PERCENT = re.compile(
    rf"({_NUMBER}) *(?:%|percent\b|pct?\b)|\b(?:ci|cl) ?({_NUMBER})\b|\b({_NUMBER}) ?ci\b"
)
_TRAILING_UNITS = re.compile(
    r"(?: in)? (?P<units>(?:0[.,]0*1 ?)?(?:(?:°|deg(?:ree)?s? ?)[cfk]|(?:degrees? )?"
    r"(?:celsius|fahrenheit|kelvin)|m?k|c|f)|tenths|hundredths)$"
)
_MULTIPLE = re.compile(r"(?:[x*\u00d7/]|times) ?10+")
_SMOOTHED = re.compile(
    r"(?<!no )(?<!not )\b(lo(w)?ess|smooth(ed|ing)?|running|moving|rolling|filtered|trend"
    r"|([2-9]|\d\d)[ -]?(years?|yrs?))\b"
)
# Levels in words, and points that a name of a variable cannot hold.
_SPELLINGS = {
    r"\bvery likely\b": "90%",
    r"(?<!most )\blikely\b": "66%",
    r"\bquartile\b": "50%",
    r"\bone(?=[ -]s)": "1",
    r"\btwo(?=[ -]s)|\btwice( the)?\b": "2",
    r"\bthree(?=[ -]s)": "3",
    r"(?<![\d.])(2|97)[ p]5(?!\d)": r"\1.5",
    r"\b(lower|upper|low|high|lo|hi|lcl|ucl|unc|err|ci)(?=\d)": r"\1 ",
    "±": " ± ",
}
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
_FILLER |= {"of", "the", "range", "cl", "level", "in", "full", "hdi", "conf"}
SURE_IDENTIFIERS = {"id", "code", "count", "flag", "coverage", "fraction", "lat", "latitude", "lon"}
SURE_IDENTIFIERS |= {"longitude", "elevation", "altitude", "timebound", "bnds", "wmo", "time"}
_IDENTIFIERS = {"index", "no", "number", "n", "station", "stations", "step", "lead", "height"}
_IDENTIFIERS |= {"day", "hour"} | SURE_IDENTIFIERS - {"time"}
_MEMBER = re.compile(r"(reali[sz]ation|member|ensemble member|ens|run|mem|m) ?\d+")
_SEASONS = {x.casefold(): x for x in ("annual", "DJF", "MAM", "JJA", "SON", "JJAS", "DJFM")}
_SEASONS["ann"] = "annual"


@dataclass(frozen=True)
class Header:
    """`role` is value, lower, upper, sd, variance, half-width, member, identifier or unused.

    `percent` and `sigmas` are a level, as written. `name` is what is left without all these.
    A half-width with `both_sides` is the whole width of an interval.
    """

    text: str
    name: tuple[str, ...]
    role: str
    units: str = ""
    percent: float | None = None
    sigmas: float | None = None
    notes: tuple[str, ...] = ()
    both_sides: bool = False


def _normal(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text.replace("º", "°").replace("+/-", "±"))
    text = re.sub(r"(?:(?<=[Tt]emp)|(?<=ature)|(?<=nomaly)|(?<=[Aa]nom))\.?(?=[CFK]$)", " ", text)
    return re.sub(r"[_\s]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip()


def _without_units(text: str) -> tuple[str, str, list[str]]:
    """The header without its units; those units; and what else its brackets hold."""
    found, notes = "", []
    for inside in _BRACKET.findall(text):
        for part in re.split(r";|(?<!\b0),", inside):
            bare = _BASELINE.sub("", part).strip()
            if units.temperature_scale(bare):
                found = bare
            elif part.strip():
                notes.append(part.strip())
    rest = _normal(_BRACKET.sub(" ", text))
    if trailing := _TRAILING_UNITS.search(
        re.sub(r" ?(/|(?<!\b0),) ?", " ", _BASELINE.sub("", rest)).strip()
    ):
        found = found or trailing["units"]
        rest = trailing.string[: trailing.start()]
    elif within := units.IN_PROSE.search(rest):
        found, rest = found or within[0], rest.replace(within[0], " ").strip()
    return rest, found, notes


def _level(text: str) -> tuple[str, str, float | None, float | None]:
    """The text without its level; the level's kind; and its percentage or number of sigmas."""
    if found := _SIGMAS.search(text):
        return text.replace(found[0], " "), "sigmas", None, float(found[1] or found[2])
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
    for spelling, plain in _SPELLINGS.items():
        whole = re.sub(spelling, plain, whole)
    bare, kind, percent, sigmas = _level(whole)
    words = re.findall(rf"{_NUMBER}[a-z]*|[^\W_]+|±", bare)
    said = {role for role, known in _WORDS.items() if known & set(words)}
    numbers = [word for word in words if re.fullmatch(_NUMBER, word)]
    if said and not kind and len(numbers) == 1:
        # A bare number, as in lower_95 or upper_0.9. A small one more likely counts the columns.
        number = float(numbers[0]) * (100 if float(numbers[0]) < 1 else 1)
        if number in (2.5, 5) or 10 <= number < 100:
            percent, kind = number, "percent"
            words.remove(numbers[0])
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
    both_sides = "width" in words and "half" not in words
    return Header(text, name, role, found_units, percent, sigmas, unexplained, both_sides)


def season(text: str) -> str:
    """The season that a header names, such as "JJA" in "T_JJA (K)", or nothing."""
    words = re.findall(r"[^\W_]+", _without_units(text.replace("J-D", "annual"))[0])
    named = {_SEASONS[word] for word in words if word in _SEASONS}
    if len(words) == 1 and (month := month_number(words[0])):
        return season_name((month,))
    return named.pop() if len(named) == 1 else ""


def is_smoothed(text: str) -> bool:
    return _SMOOTHED.search(_normal(text)) is not None


def has_unread_level(header: Header) -> bool:
    """Such as "(ninety percent)": no usual level may be assumed in its place."""
    return any(re.search(r"percent|sigma|ile\b|\d$", _normal(note)) for note in header.notes)


def stated_units(header: Header) -> str:
    """The header's units, of temperature or of anything else that is known."""
    others = (note for note in header.notes if not _level(_normal(note))[1] and units.is_unit(note))
    # "x100" does not say whether the values have been multiplied, or must be. So it is refused.
    multiples = (note for note in header.notes if _MULTIPLE.fullmatch(note))
    return next(multiples, "") or header.units or next(others, "")
