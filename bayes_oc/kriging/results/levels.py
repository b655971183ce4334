"""A region's warming at a level of global warming."""

import numpy as np
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.warming import CELSIUS
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled.series import Period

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


def at_first_crossing(level: float, world: xr.DataArray, region: xr.DataArray) -> SampleEstimate:
    """`region` when `world` first reaches `level`, between years. Both are (draw, year)."""
    after = (world.values >= level).argmax(1)
    reached, last = np.flatnonzero(after > 0), int(world["year"][-1])
    if len(reached) <= len(world) / 2:
        raise InputError(f"In most draws the globe does not warm to {level:g} °C by {last}.")
    if len(reached) < 0.95 * len(world):
        notify(
            f"Only {len(reached) / len(world):.0%} of the draws reach {level:g} °C; the result "
            "is for those."
        )
    (low, high), (first, second) = (
        (x.values[reached, after[reached] - 1], x.values[reached, after[reached]])
        for x in (world, region)
    )
    return SampleEstimate(first + (second - first) * (level - low) / (high - low), units=CELSIUS)
