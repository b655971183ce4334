"""A quick Gaussian approximation of the ensemble's posterior.

It sets where the chains start and the coordinates that they move in, and so only their speed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import minimize

from bayes_oc.ebm.data import observed_run
from bayes_oc.ebm.kernel.timeline import Timeline
from bayes_oc.ebm.physics import C2, C3, EPSILON, clip_eigenvalues
from bayes_oc.ebm.results.cut import RealWorld, tune
from bayes_oc.ebm.structure import Structure

Array = NDArray[Any]
_NU_STEP = 0.2
_WAVES = 56
_CURVATURES = 80
_LEAST_GAP = 0.3
_FOR_LASTING_ERRORS = 0.1  # K of independent error, which loosens the likelihood about as much


def _bent(size: int) -> Array:
    """(size, 2): picks log epsilon and -log C3."""
    return np.asarray(np.eye(size)[:, [EPSILON, C3]] * np.array([1, -1]))


@dataclass(frozen=True)
class Quadratic:
    """Each model's log-likelihood as slope'x - x' curvature x / 2, near x = centre.

    The log-parameters are x plus `bend` (models, 2, parameters) times `bending(x - centre)`.
    """

    centre: Array
    curvature: Array
    slope: Array
    bend: Array


def bending(offset: Any, size: int, exp: Any = np.exp) -> Any:
    """(..., 2): how far epsilon and 1/C3, in which the dynamics are linear, are from log-linear."""
    u = offset @ _bent(size)
    return exp(u) - 1 - u


def _straight(models: int, size: int) -> Array:
    # Exact zeros would be folded out of the graph, which would then need a second compilation.
    return np.tile(1e-30 * ~_bent(size).any(1), (models, 2, 1))


@dataclass(frozen=True)
class Drift:
    """nu's log-likelihood: its slope at 0, and its curvature along slow waves and elsewhere."""

    slope: Array
    waves: Array
    curvature: Array
    rest: Array


@dataclass(frozen=True)
class Approximation:
    likelihood: Quadratic
    drift: Drift
    mu: Array
    covariance: Array
    nu: Array
    sigma_nu: float


def _drift(timeline: Timeline, log_phi: Array, years: int) -> Drift:
    """The likelihood is exactly quadratic in nu. A fixed number of waves keeps the cost linear."""

    def gradient(nu: Array) -> Array:
        return np.asarray(timeline.with_gradient(log_phi, nu)[2].sum(1))

    count = min(_WAVES, years - 1)
    frequencies = [*range(count), (2 * count + years) // 3]
    waves = np.cos(np.pi * np.outer(frequencies, np.arange(years) + 0.5) / years)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    slope = gradient(np.zeros(years))
    hessian = waves @ np.column_stack([slope - gradient(wave) for wave in waves])
    values, vectors = np.linalg.eigh(hessian[:-1, :-1])
    return Drift(slope, vectors.T @ waves[:-1], np.abs(values), np.abs(hessian[-1, -1:]))


def penalised_mode(
    timeline: Timeline, log_phi: Array, nu: Array, mu: Array, precision: Array, ordered: bool
) -> tuple[Array, Array]:
    def unpack(x: Array) -> tuple[Array, Array]:
        return x[: log_phi.size].reshape(log_phi.shape), _NU_STEP * x[log_phi.size :]

    def objective(x: Array) -> tuple[float, Array]:
        theta, drift = unpack(x)
        value, d_theta, d_drift = timeline.with_gradient(theta, drift)
        pull = (theta - mu) @ precision
        crowding = ordered * np.maximum(0, _LEAST_GAP - theta[:, C3] + theta[:, C2])
        d_theta[:, C3] += 200 * crowding
        d_theta[:, C2] -= 200 * crowding
        penalty = (pull * (theta - mu)).sum() / 2 + 50 * drift @ drift + 100 * crowding @ crowding
        slopes = np.r_[(d_theta - pull).ravel(), _NU_STEP * (d_drift.sum(1) - 100 * drift)]
        return penalty - value.sum(), -slopes

    start = np.r_[log_phi.ravel(), nu / _NU_STEP]
    return unpack(
        minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x
    )


def approximate(timeline: Timeline, years: int, ordered: bool, centre: Array) -> Approximation:
    """Penalised modes, shrunk toward each other, and the curvature there."""
    log_phi, nu = np.tile(centre, (len(timeline.constant), 1)), np.zeros(years)
    mu, covariance = centre, 0.25 * np.eye(len(centre))
    for _ in range(3):
        log_phi, nu = penalised_mode(timeline, log_phi, nu, mu, np.linalg.inv(covariance), ordered)
        mu, covariance = log_phi.mean(0), np.cov(log_phi.T) + 0.01 * np.eye(len(centre))

    curvature = clip_eigenvalues(timeline.curvature(log_phi, nu)[1], 0.5)
    slope = timeline.with_gradient(log_phi, nu)[1] + np.einsum("mij,mj->mi", curvature, log_phi)
    likelihood = Quadratic(log_phi, curvature, slope, _straight(*log_phi.shape))
    return Approximation(
        likelihood, _drift(timeline, log_phi, years), mu, covariance, nu, max(0.01, nu.std())
    )


def _bend(timeline: Timeline, log_phi: Array, nu: Array, precision: Array) -> Array:
    """How the other parameters follow `bending`, from its share in the likelihood's gradient."""
    size = log_phi.shape[-1]
    offset, free = log_phi - log_phi.mean(0), ~_bent(size).any(1)
    terms = np.concatenate([bending(offset, size), offset, np.ones_like(offset[..., :1])], -1)
    gradients = np.array([timeline.with_gradient(x, nu)[1] for x in log_phi])
    pull = (np.linalg.pinv(terms.swapaxes(0, 1)) @ gradients.swapaxes(0, 1))[:, :2]
    bend = np.zeros_like(pull)
    bend[..., free] = pull[..., free] @ np.linalg.inv(precision[:, free][..., free])
    return bend


def refine(timeline: Timeline, log_phi: Array, nu: Array, covariance: Array) -> Approximation:
    """From a pilot run's draws, which find the bulk of a skewed posterior where a mode does not."""
    size = log_phi.shape[-1]
    values, vectors = np.linalg.eigh(covariance)
    logarithms, axes = np.linalg.eigh(
        ((vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)).mean(0)
    )
    typical = (axes * np.exp(logarithms)) @ axes.T
    some = np.linspace(0, len(nu) - 1, min(len(nu), _CURVATURES)).astype(int)
    log_phi, centre = log_phi[some], log_phi[some].mean(0)
    gradients, hessians = map(
        np.array, zip(*map(timeline.curvature, log_phi, nu[some]), strict=True)
    )
    precision = clip_eigenvalues(hessians.mean(0), 0.5) + np.linalg.inv(typical)
    bend = _bend(timeline, log_phi, nu.mean(0), precision)
    steepness = np.expm1((log_phi - centre) @ _bent(size))
    jacobians = np.eye(size) + np.einsum("mdi,nmd,jd->nmij", bend, steepness, _bent(size))
    curvature = clip_eigenvalues((jacobians.swapaxes(2, 3) @ hessians @ jacobians).mean(0), 0.5)
    centre = centre - np.einsum("md,mdi->mi", bending(log_phi - centre, size).mean(0), bend)
    slope = gradients.mean(0) + np.einsum("mij,mj->mi", curvature, centre)
    # nu's likelihood is tied to the parameters, so it is taken at a draw and not at their mean.
    drift = _drift(timeline, log_phi[-1], nu.shape[1])
    return Approximation(
        Quadratic(centre, curvature, slope, bend), drift, centre.mean(0), typical, nu[-1], nu.std()
    )


def approximate_real_world(
    ensemble: xr.Dataset,
    observations: xr.Dataset,
    structure: Structure,
    start: Approximation,
    kappa: float,
    ordered: bool,
) -> Quadratic:
    """The likelihood of the real world's log-parameters, from its temperature alone."""
    run = observed_run(ensemble, observations)
    if structure is Structure.EXTENDED:
        run = replace(run, error_sd=np.hypot(run.error_sd, _FOR_LASTING_ERRORS))
    timeline = Timeline(structure.applied_to(run, observations["year"].values))
    nu = start.nu[None, : observations.sizes["year"]]
    problem = RealWorld(timeline, start.mu[None], kappa**2 * start.covariance[None], nu, ordered)
    curvature, _, positions = tune(problem, np.random.default_rng(0))
    gradients = problem.evaluate(positions, np.zeros(len(positions), int))[1]
    centre = positions.mean(0)
    slope = gradients.mean(0) + curvature @ centre
    return Quadratic(centre[None], curvature[None], slope[None], _straight(1, len(centre)))
