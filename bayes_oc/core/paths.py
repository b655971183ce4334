"""What follows from draws of warming in every year."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc import series
from bayes_oc.core.estimate import Interval, SampleEstimate
from bayes_oc.errors import InputError, check_level
from bayes_oc.series import Period

CELSIUS = "°C"
When = int | Period | str | slice | None
IPCC_PERIODS = ((2021, 2040), (2041, 2060), (2081, 2100))
_THRESHOLDS = (1.5, 2.0)


def _rows(paths: xr.DataArray) -> np.ndarray:
    return paths.values.reshape(-1, paths.sizes["year"])


def _statistics(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    tail = (1 - check_level(level)) / 2
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    columns = {"mean": draws.mean(0), "median": median, "lower": lower, "upper": upper}
    return columns | {f"p_above_{x}": (draws > x).mean(0) for x in _THRESHOLDS}


class WarmingPaths(ABC):
    """Warming as whole trajectories.

    `when` is a year, or a period: (2021, 2040), "2021-2040" or slice(2021, 2040). By default it is
    the last year. `baseline` is a period, by default that of the observations.
    """

    @abstractmethod
    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Warming (chain, draw, year)."""

    @property
    def last_year(self) -> int:
        return int(self.trajectories()["year"][-1])

    def _running_mean(self, window: int, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        """The centred means (draw, year) of every whole window, and their years."""
        paths = self.trajectories(baseline)
        if not 1 <= window <= paths.sizes["year"]:
            raise InputError(f"window must be from 1 to {paths.sizes['year']} years: {window}.")
        means = np.lib.stride_tricks.sliding_window_view(_rows(paths), window, axis=1).mean(-1)
        return means, paths["year"].values[window // 2 :][: means.shape[1]]

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The distribution of warming in a year, or of its mean over a period."""
        paths = self.trajectories(baseline)
        period = series.as_period(int(paths["year"][-1]) if when is None else when)
        return SampleEstimate(_rows(series.select_period(paths, period)).mean(1), units=CELSIUS)

    def interval(
        self, when: When = None, level: float = 0.9, baseline: Period | None = None
    ) -> Interval:
        """The central credible interval of warming in a year or a period."""
        return self.warming(when, baseline).interval(level)

    def exceedance(
        self, threshold: float, when: When = None, baseline: Period | None = None
    ) -> float:
        """The probability that warming in a year or a period is above `threshold`."""
        return float(self.warming(when, baseline).exceedance(threshold))

    def crossing_year(
        self, threshold: float, window: int = 20, baseline: Period | None = None
    ) -> SampleEstimate:
        """The first year in which the centred `window`-year mean is above `threshold`.

        Twenty years is the IPCC's convention. A trajectory that never crosses counts as infinity,
        so `.exceedance(year)` is the probability of not having crossed by then.
        """
        means, years = self._running_mean(window, baseline)
        above = means > threshold
        return SampleEstimate(np.where(above.any(1), years[above.argmax(1)], np.inf))

    def peak(self, window: int = 20, baseline: Period | None = None) -> SampleEstimate:
        """The highest centred `window`-year mean. A window of 1 would pick a warm year by luck."""
        return SampleEstimate(self._running_mean(window, baseline)[0].max(1), units=CELSIUS)

    def peak_year(self, window: int = 20) -> SampleEstimate:
        """The middle year of that window; that of the last window if it is still warming."""
        means, years = self._running_mean(window, None)
        return SampleEstimate(years[means.argmax(1)])

    def return_probability(
        self, threshold: float, window: int = 20, baseline: Period | None = None
    ) -> float:
        """The probability that the `window`-year mean passes `threshold`, and ends below it."""
        means, _ = self._running_mean(window, baseline)
        return float(((means.max(1) > threshold) & (means[:, -1] <= threshold)).mean())

    def table(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Warming by year: mean, median, interval, and the probabilities above 1.5 and 2."""
        paths = self.trajectories(baseline)
        return pd.DataFrame(_statistics(_rows(paths), level), index=paths.indexes["year"])

    def period_table(
        self,
        periods: Sequence[When] | None = None,
        level: float = 0.9,
        baseline: Period | None = None,
    ) -> pd.DataFrame:
        """The same by period. By default the IPCC's, as far as they are covered, and the last."""
        years = self.trajectories()["year"].values
        if periods is None:
            covered = [x for x in IPCC_PERIODS if years[0] <= x[0] and x[1] <= years[-1]]
            periods = [*covered, (max(years[0], years[-1] - 19), years[-1])]
        if isinstance(periods, str) or not isinstance(periods, Sequence) or not len(periods):
            raise InputError(f'periods is a list, such as ["2021-2040"]; got {periods!r}.')
        spans = {"{}-{}".format(*span): span for span in map(series.as_period, periods)}
        draws = np.column_stack([self.warming(span, baseline).values for span in spans.values()])
        return pd.DataFrame(_statistics(draws, level), index=pd.Index(list(spans), name="period"))
