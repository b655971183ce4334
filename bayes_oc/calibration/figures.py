"""Figures of calibrated forecasts (Strobach and Bel 2017)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from bayes_oc.calibration.data import alignment
from bayes_oc.calibration.data.places import named_like, onto
from bayes_oc.calibration.results.verification import Verification
from bayes_oc.core import style
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.result import Result
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.labelled.axes import find_axis

METHOD_NAMES = {
    "gaussian": "Gaussian",
    "rmse": "RMSE-corrected",
    "asymmetric": "Asymmetric",
    "bayes": "Bayesian",
}


def plot_reliability(verification: Result, *, ax: Axes | None = None) -> Axes:
    """Draw observed against claimed coverage (Strobach and Bel's figure 3).

    Args:
        verification: From a calibration's `verify`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes. A method below the diagonal is overconfident.
    """
    ax, coverage = style.axes(ax, (style.COLUMN, 4.4)), verification.summary()["coverage"]
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--", label="As claimed")
    for method in coverage.index.unique("method"):
        colour, marker = style.SERIES[list(METHOD_NAMES).index(method)]
        ax.plot(
            coverage[method].sort_index(),
            marker=marker,
            markersize=4,
            color=colour,
            linewidth=1.1,
            label=METHOD_NAMES[method],
        )
    ax.set(
        xlabel="Coverage that the interval claims",
        ylabel="Share of observations inside it",
        xlim=(0, 1),
        ylim=(0, 1),
        aspect="equal",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="best")
    return ax


def plot_errors(errors: xr.DataArray, predicted: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw the learning period's standardised errors against their posterior predictive.

    Args:
        errors: In ensemble spreads, with any dims.
        predicted: Draws of the next error, in ensemble spreads.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, values = style.axes(ax, style.ONE_PANEL), errors.values[np.isfinite(errors.values)]
    low, high = np.quantile(np.r_[values, predicted.values.ravel(), -3, 3], [0.003, 0.997])
    grid = np.linspace(low, high, 200)
    edges = np.linspace(grid[0], grid[-1], int(np.clip(np.sqrt(values.size), 8, 50)))
    ax.stairs(
        np.histogram(values, edges)[0] / values.size / np.diff(edges),
        edges,
        fill=True,
        color=style.PALE,
        label="Learning period",
    )
    ax.plot(
        grid,
        SampleEstimate(predicted).density(grid),
        color=style.BLUE,
        label="Posterior predictive",
    )
    ax.plot(
        grid,
        np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi),
        color=style.VERMILION,
        linestyle="--",
        label="The ensemble's own claim",
    )
    ax.set(xlabel="Observed minus forecast (ensemble spreads)", ylabel="Density")
    style.legend_above(ax)
    return ax


def _pick(data: xr.Dataset, method: str, level: float) -> xr.Dataset:
    if method not in data["approach"]:
        raise unknown("method", method, data["approach"].values)
    if not np.isclose(data["level"], level).any():
        raise unknown("level", level, data["level"].values)
    return data.sel(approach=method, drop=True).isel(
        level=int(np.isclose(data["level"], level).argmax()), drop=True
    )


def _map(
    ax: Axes | None, field: xr.DataArray, weight: xr.DataArray, title: str, label: str
) -> Axes:
    lat, lon = find_axis(field, "latitude"), find_axis(field, "longitude")
    if lat is None or lon is None:
        raise InputError("A map needs latitude and longitude coordinates.")
    if others := [dim for dim in field.dims if dim not in (*lat.dims, *lon.dims)]:
        raise InputError(
            f"Choose one value of {listed(others)}, "
            f"such as {others[0]}={field[others[0]].values[0]}."
        )
    ax, field = style.axes(ax, (style.COLUMN, 3.4)), field.where(np.isfinite(field))
    limit = float(abs(field).quantile(0.98)) or 1.0
    colours: dict[str, Any] = {"cmap": style.DIVERGING, "vmin": -limit, "vmax": limit}
    x, y = (axis.broadcast_like(field).transpose(*field.dims).values for axis in (lon, lat))
    shown = (
        ax.scatter(x, y, c=field, s=12, **colours)
        if field.ndim == 1
        else ax.pcolormesh(x, y, field, shading="nearest", rasterized=True, **colours)
    )
    ax.figure.colorbar(shown, ax=ax, label=label, extend="both", location="bottom", aspect=30)
    weighted = field.weighted(weight)
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    style.title(ax, f"{title}: mean {float(weighted.mean()):.2f}, sd {float(weighted.std()):.2f}")
    return ax


def plot_width_map(
    verification: Verification,
    method: str = "asymmetric",
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """Map the logarithm of a method's width over the Gaussian's (Strobach and Bel's figure 1).

    Args:
        verification: From a calibration's `verify`, with latitude and longitude.
        method: "rmse", "asymmetric" or "bayes".
        level: One of the levels that were verified.
        ax: The axes to draw on; by default those of a new figure.
        **where: Labels that pick one value of each further dimension, such as `lead=2`.

    Returns:
        The axes. Red is wider than the ensemble's own interval.
    """
    places = verification.places.sel(where)
    ratio = xr.apply_ufunc(
        np.log, _pick(places, method, level)["width"] / _pick(places, "gaussian", level)["width"]
    )
    return _map(
        ax,
        ratio,
        places["weight"],
        f"{METHOD_NAMES[method]}, {style.percent(level)}",
        "Width over the Gaussian width (natural logarithm)",
    )


def plot_coverage_map(
    verification: Verification,
    method: str = "asymmetric",
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """Map claimed minus observed coverage (Strobach and Bel's figure 2).

    Args:
        verification: From a calibration's `verify`, with latitude and longitude.
        method: "gaussian", "rmse", "asymmetric" or "bayes".
        level: One of the levels that were verified.
        ax: The axes to draw on; by default those of a new figure.
        **where: Labels that pick one value of each further dimension, such as `lead=2`.

    Returns:
        The axes. Red intervals are too narrow.
    """
    places = _pick(verification.places.sel(where), method, level)
    return _map(
        ax,
        level - places["coverage"],
        places["weight"],
        f"{METHOD_NAMES[method]}, {style.percent(level)}",
        "Claimed minus observed coverage (red: too narrow)",
    )


def plot_forecast(
    intervals: xr.Dataset,
    observed: xr.DataArray | None = None,
    *,
    method: str = "asymmetric",
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """Draw the calibrated interval at one place through time, beside the Gaussian one.

    Args:
        intervals: From a calibration's `intervals`.
        observed: Observations to add, in the forecast's units.
        method: One of the methods in `intervals`.
        level: One of its levels.
        ax: The axes to draw on; by default those of a new figure.
        **where: Labels that pick one value of each further dimension, such as `lead=2`.

    Returns:
        The axes.
    """
    intervals = intervals.sel(where)
    if others := set(intervals.dims) - {"time", "approach", "level"}:
        raise InputError(f"Choose one value of {listed(others)}.")
    ax, step = style.axes(ax, (style.PAGE, 3.6)), alignment.resolution(intervals["centre"])
    chosen = _pick(intervals, method, level).map(alignment.on_calendar, args=(step, "forecast"))
    label = f"{METHOD_NAMES[method]}, {style.percent(level)}"
    style.band(
        ax,
        chosen["time"],
        chosen["lower"],
        chosen["centre"],
        chosen["upper"],
        style.BLUE,
        label,
        linewidth=1,
    )
    if method != "gaussian" and "gaussian" in intervals["approach"]:
        gaussian = _pick(intervals, "gaussian", level)
        for end, name in (("lower", f"Gaussian, {style.percent(level)}"), ("upper", None)):
            ax.plot(
                chosen["time"],
                gaussian[end],
                color=style.VERMILION,
                linewidth=0.7,
                linestyle="--",
                label=name,
            )
    if observed is not None:
        centre = intervals["centre"]
        truth = named_like(alignment.with_time(observed, "observed series"), centre)
        place = centre.expand_dims([x for x in truth.dims if x != "time" and x in centre.coords])
        truth = onto(truth, place, "observed series", "forecast")
        truth = truth.sel(
            {d: v for d, v in where.items() if d in truth.dims and d not in place.dims}
        )
        truth = alignment.observed_on_calendar(truth, centre, step).reindex(time=chosen["time"])
        truth = truth.squeeze([dim for dim in place.dims if dim != "time"])
        ax.plot(truth["time"], truth, ".", color=style.INK, markersize=4, label="Observed")
    if step != "year":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(
        xlabel="Time", ylabel=style.with_units("Forecast", intervals["centre"].attrs.get("units"))
    )
    fixed = (
        f"{name} {x.item():g}" if x.dtype.kind in "if" else f"{name} {x.values}"
        for name, x in intervals.coords.items()
        if not x.ndim
    )
    style.title(ax, style.plain(", ".join(fixed)))
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return ax
