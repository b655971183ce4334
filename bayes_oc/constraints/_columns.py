"""The models' names and values in a table."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, notify
from bayes_oc.names import MODEL_COLUMNS, is_summary, match_column, require_column, split_units


def model_names(table: pd.DataFrame, model: str | None, used: list[str]) -> list[str]:
    column = (
        require_column(table.columns, model)
        if model
        else match_column(table.columns, *MODEL_COLUMNS)
    )
    if column is None and table.index.dtype.kind in "OT":
        return [str(name).strip() for name in table.index]
    if column is None:
        text = [c for c in table.columns if c not in used and table[c].dtype.kind in "OT"]
        # Without a telling header, only a column that mostly differs can hold names.
        column = next((c for c in text if 2 * table[c].nunique() > len(table)), None)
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
