"""The distributions of the kriging model."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg, stats

from bayes_oc.kriging.kernel import log_likelihood
from bayes_oc.kriging.problem import Problem, root_of
from bayes_oc.sampling.covariance import invert
from bayes_oc.sampling.internals.kernel_op import KernelOp

_likelihood = KernelOp(
    log_likelihood,
    lambda mean, covariance, autocovariance, *_: [(1,), mean, covariance, autocovariance],
    lambda _, out, d: [d[0][0] * slope for slope in out[1:]],
)


def contrasts_logp(value: Any, between: Any, ridge: Any, log_det: Any) -> Any:
    """Matrix t, up to a constant: rows correlated by `between`, and an inverse-Wishart covariance.

    Its prior has two more degrees of freedom than there are columns. `log_det` is NumPy's or
    PyTensor's.
    """
    rows, columns = value.shape
    joint = log_det(between + (value / ridge) @ value.T)
    return ((rows + 2) * log_det(between) - (rows + columns + 2) * joint) / 2


def Contrasts(name: str, between: Any, ridge: np.ndarray, **options: Any) -> Any:
    """Differences between the models' responses, with the ensemble's covariance integrated out."""

    def random(between: Any, ridge: Any, *, rng: Any, size: Any) -> Any:
        covariance = stats.invwishart.rvs(len(ridge) + 2, np.eye(len(ridge)), random_state=rng)
        standard = rng.normal(size=(len(between), len(ridge))) @ root_of(covariance).T
        return np.linalg.cholesky(between) @ standard * np.sqrt(ridge)

    return pm.CustomDist(
        name,
        between,
        ridge,
        logp=partial(contrasts_logp, log_det=lambda x: invert(x)[1][0]),
        random=random,
        signature="(m,m),(d)->(m,d)",
        class_name="MatrixT",
        **options,
    )


def ObservedSeries(
    name: str, mean: Any, covariance: Any, autocovariance: Any, problem: Problem, **options: Any
) -> Any:
    """The observed series, centred, with the forced response integrated out."""

    def logp(value: Any, mean: Any, covariance: Any, lagged: Any, design: Any) -> Any:
        return _likelihood(mean, covariance, lagged, value, design, problem.places, problem.error)[
            0
        ][0]

    def random(mean: Any, covariance: Any, lagged: Any, design: Any, *, rng: Any, size: Any) -> Any:
        series, years = problem.places.astype(int).T
        noise = lagged[series[:, None], abs(years[:, None] - years)] * (series[:, None] == series)
        total = design @ covariance @ design.T + noise + problem.error
        values = design @ mean + linalg.cholesky(total, lower=True) @ rng.normal(size=len(years))
        return values - np.array([values[series == x].mean() for x in series])

    return pm.CustomDist(
        name,
        mean,
        covariance,
        autocovariance,
        pt.as_tensor(problem.design),
        logp=logp,
        random=random,
        signature="(d),(d,d),(s,t),(n,d)->(n)",
        class_name="ObservedSeries",
        **options,
    )
