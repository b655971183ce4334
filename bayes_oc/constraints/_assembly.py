"""Arrays and xarray objects as the labelled pieces of a constraint."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.units import factor

MATRIX = ("predictor", "other_predictor")


def numbers(given: Any, what: str) -> np.ndarray:
    try:
        return np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from error


def aligned(*arrays: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The arrays matched by label; they may differ in order but not in their labels."""
    try:
        return xr.align(*arrays, join="exact")
    except ValueError:
        pass
    for dim in {dim for array in arrays for dim in array.dims}:
        labels = [set(array[dim].values.tolist()) for array in arrays if dim in array.indexes]
        if labels and (odd := set.union(*labels) - set.intersection(*labels)):
            raise InputError(
                f"The inputs differ along {dim!r}; not all of them have: {listed(odd)}."
            )
    try:
        return xr.align(*arrays, join="left")
    except ValueError as error:
        raise InputError(f"The inputs cannot be matched: {error}") from error


def in_order(given: Any, what: str, *orders: Any) -> Any:
    """Values labelled by model or predictor, in those `orders`; others stay as they are."""
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2):
        given = given.transpose("model", ..., missing_dims="ignore").to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    for axis, order in itertools.product(range(given.ndim), orders):
        labels = given.axes[axis].astype(str)
        if list(labels) == list(order) or not labels.isin(order).any():
            continue
        if labels.has_duplicates or set(order) - set(labels):
            raise InputError(f"{what} is for {listed(labels)}; expected: {listed(order)}.")
        given = given.take(labels.get_indexer(order), axis=axis)
    return given


def check_row_order(*inputs: Any) -> None:
    """Numbered rows are matched by position, which pandas would not do if they are shuffled."""
    flat = [y for x in inputs for y in (x.values() if isinstance(x, dict) else [x])]
    rows = [
        x.index
        for x in flat
        if isinstance(x, pd.Series | pd.DataFrame) and x.index.dtype.kind in "iu"
    ]
    if any(set(a) == set(b) and not a.equals(b) for a, b in itertools.pairwise(rows)):
        raise InputError("The inputs have the same row numbers in different orders: sort them.")


def by_model(given: Any, what: str) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        if "model" not in given.dims:
            raise InputError(f"{what} needs a 'model' dimension; it has: {listed(given.dims)}.")
        return given.reset_coords(drop=True).astype(float)
    values = numbers(given, what)
    if values.ndim != 1:
        raise InputError(f"{what} needs one value per model; its shape is {values.shape}.")
    if isinstance(given, pd.Series):
        named = {} if given.index.dtype.kind in "iu" else {"model": given.index.to_numpy(dtype=str)}
        return xr.DataArray(values, named, "model", name=given.name)
    return xr.DataArray(values, dims="model")


def predictors_of(x: Any) -> xr.DataArray:
    """(model, predictor, ...) from an array, a DataArray, or a mapping of names to either."""
    if isinstance(x, xr.DataArray) and "predictor" in x.dims:
        stacked = by_model(x, "x")
        names = stacked["predictor"].to_numpy().astype(str)
        given = x.coords.get("predictor_units", [x.attrs.get("units", "")] * len(names))
        return stacked.assign_coords(
            predictor=names, predictor_units=("predictor", np.array(given))
        )
    if isinstance(x, xr.DataArray | pd.Series):
        x = {x.name or "x": x}
    elif not isinstance(x, Mapping | pd.DataFrame):
        values = numbers(x, "x")
        x = {f"x{i + 1}": v for i, v in enumerate(values.T)} if values.ndim == 2 else {"x": values}
    columns = {str(name): by_model(x[name], str(name)) for name in x}
    if not columns:
        raise InputError("There is no predictor.")
    stacked = xr.concat(
        xr.broadcast(*aligned(*columns.values())), "predictor", combine_attrs="drop"
    )
    units = [str(column.attrs.get("units", "")) for column in columns.values()]
    return stacked.assign_coords(predictor=list(columns), predictor_units=("predictor", units))


def _each(given: Any, names: Sequence[str], what: str) -> list[Any]:
    """One entry per predictor; with one predictor, everything given belongs to it."""
    if isinstance(given, xr.DataArray) and "predictor" in given.dims:
        labels = given["predictor"].values if "predictor" in given.coords else names
        given = dict(
            zip(
                labels,
                given.transpose("predictor", ...).drop_vars("predictor", errors="ignore"),
                strict=False,
            )
        )
    elif isinstance(given, pd.Series) and given.index.dtype.kind not in "iu":
        given = given.to_dict()
    if isinstance(given, Mapping | pd.DataFrame):
        if set(map(str, given)) != set(names):
            raise InputError(
                f"{what} is given for {listed(given)}, but the predictors are {listed(names)}."
            )
        return [{str(name): given[name] for name in given}[name] for name in names]
    several = isinstance(given, list | tuple | pd.Series) or (
        isinstance(given, np.ndarray) and given.ndim
    )
    if several and len(given) == len(names):
        return list(given)
    if len(names) == 1:
        return [given]
    raise InputError(
        f"{what} needs one entry for each of the {len(names)} predictors: {listed(names)}."
    )


def _combined(name: str, value: Any, sd: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """One observation and its variance; independent ones are weighted by their precision."""
    value, sd = (
        x if isinstance(x, xr.DataArray) else numbers(x, "An observation") for x in (value, sd)
    )
    if not isinstance(value, xr.DataArray) and not isinstance(sd, xr.DataArray):
        if (value.shape != sd.shape and value.size * sd.size != 1) or value.ndim > 1:
            raise InputError(
                f"{name} has {value.size} observations but {sd.size} standard deviations."
            )
        value, sd = value.ravel(), sd.ravel()
        if value.size > 1:
            if not (sd > 0).all():
                raise InputError(f"To combine observations of {name}, each needs a positive sd.")
            mean = np.average(value, weights=sd**-2)
            if chdtrc(value.size - 1, (((value - mean) / sd) ** 2).sum()) < 0.01:
                notify(f"The observations of {name} disagree by more than their errors allow.")
            value, sd = mean, (sd**-2).sum() ** -0.5
    value, sd = (
        x if isinstance(x, xr.DataArray) else xr.DataArray(np.squeeze(x)) for x in (value, sd)
    )
    if sd.chunks is None and (sd < 0).any():
        raise InputError(f"The observation's standard deviation for {name} is negative.")
    return value.reset_coords(drop=True), sd.reset_coords(drop=True).where(
        sd.values >= 0 if sd.chunks is None else sd >= 0
    ) ** 2


def _stacked(parts: Sequence[xr.DataArray], names: Sequence[str]) -> xr.DataArray:
    joined = xr.concat(xr.broadcast(*aligned(*parts)), "predictor", combine_attrs="drop")
    return joined.assign_coords(predictor=list(names))


def observation(
    names: Sequence[str], observed: Any, sd: Any, covariance: Any, members: Any
) -> tuple[xr.DataArray, xr.DataArray]:
    """The observation (predictor, ...) and its covariance (predictor, other_predictor, ...)."""
    if sum(x is not None for x in (sd, covariance, members)) != 1:
        raise InputError(
            "Give the observation's noise in one way: observed_sd (0 if there is none), "
            "observed_cov or observed_members."
        )
    if members is not None:
        if not isinstance(members, Mapping | pd.DataFrame | xr.DataArray):
            members = list(np.atleast_2d(numbers(members, "observed_members").T))
        parts = [
            x.reset_coords(drop=True)
            if isinstance(x, xr.DataArray)
            else xr.DataArray(numbers(x, "A member"), dims="member")
            for x in _each(members, names, "observed_members")
        ]
        ensemble = _stacked(parts, names)
        if ensemble.sizes.get("member", 0) < 2:
            raise InputError(
                "observed_members needs a 'member' dimension with two or more members."
            )
        mean = ensemble.mean("member", skipna=False)
        anomalies = ensemble - mean
        others = anomalies.rename(predictor=MATRIX[1]).drop_vars(MATRIX[1])
        noise = xr.dot(anomalies, others, dim="member") / (ensemble.sizes["member"] - 1)
        if observed is None:
            return mean, noise
    if observed is None:
        raise InputError("There is no observation: give observed.")
    sds = [0.0] * len(names) if sd is None else _each(sd, names, "observed_sd")
    values, variances = zip(
        *map(_combined, names, _each(observed, names, "observed"), sds), strict=True
    )
    if sd is not None:
        noise = _stacked(variances, names) * xr.DataArray(np.eye(len(names)), dims=MATRIX)
    elif covariance is not None:
        covariance = in_order(covariance, "observed_cov", names)
        noise = xr.DataArray(
            checked_covariance(covariance, len(names), "observed_cov"), dims=MATRIX
        )
    return _stacked(values, names), noise


def units_of(names: Sequence[str], stated: Any, given: Sequence[Any]) -> list[str]:
    """The units of each predictor's observation: as stated, or those of the DataArrays given."""
    if stated is not None:
        return (
            [stated] * len(names)
            if isinstance(stated, str)
            else _each(stated, names, "observed_units")
        )
    labelled = [part for part in given if isinstance(part, Mapping | xr.DataArray | list | tuple)]
    found: list[set[str]] = [set() for _ in names]
    for part in labelled:
        with suppress(InputError):  # Members given as rows have no entry for each predictor.
            for units, entry in zip(found, _each(part, names, "observed"), strict=True):
                units |= {getattr(entry, "attrs", {}).get("units", "")} - {""}
    for name, units in zip(names, found, strict=True):
        if any(factor(x, min(units), f"The observation of {name}") != 1 for x in units):
            raise InputError(
                f"The observation of {name} and its noise are in {listed(units)}: use one."
            )
    return [min(units, default="") for units in found]


def checked_covariance(given: Any, size: int, what: str) -> np.ndarray:
    matrix = np.atleast_2d(numbers(given, what))
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be a {size} x {size} matrix of finite numbers.")
    scale = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise InputError(f"{what} must be symmetric, with no negative eigenvalue.")
    return matrix
