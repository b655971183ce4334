"""Timers and tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(functions: Mapping[Any, Callable[[], Any]], rounds: int = 15) -> dict[Any, float]:
    """Median seconds per call. The functions take turns, so a busy moment slows them all."""
    batches = {}
    for name, function in functions.items():
        function()
        batches[name] = max(1, int(0.05 / seconds(function)))
    times: dict[Any, list[float]] = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            times[name].append(sum(seconds(function) for _ in range(batches[name])) / batches[name])
    return {name: median(each) for name, each in times.items()}


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    processor_seconds: float


# A child starts with its parent's peak memory, so a small process stands between the two.
_REPORT_PEAK = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print("", time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


def run_python(*arguments: object, **environment: str) -> Process:
    """The wall time, peak memory and standard output of a new interpreter."""
    command = [sys.executable, "-c", _REPORT_PEAK, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, elapsed, peak, processor = done.stdout.rsplit(" ", 3)
    megabytes = int(peak) / (1e6 if sys.platform == "darwin" else 976.6)
    return Process(float(elapsed), megabytes, output, float(processor))


def caches_in(folder: object) -> dict[str, str]:
    """The environment of a process that keeps its compiled code in this folder."""
    return {"NUMBA_CACHE_DIR": str(folder), "PYTENSOR_FLAGS": f"base_compiledir={folder}"}


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return f"{cell:.0f}" if cell >= 100 else f"{cell:.3g}"
        return str(cell)

    lines = [header, ["---"] * len(header), *rows]
    print("", *(f"| {' | '.join(map(text, line))} |" for line in lines), sep="\n", flush=True)
