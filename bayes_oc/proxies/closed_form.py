"""Weights, distances and test statistics. Equation numbers are those of Sundberg et al. (2012).

Series are (..., run, region, time), and records and weights (region, time). A time without data
has weight zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz
from scipy.signal import correlate, lfilter

Array = NDArray[Any]
_HIGHEST_ORDER, _MEMORY = 10, 2000


def proxy_weights(
    control_variance: float, variance: float, q: float, rho_squared: Any
) -> tuple[Any, Any]:
    """The weights of a proxy for distances (equations 10 and 12) and correlations (section 8).

    `variance` is that of the detrended instrumental record, and `q` the share of it that is error.
    Where the weight would pass 1, the paper's advice is to fall back on q = 0.
    """
    kept = np.where(rho_squared > 1 - q, 1.0, 1 - q)
    distance = (control_variance + variance * kept) / (
        control_variance + variance * kept**2 / rho_squared
    )
    return distance, rho_squared / kept


def sparse_precision(rho_squared: Array, sparseness: Array, unsampled: Array, q: float) -> Array:
    """The squared correlation of a unit with `sparseness` times fewer samples than it was found on.

    The proxy's noise grows by that factor. `unsampled` is the variance that the years without a
    sample add, as a share of the instrumental record's.
    """
    noise = np.maximum(1 / rho_squared - 1 / (1 - q), 0)
    return np.asarray(1 / (1 / rho_squared + (sparseness - 1) * noise + unsampled / (1 - q) ** 2))


def instrumental_weights(control_variance: float, variance: float, q: float) -> tuple[float, float]:
    """Equation 11, and section 8."""
    return (control_variance + variance * (1 - q)) / (control_variance + variance), 1 - q


def centred(series: Array, weights: Array) -> Array:
    filled = np.where(weights > 0, series, 0.0)
    return np.asarray(
        filled - (weights * filled).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)
    )


def distance(runs: Array, record: Array, weights: Array, inside: bool = False) -> Array:
    """Equation 8 (..., region), averaged over the runs outside the square or inside it."""
    runs = runs.mean(-3, keepdims=True) if inside else runs
    return np.asarray(
        (weights * (centred(runs, weights) - centred(record, weights)) ** 2).mean((-3, -1))
    )


def correlation_loadings(record: Array, weights: Array) -> Array:
    """What equation 19 multiplies the simulation by."""
    weighted = weights * centred(record, weights)
    return np.asarray(weighted / (weighted**2).sum(-1, keepdims=True))


def regression(runs: Array, record: Array, weights: Array) -> Array:
    """R of equation 19 (..., region)."""
    return np.asarray(
        (correlation_loadings(record, weights) * centred(runs.mean(-3), weights)).sum(-1)
    )


@dataclass(frozen=True)
class Noise:
    """Unforced variability: `covariance[j, l, n - 1 + h]` is Cov(delta_j(i + h), delta_l(i))."""

    covariance: Array

    @classmethod
    def white(cls, covariance: Array, times: int) -> "Noise":
        return cls(covariance[..., None] * (np.arange(1 - times, times) == 0))

    @classmethod
    def estimate(cls, controls: list[Array], times: int, red: bool = False) -> "Noise":
        """From control runs (region, any length): white, or an autoregression per region."""
        anomalies = [run - run.mean(-1, keepdims=True) for run in controls]
        regions = len(anomalies[0])
        filters = [
            _autoregression([run[j] for run in anomalies]) if red else np.ones(1)
            for j in range(regions)
        ]
        skip = max(map(len, filters)) - 1
        shocks = np.hstack(
            [
                [lfilter(f, 1, x)[skip:] for f, x in zip(filters, run, strict=True)]
                for run in anomalies
            ]
        )
        shared = shocks @ shocks.T / (shocks.shape[1] - len(controls) - skip)
        if not skip:
            return cls.white(shared, times)
        length = times + _MEMORY
        responses = [lfilter([1.0], f, np.arange(length) == 0) for f in filters]
        lags = slice(length - times, length + times - 1)
        return cls(
            shared[..., None]
            * np.array([[correlate(a, b)[lags] for b in responses] for a in responses])
        )

    def linear(self, loadings: Array, power: int = 1) -> Array:
        """The sum over times i and i' of a_j(i) a_l(i') C_jl(i - i')^power: (region, region)."""
        overlaps = np.array([[correlate(a, b) for b in loadings] for a in loadings])
        return np.asarray((overlaps * self.covariance**power).sum(-1))

    @property
    def variances(self) -> Array:
        return np.diag(self.covariance[..., self.covariance.shape[-1] // 2])


def _autoregression(runs: list[Array]) -> Array:
    """The whitening filter (1, -phi_1, ...) by Yule-Walker, with the order that AIC prefers."""
    count = sum(map(len, runs))
    most = min(_HIGHEST_ORDER, count // 20, min(map(len, runs)) - 2)
    lagged = np.array(
        [sum(x[h:] @ x[: len(x) - h] for x in runs) / count for h in range(max(most, 1) + 1)]
    )
    fits = [solve_toeplitz(lagged[:p], lagged[1 : p + 1]) for p in range(1, len(lagged))]
    costs = [
        count * np.log(lagged[0] - phi @ lagged[1 : len(phi) + 1]) + 2 * len(phi) for phi in fits
    ]
    return np.r_[1.0, -fits[int(np.argmin(costs))]]


def distance_covariance(
    record: Array, weights: Array, noise: Noise, k: int, controls: int, inside: bool = False
) -> Array:
    """T's covariance between regions: equation 15 and section 7, or A2 for inside averaging."""
    power, times = 2 if inside else 1, record.shape[-1]
    squares = 2 * (k**-power + controls**-power) * noise.linear(weights, 2)
    products = 4 * (1 / k + 1 / controls) * noise.linear(weights * centred(record, weights))
    return np.asarray((squares + products) / times**2)


def inside_bias(weights: Array, noise: Noise, k: int, controls: int) -> Array:
    """Appendix A1, less the part of the variance that goes with each series' own mean."""
    total = weights.sum(-1)
    left = noise.variances * total - np.diag(noise.linear(weights)) / total
    return np.asarray((1 / k - 1 / controls) * left / weights.shape[-1])


def regression_covariance(record: Array, weights: Array, noise: Noise, k: int) -> Array:
    """Equations 20 and 21."""
    return noise.linear(correlation_loadings(record, weights)) / k


def unified(values: Array, covariance: Array, coefficients: Array) -> Any:
    """U_T of equation 18, or U_R of equation 23."""
    return values @ coefficients / np.sqrt(coefficients @ covariance @ coefficients)


def shuffled(runs: Array, count: int, rng: np.random.Generator) -> Array:
    """(count, run, region, time): all runs' time steps dealt anew, each with its regions."""
    number, regions, times = runs.shape
    steps = runs.transpose(0, 2, 1).reshape(-1, regions)
    order = rng.permuted(np.tile(np.arange(len(steps)), (count, 1)), axis=1)
    return np.asarray(steps[order].reshape(count, number, times, regions).swapaxes(-1, -2))
