"""One region's record by time unit: the instrument where there is one, and else the proxies."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.proxies import closed_form
from bayes_oc.proxies.data.years import in_units, sample_means, unit_means

INSTRUMENT, NO_DATA = -1, -2
"""The `source` of a unit that no nest of proxies supplies."""
INSTRUMENTAL = "instrumental"


class Sources(NamedTuple):
    """A region's annual series. `calibrated` is what `calibrate_proxy` makes of `proxies`."""

    instrumental: xr.DataArray
    instrumental_sd: float
    proxies: xr.DataArray | None
    calibrated: xr.Dataset | None


def _variances(region: str, sources: Sources, unit: int) -> tuple[float, float]:
    """The instrument's detrended variance between units, and the true one of years within them."""
    values = sources.instrumental.values
    measured = unit_means(values, unit)
    known = np.flatnonzero(np.isfinite(measured))
    if len(known) < 3:
        raise InputError(
            f"The instrumental record of {region} has fewer than three {unit}-year units."
        )
    residuals = measured[known] - np.polyval(np.polyfit(known, measured[known], 1), known)
    between = residuals @ residuals / (len(known) - 2)
    if not sources.instrumental_sd**2 / unit < between:
        raise InputError(
            f"The instrumental error of {region} is as large as its detrended variability."
        )
    within = np.nanvar(in_units(values, unit)[known], axis=1, ddof=1).mean() if unit > 1 else 0.0
    return float(between), max(float(within) - sources.instrumental_sd**2, 0.0)


def _usage(region: str, sources: Sources, source: np.ndarray, years: np.ndarray) -> xr.Dataset:
    """For each series, the units that it has a part in, and its years in and outside those."""
    series, unit = (
        {INSTRUMENTAL: (sources.instrumental, source == INSTRUMENT)},
        len(years) // len(source),
    )
    for one in () if sources.proxies is None else sources.proxies:
        name = one["series"].item()
        series[f"{name} (proxy)" if name in series else name] = (one, source >= 0)
    rows = []
    for values, chosen in series.values():
        counts = in_units(values.reindex(year=years).notnull().values, unit).sum(-1)
        rows.append((np.count_nonzero(counts[chosen]), counts[chosen].sum(), counts[~chosen].sum()))
    idle = [name for name, row in zip(series, rows, strict=True) if not row[0]]
    if idle := [name for name in idle if name != INSTRUMENTAL]:
        notify(
            f"These proxies of {region} add nothing: {listed(idle)}. In {years[0]}-{years[-1]} "
            "they have no sample, or only where the instrumental record replaces them."
        )
    columns = zip(("units_used", "years_used", "years_unused"), np.transpose(rows), strict=True)
    return xr.Dataset({name: ("series", x) for name, x in columns}, {"series": list(series)})


def record_of(
    region: str, sources: Sources, control_variance: float, years: np.ndarray, unit: int
) -> xr.Dataset:
    """The record and its weights by unit, and the pairs that its calibration rests on."""
    variance, within = _variances(region, sources, unit)
    error_variance = sources.instrumental_sd**2 / unit
    q = error_variance / variance

    record = unit_means(sources.instrumental.reindex(year=years).values, unit)
    source = np.where(np.isfinite(record), INSTRUMENT, NO_DATA)
    weights = np.outer(
        closed_form.instrumental_weights(control_variance, variance, q), source == INSTRUMENT
    )
    pairs, sparseness, unsampled = np.empty((1, 0)), np.ones(len(record)), np.zeros(len(record))
    if (proxy := sources.calibrated) is not None:
        part = proxy.drop_dims("calibration_year").reindex(year=years)
        samples = part["samples"].fillna(0).values
        values = sample_means(part["temperature"].values, samples, unit)
        used = (source == NO_DATA) & np.isfinite(values)
        rho_squared = 1 / sample_means(1 / part["rho_squared"].values, samples, unit)[used]
        if (rho_squared > 1 - q).any():
            notify(
                f"The proxy of {region} follows the instrument more closely than "
                "instrumental_sd allows. "
                "Check that error; the weights ignore it, as the paper advises."
            )
        needed = sample_means(part["samples_for_rho"].values, samples, unit)[used]
        count = in_units(samples, unit).sum(-1)[used]
        sparseness[used] = np.where(needed > 0, needed / count, 1)
        unsampled[used] = within / unit * np.maximum(sparseness[used] - 1, 0)
        rho_squared = closed_form.sparse_precision(
            rho_squared, sparseness[used], unsampled[used] / variance, q
        )
        weights[:, used] = closed_form.proxy_weights(control_variance, variance, q, rho_squared)
        record[used] = values[used]
        source[used] = [
            np.bincount(x[x >= 0].astype(int)).argmax()
            for x in in_units(part["nest"].values, unit)[used]
        ]
        pairs = unit_means(np.vstack([proxy["instrumental"], proxy["overlap"]]), unit)
    if (source != NO_DATA).sum() < 3:
        raise InputError(
            f"The records of {region} have fewer than three units in {years[0]}-{years[-1]}."
        )
    return xr.Dataset(
        {
            "record": ("time", record),
            "source": ("time", source),
            "distance_weight": ("time", weights[0]),
            "correlation_weight": ("time", weights[1]),
            "sparseness": ("time", sparseness),
            "sampling_variance": ("time", unsampled),
            "error_variance": error_variance,
            "calibration_instrumental": ("calibration_time", pairs[0]),
            "calibration_proxy": (("nest", "calibration_time"), pairs[1:]),
        },
        {"nest": np.arange(len(pairs) - 1), "calibration_time": np.arange(pairs.shape[1])},
    ).merge(_usage(region, sources, source, years))
