"""The figure of a ranking."""

import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from bayes_oc.core import style
from bayes_oc.core.forest_plots import mark_rows, named_rows
from bayes_oc.proxies.results import Ranking


def draw_ranking(table: pd.DataFrame, significance: float, ax: Axes | None) -> Axes:
    """U_T of each simulation; those that fail the correlation test are hollow and come last."""
    ax, rows = named_rows(ax, table.index)
    limit = stats.norm.isf(significance)
    ax.axvspan(-limit, limit, color=style.PALE, alpha=0.35, linewidth=0)
    ax.hlines(rows, 0, table["U_T"], color=style.GREY, linewidth=0.6)
    mark_rows(ax, table["U_T"], rows, table["correlated"], "Not correlated with the record")
    ax.set_xlabel(
        "Distance from the record, less the control runs' ($U_T$, in standard errors)\n"
        "Negative is closer; shaded is not significant"
    )
    return ax


def plot_ranking(ranking: Ranking, *, ax: Axes | None = None) -> Axes:
    """Draw U_T of each simulation. Those that fail the correlation test are hollow, and come last.

    Args:
        ranking: From `rank_simulations`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return ranking.plot(ax)
