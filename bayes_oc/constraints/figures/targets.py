"""Figures of a constraint with many targets."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from bayes_oc.constraints.figures.regression import Constrained
from bayes_oc.core import style
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.labelled.axes import find_axis


def plot_constraint_band(
    result: Constrained, *, level: float = 0.9, ax: Axes | None = None, **where: Hashable
) -> Axes:
    """Draw the constrained interval along one dimension of the targets, such as year.

    Args:
        result: From `constrain`, with many targets.
        level: The probability of the band.
        ax: The axes to draw on.
        **where: A value of each other dimension.

    Returns:
        The axes.
    """
    lower, median, upper = (
        x.sel(where) for x in (result.interval(level)[0], result.median, result.interval(level)[1])
    )
    if median.ndim != 1:
        raise InputError(
            "A band lies along one dimension: choose a value of all but one of "
            f"{listed(median.dims)}."
        )
    ax, dim, data = style.axes(ax), median.dims[0], result.data
    colour, along = style.unused_colour(ax), median[dim].values
    along = [style.plain(x) for x in along] if along.dtype.kind in "OUT" else along
    if data.models and colour == style.VERMILION:
        runs = data.to_dataset()["y"].sel(
            {k: v for k, v in where.items() if k in data.to_dataset()["y"].dims}
        )
        if dim in runs.dims:
            lines = ax.plot(along, runs.transpose(dim, "model"), color=style.PALE, linewidth=0.6)
            lines[0].set_label("Models")
    style.band(
        ax,
        along,
        lower,
        median,
        upper,
        colour,
        f"Constrained ({result.method}), median and {style.percent(level)}",
    )
    ax.set(
        xlabel=style.plain(str(dim).capitalize()), ylabel=style.with_units(data.target, data.units)
    )
    style.legend(ax, loc="best")
    return ax


def plot_constraint_map(
    result: Constrained,
    quantity: str = "median",
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **where: Hashable,
) -> Axes:
    """Draw a map of a constraint on a grid. Dots mark where the interval holds both signs.

    Args:
        result: From `constrain`, with targets along latitude and longitude.
        quantity: "median", "mean", "sd", "lower", "upper" or "n_models".
        level: The probability of the interval.
        ax: The axes to draw on.
        **where: A value of each other dimension, such as a year.

    Returns:
        The axes.
    """
    fields = result.to_dict(level) | (
        {"n_models": result.models_used.sum("model")} if result.data.models else {}
    )
    if quantity not in fields:
        raise unknown("quantity", quantity, fields)
    field = fields[quantity].sel(where)
    lat, lon = (find_axis(field, "latitude"), find_axis(field, "longitude"))
    if lat is None or lon is None or set(field.dims) != {*lat.dims, *lon.dims}:
        raise InputError(
            "A map lies along latitude and longitude alone; the targets lie along "
            f"{listed(field.dims)}."
        )
    ax = style.axes(ax, (7.5, 3.8))
    x, y = (axis.broadcast_like(field).transpose(*field.dims).values for axis in (lon, lat))
    shown = (
        ax.scatter(x, y, c=field, s=12)
        if field.ndim == 1
        else ax.pcolormesh(x, y, field, shading="nearest", rasterized=True)
    )
    unsure = (
        ((fields["lower"] < 0) & (fields["upper"] > 0)).sel(where).transpose(*field.dims).values
    )
    if quantity in ("median", "mean") and unsure.any():
        size = float(np.clip(4000 / field.size, 0.3, 14))
        ax.scatter(
            x[unsure], y[unsure], s=size, c="white", edgecolors="black", linewidths=size / 25
        )
        words = f"Dots: the {style.percent(level)} interval holds both signs"
        ax.set_title(words, loc="left", fontsize="medium")
    label = (
        "Models with values"
        if quantity == "n_models"
        else style.with_units(f"{result.data.target}, {quantity}", result.units)
    )
    ax.figure.colorbar(shown, ax=ax, label=label)
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    return ax
