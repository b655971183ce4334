"""Formulas that the energy balance model must beat: the IPCC's anomaly method and other peers."""

import numpy as np
import xarray as xr

from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.warming import CELSIUS, When
from bayes_oc.errors import listed, notify
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period


def anomaly_method(
    temperature: xr.DataArray,
    observations: xr.Dataset,
    reference: Period | None = None,
    when: When = None,
) -> StudentEstimate:
    """The IPCC's method: the models' change from `reference`, plus the warming observed by then.

    `temperature` is (model, year), on any baseline. The result is normal with the models' mean and
    standard deviation, for every year or, with `when`, for one year or period. `reference` is by
    default 1850-1900, as in Sansom et al., or from the first year of the data; AR5 used 1986-2005.
    """
    if reference is None:
        first = max(1850, int(observations["year"][0]), int(temperature["year"][0]))
        reference = (first, max(1900, first + 19))
    reference = series.as_period(reference, "reference period")
    observed = series.period_mean(observations["temperature"], reference).item()
    runs = series.anomaly(temperature, reference) + observed
    if len(lacking := runs["model"].values[runs.count("year").values == 0]):
        notify(f"Left out, with no data in {reference[0]}-{reference[1]}: {listed(lacking)}.")
    if when is not None:
        runs = series.period_mean(runs, series.as_period(when))
    runs = runs.where(runs.count("model") > 1)
    return StudentEstimate(runs.mean("model"), runs.std("model", ddof=1), units=CELSIUS)


_ANOMALY_REFERENCE = (1986, 2005)
_TREND_FROM, _DECADE, _FEWEST_TO_REGRESS = 1970, 10, 6


def reference(seen: xr.Dataset) -> series.Period:
    """IPCC AR5's reference period, or else the last 20 years that were seen."""
    (start, last), (first, end) = seen["year"].values[[0, -1]], _ANOMALY_REFERENCE
    return (first, end) if start <= first and end <= last else (max(start, last - 19), last)


def _last_decade(seen: xr.Dataset) -> series.Period:
    start, last = seen["year"].values[[0, -1]]
    return int(max(start, last - _DECADE + 1)), int(last)


def _predictors(temperature: xr.DataArray, seen: xr.Dataset) -> np.ndarray:
    first, last = _last_decade(seen)
    since = max(int(seen["year"][0]), min(_TREND_FROM, last - 3 * _DECADE))
    level = series.period_mean(temperature, (first, last)).values
    return np.stack([0 * level + 1, level, series.trend(temperature, (since, last)).values], -1)


def regression(
    others: xr.DataArray, seen: xr.Dataset, period: series.Period, count: int, seed: int
) -> np.ndarray | None:
    """Draws from least squares on the last decade's mean and the trend since 1970: Student's t."""
    x, y = _predictors(others, seen), series.period_mean(others, period).values
    own, whole = _predictors(seen["temperature"], seen), np.isfinite(x.sum(1) + y)
    if whole.sum() < _FEWEST_TO_REGRESS or not np.isfinite(own).all():
        return None
    x, y, freedom = x[whole], y[whole], whole.sum() - len(own)
    inverse = np.linalg.pinv(x)
    variance = ((y - x @ inverse @ y) ** 2).sum() / freedom * (1 + ((own @ inverse) ** 2).sum())
    noise = np.random.default_rng(seed).standard_t(freedom, count)
    return np.asarray(own @ inverse @ y + np.sqrt(variance) * noise)


def predictions(
    others: xr.DataArray, seen: xr.Dataset, period: series.Period, count: int, seed: int
) -> dict[str, np.ndarray]:
    """Each peer's draws of the period's mean, from the other models' runs in the same scenario."""
    references = {"anomaly method": reference(seen), "anomaly, last decade": _last_decade(seen)}
    found = {
        name: np.asarray(anomaly_method(others, seen, years, period).draws(count, seed))
        for name, years in references.items()
    }
    regressed = regression(others, seen, period, count, seed)
    return found if regressed is None else found | {"regression": regressed}
