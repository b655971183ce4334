"""The closed forms, on arrays whose leading axes are separate targets.

Equation numbers are those of Portmann et al. (2025) unless Bowman et al. (2018) is named.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bayes_oc.errors import InputError, check_level

Array = NDArray[Any]
Student = tuple[Array, Array, Array]
"""Centre, scale and degrees of freedom."""


class Moments(NamedTuple):
    """An ensemble's size, and the mean and covariance of its predictors X and target Y.

    Attributes:
        count: The number of models; NaN for published moments that do not give it.
        mean: Of (X..., Y), each in its own units.
        covariance: Of (X..., Y). It divides by `count - ddof`.
        ddof: 1 for the usual estimate, and 0 for that of Bowman et al.
    """

    count: Any
    mean: Array
    covariance: Array
    ddof: int = 1

    def over(self, ddof: int) -> Array:
        """The covariance with another divisor.

        Args:
            ddof: The divisor is `count - ddof`.

        Returns:
            A matrix like `covariance`.
        """
        if ddof == self.ddof:
            return self.covariance
        ratio = np.asarray((self.count - self.ddof) / np.maximum(self.count - ddof, 1))
        return np.asarray(self.covariance * ratio[..., None, None])


def sample_moments(x: Array, y: Array) -> Moments:
    """Of x (..., models, predictors) and y (..., models), over the models that have every value."""
    shape = np.broadcast_shapes(x.shape[:-1], y.shape)
    values = np.empty((*shape[:-1], x.shape[-1] + 1, shape[-1]))
    values[..., :-1, :], values[..., -1, :] = x.swapaxes(-1, -2), y
    whole = np.isfinite(values).all(-2, keepdims=True)
    count = whole.sum(-1)[..., 0].astype(float)
    np.copyto(values, 0.0, where=~whole)
    mean = values.sum(-1) / np.maximum(count, 1)[..., None]
    values -= mean[..., None]
    values *= whole
    covariance = values @ values.swapaxes(-1, -2) / np.maximum(count - 1, 1)[..., None, None]
    # What is left of a constant is rounding error.
    varies = np.einsum("...ii->...i", covariance) > (1e-13 * mean) ** 2
    return Moments(count, mean, covariance * varies[..., None] * varies[..., None, :])


def filled_moments(x: Array, y: Array) -> tuple[Moments, Array]:
    """The moments of all models, though some lack a predictor; and X with its gaps filled.

    They are the EM algorithm's estimates for a normal distribution.
    """
    values = np.column_stack([x, y])
    gaps, count = np.isnan(values), len(y)
    if not gaps.any():
        return sample_moments(x, y), x
    centre, sd = np.nanmean(values, 0), np.nanstd(values, 0)
    filled = np.nan_to_num((values - centre) / sd)
    mean, covariance = np.zeros(len(sd)), np.eye(len(sd))
    for _ in range(100):
        # One model's worth of spread keeps the matrix invertible when few models have every value.
        unseen = np.eye(len(sd))
        for lacks in np.unique(gaps[gaps.any(1)], axis=0):
            rows, cross = (gaps == lacks).all(1), covariance[np.ix_(~lacks, lacks)]
            slopes = np.linalg.solve(covariance[np.ix_(~lacks, ~lacks)], cross)
            filled[np.ix_(rows, lacks)] = mean[lacks] + (filled - mean)[rows][:, ~lacks] @ slopes
            left = covariance[np.ix_(lacks, lacks)] - cross.T @ slopes
            unseen[np.ix_(lacks, lacks)] += rows.sum() * left
        mean = filled.mean(0)
        covariance = ((filled - mean).T @ (filled - mean) + unseen) / count
    moments = Moments(np.float64(count), centre + sd * mean, covariance * np.outer(sd, sd))
    return moments, (centre + sd * filled)[:, :-1]


class Regression(NamedTuple):
    """Y on X + noise, at the observation."""

    slope: Array
    centre: Array
    residual_variance: Array
    distance: Array
    """The squared Mahalanobis distance of the observation from the ensemble's mean."""


def regress(mean: Array, covariance: Array, observed: Array, noise: Any) -> Regression:
    """Equations 20 to 23. NaN where the predictors are constant or collinear."""
    total, cross = covariance[..., :-1, :-1] + noise, covariance[..., :-1, -1]
    offset = observed - mean[..., :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(np.einsum("...ii->...i", total))
        correlation = np.nan_to_num(total / sd[..., None] / sd[..., None, :])
        usable = (np.linalg.eigvalsh(correlation)[..., 0] > 1e-10)[..., None, None]
        sides = np.stack(np.broadcast_arrays(cross / sd, offset / sd), axis=-1)
        solved = np.linalg.solve(np.where(usable, correlation, np.eye(sd.shape[-1])), sides)
        solved = np.where(usable, solved / sd[..., None], np.nan)
    slope = solved[..., 0]
    residual = np.maximum(covariance[..., -1, -1] - (slope * cross).sum(-1), 0)
    return Regression(
        slope, mean[..., -1] + (slope * offset).sum(-1), residual, (solved[..., 1] * offset).sum(-1)
    )


def _student(centre: Array, variance: Array, df: Any, spare: Any) -> Student:
    """Masked where the models leave no degree of freedom to spare."""
    usable = np.isfinite(centre) & ~(spare < 1)
    parts = (centre, np.sqrt(variance), df)
    return tuple(np.where(usable, part, np.nan) for part in parts)  # type: ignore[return-value]


def unconstrained(
    moments: Moments, observed: Array, noise: Array, known_parameters: bool = False
) -> Student:
    """Equation 6, or equation 2 with known parameters."""
    m, centre = moments.count, moments.mean[..., -1] + 0 * observed[..., 0]
    if known_parameters:
        return _student(centre, moments.covariance[..., -1, -1], np.inf, m - 1)
    return _student(centre, moments.over(1)[..., -1, -1] * (1 + 1 / np.maximum(m, 1)), m - 1, m - 1)


def hec(moments: Moments, observed: Array, noise: Array, ddof: int | None = None) -> Student:
    """Bowman et al.'s equations 17 and 23, which are equation 24."""
    fit = regress(
        moments.mean, moments.over(moments.ddof if ddof is None else ddof), observed, noise
    )
    return _student(
        fit.centre, fit.residual_variance, np.inf, moments.count - 1 - observed.shape[-1]
    )


def climloco(
    moments: Moments, observed: Array, noise: Array, known_parameters: bool = False
) -> Student:
    """Equation 26, or equation 24 with known parameters."""
    if known_parameters:
        return hec(moments, observed, noise)
    fit, m = regress(moments.mean, moments.over(1), observed, noise), np.maximum(moments.count, 1)
    df = m - 1 - observed.shape[-1]
    return _student(fit.centre, fit.residual_variance * (1 + (1 + fit.distance) / m), df, df)


def noiseless(
    moments: Moments, observed: Array, noise: Array, known_parameters: bool = False
) -> Student:
    """Equation 15, or equation 14 with known parameters: the observation's noise is ignored."""
    return climloco(moments, observed, np.zeros_like(noise), known_parameters)


def cox(moments: Moments, observed: Array, noise: Array, ddof: int | None = None) -> Student:
    """Cox et al. (2018). The residual variance divides by M - 1 - p, or by M - `ddof`."""
    m, p = np.maximum(moments.count, 1), observed.shape[-1]
    fit = regress(moments.mean, moments.over(0), observed, 0.0)
    residual = fit.residual_variance * m / np.maximum(m - (1 + p if ddof is None else ddof), 1)
    propagated = np.einsum("...i,...ij,...j->...", fit.slope, noise, fit.slope)
    return _student(
        fit.centre, residual * (1 + (1 + fit.distance) / m) + propagated, np.inf, m - 1 - p
    )


def real_predictors(moments: Moments, observed: Array, noise: Array, uniform: Array) -> Array:
    """The real world's X under reference priors, at points `uniform` (n, p + 1) of the unit cube.

    Its prior is multivariate t: a normal whose precision has a gamma factor. The factor's
    posterior is tabulated, and X given the factor is normal.
    """
    m, p = float(moments.count), len(observed)
    df = m - p
    root = np.linalg.cholesky(moments.over(1)[:-1, :-1] * (m - 1) * (1 + 1 / m) / df)
    whitener = np.linalg.inv(root)
    errors, axes = np.linalg.eigh(whitener @ noise @ whitener.T)
    errors, offset = np.maximum(errors, 0), axes.T @ whitener @ (observed - moments.mean[:-1])
    logs = np.linspace(-40, 5, 4000)
    spreads = np.exp(-logs)[:, None] + errors
    density = df / 2 * (logs - np.exp(logs)) - (np.log(spreads) + offset**2 / spreads).sum(1) / 2
    weights = np.exp(density - density.max())
    cumulative = (np.cumsum(weights) - weights / 2) / weights.sum()
    gain = 1 / (1 + errors * np.exp(np.interp(uniform[:, :1], cumulative, logs)))
    whitened = gain * offset + np.sqrt(gain * errors) * special.ndtri(uniform[:, 1:])
    return np.asarray(moments.mean[:-1] + whitened @ (root @ axes).T)


def reference_posterior(
    moments: Moments, observed: Array, noise: Array, points: int = 2**14
) -> Student:
    """ClimLoco's posterior predictive under reference priors, as an equal mixture of t's.

    The integral over the real world's X is by quasi-Monte Carlo, with an error near 1e-4 of the
    spread. Without noise every component is the textbook prediction interval.
    """
    from scipy.stats import qmc

    m, p = float(moments.count), len(observed)
    uniform = qmc.Sobol(p + 1, rng=0).random(points).clip(1e-12, 1 - 1e-12)
    real = real_predictors(moments, observed, noise, uniform)
    fit = regress(moments.mean, moments.over(1), real, 0.0)
    variance = fit.residual_variance * (m - 1) / (m - 1 - p) * (1 + 1 / m + fit.distance / (m - 1))
    return fit.centre, np.sqrt(variance), np.array(m - 1 - p)


def hec_update(correlation: ArrayLike, snr: ArrayLike) -> Any:
    """Bowman et al.'s equation 18: Y's shift per unit shift of X, both in standard deviations.

    `snr` is their ratio of variances, the square of ClimLoco's.
    """
    return np.asarray(correlation) / (1 + 1 / np.asarray(snr, dtype=float))


def hec_variance_ratio(correlation: ArrayLike, snr: ArrayLike) -> Any:
    """Bowman et al.'s equation 24: the share of Y's variance that is left."""
    return 1 - np.asarray(correlation) * hec_update(correlation, snr)


def width_error(
    n_models: ArrayLike, level: float = 0.9, distance: ArrayLike | None = None
) -> float | NDArray[np.float64]:
    """The relative error in width from treating estimated parameters as known.

    This is Portmann et al.'s equation 7, or for a constraint their equation 16.

    Args:
        n_models: The ensemble's size; one number or an array.
        level: The probability of the interval.
        distance: The observation's distance from the ensemble's mean, in standard deviations of X.
            Without it the interval is the unconstrained one.

    Returns:
        The share of the right width that is missing, shaped like the arguments.

    Examples:
        >>> import bayes_oc as boc
        >>> round(float(boc.width_error(10)), 2)
        0.14
    """
    m, p = np.asarray(n_models, dtype=float), (1 + check_level(level)) / 2
    df, leverage = (m - 1, 0.0) if distance is None else (m - 2, np.asarray(distance) ** 2)
    if np.any(df < 1):
        raise InputError("There are too few models for an interval.")
    return np.abs(special.ndtri(p) / (special.stdtrit(df, p) * np.sqrt(1 + (1 + leverage) / m)) - 1)
