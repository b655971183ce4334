"""The figure of a fit's chains."""

import itertools
from typing import Any

import numpy as np
from scipy import stats

from bayes_oc.core import style
from bayes_oc.inference.diagnostics import flatten
from bayes_oc.inference.fit import Fit


def plot_chains(fit: Fit, *, ax: style.Panels | None = None) -> style.Panels:
    """The trace and the ranks by chain of the first quantities that are quoted. `ax` is n x 2."""
    shown: dict[Any, Any] = {}
    for name, variable in fit.quantities().items():
        labels, draws = flatten(name, variable)
        shown |= dict(zip(labels, np.moveaxis(draws, -1, 0), strict=True))
    names = list(shown)[:3]
    grid = style.panels(ax, len(names), 2, (9, 0.5 + 1.7 * len(names)))
    for (trace, ranks), name in zip(grid, names, strict=True):
        places = stats.rankdata(shown[name]).reshape(shown[name].shape) / shown[name].size
        for chain, own, (colour, _) in zip(shown[name], places, itertools.cycle(style.SERIES)):
            trace.plot(chain, color=colour, linewidth=0.3, alpha=0.7)
            ranks.stairs(*np.histogram(own, 10, (0, 1), density=True), baseline=None, color=colour)
        ranks.axhline(1, color=style.GREY, linewidth=0.6, linestyle="--")
        trace.set_title(style.plain(name), loc="left", fontsize="medium")
        ranks.set(ylim=(0, None), ylabel="Density")
    grid[-1, 0].set_xlabel("Draw")
    grid[-1, 1].set_xlabel("Rank among all chains' draws")
    return grid
