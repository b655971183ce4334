"""A region's warming at a level of global warming."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.warming import CELSIUS
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled.series import Period

USUAL = (1.5, 2.0, 3.0, 4.0)
_FIRST, _LAST, _LATEST_START = 1850, 1900, 1885


def preindustrial_of(years: Period) -> Period:
    """1850-1900, or as much of it as runs over these years have."""
    first, last = years
    if first > _LATEST_START or last < _LAST:
        raise InputError(
            f"A level of global warming is over {_FIRST}-{_LAST}, which the runs "
            f"({first}-{last}) do not cover."
        )
    if first > _FIRST:
        notify(f"The runs start in {first}, so the level is over {first}-{_LAST}.")
    return max(first, _FIRST), _LAST


def checked(warming_levels: Sequence[float]) -> list[float]:
    given = np.ravel(warming_levels).tolist()
    if not given or not all(isinstance(x, Real) and 0 < float(x) < np.inf for x in given):
        raise InputError(f"Levels of global warming are numbers above 0; got {warming_levels!r}.")
    return list(map(float, given))


def _at_crossings(level: float, world: xr.DataArray, region: xr.DataArray) -> np.ndarray:
    """`region` when `world` first reaches `level`, between years, in the draws in which it does."""
    after = (world.values >= level).argmax(1)
    reached = np.flatnonzero(after > 0)
    (low, high), (first, second) = (
        (x.values[reached, after[reached] - 1], x.values[reached, after[reached]])
        for x in (world, region)
    )
    return np.asarray(first + (second - first) * (level - low) / (high - low))


def at_first_crossing(level: float, world: xr.DataArray, region: xr.DataArray) -> SampleEstimate:
    """`region` when `world` first reaches `level`. Both are (draw, year)."""
    values, last = _at_crossings(level, world, region), int(world["year"][-1])
    share = len(values) / len(world)
    if share <= 0.5:
        raise InputError(f"In most draws the globe does not warm to {level:g} °C by {last}.")
    if share < 0.95:
        notify(f"Only {share:.0%} of the draws reach {level:g} °C; the result is for those.")
    return SampleEstimate(values, units=CELSIUS)


def row_at_level(
    warming_level: float, world: xr.DataArray, region: xr.DataArray, level: float
) -> dict[str, Any]:
    """A row of `Kriging.warming_level_table`. It has no warming if most draws stay below."""
    values = _at_crossings(warming_level, world, region)
    share = len(values) / len(world)
    row = SampleEstimate(values if share > 0.5 else [0.0]).to_dict(level)
    return (row if share > 0.5 else dict.fromkeys(row, np.nan)) | {"share_reached": share}
