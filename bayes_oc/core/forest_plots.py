"""Forest plots: one row for each alternative."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_oc.core import style


def named_rows(ax: Axes | None, names: Any) -> tuple[Axes, np.ndarray]:
    ax, rows = style.axes(ax, (7, 1.5 + 0.27 * len(names))), np.arange(len(names))
    ax.set_yticks(rows, [style.plain(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax, rows


def mark_rows(ax: Axes, x: Any, rows: np.ndarray, solid: Any, hollow_means: str) -> None:
    solid = np.asarray(solid, dtype=bool)
    ax.plot(np.asarray(x)[solid], rows[solid], "o", color=style.BLUE, markersize=5)
    if not solid.all():
        ax.plot(
            np.asarray(x)[~solid],
            rows[~solid],
            "o",
            color=style.VERMILION,
            markerfacecolor="white",
            markersize=5,
            label=hollow_means,
        )
        style.legend_above(ax)


def plot_intervals(
    table: pd.DataFrame,
    *,
    target: str = "",
    units: str = "",
    level: float = 0.9,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot: a median and an interval for each row of a table.

    Args:
        table: With the columns `lower`, `median` and `upper`. A row that is not `converged` is
            hollow, and one that is not `reliable` has only its `note`.
        target: The quantity's name, for the axis.
        units: Its units.
        level: The probability that the intervals have, for the axis.
        reference: Where to draw a dashed line; by default at the first median.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, rows = named_rows(ax, table.index)
    ax.axvline(
        table["median"].iloc[0] if reference is None else reference,
        color=style.GREY,
        linewidth=0.7,
        linestyle="--",
    )
    # Unreliable weights give numbers that mean nothing, so those rows stay empty.
    shown = np.asarray(table.get("reliable", np.ones(len(rows))), dtype=bool)
    notes = np.asarray(table.get("note", ["not reliable"] * len(rows)))
    for row in rows[~shown]:
        place = ax.get_yaxis_transform()
        ax.text(0.02, row, str(notes[row]), transform=place, color=style.GREY, va="center")
    table, rows = table[shown], rows[shown]
    ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE, linewidth=1.8)
    mark_rows(
        ax, table["median"], rows, table.get("converged", np.ones(len(rows))), "Not converged"
    )
    ax.set_xlabel(f"{style.with_units(target, units)}\nmedian and {style.percent(level)} interval")
    return ax
