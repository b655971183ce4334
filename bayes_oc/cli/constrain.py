"""`bayes-oc constrain`."""

from typing import Annotated

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli.constraint_options import ConstraintColumns, read_constraint, read_test_ensemble
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.reading_options import TableLayout
from bayes_oc.cli.sensitivity import Sensitivity, add_to_constraint
from bayes_oc.errors import InputError, check_level, listed
from bayes_oc.report.constraint import FILES, constraint_findings, seed_of
from bayes_oc.report.sensitivity import FILES as STUDY_FILES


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
        bool,
        Option("--internal-variability", help="Take it out of the result: predict the forced Y."),
    ] = False
    sign_confidence: Annotated[
        float | None,
        Option(help="For bayes: the real slope keeps its sign with probability (1 + this) / 2."),
    ] = None


class Questions(Group):
    panel = "Further questions"
    predict: Annotated[
        list[str] | None,
        Option(help="Also give Y at this exact X, with commas between predictors; repeatable."),
    ] = None
    test_on: Annotated[
        str | None, Option(help="Test on another ensemble: a table like the first, or a name.")
    ] = None
    test_where: Annotated[
        list[str] | None,
        Option(help="COLUMN=VALUE: the rows to test on, of --test-on or else of TABLE."),
    ] = None
    search: Annotated[
        bool, Option("--search", help="Use the best of the --x, and test the search for it.")
    ] = False
    sensitivity: Sensitivity = False


def _points(given: list[str], predictors: list[str]) -> list[list[float]]:
    """The values of each --predict."""
    try:
        points = [[float(word) for word in text.split(",")] for text in given]
    except ValueError:
        points = [[]]
    if any(len(point) != len(predictors) for point in points):
        raise InputError(
            f"--predict takes a number for each of {listed(predictors)}, separated by commas; "
            f"got {' and '.join(given)}."
        )
    return points


def constrain(
    context: typer.Context,
    table: Annotated[
        str,
        typer.Argument(help="A table with a row per model, or a named data set such as cox2018."),
    ],
    columns: ConstraintColumns,
    options: MethodOptions,
    asked: Questions,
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
    output = Output(context, destination, f"{FILES} {STUDY_FILES}")
    if method != "bayes":
        o.refuse(f"to the method {method}", shrinkage=options.shrinkage, family=columns.family)
    if method not in ("bayes", "bayes-hec"):
        o.refuse(f"to the method {method}, which has no priors", sensitivity=asked.sensitivity)
    if method not in ("hec", "cox", "bayes-hec"):
        o.refuse(f"to the method {method}", ddof=options.ddof)
    data = read_constraint(table, columns, layout.given())
    points, other, search = _points(asked.predict or [], data.predictors), None, None
    if asked.test_on or asked.test_where:
        other = read_test_ensemble(
            asked.test_on or table, asked.test_where, data, columns, layout.given()
        )
    if asked.search:
        scored = method if method in ("hec", "cox", "noiseless") else "climloco"
        search = boc.compare_predictors(data, method=scored, level=level, seed=sampling.seed or 0)
        points = [[x[data.predictors.index(name)] for name in search.best] for x in points]
        data = data.select(predictors=search.best)
    keywords = options.given() | sampling.keywords
    if columns.family is not None:
        keywords["families"] = True
    result = boc.constrain(data, method, seed=sampling.seed, **keywords)
    seed = sampling.seed or seed_of(result) or 0
    comparison = boc.compare_methods(data, level=level, seed=seed) if compare else None
    validation = None if other is None else result.validate_on(other, level)
    findings = constraint_findings(result, level, comparison, points or None, validation, search)
    findings.values["method"] = method  # As it was spelled here.
    if asked.sensitivity:
        add_to_constraint(findings, result, level)
    output.finish(findings)
