"""What a calibration is verified on, which is settled before its error model is fitted."""

import xarray as xr

from bayes_oc.calibration.data.alignment import Span, on_calendar
from bayes_oc.calibration.results.learned import DECILES, IntervalCalibration
from bayes_oc.errors import InputError


def to_verify(
    calibration: IntervalCalibration, forecast: xr.DataArray, period: Span | None
) -> tuple[xr.DataArray, Span]:
    """The forecasts to give intervals for, and the period: by default all after the learning."""
    times = on_calendar(forecast, calibration.settings.step, "forecast")["time"].values
    if period is not None:
        return forecast, period
    later = times > calibration.learned["time"].values[-1]
    if not later.any():
        raise InputError(
            "No forecast follows the learning period: end --learn earlier, or give --validate."
        )
    return forecast.isel(time=later), (str(times[later][0]), str(times[-1]))


def levels_up_to(level: float) -> list[float]:
    """The deciles below `level`, and then `level`: the points of a reliability diagram."""
    return [*(float(x) for x in DECILES if x < level - 1e-9), level]
