"""The findings of an emergent constraint."""

from typing import TYPE_CHECKING, Any

import bayes_oc as boc
from bayes_oc.errors import listed
from bayes_oc.report.findings import SHARED_ERRORS, Findings, records

if TYPE_CHECKING:
    from bayes_oc.constraints.methods import MethodComparison
    from bayes_oc.constraints.other_ensemble import EnsembleValidation
    from bayes_oc.constraints.results import Constraint
    from bayes_oc.constraints.search import PredictorComparison

FILES = (
    "result.nc summary.csv methods.csv constraint.png methods.png predictions.csv test.nc test.csv "
    "test_scores.csv slopes.csv test.png search.nc search.csv search.png"
)
_PAPERS = (
    "Portmann et al. 2025, doi:10.5194/gmd-18-9015-2025; Bowman et al. 2018, "
    "doi:10.1029/2018GL080082"
)
_LIMIT = (
    "The relation is taken as linear. If the predictors were found by a search, the interval is "
    "too narrow."
)
_AFTER_A_SEARCH = (
    "The constrained interval takes the winner as chosen beforehand: quote the search's coverage "
    "beside it."
)


def seed_of(result: "Constraint") -> int | None:
    """The seed of a fit or of a bootstrap. Other closed forms have none."""
    return getattr(result, "seed", result.details.get("seed"))


def _add_predictions(findings: Findings, result: "Constraint", x: Any, level: float) -> None:
    import pandas as pd

    names = result.data.predictors
    points = pd.DataFrame(x, columns=None if isinstance(x, pd.DataFrame | dict) else names)
    predicted = result.predict(points).to_dict(level)
    table = pd.DataFrame({name: values.values for name, values in predicted.items()})
    rows = list(zip(points.to_dict("records"), table.to_dict("records"), strict=True))
    findings.values["predictions"] = [{"x": at, **row} for at, row in rows]
    findings.tables["predictions.csv"] = lambda: table.set_index(pd.MultiIndex.from_frame(points))
    units = f" {result.units}".rstrip()
    findings.sentences += [
        f"At {listed(f'{name} = {value:g}' for name, value in at.items())}: {row['median']:.4g}"
        f"{units} ({100 * level:g}% interval {row['lower']:.4g} to {row['upper']:.4g})."
        for at, row in rows
    ]


def _add_validation(findings: Findings, test: "EnsembleValidation") -> None:
    findings.sentences.append(str(test))
    findings.values["test"] = {"scores": records(test.summary()), "slopes": records(test.slopes)}
    findings.saved["test.nc"] = test
    findings.tables |= {
        "test.csv": test.summary,
        "test_scores.csv": test.scores.to_dataframe,
        "slopes.csv": lambda: test.slopes,
    }
    findings.figures["test.png"] = "The constraint on another ensemble.", test.plot
    findings.sources.append(test.ensembles[1].to_dataset().attrs)


def _add_search(findings: Findings, search: "PredictorComparison") -> None:
    findings.sentences += [str(search), _AFTER_A_SEARCH]
    findings.values["search"] = {
        "best": search.best,
        "nested": search.nested,
        "chance": search.chance,
        "candidates": records(search.summary()),
    }
    findings.saved["search.nc"] = search
    findings.tables["search.csv"] = search.summary
    findings.figures["search.png"] = "The candidates' held-out scores.", search.plot


def constraint_findings(
    result: "Constraint",
    level: float = 0.9,
    comparison: "MethodComparison | None" = None,
    predict: Any = None,
    validation: "EnsembleValidation | None" = None,
    search: "PredictorComparison | None" = None,
) -> Findings:
    """`predict` holds further values of X, with a row for each point."""
    data = result.data
    findings = Findings(
        [result.sentence(level)],
        {
            "method": result.method,
            "level": level,
            "n_models": data.n_models,
            **result.to_dict(level),
            "target": data.target,
            "units": data.units,
            "predictors": data.predictors,
        },
        saved={"result.nc": result},
        tables={"summary.csv": lambda: result.summary(level).rename_axis("quantity")},
        figures={"constraint.png": ("The constraint.", lambda: result.plot(level=level))},
        sources=[data.to_dataset().attrs],
        seed=seed_of(result),
        papers=[_PAPERS],
        limits=[SHARED_ERRORS, _LIMIT],
    )
    if isinstance(result, boc.Fit):
        findings.add_diagnostics(result.diagnostics)
    if data.target_dims:
        findings.tables["summary.csv"] = lambda: result.summary(level)
    if comparison is not None:
        findings.table = comparison.summary()
        findings.values["methods"] = records(findings.table)
        findings.tables["methods.csv"] = comparison.summary
        findings.figures["methods.png"] = ("The methods side by side.", comparison.plot)
    if search is not None:
        _add_search(findings, search)
    if validation is not None:
        _add_validation(findings, validation)
    if predict is not None:
        _add_predictions(findings, result, predict, level)
    return findings
