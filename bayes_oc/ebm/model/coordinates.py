"""The sampler's coordinates for the hierarchical model. They leave its posterior alone."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_oc.ebm.kernel import conditional
from bayes_oc.ebm.model.approximation import Approximation, Drift, Quadratic, bending
from bayes_oc.inference.parts.covariance import core_matrix, invert
from bayes_oc.inference.parts.kernel_op import KernelOp
from bayes_oc.inference.parts.transforms import Affine, MatrixLogarithm, with_coordinates

_FAST_WANDER = 0.5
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
    """nu as standard normal deviations from its approximate conditional posterior."""

    name = "conditional"
    ndim_supp = 1

    def __init__(self, drift: Drift, autoregressive: bool) -> None:
        self.drift, self.autoregressive = drift, autoregressive

    def _scales(self, inputs: Any) -> tuple[Any, Any]:
        """The standard deviations of the slow waves and of the rest."""
        drift, precision = self.drift, inputs[-1].reshape((1,)) ** -2
        slow = rest = 1.0
        if self.autoregressive:
            # A path that forgets resists a wave of steps by how far that wave makes it wander.
            memory, wander = inputs[-2].reshape((1,)), (drift.waves.cumsum(1) ** 2).sum(1)
            slow, rest = (memory + (1 - memory) ** 2 * x for x in (wander, _FAST_WANDER))
        return (drift.curvature + slow * precision) ** -0.5, (drift.rest + rest * precision) ** -0.5

    def forward(self, value: Any, *inputs: Any) -> Any:
        slow, rest = self._scales(inputs)
        deviation = value - self.backward(pt.zeros_like(value), *inputs)
        waves = self.drift.waves
        return deviation / rest + pt.dot((1 / slow - 1 / rest) * pt.dot(waves, deviation), waves)

    def backward(self, value: Any, *inputs: Any) -> Any:
        drift, waves, (slow, rest) = self.drift, self.drift.waves, self._scales(inputs)
        plain = rest * value + rest**2 * drift.slope
        along = (slow - rest) * pt.dot(waves, value) + (slow**2 - rest**2) * (waves @ drift.slope)
        if self.autoregressive:
            # The prior's mean counts as far as the likelihood leaves it room.
            expected = inputs[-3].ravel()
            steps = expected - pt.concatenate([pt.zeros(1), expected[:-1]])
            plain += (1 - rest**2 * drift.rest) * steps
            along += (rest**2 * drift.rest - slow**2 * drift.curvature) * pt.dot(waves, steps)
        return plain + pt.dot(along, waves)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        slow, rest = self._scales(inputs)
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
        "nu": _ConditionalDrift(start.drift, "shared_memory" in model.named_vars),
        "shared_factor": Affine(0.0, 0.02),
    }
    if real is not None:
        transforms["real_log_phi"] = _Conditional(real)
    return with_coordinates(model, transforms, {"sigma_nu": start.sigma_nu, "nu": start.nu})
