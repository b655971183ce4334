"""Units as people write them: converted or refused, never ignored."""

import itertools
import re
import unicodedata
from functools import cache
from typing import Any

from bayes_oc.errors import InputError

KELVIN_AT_0_C = 273.15
_DEGREE = r"(?:°|deg(?:ree)?s?\.?)"
_FAHRENHEIT = r"fah?renh(?:ei|ie)t|fahr\.?"
_SCALES = {"K": r"kelvins?|k", "°C": r"celsius|centigrade|c°?", "°F": rf"{_FAHRENHEIT}|f°?"}
_FRACTIONS = {
    0.1: r"0?\.1|1/10|tenths?",
    0.01: r"0?\.01|1/100|1e-0?2|hundredths?|centi|c(?=k)",
    0.001: r"0?\.001|1/1000|1e-0?3|thousandths?|milli|m(?=k)",
}
_FRACTION = rf"(?:(?P<fraction>{'|'.join(_FRACTIONS.values())})\s*(?:x|\*|of an?|of)?\s*)?"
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


def _plain(text: object) -> str:
    typed = unicodedata.normalize("NFKC", re.sub(r"[º˚]|\bo(?=[CF]\b)", "°", str(text)))
    return " ".join(typed.replace("_", " ").replace("\u2212", "-").casefold().split())


def temperature_scale(units: object) -> tuple[str, float] | None:
    """The scale ("K", "°C" or "°F") and the kelvins in one step, if these are of temperature."""
    found = _TEMPERATURE.fullmatch(re.sub(r"(degree|ths)$", r"\1 c", _plain(units)))
    if found is None:
        return None
    scale = next(name for name, x in _SCALES.items() if re.fullmatch(x, found["scale"]))
    fractions = (size for size, x in _FRACTIONS.items() if re.match(f"({x})", found[0]))
    step = next(fractions) if found["fraction"] else 1.0
    return scale, step / float(found["times"] or 1) * (5 / 9 if scale == "°F" else 1)


def declared_in(lines: list[str]) -> list[str]:
    """What follows "Units:" in titles or comments."""
    found = (re.findall(r"(?i)\bunits?\s*[:=,]\s*([^;,]+)", line) for line in lines)
    return [x.strip(" .\"'[]()") for x in itertools.chain(*found)]


def temperatures_in(lines: list[str]) -> list[str]:
    """The units of temperature that titles or comments mention."""
    mentioned = [found[0] for line in lines for found in IN_PROSE.finditer(_plain(line))]
    mentioned += ["".join(x) for line in lines for x in _LETTER_IN_PROSE.findall(line)]
    return [x for x in mentioned if temperature_scale(x)]


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("@alias year = yrs")
    registry.define("ppb = 1e-9")
    return registry


def _quantity(units: str) -> Any:
    """For Pint, with temperatures as differences and exponents written out."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°")).replace("\u2212", "-")
    text = re.sub(r"(?i)\bper\b", "/", text).replace("Wm", "W m").replace("%", " percent ")
    text = re.sub(rf"(?i){_DEGREE}[\s_]*(?:f|fahrenheit)\b|\b(F|rankine)\b", "delta_degF", text)
    text = re.sub(rf"(?i)(?<!delta_){_DEGREE}[\s_]*(?:[ck]|celsius)\b|\bC\b", "kelvin", text)
    text = re.sub(r"(?<=[A-Za-z])\^?(-?\d+)", r"**\1", re.sub(r"\bdec\b", "decade_", text))
    text = re.sub(r"\bdecade[s_]?\b", "(10 year)", text)
    try:
        return _registry().Quantity(1.0) * _registry().parse_expression(text)
    except Exception:  # Pint's parser raises many kinds.
        return None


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
    if ours and theirs:
        return theirs[1] / ours[1]
    source, target = _quantity(given), _quantity(wanted)
    if source is None or target is None or source.dimensionality != target.dimensionality:
        raise InputError(f"{what} has the units {given!r}, which cannot be converted to {wanted}.")
    return float((source / target).to("dimensionless").magnitude)


def converts(units: str, wanted: str) -> bool:
    try:
        factor(units, wanted, "")
    except InputError:
        return False
    return True
