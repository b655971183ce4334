"""Anomalies, period means, trends, and annual and seasonal means of labelled series."""

from bayes_oc.labelled.axes import find_axis, valid_times
from bayes_oc.labelled.seasons import annual_mean, season_months, season_name, seasonal_mean
from bayes_oc.labelled.series import (
    Period,
    anomaly,
    as_period,
    by_year,
    check_is_xarray,
    period_mean,
    select_period,
    trend,
)

__all__ = [
    "Period",
    "annual_mean",
    "anomaly",
    "as_period",
    "by_year",
    "check_is_xarray",
    "find_axis",
    "period_mean",
    "season_months",
    "season_name",
    "seasonal_mean",
    "select_period",
    "trend",
    "valid_times",
]
