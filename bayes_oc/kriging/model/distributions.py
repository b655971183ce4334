"""The likelihood of the kriging model as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
from scipy import linalg

from bayes_oc.inference.parts.kernel_op import KernelOp
from bayes_oc.kriging.kernel import log_likelihood

_likelihood = KernelOp(
    log_likelihood,
    lambda mean, covariance, autocovariance, *_: [(1,), mean, covariance, autocovariance],
    lambda _, out, d: [d[0][0] * slope for slope in out[1:]],
)


def _logp(value: Any, *parameters: Any) -> Any:
    return _likelihood(*parameters[:3], value, *parameters[3:])[0][0]


def _draw(
    mean: Any,
    covariance: Any,
    lagged: Any,
    design: Any,
    places: Any,
    error: Any,
    *,
    rng: Any,
    size: Any,
) -> Any:
    series, years = places.astype(int).T
    noise = lagged[series[:, None], abs(years[:, None] - years)] * (series[:, None] == series)
    total = design @ covariance @ design.T + noise + error
    values = design @ mean + linalg.cholesky(total, lower=True) @ rng.normal(size=len(years))
    return values - np.array([values[series == x].mean() for x in series])


def ObservedSeries(name: str, *parameters: Any, **options: Any) -> Any:
    """The observed series, centred, with the forced response integrated out.

    The parameters are those of `kernel.log_likelihood`, less the values.
    """
    return pm.CustomDist(
        name,
        *parameters,
        logp=_logp,
        random=_draw,
        signature="(d),(d,d),(s,t),(n,d),(n,p),(n,n)->(n)",
        class_name="ObservedSeries",
        **options,
    )
