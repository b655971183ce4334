"""From findings to files: saved results, tables, figures and the page."""

import io
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import bayes_oc as boc
from bayes_oc.report.findings import Findings

REPORT = "report.html"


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


def draw_figures(findings: Findings) -> dict[str, bytes]:
    """The findings' figures and the chains of each fit, as PNG images by caption."""
    pictures = {caption: _png(draw) for caption, draw in findings.figures.values()}
    for name, result in findings.saved.items():
        if isinstance(result, boc.Fit):
            caption = f"The chains of {name}. They should overlap, and their ranks be level."
            pictures[caption] = _png(partial(boc.plots.plot_chains, result))
    return pictures


def write_files(folder: Path, findings: Findings, pictures: Mapping[str, bytes], html: str) -> None:
    """Write every file of the findings. `html` is the report's element, from `page.render`."""
    from bayes_oc.core.storage import storable, write_netcdf
    from bayes_oc.report.page import whole_page

    for name, result in findings.saved.items():
        result.save(folder / name)
    for name, dataset in findings.datasets.items():
        write_netcdf(storable(dataset), folder / name)
    for name, table in findings.tables.items():
        write_csv(table(), folder / name)
    for name, (caption, _) in findings.figures.items():
        (folder / name).write_bytes(pictures[caption])
    (folder / REPORT).write_text(whole_page(html), encoding="utf-8")
