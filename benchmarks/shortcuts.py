"""What each of the sampler's shortcuts saves for ClimLoco, in seconds of processor time.

Each compilation is in a new process, with the kernels on disk and PyTensor's cache empty.
"""

import sys
import time
from collections.abc import Callable, Sequence
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import get_mode

import bayes_oc as boc
from bayes_oc.cli import collect_garbage_rarely
from bayes_oc.inference.nuts import chain, density, driver, quick_ops
from bayes_oc.inference.parts import kernel_op
from benchmarks._measure import print_table, run_python


def plain_slices(shapes: Sequence[tuple[int | None, ...]]) -> Callable[..., list[Any]]:
    def view(vector: Any, layout: Any, row: range, shape: tuple[int | None, ...]) -> Any:
        if not shape:
            return vector[layout[row[0]]]
        lengths = [layout[i] if n is None else n for i, n in zip(row[2:], shape, strict=True)]
        return pt.specify_shape(vector[layout[row[0]] : layout[row[1]]].reshape(lengths), shape)

    rows = list(zip(quick_ops.Unpack(shapes).rows(), shapes, strict=True))
    return lambda vector, layout, return_list: [view(vector, layout, *row) for row in rows]


def direct_call(kernel: Any, arguments: tuple[Any, ...], symbol: str) -> tuple[Any, Any]:
    kernel.compile(arguments)
    call = numba.njit(inline="always")(lambda inputs: kernel(*inputs))
    return call, kernel.overloads[arguments].signature.return_type


WITHOUT = {
    "QuickDot": (density, "numba_mode", lambda: get_mode("NUMBA")),
    "Unpack": (density, "Unpack", plain_slices),
    "call_by_symbol": (kernel_op, "call_by_symbol", direct_call),
}


def method() -> boc.ClimLoco:
    x = np.random.default_rng(16).normal(size=(16, 3))
    return boc.ClimLoco(boc.ConstraintData(x[:, :2], x.sum(1), [0.3, 0.1], [0.2, 0.4]))


def processor_seconds(function: Callable[[], Any]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def compile_seconds(without: str) -> float:
    if without in WITHOUT:
        setattr(*WITHOUT[without])
    climloco = method()
    model = climloco.precondition(climloco.model, boc.SamplerOptions(1), None)
    point = driver.starting_point(model, 1)
    return processor_seconds(lambda: density.compiled_density(model, point))


def main() -> None:
    def fit() -> None:
        method().fit(1, cores=1, progressbar=False)

    fit()  # This puts the kernels on disk.
    seconds = {}
    for name in ("nothing", *WITHOUT):
        with TemporaryDirectory() as scratch:
            run = run_python("-m", __name__, name, PYTENSOR_FLAGS=f"base_compiledir={scratch}")
        seconds[name] = float(run.output)
    rows = [(f"`{x}`", "Compiling", seconds["nothing"], seconds[x]) for x in WITHOUT]
    with patch.object(chain, "keep_thread_state", lambda: None):
        slower = processor_seconds(fit)
    rows.append(("`keep_thread_state`", "A fit", processor_seconds(fit), slower))
    print_table(("Shortcut", "Task", "With", "Without"), rows)


if __name__ == "__main__":
    collect_garbage_rarely()
    print(compile_seconds(sys.argv[1]))
