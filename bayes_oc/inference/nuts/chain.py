"""One chain of nutpie's, which can wait while others use the cores, and then run on."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from numpy.typing import NDArray
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_oc.errors import BayesOCError
from bayes_oc.inference.compat import group
from bayes_oc.inference.nuts.density import Density
from bayes_oc.inference.private import keep_thread_state

Array = NDArray[Any]
_SECONDS_BETWEEN_LOOKS = 0.01


class Chain:
    """`start` maps a seed to a first position, and `settings` are for `nutpie.sample`."""

    def __init__(self, density: Density, start: Callable[[int], Array], **settings: Any) -> None:
        self.positions: list[Array] = []
        """Of every step so far, with the warm-up."""
        positions = self.positions

        def record(position: Array) -> dict[str, Array]:
            positions.append(position.copy())
            return {"first": position[:1].copy()}

        def on_the_chains_thread() -> Density:
            keep_thread_state()
            return density

        self._model = from_pyfunc(
            len(start(0)),
            on_the_chains_thread,
            lambda *seeds: record,
            [np.dtype(float)],
            [(1,)],
            ["first"],
            make_initial_point_fn=start,
        )
        self._settings = settings
        self._sampler: Any = None
        self._trace: Any = None
        self._paused = False

    def has_reached(self, steps: int) -> bool:
        """Pause the chain if it has, and otherwise let it run for a moment."""
        if self._trace is not None:
            return True
        if self._sampler is None:
            self._sampler = nutpie.sample(
                self._model, chains=1, cores=1, blocking=False, progress_bar=False, **self._settings
            )
        # A step is recorded just before nutpie stores it, so the next one must have been recorded.
        if len(self.positions) > steps:
            self._sampler.pause()
            self._paused = True
            return True
        if self._paused:
            self._sampler.resume()
            self._paused = False
        try:
            self._trace = self._sampler.wait(timeout=_SECONDS_BETWEEN_LOOKS)
        except TimeoutError:
            return False
        except RuntimeError as error:
            cause = " ".join(str(error).split("Stack backtrace")[0].split())
            raise BayesOCError(f"Sampling failed; do the priors fit the data? {cause}") from error
        return True

    def statistics(self) -> tuple[xr.Dataset, xr.Dataset]:
        """The sampler's statistics of the warm-up, and of every step since."""
        trace = self._sampler.inspect() if self._trace is None else self._trace
        return group(trace, "warmup_sample_stats"), group(trace, "sample_stats")

    def close(self) -> None:
        if self._sampler is not None and self._trace is None:
            with suppress(RuntimeError):
                self._sampler.cancel()
