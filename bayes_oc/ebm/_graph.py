"""The energy balance models in PyTensor: the likelihood, and the sampler's coordinates."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_oc.ebm import _conditional
from bayes_oc.ebm._approximation import Drift, Quadratic, bending
from bayes_oc.ebm._kalman import filter_ensemble
from bayes_oc.ebm._timeline import Timeline
from bayes_oc.ebm.physics import C2, C3
from bayes_oc.inference._kernel_op import KernelOp
from bayes_oc.inference.covariance import invert

kalman = KernelOp(
    filter_ensemble,
    lambda log_phi, nu, *_: [log_phi[:1], log_phi, (nu[0], log_phi[0])],
    lambda _, out, d: [d[0][:, None] * out[1], pt.dot(out[2], d[0])],
)
"""(log_phi, nu, runs, drivers, data) to each model's log-likelihood and its two gradients."""

_place_reverse = KernelOp(
    _conditional.place_reverse, lambda z, curvature, *_: [z, z[1:], curvature[1:]]
)
_place = KernelOp(
    _conditional.place,
    lambda z, mu, precision, curvature, slope: [slope, slope[:1], curvature, slope],
    lambda given, out, d: _place_reverse(given[0], given[3], out[2], out[3], d[0], d[1]),
)


def log_likelihood(name: str, timeline: Timeline, log_phi: Any, nu: Any) -> Any:
    """Each model's log-likelihood, as a term of the current model."""
    value = kalman(log_phi, nu, timeline.runs, timeline.drivers, timeline.data)[0]
    return pm.Potential(name, value + timeline.constant)


def keep_ordered(name: str, log_phi: Any) -> None:
    """Restrict to C2 < C3. The wall is finite, so that touching it is not a divergence."""
    excess = log_phi[..., C2] - log_phi[..., C3]
    pm.Potential(name, pt.switch(excess > 0, -40 - 20 * excess, 0.0).sum())


class _Conditional(Transform):
    name = "conditional"
    ndim_supp = 1

    def __init__(self, likelihood: Quadratic) -> None:
        self.curvature, self.slope = likelihood.curvature, likelihood.slope
        self.centre, self.bend = likelihood.centre, likelihood.bend

    def _shear(self, x: Any) -> Any:
        """It leaves alone the parameters that it depends on, so its Jacobian is 1."""
        return (bending(x - self.centre, pt.exp)[:, :, None] * self.bend).sum(1)

    def _outputs(self, z: Any, inputs: Any) -> Any:
        mu, covariance = inputs[-2:]
        precision = invert(covariance.reshape((13, 13)))[0]
        return _place(z, mu.reshape((13,)), precision, self.curvature, self.slope)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, _, roots, _ = self._outputs(np.zeros_like(self.slope), inputs)
        return pt.linalg.solve(roots.mT, value - self._shear(value) - centre, b_ndim=1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        straight = self._outputs(value, inputs)[0]
        return straight + self._shear(straight)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._outputs(value, inputs)[1]


def _normal_logp(value: Any, mu: Any, covariance: Any) -> Any:
    precision, log_det = invert(covariance.reshape((13, 13)))
    deviation = value - mu
    return (
        -(((deviation @ precision) * deviation).sum(-1) + log_det[0] + 13 * np.log(2 * np.pi)) / 2
    )


def _normal_draw(mu: Any, covariance: Any, rng: Any = None, size: Any = None) -> Any:
    return rng.multivariate_normal(mu.reshape(13), covariance.reshape(13, 13), size)


def exchangeable(name: str, mu: Any, covariance: Any, likelihood: Quadratic, dim: str) -> Any:
    """Rows that are MvNormal(mu, covariance), sampled relative to their conditional posterior.

    This is `pm.MvNormal` with a density that shares one matrix inverse with the transform.
    """
    return pm.CustomDist(
        name,
        mu,
        covariance,
        logp=_normal_logp,
        random=_normal_draw,
        signature="(n),(n,n)->(n)",
        default_transform=_Conditional(likelihood),
        initval=likelihood.centre,
        shape=likelihood.centre.shape,
        dims=(dim, "parameter"),
    )


class ConditionalDrift(Transform):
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
