"""The questions that a global projection, a region and a pool of them answer alike."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

CELSIUS = "°C"
When = int | Period | str | slice | None
Forcing: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset
"""A scenario's name, a file or table of forcing, or a Dataset from `datasets.forcing`."""
IPCC_PERIODS = ((2021, 2040), (2041, 2060), (2081, 2100))
THRESHOLDS = (1.5, 2.0)
PREINDUSTRIAL = (1850, 1900)
PREINDUSTRIAL_WORDS = ("1850-1900", "1850-1899", "pre-industrial")
"""The baselines over which a threshold has its usual meaning."""
_FEWEST_FOR_A_RATE, _DECADE = 5, 10


class Warming(ABC):
    """Warming over the years, under one scenario.

    `when` is a year, or a period: (2021, 2040), "2021-2040" or slice(2021, 2040). By default it is
    the last year. `baseline` is a period, by default that of the observations.
    """

    @property
    @abstractmethod
    def years(self) -> Period:
        """The first year and the last."""

    @abstractmethod
    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The distribution of warming in a year, or of its mean over a period."""

    @abstractmethod
    def under(
        self, forcing: Forcing, name: str | None = None, last_year: int | None = None
    ) -> Self:
        """The same draws under another forcing, without refitting."""

    @abstractmethod
    def is_paired_with(self, other: Self) -> bool:
        """Whether each draw of `other` is the same world as here, but for its forcing.

        Args:
            other: A result of the same class.

        Returns:
            True if the two can be subtracted draw by draw.
        """

    @abstractmethod
    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it.

        Args:
            baseline: The first and last year; by default the result's own.

        Returns:
            Such as "1850-1900".
        """

    @property
    @abstractmethod
    def last_observed(self) -> int:
        """The last year with an observation. Later ones are the coming years."""

    @property
    def last_year(self) -> int:
        """The last year that is projected."""
        return self.years[1]

    @property
    def threshold_baseline(self) -> Period | None:
        """The `baseline` that thresholds such as 1.5 °C are over: 1850-1900.

        It is None if the result's own baseline is that already, or if its years start later.
        """
        first, last = self.years
        is_covered = first <= PREINDUSTRIAL[0] and last >= PREINDUSTRIAL[1]
        is_usual = self.baseline_words() in PREINDUSTRIAL_WORDS
        return PREINDUSTRIAL if is_covered and not is_usual else None

    def threshold_label(self, threshold: float) -> str:
        """Name a threshold, for the heading of a column.

        Args:
            threshold: In °C.

        Returns:
            Such as "1.5", or "1.5_over_1950-1979" if 1850-1900 is not covered.
        """
        words = self.baseline_words(self.threshold_baseline)
        return f"{threshold}" if words in PREINDUSTRIAL_WORDS else f"{threshold}_over_{words}"

    @abstractmethod
    def _by_year(self, period: Period, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        """The draws (draw, year) of a period that is covered, and their weights."""

    def _checked_period(self, when: When) -> Period:
        (first, last), (start, end) = series.as_period(when), self.years
        if first < start or last > end:
            raise InputError(
                f"The data run from {start} to {end} and do not cover the period {first}-{last}."
            )
        return first, last

    def rate(self, when: When = None) -> SampleEstimate:
        """How fast it warms: each draw's least-squares trend over a period.

        Args:
            when: A period of at least five years. By default the last ten that were observed.

        Returns:
            The trend in °C per decade.

        Examples:
            >>> region = boc.krige(boc.datasets.synthetic_region(), "kcc")
            >>> 0.1 < region.human().rate("2010-2019").median < 0.6
            True
        """
        if when is None:
            when = max(self.years[0], self.last_observed - _DECADE + 1), self.last_observed
        first, last = self._checked_period(when)
        if last - first + 1 < _FEWEST_FOR_A_RATE:
            raise InputError(
                f"A rate needs a period of at least {_FEWEST_FOR_A_RATE} years, such as "
                f'"{last - _DECADE + 1}-{last}"; got {first}-{last}.'
            )
        values, weights = self._by_year((first, last), None)
        centred = np.arange(first, last + 1) - (first + last) / 2
        slopes = values @ centred / (centred @ centred)
        return SampleEstimate(_DECADE * slopes, weights, f"{CELSIUS} per decade")

    def _coming_years(self, when: When, within: int | None) -> Period:
        if when is not None and within is not None:
            raise InputError("`when` and `within` both say which years are meant: give one.")
        if when is None:
            within = 1 if within is None else within
            if isinstance(within, bool) or not isinstance(within, Integral) or within < 1:
                raise InputError(f"within is a number of years, 1 or more; got {within!r}.")
            when = self.last_observed + 1, self.last_observed + within
        return self._checked_period(when)

    def chance_above(
        self,
        threshold: float,
        when: When = None,
        *,
        within: int | None = None,
        baseline: Period | None = None,
    ) -> float:
        """The probability that at least one year is warmer than a threshold.

        For the mean of a period, use `warming(when).exceedance(threshold)`.

        Args:
            threshold: In °C over 1850-1900, whatever the result's own baseline.
            when: A year or a period. By default the year after the last observed one.
            within: In place of `when`, so many years after the last observed one.
            baseline: What the threshold is over, if not 1850-1900.

        Returns:
            The probability.

        Warns:
            DataWarning: If there is no `baseline`, and the years do not cover 1850-1900.
        """
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise InputError(f"threshold is a number, in {CELSIUS}; got {threshold!r}.")
        period = self._coming_years(when, within)
        if baseline is None:
            baseline = self.threshold_baseline
            if (words := self.baseline_words(baseline)) not in PREINDUSTRIAL_WORDS:
                notify(f"The years do not cover 1850-1900, so the threshold is over {words}.")
        values, weights = self._by_year(period, baseline)
        return float(np.average(values.max(1) > threshold, weights=weights))

    def chance_of_record(self, when: When = None, *, within: int | None = None) -> float:
        """The probability that at least one coming year beats the record as it stands today.

        The record is each draw's own warmest year up to `last_observed`, so it carries the error
        of the observations. Where a year was not observed, its weather is drawn.

        Args:
            when: A coming year, or a period of them. By default the next year.
            within: In place of `when`, so many years after the last observed one.

        Returns:
            The probability.
        """
        (first, last), now = self._coming_years(when, within), self.last_observed
        if first <= now:
            raise InputError(f"The record stands at the end of {now}: ask about later years.")
        start = self.years[0]
        values, weights = self._by_year((start, last), None)
        margin = values[:, first - start :].max(1) - values[:, : now - start + 1].max(1)
        return float(np.average(margin > 0, weights=weights))

    def avoided(
        self, other: Self, when: When = None, baseline: Period | None = None
    ) -> SampleEstimate:
        """How much less it warms here than under another pathway, draw by draw.

        Args:
            other: The same result under that pathway, from `under`.
            when: A year or a period. By default the last year that both have.
            baseline: By default that of the observations.

        Returns:
            The difference in °C.
        """
        # One pathway of a set is paired with whatever the set's projection is.
        one, another = (getattr(x, "_trunk", x) for x in (self, other))
        if not isinstance(another, type(one)) or not one.is_paired_with(another):
            raise InputError("The draws are not paired: take both from one result's `under`.")
        when = min(self.last_year, other.last_year) if when is None else when
        mine, theirs = self.warming(when, baseline), other.warming(when, baseline)
        return SampleEstimate(theirs.values - mine.values, mine.weights, CELSIUS)

    def period_table(
        self,
        periods: Sequence[When] | None = None,
        level: float = 0.9,
        baseline: Period | None = None,
    ) -> pd.DataFrame:
        """Tabulate the mean warming of several periods.

        Args:
            periods: By default the IPCC's, as far as they are covered, and the last 20 years.
            level: Of the intervals.
            baseline: Of the warming. The thresholds stay over 1850-1900, or their columns say
                what they are over.

        Returns:
            By period: `mean`, `median`, `lower` and `upper` in °C, `p_above_1.5`, `p_above_2.0`.
        """
        if periods is None:
            first, last = self.years
            covered = [x for x in IPCC_PERIODS if first <= x[0] and x[1] <= last]
            periods = [*covered, (max(first, last - 19), last)]
        if isinstance(periods, str) or not isinstance(periods, Sequence) or not len(periods):
            raise InputError(f'periods is a list, such as ["2021-2040"]; got {periods!r}.')
        rows = {}
        for span in map(series.as_period, periods):
            warming = self.warming(span, baseline)
            over = self.threshold_baseline
            absolute = warming if baseline is over else self.warming(span, over)
            rows["{}-{}".format(*span)] = {
                "mean": warming.mean,
                "median": warming.median,
                **warming.interval(level)._asdict(),
                **{
                    f"p_above_{self.threshold_label(x)}": absolute.exceedance(x) for x in THRESHOLDS
                },
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")
