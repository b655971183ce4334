"""The figures of Sansom et al. (2021)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_oc.core import style
from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.core.style import QUANTITIES
from bayes_oc.core.warming import When
from bayes_oc.ebm import physics
from bayes_oc.ebm.figures.projections import plot_prediction
from bayes_oc.ebm.model.abrupt import AbruptEBM
from bayes_oc.ebm.results.ensemble import new_parameters
from bayes_oc.ebm.results.projection import Projection
from bayes_oc.ebm.results.real_checks import RealWorldCheck
from bayes_oc.errors import unknown
from bayes_oc.labelled import series


def plot_prior_and_posterior(
    projection: Projection, when: When = None, *, ax: style.Panels | None = None
) -> style.Panels:
    """Draw the densities of warming, ECS and TCR before the observations are used, and after.

    "Before" is a new model drawn from the fitted ensemble.

    Args:
        projection: From `constrain`, or its `under`.
        when: The year or period of the warming; by default the last 20 years.
        ax: Three axes; by default those of a new figure.

    Returns:
        The axes (1, 3).
    """
    period = series.as_period(
        (projection.last_year - 19, projection.last_year) if when is None else when
    )
    new, grid = projection.new_model(), style.panels(ax, 1, 3, (style.PAGE, 3.1))
    years = "-".join(map(str, dict.fromkeys(period)))
    evidence = " and ".join(name.upper() for name in projection.evidence)
    label = f"With observations and evidence on {evidence}" if evidence else "With observations"
    pairs = {
        f"Warming in {years} above {projection.baseline_words()}": (
            series.period_mean(new["warming"], period),
            projection.warming(period),
        ),
        "Equilibrium climate sensitivity": (new["ecs"], projection.ecs),
        "Transient climate response": (new["tcr"], projection.tcr),
    }
    for panel, (name, (draws, after)) in zip(grid[0], pairs.items(), strict=True):
        before = SampleEstimate(draws)
        ends = np.r_[before.interval(0.995), after.interval(0.995)]
        values = np.linspace(ends.min(), ends.max(), 200)
        panel.plot(values, before.density(values), "--", color=style.INK, label="Models alone")
        panel.plot(values, after.density(values), color=style.VERMILION, label=label)
        panel.set(xlabel=f"{name} (°C)".replace(" above", "\nabove"), ylim=(0, None))
    grid[0, 0].set_ylabel("Density (per °C)")
    style.title(grid[0, 0], style.plain(projection.scenario))
    style.letter_panels(grid)
    style.legend(grid[0, 2], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return grid


def plot_ecs(projection: Projection, *, ax: Axes | None = None) -> Axes:
    """Draw the real world's climate sensitivity, and a new model's (Sansom et al.'s figure 5).

    Args:
        projection: From `constrain`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax, style.ONE_PANEL)
    new = SampleEstimate(
        physics.ecs(new_parameters(projection, stream(projection.seed, "new model")))
    )
    grid = np.linspace(0, max(new.quantile(0.995), projection.ecs.quantile(0.995)), 250)
    ax.plot(grid, new.density(grid), color=style.INK, linestyle="--", label="A new model")
    ax.plot(grid, projection.ecs.density(grid), color=style.VERMILION, label="The real world")
    drawn = projection.posterior
    each = drawn["model_ecs"] if "model_ecs" in drawn else physics.ecs(drawn["log_phi"].values)
    models = np.median(each, axis=(0, 1))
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
    style.title(ax, style.plain(projection.description))
    style.legend(ax, loc="upper right")
    return ax


def plot_exceedance(
    projection: Projection,
    thresholds: Sequence[float] = (1.5, 2.0),
    *,
    comparison: StudentEstimate | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability that a year is warmer than each threshold (Sansom et al.'s figure 7).

    Args:
        projection: From `constrain`, or its `under`.
        thresholds: In °C above the baseline that the legend names.
        comparison: From `anomaly_method`, to draw beside it.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax, (style.COLUMN, 4))
    future = slice(int(projection.observations["year"][-1]) + 1, None)
    over = projection.threshold_baseline
    paths = projection.trajectories(over).sel(year=future)
    offset = projection.warming().mean - projection.warming(None, over).mean
    for threshold, (colour, _) in zip(thresholds, style.SERIES * len(thresholds), strict=False):
        ax.plot(
            paths["year"],
            (paths > threshold).mean(("chain", "draw")),
            color=colour,
            label=f"{threshold:g} °C",
        )
        if comparison is not None:
            other = xr.DataArray(comparison.exceedance(threshold + offset)).sel(year=future)
            ax.plot(
                other["year"],
                other,
                color=colour,
                linestyle="--",
                linewidth=1,
                label=f"{threshold:g} °C, anomaly method",
            )
    window = min(20, projection.last_year - projection.years[0] + 1)
    crossings = [f"{x:g} °C: {projection.crossing_year(x, window, over)}" for x in thresholds]
    lines = [line.replace("; ", ";\n") for line in crossings]
    note = "\n".join([f"When the {window}-year mean passes", *lines])
    below = {"xycoords": ax.xaxis.label, "ha": "center", "va": "top", "fontsize": "small"}
    ax.annotate(note, (0.5, -0.5), **below)  # type: ignore[arg-type]
    ax.set(xlabel="Year", ylabel="Probability that a year is warmer", ylim=(-0.01, 1.01))
    ax.margins(x=0)
    style.title(ax, style.plain(projection.description))
    style.legend(ax, loc="best", title=f"Above {projection.baseline_words(over)}")
    return ax


def plot_abrupt_check(
    ensemble: xr.Dataset,
    name: str | None = None,
    *,
    level: float = 0.9,
    seed: int = 0,
    ax: style.Panels | None = None,
) -> style.Panels:
    """Show how badly fits to abrupt-4xCO2 alone predict the scenario (Sansom et al.'s figure 2).

    Args:
        ensemble: As for `HierarchicalEBM`. Every model is fitted by maximum likelihood.
        name: The model of the top row; by default the first.
        level: The probability of the central interval.
        seed: Fixes the random numbers.
        ax: Axes (2, 2); by default those of a new figure.

    Returns:
        The axes (2, 2): temperature and flux of one model, above every model's errors.
    """
    names = [str(model) for model in ensemble["model"].values]
    if name is not None and name not in names:
        raise unknown("model", name, names)
    models = [AbruptEBM(ensemble, model) for model in names]
    predictions = [model.maximum_likelihood().predict(seed=seed) for model in models]
    grid, shown = style.panels(ax, 2, 2, (style.PAGE, 6)), names.index(name or names[0])
    for (top, bottom), quantity in zip(grid.T, QUANTITIES, strict=True):
        runs = [model.ensemble[quantity].squeeze("model") for model in models]
        plot_prediction(predictions[shown][quantity], runs[shown], level=level, ax=top)
        errors = [
            (run - x[quantity].mean("draw")) / x[quantity].std("draw")
            for run, x in zip(runs, predictions, strict=True)
        ]
        style.error_lines(bottom, runs[0]["year"], np.array(errors), quantity)
    style.letter_panels(grid)
    return grid


def plot_real_world_check(check: RealWorldCheck, *, ax: Axes | None = None) -> Axes:
    """Draw a prediction of the real world against the observations that it did not use.

    Args:
        check: From `hindcast` or `check_heat_uptake`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return check.plot(ax)
