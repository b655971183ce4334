"""A model's log density and gradient as machine code, with its numbers kept out of the code.

Folds, priors and other data of one shape then share a program, and a later process reads it from
disk without differentiating or rewriting the graph again.
"""

import hashlib
import logging
import pickle
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import njit
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numpy.typing import NDArray
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import clone_replace

from bayes_oc.core.storage import write_bytes
from bayes_oc.sampling.compat import INTERPRETED
from bayes_oc.sampling.internals import graphs
from bayes_oc.sampling.internals.jit import sources_digest
from bayes_oc.sampling.internals.kernel_op import KernelOp, address_of, link
from bayes_oc.sampling.internals.nutpie_model import VECTOR, run_program
from bayes_oc.sampling.internals.quick_ops import Unpack, numba_mode

_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")
_in_memory: dict[str, CompileResult] = {}


class Program:
    """`compile()` gives a function of (position, `numbers`): the log density, then its gradient."""

    def __init__(self, model: pm.Model, shapes: list[tuple[int, ...]]) -> None:
        self._position = pt.dvector(shape=(sum(int(np.prod(shape)) for shape in shapes),))
        self._constants = pt.dvector()
        density = graphs.fold_constants([model.logp()])
        lifted = graphs.numbers_in(density)
        # Equal constants must stay equal, or PyTensor cannot merge the work done on them.
        distinct = {(x.shape, x.tobytes()): x for x in lifted.values()}
        pieces = _pieces(self._constants, [shape for shape, _ in distinct])
        places = dict(zip(distinct, pieces, strict=True))
        substitutes = dict(zip(model.value_vars, _pieces(self._position, shapes), strict=True))
        substitutes |= {leaf: places[x.shape, x.tobytes()] for leaf, x in lifted.items()}
        self.numbers = np.concatenate([[0.0], *(x.ravel() for x in distinct.values())])[1:].copy()
        [self._density] = graphs.substitute(density, substitutes)

    def compile(self, near: NDArray[Any]) -> CompileResult:
        """Stored code is used only if it gives the graph's own density at the position `near`."""
        if graphs.has_foreign_code([self._density]):
            return self._compile()[0]
        key = self._key()
        path = Path(pytensor.config.base_compiledir, "bayes_oc", f"{key}.program")
        compiled = _in_memory.get(key) or _read(path)
        if compiled is None or not self._agrees(compiled, near):
            compiled, kernels = self._compile()
            _write(path, compiled, kernels)
        _in_memory[key] = compiled
        return compiled

    def _key(self) -> str:
        graph = graphs.digest([self._density], [self._position, self._constants])
        processor = cpu_target.target_context.codegen().magic_tuple()
        parts = graph, processor, sys.version, sources_digest(__name__), *map(version, _LIBRARIES)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]

    def _agrees(self, compiled: CompileResult, position: NDArray[Any]) -> bool:
        inputs = [self._position, self._constants]
        plain = pm.compile(inputs, self._density, mode=INTERPRETED, on_unused_input="ignore")
        with np.errstate(all="ignore"):
            expected = plain(position, self.numbers)
        found = run_program(address_of(compiled), position, self.numbers)[0]
        return bool(np.isclose(found, expected, rtol=1e-7, atol=1e-7, equal_nan=True))

    def _compile(self) -> tuple[CompileResult, list[tuple[str, list[int]]]]:
        """The code, and the kernels that it calls by name."""
        logging.getLogger("bayes_oc").info(
            "Compiling the model, once for its shape on this machine."
        )
        density = rewrite_pregrad(clone_replace(self._density))
        both = graphs.as_vector([density, pt.grad(density, self._position)])
        inputs = [self._position, self._constants]
        # With fast math, code from the disk cache rounds differently from code just compiled, and
        # one seed would give two sets of draws.
        with pytensor.config.change_flags(numba__fastmath=False):
            function = pm.compile(inputs, [both], mode=numba_mode(), on_unused_input="ignore")
            # A copy, because code from PyTensor's own cache cannot be written out again.
            ours = njit(no_cfunc_wrapper=True)(function.vm.jit_fn.py_func)
            # This compiles it. A `*args` is folded into one tuple, passed as its members are.
            folded = ours.get_call_template((VECTOR, VECTOR), {})[2]
        kernels = [
            (node.op.name, [x.ndim for x in node.inputs])
            for node in function.maker.fgraph.apply_nodes
            if isinstance(node.op, KernelOp)
        ]
        return ours.overloads[tuple(folded)], kernels


def _pieces(vector: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    return list(Unpack(shapes)(vector, return_list=True)) if shapes else []


def _write(path: Path, compiled: CompileResult, kernels: list[tuple[str, list[int]]]) -> None:
    # Code that holds this process's addresses is of no use to another.
    with suppress(OSError, ValueError, pickle.PicklingError):
        if not compiled.library.has_dynamic_globals:
            write_bytes(serialize.dumps((kernels, compiled._reduce())), path)


def _read(path: Path) -> CompileResult | None:
    try:
        kernels, parts = pickle.loads(path.read_bytes())
        for name, dimensions in kernels:
            link(name, dimensions)
    except (OSError, EOFError, KeyError, ImportError, AttributeError, pickle.UnpicklingError):
        return None
    cpu_target.target_context.refresh()
    return CompileResult._rebuild(cpu_target.target_context, *parts)
