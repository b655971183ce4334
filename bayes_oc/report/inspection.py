"""The findings of `inspect`: how a file was understood."""

from typing import TYPE_CHECKING, Any

from bayes_oc.errors import listed
from bayes_oc.report.findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

FILES = "values.csv values.png"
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


def inspection_findings(
    name: str, facts: dict[str, Any], values: "xr.DataArray | None", chart: bool
) -> Findings:
    """What was read from the file `name`. With `chart`, the values are also drawn in plain text."""
    findings = Findings(_in_lines(facts), facts)
    if values is not None:
        findings.sentences += _chart(values) if chart else []
        findings.tables["values.csv"] = lambda: _as_table(values)
        caption = "The values as they were read."
        findings.figures["values.png"] = caption, lambda: _figure(values, name)
    return findings
