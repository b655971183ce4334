"""Forced global warming over 1850-1900, from a series of global temperature."""

import numpy as np
import pandas as pd

from bayes_oc.errors import InputError

BASELINE = (1850, 1900)
_FEWEST_BASELINE_YEARS = 20
_REACH = 20
"""Years on either side that count toward a year's forced warming."""
_LARGEST_ANOMALY = 8.0


def smoothed(temperature: pd.Series) -> pd.Series:
    """A local straight line with tricube weights (LOESS), so that a trend holds to the ends."""
    years = temperature.index.to_numpy(float)
    lags = years - years[:, None]
    weights = np.clip(1 - np.abs(lags / _REACH) ** 3, 0, None) ** 3
    weights /= weights.sum(1, keepdims=True)
    mean_lag = (weights * lags).sum(1, keepdims=True)
    variance = (weights * (lags - mean_lag) ** 2).sum(1, keepdims=True)
    weights *= 1 - mean_lag * (lags - mean_lag) / np.maximum(variance, 1e-12)
    return pd.Series(weights @ temperature.to_numpy(), temperature.index)


def baseline_of(temperature: pd.Series, source: str) -> float | None:
    """The mean over 1850-1900, or None for anomalies that have too few of those years."""
    early = temperature.loc[BASELINE[0] : BASELINE[1]]
    if len(early) >= _FEWEST_BASELINE_YEARS:
        return float(early.mean())
    if abs(temperature.iloc[0]) > _LARGEST_ANOMALY:
        raise InputError(
            f"The global temperature of {source} is absolute, and has under "
            f"{_FEWEST_BASELINE_YEARS} years of 1850-1900. Give it as warming over that period."
        )
    return None
