"""What a model takes for granted, and what a careful colleague might have chosen instead."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Assumption:
    """One choice that a model rests on: a prior, a spread that is held, or a constant.

    Attributes:
        name: The choice, in words that a climate scientist knows.
        fitted: Its setting in this model, in a few words.
        why: One sentence on why a colleague might choose otherwise.
        alternatives: For each other setting, in a few words, the priors and constructor arguments
            that give it. Changes that need data or work can be a function that returns them.
        priors: The named priors that the alternatives put to the test.
    """

    name: str
    fitted: str
    why: str
    alternatives: Mapping[str, Changes | Callable[[], Changes]]
    priors: tuple[str, ...] = ()
