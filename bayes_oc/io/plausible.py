"""Signs that a series of temperature was misread, or is not what it seems. All are in kelvins."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_oc.errors import notify
from bayes_oc.labelled.units import KELVIN_AT_0_C

_LARGEST_SWING = 15.0
"""Of annual values, at any one place."""
_IMPOSSIBLE_JUMP, _ODD_JUMP = 5.0, 0.75
_USUAL_STEPS = 10
"""How many times the usual change from year to year a jump must be as well."""
_CELSIUS, _KELVIN = (-90, 45), (180, 320)
"""Where on Earth a mean over a month can lie."""


def stray_row(
    values: NDArray[Any],
    months: NDArray[Any] | None,
    least: float = _IMPOSSIBLE_JUMP,
    times: float = 10,
) -> int | None:
    """A row far from all others of its calendar month, such as an undeclared code for missing.

    It lies over `least` from their median, and `times` as far as nine values in ten.
    """
    if np.isfinite(values).sum() < 20:
        return None
    if months is None:
        departures = np.abs(values - np.nanmedian(values))
    else:
        departures = np.abs(
            values - pd.Series(values).groupby(months).transform("median").to_numpy()
        )
    limit = max(least, times * np.nanquantile(departures, 0.9))
    return int(np.nanargmax(departures)) if np.nanmax(departures) > limit > 0 else None


def flag_padding(name: str, values: NDArray[Any]) -> None:
    """Zeros at the end of a series that seldom has them elsewhere."""
    others = np.trim_zeros(values, "b")
    if (count := len(values) - len(others)) > 1 and len(others) > 20 * (1 + (others == 0).sum()):
        notify(f"{name} ends in {count} values of exactly 0. If they are padding, blank them.")


def changes_scale(values: NDArray[Any]) -> bool:
    """Between kelvins and °C."""
    return bool((abs(abs(np.diff(values)) - KELVIN_AT_0_C) < _LARGEST_SWING).any())


def _jump(name: str, years: NDArray[Any], values: NDArray[Any]) -> str:
    steps = np.abs(np.diff(values))
    if not steps.size:
        return ""
    at = int(steps.argmax())
    words = (
        f"the values jump from {values[at]:.4g} in {years[at]} to {values[at + 1]:.4g} in "
        f"{years[at + 1]}"
    )
    if changes_scale(values):
        return f"{words}, as between kelvins and °C. Give the whole series in one unit."
    if steps.size < 20 or steps[at] <= _USUAL_STEPS * np.quantile(steps, 0.68):
        return ""
    if steps[at] > _IMPOSSIBLE_JUMP:
        return f"{words}. Give the whole series in one unit and on one baseline."
    if steps[at] > _ODD_JUMP and years[at + 1] - years[at] == 1:
        notify(f"{name}: {words}, far more than in other years. Is it a slip, or a new baseline?")
    return ""


def problem(name: str, years: NDArray[Any], values: NDArray[Any], has_units: bool) -> str:
    """Why annual values cannot be temperatures as they were read, or nothing."""
    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    if not values.size:
        return ""
    if found := _jump(name, years, values):
        return found
    if np.ptp(values) > _LARGEST_SWING:
        return (
            f"the annual values span {np.ptp(values):.3g} °C, from {values.min():g} to "
            f"{values.max():g}. Set `units` (such as '0.01 K'), or check the missing values."
        )
    level = float(np.median(values))
    if not has_units and not any(low < level < high for low, high in (_CELSIUS, _KELVIN)):
        return (
            f"the values lie near {level:.4g}, which is no temperature in °C or K, and the file "
            "gives no units. Set `units` (such as 'degF' or '0.1 degC'), "
            "or choose another `column`."
        )
    return ""
