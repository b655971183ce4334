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
    mark_rows(
        ax, table["U_T"], rows, table["correlated"], "Not correlated with the record: not ranked"
    )
    ax.set_xlabel(
        "$U_T$ (standard errors; shaded: "
        "not significant)\nnegative is closer to the record than the control runs"
    )
    return ax


def plot_ranking(ranking: Ranking, *, ax: Axes | None = None) -> Axes:
    """U_T of each simulation; those that fail the correlation test are hollow and come last."""
    return ranking.plot(ax)
