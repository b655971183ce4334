"""A PyTensor Op that calls a Numba function, natively under the Numba backend."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_oc.inference._compat import gradient_method

Shapes = Callable[..., Sequence[tuple[int | None, ...]]]
Pullback = Callable[[Sequence[Any], Sequence[Any], Sequence[Any]], Sequence[Any]]


class KernelOp(Op):
    """`kernel` maps float arrays to a tuple of new float arrays and changes none of its inputs.

    `shapes` maps the static input shapes to the output shapes. `reverse(inputs, outputs,
    cotangents)` gives the cotangents of the leading inputs; the others have no gradient.
    """

    __props__ = ("name",)

    def __init__(self, kernel: Any, shapes: Shapes, reverse: Pullback | None = None) -> None:
        self.name = f"{kernel.__module__}.{kernel.__name__}"
        self.kernel, self.shapes, self.reverse = kernel, shapes, reverse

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
    kernel = op.kernel

    @numba_njit
    def several(*inputs: Any) -> Any:
        return kernel(*inputs)

    @numba_njit
    def one(*inputs: Any) -> Any:
        return kernel(*inputs)[0]

    # PyTensor's disk cache must miss when the kernel, or a module it draws on, has changed.
    digest = hashlib.sha256(op.name.encode())
    for source in sorted(Path(inspect.getfile(kernel.py_func)).parent.glob("_*.py")):
        digest.update(source.read_bytes())
    return (one if len(node.outputs) == 1 else several), digest.hexdigest()
