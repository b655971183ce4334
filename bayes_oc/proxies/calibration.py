"""Proxies calibrated so that they rank simulations without bias (section 4 of the paper)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.series import Period, by_year

_FEWEST_YEARS, _FEWEST_UNITS = 10, 8


def annual(given: Any, what: str) -> xr.DataArray:
    """Floats with one entry for every year from the first to the last."""
    if not isinstance(given, xr.DataArray):
        raise InputError(f"{what} must be an xarray DataArray by year; got {type(given).__name__}.")
    series = by_year(given)
    years = series["year"].values
    if (
        "year" not in series.coords
        or not len(years)
        or (years % 1 != 0).any()
        or len(set(years)) < len(years)
    ):
        raise InputError(f"{what} needs a coordinate of distinct, whole years.")
    whole = np.arange(int(years.min()), int(years.max()) + 1)
    return series.astype(float).compute().assign_coords(year=years.astype(int)).reindex(year=whole)


def unit_means(values: np.ndarray, time_unit: int) -> np.ndarray:
    """Means over whole units along the last axis; a unit needs over half of its years."""
    count = values.shape[-1] // time_unit
    blocks = values[..., : count * time_unit].reshape(*values.shape[:-1], count, time_unit)
    present = np.isfinite(blocks).sum(-1)
    return np.asarray(np.nansum(blocks, -1) / np.where(2 * present > time_unit, present, np.nan))


def calibration_slope(proxy: np.ndarray, instrumental: np.ndarray, error_variance: float) -> float:
    """Equation 6."""
    covariance = np.cov(instrumental, proxy)
    if not covariance[0, 0] > error_variance:
        raise InputError(
            "instrumental_sd is as large as the instrumental record's whole variability."
        )
    return float(covariance[0, 1] / (covariance[0, 0] - error_variance))


def _check_signal(name: str, proxy: np.ndarray, instrumental: np.ndarray, label: str) -> None:
    both = np.isfinite(proxy) & np.isfinite(instrumental)
    if both.sum() < _FEWEST_YEARS:
        raise InputError(
            f"The proxy {name} overlaps {label} in {both.sum()} years of the calibration period; "
            f"it needs at least {_FEWEST_YEARS}."
        )
    varies = np.ptp(proxy[both]) > 0 and np.ptp(instrumental[both]) > 0
    correlation, p_value = stats.pearsonr(proxy[both], instrumental[both]) if varies else (0.0, 1.0)
    if p_value > 0.05:
        raise InputError(
            f"The proxy {name} has no signal: its correlation with {label} is {correlation:.2f} "
            f"over {both.sum()} years (p = {p_value:.2f}). Leave it out."
        )


def _composite(
    proxies: np.ndarray, target: np.ndarray, both: np.ndarray, combine: str
) -> np.ndarray:
    """Several proxies (series, year) as one that follows `target`."""
    scaled = (proxies - proxies[:, both].mean(1, keepdims=True)) / proxies[:, both].std(
        1, keepdims=True
    )
    anomalies = target[both] - target[both].mean()
    if combine == "mean" or len(proxies) == 1:
        return np.asarray(np.sign(scaled[:, both] @ anomalies) @ scaled)
    inverse = np.linalg.pinv(scaled[:, both].T)
    composite = (inverse @ anomalies) @ scaled
    # Left-out predictions, or the fit's own optimism would pass for precision.
    leverage = np.einsum("ij,ij->j", inverse, scaled[:, both]) + 1 / both.sum()
    composite[both] = anomalies - (anomalies - composite[both]) / (1 - leverage)
    return np.asarray(composite)


def _rho_squared(z: np.ndarray, y: np.ndarray, error_variance: float, time_unit: int) -> float:
    """Between time units; from the annual errors, taken as white, if too few units overlap."""
    z_units, y_units = unit_means(z, time_unit), unit_means(y, time_unit)
    both = np.isfinite(z_units)
    if both.sum() >= _FEWEST_UNITS:
        return float(np.corrcoef(z_units[both], y_units[both])[0, 1] ** 2)
    if both.sum() < 3:
        raise InputError(f"The calibration period has fewer than three {time_unit}-year units.")
    total = np.var(y_units[both], ddof=1)
    signal = max(total - error_variance / time_unit, 1e-6 * total)
    noise = max(np.nanvar(z - y, ddof=1) - error_variance, 0) / time_unit
    return float(signal**2 / (total * (signal + noise)))


def calibrate_proxy(
    proxies: xr.DataArray,
    instrumental: xr.DataArray,
    *,
    instrumental_sd: float = 0.0,
    period: Period | None = None,
    combine: str = "regression",
    time_unit: int = 1,
    precision: Mapping[Period, float] | None = None,
) -> xr.Dataset:
    """Scale proxies so that their regression on the true temperature has slope 1 (equation 6).

    Years with different proxies present are calibrated separately; each such set is a `nest`.

    Args:
        proxies: (year) or (series, year).
        instrumental: (year).
        instrumental_sd: The error of one year of the instrumental record.
        period: The years to calibrate on; by default all that overlap.
        combine: "regression" of the instrument on the proxies, as in the paper, or their "mean".
        time_unit: The years per unit at which `rho_squared` is wanted.
        precision: The squared correlation to use in given periods, where you know it to differ.

    Returns:
        By year the calibrated `temperature`, its `rho_squared` with the instrument and its `nest`;
        and each nest's calibrated series in the calibration period, `overlap`.
    """
    if combine not in ("regression", "mean"):
        raise unknown("way to combine proxies", combine, ("regression", "mean"))
    if not instrumental_sd >= 0:
        raise InputError(f"instrumental_sd must not be negative; got {instrumental_sd}.")
    proxies, instrumental = (
        annual(proxies, "A proxy"),
        annual(instrumental, "The instrumental record"),
    )
    if proxies.ndim > 2 or instrumental.ndim > 1:
        raise InputError(
            "Proxies are (year) or (series, year), and the instrumental record (year)."
        )
    proxies = (
        proxies.expand_dims(series=[proxies.name or "proxy"])
        if proxies.ndim == 1
        else proxies.transpose(..., "year")
    )
    names, years, raw = proxies[proxies.dims[0]].values, proxies["year"].values, proxies.values
    target = instrumental.reindex(year=years).values
    if period is not None:
        target = np.where((years >= period[0]) & (years <= period[1]), target, np.nan)
    label = str(instrumental.name or instrumental.attrs.get("source", "the instrumental record"))
    for name, values in zip(names, raw, strict=True):
        _check_signal(name, values, target, label)

    window = slice(*np.flatnonzero(np.isfinite(target))[[0, -1]] + [0, 1])
    patterns, which = np.unique(np.isfinite(raw).T, axis=0, return_inverse=True)
    temperature, rho_squared = np.full(len(years), np.nan), np.full(len(years), np.nan)
    nests = np.full(len(years), -1)
    overlaps: list[np.ndarray] = []
    for pattern, present in enumerate(patterns):
        if not present.any():
            continue
        both = np.isfinite(raw[present]).all(0) & np.isfinite(target)
        if both.sum() < max(_FEWEST_YEARS, 2 * present.sum() * (combine == "regression")):
            raise InputError(
                f"The proxies {listed(names[present])} together overlap {label} in only "
                f"{both.sum()} years."
            )
        composite = _composite(raw[present], target, both, combine)
        slope = calibration_slope(composite[both], target[both], instrumental_sd**2)
        if slope <= 0:
            raise InputError(
                f"The proxies {listed(names[present])} have no signal together: try combine='mean'."
            )
        z = target[both].mean() + (composite - composite[both].mean()) / slope
        proxy, measured = [np.where(both, x, np.nan)[window] for x in (z, target)]
        here = which.ravel() == pattern
        temperature[here], nests[here] = z[here], len(overlaps)
        rho_squared[here] = _rho_squared(proxy, measured, instrumental_sd**2, time_unit)
        overlaps.append(proxy)
    if 3 <= len(target[window]) // time_unit < _FEWEST_UNITS:
        notify(
            f"Few {time_unit}-year units overlap {label}, so the proxy's errors are taken as white."
        )
    for (first, last), value in (precision or {}).items():
        if not 0 < value <= 1:
            raise InputError(
                f"A precision is a squared correlation, above 0 and at most 1: {value}."
            )
        rho_squared[(years >= first) & (years <= last) & (nests >= 0)] = value
    return xr.Dataset(
        {
            "temperature": ("year", temperature),
            "rho_squared": ("year", rho_squared),
            "nest": ("year", nests),
            "overlap": (("nests", "calibration_year"), overlaps),
            "instrumental": ("calibration_year", target[window]),
        },
        {"year": years, "calibration_year": years[window]},
    )


def pseudo_proxy(
    temperature: xr.DataArray,
    snr: float = 0.5,
    *,
    autocorrelation: float = 0.0,
    seed: int | None = None,
) -> xr.DataArray:
    """`temperature` plus AR(1) noise, independent between series; `snr` is a ratio of sds."""
    if not snr > 0 or not abs(autocorrelation) < 1:
        raise InputError("snr must be positive, and autocorrelation between -1 and 1.")
    series = annual(temperature, "The temperature").transpose(..., "year")
    shocks = stream(resolve_seed(seed), "pseudo-proxy").normal(size=series.shape)
    shocks[..., 1:] *= np.sqrt(1 - autocorrelation**2)
    noise = series.copy(data=lfilter([1.0], [1.0, -autocorrelation], shocks))
    return (series + noise * series.std("year") / snr).rename("pseudo-proxy")
