"""Figures of what was read from a file."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter

from bayes_oc.core import style
from bayes_oc.errors import InputError
from bayes_oc.io.netcdf.gridded import coverage_in_words

_MOST_NAMED = len(style.SERIES)


def plot_reading(values: xr.DataArray, title: str) -> Axes:
    """`values` by `series` and by year or row; a coordinate `sd` gives the first one a band."""
    ax, along = style.axes(None), values[values.dims[1]]
    for line in values[_MOST_NAMED:]:
        ax.plot(along, line, color=style.PALE, linewidth=0.6)
    for line, (colour, marker) in zip(values, style.SERIES, strict=False):
        # Markers show a value that stands alone between two gaps.
        label = style.plain(line["series"].item())
        ax.plot(along, line, color=colour, marker=marker, markersize=2, linewidth=1, label=label)
    if "sd" in values.coords and values["sd"].notnull().any():
        lower, upper = values[0] - 2 * values["sd"], values[0] + 2 * values["sd"]
        ax.fill_between(
            along, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0, label="± 2 sd"
        )
    if others := len(values[_MOST_NAMED:]):
        ax.plot([], [], color=style.PALE, label=f"{others} more")
    ax.set(
        xlabel=str(along.name).capitalize(),
        ylabel=style.plain(values.attrs.get("units", "As read")),
    )
    ax.set_title(style.plain(title), loc="left")
    style.legend(ax)
    return ax


def _widest_gap(longitudes: np.ndarray) -> float:
    """The middle of the widest span without any of them, or the dateline if they go all round."""
    ordered = np.unique(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if len(gaps) > 8 and gaps.max() < max(2 * np.median(gaps) + 1, 20):
        return -180.0
    return float(ordered[gaps.argmax()] + gaps.max() / 2 - 360)


def plot_region_cells(mean: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The outline, and the weight of each cell that a result of `regional_mean` is of.

    A cell that never has data is grey, and one that lacks some is hatched.

    Args:
        mean: The result of `regional_mean` itself; a saved one has lost its cells.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    cells = mean.encoding.get("cells")
    if cells is None:
        raise InputError("Give the result of regional_mean itself: a saved one has lost its cells.")
    import shapely
    from shapely.affinity import translate

    corners, present = cells["corners"].values.copy(), cells["present"].values
    centres = corners[..., 0].mean(1)
    west = _widest_gap(centres)
    corners[..., 0] += ((centres - west) % 360 + west - centres)[:, None]
    ax = style.axes(ax, (7.5, 4.6))
    edges: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.3 if len(corners) < 3000 else 0}
    weights = 100 * cells["weight"].values
    used = PolyCollection(corners, array=weights, cmap="Blues", clim=(0, weights.max()), **edges)
    ax.add_collection(used)
    kinds: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "No data": (present == 0, {"facecolor": style.PALE, **edges}),
        "Some data missing": (
            (present > 0) & (present < 1),
            {"facecolor": "none", "edgecolor": style.ORANGE, "hatch": "////", "linewidth": 0},
        ),
    }
    for label, (which, look) in kinds.items():
        if which.any():
            ax.add_collection(PolyCollection(corners[which], label=label, **look))
    outline = shapely.from_wkt(cells.attrs["outline"])
    turns = [translate(outline, by) for by in (-360, 0, 360)]
    shown = shapely.union_all(turns) & shapely.box(west, -90, west + 360, 90)
    for i, line in enumerate(shapely.get_rings(shapely.get_parts(shown))):
        ax.plot(*line.xy, color=style.VERMILION, linewidth=1.4, label=None if i else "Outline")
    ax.figure.colorbar(used, ax=ax, label="Weight of a cell (% of the region)", shrink=0.9)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{180 - (180 - x) % 360:g}"))
    shares = coverage_in_words(mean)
    ax.set_title(
        f"{len(corners):,} cells, with data for {shares} of the region", loc="left", pad=20
    )
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    ax.autoscale_view()
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return ax
