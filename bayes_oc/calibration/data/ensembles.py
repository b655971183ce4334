"""Whether the ensemble that a calibration is applied to is the one that it learned from."""

import numpy as np
import xarray as xr

from bayes_oc.calibration.data.axes import find_lead
from bayes_oc.errors import listed, notify

_SPREAD_RATIO, _FEWEST_SPREADS = 3, 10


def _flag_members(forecast: xr.DataArray, learned: xr.Dataset) -> None:
    """Members that are absent, or present, far more often than in the learning period."""
    # Calibrations saved without `presence` still show which members had values.
    presence = learned.get("presence", learned["bias"].notnull().any("season"))
    present = forecast.notnull()
    made = present.any("member") & learned["rmse_factor"].notnull()
    others = [dim for dim in present.dims if dim != "member"]
    for words, found, share in (("lack", ~present, 1 - presence), ("have", present, presence)):
        count, expected = ((x * made).sum(others) for x in (found, share))
        odd = (count > expected + 4 * np.sqrt(expected) + 1e-6).values
        if odd.any():
            affected = int((found.isel(member=odd).any("member") & made).sum())
            usual = "had values" if words == "lack" else "were missing"
            notify(
                f"The ensemble differs from the one learned from: {affected} of {int(made.sum())} "
                f"forecasts {words} members that {usual} then "
                f"({listed(forecast['member'].values[odd])}). Another ensemble needs other "
                "factors: learn again with the members that you will have."
            )


def _flag_spread(spread: xr.DataArray, learned: xr.Dataset) -> None:
    if "spread" not in learned:
        return
    ratios = (spread / learned["spread"].where(learned["spread"] > 0)).to_numpy()
    ratios = ratios[ratios > 0]
    if len(ratios) >= _FEWEST_SPREADS and abs(np.log(np.median(ratios))) > np.log(_SPREAD_RATIO):
        notify(
            f"The ensemble differs from the one learned from: its spread is "
            f"{np.median(ratios):.2g} times as large. Is it the same system, in the same units?"
        )


def flag_other_ensemble(forecast: xr.DataArray, spread: xr.DataArray, learned: xr.Dataset) -> None:
    """`learned` is at the forecast's places. Lazy arrays are not computed to find out."""
    if forecast.chunks is None and not learned.chunks:
        _flag_members(forecast, learned)
        _flag_spread(spread, learned)


def flag_other_lead(forecast: xr.DataArray, learned: xr.Dataset) -> None:
    """For a calibration of a single lead."""
    ours, theirs = find_lead(forecast), find_lead(learned)
    if ours is None or theirs is None or ours.ndim or theirs.ndim:
        return
    if ours.dtype.kind == theirs.dtype.kind and ours.values != theirs.values:
        notify(
            f"The forecast's {ours.name} is {ours.values}, but the calibration was learned at "
            f"{theirs.values}."
        )


def flag_finer_times(forecast: xr.DataArray, step: str) -> None:
    """Daily values scatter more than the monthly means that were learned from."""
    if step not in ("month", "year") or not hasattr(forecast["time"], "dt"):
        return
    dates = forecast["time"].dt
    periods = 12 * dates.year.values + (dates.month.values if step == "month" else 0)
    if len(np.unique(periods)) < len(periods):
        notify(
            f"The calibration was learned on one value per {step}, but the forecast has several. "
            "Its factors may not suit shorter periods."
        )
