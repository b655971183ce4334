"""What a kriging keeps beside its arrays, and the period that a question asks for."""

from dataclasses import dataclass, field

from bayes_oc.core.settings import Settings
from bayes_oc.core.warming import When
from bayes_oc.errors import InputError
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period


@dataclass(frozen=True, kw_only=True)
class KrigingSettings(Settings):
    method: str = "bayes"
    draw_seed: int = 0
    paired: bool = False
    unconverged: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


def chosen_period(period: When, when: When, default: Period) -> Period:
    if period is not None and when is not None:
        raise InputError("`when` and `period` are two names for one thing: give one.")
    return series.as_period(period or when or default)
