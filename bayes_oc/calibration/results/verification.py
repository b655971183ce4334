"""Observed against nominal coverage."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import xarray as xr

from bayes_oc.calibration.data.alignment import span_words
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError
from bayes_oc.labelled.areas import cell_areas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class VerificationSettings(TableSettings):
    units: str
    period: list[str]
    count: int


class Verification(TableResult):
    """Coverage, width and interval score (lower is better) of each method and level.

    `summary()` averages over all forecasts, by area on a grid, at the places where every method
    has an interval.
    """

    kind = "verification"
    settings: VerificationSettings

    @classmethod
    def _from(cls, places: xr.Dataset, units: str, period: list[str]) -> Self:
        comparable = places["coverage"].notnull().all(("approach", "level"))
        if not comparable.any():
            raise InputError(
                "No place has both an observation to verify and an interval from every method."
            )
        areas = cell_areas(places)
        weights = places["count"] * comparable * (1 if areas is None else areas)
        means = (
            places.drop_vars("count").weighted(weights).mean(weights.dims).reset_coords(drop=True)
        )
        table = means.to_dataframe(["approach", "level"]).rename_axis(["method", "level"])
        count = int((places["count"] * comparable).sum())
        return cls.from_table(
            table,
            {"places": places.assign(weight=weights)},
            units=units,
            period=period,
            count=count,
        )

    @property
    def places(self) -> xr.Dataset:
        """The same scores at each place, with its `count` of forecasts and its `weight`."""
        return self.group("places")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The reliability diagram: the paper's figure 3.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes. A method below the diagonal is overconfident.
        """
        from bayes_oc.calibration.figures import plot_reliability

        return plot_reliability(self, ax=ax)

    def headline(self) -> str:
        coverage, settings = self.summary()["coverage"], self.settings
        level = coverage.index.get_level_values("level").max()
        shares = ", ".join(
            f"{share:.1%} ({method})" for method, share in coverage.xs(level, level="level").items()
        )
        return (
            f"The {100 * level:g}% intervals cover {shares} of {settings.count} "
            f"observations {span_words(settings.period)}."
        )
