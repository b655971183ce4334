"""The distributions of the models' X and Y, as they were given."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_oc.constraints.variability import square_root
from bayes_oc.inference.parts.variables import with_gaps


def _exp_student_t(nu: Any, mu: Any, sigma: Any, size: Any) -> Any:
    return pt.exp(pm.StudentT.dist(nu=nu, mu=mu, sigma=sigma, size=size))


def independent(name: str, mu: Any, sigma: Any, nu: Any, *, log: bool, **options: Any) -> Any:
    """Normal, or with `nu` Student's t; with `log`, the variable's logarithm is."""
    if nu is None:
        return (pm.LogNormal if log else pm.Normal)(name, mu, sigma, **options)
    if log:
        return pm.CustomDist(name, nu, mu, sigma, dist=_exp_student_t, **options)
    return pm.StudentT(name, nu=nu, mu=mu, sigma=sigma, **options)


def related(name: str, mu: Any, covariance: Any, *, log: bool, **options: Any) -> Any:
    """Multivariate normal, or with `log` its exponential.

    The density has a term for each model, given the models before it. Families are independent, so
    the terms of one family add up to its own density.
    """

    def logp(value: Any, mu: Any, covariance: Any) -> Any:
        linked, root = pt.log(value) if log else value, pt.linalg.cholesky(covariance)
        white = pt.linalg.solve_triangular(root, linked - mu, lower=True, b_ndim=1)
        terms = -(white**2 + np.log(2 * np.pi)) / 2 - pt.log(pt.diagonal(root, 0, -2, -1))
        return terms - linked if log else terms

    def random(mu: Any, covariance: Any, rng: np.random.Generator, size: Any) -> Any:
        white = rng.normal(size=(*(size or mu.shape[:-1]), mu.shape[-1], 1))
        linked = mu + (np.linalg.cholesky(covariance) @ white)[..., 0]
        return np.exp(linked) if log else linked

    return pm.CustomDist(
        name,
        mu,
        covariance,
        logp=logp,
        random=random,
        signature="(n),(n,n)->(n)",
        class_name="RelatedLogNormal" if log else "RelatedNormal",
        **options,
    )


def in_turn(values: Any, seen: Any, mean: Any, covariance: Any, count: int) -> tuple[Any, Any, Any]:
    """Condition a normal vector on its first `count` entries, one by one, where `seen` is 1.

    Each model has its own small covariance, and this is elementwise over the models.

    Returns:
        The log density of those entries, and the vector's mean and covariance given them.
    """
    values, density = pt.switch(seen, values, 0.0), 0.0
    for j in range(count):
        variance, surprise = covariance[..., j, j], values[..., j] - mean[..., j]
        density -= seen[..., j] * (surprise**2 / variance + pt.log(2 * np.pi * variance)) / 2
        gain = covariance[..., j] * (seen[..., j] / variance)[..., None]
        mean = mean + gain * surprise[..., None]
        covariance = covariance - gain[..., :, None] * covariance[..., None, j, :]
    return density, mean, covariance


def with_own_errors(name: str, mu: Any, covariance: Any, observed: np.ndarray, dims: Any) -> Any:
    """Multivariate normal rows, each with its own covariance. The data may have gaps."""
    count = observed.shape[-1]

    def logp(value: Any, mu: Any, covariance: Any) -> Any:
        return in_turn(value, 1 - pt.isnan(value).astype("float64"), mu, covariance, count)[0]

    def random(mu: Any, covariance: Any, rng: np.random.Generator, size: Any) -> Any:
        white = rng.normal(size=(*(size or covariance.shape[:-2]), count, 1))
        return mu + (square_root(covariance) @ white)[..., 0]

    return pm.CustomDist(
        name,
        mu,
        covariance,
        logp=logp,
        random=random,
        signature="(n),(n,n)->(n)",
        class_name="MvNormal",
        observed=with_gaps(observed),
        dims=dims,
    )
