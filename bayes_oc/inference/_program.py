"""A PyMC model compiled for nutpie, with its numbers kept out of the code.

Folds, priors and simulated data sets then share one compiled program in a process, and one entry
of PyTensor's disk cache between processes.
"""

import itertools
from collections import deque
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors, clone_replace, graph_replace
from pytensor.graph.basic import equal_computations

from bayes_oc.inference._kernel_op import KernelOp, Pullback
from bayes_oc.inference._quick_ops import Unpack, numba_mode


def _number_of(leaf: Any) -> NDArray[Any] | None:
    """The value of a constant that is data. Round scalars are algebra, and stay in the graph."""
    if getattr(leaf, "dtype", None) != "float64":
        return None
    if isinstance(leaf, SharedVariable):
        return np.asarray(leaf.get_value())
    if not isinstance(leaf, Constant) or not leaf.data.size or not np.isfinite(leaf.data).all():
        return None
    first = leaf.data.flat[0]
    return None if (leaf.data == first).all() and 4 * first % 1 == 0 else np.asarray(leaf.data)


class Program:
    """The log density and the traced variables as functions of a position and of `numbers`."""

    def __init__(self, model: pm.Model, shapes: list[tuple[int, ...]]) -> None:
        traced = [*model.free_RVs, *model.deterministics]
        self.names = [variable.name for variable in traced]
        outputs = [model.logp(), *model.replace_rvs_by_values(traced)]
        self.position = pt.dvector(shape=(sum(int(np.prod(shape)) for shape in shapes),))
        self.constants = pt.dvector()
        substitutes = dict(zip(model.value_vars, _pieces(self.position, shapes), strict=True))

        leaves = [leaf for leaf in ancestors(outputs) if leaf.owner is None]
        lifted = {leaf: x for leaf in leaves if (x := _number_of(leaf)) is not None}
        # Equal constants must stay equal, or PyTensor cannot merge the work done on them.
        distinct = {(x.shape, x.tobytes()): x for x in lifted.values()}
        pieces = _pieces(self.constants, [shape for shape, _ in distinct])
        places = dict(zip(distinct, pieces, strict=True))
        substitutes |= {leaf: places[x.shape, x.tobytes()] for leaf, x in lifted.items()}
        # What is left, such as the lengths of dimensions, is fixed.
        for leaf in leaves:
            if isinstance(leaf, SharedVariable) and leaf not in lifted:
                substitutes[leaf] = pt.constant(leaf.get_value())
        self.numbers = np.concatenate([[], *(x.ravel() for x in distinct.values())])
        self.outputs = graph_replace(outputs, substitutes, strict=False)
        self._compiled: Any = None

    def _same_as(self, other: "Program") -> bool:
        alike = self.position.type == other.position.type and len(self.names) == len(other.names)
        inputs = [self.position, self.constants], [other.position, other.constants]
        return alike and equal_computations(self.outputs, other.outputs, *inputs)

    def _as_op(self, outputs: list[Any], reverse: Pullback | None = None) -> KernelOp:
        """`outputs` as one opaque call, which nutpie does not optimise again in every process."""
        outputs = [x.astype("float64") for x in outputs]
        inputs = [self.position, self.constants]
        function = pm.compile(inputs, outputs, mode=numba_mode(), on_unused_input="ignore")
        shapes = [x.type.shape for x in outputs]
        name = f"{__name__}.function{next(_function_numbers)}"
        return KernelOp(function.vm.jit_fn, lambda *_: shapes, reverse, name)

    def compile(self) -> Any:
        """nutpie's compiled model, in which traced variable i is named `traced{i}`."""
        for known in _compiled_programs:
            if known._same_as(self):
                return known._compiled.with_data(numbers=self.numbers)
        # Rewriting changes a graph in place, and this one is kept for comparisons.
        logp, *traced = clone_replace(self.outputs)
        logp = rewrite_pregrad(logp)
        # With fast math, code from the disk cache rounds differently from code just compiled, and
        # one seed would give two sets of draws.
        with pytensor.config.change_flags(numba__fastmath=False):
            density = self._as_op(
                [logp[None], pt.grad(logp, self.position)], lambda _, out, d: [d[0][0] * out[1]]
            )
            values = self._as_op(traced)
            with pm.Model(model=None) as flat:
                position = pm.Flat("position", shape=self.position.type.shape)
                numbers = pm.Data("numbers", self.numbers)
                pm.Potential("logp", density(position, numbers)[0][0])
                for i, variable in enumerate(values(position, numbers, return_list=True)):
                    pm.Deterministic(f"traced{i}", variable)
            self._compiled = nutpie.compile_pymc_model(flat)
        _compiled_programs.append(self)
        return self._compiled


_compiled_programs: deque[Program] = deque(maxlen=12)
_function_numbers = itertools.count()


def _pieces(vector: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    return list(Unpack(shapes)(vector, return_list=True)) if shapes else []
