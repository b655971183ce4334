"""Figures of emergent constraints."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter
from numpy.typing import ArrayLike

from bayes_oc.constraints import closed_form
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.predictive import PredictiveCheck
from bayes_oc.core import style
from bayes_oc.core.estimate import Estimate, Interval, StudentEstimate
from bayes_oc.core.point_labels import label_points
from bayes_oc.errors import unknown

_MOST_LABELS = 70
_STRIP = 0.17
"""The share of the axes' width that the densities take."""
_METHODS = {
    "bayes": "Bayesian regression (ClimLoco)",
    "bayes-hec": "Hierarchical emergent constraint",
    "exact": "Bayesian regression, reference priors",
    "climloco": "ClimLoco's formula",
    "hec": "Hierarchical emergent constraint, by formula",
    "cox": "Regression of Cox et al.",
    "noiseless": "Regression that ignores the noise",
    "unconstrained": "Unconstrained",
    "climwip": "Weighted models (ClimWIP)",
    "bootstrap": "Bootstrapped regression",
}


class Constrained(Protocol):
    """A `Constraint`."""

    @property
    def data(self) -> ConstraintData: ...
    @property
    def method(self) -> str: ...
    @property
    def units(self) -> str: ...
    @property
    def median(self) -> Any: ...
    @property
    def models_used(self) -> xr.DataArray: ...
    def interval(self, level: float = ...) -> Interval: ...
    def density(self, value: ArrayLike) -> Any: ...
    def describe(self, level: float = ...) -> str: ...
    def to_dict(self, level: float = ...) -> dict[str, Any]: ...


def _one_predictor(data: ConstraintData, predictor: str | None) -> ConstraintData:
    data.single("This figure")
    return data.select(predictors=[predictor or data.predictors[0]])


def _along(data: ConstraintData, formula: Any, grid: np.ndarray) -> StudentEstimate:
    """What a method gives for each value of the observation."""
    known = {} if data.n_models else {"known_parameters": True}
    return StudentEstimate(*formula(data.moments(), grid[:, None], data.noise, **known))


def _unconstrained(data: ConstraintData) -> StudentEstimate:
    return StudentEstimate(
        *closed_form.unconstrained(data.moments(), data.observed, data.noise, not data.n_models)
    )


def _scatter(ax: Axes, data: ConstraintData) -> np.ndarray:
    """Draw the models and the observation; returns a grid over X."""
    moments, observed, error = data.moments(), data.observed[0], np.sqrt(data.noise[0, 0])
    x = moments.mean[0] + np.sqrt(moments.covariance[0, 0]) * np.array([-2.2, 2.2])
    if data.models:
        points, y = data.points("This figure")
        x = points[:, 0]
        ax.plot(x, y, "o", color=style.INK, markersize=3.5, zorder=3, label=f"{len(y)} models")
    ax.axvspan(observed - error, observed + error, color=style.ORANGE, alpha=0.25, linewidth=0)
    ax.axvline(observed, color=style.ORANGE, linewidth=1.4, label="Observation ± 1 sd")
    low, high = min(x.min(), observed - error), max(x.max(), observed + error)
    grid = np.linspace(low - 0.14 * (high - low), high + 0.14 * (high - low), 100)
    units = (
        data.to_dataset()["predictor_units"].item()
        if "predictor_units" in data.to_dataset().coords
        else ""
    )
    ax.set(
        xlim=grid[[0, -1]],
        xlabel=style.with_units(data.predictors[0], units),
        ylabel=style.with_units(data.target, data.units),
    )
    return grid


def _corner(data: ConstraintData) -> str:
    return "upper left" if data.moments().covariance[0, 1] > 0 else "lower left"


def plot_constraint(
    result: Constrained,
    *,
    level: float = 0.9,
    predictor: str | None = None,
    labels: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The models, their regression, the observation, and Y's density before and after.

    With several predictors the regression is on `predictor` alone (by default the first), while
    the constrained density uses them all.
    """
    data = _one_predictor(result.data, predictor)
    ax = style.axes(ax, (8.5, 5.5))
    name = _METHODS[result.method]
    strips = [x for x in ax.child_axes if x.get_label() == "densities"]
    if strips:  # Another result is there already: add only this one's density.
        colour = style.unused_colour(ax, (style.GREEN, style.PURPLE, style.INK))
        _density(ax, strips[0], result, level, colour, "-", f"{name}: \n{result.describe(level)}")
        style.legend(ax, loc=_corner(data))
        return ax

    grid, several = _scatter(ax, data), len(result.data.predictors) > 1
    line = _along(data, closed_form.noiseless, grid)
    lower, upper = line.interval(level)
    words = (
        f"Regression{' on this predictor alone' * several}, {style.percent(level)} prediction band"
    )
    style.band(ax, grid, lower, line.mean, upper, style.BLUE, words, linewidth=1.1)
    before = _unconstrained(data)
    ends = np.r_[
        before.interval(0.98), result.interval(0.98), data.points()[1] if data.models else []
    ]
    ax.set_ylim(ends.min() - 0.08 * np.ptp(ends), ends.max() + 0.08 * np.ptp(ends))
    ticks = [x for x in ax.get_xticks() if grid[0] <= x <= grid[-1]]
    ax.set(xticks=ticks, xlim=(grid[0], grid[0] + np.ptp(grid) / (1 - _STRIP)))

    strip = ax.inset_axes((1 - _STRIP, 0, _STRIP, 1), sharey=ax, label="densities")
    _density(ax, strip, before, level, style.GREY, "--", "Unconstrained")
    given = f" by all {len(result.data.predictors)} predictors" * several
    _density(ax, strip, result, level, style.VERMILION, "-", f"Constrained{given}")
    strip.spines[["top", "right", "bottom"]].set_visible(False)
    strip.set(xticks=[], xlabel="Density")
    strip.tick_params(left=False, labelleft=False)
    ax.set_title(style.plain(f"{name}\n{result.describe(level)}"), loc="left", fontsize="medium")
    style.legend(ax, loc=_corner(data))
    if (
        labels
        and 0 < len(data.models) <= _MOST_LABELS
        and not data.models[0].startswith(("row ", "model "))
    ):
        x, y = data.points()
        label_points(ax, x[:, 0], y, data.models)
    return ax


def _density(
    ax: Axes,
    strip: Any,
    estimate: Estimate | Constrained,
    level: float,
    colour: str,
    dashes: str,
    label: str,
) -> None:
    values = np.linspace(*ax.get_ylim(), 200)
    density, (low, high) = estimate.density(values), estimate.interval(level)
    strip.plot(density, values, color=colour, linestyle=dashes)
    inside = (values >= low) & (values <= high)
    strip.fill_betweenx(values, density, where=inside, color=colour, alpha=0.2, linewidth=0)
    strip.set_xlim(0, 1.05 * strip.dataLim.x1)
    ax.plot([], [], color=colour, linestyle=dashes, label=style.plain(label))


def plot_noise_effect(
    data: ConstraintData,
    *,
    level: float = 0.9,
    predictor: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How noise flattens the line and widens the interval (ClimLoco's figure 10)."""
    data = _one_predictor(data, predictor)
    ax = style.axes(ax, (7.5, 5))
    grid = _scatter(ax, data)
    intervals = [(_unconstrained(data), style.INK, 1.2)]
    for formula, colour, width, dashes, name in (
        (closed_form.noiseless, style.VERMILION, 1.2, "--", "Noise ignored"),
        (closed_form.climloco, style.BLUE, 2.4, "-", "Noise allowed for (ClimLoco)"),
    ):
        line = _along(data, formula, grid)
        lower, upper = line.interval(level)
        style.band(
            ax, grid, lower, line.mean, upper, colour, name, linewidth=width, linestyle=dashes
        )
        intervals.append((_along(data, formula, data.observed), colour, width))
    ax.plot([], [], color=style.INK, linewidth=1.2, label="Unconstrained")
    step = 0.04 * np.ptp(grid)
    for i, (estimate, colour, width) in enumerate(intervals):
        half = estimate.interval(level).upper - estimate.mean
        ax.errorbar(
            grid[-1] + (i + 1) * step,
            estimate.mean,
            half,
            fmt="o",
            color=colour,
            elinewidth=width,
            capsize=4,
            markersize=4,
        )
    ax.set_xlim(grid[0], grid[-1] + 4 * step)
    ax.set_title(
        f"{style.percent(level)} intervals, along X and at the observation (right)", loc="left"
    )
    style.legend(ax, loc=_corner(data))
    return ax


def plot_hec_map(
    data: ConstraintData | None = None, quantity: str = "variance", *, ax: Axes | None = None
) -> Axes:
    """Bowman et al.'s maps over correlation and signal-to-noise ratio, with `data` marked.

    `quantity` is "update" (their figure 4) or "variance" (figure 5).
    """
    maps = {
        "update": (closed_form.hec_update, "Shift of Y per shift of X (standardised)"),
        "variance": (closed_form.hec_variance_ratio, "Share of Y's variance that is left"),
    }
    if quantity not in maps:
        raise unknown("quantity", quantity, maps)
    ax, (formula, name), top = style.axes(ax, (6.2, 4.6)), maps[quantity], 10.0
    if data is not None:
        data = _one_predictor(data, None)
        covariance = data.moments().covariance
        rho = abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1])
        ratio = np.sqrt(covariance[0, 0] / max(data.noise[0, 0], 1e-4 * covariance[0, 0]))
        top = max(top, 1.2 * ratio)
        ax.plot(rho, ratio, "o", color="white", markeredgecolor=style.INK, markersize=8, zorder=3)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        ax.annotate(
            f"{formula(rho, ratio**2):.2f}",
            (rho, ratio),
            (-9, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            bbox=box,
        )
    correlation, snr = np.linspace(0, 1, 200), np.geomspace(0.1, top, 200)
    filled = ax.contourf(
        correlation,
        snr,
        formula(correlation, snr[:, None] ** 2),
        np.linspace(0, 1, 11),
        cmap="cividis",
    )
    ax.figure.colorbar(filled, ax=ax, label=name)
    ax.set(
        yscale="log",
        xlabel="Correlation of X and Y (absolute)",
        ylabel="Spread of X / noise of its observation",
    )
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    return ax


def draw_predictive_check(table: pd.DataFrame, stage: str, ax: Axes | None) -> Axes:
    """The share of replicas in which each statistic is below the data's."""
    ax, rows = style.axes(ax, (7, 1.4 + 0.32 * len(table))), np.arange(len(table))
    ax.axvspan(0.05, 0.95, color=style.PALE, alpha=0.35, linewidth=0)
    ax.plot(1 - table["p_value"], rows, "o", color=style.BLUE, clip_on=False)
    ax.set_yticks(rows, [style.plain(name) for name in table.index])
    ax.set(
        xlim=(0, 1),
        ylim=(len(table) - 0.5, -0.5),
        xlabel="Share of replicas below the data (shaded: central 90%)",
    )
    ax.set_title(f"{stage.capitalize()} predictive check", loc="left")
    return ax


def plot_predictive_check(check: PredictiveCheck, *, ax: Axes | None = None) -> Axes:
    """The share of replicas in which each statistic is below the data's."""
    return check.plot(ax)
