"""The models' names and values in a table."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.data.assembly import columns_named, each
from bayes_oc.constraints.data.by_model import run_levels
from bayes_oc.constraints.data.runs import STATED
from bayes_oc.constraints.data.units import stated_by
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import account_for
from bayes_oc.labelled.names import (
    EXPERIMENT_COLUMNS,
    MEMBER_COLUMNS,
    MODEL_COLUMNS,
    is_observation,
    is_summary,
    match_column,
    mentions_statistic,
    require_column,
    split_member,
    split_units,
)
from bayes_oc.labelled.units import factor

_MARK_OF_A_RUN = re.compile(r"\s*(#\d+|\(\d+\)|[*†]+)$")


def with_levels_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A MultiIndex, such as `groupby` gives, as the columns model and member."""
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        return table
    if match_column(table.columns, *MODEL_COLUMNS) is not None:
        return table.reset_index([x for x in index.names if x is not None and x not in table])
    levels = dict(zip(("model", "member"), run_levels(index, "the table"), strict=True))
    return table.reset_index(drop=True).assign(
        **{name: index.get_level_values(i) for name, i in levels.items() if i is not None}
    )


def _unlabelled_names(table: pd.DataFrame, used: list[str]) -> str | None:
    """Without a telling header, names are text that tells the rows or their runs apart."""
    members = match_column(table.columns, *MEMBER_COLUMNS)
    text = [c for c in table.columns if c not in (*used, members) and table[c].dtype.kind in "OT"]
    labels = [c for c in text if not any(split_member(f" {x}")[0] for x in table[c])]
    members = members or next(iter(labels), None)

    def tells_apart(column: str) -> bool:
        with_member = members is not None and not table[[column, members]].duplicated().any()
        return bool(
            2 * table[column].nunique() > len(table)
            or (with_member and table[column].nunique() > 2)
        )

    found = [column for column in text if column not in labels and tells_apart(column)]
    if len(found) > 1 and table[found[0]].nunique() < max(table[c].nunique() for c in found):
        raise InputError(
            f"Which column names the models: {listed(found)}? Set `model` (--model-column)."
        )
    return found[0] if found else None


def model_names(table: pd.DataFrame, model: str | None, used: list[str]) -> tuple[list[str], Any]:
    """Each row's model, and the column that says so, if one does."""
    column = (
        require_column(table.columns, model)
        if model
        else match_column(table.columns, *MODEL_COLUMNS)
    )
    if column is None and table.index.dtype.kind in "OT":
        return [str(name).strip() for name in table.index], None
    if column is None:
        column = _unlabelled_names(table, used)
    if column is None:
        return [f"row {i + 1}" for i in range(len(table))], None
    if table[column].isna().any():
        raise InputError(
            f"Row {table[column].isna().argmax() + 1} has no name in the column {column!r}."
        )
    return [str(name).strip() for name in table[column]], column


def numeric_column(table: pd.DataFrame, column: str, names: list[str]) -> xr.DataArray:
    values = pd.to_numeric(table[column], errors="coerce")
    if (bad := (values.isna() & table[column].notna()).to_numpy()).any():
        row = int(bad.argmax())
        raise InputError(
            f"Column {column!r}, {names[row]}: {table[column].iloc[row]!r} is not a number."
        )
    name, units = split_units(column)
    return xr.DataArray(
        values.to_numpy(float, na_value=np.nan), dims="model", name=name, attrs={"units": units}
    )


def looked_up(
    table: pd.DataFrame, what: str, given: Any, of: Sequence[xr.DataArray], names: list[str]
) -> Any:
    """The option `what`, with the values of each column that it names, for the variables `of`."""
    if not columns_named(given):
        return given

    def values(entry: Any, variable: xr.DataArray) -> Any:
        if not isinstance(entry, str):
            return entry
        column = numeric_column(table, require_column(table.columns, entry), names)
        wanted = stated_by(variable) if what.endswith("_sd") else ""
        return column.values * factor(stated_by(column), wanted, f"The column {entry!r}")

    if what in ("y_sd", "n_runs"):
        return values(given, of[-1])
    predictors = [str(variable.name) for variable in of[:-1]]
    return dict(zip(predictors, map(values, each(given, predictors, what), of), strict=True))


def check_one_experiment(table: pd.DataFrame, names: list[str]) -> None:
    """Rows of one model are averaged as its runs, which those of two scenarios are not."""
    column = match_column(table.columns, *EXPERIMENT_COLUMNS)
    if column is None:
        return
    experiments = table[column].groupby(np.array([split_member(x)[0] for x in names]))
    if experiments.nunique().max() > 1:
        present = table[column].dropna().unique()
        raise InputError(
            f"The models have rows for several values of {column!r}: {listed(present)}. Keep the "
            f"rows of one (--where {column}={present[0]})."
        )


def _looks_like_a_model(name: str) -> bool:
    """Such as CanESM5 or MIROC-ESM."""
    return bool(re.search(r"\d|\w-\w", name)) and " " not in split_member(name)[0]


def _flag_doubtful_names(names: list[str]) -> None:
    """Rows that are kept as models of their own, although their names suggest otherwise."""
    kept = [x for x in dict.fromkeys(names) if not (is_summary(x) or is_observation(x))]
    doubtful = [x for x in kept if mentions_statistic(x)]
    if 2 * len(doubtful) >= len(kept):  # Each model's own mean, then.
        doubtful = []
    unlike = [x for x in kept if not _looks_like_a_model(x) or re.fullmatch(r"CMIP\d", x)]
    if 4 * len(unlike) <= len(kept) and kept[len(kept) - len(unlike) :] == unlike:
        doubtful += unlike
    if doubtful:
        notify(
            f"These rows are kept, but may not be climate models: {listed(dict.fromkeys(doubtful))}"
            ". Remove them if they are not."
        )
    stems = Counter(_MARK_OF_A_RUN.sub("", x) for x in kept)
    if len(stems) > 2 and (twins := [stem for stem, count in stems.items() if count > 1]):
        notify(
            f"Several rows differ only by a mark after {listed(twins)}, and count as separate "
            "models. If they are runs of one model, give them one name."
        )


def flag_doubtful_rows(values: np.ndarray, names: list[str]) -> None:
    """A last row at the mean of the others is suspect, whatever it is called."""
    if len(values) > 4 and np.isfinite(values).all() and not is_summary(names[-1]):
        others = values[:-1]
        if (np.abs(values[-1] - others.mean(0)) < 0.01 * others.std(0)).all():
            notify(
                f"The last row ({names[-1]}) equals the mean of the others. "
                "Is it a model? It is kept."
            )
            names = names[:-1]
    _flag_doubtful_names(names)


def read_columns(
    table: pd.DataFrame,
    x: Sequence[str],
    y: str,
    model: str | None,
    family: str | None,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """The arguments of `ConstraintData`, from those of its `from_table`."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("from_table takes a DataFrame: use bayes_oc.read_table for a file.")
    index, table = table.index, with_levels_as_columns(table)
    columns = [require_column(table.columns, name) for name in (*x, y)]
    if len(set(columns)) < len(columns):
        raise InputError(f"A column is used twice among x and y: {listed(columns)}.")
    roles = dict.fromkeys(columns[:-1], "predictor") | {columns[-1]: "target"}
    names, names_column = model_names(table, model, columns)
    arrays, arguments = [numeric_column(table, column, names) for column in columns], dict(options)
    for what in (what for what in STATED if what in options):
        arguments[what] = looked_up(table, what, options[what], arrays, names)
        roles |= {require_column(table.columns, x): what for x in columns_named(options[what])}
    if family is not None:
        family = require_column(table.columns, family)
        arguments["families"] = table[family].to_numpy()
    members = match_column(table.columns, *MEMBER_COLUMNS)
    labels = {names_column: "model", members: "member", family: "family"}
    roles |= {column: role for column, role in labels.items() if column is not None}
    account_for("the table", "column", table.columns, roles)
    check_one_experiment(table, names)
    flag_doubtful_rows(np.column_stack(arrays), names)
    return arguments | {
        "x": {array.name: array for array in arrays[:-1]},
        "y": arrays[-1],
        "models": pd.Series(names, index),
        "_runs_expected": members is not None
        and pd.MultiIndex.from_arrays([names, table[members]]).is_unique,
    }
