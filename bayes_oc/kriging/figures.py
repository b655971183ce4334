"""Figures of regional warming."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bayes_oc.core import style
from bayes_oc.core.warming import When
from bayes_oc.errors import InputError, listed
from bayes_oc.forcing.scenarios import FORCINGS
from bayes_oc.io.outlines import ar6_regions
from bayes_oc.kriging.data.runs import WORLD
from bayes_oc.kriging.results.regional import Kriging, chosen_period
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period


def draw_region(
    paths: xr.DataArray,
    data: xr.Dataset,
    method: str,
    scenario: str,
    level: float,
    baseline: Period,
    ax: Axes | None,
) -> Axes:
    """A region's forced response, its observations, and the range of the models' 21-year means."""
    ax = style.axes(ax, (7.5, 4.4))
    colour = style.unused_colour(ax)
    if colour == style.VERMILION:
        runs = data["temperature"] - series.select_period(data["temperature"], baseline).mean(
            "year"
        )
        means = runs.rolling(year=21, center=True, min_periods=11).mean()
        ends = means.quantile([(1 - level) / 2, (1 + level) / 2], "model")
        of_runs = data.attrs.get("scenario", "")
        under = "" if of_runs == scenario else f" under {of_runs or 'their own scenario'}"
        ax.fill_between(
            data["year"],
            *ends,
            color=style.PALE,
            alpha=0.5,
            linewidth=0,
            label=f"Models alone{style.plain(under)}, {style.percent(level)} range",
        )
        if (seen := data["observed"]).count():
            # The observations' own zero is unknown, so they are set level with the response.
            ax.plot(
                data["year"],
                seen - (seen - paths.mean("draw")).mean(),
                ".",
                color=style.INK,
                markersize=3,
                label="Observed",
            )
        region, season = data["region"].item(), data.attrs.get("season", "annual")
        title = [region, "" if season == "annual" or region == WORLD else season, scenario]
        ax.set_title(style.plain(", ".join(filter(None, title))), loc="left")
    method = {"bayes": "Bayesian kriging", "kcc": "KCC"}[method]
    style.plume(
        ax, paths, level, colour, f"Forced response by {method}, mean and {style.percent(level)}"
    )
    ax.set_ylabel("Warming above {}-{} (°C)".format(*baseline))
    style.legend(ax, loc="upper left")
    return ax


def plot_region(
    result: Kriging,
    region: str | None = None,
    *,
    level: float = 0.9,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A region's forced response, its observations, and the range of the models' 21-year means."""
    return result.plot(ax, region, level, baseline)


def plot_region_scenarios(
    results: Sequence[Kriging],
    region: str | None = None,
    *,
    level: float = 0.9,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A region's forced warming under several pathways, such as those from `Kriging.under`."""
    if not results:
        raise InputError("Give at least one result to draw.")
    region, baseline = region or results[0].regions[0], baseline or results[0].baseline
    ax = style.axes(ax, (7.5, 4.4))
    colours = (style.VERMILION, style.BLUE, style.GREEN, style.PURPLE, style.ORANGE, style.GREY)
    for result, colour in zip(results, itertools.cycle(colours)):
        paths = result.forced(region).trajectories(baseline)
        name = FORCINGS.get(result.scenario, result.scenario or "The runs' scenario")
        style.plume(ax, paths, level, colour, style.plain(name))
    title = f"{region}: forced response, mean and {style.percent(level)}"
    ax.set_title(style.plain(title), loc="left")
    ax.set_ylabel("Warming above {}-{} (°C)".format(*series.as_period(baseline)))
    style.legend(ax, loc="upper left")
    return ax


def plot_region_map(
    result: Kriging,
    period: When = None,
    *,
    when: When = None,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each IPCC AR6 region's median forced warming. It needs the extra `regions`."""
    outlines, period = ar6_regions(), chosen_period(period, when, result.last_period)
    names = [name for name in result.regions if name != "world"]
    if odd := [name for name in names if name not in outlines]:
        raise InputError(f"A map is of IPCC AR6's regions, unlike: {listed(odd)}.")
    medians: dict[str, Any] = {
        name: result.forced(name).warming(period, baseline).median for name in names
    }
    values = np.array([0, *medians.values()])
    scale, ax = (
        ScalarMappable(Normalize(values.min(), values.max()), colormaps["YlOrRd"]),
        style.axes(ax, (10, 4.8)),
    )
    for name, outline in outlines.items():
        parts = list(getattr(outline, "geoms", [outline]))
        colour = scale.to_rgba(medians[name]) if name in medians else "white"
        for part in parts:
            ax.fill(*part.exterior.xy, facecolor=colour, edgecolor=style.GREY, linewidth=0.4)
        if name in medians:
            middle = max(parts, key=lambda part: part.area).centroid
            ink = "white" if np.asarray(scale.norm(medians[name])) > 0.7 else style.INK
            ax.text(middle.x, middle.y, name, fontsize=5.5, ha="center", va="center", color=ink)
    words = "Forced warming in {}-{} above {}-{} (°C)".format(
        *period, *series.as_period(baseline or result.baseline)
    )
    ax.figure.colorbar(scale, ax=ax, label=words, shrink=0.9)
    ax.set(
        xlim=(-180, 180),
        ylim=(-90, 90),
        xlabel="Longitude (°E)",
        ylabel="Latitude (°N)",
        aspect="equal",
    )
    return ax
