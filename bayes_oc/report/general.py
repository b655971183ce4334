"""The findings of a result that has no module of its own: its headline, summary and plot."""

import inspect
from functools import partial
from typing import Any

import bayes_oc as boc
from bayes_oc.errors import InputError
from bayes_oc.report.findings import Findings, records

FILES = "result.nc summary.csv result.png"


def _at_level(method: Any, level: float | None) -> dict[str, float]:
    takes_level = "level" in inspect.signature(method).parameters
    return {"level": level} if takes_level and level is not None else {}


def general_findings(result: "boc.Result", level: float | None = None) -> Findings:
    own_level = getattr(result.settings, "level", None)
    if level not in (None, own_level) and not _at_level(result.summary, level):
        raise InputError(f"level does not apply to the report of a {type(result).__name__}.")
    table = result.summary(**_at_level(result.summary, level))
    labelled = table if any(table.index.names) else table.rename_axis("quantity")
    findings = Findings(
        [result.headline()],
        {"summary": records(labelled)} | ({"level": level} if level else {}),
        table,
        saved={"result.nc": result},
        tables={"summary.csv": lambda: labelled},
        sources=[data.attrs for name, data in result.groups.items() if name.startswith("input_")],
        seed=getattr(result, "seed", getattr(result.settings, "seed", None)),
    )
    if plot := getattr(result, "plot", None):
        caption = f"The {getattr(result, 'kind', 'result')}."
        findings.figures["result.png"] = caption, partial(plot, **_at_level(plot, level))
    if isinstance(result, boc.Fit):
        findings.values["diagnostics"] = result.diagnostics.to_dict()
    return findings
