"""Dual numbers as a Numba type: a value and its derivatives in one SIMD vector.

Position 0 is the value and the rest are derivatives, so arithmetic written once gives both.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bayes_oc.ebm.kernel.lanes import splat

LENGTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LENGTH)
_FIRST = ir.IntType(32)(0)


class _DualType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Dual")


_DUAL = _DualType()


@register_model(_DualType)
class _DualModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _DualType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _value(builder: Any, x: Any) -> Any:
    return builder.extract_element(x, _FIRST)


def _scaled(builder: Any, x: Any, number: Any) -> Any:
    return builder.fmul(x, splat(builder, number, LENGTH), flags=("contract",))


def _product(builder: Any, a: Any, b: Any) -> Any:
    x, y = _value(builder, a), _value(builder, b)
    slopes = builder.fadd(_scaled(builder, a, y), _scaled(builder, b, x), flags=("contract",))
    return builder.insert_element(slopes, builder.fmul(x, y), _FIRST)


def _quotient(builder: Any, a: Any, b: Any) -> Any:
    inverse = builder.fdiv(ir.DoubleType()(1.0), _value(builder, b))
    ratio = builder.fmul(_value(builder, a), inverse)
    slopes = _scaled(builder, builder.fsub(a, _scaled(builder, b, ratio)), inverse)
    return builder.insert_element(slopes, ratio, _FIRST)


def _register(symbol: Any, emit: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            zeros = ir.Constant(_VECTOR, [0.0] * LENGTH)
            duals = [
                x if kind == _DUAL else builder.insert_element(zeros, x, _FIRST)
                for x, kind in zip(values, signature.args, strict=True)
            ]
            return emit(builder, *duals)

        return _DUAL(*(kind if kind == _DUAL else types.float64 for kind in (a, b))), generate

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def implement(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _DUAL in (a, b) else None


_register(operator.add, lambda builder, a, b: builder.fadd(a, b))
_register(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_register(operator.mul, _product)
_register(operator.truediv, _quotient)


@intrinsic
def value(_: Any, x: Any) -> Any:
    """The number itself, without its derivatives."""
    return types.float64(x), lambda context, builder, signature, args: _value(builder, args[0])


@intrinsic(prefer_literal=True)
def from_logarithm(_: Any, number: Any, index: Any) -> Any:
    """`number`, as a function of its logarithm, which is input `index`."""
    seed = [float(i in (0, index.literal_value + 1)) for i in range(LENGTH)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _scaled(builder, ir.Constant(_VECTOR, seed), args[0])

    return _DUAL(types.float64, index), generate


@intrinsic
def chain(_: Any, x: Any, result: Any, slope: Any) -> Any:
    """f(x), given the value and the slope of f there."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(_scaled(builder, args[0], args[2]), args[1], _FIRST)

    return _DUAL(x, types.float64, types.float64), generate


@intrinsic
def put(_: Any, array: Any, row: Any, x: Any) -> Any:
    """Write `x` to a row of a contiguous (rows, LENGTH) array. No bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        rows = builder.bitcast(data, _VECTOR.as_pointer())
        builder.store(args[2], builder.gep(rows, [args[1]]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, x), generate
