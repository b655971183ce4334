"""Noisy estimates of related climate models' parameters, with the parameters integrated out.

Sampling the parameters instead would give NUTS a funnel wherever the models barely differ.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pytensor.tensor import TensorLike, TensorVariable

from bayes_oc.inference.parts.kernel_op import KernelOp
from bayes_oc.inference.parts.matrix_kernels import compiled, inverse_cholesky

Array = NDArray[Any]


@compiled
def _times(left: Array, right: Array) -> Array:
    """For matrices this small a loop is quicker than a call of BLAS."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[k, j]
            product[i, j] = total
    return product


@compiled
def _add(total: Array, part: Array, weight: float) -> Array:
    """Add to `total` in place, and return it."""
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += weight * part[i, j]
    return total


@compiled
def _inverse(matrix: Array, density: Array) -> Array:
    """Each matrix that is inverted also puts its determinant into the log `density`."""
    root = inverse_cholesky(matrix)
    for i in range(len(root)):
        density[0] += np.log(root[i, i])
    return _times(root.T, root)


@compiled
def density_and_slopes(
    residuals: Array, own: Array, shared: Array, errors: Array, families: Array
) -> tuple[Array, Array, Array, Array]:
    """The log density (1,), and its gradients by the first three arguments.

    A model's residual is its family's effect, with the covariance `shared`, plus its own effect
    and its error. Only matrices of the size of one model's parameters are inverted. Vectors are
    kept as columns.
    """
    models, n = residuals.shape
    density = np.full(1, -models * n * np.log(2 * np.pi) / 2)
    by_residuals, by_own, by_shared = np.zeros((models, n)), np.zeros((n, n)), np.zeros((n, n))
    columns = residuals.copy().reshape(models, n, 1)
    weights = [_inverse(_add(errors[m].copy(), own, 1.0), density) for m in range(models)]
    for family in range(int(families.max()) + 1):
        members = [m for m in range(models) if families[m] == family]
        total_weight, weighted_sum = np.zeros((n, n)), np.zeros((n, 1))
        for m in members:
            _add(total_weight, weights[m], 1.0)
            _add(weighted_sum, _times(weights[m], columns[m]), 1.0)
        noise_of_mean = _inverse(total_weight, density)
        precision_of_mean = _inverse(_add(noise_of_mean.copy(), shared, 1.0), density)
        gain = _times(precision_of_mean, noise_of_mean)
        family_pull = _times(gain, weighted_sum)
        _add(by_shared, _add(_times(family_pull, family_pull.T), precision_of_mean, -1.0), 0.5)
        effect, effect_covariance = _times(shared, family_pull), _times(shared, gain)
        for m in members:
            pull = _times(weights[m], _add(columns[m], effect, -1.0))
            for i in range(n):
                density[0] -= residuals[m, i] * pull[i, 0] / 2
                by_residuals[m, i] = -pull[i, 0]
            _add(by_own, _add(_times(pull, pull.T), weights[m], -1.0), 0.5)
            _add(by_own, _times(weights[m], _times(effect_covariance, weights[m])), 0.5)
    return density, by_residuals, by_own, by_shared


_density = KernelOp(
    density_and_slopes,
    lambda residuals, own, shared, *_: [(1,), residuals, own, shared],
    lambda _, outputs, cotangents: [cotangents[0][0] * slope for slope in outputs[1:]],
)


def _logp(value: Any, mu: Any, covariance: Any, share: Any, errors: Any, families: Any) -> Any:
    own, shared = (1 - share) * covariance, share * covariance
    return _density(value - mu, own, shared, errors, families)[0][0]


def _draw(
    mu: Any, covariance: Any, share: Any, errors: Any, families: Any, *, rng: Any, size: Any
) -> Array:
    own, shared, noise = rng.normal(size=(3, len(families), len(mu)))
    standard = np.sqrt(1 - share) * own + np.sqrt(share) * shared[families.astype(int)]
    parameters = mu + standard @ np.linalg.cholesky(covariance).T
    return np.asarray(parameters + np.einsum("mij,mj->mi", np.linalg.cholesky(errors), noise))


def RelatedEstimates(
    name: str,
    mu: TensorLike,
    covariance: TensorLike,
    correlation: TensorLike,
    families: ArrayLike,
    errors: ArrayLike,
    **options: Any,
) -> TensorVariable:
    """A PyMC variable whose rows are those of a `RelatedNormal`, each with a known normal error.

    Args:
        name: The variable's name.
        mu: The mean of the models' parameters (parameter,).
        covariance: Their covariance (parameter, parameter).
        correlation: That of two models of one family.
        families: A label for each model.
        errors: The covariance of each model's error (model, parameter, parameter).
        **options: PyMC's, such as `observed` and `dims`.

    Returns:
        The variable (model, parameter).
    """
    return pm.CustomDist(
        name,
        mu,
        covariance,
        correlation,
        np.asarray(errors, dtype=float),
        np.unique(np.asarray(families), return_inverse=True)[1].astype(float),
        logp=_logp,
        random=_draw,
        support_point=lambda rv, size, mu, *_: pt.broadcast_to(mu, rv.shape),
        signature="(n),(n,n),(),(m,n,n),(m)->(m,n)",
        class_name="RelatedEstimates",
        **options,
    )
