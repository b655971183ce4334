"""The cut: for each draw of the ensemble, a converged draw of the real world's parameters.

It is equation 19 of Sansom et al., and serves the paper's structure.

Every ensemble draw gets its own short Hamiltonian Monte Carlo chain, and the chains are the
kernel's SIMD lanes. A pilot tunes the sampler. Pairs of chains that share an ensemble draw then
show how many iterations a chain needs to forget its start.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.core.options import available_cores
from bayes_oc.ebm.kernel.timeline import Timeline, gradient_and_curvature
from bayes_oc.ebm.physics import clip_eigenvalues, draw_parameters, is_ordered
from bayes_oc.inference.diagnostics import ANY_RHAT

Array = NDArray[Any]
_PILOT_CHAINS, _PAIRS, _CHAINS_AT_ONCE = 96, 128, 512
_LEAPFROGS, _TARGET_ACCEPTANCE = 3, 0.75
_LENGTHS = (16, 24, 36, 54, 80, 120, 180)


@dataclass(frozen=True)
class RealWorld:
    """The inner problems: n priors Normal(mu, covariance) and drifts `nu`, and one likelihood."""

    likelihood: Timeline
    mu: Array
    covariance: Array
    nu: Array
    ordered: bool

    def evaluate(self, position: Array, which: Array) -> tuple[Array, Array]:
        """The log-likelihoods and their gradients, for the problems numbered `which`."""
        return self.likelihood.filter(position, self.nu[which])[:2]


class _Chains:
    def __init__(self, problem: RealWorld, which: Array, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.mu, self.which = problem.mu[which], which
        self.precision = np.linalg.inv(problem.covariance[which])
        self.position = draw_parameters(self.mu, problem.covariance[which], problem.ordered, rng)
        self.density, self.gradient = self._evaluate(self.position)

    def _evaluate(self, position: Array) -> tuple[Array, Array]:
        value, gradient = self.problem.evaluate(position, self.which)
        pull = np.einsum("nij,nj->ni", self.precision, position - self.mu)
        return value - (pull * (position - self.mu)).sum(1) / 2, gradient - pull

    def curvature(self) -> Array:
        """The likelihood's typical precision where the chains now are."""
        hessians = gradient_and_curvature(
            lambda x: self.problem.evaluate(x, self.which)[1], self.position
        )[1]
        # Chains that have not yet arrived see a far steeper likelihood.
        sizes = np.abs(hessians).sum(axis=(1, 2))
        return clip_eigenvalues(hessians[sizes <= np.nanquantile(sizes, 0.9)].mean(0), 0.0)

    def advance(self, iterations: int, curvature: Array, step: float) -> tuple[Array, float]:
        """The positions (iterations, n, parameters) and the acceptance rate."""
        root = np.linalg.cholesky(np.linalg.inv(self.precision + curvature))
        path, rate, n = np.empty((iterations, *self.position.shape)), 0.0, len(root)
        for i in range(iterations):
            # Some short steps let a chain leave a steep place.
            size = step * self.rng.uniform(0.6, 1.2, (n, 1))
            size *= np.where(self.rng.random((n, 1)) < 0.15, 0.2, 1.0)
            momentum = self.rng.normal(size=self.position.shape)
            start = self.density - (momentum**2).sum(1) / 2
            position, gradient = self.position, self.gradient
            with np.errstate(over="ignore", invalid="ignore"):
                for _ in range(_LEAPFROGS):
                    momentum = momentum + size / 2 * np.einsum("nij,ni->nj", root, gradient)
                    position = position + size * np.einsum("nij,nj->ni", root, momentum)
                    density, gradient = self._evaluate(position)
                    momentum = momentum + size / 2 * np.einsum("nij,ni->nj", root, gradient)
                gain = density - (momentum**2).sum(1) / 2 - start
            accept = gain > -self.rng.exponential(size=n)
            if self.problem.ordered:
                accept &= is_ordered(position)
            self.position[accept], self.gradient[accept] = position[accept], gradient[accept]
            self.density[accept] = density[accept]
            path[i], rate = self.position, rate + accept.mean() / iterations
        return path, rate


def tune(problem: RealWorld, rng: np.random.Generator) -> tuple[Array, float, Array]:
    """The likelihood's curvature, a step size, and the pilot chains' last positions."""
    pilot = _Chains(problem, rng.integers(len(problem.mu), size=_PILOT_CHAINS), rng)
    step = 0.4
    for _ in range(10):
        curvature = pilot.curvature()
        _, rate = pilot.advance(6, curvature, step)
        step = min(0.6, step * float(np.exp(1.5 * (rate - _TARGET_ACCEPTANCE))))
    return curvature, step, pilot.position


def _pair_rhat(path: Array) -> float:
    """R-hat of the worst parameter, with variances pooled over the pairs of chains."""
    pairs = path.reshape(len(path), -1, 2, path.shape[-1])
    between = pairs.mean(0).var(1, ddof=1).mean(0)
    within = pairs.var(0, ddof=1).mean(axis=(0, 1))
    return float(np.sqrt(1 - 1 / len(path) + between / within).max())


def sample_cut(
    problem: RealWorld, rng: np.random.Generator, cores: int | None = None
) -> tuple[Array, dict[str, float]]:
    """One draw (n, parameters) per inner problem, and the inner chains' length and R-hat."""
    curvature, step, _ = tune(problem, rng)
    count = len(problem.mu)
    twins = np.repeat(rng.integers(count, size=_PAIRS), 2)
    parts = [twins, *np.split(np.arange(count), range(0, count, _CHAINS_AT_ONCE)[1:])]
    path = np.empty((0, len(twins), problem.mu.shape[1]))
    with ThreadPoolExecutor(cores or min(8, available_cores())) as pool:
        groups = list(pool.map(partial(_Chains, problem), parts, rng.spawn(len(parts))))
        for half in _LENGTHS:
            advance = methodcaller("advance", 2 * half - len(path), curvature, step)
            (twins_path, _), *_ = pool.map(advance, groups)
            path = np.concatenate([path, twins_path])
            if (rhat := _pair_rhat(path[half:])) <= ANY_RHAT:
                break
    drawn = np.concatenate([chains.position for chains in groups[1:]])
    return drawn, {"iterations": len(path), "rhat": rhat}
