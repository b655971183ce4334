"""Values that mark missing cells in a field whose file does not declare them."""

import re

import numpy as np
import xarray as xr

from bayes_oc.errors import listed, notify

_SMALLEST_GAP, _HOTTEST = 40.0, 400.0  # K
_MOST_CODES, _MOST_LOOKED_AT, _FEWEST_STEPS = 3, 2_000_000, 12
_NINES = re.compile(r"-?9+(\.9+)?")


def _codes(values: np.ndarray, step: float) -> list[float]:
    """Among `values`, which are in units of `step` kelvins."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    repeated = set(distinct[counts > 1])
    groups = np.split(distinct, np.flatnonzero(step * np.diff(distinct) > _SMALLEST_GAP) + 1)
    main = max(groups, key=len)
    found = [x for few in groups if len(few) <= _MOST_CODES for x in few]
    if len(main) <= _MOST_CODES:
        return [x for x in found if step * abs(x) > _HOTTEST]
    span = np.ptp(main)
    found = [x for x in found if max(main[0] - x, x - main[-1]) > span]
    # In anomalies -9.99 is not far off, but it stands apart, and is always just that.
    for end, rest in ((main[0], main[1:]), (main[-1], main[:-1])):
        apart = abs(rest - end).min() > np.ptp(rest) / 2
        if apart and end in repeated and _NINES.fullmatch(f"{end:.6g}"):
            found.append(end)
    return [x for x in found if x in repeated or step * abs(x) > _HOTTEST]


def without_codes(field: xr.DataArray, step: float) -> xr.DataArray:
    """A value that recurs far beyond all the others is missing. `step` is a unit in kelvins."""
    stride = 1 + field.size // _MOST_LOOKED_AT
    while True:
        # Of a large field some times are looked at, and each cell's extremes.
        ends = [field.min("time"), field.max("time")] if stride > 1 else []
        parts = [field.isel(time=slice(None, None, stride)), *ends]
        if not (codes := _codes(np.concatenate([x.values.ravel() for x in parts]), step)):
            return field
        notify(
            f"Read as missing, for lying far from the field's other values: "
            f"{listed(f'{x:g}' for x in codes)}."
        )
        field = field.where(~field.isin(codes))


def flag_constant_cells(field: xr.DataArray) -> None:
    """Zero may stand for the sea in a field of the land; but so may -1.8 for ice, rightly."""
    if field.sizes["time"] < _FEWEST_STEPS:
        return
    others = [dim for dim in field.dims if dim != "cell"]
    lowest, highest = field.min(others).values, field.max(others).values
    still = (lowest == highest) & (field.count(others).values >= _FEWEST_STEPS)
    if still.any() and (lowest < highest).any():
        notify(
            f"{still.sum()} of the region's {len(still)} cells never change from "
            f"{listed([f'{x:g}' for x in np.unique(lowest[still])], 3)}, and are averaged in. If "
            "that marks missing cells, mask them."
        )
