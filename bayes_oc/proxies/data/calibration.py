"""Proxies calibrated so that they rank simulations without bias (section 4 of the paper)."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.labelled.arrays import Labelled
from bayes_oc.labelled.series import Period, as_period
from bayes_oc.proxies.data.years import (
    annual,
    checked_unit,
    in_units,
    one_series,
    sample_means,
    sampled,
    unit_means,
)

_FEWEST_YEARS, _FEWEST_UNITS = 10, 8


def calibration_slope(proxy: np.ndarray, instrumental: np.ndarray, error_variance: float) -> float:
    """Equation 6."""
    covariance = np.cov(instrumental, proxy)
    if not covariance[0, 0] > error_variance:
        raise InputError(
            "instrumental_sd is as large as the instrumental record's whole variability."
        )
    return float(covariance[0, 1] / (covariance[0, 0] - error_variance))


def _steps(count: int | np.integer, step: int) -> str:
    return f"{count} years" if step == 1 else f"{count} steps of {step} years"


def _step(proxies: xr.DataArray, target: xr.DataArray, time_unit: int) -> int:
    """The years over which proxies and instrument are averaged before they are compared.

    A sample may be the mean of several years, and against one of them its slope would be too small.
    """
    longest = 1.0
    for values in (proxies.notnull() & target.notnull()).values:
        gaps = np.diff(np.flatnonzero(values))
        if len(gaps) and np.median(gaps) > 1:
            longest = max(longest, float(np.quantile(gaps, 0.75)))
    if longest > 1.5 * time_unit:
        notify(
            f"A proxy's samples are about {longest:.0f} years apart, but the time unit is "
            f"{time_unit}. If each is a mean over those years, use a time_unit as long."
        )
    divisors = (n for n in range(1, time_unit + 1) if time_unit % n == 0 and n >= longest)
    return next(divisors, time_unit)


def _check_signal(
    name: str, proxy: np.ndarray, instrumental: np.ndarray, label: str, step: int
) -> None:
    both = np.isfinite(proxy) & np.isfinite(instrumental)
    if both.sum() < _FEWEST_YEARS:
        raise InputError(
            f"The proxy {name} overlaps {label} in {_steps(both.sum(), step)} of the calibration "
            f"period; it needs at least {_FEWEST_YEARS}."
        )
    varies = np.ptp(proxy[both]) > 0 and np.ptp(instrumental[both]) > 0
    correlation, p_value = stats.pearsonr(proxy[both], instrumental[both]) if varies else (0.0, 1.0)
    if p_value > 0.05:
        raise InputError(
            f"The proxy {name} has no signal: its correlation with {label} is {correlation:.2f} "
            f"over {_steps(both.sum(), step)} (p = {p_value:.2f}). Leave it out."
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
    """Between units of this many steps; from the steps' errors, as white, if too few overlap."""
    z_units, y_units = unit_means(z, time_unit), unit_means(y, time_unit)
    both = np.isfinite(z_units)
    if both.sum() >= _FEWEST_UNITS:
        return float(np.corrcoef(z_units[both], y_units[both])[0, 1] ** 2)
    if both.sum() < 3:
        raise InputError("The calibration period has fewer than three time units.")
    total = np.var(y_units[both], ddof=1)
    signal = max(total - error_variance / time_unit, 1e-6 * total)
    noise = max(np.nanvar(z - y, ddof=1) - error_variance, 0) / time_unit
    return float(signal**2 / (total * (signal + noise)))


def calibrate_proxy(
    proxies: Labelled | Sequence[Labelled],
    instrumental: Labelled,
    *,
    instrumental_sd: float = 0.0,
    period: Period | str | None = None,
    combine: str = "regression",
    time_unit: int = 1,
    precision: Mapping[Period | str, float] | None = None,
    first_year: int | None = None,
) -> xr.Dataset:
    """Scale proxies so that their regression on the true temperature has slope 1 (equation 6).

    Years with different proxies present are calibrated separately; each such set is a `nest`.
    Proxies that are coarser than annual are calibrated on means over several years.

    Args:
        proxies: (year) or (series, year), or a list of those. Ages may be uneven and fractional.
        instrumental: (year).
        instrumental_sd: The error of one year of the instrumental record.
        period: The years to calibrate on; by default all that overlap.
        combine: "regression" of the instrument on the proxies, as in the paper, or their "mean".
        time_unit: The years per unit at which `rho_squared` is wanted.
        precision: The squared correlation to use in given periods, where you know it to differ.
        first_year: Of any one time unit, for coarse proxies; by default their first year.

    Returns:
        By year the calibrated `temperature`, its `nest`, its `samples`, and the `rho_squared` with
        the instrument of a unit that has `samples_for_rho` (0 where `precision` gave it); and
        each nest's calibrated series in the calibration period, `overlap`.
    """
    if combine not in ("regression", "mean"):
        raise unknown("way to combine proxies", combine, ("regression", "mean"))
    if not instrumental_sd >= 0:
        raise InputError(f"instrumental_sd must not be negative; got {instrumental_sd}.")
    series, measured = (
        sampled(proxies, "A proxy"),
        one_series(instrumental, "The instrumental record"),
    )
    label = str(measured.name or measured.attrs.get("source", "the instrumental record"))
    if period is not None:
        first, last = as_period(period, "calibration period")
        measured = measured.sel(year=slice(first, last))
    time_unit, years = checked_unit(time_unit), series["year"].values
    step = _step(series, measured.reindex(year=years), time_unit)
    whole = 1 if step == 1 else time_unit
    start = years[0] - (0 if first_year is None else (years[0] - first_year) % whole)
    years = np.arange(start, years[-1] + 1 + (start - years[-1] - 1) % whole)
    values = series.reindex(year=years).values
    counts = in_units(np.isfinite(values), step).sum(-1)
    raw = sample_means(values, np.isfinite(values), step)
    target = unit_means(measured.reindex(year=years).values, step)
    names, error_variance = series["series"].values, instrumental_sd**2 / step
    for name, one in zip(names, raw, strict=True):
        _check_signal(name, one, target, label, step)

    steps_per_unit, aligned = time_unit // step, max(whole // step, 1)
    first, last = np.flatnonzero(np.isfinite(target))[[0, -1]]
    window = slice(first - first % aligned, last + 1)
    patterns, which = np.unique(np.isfinite(raw).T, axis=0, return_inverse=True)
    temperature, rho_squared, for_rho = np.full((3, len(target)), np.nan)
    nests, samples = np.full(len(target), -1), np.zeros(len(target))
    overlaps: list[np.ndarray] = []
    for pattern, present in enumerate(patterns):
        if not present.any():
            continue
        both = np.isfinite(raw[present]).all(0) & np.isfinite(target)
        if both.sum() < max(_FEWEST_YEARS, 2 * present.sum() * (combine == "regression")):
            raise InputError(
                f"The proxies {listed(names[present])} together overlap {label} in only "
                f"{_steps(both.sum(), step)}."
            )
        composite = _composite(raw[present], target, both, combine)
        slope = calibration_slope(composite[both], target[both], error_variance)
        if slope <= 0:
            raise InputError(
                f"The proxies {listed(names[present])} have no signal together: try combine='mean'."
            )
        z = target[both].mean() + (composite - composite[both].mean()) / slope
        proxy, seen = [np.where(both, x, np.nan)[window] for x in (z, target)]
        here, count = which.ravel() == pattern, counts[present].mean(0)
        temperature[here], nests[here], samples[here] = z[here], len(overlaps), count[here] / step
        rho_squared[here] = _rho_squared(proxy, seen, error_variance, steps_per_unit)
        for_rho[here] = steps_per_unit * stats.hmean(count[both])
        overlaps.append(proxy)
    if 3 <= len(target[window]) // steps_per_unit < _FEWEST_UNITS:
        notify(
            f"Few {time_unit}-year units overlap {label}, so the proxy's errors are taken as white."
        )
    by_step = {
        "temperature": ("year", temperature),
        "rho_squared": ("year", rho_squared),
        "nest": ("year", nests),
        "samples": ("year", samples),
        "samples_for_rho": ("year", for_rho),
        "overlap": (("nests", "calibration_year"), overlaps),
        "instrumental": ("calibration_year", target[window]),
    }
    found = xr.Dataset(
        {name: (dims, np.repeat(x, step, -1)) for name, (dims, x) in by_step.items()},
        {"year": years, "calibration_year": in_units(years, step)[window].ravel()},
    )
    return _with_precision(found, precision or {})


def _with_precision(found: xr.Dataset, precision: Mapping[Period | str, float]) -> xr.Dataset:
    for period, value in precision.items():
        first, last = as_period(period, "period of a precision")
        if not (isinstance(value, Real) and 0 < float(value) <= 1):
            raise InputError(
                f"A precision is a squared correlation, above 0 and at most 1: {value}."
            )
        inside = (found["year"] >= first) & (found["year"] <= last) & (found["nest"] >= 0)
        found["rho_squared"][inside], found["samples_for_rho"][inside] = value, 0
    return found


def pseudo_proxy(
    temperature: Labelled,
    snr: float = 0.5,
    *,
    autocorrelation: float = 0.0,
    seed: int | None = None,
) -> xr.DataArray:
    """Make a proxy for tests: a temperature plus AR(1) noise, independent between series.

    Args:
        temperature: By year, with any further dims.
        snr: The standard deviation of the temperature over that of the noise.
        autocorrelation: Of the noise, from one year to the next.
        seed: Fixes the random numbers.

    Returns:
        The proxy (..., year), in the temperature's units.
    """
    if not snr > 0 or not abs(autocorrelation) < 1:
        raise InputError("snr must be positive, and autocorrelation between -1 and 1.")
    series = annual(temperature, "The temperature").transpose(..., "year")
    shocks = stream(resolve_seed(seed), "pseudo-proxy").normal(size=series.shape)
    shocks[..., 1:] *= np.sqrt(1 - autocorrelation**2)
    noise = series.copy(data=lfilter([1.0], [1.0, -autocorrelation], shocks))
    return (series + noise * series.std("year") / snr).rename("pseudo-proxy")
