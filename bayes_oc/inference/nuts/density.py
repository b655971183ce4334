"""A model's log density and gradient, compiled by PyTensor with the model's numbers as arguments.

Folds, other priors and other data of any length then have one graph. A process compiles that once,
and PyTensor's cache on disk serves the next process.
"""

import logging
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import clone_replace
from pytensor.graph.basic import equal_computations

from bayes_oc.inference.nuts.quick_ops import Unpack, layout_of, numba_mode
from bayes_oc.inference.parts.graphs import fixed_parts, substitute
from bayes_oc.inference.private import without_the_gil

Array = NDArray[Any]
Density = Callable[[Array], tuple[float, Array]]
"""From a position to the log density and its gradient. Threads may call it at the same time."""

_recent: deque["_Graph"] = deque(maxlen=32)
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, eq=False)
class _Graph:
    """A `density` of the `free` variables, which are views of the first of `inputs`."""

    inputs: list[Any]
    free: list[Any]
    density: Any

    def is_like(self, other: "_Graph") -> bool:
        return [x.type for x in self.inputs] == [x.type for x in other.inputs] and (
            equal_computations([self.density], [other.density], self.inputs, other.inputs)
        )

    @cached_property
    def compiled(self) -> Callable[..., Sequence[Array]]:
        leaves = [x.type() for x in self.free]
        density = rewrite_pregrad(
            clone_replace(self.density, dict(zip(self.free, leaves, strict=True)))
        )
        slopes = pt.grad(density, leaves, disconnected_inputs="ignore")
        both = pt.concatenate([x.astype("float64").ravel() for x in (density, *slopes)])
        both = clone_replace(both, dict(zip(leaves, self.free, strict=True)))
        # With fast math, code from the disk cache rounds differently from code just compiled, and
        # one seed would give two sets of draws.
        with pytensor.config.change_flags(numba__fastmath=False):
            function = pm.compile(self.inputs, [both], mode=numba_mode(), on_unused_input="ignore")
        return without_the_gil(function)


def _is_algebra(value: Array) -> bool:
    """PyTensor stores a literal such as the 2 of `x**2` in a short type, and data in a long one."""
    if value.size != 1:
        return value.size == 0
    return abs(value.item()) <= 1 if value.dtype == "int64" else value.dtype != "float64"


def _packed(arrays: Sequence[Array], any_length: bool) -> tuple[list[Any], list[Array], list[Any]]:
    """Two inputs, their values, and the arrays as views of them."""
    shapes = [tuple(None if any_length and n != 1 else n for n in x.shape) for x in arrays]
    inputs = [pt.vector(dtype=arrays[0].dtype.name), pt.lvector()]
    values = [np.concatenate([x.ravel() for x in arrays]), layout_of(arrays)]
    return inputs, values, Unpack(shapes)(*inputs, return_list=True)


def _graph_of(model: pm.Model, point: Sequence[Array], general: bool) -> tuple[_Graph, list[Array]]:
    """The graph, and its arguments at `point`. One that is not `general` holds its numbers."""
    density = model.logp()
    inputs, arguments, free = _packed([x.astype(float) for x in point], general)
    replacements = {x: view.astype(x.dtype) for x, view in zip(model.value_vars, free, strict=True)}
    # Equal numbers must stay one variable, or PyTensor cannot merge the work done on them.
    fixed: dict[Any, Array] = fixed_parts([density], model.value_vars)
    alike: dict[Any, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for part, value in fixed.items():
        if general and not _is_algebra(value):
            alike[value.dtype][value.shape, value.tobytes()].append(part)
        else:
            replacements[part] = pt.constant(value)
    for groups in alike.values():
        more, values, views = _packed([fixed[parts[0]] for parts in groups.values()], general)
        inputs, arguments = inputs + more, arguments + values
        for parts, view in zip(groups.values(), views, strict=True):
            replacements |= dict.fromkeys(parts, view)
    return _Graph(inputs, free, *substitute([density], replacements)), arguments


def _density_of(graph: _Graph, arguments: list[Array]) -> Density:
    known = next(filter(graph.is_like, _recent), None)
    function, (position, *numbers) = (known or graph).compiled, arguments
    function(position, *numbers)  # Numba compiles at the first call.
    if known is None:
        _recent.appendleft(graph)

    def density(position: Array) -> tuple[float, Array]:
        try:
            both = function(position, *numbers)[0]
        except (ArithmeticError, AssertionError, ValueError):  # The sampler steps back from these.
            return np.nan, position
        return both[0], both[1:]

    return density


def compiled_density(model: pm.Model, point: Sequence[Array]) -> Density:
    """The density of `model`. A position is its value variables, shaped as in `point`, in a row."""
    with _one_at_a_time:
        try:
            return _density_of(*_graph_of(model, point, general=True))
        except Exception as error:
            # A few of PyTensor's Ops need a length or a number as they are compiled.
            logging.getLogger("bayes_oc").debug("Compiling for these data alone: %r", error)
            return _density_of(*_graph_of(model, point, general=False))
