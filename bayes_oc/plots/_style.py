"""One look for every figure, set on the axes and never through matplotlib's global settings."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bayes_oc.errors import InputError, check_level

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
INK, GREY, PALE = "#1a1a1a", "#6f6f6f", "#c4c4c4"
SERIES = ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"), (PURPLE, "D"), (ORANGE, "v"))
DIVERGING = "RdBu_r"


def plain(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    return plain(f"{name} ({units})" if units else name)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> Any:
    """The caller's axes, or a new figure's, as a (rows, columns) array."""
    if ax is None:
        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    if np.size(ax) != rows * columns:
        raise InputError(f"This figure needs {rows * columns} axes; got {np.size(ax)}.")
    grid = np.reshape(ax, (rows, columns))
    for one in grid.flat:
        one.spines[["top", "right"]].set_visible(False)
    return grid


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 4.2)) -> Axes:
    return panels(ax, 1, 1, size)[0, 0]


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"frameon": False, "fontsize": "small", **options})


def legend_above(ax: Axes) -> None:
    """For panels that the data fill."""
    legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


def band(
    ax: Axes,
    x: Any,
    lower: Any,
    centre: Any,
    upper: Any,
    colour: str,
    label: str | None,
    **line: Any,
) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, centre, color=colour, label=label, **{"linewidth": 1.6, **line})


def plume(ax: Axes, draws: Any, level: float, colour: str, label: str | None) -> None:
    """The mean and central interval of a DataArray of draws by year."""
    tail, values = (
        (1 - check_level(level)) / 2,
        draws.transpose(..., "year").values.reshape(-1, draws.sizes["year"]),
    )
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    band(ax, draws["year"].values, lower, values.mean(0), upper, colour, label)
    ax.set_xlabel("Year")
    ax.margins(x=0)


def error_lines(ax: Axes, years: Any, errors: Any, label: str) -> None:
    """Standardised errors (model, year), their mean, and the band that should hold 95% of them."""
    ax.axhspan(-2, 2, color=PALE, alpha=0.35, linewidth=0)
    ax.plot(years, errors.T, color=GREY, linewidth=0.5, alpha=0.7)
    ax.plot(
        years,
        np.ma.masked_invalid(errors).mean(0),
        color=VERMILION,
        linewidth=1.8,
        label="Mean of the models",
    )
    ax.set(xlabel="Year", ylabel=f"Standardised error of {label}")
    ax.margins(x=0)
    legend_above(ax)
