"""Many independent fits: on local processes or a Dask cluster, saved as they finish."""

import hashlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import cloudpickle
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc import __version__
from bayes_oc.core.options import available_cores
from bayes_oc.core.progress import progress
from bayes_oc.core.settings import to_json
from bayes_oc.core.storage import PathLike, as_path, storable, write_netcdf
from bayes_oc.errors import (
    BayesOCError,
    ConvergenceWarning,
    InputError,
    listed,
    muted,
    notify,
)

Outcome = xr.Dataset | str
"""What a task returned, or why it failed."""


class Cluster(Protocol):
    """A Dask client."""

    def get_executor(self, *, pure: bool) -> Executor: ...


Executors: TypeAlias = int | str | Executor | Cluster | None
"""Local processes, or their number; "serial"; a scheduler's address; or what runs the tasks."""


@dataclass(frozen=True)
class Task:
    """`function(*arguments)` returns a Dataset that depends on nothing but `identity`."""

    function: Callable[..., xr.Dataset]
    arguments: tuple[Any, ...]
    identity: Any

    @property
    def file_name(self) -> str:
        words = to_json([__version__, self.function.__name__, self.identity])
        return f"{hashlib.sha256(words.encode()).hexdigest()[:32]}.nc"


def fingerprint(datasets: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for group, dataset in sorted(datasets.items()):
        digest.update(to_json([group, storable(dataset).attrs]).encode())
        for name in sorted(map(str, dataset.variables)):
            values = dataset[name].to_numpy()
            digest.update(to_json([name, dataset[name].dims, values.shape]).encode())
            numeric = values.dtype.kind in "fiub"
            digest.update(
                np.nan_to_num(values.astype(float), nan=np.pi).tobytes()
                if numeric
                else to_json(values.astype(str)).encode()
            )
    return digest.hexdigest()


def attempt(packed: bytes) -> Outcome:
    """Run a task. Convergence is reported through its result, the same on every executor."""
    try:
        with muted():
            task = pickle.loads(packed)
            return storable(task.function(*task.arguments))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _serve() -> None:
    """A worker process: tasks come on standard input and outcomes leave on standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        try:
            packed = pickle.load(sys.stdin.buffer)
            pickle.dump(attempt(packed), answers)
            answers.flush()
        except (EOFError, BrokenPipeError):
            os._exit(0)


class _Workers:
    """One fresh interpreter per thread.

    Unlike `multiprocessing`, this never imports the user's script again, so it needs no main guard
    and works in notebooks; and a worker that dies takes only its own task with it.
    """

    def __init__(self) -> None:
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._closed = False

    def attempt(self, packed: bytes) -> Outcome:
        thread = threading.get_ident()
        for _ in range(2):
            if self._closed:
                break
            if thread not in self._processes:
                command = (
                    f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import _serve; "
                    "_serve()"
                )
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-c", command], stdin=subprocess.PIPE, stdout=subprocess.PIPE
                )
            process: Any = self._processes[thread]
            try:
                pickle.dump(packed, process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                self._stop(thread)
        return "its worker process died twice"

    def _stop(self, thread: int) -> None:
        if process := self._processes.pop(thread, None):
            process.kill()
            process.communicate()

    def close(self) -> None:
        self._closed = True
        for process in list(self._processes.values()):
            process.kill()

    def reap(self) -> None:
        """Close the pipes, once no thread uses them."""
        for thread in list(self._processes):
            self._stop(thread)


def _on_pool(
    pool: Executor, run: Callable[[bytes], Outcome], packed: dict[str, bytes]
) -> Iterator[tuple[str, Outcome]]:
    futures = {pool.submit(run, task): name for name, task in packed.items()}
    try:
        for future in as_completed(futures):
            error = future.exception()
            yield futures[future], future.result() if error is None else repr(error)
    finally:
        for future in futures:
            future.cancel()


def _outcomes(executor: Any, packed: dict[str, bytes]) -> Iterator[tuple[str, Outcome]]:
    with ExitStack() as stack:
        if isinstance(executor, str) and executor != "serial":
            executor = stack.enter_context(_connect(executor))
        if executor == "serial" or (executor is None and min(len(packed), available_cores()) <= 1):
            yield from ((name, attempt(task)) for name, task in packed.items())
        elif executor is None or isinstance(executor, int):
            workers = _Workers()
            stack.callback(workers.reap)
            threads = stack.enter_context(ThreadPoolExecutor(executor or available_cores()))
            stack.callback(workers.close)
            yield from _on_pool(threads, workers.attempt, packed)
        else:
            pool = executor if isinstance(executor, Executor) else executor.get_executor(pure=False)
            yield from _on_pool(pool, attempt, packed)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask: install the 'dask' extra of bayes_oc.") from error
    try:
        return Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}.") from error


def _check_executor(executor: Any) -> None:
    if isinstance(executor, str):
        known = executor == "serial" or ":" in executor
    elif isinstance(executor, int):
        known = executor > 0
    else:
        known = (
            executor is None or isinstance(executor, Executor) or hasattr(executor, "get_executor")
        )
    if not known:
        raise InputError(
            "executor is None (local processes), a number of processes, 'serial', a Dask client, "
            f"a scheduler's address, or a concurrent.futures executor; got {executor!r}."
        )


def _saved(path: Path) -> xr.Dataset | None:
    try:
        return xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        return None


def run_tasks(
    description: str,
    tasks: Mapping[str, Task],
    executor: Executors,
    store: PathLike | None,
    progressbar: bool,
) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """The tasks' results in their order, and the reasons of those that failed."""
    _check_executor(executor)
    outcomes: dict[str, Outcome] = {}
    folder = None if store is None else as_path(store)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        found = {name: _saved(folder / task.file_name) for name, task in tasks.items()}
        outcomes = {name: result for name, result in found.items() if result is not None}
    packed = {name: cloudpickle.dumps(task) for name, task in tasks.items() if name not in outcomes}
    # Libraries change the warning filters and BLAS's threads for a while, and tasks on threads can
    # leave them changed. Both are put back before this warns of anything.
    with (
        warnings.catch_warnings(),
        threadpool_limits(None),
        progress(description, len(tasks), progressbar) as show,
    ):
        show(len(outcomes))
        for name, outcome in _outcomes(executor, packed):
            outcomes[name] = outcome
            if folder is not None and isinstance(outcome, xr.Dataset):
                write_netcdf(outcome, folder / tasks[name].file_name)
            show(len(outcomes))
    results = {name: x for name in tasks if isinstance(x := outcomes[name], xr.Dataset)}
    failures = {name: x for name in tasks if isinstance(x := outcomes[name], str)}
    if failures:
        message = f"{len(failures)} of {len(tasks)} fits failed: " + listed(
            (f"{n} ({x})" for n, x in failures.items()), 3
        )
        if not results:
            raise BayesOCError(message)
        notify(message, ConvergenceWarning)
    return results, failures
