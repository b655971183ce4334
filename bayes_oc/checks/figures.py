"""Figures of the studies: perfect-model tests, ranks and prior sensitivity."""

import itertools
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from bayes_oc.checks.effects import EFFECT, FAILED, NOISE, UNCONVERGED, PriorComparison
from bayes_oc.checks.scaled import PriorSensitivity
from bayes_oc.checks.validation import CrossValidation
from bayes_oc.core import style
from bayes_oc.core.forest_plots import named_rows
from bayes_oc.core.style import QUANTITIES
from bayes_oc.errors import InputError, unknown

_LONGEST_LABEL = 46
_FINDINGS = {
    "": (style.INK, style.INK, None),
    EFFECT: (style.BLUE, style.BLUE, "An effect"),
    NOISE: (style.GREY, style.GREY, "Within noise"),
    UNCONVERGED: (style.VERMILION, "white", "Not converged"),
}
"""The colour of a row, that of its marker's face, and its name in the legend."""


class Scored(Protocol):
    """A `CrossValidation`."""

    @property
    def scores(self) -> xr.Dataset: ...


def _error_histogram(errors: xr.DataArray, ax: Axes | None) -> Axes:
    """For many regions or places."""
    ax, edges = style.axes(ax), np.linspace(-4.5, 4.5, 31)
    for own, (colour, _) in zip(errors.transpose("approach", ...), style.SERIES, strict=False):
        values = own.values[np.isfinite(own.values)].clip(edges[0], edges[-1])
        ax.stairs(
            *np.histogram(values, edges, density=True), color=colour, label=own["approach"].item()
        )
    ax.plot(
        edges, stats.norm.pdf(edges), "--", color=style.INK, label="If the intervals were right"
    )
    ax.set(xlabel="Standardised error of a held-out model", ylabel="Density")
    style.legend(ax, loc="upper left")
    return ax


def plot_validation_errors(validation: Scored, *, ax: Axes | None = None) -> Axes:
    """The held-out models' standardised errors: by year, or for a constraint by model.

    Args:
        validation: From `cross_validate`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    errors = validation.scores["error"]
    if "target" not in errors.dims or errors.sizes["quantity"] > 1 == errors.sizes["target"]:
        return _error_histogram(errors, ax)
    errors = errors.isel(quantity=0)
    are_runs = errors["target"].dtype.kind in "OUT"
    if errors.sizes["target"] > 1 and not are_runs:
        ax = style.axes(ax)
        style.error_lines(
            ax, errors["target"], errors.isel(approach=0).values, errors["quantity"].item()
        )
        return ax
    errors = errors.sortby(errors.isel(approach=0, drop=True).mean("target"))
    ax, rows = named_rows(ax, errors["model"].values)
    ax.axvspan(-2, 2, color=style.PALE, alpha=0.35, linewidth=0)
    for method, (colour, marker) in zip(errors["approach"].values, style.SERIES, strict=False):
        runs = errors.sel(approach=method).transpose("model", "target").values
        places, size = np.repeat(rows, runs.shape[1]), 3 if are_runs else 4.5
        ax.plot(runs.ravel(), places, marker, color=colour, markersize=size, label=method)
    ax.set_xlabel(style.plain(f"Standardised error of {errors['quantity'].item()}"))
    style.legend_above(ax)
    return ax


def plot_ranks(ranks: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Each quantity's distribution of ranks minus the uniform, with a band for all of them.

    Args:
        ranks: (simulation, quantity), from 0 to 1: the `ranks` of a `SimulationCalibration`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (count, quantities) = style.axes(ax), ranks.shape
    limit = stats.kstwo(count).isf(0.01 / quantities)
    ax.axhspan(
        -limit,
        limit,
        color=style.PALE,
        alpha=0.35,
        linewidth=0,
        label="Holds every curve with probability 99%",
    )
    grid = np.linspace(0, 1, 101)
    ax.plot(
        grid,
        (ranks.values[..., None] <= grid).mean(0).T - grid[:, None],
        color=style.BLUE,
        linewidth=0.7,
        alpha=0.6,
    )
    ax.set(
        xlabel="Rank of the true value in the posterior",
        ylabel="Cumulative share minus uniform",
        xlim=(0, 1),
    )
    style.legend_above(ax)
    return ax


def plot_validation(
    validation: CrossValidation, name: str | None = None, *, ax: style.Panels | None = None
) -> style.Panels:
    """Draw one held-out model above the errors of all (Sansom et al.'s figure 4).

    Args:
        validation: From `cross_validate`, of the energy balance model.
        name: The model of the top row; by default the first.
        ax: Axes (2, 2); by default those of a new figure.

    Returns:
        The axes (2, 2), with temperature on the left and flux on the right.
    """
    scores = validation.scores.isel(approach=0)
    if not set(QUANTITIES) <= set(scores["quantity"].values):
        raise InputError("This figure is for the energy balance model; use validation.plot().")
    name = name or str(scores["model"].values[0])
    if name not in scores["model"]:
        raise unknown("model", name, scores["model"].values)
    grid, years = style.panels(ax, 2, 2, (style.PAGE, 6)), scores["target"]
    for (top, bottom), (quantity, label) in zip(grid.T, QUANTITIES.items(), strict=True):
        one = scores.sel(quantity=quantity, model=name)
        top.plot(
            years, one["truth"], color=style.INK, linewidth=0.8, label=style.plain(name).lstrip("_")
        )
        interval = style.percent(validation.settings.level)
        style.band(
            top,
            years,
            one["lower"],
            one["mean"],
            one["upper"],
            style.VERMILION,
            f"Predicted, mean and {interval}",
        )
        top.set(xlabel="Year", ylabel=label)
        top.margins(x=0)
        style.legend_above(top)
        style.error_lines(bottom, years, scores["error"].sel(quantity=quantity).values, quantity)
    style.letter_panels(grid)
    return grid


def plot_scenario_coverage(
    validation: CrossValidation, *, ax: style.Panels | None = None
) -> style.Panels:
    """Draw how often the interval holds by scenario and by lead time, and each method's CRPS.

    The bars are 95% binomial ranges.

    Args:
        validation: From `cross_validate`, of a model of warming.
        ax: Three axes; by default those of a new figure.

    Returns:
        The axes (1, 3).
    """
    table = validation.by_lead
    periods, scenarios, methods = (list(table.index.unique(i)) for i in range(3))
    scenarios.sort()
    grid = style.panels(ax, 1, 3, (style.PAGE, 3.6))
    (by_scenario, by_lead, skill), late = grid[0], table.loc[periods[-1]]
    colours, markers = style.scenario_colours(scenarios), (marker for _, marker in style.SERIES)
    for i, (name, colour, marker) in enumerate(zip(scenarios, colours, itertools.cycle(markers))):
        own = table.xs((name, methods[0]), level=("scenario", "method")).reindex(periods)
        share, ends = 100 * own["coverage"], 100 * own[["coverage_lower", "coverage_upper"]]
        bars = abs(ends.to_numpy().T - share.to_numpy())
        look = {"color": colour, "marker": marker, "elinewidth": 0.8}
        by_scenario.errorbar([i], share.iloc[-1:], bars[:, -1:], **look)
        places = np.arange(len(periods)) + 0.07 * (i - (len(scenarios) - 1) / 2)
        by_lead.errorbar(places, share, bars, label=style.plain(name).lstrip("_"), **look)
    for i, (method, (colour, marker)) in enumerate(zip(methods, itertools.cycle(style.SERIES))):
        crps = late["crps"].unstack().reindex(index=scenarios, columns=methods)[method]
        places = np.arange(len(scenarios)) + 0.08 * (i - (len(methods) - 1) / 2)
        skill.plot(places, crps, marker, color=colour, label=method)
    level = validation.settings.level
    for one in (by_scenario, by_lead):
        one.axhline(100 * level, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
        one.set(
            ylabel=f"Held-out models within\nthe {style.percent(level)} interval (%)", ylim=(0, 102)
        )
    for one in (by_scenario, skill):
        one.set_xticks(range(len(scenarios)), map(style.plain, scenarios))
        one.set(xlabel=f"Scenario, in {periods[-1]}", xlim=(-0.5, len(scenarios) - 0.5))
    by_lead.set_xticks(range(len(periods)), periods)
    by_lead.set_xlabel("Period")
    skill.set(ylabel="CRPS (°C); lower is better", ylim=(0, 1.08 * late["crps"].max()))
    style.legend(by_lead, loc="lower left")
    style.legend(skill, loc="lower right", frameon=True)
    for one in grid.flat:
        one.tick_params(axis="x", labelrotation=30)
    style.letter_panels(grid)
    return grid


def plot_effects(
    effects: pd.DataFrame, quantity: str, units: str, level: float, ax: Axes | None = None
) -> Axes:
    """A comparison's `effects`. Each assumption heads the rows of its alternatives."""
    names: list[str] = []
    places: list[int] = []
    headings = []
    for assumption, rows in effects.groupby("assumption", sort=False):
        settings = list(rows.index.get_level_values("setting"))
        if any(settings):
            headings.append(len(names))
            fitted = rows["fitted"].iloc[0]
            is_short = 0 < len(fitted) <= _LONGEST_LABEL - len(str(assumption)) - 3
            names.append(f"{assumption} ({fitted})" if is_short else str(assumption))
        places += range(len(names), len(names) + len(rows))
        names += [x or str(assumption) for x in settings]
    ax, _ = named_rows(style.axes(ax, (7.2, 1.5 + 0.19 * len(names))), names)
    ax.tick_params(axis="y", labelsize="small")
    for row in (0, *headings):
        ax.get_yticklabels()[row].set_fontweight("bold")
    for row in headings:
        ax.axhline(row - 0.5, color=style.PALE, linewidth=0.4, zorder=0)
    table, fitted = effects.assign(place=places), effects.iloc[0]
    if np.isfinite(fitted[["lower", "upper"]].to_numpy(float)).all():
        ax.axvspan(fitted["lower"], fitted["upper"], color=style.PALE, alpha=0.3, linewidth=0)
        ax.axvline(fitted["median"], color=style.INK, linewidth=0.6)
    for finding, (colour, face, label) in _FINDINGS.items():
        rows = table[table["finding"] == finding]
        if len(rows):
            ax.hlines(rows["place"], rows["lower"], rows["upper"], color=colour, linewidth=1.3)
            ax.scatter(rows["median"], rows["place"], 14, face, ec=colour, label=label, zorder=3)
    if len(known := table[table["shift_error"].notna() & table["median"].notna()]):
        ends = (known["median"] + side * 2 * known["shift_error"] for side in (-1, 1))
        label = "±2 Monte Carlo errors"
        ax.hlines(known["place"], *ends, color=style.ORANGE, linewidth=7, zorder=2, label=label)
    for row in table.loc[table["finding"] == FAILED, "place"]:
        where = ax.get_yaxis_transform()
        ax.text(0.02, row, "failed", transform=where, color=style.VERMILION, va="center")
    name = style.with_units(
        quantity[0].upper() + quantity[1:] if " " in quantity else quantity, units
    )
    ax.set_xlabel(f"{name}\nmedian and {style.percent(level)} interval")
    if ax.get_legend_handles_labels()[0]:
        style.legend_above(ax)
    return ax


def plot_sensitivity(
    sensitivity: PriorSensitivity | PriorComparison,
    quantity: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw one quantity under each alternative, or with each prior raised to each power.

    Args:
        sensitivity: From `compare_priors` or `prior_sensitivity`.
        quantity: Its name; by default the first.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return sensitivity.plot(ax, quantity)
