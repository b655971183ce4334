"""The findings of an emergent constraint."""

from typing import TYPE_CHECKING

import bayes_oc as boc
from bayes_oc.report.findings import SHARED_ERRORS, Findings, records

if TYPE_CHECKING:
    from bayes_oc.constraints.methods import MethodComparison
    from bayes_oc.constraints.results import Constraint

FILES = "result.nc summary.csv methods.csv constraint.png methods.png"
_PAPERS = (
    "Portmann et al. 2025, doi:10.5194/gmd-18-9015-2025; Bowman et al. 2018, "
    "doi:10.1029/2018GL080082"
)
_LIMIT = (
    "The relation is taken as linear. If the predictors were found by a search, the interval is "
    "too narrow."
)


def seed_of(result: "Constraint") -> int | None:
    """The seed of a fit or of a bootstrap. Other closed forms have none."""
    return getattr(result, "seed", result.details.get("seed"))


def constraint_findings(
    result: "Constraint", level: float = 0.9, comparison: "MethodComparison | None" = None
) -> Findings:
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
    return findings
