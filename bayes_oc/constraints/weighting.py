"""Methods that reuse the models themselves: ClimWIP weights, and a bootstrap."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bayes_oc.constraints.closed_form import Array, hec
from bayes_oc.constraints.variability import Variability
from bayes_oc.core.estimate import weighted_quantile
from bayes_oc.errors import InputError, notify

_RADII = np.geomspace(0.1, 10, 41)


def _over_median(distances: Array, typical: Array) -> Array:
    return np.asarray(distances / (np.median(typical) or typical.mean() or 1.0))


def _weights(x: Array, observed: Array, performance: Array, independence: float) -> Array:
    """(radii, models), for standardised `x`."""
    to_observed, between = np.linalg.norm(x - observed, axis=1), cdist(x, x)
    between = _over_median(between, between[np.triu_indices(len(x), 1)])
    # A model's zero distance to itself supplies the formula's 1.
    copies = np.exp(-((between / independence) ** 2)).sum(1)
    misfit = (_over_median(to_observed, to_observed) / performance[:, None]) ** 2
    return np.asarray(softmax(-misfit - np.log(copies), axis=1))


def _calibrated_radius(x: Array, y: Array, independence: float) -> float:
    """The smallest radius whose 10-90% range covers 80% of held-out models."""
    hits, order = np.zeros(len(_RADII)), np.argsort(y)
    x, y = x[order], y[order]
    for held in range(len(y)):
        others = np.arange(len(y)) != held
        weights = _weights(x[others], x[held], _RADII, independence)
        lower, upper = (weighted_quantile(y[others], weights, p) for p in (0.1, 0.9))
        hits += (lower <= y[held]) & (y[held] <= upper)
    if (enough := 5 * hits >= 4 * len(y)).any():
        return float(_RADII[enough.argmax()])
    best = len(_RADII) - 1 - hits[::-1].argmax()
    notify(
        f"No ClimWIP radius covers 80% of held-out models; the best, {_RADII[best]:.2g}, "
        f"covers {hits[best] / len(y):.0%}. Its interval is too narrow."
    )
    return float(_RADII[best])


def climwip(
    x: Array, y: Array, observed: Array, performance: float | None = None, independence: float = 0.5
) -> tuple[Array, float]:
    """The weights of Knutti et al. (2017), and the performance radius that was used."""
    if not independence > 0 or not (performance is None or performance > 0):
        raise InputError("ClimWIP's radii, performance and independence, must be positive.")
    scale = x.std(0)
    radius = _calibrated_radius(x / scale, y, independence) if performance is None else performance
    return _weights(x / scale, observed / scale, np.array([radius]), independence)[0], radius


def bootstrap(
    x: Array,
    y: Array,
    observed: Array,
    variability: Variability,
    rng: np.random.Generator,
    draws: int = 20_000,
) -> Array:
    """A draw of Y from the noisy regression on each resample of the models.

    A resample with too few different models to leave a residual is drawn again.
    """
    found = np.empty(0)
    for _ in range(200):
        chosen = np.sort(rng.integers(len(y), size=(draws, len(y))), axis=1)
        chosen = chosen[(np.diff(chosen) > 0).sum(1) > len(observed)]
        errors = None if variability.errors is None else variability.errors[chosen]
        moments = variability._replace(errors=errors).moments(x[chosen], y[chosen])
        centre, scale, _ = hec(moments, observed, variability.noise)
        values = centre + scale * rng.normal(size=len(chosen))
        found = np.r_[found, values[np.isfinite(values)]]
        if len(found) >= draws:
            return found[:draws]
    raise InputError(f"{len(y)} models are too few to resample with {len(observed)} predictors.")
