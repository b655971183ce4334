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
"""The Kalman filter as a PyTensor Op, which gives each model's log-likelihood and its gradients."""


class EnergyBalanceRV(RandomVariable):
    """Draws of `EnergyBalance`: simulated runs, plus the errors of observing them."""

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
        parameters = np.broadcast_to(log_phi, (*(size or log_phi.shape[:-1]), log_phi.shape[-1]))
        columns = drivers.reshape(drivers.shape[-2:]).T
        doublings, volcanic, variance, bent, steps, flux_variance = columns
        order = doublings.argsort()
        bend: Any = partial(np.interp, xp=doublings[order], fp=bent[order])
        drawn, years = np.full((*parameters.shape[:-1], len(doublings), 2), np.nan), years.item()
        # A vague prior can give parameters that floating point cannot follow.
        is_computable = (np.abs(parameters) < LARGEST_LOGARITHM).all(-1)
        nu = nu.ravel()
        if slow_sd.item():
            nu = nu + rng.normal(0, slow_sd.item(), (is_computable.sum(), 1)) * steps[:years]
        for part, drift in ((slice(years), nu), (slice(years, None), None)):
            if len(doublings[part]):
                run = Run(
                    doublings[part], volcanic[part], np.empty(0), abrupt=drift is None, bend=bend
                )
                drawn[is_computable, part] = np.stack(
                    simulate(parameters[is_computable], run, rng, drift), -1
                )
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
        """Each model's log-likelihood, from the Kalman filter.

        The data are packed as `Timeline` packs them. If they are fixed, that is done only once.
        """
        models, steps = (int(n) for n in value.shape[:2].eval(mode="FAST_COMPILE"))
        years, is_observed = years.eval(mode="FAST_COMPILE").item(), ~pt.isnan(value)
        runs = [
            [first, last - first, 2.0 * abrupt, 1.0 - abrupt, is_observed[:, first:last, 1].any()]
            for first, last, abrupt in ((0, years, False), (years, steps, True))
            if last > first
        ]
        padded = pt.stack([pt.where(is_observed, value, 0.0), is_observed], axis=-1).reshape(
            (models, steps, 4)
        )
        lanes = np.arange(-(-models // WIDTH) * WIDTH) % models
        data = padded[lanes].reshape((-1, WIDTH, steps, 4)).transpose(0, 2, 3, 1)
        run_table = pt.stack([pt.stack(run) for run in runs])
        unknowns = log_phi, nu.ravel(), slow_sd.reshape((1,)), bias.ravel()
        log_likelihood = kalman(*unknowns, run_table, drivers.reshape((steps, 6)), data)[0]
        return log_likelihood - 0.5 * np.log(2 * np.pi) * is_observed.sum((1, 2))


def _related_logp(value: Any, members: Any, correlation: Any, mu: Any, covariance: Any) -> Any:
    """The log density of `RelatedNormal`. `members` (model, family) is 1 where a model belongs."""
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
    of_model, of_family = (rng.normal(size=(count, len(mu))) for count in members.shape)
    standard = np.sqrt(1 - correlation) * of_model + np.sqrt(correlation) * members @ of_family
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

    Args:
        name: The variable's name.
        mu: (parameter,): the mean of every row.
        covariance: (parameter, parameter): that of every row.
        correlation: Between two rows of one family, from 0 to below 1.
        families: A label for each row.
        **options: PyMC's, such as `dims`.

    Returns:
        The variable (row, parameter).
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
    """The log density of `SharedSteps`: that of the AR(1) process which the steps imply."""
    process = pt.cumsum(value) - expected
    year_before = pt.concatenate([pt.zeros(1), process[:-1]])
    return pm.logp(pm.Normal.dist(memory * year_before, sigma), process).sum()


def _shared_draw(expected: Any, memory: Any, sigma: Any, *, rng: Any, size: Any) -> Any:
    process = autoregression(0.0, memory, sigma * rng.normal(size=len(expected)))
    return np.diff(expected + process, prepend=0)


def SharedSteps(
    name: str, expected: TensorLike, memory: TensorLike, sigma: TensorLike, **options: Any
) -> TensorVariable:
    """A PyMC variable: the yearly steps of a path that is `expected` plus an AR(1) process.

    Args:
        name: The variable's name.
        expected: (year,): the path's mean.
        memory: The share of the process that is kept from one year to the next. It starts at 0.
        sigma: The standard deviation of what it gains each year.
        **options: PyMC's, such as `dims`.

    Returns:
        The steps (year,), in the units of `expected`. Their cumulative sum is the path.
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
