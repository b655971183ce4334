"""An ensemble's posterior, reduced to the few moments that the real world's prior needs."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.inference.fit import stacked

_SCORES = 8
_MOMENTS = ("mu", "mu_by_score", "mu_covariance", "covariance", "nu", "nu_by_score")


def _scores(nu: np.ndarray) -> np.ndarray:
    """(draws, scores): the shared discrepancy's leading principal components, of unit variance."""
    discrepancy = nu.cumsum(1)
    discrepancy -= discrepancy.mean(0)
    count = min(_SCORES, len(nu) // 4)
    variances, patterns = (x[..., ::-1][..., :count] for x in np.linalg.eigh(np.cov(discrepancy.T)))
    # LAPACK's choice of signs differs between machines.
    patterns = patterns * np.sign(np.take_along_axis(patterns, abs(patterns).argmax(0)[None], 0))
    return np.asarray(discrepancy @ patterns / np.sqrt(np.maximum(variances, 1e-12)))


def summarise(posterior: xr.Dataset, tcr_ratio: Prior) -> xr.Dataset:
    """The posterior as a normal distribution: means, and regressions on standard normal scores.

    `mu_covariance` is what the scores leave of that of `mu`, and `covariance` is the mean of Sigma.
    """
    scores = _scores(stacked(posterior["nu"]))
    regressed = [x for x in ("mu", "nu", "shared_factor") if x in posterior]
    averaged = [x for x in ("covariance", "sigma_nu", "shared_memory") if x in posterior]
    prior = posterior[regressed + averaged].mean(("chain", "draw")).drop_attrs()
    for name in regressed:
        slopes = scores.T @ (stacked(posterior[name]) - prior[name].values) / (len(scores) - 1)
        prior[f"{name}_by_score"] = ("score", *prior[name].dims), slopes
    left = stacked(posterior["mu"]) - scores @ prior["mu_by_score"].values
    prior["mu_covariance"] = prior["covariance"].dims, np.cov(left.T)
    prior["tcr_ratio"] = "log_moment", [tcr_ratio.parameters[x] for x in ("mu", "sigma")]
    if "sigma_slow" in posterior:
        logarithms = np.log(posterior["sigma_slow"].values)
        prior["sigma_slow"] = "log_moment", [logarithms.mean(), max(logarithms.std(), 1e-4)]
    return prior.assign_coords(log_moment=["mean", "sd"], score=range(scores.shape[1]))


def reweighting(
    ensemble: xr.Dataset, real: xr.Dataset, kappa: float
) -> Callable[[np.ndarray], np.ndarray]:
    """From weights on an ensemble's draws to log weights on those of the real world.

    The real world's scores and log-parameters have a normal prior with the ensemble's moments.
    Weights change those moments, and the result is the log ratio of the two normal densities.
    """
    scores, covariances = _scores(stacked(ensemble["nu"])), stacked(ensemble["covariance"])
    centres, count = np.hstack([scores, stacked(ensemble["mu"])]), scores.shape[1]
    points = np.hstack([stacked(real[x]) for x in ("discrepancy_scores", "real_log_phi")])

    def log_density(weights: np.ndarray) -> np.ndarray:
        covariance = np.cov(centres.T, aweights=weights)
        covariance[count:, count:] += kappa**2 * np.tensordot(weights, covariances, 1)
        gaps = points - weights @ centres
        return np.asarray(-0.5 * (gaps * np.linalg.solve(covariance, gaps.T).T).sum(1))

    as_fitted = log_density(np.full(len(centres), 1 / len(centres)))
    return lambda weights: log_density(weights) - as_fitted


def check_matches(given: object, own: xr.Dataset) -> xr.Dataset:
    """`given`, if it is the prior of another fit with the years and the structure of `own`."""
    if not isinstance(given, xr.Dataset) or not set(_MOMENTS) <= set(given.data_vars):
        raise InputError("ensemble_prior is what the method as_prior of an EnsembleFit returns.")
    if not all(given[x].equals(own[x]) for x in ("year", "parameter")):
        raise InputError("ensemble_prior must be of a fit with the same years and structure.")
    return given


def lognormal_priors(prior: xr.Dataset) -> Mapping[str, Prior]:
    """The priors of the real world's variables that the ensemble has learned."""
    learned = {x: prior[x].values.tolist() for x in ("sigma_slow", "tcr_ratio") if x in prior}
    return {x: Prior("LogNormal", mu=mu, sigma=sigma) for x, (mu, sigma) in learned.items()}


def shared_discrepancy(prior: xr.Dataset, scores: xr.DataArray) -> xr.Dataset:
    """Draws of `nu` and of what carries it to other pathways, for these draws of the scores."""
    shared = prior[[x for x in ("sigma_nu", "shared_memory") if x in prior]]
    for name in ("nu", "shared_factor"):
        if name in prior:
            by_score = prior[f"{name}_by_score"]
            values = prior[name].values + scores.values @ by_score.values
            shared[name] = ("chain", "draw", *by_score.dims[1:]), values
    return shared
