"""Draws of one region's response as they are stored, and the weather that goes with them."""

import numpy as np
import xarray as xr

from bayes_oc.kriging.closed_form.problem import Problem, autocovariances


def estimate_of(problem: Problem, responses: np.ndarray, noise: np.ndarray) -> xr.Dataset:
    """The globe's coefficients and then the region's. The globe alone is its own region too."""
    both = responses if len(problem.regions) == 2 else np.hstack([responses, responses])
    noise = np.broadcast_to(noise, (len(both), noise.shape[-1]))
    return xr.Dataset(
        {"response": (("draw", "coefficient"), both), "noise": (("draw", "noise_parameter"), noise)}
    )


def weather_of(
    problem: Problem,
    draws: xr.Dataset,
    rng: np.random.Generator,
    beyond: int = 0,
    shocks: np.ndarray | None = None,
) -> np.ndarray:
    """Internal variability (draw, year). Draws with the same noise are done together."""
    responses = draws["response"].values[:, : problem.design.shape[1]]
    weather = np.empty((len(responses), len(problem.years) + beyond))
    distinct, which = np.unique(draws["noise"].values, axis=0, return_inverse=True)
    which = which.ravel()  # NumPy 2.0.0 gives it a second axis.
    for i, parameters in enumerate(distinct):
        rows = which == i
        own = None if shocks is None else shocks[:, rows]
        weather[rows] = problem.weather(responses[rows], parameters, rng, beyond, own)
    return weather


def realised_change(
    problem: Problem, draws: xr.Dataset, change: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws of `change` @ (response + weather), for which no single year need be simulated."""
    series, both = len(problem.regions) - 1, draws["response"].values
    own, used = problem.places[:, 0] == series, np.flatnonzero(change)
    seen, error = problem.places[own, 1].astype(int), problem.error[np.ix_(own, own)]
    lags = [abs(a[:, None] - b) for a, b in ((seen, seen), (seen, used), (used, used))]
    misfits = problem.values[own] - both[:, : problem.design.shape[1]] @ problem.design[own].T
    found, normal = both[:, problem.size :] @ (change @ problem.shapes), rng.normal(size=len(both))
    noise = draws["noise"].values
    starts = np.flatnonzero(np.r_[True, (noise[1:] != noise[:-1]).any(1)])
    lagged = autocovariances(noise[starts].T[..., None], np.arange(len(change)))[series]
    for start, stop, covariance in zip(starts, [*starts[1:], None], lagged, strict=True):
        among_seen, cross, among_used = (covariance.take(x) for x in lags)
        gain = np.linalg.solve(among_seen + error, cross @ change[used])
        variance = (change[used] @ among_used - gain @ cross) @ change[used]
        found[start:stop] += misfits[start:stop] @ gain + np.sqrt(variance) * normal[start:stop]
    return np.asarray(found)
