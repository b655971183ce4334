"""`bayes-oc inspect` and `bayes-oc datasets`."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_oc.cli import flags as o
from bayes_oc.cli.output import Json, Output, OutputOptions
from bayes_oc.cli.reading_options import DatedLayout, SeriesColumns
from bayes_oc.cli.running import say
from bayes_oc.errors import InputError, notify, unknown
from bayes_oc.report.findings import Findings
from bayes_oc.report.inspection import FILES, inspection_findings


def inspect(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A table or a netCDF file.")],
    columns: SeriesColumns,
    layout: DatedLayout,
    destination: OutputOptions,
    last_year: o.LastYear = None,
    season: Annotated[
        str | None, typer.Option(help="The months of a series to average, such as JJA or DJF.")
    ] = None,
) -> None:
    """Show how a file is understood, with a plot. Nothing is fitted."""
    from bayes_oc.io.inspection import inspect_file
    from bayes_oc.io.tables.roles import Choices

    output = Output(context, destination, FILES)
    roles = (o.pairs(columns.role, "--role") or {}) | o.given(value=columns.column)
    found = inspect_file(
        file,
        last_year,
        Choices(roles, columns.limits_level, columns.units, season or "annual"),
        o.pairs(columns.where, "--where"),
        **layout.given(),
    )
    if found.facts["kind"] != "observations" and not found.facts.keys() & {
        "problem",
        "not_a_series",
    }:
        o.refuse("to what is not an observed series", season=season)
    is_yearly = found.values is not None and list(found.values["series"]) == ["temperature"]
    if season not in (None, "annual") and is_yearly:
        notify(f"{file.name} has one value a year, which is taken as the {season} mean.")
    if found.facts["kind"] == "table" and not found.facts.keys() & {"problem", "not_a_series"}:
        of_series = {"limits_level": columns.limits_level, "units": columns.units}
        o.refuse("to a table that is not a series", last_year=last_year, **of_series)
    chart = destination.out is None
    output.finish(inspection_findings(file.name, found.facts, found.values, chart))


def datasets(
    context: typer.Context,
    names: Annotated[list[str] | None, typer.Argument(help="Data sets; by default all.")] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch them now, for use offline.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the public data sets with their licences and citations, or download them."""
    from bayes_oc.io import downloads

    for name in names or ():
        if name not in downloads.SOURCES:
            raise unknown("data set", name, downloads.SOURCES)
    if download and downloads.folder().is_file():
        raise InputError(f"{downloads.folder()} is a file, not a folder.")
    lines, rows = [], []
    for name in names or downloads.SOURCES:
        source, files = (
            downloads.SOURCES[name],
            downloads.matching(*downloads.SOURCES[name].patterns),
        )
        if download:
            say(f"Fetching {name}: {len(files)} file(s).")
            downloads.download(name)
        present = all((downloads.folder() / file).is_file() for file in files)
        origins = downloads.origins(files)
        rows.append(
            {
                "name": name,
                "description": source.description,
                "licence": source.licence,
                "credit": source.credit,
                "origins": origins,
                "files": len(files),
                "present": present,
            }
        )
        lines += [
            f"{name} ({'present' if present else 'not downloaded'}): {source.description}",
            f"  From: {', '.join(origins)}\n  Licence: {source.licence}\n  Cite: {source.credit}\n",
        ]
    lines.append(f"Files are kept in {downloads.folder()}.")
    Output(context, OutputOptions(as_json=as_json)).finish(
        Findings(lines, {"folder": str(downloads.folder()), "datasets": rows})
    )
