"""A Gaussian stand-in for the extended model, which predicts a held-out family in milliseconds.

Each model's posterior is taken as normal, EM gives the ensemble's mean and covariance, and
temperature is taken as linear in the parameters. It only compares sizes of the slow error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.ebm import physics
from bayes_oc.ebm.data import ensemble_timeline, families_of, scenario_run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.model.approximation import penalised_mode
from bayes_oc.ebm.structure import extended_run

Array = NDArray[Any]
_WORLDS = 1000
_FAMILY_CORRELATION = 0.5  # the centre of its prior
_SPREADS = physics.extended_priors(False)["covariance"].arrays()
# The covariance's prior, as the numbers of models that its sds and its correlations are worth.
_SD_WEIGHTS = 1 / (2 * _SPREADS["sd_log_sd"] ** 2)
_CORRELATION_WEIGHT = 2 * _SPREADS["eta"] + len(_SD_WEIGHTS) - 1


@dataclass(frozen=True)
class Population:
    """The distribution of a new model's log-parameters."""

    mean: Array
    covariance: Array


def _population(own: Array, own_covariances: Array, families: Array) -> Population:
    """From each model's posterior mean and covariance: EM's second step."""
    relatives = (families[:, None] == families).sum(1)
    weights, count = 1 / (1 + (relatives - 1) * _FAMILY_CORRELATION), len(families)
    mean = weights @ own / weights.sum()
    mean[physics.CURVATURE] = 0.0
    scatter = (own - mean).T @ (own - mean) + own_covariances.sum(0)
    squares = np.diag(scatter)
    sd = np.sqrt((squares + _SD_WEIGHTS * _SPREADS["sd_median"] ** 2) / (count + _SD_WEIGHTS))
    correlation = count * scatter / np.sqrt(np.outer(squares, squares))
    correlation = (correlation + _CORRELATION_WEIGHT * np.eye(len(sd))) / (
        count + _CORRELATION_WEIGHT
    )
    return Population(mean, np.outer(sd, sd) * correlation * (1 + 1 / weights.sum()))


class StandIn:
    """The ensemble's fit for one `size` of the slow error. Another size's is a good `start`."""

    def __init__(self, ensemble: xr.Dataset, size: float, start: "StandIn | None" = None) -> None:
        years = ensemble["year"].values
        self.size, self.families = size, np.array(list(families_of(ensemble).values()))
        self.run = extended_run(scenario_run(ensemble), years)
        timeline = ensemble_timeline(ensemble, size, penalised=True)
        centre = physics.EXTENDED_CENTRE
        self.modes: Array = start.modes if start else np.tile(centre, (len(self.families), 1))
        self.nu: Array = start.nu if start else np.zeros(len(years))
        self.all: Population = start.all if start else Population(centre, np.eye(len(centre)) / 9)
        for _ in range(2 if start else 5):
            precision = np.linalg.inv(self.all.covariance)
            self.modes, self.nu = penalised_mode(
                timeline, self.modes, self.nu, self.all.mean, precision, True
            )
            curvature = physics.clip_eigenvalues(timeline.curvature(self.modes, self.nu)[1], 0.0)
            self.covariances = np.linalg.inv(curvature + precision)
            self.all = self.without([])

    def without(self, families: list[str]) -> Population:
        kept = ~np.isin(self.families, families)
        return _population(self.modes[kept], self.covariances[kept], self.families[kept])

    def worlds(self) -> tuple[Array, Array]:
        """New models' log-parameters and temperatures, from random numbers that never vary."""
        rng = np.random.default_rng(0)
        noise = rng.normal(size=(_WORLDS, len(self.all.mean)))
        log_phi = self.all.mean + noise @ np.linalg.cholesky(self.all.covariance).T
        slow = self.size * rng.normal(size=(_WORLDS, 1)) * self.run.slow_steps
        return log_phi, simulate(log_phi, self.run, rng, self.nu + slow)[0]


class Emulator:
    """Features (worlds, n) of simulated worlds as linear in their log-parameters, plus noise."""

    def __init__(self, log_phi: Array, features: Array) -> None:
        design = np.column_stack([np.ones(len(log_phi)), log_phi])
        coefficients = np.linalg.lstsq(design, features)[0]
        self.intercept, self.slopes = coefficients[0], coefficients[1:]
        self.noise = np.cov((features - design @ coefficients).T)

    def predict(self, population: Population, first: Array) -> tuple[Array, Array]:
        """The means (models, rest) and sds (rest,) of the other features, given the `first`."""
        mean = self.intercept + population.mean @ self.slopes
        covariance, n = (
            self.slopes.T @ population.covariance @ self.slopes + self.noise,
            first.shape[1],
        )
        gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:])
        variance = np.diag(covariance[n:, n:] - covariance[n:, :n] @ gain)
        return mean[n:] + (first - mean[:n]) @ gain, np.sqrt(variance)
