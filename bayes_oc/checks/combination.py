"""Pooling methods: their weights, and the test of the pool on held-out models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from bayes_oc.checks.pool import QUANTILES, Pool, numbered, pool_of, same
from bayes_oc.checks.scores import score_table
from bayes_oc.checks.validation import CrossValidation
from bayes_oc.core.estimate import Estimate, SampleEstimate
from bayes_oc.core.warming import Warming, When
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled.series import Period

Array = NDArray[Any]


def _held_out(validations: Sequence[Any]) -> tuple[xr.Dataset, list[str]]:
    """Each study's own method along `approach`, on the models and the quantity that all have."""
    parts, scenarios = [], []
    for validation in validations:
        if not isinstance(validation, CrossValidation):
            raise InputError(
                f"Weights are stacked on cross-validations; got {type(validation).__name__}."
            )
        scores = validation.scores.isel(approach=[0], target=[-1])
        labels = scores["scenario"].values if "scenario" in scores.coords else [""]
        first = int(np.argmax([bool(x) for x in labels]))
        parts.append(scores.isel(quantity=[first]).dropna("model", subset=["error"]))
        scenarios.append(str(labels[first]))
    same("scenarios", scenarios)
    shared = [x for x in parts[0]["model"].values if all(x in part["model"] for part in parts)]
    if len(shared) < 3:
        raise InputError(
            f"The cross-validations have only {len(shared)} held-out models in common."
        )
    if any(part.sizes["model"] > len(shared) for part in parts):
        notify(f"Only the {len(shared)} models that every study held out are scored.")
    names = numbered([str(part["approach"].item()) for part in parts])
    parts = [part.sel(model=shared) for part in parts]
    # Each truth may be on its own baseline, which was seen. The errors do not depend on it.
    moved = [
        part.assign(
            {
                x: part[x] - part["truth"] + parts[0]["truth"].variable
                for x in ("mean", "lower", "upper")
            }
        ).drop_vars("truth")
        for part in parts
    ]
    joined = xr.concat(moved, "approach", join="override", coords="minimal", compat="override")
    return joined.assign_coords(approach=names).assign(truth=parts[0]["truth"]), names


def _normals(scores: xr.Dataset) -> tuple[Array, Array]:
    """Each prediction's mean less the truth, and its sd: (model, approach)."""
    flat = scores.squeeze(("quantity", "target")).transpose("model", "approach")
    offset = (flat["mean"] - flat["truth"]).values
    return offset, -offset / flat["error"].values


def _crps(offset: Array, sd: Array, weights: Array) -> Array:
    import scoringrules

    shares = np.broadcast_to(weights, offset.shape)
    return np.asarray(
        scoringrules.crps_mixnorm(np.zeros(len(offset)), offset, sd, shares, backend="numpy")
    )


def _stacked(offset: Array, sd: Array) -> Array:
    """The weights with the lowest mean CRPS."""
    best = optimize.minimize(
        lambda x: _crps(offset, sd, special.softmax(x)).mean(),
        np.zeros(offset.shape[1]),
        bounds=[(-8, 8)] * offset.shape[1],
    )
    return np.asarray(special.softmax(best.x))


def _given_weights(weights: Any, count: int) -> Array:
    if isinstance(weights, str) and weights == "equal":
        return np.full(count, 1 / count)
    shares = np.array([] if isinstance(weights, str) else weights, dtype=float)
    if shares.shape != (count,) or not (shares >= 0).all() or not shares.sum():
        raise InputError(
            f'weights is "equal", {count} numbers of 0 or more, or {count} cross-validations.'
        )
    return np.asarray(shares / shares.sum())


def _validate_pool(validations: Sequence[CrossValidation], weights: Any) -> CrossValidation:
    scores, _ = _held_out(validations)
    (offset, sd), level = (
        _normals(scores),
        float(same("levels", [x.settings.level for x in validations], float)),
    )
    groups = scores["family" if "family" in scores.coords else "model"].values
    if isinstance(weights, str) and weights == "stacked":
        # Nested: a family's weights are learned from the other families alone.
        learned = {x: _stacked(offset[groups != x], sd[groups != x]) for x in set(groups)}
        shares = np.array([learned[x] for x in groups])
    else:
        shares = np.tile(_given_weights(weights, offset.shape[1]), (len(offset), 1))
    mean = (shares * offset).sum(1)
    pools = [
        SampleEstimate(
            x[:, None] + s[:, None] * special.ndtri(QUANTILES), np.repeat(w, len(QUANTILES))
        )
        for x, s, w in zip(offset, sd, shares, strict=True)
    ]
    (lower, upper), truth = (
        np.array([x.interval(level) for x in pools]).T,
        scores["truth"].values.ravel(),
    )
    columns = {
        "mean": truth + mean,
        "lower": truth + lower,
        "upper": truth + upper,
        "error": -mean / np.array([x.sd for x in pools]),
        "pit": (shares * special.ndtr(-offset / sd)).sum(1),
        "crps": _crps(offset, sd, shares),
    }
    like = scores.isel(approach=[0]).assign_coords(approach=["pool"]).transpose("model", ...)
    pool = like.assign(
        {name: like[name].copy(data=x.reshape(like[name].shape)) for name, x in columns.items()}
    )
    scores = xr.concat(
        [pool, scores], "approach", data_vars="minimal", coords="minimal", compat="override"
    )
    first = validations[0].settings
    settings = {name: getattr(first, name) for name in ("seed", "sampler", "by")}
    for name in ("failures", "unconverged"):
        settings[name] = {fold: why for x in validations for fold, why in getattr(x, name).items()}
    table = score_table({str(scores["quantity"].item()): scores}, "quantity")
    return CrossValidation.from_table(table, {"scores": scores}, level=level, **settings)


def combine(
    results: Sequence[Warming | Estimate | CrossValidation],
    weights: str | ArrayLike | Sequence[CrossValidation] = "equal",
    *,
    when: When = None,
    baseline: Period | None = None,
) -> Pool | CrossValidation:
    """Pool several methods' predictions of one quantity, or test such a pool.

    Args:
        results: Projections, krigings and pools of one region and scenario; or estimates in one
            unit, such as constraints. These give a `Pool`. Their cross-validations give that of the
            pool, for which each prediction is taken as normal.
        weights: "equal", or one number for each result. The results' cross-validations, in their
            order, stack the weights on the held-out CRPS; to test that, say "stacked".
        when: For projections, a year or period; by default the last 20 years.
        baseline: For projections. It is needed if their own baselines differ.

    Returns:
        A `Pool` of the results, in their units; or, of cross-validations, that of the pool.
    """
    if not isinstance(results, Sequence) or len(results) < 2:
        raise InputError("Give a list of two or more results to pool.")
    if len(validations := [x for x in results if isinstance(x, CrossValidation)]) == len(results):
        return _validate_pool(validations, weights)
    if isinstance(weights, Sequence) and any(isinstance(x, CrossValidation) for x in weights):
        weights = _stacked(*_normals(_held_out(weights)[0]))
    return pool_of(results, _given_weights(weights, len(results)), when, baseline)
