"""How a fit of the hierarchical model was made."""

from dataclasses import dataclass

import numpy as np

from bayes_oc.errors import InputError
from bayes_oc.inference.fit import FitSettings


def check_kappa(kappa: float) -> float:
    if not 0 < kappa < np.inf:
        raise InputError(f"kappa must be positive (1 treats the real world as a model): {kappa}.")
    return float(kappa)


@dataclass(frozen=True, kw_only=True)
class EnsembleOptions:
    kappa: float
    joint: bool
    ordered: bool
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
