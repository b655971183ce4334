"""Stand-ins for PyTensor Ops that Numba is slow to compile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import Mode, get_mode
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.math import Dot

from bayes_oc.inference.private import written_out


class QuickDot(Op):
    """Numba's own `np.dot`. PyTensor 3's binding to BLAS takes ten seconds more to compile."""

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


def layout_of(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """For `Unpack`: where each array starts and stops in their concatenation, and its shape."""
    stops = np.cumsum([x.size for x in arrays])
    rows = [(stop - x.size, stop, *x.shape) for x, stop in zip(arrays, stops, strict=True)]
    return np.concatenate(rows, dtype=np.int64)


class Unpack(Op):
    """(vector, layout) to views of the vector, in one node in place of several for each view.

    `shapes` are as far as they are known: None stands for any length.
    """

    __props__ = ("shapes",)

    def __init__(self, shapes: Sequence[tuple[int | None, ...]]) -> None:
        self.shapes = tuple(shapes)
        self.view_map = {i: [0] for i in range(len(shapes))}

    def make_node(self, vector: Any, layout: Any) -> Apply:
        views = [pt.tensor(dtype=vector.dtype, shape=shape) for shape in self.shapes]
        return Apply(self, [vector, layout], views)

    def rows(self) -> list[range]:
        """The places of each view's numbers in the layout."""
        stops = np.cumsum([2 + len(shape) for shape in self.shapes]).tolist()
        return list(map(range, [0, *stops], stops))

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        vector, layout = inputs
        for cell, row in zip(output_storage, self.rows(), strict=True):
            start, stop, *shape = layout[row]
            cell[0] = vector[start:stop].reshape(shape)


@register_funcify_default_op_cache_key(Unpack)
def _funcify_unpack(op: Unpack, node: Apply, **options: Any) -> Any:
    views = []
    for start, stop, *axes in op.rows():
        shape = "".join(f"at[{axis}], " for axis in axes)
        views.append(f"x[at[{start}]:at[{stop}]].reshape(({shape}))")
    return numba_njit(written_out("unpack", f"lambda x, at: ({', '.join(views)})"))
