"""Reading and reshaping PyTensor graphs."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, FunctionGraph, ancestors, graph_replace
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType

_TRUSTED = ("pytensor.", "pymc.", "bayes_oc.")


def _value_of(leaf: Any) -> Any:
    return leaf.data if isinstance(leaf, Constant) else leaf.get_value()


def perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), cells)
    return [cell[0] for cell in cells]


def without_parameter_errors(outputs: Sequence[Any]) -> list[Any]:
    """A density that is -inf for impossible parameters, as PyMC compiles it."""
    graph = FunctionGraph(outputs=list(outputs), copy_inputs=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    return list(graph.outputs)


def evaluator(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[Any]]:
    """A function that works through the graph as it is. Rewriting would cost more than it saves."""
    graph = FunctionGraph(list(inputs), without_parameter_errors(outputs), copy_inputs=False)
    MergeOptimizer().rewrite(graph)
    nodes = graph.toposort()
    last_use = {x: node for node in nodes for x in node.inputs if x not in graph.outputs}
    constants = {x: x.data for x in graph.variables if isinstance(x, Constant)}

    def run(*given: Any) -> list[Any]:
        values = constants | dict(zip(inputs, given, strict=True))
        for node in nodes:
            results = perform(node, [values[x] for x in node.inputs])
            values.update(zip(node.outputs, results, strict=True))
            for x in node.inputs:
                if last_use.get(x) is node:
                    values.pop(x, None)
        return [np.asarray(values[x]) for x in graph.outputs]

    return run


def fold_constants(outputs: Sequence[Any]) -> list[Any]:
    """The graph with its data fixed, and with what depends on them alone worked out."""
    leaves = (x for x in ancestors(outputs) if isinstance(x, Constant | SharedVariable))
    values = {leaf: _value_of(leaf) for leaf in leaves}
    used = set(outputs)
    for node in toposort(outputs):
        if all(x in values for x in node.inputs):
            results = perform(node, [values[x] for x in node.inputs])
            values.update(zip(node.outputs, results, strict=True))
        else:
            used.update(node.inputs)
    folded = {
        x: x.type.clone(shape=np.shape(value)).make_constant(np.asarray(value, x.dtype))
        for x, value in values.items()
        if x in used and isinstance(x.type, TensorType) and not isinstance(x, Constant)
    }
    return substitute(outputs, folded)


def substitute(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """The graph rebuilt on other variables, whose shapes may be better known."""
    if not pytensor.__version__.startswith("2."):
        return list(graph_replace(list(outputs), dict(replacements), strict=False))
    # There `graph_replace` fails if one replaced variable depends on another.
    rebuilt = {old: old.type.filter_variable(new) for old, new in replacements.items()}
    for node in toposort(outputs, blockers=list(replacements)):
        if any(x in rebuilt for x in node.inputs):
            clone = node.clone_with_new_inputs([rebuilt.get(x, x) for x in node.inputs])
            for old, new in zip(node.outputs, clone.outputs, strict=True):
                rebuilt.setdefault(old, new)
    return [rebuilt.get(x, x) for x in outputs]


def numbers_in(outputs: Sequence[Any]) -> dict[Any, NDArray[Any]]:
    """The constants that are data. Round scalars are algebra, and stay in the graph."""
    found = {}
    for leaf in ancestors(outputs):
        if isinstance(leaf, Constant) and getattr(leaf, "dtype", None) == "float64":
            data = np.asarray(leaf.data)
            if data.size and np.isfinite(data).all():
                first = data.flat[0]
                if not ((data == first).all() and 4 * first % 1 == 0):
                    found[leaf] = data
    return found


def digest(outputs: Sequence[Any], inputs: Sequence[Any] = ()) -> str:
    """A hash of a graph's operations, types and constants, the same in every process."""
    variables = list(ancestors(outputs))
    places, hashed = {x: i for i, x in enumerate(variables)}, hashlib.sha256()
    hashed.update(repr([places.get(x) for x in (*outputs, *inputs)]).encode())
    for x in variables:
        words: list[Any] = [str(x.type)]
        if node := x.owner:
            op = node.op
            words += [type(op).__name__, re.sub(r"0x[0-9a-f]+", "", str(op)), x.index]
            words += [places[y] for y in node.inputs]
            if isinstance(op, HasInnerGraph):
                words.append(digest(op.inner_outputs, op.inner_inputs))
        elif isinstance(x, Constant | SharedVariable) and hasattr(x.type, "dtype"):
            hashed.update(np.asarray(_value_of(x)).tobytes())
        elif isinstance(x, Constant):
            words.append(repr(x.data))
        hashed.update(repr(words).encode())
    return hashed.hexdigest()


def has_foreign_code(outputs: Sequence[Any]) -> bool:
    """Whether an Op is a user's, whose code may change while its name stays."""
    ops = [getattr(node.op, "core_op", node.op) for node in toposort(outputs)]
    ops += [op.scalar_op for op in ops if hasattr(op, "scalar_op")]
    return any(
        not type(op).__module__.startswith(_TRUSTED) or type(op).__name__ == "FromFunctionOp"
        for op in ops
    )


def as_vector(pieces: Sequence[Any]) -> Any:
    return pt.concatenate([pt.as_tensor(x).astype("float64").ravel() for x in pieces])
