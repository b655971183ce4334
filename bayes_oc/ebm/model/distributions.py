"""The distributions of the energy balance models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_oc.ebm.kernel import slow
from bayes_oc.ebm.kernel.kalman import filter_ensemble
from bayes_oc.ebm.kernel.lanes import WIDTH
from bayes_oc.ebm.kernel.system import LARGEST_LOGARITHM, PAPER_SIZE
from bayes_oc.ebm.kernel.timeline import NO_BIAS, Run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.physics import ABRUPT_PARAMETERS, autoregression
from bayes_oc.inference.parts.covariance import invert
from bayes_oc.inference.parts.kernel_op import KernelOp

kalman = KernelOp(
    filter_ensemble,
    lambda log_phi, nu, _, bias, *__: [
        log_phi[:1],
        log_phi,
        (nu[0], log_phi[0]),
        (log_phi[0], bias[0]),
        (3, log_phi[0]),
    ],
    lambda _, out, d: [
        d[0][:, None] * out[1],
        pt.dot(out[2], d[0]),
        (d[0] * out[4][slow.D_SD]).sum(keepdims=True),
        (d[0][:, None] * out[3]).sum(0),
    ],
)
"""The arguments of `filter_ensemble` to each model's log-likelihood and its gradients."""


class EnergyBalanceRV(RandomVariable):
    name = "energy_balance"
    signature = "(n),(t),(s,d),(),(),(b)->(s,q)"
    dtype = "float64"
    _print_name = ("EnergyBalance", r"\operatorname{EnergyBalance}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return (param_shapes[2] if param_shapes else dist_params[2].shape)[-2], 2

    @classmethod
    def rng_fn(
        cls,
        rng: Any,
        log_phi: Any,
        nu: Any,
        drivers: Any,
        years: Any,
        slow_sd: Any,
        bias: Any,
        size: Any,
    ) -> Any:
        rows = np.broadcast_to(log_phi, (*(size or log_phi.shape[:-1]), log_phi.shape[-1]))
        columns = drivers.reshape(drivers.shape[-2:]).T
        doublings, volcanic, variance, bent, steps, flux_variance = columns
        order = doublings.argsort()
        bend: Any = partial(np.interp, xp=doublings[order], fp=bent[order])
        drawn, years = np.full((*rows.shape[:-1], len(doublings), 2), np.nan), years.item()
        # A vague prior can give parameters that floating point cannot follow.
        within = (np.abs(rows) < LARGEST_LOGARITHM).all(-1)
        nu = nu.ravel()
        if slow_sd.item():
            nu = nu + rng.normal(0, slow_sd.item(), (within.sum(), 1)) * steps[:years]
        for part, drift in ((slice(years), nu), (slice(years, None), None)):
            if len(doublings[part]):
                run = Run(
                    doublings[part], volcanic[part], np.empty(0), abrupt=drift is None, bend=bend
                )
                drawn[within, part] = np.stack(simulate(rows[within], run, rng, drift), -1)
        drawn[..., 0] += np.sqrt(variance) * rng.normal(size=drawn.shape[:-1])
        if flux_variance.any():
            drawn[..., 1] += np.sqrt(flux_variance) * rng.normal(size=drawn.shape[:-1])
        drawn += np.pad(bias.ravel(), (0, 2 * len(doublings) - bias.size)).reshape(2, -1).T
        return drawn


class EnergyBalance(Continuous):
    """Temperature and flux (model, step, 2) of stochastic three-box models, as a PyMC distribution.

    The steps are the years of a scenario run, one for each value of `nu`, and then those of an
    abrupt-4xCO2 run. The density is the Kalman filter's, and skips NaN: pass such data through
    `with_gaps`.

    Args:
        log_phi: (model, parameter): the logarithms of the paper's 13 parameters, of the extended
            structure's 15, or of the 11 that an abrupt run alone needs.
        nu: (year,): the shared discrepancy's steps in W m-2; None if there is no scenario run.
        doublings: (step,): doublings of CO2-equivalent concentration.
        aerosol_depth: (step,): volcanic aerosol optical depth.
        error_sd: The error of an observed temperature: a number, or (step,).
        bias: (year,): added to the temperatures of the first years.
        bend: Gives, of the doublings, the input that curvature multiplies.
        slow_sd: The sd of each model's slow error in W m-2, which is integrated out.
        slow_steps: (step,): the steps of a slow error of unit size; 0 in an abrupt run.
        flux_sd: The error of an observed flux in W m-2: a number, or (step,).
        flux_bias: (step,): added to the fluxes. With it, `bias` must cover every step too.
    """

    rv_op = EnergyBalanceRV()

    @classmethod
    def dist(
        cls,
        log_phi: Any,
        nu: Any,
        doublings: Any,
        aerosol_depth: Any,
        error_sd: Any = 0.0,
        *,
        bias: Any = NO_BIAS[0],
        bend: Callable[[Any], Any] = pt.square,
        slow_sd: Any = 0.0,
        slow_steps: Any = 0.0,
        flux_sd: Any = 0.0,
        flux_bias: Any = None,
        **options: Any,
    ) -> Any:
        log_phi = pt.as_tensor(log_phi)
        if log_phi.shape[-1].eval(mode="FAST_COMPILE") == ABRUPT_PARAMETERS:
            unused = pt.zeros((log_phi.shape[0], PAPER_SIZE - ABRUPT_PARAMETERS))
            log_phi = pt.concatenate([log_phi, unused], axis=1)
        years = 0 if nu is None else int(pt.as_tensor(nu).shape[0].eval(mode="FAST_COMPILE"))
        columns = pt.broadcast_arrays(
            doublings,
            -pt.as_tensor(aerosol_depth),
            error_sd**2,
            bend(pt.as_tensor(doublings)),
            slow_steps,
            flux_sd**2,
        )
        if flux_bias is not None:
            bias = pt.concatenate([pt.specify_shape(bias, columns[0].shape), flux_bias])
        drift = pt.zeros(1) if nu is None else nu
        errors = [pt.as_tensor(x).astype("float64") for x in (slow_sd, bias)]
        return super().dist([log_phi, drift, pt.stack(columns, axis=1), years, *errors], **options)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return pt.zeros_like(rv)

    def logp(
        value: Any, log_phi: Any, nu: Any, drivers: Any, years: Any, slow_sd: Any, bias: Any
    ) -> Any:
        """The layout is that of `Timeline`; with fixed data it is worked out only once."""
        models, steps = (int(n) for n in value.shape[:2].eval(mode="FAST_COMPILE"))
        years, seen = years.eval(mode="FAST_COMPILE").item(), ~pt.isnan(value)
        runs = [
            [first, last - first, 2.0 * abrupt, 1.0 - abrupt, seen[:, first:last, 1].any()]
            for first, last, abrupt in ((0, years, False), (years, steps, True))
            if last > first
        ]
        rows = pt.stack([pt.where(seen, value, 0.0), seen], axis=-1).reshape((models, steps, 4))
        lanes = np.arange(-(-models // WIDTH) * WIDTH) % models
        data = rows[lanes].reshape((-1, WIDTH, steps, 4)).transpose(0, 2, 3, 1)
        table = pt.stack([pt.stack(run) for run in runs])
        unknowns = log_phi, nu.ravel(), slow_sd.reshape((1,)), bias.ravel()
        filtered = kalman(*unknowns, table, drivers.reshape((steps, 6)), data)[0]
        return filtered - 0.5 * np.log(2 * np.pi) * seen.sum((1, 2))


def _related_logp(value: Any, members: Any, correlation: Any, mu: Any, covariance: Any) -> Any:
    precision, log_det = invert(covariance)
    deviation, sizes = value - mu, members.sum(0)
    sums, between = members.T @ deviation, 1 + (sizes - 1) * correlation
    squares = ((deviation @ precision) * deviation).sum()
    squares -= (((sums @ precision) * sums).sum(1) * correlation / between).sum()
    log_det_of_models = ((sizes - 1) * pt.log1p(-correlation) + pt.log(between)).sum()
    models, parameters = value.shape
    log_dets = parameters * log_det_of_models + models * (
        log_det[0] + parameters * np.log(2 * np.pi)
    )
    return -(squares / (1 - correlation) + log_dets) / 2


def _related_draw(
    members: Any, correlation: Any, mu: Any, covariance: Any, *, rng: Any, size: Any
) -> Any:
    own, shared = (rng.normal(size=(count, len(mu))) for count in members.shape)
    standard = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * members @ shared
    return mu + standard @ np.linalg.cholesky(covariance).T


def RelatedNormal(
    name: str,
    mu: TensorLike,
    covariance: TensorLike,
    correlation: TensorLike,
    families: ArrayLike,
    **options: Any,
) -> TensorVariable:
    """A PyMC variable whose rows are MvNormal(mu, covariance), and correlated within a family.

    `families` has one label for each row. `options` are PyMC's.
    """
    labels = np.asarray(families)
    return pm.CustomDist(
        name,
        (labels[:, None] == np.unique(labels)).astype(float),
        correlation,
        mu,
        covariance,
        logp=_related_logp,
        random=_related_draw,
        support_point=lambda rv, size, members, _, mu, __: pt.broadcast_to(mu, rv.shape),
        signature="(m,f),(),(n),(n,n)->(m,n)",
        class_name="RelatedNormal",
        **options,
    )


def _shared_logp(value: Any, expected: Any, memory: Any, sigma: Any) -> Any:
    rest = pt.cumsum(value) - expected
    before = pt.concatenate([pt.zeros(1), rest[:-1]])
    return pm.logp(pm.Normal.dist(memory * before, sigma), rest).sum()


def _shared_draw(expected: Any, memory: Any, sigma: Any, *, rng: Any, size: Any) -> Any:
    rest = autoregression(0.0, memory, sigma * rng.normal(size=len(expected)))
    return np.diff(expected + rest, prepend=0)


def SharedSteps(
    name: str, expected: TensorLike, memory: TensorLike, sigma: TensorLike, **options: Any
) -> TensorVariable:
    """A PyMC variable: the yearly steps of a path that is `expected` plus an AR(1) process.

    The process starts at 0, keeps the share `memory` each year, and gains noise of sd `sigma`.
    """
    return pm.CustomDist(
        name,
        expected,
        memory,
        sigma,
        logp=_shared_logp,
        random=_shared_draw,
        support_point=lambda rv, size, *_: pt.zeros_like(rv),
        signature="(t),(),()->(t)",
        class_name="SharedSteps",
        **options,
    )
