"""The one way from pandas, or from anything else that holds numbers, to an array."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import matching

Labelled: TypeAlias = xr.DataArray | pd.Series | pd.DataFrame


def as_floats(given: Any, what: str) -> np.ndarray:
    """A copy in which masked values and pandas' own NA are NaN."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.astype(object).where(given.notna(), np.nan).to_numpy(float, copy=True)
        return np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from error


def has_only_row_numbers(given: pd.Series | pd.DataFrame) -> bool:
    return given.index.names == [None] and matching.only_counts(given.index)


def from_pandas(
    given: pd.Series | pd.DataFrame, what: str, *, rows: str, columns: str
) -> xr.DataArray:
    """Floats along the levels of the index, and then along a DataFrame's columns.

    Args:
        given: The values. Periods in its index become the dates at which they start.
        what: Its name in messages.
        rows: The dimension of an index that has no name.
        columns: The dimension of columns that have no name.
    """
    index, values = given.index, as_floats(given, what)
    if index.nlevels > 1 and index.has_duplicates:
        twice = index[index.duplicated()][0]
        raise InputError(f"{what} has more than one value for {listed(twice)}.")
    if isinstance(index, pd.MultiIndex):
        levels = [name or f"level_{i}" for i, name in enumerate(index.names)]
        dim: Any = "_row"
        coords: Any = xr.Coordinates.from_pandas_multiindex(index.set_names(levels), dim)
    else:
        dim = index.name or rows
        coords = {dim: index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index}
    if isinstance(given, pd.Series):
        array = xr.DataArray(values, coords, [dim], name=given.name)
    else:
        across = given.columns.name or columns
        array = xr.DataArray(values, coords, [dim, across])
        array = array.assign_coords({across: given.columns.to_numpy()})
    return array.unstack().assign_attrs(given.attrs)
