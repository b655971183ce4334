"""The kriging model's posterior by importance sampling, for log-normal and beta priors.

A test of 58 regions and 33 models has 1,914 posteriors, which would take NUTS hours. The traits'
parameters are proposed from their posterior given the ensemble alone, which one real world hardly
moves. The noise is proposed series by series, and the globe's serves all regions.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayes_oc.core.priors import Prior
from bayes_oc.kriging.closed_form.conditioning import Conditioned, Evidence, evidence_of
from bayes_oc.kriging.closed_form.problem import NOISE, Problem
from bayes_oc.kriging.closed_form.traits import Traits

Array = NDArray[Any]
_CORRELATIONS, _LOG_SPREADS = (np.arange(24) + 0.5) / 24, np.arange(-3, 3, 0.05)
_GLOBAL, _REGIONAL = slice(4), slice(4, 6)
_GLOBE_FACTOR = 5


class Sample(NamedTuple):
    """Parameters by row, their weights, and the response's posterior for each."""

    noise: Array
    spread: Array
    correlation: Array
    weights: Array
    evidence: Evidence
    posterior: Conditioned

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Rows in proportion to their weights."""
        rows = np.searchsorted(self.weights.cumsum(), (np.arange(count) + rng.random()) / count)
        return rng.permutation(rows.clip(max=len(self.weights) - 1))


def _given_ensemble(
    traits: Traits, priors: Mapping[str, Prior], rng: np.random.Generator
) -> Callable[[int], tuple[Array, Array]]:
    """What draws (count, trait) of the spread and of the correlation, from a grid over both."""
    variances = traits.variances(_CORRELATIONS[:, None])[..., 0]
    squares = (traits.contrasts**2).T @ (1 / variances).T
    spread, kinship = (priors[x].parameters for x in ("spread", "family_correlation"))
    by_correlation = stats.beta.logpdf(_CORRELATIONS, kinship["alpha"], kinship["beta"])
    by_spread = -(((_LOG_SPREADS - spread["mu"]) / spread["sigma"]) ** 2) / 2
    density = (
        (by_correlation - np.log(variances).sum(1) / 2)[:, None]
        + (by_spread - len(traits.contrasts) * _LOG_SPREADS)
        - squares[..., None] * np.exp(-2 * _LOG_SPREADS) / 2
    )
    cumulative = special.softmax(density.reshape(len(density), -1), axis=1).cumsum(1)

    def draw(count: int) -> tuple[Array, Array]:
        cells = [np.searchsorted(x, rng.random(count) * x[-1]) for x in cumulative]
        rows, columns = np.divmod(np.column_stack(cells), len(_LOG_SPREADS))
        return np.exp(_LOG_SPREADS[columns]), _CORRELATIONS[rows]

    return draw


def _adapted(
    priors: list[Prior], weigh: Callable[[Array, Array], Sample], count: int, rng: Any
) -> Sample:
    """A pilot from the priors of (sd, memory) pairs, and then Student's t fitted to it.

    `weigh` takes the proposed values and their log prior density less that of the proposal.
    """
    mu, sigma = (np.array([x.parameters[name] for x in priors[::2]]) for name in ("mu", "sigma"))
    a, b = (np.array([x.parameters[name] for x in priors[1::2]]) for name in ("alpha", "beta"))

    def natural(x: Array) -> Array:
        return np.where(np.arange(len(priors)) % 2, special.expit(x), np.exp(x))

    pilot = np.empty((count // 2, len(priors)))
    pilot[:, ::2] = rng.normal(mu, sigma, pilot[:, ::2].shape)
    pilot[:, 1::2] = special.logit(rng.beta(a, b, pilot[:, ::2].shape))
    first = weigh(natural(pilot), np.zeros(len(pilot)))
    # The prior counts as one more draw, so that a pilot with few good ones stays wide.
    size, centre = first.effective_size, first.weights @ pilot
    scatter = size * np.cov(pilot.T, aweights=first.weights, ddof=0) + np.cov(pilot.T)
    proposal = stats.multivariate_t(centre, scatter / (size + 1), df=8)
    x = proposal.rvs(count, random_state=rng).clip(-10, 10)
    prior = a * special.log_expit(x[:, 1::2]) + b * special.log_expit(-x[:, 1::2])
    prior -= ((x[:, ::2] - mu) / sigma) ** 2 / 2
    return weigh(natural(x), prior.sum(1) - proposal.logpdf(x))


class ImportanceSampler:
    """For one real world and one ensemble, in any number of regions."""

    def __init__(self, rng: np.random.Generator, proposals: int = 128) -> None:
        self.rng, self.proposals = rng, proposals
        self._globe: Sample | None = None
        self._traits = np.zeros(0, bool)

    def _of_globe(self, problem: Problem, priors: Mapping[str, Prior]) -> Sample:
        of_traits = _given_ensemble(problem.traits, priors, self.rng)

        def weigh(values: Array, ratio: Array) -> Sample:
            noise = np.c_[values, np.zeros((len(values), 2))]
            drawn = of_traits(len(values))
            evidence = evidence_of(problem, 0, noise)
            posterior = Conditioned(*problem.traits.prior(*drawn), evidence)
            weights = special.softmax(posterior.log_likelihood + ratio)
            return Sample(noise, *drawn, weights, evidence, posterior)

        own = [priors[name] for name in NOISE[_GLOBAL]]
        return _adapted(own, weigh, _GLOBE_FACTOR * self.proposals, self.rng)

    def sample(self, problem: Problem, priors: Mapping[str, Prior]) -> Sample:
        if self._globe is None:
            self._globe, self._traits = self._of_globe(problem, priors), problem.traits.of_globe
        globe, traits = self._globe, problem.traits
        if len(problem.regions) == 1:
            return globe
        of_traits = _given_ensemble(traits, priors, self.rng)

        def weigh(values: Array, ratio: Array) -> Sample:
            rows = globe.resampled(len(values), self.rng)
            noise = np.c_[globe.noise[rows, _GLOBAL], values]
            drawn = of_traits(len(values))
            for fresh, known in zip(drawn, (globe.spread, globe.correlation), strict=True):
                fresh[:, traits.of_globe] = known[rows][:, self._traits]
            evidence = evidence_of(problem, 1, noise).plus(
                Evidence(*(x[rows] for x in globe.evidence))
            )
            posterior = Conditioned(*traits.prior(*drawn), evidence)
            gain = posterior.log_likelihood - globe.posterior.log_likelihood[rows]
            return Sample(noise, *drawn, special.softmax(gain + ratio), evidence, posterior)

        own = [priors[name] for name in NOISE[_REGIONAL]]
        return _adapted(own, weigh, self.proposals, self.rng)
