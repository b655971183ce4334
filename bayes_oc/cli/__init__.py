"""The `bayes-oc` command. Commands import what they need when they run, so help is quick."""

import gc
import io
import sys
from typing import Annotated

import typer

from bayes_oc import __version__
from bayes_oc.cli import calibrate, constrain, demo, extremes, files, krige, project, rank, validate
from bayes_oc.cli.groups import flattened
from bayes_oc.cli.running import guarded

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Climate projections from model ensembles and noisy observations."""


for _command in (
    demo.demo,
    project.project,
    krige.krige,
    extremes.extremes,
    constrain.constrain,
    validate.validate,
    calibrate.calibrate,
    rank.rank,
    files.inspect,
    files.datasets,
):
    app.command()(flattened(guarded(_command)))


def collect_garbage_rarely() -> None:
    """Importing and compiling make millions of lasting objects, which each collection revisits."""
    gc.set_threshold(50_000)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_garbage_rarely()
    try:
        app(prog_name="bayes-oc")
    finally:
        gc.freeze()  # A last collection would hold up the exit by two seconds.
