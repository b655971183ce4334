"""The sampler's coordinates for the hierarchical model. They leave its posterior alone."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_oc.ebm.approximation import Approximation, Drift, Quadratic, bending
from bayes_oc.ebm.kernel import conditional
from bayes_oc.sampling.covariance import core_matrix, invert
from bayes_oc.sampling.internals.kernel_op import KernelOp
from bayes_oc.sampling.transforms import Affine, MatrixLogarithm, with_coordinates

_place_reverse = KernelOp(
    conditional.place_reverse, lambda z, curvature, *_: [z, z[1:], curvature[1:]]
)
_place = KernelOp(
    conditional.place,
    lambda z, mu, precision, curvature, slope: [slope, slope[:1], curvature, slope],
    lambda given, out, d: _place_reverse(given[0], given[3], out[2], out[3], d[0], d[1]),
)


class _Conditional(Transform):
    """Log-parameters as standard normal deviations from their approximate conditional posterior."""

    name = "conditional"
    ndim_supp = 2

    def __init__(self, likelihood: Quadratic) -> None:
        self.curvature, self.slope = likelihood.curvature, likelihood.slope
        self.centre, self.bend = likelihood.centre, likelihood.bend

    def _shear(self, x: Any) -> Any:
        """It leaves alone the parameters that it depends on, so its Jacobian is 1."""
        bent = bending(x - self.centre, self.centre.shape[1], pt.exp)
        return (bent[:, :, None] * self.bend).sum(1)

    def _outputs(self, z: Any, inputs: Any) -> Any:
        mu, covariance = inputs[-2:]
        precision = invert(core_matrix(covariance))[0]
        return _place(z, mu.ravel(), precision, self.curvature, self.slope)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, _, roots, _ = self._outputs(np.zeros_like(self.slope), inputs)
        return pt.linalg.solve(roots.mT, value - self._shear(value) - centre, b_ndim=1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        straight = self._outputs(value, inputs)[0]
        return straight + self._shear(straight)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value, inputs)[1].sum()


class _ConditionalDrift(Transform):
    """nu as standard normal deviations from its approximate posterior given sigma_nu."""

    name = "conditional"
    ndim_supp = 1

    def __init__(self, drift: Drift) -> None:
        self.drift = drift

    def _scales(self, inputs: Any) -> tuple[Any, Any, Any]:
        """The standard deviations of the slow waves and of the rest, and the mean."""
        drift, precision = self.drift, inputs[-1].reshape((1,)) ** -2
        slow, rest = (drift.curvature + precision) ** -0.5, (drift.rest + precision) ** -0.5
        return slow, rest, (slow**2 - rest**2) * (drift.waves @ drift.slope)

    def forward(self, value: Any, *inputs: Any) -> Any:
        slow, rest, _ = self._scales(inputs)
        deviation = value - self.backward(pt.zeros_like(value), *inputs)
        waves = self.drift.waves
        return deviation / rest + pt.dot((1 / slow - 1 / rest) * pt.dot(waves, deviation), waves)

    def backward(self, value: Any, *inputs: Any) -> Any:
        (slow, rest, shift), waves = self._scales(inputs), self.drift.waves
        plain = rest * value + rest**2 * self.drift.slope
        return plain + pt.dot((slow - rest) * pt.dot(waves, value) + shift, waves)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        slow, rest, _ = self._scales(inputs)
        count, years = self.drift.waves.shape
        return pt.log(slow).sum() + (years - count) * pt.log(rest[0])


def preconditioned(model: pm.Model, start: Approximation, real: Quadratic | None) -> pm.Model:
    """`model` in the coordinates of an approximation of the ensemble, and of the real world."""
    variances, axes = np.linalg.eigh(start.covariance)
    standard_errors = axes * np.sqrt((variances + 0.003) / len(start.likelihood.centre))
    logarithm = np.diag(np.log(variances))[np.tril_indices(len(variances))]
    transforms = {
        "mu": Affine(start.mu, standard_errors, matrix=True),
        "covariance": MatrixLogarithm(axes, logarithm, 0.3),
        "log_phi": _Conditional(start.likelihood),
        "nu": _ConditionalDrift(start.drift),
        "shared_factor": Affine(0.0, 0.02),
    }
    if real is not None:
        transforms["real_log_phi"] = _Conditional(real)
    return with_coordinates(model, transforms, {"sigma_nu": start.sigma_nu, "nu": start.nu})
