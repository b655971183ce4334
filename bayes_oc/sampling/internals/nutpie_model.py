"""A `Program` as the model that nutpie samples.

nutpie's own route compiles two wrappers around each model in every process. These two callbacks
serve all models, because they find the program at an address that comes with the call.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_oc.sampling.internals.jit import cached_jit
from bayes_oc.sampling.internals.kernel_op import address_of, call_compiled

VECTOR = types.Array(types.float64, 1, "C")
_NUMBERS = types.CPointer(types.float64)
_RESULT = types.UniTuple(VECTOR, 1)
# nutpie's codes: a negative one ends the run, and a positive one is a divergence.
_RAISED, _NOT_FINITE = 1, 4


@intrinsic
def _call(_: Any, address: Any, position: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(_RESULT, (VECTOR, VECTOR))
        function = builder.inttoptr(values[0], kind.as_pointer())
        return call_compiled(context, builder, function, _RESULT, (VECTOR, VECTOR), values[1:])

    return _RESULT(address, VECTOR, VECTOR), generate


@cached_jit()
def run_program(address: int, position: NDArray[Any], numbers: NDArray[Any]) -> NDArray[Any]:
    """The density and its gradient, from the program at `address`."""
    return _call(address, position, numbers)[0]


@cached_jit()
def _density(size: int, position: Any, gradient: Any, density: Any, data: Any) -> int:
    """`data` holds the program's address, the count of its numbers, and then the numbers."""
    header = numba.carray(data, 2, np.int64)
    numbers = numba.carray(data, 2 + header[1], np.float64)[2:]
    try:
        both = run_program(header[0], numba.carray(position, size), numbers)
    except Exception:
        return _RAISED
    density[0] = both[0]
    finite = np.isfinite(both[0])
    for i in range(len(both) - 1):
        gradient[i] = both[i + 1]
        finite &= np.isfinite(both[i + 1])
    return 0 if finite else _NOT_FINITE


@cache
def _callbacks() -> tuple[Any, Any]:
    count, data = types.uint64, types.voidptr

    @numba.cfunc(types.int64(count, _NUMBERS, _NUMBERS, _NUMBERS, data))
    def density(size: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
        return _density(size, position, gradient, value, data)

    @numba.cfunc(types.int64(count, count, _NUMBERS, _NUMBERS, data))
    def trace(size: int, traced: int, position: Any, out: Any, data: Any) -> int:
        for i in range(size):
            out[i] = position[i]
        return 0

    return density, trace


def nutpie_model(
    compiled: Any, numbers: NDArray[Any], size: int, start: Callable[[int], NDArray[Any]]
) -> CompiledPyMCModel:
    """Its trace has one variable, `position`. `start` maps a seed to a chain's first position."""
    header = np.array([address_of(compiled), len(numbers)], dtype=np.int64)
    density, trace = _callbacks()
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    parts = {
        "compiled_logp_func": density,
        "compiled_expand_func": trace,
        "initial_point_func": start,
        "user_data": np.concatenate([header, numbers.view(np.int64)]),
        "logp_func": compiled,  # Keeps the code alive.
        "n_expanded": size,
        "shape_info": (["position"], [slice(size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {"unconstrained_parameter": [str(i) for i in range(size)]},
    }
    return CompiledPyMCModel(**unused | parts)
