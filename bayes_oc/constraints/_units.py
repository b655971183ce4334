"""An observation in the units of its predictor."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_oc import units
from bayes_oc.errors import InputError, notify

_ABSOLUTE_KELVINS = 150


def _shift(name: str, given: str, wanted: str, x: xr.DataArray, value: xr.DataArray) -> float:
    """Between two scales of temperature, which differ in their zero unless both are anomalies."""
    scales = [(units.temperature_scale(one) or ("",))[0] for one in (given, wanted)]
    if not all(scales) or scales[0] == scales[1]:
        return 0.0
    if "°F" in scales:
        raise InputError(
            f"{name} is in {wanted} and its observation in {given}. They could be temperatures or "
            "anomalies, which convert differently: convert one."
        )
    in_kelvins = value if scales[0] == "K" else x
    absolute = float(in_kelvins.mean()) > _ABSOLUTE_KELVINS
    return absolute * units.KELVIN_AT_0_C * (1 if scales[1] == "K" else -1)


def in_units_of(
    x: xr.DataArray, value: xr.DataArray, noise: xr.DataArray, given: Sequence[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """The observation and its covariance, converted from the units `given` for each predictor."""
    factors, shifts = np.ones(len(given)), np.zeros(len(given))
    for i, (name, wanted) in enumerate(
        zip(x["predictor"].values, x["predictor_units"].values, strict=True)
    ):
        factors[i] = units.factor(given[i], str(wanted), f"The observation of {name}")
        shifts[i] = _shift(
            name, given[i], str(wanted), x.isel(predictor=i), value.isel(predictor=i)
        )
        if factors[i] != 1 or shifts[i]:
            notify(f"The observation of {name} is converted from {given[i]} to {wanted}.")
    if (factors == 1).all() and not shifts.any():
        return value, noise
    scale = xr.DataArray(factors, dims="predictor")
    converted = value * scale + xr.DataArray(shifts, dims="predictor")
    return converted, noise * scale * scale.rename(predictor="other_predictor")
