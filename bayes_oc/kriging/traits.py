"""The ensemble's responses as traits, which the model takes to vary independently.

Thirty related models cannot fix the 800 covariances of a response's coefficients, and a regression
on those estimates is overconfident. So most of the covariance comes from structure: a model scales
the ensemble's mean response, and its region follows its globe.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayes_oc.kriging.smoothing import SIZE

Array = NDArray[Any]
MAIN_TRAITS = ["sensitivity", "amplification"]
_SHAPES = [f"shape {i}" for i in range(1, SIZE - 1)]
_NAMES = ["natural", "sensitivity", *_SHAPES]
_NAMES += ["regional natural", "amplification", *(f"regional {x}" for x in _SHAPES)]


def _turned_to(human: Array) -> Array:
    """Orthonormal columns: the natural response, the direction of `human`, and other shapes."""
    turned, upper = np.linalg.qr(np.column_stack([human, np.eye(len(human))[:, 1:]]))
    return np.asarray(linalg.block_diag(1, turned * np.where(np.diag(upper) < 0, -1, 1)))


def _axes(average: Array) -> Array:
    """What a unit of each trait adds to a response (coefficient, trait)."""
    world, region = average[1:SIZE], average[SIZE + 1 :]
    own = _turned_to(world)
    if not region.size:
        return own
    followed = own * (world @ region) / (world @ world)
    followed[1:, 1] = region / np.linalg.norm(world)
    return np.block([[own, np.zeros_like(own)], [followed, _turned_to(region)]])


class Traits:
    """A response is `average + loadings @ traits`. Over the ensemble each trait has an sd of 1.

    The `contrasts` (contrast, trait) are differences between models, so they are free of a trait's
    unknown centre. They are chosen to be independent whatever the correlation within families.
    """

    def __init__(self, responses: Array, families: Array) -> None:
        self.average = responses.mean(0)
        axes = _axes(self.average)
        traits = np.linalg.solve(axes, (responses - self.average).T).T
        sd = traits.std(0, ddof=1)
        varies = np.flatnonzero(sd > 1e-7 * sd.max())
        self.names = [_NAMES[i] for i in varies]
        self.of_globe = varies < SIZE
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
