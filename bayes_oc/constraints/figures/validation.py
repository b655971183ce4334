"""Figures of the checks of a constraint: replicas, another ensemble, and a search."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_oc.constraints.figures.regression import draw_models, label_axes, legend_below
from bayes_oc.constraints.predictive import PredictiveCheck
from bayes_oc.core import style

_MOST_CANDIDATES = 15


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
    """Draw the share of replicas in which each statistic is below the data's.

    Args:
        check: From `prior_predictive` or `posterior_predictive` of a constraint.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    return check.plot(ax)


def _draw_relations(ax: Axes, test: Any) -> None:
    (fitted, tested), names, curve = test.ensembles, test.settings.names, test.group("curve")
    alone = " on this predictor alone" * (len(fitted.predictors) > 1)
    words = f"Fitted line{alone}, {style.percent(test.settings.level)} band"
    style.band(ax, curve["x"], curve["lower"], curve["line"], curve["upper"], style.BLUE, words)
    if fitted.models:
        draw_models(ax, fitted, 0, f"in {names[0]}", color=style.BLUE, markersize=3)
    look = {"color": style.VERMILION, "marker": "s", "markersize": 3}
    x, y, _ = draw_models(ax, tested, 0, f"in {names[1]}", **look)
    line, words = np.polyval(np.polyfit(x, y, 1), curve["x"].values), f"Least squares in {names[1]}"
    ax.plot(curve["x"], line, "--", color=style.VERMILION, label=style.plain(words))
    label_axes(ax, fitted, 0)
    ax.set_title("The two ensembles", loc="left", fontsize="medium")


def _draw_predictions(ax: Axes, test: Any) -> None:
    scores, data = test.scores.isel(approach=0), test.ensembles[0]
    truth, mean, lower, upper = (scores[x].values for x in ("truth", "mean", "lower", "upper"))
    inside, level = (lower <= truth) & (truth <= upper), style.percent(test.settings.level)
    ax.vlines(mean, lower, upper, color=style.PALE, linewidth=1, label=f"{level} interval")
    for chosen, colour, marker, where in (
        (inside, style.INK, "o", "inside"),
        (~inside, style.VERMILION, "x", "outside"),
    ):
        label = f"Models {where}: {chosen.sum()}"
        ax.plot(mean[chosen], truth[chosen], marker, color=colour, markersize=4, label=label)
    ax.axline((mean[0], mean[0]), slope=1, color=style.GREY, linewidth=0.8, label="One to one")
    ax.set(
        xlabel=style.with_units("Predicted", data.units),
        ylabel=style.with_units("The model's own", data.units),
    )
    title = f"Predictions of {test.settings.names[1]}"
    ax.set_title(style.plain(title), loc="left", fontsize="medium")


def draw_other_ensemble(test: Any, ax: Any) -> style.Panels:
    """The figure of an `EnsembleValidation`."""
    left, right = axes = style.panels(ax, 1, 2, (7.2, 4.4))[0]
    _draw_relations(left, test)
    _draw_predictions(right, test)
    for one in axes:
        legend_below(one)
    style.letter_panels(axes)
    return axes


def draw_search(search: Any, ax: Axes | None) -> Axes:
    """The figure of a `PredictorComparison`: each candidate's gain, and the search's own."""
    table, nested = search.summary(), search.nested
    shown = table.iloc[:_MOST_CANDIDATES]
    ax, rows = style.axes(ax, (7, 2 + 0.25 * len(shown))), np.arange(len(shown))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.errorbar(shown["gain"], rows, xerr=shown["gain_se"], fmt="o", color=style.BLUE)
    names = [textwrap.shorten(style.plain(x), 40, placeholder=" ...") for x in shown.index]
    title = f"The best {len(shown)} of " * (len(shown) < len(table)) + f"{len(table)} candidates"
    if nested:
        ax.errorbar(nested["gain"], -1, xerr=nested["gain_se"], fmt="s", color=style.VERMILION)
        rows, names = np.r_[-1, rows], ["The search, held out", *names]
        title += f"\nChance does as well as the best {search.chance:.1%} of the time"
    ax.set_yticks(rows, names)
    gain = style.with_units("Gain in CRPS over no constraint", search.settings.units)
    ax.set(ylim=(rows[-1] + 0.6, rows[0] - 0.6), xlabel=f"{gain}, ± 1 standard error")
    ax.set_title(title, loc="left", fontsize="medium")
    return ax
