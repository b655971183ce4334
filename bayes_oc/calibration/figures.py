"""Figures of calibrated forecasts (Strobach and Bel 2017)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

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
    """Observed against nominal coverage (figure 3)."""
    ax, coverage = style.axes(ax, (5, 4.8)), verification.summary()["coverage"]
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
        xlabel="Nominal coverage",
        ylabel="Observed coverage",
        xlim=(0, 1),
        ylim=(0, 1),
        aspect="equal",
    )
    style.legend(ax, loc="upper left")
    return ax


def plot_errors(errors: xr.DataArray, predicted: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Standardised errors of the learning period, against their posterior predictive."""
    ax, values = style.axes(ax), errors.values[np.isfinite(errors.values)]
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
    ax.set(xlabel="Error / ensemble spread", ylabel="Density")
    style.legend(ax, loc="upper right")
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
    ax, field = style.axes(ax, (7.5, 3.8)), field.where(np.isfinite(field))
    limit = float(abs(field).quantile(0.98)) or 1.0
    colours: dict[str, Any] = {"cmap": style.DIVERGING, "vmin": -limit, "vmax": limit}
    x, y = (axis.broadcast_like(field).transpose(*field.dims).values for axis in (lon, lat))
    shown = (
        ax.scatter(x, y, c=field, s=12, **colours)
        if field.ndim == 1
        else ax.pcolormesh(x, y, field, shading="nearest", rasterized=True, **colours)
    )
    ax.figure.colorbar(shown, ax=ax, label=label, extend="both")
    weighted = field.weighted(weight)
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    ax.set_title(
        f"{title}: mean {float(weighted.mean()):.2f}, sd {float(weighted.std()):.2f}", loc="left"
    )
    return ax


def plot_width_map(
    verification: Verification,
    method: str = "asymmetric",
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """The log ratio of a method's width to the Gaussian's (figure 1). `where` picks a lead, say."""
    places = verification.places.sel(where)
    ratio = xr.apply_ufunc(
        np.log, _pick(places, method, level)["width"] / _pick(places, "gaussian", level)["width"]
    )
    return _map(
        ax,
        ratio,
        places["weight"],
        f"{METHOD_NAMES[method]}, {style.percent(level)}",
        "ln(width / Gaussian width)",
    )


def plot_coverage_map(
    verification: Verification,
    method: str = "asymmetric",
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """Nominal minus observed coverage (figure 2); red intervals are too narrow."""
    places = _pick(verification.places.sel(where), method, level)
    return _map(
        ax,
        level - places["coverage"],
        places["weight"],
        f"{METHOD_NAMES[method]}, {style.percent(level)}",
        "Nominal minus observed coverage",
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
    """A calibration's `intervals` at the place `where`, beside the Gaussian ones."""
    intervals = intervals.sel(where)
    if others := set(intervals.dims) - {"time", "approach", "level"}:
        raise InputError(f"Choose one value of {listed(others)}.")
    ax, step = style.axes(ax), alignment.resolution(intervals["centre"])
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
        plain = _pick(intervals, "gaussian", level)
        for end, name in (("lower", f"Gaussian, {style.percent(level)}"), ("upper", None)):
            ax.plot(
                chosen["time"],
                plain[end],
                color=style.VERMILION,
                linewidth=0.7,
                linestyle="--",
                label=name,
            )
    if observed is not None:
        centre = intervals["centre"]
        seen = named_like(alignment.with_time(observed, "observed series"), centre)
        place = centre.expand_dims([x for x in seen.dims if x != "time" and x in centre.coords])
        seen = onto(seen, place, "observed series", "forecast")
        seen = seen.sel({d: v for d, v in where.items() if d in seen.dims and d not in place.dims})
        seen = alignment.observed_on_calendar(seen, centre, step).reindex(time=chosen["time"])
        seen = seen.squeeze([dim for dim in place.dims if dim != "time"])
        ax.plot(seen["time"], seen, ".", color=style.INK, markersize=4, label="Observed")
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
    ax.set_title(style.plain(", ".join(fixed)), loc="left")
    style.legend(ax, loc="upper left")
    return ax
