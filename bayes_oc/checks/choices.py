"""The alternatives that a comparison is to fit, however they were asked for."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.inference.assumptions import Assumption, Changes
from bayes_oc.inference.model import BayesianModel

Alternatives = Mapping[str, Changes] | Sequence[Assumption]
BASELINE = "as given"


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One alternative in words. Its `label` names its rows in a comparison's `summary`."""

    label: str
    assumption: str
    setting: str = ""
    fitted: str = ""
    why: str = ""


Choices = list[tuple[Choice, Changes | Callable[[], Changes]]]


def _are_same(stated: object, named: Changes) -> bool:
    return (
        isinstance(stated, Mapping)
        and all(
            isinstance(x, Prior | str | int | float) for x in (*stated.values(), *named.values())
        )
        and stated == named
    )


def _of_assumptions(assumptions: Sequence[Assumption], named: Mapping[str, Changes]) -> Choices:
    """An alternative that is also one of `named` keeps that name, and is fitted once."""
    found: Choices = []
    left = dict(named)
    for one in assumptions:
        for setting, changes in one.alternatives.items():
            names = (name for name in left if _are_same(changes, left[name]))
            label = next(names, f"{one.name}: {setting}")
            left.pop(label, None)
            words = {"assumption": one.name, "setting": setting, "fitted": one.fitted}
            found.append((Choice(label=label, why=one.why, **words), changes))
    return found + _of_labels(left)


def _of_labels(alternatives: Mapping[str, Changes]) -> Choices:
    if not all(isinstance(x, Mapping) for x in alternatives.values()):
        raise InputError("Give alternatives as {label: {name: Prior(...)}}.")
    return [(Choice(label=str(x), assumption=str(x)), y) for x, y in alternatives.items()]


def _of_grid(grid: Mapping[str, Sequence[Any]], taken: Sequence[str]) -> Choices:
    found: dict[str, Changes] = {}
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, values, strict=True))
        label = ", ".join(f"{name}={value!r}" for name, value in changes.items())
        if label in found or label in taken:
            label += f" #{len(taken) + len(found)}"
        found[label] = changes
    return _of_labels(found)


def choices_of(
    model: BayesianModel[Any],
    alternatives: Alternatives | None,
    grid: Mapping[str, Sequence[Any]] | None,
) -> tuple[Choices, dict[str, str]]:
    """What to fit; and for each assumption that has no alternative, the line that says why."""
    assumptions: Sequence[Assumption] = ()
    if alternatives is None and grid is None:
        assumptions = model.assumptions()
        found = _of_assumptions(assumptions, model.alternatives)
    elif alternatives is None or isinstance(alternatives, Mapping):
        found = _of_labels(alternatives or {})
    elif isinstance(alternatives, Sequence) and all(
        isinstance(x, Assumption) for x in alternatives
    ):
        assumptions = alternatives
        found = _of_assumptions(assumptions, {})
    else:
        raise InputError(
            "Give alternatives as {label: {name: Prior(...)}}, or as a list of Assumption, such "
            "as some of model.assumptions()."
        )
    if grid:
        found += _of_grid(grid, [choice.label for choice, _ in found])
    labels = [BASELINE, *(choice.label for choice, _ in found)]
    if not found or len(set(labels)) < len(labels):
        raise InputError(
            "Give alternatives as {label: {name: Prior(...)}}, each with a label of its own and "
            f"none called {BASELINE!r}."
        )
    return found, {x.name: x.why for x in assumptions if not x.alternatives}
