"""Observed temperature as its providers publish it, recognised by content."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc import series
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io import _headers as headers
from bayes_oc.io._layout import Layout
from bayes_oc.io._providers import LAYOUTS, with_guessed_roles
from bayes_oc.io._source import is_netcdf
from bayes_oc.io._times import Times
from bayes_oc.io.netcdf import (
    centred_times,
    load_whole,
    open_netcdf,
    selected,
    step_in_days,
    to_annual,
    valid_values,
)
from bayes_oc.io.roles import (
    Choices,
    NoSeriesError,
    Series,
    is_numeric,
    read_series_roles,
    roles_in_words,
)
from bayes_oc.io.tables import Table, load_table
from bayes_oc.series import Period

DEFAULT_SD = 0.05
EARLY_INDUSTRIAL = (1850, 1900)
_LARGEST_SWING = 15.0  # °C


def _dataset(name: str, years: Any, temperature: Any, sd: Any = np.nan) -> xr.Dataset:
    columns = {
        "temperature": ("year", temperature),
        "sd": ("year", np.broadcast_to(sd, len(years))),
    }
    return xr.Dataset(columns, {"year": years}, {"name": name}).sortby("year")


def _annual(table: Table, found: Series) -> xr.Dataset:
    """Monthly errors are taken as fully correlated within a year, which is the cautious choice."""
    times, rows = found.times, len(found.values)
    monthly = times.is_monthly
    if rows == len(table.frame):
        keys = {"year": times.years} | ({"month": times.months} if monthly else {})
        _check_one_series(table, keys, times.columns[0])
    members = np.empty((0, rows)) if found.members is None else found.members
    values, years = np.vstack([found.values, found.sd, members]), times.years
    if monthly:
        months = Times([], "", times.years, times.months).stamps()
        stamped = xr.DataArray(values, {"time": months}, ("part", "time"))
        annual = series.annual_mean(stamped.isel(time=np.isfinite(found.values)))
        values, years = annual.values, annual["year"].values
    elif times.words == "years and months":
        notify(f"{table.path.name} has one month of each year, which is taken to stand for it.")
    data = _dataset(found.name, years, values[0], values[1])
    if len(members):
        data["members"] = xr.DataArray(
            values[2:], {"member": np.arange(1, len(members) + 1), "year": years}
        )
    roles = dict.fromkeys(times.columns, f"time ({times.words})") | found.roles
    roles |= dict.fromkeys((name for name in table.frame.columns if name not in roles), "unused")
    return data.assign_attrs(reading=roles_in_words(roles))


def _check_one_series(table: Table, keys: dict[str, Any], column: str) -> None:
    frame = table.frame
    for label in frame.columns if pd.DataFrame(keys).duplicated().any() else ():
        few = 1 < frame[label].nunique() <= len(frame) / 2
        if few and not is_numeric(table, label):
            names = frame[label].dropna().unique()
            raise InputError(
                f"{table.path} holds several series, by {label}: {listed(names)}. "
                f"Choose one with `where`, such as {label}={names[0]}."
            )
    table.check_distinct(keys, column)


def recognise_table(table: Table, choices: Choices) -> xr.Dataset:
    """The series on the file's own baseline."""
    found = next(filter(None, (layout(table, choices) for layout in LAYOUTS)), None)
    try:
        return _annual(table, found or read_series_roles(table, with_guessed_roles(table, choices)))
    except NoSeriesError as error:
        raise NoSeriesError(
            f"{table.path} is not a temperature series that is recognised: {error} "
            f"It has: {listed(table.frame.columns)}."
        ) from None


def _variable(data: xr.Dataset, choices: Choices) -> str:
    along_time = [
        str(name)
        for name, x in data.data_vars.items()
        if "time" in x.dims and set(x.squeeze().dims) <= {"time", "realization"}
    ]
    if "value" in choices.roles:
        if choices.roles["value"] not in along_time:
            raise unknown("series", choices.roles["value"], along_time)
        return choices.roles["value"]
    values = [name for name in along_time if headers.parse(name).role == "value"]
    if len(values) != 1:
        raise NoSeriesError(
            "it is not a temperature series that is recognised: choose one variable along time "
            f"with `column`. It has: {listed(data.data_vars)}."
        )
    return values[0]


def _as_table(path: Path, data: xr.Dataset, value: str) -> Table:
    """Annual variables as columns, so that they get their roles as a table's do."""
    columns = {"year": data["year"].values}
    for name, x in data.data_vars.items():
        units = f" ({x.attrs['units']})" if x.attrs.get("units") else ""
        if x.dims == ("year",):
            label = "coverage sd" if name == "coverage_unc" else name
            columns[f"{label}{units}"] = x.values
        elif name == value:
            for i, member in enumerate(x.transpose("realization", ...).values, 1):
                columns[f"realization {i}{units}"] = member
    rows: Any = [(i, []) for i in range(1, data.sizes["year"] + 1)]
    return Table(path, pd.DataFrame(columns), Layout(list(columns), rows), "netCDF", ".")


def recognise_netcdf(path: Path, data: xr.Dataset, choices: Choices) -> xr.Dataset:
    """A series along time, with its limits, its sd or its members."""
    if "year" in data.dims and "time" not in data.dims:
        data = data.rename(year="time")
    value = _variable(data, choices)
    names = [
        name for name, x in data.data_vars.items() if name == value or x.squeeze().dims == ("time",)
    ]
    parts = (
        load_whole(data[names].squeeze()).reset_coords(drop=True).map(valid_values, keep_attrs=True)
    )
    if parts["time"].dtype.kind in "iuf":
        annual = parts.map(series.by_year, keep_attrs=True)
    else:
        parts = parts.assign_coords(time=centred_times(data))
        annual = parts.map(lambda x: to_annual(str(x.name), x, step_in_days(data)), keep_attrs=True)
    if "realization" not in annual.dims:
        choices = replace(choices, roles={**choices.roles, "value": value})
    found = recognise_table(_as_table(path, annual, value), choices)
    return (
        found.assign_attrs(name="HadCRUT5") if "HadCRUT" in data.attrs.get("title", "") else found
    )


def trim(data: xr.Dataset, source: str, last_year: int | None) -> xr.Dataset:
    """Cut the series at `last_year`, and drop or flag a last year that is incomplete."""
    years = data["year"].values
    seen = years[data["temperature"].notnull().values]
    if not len(seen):
        raise InputError(f"{source} has no temperature values.")
    if last_year is not None:
        if not seen[0] <= last_year <= seen[-1]:
            raise InputError(
                f"{source} runs from {seen[0]} to {seen[-1]}; last year {last_year} is outside."
            )
        return data.sel(year=slice(seen[0], last_year))
    if seen[-1] < years[-1]:
        notify(f"{source}: left out {listed(years[years > seen[-1]])}, which is incomplete.")
    data = data.sel(year=slice(seen[0], seen[-1]))
    sd = data["sd"].values
    if len(sd) > 6 and sd[-1] > 1.4 * sd[-6:-1].max():
        notify(
            f"{source}: {seen[-1]} is far more uncertain than the years before it and may "
            "be a part "
            f"year. It is kept; to leave it out, set the last year to {seen[-1] - 1}."
        )
    return data


def rebaseline(data: xr.Dataset, baseline: Period | None, source: str) -> xr.Dataset:
    first = int(data["year"][0])
    if baseline is not None:
        baseline = series.as_period(baseline, "baseline")
    else:
        baseline = EARLY_INDUSTRIAL
        if baseline[0] < first <= baseline[1] - 15:
            baseline = (first, baseline[1])
            notify(f"{source} starts in {first}, so its baseline is {first}-1900, not 1850-1900.")
    try:
        period = series.select_period(data["temperature"], baseline, "baseline")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    count, length = int(period.count()), baseline[1] - baseline[0] + 1
    if count < length:
        message = (
            f"{source} has {count} of the {length} years of the baseline "
            f"{baseline[0]}-{baseline[1]}."
        )
        if count < 0.8 * length:
            raise InputError(message)
        notify(message)
    shifted = {
        n: series.anomaly(data[n], baseline) for n in ("temperature", "members") if n in data
    }
    data = data.assign(shifted).assign_attrs(baseline=list(baseline))
    for name in data.data_vars:
        data[name].attrs = {"units": "°C"}
    return data


def read_on_own_baseline(
    path: Path,
    last_year: int | None,
    choices: Choices,
    where: Mapping[str, Any] | None = None,
    **table_options: Any,
) -> xr.Dataset:
    if not is_netcdf(path):
        data = recognise_table(load_table(path, **table_options).where(where), choices)
    elif table_options:
        raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
    else:
        with open_netcdf(path) as opened:
            try:
                data = recognise_netcdf(path, selected(opened, where), choices)
            except InputError as error:
                raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    report_reading(path.name, data.attrs["reading"])
    values = data["temperature"].dropna("year").values
    if len(values) and np.ptp(values) > _LARGEST_SWING:
        raise InputError(
            f"{path}: the annual values span {np.ptp(values):.3g} °C, from {values.min():g} to "
            f"{values.max():g}. Set `units` (such as '0.01 K'), or check the missing values."
        )
    return trim(data, path.name, last_year)


def read_observations(
    path: PathLike,
    *,
    baseline: Period | None = None,
    last_year: int | None = None,
    sd: float | None = None,
    column: str | None = None,
    roles: Mapping[str, str] | None = None,
    level: float | None = None,
    units: str | None = None,
    where: Mapping[str, Any] | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """Annual `temperature` and its `sd` by year, and the `members` if the file is an ensemble.

    Reads providers' files, and plain tables and netCDF series; see docs/inputs.md. The attribute
    `reading` says what each column was taken for.

    Args:
        path: The file.
        baseline: The period whose mean is subtracted; the data must cover it. By default
            1850-1900, or with a warning as much of it as the data have.
        last_year: Leave out later years. Some annual files do not mark a part year.
        sd: The error of a year, in place of the file's. Where neither is given it is 0.05.
        column: The column of values, if the table has several; "JJA" in GISTEMP, say.
        roles: Columns by role, where the headers do not say: "time", "month", "value", "sd",
            "half-width", "lower" and "upper".
        level: The probability between the limits, or within the half-width.
        units: Those of the values, in place of the file's: "degF" or "0.01 K", say.
        where: Picks one series from a long table, such as `{"Entity": "World"}`.
        **table_options: As for `read_table`.
    """
    path = Path(path)
    choices = Choices({**(roles or {}), **({"value": column} if column else {})}, level, units)
    data = read_on_own_baseline(path, last_year, choices, where, **table_options)
    if sd is not None:
        data["sd"] = xr.full_like(data["sd"], sd)
    elif len(
        gaps := data["year"].values[(data["sd"].isnull() & data["temperature"].notnull()).values]
    ):
        which = "" if len(gaps) == data["temperature"].count() else f" for {listed(gaps)}"
        notify(
            f"{path.name} gives no uncertainty{which}: using an sd of {DEFAULT_SD} °C. "
            "Set your own."
        )
        data["sd"] = data["sd"].fillna(DEFAULT_SD)
    if not (data["sd"].fillna(0) >= 0).all():
        raise InputError(f"{path}: a standard deviation is negative.")
    try:
        return rebaseline(data, baseline, path.name).assign_attrs(source=path.name)
    except InputError as error:
        raise InputError(f"{error} It was read with {data.attrs['reading']}.") from None
