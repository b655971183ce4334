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
def density_and_slopes(
    residuals: Array, own: Array, shared: Array, errors: Array, families: Array
) -> tuple[Array, Array, Array, Array]:
    """The log density (1,), and its gradients by the first three arguments.

    A model's residual is its family's effect, with the covariance `shared`, plus its own effect
    and its error. Only matrices of the size of one model's parameters are inverted.
    """
    models, n = residuals.shape
    density = np.full(1, -models * n * np.log(2 * np.pi) / 2)
    by_residuals, by_own, by_shared = np.zeros((models, n)), np.zeros((n, n)), np.zeros((n, n))
    weights = np.zeros((models, n, n))

    def inverse(matrix: Array) -> Array:
        """Each matrix that is inverted also puts its determinant into the density."""
        root = inverse_cholesky(matrix)
        for i in range(n):
            density[0] += np.log(root[i, i])
        return np.dot(root.T, root)

    for family in range(int(families.max()) + 1):
        members = np.flatnonzero(families == family)
        total_weight, weighted_sum = np.zeros((n, n)), np.zeros(n)
        for m in members:
            weights[m] = inverse(own + errors[m])
            total_weight += weights[m]
            weighted_sum += np.dot(weights[m], residuals[m])
        noise_of_mean = inverse(total_weight)
        precision_of_mean = inverse(shared + noise_of_mean)
        family_pull = np.dot(precision_of_mean, np.dot(noise_of_mean, weighted_sum))
        by_shared += (np.outer(family_pull, family_pull) - precision_of_mean) / 2
        effect = np.dot(shared, family_pull)
        effect_covariance = np.dot(shared, np.dot(precision_of_mean, noise_of_mean))
        for m in members:
            pull = np.dot(weights[m], residuals[m] - effect)
            precision = weights[m] - np.dot(weights[m], np.dot(effect_covariance, weights[m]))
            density[0] -= np.dot(residuals[m], pull) / 2
            by_residuals[m] = -pull
            by_own += (np.outer(pull, pull) - precision) / 2
    return density, by_residuals, by_own, by_shared


_density = KernelOp(
    density_and_slopes,
    lambda residuals, own, shared, *_: [(1,), residuals, own, shared],
    lambda _, outputs, cotangents: [cotangents[0][0] * slope for slope in outputs[1:]],
)


def _logp(value: Any, mu: Any, covariance: Any, share: Any, errors: Any, families: Any) -> Any:
    return _density(value - mu, (1 - share) * covariance, share * covariance, errors, families)[0][
        0
    ]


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
