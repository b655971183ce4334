"""The figures of Sansom et al. (2021)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.ebm import physics
from bayes_oc.ebm.abrupt import AbruptEBM
from bayes_oc.ebm.results import EnsembleFit, Projection, baseline_offset, new_parameters
from bayes_oc.errors import unknown
from bayes_oc.plots import _style as style
from bayes_oc.series import Period

QUANTITIES = {"temperature": "Warming (°C)", "flux": "Net downward flux (W m$^{-2}$)"}


def plot_projection(
    projection: Projection,
    *,
    level: float = 0.9,
    baseline: Period | None = None,
    comparison: StudentEstimate | None = None,
    samples: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Observed and projected warming (figure 6). `comparison` is from `anomaly_method`."""
    ax, observed = style.axes(ax), projection.observations["temperature"]
    offset, interval = float(np.mean(baseline_offset(projection, baseline))), style.percent(level)
    if comparison is not None:
        lower, upper = comparison.interval(level)
        label = f"Anomaly method, mean and {interval}"
        parts = (x - offset for x in (lower, comparison.mean, upper))
        style.band(ax, lower["year"], *parts, style.GREY, label, linestyle="--", linewidth=1.2)  # type: ignore[call-arg]
    style.plume(
        ax,
        projection.trajectories(baseline),
        level,
        style.VERMILION,
        f"Projection, mean and {interval}",
    )
    name = str(projection.observations.attrs.get("name", "Observations")).lstrip("_")
    ax.plot(
        observed["year"],
        observed - offset,
        ".",
        color=style.INK,
        markersize=3,
        label=style.plain(name),
    )
    ax.grid(axis="y", color=style.PALE, linewidth=0.4)
    ax.set_axisbelow(True)
    ax.set_ylabel(f"Warming above {projection.baseline_words(baseline)} (°C)")
    ax.set_title(style.plain(projection.description), loc="left")
    style.legend(ax, loc="upper left")
    return ax


def plot_discrepancy(fit: EnsembleFit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The forcing discrepancy that the models share (figure 3)."""
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    style.plume(ax, fit.shared_discrepancy, level, style.BLUE, f"Mean and {style.percent(level)}")
    ax.set_ylabel("Shared forcing discrepancy (W m$^{-2}$)")
    ax.set_title(style.plain(fit.description), loc="left")
    style.legend(ax, loc="upper left")
    return ax


def plot_ecs(projection: Projection, *, ax: Axes | None = None) -> Axes:
    """Equilibrium climate sensitivity of the real world and of a new model (figure 5)."""
    ax = style.axes(ax)
    new = SampleEstimate(
        physics.ecs(new_parameters(projection, stream(projection.seed, "new model")))
    )
    grid = np.linspace(0, max(new.quantile(0.995), projection.ecs.quantile(0.995)), 250)
    ax.plot(grid, new.density(grid), color=style.INK, linestyle="--", label="A new model")
    ax.plot(grid, projection.ecs.density(grid), color=style.VERMILION, label="The real world")
    models = np.median(physics.ecs(projection.posterior["log_phi"].values), axis=(0, 1))
    ax.plot(
        models,
        0 * models,
        "|",
        color=style.GREY,
        markersize=14,
        clip_on=False,
        label="The ensemble's models",
    )
    ax.set(
        xlabel="Equilibrium climate sensitivity (°C)",
        ylabel="Density (per °C)",
        ylim=(0, None),
        xlim=(0, grid[-1]),
    )
    ax.set_title(style.plain(projection.description), loc="left")
    style.legend(ax, loc="upper right")
    return ax


def plot_exceedance(
    projection: Projection,
    thresholds: Sequence[float] = (1.5, 2.0),
    *,
    comparison: StudentEstimate | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability that a year's warming is above each threshold (figure 7)."""
    ax = style.axes(ax)
    future = slice(int(projection.observations["year"][-1]) + 1, None)
    paths = projection.trajectories().sel(year=future)
    for threshold, (colour, _) in zip(thresholds, style.SERIES * len(thresholds), strict=False):
        ax.plot(
            paths["year"],
            (paths > threshold).mean(("chain", "draw")),
            color=colour,
            label=f"{threshold:g} °C",
        )
        if comparison is not None:
            other = comparison.exceedance(threshold).sel(year=future)
            ax.plot(
                other["year"],
                other,
                color=colour,
                linestyle="--",
                linewidth=1,
                label=f"{threshold:g} °C, anomaly method",
            )
    ax.set(xlabel="Year", ylabel="Probability of a warmer year", ylim=(-0.01, 1.01))
    ax.margins(x=0)
    ax.set_title(style.plain(projection.description), loc="left")
    style.legend(ax, loc="best")
    return ax


def plot_prediction(
    draws: xr.DataArray, run: xr.DataArray, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Predicted temperature or flux (draw, year) against a climate model's own run."""
    ax = style.axes(ax)
    ax.plot(
        run["year"],
        run,
        color=style.INK,
        linewidth=0.8,
        label=style.plain(run["model"].item()).lstrip("_"),
    )
    style.plume(ax, draws, level, style.VERMILION, f"Predicted, mean and {style.percent(level)}")
    ax.set_ylabel(QUANTITIES[str(run.name)])
    style.legend_above(ax)
    return ax


def plot_abrupt_check(
    ensemble: xr.Dataset,
    name: str | None = None,
    *,
    level: float = 0.9,
    seed: int = 0,
    ax: Any = None,
) -> Any:
    """How badly fits to abrupt-4xCO2 alone predict the scenario (figure 2). `ax` is 2 x 2.

    The top row is the model `name`, and the bottom row has every model's errors.
    """
    names = [str(model) for model in ensemble["model"].values]
    if name is not None and name not in names:
        raise unknown("model", name, names)
    models = [AbruptEBM(ensemble, model) for model in names]
    predictions = [model.maximum_likelihood().predict(seed=seed) for model in models]
    grid, shown = style.panels(ax, 2, 2, (10, 6.5)), names.index(name or names[0])
    for (top, bottom), quantity in zip(grid.T, QUANTITIES, strict=True):
        runs = [model.ensemble[quantity].squeeze("model") for model in models]
        plot_prediction(predictions[shown][quantity], runs[shown], level=level, ax=top)
        errors = [
            (run - x[quantity].mean("draw")) / x[quantity].std("draw")
            for run, x in zip(runs, predictions, strict=True)
        ]
        style.error_lines(bottom, runs[0]["year"], np.array(errors), quantity)
    return grid
