"""From rows, which may be runs, summaries or slips, to one row per climate model."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.names import is_observation, is_summary, key, split_member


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
    """Without rows that are summaries or observations, or that lack a value."""
    names = data["model"].values
    others = np.array([is_summary(name) or is_observation(name) for name in names], dtype=bool)
    if others.any():
        notify(f"Left out because they are not climate models: {listed(names[others])}.")
        data = data.isel(model=~others)
    if data["y"].ndim > 1 or data["x"].ndim > 2:
        return data
    data = data.compute()
    values = np.column_stack([data["x"].transpose("model", ...), data["y"]])
    names = data["model"].values
    if np.isinf(values).any():
        raise InputError(f"Infinite values for: {listed(names[np.isinf(values).any(1)])}.")
    if (lacking := np.isnan(values).any(1)).any():
        gone = (f"a run of {x}" if x in names[~lacking] else x for x in names[lacking])
        notify(f"Left out because a value is missing: {listed(gone)}.")
    return data.isel(model=~lacking)


def flag_outliers(data: xr.Dataset, target: str) -> None:
    """A few values far from all others are more likely a slip than a model."""
    count = data.sizes["model"]
    if data["y"].ndim > 1 or data["x"].ndim > 2 or count < 6:
        return
    columns = [*data["x"].transpose("predictor", "model").values, data["y"].values]
    for name, values in zip([*data["predictor"].values, target], columns, strict=True):
        order = np.argsort(values)
        split = int(np.diff(values[order]).argmax()) + 1
        few, many = sorted(np.split(order, [split]), key=len)
        gap = values[order[split]] - values[order[split - 1]]
        if 4 * len(few) <= count and 0 < 5 * np.ptp(values[many]) < gap:
            shown = listed(f"{data['model'].values[i]} ({values[i]:g})" for i in few)
            notify(
                f"{name} is far from that of all other models for {shown}. It is kept: "
                "check for other units, or a code for a missing value."
            )


def average_runs(data: xr.Dataset, expected: bool) -> xr.Dataset:
    """One row per model. The scatter between runs gives the means' internal variability."""
    names = [split_member(str(name))[0] or str(name) for name in data["model"].values]
    codes, _ = pd.factorize(np.array([key(name) for name in names]))
    runs = np.bincount(codes)
    if (runs <= 1).all():
        return data
    data = data.assign_coords(model=np.array(names, dtype=str))
    first = data.isel(model=np.unique(codes, return_index=True)[1])
    if not expected:
        repeated = (
            f"{name} ({n})" for name, n in zip(first["model"].values, runs, strict=True) if n > 1
        )
        notify(f"Rows with the same name are averaged as runs of one model: {listed(repeated)}.")
    if "family" in data and (data["family"].values != first["family"].values[codes]).any():
        raise InputError("Runs of one model are given different families.")
    counts = xr.DataArray(runs, dims="model")
    for name in ("x", "y"):
        values = data[name].assign_coords(model=codes)
        mean = values.groupby("model").mean(keep_attrs=True)
        pooled = ((values - mean.sel(model=codes)) ** 2).sum("model") / (len(codes) - len(runs))
        first[name] = mean.assign_coords(model=first["model"])
        first[f"{name}_sd"] = first.get(f"{name}_sd", np.sqrt(pooled)) / np.sqrt(counts)
    return first
