"""Checks of what a user asks of a fit: a warming, a return period, or an event's value."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from bayes_oc.core.estimate import Estimate
from bayes_oc.core.warming import Warming as WarmingByYear
from bayes_oc.core.warming import When
from bayes_oc.errors import InputError, notify
from bayes_oc.extremes.closed_form.gev import Array
from bayes_oc.extremes.data.blocks import DAYS_MISSING
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.extremes.data.warming import BASELINE
from bayes_oc.labelled.account import entries_of
from bayes_oc.labelled.units import factor

Warming = float | Estimate | None
_PLAUSIBLE_WARMING = (-10, 20)
_PERIODS_PER_YEAR = {"alone": 3, "with runs": 20}
"""The longest return period that passes without a warning, per year of the record."""
_NOTABLE_SHARE, _NEARLY_CERTAIN = 0.05, 0.99


def number(given: object, what: str) -> float:
    if isinstance(given, np.ndarray | np.generic) or hasattr(given, "dims"):
        given = np.asarray(given).item() if np.size(given) == 1 else given  # type: ignore[arg-type]
    if isinstance(given, bool) or not isinstance(given, Real) or not np.isfinite(float(given)):
        raise InputError(f"{what} must be one finite number; got {given!r}.")
    return float(given)


def checked_period(period: object, data: ExtremesData, years: int) -> float:
    """A return period, with a warning if it is far beyond a record of so many `years`."""
    checked = number(period, "A return period")
    if checked <= 1:
        raise InputError(f"A return period is a number of years above 1; got {checked:g}.")
    if checked > years * _PERIODS_PER_YEAR["with runs" if data.models else "alone"]:
        basis = "the climate models' tails" if data.models else "the prior of the shape"
        notify(
            f"A return period of {checked:,.0f} years is far beyond the data: the record has "
            f"{years} years. The answer rests on the GEV's form and on {basis}."
        )
    return checked


def warming_of(warming: Warming | WarmingByYear, year: When, data: ExtremesData) -> Warming:
    """The level of warming that is meant: as given, a past year's, or a projection's in a year."""
    if not (isinstance(warming, WarmingByYear) or hasattr(warming, "forced")):
        if year is None:
            return warming
        if warming is not None:
            raise InputError("year goes with a projection as warming=, or alone for a past year.")
        if not isinstance(year, Integral):
            raise InputError(f"Without a projection, year must be one past year; got {year!r}.")
        return data.warming_in(int(year))
    if year is None:
        raise InputError("A projection has warming in many years: say which, as in year=2050.")
    return projected_warming(warming, year)


def projected_warming(projection: Any, year: When) -> Estimate:
    """The forced global warming over 1850-1900 that a projection has in a year or a period."""
    forced = projection.forced() if hasattr(projection, "forced") else projection
    if not isinstance(forced, WarmingByYear):
        raise InputError(f"Expected a projection of warming; got {type(projection).__name__}.")
    if (region := getattr(forced, "region", "world")) != "world":
        raise InputError(
            f"Extremes follow global warming, and this is the warming of {region}. "
            'Give its `forced("world")`.'
        )
    if (part := getattr(forced, "part", "forced")) not in ("forced", "human"):
        raise InputError(f"Extremes follow forced warming, and this is the {part} part.")
    return forced.warming(year, baseline=BASELINE)


def warming_draws(warming: Warming, data: ExtremesData, count: int, seed: int) -> Array:
    """One level of warming for each of `count` draws, with a warning if it is beyond the data."""
    if warming is None:
        return np.full(count, data.warming_in(data.now))
    if not isinstance(warming, Estimate):
        draws = np.full(count, number(warming, "warming, unless it is an Estimate,"))
    elif np.ndim(warming.median):
        raise InputError("warming must be the Estimate of one quantity, and this one has many.")
    else:
        in_degrees = factor(warming.units, "K", "The Estimate of warming")
        draws = in_degrees * np.asarray(warming.draws(count, seed), dtype=float)
    level = float(np.median(draws))
    if not _PLAUSIBLE_WARMING[0] < level < _PLAUSIBLE_WARMING[1]:
        raise InputError(
            f"warming is in °C over 1850-1900, and {level:g} cannot be that. Give a year as year= "
            "(--year), with a projection if it lies ahead."
        )
    lowest, highest = data.warming_range
    margin = 0.5 if data.models else highest - lowest
    if not lowest - margin <= level <= highest + margin:
        subject = "The runs span" if data.models else "The record is too short for that: it spans"
        notify(
            f"A warming of {level:.2g} °C is far outside the data. {subject} {lowest:.1f} to "
            f"{highest:.1f} °C, and the trend is extrapolated."
        )
    return draws


def _why_absent(year: int, data: ExtremesData) -> str:
    for entry in entries_of(data.record):
        if entry.reason == DAYS_MISSING and entry.source != "the runs":
            spans = (name.split(" to ") for name in entry.names)
            if any(int(span[0]) <= year <= int(span[-1]) for span in spans):
                return (
                    f" {year} was left out of {entry.source} for its missing days: "
                    "missing_days (--missing-days) allows some."
                )
    return f" It has no value for {year}."


def event_value(year: int | None, value: float | None, data: ExtremesData) -> float:
    """The size of an event: as given, or the record's in its year."""
    if year is not None and not isinstance(year, Integral):
        raise InputError(f"{year!r} is no year. Give an event's size as value=.")
    if value is not None:
        return number(value, "The value")
    years = data.years
    if year is None or year not in years:
        raise InputError(
            f"Give a year of the record, which runs from {years[0]} to {years[-1]}, or the "
            f"event's value.{'' if year is None else _why_absent(year, data)}"
        )
    return float(data.observed()["value"].sel(year=year))


def warn_if_beyond_the_bound(
    probabilities: Array, value: float, warming: float, data: ExtremesData
) -> None:
    if (share := np.mean(probabilities == 0)) > _NOTABLE_SHARE:
        side = "below the fitted lower" if data.minima else "above the fitted upper"
        notify(
            f"{data.with_units(value)} is {side} bound in {share:.0%} of the draws at a warming of "
            f"{warming:.2g} °C, and has the probability 0 in those. Fitted bounds are uncertain, "
            "and records have passed them."
        )


def warn_if_no_extreme(now: Array, before: Array, value: float, data: ExtremesData) -> None:
    if min(np.median(now), np.median(before)) > _NEARLY_CERTAIN:
        usual = data.with_units(float(data.observed()["value"].median()))
        notify(
            f"{data.with_units(value)} is passed in nearly every year, with and without warming, "
            f"so it is no extreme: the record's median is {usual}. Check its units, and that it "
            "is not an anomaly."
        )
