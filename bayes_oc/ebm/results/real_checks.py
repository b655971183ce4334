"""Tests of a projection against the real world: a hindcast, and the heat that it never saw."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.options import stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.ebm.heat import ZJ_PER_WATT_YEAR, check_heat, draw_uptake_errors
from bayes_oc.ebm.results.parts import worlds_of
from bayes_oc.ebm.results.projection import Projection, constrained_again
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.forcing.records import igcc_heat
from bayes_oc.inference.fit import stacked
from bayes_oc.labelled import series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class RealCheckSettings(TableSettings):
    level: float
    quantity: str
    units: str
    axis: str
    last_seen: int | None
    evidence: str = "temperature alone"


class RealWorldCheck(TableResult):
    """Predictions beside observations that they did not use.

    `summary()` has a row for each period. Its interval includes the observations' error.
    """

    kind = "real-world check"
    settings: RealCheckSettings

    @property
    def by_year(self) -> xr.Dataset:
        """The prediction's `mean`, `lower` and `upper`, and the `observed` values."""
        return self.group("by_year")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The predicted band, and the observations.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.ebm.figures.projections import draw_real_world_check

        return draw_real_world_check(
            self.by_year, self.settings.level, self.settings.last_seen, self.settings.axis, ax
        )

    def headline(self) -> str:
        settings, (period, row) = self.settings, next(self.summary().iterrows())
        seen = (
            f"From observations to {settings.last_seen}"
            if settings.last_seen
            else f"From {settings.evidence}"
        )
        return (
            f"{seen}, {settings.quantity} in {period} is predicted as {row['mean']:.2f} "
            f"{settings.units} ({100 * settings.level:g}% interval {row['lower']:.2f} to "
            f"{row['upper']:.2f}). Observed: {row['observed']:.2f}, "
            f"{'within' if row['covered'] else 'OUTSIDE'} that interval."
        )


def _check(
    periods: dict[tuple[int, int], tuple[np.ndarray, float]],
    draws: np.ndarray,
    observed: xr.DataArray,
    level: float,
    **settings: Any,
) -> RealWorldCheck:
    rows = {
        f"{first}-{last}": SampleEstimate(values).to_dict(level) | {"observed": truth}
        for (first, last), (values, truth) in periods.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")
    table["covered"] = table["observed"].between(table["lower"], table["upper"])
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"mean": draws.mean(0), "lower": lower, "upper": upper, "observed": observed.values}
    by_year = xr.Dataset(
        {name: ("year", x) for name, x in columns.items()}, {"year": observed["year"].values}
    )
    return RealWorldCheck.from_table(table, {"by_year": by_year}, level=level, **settings)


def _require_projection(given: Any, level: float) -> None:
    check_level(level)
    if not isinstance(given, Projection):
        raise InputError(f"Expected a Projection; got {type(given).__name__}.")


def check_hindcast_year(observations: xr.Dataset, last_year: int) -> int:
    """The last observed year, which must leave something to predict after the baseline."""
    first, end = (int(x) for x in observations["temperature"].dropna("year")["year"][[0, -1]])
    earliest = max(first, int(observations.attrs.get("baseline", [first, first])[1]))
    if not earliest <= last_year < end:
        raise InputError(
            f"A hindcast's last year must be from {earliest} to {end - 1}: {last_year}."
        )
    return end


def hindcast(projection: Projection, last_year: int, level: float = 0.9) -> RealWorldCheck:
    """Project again from the observations up to `last_year`, and compare with the later ones.

    The periods are the last ten years observed, and all years after `last_year`. The climate models
    and the forcing were made with hindsight, so passing is weaker evidence than a true forecast.

    Args:
        projection: The projection. All its choices are kept, and any heat is cut at the same year.
        last_year: The last year of the record that is used.
        level: Of the intervals.

    Returns:
        The predicted and observed warming in °C, by period and by year.
    """
    _require_projection(projection, level)
    observations = projection.observations
    end = check_hindcast_year(observations, last_year)
    earlier = constrained_again(projection, observations=observations.sel(year=slice(last_year)))
    years, observed = observations["year"].values, observations["temperature"]
    draws = stacked(earlier.trajectories().sel(year=years))
    draws = np.where(years > last_year, worlds_of(earlier).as_recorded(draws, observations), draws)
    periods = {}
    for start in (max(end - 9, last_year + 1), last_year + 1):
        used = (years >= start) & observed.notnull().values
        periods[start, end] = draws[:, used].mean(1), float(observed[used].mean())
    axis = f"Warming above {projection.baseline_words()} (°C)"
    words = {"quantity": "warming", "units": "°C", "axis": axis}
    return _check(periods, draws, observed, level, last_seen=int(last_year), **words)


def check_heat_uptake(
    projection: Projection, observed: xr.Dataset | None = None, level: float = 0.9
) -> RealWorldCheck:
    """Compare the heat that the projected world takes up with the heat that was observed.

    This is an independent test, unless the projection took heat as evidence. The periods are the
    whole record and its last 15 years.

    Args:
        projection: The projection.
        observed: The Earth's `heat` and its `sd`, in ZJ by year. By default
            `datasets.igcc_heat()`. Its errors last, as they do for `RealWorldEBM`.
        level: Of the intervals.

    Returns:
        The predicted and observed uptake in W m-2 by period, and the heat gained in ZJ by year.
    """
    _require_projection(projection, level)
    if projection.heat is not None:
        notify("This projection took heat as evidence, so the check of it is not independent.")
    observed = check_heat(igcc_heat() if observed is None else observed)
    years = observed["year"].values
    flux = series.select_period(
        projection.group("predictions")["flux"], (years[0], years[-1]), "record"
    )
    uptake = (stacked(flux)[:, 1:] + stacked(flux)[:, :-1]) / 2  # From one mid-year to the next.
    uptake = uptake + draw_uptake_errors(observed, len(uptake), stream(projection.seed, "heat"))
    measured = ZJ_PER_WATT_YEAR * np.pad(uptake.cumsum(1), ((0, 0), (1, 0)))
    heat, periods = observed["heat"] - observed["heat"][0].item(), {}
    for start in (0, min(int(np.searchsorted(years, years[-1] - 14)), len(years) - 2)):
        span = ZJ_PER_WATT_YEAR * (years[-1] - years[start])
        rates = (measured[:, -1] - measured[:, start]) / span, float(heat[-1] - heat[start]) / span
        periods[years[start], years[-1]] = rates
    words = {
        "quantity": "heat uptake",
        "units": "W m-2",
        "axis": f"Heat gained since {years[0]} (ZJ)",
    }
    if projection.heat is not None:
        words["evidence"] = "temperature and observed heat"
    return _check(periods, measured, heat, level, last_seen=None, **words)
