"""The slow error: a forcing of known shape and normal size, integrated out of the likelihood.

The filter's means and errors are linear in that size, and its gains do not depend on it. So one
more mean, the `echo` of a unit size, gives the size's posterior. See docs/architecture.md.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel.lanes import WIDTH, dot, full, load, only, store
from bayes_oc.ebm.kernel.system import COUPLING, DECAY, DRIFT_GAIN, FLUX, TEMPERATURE, inlined
from bayes_oc.ebm.kernel.tape import (
    ERROR,
    FLUX_UPDATE,
    PRECISION,
    SLOW_STEP,
    TEMPERATURE_UPDATE,
    YEAR,
    add_to,
    flux_row,
    forcing_axis,
    temperature_row,
)

Array = NDArray[Any]

# `echoes` is laid out like the tape. Where that has an update's covariance column and precision, it
# has the echo's share of the derivatives by that column and by the update's variance.
MEAN, VARIANCE, D_SD = range(3)
"""The rows of the size's `posterior`; the last is the log-likelihood's derivative by its sd."""


@inlined
def _update(echo: Any, h: Any, tape: Array, echoes: Array, at: int) -> Any:
    """The echo after an update, and what it adds to the size's score and information."""
    error = 0.0 - dot(h, echo)
    scaled = error * load(tape, at + PRECISION, 1)
    store(echoes, at + ERROR, error)
    return echo + load(tape, at, 5) * scaled, scaled * load(tape, at + ERROR, 1), scaled * error


@inlined
def integrate(
    system: Array,
    run: Array,
    drivers: Array,
    onset: int,
    sd: Array,
    tape: Array,
    echoes: Array,
    total: Array,
    posterior: Array,
) -> None:
    """Add the slow error to the log-likelihoods `total` of the first run, and fill `posterior`."""
    echo, score, information = full(5, 0.0), full(1, 0.0), full(1, 0.0)
    store(echoes, onset * YEAR, echo)
    for t in range(onset, int(run[1])):
        at = (t + 1) * YEAR
        echo = (
            load(system, DECAY, 5) * echo
            + only(load(system, COUPLING, 5), 1, 4) * dot(forcing_axis(), echo)
            + only(load(system, DRIFT_GAIN, 5), 1, 5) * drivers[t, SLOW_STEP]
        )
        h = temperature_row(system)
        echo, product, square = _update(echo, h, tape, echoes, at + TEMPERATURE_UPDATE)
        score, information = score - product, information + square
        if run[4] > 0:
            echo, product, square = _update(echo, flux_row(system), tape, echoes, at + FLUX_UPDATE)
            score, information = score - product, information + square
        store(echoes, at, echo)
    sums = np.empty((2, WIDTH))
    store(sums, 0, score)
    store(sums, 1, information)
    for lane in range(WIDTH):
        b, c, s = sums[0, lane], sums[1, lane], sd[lane]
        shrink = 1 / (1 + s * s * c)
        posterior[MEAN, lane], posterior[VARIANCE, lane] = b * s * s * shrink, s * s * shrink
        posterior[D_SD, lane] = s * shrink * (b * b * shrink - c)
        total[lane] += 0.5 * (b * posterior[MEAN, lane] + math.log(shrink))


@inlined
def _undo_update(
    echo: Any, d_echo: Any, h: Any, posterior: Array, tape: Array, echoes: Array, at: int
) -> Any:
    cross, precision = load(tape, at, 5), load(tape, at + PRECISION, 1)
    error, variance = load(echoes, at + ERROR, 1), load(posterior, VARIANCE, 1)
    store(tape, at + ERROR, load(tape, at + ERROR, 1) + load(posterior, MEAN, 1) * error)
    scaled, along = error * precision, dot(d_echo, cross) * precision
    echo, d_error = echo - cross * scaled, along - variance * scaled
    store(echoes, at, d_echo * scaled)
    store(echoes, at + PRECISION, scaled * (0.5 * variance * scaled - along))
    return echo, d_echo - d_error * h, 0.0 - d_error * echo


@inlined
def reverse(
    system: Array,
    run: Array,
    drivers: Array,
    onset: int,
    posterior: Array,
    tape: Array,
    echoes: Array,
    d: Array,
) -> None:
    """Move the tape to the size's posterior mean, and add to `d` what its variance brings."""
    axis, d_echo = forcing_axis(), full(5, 0.0)
    for t in range(int(run[1]) - 1, onset - 1, -1):
        at = (t + 1) * YEAR
        echo = load(echoes, at, 5)
        add_to(tape, at, echo * load(posterior, MEAN, 1))
        if run[4] > 0:
            echo, d_echo, d_h = _undo_update(
                echo, d_echo, flux_row(system), posterior, tape, echoes, at + FLUX_UPDATE
            )
            add_to(d, FLUX, only(d_h, 1, 4))
        echo, d_echo, d_h = _undo_update(
            echo, d_echo, temperature_row(system), posterior, tape, echoes, at + TEMPERATURE_UPDATE
        )
        add_to(d, TEMPERATURE, only(d_h, 1, 5))
        before = load(echoes, at - YEAR, 5)
        add_to(d, DRIFT_GAIN, only(d_echo, 1, 4) * drivers[t, SLOW_STEP])
        add_to(d, COUPLING, only(d_echo, 1, 4) * dot(axis, before))
        add_to(d, DECAY, only(d_echo * before, 0, 4))
        coupling = only(load(system, COUPLING, 5), 1, 4)
        d_echo = load(system, DECAY, 5) * d_echo + axis * dot(coupling, d_echo)
