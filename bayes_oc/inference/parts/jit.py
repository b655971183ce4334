"""Compiling kernels: the decorator, and the notice that a first run is slow."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba import njit
from numba.core import event

from bayes_oc.core.progress import say
from bayes_oc.inference.private import cache_by_sources

_SECONDS_WORTH_A_NOTICE = 2


def cached_jit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True)`, for a function that inlines helpers from other files."""
    return lambda function: cache_by_sources(njit(**options)(function))


class _Notice(event.Listener):
    """Numba reports what it compiles, and not what it loads from its cache."""

    def __init__(self) -> None:
        self.seconds, self.given = 0.0, False
        self._starts: list[float] = []

    def on_start(self, _: event.Event) -> None:
        self._starts.append(now := time.monotonic())
        if not self.given and self.seconds + now - self._starts[0] > _SECONDS_WORTH_A_NOTICE:
            self.given = True
            say("Compiling the model, once on this machine. This takes a minute or so.")

    def on_end(self, _: event.Event) -> None:
        began = self._starts.pop()
        if not self._starts:
            self.seconds += time.monotonic() - began


@contextmanager
def announcing_compilation(shown: bool) -> Iterator[None]:
    """Say so, once, if Numba spends a noticeable time on compiling."""
    if not shown:
        yield
        return
    with event.install_listener("numba:compile", _Notice()):
        yield
