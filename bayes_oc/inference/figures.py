"""The figure of a fit's chains."""

import itertools
from typing import Any

import numpy as np
from scipy import stats

from bayes_oc.core import style
from bayes_oc.inference.diagnostics import flatten
from bayes_oc.inference.fit import Fit


def plot_chains(fit: Fit, *, ax: style.Panels | None = None) -> style.Panels:
    """Draw the trace, and the ranks by chain, of up to three of a fit's main quantities.

    Chains that agree overlap on the left, and have level histograms on the right.

    Args:
        fit: Any fit.
        ax: Axes (quantity, 2); by default those of a new figure.

    Returns:
        The axes (quantity, 2).
    """
    shown: dict[Any, Any] = {}
    for name, variable in fit.quantities().items():
        labels, draws = flatten(name, variable)
        shown |= dict(zip(labels, np.moveaxis(draws, -1, 0), strict=True))
    names = list(shown)[:3]
    grid = style.panels(ax, len(names), 2, (style.PAGE, 0.5 + 1.7 * len(names)))
    for (trace, ranks), name in zip(grid, names, strict=True):
        places = stats.rankdata(shown[name]).reshape(shown[name].shape) / shown[name].size
        for chain, rank, (colour, _) in zip(shown[name], places, itertools.cycle(style.SERIES)):
            trace.plot(chain, color=colour, linewidth=0.3, alpha=0.7)
            ranks.stairs(*np.histogram(rank, 10, (0, 1), density=True), baseline=None, color=colour)
        ranks.axhline(1, color=style.GREY, linewidth=0.6, linestyle="--")
        style.title(trace, style.plain(name))
        trace.set_ylabel("Value")
        ranks.set(ylim=(0, None), ylabel="Density")
    grid[-1, 0].set_xlabel("Draw")
    grid[-1, 1].set_xlabel("Rank among all chains' draws")
    style.letter_panels(grid)
    return grid
