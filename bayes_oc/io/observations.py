"""Observed temperature as its providers publish it, recognised by content."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.storage import PathLike, as_path
from bayes_oc.errors import InputError, listed, notify, report_reading, unknown
from bayes_oc.io.annual import from_netcdf, from_table
from bayes_oc.io.netcdf.opening import open_netcdf, selected
from bayes_oc.io.tables.reader import TableOptions, as_file, load_table
from bayes_oc.io.tables.roles import Choices
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.labelled import records, series
from bayes_oc.labelled.account import (
    accounted,
    not_used,
    unaccounted,
)
from bayes_oc.labelled.series import Period

DEFAULT_SD = 0.05
EARLY_INDUSTRIAL = (1850, 1900)
Record: TypeAlias = PathLike | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray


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
        not_used(source, "year", seen[seen > last_year], f"the last year is {last_year}")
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
        advice = f" {records.ANCHOR_ADVICE}" if first > baseline[0] else ""
        raise InputError(f"{source}: {error}{advice}") from None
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
    data.attrs.pop("anchor", None)
    return data


def in_words(data: xr.Dataset) -> str:
    """One line on a series: its columns, units, years and baseline, and what was dropped."""
    attrs, years = data.attrs, data["year"].values
    season = "" if attrs.get("season", "annual") == "annual" else f"{attrs['season']} of "
    if "baseline" in attrs:
        baseline = "anomalies from {}-{}".format(*attrs["baseline"])
        baseline += f", with the level of {attrs['anchor']}" if "anchor" in attrs else ""
    else:
        baseline = f"on the file's own baseline ({attrs.get('own_baseline', 'not stated')})"
    dropped = f"dropped {attrs.get('dropped', 'nothing')}"
    return f"{attrs['reading']}; {season}{years[0]}-{years[-1]}, {baseline}; {dropped}"


def _from_dataset(
    given: xr.Dataset, source: str, choices: Choices, where: Mapping[str, Any] | None
) -> xr.Dataset:
    """A record by year keeps its members and attributes. Any other is read as a netCDF file is."""
    if "year" not in given.dims or "temperature" not in given or choices.roles or where:
        return from_netcdf(Path(source), selected(given, where), choices)
    if choices.level is not None:
        raise InputError(f"{source} has no limits or half-width for `level` to apply to.")
    if choices.units:
        given = given.assign(temperature=given["temperature"].assign_attrs(units=choices.units))
    data = records.check_record(given.assign(sd=given.get("sd", np.nan)), source)
    season = {} if choices.season == "annual" else {"season": choices.season}
    return data.assign_attrs(season | data.attrs, reading=listed(data.data_vars))


def _read(
    given: Record,
    last_year: int | None,
    choices: Choices,
    where: Mapping[str, Any] | None,
    **table_options: Unpack[TableOptions],
) -> xr.Dataset:
    """On its own baseline. The attribute `source` is its name in messages."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name="temperature").assign_attrs(given.attrs)
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or "temperature").rename_axis(given.index.name or "time")
    if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.DatetimeIndex):
        given = given.rename_axis(given.index.name or "time")
    if isinstance(given, xr.Dataset):
        if table_options:
            raise InputError(f"`{next(iter(table_options))}` applies to a table, not to a Dataset.")
        path = Path("the record")
        data = _from_dataset(given, path.name, choices, where)
    else:
        with as_file(given) as path:
            if not is_netcdf(path):
                data = from_table(load_table(path, **table_options).where(where), choices)
            elif table_options:
                raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
            else:
                with open_netcdf(path) as opened:
                    try:
                        data = from_netcdf(path, selected(opened, where), choices)
                    except InputError as error:
                        cause = str(error).removeprefix(f"{path}: ")
                        raise InputError(f"{path}: {cause}") from None
    if problem := data.attrs.get("problem"):
        raise InputError(f"{path.name}: {problem} It was read with {data.attrs['reading']}.")
    return trim(data, path.name, last_year).assign_attrs(source=path.name)


def _with_errors(data: xr.Dataset, sd: float | None) -> xr.Dataset:
    source = data.attrs["source"]
    gaps = data["year"].values[(data["sd"].isnull() & data["temperature"].notnull()).values]
    if sd is not None:
        data = data.assign(sd=xr.full_like(data["sd"], sd)).assign_attrs(sd_given=1)
    elif len(gaps):
        which = "" if len(gaps) == data["temperature"].count() else f" for {listed(gaps)}"
        notify(
            f"{source} gives no uncertainty{which}: using an sd of {DEFAULT_SD} °C. Set your own."
        )
        data = data.assign(sd=data["sd"].fillna(DEFAULT_SD))
    if not (data["sd"].fillna(0) >= 0).all():
        raise InputError(f"{source}: a standard deviation is negative.")
    return data


@accounted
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


@accounted
def read_observations(
    path: Record,
    *,
    baseline: Period | None = None,
    anchor: xr.Dataset | PathLike | None = None,
    area: str | None = None,
    measure: str | None = None,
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
    """Read an observed record of temperature as annual anomalies, with their errors.

    It reads providers' files, plain tables and netCDF series; see docs/inputs.md.

    Args:
        path: The file, or a DataFrame, Series, Dataset or DataArray that holds the record.
        baseline: The period whose mean is subtracted; the data must cover it. By default
            1850-1900, or with a warning as much of it as the data have. With `anchor`, it is the
            period over which the two records are matched.
        anchor: For a record that starts late, as a reanalysis does: a long record, such as
            `datasets.hadcrut5()`, or its file. The record is shifted to have the anchor's mean
            over their last 30 shared years, and takes the anchor's baseline.
        area: What the record covers, such as "global" or "land only".
        measure: "air" for air temperature, or "blend" for air over land with the sea's surface.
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

    Returns:
        `temperature` and `sd` by year, in °C. An ensemble also has its `members` (member, year),
        and as `coverage_sd` the error that they leave out, if the file gives it. The attribute
        `reading` says what each column was taken for, and `bayes_oc.account` lists what was not.

    Raises:
        InputError: If the record is ambiguous or implausible, or does not cover its baseline.

    Examples:
        >>> import bayes_oc as boc
        >>> long = boc.read_observations(boc.datasets.synthetic_observations())
        >>> late = long["temperature"].to_series().loc[1979:] - 0.9
        >>> record = boc.read_observations(late, anchor=long, sd=0.05, measure="air")
        >>> bool(abs(record["temperature"] - long["temperature"]).max() < 1e-9)
        True
    """
    if measure not in (None, *records.MEASURES):
        raise unknown("measure", measure, records.MEASURES)
    named = {**(roles or {}), **({"value": column} if column else {})}
    choices = Choices(named, level, units, season, own_errors=sd is None)
    data = _with_errors(_read(path, last_year, choices, where, **table_options), sd)
    source = data.attrs["source"]
    if anchor is not None:
        if isinstance(anchor, str) and not as_path(anchor).exists():
            raise InputError(f"{anchor}: no such file. Give one, or such as datasets.hadcrut5().")
        with unaccounted():
            long = anchor if isinstance(anchor, xr.Dataset) else read_observations(anchor, sd=0)
            data = records.anchored(data, records.check_record(long, "the anchor"), baseline)
    else:
        try:
            data = rebaseline(data, baseline, source)
        except InputError as error:
            raise InputError(f"{error} It was read with {data.attrs['reading']}.") from None
    data = data.assign({name: x.drop_attrs().assign_attrs(units="°C") for name, x in data.items()})
    data = data.assign_attrs({x: y for x, y in (("area", area), ("measure", measure)) if y})
    report_reading(source, in_words(data))
    return data
