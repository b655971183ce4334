"""The likelihood of the observed series with the forced response integrated out, and its gradient.

The observations are design @ response + noise, with response ~ Normal(mean, covariance). The noise
of the globe and of the region are independent, so Woodbury's identity leaves two small inverses.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.sampling.internals.jit import cached_jit

Array = NDArray[Any]


@cached_jit(nogil=True)
def _evaluate(
    mean: Array,
    covariance: Array,
    autocovariance: Array,
    values: Array,
    design: Array,
    places: Array,
    error: Array,
) -> tuple[Array, Array, Array, Array]:
    n, years, split = len(values), places[:, 1].astype(np.int64), int((places[:, 0] == 0).sum())
    precision, log_det = np.zeros((n, n)), 0.0
    blocks = ((0, 0, split), (1, split, n))
    for series, start, stop in blocks:
        if stop > start:
            noise = error[start:stop, start:stop].copy()
            for i in range(start, stop):
                for j in range(start, stop):
                    noise[i - start, j - start] += autocovariance[series, abs(years[i] - years[j])]
            log_det += 2 * np.log(np.diag(np.linalg.cholesky(noise))).sum()
            precision[start:stop, start:stop] = np.linalg.inv(noise)
    weighted = precision @ design
    information = design.T @ weighted
    widened = np.eye(len(mean)) + covariance @ information
    posterior = np.linalg.solve(widened, covariance)
    precision -= weighted @ posterior @ weighted.T
    misfit = values - design @ mean
    pull = precision @ misfit
    value = -(misfit @ pull + log_det + np.linalg.slogdet(widened)[1] + n * np.log(2 * np.pi)) / 2

    d_mean = design.T @ pull
    d_covariance = (
        np.outer(d_mean, d_mean) - information + information @ posterior @ information
    ) / 2
    d_autocovariance = np.zeros_like(autocovariance)
    for series, start, stop in blocks:
        for i in range(start, stop):
            for j in range(start, stop):
                d_autocovariance[series, abs(years[i] - years[j])] += (
                    pull[i] * pull[j] - precision[i, j]
                ) / 2
    return np.full(1, value), d_mean, d_covariance, d_autocovariance


@cached_jit(nogil=True)
def log_likelihood(
    mean: Array,
    covariance: Array,
    autocovariance: Array,
    values: Array,
    design: Array,
    places: Array,
    error: Array,
) -> tuple[Array, Array, Array, Array]:
    """The value (1,), or -inf, and its derivatives by the first three arguments.

    `autocovariance` is (2, lags), for the globe and the region. `places` gives each value's series,
    the globe's first, and its year. `error` is the covariance of the observations' errors.
    """
    try:
        return _evaluate(mean, covariance, autocovariance, values, design, places, error)
    except Exception:
        return np.full(1, -np.inf), 0 * mean, 0 * covariance, 0 * autocovariance
