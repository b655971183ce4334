"""The figure of a `ScenarioSet`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bayes_oc.core import style
from bayes_oc.core.paths import WarmingPaths, in_words
from bayes_oc.core.warming import THRESHOLDS
from bayes_oc.ebm.figures.projections import frame
from bayes_oc.labelled.series import Period

_COOL_TO_WARM = (style.BLUE, "#56B4E9", style.GREEN, style.ORANGE, style.VERMILION, "#8B1A1A")
_MOST_NAMED = 16


def cool_to_warm(count: int) -> list[str]:
    """Colours for pathways in order of their warming."""
    scale = LinearSegmentedColormap.from_list("", _COOL_TO_WARM)
    return [to_hex(scale(x)) for x in np.linspace(0, 1, count)]


def _overshoot_words(row: pd.Series, trunk: WarmingPaths) -> str:
    """When 1.5 °C is passed, and the chance of a return."""
    lines = []
    for x in THRESHOLDS:
        label = trunk.threshold_label(x)
        year, share = row[f"crossing_{label}"], row[f"p_crosses_{label}"]
        if isinstance(year, str):
            lines.append(f"{x:g} °C: {year} (p {in_words(1 - share)})")
        else:
            lines.append(f"{x:g} °C: {year}; back (p {in_words(row[f'p_back_under_{label}'])})")
    return "\n".join(lines)


def _ranges(
    ax: Axes,
    trunk: WarmingPaths,
    ours: pd.DataFrame,
    theirs: pd.DataFrame | None,
    titles: list[str],
    colours: list[str],
) -> None:
    is_named = len(ours) <= _MOST_NAMED
    rows, size = np.arange(len(ours)), 5 if is_named else 1.5
    ax.hlines(rows, ours["lower"], ours["upper"], colours, linewidth=size / 2)
    ax.scatter(ours["median"], rows, size**2, colours, zorder=3)
    peaks = ours[["peak_lower", "peak", "peak_upper"]].where(ours["p_peaked"] >= 0.5)
    ax.hlines(rows + 0.25, peaks["peak_lower"], peaks["peak_upper"], colours, linewidth=size / 6)
    ax.scatter(peaks["peak"], rows + 0.25, size**2, colours, marker="^", zorder=3)
    late = ours["period"].mode().iloc[-1]
    titles = [
        x if own == late else f"{x}\n({own})" for x, own in zip(titles, ours["period"], strict=True)
    ]
    keys = [
        Line2D([], [], color=style.INK, marker=m, label=x)
        for m, x in (("o", late), ("^", "Peak, if past"))
    ]
    if theirs is not None:
        theirs = theirs.reindex(ours.index)
        ax.hlines(rows - 0.25, theirs["lower"], theirs["upper"], style.GREY, linewidth=size / 6)
        ax.plot(theirs["median"], rows - 0.25, "s", color=style.GREY, markersize=0.8 * size)
        keys.append(Line2D([], [], color=style.GREY, marker="s", label=f"FaIR, {late}"))
    ax.set(xlabel="Warming (°C)", ylim=(-0.7, len(ours) - 0.3))
    style.legend(
        ax,
        handles=keys,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        columnspacing=1,
        handlelength=1.5,
    )
    if not is_named:
        ax.set(yticks=[], ylabel=f"{len(ours)} scenarios")
        return
    ax.set_yticks(rows, titles)
    over = trunk.baseline_words(trunk.threshold_baseline)
    heading = f"Above {over}: median year of\npassing; passed and back under it"
    ax.text(
        1.02, 1, heading, transform=ax.transAxes, va="bottom", fontsize="x-small", color=style.GREY
    )
    for i, (_, row) in enumerate(ours.iterrows()):
        place = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": "x-small"}
        ax.text(1.02, i, _overshoot_words(row, trunk), **place)  # type: ignore[arg-type]


def plot_scenario_set(
    trunk: Any,
    warmings: Mapping[str, WarmingPaths],
    ours: pd.DataFrame,
    theirs: pd.DataFrame | None,
    level: float,
    baseline: Period | None,
    ax: NDArray[Any] | None,
) -> NDArray[Any]:
    """`ours` and `theirs` are `ScenarioSet.table`. Only the outer two pathways get a band."""
    grid = style.panels(ax, 1, 2, (12, max(4.6, 1.2 + 0.42 * min(len(ours), _MOST_NAMED))))
    (left, right), now = grid[0], int(trunk.observations["year"][-1])
    ours, colours = ours.sort_values("median"), cool_to_warm(len(ours))
    style.plume(left, trunk.trajectories(baseline).sel(year=slice(now)), level, style.GREY, None)
    for i, (name, colour) in enumerate(zip(ours.index, colours, strict=True)):
        future = warmings[name].trajectories(baseline).sel(year=slice(now, None))
        label = style.plain(name).lstrip("_") if len(ours) <= _MOST_NAMED else None
        if i in (0, len(ours) - 1):
            style.plume(left, future, level, colour, label)
        else:
            width = 1.6 if len(ours) <= _MOST_NAMED else 0.5
            left.plot(
                future["year"],
                future.mean(("chain", "draw")),
                color=colour,
                linewidth=width,
                label=label,
            )
    left.set_title(f"Means, and {style.percent(level)} intervals of the outer pathways", loc="left")
    # A threshold stays over 1850-1900, so under another baseline its line moves.
    offset = trunk.warming(None, baseline).mean - trunk.warming(None, trunk.threshold_baseline).mean
    for x in THRESHOLDS:
        left.axhline(x + offset, color=style.GREY, linewidth=0.7, linestyle=":")
        right.axvline(x + offset, color=style.PALE, linewidth=0.8, zorder=0)
    frame(left, trunk, baseline)
    _ranges(right, trunk, ours, theirs, [style.plain(name) for name in ours.index], colours)
    return np.asarray(grid)
