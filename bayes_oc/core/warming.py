"""The questions that a global projection, a region and a pool of them answer alike."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self, TypeAlias

import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.errors import InputError
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

CELSIUS = "°C"
When = int | Period | str | slice | None
Forcing: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset
"""A scenario's name, a file or table of forcing, or a Dataset from `datasets.forcing`."""
IPCC_PERIODS = ((2021, 2040), (2041, 2060), (2081, 2100))
THRESHOLDS = (1.5, 2.0)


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
        """Whether each draw of `other` is the same world as here, but for its forcing."""

    @property
    def last_year(self) -> int:
        return self.years[1]

    def avoided(
        self, other: Self, when: When = None, baseline: Period | None = None
    ) -> SampleEstimate:
        """How much less it warms here than under `other`, which `under` gave."""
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
        """Warming by period: mean, median, interval, and the probabilities above 1.5 and 2.

        By default the periods are the IPCC's, as far as they are covered, and the last 20 years.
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
            rows["{}-{}".format(*span)] = {
                "mean": warming.mean,
                "median": warming.median,
                **warming.interval(level)._asdict(),
                **{f"p_above_{x}": warming.exceedance(x) for x in THRESHOLDS},
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")
