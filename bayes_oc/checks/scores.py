"""Scores of held-out predictions, and their means with standard errors."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.inference.folds import Prediction
from bayes_oc.labelled.areas import cell_areas


def score(prediction: Prediction, level: float, last_target: Any) -> xr.Dataset:
    """By target. A single number stands at the fold's last target."""
    import scoringrules

    given = xr.DataArray(prediction.truth)
    targets = given[given.dims[0]].values if given.ndim else [last_target]
    truth = np.atleast_1d(np.asarray(prediction.truth, dtype=float))
    draws, tail = np.reshape(prediction.draws, (-1, len(truth))).T, (1 - level) / 2
    mean, (lower, upper) = draws.mean(-1), np.quantile(draws, [tail, 1 - tail], axis=-1)
    error = (truth - mean) / draws.std(-1, ddof=1)
    columns = {
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "error": error,
        "pit": (draws < truth[:, None]).mean(-1) + 0 * error,
        "crps": scoringrules.crps_ensemble(
            truth, np.sort(draws), estimator="pwm", sorted_ensemble=True, backend="numpy"
        ),
        "truth": truth,
    }
    return xr.Dataset({name: ("target", x) for name, x in columns.items()}, {"target": targets})


def _unstacked(rows: xr.Dataset, *dims: str) -> xr.Dataset:
    """The rows along these dimensions, each in the order in which its labels first came."""
    order = {dim: pd.unique(rows[dim].values) for dim in dims}
    scenarios = dict(zip(rows["quantity"].values, rows["scenario"].values, strict=True))
    scores = rows.drop_vars("scenario").set_index(row=list(order)).unstack("row").reindex(order)
    scores = scores.transpose(*order, "target")
    return scores.assign(truth=scores["truth"].mean("approach")).assign_coords(
        scenario=("quantity", list(scenarios.values()))
    )


def gather(folds: Iterable[xr.Dataset]) -> dict[str, xr.Dataset]:
    """The `scores` of each model's first record, and `by_record` those that have several."""
    rows = xr.concat(list(folds), "row", join="outer", combine_attrs="drop")
    rows, dims = rows.rename(method="approach"), ("model", "approach", "quantity")
    is_first = rows["record"].values == 0
    groups = {"scores": _unstacked(rows.isel(row=is_first).drop_vars("record"), *dims)}
    if not is_first.all():
        repeated = rows["quantity"].isin(rows["quantity"].values[~is_first]).values
        numbers = rows.isel(row=repeated).dropna("target", how="all")
        groups["by_record"] = _unstacked(numbers, *dims, "record")
    return groups


def _monte_carlo_error(values: xr.DataArray) -> float:
    """Of the mean of `values`, whose records are drawn independently for each model."""
    totals = values.sum([dim for dim in values.dims if dim not in ("model", "record")])
    variance = totals.var("record", ddof=1).sum() * values.sizes["record"]
    return float(np.sqrt(variance) / values.count())


def _mean_and_error(values: xr.DataArray) -> tuple[float, float]:
    """The mean, by area on a grid, and its standard error with families as clusters."""
    families = values["family" if "family" in values.coords else "model"].values
    areas = cell_areas(values)
    counted = values.notnull() * (1.0 if areas is None else areas.fillna(0))
    weights, sums = (
        x.sum([dim for dim in x.dims if dim != "model"]).values for x in (counted, counted * values)
    )
    mean, known = sums.sum() / weights.sum(), np.unique(families[weights > 0])
    if len(known) < 2:
        return mean, np.nan
    totals = np.array([(sums - mean * weights)[families == family].sum() for family in known])
    return mean, np.sqrt(totals @ totals * len(known) / (len(known) - 1)) / weights.sum()


def score_table(parts: Mapping[str, xr.Dataset], label: str) -> pd.DataFrame:
    """A row of mean scores for each part and each method that predicts it."""
    rows = {}
    each_method = (
        (name, x, method) for name, x in parts.items() for method in x["approach"].values
    )
    for name, part, method in each_method:
        scores = part.sel(approach=method)
        error, truth = scores["error"], scores["truth"]
        if error.isnull().all():
            continue
        each = {
            "coverage": (scores["lower"] <= truth) & (truth <= scores["upper"]),
            "width": scores["upper"] - scores["lower"],
            "bias": error,
            "bias_in_units": truth - scores["mean"],
            "rms_error": error**2,
            "within_2": abs(error) <= 2,
            "crps": scores["crps"],
        }
        found = {column: _mean_and_error(x.where(error.notnull())) for column, x in each.items()}
        square, square_error = found["rms_error"]
        found["rms_error"] = square**0.5, square_error / (2 * square**0.5)
        row = {column: mean for column, (mean, _) in found.items()}
        row |= {f"{column}_se": found[column][1] for column in ("coverage", "rms_error", "crps")}
        if "record" in scores.dims:
            for column in ("coverage", "rms_error", "crps"):
                row[f"{column}_mcse"] = _monte_carlo_error(each[column].where(error.notnull()))
            row["rms_error_mcse"] /= 2 * row["rms_error"]
        rows[name, str(method)] = row | {
            "n": int(error.notnull().any([x for x in error.dims if x != "model"]).sum())
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis([label, "method"])
