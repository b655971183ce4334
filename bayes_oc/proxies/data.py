"""Simulations, control runs and records, on one axis of time units."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.signal import detrend

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.proxies import statistics
from bayes_oc.proxies.calibration import annual, calibrate_proxy, unit_means
from bayes_oc.screening import flag_duplicate_runs, flag_shifted_runs
from bayes_oc.series import Period

INSTRUMENT, NO_DATA = -1, -2
"""The `source` of a unit that no nest of proxies supplies."""

_ONE_REGION = "all"
_SERIES_DIMS = ("simulation", "series", "model", "control")
_FEWEST_UNITS = 10


def _named(given: Any, what: str) -> dict[str, xr.DataArray]:
    if isinstance(given, xr.DataArray):
        dim = next((dim for dim in _SERIES_DIMS if dim in given.dims), None)
        if dim is None:
            given = {given.name or what: given}
        elif len(set(given[dim].values)) < given.sizes[dim]:
            raise InputError(f"Two {what}s have the same name.")
        else:
            given = {
                name: given.isel({dim: i}, drop=True) for i, name in enumerate(given[dim].values)
            }
    elif not isinstance(given, Mapping):
        given = {f"{what} {i + 1}": run for i, run in enumerate(given or ())}
    return {str(name): annual(given[name], f"The {what} {name}") for name in given}


def _by_region(given: Any) -> dict[str, Any]:
    if isinstance(given, xr.DataArray) and "region" in given.dims:
        return {str(name): given.sel(region=name, drop=True) for name in given["region"].values}
    return (
        {str(name): given[name] for name in given}
        if isinstance(given, Mapping)
        else {_ONE_REGION: given}
    )


def _runs(name: str, series: xr.DataArray, regions: Sequence[str]) -> xr.DataArray:
    """(run, region, year), without runs that are only padding."""
    if "region" in series.dims:
        series = series.assign_coords(region=series["region"].values.astype(str))
        if lacking := [region for region in regions if region not in series["region"]]:
            raise InputError(
                f"{name} has no region {listed(lacking)}; it has {listed(series['region'].values)}."
            )
        series = series.sel(region=list(regions))
    elif len(regions) > 1:
        raise InputError(f"{name} needs a 'region' dimension with: {listed(regions)}.")
    series = series.rename({"member": "run"} if "member" in series.dims else {})
    if extra := set(series.dims) - {"run", "region", "year"}:
        raise InputError(f"{name} has unexpected dimensions: {listed(extra)}.")
    series = series.expand_dims([dim for dim in ("run", "region") if dim not in series.dims])
    series = series.transpose("run", "region", "year")
    if not series.count():
        raise InputError(f"{name} has no values.")
    present = series["year"].values[series.notnull().any(("run", "region")).values]
    return series.dropna("run", how="all").sel(year=slice(present[0], present[-1]))


def _padded(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    longest = max(x.shape[axis] for x in arrays)
    widths = [[(0, (longest - x.shape[axis]) * (i == axis)) for i in range(x.ndim)] for x in arrays]
    return np.array(
        [np.pad(x, width, constant_values=np.nan) for x, width in zip(arrays, widths, strict=True)]
    )


def _screen(forced: Mapping[str, xr.DataArray]) -> None:
    runs = {
        name if x.sizes["run"] == 1 else f"{name} run {i + 1}": run.mean("region").reset_coords(
            drop=True
        )
        for name, x in forced.items()
        for i, run in enumerate(x)
    }
    joined = xr.concat(runs.values(), "run", join="outer").to_numpy()
    flag_duplicate_runs(joined, list(runs))
    flag_shifted_runs(joined, list(runs))


class ProxyData:
    """What a ranking needs, calibrated, weighted and averaged into time units.

    Several regions or seasons go along a `region` dimension; proxies, instrumental records and
    their errors may also be dicts by region. Replicate runs go along a `run` dimension.

    Args:
        simulations: Forced runs by name, as a dict or along a `simulation` or `series` dimension.
        controls: Unforced runs, as a list or a dict. Their years are arbitrary labels.
        proxies: (year) or (series, year); None to use the instrumental record alone.
        instrumental: (year). It replaces the proxies wherever it has data.
        instrumental_sd: The error of one year of it, taken as independent between years.
        period: The years to compare; by default those that most simulations and a record cover.
        time_unit: Years per unit: long enough for the control runs to look like white noise.
        detrend_controls: Remove each control run's linear drift.
        calibration_period: The years to calibrate on; by default all that overlap.
        combine: See `calibrate_proxy`.
        precision: See `calibrate_proxy`; with several regions, a dict of those by region.
    """

    def __init__(
        self,
        simulations: Any,
        controls: Any,
        proxies: Any,
        instrumental: Any,
        *,
        instrumental_sd: float | Mapping[str, float] = 0.0,
        period: Period | None = None,
        time_unit: int = 10,
        detrend_controls: bool = False,
        calibration_period: Period | None = None,
        combine: str = "regression",
        precision: Mapping[Any, Any] | None = None,
    ) -> None:
        if time_unit != int(time_unit) or time_unit < 1:
            raise InputError(f"time_unit is a whole number of years; got {time_unit}.")
        instruments = {
            r: annual(x, f"The instrumental record of {r}")
            for r, x in _by_region(instrumental).items()
        }
        regions, unit = list(instruments), int(time_unit)
        raw = {} if proxies is None else _by_region(proxies)
        errors = (
            dict(instrumental_sd)
            if isinstance(instrumental_sd, Mapping)
            else dict.fromkeys(regions, instrumental_sd)
        )
        precisions = dict(precision or {}) if len(regions) > 1 else {regions[0]: precision}
        if odd := (set(raw) | set(precisions)) - set(regions) | (set(errors) ^ set(regions)):
            raise InputError(
                f"The instrumental records are for {listed(regions)}, which does not fit: "
                f"{listed(odd)}."
            )
        forced = {
            n: _runs(f"The simulation {n}", x, regions)
            for n, x in _named(simulations, "simulation").items()
        }
        if not forced:
            raise InputError("There is no simulation to rank.")
        _screen(forced)
        unforced = _control_units(controls, list(forced), regions, unit, detrend_controls)
        calibrated = {
            r: calibrate_proxy(
                raw[r],
                instruments[r],
                instrumental_sd=errors[r],
                precision=precisions.get(r),
                period=calibration_period,
                combine=combine,
                time_unit=unit,
            )
            for r in raw
        }
        years = _years(
            period,
            unit,
            list(forced.values()),
            [*instruments.values(), *(x["temperature"] for x in calibrated.values())],
        )
        forced_units = _complete(
            {n: unit_means(x.reindex(year=years).values, unit) for n, x in forced.items()}, years
        )
        variances = statistics.Noise.estimate(list(unforced.values()), 1).variances
        records = [
            _record(
                r, calibrated.get(r), instruments[r], errors[r] ** 2 / unit, variance, years, unit
            )
            for r, variance in zip(regions, variances, strict=True)
        ]
        dataset = xr.concat(records, "region", join="outer").assign_coords(
            region=regions, time=years[::unit]
        )
        dataset["forced"] = (
            ("simulation", "run", "region", "time"),
            _padded(list(forced_units.values()), 0),
        )
        dataset["unforced"] = (
            ("control", "region", "control_time"),
            _padded(list(unforced.values()), 1),
        )
        dataset = dataset.assign_coords(simulation=list(forced_units), control=list(unforced))
        self._dataset = dataset.assign_attrs(time_unit=unit)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        data = cls.__new__(cls)
        data._dataset = dataset
        return data

    def to_dataset(self) -> xr.Dataset:
        """A copy of the units: `forced`, `unforced`, the `record` and its two kinds of weight."""
        return self._dataset.copy(deep=True)

    @property
    def simulations(self) -> list[str]:
        return [str(name) for name in self._dataset["simulation"].values]

    @property
    def regions(self) -> list[str]:
        return [str(name) for name in self._dataset["region"].values]

    def _forced(self, name: str) -> np.ndarray:
        """(run, region, time)."""
        return self._dataset["forced"].sel(simulation=name).dropna("run").to_numpy()

    def _controls(self) -> dict[str, np.ndarray]:
        """Each (region, its own length)."""
        return {
            str(x["control"].item()): x.dropna("control_time").values
            for x in self._dataset["unforced"]
        }

    def __repr__(self) -> str:
        time, unit = self._dataset["time"].values, self._dataset.attrs["time_unit"]
        return (
            f"ProxyData: {len(self.simulations)} simulations, "
            f"{self._dataset.sizes['control']} control runs and "
            f"{len(self.regions)} region(s), {time[0]}-{time[-1] + unit - 1} in {unit}-year units"
        )


def _control_units(
    controls: Any, simulations: list[str], regions: list[str], unit: int, drift: bool
) -> dict[str, np.ndarray]:
    units = {}
    for name, series in _named(controls, "control run").items():
        runs = unit_means(_runs(f"The control run {name}", series, regions).values, unit)
        if (
            not np.isfinite(runs).all()
            or runs.shape[-1] < _FEWEST_UNITS
            or (np.ptp(runs, axis=-1) == 0).any()
        ):
            raise InputError(
                f"The control run {name} must vary, with no gap, "
                f"for at least {_FEWEST_UNITS * unit} years."
            )
        for i, run in enumerate(detrend(runs) if drift else runs):
            units[name if len(runs) == 1 else f"{name}, run {i + 1}"] = run
    if not units:
        raise InputError(f"There is no control run to hold {listed(simulations, 5)} against.")
    return units


def _years(
    period: Period | None, unit: int, simulations: list[xr.DataArray], records: list[xr.DataArray]
) -> np.ndarray:
    if period is None:
        starts, ends = (sorted(int(x["year"][i]) for x in simulations) for i in (0, -1))
        recorded = np.concatenate([x.dropna("year")["year"].values for x in records])
        period = (
            max(starts[len(starts) // 2], recorded.min()),
            min(ends[(len(ends) - 1) // 2], recorded.max()),
        )
    count, spare = divmod(period[1] - period[0] + 1, unit)
    if count < _FEWEST_UNITS:
        raise InputError(
            f"Simulations and records are compared over {period[0]}-{period[1]}, "
            "which has fewer than "
            f"{_FEWEST_UNITS} units of {unit} years."
        )
    if spare:
        notify(f"The last {spare} year(s) up to {period[1]} do not fill a unit and are left out.")
    return np.arange(period[0], period[0] + count * unit)


def _complete(forced: dict[str, np.ndarray], years: np.ndarray) -> dict[str, np.ndarray]:
    """Distances over different years cannot be compared."""
    short = [name for name, runs in forced.items() if not np.isfinite(runs).all()]
    message = f"These simulations do not cover {years[0]}-{years[-1]}: {listed(short)}."
    if len(short) == len(forced):
        raise InputError(message)
    if short:
        notify(f"{message} They are left out.")
    return {name: runs for name, runs in forced.items() if name not in short}


def _record(
    region: str,
    proxy: xr.Dataset | None,
    instrumental: xr.DataArray,
    error_variance: float,
    control_variance: float,
    years: np.ndarray,
    unit: int,
) -> xr.Dataset:
    """One region's record and weights by unit, and the pairs that its calibration rests on."""
    if instrumental.ndim > 1:
        raise InputError(f"The instrumental record of {region} must have the one dimension 'year'.")
    measured = unit_means(instrumental.values, unit)
    known = np.flatnonzero(np.isfinite(measured))
    if len(known) < 3:
        raise InputError(
            f"The instrumental record of {region} has fewer than three {unit}-year units."
        )
    residuals = measured[known] - np.polyval(np.polyfit(known, measured[known], 1), known)
    variance = residuals @ residuals / (len(known) - 2)
    if not error_variance < variance:
        raise InputError(
            f"The instrumental error of {region} is as large as its detrended variability."
        )
    q = error_variance / variance

    record = unit_means(instrumental.reindex(year=years).values, unit)
    source = np.where(np.isfinite(record), INSTRUMENT, NO_DATA)
    weights = np.outer(
        statistics.instrumental_weights(control_variance, variance, q), source == INSTRUMENT
    )
    pairs = np.empty((1, 0))
    if proxy is not None:
        part = proxy[["temperature", "rho_squared", "nest"]].reindex(year=years)
        values = unit_means(part["temperature"].values, unit)
        used = (source == NO_DATA) & np.isfinite(values)
        rho_squared = 1 / unit_means(1 / part["rho_squared"].values, unit)[used]
        if (rho_squared > 1 - q).any():
            notify(
                f"The proxy of {region} follows the instrument more closely than "
                "instrumental_sd allows. "
                "Check that error; the weights ignore it, as the paper advises."
            )
        weights[:, used] = statistics.proxy_weights(control_variance, variance, q, rho_squared)
        record[used] = values[used]
        source[used] = [
            np.bincount(x[x >= 0].astype(int)).argmax()
            for x in part["nest"].values.reshape(-1, unit)[used]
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
            "error_variance": error_variance,
            "calibration_instrumental": ("calibration_time", pairs[0]),
            "calibration_proxy": (("nest", "calibration_time"), pairs[1:]),
        },
        {"nest": np.arange(len(pairs) - 1), "calibration_time": np.arange(pairs.shape[1])},
    )
