"""From the 13 or 15 parameters to the exact annual state-space form, with derivatives.

The three boxes are replaced by their modes and the discrepancy's equilibrium response is taken out
of them. The state is (F, y1, y2, y3, delta), and the transition is diag(decay) plus a first
column, `coupling`. F is not diagonalised, so nothing degenerates when gamma meets a thermal rate.
The derivation is in docs/architecture.md.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bayes_oc.ebm.kernel.dual import LENGTH, chain, from_logarithm, put, value
from bayes_oc.inference.parts.jit import cached_jit

# Where each part starts in a system's list of entries: vectors take 5, symmetric matrices 15.
DECAY, COUPLING, FORCING_GAIN, DRIFT_GAIN, TEMPERATURE, FLUX = 0, 5, 10, 15, 20, 25
DECAY_PAIRS, NOISE, DISCREPANCY_NOISE, STATIONARY, GROWTH_NOISE = 30, 45, 60, 75, 90
CO2_COEFFICIENT, VOLCANIC_COEFFICIENT, CURVATURE_COEFFICIENT, ENTRIES = 105, 106, 107, 108
PAPER_SIZE, EXTENDED_SIZE = 13, 15
"""The number of parameters of each structure."""
LARGEST_LOGARITHM = 15.0

# A helper that is not inlined exists twice, once in its caller's cache, and the two round
# differently. One seed would then give other draws after compiling than after loading.
inlined = njit(forceinline=True, error_model="numpy")


@inlined
def _decay(rate: Any) -> Any:
    result = math.exp(-value(rate))
    return chain(rate, result, -result)


@inlined
def _mean_decay(rate: Any) -> Any:
    """(1 - exp(-rate)) / rate: the mean of exp(-rate t) over a year."""
    x = value(rate)
    if x < 1e-3:
        result = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120)))
        return chain(rate, result, -1 / 2 + x * (1 / 3 - x * (1 / 8 - x / 30)))
    lost = -math.expm1(-x)
    return chain(rate, lost / x, (1 - lost - lost / x) / x)


@inlined
def _coupling(gamma: Any, rate: Any) -> Any:
    """(exp(-gamma) - exp(-rate)) / (rate - gamma), also where the two are equal."""
    slow, fast = (gamma, rate) if value(gamma) < value(rate) else (rate, gamma)
    return _decay(slow) * _mean_decay(fast - slow)


@inlined
def _refine(root: float, c2: Any, c1: Any, c0: Any) -> Any:
    """A Newton step on the cubic, which also gives the root its derivatives."""
    slope = (3 * root - 2 * value(c2)) * root + value(c1)
    return root - (((root - c2) * root + c1) * root - c0) / slope


@inlined
def _thermal_rates(c2: Any, c1: Any, c0: Any) -> Any:
    """The three positive roots of x^3 - c2 x^2 + c1 x - c0, fastest first."""
    centre = value(c2) / 3
    radius = math.sqrt(centre * centre - value(c1) / 3)
    cosine = (centre**3 - centre * value(c1) / 2 + value(c0) / 2) / radius**3
    fast = centre + 2 * radius * math.cos(math.acos(min(1.0, max(-1.0, cosine))) / 3)
    product = value(c0) / fast
    half_sum = (value(c1) - product) / fast / 2
    middle = half_sum + math.sqrt(max(0.0, half_sum * half_sum - product))
    slow = product / middle
    return _refine(fast, c2, c1, c0), _refine(middle, c2, c1, c0), _refine(slow, c2, c1, c0)


@inlined
def _pair(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inlined
def within_reach(log_phi: NDArray[Any]) -> bool:
    """Whether floating point can follow these parameters."""
    within = True
    for x in log_phi:
        within &= abs(x) < LARGEST_LOGARITHM
    return within


@inlined
def fill_system(log_phi: NDArray[Any], out: NDArray[Any]) -> None:
    """Write one model's entries to `out` (ENTRIES, LENGTH), which starts as zeros.

    Column 0 gets the values and the next columns their derivatives by `log_phi`.
    """
    gamma = from_logarithm(math.exp(log_phi[0]), 0)
    capacity1 = from_logarithm(math.exp(log_phi[1]), 1)
    capacity2 = from_logarithm(math.exp(log_phi[2]), 2)
    capacity3 = from_logarithm(math.exp(log_phi[3]), 3)
    k1 = from_logarithm(math.exp(log_phi[4]), 4)
    k2 = from_logarithm(math.exp(log_phi[5]), 5)
    k3 = from_logarithm(math.exp(log_phi[6]), 6)
    efficacy = from_logarithm(math.exp(log_phi[7]), 7)
    sigma_f = from_logarithm(math.exp(log_phi[8]), 8)
    sigma_t = from_logarithm(math.exp(log_phi[9]), 9)
    sigma_delta = from_logarithm(math.exp(log_phi[12]), 12)
    co2 = from_logarithm(math.exp(log_phi[10]), 10)
    extended = len(log_phi) == EXTENDED_SIZE
    sigma_growth = from_logarithm(math.exp(log_phi[13]) if extended else 0.0, 13)
    curvature = from_logarithm(math.exp(log_phi[14]) if extended else 1.0, 14)
    put(out, CO2_COEFFICIENT, co2)
    put(out, CURVATURE_COEFFICIENT, co2 * (curvature - 1.0))
    put(out, VOLCANIC_COEFFICIENT, from_logarithm(math.exp(log_phi[11]), 11))

    to_space, down1, up2 = k1 / capacity1, k2 / capacity1, k2 / capacity2
    down2, up3 = efficacy * k3 / capacity2, k3 / capacity3
    rates = _thermal_rates(
        to_space + down1 + up2 + down2 + up3,
        to_space * (up2 + down2 + up3) + down1 * (down2 + up3) + up2 * up3,
        to_space * up2 * up3,
    )
    decay = (_decay(rates[0]), _decay(rates[1]), _decay(rates[2]))
    coupling = (_coupling(gamma, rates[0]), _coupling(gamma, rates[1]), _coupling(gamma, rates[2]))
    decay_f = _decay(gamma)
    var_f = sigma_f * sigma_f / (2.0 * gamma)
    var_t, var_delta = sigma_t * sigma_t, sigma_delta * sigma_delta
    var_growth = sigma_growth * sigma_growth
    with_f = (var_f / (gamma + rates[0]), var_f / (gamma + rates[1]), var_f / (gamma + rates[2]))

    put(out, DECAY, decay_f)
    put(out, DECAY_PAIRS, decay_f * decay_f)
    put(out, FORCING_GAIN, gamma * _mean_decay(gamma))
    put(out, STATIONARY, var_f)
    put(out, NOISE, sigma_f * sigma_f * _mean_decay(2.0 * gamma))
    put(out, TEMPERATURE + 4, 1.0 / k1)
    put(out, DECAY_PAIRS + _pair(4, 0), decay_f)
    put(out, DISCREPANCY_NOISE + _pair(4, 4), var_delta)
    put(out, GROWTH_NOISE + _pair(4, 4), var_growth)
    for constant in (DECAY + 4, DECAY_PAIRS + 14, DRIFT_GAIN + 4, FLUX):
        out[constant, 0] = 1.0

    for i in range(3):
        rate, row = rates[i], i + 1
        scale = capacity1 * (rates[(i + 1) % 3] - rate) * (rates[(i + 2) % 3] - rate)
        surface = ((up2 - rate) * (up3 - rate) - down2 * rate) / scale
        put(out, TEMPERATURE + row, surface)
        put(out, FLUX + row, (efficacy - 1.0) * k3 * up2 * rate / scale - k1 * surface)

        mean_decay = _mean_decay(rate)
        drift_gain = 0.0 - mean_decay / rate
        put(out, DECAY + row, decay[i])
        put(out, COUPLING + row, coupling[i])
        put(out, FORCING_GAIN + row, mean_decay - coupling[i])
        put(out, DRIFT_GAIN + row, drift_gain)
        put(out, DECAY_PAIRS + _pair(row, 0), decay[i] * decay_f)
        put(out, DECAY_PAIRS + _pair(4, row), decay[i])
        put(out, STATIONARY + _pair(row, 0), with_f[i])
        carried = coupling[i] * var_f + decay[i] * with_f[i]
        put(out, NOISE + _pair(row, 0), with_f[i] - decay_f * carried)
        put(out, DISCREPANCY_NOISE + _pair(4, row), var_delta * drift_gain)
        put(out, GROWTH_NOISE + _pair(4, row), var_growth * drift_gain)
        for j in range(i + 1):
            place, both = _pair(row, j + 1), rate + rates[j]
            source, mean_both = with_f[i] + with_f[j] + var_t, _mean_decay(both)
            through_f = coupling[j] * carried + coupling[i] * decay[j] * with_f[j]
            put(out, DECAY_PAIRS + place, decay[i] * decay[j])
            put(out, STATIONARY + place, source / both)
            put(out, NOISE + place, source * mean_both - through_f)
            put(out, DISCREPANCY_NOISE + place, var_delta * mean_both / (rate * rates[j]))
            put(out, GROWTH_NOISE + place, var_growth * mean_both / (rate * rates[j]))


@cached_jit(error_model="numpy")
def system_entries(log_phi: NDArray[Any]) -> NDArray[Any]:
    """The entries (n, ENTRIES) for each row of `log_phi`; NaN where it is out of reach."""
    entries = np.full((len(log_phi), ENTRIES), np.nan)
    duals = np.zeros((ENTRIES, LENGTH))
    for m in range(len(log_phi)):
        if within_reach(log_phi[m]):
            fill_system(log_phi[m], duals)
            for k in range(ENTRIES):
                entries[m, k] = duals[k, 0]
    return entries
