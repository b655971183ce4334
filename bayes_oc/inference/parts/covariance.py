"""Covariance matrices: their priors, and the normal distribution that they describe."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import stats

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.inference.parts import matrix_kernels as kernels
from bayes_oc.inference.parts.kernel_op import KernelOp
from bayes_oc.inference.parts.transforms import MatrixLogarithm

PARAMETERS = {
    "InverseWishart": ("nu", "scale"),
    "LKJ": ("eta", "sd_median", "sd_log_sd"),
    "Jeffreys": (),
}

invert = KernelOp(
    kernels.invert,
    lambda matrix: [matrix, (1,)],
    lambda _, out, d: [d[1] * out[0] - out[0] @ d[0] @ out[0]],
)
"""A positive definite matrix to its inverse and its log determinant (1,)."""


def check(prior: Prior, size: int | None = None) -> None:
    """Raise unless `prior` is a prior for a covariance matrix of this size."""
    if prior.distribution not in PARAMETERS:
        raise InputError(f"A covariance prior is one of {', '.join(PARAMETERS)}; got {prior!r}.")
    wanted = PARAMETERS[prior.distribution]
    if set(prior.parameters) != set(wanted):
        raise InputError(f"{prior.distribution} takes these parameters: {', '.join(wanted)}.")
    for name, number in prior.arrays().items():
        if np.min(number) <= 0:
            raise InputError(f"{name} of {prior!r} must be positive.")
        if size and np.shape(number) not in ([()] if name in ("nu", "eta") else [(), (size,)]):
            raise InputError(f"{name} of {prior!r} does not fit a {size} x {size} matrix.")
    if size and prior.parameters.get("nu", size) <= size - 1:
        raise InputError(f"nu of {prior!r} must be above {size - 1}.")


def _log_density(
    math: Any, name: str, n: int, variances: Any, precisions: Any, log_det: Any, *parameters: Any
) -> Any:
    """From the diagonals of the matrix and of its inverse; `math` is NumPy or PyTensor."""
    if name == "Jeffreys":
        return -(n + 1) / 2 * log_det
    if name == "InverseWishart":
        nu, scale = parameters
        return -(nu + n + 1) / 2 * log_det - (scale * precisions).sum(-1) / 2
    eta, median, log_sd = parameters
    log_sds = math.log(variances) / 2
    scales = (n + 1) * log_sds + ((log_sds - math.log(median)) / log_sd) ** 2 / 2
    return (eta - 1) * (log_det - 2 * log_sds.sum(-1)) - scales.sum(-1)


def _ordered(prior: Prior) -> list[Any]:
    return [prior.arrays()[name] for name in PARAMETERS[prior.distribution]]


def log_density(prior: Prior, matrices: NDArray[Any]) -> NDArray[Any]:
    """The log density, up to a constant, of matrices shaped (..., n, n)."""
    diagonals = [np.einsum("...ii->...i", m) for m in (matrices, np.linalg.inv(matrices))]
    log_det, n = np.linalg.slogdet(matrices)[1], matrices.shape[-1]
    return np.asarray(
        _log_density(np, prior.distribution, n, *diagonals, log_det, *_ordered(prior))
    )


def draw(prior: Prior, n: int, rng: np.random.Generator) -> NDArray[Any]:
    if not prior.is_proper:
        raise InputError(f"{prior!r} is improper, so nothing can be drawn from it.")
    if prior.distribution == "InverseWishart":
        nu, scale = _ordered(prior)
        return np.atleast_2d(stats.invwishart.rvs(float(nu), scale * np.eye(n), random_state=rng))
    eta, median, log_sd = _ordered(prior)
    # The correlations of a Wishart matrix with 2 eta + n - 1 degrees of freedom are LKJ(eta).
    matrix = np.atleast_2d(stats.wishart.rvs(2 * eta + n - 1, np.eye(n), random_state=rng))
    scale = median * np.exp(log_sd * rng.normal(size=n)) / np.sqrt(np.diag(matrix))
    return np.asarray(matrix * np.outer(scale, scale))


def variable(name: str, prior: Prior, dims: tuple[str, str], n: int) -> Any:
    """An n x n covariance matrix in the current model, sampled through its logarithm."""
    check(prior, n)
    numbers = _ordered(prior)
    variances = np.ones(n)
    if prior.distribution == "LKJ":
        variances = variances * numbers[1] ** 2
    elif prior.distribution == "InverseWishart":
        variances = variances * numbers[1] / (numbers[0] + n + 1)

    def logp(value: Any, start: Any, *parameters: Any) -> Any:
        inverse, log_det = invert(value)
        diagonals = [(matrix * np.eye(n)).sum(-1) for matrix in (value, inverse)]
        return _log_density(pt, prior.distribution, n, *diagonals, log_det[0], *parameters)

    def random(*_: Any, rng: np.random.Generator, size: Any) -> NDArray[Any]:
        return draw(prior, n, rng)

    return pm.CustomDist(
        name,
        np.diag(variances),
        *numbers,
        logp=logp,
        random=random,
        support_point=lambda _, size, start, *parameters: start,
        signature=",".join(["(n,n)", *("(n)" if x.ndim else "()" for x in numbers)]) + "->(n,n)",
        default_transform=MatrixLogarithm(np.diag(variances**0.5), np.zeros(n * (n + 1) // 2), 0.3),
        class_name=prior.distribution,
        dims=dims,
    )


def core_matrix(matrix: Any) -> Any:
    """Without the axes of length one that PyMC puts before a distribution's parameter."""
    return matrix[(0,) * (matrix.ndim - 2)]


def _normal_logp(value: Any, mu: Any, covariance: Any) -> Any:
    precision, log_det = invert(core_matrix(covariance))
    deviation = value - mu
    squares = ((deviation @ precision) * deviation).sum(-1)
    return -(squares + log_det[0] + value.shape[-1] * np.log(2 * np.pi)) / 2


def _normal_draw(mu: Any, covariance: Any, rng: Any = None, size: Any = None) -> Any:
    root = np.linalg.cholesky(core_matrix(covariance))
    return mu + rng.normal(size=(*(size or ()), len(root))) @ root.T


def multivariate_normal(name: str, mu: Any, covariance: Any, **options: Any) -> Any:
    """`pm.MvNormal` for one small covariance, whose inverse all densities and transforms share."""
    return pm.CustomDist(
        name,
        mu,
        covariance,
        logp=_normal_logp,
        random=_normal_draw,
        support_point=lambda rv, size, mu, _: pt.broadcast_to(mu, rv.shape),
        signature="(n),(n,n)->(n)",
        class_name="MvNormal",
        **options,
    )
