"""What a result rests on, as part of its findings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import bayes_oc as boc
from bayes_oc.errors import InputError
from bayes_oc.report.findings import Findings, records

if TYPE_CHECKING:
    import pandas as pd

    from bayes_oc.checks.effects import PriorComparison

FILES = "sensitivity.nc sensitivity.csv sensitivity.png"
_HEADINGS = {
    "shift": "median moves by",
    "shift_error": "its Monte Carlo error",
    "effect": "largest move",
    "effect_error": "its error",
}


def _of_every_quantity(study: "PriorComparison") -> "pd.DataFrame":
    import pandas as pd

    return pd.concat({name: study.effects(name) for name in study.quantities}, names=["quantity"])


def _rows(study: "PriorComparison", quantity: str) -> list[dict[str, Any]]:
    return [row | {"quantity": quantity} for row in records(study.effects(quantity))]


def add_sensitivity(
    findings: Findings, study: "PriorComparison", scenarios: Mapping[str, str] | None = None
) -> None:
    """Add the study's first quantity. `scenarios` names its quantity for each further scenario."""
    if not isinstance(study, boc.PriorComparison):
        raise InputError(f"sensitivity is what compare_priors returns; got {type(study).__name__}.")
    own, wanted = study.settings.level, findings.values.get("level", study.settings.level)
    if own != wanted:
        raise InputError(f"The study has the level {own:g} and the report {wanted:g}: give one.")
    findings.sentences.append(study.headline())
    findings.values["sensitivity"] = _rows(study, study.quantities[0])
    findings.values["not_tried"] = study.not_tried
    for name, quantity in (scenarios or {}).items():
        findings.sentences.append(study.sentence(quantity))
        findings.values["scenarios"][name]["sensitivity"] = _rows(study, quantity)
    findings.further_tables[f"What {study.quantities[0]} rests on"] = (
        study.effects().drop(columns="fitted").rename(columns=_HEADINGS).round(6)
    )
    findings.saved["sensitivity.nc"] = study
    findings.tables["sensitivity.csv"] = lambda: _of_every_quantity(study)
    findings.figures["sensitivity.png"] = study.sentence(), study.plot
    findings.sources += study.settings.sources
    findings.limits += [
        f"{name} ({row['fitted']}): {row['why']}"
        for name, row in study.assumptions().iterrows()
        if row["why"]
    ]
