"""The types of the arguments of `ConstraintData`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

Values: TypeAlias = (
    ArrayLike
    | pd.Series
    | pd.DataFrame
    | xr.DataArray
    | Mapping[Any, "Values"]
    | Sequence["Values"]
)
"""Plain, labelled, or by name."""


class DataOptions(TypedDict, total=False):
    """The keywords of `ConstraintData` that `from_table` passes on."""

    observed_cov: Values | None
    observed_members: Values | None
    families: Values | None
    x_sd: Values | None
    y_sd: Values | None
    xy_correlation: Values | None
    n_runs: Values | None
    observed_includes_variability: bool | None
    units: str | None
    observed_units: Values | None
