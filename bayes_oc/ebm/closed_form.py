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

    Args:
        temperature: (model, year) in °C or K, on any baseline.
        observations: With `temperature` by year, as from `read_observations`.
        reference: By default 1850-1900, as in Sansom et al., or from the first year of the data.
            AR5 used 1986-2005.
        when: One year or period; by default every year.

    Returns:
        A normal distribution with the models' mean and standard deviation, in °C above the
        observations' baseline. Without `when`, its values are DataArrays (year).

    Examples:
        >>> runs = boc.datasets.synthetic_ensemble()["temperature"]
        >>> boc.anomaly_method(runs, boc.datasets.synthetic_observations()).mean.dims
        ('year',)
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


def reference(record: xr.Dataset) -> series.Period:
    """IPCC AR5's reference period, or else the last 20 years that were seen."""
    (start, last), (first, end) = record["year"].values[[0, -1]], _ANOMALY_REFERENCE
    return (first, end) if start <= first and end <= last else (max(start, last - 19), last)


def _last_decade(record: xr.Dataset) -> series.Period:
    start, last = record["year"].values[[0, -1]]
    return int(max(start, last - _DECADE + 1)), int(last)


def _predictors(temperature: xr.DataArray, record: xr.Dataset) -> np.ndarray:
    """The regression's columns: a constant, the last decade's mean, and the trend since 1970."""
    first, last = _last_decade(record)
    since = max(int(record["year"][0]), min(_TREND_FROM, last - 3 * _DECADE))
    level = series.period_mean(temperature, (first, last)).values
    return np.stack([0 * level + 1, level, series.trend(temperature, (since, last)).values], -1)


def regression(
    others: xr.DataArray, record: xr.Dataset, period: series.Period, count: int, seed: int
) -> np.ndarray | None:
    """Draws from least squares on the last decade's mean and the trend since 1970: Student's t."""
    x, y = _predictors(others, record), series.period_mean(others, period).values
    observed_predictors, is_complete = (
        _predictors(record["temperature"], record),
        np.isfinite(x.sum(1) + y),
    )
    if is_complete.sum() < _FEWEST_TO_REGRESS or not np.isfinite(observed_predictors).all():
        return None
    x, y, freedom = x[is_complete], y[is_complete], is_complete.sum() - len(observed_predictors)
    inverse = np.linalg.pinv(x)
    variance = (
        ((y - x @ inverse @ y) ** 2).sum()
        / freedom
        * (1 + ((observed_predictors @ inverse) ** 2).sum())
    )
    noise = np.random.default_rng(seed).standard_t(freedom, count)
    return np.asarray(observed_predictors @ inverse @ y + np.sqrt(variance) * noise)


def predictions(
    others: xr.DataArray, record: xr.Dataset, period: series.Period, count: int, seed: int
) -> dict[str, np.ndarray]:
    """Each peer's draws of the period's mean, from the other models' runs in the same scenario."""
    references = {"anomaly method": reference(record), "anomaly, last decade": _last_decade(record)}
    draws = {
        name: np.asarray(anomaly_method(others, record, years, period).draws(count, seed))
        for name, years in references.items()
    }
    regressed = regression(others, record, period, count, seed)
    return draws if regressed is None else draws | {"regression": regressed}
