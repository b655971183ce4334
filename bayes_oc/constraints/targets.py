"""Constraints with many targets: which models each lacks, and their perfect-model test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import BROADCASTING, by_formula
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.errors import InputError, listed, notify


def usable(data: ConstraintData) -> xr.DataArray:
    """Whether each model has every value for each target."""
    dataset = data._dataset
    return (dataset["y"].notnull() & dataset["x"].notnull().all("predictor")).reset_coords(
        drop=True
    )


def report_missing(data: ConstraintData) -> None:
    """Targets that no model has are a mask, and are not counted."""
    if not data.models or (present := usable(data)).chunks is not None:
        return
    others = [dim for dim in present.dims if dim != "model"]
    live = present.any("model")
    counts = (~present & live).sum(others).to_series()
    if (counts := counts[counts > 0]).size:
        words = listed(f"{name} ({count})" for name, count in counts.items())
        notify(
            f"Of {int(live.sum())} targets, these models are missing at some: {words}. See the "
            "result's `models_used`."
        )


def _scores(estimate: Any, truth: xr.DataArray, level: float) -> xr.Dataset:
    import scoringrules

    centre, scale, df, truth = xr.broadcast(
        *map(xr.DataArray, (estimate.centre, estimate.scale, estimate.df)), truth
    )
    lower, upper = estimate.interval(level)
    with np.errstate(all="ignore"):
        # Student's t with a million degrees of freedom is the normal to six digits.
        crps = scoringrules.crps_t(
            truth.values, np.minimum(df.values, 1e6), centre.values, scale.values, backend="numpy"
        )
    columns = {
        "mean": centre,
        "lower": lower + 0 * centre,
        "upper": upper + 0 * centre,
        "error": (truth - centre) / estimate.sd,
        "pit": 1 - estimate.exceedance(truth if truth.ndim else truth.item()) + 0 * centre,
        "crps": truth.copy(data=crps),
    }
    return xr.Dataset(columns).reset_coords(drop=True)


def _estimate(data: ConstraintData, method: str, options: dict[str, Any]) -> StudentEstimate:
    parts = by_formula(data, method, options)[0]
    return StudentEstimate(parts["centre"], parts["scale"], parts["df"])


def closed_form_scores(
    data: ConstraintData,
    method: str,
    options: dict[str, Any],
    folds: Sequence[Sequence[str]],
    level: float,
    seed: int,
) -> xr.Dataset:
    """Each model is predicted from those outside its fold, with its X seen through the noise."""
    if method not in BROADCASTING or not data.models:
        raise InputError(
            f"This test needs each model's values, and one of: {listed(BROADCASTING)}."
        )
    dataset, each, methods = (
        data._dataset.compute(),
        {},
        {method: options, "unconstrained": options if method == "unconstrained" else {}},
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(dataset["noise"].values))
    root = dataset["noise"].copy(data=vectors * np.sqrt(np.maximum(values, 0))[..., None, :])
    for fold in folds:
        for name in fold:
            held = dataset.sel(model=name, drop=True)
            white = xr.DataArray(
                stream(seed, name).normal(size=len(data.predictors)), dims="other_predictor"
            )
            seen = held["x"] + (root * white).sum("other_predictor")
            others = ConstraintData.from_dataset(
                dataset.drop_sel(model=list(fold)).assign(observed=seen)
            )
            scored = [
                _scores(_estimate(others, *x), held["y"].reset_coords(drop=True), level)
                for x in methods.items()
            ]
            each[name] = xr.concat(scored, "approach").assign(
                truth=held["y"].reset_coords(drop=True)
            )
    scores = xr.concat(each.values(), "model").assign_coords(
        model=list(each), approach=list(methods)
    )
    scores = scores.expand_dims(quantity=[data.target]).transpose(
        "model", "approach", "quantity", ...
    )
    return scores if data.target_dims else scores.expand_dims(target=[0], axis=-1)
