"""A PyTensor Op that calls a Numba function, natively under the Numba backend."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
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

    def __init__(
        self, kernel: Any, shapes: Shapes, reverse: Pullback | None = None, name: str = ""
    ) -> None:
        self.name = name or f"{kernel.__module__}.{kernel.__name__}"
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


def _external_call(symbol: str, arguments: tuple[Any, ...], result: Any) -> Any:
    """A Numba intrinsic that calls the compiled function registered as `symbol`."""

    @intrinsic
    def call(_: Any, inputs: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            kind = convention.get_function_type(result, arguments)
            function = cgutils.get_or_insert_function(builder.module, kind, symbol)
            given = cgutils.unpack_tuple(builder, values[0])
            status, returned = convention.call_function(builder, function, result, arguments, given)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return returned

        return result(inputs), generate

    return call


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **options: Any) -> tuple[Any, str]:
    # Called by name, the kernel comes ready from Numba's cache. Called directly, its code would be
    # optimised again inside each of PyTensor's and nutpie's wrappers, in every process.
    arguments = tuple(types.Array(types.float64, x.ndim, "C") for x in node.inputs)
    # This compiles it. A `*args` is folded into one tuple, which is passed as its members are.
    folded = op.kernel.get_call_template(arguments, {})[2]
    compiled = op.kernel.overloads[tuple(folded)]
    result = compiled.signature.return_type
    add_symbol(op.name, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))

    names = [f"x{i}" for i in range(len(arguments))]
    contiguous = "".join(f"np.ascontiguousarray({name}), " for name in names)
    source = f"lambda {', '.join(names)}: call(({contiguous})){'[0]' * (len(node.outputs) == 1)}"
    wrapper = eval(source, {"np": np, "call": _external_call(op.name, arguments, result)})
    wrapper.__name__ = op.name.rsplit(".", 1)[1]
    return numba_njit(wrapper), hashlib.sha256(f"{op.name}{source}{result}".encode()).hexdigest()
