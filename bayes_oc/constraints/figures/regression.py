"""The figure of a constraint: the models, the fitted relation, and the result."""

from typing import Any, Protocol

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from bayes_oc.constraints.closed_form import Array
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import unconstrained
from bayes_oc.core import style
from bayes_oc.core.estimate import Estimate, Interval
from bayes_oc.core.point_labels import label_points
from bayes_oc.errors import check_level
from bayes_oc.labelled import matching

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


def place_of(data: ConstraintData, predictor: str | None) -> int:
    data.single("This figure")
    return matching.chosen("predictor", predictor or data.predictors[0], data.predictors)[0]


def label_axes(ax: Axes, data: ConstraintData, at: int) -> None:
    units = data._dataset.coords.get("predictor_units")
    ax.set(
        xlabel=style.with_units(data.predictors[at], "" if units is None else units.values[at]),
        ylabel=style.with_units(data.target, data.units),
    )


def draw_models(
    ax: Axes, data: ConstraintData, at: int, name: str = "models", **look: Any
) -> tuple[Array, Array, Array]:
    """Each model that has predictor `at`, with its errors. Returns their X, Y and names."""
    points, y = data.points("This figure")
    shown, dataset = np.isfinite(points[:, at]), data._dataset
    x, y, label = points[shown, at], y[shown], f"{shown.sum()} {name}"
    look = {"color": style.INK, "marker": "o", "markersize": 3.5, **look}
    x_sd = dataset["x_sd"].values[shown, at] if "x_sd" in dataset else 0 * x
    y_sd = dataset["y_sd"].values[shown] if "y_sd" in dataset else 0 * y
    if x_sd.any() or y_sd.any():
        label += ", ± 1 sd of internal variability"
        ax.errorbar(x, y, y_sd, x_sd, fmt="none", ecolor=look["color"], elinewidth=0.6, alpha=0.45)
    ax.plot(x, y, linestyle="", zorder=3, label=style.plain(label), **look)
    return x, y, np.array(data.models)[shown]


def draw_data(
    ax: Axes, data: ConstraintData, at: int, observed: float, measured: float, total: float
) -> tuple[Array, tuple[Array, Array, Array] | None]:
    """The models, and the observation with its sd of measurement and in all.

    Returns:
        A grid over X, and what `draw_models` returns.
    """
    models = draw_models(ax, data, at) if data.models else None
    if models is None:
        moments = data.moments()
        x = moments.mean[at] + np.sqrt(moments.covariance[at, at]) * np.array([-2.2, 2.2])
    else:
        x = models[0]
    label = "Observation ± 1 sd" if total else "Observation, taken as exact"
    ax.axvspan(observed - total, observed + total, color=style.ORANGE, alpha=0.22, linewidth=0)
    if total > 1.001 * measured:
        label += ", with internal variability" + " (darker: without)" * bool(measured)
        ends = observed - measured, observed + measured
        ax.axvspan(*ends, color=style.ORANGE, alpha=0.3, linewidth=0)
    ax.axvline(observed, color=style.ORANGE, linewidth=1.4, label=label)
    low, high = min(x.min(), observed - total), max(x.max(), observed + total)
    grid = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 41)
    ax.set_xlim(grid[0], grid[-1])
    label_axes(ax, data, at)
    return grid, models


def legend_below(ax: Axes) -> None:
    """Under the label of the horizontal axis, where it hides no model."""
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    columns = 2 if ax.get_window_extent().width / ax.figure.dpi > 5 else 1
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
    style.legend(ax, ncols=columns, borderaxespad=0, borderpad=0, columnspacing=1.2, **place)


def _run_of(data: ConstraintData) -> Array:
    """The covariance of the internal variability in the real world's X."""
    return data._variability(forced="run_covariance" in data._dataset).world[:-1, :-1]


def _line_words(result: Any, level: float) -> str:
    if result.method == "unconstrained":
        return f"Models' mean, {style.percent(level)} band"
    words = "Posterior line" if result.method.startswith("bayes") else "Regression"
    if result._variability.errors is not None:
        words += " of the forced values"
    if len(result.data.predictors) > 1:
        words += " on this predictor alone"
    return f"{words}, {style.percent(level)} band"


def plot_constraint(
    result: Constrained,
    *,
    level: float = 0.9,
    predictor: str | None = None,
    labels: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the models, the fitted relation, the observation, and Y's density before and after.

    The line is the posterior mean of the relation between the true, forced X and Y; under the log
    link it is a curve. The band predicts Y at that X. A closed form draws its own line and band,
    and `climwip`, which has none, rings each model by its weight. With several predictors the line
    is what the fit implies for `predictor` alone, while the constrained density uses them all.

    Args:
        result: From `constrain`, or a fit of `HEC` or `ClimLoco`, with one target.
        level: The probability of the band and of the shaded intervals.
        predictor: Which is on the horizontal axis; by default the first.
        labels: Whether to name the models.
        ax: The axes to draw on. If they hold another result, only this one's density is added.

    Returns:
        The axes.
    """
    fitted: Any = result
    data, level, name = result.data, check_level(level), _METHODS[result.method]
    at, ax = place_of(data, predictor), style.axes(ax, (7.2, 5.4))
    strips = [x for x in ax.child_axes if x.get_label() == "densities"]
    if strips:  # Another result is there already: add only this one's density.
        colour = style.unused_colour(ax, (style.GREEN, style.PURPLE, style.INK))
        _density(ax, strips[0], result, level, colour, "-", f"{name}: \n{result.describe(level)}")
        legend_below(ax)
        return ax

    observed, measured = fitted._observation()
    weighted = result.method == "climwip"
    total = measured + (not weighted) * _run_of(data)
    grid, models = draw_data(
        ax, data, at, observed[at], *np.sqrt([measured[at, at], total[at, at]])
    )
    if weighted and models:
        weights = np.array([fitted.details["weights"][model] for model in models[2]])
        rings: Any = {"facecolors": "none", "edgecolors": style.BLUE, "label": "Weight, by area"}
        ax.scatter(*models[:2], s=250 * weights / weights.max(), **rings)
    else:
        line, lower, upper = fitted._curve(at, grid, level)
        style.band(ax, grid, lower, line, upper, style.BLUE, _line_words(result, level))
    before = unconstrained(data, fitted._variability)
    ends = np.r_[before.interval(0.98), result.interval(0.98), models[1] if models else []]
    ax.set_ylim(ends.min() - 0.08 * np.ptp(ends), ends.max() + 0.08 * np.ptp(ends))
    ticks = [x for x in ax.get_xticks() if grid[0] <= x <= grid[-1]]
    ax.set(xticks=ticks, xlim=(grid[0], grid[0] + np.ptp(grid) / (1 - _STRIP)))

    strip = ax.inset_axes((1 - _STRIP, 0, _STRIP, 1), sharey=ax, label="densities")
    _density(ax, strip, before, level, style.GREY, "--", "Unconstrained")
    given = f" by {len(data.predictors)} predictors" * (len(data.predictors) > 1)
    _density(ax, strip, result, level, style.VERMILION, "-", f"Constrained{given}")
    strip.spines[["top", "right", "bottom"]].set_visible(False)
    strip.set(xticks=[], xlabel="Density")
    strip.tick_params(left=False, labelleft=False)
    part = "Forced part: " * fitted._forced
    title = f"{name}\n{part}{result.describe(level)}"
    ax.set_title(style.plain(title), loc="left", fontsize="medium")
    legend_below(ax)
    named = 0 < len(data.models) <= _MOST_LABELS and not data.models[0].startswith(
        ("row ", "model ")
    )
    if labels and named and models:
        label_points(ax, models[0], models[1], list(models[2]))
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
