"""Perfect-model tests of kriging: a climate model's past stands in for the observations."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.fitting.folds import Prediction
from bayes_oc.kriging.closed_form import kcc
from bayes_oc.kriging.data import WORLD
from bayes_oc.kriging.importance import ImportanceSampler
from bayes_oc.kriging.problem import Problem
from bayes_oc.kriging.results import estimate_of, weather_of
from bayes_oc.kriging.smoothing import SIZE

Array = NDArray[Any]
_KEPT, _DRAWS_EACH = 24, 20
_BASELINE_YEARS, _REGION_SEEN_FROM, _LAST_SEEN = 20, 1950, 2024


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
    sampler: ImportanceSampler, priors: Mapping[str, Prior], problem: Problem
) -> xr.Dataset:
    sample = sampler.sample(problem, priors)
    rows = sample.resampled(_KEPT, sampler.rng)
    responses = sample.posterior.draws(rows, _DRAWS_EACH, sampler.rng)
    return estimate_of(responses, np.repeat(sample.noise[rows], _DRAWS_EACH, axis=0))
