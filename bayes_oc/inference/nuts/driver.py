"""NUTS through nutpie or through PyMC's own sampler, in chains that can be run on."""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from threadpoolctl import threadpool_limits

from bayes_oc.core.options import SamplerOptions, available_cores, derive_seed
from bayes_oc.core.progress import progress
from bayes_oc.errors import InputError
from bayes_oc.inference.compat import INTERPRETED, group, numba_sampling, quietly
from bayes_oc.inference.evaluation import evaluated_at_draws
from bayes_oc.inference.nuts.chain import Chain
from bayes_oc.inference.nuts.density import compiled_density

Draws = dict[str, NDArray[Any]]
"""Of each free variable, shaped (chain, draw, ...)."""

# ArviZ's names, which PyMC uses, with nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


def starting_point(model: pm.Model, seed: int) -> list[NDArray[Any]]:
    """Each free variable's initial value, in the sampler's coordinates."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return list(pm.compile([], expressions, random_seed=seed, mode=INTERPRETED)())


def _kept(length: int, draws: int) -> NDArray[Any]:
    return np.arange(draws) * length // draws


def _thinned(statistics: Draws, kept: NDArray[Any], **attrs: float) -> xr.Dataset:
    """A kept draw answers for the work and the divergences of those that were thinned out.

    The energies are those of the last steps in a row, because BFMI compares each with the next.
    """
    totals = {"diverging": np.logical_or, "reached_max_treedepth": np.logical_or, "n_steps": np.add}
    columns = {
        name: totals[name].reduceat(x, kept, axis=1) if name in totals else x[:, kept]
        for name, x in statistics.items()
    }
    columns["energy"] = statistics["energy"][:, -len(kept) :]
    columns["depth"] = columns["tree_depth"]  # nutpie's name, which programs may rely on.
    return xr.Dataset(
        {name: (("chain", "draw"), x) for name, x in columns.items()},
        {"chain": range(len(columns["diverging"])), "draw": range(len(kept))},
        attrs,
    )


class Chains:
    """nutpie's chains, which wait between runs. They can grow to `longest` times their length."""

    def __init__(self, model: pm.Model, options: SamplerOptions, longest: float) -> None:
        began, self._options, self.longest = time.perf_counter(), options, longest
        point = starting_point(model, options.seed)
        centre = np.concatenate([x.ravel() for x in point], dtype=float)

        def start(seed: int) -> NDArray[Any]:
            return centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)

        self._shapes = [x.shape for x in point]
        density = compiled_density(model, point)
        self._names = [rv.name for rv in model.free_RVs]
        given = dict(zip(model.value_vars, self._shapes, strict=True))
        self._natural = evaluated_at_draws(model.replace_rvs_by_values(model.free_RVs), given)
        settings = {
            "draws": self._length(longest),
            "tune": options.tune,
            "target_accept": options.target_accept,
        }
        self._chains = [
            Chain(density, start, seed=derive_seed(options.seed, f"chain {i}"), **settings)
            for i in range(options.chains)
        ]
        self._seconds = {"compile_seconds": time.perf_counter() - began, "nuts_seconds": 0.0}

    def _length(self, factor: float) -> int:
        return math.ceil(self._options.draws * self._options.thin * factor)

    def _advance(self, steps: int) -> None:
        """Run as many chains at a time as there are cores. Their draws do not depend on this."""
        options, waiting = self._options, list(self._chains)
        with progress("Sampling", steps * options.chains, options.progressbar) as show:
            while waiting:
                for chain in waiting[: options.cores or available_cores()]:
                    if chain.has_reached(steps):
                        waiting.remove(chain)
                show(sum(min(len(chain.positions), steps) for chain in self._chains))

    def draws(self, factor: float = 1) -> tuple[Draws, xr.Dataset]:
        """The draws and the sampler's statistics, from chains `factor` times as long as was asked.

        The number of draws stays the same: they are spread evenly over the chains.
        """
        began, length = time.perf_counter(), self._length(factor)
        tune, kept = self._options.tune, _kept(length, self._options.draws)
        self._advance(tune + length)
        positions = [[chain.positions[tune + i] for i in kept] for chain in self._chains]
        warmups, statistics = zip(*(chain.statistics() for chain in self._chains), strict=True)
        self._seconds["nuts_seconds"] += time.perf_counter() - began

        ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        pieces = np.split(np.array(positions), ends[:-1], axis=-1)
        values = self._natural(pieces, ends[-1])
        columns = {
            name: np.array([x[theirs].values[0, :length] for x in statistics])
            for name, theirs in _STATISTICS.items()
        }
        warmup = float(sum(x["n_steps"].sum() for x in warmups))
        attrs = self._seconds | {"warmup_gradients": warmup, "chain_length": length}
        return dict(zip(self._names, values, strict=True)), _thinned(columns, kept, **attrs)

    def close(self) -> None:
        for chain in self._chains:
            chain.close()


class PyMCChains:
    """Those of PyMC's own sampler, which cannot be run on."""

    longest = 1.0

    def __init__(self, model: pm.Model, options: SamplerOptions, longest: float) -> None:
        self._model, self._options = model, options

    def draws(self, factor: float = 1) -> tuple[Draws, xr.Dataset]:
        options, names = self._options, [rv.name for rv in self._model.free_RVs]
        trace = pm.sample(
            model=self._model,
            draws=options.draws * options.thin,
            tune=options.tune,
            chains=options.chains,
            cores=options.cores,
            random_seed=options.seed,
            target_accept=options.target_accept,
            progressbar=options.progressbar,
            var_names=names,
            compute_convergence_checks=False,
            **numba_sampling(),
        )
        kept = _kept(options.draws * options.thin, options.draws)
        posterior, statistics = group(trace, "posterior"), group(trace, "sample_stats")
        columns = {name: statistics[name].values for name in _STATISTICS}
        return {name: posterior[name].values[:, kept] for name in names}, _thinned(columns, kept)

    def close(self) -> None:
        pass


@contextmanager
def running(
    model: pm.Model, options: SamplerOptions, longest: float = 1
) -> Iterator[Chains | PyMCChains]:
    if model.discrete_value_vars:
        raise InputError(f"NUTS cannot sample the discrete {model.discrete_value_vars[0].name}.")
    kind = Chains if options.sampler == "nutpie" else PyMCChains
    # Threads in BLAS would compete with the chains.
    with threadpool_limits(1), quietly(), closing(kind(model, options, longest)) as chains:
        yield chains


def sample(model: pm.Model, options: SamplerOptions) -> tuple[Draws, xr.Dataset]:
    """The draws and the sampler's statistics."""
    with running(model, options) as chains:
        return chains.draws()
