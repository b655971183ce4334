"""Perfect-model tests of many regions, by importance sampling of the model's few parameters.

A test of 58 regions and 33 models has 1,914 posteriors, which would take NUTS hours.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import optimize, special, stats

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.fitting.folds import Prediction
from bayes_oc.kriging.closed_form import kcc
from bayes_oc.kriging.data import WORLD
from bayes_oc.kriging.distributions import contrasts_logp
from bayes_oc.kriging.kernel import log_likelihood
from bayes_oc.kriging.problem import (
    NOISE,
    Problem,
    autocovariances,
    degrees_of_freedom,
    real_world_prior,
    root_of,
)
from bayes_oc.kriging.results import estimate_of, weather_of
from bayes_oc.kriging.smoothing import SIZE

Array = NDArray[Any]
PARAMETERS = (*NOISE, "family_correlation", "spread")
_GLOBAL, _REGIONAL = [0, 1, 2, 3, 7], [4, 5, 6]
_SHARES = np.array(["memory" in name or "correlation" in name for name in PARAMETERS])
_PROPOSALS, _KEPT, _DRAWS_EACH = 96, 24, 20
_BASELINE_YEARS, _REGION_SEEN_FROM, _LAST_SEEN = 20, 1950, 2024


def conditional_draws(
    problem: Problem, parameters: Array, each: int, rng: np.random.Generator
) -> xr.Dataset:
    """`each` responses for every row of `parameters`, which are in the order of `PARAMETERS`."""
    terms, drawn = problem.ensemble_terms(), []
    for row in parameters:
        mean, covariance = problem.update(
            *real_world_prior(terms, row[6], row[7], np.linalg.inv), row[:6]
        )
        drawn.append(mean + rng.normal(size=(each, len(mean))) @ root_of(covariance).T)
    return estimate_of(np.vstack(drawn), np.repeat(parameters[:, :6], each, axis=0))


def _natural(x: Array) -> Array:
    return np.where(_SHARES, special.expit(x), np.exp(np.minimum(x, 50)))


def _log_posterior(problem: Problem, priors: Mapping[str, Prior]) -> Callable[[Array], float]:
    """Of the logarithms of the scales and the logits of the shares, under log-normals and betas."""
    terms, lags = problem.ensemble_terms(), np.arange(len(problem.years))
    a, b = np.array([list(priors[name].parameters.values()) for name in PARAMETERS[:-1]]).T
    half, fixed = (
        degrees_of_freedom(terms) / 2,
        (problem.values, problem.design, problem.places, problem.error),
    )

    def density(x: Array) -> float:
        values, free = _natural(x), x[:-1]
        beta = a * special.log_expit(free) + b * special.log_expit(-free)
        prior = np.where(_SHARES[:-1], beta, -(((free - a) / b) ** 2) / 2).sum()
        prior -= half * (x[-1] + 1 / values[-1])
        between = ((1 - values[6]) * terms["alone"] + values[6] * terms["related"])[:-1, :-1]
        ensemble = contrasts_logp(
            terms["contrasts"], between, terms["ridge"], lambda m: np.linalg.slogdet(m)[1]
        )
        moments = real_world_prior(terms, values[6], values[7], np.linalg.inv)
        return float(
            prior + ensemble + log_likelihood(*moments, autocovariances(values, lags), *fixed)[0][0]
        )

    return density


def _laplace(density: Callable[[Array], float], centre: Array, free: list[int]) -> Array:
    """Move `centre` to the mode over the `free` parameters, and return their covariance there."""

    def objective(part: Array) -> float:
        x = centre.copy()
        x[free] = part.clip(-8, 8)
        return -density(x)

    best = optimize.minimize(
        objective, centre[free], method="BFGS", options={"gtol": 0.3, "eps": 1e-3}
    )
    centre[free], steps = best.x.clip(-8, 8), 0.1 * np.eye(len(free))
    along = [objective(best.x + step) for step in steps]
    hessian = np.empty((len(free), len(free)))
    for i, j in zip(*np.tril_indices(len(free)), strict=True):
        corner = objective(best.x + steps[i] + steps[j])
        hessian[i, j] = hessian[j, i] = (corner - along[i] - along[j] + best.fun) / 0.01
    values, vectors = np.linalg.eigh(hessian)
    return np.asarray(vectors / np.maximum(values, 0.5) @ vectors.T)


class ImportanceSampler:
    """For one real world and many regions. The globe's part of the proposal is found once."""

    def __init__(self, proposals: int = _PROPOSALS) -> None:
        self.proposals, self._centre, self._covariance = proposals, np.zeros(0), np.zeros((8, 8))

    def parameters(
        self, problem: Problem, priors: Mapping[str, Prior], count: int, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """`count` posterior draws, and the effective size of the sample that they are from."""
        density, first = _log_posterior(problem, priors), not self._centre.size
        if first:
            self._centre = np.r_[
                priors["sd_fast"].parameters["mu"],
                -0.5,
                priors["sd_slow"].parameters["mu"],
                2,
                0,
                -0.5,
                -1.5,
                0,
            ]
        self._centre[4] = priors["region_sd"].parameters["mu"]
        for free in [_REGIONAL, _GLOBAL] if first else [_REGIONAL]:
            self._covariance[np.ix_(free, free)] = _laplace(density, self._centre, free)
        proposal = stats.multivariate_t(self._centre, self._covariance, df=10)
        points = proposal.rvs(self.proposals, random_state=rng).clip(-12, 12)
        weights = special.softmax([density(x) for x in points] - proposal.logpdf(points))
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count)
        return _natural(points[chosen.clip(max=len(points) - 1)]), float(1 / (weights @ weights))


def seen_years(data: xr.Dataset, region: str) -> Array:
    """Those of the real observations; a region that has none is seen from 1950, as most can be."""
    years, observed = data["year"].values, data["observed"].notnull()
    last = years[observed.any("region").values].max(initial=0) or _LAST_SEEN
    if not years[0] + _BASELINE_YEARS <= last <= years[-1] - _BASELINE_YEARS:
        raise InputError(
            f"The runs must go on for 20 years after {last}, the last that is observed."
        )
    own = observed.sel(region=region).values
    return np.asarray(
        own if own.any() else (years <= last) & (years >= _REGION_SEEN_FROM * (region != WORLD))
    )


def predictions(
    data: xr.Dataset,
    problem: Problem,
    estimate: Callable[[Problem], xr.Dataset],
    rng: np.random.Generator,
) -> Iterator[Prediction]:
    """The held-out model's last 20 years over 1995-2014, or over the last 20 that were seen.

    `data` has that model first, and then those of `problem`.
    """
    name = str(data["model"].values[0])
    region, years = problem.regions[-1], problem.years
    runs = [data["temperature"].sel(model=name, region=x).values for x in problem.regions]
    seen = [seen_years(data, x) for x in problem.regions]
    problem.observe(
        [np.where(at, run, np.nan) for at, run in zip(seen, runs, strict=True)],
        [np.zeros((len(years),) * 2)] * len(runs),
    )
    end = min(2014, years[seen[-1]].max())
    late, early = (
        np.isfinite(runs[-1]) & (years > x - _BASELINE_YEARS) & (years <= x)
        for x in (years[-1], end)
    )
    if not (late.any() and early.any()):
        return
    change = late / late.sum() - early / early.sum()

    def realised(draws: xr.Dataset) -> Array:
        responses = draws["response"].values
        weather = weather_of(problem, responses, draws["noise"].values, rng)
        return np.asarray((responses[:, SIZE:] @ problem.shapes.T + weather) @ change)

    others = data["temperature"].sel(region=region)[1:]
    changes = (
        (others.isel(year=late).mean("year") - others.isel(year=early).mean("year"))
        .dropna("model")
        .values
    )
    count = _KEPT * _DRAWS_EACH
    methods = {
        "KrigingModel": realised(estimate(problem)),
        "kcc": realised(kcc(problem, count, rng)),
        "unconstrained": changes.mean()
        + changes.std(ddof=1) * special.ndtri((np.arange(count) + 0.5) / count),
    }
    quantity = f"warming of {region} in {years[-1] - _BASELINE_YEARS + 1}-{years[-1]}"
    truth, scenario = (
        np.nan_to_num(runs[-1]) @ change,
        str(data.attrs.get("scenario", "the scenario")),
    )
    for method, draws in methods.items():
        yield Prediction(name, quantity, method, truth, draws, scenario)


def by_importance(
    sampler: ImportanceSampler,
    priors: Mapping[str, Prior],
    rng: np.random.Generator,
    problem: Problem,
) -> xr.Dataset:
    parameters, _ = sampler.parameters(problem, priors, _KEPT, rng)
    return conditional_draws(problem, parameters, _DRAWS_EACH, rng)
