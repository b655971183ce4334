"""What a model reports of a fold of cross-validation."""

from dataclasses import dataclass

import xarray as xr
from numpy.typing import ArrayLike

from bayes_oc.inference.diagnostics import Diagnostics


@dataclass(frozen=True)
class Prediction:
    """One method's prediction of one quantity of a held-out climate model.

    Attributes:
        model: The climate model.
        quantity: What is predicted.
        method: The method's name; the first in a fold is the one on trial.
        truth: The model's own value: a number, or a DataArray along one coordinate such as year.
        draws: Shaped (draw,), or (draw, that coordinate).
        scenario: Set if the quantity is a scenario's late warming, for `CrossValidation.periods`.
        record: Where the model is seen several times, each with other errors, which time this is.
    """

    model: str
    quantity: str
    method: str
    truth: float | xr.DataArray
    draws: ArrayLike
    scenario: str = ""
    record: int = 0


@dataclass(frozen=True)
class Fold:
    """What `hold_out` gives for one fold of a cross-validation.

    Args:
        predictions: Of the held-out models, by each method.
        diagnostics: Of the draws behind them; None if nothing was sampled.
    """

    predictions: list[Prediction]
    diagnostics: Diagnostics | None = None
