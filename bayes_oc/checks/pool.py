"""A mixture of several methods' predictions of one quantity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.core.estimate import DelegatedEstimate, Estimate, SampleEstimate
from bayes_oc.core.result import Result, result_of
from bayes_oc.core.settings import Settings
from bayes_oc.core.warming import CELSIUS, Forcing, Warming, When
from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import series
from bayes_oc.labelled.names import key, standard_units
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTILES = (np.arange(2000) + 0.5) / 2000
_ANY_QUANTITY = "The quantity"


@dataclass(frozen=True, kw_only=True)
class PoolSettings(Settings):
    """Only a pool of warming has the settings after the first two."""

    quantity: str
    units: str
    period: list[int] | None = None
    baseline: list[int] | None = None


class Pool(Result, DelegatedEstimate, Warming):
    """A mixture of distributions. It has `mean`, `interval` and the rest of an `Estimate`.

    A pool of projections and krigings keeps them, and so answers for other years and pathways too.
    """

    kind = "pool"
    settings: PoolSettings

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        self.units = self.settings.units
        saved = [tree.children.get(f"member_{i}") for i in range(len(self.weights))]
        self._members: list[Any] = [result_of(x.copy()) for x in saved if x is not None]

    @property
    def weights(self) -> "pd.Series[float]":
        """Each part's share of the pool, by name. They sum to one."""
        return self.group("parts")["weight"].to_series()

    @cached_property
    def _estimate(self) -> Estimate:
        values = self.group("parts")["values"].values
        return SampleEstimate(values, np.repeat(self.weights, values.shape[1]), self.units)

    @cached_property
    def _paths(self) -> list[Any]:
        if not self._members:
            raise InputError(
                f"This pool holds one quantity alone ({self.settings.quantity}). For other years "
                "or pathways, combine whole projections and krigings."
            )
        return [_with_weather(x) for x in self._members]

    @property
    def _baseline(self) -> Period | None:
        baseline = self.settings.baseline
        return None if baseline is None else (baseline[0], baseline[1])

    @property
    def years(self) -> Period:
        return max(x.years[0] for x in self._paths), min(x.years[1] for x in self._paths)

    @property
    def last_observed(self) -> int:
        return int(max(x.last_observed for x in self._paths))

    @property
    def region(self) -> str:
        """The region that all the parts are of; "world" for projections."""
        return str(getattr(self._paths[0], "region", "world"))

    @property
    def scenario(self) -> str:
        """The name of the forcing that all the parts follow."""
        return str(self._paths[0].scenario)

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it.

        Args:
            baseline: The first and last year; by default the pool's.

        Returns:
            Such as "1850-1900".
        """
        return str(self._paths[0].baseline_words(baseline or self._baseline))

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The mixture of the parts' warming in a year, or of its mean over a period.

        Args:
            when: A year or a period; by default the last year.
            baseline: The years that warming is measured from; by default the pool's.

        Returns:
            Weighted draws in °C.
        """
        when = self.last_year if when is None else when
        parts = [x.warming(when, baseline or self._baseline) for x in self._paths]
        shares = [share * x.weights for share, x in zip(self.weights, parts, strict=True)]
        values = np.concatenate([x.values for x in parts])
        return SampleEstimate(values, np.concatenate(shares), CELSIUS)

    def _by_year(self, period: Period, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        parts = [x._by_year(period, baseline or self._baseline) for x in self._paths]
        shares = [share * x / x.sum() for share, (_, x) in zip(self.weights, parts, strict=True)]
        return np.vstack([values for values, _ in parts]), np.concatenate(shares)

    def under(
        self, forcing: Forcing, name: str | None = None, last_year: int | None = None
    ) -> "Pool":
        """Every part under another forcing, with the same weights.

        Args:
            forcing: A scenario's name, a file or a table, as for `Projection.under`.
            name: What to call it.
            last_year: Where to stop.

        Returns:
            The pool under that forcing.
        """
        late = _last_20_years(self._paths)
        members = [x.under(forcing, name, last_year) for x in self._members]
        period = self._period if self._period != late else None
        return pool_of(members, self.weights.to_numpy(), period, self._baseline)

    @property
    def _period(self) -> Period | None:
        period = self.settings.period
        return None if period is None else (period[0], period[1])

    def is_paired_with(self, other: "Pool") -> bool:
        return np.array_equal(self.weights, other.weights) and all(
            type(mine) is type(theirs) and mine.is_paired_with(theirs)
            for mine, theirs in zip(self._paths, other._paths, strict=True)
        )

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The pool, and then each of its parts.

        Args:
            level: The probability of the central interval.

        Returns:
            A row for each, with `mean`, `median`, `sd`, `lower` and `upper` in `units`, and its
            `weight`.
        """
        parts = {str(x["part"].item()): SampleEstimate(x) for x in self.group("parts")["values"]}
        table = pd.DataFrame(
            {name: x.to_dict(level) for name, x in {"pool": self, **parts}.items()}
        ).T
        return table.assign(weight=[1, *self.weights])

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """The intervals of the pool and of its parts.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: The probability of the central interval.

        Returns:
            The axes.
        """
        from bayes_oc.core.forest_plots import plot_intervals

        table, quantity = self.summary(level), self.settings.quantity
        return plot_intervals(table, target=quantity, units=self.units, level=level, ax=ax)

    def headline(self) -> str:
        parts = listed(self.weights.index)
        return f"{self.settings.quantity}: {self.describe()}, pooled from {parts}."


def same(what: str, values: Sequence[Any], spelling: Any = key) -> Any:
    if len({spelling(x) for x in values}) > 1:
        raise InputError(
            f"Results with different {what} cannot be pooled: "
            f"{listed(x or 'none' for x in values)}."
        )
    return values[0]


def numbered(names: Sequence[str]) -> list[str]:
    return [name if names.count(name) == 1 else f"{name} {i + 1}" for i, name in enumerate(names)]


def _with_weather(result: Any) -> Any:
    """A projection of the globe has the weather in it, so kriging's part is its realised years."""
    return result.realised() if hasattr(result, "realised") else result


def _last_20_years(paths: Sequence[Warming]) -> Period:
    last = min(x.last_year for x in paths)
    return last - 19, last


def _has_years(result: object) -> bool:
    return bool(result._members) if isinstance(result, Pool) else isinstance(result, Warming)


def _of_estimates(results: Sequence[Any]) -> dict[str, Any]:
    if not all(isinstance(x, Estimate) for x in results):
        raise InputError(
            "Pool projections with each other, estimates with each other, or cross-validations."
        )
    targets = [x.data.target for x in results if hasattr(x, "data")]
    targets += [x.settings.quantity for x in results if isinstance(x, Pool)]
    return {
        "quantity": same("targets", [x for x in targets if x != _ANY_QUANTITY] or [_ANY_QUANTITY]),
        "units": same("units", [x.units for x in results], standard_units),
    }


def _of_warming(paths: Sequence[Any], when: When, baseline: Period | None) -> dict[str, Any]:
    if when is None:
        pooled = [x._period for x in paths if isinstance(x, Pool)]
        when = same("periods (set `when`)", pooled, str) if pooled else _last_20_years(paths)
    period = series.as_period(when)
    quantity = "Warming of {} in {}-{} above {} under {}".format(
        same("regions", [getattr(x, "region", "world") for x in paths]),
        *period,
        same("baselines (set `baseline`)", [x.baseline_words(baseline) for x in paths]),
        same("scenarios", [x.scenario for x in paths]),
    )
    baseline = baseline and series.as_period(baseline)
    return {"quantity": quantity, "units": CELSIUS, "period": period, "baseline": baseline}


def _quantiles(estimate: Estimate) -> NDArray[Any]:
    if isinstance(estimate, SampleEstimate) and not np.ptp(estimate.weights):
        return np.asarray(np.quantile(estimate.values, QUANTILES))  # The same, but quicker.
    return np.asarray(estimate.quantile(QUANTILES))


def pool_of(
    results: Sequence[Any], weights: NDArray[Any], when: When, baseline: Period | None
) -> Pool:
    """The pool of results with years, or of estimates, with weights that sum to one."""
    if of_warming := all(map(_has_years, results)):
        paths = [_with_weather(x) for x in results]
        settings = _of_warming(paths, when, baseline)
        estimates = [x.warming(settings["period"], baseline) for x in paths]
    else:
        settings, estimates = _of_estimates(results), list(results)
        if when is not None or baseline is not None:
            raise InputError("when and baseline apply to projections of warming alone.")
    names = numbered([str(getattr(x, "method", type(x).__name__)) for x in results])
    parts = {
        "values": (("part", "quantile"), [_quantiles(x) for x in estimates]),
        "weight": ("part", weights),
    }
    pool = Pool.from_groups({"parts": xr.Dataset(parts, {"part": names})}, **settings)
    if of_warming:
        pool._members = list(results)
        if all(isinstance(x, Result) for x in results):
            for i, result in enumerate(results):
                pool.tree[f"member_{i}"] = result.tree.copy()
    return pool
