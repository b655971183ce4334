"""The report of a result, from Python."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_oc.core.result import Result
from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, check_level, listed
from bayes_oc.labelled.account import entries_of
from bayes_oc.report.files import REPORT, draw_figures, file_names, write_files
from bayes_oc.report.findings import Findings
from bayes_oc.report.folder import OutputFolder
from bayes_oc.report.page import render
from bayes_oc.report.registry import reporter_of
from bayes_oc.report.sensitivity import FILES as STUDY_FILES
from bayes_oc.report.sensitivity import add_sensitivity

if TYPE_CHECKING:
    from bayes_oc.checks.effects import PriorComparison


class Report:
    """What `make_report` returns. A notebook shows it as a page, and `print` gives its text."""

    def __init__(self, findings: Findings, files: str) -> None:
        self._findings, self._files = findings, files

    @cached_property
    def _pictures(self) -> dict[str, bytes]:
        return draw_figures(self._findings)

    def to_dict(self) -> dict[str, Any]:
        """The report's numbers.

        Returns:
            Plain values, under the keys that the matching command prints with `--json`.
        """
        return self._findings.as_json()

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write the saved result, tables, PNG and PDF figures and `report.html`, as `--out` does.

        Args:
            folder: Where to write them. It is made if need be.
            force: Replace the files of an earlier report there.

        Returns:
            The path of `report.html`.
        """
        names = file_names(self._files)
        with OutputFolder(as_path(folder), names, force) as output, output.writing() as scratch:
            self._pictures = draw_figures(self._findings, scratch)
            write_files(scratch, self._findings, self._repr_html_())
        return as_path(folder) / REPORT

    def __repr__(self) -> str:
        return self._findings.as_text()

    def _repr_html_(self) -> str:
        return render(self._findings, self._pictures, [], [], None)


def make_report(
    result: Result,
    out: PathLike | None = None,
    *,
    level: float | None = None,
    force: bool = False,
    sensitivity: "PriorComparison | None" = None,
    **options: Any,
) -> Report:
    """Report on any result: its findings, figures, diagnostics, priors, limits and sources.

    Args:
        result: A fit, a closed form or a study, new or loaded.
        out: A folder to write, with the same files as the command line's `--out`.
        level: The probability of the intervals. By default 0.9, or the one that a study used.
        force: Replace the files of an earlier report in `out`.
        sensitivity: The result's `compare_priors`, to show what it rests on.
        **options: What else to show. A projection takes `pathways` (from its `under_each`),
            `hindcast`, `heat_uptake` and `replicas` (those checks). A region takes `period`,
            `baseline` and `pathways` (results of its `under`, by name). A constraint takes
            `comparison` (from `compare_methods`), `predict` (rows of X), `validation` (from its
            `validate_on`) and `search` (from `compare_predictors`); a verification `calibration`
            and `errors`, and a ranking `amplitude`. Extremes take `periods`, levels of `warming`,
            an `event` (a year or an `Attribution`), and `pathways` (projections by name) with their
            `years`.

    Returns:
        The report, which a notebook shows as a page.

    Examples:
        >>> import bayes_oc as boc
        >>> result = boc.constrain(boc.datasets.snow_albedo_moments(), "hec")
        >>> round(boc.make_report(result, level=0.95).to_dict()["mean"], 2)
        -0.92
    """
    if not isinstance(result, Result):
        raise InputError(
            f"A report is of a result, such as a fit; got a {type(result).__name__}. "
            "For several pathways, write make_report(projection, pathways=...)."
        )
    if force and out is None:
        raise InputError("force does not apply without out.")
    if level is not None:
        options["level"] = check_level(level)
    reporter = reporter_of(result)
    _, *accepted = inspect.signature(reporter.findings).parameters
    if refused := [name for name in options if name not in accepted]:
        raise InputError(
            f"{refused[0]} does not apply to the report of a {type(result).__name__}, which "
            f"takes {listed(accepted) or 'no options'}."
        )
    findings = reporter.findings(result, **options)
    findings.entries += entries_of([result, options])
    if sensitivity is not None:
        add_sensitivity(findings, sensitivity)
    report = Report(findings, f"{reporter.files} {STUDY_FILES}")
    if out is not None:
        report.save(out, force=force)
    return report
