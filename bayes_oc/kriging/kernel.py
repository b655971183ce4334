"""The likelihood of the observed series with the forced response integrated out, and its gradient.

The observations are design @ response + noise, with response ~ Normal(mean, covariance). The noise
of the globe and of the region are independent, so Woodbury's identity leaves two small inverses.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bayes_oc.inference.parts.jit import cached_jit
from bayes_oc.inference.parts.matrix_kernels import inverse_cholesky

Array = NDArray[Any]
_BLOCK = 24
inlined = njit(forceinline=True, error_model="numpy")


@inlined
def _inverse(matrix: Array) -> tuple[Array, float]:
    """And the log determinant, by sweeping blocks, so that nearly all the work is BLAS's."""
    n, log_det = len(matrix), 0.0
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        rows = matrix[start : start + size].copy()
        root = inverse_cholesky(rows[:, start : start + size].copy())
        for i in range(size):
            log_det -= 2 * np.log(root[i, i])
            rows[i, start + i] -= 1.0
        white = np.dot(root, rows)
        change = np.dot(white.T, white)
        for i in range(n):
            for j in range(n):
                matrix[i, j] -= change[i, j]
        for i in range(start, start + size):
            matrix[i, i] -= 2.0
    return -matrix, log_det


@inlined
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
    blocks, inverses = ((0, 0, split), (1, split, n)), []
    misfit, weighted = values - np.dot(design, mean), np.zeros(design.shape)
    pull, log_det = np.zeros(n), 0.0
    for series, start, stop in blocks:
        noise = np.empty((stop - start, stop - start))
        for i in range(start, stop):
            for j in range(start, stop):
                lagged = autocovariance[series, abs(years[i] - years[j])]
                noise[i - start, j - start] = error[i, j] + lagged
        inverse, part = _inverse(noise)
        inverses.append(inverse)
        if stop > start:
            log_det += part
            np.dot(inverse, design[start:stop], weighted[start:stop])
            np.dot(inverse, misfit[start:stop], pull[start:stop])
    information = np.dot(design.T, weighted)
    widened = np.eye(len(mean)) + np.dot(covariance, information)
    posterior = np.dot(np.linalg.inv(widened), covariance)
    gain = np.dot(weighted, posterior)
    pull -= np.dot(gain, np.dot(misfit, weighted))
    log_det += np.linalg.slogdet(widened)[1]
    value = -(np.dot(misfit, pull) + log_det + n * np.log(2 * np.pi)) / 2

    d_mean = np.dot(pull, design)
    explained = np.dot(information, np.dot(posterior, information))
    d_covariance = (np.outer(d_mean, d_mean) - information + explained) / 2
    d_autocovariance = np.zeros(autocovariance.shape)
    for series, start, stop in blocks:
        if stop > start:
            precision = inverses[series] - np.dot(gain[start:stop], weighted[start:stop].T)
            for i in range(start, stop):
                for j in range(start, i + 1):
                    slope = pull[i] * pull[j] - precision[i - start, j - start]
                    d_autocovariance[series, abs(years[i] - years[j])] += slope / (1 + (i == j))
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
