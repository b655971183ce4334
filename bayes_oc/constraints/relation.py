"""The relation between X and Y that `HEC` or `ClimLoco` fits, and what it predicts at any X."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_oc.constraints.closed_form import Array, Moments, filled_moments, regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.variability import Variability, square_root, without_errors
from bayes_oc.core.options import stream
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.fit import stacked


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions:
    """The arguments of `HEC` and `ClimLoco`; each has some of them."""

    residuals: str = "normal"
    link: str = "identity"
    sign_confidence: float | None = None
    ddof: int | None = None
    shrinkage: bool = False
    families: bool = False
    internal_variability: bool = False


class Linked(NamedTuple):
    """An ensemble on the scale on which Y is linear in X: with log Y, under the log link.

    Attributes:
        moments: Those of the models' means.
        forced: The same, less the internal variability that is left in the means.
        variability: The errors of the models and of the real world.
    """

    moments: Moments
    forced: Moments
    variability: Variability

    @classmethod
    def of(cls, data: ConstraintData, options: ConstraintOptions) -> "Linked":
        variability = data._variability(options.internal_variability)
        if options.link == "log":
            x, y = data.points("The log link")
            if (y <= 0).any():
                names = np.array(data.models)[y <= 0]
                raise InputError(f"The log link needs a positive Y, unlike: {listed(names)}.")
            moments, variability = filled_moments(x, np.log(y))[0], variability.of_logarithm(y)
        else:
            moments = filled_moments(*data.points())[0] if data.models else data.moments()
        ddof = moments.ddof if options.ddof is None else options.ddof
        if ddof != moments.ddof and data.n_models is None:
            raise InputError("Changing ddof needs n_models.")
        if variability.errors is None:
            forced = moments._replace(covariance=moments.over(ddof), ddof=ddof)
        else:
            forced = without_errors(moments, variability.errors.mean(0), ddof)
        return cls(moments, forced, variability)


def departure_scales(moments: Moments, confidence: float, known: bool) -> tuple[Array, Array]:
    """How far the real world's regression may lie from the models' (Williamson and Sansom 2019).

    Args:
        moments: Of the models' forced values.
        confidence: The probability of the central interval of the real slope that ends at zero.
        known: Whether the model takes its parameters as known, and has yet to count their variance.

    Returns:
        The standard deviations of the intercept's and sigma's departures; and a square root of the
        covariance of the slopes'.
    """
    mean, covariance = moments.mean, moments.over(1)
    m, p = moments.count, len(mean) - 1
    if not m - 1 - p > 2:
        raise InputError(f"sign_confidence needs n_models, and at least {p + 4} of them.")
    fit = regress(mean, covariance, mean[:-1], 0.0)
    variance = fit.residual_variance * (m - 1) / (m - 3 - p)
    slopes = variance * np.linalg.inv(covariance[:-1, :-1]) / (m - 1)
    quantile = ndtri((1 + confidence) / 2)
    inflation = np.maximum(0, fit.slope**2 / quantile**2 / np.diag(slopes) - 1) + known
    shared = np.sqrt(inflation.mean() * variance / np.array([m, 2 * (m - 1 - p)]))
    return shared, np.sqrt(inflation)[:, None] * np.linalg.cholesky(slopes)


class Relation:
    """A posterior's draws of the line, the scatter about it and the spread of the forced X.

    Every attribute has a leading axis of draws, which is of length one for what HEC takes as known.
    """

    def __init__(self, posterior: xr.Dataset, linked: Linked, options: ConstraintOptions) -> None:
        draws = {name: stacked(x) for name, x in posterior.items()}
        mean, covariance = linked.forced.mean, linked.forced.covariance
        if known := "slope" not in draws:
            line = regress(mean, covariance, mean[:-1], 0.0)
            draws |= {
                "x_mean": mean[None, :-1],
                "x_covariance": covariance[None, :-1, :-1],
                "intercept": mean[-1:],
                "slope": line.slope[None],
                "sigma": np.sqrt(line.residual_variance)[None],
            }
        self.x_mean, self.x_covariance = draws["x_mean"], draws["x_covariance"]
        self.intercept, self.slope = draws["intercept"], draws.get("shrunk_slope", draws["slope"])
        self.unlink = np.exp if options.link == "log" else np.asarray
        sigma, self.tilt, self.pivot = draws["sigma"], np.zeros(1), mean[:-1]
        self.scatter = sigma * draws["residual"]
        if options.sign_confidence is not None:
            shared, root = departure_scales(linked.forced, options.sign_confidence, known)
            moved, self.tilt = (
                shared * draws["departure"][:, :2],
                draws["departure"][:, 2:] @ root.T,
            )
            self.scatter = moved[:, 0] + np.abs(sigma + moved[:, 1]) * draws["residual"]

    def line(self, predictor: int, values: Array) -> Array:
        """The posterior mean of the line along one predictor, with the others following it."""
        following = self.x_covariance[:, predictor] / self.x_covariance[:, predictor, [predictor]]
        slope = (self.slope * following).sum(-1)
        at_zero = self.intercept - slope * self.x_mean[:, predictor]
        return self.unlink(at_zero.mean() + slope.mean() * values)

    def draws(self, x: Array, errors: Array, seed: int) -> Array:
        """Draws of Y in a world whose X is seen as `x`, which is NaN where it is not seen.

        `errors` is the covariance of that X and Y about their forced values, on the link's scale.
        A world is drawn without regard to `x`, and then moved by the regression on what is seen.
        """
        rng, count, p = stream(seed, "predict"), len(self.scatter), len(x)
        seen = np.flatnonzero(np.isfinite(x))
        forced = self.x_mean + (self._x_root @ rng.normal(size=(count, p, 1)))[..., 0]
        error = rng.normal(size=(count, p + 1)) @ square_root(errors).T
        total = (self.x_covariance + errors[:p, :p])[:, seen[:, None], seen]
        pull = np.linalg.solve(total, (x - forced - error[:, :p])[:, seen, None])
        forced = forced + (self.x_covariance[:, :, seen] @ pull)[..., 0]
        line = self.intercept + ((forced - self.x_mean) * self.slope).sum(-1)
        line = line + ((forced - self.pivot) * self.tilt).sum(-1)
        return self.unlink(line + self.scatter + error[:, p] + pull[..., 0] @ errors[seen, p])

    @cached_property
    def _x_root(self) -> Array:
        return square_root(self.x_covariance)
