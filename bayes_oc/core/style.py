"""One look for every figure, set on the axes and never through matplotlib's global settings."""

import re
from collections.abc import Iterable, Sequence
from string import ascii_lowercase
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray

from bayes_oc.errors import InputError, check_level

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
INK, GREY, PALE = "#1a1a1a", "#6f6f6f", "#c4c4c4"
SERIES = ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"), (PURPLE, "D"), (ORANGE, "v"))
DIVERGING = "RdBu_r"
QUANTITIES = {"temperature": "Warming (°C)", "flux": "Net downward flux (W m$^{-2}$)"}
Panels: TypeAlias = NDArray[np.object_]
"""An array of axes."""
PAST = GREY
"""The colour of the years that every scenario shares."""
COLUMN, PAGE = 4.6, 9.2
"""Widths in inches at which 10-point text is about 8 points in a journal's column or page."""
ONE_PANEL = (COLUMN, 3.4)

_SCENARIO_COLOURS = {
    # Those of the IPCC's Sixth Assessment Report, Working Group I, as pyam lists them.
    "ssp119": "#00a9cf",
    "ssp126": "#003466",
    "ssp245": "#f69320",
    "ssp370": "#df0000",
    "ssp434": "#2274ae",
    "ssp460": "#b0724e",
    "ssp534os": "#92397a",
    "ssp534over": "#92397a",
    "ssp585": "#980002",
    "rcp26": "#003466",
    "rcp45": "#709fcc",
    "rcp60": "#c37900",
    "rcp85": "#980002",
    # That report is older than CMIP7's scenarios, so these are ours.
    "cmip7vl": "#332288",
    "cmip7ln": "#44aa99",
    "cmip7l": "#117733",
    "cmip7ml": "#999933",
    "cmip7m": "#cc6611",
    "cmip7hl": "#aa4499",
    "cmip7h": "#661100",
}
_OTHER_PATHWAYS = (BLUE, GREEN, PURPLE, "#8c6d31", "#6a3d9a")


def scenario_colours(names: Iterable[object]) -> list[str]:
    """Choose a colour for each scenario of one figure.

    A known scenario has the same colour in every figure, however it is spelt ("ssp245",
    "SSP2-4.5", "SSP2-4.5 emissions"). Other pathways, and a scenario whose colour an earlier one
    has taken, get colours that no known scenario has.

    Args:
        names: The scenarios' names or titles.

    Returns:
        A colour for each name, in the same order.
    """
    known: list[str | None] = []
    for name in names:
        key = re.sub(r"emissions$|\(fitted\)$|[^a-z0-9]", "", str(name).lower())
        colour = _SCENARIO_COLOURS.get(key)
        known.append(None if colour in known else colour)
    count = max(known.count(None), len(_OTHER_PATHWAYS))
    scale = LinearSegmentedColormap.from_list("", _OTHER_PATHWAYS, count)
    spare = map(scale, range(count))
    return [colour or to_hex(next(spare)) for colour in known]


def letter_panels(axes: Any) -> None:
    """Put (a), (b), ... before the left title of each of several axes. Call it last.

    Args:
        axes: The panels, in reading order. A single panel gets no letter.
    """
    if np.size(axes) > 1:
        for letter, ax in zip(ascii_lowercase, np.ravel(axes), strict=False):
            words = re.sub(r"^\([a-z]\) ?", "", ax.get_title("left"))
            title(ax, f"({letter}) {words}".strip())


def title(ax: Axes, words: str) -> None:
    """A panel's heading, at the left and in the size of its labels."""
    ax.set_title(words, loc="left", fontsize="medium")


def plain(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    return plain(f"{name} ({units})" if units else name)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def panels(
    ax: Any,
    rows: int,
    columns: int,
    size: tuple[float, float],
    widths: Sequence[float] | None = None,
) -> Any:
    """The caller's axes, or a new figure's, as a (rows, columns) array."""
    if ax is None:
        _, ax = plt.subplots(
            rows, columns, figsize=size, layout="constrained", squeeze=False, width_ratios=widths
        )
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
    """Put the legend above a panel that the data fill."""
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


def levels(level: float | Sequence[float]) -> list[float]:
    """One or several interval levels, the narrowest first."""
    return sorted(check_level(float(x)) for x in np.atleast_1d(level))


def interval_words(level: float | Sequence[float]) -> str:
    return ", ".join(map(percent, levels(level)))


def plume(
    ax: Axes,
    draws: Any,
    level: float | Sequence[float],
    colour: str,
    label: str | None,
    samples: int = 0,
    opacity: float = 0.2,
) -> None:
    """The mean, central intervals and some of a DataArray of draws by year."""
    years = draws["year"].values
    values = draws.transpose(..., "year").values.reshape(-1, len(years))
    if not 0 <= samples <= len(values):
        raise InputError(
            f"samples must be from 0 to {len(values)}, the number of draws: {samples}."
        )
    for one in levels(level):
        ends = np.quantile(values, [(1 - one) / 2, (1 + one) / 2], axis=0)
        ax.fill_between(years, *ends, color=colour, alpha=opacity, linewidth=0)
    for row in np.linspace(0, len(values) - 1, samples).astype(int):
        ax.plot(years, values[row], color=colour, linewidth=0.4, alpha=0.7)
    ax.plot(years, values.mean(0), color=colour, label=label, linewidth=1.6)
    ax.set_xlabel("Year")
    ax.margins(x=0)


def unused_colour(
    ax: Axes, choices: Sequence[str] = (VERMILION, BLUE, GREEN, PURPLE, ORANGE)
) -> str:
    """The first colour that no line of `ax` has, so that a second result looks different."""
    taken = [line.get_color() for line in ax.lines]
    return next((colour for colour in choices if colour not in taken), choices[0])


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
