"""What a constraint's result keeps beside its arrays."""

from dataclasses import dataclass, field
from typing import Any

from bayes_oc.constraints.relation import ConstraintOptions
from bayes_oc.core.settings import Settings
from bayes_oc.inference.fit import FitSettings


@dataclass(frozen=True, kw_only=True)
class ConstraintSettings(Settings):
    method: str = ""
    options: Any
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ConstraintFitSettings(FitSettings, ConstraintSettings):
    options: ConstraintOptions
    family: str = ""
    conjugate: bool = False
