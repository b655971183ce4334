"""Figures of regional warming."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from bayes_oc.core import style
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.warming import When
from bayes_oc.errors import InputError, listed
from bayes_oc.forcing.scenarios import FORCINGS
from bayes_oc.io.outlines import ar6_regions
from bayes_oc.kriging.data.runs import WORLD
from bayes_oc.kriging.results.regional import Kriging
from bayes_oc.kriging.results.settings import chosen_period
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

_HATCHES = {"sign": "xxxx", "size": "////"}


def draw_region(
    paths: xr.DataArray,
    data: xr.Dataset,
    method: str,
    scenario: str,
    now: int,
    level: float,
    baseline: Period,
    ax: Axes | None,
) -> Axes:
    """A region's forced response, its observations, and the range of the models' 21-year means.

    The response is grey up to `now`, the last year that was observed.
    """
    ax = style.axes(ax, (6.0, 3.7))
    choices = [*style.scenario_colours([scenario]), *(x for x, _ in style.SERIES)]
    colour = style.unused_colour(ax, choices)
    if not ax.get_legend_handles_labels()[1]:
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
        style.title(ax, style.plain(", ".join(filter(None, title))))
    method = {"bayes": "Bayesian kriging", "kcc": "KCC"}[method]
    label = f"Forced response by {method}, mean and {style.percent(level)}"
    style.plume(ax, paths.sel(year=slice(now, None)), level, colour, label)
    style.plume(ax, paths.sel(year=slice(now)), level, style.PAST, None)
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
    """Draw a region's forced response, its observations, and the models' 21-year means.

    Args:
        result: From `krige`.
        region: By default the first.
        level: Of the intervals.
        baseline: By default that of the data.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    return result.plot(ax, region, level, baseline)


def plot_region_scenarios(
    results: Sequence[Kriging],
    region: str | None = None,
    *,
    level: float = 0.9,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a region's forced warming under several pathways.

    Args:
        results: One for each pathway, such as those from `Kriging.under`.
        region: By default the first.
        level: Of the intervals.
        baseline: By default that of the first result's data.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    if not results:
        raise InputError("Give at least one result to draw.")
    region, baseline = region or results[0].regions[0], baseline or results[0].baseline
    ax = style.axes(ax, (6.0, 3.7))
    now, colours = results[0].last_observed, style.scenario_colours(x.scenario for x in results)
    first = results[0].forced(region).trajectories(baseline)
    style.plume(ax, first.sel(year=slice(now)), level, style.PAST, f"Up to {now}")
    for result, colour in zip(results, colours, strict=True):
        paths = result.forced(region).trajectories(baseline)
        name = FORCINGS.get(result.scenario, result.scenario or "The runs' scenario")
        style.plume(ax, paths.sel(year=slice(now, None)), level, colour, style.plain(name))
    title = f"{region}: forced response, mean and {style.percent(level)}"
    style.title(ax, style.plain(title))
    ax.set_ylabel("Warming above {}-{} (°C)".format(*series.as_period(baseline)))
    style.legend(ax, loc="upper left")
    return ax


def _doubt_about(warming: SampleEstimate, level: float) -> str:
    """What is uncertain: "sign", "size" or nothing."""
    lower, upper = warming.interval(level)
    if lower < 0 < upper:
        return "sign"
    return "size" if upper - lower > abs(warming.median) else ""


def _colour_scale(medians: Sequence[float]) -> ScalarMappable:
    """From 0, and in blue and red if any region cools."""
    largest = max(map(abs, medians))
    if min(medians) < 0:
        return ScalarMappable(Normalize(-largest, largest), colormaps[style.DIVERGING])
    return ScalarMappable(Normalize(0, largest), colormaps["YlOrRd"])


def plot_region_map(
    result: Kriging,
    period: When = None,
    *,
    when: When = None,
    level: float = 0.9,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map each IPCC AR6 region's median forced warming. It needs the extra `regions`.

    A region is cross-hatched if its interval includes 0, and hatched if that is wider than its
    median.

    Args:
        result: From `krige`, of AR6's regions.
        period: A year or a period; by default the last 20 years.
        when: Another name for `period`.
        level: Of the intervals that decide the hatching.
        baseline: By default that of the data.
        ax: Where to draw; by default a new figure, as wide as a journal's page.

    Returns:
        The axes.
    """
    outlines, period = ar6_regions(), chosen_period(period, when, result.last_period)
    names = [name for name in result.regions if name != WORLD]
    if odd := [name for name in names or [WORLD] if name not in outlines]:
        raise InputError(f"A map is of IPCC AR6's regions, unlike: {listed(odd)}.")
    warming = {name: result.forced(name).warming(period, baseline) for name in names}
    scale, ax = _colour_scale([x.median for x in warming.values()]), style.axes(ax, (7.2, 4.3))
    for name, outline in outlines.items():
        parts = list(getattr(outline, "geoms", [outline]))
        look: dict[str, Any] = {"facecolor": "white"}
        if name in warming:
            look["facecolor"] = scale.to_rgba(np.array([warming[name].median]))[0]
            look["hatch"] = _HATCHES.get(_doubt_about(warming[name], level), "")
            middle = max(parts, key=lambda part: part.area).centroid
            halo = [withStroke(linewidth=1.3, foreground="white")]
            ax.text(middle.x, middle.y, name, size=5.5, ha="center", va="center", path_effects=halo)
        for part in parts:
            ax.fill(*part.exterior.xy, edgecolor=style.GREY, linewidth=0.4, **look)
    meanings = {
        "size": f"Size uncertain: {style.percent(level)} interval wider than the median",
        "sign": f"Sign uncertain: {style.percent(level)} interval includes 0",
    }
    keys = [
        Patch(facecolor="white", edgecolor=style.GREY, hatch=_HATCHES[doubt], label=words)
        for doubt, words in meanings.items()
    ]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08), "ncols": 2}
    style.legend(ax, handles=keys, fontsize=7, columnspacing=1, **below)
    words = f"Warming above {result.baseline_words(baseline)} (°C)"
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=words)
    season = result.group("input_data").attrs.get("season", "annual")
    years = f"{period[0]}" if period[0] == period[1] else "{}-{}".format(*period)
    scenario = FORCINGS.get(result.scenario, result.scenario or "the runs' scenario")
    title = f"Median forced warming in {years} under {scenario}, {season} mean"
    style.title(ax, style.plain(title))
    ax.set_xticks(range(-120, 121, 60), ["120°W", "60°W", "0°", "60°E", "120°E"], fontsize=8)
    ax.set_yticks(range(-60, 61, 30), ["60°S", "30°S", "0°", "30°N", "60°N"], fontsize=8)
    ax.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal")
    return ax
