"""The Kalman likelihood of many models and its gradient, eight models at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel import slow
from bayes_oc.ebm.kernel.dual import LENGTH
from bayes_oc.ebm.kernel.lanes import WIDTH
from bayes_oc.ebm.kernel.passes import backward, forward
from bayes_oc.ebm.kernel.system import (
    CO2_COEFFICIENT,
    DECAY_PAIRS,
    ENTRIES,
    EXTENDED_SIZE,
    PAPER_SIZE,
    fill_system,
    inlined,
    within_reach,
)
from bayes_oc.ebm.kernel.tape import FLUX_VARIANCE, SLOW_STEP, YEAR
from bayes_oc.inference.parts.jit import cached_jit

Array = NDArray[Any]


@cached_jit()
def _aligned(entries: int) -> Array:
    """An uninitialised (entries, WIDTH) array that starts on a cache line."""
    spare = np.empty(entries * WIDTH + 8)
    skip = (-np.int64(spare.ctypes.data) % 64) // 8
    return spare[skip : skip + entries * WIDTH].reshape((entries, WIDTH))


# An entry off the diagonal of a symmetric matrix stands for two.
_MULTIPLICITY = np.ones(ENTRIES)
_MULTIPLICITY[DECAY_PAIRS:CO2_COEFFICIENT] = np.tile((2 - np.eye(5))[np.tril_indices(5)], 5)


@inlined
def _onset(runs: Array, drivers: Array, slow_sd: Array) -> int:
    """The first step that has a slow error; past the last if there is none."""
    some = False
    for sd in slow_sd:
        some |= sd != 0
    for t in range(int(runs[0, 1]) * some):
        if drivers[t, SLOW_STEP] != 0:
            return t
    return len(drivers)


@cached_jit(nogil=True, error_model="numpy")
def filter_models(
    log_phi: Array,
    nu: Array,
    slow_sd: Array,
    bias: Array,
    runs: Array,
    drivers: Array,
    data: Array,
    gradient: bool,
) -> tuple[Array, Array, Array, Array, Array]:
    """Filter every run of M models. `runs`, `drivers` and `data` are those of a `Timeline`.

    `log_phi` is (M, size), and `slow_sd` (1 or M,). `nu` and `bias` are (1 or M, years), and
    apply from the start of the timeline. `bias` is taken from the temperatures; any part of it
    beyond the last step is taken from the fluxes.

    Returns the log-likelihoods without their 2 pi terms (M,); their derivatives by `log_phi`
    (M, size), by `nu` if it is shared (years, M) and by `bias` (M, years); and the rows (3, M) of
    the slow error's posterior. One that is not finite becomes -inf, with zero derivatives.
    """
    (models, size), steps, drift_years = log_phi.shape, len(drivers), nu.shape[1]
    blocks = (models + WIDTH - 1) // WIDTH
    if size not in (PAPER_SIZE, EXTENDED_SIZE) or len(nu) not in (1, models) or drift_years > steps:
        raise ValueError("log_phi must be (models, size) and nu (1 or models, at most the years)")
    if len(slow_sd) not in (1, models) or len(bias) not in (1, models) or bias.shape[1] > 2 * steps:
        raise ValueError("slow_sd and bias must have a row for each model, or one for all")
    if (
        drivers.shape[1] != FLUX_VARIANCE + 1
        or len(data) not in (1, blocks)
        or data.shape[1:] != (steps, 4, WIDTH)
    ):
        raise ValueError("the data do not match the models and the years")

    log_likelihood = np.full(models, -np.inf)
    d_log_phi, d_nu = np.zeros((models, size)), np.zeros((drift_years * (len(nu) == 1), models))
    duals = _aligned(WIDTH * ENTRIES * LENGTH // WIDTH).reshape((WIDTH, ENTRIES, LENGTH))
    system, d_system = _aligned(ENTRIES), _aligned(ENTRIES)
    d_bias, slow_errors = np.zeros((models, bias.shape[1])), np.zeros((3, models))
    drift, d_drift, d_data = _aligned(steps), _aligned(steps), _aligned(2 * steps)
    tape = _aligned((int(runs[:, 1].max()) + 1) * YEAR)
    onset = _onset(runs, drivers, slow_sd)
    echoes = _aligned(len(tape) if onset < steps else 1)
    sd, slow_error = np.zeros(WIDTH), np.zeros((3, WIDTH))
    total, slopes, valid = np.empty(WIDTH), np.empty(LENGTH), np.empty(WIDTH, np.bool_)
    harmless = np.zeros(size)
    duals.fill(0.0)
    drift.fill(0.0)
    d_data.fill(0.0)
    for block in range(blocks):
        offset = block * WIDTH
        used = min(WIDTH, models - offset)
        for lane in range(WIDTH):
            valid[lane] = lane < used and within_reach(log_phi[offset + lane])
            # After the first block an idle lane keeps the model that it had before.
            if valid[lane] or block == 0:
                fill_system(log_phi[offset + lane] if valid[lane] else harmless, duals[lane])
            for k in range(ENTRIES):
                system[k, lane] = duals[lane, k, 0]
        if len(nu) > 1 or block == 0:
            for lane in range(used):
                own = nu[(offset + lane) % len(nu)]
                for t in range(drift_years):
                    drift[t, lane] = own[t]

        seen = data[block % len(data)]
        if bias.shape[1]:
            seen = seen.copy()
        for lane in range(used):
            sd[lane], own = (
                slow_sd[(offset + lane) % len(slow_sd)],
                bias[(offset + lane) % len(bias)],
            )
            for t in range(len(own)):
                seen[t % steps, 2 * (t // steps), lane] -= own[t]

        total.fill(0.0)
        d_system.fill(0.0)
        for run in runs:
            extended = size == EXTENDED_SIZE and run[3] > 0
            forward(system, run, drivers, seen, drift, tape, total, extended)
            first = onset if run[0] == 0 else steps
            if first < steps:
                slow.integrate(system, run, drivers, first, sd, tape, echoes, total, slow_error)
                if gradient:
                    slow.reverse(system, run, drivers, first, slow_error, tape, echoes, d_system)
            if gradient:
                backward(
                    system,
                    run,
                    drivers,
                    drift,
                    tape,
                    d_system,
                    d_drift,
                    d_data,
                    extended,
                    first,
                    echoes,
                    slow_error,
                )

        for lane in range(used):
            m = offset + lane
            if not (valid[lane] and math.isfinite(total[lane])):
                continue
            log_likelihood[m] = total[lane]
            for k in range(3):
                slow_errors[k, m] = slow_error[k, lane]
            if gradient:
                slopes.fill(0.0)
                for k in range(ENTRIES):
                    weight = d_system[k, lane] * _MULTIPLICITY[k]
                    for j in range(LENGTH):
                        slopes[j] += weight * duals[lane, k, j]
                for j in range(size):
                    d_log_phi[m, j] = slopes[j + 1]
                for t in range(len(d_nu)):
                    d_nu[t, m] = d_drift[t, lane]
                for t in range(bias.shape[1]):
                    d_bias[m, t] = -d_data[t, lane]
    return log_likelihood, d_log_phi, d_nu, d_bias, slow_errors


@cached_jit()
def filter_ensemble(
    log_phi: Array, nu: Array, slow_sd: Array, bias: Array, runs: Array, drivers: Array, data: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """`filter_models` with its gradient, for one `nu` and one `bias` (years,)."""
    nu_row, bias_row = nu.reshape((1, len(nu))), bias.reshape((1, len(bias)))
    return filter_models(log_phi, nu_row, slow_sd, bias_row, runs, drivers, data, np.bool_(True))
