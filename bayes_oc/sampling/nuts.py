"""NUTS through nutpie or through PyMC's own sampler."""

import gc
import logging
import threading
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from threadpoolctl import threadpool_limits

from bayes_oc.core.options import SamplerOptions
from bayes_oc.errors import BayesOCError, InputError
from bayes_oc.sampling.compat import INTERPRETED, group, numba_sampling, quietly
from bayes_oc.sampling.evaluation import at_draws
from bayes_oc.sampling.internals.nutpie_model import nutpie_model
from bayes_oc.sampling.internals.program import Program

Draws = dict[str, NDArray[Any]]
"""Of each free variable, shaped (chain, draw, ...)."""

_STATISTICS = ("diverging", "n_steps", "step_size", "energy", "depth", "tree_depth")
_WORTH_COLLECTING = 10_000_000  # bytes
_compiling = threading.Lock()


def starting_point(model: pm.Model, seed: int) -> list[NDArray[Any]]:
    """Each free variable's initial value, in the sampler's coordinates."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return list(pm.compile([], expressions, random_seed=seed, mode=INTERPRETED)())


def _natural(model: pm.Model, positions: NDArray[Any], point: list[NDArray[Any]]) -> Draws:
    """From the sampler's positions (chain, draw, size) to the free variables."""
    pieces = np.split(positions, np.cumsum([x.size for x in point])[:-1], axis=-1)
    given = {
        variable: piece.reshape(*piece.shape[:2], *like.shape)
        for variable, piece, like in zip(model.value_vars, pieces, point, strict=True)
    }
    values = at_draws(model.replace_rvs_by_values(model.free_RVs), given, positions.shape[-1])
    return {rv.name: x for rv, x in zip(model.free_RVs, values, strict=True)}


def _run_nutpie(model: pm.Model, options: SamplerOptions) -> tuple[Draws, xr.Dataset]:
    began = time.perf_counter()
    with _compiling:
        point = starting_point(model, options.seed)
        centre = np.concatenate([x.ravel() for x in point], dtype=float)

        def start(seed: int) -> NDArray[Any]:
            return centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)

        program = Program(model, [x.shape for x in point])
        compiled = nutpie_model(program.compile(start(0)), program.numbers, centre.size, start)
    logging.getLogger("bayes_oc").info(
        "Sampling %d chains of %d steps.",
        options.chains,
        options.tune + options.draws * options.thin,
    )
    compile_seconds = time.perf_counter() - began
    try:
        trace = nutpie.sample(
            compiled,
            draws=options.draws * options.thin,
            tune=options.tune,
            chains=options.chains,
            cores=options.cores,
            seed=options.seed,
            target_accept=options.target_accept,
            progress_bar=options.progressbar,
        )
    except RuntimeError as error:
        cause = " ".join(str(error).split("Stack backtrace")[0].split())
        raise BayesOCError(f"Sampling failed; do the priors fit the data? {cause}") from error
    draws, statistics = group(trace, "posterior"), group(trace, "sample_stats")
    # nutpie returns what it has when it is interrupted.
    if draws.sizes["draw"] < options.draws * options.thin or draws["position"].isnull().any():
        raise KeyboardInterrupt
    statistics.attrs = {
        "compile_seconds": compile_seconds,
        "nuts_seconds": time.perf_counter() - began - compile_seconds,
        "warmup_gradients": float(group(trace, "warmup_sample_stats")["n_steps"].sum()),
    }
    return _natural(model, draws["position"].values[:, :: options.thin], point), statistics


def _run_pymc(model: pm.Model, options: SamplerOptions) -> tuple[Draws, xr.Dataset]:
    trace = pm.sample(
        model=model,
        draws=options.draws * options.thin,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        random_seed=options.seed,
        target_accept=options.target_accept,
        progressbar=options.progressbar,
        var_names=[rv.name for rv in model.free_RVs],
        compute_convergence_checks=False,
        **numba_sampling(),
    )
    posterior = group(trace, "posterior").thin(draw=options.thin)
    draws = {rv.name: posterior[rv.name].values for rv in model.free_RVs}
    return draws, group(trace, "sample_stats").drop_attrs()


def sample(model: pm.Model, options: SamplerOptions) -> tuple[Draws, xr.Dataset]:
    """The draws and the sampler's statistics."""
    if model.discrete_value_vars:
        raise InputError(f"NUTS cannot sample the discrete {model.discrete_value_vars[0].name}.")
    run = _run_nutpie if options.sampler == "nutpie" else _run_pymc
    # Threads in BLAS would compete with the chains.
    with threadpool_limits(1), quietly():
        draws, statistics = run(model, options)
    if sum(x.nbytes for x in draws.values()) > _WORTH_COLLECTING:
        gc.collect()  # The sampler's own trace is left in a reference cycle.
    statistics = statistics[[name for name in _STATISTICS if name in statistics]]
    # A kept draw answers for the work and the divergences of those that were thinned out.
    blocks = statistics.coarsen(draw=options.thin).construct(draw=("kept", "thinned"))
    totals = {
        "diverging": blocks["diverging"].any("thinned"),
        "n_steps": blocks["n_steps"].sum("thinned"),
    }
    kept = (
        blocks.isel(thinned=0).assign(totals).drop_vars("draw", errors="ignore").rename(kept="draw")
    )
    return draws, kept.assign_coords(draw=range(options.draws)).assign_attrs(statistics.attrs)
