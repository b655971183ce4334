"""What a method checks of a constraint's data before it uses them."""

import numpy as np

from bayes_oc.constraints.closed_form import filled_moments
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.runs import NO_VARIABILITY
from bayes_oc.constraints.variability import LEAST_FORCED_SHARE, forced_shares
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import not_used, own_account, with_account


def has_every_predictor(data: ConstraintData) -> np.ndarray:
    """For each model. Many targets and published moments have no gaps of this kind."""
    if data.target_dims or not data.models:
        return np.ones(len(data.models), dtype=bool)
    return np.asarray(np.isfinite(data.points()[0]).all(1))


def complete(data: ConstraintData, who: str) -> ConstraintData:
    """The data without the models that lack a predictor, for a method that cannot use them."""
    if (whole := has_every_predictor(data)).all():
        return data
    advice, lacking = "The method 'bayes' (ClimLoco) uses them all.", np.array(data.models)[~whole]
    if whole.sum() < 3:
        raise InputError(
            f"{who} needs models that have every predictor, and {whole.sum()} of "
            f"{len(whole)} do. {advice}"
        )
    notify(
        f"Left out because a value is missing: {listed(lacking)}. That leaves {who} "
        f"{whole.sum()} of {len(whole)} models. {advice}"
    )
    with own_account(inherit=False):
        not_used("the ensemble", "model", lacking, f"it lacks a predictor, which {who} needs")
        return data.from_dataset(with_account(data._dataset.isel(model=whole)))


def warn_of_extrapolation(data: ConstraintData, x: np.ndarray | None = None) -> None:
    """Of the observation, or of the values `x` (points, predictors)."""
    moments = filled_moments(*data.points())[0] if data.models else data.moments()
    noise = data._variability().total_noise
    spread = np.sqrt(np.diag(moments.covariance)[:-1] + np.diag(noise))
    values, subject = (data.observed[None], "The observed") if x is None else (x, "A given")
    distances = np.nan_to_num(np.abs(values - moments.mean[:-1]) / spread).max(0)
    for name, distance in zip(data.predictors, distances, strict=True):
        if distance > 4:
            notify(
                f"{subject} {name} is {distance:.0f} standard deviations from the models' "
                "mean, so the result is an extrapolation. Are the units and baseline the same?"
            )


def require_variability(data: ConstraintData) -> None:
    if not {"x_sd", "y_sd"} & set(data._dataset):
        raise InputError(f"internal_variability=True {NO_VARIABILITY}")


def warn_if_all_is_variability(data: ConstraintData, forced: bool) -> None:
    """For the methods that subtract the variability from the models' moments."""
    if data.target_dims or (errors := data._variability(forced).errors) is None:
        return
    if forced_shares(data.moments().covariance, errors.mean(0))[1].min() < LEAST_FORCED_SHARE:
        notify(
            "Internal variability could explain all the models' spread in a predictor, or about "
            f"the line. {LEAST_FORCED_SHARE:.0%} of that spread is taken as forced; the method "
            "'bayes' (ClimLoco) allows for not knowing it."
        )
