"""Small vectors and symmetric matrices of SIMD lanes, as a Numba type.

Each entry holds `WIDTH` numbers, one per climate model, so that a filter written for one model
runs `WIDTH` of them. The operations emit straight-line, target-independent LLVM vector code,
which LLVM fits to whatever the processor has (AVX-512, AVX2, SSE2, NEON).

A scalar has one entry, a vector n, and a symmetric matrix its lower triangle, row by row.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_ENTRY = ir.VectorType(ir.DoubleType(), WIDTH)
_ZERO = ir.Constant(_ENTRY, [0.0] * WIDTH)


class Lanes(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(name=f"Lanes({size})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_ENTRY, lanes.size))


def splat(builder: Any, number: Any, width: int) -> Any:
    """An LLVM vector with `number` in every position."""
    index = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(ir.DoubleType(), width), ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, width), None))


def _operation(size: int, arguments: tuple[Any, ...], emit: Callable[..., list[Any]]) -> Any:
    """Signature and code generator for `emit`, which maps lists of entries to a list."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def entries(value: Any, kind: Any) -> Any:
            if isinstance(kind, Lanes):
                return cgutils.unpack_tuple(builder, value, kind.size)
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return builder.bitcast(data, _ENTRY.as_pointer())
            return [splat(builder, value, WIDTH)] if isinstance(kind, types.Float) else value

        result = emit(builder, *map(entries, values, signature.args))
        return cgutils.pack_array(builder, result) if size else context.get_dummy_value()

    return (Lanes(size) if size else types.none)(*arguments), generate


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=("contract", "nsz"))


def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=("contract", "nsz"))


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    # "nnan" lets LLVM drop products with the zeros of `only`; callers pass finite numbers.
    return builder.fmul(a, b, flags=("contract", "nsz", "nnan"))


def _divide(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def minimum(a: Any, b: Any) -> Any:
    """The lesser in each lane."""
    raise TypeError("Lanes exist only in compiled code.")


def _inner(builder: Any, a: list[Any], b: list[Any]) -> Any:
    products = [_multiply(builder, x, y) for x, y in zip(a, b, strict=True)]
    return reduce(lambda x, y: _add(builder, x, y), products)


def _row(matrix: list[Any], i: int, n: int) -> list[Any]:
    return [matrix[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(n)]


def _register_elementwise(symbol: Any, instruction: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        size = max(getattr(a, "size", 1), getattr(b, "size", 1))

        def emit(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
            pairs = zip(x * (size // len(x)), y * (size // len(y)), strict=True)
            return [instruction(builder, *pair) for pair in pairs]

        return _operation(size, (a, b), emit)

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def implement(a: Any, b: Any) -> Any:
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: apply(a, b)
        return None


_register_elementwise(operator.add, _add)
_register_elementwise(operator.sub, _subtract)
_register_elementwise(operator.mul, _multiply)
_register_elementwise(operator.truediv, _divide)
_register_elementwise(minimum, _lesser)


@intrinsic(prefer_literal=True)
def full(_: Any, size: Any, number: Any) -> Any:
    """`size` entries, all equal to `number`."""
    n = size.literal_value
    return _operation(n, (size, types.float64), lambda builder, _, value: value * n)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, start: Any, size: Any) -> Any:
    """`size` entries from entry `start` of a contiguous array. No bounds check."""

    def emit(builder: Any, data: Any, first: Any, _: Any) -> list[Any]:
        places = [builder.add(first, first.type(i)) for i in range(size.literal_value)]
        return [builder.load(builder.gep(data, [place]), align=8) for place in places]

    return _operation(size.literal_value, (array, types.intp, size), emit)


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write `value` from entry `start` of a contiguous array. No bounds check."""

    def emit(builder: Any, data: Any, first: Any, entries: list[Any]) -> list[Any]:
        for i, entry in enumerate(entries):
            builder.store(entry, builder.gep(data, [builder.add(first, first.type(i))]), align=8)
        return []

    return _operation(0, (array, types.intp, value), emit)


@intrinsic(prefer_literal=True)
def only(_: Any, vector: Any, start: Any, stop: Any) -> Any:
    """`vector` with zeros outside `start:stop`, which the compiler then never multiplies."""
    kept = range(start.literal_value, stop.literal_value)
    return _operation(
        vector.size,
        (vector, start, stop),
        lambda builder, v, *_: [x if i in kept else _ZERO for i, x in enumerate(v)],
    )


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    """a'b."""
    return _operation(1, (a, b), lambda builder, x, y: [_inner(builder, x, y)])


@intrinsic
def matvec(_: Any, matrix: Any, vector: Any) -> Any:
    """A symmetric matrix times a vector."""
    n = vector.size
    return _operation(
        n,
        (matrix, vector),
        lambda builder, m, v: [_inner(builder, _row(m, i, n), v) for i in range(n)],
    )


@intrinsic
def outer(_: Any, a: Any, b: Any) -> Any:
    """The lower triangle of ab'."""
    pairs = [(i, j) for i in range(a.size) for j in range(i + 1)]
    return _operation(
        len(pairs), (a, b), lambda builder, x, y: [_multiply(builder, x[i], y[j]) for i, j in pairs]
    )
