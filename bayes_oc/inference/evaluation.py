"""What a PyMC model gives at many draws: its variables, its densities, and new data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pymc.logprob import conditional_logp
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.graph import FunctionGraph, clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out

from bayes_oc.errors import InputError
from bayes_oc.inference.compat import INTERPRETED, quietly
from bayes_oc.inference.parts.graphs import fixed_parts, substitute, uncompiled
from bayes_oc.inference.parts.variables import RESTRICTION

Array = NDArray[Any]
_NUMBERS_AT_ONCE = 500_000
_MOST_POINTWISE = 25_000_000
_MOST_REJECTIONS = 10_000


def labelled(model: pm.Model, name: str, values: Array, *leading: str) -> xr.DataArray:
    """`values` under the `leading` dims, and then the first of the variable's own."""
    own = model.named_vars_to_dims.get(name) or [None] * values.ndim
    dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(own[: values.ndim - len(leading)])]
    coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    coords |= {dim: list(range(size)) for dim, size in zip(leading, values.shape, strict=False)}
    return xr.DataArray(values, coords, (*leading, *dims))


def evaluated_at_draws(
    outputs: Sequence[Any], shapes: Mapping[Any, tuple[int, ...]]
) -> Callable[[Sequence[Array], int], list[Array]]:
    """A function from values (chain, draw, ...) of the variables in `shapes` to those of `outputs`.

    NumPy takes many draws at once, so nothing is compiled. The function's second argument is about
    how many numbers the largest array of one draw holds.
    """
    single = [pt.tensor(dtype="float64", shape=shape) for shape in shapes.values()]
    sized = substitute(outputs, dict(zip(shapes, single, strict=True)))
    known = {x: pt.constant(value) for x, value in fixed_parts(sized, single).items()}
    graph = FunctionGraph(single, substitute(sized, known), copy_inputs=False)
    in2out(local_remove_check_parameter).rewrite(graph)

    def together(values: list[Array], step: int) -> list[Array]:
        batches = {x: pt.tensor(dtype="float64", shape=(None, *x.type.shape)) for x in single}
        run = uncompiled(list(batches.values()), vectorize_graph(graph.outputs, batches))
        count = len(values[0])
        parts = [run(*(x[i : i + step] for x in values)) for i in range(0, count, step)]
        return [
            np.concatenate(column)
            if column[0].ndim > output.ndim
            else np.repeat(column[0][None], count, axis=0)
            for output, column in zip(outputs, zip(*parts, strict=True), strict=True)
        ]

    def one_by_one(values: list[Array]) -> list[Array]:
        rows = map(uncompiled(single, graph.outputs), *values)
        return [np.array(column) for column in zip(*rows, strict=True)]

    def at_draws(given: Sequence[Array], width: int) -> list[Array]:
        values = [x.reshape(-1, *shape) for x, shape in zip(given, shapes.values(), strict=True)]
        try:
            found = together(values, max(1, _NUMBERS_AT_ONCE // width))
        except (ValueError, TypeError, NotImplementedError):
            found = one_by_one(values)  # As in `x[x > 0]`, a shape may depend on the draw.
        return [x.reshape(*given[0].shape[:2], *x.shape[1:]) for x in found]

    return at_draws


def observed_values(model: pm.Model) -> dict[str, Array]:
    data = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    values = fixed_parts(list(data.values()), [])
    return {name: np.array(values[x]) for name, x in data.items()}


def arviz_groups(model: pm.Model, free: Mapping[str, Array]) -> dict[str, xr.Dataset]:
    """The posterior, its densities and the data as ArviZ names them, from the `free` variables.

    A Potential counts as likelihood, as in PyMC, unless it restricts the prior.
    """
    observed = observed_values(model)
    values = {rv: rv.type() for rv in model.free_RVs}
    data = {rv: pt.constant(observed[rv.name]) for rv in model.observed_RVs}
    densities = conditional_logp(values | data)
    potentials = [x for x in model.potentials if not x.name.endswith(RESTRICTION)]
    derived = {x.name: x for x in (*model.deterministics, *potentials)}
    derived = dict(zip(derived, substitute(list(derived.values()), values | data), strict=True))

    count = int(np.prod(next(iter(free.values())).shape[:2]))
    likelihood = {rv.name: densities[x] for rv, x in data.items()}
    for name, density in likelihood.items():
        points = int(np.prod(observed[name].shape[: density.ndim]))
        if points * count > _MOST_POINTWISE:
            likelihood[name] = density.sum()
    wanted = {
        "posterior": {x.name: derived[x.name] for x in model.deterministics},
        "log_likelihood": likelihood | {x.name: derived[x.name] for x in potentials},
        "log_prior": {rv.name: densities[x].sum() for rv, x in values.items()},
    }
    outputs = [x for group in wanted.values() for x in group.values()]
    width = max(x.size for x in (*observed.values(), *(draws[0, 0] for draws in free.values())))
    at_draws = evaluated_at_draws(outputs, {x: free[rv.name].shape[2:] for rv, x in values.items()})
    found = iter(at_draws([free[rv.name] for rv in values], width))
    drawn = {group: {name: next(found) for name in names} for group, names in wanted.items()}
    total = sum(
        (x.reshape(*x.shape[:2], -1).sum(-1) for x in drawn["log_likelihood"].values()),
        np.zeros_like(next(iter(drawn["log_prior"].values()))),
    )
    drawn["posterior"] = {**free, **drawn["posterior"], "log_likelihood": total}

    def dataset(arrays: Mapping[str, Array], *leading: str) -> xr.Dataset:
        return xr.Dataset({name: labelled(model, name, x, *leading) for name, x in arrays.items()})

    fixed = {x.name: x.get_value() for x in model.data_vars}
    groups = {name: dataset(arrays, "chain", "draw") for name, arrays in drawn.items()}
    return groups | {"observed_data": dataset(observed), "constant_data": dataset(fixed)}


def draw_forward(
    model: pm.Model,
    names: list[str],
    draws: int,
    rng: np.random.Generator,
    posterior: Mapping[str, Array] | None = None,
    given_data: bool = False,
) -> dict[str, Array]:
    """Draws (draws, ...) of these variables, from the prior or given the free variables' draws.

    With `given_data` each is drawn at the data of the other observed variables, as its likelihood
    is: a regression's y at the real x, and not at a replica of x.
    """
    given = [] if posterior is None else model.free_RVs
    inputs = [rv.type() for rv in given]
    walls = [x for x in model.potentials if x.name.endswith(RESTRICTION) and not given]
    outputs = [model[name] for name in names]
    if given_data:
        data = {x: model.rvs_to_values[x].astype(x.dtype) for x in model.observed_RVs}
        outputs = [substitute([y], {x: data[x] for x in data if x is not y})[0] for y in outputs]
    outputs.append(pt.as_tensor(sum(walls, 0.0)))
    if given:
        outputs = clone_replace(outputs, dict(zip(given, inputs, strict=True)))
    shapes = [rv.shape.eval(mode=INTERPRETED) for rv in given]
    rows: list[list[Array]] = []
    rejected = 0
    try:
        with quietly():
            seed = int(rng.integers(2**31))
            run = pm.compile(
                inputs, outputs, random_seed=seed, mode=INTERPRETED, on_unused_input="ignore"
            )
            while len(rows) < draws and rejected < _MOST_REJECTIONS:
                at = [(posterior or {})[rv.name][len(rows)] for rv in given]
                *row, wall = run(*map(np.reshape, at, shapes))
                rejected = rejected + 1 if wall < 0 and wall < -rng.exponential() else 0
                if not rejected:
                    rows.append(row)
    except NotImplementedError as error:
        raise InputError("A prior is improper, so nothing can be drawn from it.") from error
    if len(rows) < draws:
        raise InputError(f"The priors leave almost no room within {walls[0].name}.")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
