"""The one reading of ages and eras, for a table's header and for a coordinate's name alike."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

THOUSANDS = frozenset(("ka", "kyr", "ky", "kyrs"))
COMMON_ERA = frozenset(("ce", "ad"))
ERAS = frozenset(("bp", "b2k", "bc", "bce", *COMMON_ERA, *THOUSANDS))
_RUN_TOGETHER = re.compile(
    r"(year|age|time|yrs?|cal|ka|ky(?:rs?)?|years)(?=(ce|ad|bp|bce?|cal|ka|k?yrs?|ky|years?)+\b)"
)
_SPELLINGS = {
    r"b\.p\.|before 1950|\bbp\W+1950\b": "bp",
    r"c\.e\.": "ce",
    r"before 2000": "b2k",
    r"\bybp\b": "yr bp",
}


class Era(NamedTuple):
    """Time that is counted back from the year `zero`, in steps of `step` years."""

    zero: int
    step: int

    def calendar_years(self, ages: NDArray[Any]) -> NDArray[Any]:
        """With their fractions, and with 1 BCE as year 0."""
        return np.asarray(self.zero - np.round(ages * self.step, 6))

    def __str__(self) -> str:
        unit = "years" if self.step == 1 else "thousands of years"
        return (
            f"{unit} BCE, with 1 BCE as year 0" if self.zero == 1 else f"{unit} before {self.zero}"
        )


def words_in(name: str) -> set[str]:
    """The words of a time's name in one spelling: age, cal, ka and bp of "age_calkaBP"."""
    text = name.casefold().replace("_", " ")
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    return set(re.findall(r"[^\W_]+", _RUN_TOGETHER.sub(r"\1 ", text)))


def era_of(words: set[str]) -> Era | None:
    """The era that these words name, or None for calendar years such as "Year (BC/AD)"."""
    step = 1000 if words & THOUSANDS else 1
    if "b2k" in words:
        return Era(2000, step)
    if words & {"bp", "present"}:
        return Era(1950, step)
    if words & COMMON_ERA:
        return None
    if words & {"bc", "bce"}:
        return Era(1, step)
    return Era(1950, step) if words & THOUSANDS else None


def doubt_about(name: object, words: set[str]) -> str:
    """The question to ask of an age that names no era, or nothing."""
    if words & {"age", "ages", "before"} and not words & (ERAS | {"present"}):
        return f"is {name!r} in calendar years? Call it age_CE or age_BP."
    return ""
