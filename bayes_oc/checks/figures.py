"""Figures of the studies: perfect-model tests, ranks and prior sensitivity."""

import itertools
from typing import Protocol

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from bayes_oc.checks.sensitivity import PriorSensitivity
from bayes_oc.checks.validation import CrossValidation
from bayes_oc.core import style
from bayes_oc.core.forest_plots import named_rows
from bayes_oc.core.style import QUANTITIES
from bayes_oc.errors import InputError, unknown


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
    """The held-out models' standardised errors: by year, or for a constraint by model."""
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
    """Each quantity's distribution of ranks minus the uniform, with a band for all of them."""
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
    """The held-out model `name` above all errors (Sansom et al.'s figure 4). `ax` is 2 x 2."""
    scores = validation.scores.isel(approach=0)
    if not set(QUANTITIES) <= set(scores["quantity"].values):
        raise InputError("This figure is for the energy balance model; use validation.plot().")
    name = name or str(scores["model"].values[0])
    if name not in scores["model"]:
        raise unknown("model", name, scores["model"].values)
    grid, years = style.panels(ax, 2, 2, (10, 6.5)), scores["target"]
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
    return grid


def plot_scenario_coverage(
    validation: CrossValidation, *, ax: style.Panels | None = None
) -> style.Panels:
    """How often the interval holds by scenario and by lead time, and each method's CRPS.

    The bars are 95% binomial ranges. `ax` is 1 x 3.
    """
    table = validation.by_lead
    periods, scenarios, methods = (list(table.index.unique(i)) for i in range(3))
    scenarios.sort()
    grid = style.panels(ax, 1, 3, (12, 4.2))
    (by_scenario, by_lead, skill), late = grid[0], table.loc[periods[-1]]
    for i, (name, (colour, marker)) in enumerate(zip(scenarios, itertools.cycle(style.SERIES))):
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
            ylabel=f"Held-out models within the {style.percent(level)} interval (%)", ylim=(0, 102)
        )
    for one in (by_scenario, skill):
        one.set_xticks(range(len(scenarios)), map(style.plain, scenarios))
        one.set(
            xlabel=f"Scenario, for the mean of {periods[-1]}", xlim=(-0.5, len(scenarios) - 0.5)
        )
    by_lead.set_xticks(range(len(periods)), periods)
    by_lead.set_xlabel("Period")
    skill.set(ylabel="CRPS (°C); lower is better", ylim=(0, None))
    style.legend(by_lead, loc="lower left")
    style.legend(skill, loc="lower right", frameon=True)
    return grid


def plot_sensitivity(
    sensitivity: PriorSensitivity, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One quantity with each prior, and the likelihood, raised to each power."""
    return sensitivity.plot(ax, quantity)
