"""The perfect-model test of the closed forms: each run in turn plays the real world."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_oc.constraints.closed_form import Array, Moments
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.runs import JOINT
from bayes_oc.constraints.formulas import BROADCASTING, CORE_DIMS, divisor, split_options, unusable
from bayes_oc.constraints.variability import Variability, square_root
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.errors import InputError, listed

Folds = Sequence[Sequence[int]]
_DIMS = CORE_DIMS | {"runs": ["model", "run", JOINT[0]]}


def arrays_of(data: ConstraintData) -> dict[str, Array]:
    """The data's variables, each with a leading axis for every dimension of the targets."""
    dataset = data._dataset
    sizes = {dim: dataset.sizes[dim] for dim in data.target_dims}
    return {
        name: dataset[name].variable.set_dims(sizes | {x: dataset.sizes[x] for x in dims}).values
        for name, dims in _DIMS.items()
        if name in dataset
    }


def run_names(count: int) -> list[str]:
    return [f"run {i + 1:02}" for i in range(count)]


def single_runs(arrays: dict[str, Array], models: Sequence[str], seed: int) -> Array:
    """(..., model, run, variable), with NaN for a run that lacks a value.

    A model of which only the mean is known gets one run, made by adding the variability that the
    mean has lost.
    """
    means = np.concatenate([arrays["x"], arrays["y"][..., None]], -1)
    if "run_covariance" in arrays:
        lost = arrays["run_covariance"][..., None, :, :] - arrays["error_covariance"]
        white = np.array([stream(seed, f"run of {x}").normal(size=means.shape[-1]) for x in models])
        means = means + (square_root(lost) @ white[..., None])[..., 0]
    if "runs" not in arrays:
        return means[..., None, :]
    runs = arrays["runs"].copy()
    none_whole = ~np.isfinite(runs).all(-1).any(-1, keepdims=True)
    runs[..., 0, :] = np.where(none_whole, means, runs[..., 0, :])
    return runs


class Trial(NamedTuple):
    """An ensemble, and how each of its runs would be observed. Leading axes are separate."""

    x: Array
    y: Array
    variability: Variability
    seen: Array
    """(..., model, run, predictor)"""
    truth: Array
    """(..., model, run)"""

    @classmethod
    def of(cls, data: ConstraintData, seed: int, arrays: dict[str, Array] | None = None) -> "Trial":
        """Of all targets, or of those in `arrays`."""
        arrays = arrays or arrays_of(data)
        variability = Variability.of(arrays, data._dataset.attrs)
        plain = {name: arrays[name] for name in ("x", "y")}
        runs = single_runs(plain if variability.errors is None else arrays, data.models, seed)
        values, vectors = np.linalg.eigh(np.nan_to_num(variability.noise))
        root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        shape = runs.shape[-2], len(data.predictors)
        white = np.array([stream(seed, name).normal(size=shape) for name in data.models])
        seen = runs[..., :-1] + np.einsum("...ij,mrj->...mri", root, white)
        return cls(arrays["x"], arrays["y"], variability, seen, runs[..., -1])

    def predictions(self, method: str, options: dict[str, Any], folds: Folds) -> StudentEstimate:
        """Each run (..., model, run), from the models outside its fold; NaN if it is in none."""
        parts = np.full((3, *self.y.shape, self.truth.shape[-1]), np.nan)
        noise = self.variability.noise[..., None, None, :, :]
        for fold in folds:
            others = self.y.copy()
            others[..., fold] = np.nan
            count, mean, covariance, ddof = self.variability.moments(
                self.x, others, divisor(method, options)
            )
            for_each_run = count[..., None, None], mean[..., None, None, :]
            moments = Moments(*for_each_run, covariance[..., None, None, :, :], ddof)
            found = BROADCASTING[method](moments, self.seen[..., fold, :, :], noise, **options)
            for part, values in zip(parts, found, strict=True):
                part[..., fold, :] = values
        return StudentEstimate(*parts)


def crps(estimate: StudentEstimate, truth: Any) -> Array:
    import scoringrules

    # Student's t with a million degrees of freedom is the normal to six digits.
    df = np.minimum(estimate.df, 1e6)
    with np.errstate(all="ignore"):
        return np.asarray(
            scoringrules.crps_t(truth, df, estimate.centre, estimate.scale, backend="numpy")
        )


def _scores(estimate: StudentEstimate, truth: Array, level: float) -> dict[str, Array]:
    lower, upper = estimate.interval(level)
    with np.errstate(all="ignore"):
        return {
            "mean": estimate.centre,
            "lower": lower,
            "upper": upper,
            "error": (truth - estimate.centre) / estimate.sd,
            "pit": special.stdtr(estimate.df, (truth - estimate.centre) / estimate.scale),
            "crps": crps(estimate, truth),
        }


def closed_form_scores(
    data: ConstraintData,
    method: str,
    options: dict[str, Any],
    folds: Sequence[Sequence[str]],
    level: float,
    seed: int,
) -> xr.Dataset:
    """Each run is predicted from the models outside its fold, with its X seen through the noise.

    The runs lie along `target`, or along `run` if the data have many targets.
    """
    if method not in BROADCASTING or not data.models:
        raise InputError(
            f"This test needs each model's values, and one of: {listed(BROADCASTING)}."
        )
    options, _ = split_options(options)  # A run's own Y is the truth, so that is predicted.
    trial, places = Trial.of(data, seed), [[data.models.index(x) for x in fold] for fold in folds]
    methods = {method: options, "unconstrained": options if method == "unconstrained" else {}}
    each = [_scores(trial.predictions(*x, places), trial.truth, level) for x in methods.items()]
    if not data.target_dims and np.isnan(each[0]["mean"]).all():
        raise unusable(data.from_dataset(data._dataset.drop_sel(model=list(folds[0]))), method)
    dims = (*data.target_dims, "model", "run")
    # The baseline is scored on the runs that the method could predict.
    unpredicted = 0 * each[0]["mean"]
    columns = {x: (("approach", *dims), [one[x] + unpredicted for one in each]) for x in each[0]}
    coords = {
        name: values for name, values in data._dataset.coords.items() if name in data.target_dims
    }
    scores = xr.Dataset(columns, coords | {"model": data.models, "approach": list(methods)})
    scores = scores.assign(truth=(dims, trial.truth)).isel(model=np.concatenate(places))
    if not data.target_dims:
        count = scores.sizes["run"]
        scores = scores.rename(run="target").assign_coords(
            target=run_names(count) if count > 1 else [0]
        )
    elif scores.sizes["run"] == 1:
        scores = scores.squeeze("run")
    return scores.expand_dims(quantity=[data.target]).transpose(
        "model", "approach", "quantity", ...
    )
