"""The Kalman filter of one run and its reverse pass, with climate models as SIMD lanes.

`d_x` is the derivative of the log-likelihood by `x`. The derivation is in docs/architecture.md.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel import slow
from bayes_oc.ebm.kernel.lanes import WIDTH, dot, full, load, matvec, minimum, only, outer, store
from bayes_oc.ebm.kernel.system import (
    CO2_COEFFICIENT,
    COUPLING,
    CURVATURE_COEFFICIENT,
    DECAY,
    DECAY_PAIRS,
    DISCREPANCY_NOISE,
    DRIFT_GAIN,
    FLUX,
    FORCING_GAIN,
    GROWTH_NOISE,
    NOISE,
    STATIONARY,
    TEMPERATURE,
    VOLCANIC_COEFFICIENT,
    inlined,
)
from bayes_oc.ebm.kernel.tape import (
    BEND,
    COV,
    DOUBLINGS,
    ERROR,
    ERROR_VARIANCE,
    FLUX_UPDATE,
    FLUX_VARIANCE,
    PRECISION,
    SLOW_STEP,
    TEMPERATURE_UPDATE,
    VOLCANIC,
    YEAR,
    add_to,
    flux_row,
    forcing_axis,
    temperature_row,
)

Array = NDArray[Any]

_YEARS_PER_LOG = 8


@inlined
def _update(
    mean: Any, cov: Any, h: Any, data: Array, datum: int, noise: float, tape: Array, at: int
) -> Any:
    """Assimilate one observation. Returns the state, the variance and the squared error."""
    seen = load(data, datum + 1, 1)
    cross = matvec(cov, h)
    variance = dot(h, cross) + noise
    precision = seen / variance
    error = load(data, datum, 1) - dot(h, mean)
    gain = cross * precision
    store(tape, at, cross)
    store(tape, at + PRECISION, precision)
    store(tape, at + ERROR, error)
    counted = seen * variance + (1.0 - seen)
    return mean + gain * error, cov - outer(gain, cross), counted, error * error * precision


@inlined
def _undo_update(
    mean: Any,
    cov: Any,
    d_mean: Any,
    d_cov: Any,
    h: Any,
    tape: Array,
    at: int,
    echoes: Array,
    echoed: bool,
) -> Any:
    """The state and its derivatives from before an update, and those by `h` and the datum."""
    cross, precision, error = (
        load(tape, at, 5),
        load(tape, at + PRECISION, 1),
        load(tape, at + ERROR, 1),
    )
    gain, scaled = cross * precision, error * precision
    mean, cov = mean - gain * error, cov + outer(gain, cross)
    along, pull = dot(d_mean, gain), matvec(d_cov, gain)
    d_error = along - scaled
    d_variance = dot(gain, pull) + scaled * (0.5 * scaled - along) - 0.5 * precision
    d_cross = d_mean * scaled - 2.0 * pull
    if echoed:
        d_cross, d_variance = (
            d_cross + load(echoes, at, 5),
            d_variance + load(echoes, at + PRECISION, 1),
        )
    d_cross = d_cross + d_variance * h
    d_h = matvec(cov, d_cross) + d_variance * cross - d_error * mean
    half = 0.5 * d_cross
    d_cov = d_cov + outer(half, h) + outer(h, half)
    return mean, cov, d_mean - d_error * h, d_cov, d_h, d_error


@inlined
def _forcing(system: Array, drivers: Array, t: int, extended: bool) -> Any:
    co2, volcanic = load(system, CO2_COEFFICIENT, 1), load(system, VOLCANIC_COEFFICIENT, 1)
    forcing = co2 * drivers[t, DOUBLINGS] + volcanic * drivers[t, VOLCANIC]
    if extended:
        forcing = forcing + load(system, CURVATURE_COEFFICIENT, 1) * drivers[t, BEND]
    return forcing


@inlined
def forward(
    system: Array,
    run: Array,
    drivers: Array,
    data: Array,
    drift: Array,
    tape: Array,
    total: Array,
    extended: bool,
) -> None:
    """Filter one run of `WIDTH` models, fill the tape and add the log-likelihoods to `total`."""
    first, years, has_flux = int(run[0]), int(run[1]), run[4] > 0
    axis = forcing_axis()
    noise = load(system, NOISE, 15) + load(system, DISCREPANCY_NOISE, 15) * run[3]
    mean = axis * (load(system, CO2_COEFFICIENT, 1) * run[2])
    cov = load(system, STATIONARY, 15)
    store(tape, 0, mean)
    store(tape, COV, cov)
    squares, product, least = full(1, 0.0), full(1, 1.0), full(1, 1.0)
    scratch = np.empty(WIDTH)
    for year in range(years):
        t, at = first + year, (year + 1) * YEAR
        decay, coupling = load(system, DECAY, 5), only(load(system, COUPLING, 5), 1, 4)
        mean = (
            decay * mean
            + coupling * dot(axis, mean)
            + only(load(system, FORCING_GAIN, 5), 0, 4) * _forcing(system, drivers, t, extended)
            + only(load(system, DRIFT_GAIN, 5), 1, 5) * load(drift, t, 1)
        )
        column = matvec(cov, axis)
        lift = decay * column + coupling * (0.5 * dot(axis, column))
        cov = load(system, DECAY_PAIRS, 15) * cov + noise
        if extended:
            cov = cov + load(system, GROWTH_NOISE, 15) * abs(drivers[t, DOUBLINGS])
        cov = cov + outer(coupling, lift) + outer(lift, coupling)

        h = temperature_row(system)
        mean, cov, variance, square = _update(
            mean, cov, h, data, 4 * t, drivers[t, ERROR_VARIANCE], tape, at + TEMPERATURE_UPDATE
        )
        squares, product, least = squares + square, product * variance, minimum(least, variance)
        if has_flux:
            h = flux_row(system)
            mean, cov, variance, square = _update(
                mean, cov, h, data, 4 * t + 2, drivers[t, FLUX_VARIANCE], tape, at + FLUX_UPDATE
            )
            squares, product, least = squares + square, product * variance, minimum(least, variance)
        store(tape, at, mean)
        store(tape, at + COV, cov)

        # A logarithm costs more than a year of filtering, so take it of products.
        if year % _YEARS_PER_LOG == _YEARS_PER_LOG - 1 or year == years - 1:
            # At extreme parameters rounding makes variances negative, and two would cancel.
            store(scratch, 0, minimum(product, least * 1e300))
            for lane in range(WIDTH):
                total[lane] -= 0.5 * math.log(scratch[lane])
            product = full(1, 1.0)
    store(total, 0, load(total, 0, 1) - 0.5 * squares)


@inlined
def backward(
    system: Array,
    run: Array,
    drivers: Array,
    drift: Array,
    tape: Array,
    d: Array,
    d_drift: Array,
    d_data: Array,
    extended: bool,
    onset: int,
    echoes: Array,
    slow_error: Array,
) -> None:
    """Walk the tape back, adding the derivatives by the system's entries to `d`.

    `d_data` gets the derivatives by every step's temperature, and then by every step's flux.
    From the step `onset`, `slow.reverse` has prepared the tape and the `echoes`.
    """
    first, years, has_flux = int(run[0]), int(run[1]), run[4] > 0
    axis = forcing_axis()
    d_mean, d_cov, d_noise = full(5, 0.0), full(15, 0.0), full(15, 0.0)
    d_co2, d_volcanic = full(1, 0.0), full(1, 0.0)
    for year in range(years - 1, -1, -1):
        t, at = first + year, (year + 1) * YEAR
        mean, cov = load(tape, at, 5), load(tape, at + COV, 15)
        if has_flux:
            h = flux_row(system)
            mean, cov, d_mean, d_cov, d_h, d_datum = _undo_update(
                mean, cov, d_mean, d_cov, h, tape, at + FLUX_UPDATE, echoes, t >= onset
            )
            store(d_data, len(drivers) + t, d_datum)
            add_to(d, FLUX, only(d_h, 1, 4))
        h = temperature_row(system)
        mean, cov, d_mean, d_cov, d_h, d_datum = _undo_update(
            mean, cov, d_mean, d_cov, h, tape, at + TEMPERATURE_UPDATE, echoes, t >= onset
        )
        store(d_data, t, d_datum)
        add_to(d, TEMPERATURE, only(d_h, 1, 5))

        d_forcing = dot(only(load(system, FORCING_GAIN, 5), 0, 4), d_mean)
        d_co2 = d_co2 + d_forcing * drivers[t, DOUBLINGS]
        d_volcanic = d_volcanic + d_forcing * drivers[t, VOLCANIC]
        add_to(d, FORCING_GAIN, only(d_mean, 0, 4) * _forcing(system, drivers, t, extended))
        step = load(drift, t, 1) + load(slow_error, slow.MEAN, 1) * drivers[t, SLOW_STEP]
        add_to(d, DRIFT_GAIN, only(d_mean, 1, 4) * step)
        store(d_drift, t, dot(only(load(system, DRIFT_GAIN, 5), 1, 5), d_mean))

        mean, cov = load(tape, at - YEAR, 5), load(tape, at - YEAR + COV, 15)
        decay, coupling = load(system, DECAY, 5), only(load(system, COUPLING, 5), 1, 4)
        column = matvec(cov, axis)
        half_variance = 0.5 * dot(axis, column)
        lift = decay * column + coupling * half_variance
        half_d_lift = matvec(d_cov, coupling)
        d_coupling = 2.0 * (matvec(d_cov, lift) + half_d_lift * half_variance)
        add_to(d, COUPLING, only(d_coupling + d_mean * dot(axis, mean), 1, 4))
        add_to(d, DECAY, only(2.0 * half_d_lift * column + d_mean * mean, 0, 4))
        store(d, DECAY_PAIRS, load(d, DECAY_PAIRS, 15) + d_cov * cov)
        d_noise = d_noise + d_cov
        if extended:
            store(d, GROWTH_NOISE, load(d, GROWTH_NOISE, 15) + d_cov * abs(drivers[t, DOUBLINGS]))
            d_curvature = load(d, CURVATURE_COEFFICIENT, 1) + d_forcing * drivers[t, BEND]
            store(d, CURVATURE_COEFFICIENT, d_curvature)
        half_d_column = decay * half_d_lift + axis * (0.5 * dot(coupling, half_d_lift))
        d_mean = decay * d_mean + axis * dot(coupling, d_mean)
        d_cov = load(system, DECAY_PAIRS, 15) * d_cov
        d_cov = d_cov + outer(half_d_column, axis) + outer(axis, half_d_column)

    d_co2 = d_co2 + dot(axis, d_mean) * run[2]
    store(d, CO2_COEFFICIENT, load(d, CO2_COEFFICIENT, 1) + d_co2)
    store(d, VOLCANIC_COEFFICIENT, load(d, VOLCANIC_COEFFICIENT, 1) + d_volcanic)
    store(d, NOISE, load(d, NOISE, 15) + d_noise)
    store(d, DISCREPANCY_NOISE, load(d, DISCREPANCY_NOISE, 15) + d_noise * run[3])
    store(d, STATIONARY, load(d, STATIONARY, 15) + d_cov)
