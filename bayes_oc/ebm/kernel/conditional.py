"""Log-parameters as standard normal deviations from their approximate conditional posterior.

With prior Normal(mu, P^-1) and a log-likelihood near b'x - x'Wx/2, a model's parameters are near
Normal(mu + K'K (b - W mu), K'K), where K'K = (P + W)^-1. The derivation is in docs/architecture.md.
"""

import numpy as np

from bayes_oc.inference.parts.matrix_kernels import Array, compiled, congruence, inverse_cholesky


@compiled
def place(
    z: Array, mu: Array, precision: Array, curvature: Array, slope: Array
) -> tuple[Array, Array, Array, Array]:
    """The log-parameters (M, n) and log Jacobians (M,); K and K (b - W mu) for the reverse pass."""
    models, n = z.shape
    log_phi, log_jacobian = np.empty((models, n)), np.zeros(models)
    roots, shifts = np.empty((models, n, n)), np.zeros((models, n))
    for m in range(models):
        root = inverse_cholesky(precision + curvature[m])
        determinant = 1.0
        for j in range(n):
            pull = slope[m, j]
            for k in range(n):
                pull -= curvature[m, j, k] * mu[k]
                roots[m, j, k] = root[j, k]
            for i in range(j, n):
                shifts[m, i] += root[i, j] * pull
            determinant *= root[j, j]
        for j in range(n):
            log_phi[m, j] = mu[j]
            for i in range(j, n):
                log_phi[m, j] += root[i, j] * (shifts[m, i] + z[m, i])
        log_jacobian[m] = np.log(determinant)
    return log_phi, log_jacobian, roots, shifts


@compiled
def place_reverse(
    z: Array, curvature: Array, roots: Array, shifts: Array, d_log_phi: Array, d_log_jacobian: Array
) -> tuple[Array, Array, Array]:
    """The cotangents of `z`, `mu` and `precision`."""
    models, n = z.shape
    d_z, d_mu, d_precision = np.zeros((models, n)), np.zeros(n), np.zeros((n, n))
    inner = np.empty((n, n))
    for m in range(models):
        for i in range(n):
            for j in range(i + 1):
                d_z[m, i] += roots[m, i, j] * d_log_phi[m, j]
        for j in range(n):
            d_pull = 0.0
            for i in range(j, n):
                d_pull += roots[m, i, j] * d_z[m, i]
                inner[i, j] = inner[j, i] = (
                    -((shifts[m, i] + z[m, i]) * d_z[m, j] + d_z[m, i] * shifts[m, j]) / 2
                )
            inner[j, j] -= d_log_jacobian[m] / 2
            d_mu[j] += d_log_phi[m, j]
            for k in range(n):
                d_mu[k] -= curvature[m, j, k] * d_pull
        d_precision += congruence(roots[m], inner)
    return d_z, d_mu, d_precision
