"""The arithmetic, on forecasts (..., time, member) and observations (..., time).

Equation numbers are those of Strobach and Bel (2017). NaN marks a missing value.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_RATES = np.array([0, *2.0 ** np.arange(-5, 2)])
_CELLS_AT_ONCE = 512
_NEARLY_TWO_YEARS = 690


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def mean_errors(forecast: Array, observed: Array, seasons: Array, count: int) -> Array:
    """Each member's mean error in each season (..., season, member): the climatology correction."""
    errors = forecast - observed[..., None]
    known, membership = np.isfinite(errors), (seasons == np.arange(count)[:, None]).astype(float)
    return _ratio(membership @ np.where(known, errors, 0), membership @ known.astype(float))


def is_long(known: Array, days: Array) -> Array:
    """Whether the `known` times (..., time) span the two years that monthly means need."""
    first, last = np.where(known, days, np.inf).min(-1), np.where(known, days, -np.inf).max(-1)
    return np.asarray(last - first > _NEARLY_TWO_YEARS)


def presence(forecast: Array) -> Array:
    """The share of the forecasts that each member (..., member) has a part in."""
    known = np.isfinite(forecast)
    return _ratio(known.sum(-2), known.any(-1).sum(-1)[..., None])


def root_mean_square(values: Array) -> Array:
    known = np.isfinite(values)
    return np.sqrt(_ratio(np.where(known, values**2, 0).sum(-1), known.sum(-1)))


def combine(forecast: Array, weights: Array) -> tuple[Array, Array]:
    """Equations 1 and 2: the weighted mean and spread (..., time) of the members that are there."""
    known, column = np.isfinite(forecast), weights[..., None]
    total = (known.astype(float) @ column)[..., 0]
    centre = _ratio((np.where(known, forecast, 0) @ column)[..., 0], total)
    squares = np.where(known, forecast - centre[..., None], 0) ** 2
    spread = np.sqrt(_ratio((squares @ column)[..., 0], total))
    return centre, np.where(spread <= 1e-12 * np.abs(centre), 0.0, spread)


def exponentiated_gradient(forecast: Array, observed: Array, rates: Array) -> tuple[Array, Array]:
    """The last weights (cells, rates, member) and the sum of squared errors on the way there."""
    known = np.isfinite(forecast) & np.isfinite(observed)[..., None]
    # Normalising makes the update blind to a common offset, so errors can stand in for forecasts.
    errors = np.where(known, forecast - observed[..., None], 0.0)
    weights = np.full((*rates.shape, forecast.shape[-1]), 1 / forecast.shape[-1])
    loss = np.zeros(rates.shape)
    for t in range(forecast.shape[1]):
        error, here = errors[:, t, :, None], known[:, t, :, None].astype(float)
        miss = (weights @ error) / np.maximum(weights @ here, 1e-300)
        loss += miss[..., 0] ** 2
        gradient = 2 * miss * (error.swapaxes(1, 2) - miss) * here.swapaxes(1, 2)
        weights *= np.exp(np.clip(-rates[..., None] * gradient, -50, 50))
        weights /= weights.sum(-1, keepdims=True)
    return weights, loss


def ega_weights(forecast: Array, observed: Array, rate: float | None = None) -> tuple[Array, Array]:
    """Weights (..., member) and the learning rate: by default the best of a unitless grid."""
    shape, (times, members) = forecast.shape[:-2], forecast.shape[-2:]
    observed = np.broadcast_to(observed, (*shape, times)).reshape(-1, times)
    forecast = forecast.reshape(-1, times, members)
    weights, chosen = np.empty((len(forecast), members)), np.empty(len(forecast))
    for start in range(0, len(forecast), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        centre, spread = combine(forecast[part], np.ones(members))
        size = np.sqrt(np.nansum((2 * (centre - observed[part]) * spread) ** 2, axis=-1))
        grid = (
            np.nan_to_num(_ratio(_RATES, size[:, None]))
            if rate is None
            else np.full((len(size), 1), rate)
        )
        tried, loss = exponentiated_gradient(forecast[part], observed[part], grid)
        best = np.arange(len(loss)), loss.argmin(1)
        weights[part], chosen[part] = tried[best], grid[best]
    return weights.reshape(*shape, members), chosen.reshape(shape)


def rmse_factor(error: Array, spread: Array) -> Array:
    """Equation 6."""
    known = np.isfinite(error) & np.isfinite(spread)
    return np.sqrt(_ratio(*(np.where(known, x**2, 0).sum(-1) for x in (error, spread))))


def standardised(error: Array, spread: Array) -> Array:
    """(y - p) / sigma. A time with no spread says nothing about a factor on the spread."""
    return _ratio(error, spread)


def shortest_record(level: Any) -> Any:
    """With fewer errors than this, no error would lie outside the interval."""
    return np.ceil(2 / (1 - np.asarray(level)) - 1e-9).astype(int)


def asymmetric_factors(errors: Array, levels: Array) -> tuple[Array, Array]:
    """Minus gamma_d and gamma_u (..., level) of equations 9 and 8, which are order statistics."""
    ordered, count = np.sort(errors, axis=-1), np.isfinite(errors).sum(-1, keepdims=True)
    rank = np.maximum(np.ceil(count * (1 + levels) / 2 - 1e-9).astype(int), 1)
    lower, upper = (np.take_along_axis(ordered, at, -1) for at in (count - rank, rank - 1))
    return lower, upper


def score(error: Array, spread: Array, lower: Array, upper: Array, levels: Array) -> Array:
    """Coverage (equations 11 and 12), mean width and mean interval score: (..., 3, method, level).

    `lower` and `upper` (..., method, level) multiply the spread.
    """
    known = np.isfinite(error) & np.isfinite(spread)
    error, spread, count = np.where(known, error, 0), np.where(known, spread, 0), known.sum(-1)
    shape = np.broadcast_shapes(error.shape[:-1], lower.shape[:-2])
    totals = np.empty((*shape, 3, *lower.shape[-2:]))
    for method, level in np.ndindex(lower.shape[-2:]):
        low, high = (factor[..., method, level, None] * spread for factor in (lower, upper))
        inside = np.heaviside(error - low, 0.5) * np.heaviside(high - error, 0.5) * known
        # scoringrules has this, but takes seconds to import.
        outside = np.maximum(low - error, 0) + np.maximum(error - high, 0)
        penalty = high - low + 2 / (1 - levels[level]) * outside
        for i, values in enumerate((inside, high - low, penalty)):
            totals[..., i, method, level] = values.sum(-1)
    return _ratio(totals, count[..., None, None, None])


def sinh_arcsinh(normal: Any, bias: Any, scale: Any, skew: Any = 0.0, tails: Any = 1.0) -> Any:
    """The transformation of Jones and Pewsey (2009), from a standard normal to an error."""
    return bias + scale * np.sinh(tails * (np.arcsinh(normal) + skew))
