"""Which findings belong to which kind of result. A new method adds a line to `REPORTERS`."""

from collections.abc import Callable
from typing import NamedTuple

from bayes_oc.report import (
    calibration,
    constraint,
    extremes,
    general,
    kriging,
    projection,
    ranking,
    validation,
)
from bayes_oc.report.findings import Findings


class Reporter(NamedTuple):
    findings: Callable[..., Findings]
    """Takes the result. Its other parameters are the options of `make_report`."""
    files: str
    """Every file that these findings may have, separated by spaces."""


REPORTERS = {
    "projection": Reporter(projection.projection_findings, projection.FILES),
    "kriging": Reporter(kriging.kriging_findings, kriging.FILES),
    "extremes": Reporter(extremes.extremes_findings, extremes.FILES),
    "constraint": Reporter(constraint.constraint_findings, constraint.FILES),
    "cross-validation": Reporter(validation.validation_findings, validation.FILES),
    "verification": Reporter(calibration.verification_findings, calibration.FILES),
    "ranking": Reporter(ranking.ranking_findings, ranking.FILES),
}
"""By the `kind` of a result's class, or of a class that it derives from."""


def reporter_of(result: object) -> Reporter:
    for cls in type(result).__mro__:
        if (kind := vars(cls).get("kind")) in REPORTERS:
            return REPORTERS[kind]
    return Reporter(general.general_findings, general.FILES)
