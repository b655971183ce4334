"""The figures of several scenarios: a list of projections, or a `ScenarioSet`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from bayes_oc.core import style
from bayes_oc.core.paths import WarmingPaths
from bayes_oc.core.warming import THRESHOLDS
from bayes_oc.ebm.figures.projections import frame
from bayes_oc.ebm.results.projection import Projection
from bayes_oc.errors import InputError
from bayes_oc.labelled.series import Period

_MOST_NAMED = 16
_RANGES_SHARE = 0.4
"""The share of the right panel's width that the ranges have. The table has the rest."""


def plot_scenarios(
    projections: Sequence[Projection],
    *,
    level: float | Sequence[float] = 0.9,
    baseline: Period | None = None,
    samples: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw several pathways of one projection, each with its band, after their shared past.

    Args:
        projections: From one projection's `under`.
        level: The probability of the bands, or several.
        baseline: The years that warming is measured from; by default those of the observations.
        samples: How many single trajectories to draw of each.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    projections = list(projections.values() if isinstance(projections, Mapping) else projections)
    if not projections or not all(isinstance(x, Projection) for x in projections):
        raise InputError("Give a list of projections, such as [p, p.under('ssp126')].")
    first, ax = projections[0], style.axes(ax, style.ONE_PANEL)
    if not all(x.observations.equals(first.observations) for x in projections):
        raise InputError("These projections have different observations: plot each on the axes.")
    now = int(first.observations["year"][-1])
    style.plume(ax, first.trajectories(baseline).sel(year=slice(now)), level, style.PAST, None)
    common = min(x.last_year for x in projections)
    coloured = zip(
        projections, style.scenario_colours(x.scenario for x in projections), strict=True
    )
    for projection, colour in sorted(coloured, key=lambda pair: -pair[0].warming(common).mean):
        future = projection.trajectories(baseline).sel(year=slice(now, None))
        style.plume(
            ax, future, level, colour, style.plain(projection.scenario).lstrip("_"), samples
        )
    style.title(ax, f"Means and {style.interval_words(level)} intervals")
    frame(ax, first, baseline)
    return ax


def _chance(probability: float) -> str:
    """Draws cannot show that anything is certain."""
    if probability < 0.01:
        return "<1%"
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


def _crossing_table(ax: Axes, trunk: Any, table: pd.DataFrame) -> None:
    """Write, to the right of each scenario's row, whether and when it passes each threshold."""
    width = (1 - _RANGES_SHARE) / (3 * len(THRESHOLDS) + 0.6)
    text: dict[str, Any] = {"fontsize": "small", "ha": "center"}
    heading: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", **text}
    for i, threshold in enumerate(THRESHOLDS):
        label = trunk.threshold_label(threshold)
        columns = {
            "Chance": table[f"p_crosses_{label}"].map(_chance),
            "Year": ["-" if isinstance(x, str) else str(x) for x in table[f"crossing_{label}"]],
            "Returns": table[f"p_back_under_{label}"].map(_chance),
        }
        places = _RANGES_SHARE + width * (0.8 + 3.3 * i + np.arange(3))
        ax.annotate(f"Passes {threshold:g} °C", (places[1], 1), (0, -11), weight="bold", **heading)
        for x, (name, cells) in zip(places, columns.items(), strict=True):
            ax.annotate(name, (x, 1), (0, -23), **heading)
            for row, cell in enumerate(cells):
                ax.text(x, row, cell, transform=ax.get_yaxis_transform(), va="center", **text)
    note = (
        f"20-year means above {trunk.baseline_words(trunk.threshold_baseline)}.\n"
        "Year: the median; - if it is not reached.\n"
        "Returns: passes, and is below it again."
    )
    corner = _RANGES_SHARE + 0.4 * width, 0
    footnote: dict[str, Any] = heading | {"ha": "left", "va": "top", "color": style.GREY}
    ax.annotate(note, corner, (0, -2), **footnote)


def _ranges(ax: Axes, ours: pd.DataFrame, theirs: pd.DataFrame | None, colours: list[str]) -> None:
    """Draw each scenario's late warming, and its peak if that is probably past."""
    rows, size = np.arange(len(ours)), 5 if len(ours) <= _MOST_NAMED else 1.5
    ax.hlines(rows, ours["lower"], ours["upper"], colours, linewidth=size / 2)
    ax.scatter(ours["median"], rows, size**2, colours, zorder=3)
    late = ours["period"].mode().iloc[-1]
    keys = [Line2D([], [], color=style.INK, marker="o", label=late)]
    if (has_peaked := ours["p_peaked"] >= 0.5).any():
        peaks = ours[["peak_lower", "peak", "peak_upper"]].where(has_peaked)
        above = rows + 0.25
        ax.hlines(above, peaks["peak_lower"], peaks["peak_upper"], colours, linewidth=size / 6)
        ax.scatter(peaks["peak"], above, size**2, colours, marker="^", zorder=3)
        keys.append(Line2D([], [], color=style.INK, marker="^", label="At its peak"))
    if theirs is not None:
        theirs = theirs.reindex(ours.index)
        ax.hlines(rows - 0.25, theirs["lower"], theirs["upper"], style.GREY, linewidth=size / 6)
        ax.plot(theirs["median"], rows - 0.25, "s", color=style.GREY, markersize=0.8 * size)
        keys.append(Line2D([], [], color=style.GREY, marker="s", label="FaIR"))
    style.legend(ax, handles=keys, loc="upper left", borderaxespad=0, labelspacing=0.2)
    # The space above the rows is for the legend and the table's headings.
    ax.set_ylim(-0.5, -0.5 + 1.18 * len(ours))
    if len(ours) > _MOST_NAMED:
        ax.set(yticks=[], ylabel=f"{len(ours)} scenarios")
        return
    names = [style.plain(name) for name in ours.index]
    periods = ["" if period == late else f"\n({period})" for period in ours["period"]]
    ax.set_yticks(rows, [name + period for name, period in zip(names, periods, strict=True)])
    ax.tick_params(axis="y", length=0)


def _narrow_the_axis(ax: Axes) -> None:
    """Keep the data and their axis to the left of the panel, to make room for the table."""
    low, high = ax.get_xlim()
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    ax.set_xticks([x for x in ticks if low <= x <= high])
    ax.set_xlim(low, low + (high - low) / _RANGES_SHARE)
    ax.spines["bottom"].set_bounds(low, high)
    ax.xaxis.label.set_x(_RANGES_SHARE / 2)


def plot_scenario_set(
    trunk: Any,
    warmings: Mapping[str, WarmingPaths],
    ours: pd.DataFrame,
    theirs: pd.DataFrame | None,
    level: float,
    baseline: Period | None,
    ax: NDArray[Any] | None,
) -> NDArray[Any]:
    """Draw warming by year, beside each scenario's late warming and its crossings.

    `ours` and `theirs` are `ScenarioSet.table`, and `trunk` is the projection that they branch
    from. Scenarios that are too many to name have their intervals only in the right panel.
    """
    is_named = len(ours) <= _MOST_NAMED
    size = style.PAGE, max(3.7, 1.2 + 0.4 * min(len(ours), _MOST_NAMED))
    grid = style.panels(ax, 1, 2, size, widths=(1, 1.5) if is_named else None)
    (left, right), now = grid[0], int(trunk.observations["year"][-1])
    ours = ours.assign(colour=style.scenario_colours(ours.index)).sort_values("median")
    style.plume(left, trunk.trajectories(baseline).sel(year=slice(now)), level, style.PAST, None)
    for name, colour in ours["colour"][::-1].items():
        future = warmings[str(name)].trajectories(baseline).sel(year=slice(now, None))
        if is_named:
            label, opacity = style.plain(name).lstrip("_"), min(0.2, 0.8 / len(ours))
            style.plume(left, future, level, colour, label, opacity=opacity)
        else:
            left.plot(future["year"], future.mean(("chain", "draw")), color=colour, linewidth=0.5)
    # A threshold stays over 1850-1900, so under another baseline its line moves.
    offset = trunk.warming(None, baseline).mean - trunk.warming(None, trunk.threshold_baseline).mean
    for x in THRESHOLDS:
        left.axhline(x + offset, color=style.GREY, linewidth=0.7, linestyle=":")
        right.axvline(x + offset, ymax=0.84, color=style.GREY, linewidth=0.7, linestyle=":")
    frame(left, trunk, baseline)
    _ranges(right, ours, theirs, list(ours["colour"]))
    right.set_xlabel(f"Warming above\n{trunk.baseline_words(baseline)} (°C)")
    if is_named:
        _narrow_the_axis(right)
        _crossing_table(right, trunk, ours)
    intervals = f"and {style.percent(level)} intervals"
    style.title(left, f"Means {intervals}" if is_named else "Means")
    style.title(right, f"Medians {intervals}")
    style.letter_panels(grid)
    return np.asarray(grid)
