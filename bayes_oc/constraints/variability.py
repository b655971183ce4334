"""Internal variability: a model's value is the mean of its runs, and the real world is one run.

Matrices are covariances of (X..., Y). Leading axes are separate targets.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_oc.constraints.closed_form import Array, Moments, sample_moments

LEAST_FORCED_SHARE = 0.05
"""The share of the spread between models that is taken as forced, however much the runs scatter."""


def diagonal(matrix: Array) -> Array:
    return np.asarray(np.einsum("...ii->...i", matrix))


def outer(vector: Array) -> Array:
    return np.asarray(vector[..., :, None] * vector[..., None, :])


def ratio(above: Any, below: Any) -> Array:
    """The quotient, or zero where the divisor is not positive."""
    return np.asarray(np.where(below > 0, above, 0) / np.where(below > 0, below, 1))


def square_root(matrix: Array) -> Array:
    """R with R R' the matrix, without its negative part. Units have no effect on what is cut."""
    sd = np.sqrt(np.maximum(diagonal(np.nan_to_num(matrix)), 0))
    values, vectors = np.linalg.eigh(ratio(np.nan_to_num(matrix), outer(sd)))
    return np.asarray(sd[..., None] * vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def positive_part(matrix: Array) -> Array:
    """The matrix, made a covariance if estimation or subtraction left a negative eigenvalue."""
    root = square_root(matrix)
    return np.asarray(root @ root.swapaxes(-1, -2))


def forced_shares(spread: Array, errors: Array) -> tuple[Array, Array]:
    """Directions D with D D' = `spread`, and the share of each that `errors` do not explain."""
    sd = np.sqrt(diagonal(spread))
    values, vectors = np.linalg.eigh(ratio(spread, outer(sd)))
    lengths = np.sqrt(np.maximum(values, 1e-12))[..., None, :]
    whitened = (vectors / lengths).swapaxes(-1, -2) @ ratio(errors, outer(sd)) @ (vectors / lengths)
    explained, turn = np.linalg.eigh(whitened)
    return sd[..., None] * (vectors * lengths) @ turn, 1 - explained


def without_errors(moments: Moments, errors: Array, ddof: int = 1) -> Moments:
    """The moments of the forced values: those of the models' means, less their mean `errors`."""
    directions, shares = forced_shares(moments.over(ddof), errors)
    kept = directions * np.maximum(shares, LEAST_FORCED_SHARE)[..., None, :]
    return Moments(moments.count, moments.mean, kept @ directions.swapaxes(-1, -2), ddof)


def included(noise: Array, run: Array, said: str) -> Array:
    """For each predictor, whether the observation's stated noise has the variability in it."""
    large_enough = diagonal(noise) >= diagonal(run)[..., :-1]
    return large_enough if said == "unsaid" else np.full_like(large_enough, said == "yes")


def split_noise(noise: Array, run: Array, said: str) -> tuple[Array, Array]:
    """The observation's error of measurement, and the real world's internal variability.

    If the noise is said to include the variability and is smaller than a run's, the real world is
    taken to vary that much less.
    """
    inside, stated, scatter = included(noise, run, said), diagonal(noise), diagonal(run)[..., :-1]
    shrink = np.where(inside & (scatter > stated), np.sqrt(ratio(stated, scatter)), 1)
    run = run * outer(np.concatenate([shrink, np.ones_like(shrink[..., :1])], -1))
    left = np.where(inside, np.sqrt(np.maximum(1 - ratio(scatter, stated), 0)), 1)
    # A covariance that was not stated stays zero: the variability brings its own.
    stated_with_it = outer(inside) & (noise != 0)
    measured = np.where(stated_with_it, noise - run[..., :-1, :-1], noise * outer(left))
    return positive_part(measured), run


class Variability(NamedTuple):
    """What separates the data from the forced values.

    Attributes:
        noise: The covariance of the observation's error of measurement.
        errors: That of each model's mean, (..., models, p + 1, p + 1). It is None if the models
            are like the real world, one run each, so that a regression on them needs no correction.
        run: That of the real world's one run; None with `errors`.
        forced: Whether the forced Y is predicted, and not the run's own.
    """

    noise: Array
    errors: Any = None
    run: Any = None
    forced: bool = False

    @classmethod
    def of(
        cls, arrays: Mapping[Any, Any], attrs: Mapping[Hashable, Any], forced: bool = False
    ) -> "Variability":
        """From the variables and attributes of a `ConstraintData`."""
        noise = np.asarray(arrays["noise"])
        if forced and "run_covariance" not in arrays:
            return cls._of_older_format(arrays)
        if "run_covariance" not in arrays:
            return cls(noise)
        said = attrs["observed_includes_variability"]
        measured, run = split_noise(noise, np.asarray(arrays["run_covariance"]), said)
        if attrs["single_runs"] and not forced:
            return cls(measured if said == "yes" else noise)
        return cls(measured, np.asarray(arrays["error_covariance"]), run, forced)

    @classmethod
    def _of_older_format(cls, arrays: Mapping[Any, Any]) -> "Variability":
        """Fits of formats 1 to 3 gave the models independent errors, and the real world none."""
        x, y = (arrays.get(f"{name}_sd", np.zeros(arrays[name].shape)) for name in "xy")
        errors = np.column_stack([x, y])[..., None] ** 2 * np.eye(x.shape[-1] + 1)
        return cls(np.asarray(arrays["noise"]), errors, 0 * errors[0], True)

    def keep(self, predictors: Sequence[int] | Array) -> "Variability":
        """That of the predictors at these places, and of Y."""
        at, joint = np.asarray(predictors, dtype=int), np.r_[predictors, -1].astype(int)
        noise = self.noise[..., at[:, None], at]
        if self.errors is None:
            return self._replace(noise=noise)
        errors, run = (x[..., joint[:, None], joint] for x in (self.errors, self.run))
        return Variability(noise, errors, run, self.forced)

    def without_world(self) -> "Variability":
        """That of a world with no error and no variability, which lies on the fitted relation."""
        return self._replace(noise=0 * self.noise, run=None if self.run is None else 0 * self.run)

    def of_logarithm(self, y: Array) -> "Variability":
        """That of (X..., log Y), to first order. The real world's Y is taken as a typical one."""
        if self.errors is None:
            return self
        scales = np.column_stack([np.ones((len(y), len(self.noise))), 1 / y])
        typical = np.exp(np.log(scales).mean(0))
        return self._replace(errors=self.errors * outer(scales), run=self.run * outer(typical))

    @property
    def total_noise(self) -> Array:
        """The covariance of the observation about the X of the regression."""
        return self.noise if self.run is None else self.noise + self.run[..., :-1, :-1]

    @property
    def world(self) -> Array:
        """What the real world's observed X and predicted Y have beside their forced values."""
        size = self.noise.shape[-1] + 1
        if self.run is None:
            return np.zeros((size, size))
        return np.asarray(self.run * outer(np.arange(size) < size - self.forced))

    def moments(self, x: Array, y: Array, ddof: int = 1) -> Moments:
        """The moments that the models would have if each were a world like the real one."""
        moments = sample_moments(x, y)
        if self.errors is None:
            return moments
        whole = np.isfinite(x).all(-1) & np.isfinite(y)
        weights = ratio(whole, whole.sum(-1, keepdims=True))
        errors = np.einsum("...m,...mij->...ij", weights, self.errors)
        forced = without_errors(moments, errors, ddof)
        return forced._replace(covariance=forced.covariance + self.world)
