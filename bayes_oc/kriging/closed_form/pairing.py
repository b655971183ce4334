"""Random numbers that pair the draws of regions, and leave each region's distribution alone.

Each region's draws are made from standard normal numbers, as they would be for that region alone.
Regions are paired only through which numbers they get: the same ones for the globe, and for their
own departures and weather, ones that go together as the climate models' do. A region's numbers
follow from the seed and its own runs, so the work grows with the number of regions, and no faster.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayes_oc.core.options import stream
from bayes_oc.kriging.closed_form.problem import Problem

Array = NDArray[Any]
_ROUNDING = 1e-13


def _root_and_inverse(covariance: Array, largest: Array) -> tuple[Array, Array]:
    """Symmetric roots. A variance counts as 0 if it is lost in the rounding of `largest`."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _ROUNDING * largest
    sd = np.sqrt(np.where(kept, values, 1.0))
    root, inverse = ((vectors * (kept * x)[:, None]) @ vectors.swapaxes(1, 2) for x in (sd, 1 / sd))
    return root, inverse


def globe_first_root(covariance: Array, size: int) -> Array:
    """Roots (n, d, d) in which the first `size` normal numbers alone give the globe."""
    largest = np.einsum("nii->ni", covariance).max(1, keepdims=True)
    root = np.zeros_like(covariance)
    root[:, :size, :size], inverse = _root_and_inverse(covariance[:, :size, :size], largest)
    if size < covariance.shape[1]:
        followed = root[:, size:, :size] = covariance[:, size:, :size] @ inverse
        left = covariance[:, size:, size:] - followed @ followed.swapaxes(1, 2)
        root[:, size:, size:] = _root_and_inverse(left, largest)[0]
    return root


def like_the_models(departures: Array, shared: Array, own: Array) -> Array:
    """Independent standard normal numbers (draw, k) that follow `shared @ departures`.

    `departures` is (model, k). The normal numbers `shared` (draw, model) weight the models alike
    in every region. `own` (draw, k) fills any direction in which the models do not differ.
    """
    left, sizes, right = np.linalg.svd(departures, full_matrices=False)
    kept = sizes > np.sqrt(_ROUNDING) * sizes.max()
    nearest_rotation = left[:, kept] @ right[kept]
    return np.asarray(shared @ nearest_rotation + own - own @ right[kept].T @ right[kept])


def response_normals(
    problem: Problem, departures: Array, root: Array, seed: int, count: int
) -> Array:
    """(count, coefficient), for responses that are a mean plus `root` times these.

    `departures` (model, coefficient) is what the globe does not explain of the models' regions.
    """
    size = problem.size
    of_globe = stream(seed, "paired globe").normal(size=(count, size))
    if len(problem.regions) == 1:
        return of_globe
    shared = stream(seed, "paired departures").normal(size=(count, len(departures)))
    own = stream(seed, f"departures {problem.regions[-1]}").normal(size=(count, size))
    return np.hstack([of_globe, like_the_models(departures @ root[size:, size:], shared, own)])


def paired_responses(problem: Problem, means: Array, covariances: Array, seed: int) -> Array:
    """One response from each of n normal posteriors of `KrigingModel`."""
    traits, size = problem.traits, problem.size
    regional = ~traits.of_globe
    departures = traits.contrasts[:, regional] @ traits.loadings[size:, regional].T
    roots = globe_first_root(covariances, size)
    normals = response_normals(problem, departures, roots.mean(0), seed, len(means))
    return np.asarray(means + np.einsum("nij,nj->ni", roots, normals))


def order_of_warmth(problem: Problem, means: Array, seed: int) -> Array:
    """An order of n posteriors in which each place has the same rank of global warming."""
    warming = means[:, : problem.size] @ (problem.shapes[-1] - problem.shapes[0])
    return np.argsort(warming)[stream(seed, "paired order").permutation(len(means))]


def weather_shocks(problem: Problem, seed: int, years: int, count: int) -> Array:
    """Standard normal numbers (years, count) that drive the weather of the problem's last series.

    Each is the normal score of one model's surprise in one year, with a random sign. Every region
    takes the same model, year and sign.
    """
    residuals, (_, memory) = problem.residuals, problem.models_noise[1]
    surprises = residuals[:, 1:] - memory * residuals[:, :-1]
    surprises = (surprises / np.nanstd(surprises, axis=1, keepdims=True)).ravel()
    known = np.isfinite(surprises)
    scores = stream(seed, f"gaps {problem.regions[-1]}").normal(size=len(surprises))
    scores[known] = special.ndtri((stats.rankdata(surprises[known]) - 0.5) / known.sum())
    chosen = stream(seed, "paired weather").integers(2 * len(scores), size=(years, count))
    return np.asarray(np.r_[scores, -scores][chosen])
