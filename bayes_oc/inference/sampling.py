"""NUTS through nutpie or through PyMC's own sampler."""

import dataclasses
import gc
import threading
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from threadpoolctl import threadpool_limits

from bayes_oc.errors import BayesOCError, InputError
from bayes_oc.inference._compat import group, numba_sampling, quietly
from bayes_oc.inference._program import Program
from bayes_oc.inference.options import SamplerOptions
from bayes_oc.inference.variables import INTERPRETED, Affine

_STATISTICS = ("diverging", "n_steps", "step_size", "energy", "depth", "tree_depth")
_WORTH_COLLECTING = 10_000_000  # bytes
_compiling = threading.Lock()


def _initial_values(model: pm.Model) -> dict[Any, Any]:
    """The model's own initial values; a rescaled variable without one starts at its centre."""
    centres = {
        rv: np.broadcast_to(transform.centre.data, rv.type.shape)
        for rv, transform in model.rvs_to_transforms.items()
        if isinstance(transform, Affine)
    }
    return centres | {rv: x for rv, x in model.rvs_to_initial_values.items() if x is not None}


def _starting_point(model: pm.Model, seed: int) -> list[Any]:
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=_initial_values(model),
        return_transformed=True,
    )
    return list(pm.compile([], expressions, random_seed=seed, mode=INTERPRETED)())


def _labelled(model: pm.Model, name: str, draws: Any) -> xr.DataArray:
    named = model.named_vars_to_dims.get(name) or [None] * (draws.ndim - 2)
    dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]
    coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    coords |= {"chain": list(range(draws.shape[0])), "draw": list(range(draws.shape[1]))}
    return xr.DataArray(draws, coords, ("chain", "draw", *dims))


def _run_nutpie(model: pm.Model, options: SamplerOptions) -> tuple[xr.Dataset, xr.Dataset]:
    began = time.perf_counter()
    with _compiling:
        point = _starting_point(model, options.seed)
        program = Program(model, [x.shape for x in point])
        compiled = program.compile()
    centre = np.concatenate([x.ravel() for x in point])

    def start(seed: int) -> Any:
        return centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)

    compile_seconds = time.perf_counter() - began
    try:
        trace = nutpie.sample(
            dataclasses.replace(compiled, initial_point_func=start),
            draws=options.draws * options.thin,
            tune=options.tune,
            chains=options.chains,
            cores=options.cores,
            seed=options.seed,
            target_accept=options.target_accept,
            progress_bar=options.progressbar,
        )
    except RuntimeError as error:
        raise BayesOCError(f"Sampling failed; do the priors fit the data? {error}") from error
    draws, statistics = group(trace, "posterior"), group(trace, "sample_stats")
    # nutpie returns what it has when it is interrupted.
    if draws.sizes["draw"] < options.draws * options.thin or draws["position"].isnull().any():
        raise KeyboardInterrupt
    statistics.attrs = {
        "compile_seconds": compile_seconds,
        "nuts_seconds": time.perf_counter() - began - compile_seconds,
        "warmup_gradients": float(group(trace, "warmup_sample_stats")["n_steps"].sum()),
    }
    posterior = {
        name: _labelled(model, name, draws[f"traced{i}"].values[:, :: options.thin].copy())
        for i, name in enumerate(program.names)
    }
    return xr.Dataset(posterior), statistics


def _run_pymc(model: pm.Model, options: SamplerOptions) -> tuple[xr.Dataset, xr.Dataset]:
    trace = pm.sample(
        model=model,
        draws=options.draws * options.thin,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        random_seed=options.seed,
        target_accept=options.target_accept,
        progressbar=options.progressbar,
        initvals={rv.name: x for rv, x in _initial_values(model).items()},
        compute_convergence_checks=False,
        **numba_sampling(),
    )
    kept = (
        group(trace, "posterior").thin(draw=options.thin).assign_coords(draw=range(options.draws))
    )
    return kept.drop_attrs(), group(trace, "sample_stats").drop_attrs()


def sample(model: pm.Model, options: SamplerOptions) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    if model.discrete_value_vars:
        raise InputError(f"NUTS cannot sample the discrete {model.discrete_value_vars[0].name}.")
    run = _run_nutpie if options.sampler == "nutpie" else _run_pymc
    # Threads in BLAS would compete with the chains.
    with threadpool_limits(1), quietly():
        posterior, statistics = run(model, options)
    if posterior.nbytes > _WORTH_COLLECTING:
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
    return posterior, kept.assign_coords(draw=posterior["draw"].values).assign_attrs(
        statistics.attrs
    )
