"""Small dense matrix functions with their reverse passes. They return NaN and never raise."""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bayes_oc.inference.parts.jit import cached_jit

Array = NDArray[Any]
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
compiled = cached_jit(**_OPTIONS)
# Inlined, a helper rounds alike whether its caller was just compiled or comes from the cache.
_helper = njit(forceinline=True, **_OPTIONS)


@_helper
def congruence(outer: Array, inner: Array) -> Array:
    """outer' inner outer, for a symmetric `inner`."""
    return np.dot(outer.T, np.dot(inner, outer))


@_helper
def inverse_cholesky(matrix: Array) -> Array:
    """The lower triangular K with K'K the inverse of `matrix`."""
    n = len(matrix)
    root, inverse = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(rest) if i == j else rest * inverse[j, j]
        inverse[i, i] = 1 / root[i, i]
        for k in range(i):
            factor = root[i, k] * inverse[i, i]
            for j in range(k + 1):
                inverse[i, j] -= factor * inverse[k, j]
    return inverse


@compiled
def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a positive definite matrix, and its log determinant (1,)."""
    root = inverse_cholesky(matrix)
    log_det = np.zeros(1)
    for i in range(len(root)):
        log_det[0] -= 2 * np.log(root[i, i])
    return np.dot(root.T, root), log_det


@_helper
def _sinh_ratio(x: float) -> float:
    return math.sinh(x) / x if abs(x) > 1e-8 else 1.0


@compiled
def exponential(packed: Array, basis: Array) -> tuple[Array, Array, Array, Array]:
    """basis exp(S) basis', where `packed` is the lower triangle of the symmetric S.

    Also returns the log Jacobian (1,) up to a constant, and the eigenvalues and eigenvectors of S.
    """
    n = len(basis)
    symmetric, log_jacobian = np.zeros((n, n)), np.zeros(1)
    for i in range(n):
        for j in range(i + 1):
            entry = packed[i * (i + 1) // 2 + j]
            if abs(entry) < 300:
                symmetric[i, j] = symmetric[j, i] = entry
            else:
                log_jacobian[0] = np.nan
    values, vectors = np.linalg.eigh(symmetric)
    vectors = np.ascontiguousarray(vectors)
    scaled = np.dot(basis, vectors)
    for i in range(n):
        log_jacobian[0] += (n + 1) / 2 * values[i]
        for j in range(i):
            log_jacobian[0] += math.log(_sinh_ratio((values[i] - values[j]) / 2))
        root = math.exp(values[i] / 2)
        for j in range(n):
            scaled[j, i] *= root
    return np.dot(scaled, scaled.T), log_jacobian, values, vectors


@compiled
def exponential_reverse(
    basis: Array, values: Array, vectors: Array, d_matrix: Array, d_log_jacobian: Array
) -> tuple[Array]:
    """The cotangent of `packed`, by the Daleckii-Krein formula."""
    n = len(values)
    inner = congruence(np.dot(basis, vectors), d_matrix)
    slopes = np.full(n, (n + 1) / 2)
    for i in range(n):
        for j in range(i):
            half = (values[i] - values[j]) / 2
            difference = math.exp(values[j] + half) * _sinh_ratio(half)
            inner[i, j] = inner[j, i] = (inner[i, j] + inner[j, i]) / 2 * difference
            slope = (1 / math.tanh(half) - 1 / half if abs(half) > 1e-4 else half / 3) / 2
            slopes[i] += slope
            slopes[j] -= slope
    for i in range(n):
        inner[i, i] = inner[i, i] * math.exp(values[i]) + d_log_jacobian[0] * slopes[i]
    full = np.dot(vectors, np.dot(inner, vectors.T))
    d_packed = np.empty(n * (n + 1) // 2)
    for i in range(n):
        for j in range(i + 1):
            d_packed[i * (i + 1) // 2 + j] = full[i, j] * (1 if i == j else 2)
    return (d_packed,)
