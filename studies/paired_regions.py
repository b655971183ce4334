"""The correlations of late warming between AR6's 58 regions: among the draws, and the models."""

import time
import tracemalloc
import warnings

import numpy as np
import xarray as xr

import bayes_oc as boc
from bayes_oc.kriging.closed_form import pairing
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.model.importance import ImportanceSampler

LATE, BASELINE = (2081, 2100), (1850, 1900)
SEEN = ((1901, 1950), (1951, 1980), (1981, 2000), (2001, 2012), (2013, 2024))


def change(temperature: xr.DataArray, period: tuple[int, int]) -> xr.DataArray:
    return boc.series.period_mean(boc.series.anomaly(temperature, BASELINE), period)


def among_models(data: boc.KrigingData, constrained: bool = True) -> np.ndarray:
    """Of what a regression on the globe's past leaves of the models' own late warming.

    This shares no code with kriging. A model's past has weather in it, as the observed one has.
    """
    runs = data.to_dataset()["temperature"]
    late = change(runs.sel(region=data.regions), LATE).values
    past = [change(runs.sel(region="world"), x).values for x in SEEN if constrained]
    design = np.column_stack([np.ones(len(late)), *past])
    return np.corrcoef((late - design @ np.linalg.lstsq(design, late)[0]).T)


def between_pairs(matrix: np.ndarray) -> np.ndarray:
    return matrix[np.triu_indices(len(matrix), 1)]


def by_closed_form(data: boc.KrigingData) -> list[np.ndarray]:
    result = boc.krige(data, "kcc", seed=1)
    return [result.forced(x).warming(LATE).values for x in result.regions]


def by_kriging_model(data: boc.KrigingData, draws: int = 500) -> list[np.ndarray]:
    """Paired as `krige` pairs them, but each posterior is an importance sample, which is quick."""
    sampler, late = ImportanceSampler(np.random.default_rng(1)), []
    for region in data.regions:
        problem = Problem(data.to_dataset(), region)
        sample = sampler.sample(problem, boc.KrigingModel(data, region).priors)
        means, covariances = sample.posterior.moments()
        rows = sample.resampled(draws, sampler.rng)
        rows = rows[pairing.order_of_warmth(problem, means[rows], 1)]
        responses = pairing.paired_responses(problem, means[rows], covariances[rows], 1)
        shapes = xr.DataArray(problem.shapes, {"year": problem.years}, ("year", "coefficient"))
        late.append(responses[:, problem.size :] @ change(shapes, LATE).values)
    return late


def compare(data: boc.KrigingData, method: str, late: list[np.ndarray]) -> None:
    draws = np.corrcoef(late)
    ours, theirs = between_pairs(draws), between_pairs(among_models(data))
    print(
        f"{method}, {len(late)} regions: mean correlation {ours.mean():.2f} among the "
        f"draws and {theirs.mean():.2f} among the models "
        f"({between_pairs(among_models(data, False)).mean():.2f} unconstrained); "
        f"mean absolute difference {abs(ours - theirs).mean():.3f}"
    )


def growth(data: boc.KrigingData) -> None:
    """The cost of the closed form and of its Dataset, for each region."""
    for count in (14, 58):
        tracemalloc.start()
        start = time.process_time()
        size = boc.krige(data, "kcc", data.regions[:count]).to_dataset().nbytes
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{count} regions: {seconds:.1f} s, {peak / 1e6:.0f} MB for {size / 1e6:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", boc.DataWarning)
    atlas = boc.datasets.atlas("ssp245")
    compare(atlas, "kcc", by_closed_form(atlas))
    compare(atlas, "KrigingModel", by_kriging_model(atlas))
    growth(atlas)
