"""Stand-ins for PyTensor Ops that Numba is slow to compile."""

from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import Mode, get_mode
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.math import Dot

from bayes_oc.sampling.compat import gradient_method

Shape = tuple[int, ...]


class QuickDot(Op):
    """Numba's own `np.dot`. PyTensor 3's binding to BLAS takes half a minute to compile."""

    __props__ = ()

    def make_node(self, a: Any, b: Any) -> Apply:
        return Apply(self, [a, b], [Dot()(a, b).type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = np.dot(*inputs)


@register_funcify_default_op_cache_key(QuickDot)
def _funcify_dot(op: QuickDot, node: Apply, **options: Any) -> Any:
    def quick_dot(a: Any, b: Any) -> Any:
        return np.dot(a, b)

    return numba_njit(quick_dot)


@node_rewriter([Dot])
def _to_quick_dot(graph: Any, node: Apply) -> list[Any] | None:
    return [QuickDot()(*node.inputs)] if all(x.dtype == "float64" for x in node.inputs) else None


def numba_mode() -> Mode:
    """PyTensor's Numba mode, with `QuickDot` put in after the rewrites that look for `Dot`."""
    return get_mode("NUMBA").register((in2out(_to_quick_dot), 48.9))


class Unpack(Op):
    """Consecutive views of a contiguous vector, in one node in place of three for each view."""

    __props__ = ("shapes",)

    def __init__(self, shapes: list[Shape]) -> None:
        self.shapes = tuple(tuple(map(int, shape)) for shape in shapes)
        self.view_map = {i: [0] for i in range(len(shapes))}

    def make_node(self, vector: Any) -> Apply:
        return Apply(self, [vector], [pt.tensor(dtype="float64", shape=s) for s in self.shapes])

    def places(self) -> list[tuple[int, int, Shape]]:
        stops = np.cumsum([prod(shape) for shape in self.shapes]).tolist()
        return list(zip([0, *stops], stops, self.shapes, strict=False))

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        for cell, (start, stop, shape) in zip(output_storage, self.places(), strict=True):
            cell[0] = inputs[0][start:stop].reshape(shape)

    def _pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        pieces = [
            pt.zeros_like(output) if isinstance(given.type, DisconnectedType) else given
            for output, given in zip(outputs, cotangents, strict=True)
        ]
        return [pt.concatenate([piece.ravel() for piece in pieces])]


setattr(Unpack, gradient_method(), Unpack._pullback)


@register_funcify_default_op_cache_key(Unpack)
def _funcify_unpack(op: Unpack, node: Apply, **options: Any) -> Any:
    views = ", ".join(f"x[{start}:{stop}].reshape({shape})" for start, stop, shape in op.places())
    unpack = eval(f"lambda x: ({views})")
    unpack.__name__ = "unpack"
    return numba_njit(unpack)
