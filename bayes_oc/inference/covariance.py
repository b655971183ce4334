"""Priors on covariance matrices, which the sampler moves through their matrix logarithm."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.transforms import Transform
from scipy import stats

from bayes_oc.errors import InputError
from bayes_oc.inference import _matrix_kernels as kernels
from bayes_oc.inference._kernel_op import KernelOp
from bayes_oc.inference.priors import Prior

PARAMETERS = {
    "InverseWishart": ("nu", "scale"),
    "LKJ": ("eta", "sd_median", "sd_log_sd"),
    "Jeffreys": (),
}

_exponential_reverse = KernelOp(
    kernels.exponential_reverse, lambda basis, *_: [(basis[0] and basis[0] * (basis[0] + 1) // 2,)]
)
_exponential = KernelOp(
    kernels.exponential,
    lambda _, basis: [basis, (1,), basis[:1], basis],
    lambda given, out, d: [_exponential_reverse(given[1], out[2], out[3], d[0], d[1])],
)
invert = KernelOp(
    kernels.invert,
    lambda matrix: [matrix, (1,)],
    lambda _, out, d: [d[1] * out[0] - out[0] @ d[0] @ out[0]],
)
"""A positive definite matrix to its inverse and its log determinant (1,)."""


class MatrixLogarithm(Transform):
    """Sigma = basis exp(S) basis', where the lower triangle of S is centre + scale * z.

    Unlike a Cholesky factor this has no order of variables, and it stays nearly linear when
    the data leave Sigma close to low rank.
    """

    name = "logm"
    ndim_supp = 2

    def __init__(self, basis: Any, centre: Any, scale: float) -> None:
        self.basis, self.centre = (np.array(x, dtype=float, order="C") for x in (basis, centre))
        self.scale = scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        inverse = np.linalg.inv(self.basis)
        values, vectors = pt.linalg.eigh(pt.dot(inverse, value) @ inverse.T)
        logarithm = (vectors * pt.log(values)) @ vectors.T
        return (logarithm[np.tril_indices(len(self.basis))] - self.centre) / self.scale

    def _outputs(self, value: Any) -> Any:
        return _exponential(self.centre + self.scale * value, self.basis)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value)[1][0]


def check(prior: Prior, size: int | None = None) -> None:
    """Raise unless `prior` is a prior for a covariance matrix of this size."""
    if prior.distribution not in PARAMETERS:
        raise InputError(f"A covariance prior is one of {', '.join(PARAMETERS)}; got {prior!r}.")
    wanted = PARAMETERS[prior.distribution]
    if set(prior.parameters) != set(wanted):
        raise InputError(f"{prior.distribution} takes these parameters: {', '.join(wanted)}.")
    for name, number in prior.parameters.items():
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
    return [np.array(prior.parameters[name]) for name in PARAMETERS[prior.distribution]]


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


def variable(name: str, prior: Prior, dims: tuple[str, str], transform: MatrixLogarithm) -> Any:
    """A covariance matrix in the current model, which starts at the centre of `transform`."""
    n = len(transform.basis)
    check(prior, n)
    numbers = _ordered(prior)

    def logp(value: Any, start: Any, *parameters: Any) -> Any:
        inverse, log_det = invert(value)
        diagonals = [(matrix * np.eye(n)).sum(-1) for matrix in (value, inverse)]
        return _log_density(pt, prior.distribution, n, *diagonals, log_det[0], *parameters)

    return pm.CustomDist(
        name,
        kernels.exponential(transform.centre, transform.basis)[0],
        *numbers,
        logp=logp,
        random=lambda *_, rng, size: draw(prior, n, rng),
        support_point=lambda _, size, start, *parameters: start,
        signature=",".join(["(n,n)", *("(n)" if x.ndim else "()" for x in numbers)]) + "->(n,n)",
        default_transform=transform,
        dims=dims,
    )
