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
    def scenario(self) -> str: ...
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
    style.legend(ax, loc="upper left", frameon=True, edgecolor="none", framealpha=0.9)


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
    """Draw observed and projected warming (Sansom et al.'s figure 6).

    The past is grey, and the future has its scenario's colour, unless the axes have that already.

    Args:
        projection: From `constrain`, or its `under`.
        level: The probability of the band, or several.
        baseline: The years that warming is measured from; by default those of the observations.
        comparison: From `anomaly_method`, to draw beside it.
        samples: How many single trajectories to draw.
        label: Its name in the legend; by default the scenario.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax, style.ONE_PANEL)
    is_first = not ax.get_legend_handles_labels()[1]
    choices = [*style.scenario_colours([projection.scenario]), *(x for x, _ in style.SERIES)]
    colour = style.unused_colour(ax, choices)
    if comparison is not None:
        offset = _offset(projection, baseline)
        widest = style.levels(level)[-1]
        lower, upper = comparison.interval(widest)
        words = f"Anomaly method, mean and {style.percent(widest)}"
        parts = (x - offset for x in (lower, comparison.mean, upper))
        style.band(ax, lower["year"], *parts, style.PURPLE, words, linestyle="--", linewidth=1.2)  # type: ignore[call-arg]
    name = label or (
        projection.scenario if is_first else f"{projection.description}, kappa {projection.kappa:g}"
    )
    words = f"{style.plain(name).lstrip('_')}, mean and {style.interval_words(level)}"
    paths, now = projection.trajectories(baseline), int(projection.observations["year"][-1])
    style.plume(ax, paths.sel(year=slice(now, None)), level, colour, words, samples)
    style.plume(ax, paths.sel(year=slice(now)), level, style.PAST, None, samples)
    if is_first:
        style.title(ax, style.plain(projection.description))
    frame(ax, projection, baseline)
    return ax


def plot_discrepancy(fit: Discrepant, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw the error of forcing that the models share, by year (Sansom et al.'s figure 3).

    Args:
        fit: A fitted ensemble or a projection.
        level: The probability of the central interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax, style.ONE_PANEL)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    style.plume(ax, fit.shared_discrepancy, level, style.BLUE, f"Mean and {style.percent(level)}")
    ax.set_ylabel("Forcing error that the models share\n(W m$^{-2}$)")
    style.title(ax, style.plain(fit.description))
    style.legend(ax, loc="best")
    return ax


def plot_prediction(
    draws: xr.DataArray, run: xr.DataArray, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw predicted temperature or flux against a climate model's own run.

    Args:
        draws: (draw, year), from the `predict` of an abrupt run's fit.
        run: (year), named "temperature" (°C) or "flux" (W m-2), with a coordinate `model`.
        level: The probability of the central interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax, style.ONE_PANEL)
    ax.plot(
        run["year"],
        run,
        color=style.INK,
        linewidth=0.8,
        label=style.plain(run["model"].item()).lstrip("_"),
    )
    style.plume(ax, draws, level, style.VERMILION, f"Predicted, mean and {style.percent(level)}")
    ax.set_ylabel(QUANTITIES[str(run.name)].replace(" (", "\nabove the control run ("))
    style.legend_above(ax)
    return ax


def draw_real_world_check(
    years: xr.Dataset, level: float, last_seen: int | None, axis: str, ax: Axes | None
) -> Axes:
    """A hindcast, or the check of heat uptake."""
    ax = style.axes(ax, style.ONE_PANEL)
    label = f"Predicted, mean and {style.percent(level)}"
    style.band(
        ax, years["year"], years["lower"], years["mean"], years["upper"], style.VERMILION, label
    )
    was_used = years["year"] <= (last_seen or -np.inf)
    for part, colour, words in (
        (was_used, style.GREY, "Observed, and used"),
        (~was_used, style.INK, "Observed, not used"),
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
