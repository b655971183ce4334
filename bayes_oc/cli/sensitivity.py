"""`--sensitivity`: the study of a result's assumptions."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from typer import Option

import bayes_oc as boc
from bayes_oc.report.findings import Findings
from bayes_oc.report.sensitivity import add_sensitivity

Sensitivity = Annotated[
    bool,
    Option("--sensitivity", help="Refit under each assumption's alternatives, and compare."),
]


def _quantities(forcings: Mapping[str, Any], until: int | None, projection: Any) -> dict[str, Any]:
    """The last 20 years' warming under the fitted scenario and then each other; ECS and TCR."""
    pathways = projection.under_each(forcings, until).warmings if forcings else {}
    found = {}
    for name, paths in {None: projection, **pathways}.items():
        first, last = paths.years
        first, under = max(first, last - 19), "" if name is None else f" under {name}"
        found[f"warming in {first}-{last}{under}"] = paths.warming((first, last))
    return found | {"ECS": projection.ecs, "TCR": projection.tcr}


def add_to_projection(
    findings: Findings,
    projection: Any,
    forcings: Mapping[str, Any],
    until: int | None,
    level: float,
) -> None:
    asked = partial(_quantities, forcings, until)
    study = boc.compare_priors(projection, quantities=asked, level=level, progressbar=True)
    add_sensitivity(findings, study, dict(zip(forcings, study.quantities[1:], strict=False)))


def add_to_constraint(findings: Findings, fit: Any, level: float) -> None:
    add_sensitivity(findings, boc.compare_priors(fit, level=level, progressbar=True))
