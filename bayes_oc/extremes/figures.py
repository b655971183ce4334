"""Figures of extremes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bayes_oc.core import style
from bayes_oc.core.options import stream
from bayes_oc.errors import InputError, check_level, muted
from bayes_oc.extremes.closed_form.gev import Array
from bayes_oc.extremes.results.attribution import Attribution
from bayes_oc.extremes.results.fit import ExtremesFit

_COLOURS = (style.BLUE, style.ORANGE, style.VERMILION, style.PURPLE, style.GREY)
_PERIODS = np.geomspace(1.1, 1000, 60)
_SIZE, _WIDE_SIZE = (5.6, 4.0), (7.4, 4.0)


def _checked(fit: object) -> ExtremesFit:
    if not isinstance(fit, ExtremesFit):
        raise InputError(f"Expected the fit of an ExtremesModel; got {type(fit).__name__}.")
    return fit


def _band(draws: Array, level: float) -> tuple[Array, Array, Array]:
    """The lower end, the median and the upper end along the last axis."""
    tail = (1 - check_level(level)) / 2
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=-1)
    return lower, median, upper


def _record_at(fit: ExtremesFit, warming: float) -> Array:
    """The record (year,), each value moved to this warming by the posterior's median trend."""
    theta, record = np.median(fit.parameter_draws, axis=1), fit.record
    scales = fit.climate.standardised(theta, record["value"].values, record["warming"].values)
    return fit.climate.value(theta, scales, warming)


def plot_return_levels(
    fit: ExtremesFit,
    warming: Sequence[float] | None = None,
    *,
    event: int | Attribution | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Return level against return period at some levels of warming, with the record moved to each.

    Args:
        fit: Of an `ExtremesModel`.
        warming: Up to five levels, in °C over 1850-1900. By default none, and that of the record's
            last year or of the event. Above the record's own warming it is not drawn.
        event: A year of the record, or an `Attribution`, whose value is marked.
        level: The probability of the bands.
        ax: Where to draw.

    Returns:
        The axes.
    """
    data = _checked(fit).data
    if event is not None and not isinstance(event, Attribution):
        with muted():
            event = fit.attribute(event)
    of_event = None if event is None else event.settings.year
    year = of_event if of_event is not None and of_event in data.years else data.now
    now = data.warming_in(year)
    levels = [0.0, now] if warming is None else [float(x) for x in np.atleast_1d(warming)]
    if not 0 < len(levels) <= len(_COLOURS):
        raise InputError(f"Give from 1 to {len(_COLOURS)} levels of warming; got {len(levels)}.")
    is_crowded = len(levels) > 2
    ax = style.axes(ax, _WIDE_SIZE if is_crowded else _SIZE)
    count = fit.record.sizes["year"]
    observed_periods = (count + 0.12) / (np.arange(count, 0, -1) - 0.44)  # Gringorten 1963
    shown = observed_periods >= _PERIODS[0]
    for one, colour in zip(levels, _COLOURS[:: 1 if is_crowded else 2], strict=False):
        fit.return_level(2, one)  # This checks the warming.
        curves = fit.climate.return_level(fit.parameter_draws, _PERIODS[:, None], one)
        label = {0.0: "No warming", now: f"{year} ({now:.1f} °C)"}.get(one, f"{one:.3g} °C")
        style.band(ax, _PERIODS, *_band(curves, level), colour, label)
        if one <= data.warming_in(data.now) or one == now:
            moved = np.sort(_record_at(fit, one))[:: int(fit.climate.sign)]
            ax.plot(observed_periods[shown], moved[shown], "o", color=colour, markersize=2.5)
    if len(ax.lines) > len(levels):
        ax.plot(
            [], [], "o", color=style.GREY, markersize=2.5, label="Record, moved to that warming"
        )
    if event is not None:
        value, name = event.settings.value, "Event" if of_event is None else f"Event of {of_event}"
        label = style.plain(f"{name} ({data.with_units(value)})")
        ax.axhline(value, color=style.INK, linewidth=0.9, linestyle="--", label=label)
    ticks = [2, 5, 10, 20, 50, 100, 200, 500, 1000]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="Return period (years)", ylabel=style.with_units(data.name, data.units))
    ax.margins(x=0)
    title = f"Global warming over 1850-1900\n(median and {style.percent(level)} interval)"
    corner = "upper right" if data.minima else "lower right"
    corner = "upper left" if fit.climate.form == "scale" and not data.minima else corner
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if is_crowded else {"loc": corner}
    style.legend(ax, title=title, title_fontsize="small", alignment="left", **place)
    return ax


def plot_extremes_record(fit: ExtremesFit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The record by year, with the fitted 2-year and 100-year levels.

    Args:
        fit: Of an `ExtremesModel`.
        level: The probability of the bands.
        ax: Where to draw.

    Returns:
        The axes.
    """
    data, ax = _checked(fit).data, style.axes(ax, _SIZE)
    record = data.observed()
    years, warming = record["year"].values, record["warming"].values[:, None]
    ax.plot(years, record["value"], "o", color=style.INK, markersize=2.5, label="Record")
    for period, colour in ((2, style.BLUE), (100, style.VERMILION)):
        levels = fit.climate.return_level(fit.parameter_draws, period, warming)
        label = f"{period}-year level ({style.percent(level)} interval)"
        style.band(ax, years, *_band(levels, level), colour, label)
    ax.set(xlabel="Year", ylabel=style.with_units(data.name, data.units))
    style.legend_above(ax)
    return ax


def plot_extremes_check(fit: ExtremesFit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """A quantile plot: the ordered record against ordered records that the posterior simulates.

    All values are moved to the warming of the record's last year. If the model fits, about the
    share `level` of the points lies in the band.

    Args:
        fit: Of an `ExtremesModel`.
        level: The probability of the band, at each point.
        ax: Where to draw.

    Returns:
        The axes.
    """
    data, ax = _checked(fit).data, style.axes(ax, (4.4, 4.2))
    theta, climate, now = fit.parameter_draws, fit.climate, data.warming_in(data.now)
    warming, typical = fit.record["warming"].values[:, None], np.median(theta, axis=1)
    chances = stream(fit.seed, "quantile plot").random((len(warming), theta.shape[1]))
    replicas = climate.return_level(theta, 1 / chances, warming)
    moved = climate.value(typical, climate.standardised(typical, replicas, warming), now)
    lower, median, upper = _band(np.sort(moved, axis=0), level)
    label = f"Simulated records ({style.percent(level)} interval)"
    style.band(ax, median, lower, median, upper, style.BLUE, label)
    observed = np.sort(_record_at(fit, now))
    ax.plot(median, observed, "o", color=style.INK, markersize=2.5, label="Record")
    ax.set(
        xlabel=style.with_units(f"Simulated quantile in {data.now}", data.units),
        ylabel=style.with_units(f"Observed quantile, moved to {data.now}", data.units),
    )
    style.legend(ax, loc="upper left")
    return ax
