"""How often the 90% interval holds the real world's Y when the models have several runs."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtr

import bayes_oc as boc
from bayes_oc.constraints import closed_form, weighting
from bayes_oc.constraints.held_out import arrays_of
from bayes_oc.constraints.variability import Variability

Random = np.random.Generator


class World(NamedTuple):
    """The forced X has sd 1, and its multiple correlation with the forced Y is 0.9."""

    models: int
    predictors: int
    runs: tuple[int, ...]
    """The numbers of runs, which the models take in turn."""
    x_sd: float
    y_sd: float
    correlation: float
    noise: float

    def draw(self, rng: Random, *shape: int) -> tuple[np.ndarray, np.ndarray]:
        """The forced (X..., Y), and as many runs of each as any model has."""
        p = self.predictors
        x = rng.normal(size=(*shape, p))
        y = 0.9 * x.sum(-1, keepdims=True) / p**0.5 + 0.436 * rng.normal(size=(*shape, 1))
        forced, joint = np.concatenate([x, y], -1), np.eye(p + 1)
        joint[-1, :-1] = joint[:-1, -1] = self.correlation
        errors = rng.multivariate_normal(np.zeros(p + 1), joint, (*shape, max(self.runs)))
        return forced, forced[..., None, :] + errors * np.r_[[self.x_sd] * p, self.y_sd]

    def real(self, rng: Random, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observed X, the Y and the forced Y of real worlds."""
        forced, runs = self.draw(rng, count)
        seen = runs[:, 0, :-1] + self.noise * rng.normal(size=(count, self.predictors))
        return seen, runs[:, 0, -1], forced[:, -1]

    def data(self, rng: Random, seen: np.ndarray) -> boc.ConstraintData:
        """An ensemble for each row of `seen`, along `trial`."""
        runs = xr.DataArray(
            self.draw(rng, len(seen), self.models)[1], dims=("trial", "model", "run", "predictor")
        )
        counts = xr.DataArray(np.resize(self.runs, self.models), dims="model")
        runs = runs.where(runs["run"] < counts).assign_coords(trial=np.arange(len(seen)))
        observed = [xr.DataArray(x, {"trial": runs["trial"]}) for x in seen.T]
        return boc.ConstraintData(
            runs[..., :-1],
            runs[..., -1],
            observed,
            [self.noise] * self.predictors,
            observed_includes_variability=False,
        )


WORLDS = (
    World(30, 1, (10,), 0.7, 0.0, 0.0, 0.05),
    World(20, 1, (1, 1, 3, 5, 10), 0.7, 0.4, -0.8, 0.3),
    World(30, 2, (1, 2, 5), 0.5, 0.3, 0.5, 0.2),
)


def covered(below: np.ndarray) -> float:
    return float(np.mean(np.abs(below - 0.5) < 0.45))


def of_formulas(world: World, trials: int, forced: bool = False) -> dict[str, float]:
    """The coverage of each method that broadcasts, for the real world's Y or its forced part."""
    rng = np.random.default_rng(0)
    seen, *truths = world.real(rng, trials)
    data, truth = world.data(rng, seen), xr.DataArray(truths[forced], dims="trial")
    return {
        method: covered(boc.constrain(data, method, internal_variability=forced).exceedance(truth))
        for method in ("climloco", "hec", "cox")
    }


def of_integrals(world: World, trials: int) -> dict[str, float]:
    """The coverage of `exact` and `bootstrap`, with fewer points than they use by default."""
    rng, below = np.random.default_rng(0), []
    seen, truth, _ = world.real(rng, trials)
    data = world.data(rng, seen)
    arrays, attrs = arrays_of(data), data.to_dataset().attrs
    for i in range(trials):
        one = {name: values[i] for name, values in arrays.items()}
        variability = Variability.of(one, attrs)
        moments = variability.moments(one["x"], one["y"])
        centre, scale, df = closed_form.reference_posterior(moments, seen[i], variability.noise, 64)
        draws = weighting.bootstrap(one["x"], one["y"], seen[i], variability, rng, 200)
        below.append([stdtr(df, (truth[i] - centre) / scale).mean(), np.mean(draws < truth[i])])
    return dict(zip(("exact", "bootstrap"), map(covered, np.array(below).T), strict=True))


def bayes_over_climloco(world: World, ensembles: int, worlds: int = 100) -> tuple[float, float]:
    """How much more `bayes` covers than `climloco` in the same trials, and the standard error."""
    rng, gaps = np.random.default_rng(0), []
    for seed in range(ensembles):
        seen, truth, _ = world.real(rng, worlds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # One interval among many needs few draws.
            data = world.data(rng, seen[:1]).select(trial=0)
            fit = boc.ClimLoco(data).fit(seed, draws=600, tune=300, chains=2, progressbar=False)
            both = (x.predict(seen, world.noise) for x in (fit, boc.constrain(data, "climloco")))
            ends = [estimate.interval() for estimate in both]
        hits = [np.mean((lower.values < truth) & (truth < upper.values)) for lower, upper in ends]
        gaps.append(hits[0] - hits[1])
    return float(np.mean(gaps)), float(np.std(gaps, ddof=1) / np.sqrt(ensembles))


if __name__ == "__main__":
    for world in WORLDS:
        found = of_formulas(world, 4000) | of_integrals(world, 2000)
        gap, error = bayes_over_climloco(world, 12)
        words = ", ".join(f"{method} {100 * share:.1f}" for method, share in found.items())
        bayes = 100 * (found["climloco"] + gap)
        print(f"{world}\n  {words}, bayes {bayes:.1f} ± {100 * error:.1f}", flush=True)
