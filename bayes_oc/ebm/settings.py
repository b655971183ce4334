"""How a fit of the hierarchical model was made."""

from dataclasses import dataclass, field

import numpy as np

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError
from bayes_oc.inference.fit import FitSettings


def check_kappa(kappa: float) -> float:
    if not 0 < kappa < np.inf:
        raise InputError(f"kappa must be positive (1 treats the real world as a model): {kappa}.")
    return float(kappa)


@dataclass(frozen=True, kw_only=True)
class EnsembleOptions:
    kappa: float
    joint: bool = False
    ordered: bool = True
    structure: str = "paper"


@dataclass(frozen=True, kw_only=True)
class InnerChains:
    """The length and R-hat of the real world's chains, one for each draw of the ensemble."""

    iterations: int
    rhat: float


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings(FitSettings):
    options: EnsembleOptions
    real_world_seed: int | None = None
    cut: InnerChains | None = None
    tcr_ratio: Prior | None = None
    """A 1pctCO2 run's TCR over the three boxes', as this ensemble gives it."""
    ensemble_settings: str | None = None
    """In a fit of `RealWorldEBM`, the settings of the ensemble's fit, as JSON."""
    ensemble_variables: list[str] = field(default_factory=list)
    """In such a fit, the variables of the posterior that are the ensemble's."""
