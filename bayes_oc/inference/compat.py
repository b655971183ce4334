"""Everything that differs between PyMC 5 with ArviZ 0.23 (Python 3.11) and PyMC 6 with ArviZ 1."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# Small one-off expressions are quicker to interpret than to compile.
INTERPRETED = "FAST_COMPILE"


@cache
def _major(package: str) -> int:
    return int(version(package).split(".")[0])


def gradient_method() -> str:
    """The name of the method through which PyTensor differentiates an Op."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"


def numba_sampling() -> dict[str, Any]:
    """Arguments that make `pm.sample` use its own NUTS on the Numba backend."""
    if _major("pymc") >= 6:
        return {"nuts_sampler": "pymc", "backend": "numba"}
    return {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "NUMBA"}}


@cache
def _find_room_for_caches() -> None:
    """PyTensor and ArviZ cannot be imported without a place to write, and look in the home."""
    if "pytensor" in sys.modules or os.access(Path.home(), os.W_OK):
        return
    scratch = tempfile.mkdtemp(prefix="bayes_oc-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ.setdefault("XDG_CACHE_HOME", scratch)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={scratch}".lstrip(",")


@contextmanager
def quietly() -> Iterator[None]:
    """Without ArviZ 0.23's notice on import, or PyTensor's about its back ends."""
    _find_room_for_caches()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Loop fusion failed")
        warnings.filterwarnings("ignore", r".*np\.dot\(\) is faster on contiguous")
        yield


def pytensor_settings_kept() -> AbstractContextManager[Any]:
    """PyTensor sets these while it compiles, and threads that overlap leave them set."""
    with quietly():
        from pytensor import config

    names = ("mode", "traceback__limit", *["compute_test_value"] * (_major("pytensor") < 3))
    return config.change_flags(**{name: getattr(config, name) for name in names})


def group(trace: Any, name: str) -> xr.Dataset:
    """One group of a DataTree or an InferenceData."""
    node = trace[name]
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


def statistic(name: str, draws: NDArray[Any], **options: Any) -> NDArray[Any]:
    """ArviZ's `rhat`, `ess` or `mcse` of draws shaped (chain, draw, ...)."""
    with np.errstate(invalid="ignore", divide="ignore"), quietly():
        if _major("arviz") >= 1:
            from arviz_stats.base import array_stats

            if options.get("method") == "tail":
                options["prob"] = (0.05, 0.95)
            function = getattr(array_stats, name)
            return np.asarray(function(draws, chain_axis=0, draw_axis=1, **options))
        import arviz

        dims = ["chain", "draw", *(f"dim_{i}" for i in range(draws.ndim - 2))]
        return np.asarray(getattr(arviz, name)(xr.Dataset({"x": (dims, draws)}), **options)["x"])


def pareto_smooth(log_weights: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """Normalised Pareto-smoothed importance weights (n,) and the Pareto k."""
    if _major("arviz") >= 1:
        from arviz_stats.base import array_stats

        # This function takes a log-likelihood, whose negative is the log weight.
        smooth, k = array_stats.psislw(-log_weights, r_eff=1.0)
    else:
        with quietly():
            import arviz

        smooth, k = arviz.psislw(log_weights.copy())
    weights = np.exp(smooth - smooth.max())
    return weights / weights.sum(), float(k)


def for_arviz(tree: xr.DataTree) -> Any:
    """The tree itself for ArviZ 1, and an InferenceData for ArviZ 0.23."""
    if _major("arviz") >= 1:
        return tree
    with quietly():
        import arviz

    return arviz.from_datatree(tree)
