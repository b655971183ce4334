"""The figures that the energy balance model's results draw of themselves."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_oc.core import style
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.style import QUANTITIES
from bayes_oc.labelled.series import Period


class Discrepant(Protocol):
    """An `EnsembleFit`."""

    @property
    def description(self) -> str: ...
    @property
    def shared_discrepancy(self) -> xr.DataArray: ...


class Projected(Protocol):
    """A `Projection`."""

    @property
    def description(self) -> str: ...
    @property
    def kappa(self) -> float: ...
    @property
    def observations(self) -> xr.Dataset: ...
    def trajectories(self, baseline: Period | None = None) -> xr.DataArray: ...
    def baseline_words(self, baseline: Period | None = None) -> str: ...


def _offset(projection: Projected, baseline: Period | None) -> float:
    """How far `baseline` lies above that of the observations."""
    return float((projection.trajectories() - projection.trajectories(baseline)).mean())


def frame(ax: Axes, projection: Projected, baseline: Period | None) -> None:
    """The observations, the axis and the legend."""
    observed = projection.observations["temperature"]
    offset = _offset(projection, baseline)
    name = style.plain(projection.observations.attrs.get("name", "Observations")).lstrip("_")
    if name not in ax.get_legend_handles_labels()[1]:
        ax.plot(observed["year"], observed - offset, ".", color=style.INK, markersize=3, label=name)
    ax.grid(axis="y", color=style.PALE, linewidth=0.4)
    ax.set_axisbelow(True)
    ax.set_ylabel(f"Warming above {projection.baseline_words(baseline)} (°C)")
    style.legend(ax, loc="upper left")


def plot_projection(
    projection: Projected,
    *,
    level: float | Sequence[float] = 0.9,
    baseline: Period | None = None,
    comparison: StudentEstimate | None = None,
    samples: int = 0,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Observed and projected warming (figure 6), at one or several levels.

    `comparison` is from `anomaly_method`, and `samples` a number of trajectories to draw.
    """
    ax = style.axes(ax)
    colour = style.unused_colour(ax)
    first = colour == style.VERMILION
    if comparison is not None:
        offset = _offset(projection, baseline)
        widest = style.levels(level)[-1]
        lower, upper = comparison.interval(widest)
        words = f"Anomaly method, mean and {style.percent(widest)}"
        parts = (x - offset for x in (lower, comparison.mean, upper))
        style.band(ax, lower["year"], *parts, style.GREY, words, linestyle="--", linewidth=1.2)  # type: ignore[call-arg]
    name = label or (
        "Projection" if first else f"{projection.description}, kappa {projection.kappa:g}"
    )
    words = f"{style.plain(name).lstrip('_')}, mean and {style.interval_words(level)}"
    style.plume(ax, projection.trajectories(baseline), level, colour, words, samples)
    if first:
        ax.set_title(style.plain(projection.description), loc="left")
    frame(ax, projection, baseline)
    return ax


def plot_discrepancy(fit: Discrepant, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The forcing discrepancy that the models share (figure 3)."""
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    style.plume(ax, fit.shared_discrepancy, level, style.BLUE, f"Mean and {style.percent(level)}")
    ax.set_ylabel("Shared forcing discrepancy (W m$^{-2}$)")
    ax.set_title(style.plain(fit.description), loc="left")
    style.legend(ax, loc="upper left")
    return ax


def plot_prediction(
    draws: xr.DataArray, run: xr.DataArray, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Predicted temperature or flux (draw, year) against a climate model's own run."""
    ax = style.axes(ax)
    ax.plot(
        run["year"],
        run,
        color=style.INK,
        linewidth=0.8,
        label=style.plain(run["model"].item()).lstrip("_"),
    )
    style.plume(ax, draws, level, style.VERMILION, f"Predicted, mean and {style.percent(level)}")
    ax.set_ylabel(QUANTITIES[str(run.name)])
    style.legend_above(ax)
    return ax


def draw_real_world_check(
    years: xr.Dataset, level: float, last_seen: int | None, axis: str, ax: Axes | None
) -> Axes:
    """A hindcast, or the check of heat uptake."""
    ax = style.axes(ax)
    label = f"Predicted, mean and {style.percent(level)}"
    style.band(
        ax, years["year"], years["lower"], years["mean"], years["upper"], style.VERMILION, label
    )
    seen = years["year"] <= (last_seen or -np.inf)
    for part, colour, words in (
        (seen, style.GREY, "Observed, and used"),
        (~seen, style.INK, "Observed, not used"),
    ):
        if part.any():
            ax.plot(
                years["year"][part],
                years["observed"][part],
                ".",
                color=colour,
                markersize=4,
                label=words,
            )
    ax.set(xlabel="Year", ylabel=axis)
    style.legend(ax, loc="upper left")
    return ax
