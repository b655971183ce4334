"""`bayes-oc constrain`."""

from typing import Annotated

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli.constraint_options import ConstraintColumns, read_constraint
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.reading_options import TableLayout
from bayes_oc.errors import check_level
from bayes_oc.report.constraint import FILES, constraint_findings, seed_of


class MethodOptions(Group):
    """What is `given` are keywords of `constrain`."""

    panel = "Options of the methods"
    ddof: Annotated[int | None, Option(help="For hec and cox: variances divide by M - ddof.")] = (
        None
    )
    residuals: Annotated[str | None, Option(help="For bayes: normal or student_t.")] = None
    link: Annotated[str | None, Option(help="For bayes: identity, or log for a positive Y.")] = None
    shrinkage: Annotated[bool, Option("--shrinkage", help="For bayes with many predictors.")] = (
        False
    )
    internal_variability: Annotated[
        bool, Option("--internal-variability", help="For bayes: use the scatter between runs.")
    ] = False
    sign_confidence: Annotated[
        float | None, Option(help="For bayes: your confidence in the slope's sign.")
    ] = None


def constrain(
    context: typer.Context,
    table: Annotated[
        str,
        typer.Argument(help="A table with a row per model, or a named data set such as cox2018."),
    ],
    columns: ConstraintColumns,
    options: MethodOptions,
    layout: TableLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
    method: Annotated[
        str,
        Option(
            help=(
                "bayes, bayes-hec, exact, climloco, noiseless, unconstrained, hec, cox, "
                "climwip or bootstrap."
            )
        ),
    ] = "bayes",
    level: o.Level = 0.9,
    compare: Annotated[
        bool, Option("--compare", help="Also show the closed forms side by side.")
    ] = False,
) -> None:
    """Apply an emergent constraint (Bowman et al. 2018; Portmann et al. 2025)."""
    check_level(level)
    output = Output(context, destination, FILES)
    if method != "bayes":
        o.refuse(
            f"to the method {method}",
            shrinkage=options.shrinkage,
            family=columns.family,
            internal_variability=options.internal_variability,
        )
    if method not in ("hec", "cox", "bayes-hec"):
        o.refuse(f"to the method {method}", ddof=options.ddof)
    data = read_constraint(table, columns, layout.given())
    keywords = options.given() | sampling.keywords
    if columns.family is not None:
        keywords["families"] = True
    result = boc.constrain(data, method, seed=sampling.seed, **keywords)
    seed = sampling.seed or seed_of(result) or 0
    comparison = boc.compare_methods(data, level=level, seed=seed) if compare else None
    findings = constraint_findings(result, level, comparison)
    findings.values["method"] = method  # As it was spelled here.
    output.finish(findings)
