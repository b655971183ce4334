"""The figures of Sansom et al. (2021)."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_oc.core import style
from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.core.style import QUANTITIES
from bayes_oc.core.warming import When
from bayes_oc.ebm import physics
from bayes_oc.ebm.figures.projections import frame, plot_prediction
from bayes_oc.ebm.figures.scenarios import cool_to_warm
from bayes_oc.ebm.model.abrupt import AbruptEBM
from bayes_oc.ebm.results.ensemble import new_parameters
from bayes_oc.ebm.results.projection import Projection
from bayes_oc.ebm.results.real_checks import RealWorldCheck
from bayes_oc.errors import InputError, unknown
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period


def plot_scenarios(
    projections: Sequence[Projection],
    *,
    level: float | Sequence[float] = 0.9,
    baseline: Period | None = None,
    samples: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Several pathways of one projection, from its `under`, with their shared past."""
    projections = list(projections.values() if isinstance(projections, Mapping) else projections)
    if not projections or not all(isinstance(x, Projection) for x in projections):
        raise InputError("Give a list of projections, such as [p, p.under('ssp126')].")
    first, ax = projections[0], style.axes(ax, (7.5, 4.6))
    if not all(x.observations.equals(first.observations) for x in projections):
        raise InputError("These projections have different observations: plot each on the axes.")
    now = int(first.observations["year"][-1])
    style.plume(ax, first.trajectories(baseline).sel(year=slice(now)), level, style.GREY, None)
    common = min(x.last_year for x in projections)
    ordered = sorted(projections, key=lambda x: x.warming(common).mean)
    for projection, colour in reversed(list(zip(ordered, cool_to_warm(len(ordered)), strict=True))):
        future = projection.trajectories(baseline).sel(year=slice(now, None))
        style.plume(
            ax, future, level, colour, style.plain(projection.scenario).lstrip("_"), samples
        )
    ax.set_title(f"Means and {style.interval_words(level)} intervals", loc="left")
    frame(ax, first, baseline)
    return ax


def plot_prior_and_posterior(
    projection: Projection, when: When = None, *, ax: style.Panels | None = None
) -> style.Panels:
    """Warming, ECS and TCR before the observations are used, and after. `ax` is 1 x 3.

    "Before" is a new model drawn from the fitted ensemble.
    """
    period = series.as_period(
        (projection.last_year - 19, projection.last_year) if when is None else when
    )
    new, grid = projection.new_model(), style.panels(ax, 1, 3, (10, 3.4))
    years = "-".join(map(str, dict.fromkeys(period)))
    evidence = " and ".join(name.upper() for name in projection.evidence)
    given = f"With observations and\nevidence on {evidence}" if evidence else "With observations"
    pairs = {
        f"Warming in {years}": (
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
        panel.plot(values, after.density(values), color=style.VERMILION, label=given)
        panel.set(xlabel=f"{name} (°C)", ylim=(0, None))
    grid[0, 0].set_ylabel("Density (per °C)")
    style.legend(grid[0, 1], loc="upper right")
    return grid


def plot_ecs(projection: Projection, *, ax: Axes | None = None) -> Axes:
    """Equilibrium climate sensitivity of the real world and of a new model (figure 5)."""
    ax = style.axes(ax)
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
    note = "\n".join([f"When the {window}-year mean passes", *crossings])
    below = {"xycoords": ax.xaxis.label, "ha": "center", "va": "top", "fontsize": "small"}
    ax.annotate(note, (0.5, -0.5), **below)  # type: ignore[arg-type]
    ax.set(xlabel="Year", ylabel="Probability of a warmer year", ylim=(-0.01, 1.01))
    ax.margins(x=0)
    ax.set_title(style.plain(projection.description), loc="left")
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


def plot_real_world_check(check: RealWorldCheck, *, ax: Axes | None = None) -> Axes:
    """A hindcast, or the check of heat uptake."""
    return check.plot(ax)
