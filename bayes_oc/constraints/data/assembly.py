"""Arrays, pandas and xarray objects as the labelled pieces of a constraint."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.data.by_model import Column, ModelAxis, column, with_gaps
from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import matching
from bayes_oc.labelled.arrays import as_floats

MATRIX = ("predictor", "other_predictor")
_RANGES = {"xy_correlation": (-1, 1, "from -1 to 1"), "n_runs": (1, 1e9, "at least 1")}


def default_names(count: int) -> list[str]:
    return ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]


def _is_by_model(given: object, predictors: int) -> bool:
    """Whether an item of a list is a predictor's values, and not one model's row of them."""
    if isinstance(given, xr.DataArray):
        return "model" in given.dims
    return isinstance(given, pd.Series) and len(given) > predictors


def _predictors(x: Any) -> dict[str, Column]:
    """From an array, a Series, a DataArray, or a mapping of names to any of those."""
    if isinstance(x, Mapping) and x and all(np.isscalar(value) for value in x.values()):
        x = pd.Series(dict(x))
    if isinstance(x, xr.DataArray) and "variable" in x.dims:  # As from `Dataset.to_dataarray`.
        x = x.rename(variable="predictor")
    if isinstance(x, xr.DataArray) and "predictor" in x.dims:
        units = x.coords.get("predictor_units", [x.attrs.get("units", "")] * x.sizes["predictor"])
        named = [
            (one["predictor"].item() if "predictor" in x.coords else i, one.assign_attrs(units=u))
            for i, (one, u) in enumerate(zip(x.transpose("predictor", ...), np.array(units)))  # noqa: B905
        ]
    elif isinstance(x, xr.DataArray | pd.Series):
        named = [(x.name or "x", x)]
    elif isinstance(x, Mapping | pd.DataFrame):
        named = list(x.items())
    elif isinstance(x, list | tuple) and x and all(_is_by_model(one, len(x)) for one in x):
        named = [(one.name or f"x{i + 1}", one) for i, one in enumerate(x)]
    elif (values := as_floats(x, "x")).ndim == 2:
        named = [(f"x{i + 1}", one) for i, one in enumerate(values.T)]
    else:
        named = [("x", values)]
    columns = {str(name): column(one, str(name)) for name, one in named}
    if len(columns) < len(named):
        raise InputError(f"Two predictors have one name: {listed(name for name, _ in named)}.")
    if not columns:
        raise InputError("There is no predictor.")
    return columns


def ensemble(x: Any, y: Any, models: Any) -> tuple[xr.Dataset, ModelAxis]:
    """`x` (model, predictor, ...) and `y` (model, ...) with a row for each model or run."""
    predictors, target = _predictors(x), column(y, "y")
    if len(predictors) > 1:
        predictors = {name: with_gaps(one, target) for name, one in predictors.items()}
    columns = [*predictors.values(), target]
    axis = ModelAxis(columns, models)
    # A predictor may be called y, as the target is in messages.
    labels = [*(f"{name} " if name == "y" else name for name in predictors), "y"]
    ordered = dict(zip(labels, map(axis.take, columns), strict=True))
    *parts, y_values = matching.aligned(_with_same_runs(ordered))
    stacked = xr.concat(xr.broadcast(*parts), "predictor", combine_attrs="drop")
    units = [str(part.attrs.get("units", "")) for part in parts]
    stacked = stacked.assign_coords(
        predictor=list(predictors), predictor_units=("predictor", units)
    )
    names = axis.names
    if axis.labels is None and isinstance(y, xr.DataArray) and axis.rows is not None:
        names = [str(number) for number in axis.rows]
    data = xr.Dataset({"x": stacked, "y": y_values}).assign_coords(model=np.array(names, dtype=str))
    return data.assign_attrs(target=str(y_values.name or "y")), axis


def _with_same_runs(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Runs that no model has are only padding, and need no partner."""
    if any(x.chunks or ("run" in x.dims) != ("run" in x.indexes) for x in arrays.values()):
        return arrays
    runs = [set(x.indexes["run"]) for x in arrays.values() if "run" in x.dims]
    if all(x == runs[0] for x in runs):
        return arrays
    return {
        name: x.dropna("run", how="all") if "run" in x.dims else x for name, x in arrays.items()
    }


def columns_named(given: Any) -> list[str]:
    """The names of columns in an option such as `x_sd`, which may also hold numbers."""
    entries = list(given.values()) if isinstance(given, Mapping) else given
    entries = entries if isinstance(entries, list | tuple) else [entries]
    return [entry for entry in entries if isinstance(entry, str)]


def variability(given: Any, what: str, axis: ModelAxis, predictors: Sequence[str]) -> np.ndarray:
    """What is stated of the variability: (model, predictor), or with no `predictors` (model,)."""

    def of_models(one: Any) -> np.ndarray:
        if np.ndim(one) == 0 and not isinstance(one, Mapping):
            return np.full(axis.count, as_floats(one, what))
        values = axis.take(column(one, what), spare=True)
        if values.ndim > 1:
            raise InputError(f"{what} has one value per model, but varies along {values.dims}.")
        return values.to_numpy()

    if named := columns_named(given):
        raise InputError(f"{what} names a column, {named[0]!r}, which only from_table can look up.")
    if predictors:
        found = np.column_stack([of_models(x) for x in _by_predictor(given, what, predictors)])
    else:
        found = of_models(given)
    least, most, words = _RANGES.get(what, (0, np.finfo(float).max, "non-negative"))
    if (outside := (found < least) | (found > most)).any():
        names = np.array(axis.names)[outside.reshape(axis.count, -1).any(1)]
        raise InputError(f"{what} must be {words}, which it is not for: {listed(names)}.")
    return found


def _by_predictor(given: Any, what: str, names: Sequence[str]) -> list[Any]:
    """For each predictor a number, or a value for each model."""
    if isinstance(given, xr.DataArray) and given.ndim == 2 and "predictor" not in given.dims:
        given = given.transpose("model", ..., missing_dims="ignore").to_pandas()
    if isinstance(given, pd.DataFrame):
        table = given.T if _names_all(given.index, names) else given
        if len(names) == 1 == table.shape[1] or _names_none(table.columns, names):
            table = table.set_axis(range(table.shape[1]), axis=1)
        given = [x for _, x in _in_order(table, what, names, axis=1).items()]
        return each(given, names, what)
    labels = matching.labels_of(given)
    if labels is None and not isinstance(given, xr.DataArray):
        values = as_floats(given, what)
        if values.ndim == 0:
            return [values] * len(names)
        if values.ndim == 2 or len(names) > 1 or len(values) == 1:
            return each(list(values.T), names, what)
    if len(names) == 1 and not (
        _names_all(labels, names) or "predictor" in getattr(given, "dims", ())
    ):
        return [given]
    return (
        [given] * len(names) if np.ndim(given) == 0 and labels is None else each(given, names, what)
    )


def _names_all(labels: pd.Index | None, names: Sequence[str]) -> bool:
    return bool(
        labels is not None and labels.is_unique and (matching.positions(labels, names) >= 0).all()
    )


def _names_none(labels: pd.Index, names: Sequence[str]) -> bool:
    """Whether the predictors came without names, so that these labels have nothing to match."""
    unnamed = list(names) in (default_names(len(names)), ["x1"])
    return unnamed and bool((matching.positions(labels.unique(), names) < 0).all())


def _in_order(given: Any, what: str, names: Sequence[str], axis: int = 0) -> Any:
    return matching.in_order(given, names, what, "x", "predictor", axis=axis)


def each(given: Any, names: Sequence[str], what: str) -> list[Any]:
    """One entry per predictor; with one predictor, all that is not labelled belongs to it."""
    if isinstance(given, pd.DataFrame) and _names_all(given.index, names):
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.T
    if isinstance(given, xr.DataArray):
        dims = [dim for dim in given.dims if _names_all(given.indexes.get(dim), names)]
        dim = "predictor" if "predictor" in given.dims else next(iter(dims), None)
        if dim is not None:
            ordered = _in_order(given.transpose(dim, ...), what, names)
            given = list(ordered.drop_vars(dim, errors="ignore"))
    elif isinstance(given, pd.DataFrame):
        given = [x for _, x in _in_order(given, what, names, axis=1).items()]
    elif isinstance(given, pd.Series) and len(names) == 1:
        if len(given) == 1 and given.index.dtype.kind in "iu":
            given = list(given)
        elif len(given) == 1 or _names_all(given.index, names):
            given = list(_in_order(given, what, names))
    elif isinstance(given, Mapping | pd.Series):
        given = list(_in_order(given, what, names))
    several = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
    if several and len(given) == len(names):
        return list(given)
    if len(names) == 1:
        return [given]
    raise InputError(
        f"{what} needs one entry for each of the {len(names)} predictors: {listed(names)}."
    )


def square(given: Any, names: Sequence[str], what: str, other: str = "x") -> Any:
    """A matrix with its rows and its columns in the order of `names`."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(dict(given))
    axes = [matching.labels_of(given, axis) for axis in (0, 1)]
    named = [x for x in axes if x is not None and not matching.only_counts(x)]
    if not named or np.ndim(given) != 2:
        return given
    order = named[0] if _names_none(named[0], names) else names
    # Where one side alone has labels, they are those of the other too.
    both = named if len(named) == 2 else named * 2
    if tuple(map(len, both)) != np.shape(given):
        raise InputError(f"{what} must be a square matrix; its shape is {np.shape(given)}.")
    rows, columns = (matching.match(x, order, what, other, "predictor") for x in both)
    return as_floats(given, what)[np.ix_(rows, columns)]


def checked_covariance(given: Any, size: int, what: str) -> np.ndarray:
    matrix = np.atleast_2d(as_floats(given, what))
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be a {size} x {size} matrix of finite numbers.")
    scale = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise InputError(f"{what} must be symmetric, with no negative eigenvalue.")
    return matrix
