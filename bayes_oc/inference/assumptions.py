"""What a model takes for granted, and what a careful colleague might have chosen instead."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_oc.core.priors import Prior

Changes = Mapping[str, Any]
_LONGEST = 40


@dataclass(frozen=True)
class Assumption:
    """One choice that a model rests on: a prior, a spread that is held, or a constant.

    Attributes:
        name: The choice, in words that a climate scientist knows.
        fitted: Its setting in this model, in a few words.
        why: One sentence on why a colleague might choose otherwise.
        alternatives: For each other setting, in a few words, the priors and constructor arguments
            that give it. Changes that need data or work can be a function that returns them.
            With none, a study names the assumption as not tried, and gives `why` as the reason.
        priors: The named priors that the alternatives put to the test.
    """

    name: str
    fitted: str
    why: str
    alternatives: Mapping[str, Changes | Callable[[], Changes]]
    priors: tuple[str, ...] = ()


def in_words(prior: Prior) -> str:
    """A short prior in full, and a long one by its distribution."""
    return words if len(words := repr(prior)) <= _LONGEST else prior.distribution


def rescaled(name: str, prior: Prior, factors: Mapping[str, float]) -> dict[str, Changes]:
    """By each factor's words, the prior with its `sigma` so multiplied. None if it has no sigma."""

    def times(number: Any, factor: float) -> Any:
        if isinstance(number, dict):
            return {label: times(x, factor) for label, x in number.items()}
        return np.multiply(number, factor)

    if "sigma" not in prior.parameters:
        return {}
    sigmas = {words: times(prior.parameters["sigma"], x) for words, x in factors.items()}
    return {
        words: {name: Prior(prior.distribution, **prior.parameters | {"sigma": sigma})}
        for words, sigma in sigmas.items()
    }


def switched(name: str, why: str, option: str, fitted: Any, words: Mapping[Any, str]) -> Assumption:
    """The assumption that is a constructor's `option`, with `words` for each of its values."""
    others = {setting: {option: value} for value, setting in words.items() if value != fitted}
    return Assumption(name, words[fitted], why, others)


def related_models(prior: Prior) -> Assumption:
    """The assumption that is the prior of `family_correlation`."""
    return Assumption(
        "Models of one family are alike",
        f"their correlation is {in_words(prior)}",
        "There are few families from which to learn how much shared code counts.",
        {
            "nearly independent": {"family_correlation": Prior("Beta", alpha=2, beta=38)},
            "closely related": {"family_correlation": Prior("Beta", alpha=16, beta=4)},
        },
        ("family_correlation",),
    )
