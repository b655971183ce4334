"""The ensemble's responses as traits, which the model takes to vary independently.

Thirty related models cannot fix the 800 covariances of a response's coefficients, and a regression
on those estimates is overconfident. So most of the covariance comes from structure: a model scales
the ensemble's mean response, and its region follows its globe.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Array = NDArray[Any]
MAIN_TRAITS = ["sensitivity", "amplification"]


def _names(size: int) -> list[str]:
    shapes = [f"shape {i}" for i in range(1, size - 1)]
    regional = ["regional natural", "amplification", *(f"regional {x}" for x in shapes)]
    return ["natural", "sensitivity", *shapes, *regional]


def _turned_to(human: Array) -> Array:
    """Orthonormal columns: the natural response, the direction of `human`, and other shapes."""
    turned, upper = np.linalg.qr(np.column_stack([human, np.eye(len(human))[:, 1:]]))
    return np.asarray(linalg.block_diag(1, turned * np.where(np.diag(upper) < 0, -1, 1)))


def _global_axes(world: Array, past: Array) -> Array:
    """Sensitivity is the mean of two multiples of `world`: for the whole run, and for its past.

    The whole run's alone is set by the future. A shape that warms the past must then cool the
    future, and the model is too sure of how the two go together.
    """
    axes, centred = _turned_to(world), past[:, 1:] - past[:, 1:].mean(0)
    warming = centred @ world
    multiples = warming @ centred @ axes[1:, 2:] / (warming @ warming)
    axes[1:, 2:] -= np.outer(world, multiples / 2)
    return axes


def _axes(average: Array, past: Array) -> Array:
    """What a unit of each trait adds to a response (coefficient, trait)."""
    size = past.shape[1]
    world, region = average[1:size], average[size + 1 :]
    own = _global_axes(world, past)
    if not region.size:
        return own
    followed = own * (world @ region) / (world @ world)
    followed[1:, 1] = region / np.linalg.norm(world)
    return np.block([[own, np.zeros_like(own)], [followed, _turned_to(region)]])


class Traits:
    """A response is `average + loadings @ traits`. Over the ensemble each trait has an sd of 1.

    The `contrasts` (contrast, trait) are differences between models, so they are free of a trait's
    unknown centre. They are chosen to be independent whatever the correlation within families.
    `past` (year, coefficient) takes one series' response to the years before the scenario.
    """

    def __init__(self, responses: Array, families: Array, past: Array) -> None:
        self.average = responses.mean(0)
        axes = _axes(self.average, past)
        traits = np.linalg.solve(axes, (responses - self.average).T).T
        sd = traits.std(0, ddof=1)
        varies = np.flatnonzero(sd > 1e-7 * sd.max())
        self.names = [_names(past.shape[1])[i] for i in varies]
        self.of_globe = varies < past.shape[1]
        self.loadings = (axes * sd)[:, varies]

        same, helmert = (families[:, None] == families).astype(float), linalg.helmert(len(families))
        self.relatedness, turn = np.linalg.eigh(helmert @ same @ helmert.T)
        self.contrasts = turn.T @ helmert @ (traits[:, varies] / sd[varies])
        # Each contrast's covariance with the average, and the average's variance, if families were
        # perfectly correlated.
        self.overlap, self.pooled = turn.T @ helmert @ same.mean(1), same.mean()

    def variances(self, correlation: Any) -> Any:
        """Of the contrasts (..., contrast, trait), for traits of sd 1. NumPy or PyTensor."""
        return 1 + correlation[..., None, :] * (self.relatedness[:, None] - 1)

    def new_family(self, contrasts: Any, spread: Any, correlation: Any) -> tuple[Any, Any]:
        """The mean and sd (..., trait) of a new family's traits; the centres are integrated out."""
        with_average = correlation[..., None, :] * self.overlap[:, None]
        weights = with_average / self.variances(correlation)
        doubt = (1 - correlation) / (len(self.overlap) + 1) + correlation * self.pooled
        doubt -= (weights * with_average).sum(-2)
        return -(weights * contrasts).sum(-2), spread * (1 + doubt) ** 0.5

    def prior(self, spread: Array, correlation: Array) -> tuple[Array, Array]:
        """The real world's mean response (n, coefficient) and a root of its covariance."""
        centre, sd = self.new_family(self.contrasts, spread, correlation)
        return self.average + centre @ self.loadings.T, self.loadings * sd[:, None]
