"""How much warming has changed an event's odds and its intensity."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.result import Result
from bayes_oc.core.settings import Settings

QUANTITIES = ("probability", "probability_before", "ratio", "intensity_change")


class Rarity(SampleEstimate):
    """Draws of a probability, or of a ratio of two, which span orders of magnitude."""

    def __init__(self, values: np.ndarray, caveat: str = "") -> None:
        super().__init__(values)
        self.caveat = caveat

    def describe(self, level: float = 0.9) -> str:
        """The median and interval to two figures, and why any of them is zero or infinite."""
        median, lower, upper = map(two_figures, (self.median, *self.interval(level)))
        return f"{median} ({100 * level:g}% interval {lower} to {upper}{self.caveat})"


def median_and_interval(estimate: SampleEstimate, level: float) -> dict[str, float]:
    return {"median": estimate.median, **estimate.interval(level)._asdict()}


def two_figures(number: float) -> str:
    if math.isinf(number):
        return "infinity"
    return f"{float(f'{number:.2g}'):,.0f}" if 10 <= number < 1e9 else f"{number:.2g}"


def share_in_words(share: float) -> str:
    """A share that is not nothing or all is never rounded to that."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.01 else "over 99%"
    return f"{share:.0%}"


def probability_estimate(draws: np.ndarray) -> Rarity:
    impossible = float(np.mean(draws == 0))
    caveat = f"; impossible in {share_in_words(impossible)} of the draws"
    return Rarity(draws, caveat if impossible else "")


@dataclass(frozen=True, kw_only=True)
class AttributionSettings(Settings):
    """The event, the two levels of warming that are compared, and whether the event was fitted."""

    value: float
    units: str
    year: int | None
    in_record: bool
    warming: float
    reference: float
    minima: bool


class Attribution(Result):
    """An event in the climate of its time, and in a climate without warming.

    `settings` has the event's `value` and `year`, the two levels of `warming` and `reference`, and
    `in_record`, which says whether the event was among the fitted values.
    """

    kind = "attribution of an event"
    settings: AttributionSettings

    def _draws(self, name: str) -> np.ndarray:
        return self.group("draws")[name].values

    @property
    def probability(self) -> SampleEstimate:
        """That a year's extreme passes the event's value, at the event's level of warming."""
        return probability_estimate(self._draws("probability"))

    @property
    def probability_before(self) -> SampleEstimate:
        """The same probability without warming."""
        return probability_estimate(self._draws("probability_before"))

    @property
    def impossible_before(self) -> float:
        """The posterior probability that the event lay beyond the bound without warming."""
        return float(np.mean(self._draws("probability_before") == 0))

    @property
    def ratio(self) -> SampleEstimate:
        """How many times as likely warming has made the event. Quote its quantiles.

        It is infinite in the draws in which the event was impossible before. Draws in which the
        event is impossible in both climates have no ratio, and are left out.
        """
        now, before = self._draws("probability"), self._draws("probability_before")
        defined = (now > 0) | (before > 0)
        with np.errstate(divide="ignore", over="ignore"):
            ratios = now[defined] / before[defined]
        caveat = ""
        if self.impossible_before:
            share = share_in_words(self.impossible_before)
            caveat = f"; the chance that the event was impossible before is {share}"
        if not defined.all():
            caveat += f"; {share_in_words(np.mean(~defined))} of the draws have no ratio"
        return Rarity(ratios, caveat)

    @property
    def intensity_change(self) -> SampleEstimate:
        """The event's value, less that of an equally rare event without warming, in its units."""
        return SampleEstimate(self._draws("intensity_change"), units=self.settings.units)

    def headline(self, level: float = 0.9) -> str:
        """The attribution in words.

        Args:
            level: The probability of the intervals.

        Returns:
            A few sentences.
        """
        event = self.settings
        name = "An event" if event.year is None else f"The event of {event.year}"
        value = f"{event.value:.4g} {event.units}".strip()
        before = f"at {event.reference:g} °C" if event.reference else "without warming"
        kind = "so rare an event" if self.probability.median < 0.5 else "so common an event"
        return (
            f"{name}, {value} or {'less' if event.minima else 'more'}, has a yearly probability "
            f"of {self.probability.describe(level)} at a global warming of {event.warming:.2f} °C. "
            f"Its ratio to the probability {before} is {self.ratio.describe(level)}. "
            f"Warming has changed {kind} by {self.intensity_change.describe(level)}. "
            f"The event is {'' if event.in_record else 'not '}among the fitted values."
        )

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table of the attribution.

        Args:
            level: The probability of the intervals.

        Returns:
            The `median`, `lower` and `upper` of each quantity. The row `impossible_before` has
            that probability in each column.
        """
        rows = {name: median_and_interval(getattr(self, name), level) for name in QUANTITIES}
        rows["impossible_before"] = dict.fromkeys(rows["ratio"], self.impossible_before)
        return pd.DataFrame(rows).T
