"""What the extended structure adds: the bend, the slow error's shape, and a limit to mixing."""

from collections.abc import Collection
from dataclasses import replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel.timeline import Filtered, Run, Timeline
from bayes_oc.ebm.physics import C2, EXTENDED_PARAMETERS, K3, PARAMETERS
from bayes_oc.errors import unknown

Array = NDArray[Any]

STRAIGHT_FROM = 2.0
"""The doublings of an abrupt-4xCO2 run, beyond which the response bends no further."""
SLOW_ONSET, SLOW_REFERENCE = 2014, 2100
"""The slow error is 0 up to the first year, the last of CMIP6's history, and 1 in the second."""
_SLOW_YEARS = 100.0
_FASTEST_MIXING, _MIXING_LEEWAY = np.log(1 / 5), 0.15


def bend(doublings: Any) -> Any:
    """Its slope rises from 0 to 1, so x + (c - 1) bend(x) rises with x for every positive c."""
    curved, beyond = doublings.clip(0, STRAIGHT_FROM), (doublings - STRAIGHT_FROM).clip(0, np.inf)
    return curved**2 / (2 * STRAIGHT_FROM) + beyond


def slow_shape(years: Array) -> Array:
    """A slow error of unit size. It grows steadily at first, and levels off at 1.44."""
    grown = np.tanh(np.maximum(years - SLOW_ONSET, 0) / _SLOW_YEARS)
    return np.asarray(grown / np.tanh((SLOW_REFERENCE - SLOW_ONSET) / _SLOW_YEARS))


def slow_steps(years: Array) -> Array:
    return slow_shape(years) - slow_shape(years - 1)


def excess_mixing(log_phi: Any) -> Any:
    """How far k3 / C2 is above one per five years, in standard deviations of a half-normal penalty.

    Beyond that lies a second mode, in which the upper ocean fits a model's El Nino.
    """
    return ((log_phi[:, K3] - log_phi[:, C2] - _FASTEST_MIXING) / _MIXING_LEEWAY).clip(0, np.inf)


class PenalisedTimeline(Timeline):
    """The likelihood times that penalty, which approximations of the posterior must follow."""

    def filter(self, log_phi: Array, *others: Any, **options: Any) -> Filtered:
        found, excess = super().filter(log_phi, *others, **options), excess_mixing(log_phi)
        found.d_log_phi[:, [C2, K3]] += np.outer(excess / _MIXING_LEEWAY, [1, -1])
        return found._replace(value=found.value - excess**2 / 2)


def extended_run(run: Run, years: Array) -> Run:
    return replace(run, bend=bend, slow_steps=slow_steps(years))


class Structure(StrEnum):
    """The form of the energy balance model."""

    PAPER = "paper"
    EXTENDED = "extended"
    EARLY_EXTENDED = "extended without a slow error"
    """That of extended fits saved in format 2: a quadratic bend, and the paper's record."""

    @classmethod
    def named(cls, name: str) -> "Structure":
        """The structure that a user asks for."""
        if not isinstance(name, Structure) and name not in (cls.PAPER, cls.EXTENDED):
            raise unknown("structure", name, (cls.PAPER.value, cls.EXTENDED.value))
        return cls(name)

    @classmethod
    def of_saved(cls, name: str, priors: Collection[str]) -> "Structure":
        """The structure of a fit whose settings have this name and these priors."""
        return (
            cls.EARLY_EXTENDED if name == "extended" and "sigma_slow" not in priors else cls(name)
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return PARAMETERS if self is Structure.PAPER else EXTENDED_PARAMETERS

    def applied_to(self, run: Run, years: Array) -> Run:
        """`run` with the further inputs that this structure takes."""
        return extended_run(run, years) if self is Structure.EXTENDED else run
