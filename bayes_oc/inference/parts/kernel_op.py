"""A PyTensor Op that calls a Numba function, natively under the Numba backend."""

import hashlib
import pkgutil
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_oc.inference.compat import gradient_method
from bayes_oc.inference.private import call_by_symbol, written_out

Shapes = Callable[..., Sequence[tuple[int | None, ...]]]
Pullback = Callable[[Sequence[Any], Sequence[Any], Sequence[Any]], Sequence[Any]]
_by_name = cache(pkgutil.resolve_name)


class KernelOp(Op):
    """`kernel` maps float arrays to a tuple of new float arrays and changes none of its inputs.

    `shapes` maps the static input shapes to the output shapes. `reverse(inputs, outputs,
    cotangents)` gives the cotangents of the leading inputs; the others have no gradient.
    """

    __props__ = ("name",)

    def __init__(self, kernel: Any, shapes: Shapes, reverse: Pullback | None = None) -> None:
        self.name = f"{kernel.__module__}.{kernel.__name__}"
        self.shapes, self.reverse = shapes, reverse

    @property
    def kernel(self) -> Any:
        """Found by name, because a pickled copy would lose its cache of compiled code."""
        return _by_name(self.name)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        shapes = self.shapes(*(x.type.shape for x in tensors))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        results = self.kernel(*(np.array(x, order="C") for x in inputs))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = result

    def _pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        filled = [
            pt.zeros_like(output) if isinstance(given.type, DisconnectedType) else given
            for output, given in zip(outputs, cotangents, strict=True)
        ]
        known = list(self.reverse(inputs, outputs, filled)) if self.reverse else []
        rest = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return known + rest[len(known) :]


setattr(KernelOp, gradient_method(), KernelOp._pullback)


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **options: Any) -> tuple[Any, str]:
    arguments = tuple(types.Array(types.float64, x.ndim, "C") for x in node.inputs)
    call, result = call_by_symbol(op.kernel, arguments, op.name)
    names = [f"x{i}" for i in range(len(arguments))]
    contiguous = "".join(f"np.ascontiguousarray({name}), " for name in names)
    source = f"lambda {', '.join(names)}: call(({contiguous})){'[0]' * (len(node.outputs) == 1)}"
    wrapper = written_out(op.kernel.__name__, source, np=np, call=call)
    return numba_njit(wrapper), hashlib.sha256(f"{op.name}{source}{result}".encode()).hexdigest()
