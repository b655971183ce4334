"""The rows that are climate models or their runs, and not summaries, padding or slips."""

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.names import is_observation, is_summary


def _as_rows(array: xr.DataArray) -> xr.DataArray:
    rows = array.stack(row=("model", "run"), create_index=False).drop_vars("run", errors="ignore")
    return rows.swap_dims(row="model")


def stack_runs(data: xr.Dataset) -> xr.Dataset:
    """Runs as rows. Models have different numbers of runs, so empty ones are only padding."""
    rows = data.map(
        lambda a: _as_rows(a.expand_dims(run=data.sizes["run"]) if "run" not in a.dims else a),
        keep_attrs=True,
    )
    if rows["y"].ndim > 1 or rows["x"].ndim > 2:
        return rows.set_xindex("model") if "model" not in rows.indexes else rows
    known = {"y": rows["y"].notnull(), "x": rows["x"].notnull().any("predictor")}
    filled = np.any([known[name] for name in known if "run" in data[name].dims], axis=0)
    absent = ~np.isin(rows["model"].values, rows["model"].values[filled])
    return rows.isel(model=filled | absent)


def only_models(data: xr.Dataset) -> xr.Dataset:
    """Without rows that are summaries or observations, or that are empty."""
    names = data["model"].values
    others = np.array([is_summary(name) or is_observation(name) for name in names], dtype=bool)
    if others.any():
        notify(f"Left out because they are not climate models: {listed(names[others])}.")
        not_used("the ensemble", "model", names[others], "it is not a climate model")
        data = data.isel(model=~others)
    if data["y"].ndim > 1 or data["x"].ndim > 2:
        return data
    data = data.compute()
    values = np.column_stack([data["x"].transpose("model", ...), data["y"]])
    names = data["model"].values
    if np.isinf(values).any():
        raise InputError(f"Infinite values for: {listed(names[np.isinf(values).any(1)])}.")
    return _without(data, np.isnan(values).all(1))


def with_x_and_y(data: xr.Dataset) -> xr.Dataset:
    """Without the models that lack Y or every predictor. With many targets each has its own."""
    if data["y"].ndim > 1 or data["x"].ndim > 2:
        return data
    return _without(data, (data["y"].isnull() | data["x"].isnull().all("predictor")).values)


def _without(data: xr.Dataset, lacking: np.ndarray) -> xr.Dataset:
    if lacking.any():
        names = data["model"].values
        gone = [f"a run of {x}" if x in names[~lacking] else x for x in names[lacking]]
        not_used("the ensemble", "model", gone, "a value is missing")
        notify(f"Left out because a value is missing: {listed(gone)}.")
    return data.isel(model=~lacking)


def flag_outliers(data: xr.Dataset, target: str) -> None:
    """A few values far from all others are more likely a slip than a model."""
    if data["y"].ndim > 1 or data["x"].ndim > 2:
        return
    columns = [*data["x"].transpose("predictor", "model").values, data["y"].values]
    for name, values in zip([*data["predictor"].values, target], columns, strict=True):
        if (count := np.isfinite(values).sum()) < 6:
            continue
        order = np.argsort(values)[:count]
        split = int(np.diff(values[order]).argmax()) + 1
        few, many = sorted(np.split(order, [split]), key=len)
        gap = values[order[split]] - values[order[split - 1]]
        if 4 * len(few) <= count and 0 < 5 * np.ptp(values[many]) < gap:
            shown = listed(f"{data['model'].values[i]} ({values[i]:g})" for i in few)
            notify(
                f"{name} is far from that of all other models for {shown}. It is kept: "
                "check for other units, or a code for a missing value."
            )


def check_spread(x: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    """Each predictor and the target, called `names`, must differ between at least 3 models."""
    for name, column in zip(names, [*x.T, y], strict=True):
        values = column[np.isfinite(column)]
        if len(values) < 3:
            raise InputError(f"A constraint needs at least 3 models; {len(values)} have {name}.")
        if not values.std(ddof=1) > 1e-13 * abs(values.mean()):
            raise InputError(f"{name} is the same in every model.")
