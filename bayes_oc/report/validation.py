"""The findings of a cross-validation."""

from typing import TYPE_CHECKING

import bayes_oc as boc
from bayes_oc.report.findings import Findings, records

if TYPE_CHECKING:
    from bayes_oc.checks.validation import CrossValidation

FILES = "validation.nc summary.csv periods.csv by_lead.csv scores.csv validation.png coverage.png"


def _add_global_findings(findings: Findings, result: "CrossValidation") -> None:
    """Each scenario by itself, the other periods, and the sensitivities."""
    from bayes_oc.checks.figures import plot_scenario_coverage

    shown = ["n", "coverage", "coverage_lower", "coverage_upper", "rms_z", "crps", "width"]
    shown += list(result.periods.filter(like="_mcse"))
    findings.table = result.periods.drop("all", level=0, errors="ignore")[shown].round(3)
    own = result.summary().xs("HierarchicalEBM", level="method")
    findings.sentences += [
        f"{name} is covered for {row['coverage']:.0%} (rms z {row['rms_error']:.2f})."
        for name, row in own.filter(["ECS", "TCR"], axis=0).iterrows()
    ]
    findings.values |= {
        "as_observed": result.settings.as_observed,
        "by_lead": records(result.by_lead),
    }
    findings.tables["by_lead.csv"] = lambda: result.by_lead
    findings.figures["coverage.png"] = (
        "Coverage by scenario and by lead time, and the CRPS of each method.",
        lambda: plot_scenario_coverage(result),
    )


def validation_findings(result: "CrossValidation") -> Findings:
    from bayes_oc.checks.validation import SCORE_UNITS

    scores = result.scores
    has_periods = "scenario" in scores.coords and any(scores["scenario"].values)
    is_global = "HierarchicalEBM" in scores["approach"].values
    figure = (lambda: boc.plots.plot_validation(result)) if is_global else result.plot
    findings = Findings(
        [str(result)],
        {
            "level": result.settings.level,
            "n_models": scores.sizes["model"],
            "scores": records(result.summary()),
            "score_units": SCORE_UNITS,
            "by": result.settings.by,
            "failures": result.failures,
            "unconverged": result.unconverged,
        },
        result.periods if has_periods else result.summary(),
        saved={"validation.nc": result},
        tables={
            "summary.csv": result.summary,
            "scores.csv": lambda: scores.to_dataframe().dropna(subset="mean"),
        },
        figures={"validation.png": ("The held-out models against their predictions.", figure)},
        seed=result.settings.seed,
    )
    if has_periods:
        findings.values["periods"] = records(result.periods.drop("all", level=0, errors="ignore"))
        findings.values["pooled"] = records(result.periods.query("scenario == 'all'"))
        findings.tables["periods.csv"] = lambda: result.periods
    if is_global:
        _add_global_findings(findings, result)
    else:
        findings.sentences.append(SCORE_UNITS)
    return findings
