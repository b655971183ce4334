"""The Gaussian posterior of the forced response, for many values of the parameters at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bayes_oc.kriging.closed_form.problem import Problem, autocovariances

Array = NDArray[Any]


class Evidence(NamedTuple):
    """n log-likelihoods of a response x: constant + pull @ x - x @ information @ x / 2."""

    constant: Array
    pull: Array
    information: Array

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*(a + b for a, b in zip(self, other, strict=True)))


def _cholesky(symmetric: Array) -> Array:
    """The lower root, in place: at this size SciPy's checks and copies cost as much as the work."""
    root, failed = lapack.dpotrf(symmetric.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The noise's covariance is not positive definite.")
    return np.asarray(root)


def evidence_of(problem: Problem, series: int, noise: Array) -> Evidence:
    """What the globe's (0) or the region's (1) observations say, for each row of `noise`."""
    own = problem.places[:, 0] == series
    years, error = problem.places[own, 1].astype(int), problem.error[np.ix_(own, own)]
    lags, columns = abs(years[:, None] - years), np.c_[problem.values, problem.design][own]
    products, log_det = np.zeros((len(noise), *[columns.shape[1]] * 2)), np.zeros(len(noise))
    lagged = autocovariances(noise.T[..., None], np.arange(lags.max(initial=0) + 1))[series]
    for i in range(len(noise) if own.any() else 0):
        root = _cholesky(lagged[i].take(lags) + error)
        white = lapack.dtrtrs(root, columns, lower=True)[0]
        products[i], log_det[i] = white.T @ white, 2 * np.log(root.diagonal()).sum()
    constant = -(products[:, 0, 0] + log_det + len(years) * np.log(2 * np.pi)) / 2
    return Evidence(constant, products[:, 0, 1:], products[:, 1:, 1:])


class Conditioned:
    """n priors Normal(mean, root @ root.T), each given its evidence."""

    def __init__(self, mean: Array, root: Array, evidence: Evidence) -> None:
        self._mean, self._root = mean, root
        constant, pull, information = evidence
        left = pull - np.einsum("nij,nj->ni", information, mean)
        precision = np.eye(root.shape[-1]) + root.swapaxes(1, 2) @ information @ root
        self._lower = np.linalg.cholesky(precision)
        self._shift = np.linalg.solve(self._lower, np.einsum("nij,ni->nj", root, left)[..., None])
        self.log_likelihood = (
            constant
            + ((pull + left) * mean).sum(1) / 2
            + (self._shift**2).sum((1, 2)) / 2
            - np.log(np.einsum("nii->ni", self._lower)).sum(1)
        )

    def moments(self) -> tuple[Array, Array]:
        """The posteriors' means (n, coefficient) and covariances."""
        factor = np.linalg.solve(self._lower, self._root.swapaxes(1, 2)).swapaxes(1, 2)
        return self._mean + (factor @ self._shift)[..., 0], factor @ factor.swapaxes(1, 2)

    def draws(self, which: Array, each: int, rng: np.random.Generator) -> Array:
        """`each` responses from each of these posteriors, one after the other."""
        standard = self._shift[which] + rng.normal(size=(len(which), self._root.shape[-1], each))
        offsets = self._root[which] @ np.linalg.solve(self._lower[which].swapaxes(1, 2), standard)
        return np.vstack(list(self._mean[which, None] + offsets.swapaxes(1, 2)))


def conditioned(problem: Problem, mean: Array, root: Array, noise: Array) -> Conditioned:
    """The posterior for each prior and row of `noise`."""
    both = evidence_of(problem, 0, noise).plus(evidence_of(problem, 1, noise))
    return Conditioned(mean, root, both)


def conditional_responses(
    problem: Problem, mean: Array, root: Array, noise: Array, rng: np.random.Generator
) -> Array:
    """One response for each prior and row of `noise`."""
    return conditioned(problem, mean, root, noise).draws(np.arange(len(noise)), 1, rng)


def left_out_log_likelihood(problem: Problem, mean: Array, root: Array, noise: Array) -> Array:
    """Each observed value's log density given all the others (n, value).

    The years are not independent, so this is what leave-one-out weights need (Bürkner, Gabry and
    Vehtari 2021). The precision of the values follows from the noise's, by Woodbury's identity.
    """
    series, years = problem.places.astype(int).T
    blocks = [(i, own) for i in (0, 1) if len(own := np.flatnonzero(series == i))]
    layouts = [(abs(years[x, None] - years[x]), problem.error[np.ix_(x, x)]) for _, x in blocks]
    found = np.empty((len(noise), len(years)))
    for draw, parameters in enumerate(noise):
        lagged = autocovariances(parameters, np.arange(len(problem.years)))
        loadings, misfit = problem.design @ root[draw], problem.values - problem.design @ mean[draw]
        weighted, precision = np.c_[misfit, loadings], np.empty(len(years))
        for (i, own), (lags, error) in zip(blocks, layouts, strict=True):
            lower = _cholesky(lagged[i].take(lags) + error)
            white = lapack.dtrtri(lower, lower=True)[0]
            weighted[own], precision[own] = white.T @ (white @ weighted[own]), (white**2).sum(0)
        pull, weighted = weighted[:, 0], weighted[:, 1:]
        gain = weighted @ np.linalg.inv(np.eye(root.shape[-1]) + loadings.T @ weighted)
        pull, precision = pull - gain @ (misfit @ weighted), precision - (gain * weighted).sum(1)
        found[draw] = (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2
    return found
