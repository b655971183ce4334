"""Perfect-model tests of kriging: a climate model's past stands in for the observations."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError, unknown
from bayes_oc.inference.folds import Prediction
from bayes_oc.kriging.closed_form.draws import estimate_of, realised_change
from bayes_oc.kriging.closed_form.kcc import kcc
from bayes_oc.kriging.closed_form.pathways import Shift, pathway_of
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.data.kriging_data import WORLD, forcing_of_runs
from bayes_oc.kriging.model.importance import ImportanceSampler

Array = NDArray[Any]
_KEPT, _DRAWS_EACH = 24, 20
_BASELINE_YEARS, _REGION_SEEN_FROM, _LAST_SEEN = 20, 1950, 2024


def seen_years(data: xr.Dataset, region: str) -> Array:
    """Those of the real observations; a region that has none is seen from 1950, as most can be."""
    years, observed = data["year"].values, np.isfinite(data["observed"].values)
    last = years[observed.any(0)].max(initial=0) or _LAST_SEEN
    if not years[0] + _BASELINE_YEARS <= last <= years[-1] - _BASELINE_YEARS:
        raise InputError(
            f"The runs must go on for 20 years after {last}, the last that is observed."
        )
    own = observed[data.indexes["region"].get_loc(region)]
    return np.asarray(
        own if own.any() else (years <= last) & (years >= _REGION_SEEN_FROM * (region != WORLD))
    )


class Scenario(NamedTuple):
    """The `runs` (model, region, year) to predict. Another scenario's have `Shift`'s forcings."""

    name: str
    runs: xr.DataArray
    forcings: tuple[xr.Dataset, xr.Dataset] | None = None


def scenarios_of(data: xr.Dataset, under: Mapping[str, xr.Dataset]) -> list[Scenario]:
    """The data's own, and then those of `under`."""
    found = [Scenario(str(data.attrs.get("scenario", "the scenario")), data["temperature"])]
    for name, other in under.items():
        for region in data["region"].values:
            if region not in other["region"]:
                raise unknown(f"region of {name}", region, other["region"].values)
        forcing = forcing_of_runs(other.assign_attrs({"scenario": name} | other.attrs))
        forcings = pathway_of(data, forcing, name, int(data["year"][-1]))
        runs = other["temperature"].reindex(year=data["year"]).transpose("model", "region", "year")
        found.append(Scenario(name, runs, forcings))
    return found


def _observe(data: xr.Dataset, name: str, problem: Problem) -> int:
    """Show the problem this model's past, and give the last year of the region that is seen."""
    own = data["temperature"].values[data.indexes["model"].get_loc(name)]
    runs = [own[data.indexes["region"].get_loc(x)] for x in problem.regions]
    seen = [seen_years(data, x) for x in problem.regions]
    problem.observe(
        [np.where(at, run, np.nan) for at, run in zip(seen, runs, strict=True)],
        [np.zeros((len(problem.years),) * 2)] * len(runs),
    )
    return int(problem.years[seen[-1]].max())


def _unconstrained(others: Array, late: Array, early: Array) -> Array:
    """The normal distribution of the other models' warming, as evenly spaced quantiles."""
    whole = others[np.isfinite(others[:, late]).any(1) & np.isfinite(others[:, early]).any(1)]
    values = np.nanmean(whole[:, late], 1) - np.nanmean(whole[:, early], 1)
    count = _KEPT * _DRAWS_EACH
    return values.mean() + values.std(ddof=1) * special.ndtri((np.arange(count) + 0.5) / count)


def predictions(
    data: xr.Dataset,
    name: str,
    held_out: list[str],
    scenarios: list[Scenario],
    problem: Problem,
    estimate: Callable[[Problem], xr.Dataset],
    rng: np.random.Generator,
) -> Iterator[Prediction]:
    """A held-out model's last 20 years over 1995-2014, or over the last 20 that were seen."""
    region, years = problem.regions[-1], problem.years
    end = min(2014, _observe(data, name, problem))
    drawn = {"KrigingModel": estimate(problem), "kcc": kcc(problem, _KEPT * _DRAWS_EACH, rng)}
    responses = {method: draws["response"].values for method, draws in drawn.items()}
    # A stream of its own leaves the first scenario's scores the same, whatever others there are.
    own_stream = rng.spawn(1)[0]
    for scenario in scenarios:
        models = scenario.runs.indexes["model"]
        if name not in models:
            continue
        runs = scenario.runs.values[:, scenario.runs.indexes["region"].get_loc(region)]
        own = runs[models.get_loc(name)]
        late, early = (
            np.isfinite(own) & (years > x - _BASELINE_YEARS) & (years <= x)
            for x in (years[-1], end)
        )
        if not (late.any() and early.any()):
            continue
        change = late / late.sum() - early / early.sum()
        methods = {x: realised_change(problem, drawn[x], change, own_stream) for x in drawn}
        quantity = f"warming of {region} in {years[-1] - _BASELINE_YEARS + 1}-{years[-1]}"
        if scenario.forcings:
            shift = Shift(problem, *scenario.forcings)
            quantity += f" under {scenario.name}"
            for method, values in responses.items():
                normal = own_stream.normal(size=(2, len(values)))
                gain = shift.gains(values, normal, of_globe=region == WORLD)
                methods[method] += gain * (sum(shift.changes(values)) @ change)
        others = runs[~models.isin(held_out)]
        methods["unconstrained"] = _unconstrained(others, late, early)
        truth = np.nan_to_num(own) @ change
        for method, draws in methods.items():
            yield Prediction(name, quantity, method, truth, draws, scenario.name)


def by_importance(
    sampler: ImportanceSampler, priors: Mapping[str, Prior], problem: Problem
) -> xr.Dataset:
    sample = sampler.sample(problem, priors)
    rows = sample.resampled(_KEPT, sampler.rng)
    responses = sample.posterior.draws(rows, _DRAWS_EACH, sampler.rng)
    return estimate_of(problem, responses, np.repeat(sample.noise[rows], _DRAWS_EACH, axis=0))
