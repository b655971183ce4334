"""An observation in the units of its predictor."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, notify
from bayes_oc.labelled import units
from bayes_oc.labelled.names import split_units

_ABSOLUTE_KELVINS = 150


def stated_by(given: object) -> str:
    """The attribute `units`, or else units in brackets at the end of the name."""
    in_name = split_units(getattr(given, "name", ""))[1]
    stated = getattr(given, "attrs", {}).get("units", "")
    return str(stated or (in_name if units.is_unit(in_name) else ""))


def of_target(y: xr.DataArray, given: str | None) -> str:
    own = str(y.attrs.get("units", ""))
    if given and units.converts(own, given) and units.factor(own, given, "y") != 1:
        notify(f"y is in {own}. It is labelled {given}, as `units` says, and is not converted.")
    return own if given is None else given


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
    x: xr.DataArray, value: xr.DataArray, noise: xr.DataArray, given: Sequence[str], is_option: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """The observation and its covariance, converted from the units `given` for each predictor."""
    factors, shifts = np.ones(len(given)), np.zeros(len(given))
    for i, name in enumerate(x["predictor"].values):
        wanted = stated_by(xr.DataArray(name=name, attrs={"units": x["predictor_units"].item(i)}))
        if given[i] and not wanted and is_option:
            notify(f"{name} states no units, so it is taken to be in {given[i]} as observed.")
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
