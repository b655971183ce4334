"""The papers' figures of what noise and correlation do to a constraint."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter

from bayes_oc.constraints import closed_form
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.figures.regression import draw_data, legend_below, place_of
from bayes_oc.constraints.formulas import moments_of, unconstrained
from bayes_oc.core import style
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.errors import unknown


def _along(data: ConstraintData, at: int, formula: Any, grid: np.ndarray) -> StudentEstimate:
    """What a method gives for each value of the observation of one predictor."""
    known = {} if data.n_models else {"known_parameters": True}
    variability, chosen = data._variability(), np.array([at])
    moments, noise = moments_of(data, variability, at=chosen), variability.keep(chosen).noise
    return StudentEstimate(*formula(moments, grid[:, None], noise, **known))


def plot_noise_effect(
    data: ConstraintData,
    *,
    level: float = 0.9,
    predictor: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how noise flattens the line and widens the interval (Portmann et al.'s figure 10).

    Args:
        data: The problem, with one target.
        level: The probability of the bands and intervals.
        predictor: The one that is used; by default the first.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    at, variability = place_of(data, predictor), data._variability()
    ax, noise = style.axes(ax, (7.2, 5)), np.sqrt(variability.noise[at, at])
    grid, _ = draw_data(ax, data, at, data.observed[at], noise, noise)
    intervals: list[Any] = [(unconstrained(data, variability), style.INK, 1.2)]
    for formula, colour, width, dashes, name in (
        (closed_form.noiseless, style.VERMILION, 1.2, "--", "Noise ignored"),
        (closed_form.climloco, style.BLUE, 2.4, "-", "Noise allowed for (ClimLoco)"),
    ):
        line = _along(data, at, formula, grid)
        lower, upper = line.interval(level)
        style.band(
            ax, grid, lower, line.mean, upper, colour, name, linewidth=width, linestyle=dashes
        )
        intervals.append((_along(data, at, formula, data.observed[[at]]), colour, width))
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
        f"{style.percent(level)} intervals, along X and at the observation (right)",
        loc="left",
        fontsize="medium",
    )
    legend_below(ax)
    return ax


def plot_hec_map(
    data: ConstraintData | None = None, quantity: str = "variance", *, ax: Axes | None = None
) -> Axes:
    """Draw Bowman et al.'s maps over the correlation and the signal-to-noise ratio.

    Args:
        data: A problem whose first predictor is marked on the map.
        quantity: "update" (their figure 4) or "variance" (figure 5).
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    maps = {
        "update": (closed_form.hec_update, "Shift of Y per shift of X (standardised)"),
        "variance": (closed_form.hec_variance_ratio, "Share of Y's variance that is left"),
    }
    if quantity not in maps:
        raise unknown("quantity", quantity, maps)
    ax, (formula, name), top = style.axes(ax, (6.2, 4.6)), maps[quantity], 10.0
    if data is not None:
        variability = data._variability()
        covariance = moments_of(data, variability, at=np.array([0])).covariance
        rho = abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1])
        ratio = np.sqrt(covariance[0, 0] / max(variability.noise[0, 0], 1e-4 * covariance[0, 0]))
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
