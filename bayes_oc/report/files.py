"""From findings to files: saved results, tables, figures and the page."""

import io
from collections.abc import Callable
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


def file_names(files: str) -> list[str]:
    """All that a run may write: these files, a PDF beside each PNG, and last the report."""
    names = files.split()
    vectors = [name.removesuffix("png") + "pdf" for name in names if name.endswith(".png")]
    return [*names, *vectors, REPORT]


def _png(draw: Callable[[], Any], path: Path | None = None) -> bytes:
    """Draw a figure as a PNG image. With `path`, write it there, and as a PDF beside it."""
    import matplotlib.pyplot as plt
    import numpy as np

    figure, stream = np.ravel(draw())[0].figure, io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    if path is not None:
        path.write_bytes(stream.getvalue())
        figure.set_layout_engine("none")  # The layout is done, and is slow to do again.
        # Journals ask for TrueType fonts. Without a date, the same run gives the same bytes.
        with plt.rc_context({"pdf.fonttype": 42}):
            figure.savefig(path.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
    plt.close(figure)
    return stream.getvalue()


def draw_figures(findings: Findings, folder: Path | None = None) -> dict[str, bytes]:
    """The findings' figures and the chains of each fit, as PNG images by caption.

    With `folder`, the findings' figures are also written there, as PNG and as PDF.
    """
    pictures = {
        caption: _png(draw, folder and folder / name)
        for name, (caption, draw) in findings.figures.items()
    }
    for name, result in findings.saved.items():
        if isinstance(result, boc.Fit):
            caption = f"The chains of {name}. They should overlap, and their ranks be level."
            pictures[caption] = _png(partial(boc.plots.plot_chains, result))
    return pictures


def write_files(folder: Path, findings: Findings, html: str) -> None:
    """Write every file but the figures. `html` is the report's element, from `page.render`."""
    from bayes_oc.core.storage import storable, write_netcdf
    from bayes_oc.report.page import whole_page

    for name, result in findings.saved.items():
        result.save(folder / name)
    for name, dataset in findings.datasets.items():
        write_netcdf(storable(dataset() if callable(dataset) else dataset), folder / name)
    for name, table in findings.tables.items():
        write_csv(table(), folder / name)
    (folder / REPORT).write_text(whole_page(html), encoding="utf-8")
