"""From a rewritten PyTensor graph to a `Tape`. An Op that is not listed here is `Unsupported`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.scalar import Composite
from pytensor.tensor import tensor

from bayes_oc.sampling.internals import tape_machine as machine
from bayes_oc.sampling.internals.graphs import perform
from bayes_oc.sampling.internals.tape import ZERO, Tape, Unsupported

Array = NDArray[Any]
_ALIASES = {
    "ScalarMaximum": "Maximum",
    "ScalarMinimum": "Minimum",
    "OR": "Maximum",
    "AND": "Minimum",
}
_FUNCTIONS = [
    "Add",
    "Mul",
    "Sub",
    "TrueDiv",
    "Neg",
    "Switch",
    "Exp",
    "Log",
    "Log1p",
    "Expm1",
    "Sqrt",
    "Pow",
    "Abs",
    "Sign",
    "Sigmoid",
    "Softplus",
    "Sinh",
    "Cosh",
    "Tanh",
    "ArcSinh",
    "Erf",
    "Erfc",
    "GammaLn",
    "Maximum",
    "Minimum",
    "LT",
    "LE",
    "EQ",
    "NEQ",
    "IsInf",
]
_UNCHANGED = ["SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "DeepCopyOp", "ViewOp"]
_MOVING = [
    "DimShuffle",
    "Reshape",
    "Alloc",
    "Subtensor",
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Split",
]
_MOVING += ["ExtractDiag", "Unpack", "Join"]
_UPDATING = ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1")


@dataclass(frozen=True)
class _Held:
    """A variable whose value is known only at run time."""

    places: Array


def _places(tape: Tape, value: Any) -> Array:
    return value.places if isinstance(value, _Held) else tape.constant(value)


def _elementwise(tape: Tape, op: Any, node: Apply, x: Array, *more: Array) -> Array:
    name = _ALIASES.get(type(op).__name__, type(op).__name__)
    logical = all(given.dtype == "bool" for given in node.inputs)
    if type(op).__name__ in ("OR", "AND", "Invert") and not logical:
        raise Unsupported("bitwise arithmetic")
    if name in _FUNCTIONS:
        return tape.apply(getattr(machine, name.upper()), x, *more)
    widening = np.can_cast(node.inputs[0].dtype, node.outputs[0].dtype)
    if name == "Identity" or (name == "Cast" and widening):
        return x
    written_out: dict[str, Callable[[], Array]] = {
        "Second": lambda: np.broadcast_arrays(x, *more)[1],
        "Sqr": lambda: tape.apply(machine.MUL, x, x),
        "Reciprocal": lambda: tape.apply(machine.TRUEDIV, tape.constant(1), x),
        "GT": lambda: tape.apply(machine.LT, *more, x),
        "GE": lambda: tape.apply(machine.LE, *more, x),
        "IsNan": lambda: tape.apply(machine.NEQ, x, x),
        "Invert": lambda: tape.apply(machine.EQ, x, ZERO),
        "Clip": lambda: tape.apply(
            machine.MINIMUM, tape.apply(machine.MAXIMUM, x, more[0]), more[1]
        ),
    }
    if name not in written_out:
        raise Unsupported(name)
    return written_out[name]()


def _reduced(tape: Tape, name: str, axes: Any, x: Array) -> Array:
    """All and Any count their exceptions."""
    if name != "Sum":
        odd = tape.apply(machine.EQ if name == "All" else machine.NEQ, x, ZERO)
        count = _reduced(tape, "Sum", axes, odd)
        return tape.apply(machine.EQ if name == "All" else machine.NEQ, count, ZERO)
    kept = np.zeros_like(x).sum(axes, keepdims=True)
    targets = np.arange(kept.size).reshape(kept.shape)
    return tape.accumulate(np.zeros_like(x).sum(axes), targets, x)


def _moved(node: Apply, inputs: list[Any], data: dict[int, Array]) -> list[Array]:
    """What the Op makes of these arrays in place of some of its inputs."""
    if any(isinstance(x, _Held) for i, x in enumerate(inputs) if i not in data):
        raise Unsupported("an index that varies")
    if any(node.inputs[i].dtype != "float64" for i in data):
        as_floats = {i: tensor(dtype="float64", shape=node.inputs[i].type.shape) for i in data}
        node = node.op.make_node(*(as_floats.get(i, x) for i, x in enumerate(node.inputs)))
    given = [np.array(data[i], float) if i in data else x for i, x in enumerate(inputs)]
    return [np.asarray(x).astype(int) for x in perform(node, given)]


def _updated(tape: Tape, node: Apply, inputs: list[Any]) -> Array:
    x, y = (_places(tape, value) for value in inputs[:2])
    if node.op.set_instead_of_inc:
        return _moved(node, inputs, {0: x, 1: y})[0]
    [hits] = _moved(node, inputs, {0: 0 * x, 1: 0 * y + 1})
    if hits.max(initial=0) <= 1:
        [placed] = _moved(node, inputs, {0: 0 * x, 1: y})
        return tape.accumulate(x, np.flatnonzero(hits), placed[hits > 0])
    if len(inputs) == 3:  # Repeated rows, if that explains the hits.
        targets = np.arange(x.size).reshape(x.shape)[inputs[2] % len(x)]
        if np.array_equal(np.bincount(targets.ravel(), minlength=x.size), hits.ravel()):
            return tape.accumulate(x, targets, y)
    raise Unsupported("repeated indices")


def _translated(tape: Tape, node: Apply, inputs: list[Any]) -> list[Array]:
    op, name = node.op, type(node.op).__name__
    if name in _UPDATING:
        return [_updated(tape, node, inputs)]
    if name in _MOVING:
        joined = [i for i, x in enumerate(node.inputs) if name == "Join" and x.type.ndim]
        return _moved(node, inputs, {i: _places(tape, inputs[i]) for i in joined or [0]})
    checked = name in ("Assert", "CheckAndRaise") and not any(
        isinstance(x, _Held) for x in inputs[1:]
    )
    if name in _UNCHANGED or (checked and all(inputs[1:])):
        return [_places(tape, inputs[0])]
    places = [_places(tape, x) for x in inputs]
    if isinstance(fused := getattr(op, "scalar_op", op), Composite):
        results = _outputs(tape, fused.fgraph, [_Held(x) for x in places])
        return [np.broadcast_arrays(_places(tape, x), *places)[0] for x in results]
    if name == "Elemwise" or type(op).__module__.startswith("pytensor.scalar"):
        return [_elementwise(tape, getattr(op, "scalar_op", op), node, *places)]
    if name in ("Sum", "All", "Any"):
        return [_reduced(tape, name, op.axis, places[0])]
    if name == "MakeVector":
        return [np.array(places)]
    if name == "Dot":
        return [tape.dot(*places)]
    if name == "CumOp" and op.mode == "add" and places[0].ndim == 1:
        return [tape.running_sum(places[0])]
    if name == "KernelOp":
        return tape.kernel(op.name, places, op.shapes(*(x.shape for x in places)))
    raise Unsupported(name)


def _outputs(tape: Tape, graph: Any, given: list[Any]) -> list[Any]:
    values = dict(zip(graph.inputs, given, strict=True))

    def value_of(x: Any) -> Any:
        return x.data if isinstance(x, Constant) else values[x]

    for node in graph.toposort():
        inputs = [value_of(x) for x in node.inputs]
        if type(node.op).__name__ in ("Shape", "Shape_i") and isinstance(inputs[0], _Held):
            inputs = [inputs[0].places]
        if isinstance(node.op, OpFromGraph):
            results = _outputs(tape, node.op.fgraph, inputs)
        elif any(isinstance(x, _Held) for x in inputs):
            results = [_Held(np.asarray(x)) for x in _translated(tape, node, inputs)]
        else:
            results = perform(node, inputs)
        values.update(zip(node.outputs, results, strict=True))
    return [value_of(x) for x in graph.outputs]


def translate(graph: FunctionGraph, position_size: int, numbers_size: int) -> Tape:
    """`graph` maps the position and the numbers to one vector."""
    tape = Tape(position_size, numbers_size)
    [output] = _outputs(tape, graph, [_Held(x) for x in tape.inputs()])
    result = _places(tape, output)
    tape.result = tape.in_a_row(result), result.size
    return tape
