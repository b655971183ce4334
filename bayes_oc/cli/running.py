"""How every command runs: warnings and errors go to standard error, without tracebacks."""

import functools
import logging
import os
import warnings
from collections.abc import Callable
from typing import Any

import typer

from bayes_oc.errors import BayesOCError, ConvergenceWarning, DataWarning

notices: list[str] = []
"""The warnings of the running command, for its JSON and its report."""
readings: list[str] = []
"""How it read each input."""


def say(message: str) -> None:
    typer.echo(message, err=True)


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name != "bayes_oc.reading":
            say(record.getMessage())
        elif record.getMessage() not in readings:
            readings.append(record.getMessage())
            say(record.getMessage())


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if str(message) not in notices:
        notices.append(str(message))
        say(f"{'Note' if category is DataWarning else 'Warning'}: {message}")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        os.environ.setdefault("MPLBACKEND", "agg")
        notices.clear()
        readings.clear()
        log, handler = logging.getLogger("bayes_oc"), _Progress()
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        try:
            with warnings.catch_warnings():
                for category in (DataWarning, ConvergenceWarning):
                    warnings.simplefilter("always", category)
                warnings.showwarning = _show_warning
                command(**arguments)
        except (BayesOCError, OSError) as error:
            say(f"Error: {error}")
            raise typer.Exit(2) from None
        finally:
            log.removeHandler(handler)

    return run
