"""The observed extremes, with the real world's forced warming."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.extremes.data.columns import numbers, years_of
from bayes_oc.extremes.data.warming import BASELINE, baseline_of, smoothed
from bayes_oc.labelled.account import account_for, not_used
from bayes_oc.labelled.names import split_units
from bayes_oc.labelled.records import check_is_global
from bayes_oc.labelled.series import as_period, by_year
from bayes_oc.labelled.units import KELVIN_AT_0_C, factor, temperature_scale

SOURCE = "the observations"
_MOST_OFFSET, _MOST_RATIO = 15, 6
"""Between the runs and the record: of their medians in sds, and of their sds."""
_SDS_IN_80_PERCENT = 2.563
_LEAST_RECENT_WARMING = 0.25
"""In °C. The real world's is 0.9, and anomalies from a recent baseline average less."""
_ZEROS = {"K": 0.0, "°C": KELVIN_AT_0_C, "°F": 459.67 * 5 / 9}


def as_table(observations: Any) -> pd.DataFrame | xr.Dataset:
    """A lone series gets the name `value`."""
    if isinstance(observations, pd.Series):
        units = observations.attrs.get("units") or split_units(observations.name or "")[1]
        table = observations.rename("value").rename_axis("time").to_frame()
        table.attrs = observations.attrs | {"units": units}
        return table
    if isinstance(observations, xr.DataArray):
        return observations.to_dataset(name="value")
    if not isinstance(observations, pd.DataFrame | xr.Dataset):
        raise InputError(
            "The observations must be a pandas or xarray object with years or dates; got "
            f"{type(observations).__name__}."
        )
    return observations


def _global_temperature(given: Any) -> tuple[pd.Series, Any]:
    """In K by year, and the baseline that it states."""
    if not isinstance(given, pd.Series | xr.DataArray | xr.Dataset):
        raise InputError(f"warming must be a series by year; got {type(given).__name__}.")
    baseline = given.attrs.get("baseline", given.attrs.get("own_baseline") or None)
    if isinstance(given, xr.Dataset):
        if "temperature" not in given:
            raise InputError(f"warming has no `temperature`, only: {listed(given.data_vars)}.")
        check_is_global(given)
        account_for("warming", "variable", given.data_vars, {"temperature": "global temperature"})
        given = given["temperature"]
    in_kelvin = factor(given.attrs.get("units"), "K", "warming")
    if isinstance(given, xr.DataArray):
        if given.ndim != 1:
            raise InputError(f"warming must be one series, but has: {listed(given.dims)}.")
        given = by_year(given).to_series()
    years = years_of(given.index.to_series(), "warming")
    if years.duplicated().any():
        raise InputError("warming has several values a year: take annual means first.")
    return in_kelvin * numbers(given, "warming").set_axis(years.to_numpy()), baseline


def record_dataset(rows: pd.DataFrame, warming: Any, forced: bool) -> xr.Dataset:
    """`value` and forced `warming` in every year that has a global temperature."""
    by_year, stated = rows.set_index("year"), None
    if warming is not None:
        not_used(SOURCE, "column", {"warming"} & set(rows), "warming= takes its place", warn=True)
        temperature, stated = _global_temperature(warming)
    elif "warming" in rows:
        temperature = by_year["warming"]
    else:
        raise InputError(
            "The observations need the global temperature of their years: give a column "
            "`warming`, or warming=bayes_oc.datasets.hadcrut5()."
        )
    temperature, values = temperature.dropna().sort_index(), by_year["value"].dropna()
    if len(lacking := values.index.difference(temperature.index)) == len(values):
        raise InputError(
            f"No year of the observations ({values.index.min()}-{values.index.max()}) has a global "
            "temperature."
        )
    not_used(SOURCE, "year", lacking.tolist(), "it has no global temperature", warn=True)
    not_used(SOURCE, "year", by_year.index.difference(values.index).tolist(), "it has no value")
    baseline = baseline_of(temperature, "the real world")
    if baseline is None and stated is None:
        if (recent := temperature.loc[1991:2020].mean()) < _LEAST_RECENT_WARMING:
            raise InputError(
                f"The global temperature averages {recent:z.2f} °C in 1991-2020, so it is not the "
                "warming over 1850-1900. Give that, or a series that starts by 1880."
            )
        notify(
            "The real world's global temperature has too few years of 1850-1900, so it is taken "
            "to be warming over that period already."
        )
    elif baseline is None and (period := as_period(stated))[1] > BASELINE[1]:
        raise InputError(
            f"warming is over {period[0]}-{period[1]}, and lacks the years to move it to 1850-1900."
        )
    level = (temperature if forced else smoothed(temperature)) - (baseline or 0)
    return xr.Dataset(
        {
            "value": ("year", values.reindex(level.index).to_numpy()),
            "warming": ("year", level.to_numpy(), {"units": "K"}),
        },
        {"year": level.index.to_numpy(int)},
    )


def in_units(values: Any, given: str, wanted: str) -> Any:
    """The runs' values in the record's units, with a warning if that changes them."""
    try:
        step = factor(given, wanted, "")
    except InputError:
        raise InputError(
            f"The runs are in {given} and the record is in {wanted}, and one cannot be converted "
            "to the other. Give both in the same units."
        ) from None
    ours, theirs = temperature_scale(given), temperature_scale(wanted)
    shift = (_ZEROS[ours[0]] - _ZEROS[theirs[0]]) / theirs[1] if ours and theirs else 0.0
    if shift or not np.isclose(step, 1):
        notify(f"The runs are in {given} and the record is in {wanted}: the runs are converted.")
    return step * values + shift


def _robust_sd(values: np.ndarray) -> float:
    """From the range of the central 80%, so that a few stray values have no effect."""
    low, high = np.nanquantile(values, [0.1, 0.9], method="nearest")
    return float((high - low) / _SDS_IN_80_PERCENT or np.nanstd(values))


def check_alike(runs: xr.Dataset, record: xr.Dataset, units_are_stated: bool) -> None:
    """Runs and a record that are far apart are in different units, or of different things."""
    observed = record["value"].dropna("year").values
    if len(observed) < 10:
        return
    modelled = runs["value"].transpose(..., "year").values
    sd = float(np.median([_robust_sd(run) for run in modelled if np.isfinite(run).sum() > 1]))
    median, own_sd = float(np.nanmedian(modelled)), _robust_sd(observed)
    is_offset = abs(np.median(observed) - median) > _MOST_OFFSET * min(sd, own_sd)
    if not is_offset and sd / _MOST_RATIO < own_sd < sd * _MOST_RATIO:
        return
    message = (
        "The runs and the record seem to be in different units, or of different things, such as "
        f"maxima and minima: the runs are about {median:.4g} ± {sd:.2g}, and the record "
        f"{np.median(observed):.4g} ± {own_sd:.2g}."
    )
    if units_are_stated:
        notify(f"{message} They are fitted as their units are stated.")
    else:
        raise InputError(
            f"{message} If it is the units, convert one, or state both, as in the header "
            "'value (K)'."
        )
