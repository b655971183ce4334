"""Observed temperature as its providers publish it, recognised by content."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify, report_reading
from bayes_oc.io.annual import from_netcdf, from_table
from bayes_oc.io.netcdf.opening import open_netcdf, selected
from bayes_oc.io.tables.reader import TableOptions, load_table
from bayes_oc.io.tables.roles import Choices
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

DEFAULT_SD = 0.05
EARLY_INDUSTRIAL = (1850, 1900)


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
        if later := int((seen > last_year).sum()):
            counts = [data.attrs.get("dropped"), f"{later} year(s) after {last_year}"]
            data = data.assign_attrs(dropped=", ".join(filter(None, counts)))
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


def in_words(data: xr.Dataset) -> str:
    """One line on a series: its columns, units, years and baseline, and what was dropped."""
    attrs, years = data.attrs, data["year"].values
    season = "" if attrs.get("season", "annual") == "annual" else f"{attrs['season']} of "
    if "baseline" in attrs:
        baseline = "anomalies from {}-{}".format(*attrs["baseline"])
    else:
        baseline = f"on the file's own baseline ({attrs.get('own_baseline', 'not stated')})"
    dropped = f"dropped {attrs.get('dropped', 'nothing')}"
    return f"{attrs['reading']}; {season}{years[0]}-{years[-1]}, {baseline}; {dropped}"


def _read(
    path: Path,
    last_year: int | None,
    choices: Choices,
    where: Mapping[str, Any] | None,
    **table_options: Unpack[TableOptions],
) -> xr.Dataset:
    if not is_netcdf(path):
        data = from_table(load_table(path, **table_options).where(where), choices)
    elif table_options:
        raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
    else:
        with open_netcdf(path) as opened:
            try:
                data = from_netcdf(path, selected(opened, where), choices)
            except InputError as error:
                raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    if problem := data.attrs.get("problem"):
        raise InputError(f"{path}: {problem} It was read with {data.attrs['reading']}.")
    return trim(data, path.name, last_year)


def read_on_own_baseline(
    path: Path,
    last_year: int | None,
    choices: Choices,
    where: Mapping[str, Any] | None = None,
    **table_options: Unpack[TableOptions],
) -> xr.Dataset:
    data = _read(path, last_year, choices, where, **table_options)
    report_reading(path.name, in_words(data))
    return data


def read_observations(
    path: PathLike,
    *,
    baseline: Period | None = None,
    last_year: int | None = None,
    sd: float | None = None,
    season: str = "annual",
    column: str | None = None,
    roles: Mapping[str, str] | None = None,
    level: float | None = None,
    units: str | None = None,
    where: Mapping[str, Any] | None = None,
    **table_options: Unpack[TableOptions],
) -> xr.Dataset:
    """Annual `temperature` and its `sd` by year, and the `members` if the file is an ensemble.

    An ensemble's `coverage_sd` is the error that its members leave out, where the file gives it.
    Reads providers' files, and plain tables and netCDF series; see docs/inputs.md. The attribute
    `reading` says what each column was taken for.

    Args:
        path: The file.
        baseline: The period whose mean is subtracted; the data must cover it. By default
            1850-1900, or with a warning as much of it as the data have.
        last_year: Leave out later years. Some annual files do not mark a part year.
        sd: The error of a year in °C, in place of the file's. Where neither is given it is 0.05.
        season: The months to average, such as "JJA" or "DJF". December counts toward the next
            January's winter. A file with one value a year is taken to hold this season.
        column: The column of values, if the table has several; "JJA" in GISTEMP, say.
        roles: Columns by role, where the headers do not say: "time", "month", "value", "sd",
            "half-width", "lower" and "upper".
        level: The probability between the limits, or within the half-width.
        units: Those of the values, in place of the file's: "degF" or "0.01 K", say.
        where: Picks one series from a long table, such as `{"Entity": "World"}`.
        **table_options: As for `read_table`, and `dates`: "day-first" or "month-first", for dates
            such as 01/02/2004 where no row shows which.
    """
    path = Path(path)
    named = {**(roles or {}), **({"value": column} if column else {})}
    data = _read(path, last_year, Choices(named, level, units, season), where, **table_options)
    if sd is not None:
        data["sd"] = xr.full_like(data["sd"], sd)
        data.attrs["sd_given"] = 1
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
        data = rebaseline(data, baseline, path.name).assign_attrs(source=path.name)
    except InputError as error:
        raise InputError(f"{error} It was read with {data.attrs['reading']}.") from None
    report_reading(path.name, in_words(data))
    return data
