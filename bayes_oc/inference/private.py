"""Every use of a private or undocumented part of another library, with the reason for it.

`tests/inference/test_private.py` names any that moves or is not listed here, and `pyproject.toml`
caps the versions that they rest on. docs/benchmarks.md says what each saves.

In this module:

- `numba.core.caching`: `Dispatcher._cache`, `FunctionCache` (`_index_key`, `_py_func`,
  `_cache_file`) and `IndexDataCacheFile`. Numba's cache watches only the file that defines a
  function, so after a change to an inlined helper in another file the old kernel would still run.
- `numba.core.cgutils`, `call_conv`, `get_pointer_to_function` and `fndesc.mangled_name`. Graphs
  call a kernel by its symbol. Called directly, it would be optimised again inside every graph.
- PyTensor's `Function.vm.jit_fn`, and Numba's `Dispatcher.targetoptions`. A PyTensor function holds
  the GIL and its own storage, so chains could not run side by side.
- Python's `PyGILState_Ensure`, in `keep_thread_state`, and `eval`, in `written_out`.

Imported where they are used, because the kernels import this module and must not need PyMC:

- `pytensor.link.numba.dispatch.basic`: `numba_njit` and the `register_funcify_*` decorators give
  an Op of ours Numba code that PyTensor caches on disk (`parts/kernel_op.py`, `nuts/quick_ops.py`).
- `nutpie.compiled_pyfunc`: `from_pyfunc` samples a density that is already compiled, where nutpie's
  own route compiles again for every new set of numbers (`nuts/chain.py`).
- `pymc.initial_point` and `pymc.pytensorf`: `make_initial_point_expression` and `rewrite_pregrad`
  are the steps that `pm.sample` takes before it compiles (`nuts/driver.py`, `nuts/density.py`).
- `pymc.logprob.utils`: `local_remove_check_parameter`, so that a density can be evaluated at many
  draws at once (`evaluation.py`), and `ParameterValueError`, to name a bad prior.
"""

import ctypes
import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import intrinsic

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (bayes_oc[\w.]*) import (\w+)?", re.MULTILINE)


@cache
def sources_digest(module: str) -> str:
    """A hash of a module of the package, and of all those that it imports."""
    texts, todo = {}, [module]
    while todo:
        name = todo.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name not in texts and path.is_file():
            texts[name] = path.read_text(encoding="utf-8")
            for parent, first in _IMPORT.findall(texts[name]):
                todo += [parent, f"{parent}.{first}"]
    return hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()


class _LabelledFiles(IndexDataCacheFile):
    """Two processes that cache different signatures at once can pick one file for both."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found is not None and found[0] == key else None


class _SourcesCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _LabelledFiles

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), sources_digest(self._py_func.__module__)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk costs the next run its speed, and no more.
            super().save_overload(signature, compiled)


def cache_by_sources(dispatcher: Any) -> Any:
    """Cache on disk. With nowhere to write, each process compiles for itself."""
    with suppress(RuntimeError):
        dispatcher._cache = _SourcesCache(dispatcher.py_func)
    return dispatcher


def call_by_symbol(kernel: Any, arguments: tuple[Any, ...], symbol: str) -> tuple[Any, Any]:
    """A Numba intrinsic that calls `kernel` with a tuple of these types, and its result's type.

    Code that uses the intrinsic can be cached, and runs in any process that has made this call.
    """
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
    result = compiled.signature.return_type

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

        return result(types.BaseTuple.from_types(arguments)), generate

    return call, result


def without_the_gil(function: Any) -> Callable[..., Any]:
    """The Numba code of a PyTensor function that has not been called yet, for many threads."""
    code = function.vm.jit_fn
    code.targetoptions["nogil"] = True
    return code


def keep_thread_state() -> None:
    """Keep Python's state for the calling thread, which nutpie started, while that thread lives.

    Otherwise Python sets one up and frees it at every gradient, which takes longer than a small
    model's gradient does.
    """
    ctypes.pythonapi.PyGILState_Ensure()


def written_out(name: str, source: str, **names: Any) -> Callable[..., Any]:
    """The function of a lambda's `source`, which holds only our own names and whole numbers.

    Numba cannot loop over a tuple of unlike arrays, so each step has to be spelled out for it.
    """
    function: Callable[..., Any] = eval(source, names)
    function.__name__ = name
    return function
