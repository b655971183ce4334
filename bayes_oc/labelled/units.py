"""Units as people write them: converted or refused, never ignored."""

import html
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from bayes_oc.errors import InputError

DOUBLING_FORCING, FORCING_PER_DEPTH = 3.93, -20.0
"""AR6's forcing for doubled CO2, and the prior's for a unit of volcanic optical depth, in W m-2."""
FORCING_IN_1850 = 0.13624
"""AR6's forcing of 1850 over 1750, without volcanoes, in W m-2."""
if TYPE_CHECKING:
    import pint
    from pint.facets.plain import PlainQuantity

    Quantity = PlainQuantity[float]

KELVIN_AT_0_C = 273.15
_DEGREE = r"(?:°|deg(?:ree|ré)?s?\.?|\bgrad(?:en|os?)?(?= ))"
_FAHRENHEIT = r"fah?renh(?:ei|ie)t|fahr\.?"
_SCALES = {"K": r"kelvins?|k", "°C": r"celsius|centigrade|c°?", "°F": rf"{_FAHRENHEIT}|f°?"}
_FRACTIONS = {
    0.1: r"0?\.1|1/10|tenths?|zehntel|dixièmes?|tienden?|décimas?",
    0.01: r"0?\.01|1/100|1e-0?2|hundredths?|hundertstel|centièmes?|centi|c(?=k)",
    0.001: r"0?\.001|1/1000|1e-0?3|thousandths?|milli|m(?=k)",
}
_FRACTION = rf"(?:(?P<fraction>{'|'.join(_FRACTIONS.values())})\s*(?:x|\*|of an?|of|de\b)?\s*)?"
_TEMPERATURE = re.compile(
    rf"{_FRACTION}(?:{_DEGREE}\s*)?(?P<scale>{'|'.join(_SCALES.values())})"
    r"(?:\s*[x*]\s*(?P<times>10+))?"
)
# In a sentence a lone C, F or K is no evidence.
IN_PROSE = re.compile(
    rf"(?<![\w.]){_FRACTION}(?:{_DEGREE}\s*(?:[cfk]|celsius|fahrenheit|kelvin|centigrade)"
    rf"|{_FAHRENHEIT}|celsius|kelvin)(?:\s*[x*]\s*10+)?(?!\w)"
    r"|(?:tenths|hundredths|thousandths) of an? degree|(?<=\bin )(?:0\.0?1 ?[ck]|mk)\b"
)
_LETTER_IN_PROSE = re.compile(r"[\[(](K|mK|C|F)[\])]|\bin (K|C|F)(?:[,;)]|\.?$)")

_DEFINITIONS = (
    "ten_years = 10 * year",
    "million = 1e6",
    "ppb = 1e-9 = _ = ppbv",
    "@alias ppm = ppmv",
    "gram_of_carbon = [carbon] = gC",
    "tonne_of_carbon = 1e6 * gram_of_carbon = tC",
)
_TIME_WORDS = ("day", "month", "yr", "year", "dec", "decade", "century")
_FALSE_FRIENDS = {
    "%": "percent",
    "y": "year",
    "dec": "ten_years",
    "decade": "ten_years",
    "centuries": "century",
    "mb": "millibar",
    "Sv": "sverdrup",
    "ppt": "ambiguous",
    "rankine": "delta_degF",
}
"""To Pint a decade is a factor of ten, a mb an area, a Sv a dose and a ppt a volume."""
_NAME = (
    rf"(?i:{_DEGREE}[\s_]*(?:celsius|centigrade|fahrenheit|kelvin|[cfk]))(?![A-Za-z])"
    r"|[kMGTPE]?[gt] C\b|[kmM]?W(?=m)|%|[^\W\d]+"
)
_TERM = re.compile(
    r"\s*(?:(?P<divide>/|\b(?i:per)\b)|(?P<open>\()"
    rf"|(?:(?P<number>\d*\.?\d+(?:[eE][-+]?\d+)?)|(?P<name>{_NAME})|(?P<close>\)))"
    r"(?:\s*(?:\^|\*\*)\s*(?P<brace>[{(])?(?P<power>[-+]?\d+)(?(brace)[})])"
    r"|(?:(?<!\d)|(?<=\b10))(?P<bare_power>[-+]?\d+))?(?!\.\d)"
    r"|[*.·⋅\u00d7]|(?P<other>\S))"
)
"""A sign, or a number, a name or a bracket with its power: m-2, m^-2, m**-2 or m^{-2}."""


def _plain(text: object) -> str:
    typed = re.sub(r"(?<=\b0),(?=\d)", ".", html.unescape(str(text)))
    typed = unicodedata.normalize("NFKC", re.sub(r"[º˚]|\bo(?=[CF]\b)", "°", typed))
    return " ".join(typed.replace("_", " ").replace("\u2212", "-").casefold().split())


def temperature_scale(units: object) -> tuple[str, float] | None:
    """The scale ("K", "°C" or "°F") and the kelvins in one step, if these are of temperature."""
    if re.fullmatch(r"(k|kelvin) ?@ ?273\.15", _plain(units)):
        return "°C", 1.0
    found = _TEMPERATURE.fullmatch(re.sub(r"(degree|ths)$", r"\1 c", _plain(units)))
    if found is None:
        return None
    scale = next(name for name, x in _SCALES.items() if re.fullmatch(x, found["scale"]))
    fractions = (size for size, x in _FRACTIONS.items() if re.match(f"({x})", found[0]))
    step = next(fractions) if found["fraction"] else 1.0
    return scale, step / float(found["times"] or 1) * (5 / 9 if scale == "°F" else 1)


def declared_in(lines: list[str]) -> list[str]:
    """What follows "Units:" in titles or comments."""
    # "Original units" are not the table's own.
    own = (re.sub(r"(?i)\b(original|source|raw|native|former)[ _]units?", "", x) for x in lines)
    found = (re.findall(r"(?i)\bunits?\s*[:=,]\s*((?:0,\d|[^;,])+)", line) for line in own)
    return [x.strip(" .\"'[]()") for x in itertools.chain(*found)]


def temperatures_in(lines: list[str]) -> list[str]:
    """The units of temperature that titles or comments mention, but not as "to get degF"."""
    lines = [re.split(r"(?i)\bto (?:get|obtain|convert)\b", line)[0] for line in lines]
    mentioned = [found[0] for line in lines for found in IN_PROSE.finditer(_plain(line))]
    mentioned += ["".join(x) for line in lines for x in _LETTER_IN_PROSE.findall(line)]
    return [x for x in mentioned if temperature_scale(x)]


@cache
def _registry() -> "pint.UnitRegistry[float]":
    """Our own: cf-xarray's would replace the registry of the user's whole program."""
    import pint

    registry: pint.UnitRegistry[float] = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _named(name: str) -> "Quantity":
    """One unit, with a temperature as a difference."""
    if scale := temperature_scale(name):
        return _registry().Quantity(scale[1], "kelvin")
    if name.casefold().removesuffix("s") in _TIME_WORDS:
        name = name.casefold().removesuffix("s")
    return _registry().Quantity(1.0, _FALSE_FRIENDS.get(name, "".join(name.split())))


def _product(terms: Iterator[re.Match[str]], depth: int = 0) -> "Quantity":
    """Terms multiply from left to right, as in UDUNITS, up to the bracket that closes them."""
    total, sign = _registry().Quantity(1.0), 1
    for term in terms:
        power = int(term["power"] or term["bare_power"] or 1)
        if term["close"] and depth:
            return total**power
        if term["close"] or term["other"]:
            raise ValueError(term[0])
        if term["divide"]:
            sign = -1
        elif term["number"]:
            # The sign is kept for the next term: "K/100 yr" is per century.
            total = total * float(term["number"]) ** (sign * power)
        elif term["name"] or term["open"]:
            part = _product(terms, depth + 1) if term["open"] else _named(term["name"])
            total, sign = total * part ** (sign * power), 1
        else:
            sign = 1
    if depth:
        raise ValueError("A bracket is not closed.")
    return total


@lru_cache(maxsize=1024)
def _quantity(units: str) -> "Quantity | None":
    """The size of a difference of one in these units, or None if they are not known.

    Pint is asked for single names only: its versions disagree on how an expression binds, and it
    does not read CF's exponents.
    """
    import pint

    if scale := temperature_scale(units):
        return _registry().Quantity(scale[1], "kelvin")
    # A superscript after a digit, as in 10⁻⁶, needs its mark before it is made a plain digit.
    text = re.sub(r"[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", re.sub("[º˚]", "°", units))
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").partition("@")[0].strip()
    try:
        found = _product(_TERM.finditer(text)).to_root_units()
    except (pint.PintError, ValueError, ArithmeticError, RecursionError):
        return None
    return found if text and 0 < found.magnitude < math.inf else None


def is_unit(text: str) -> bool:
    """Whether this is a unit that is known, rather than a note."""
    if temperature_scale(text):
        return True
    return bool(re.search(r"[A-Za-z%]", text)) and len(text) < 25 and _quantity(text) is not None


def factor(units: object, wanted: str, what: str) -> float:
    """What turns a difference in `units` into one in `wanted`. No units are taken as `wanted`."""
    given = str(units or "").strip()
    if not given or not wanted or given.replace(" ", "") == wanted.replace(" ", ""):
        return 1.0
    ours, theirs = temperature_scale(wanted), temperature_scale(given)
    if ours and theirs:  # The usual case, which need not wait for Pint to load.
        return theirs[1] / ours[1]
    source, target = _quantity(given), _quantity(wanted)
    if source is None or target is None or source.dimensionality != target.dimensionality:
        unbracketed = re.search(r"/ ?[A-Za-z]+\^?[\d²] ?[A-Za-z°]", f"{given};{wanted}")
        hint = " Put all that divides in brackets, as in W/(m2 K)." if unbracketed else ""
        raise InputError(
            f"{what} has the units {given!r}, which cannot be converted to {wanted}.{hint}"
        )
    return float(source.magnitude / target.magnitude)


def converts(units: str, wanted: str) -> bool:
    try:
        factor(units, wanted, "")
    except InputError:
        return False
    return True
