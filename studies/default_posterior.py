"""ClimLoco's posterior under its default priors, by importance sampling and without MCMC.

Draws from the conjugate posterior of the reference priors are reweighted, which takes
milliseconds. The tests hold the PyMC model against it.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, softmax

from bayes_oc import Prior
from bayes_oc.inference.parts import covariance


def _log_normal(values: np.ndarray, prior: Prior) -> np.ndarray:
    z = (values - prior.parameters["mu"]) / prior.parameters["sigma"]
    return -(z.reshape(len(z), -1) ** 2).sum(1) / 2


class DefaultPosterior:
    """The real world's Y as a weighted mixture of normals; `x` is (models, predictors)."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        observed: np.ndarray,
        noise: np.ndarray,
        priors: Mapping[str, Prior],
        rng: np.random.Generator,
        draws: int = 2000,
    ) -> None:
        (m, p), centred = x.shape, x - x.mean(0)
        root = np.linalg.cholesky(np.linalg.inv(centred.T @ centred))
        fitted = root @ root.T @ centred.T @ y
        squares = ((y - y.mean() - centred @ fitted) ** 2).sum()

        factor = root @ rng.normal(size=(draws, p, m - 1))
        spread = np.linalg.inv(factor @ factor.swapaxes(1, 2))
        shift = (spread @ factor @ rng.normal(size=(draws, m - 1, 1)))[..., 0] / np.sqrt(m)
        sigma = np.sqrt(squares / rng.chisquare(m - 1 - p, draws))
        slope = fitted + sigma[:, None] * rng.normal(size=(draws, p)) @ root.T
        level = y.mean() + sigma * rng.normal(size=draws) / np.sqrt(m)
        x_mean, intercept = x.mean(0) + shift, level + (slope * shift).sum(1)

        offset, total = observed - x_mean, spread + noise
        cross = (spread @ slope[..., None])[..., 0]
        pull, gain = np.linalg.solve(total, np.stack([offset, cross], -1)).transpose(2, 0, 1)
        self.weights = softmax(
            -(np.linalg.slogdet(total)[1] + (offset * pull).sum(1)) / 2
            + _log_normal(intercept, priors["intercept"])
            + _log_normal(slope, priors["slope"])
            + _log_normal(np.log(sigma), priors["sigma"])
            + _log_normal(x_mean, priors["x_mean"])
            + covariance.log_density(priors["x_covariance"], spread)
            - covariance.log_density(Prior("Jeffreys"), spread)
        )
        self.means = intercept + (gain * offset).sum(1)
        self.sds = np.sqrt(sigma**2 + np.abs((gain * (slope @ noise)).sum(1)))

    def probability_below(self, value: float) -> float:
        return float(self.weights @ ndtr((value - self.means) / self.sds))
