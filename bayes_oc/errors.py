"""The errors and warnings of the package."""

import logging
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from operator import ne


class BayesOCError(Exception):
    """Base class of every error that the package raises on purpose."""


class InputError(BayesOCError, ValueError):
    """A file, an array or an option cannot be used as given."""


class DownloadError(BayesOCError):
    """A public data file could not be fetched or has the wrong checksum."""


class SaveError(BayesOCError, OSError):
    """A file could not be written. The result is still whole in memory."""


class ConvergenceWarning(UserWarning):
    """Monte Carlo output that should not be trusted as it stands."""


class DataWarning(UserWarning):
    """Something in the input was left out, assumed, or looks wrong."""


_muted = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Without the package's warnings in this thread alone, which a filter cannot give."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def is_muted() -> bool:
    return _muted.get()


def notify(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause is."""
    if _muted.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayes_oc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


_options: ContextVar[frozenset[str] | None] = ContextVar("options", default=None)


@contextmanager
def offering(options: frozenset[str]) -> Iterator[None]:
    """Within a user's call that takes these options. The outermost call decides."""
    outer = _options.get()
    token = _options.set(options if outer is None else outer)
    try:
        yield
    finally:
        _options.reset(token)


def advice(option: str, with_it: str, without_it: str) -> str:
    """One remedy or the other: shared code must not name an option that the user's call lacks."""
    options = _options.get()
    return with_it if options is None or option in options else without_it


def report_reading(source: str, words: str) -> None:
    """Say how an input was read: on the command line always, and in Python through `logging`."""
    logging.getLogger("bayes_oc.reading").info("Read %s: %s.", source, words)


def listed(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def _digits(name: object) -> str:
    return re.sub(r"\D", "", str(name))


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`."""
    choices = [str(choice) for choice in known]
    # A name that differs in two digits is another thing, and no slip: rcp26 is not rcp85.
    alike = [x for x in choices if sum(map(ne, _digits(name), _digits(x))) < 2]
    close = get_close_matches(str(name), alike, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed(choices, 45)}.")


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"A level is a probability between 0 and 1, such as 0.9; got {level}.")
    return level
