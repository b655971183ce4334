"""Figures of regional warming."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bayes_oc import series
from bayes_oc.core.paths import When
from bayes_oc.core.seams import named_data
from bayes_oc.errors import InputError, listed
from bayes_oc.kriging.results import Kriging
from bayes_oc.plots import _style as style
from bayes_oc.series import Period


def plot_region(
    result: Kriging,
    region: str | None = None,
    *,
    level: float = 0.9,
    baseline: Period | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A region's forced response, its observations, and the range of the models' 21-year means."""
    forced, ax = result.forced(region), style.axes(ax, (7.5, 4.4))
    baseline, colour = series.as_period(baseline or result.baseline), style.unused_colour(ax)
    data, paths = (
        result.group("input_data").sel(region=forced.region),
        forced.trajectories(baseline),
    )
    if colour == style.VERMILION:
        runs = data["temperature"] - series.select_period(data["temperature"], baseline).mean(
            "year"
        )
        means = runs.rolling(year=21, center=True, min_periods=11).mean()
        ends = means.quantile([(1 - level) / 2, (1 + level) / 2], "model")
        ax.fill_between(
            data["year"],
            *ends,
            color=style.PALE,
            alpha=0.5,
            linewidth=0,
            label=f"Models alone, {style.percent(level)} range",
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
        ax.set_title(
            style.plain(", ".join(filter(None, [forced.region, forced.scenario]))), loc="left"
        )
    method = {"bayes": "Bayesian kriging", "kcc": "KCC"}[result.settings.method]
    style.plume(
        ax, paths, level, colour, f"Forced response by {method}, mean and {style.percent(level)}"
    )
    ax.set_ylabel("Warming above {}-{} (°C)".format(*baseline))
    style.legend(ax, loc="upper left")
    return ax


def plot_region_map(
    result: Kriging, period: When = None, *, baseline: Period | None = None, ax: Axes | None = None
) -> Axes:
    """Each IPCC AR6 region's median forced warming. It needs the extra `regions`."""
    outlines, period = named_data().ar6_regions(), series.as_period(period or result.last_period)
    names = [name for name in result.regions if name != "world"]
    if odd := [name for name in names if name not in outlines]:
        raise InputError(f"A map is of IPCC AR6's regions, unlike: {listed(odd)}.")
    medians = {name: result.forced(name).warming(period, baseline).median for name in names}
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
