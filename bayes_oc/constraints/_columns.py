"""The models' names and values in a table."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.names import (
    MEMBER,
    MEMBER_COLUMNS,
    MODEL_COLUMNS,
    is_summary,
    match_column,
    require_column,
    split_units,
)


def _unlabelled_names(table: pd.DataFrame, used: list[str]) -> str | None:
    """Without a telling header, names are text that tells the rows or their runs apart."""
    members = match_column(table.columns, *MEMBER_COLUMNS)
    text = [c for c in table.columns if c not in (*used, members) and table[c].dtype.kind in "OT"]
    labels = [c for c in text if (" " + table[c].astype(str)).str.fullmatch(MEMBER).all()]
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


def model_names(table: pd.DataFrame, model: str | None, used: list[str]) -> list[str]:
    column = (
        require_column(table.columns, model)
        if model
        else match_column(table.columns, *MODEL_COLUMNS)
    )
    if column is None and table.index.dtype.kind in "OT":
        return [str(name).strip() for name in table.index]
    if column is None:
        column = _unlabelled_names(table, used)
    if column is None:
        return [f"row {i + 1}" for i in range(len(table))]
    if table[column].isna().any():
        raise InputError(
            f"Row {table[column].isna().argmax() + 1} has no name in the column {column!r}."
        )
    return [str(name).strip() for name in table[column]]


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


def flag_unlabelled_mean(values: np.ndarray, names: list[str]) -> None:
    """A last row at the mean of the others is suspect, whatever it is called."""
    if len(values) > 4 and np.isfinite(values).all() and not is_summary(names[-1]):
        others = values[:-1]
        if (np.abs(values[-1] - others.mean(0)) < 0.01 * others.std(0)).all():
            notify(
                f"The last row ({names[-1]}) equals the mean of the others. "
                "Is it a model? It is kept."
            )
