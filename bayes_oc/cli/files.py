"""`bayes-oc inspect` and `bayes-oc datasets`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_oc.cli import flags as o
from bayes_oc.cli.output import Output
from bayes_oc.cli.running import say
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.report.findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

_CHART_ROWS, _CHART_COLUMNS = 10, 64


def _chart(values: "xr.DataArray") -> list[str]:
    """The first series in plain text. Every point is drawn, so that one stray value shows."""
    import numpy as np

    line = values[0][np.isfinite(values[0].values)]
    if line.size < 2:
        return []
    x, y = line[line.dims[0]].values, line.values
    grid = np.full((_CHART_ROWS, _CHART_COLUMNS), " ")
    rows = (_CHART_ROWS - 1) * (y.max() - y) / (np.ptp(y) or 1)
    columns = (_CHART_COLUMNS - 1) * (x - x[0]).astype(float) / (np.ptp(x).astype(float) or 1)
    grid[np.round(rows).astype(int), np.round(columns).astype(int)] = "*"
    ticks = [f"{y.max():.4g}", *[""] * (_CHART_ROWS - 2), f"{y.min():.4g}"]
    first, last = (str(end)[:10] for end in (x[0], x[-1]))
    return [
        f"\n{line['series'].item()}, by {line.dims[0]}:",
        *(f"{tick:>10} |{''.join(row)}".rstrip() for tick, row in zip(ticks, grid, strict=True)),
        f"{'':>10} +{'-' * _CHART_COLUMNS}",
        f"{'':>12}{first}{last:>{_CHART_COLUMNS - len(first)}}",
    ]


def _in_lines(facts: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in facts.items():
        if name == "first_rows":
            value = "".join(f"\n  {listed(row, 10)}" for row in value)
        elif isinstance(value, dict):
            value = listed(f"{part} {count}" for part, count in value.items())
        elif isinstance(value, list):
            value = listed(value, 30)
        elif isinstance(value, float):
            value = f"{value:.6g}"
        if value not in ("", None):
            lines.append(f"{name.replace('n_rows', 'rows').replace('_', ' ')}: {value}")
    return lines


def _figure(values: "xr.DataArray", title: str) -> "Axes":
    from bayes_oc.io.figures import plot_reading

    return plot_reading(values, title)


def _as_table(values: "xr.DataArray") -> "pd.DataFrame":
    table = values.to_pandas().T
    return table.assign(sd=values["sd"].values) if "sd" in values.coords else table


def inspect(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A table or a netCDF file.")],
    last_year: o.LastYear = None,
    season: Annotated[
        str | None, typer.Option(help="The months of a series to average, such as JJA or DJF.")
    ] = None,
    column: o.Column = None,
    role: o.Roles = None,
    limits_level: o.LimitsLevel = None,
    units: o.Units = None,
    where: o.Where = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    dates: o.Dates = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Show how a file is understood, with a plot. Nothing is fitted."""
    from bayes_oc.io.inspection import inspect_file
    from bayes_oc.io.tables.roles import Choices

    output = Output(context, as_json, out, force, "values.csv values.png")
    roles = (o.pairs(role, "--role") or {}) | o.given(value=column)
    found = inspect_file(
        file,
        last_year,
        Choices(roles, limits_level, units, season or "annual"),
        o.pairs(where, "--where"),
        **o.given(sheet=sheet, decimal=decimal, encoding=encoding, dates=dates),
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
        of_series = {"last_year": last_year, "limits_level": limits_level, "units": units}
        o.refuse("to a table that is not a series", **of_series)
    findings = Findings(_in_lines(found.facts), found.facts)
    if (values := found.values) is not None:
        findings.sentences += [] if out else _chart(values)
        findings.tables["values.csv"] = lambda: _as_table(values)
        caption = "The values as they were read."
        findings.figures["values.png"] = caption, lambda: _figure(values, file.name)
    output.finish(findings)


def datasets(
    context: typer.Context,
    names: Annotated[list[str] | None, typer.Argument(help="Data sets; by default all.")] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch them now, for use offline.")
    ] = False,
    as_json: o.Json = False,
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
    Output(context, as_json).finish(
        Findings(lines, {"folder": str(downloads.folder()), "datasets": rows})
    )
