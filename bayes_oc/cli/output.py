"""What a command prints, and the files that `--out` writes."""

import io
import json
import math
import shlex
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import typer

import bayes_oc as boc
from bayes_oc.cli.running import notices, readings, say
from bayes_oc.errors import notify
from bayes_oc.report.findings import Findings
from bayes_oc.report.folder import OutputFolder

REPORT = "report.html"


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _jsonable(part) for name, part in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_jsonable(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        else cell
    )


def write_csv(table: Any, path: Path) -> None:
    flat = table.reset_index() if any(table.index.names) else table
    text = {name: flat[name].map(_as_text) for name in flat if flat[name].dtype.kind in "OT"}
    flat.assign(**text).rename(columns=_as_text).to_csv(path, index=False)


def _png(draw: Callable[[], Any]) -> bytes:
    import matplotlib.pyplot as plt
    import numpy as np

    figure, stream = np.ravel(draw())[0].figure, io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    plt.close(figure)
    return stream.getvalue()


def _command_line(context: typer.Context, seed: int | None) -> str:
    """The command as it was given, with the seed that it drew and without its folder."""
    words = ["bayes-oc", str(context.info_name)]
    for parameter in context.command.params:
        value = (
            seed
            if parameter.name == "seed" and seed is not None
            else context.params[str(parameter.name)]
        )
        if (
            parameter.name in ("out", "force", "as_json")
            or value is None
            or value == parameter.default
        ):
            continue
        flag = [parameter.opts[0]] if parameter.opts[0].startswith("-") else []
        for one in value if isinstance(value, list | tuple) else [value]:
            words += flag if one is True else [*flag, str(one)]
    return shlex.join(words)


class Output:
    """Checks the folder before the work starts; `files` are those that the command may write."""

    def __init__(
        self,
        context: typer.Context,
        as_json: bool,
        out: Path | None = None,
        force: bool = False,
        files: str = "",
    ) -> None:
        if force and out is None:
            notify("--force has no effect without --out.")
        self.context, self.as_json, self.out = context, as_json, out
        self.folder = (
            None
            if out is None
            else context.with_resource(OutputFolder(out, [*files.split(), REPORT], force))
        )

    def finish(self, findings: Findings) -> None:
        if self.folder is not None:
            say("Writing the result, its figures and its report.")
            with self.folder.writing() as scratch:
                _write_files(scratch, findings, _command_line(self.context, findings.seed))
        if self.as_json:
            values = findings.values | ({} if findings.seed is None else {"seed": findings.seed})
            typer.echo(
                json.dumps(_jsonable(values | {"inputs": readings, "warnings": notices}), indent=2)
            )
        else:
            typer.echo("\n".join(findings.sentences))
            if findings.table is not None:
                typer.echo(
                    "\n" + findings.table.to_string(float_format="{:.4g}".format, na_rep="-")
                )
        if self.out is not None:
            say(
                f"\nThe report is {self.out / REPORT}; the result, "
                "tables and figures are beside it."
            )


def _write_files(folder: Path, findings: Findings, command: str) -> None:
    from bayes_oc.core.storage import storable, write_netcdf
    from bayes_oc.report.page import render

    for name, result in findings.saved.items():
        result.save(folder / name)
    for name, dataset in findings.datasets.items():
        write_netcdf(storable(dataset), folder / name)
    for name, table in findings.tables.items():
        write_csv(table(), folder / name)
    pictures = {}
    for name, (caption, draw) in findings.figures.items():
        pictures[caption] = _png(draw)
        (folder / name).write_bytes(pictures[caption])
    for name, result in findings.saved.items():
        if isinstance(result, boc.Fit):
            caption = f"The chains of {name}. They should overlap, and their ranks be level."
            pictures[caption] = _png(partial(boc.plots.plot_chains, result))
    (folder / REPORT).write_text(
        render(findings, pictures, notices, readings, command), encoding="utf-8"
    )
