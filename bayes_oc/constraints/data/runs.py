"""From runs to one row per climate model, with the internal variability that the runs show."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.closed_form import Array
from bayes_oc.constraints.variability import (
    Variability,
    diagonal,
    included,
    outer,
    positive_part,
    ratio,
)
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.names import key, split_member

JOINT = ("variable", "other_variable")
STATED = ("x_sd", "y_sd", "xy_correlation", "n_runs")
NO_VARIABILITY = (
    "needs the internal variability, but each model has one run. Give a row for each run, or state "
    "one run's standard deviation as x_sd and y_sd (--x-sd, --y-sd)."
)
_OPTION = "observed_includes_variability"
_FLAGS = "--obs-includes-variability", "--obs-excludes-variability"
_FEW_RUNS = 10


def _pooled(runs: Array) -> tuple[Array, Array]:
    """One run's covariance, from `runs` (..., model, run, variable); and each mean's share of it.

    A run may lack some variables, as one that stops before the scenario does.
    """
    present = np.isfinite(runs)
    shared = present.swapaxes(-1, -2).astype(float) @ present
    counts = diagonal(shared)
    means = ratio(np.where(present, runs, 0).sum(-2), counts)[..., None, :]
    deviations = np.where(present, runs - means, 0)
    deviations[np.abs(deviations) <= 1e-13 * np.abs(means)] = 0  # The rounding of a mean.
    each, share = ratio(1, counts), ratio(shared, outer(counts))
    freedom = (shared * (1 - each[..., :, None] - each[..., None, :] + share)).sum(-3)
    products = (deviations.swapaxes(-1, -2) @ deviations).sum(-3)
    covariance = positive_part(ratio(products, np.round(freedom, 9)))
    # A value that is only repeated for each run, such as ECS, gains nothing from their number.
    constant = (diagonal(products) == 0)[..., None, :]
    return covariance, share * outer(np.where(constant, np.sqrt(counts), 1))


def _covariances(runs: Array, sd: Array, correlation: Array, n_runs: Array) -> tuple[Array, Array]:
    """The covariance of each model's mean, and of one run. NaN stands for what is not stated."""
    pooled, share = _pooled(runs)
    pooled_sd = np.sqrt(diagonal(pooled))
    size = runs.shape[-1]
    joint = np.where(np.eye(size), 1, ratio(pooled, outer(pooled_sd)))[..., None, :, :]
    joint = np.broadcast_to(joint, share.shape).copy()
    joint[..., -1, :-1] = np.where(np.isnan(correlation), joint[..., -1, :-1], correlation)
    joint[..., :-1, -1] = joint[..., -1, :-1]
    if np.linalg.eigvalsh(joint).min(initial=0) < -1e-9:
        raise InputError(
            "No errors can have these values of xy_correlation with all predictors at once."
        )
    one_run = joint * outer(np.where(np.isnan(sd), pooled_sd[..., None, :], sd))
    has = diagonal(share) > 0
    mean_sd = np.sqrt(ratio((diagonal(one_run) * has).sum(-2), has.sum(-2)))
    mean_covariance = ratio((one_run * outer(has)).sum(-3), outer(has).sum(-3))
    typical = positive_part(np.where(np.eye(size), outer(mean_sd), mean_covariance))
    return one_run * share / n_runs[:, None, None], typical


def _joined(x: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """(X..., Y) along `variable`."""
    parts = [*(x.isel(predictor=i, drop=True) for i in range(x.sizes["predictor"])), y]
    return xr.concat(xr.broadcast(*parts), JOINT[0], combine_attrs="drop")


def _stated(by_run: xr.Dataset) -> tuple[Array, Array, Array]:
    """For each model, one run's standard deviations, their correlations, and its count of runs."""
    models, p = by_run.sizes["model"], by_run.sizes["predictor"]
    shapes = dict(zip(STATED, [(models, p), (models,)] * 2, strict=True))
    found = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    for name in set(STATED) & set(by_run):
        values = by_run[name].mean("run").transpose("model", ...)
        of = by_run["y" if values.ndim == 1 else "x"].notnull()
        lacking = values.isnull() & of.any([dim for dim in of.dims if dim not in values.dims])
        if (rows := lacking.values.reshape(models, -1).any(1)).any():
            raise InputError(f"{name} is missing for: {listed(by_run['model'].values[rows])}.")
        found[name] = values.values
    sd = np.column_stack([found["x_sd"], found["y_sd"]])
    return sd, found["xy_correlation"], np.nan_to_num(found["n_runs"], nan=1)


def with_covariances(data: xr.Dataset, errors: xr.DataArray, run: xr.DataArray) -> xr.Dataset:
    """The data with the covariance of each model's mean, its standard deviations, and a run's."""
    size = errors.sizes[JOINT[0]]
    sd = (errors * xr.DataArray(np.eye(size), dims=JOINT)).sum(JOINT[1]) ** 0.5
    return data.assign(
        error_covariance=errors,
        run_covariance=run,
        x_sd=sd.isel(variable=slice(-1)).rename(variable="predictor"),
        y_sd=sd.isel(variable=-1),
    )


def _by_run(data: xr.Dataset, expected: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """Each model's first row; and all rows along (model, run), padded with NaN."""
    names = [split_member(str(name))[0] or str(name) for name in data["model"].values]
    codes, _ = pd.factorize(np.array([key(name) for name in names]))
    counts = np.bincount(codes)
    if (counts > 1).any():
        data = data.assign_coords(model=np.array(names, dtype=str))
    first = data.isel(model=np.unique(codes, return_index=True)[1])
    if (counts > 1).any() and not expected:
        repeated = (f"{x} ({n})" for x, n in zip(first["model"].values, counts) if n > 1)  # noqa: B905
        notify(f"Rows with the same name are averaged as runs of one model: {listed(repeated)}.")
    if "family" in data and (data["family"].values != first["family"].values[codes]).any():
        raise InputError("Runs of one model are given different families.")
    if (counts == 1).all():
        return first, first.drop_vars("family", errors="ignore").expand_dims("run")
    if "n_runs" in data:
        raise InputError("n_runs is for a table of means, but this one has a row for each run.")
    places = np.full((len(counts), counts.max()), -1)
    places[codes, pd.Series(codes).groupby(codes).cumcount()] = np.arange(len(codes))
    rows = data.drop_vars(["family", "model"], errors="ignore").rename(model="row")
    at = xr.DataArray(places, dims=("model", "run"))
    return first, rows.isel(row=at).where(at >= 0).assign_coords(model=first["model"])


def average_runs(data: xr.Dataset, expected: bool) -> xr.Dataset:
    """One row per model, with the variability that was stated or that the runs show."""
    if not data.sizes["model"]:
        return data
    first, by_run = _by_run(data, expected)
    several, stated = by_run.sizes["run"] > 1, set(STATED) & set(data)
    if not several and not stated & {"x_sd", "y_sd"}:
        if stated:
            raise InputError(f"{min(stated)} {NO_VARIABILITY}")
        return data
    runs = _joined(by_run["x"], by_run["y"])
    core = ["model", "run", JOINT[0]]
    given = _stated(by_run)
    errors, run = xr.apply_ufunc(
        lambda values: _covariances(values, *given),
        runs.chunk(dict.fromkeys(core, -1)) if runs.chunks else runs,
        input_core_dims=[core],
        output_core_dims=[["model", *JOINT], JOINT],
        dask="parallelized",
        output_dtypes=[float] * 2,
        dask_gufunc_kwargs={"output_sizes": {JOINT[1]: runs.sizes[JOINT[0]]}},
    )
    means = with_covariances(first.drop_vars(stated), errors, run)
    if several:
        for name in ("x", "y"):
            means[name] = by_run[name].mean("run").assign_attrs(data[name].attrs)
        means["runs"] = runs
        spare = data.sizes["model"] - means.sizes["model"]
        if spare < _FEW_RUNS and "x_sd" not in stated:
            notify(
                f"The internal variability rests on only {spare} further run(s), and is taken as "
                "known. If you know it better, give x_sd and y_sd (--x-sd, --y-sd)."
            )
    return means.assign_attrs(single_runs=int(not several and (given[2] == 1).all()))


def settle_noise(data: xr.Dataset, includes: bool | None) -> xr.Dataset:
    """Record whether the observation's noise includes the variability, and say what is assumed."""
    if "run_covariance" not in data:
        if includes is not None:
            raise InputError(f"{_OPTION} {NO_VARIABILITY}")
        return data
    if includes not in (None, True, False):
        raise InputError(f"{_OPTION} is True or False; got {includes!r}.")
    said = {None: "unsaid", True: "yes", False: "no"}[includes]
    data = data.assign_attrs({_OPTION: said})
    if includes is False:
        return data
    if data["run_covariance"].chunks or data["noise"].chunks:
        if includes is None:
            notify(
                "One run's internal variability is added to the observation's noise wherever that "
                f"is smaller, and is taken to be in it elsewhere. Set {_OPTION} to settle it."
            )
        return data
    core = ["predictor", "other_predictor", *JOINT]
    pair = xr.broadcast(data["noise"], data["run_covariance"], exclude=core)
    noise, run = (x.transpose(..., *core, missing_dims="ignore").values for x in pair)
    for i, name in enumerate(data["predictor"].values):
        varies = (run[..., i, i] > 0) & np.isfinite(noise[..., i, i])
        larger = included(noise, run, "unsaid")[..., i]
        for smaller, where in ((True, varies & ~larger), (False, varies & larger)):
            if where.any() and (smaller or includes is None):
                sds = (np.sqrt(np.median(x[..., i, i][where])) for x in (noise, run))
                notify(_words(name, smaller, includes, data.attrs["single_runs"], where, *sds))
                data.attrs["single_runs"] *= not includes
    return data


def _words(
    name: str, smaller: bool, includes: bool | None, single_runs: bool, where: Array, *sds: Any
) -> str:
    stated, scatter = sds
    place = f" at {where.sum()} of {where.size} targets" if where.ndim else ""
    fact = (
        f"The observation's standard deviation for {name} ({stated:.3g}) is "
        f"{'smaller' if smaller else 'no smaller'} than one run's internal variability "
        f"({scatter:.3g}){place}"
    )
    if includes:
        return (
            f"{fact}, but is said to include it. The real world is taken to vary that much less "
            "than the models, which narrows the interval."
        )
    if smaller:
        return (
            f"{fact}, so it cannot include it. The real world is one run: the two are added, to "
            f"{np.hypot(stated, scatter):.3g}. {_OPTION}=False ({_FLAGS[1]}) confirms this."
        )
    if single_runs:
        return (
            f"{fact}, and is left as it is. Say whether it includes that variability: "
            f"{_OPTION}=True or False ({_FLAGS[0]}, {_FLAGS[1]})."
        )
    return (
        f"{fact}, and is taken to include it. If it is the error of measurement alone, set "
        f"{_OPTION}=False ({_FLAGS[1]}); True ({_FLAGS[0]}) confirms that it is not."
    )


def runs_in_words(data: xr.Dataset, used: Variability | None) -> str:
    """That the models are means of runs, and the observation's sd if its variability is `used`."""
    if "run_covariance" not in data:
        return ""
    several = "runs" in data
    if not several and data["y"].ndim == 1 and data["x"].ndim == 2:
        # A table of means shows its `n_runs` only in errors that are smaller than one run's.
        errors, run = (diagonal(data[x].values) for x in ("error_covariance", "run_covariance"))
        has = np.isfinite(np.column_stack([data["x"], data["y"]]))
        several = bool(((errors * has).sum(0) < 0.999 * run * has.sum(0)).any())
    sentences = ["Models with several runs count by their means."] * several
    if used is not None and used.run is not None:
        total, given = (
            listed([f"{sd:.3g}" for sd in np.sqrt(diagonal(x))])
            for x in (used.total_noise, data["noise"].values)
        )
        sentences.append(
            f"With one run's variability the observation's sd is {total} (given as {given})."
        )
    return " ".join(sentences)
