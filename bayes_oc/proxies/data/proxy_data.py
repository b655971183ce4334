"""Simulations, control runs and records, on one axis of time units."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import detrend

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import accounted, not_used, with_account
from bayes_oc.labelled.arrays import Labelled
from bayes_oc.labelled.screening import flag_duplicate_runs, flag_shifted_runs
from bayes_oc.labelled.series import Period, as_period
from bayes_oc.proxies import closed_form
from bayes_oc.proxies.data import inputs
from bayes_oc.proxies.data.calibration import calibrate_proxy
from bayes_oc.proxies.data.inputs import ByName
from bayes_oc.proxies.data.record import INSTRUMENT, INSTRUMENTAL, Sources, record_of
from bayes_oc.proxies.data.years import (
    checked_unit,
    even_spacing,
    one_series,
    sampled,
    unit_means,
)

_FEWEST_UNITS = 10
_OUTSIDE = "it is outside the period that is compared"


class ProxyOptions(TypedDict, total=False):
    """The keywords of `ProxyData`, which the data sets pass on."""

    instrumental_sd: float | Mapping[str, float] | pd.Series
    period: Period | str | None
    time_unit: int
    detrend_controls: bool
    calibration_period: Period | str | None
    combine: str
    precision: Mapping[Any, Any] | None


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
    their errors may also be dicts by region. Replicate runs go along a `run` dimension. Runs and
    instruments whose attribute `units` is a temperature's are converted to kelvins.

    Args:
        simulations: Forced runs by name, as a dict, a DataFrame, or along a `simulation` dimension.
        controls: Unforced runs, as a list or a dict. Their years are arbitrary labels.
        proxies: (year) or (series, year), or a list of series; None to use the instrumental record
            alone. Ages may be uneven, fractional or before the year 1: see docs/proxies.md.
        instrumental: (year). It replaces the proxies wherever it has data.
        instrumental_sd: The error of one year of it, in its units, independent between years.
        period: The years to compare; by default those that most simulations and a record cover.
        time_unit: Years per unit: long enough for the control runs to look like white noise.
        detrend_controls: Remove each control run's linear drift.
        calibration_period: The years to calibrate on; by default all that overlap.
        combine: See `calibrate_proxy`.
        precision: See `calibrate_proxy`; with several regions, a dict of those by region.
    """

    @accounted
    def __init__(
        self,
        simulations: ByName,
        controls: ByName,
        proxies: ByName | None,
        instrumental: Labelled | Mapping[str, Labelled],
        *,
        instrumental_sd: float | Mapping[str, float] | pd.Series = 0.0,
        period: Period | str | None = None,
        time_unit: int = 10,
        detrend_controls: bool = False,
        calibration_period: Period | str | None = None,
        combine: str = "regression",
        precision: Mapping[Any, Any] | None = None,
    ) -> None:
        unit = checked_unit(time_unit)
        as_given = {
            r: one_series(x, f"The instrumental record of {r}")
            for r, x in inputs.instruments(instrumental).items()
        }
        regions = list(as_given)
        errors = inputs.numbers_by_region(instrumental_sd, regions, "instrumental_sd")
        instruments = {}
        for r, x in as_given.items():
            size = inputs.size_of_unit(x, as_given, f"The instrumental record of {r}")
            instruments[r], errors[r] = x.copy(data=size * x.values), size * errors[r]

        def runs(given: ByName, what: str) -> dict[str, xr.DataArray]:
            return {
                name: x * inputs.size_of_unit(x, as_given, f"The {what} {name}")
                for name, x in inputs.runs_by_name(given, what, regions).items()
            }

        raw = {
            r: sampled(x, f"The proxy of {r}") for r, x in inputs.proxies(proxies, regions).items()
        }
        precisions = inputs.precisions(precision, regions)
        forced = runs(simulations, "simulation")
        if not forced:
            raise InputError("There is no simulation to rank.")
        _screen(forced)
        unforced = _control_units(
            runs(controls, "control run"), list(forced), unit, detrend_controls
        )
        years = _years(
            period, unit, list(forced.values()), list(instruments.values()), list(raw.values())
        )
        calibrated = {
            r: calibrate_proxy(
                raw[r],
                instruments[r],
                instrumental_sd=errors[r],
                precision=precisions.get(r),
                period=calibration_period,
                combine=combine,
                time_unit=unit,
                first_year=years[0],
            )
            for r in raw
        }
        forced_units = _complete(
            {n: unit_means(x.reindex(year=years).values, unit) for n, x in forced.items()}, years
        )
        for name, run in forced.items():
            not_used(f"The simulation {name}", "year", np.setdiff1d(run["year"], years), _OUTSIDE)
        for r, proxy in raw.items():
            idle = _idle_years(proxy, instruments[r], years, calibration_period)
            not_used(f"The proxy of {r}", "year", idle, "it is neither compared nor calibrated on")
        variances = closed_form.Noise.estimate(list(unforced.values()), 1).variances
        sources = {
            r: Sources(instruments[r], errors[r], raw.get(r), calibrated.get(r)) for r in regions
        }
        records = [
            record_of(r, sources[r], variance, years, unit)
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
        self._dataset = with_account(dataset.assign_attrs(time_unit=unit))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of `to_dataset`.

        Args:
            dataset: From `to_dataset`. It is not checked again.

        Returns:
            The data.
        """
        data = cls.__new__(cls)
        data._dataset = dataset
        return data

    def to_dataset(self) -> xr.Dataset:
        """Copy the data as they are compared, in time units.

        Returns:
            `forced` (simulation, run, region, time), `unforced` (control, region, control_time) and
            the `record` (region, time), in °C; and the record's `distance_weight` and
            `correlation_weight`. `time` is each unit's first year.
        """
        return self._dataset.copy(deep=True)

    @property
    def simulations(self) -> list[str]:
        """The names of the forced simulations."""
        return [str(name) for name in self._dataset["simulation"].values]

    @property
    def regions(self) -> list[str]:
        """The names of the regions or seasons."""
        return [str(name) for name in self._dataset["region"].values]

    @property
    def records(self) -> pd.DataFrame:
        """How much of each record is used, within the period compared.

        `units_used` counts the time units that it has a part in, and `years_used` its years with a
        value in those. `years_unused` are a proxy's where the instrument replaces it, or the
        instrument's in a unit of which it has no more than half.
        """
        data = self._dataset
        if "units_used" not in data:  # Saved before each series was counted.
            kinds = {INSTRUMENTAL: data["source"] == INSTRUMENT, "proxies": data["source"] >= 0}
            data = (
                xr.Dataset(kinds).sum("time").to_dataarray("series").to_dataset(name="units_used")
            )
        columns = [name for name in ("units_used", "years_used", "years_unused") if name in data]
        return data[columns].to_dataframe(["region", "series"]).dropna().astype(int)

    def describe_records(self) -> str:
        """`records` in a sentence.

        Returns:
            How many time units of each record are used.
        """
        several = len(self.regions) > 1
        counts = (
            f"{series}{f' of {region}' * several} {count}"
            for (region, series), count in self.records["units_used"].items()
        )
        total = self._dataset.sizes["time"]
        return f"Time units used, of {total}: {listed(counts, 8)}."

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


def _idle_years(
    proxy: xr.DataArray,
    instrument: xr.DataArray,
    compared: np.ndarray,
    calibration_period: Period | str | None,
) -> np.ndarray:
    """A proxy's years that serve neither the calibration nor, lacking an instrument, the record."""
    measured = instrument.dropna("year")["year"].values
    first, last = (-np.inf, np.inf) if calibration_period is None else as_period(calibration_period)
    used = np.r_[
        np.setdiff1d(compared, measured), measured[(measured >= first) & (measured <= last)]
    ]
    return np.setdiff1d(proxy.dropna("year", how="all")["year"], used)


def _control_units(
    controls: Mapping[str, xr.DataArray], simulations: list[str], unit: int, drift: bool
) -> dict[str, np.ndarray]:
    units = {}
    for name, series in controls.items():
        runs = unit_means(series.values, unit)
        if (
            not np.isfinite(runs).all()
            or runs.shape[-1] < _FEWEST_UNITS
            or (np.ptp(runs, axis=-1) == 0).any()
        ):
            raise InputError(
                f"The control run {name} must vary, with no gap, "
                f"for at least {_FEWEST_UNITS * unit} years."
            )
        spare = series["year"].values[runs.shape[-1] * unit :]
        not_used(f"The control run {name}", "year", spare, "it does not fill a time unit")
        for i, run in enumerate(detrend(runs) if drift else runs):
            units[name if len(runs) == 1 else f"{name}, run {i + 1}"] = run
    if not units:
        raise InputError(f"There is no control run to hold {listed(simulations, 5)} against.")
    return units


def _years(
    period: Period | str | None,
    unit: int,
    simulations: list[xr.DataArray],
    instruments: list[xr.DataArray],
    proxies: list[xr.DataArray],
) -> np.ndarray:
    gap, edge = max(map(even_spacing, proxies), default=(1, 0))
    gap, records = gap if unit % gap == 0 else 1, [*instruments, *proxies]
    if period is None:
        starts, ends = (sorted(int(x["year"][i]) for x in simulations) for i in (0, -1))
        recorded = np.concatenate([x.dropna("year", how="all")["year"].values for x in records])
        if not len(recorded):
            raise InputError("The proxies and the instrumental record have no values.")
        first = max(starts[len(starts) // 2], recorded.min() - (gap - 1) // 2)
        period = (first + (edge - first) % gap, min(ends[(len(ends) - 1) // 2], recorded.max()))
    else:
        period = as_period(period)
        if min((edge - period[0]) % gap, (period[0] - edge) % gap) > max(1, unit / 5):
            notify(
                f"A proxy has a sample every {gap} years. If each is a mean stamped at its middle, "
                f"they begin in {period[0] + (edge - period[0]) % gap}, and the units in "
                f"{period[0]}: start the period there."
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
        not_used("the simulations", "simulation", short, "it does not cover the period")
        notify(f"{message} They are left out.")
    return {name: runs for name, runs in forced.items() if name not in short}
