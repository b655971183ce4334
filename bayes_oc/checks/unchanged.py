"""Which priors the data leave as they were.

A power changes a prior's width by about a tenth and leaves its centre alone. If the data add
nothing to it, a small move under that power says nothing of what another prior would do.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from bayes_oc.core.priors import Prior
from bayes_oc.errors import BayesOCError
from bayes_oc.inference.compat import INTERPRETED, quietly
from bayes_oc.inference.diagnostics import flatten
from bayes_oc.inference.fit import Fit
from bayes_oc.inference.model import BayesianModel

Array = NDArray[Any]
_PRIOR_DRAWS = 2000
_LEAST_WIDTH, _LARGEST_MOVE = 0.85, 1.0
"""Of the posterior, in standard deviations of the prior."""


def is_unchanged(posterior: Array, prior: Array) -> Array:
    """For each column of two sets of draws, whether the posterior is about as wide, in one place.

    Both are judged on the scale on which the prior is standard normal. Where the draws are too few
    to show a narrowing, there is taken to be none.
    """
    ranks = [np.searchsorted(np.sort(x), y) for x, y in zip(prior.T, posterior.T, strict=True)]
    scores = ndtri((np.array(ranks) + 0.5) / (len(prior) + 1))
    least = _LEAST_WIDTH * (1 - 2 / np.sqrt(len(posterior)))
    return np.asarray((scores.std(1) > least) & (abs(scores.mean(1)) < _LARGEST_MOVE))


def _draws_of(prior: Prior, like: xr.DataArray) -> Array:
    import pymc as pm

    labels = [str(x) for x in like[like.dims[-1]].values] if like.ndim > 2 else []
    family, shape = getattr(pm, prior.distribution), (_PRIOR_DRAWS, *like.shape[2:])
    variable = family.dist(**prior.arrays(labels), shape=shape)
    return np.asarray(pm.draw(variable, random_seed=0, mode=INTERPRETED))


def _spreads(prior: Prior, covariance: xr.DataArray) -> tuple[Prior, xr.DataArray]:
    """The prior and the draws of an LKJ covariance's standard deviations."""
    given = prior.arrays([str(x) for x in covariance[covariance.dims[2]].values])
    sd = np.sqrt(np.diagonal(covariance.values, axis1=2, axis2=3))
    spread = Prior("LogNormal", mu=np.log(given["sd_median"]), sigma=given["sd_log_sd"])
    return spread, covariance.isel({covariance.dims[3]: 0}, drop=True).copy(data=sd)


def _pairs(
    fit: Fit, priors: Mapping[str, Prior], model: BayesianModel[Any] | None
) -> dict[str, tuple[xr.DataArray, Array]]:
    """The posterior and prior draws of each variable whose prior can be drawn from."""
    from bayes_oc.inference.evaluation import draw_forward

    found, posterior = {}, fit.posterior
    for name, prior in priors.items():
        if name in posterior and prior.is_proper and prior.distribution != "InverseWishart":
            draws = posterior[name]
            own, draws = _spreads(prior, draws) if prior.distribution == "LKJ" else (prior, draws)
            found[name] = draws, _draws_of(own, draws)
    scaled = fit.groups.get("log_prior", xr.Dataset())
    for name in (x for x in fit.settings.extensions if x in scaled and x not in found):
        if model is not None:
            # A variable of the user's own may have a flat prior, which cannot be drawn from.
            with suppress(BayesOCError, NotImplementedError):
                drawn = draw_forward(model.model, [name], _PRIOR_DRAWS, np.random.default_rng(0))
                found[name] = posterior[name], drawn[name]
    return found


def unchanged_priors(
    fit: Fit, priors: Mapping[str, Prior], model: BayesianModel[Any] | None
) -> dict[str, list[str]]:
    """Those `priors` that the data leave unchanged, each with its parts if they are not all so."""
    found = {}
    with quietly():
        pairs = _pairs(fit, priors, model)
    for name, (posterior, prior) in pairs.items():
        labels, draws = flatten("", posterior)
        same = is_unchanged(draws.reshape(-1, len(labels)), prior.reshape(-1, len(labels)))
        if same.any():
            found[name] = [] if same.all() else [x[1:-1] for x in np.array(labels)[same].tolist()]
    return found
