"""What a command prints, and the folder of `--out`."""

import json
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from bayes_oc.cli.groups import Group
from bayes_oc.cli.running import notices, readings, say
from bayes_oc.errors import notify
from bayes_oc.report.files import REPORT, draw_figures, file_names, write_files
from bayes_oc.report.findings import Findings
from bayes_oc.report.folder import OutputFolder

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[
    Path | None, typer.Option(help="A folder for the saved result, CSV, figures and report.")
]


class OutputOptions(Group):
    panel = "Output"
    out: Out = None
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier run there.")] = False
    as_json: Json = False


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


def _inputs(context: typer.Context) -> Iterator[Path]:
    """Every file that an argument may name: by itself, after REGION=, or by a fit's folder."""
    for name, value in context.params.items():
        for one in value if isinstance(value, list | tuple) else [value]:
            if name != "out" and isinstance(one, str | Path):
                for text in filter(None, (str(one), str(one).partition("=")[2])):
                    path = Path(os.path.expanduser(text))
                    yield from filter(os.path.isfile, (path, path / "fit.nc"))


class Output:
    """Checks the folder before the work starts; `files` are those that the command may write."""

    def __init__(self, context: typer.Context, options: OutputOptions, files: str = "") -> None:
        from bayes_oc.labelled.account import gathering

        self.context, self.options, self.folder = context, options, None
        self.entries = context.with_resource(gathering())
        if options.out is not None:
            folder = OutputFolder(options.out, file_names(files), options.force, _inputs(context))
            self.folder = context.with_resource(folder)
        elif options.force:
            notify("--force has no effect without --out.")

    def finish(self, findings: Findings) -> None:
        findings.entries += self.entries
        if self.folder is not None:
            self._write(self.folder, findings)
        if self.options.as_json:
            values = findings.as_json() | {"inputs": readings, "warnings": notices}
            typer.echo(json.dumps(values, indent=2))
        else:
            typer.echo(findings.as_text())
        if self.folder is not None:
            say(
                f"\nThe report is {self.folder.path / REPORT}; the result, "
                "tables and figures are beside it."
            )

    def _write(self, folder: OutputFolder, findings: Findings) -> None:
        from bayes_oc.report.page import render

        say("Writing the result, its figures and its report.")
        with folder.writing() as scratch:
            pictures = draw_figures(findings, scratch)
            command = _command_line(self.context, findings.seed)
            html = render(findings, pictures, notices, readings, command)
            write_files(scratch, findings, html)
