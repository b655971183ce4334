"""Learning from an ensemble's past errors."""

from functools import partial

import numpy as np
import xarray as xr

from bayes_oc.calibration import closed_form
from bayes_oc.calibration.data import alignment
from bayes_oc.calibration.data.alignment import Span
from bayes_oc.calibration.results.learned import IntervalCalibration as IntervalCalibration
from bayes_oc.calibration.results.learned import at_each_place, report_count, seasons_of
from bayes_oc.errors import InputError, unknown
from bayes_oc.labelled.account import accounted, with_account
from bayes_oc.labelled.arrays import Labelled
from bayes_oc.labelled.screening import flag_duplicate_runs

_SCREENED_VALUES = 5000
_LEARNED = {
    "bias": ["season", "member"],
    "weights": ["member"],
    "learning_rate": [],
    "rmse_factor": [],
    "errors": ["time"],
    "presence": ["member"],
    "spread": [],
}


def _days(forecast: xr.DataArray) -> np.ndarray:
    time = forecast["time"].values
    return np.asarray((time - time[0]) / np.timedelta64(1, "D"))


def _correction(asked: str | None, forecast: xr.DataArray, observed: xr.DataArray) -> str | None:
    """The climatology correction that the times with values allow."""
    known = alignment.times_with_values(forecast) & alignment.times_with_values(observed)

    def fewest(monthly: bool) -> int:
        counts = np.unique(seasons_of(forecast, monthly)[known], return_counts=True)[1]
        return int(min(counts, default=0))

    if asked == "auto":
        long = forecast["time"].dtype.kind == "M" and closed_form.is_long(known, _days(forecast))
        asked = "monthly" if long and fewest(True) > 1 else "mean"
    if fewest(asked == "monthly") < 2:
        raise InputError(
            "The learning period is too short: it needs two times with a forecast and an "
            "observation, in each month if by month."
        )
    return asked


def _learn(
    f: np.ndarray,
    y: np.ndarray,
    *,
    seasons: np.ndarray,
    days: np.ndarray | None,
    climatology: str | None,
    weights: str,
    learning_rate: float | None,
) -> tuple[np.ndarray, ...]:
    """The parts of `_LEARNED`, and how many times have no spread.

    With `days`, a place whose own record is short has one mean error for all months.
    """
    bias = closed_form.mean_errors(f, y, seasons, 12 if climatology == "monthly" else 1)
    if days is not None:
        long = closed_form.is_long(np.isfinite(f).any(-1) & np.isfinite(y), days)
        if not long.all():
            overall = closed_form.mean_errors(f, y, 0 * seasons, 1)
            bias = np.where(long[..., None, None], bias, overall)
    bias = bias if climatology else np.zeros_like(bias)
    f = f - bias[..., seasons, :]
    shares = np.full(bias.shape[:-2] + f.shape[-1:], 1 / f.shape[-1])
    rate = np.zeros(bias.shape[:-2])
    if weights == "ega":
        shares, rate = closed_form.ega_weights(f, y, learning_rate)
    centre, spread = closed_form.combine(f, shares)
    return (
        bias,
        shares,
        rate,
        closed_form.rmse_factor(y - centre, spread),
        closed_form.standardised(y - centre, spread),
        closed_form.presence(f),
        closed_form.root_mean_square(spread),
        (spread == 0).sum(-1) * 1.0,
    )


@accounted
def calibrate(
    forecast: Labelled,
    observed: Labelled,
    period: Span,
    *,
    weights: str = "equal",
    climatology: str | None = "auto",
    learning_rate: float | None = None,
) -> IntervalCalibration:
    """Learn from the errors of `period` how wide an ensemble's intervals should be.

    Strobach and Bel (2017). Every dimension but time and member is learned separately: grid cells,
    stations, lead times. Dask arrays stay lazy.

    Args:
        forecast: By member, and by the time that is forecast or by start and lead. Axes are known
            by their names or CF attributes: see docs/calibration.md.
        observed: Matched to the forecast by coordinates.
        period: The first and last year or date to learn from.
        weights: "equal", or "ega" for the exponentiated gradient average.
        climatology: Remove each member's mean error by calendar month ("monthly") or overall
            ("mean"), or not at all (None). "auto" is monthly at the places that have two or more
            years of dated errors.
        learning_rate: For "ega". By default it is chosen on the learning period, at each place.

    Returns:
        What was learned at each place. Its `intervals` and `verify` apply that to other times.

    Examples:
        >>> forecast, observed = boc.datasets.synthetic_forecast(months=240, shape=(2, 3))
        >>> calibration = boc.calibrate(forecast, observed, (1981, 1995))
        >>> calibration.intervals(forecast)["upper"].dims
        ('approach', 'level', 'time', 'lat', 'lon')
        >>> scores = calibration.verify(forecast, observed, (1996, 2000), levels=0.9).summary()
        >>> scores["coverage"].round(1).tolist()  # Gaussian, RMSE-corrected, asymmetric
        [0.5, 0.9, 0.9]
    """
    if weights not in ("equal", "ega"):
        raise unknown("weights", weights, ("equal", "ega"))
    if climatology not in ("auto", "monthly", "mean", None):
        raise unknown("climatology", climatology, ("auto", "monthly", "mean", None))
    if learning_rate is not None and (weights != "ega" or not learning_rate >= 0):
        raise InputError("learning_rate is a non-negative number, and only for weights='ega'.")
    forecast, observed, step = alignment.paired(
        alignment.as_forecast(forecast), observed, period, "learning"
    )
    automatic = climatology == "auto"
    climatology = _correction(climatology, forecast, observed)
    seasons = seasons_of(forecast, climatology == "monthly")
    learn = partial(
        _learn,
        seasons=seasons,
        days=_days(forecast) if automatic and climatology == "monthly" else None,
        climatology=climatology,
        weights=weights,
        learning_rate=learning_rate,
    )
    parts = at_each_place(
        learn,
        {
            "forecast": (alignment.whole_series(forecast), ["time", "member"]),
            "observed": (alignment.whole_series(observed), ["time"]),
        },
        [*_LEARNED.values(), []],
        {"season": 12 if climatology == "monthly" else 1},
    )
    learned = xr.Dataset(dict(zip(_LEARNED, parts, strict=False)))
    if learned["errors"].chunks is None:
        if not learned["errors"].count():
            raise InputError(
                "The learning period has no time with both an observation and some spread."
            )
        if climatology is None and 250 < abs(float(forecast.mean() - observed.mean())) < 300:
            raise InputError(
                "Forecast and observations differ by about 273: is one in K and one in °C?"
            )
    report_count(
        parts[-1] > 0,
        "places have times with no spread, which the asymmetric interval cannot learn from.",
    )
    if forecast.chunks is None:
        sample = forecast.transpose("member", ..., "time").values.reshape(
            forecast.sizes["member"], -1
        )
        flag_duplicate_runs(sample[:, :_SCREENED_VALUES], forecast["member"].values.tolist())
    units = forecast.attrs.get("units") or observed.attrs.get("units") or ""
    settings = {
        "weights": weights,
        "climatology": climatology,
        "step": step,
        "units": units,
        "seasons": np.unique(seasons),
    }
    credit = {name: forecast.attrs[name] for name in ("source", "credit") if name in forecast.attrs}
    return IntervalCalibration.from_groups(
        {"learned": with_account(learned.assign_attrs(credit))}, **settings
    )
