"""Small edits to PyTensor graphs, and their values without compiling."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, ancestors
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType

Array = NDArray[Any]
_PLAIN = Mode("py", "merge")


def uncompiled(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[Array]]:
    """PyTensor's NumPy function of the graph as it is. Rewriting would cost more than it saves."""
    function = pytensor.function(
        list(inputs), list(outputs), _PLAIN, accept_inplace=True, on_unused_input="ignore"
    )

    def run(*values: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [np.array(x) for x in function(*values)]

    return run


def fixed_parts(outputs: Sequence[Any], inputs: Sequence[Any]) -> dict[Any, Array]:
    """The largest parts of a graph that do not depend on `inputs`, with their values."""
    varying, used = set(inputs), list(outputs)
    for node in toposort(outputs, blockers=inputs):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            used += node.inputs
    parts = [x for x in dict.fromkeys(used) if x not in varying and isinstance(x.type, TensorType)]
    values = {x: x.data for x in parts if isinstance(x, Constant)}
    if derived := [x for x in parts if x not in values]:
        values.update(zip(derived, uncompiled([], derived)(), strict=True))
    return {x: np.asarray(values[x], x.dtype) for x in parts}


def substitute(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """The graph rebuilt on other variables, whose shapes may be better or less well known.

    PyTensor 2's `graph_replace` fails if one replaced variable depends on another.
    """
    rebuilt = dict(replacements)
    for node in toposort(outputs, blockers=list(replacements)):
        if any(x in rebuilt for x in node.inputs):
            clone = node.clone_with_new_inputs([rebuilt.get(x, x) for x in node.inputs], False)
            for old, new in zip(node.outputs, clone.outputs, strict=True):
                rebuilt.setdefault(old, _broadcasting_like(old, new))
    return [rebuilt.get(x, x) for x in outputs]


def _broadcasting_like(old: Any, new: Any) -> Any:
    """PyTensor broadcasts an axis only if it knows its length to be one."""
    if not isinstance(old.type, TensorType):
        return new
    lost = [i for i, n in enumerate(old.type.shape) if n == 1 and new.type.shape[i] != 1]
    return pt.specify_broadcastable(new, *lost) if lost else new


def digest(outputs: Sequence[Any]) -> str:
    """A hash of a graph with its numbers, the same in every process."""
    text = pytensor.dprint(list(outputs), file="str", print_type=True)
    hashed = hashlib.sha256(re.sub(r"0x[0-9a-fA-F]+", "", text).encode())
    for x in ancestors(outputs):
        if isinstance(x, Constant | SharedVariable) and isinstance(x.type, TensorType):
            hashed.update(
                np.asarray(x.data if isinstance(x, Constant) else x.get_value()).tobytes()
            )
    return hashed.hexdigest()
