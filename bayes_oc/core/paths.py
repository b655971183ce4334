"""What follows from draws of warming in every year."""

from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import Interval, SampleEstimate
from bayes_oc.core.warming import CELSIUS, THRESHOLDS, Forcing, Warming, When
from bayes_oc.errors import InputError, check_level
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period


def _rows(paths: xr.DataArray) -> np.ndarray:
    return paths.values.reshape(-1, paths.sizes["year"])


def _statistics(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    tail = (1 - check_level(level)) / 2
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    return {"mean": draws.mean(0), "median": median, "lower": lower, "upper": upper}


class CrossingYear(SampleEstimate):
    """The year in which a threshold is passed. In `values`, a draw that never does is infinite."""

    def __init__(self, values: np.ndarray, last_year: int) -> None:
        super().__init__(values)
        self.last_year = last_year

    @property
    def probability_never(self) -> float:
        """The probability that it is not passed by the last year."""
        return float(np.isinf(self.values).mean())

    def _worded(self, year: float) -> int | str:
        return round(year) if np.isfinite(year) else f"not by {self.last_year}"

    def to_dict(self, level: float = 0.9) -> dict[str, Any]:
        """A year that does not come reads "not by 2100", and then there is no mean or sd."""
        moments = {"mean": self.mean, "sd": self.sd}
        years = {"median": self.median, **self.interval(level)._asdict()}
        return (
            (dict.fromkeys(moments) if self.probability_never else moments)
            | {name: self._worded(year) for name, year in years.items()}
            | {"probability_never": self.probability_never}
        )

    def describe(self, level: float = 0.9) -> str:
        median, lower, upper = map(self._worded, (self.median, *self.interval(level)))
        never, chance = self._worded(np.inf), f"probability {in_words(self.probability_never)}"
        if lower == never:
            return f"{never} ({chance})"
        ends = f"from {lower}" if upper == never else f"{lower} to {upper}"
        interval = f"{100 * level:g}% interval {ends}"
        if median == never:
            return f"{never} ({chance}; {interval})"
        if not self.probability_never:
            return f"{median} ({interval})"
        return f"{median} ({interval}; {never} with {chance})"


def in_words(probability: float) -> str:
    """Draws cannot show that anything is certain."""
    if probability < 0.01:
        return "under 0.01"
    return "over 0.99" if probability > 0.99 else f"{probability:.2f}"


class WarmingPaths(Warming):
    """Warming as whole trajectories."""

    @abstractmethod
    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Warming (chain, draw, year)."""

    @property
    def years(self) -> Period:
        first, last = self.trajectories()["year"].values[[0, -1]]
        return int(first), int(last)

    def _by_year(self, period: Period, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        values = _rows(series.select_period(self.trajectories(baseline), period))
        return values, np.ones(len(values))

    def _running_mean(self, window: int, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        """The centred means (draw, year) of every whole window, and their years."""
        paths = self.trajectories(baseline)
        if not 1 <= window <= paths.sizes["year"]:
            raise InputError(f"window must be from 1 to {paths.sizes['year']} years: {window}.")
        sums = np.cumsum(np.pad(_rows(paths), ((0, 0), (1, 0))), axis=1)
        means = _rows(paths) if window == 1 else (sums[:, window:] - sums[:, :-window]) / window
        return means, paths["year"].values[window // 2 :][: means.shape[1]]

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The distribution of warming in a year, or of its mean over a period.

        Args:
            when: A year, or a period such as "2081-2100". By default the last year.
            baseline: A period such as (1995, 2014). By default the result's own.

        Returns:
            The warming in °C.
        """
        paths = self.trajectories(baseline)
        period = series.as_period(int(paths["year"][-1]) if when is None else when)
        return SampleEstimate(_rows(series.select_period(paths, period)).mean(1), units=CELSIUS)

    def interval(
        self, when: When = None, level: float = 0.9, baseline: Period | None = None
    ) -> Interval:
        """The central credible interval of warming in a year or a period.

        Args:
            when: As for `warming`.
            level: The interval's probability.
            baseline: As for `warming`.

        Returns:
            Its `lower` and `upper` end in °C.
        """
        return self.warming(when, baseline).interval(level)

    def exceedance(
        self, threshold: float, when: When = None, baseline: Period | None = None
    ) -> float:
        """The probability that the warming in a year, or a period's mean, is above a value.

        Args:
            threshold: In °C over `baseline`.
            when: As for `warming`.
            baseline: By default the result's own, which `baseline_words()` names.

        Returns:
            The probability. For that of any one year in a period, see `chance_above`.
        """
        return float(self.warming(when, baseline).exceedance(threshold))

    def crossing_year(
        self, threshold: float, window: int = 20, baseline: Period | None = None
    ) -> CrossingYear:
        """The first year in which the centred `window`-year mean is above `threshold`.

        Args:
            threshold: In °C over `baseline`.
            window: In years. Twenty is the IPCC's convention.
            baseline: By default the result's own.

        Returns:
            The year. Its `.exceedance(year)` is the probability of not having crossed by then.
        """
        means, years = self._running_mean(window, baseline)
        above = means > threshold
        return CrossingYear(np.where(above.any(1), years[above.argmax(1)], np.inf), self.last_year)

    def peak(self, window: int = 20, baseline: Period | None = None) -> SampleEstimate:
        """The highest running mean of each draw.

        Args:
            window: In years. A window of 1 would pick a warm year by luck.
            baseline: By default the result's own.

        Returns:
            The peak in °C.
        """
        return SampleEstimate(self._running_mean(window, baseline)[0].max(1), units=CELSIUS)

    def peak_year(self, window: int = 20) -> SampleEstimate:
        """When the running mean is highest.

        Args:
            window: In years.

        Returns:
            The middle year of that window; that of the last window if it is still warming.
        """
        means, years = self._running_mean(window, None)
        return SampleEstimate(years[means.argmax(1)])

    def probability_peaked(self, window: int = 20) -> float:
        """Whether warming has peaked by the last year.

        Args:
            window: The years in the running mean.

        Returns:
            The probability that the warmest window is not the last one.
        """
        means, _ = self._running_mean(window, None)
        return float((means.argmax(1) < means.shape[1] - 1).mean())

    def return_probability(
        self,
        threshold: float,
        window: int = 20,
        baseline: Period | None = None,
        *,
        by: int | None = None,
    ) -> float:
        """The probability that the `window`-year mean passes `threshold`, and is back below it.

        Args:
            threshold: In °C over `baseline`.
            window: In years.
            baseline: By default the result's own.
            by: The last year of the window that must be back below. By default the last of all.

        Returns:
            The probability.
        """
        means, _ = self._running_mean(window, baseline)
        later = 0 if by is None else self.last_year - by
        if not 0 <= later < means.shape[1]:
            earliest = self.last_year - means.shape[1] + 1
            raise InputError(f"`by` must be from {earliest} to {self.last_year}: {by}.")
        means = means[:, : means.shape[1] - later]
        return float(((means.max(1) > threshold) & (means[:, -1] <= threshold)).mean())

    def table(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Tabulate the warming of every year.

        Args:
            level: Of the intervals.
            baseline: Of the warming. The thresholds stay over 1850-1900, or their columns say
                what they are over.

        Returns:
            By year: `mean`, `median`, `lower` and `upper` in °C, `p_above_1.5`, `p_above_2.0`.
        """
        paths, over = self.trajectories(baseline), self.threshold_baseline
        absolute = _rows(paths if baseline is over else self.trajectories(over))
        chances = {f"p_above_{self.threshold_label(x)}": (absolute > x).mean(0) for x in THRESHOLDS}
        return pd.DataFrame(_statistics(_rows(paths), level) | chances, paths.indexes["year"])


class Observed(WarmingPaths):
    """Trajectories under a named scenario that follow observations up to some year."""

    @property
    @abstractmethod
    def scenario(self) -> str:
        """The name of the forcing that is followed."""

    @property
    @abstractmethod
    def observations(self) -> xr.Dataset:
        """`temperature` by year."""

    @property
    def last_observed(self) -> int:
        return int(self.observations["temperature"].dropna("year")["year"][-1])


class Members(WarmingPaths):
    """Another model's ensemble (member, year), to be summarised just as ours is."""

    def __init__(self, warming: xr.DataArray) -> None:
        self._warming = (
            warming.astype(float).dropna("year").rename(member="draw").expand_dims("chain")
        )

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        own = self._warming
        return own if baseline is None else own - series.period_mean(own, baseline)

    def baseline_words(self, baseline: Period | None = None) -> str:
        return "pre-industrial" if baseline is None else "{}-{}".format(*series.as_period(baseline))

    @property
    def last_observed(self) -> NoReturn:
        raise InputError("These runs follow no observations: say which years are meant.")

    def under(
        self, forcing: Forcing, name: str | None = None, last_year: int | None = None
    ) -> NoReturn:
        raise InputError("These runs are finished: call `under` on the projection.")

    def is_paired_with(self, other: Warming) -> bool:
        return other is self


class Branch(WarmingPaths):
    """A projection's past, which pathways share, and the future (chain, draw, year) of one."""

    def __init__(self, trunk: WarmingPaths, past: xr.DataArray, future: np.ndarray) -> None:
        # Single precision halves the memory, and is exact to a millionth of a degree.
        self._trunk, self._past, self._future = trunk, past, future.astype(np.float32)

    @property
    def years(self) -> Period:
        first, last = self._past["year"].values[[0, -1]]
        return int(first), int(last) + self._future.shape[-1]

    @property
    def last_observed(self) -> int:
        return self._trunk.last_observed

    def baseline_words(self, baseline: Period | None = None) -> str:
        return self._trunk.baseline_words(baseline)

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        past, (first, last) = self._past, self.years
        own = xr.DataArray(
            np.concatenate([past.values, self._future], axis=-1),
            {**past.coords, "year": np.arange(first, last + 1)},
            past.dims,
            attrs=past.attrs,
        )
        if baseline is None:
            return own
        if series.as_period(baseline)[1] > past["year"][-1]:
            return own - series.select_period(own, baseline, "baseline").mean("year")
        return own - (past - self._trunk.trajectories(baseline)).isel(year=0, drop=True)

    def under(
        self, forcing: Forcing, name: str | None = None, last_year: int | None = None
    ) -> NoReturn:
        raise InputError("These are one pathway's draws: call `under` on the projection.")

    def is_paired_with(self, other: "Branch") -> bool:
        return self._trunk is other._trunk
