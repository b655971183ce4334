"""Figures that compare: forest plots, perfect-model tests, ranks and rankings."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from bayes_oc.checks.sensitivity import PriorSensitivity
from bayes_oc.checks.validation import CrossValidation
from bayes_oc.errors import InputError, unknown
from bayes_oc.fitting.fit import Fit
from bayes_oc.plots import _style as style
from bayes_oc.plots.projections import QUANTITIES
from bayes_oc.proxies.ranking import Ranking
from bayes_oc.sampling.diagnostics import flatten


def _rows(ax: Axes | None, names: Any) -> tuple[Axes, np.ndarray]:
    ax, rows = style.axes(ax, (7, 1.5 + 0.27 * len(names))), np.arange(len(names))
    ax.set_yticks(rows, [style.plain(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax, rows


def _marked(ax: Axes, x: Any, rows: np.ndarray, solid: Any, hollow_means: str) -> None:
    solid = np.asarray(solid, dtype=bool)
    ax.plot(np.asarray(x)[solid], rows[solid], "o", color=style.BLUE, markersize=5)
    if not solid.all():
        ax.plot(
            np.asarray(x)[~solid],
            rows[~solid],
            "o",
            color=style.VERMILION,
            markerfacecolor="white",
            markersize=5,
            label=hollow_means,
        )
        style.legend_above(ax)


def plot_intervals(
    table: pd.DataFrame,
    *,
    target: str = "",
    units: str = "",
    level: float = 0.9,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of a table with `lower`, `median` and `upper`; the line is the first median."""
    ax, rows = _rows(ax, table.index)
    ax.axvline(
        table["median"].iloc[0] if reference is None else reference,
        color=style.GREY,
        linewidth=0.7,
        linestyle="--",
    )
    ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE, linewidth=1.8)
    flag = next((name for name in ("converged", "reliable") if name in table), None)
    _marked(
        ax,
        table["median"],
        rows,
        np.ones(len(rows)) if flag is None else table[flag],
        f"Not {flag}",
    )
    ax.set_xlabel(f"{style.with_units(target, units)}\nmedian and {style.percent(level)} interval")
    return ax


def plot_sensitivity(
    sensitivity: PriorSensitivity, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One quantity with each prior, and the likelihood, raised to each power."""
    table, settings = sensitivity.summary(), sensitivity.settings
    quantity = quantity or table.index[0][0]
    if quantity not in settings.units:
        raise unknown("quantity", quantity, settings.units)
    table = table[table.index.get_level_values(0) == quantity]
    table.index = [
        "as fitted" if name == "none" else f"{name} to the power {power:g}"
        for _, name, power in table.index
    ]
    return plot_intervals(
        table, target=quantity, units=settings.units[quantity], level=settings.level, ax=ax
    )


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


def plot_validation_errors(validation: CrossValidation, *, ax: Axes | None = None) -> Axes:
    """The held-out models' standardised errors: by year, or for a constraint by model."""
    errors = validation.scores["error"]
    if "target" not in errors.dims or errors.sizes["quantity"] > 1 == errors.sizes["target"]:
        return _error_histogram(errors, ax)
    errors = errors.isel(quantity=0)
    if errors.sizes["target"] > 1:
        ax = style.axes(ax)
        style.error_lines(
            ax, errors["target"], errors.isel(approach=0).values, errors["quantity"].item()
        )
        return ax
    errors = errors.isel(target=0)
    errors = errors.sortby(errors.isel(approach=0, drop=True))
    ax, rows = _rows(ax, errors["model"].values)
    ax.axvspan(-2, 2, color=style.PALE, alpha=0.35, linewidth=0)
    for method, (colour, marker) in zip(errors["approach"].values, style.SERIES, strict=False):
        ax.plot(
            errors.sel(approach=method), rows, marker, color=colour, markersize=4.5, label=method
        )
    ax.set_xlabel(style.plain(f"Standardised error of {errors['quantity'].item()}"))
    style.legend_above(ax)
    return ax


def plot_validation(validation: CrossValidation, name: str | None = None, *, ax: Any = None) -> Any:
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


def plot_ranking(ranking: Ranking, *, ax: Axes | None = None) -> Axes:
    """U_T of each simulation; those that fail the correlation test are hollow and come last."""
    table = ranking.summary()
    ax, rows = _rows(ax, table.index)
    limit = stats.norm.isf(ranking.settings.significance)
    ax.axvspan(-limit, limit, color=style.PALE, alpha=0.35, linewidth=0)
    ax.hlines(rows, 0, table["U_T"], color=style.GREY, linewidth=0.6)
    _marked(
        ax, table["U_T"], rows, table["correlated"], "Not correlated with the record: not ranked"
    )
    ax.set_xlabel(
        "$U_T$ (standard errors; shaded: "
        "not significant)\nnegative is closer to the record than the control runs"
    )
    return ax


def plot_chains(fit: Fit, *, ax: Any = None) -> Any:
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
