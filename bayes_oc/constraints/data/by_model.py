"""The inputs that have a row for each climate model or run, brought into one order."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import matching
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.arrays import as_floats
from bayes_oc.labelled.names import MEMBER_COLUMNS, MODEL_COLUMNS, match_column, split_member

_ROW_NUMBERS = (
    "Row numbers are labels: take the columns from one table, with their gaps, or use "
    ".to_numpy() to pair them by position."
)


def run_levels(index: pd.MultiIndex, what: str) -> tuple[int, int | None]:
    """Which level holds the model, and which the member. Any other must have one value."""
    names = [name or f"level {i}" for i, name in enumerate(index.names)]
    model, member = (match_column(names, *usual) for usual in (MODEL_COLUMNS, MEMBER_COLUMNS))
    if index.names == [None, None]:
        is_member = [not any(split_member(f" {x}")[0] for x in level) for level in index.levels]
        model, member = names[::-1] if is_member[0] else names
    if model is None:
        raise InputError(f"The index of {what} needs a level 'model'; it has: {listed(names)}.")
    for i, name in enumerate(names):
        if name not in (model, member) and len(values := index.unique(i)) > 1:
            raise InputError(
                f"{what} has several values of {name!r}: {listed(values)}. Choose one; or if "
                "they are runs of a model, call that level 'member'."
            )
    return names.index(model), None if member is None else names.index(member)


def _runs(labels: pd.Index, what: str) -> pd.MultiIndex:
    """(model, member), from two levels or from names such as CESM2_r1i1p1f1; else no member."""
    if labels.to_frame().isna().all(axis=1).any():
        raise InputError(f"A row of {what} has no name: its label is missing.")
    if not isinstance(labels, pd.MultiIndex):
        labels = matching.as_index(labels)
        pairs = [split_member(str(label)) for label in labels]
        whole = [x if x[0] else (str(label), "") for x, label in zip(pairs, labels, strict=True)]
        return pd.MultiIndex.from_tuples(whole, names=["model", "member"])
    model, member = run_levels(labels, what)
    members = [""] * len(labels) if member is None else labels.get_level_values(member)
    parts = [[str(x) for x in part] for part in (labels.get_level_values(model), members)]
    return pd.MultiIndex.from_arrays(parts, names=["model", "member"])


def _has_members(runs: pd.MultiIndex) -> bool:
    return any(runs.get_level_values("member"))


def _is_numbered(labels: pd.Index | None) -> bool:
    return labels is not None and labels.dtype.kind in "iuf"


@dataclass(frozen=True)
class Column:
    """One input along `model`, with its labels apart; `what` is its name in messages."""

    what: str
    values: xr.DataArray
    labels: pd.Index | None
    numbers: pd.Index | None = None
    """The numbers of rows whose names are in another coordinate."""

    @property
    def count(self) -> int:
        return self.values.sizes["model"]


def _beside(array: xr.DataArray, dim: Hashable, usual: Sequence[str]) -> np.ndarray | None:
    """A coordinate that is not the index, such as the `source_id` that `xr.concat` gathers."""
    along = [name for name, x in array.coords.items() if x.dims == (dim,) and name != dim]
    name = match_column(along, *usual)
    return None if name is None else matching.as_index(array[name]).to_numpy()


def _labels(array: xr.DataArray, dim: Hashable) -> tuple[pd.Index | None, pd.Index | None]:
    """The `labels` and `numbers` of a `Column`."""
    index = array.indexes.get(dim)
    if isinstance(index, pd.MultiIndex):
        return index, None
    names, numbers = None if index is None else matching.as_index(index), None
    if index is None or _is_numbered(index):
        if (beside := _beside(array, dim, MODEL_COLUMNS)) is None:
            return index, None
        names, numbers = beside, index
    members = _beside(array, dim, MEMBER_COLUMNS)
    if members is None or pd.Index(names).is_unique:
        return pd.Index(names), numbers
    return pd.MultiIndex.from_arrays([names, members], names=["model", "member"]), numbers


def _from_xarray(array: xr.DataArray, what: str) -> Column:
    """Along `model`, and along `run` if there are members."""
    stacked = [dim for dim in array.dims if isinstance(array.indexes.get(dim), pd.MultiIndex)]
    by_run = [dim for dim in stacked if match_column(array.indexes[dim].names, *MODEL_COLUMNS)]
    model = next(iter(by_run), None) or match_column(array.dims, *MODEL_COLUMNS)
    if model is None:
        named = (dim for dim in array.dims if _beside(array, dim, MODEL_COLUMNS) is not None)
        model = next(named, None)
    if model is None:
        raise InputError(f"{what} needs a 'model' dimension; it has: {listed(array.dims)}.")
    if array.dtype.kind not in "biuf":
        array = array.copy(data=as_floats(array.values, what))
    array, labels = array.unstack([x for x in stacked if x != model]), _labels(array, model)
    members = [
        dim
        for dim in set(array.dims) - {model}
        if match_column([dim], *MEMBER_COLUMNS)
        or array[dim].attrs.get("standard_name") == "realization"
    ]
    if len(members) > 1:
        raise InputError(f"{what} has runs along several dimensions: {listed(members)}.")
    array = (array.reset_index(model) if model in array.indexes else array).reset_coords(drop=True)
    renamed = {model: "model", **dict.fromkeys(members, "run")}
    array = array.rename({old: new for old, new in renamed.items() if old != new})
    return Column(what, array.astype(float), *labels)


def column(given: Any, what: str) -> Column:
    if isinstance(given, xr.DataArray):
        return _from_xarray(given, what)
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    array = as_floats(given, what)
    if array.ndim != 1:
        raise InputError(f"{what} needs one value per model; its shape is {array.shape}.")
    name = given.name if isinstance(given, pd.Series) else None
    return Column(what, xr.DataArray(array, dims="model", name=name), matching.labels_of(given))


def with_gaps(predictor: Column, target: Column) -> Column:
    """A predictor that names only some of the target's models, with NaN for the others."""
    have, want = predictor.labels, target.labels
    if have is None or want is None or _is_numbered(have) or not have.is_unique:
        return predictor
    at = matching.positions(have, want)
    if (at >= 0).all() or len(set(at[at >= 0])) < len(have):
        return predictor
    lacking = _runs(want[at < 0], target.what).get_level_values("model").unique()
    notify(f"{predictor.what} is taken as missing where it is not given: {listed(lacking)}.")
    values = predictor.values.isel(model=at).where(xr.DataArray(at >= 0, dims="model"))
    return Column(predictor.what, values, want, target.numbers)


class ModelAxis:
    """The rows of a constraint, to which every input is matched by names or by row numbers.

    The order is that of `models`, or else of the first of `columns` that names every run.
    """

    def __init__(self, columns: Sequence[Column], models: Any) -> None:
        named = [x for x in columns if x.labels is not None and not _is_numbered(x.labels)]
        numbered = [x for x in columns if _is_numbered(x.labels)]
        self.rows: pd.Index | None = None
        self.labels: pd.Index | None = None
        self.source, self.count = columns[0].what, columns[0].count
        if numbered and (models is not None or not named):
            self.rows, self.source = numbered[0].labels, numbered[0].what
            self.count = numbered[0].count
        if models is not None:
            self._name_rows(models)
        elif named:
            first = max(named, key=lambda x: (_has_members(_runs(x.labels, x.what)), x.count))
            self.labels, self.source, self.count = first.labels, first.what, first.count
            self.rows = first.numbers
        self.runs = None if self.labels is None else _runs(self.labels, self.source)
        self._orders_differ = models is None and any(
            (np.diff(self._positions(x)) < 0).any() for x in columns if x.labels is not None
        )

    def _name_rows(self, models: Any) -> None:
        if isinstance(models, str) or not hasattr(models, "__len__"):
            raise InputError(f"models is a list of names; got {models!r}.")
        rows = models.index if isinstance(models, pd.Series) else None
        if rows is not None and self.rows is not None and _is_numbered(rows):
            at = matching.match(rows, self.rows, "models", self.source, "row", hint=_ROW_NUMBERS)
            models = models.iloc[at]
        elif self.rows is None:
            self.rows = rows
        elif len(models) != self.count:
            raise InputError(f"There are {self.count} models but {len(models)} names.")
        self.labels, self.source, self.count = matching.as_index(models), "models", len(models)

    @property
    def names(self) -> list[str]:
        """A name for each row; the runs of a MultiIndex have their model's."""
        if self.runs is None or self.labels is None:
            return [f"model {i + 1}" for i in range(self.count)]
        by_level = isinstance(self.labels, pd.MultiIndex)
        return [
            str(x)
            for x in (
                self.runs.get_level_values("model") if by_level else matching.as_index(self.labels)
            )
        ]

    @property
    def runs_are_marked(self) -> bool:
        return isinstance(self.labels, pd.MultiIndex) and self.labels.is_unique

    def _positions(self, given: Column, spare: bool = False) -> matching.Positions:
        labels, rows, what = given.labels, self.rows, given.what
        if labels is not None and rows is not None:
            fits = labels.is_unique and (matching.positions(labels, rows) >= 0).all()
            if fits or labels.equals(rows) or (_is_numbered(labels) and _is_numbered(rows)):
                other = "the table" if self.source == "models" else self.source
                return matching.match(
                    labels, rows, what, other, "model", spare=spare, hint=_ROW_NUMBERS
                )
        if labels is not None and self.runs is not None and not matching.only_counts(labels):
            have, want = _runs(labels, what), self.runs
            if not _has_members(have):
                have, want = (x.get_level_values("model") for x in (have, want))
            hint = _ROW_NUMBERS if _is_numbered(labels) else ""
            return matching.match(have, want, what, self.source, "model", spare=spare, hint=hint)
        if labels is not None and not _is_numbered(labels):
            return matching.match(labels, self.names, what, self.source, "model", spare=spare)
        if given.count != self.count:
            raise InputError(f"{self.source} has {self.count} models but {what} has {given.count}.")
        return np.arange(self.count)

    def take(self, given: Column, spare: bool = False) -> xr.DataArray:
        """In the order of the rows. With `spare`, `given` may be for other models too."""
        if given.labels is None and self._orders_differ:
            notify(
                f"{given.what} has no labels, and the other inputs list the models in different "
                f"orders. It is taken to be in the order of {self.source}."
            )
        at = self._positions(given, spare)
        if spare and given.labels is not None:
            not_used(given.what, "model", given.labels.delete(at), "it is not in the ensemble")
        in_order = np.array_equal(at, np.arange(given.count))
        return given.values if in_order else given.values.isel(model=at)

    def families(self, given: Any) -> np.ndarray:
        given = pd.Series(dict(given)) if isinstance(given, Mapping) else given
        if isinstance(given, str) or np.ndim(given) != 1:
            raise InputError(f"families is a dict by model, or a list of {self.count} names.")
        values = xr.DataArray(np.asarray(given, dtype=object), dims="model")
        ordered = self.take(Column("families", values, matching.labels_of(given)), spare=True)
        return matching.families_of_models(ordered.values, self.names)
