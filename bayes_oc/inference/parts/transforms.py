"""Coordinates for the sampler. They change its speed, and never the posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pymc.logprob.transforms import LogTransform
from pymc.model.transform.conditioning import change_value_transforms

from bayes_oc.inference.compat import INTERPRETED
from bayes_oc.inference.parts import matrix_kernels as kernels
from bayes_oc.inference.parts.kernel_op import KernelOp

_exponential_reverse = KernelOp(
    kernels.exponential_reverse, lambda basis, *_: [(basis[0] and basis[0] * (basis[0] + 1) // 2,)]
)
_exponential = KernelOp(
    kernels.exponential,
    lambda _, basis: [basis, (1,), basis[:1], basis],
    lambda given, out, d: [_exponential_reverse(given[1], out[2], out[3], d[0], d[1])],
)


class Affine(Transform):
    """x = centre + scale * z, or centre + scale @ z: the sampler sees z, which has no units."""

    name = "scaled"

    def __init__(self, centre: Any, scale: Any, *, matrix: bool = False) -> None:
        self.centre, self.scale = (np.array(x, dtype=float) for x in (centre, scale))
        self.matrix = matrix

    def forward(self, value: Any, *inputs: Any) -> Any:
        shifted = value - self.centre
        return pt.linalg.solve(self.scale, shifted) if self.matrix else shifted / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + ((value * self.scale).sum(-1) if self.matrix else value * self.scale)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # A constant, which no sampler needs.
        return pt.zeros_like(value).sum()


class Sinh(Transform):
    """x = sinh(z): NUTS gets lost in the polynomial tails of Student's t, which this shortens."""

    name = "sinh"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.arcsinh(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sinh(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.cosh(value))


class MatrixLogarithm(Transform):
    """Sigma = basis exp(S) basis', where the lower triangle of S is logarithm + scale * z.

    Unlike a Cholesky factor this has no order of variables, and it stays nearly linear when
    the data leave Sigma close to low rank.
    """

    name = "logm"
    ndim_supp = 2

    def __init__(self, basis: Any, logarithm: Any, scale: float) -> None:
        self.basis, self.logarithm = (np.array(x, float, order="C") for x in (basis, logarithm))
        self.scale = scale

    @property
    def centre(self) -> Any:
        return kernels.exponential(self.logarithm, self.basis)[0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        inverse = np.linalg.inv(self.basis)
        values, vectors = pt.linalg.eigh(pt.dot(inverse, value) @ inverse.T)
        logarithm = (vectors * pt.log(values)) @ vectors.T
        return (logarithm[np.tril_indices(len(self.basis))] - self.logarithm) / self.scale

    def _outputs(self, value: Any) -> Any:
        return _exponential(self.logarithm + self.scale * value, self.basis)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value)[1][0]


def rebuilt(model: pm.Model, change: Any) -> pm.Model:
    """`change(model)`, for PyMC's functions that copy a model but refuse its initial values."""
    initial = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update(dict.fromkeys(initial))
    try:
        copy = change(model)
    finally:
        model.rvs_to_initial_values.update(initial)
    for rv, value in initial.items():
        if value is not None and copy[rv.name] in copy.free_RVs:
            copy.set_initval(copy[rv.name], value)
    return copy


def with_coordinates(
    model: pm.Model, transforms: Mapping[str, Transform], start: Mapping[str, Any] | None = None
) -> pm.Model:
    """A copy of `model` in which the sampler moves the named variables through `transforms`.

    Variables that the model lacks are passed over, and one with a bounded prior keeps the transform
    that bounds it. Chains begin near `start`, or else near the centre of a transform.
    """
    free = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
    chosen = {
        name: transform
        for name, transform in transforms.items()
        if name in free and (free[name] is None or type(free[name]) is type(transform))
    }
    # PyMC gives a new value the shape of its variable, which a matrix's triangle has not.
    new = {name: transform for name, transform in chosen.items() if free[name] is None}
    copy = rebuilt(model, lambda whole: change_value_transforms(whole, new))
    copy.rvs_to_transforms.update({copy[name]: transform for name, transform in chosen.items()})
    centres = {name: x.centre for name, x in chosen.items() if hasattr(x, "centre")}
    # A start might lie outside a bounded prior, whose own starting point is safe.
    unbounded = [x for x in free if x in chosen or isinstance(free[x], LogTransform | None)]
    for name, value in (centres | dict(start or {})).items():
        if name in unbounded and copy.rvs_to_initial_values[copy[name]] is None:
            shape = copy[name].shape.eval(mode=INTERPRETED)
            copy.set_initval(copy[name], np.broadcast_to(value, shape).astype(float))
    return copy
