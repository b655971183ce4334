"""Observed temperature as its providers publish it, recognised by content."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayes_oc import series
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io._source import is_netcdf
from bayes_oc.io.netcdf import load_whole, open_netcdf
from bayes_oc.io.tables import YEAR_COLUMNS, Table, load_table
from bayes_oc.names import key, split_units
from bayes_oc.series import Period

DEFAULT_SD = 0.05
EARLY_INDUSTRIAL = (1850, 1900)
_Z95 = ndtri(0.975)
_VALUE_COLUMNS = (
    "anomaly",
    "temperature",
    "temperature anomaly",
    "temp",
    "value",
    "tas",
    "gmst",
    "mean",
)
_SD_COLUMNS = ("sd", "std", "sigma", "standard deviation", "standard error", "se", "stderr")
_VAGUE_COLUMNS = ("uncertainty", "unc", "error", "err")
_MONTH = re.compile(r"(\d{4})[-/](\d{1,2})([-/]\d{1,2})?")


def _dataset(name: str, years: Any, temperature: Any, sd: Any = np.nan) -> xr.Dataset:
    columns = {
        "temperature": ("year", temperature),
        "sd": ("year", np.broadcast_to(sd, len(years))),
    }
    return xr.Dataset(columns, {"year": years}, {"name": name}).sortby("year")


def _from_months(name: str, years: Any, months: Any, temperature: Any, sd: Any) -> xr.Dataset:
    """Monthly errors are taken as fully correlated within a year, which is the cautious choice."""
    time = pd.to_datetime({"year": years, "month": months, "day": 15}).to_numpy()
    values = xr.DataArray(
        np.stack(np.broadcast_arrays(temperature, sd)), {"time": time}, ("part", "time")
    )
    annual = series.annual_mean(values.isel(time=np.isfinite(temperature)))
    return _dataset(name, annual["year"].values, *annual.values)


def _dated(table: Table, name: str, column: str, temperature: Any, sd: Any = np.nan) -> xr.Dataset:
    month_column = table.find("month")
    dates = [_MONTH.fullmatch(str(date)) for date in table.frame[column]]
    if any(dates):
        if None in dates:
            raise table.error(dates.index(None), column, "expected a date such as 1850-01.")
        years, months = np.array([date.groups()[:2] for date in dates if date], dtype=int).T
    else:
        years = table.years(column)
        months = np.ones_like(years) if month_column is None else table.years(month_column)
    if len(bad := np.flatnonzero((months < 1) | (months > 12))):
        raise table.error(bad[0], month_column or column, f"there is no month {months[bad[0]]}.")
    if len(set(months)) == 1:
        table.check_distinct(years, column)
        return _dataset(name, years, temperature, sd)
    table.check_distinct({"year": years, "month": months}, column)
    return _from_months(name, years, months, temperature, sd)


def _width(table: Table, lower: str, upper: str) -> Any:
    """The standard deviation that confidence limits imply; they are 95% unless labelled."""
    percent = re.search(r"\d+(\.\d+)?", upper) if not upper.startswith("column_") else None
    given = float(percent[0]) if percent else 97.5
    paired = re.search(r"\d+(\.\d+)?", lower)
    if percent and paired and float(paired[0]) == given:
        given = 50 + given / 2
    if not 50 < given < 100:
        raise InputError(f"{table.path}: cannot tell the confidence level of the column {upper!r}.")
    width = table.numbers(upper) - table.numbers(lower)
    if (width < 0).any():
        raise table.error(int((width < 0).argmax()), upper, "the upper limit is below the lower.")
    return width / (2 * ndtri(given / 100))


def _headerless(table: Table) -> xr.Dataset | None:
    columns = list(table.frame.columns)
    if "berkeley earth" in " ".join(table.layout.comments).casefold() and len(columns) in (5, 9):
        value, limit = table.numbers(columns[1]), table.numbers(columns[2])
        return _dated(table, "Berkeley Earth", columns[0], value, limit / _Z95)
    if table.layout.header is not None:
        return None
    if len(columns) == 12:
        value, lower, upper = (table.numbers(columns[i]) for i in (1, 10, 11))
        if not ((lower > value) | (value > upper)).any():
            return _dated(table, "HadCRUT4", columns[0], value, _width(table, *columns[10:]))
    if len(columns) == 6 and not (table.frame.iloc[:, 2:].select_dtypes("number") < 0).any(
        axis=None
    ):
        variance = table.numbers(columns[2])
        data = _dated(
            table, "NOAAGlobalTemp", columns[0], table.numbers(columns[1]), np.sqrt(variance)
        )
        stamp = re.search(r"\.(\d{4})(0[1-9]|1[01])\.asc$", table.path.name)
        if stamp and int(stamp[1]) == data["year"][-1]:
            notify(f"Left out {stamp[1]}: the name {table.path.name} says that it is incomplete.")
            return data.isel(year=slice(-1))
        return data
    if len(columns) in (2, 3):
        if len(columns) == 3:
            notify(f"{table.path.name} has no header: its third column is taken as one sd.")
        return _dated(table, table.path.stem, columns[0], *map(table.numbers, columns[1:]))
    return None


def _gistemp(table: Table, column: str) -> xr.Dataset:
    data = _dated(table, "GISTEMP", table.require("year"), table.numbers(column))
    if float(abs(data["temperature"]).max()) > 20:
        notify(
            f"{table.path.name} is taken to be in hundredths of a degree, "
            "as GISTEMP's text files are."
        )
        data["temperature"] = data["temperature"] / 100
    return data


def _named(table: Table, column: str | None) -> xr.Dataset | None:
    time = table.find(*YEAR_COLUMNS, "index")
    if time is None:
        return None
    if table.find("J-D") is not None:
        return _gistemp(table, table.require(column or "J-D"))
    others = [name for name in table.frame.columns if name not in (time, table.find("month"))]
    lower, upper = ([n for n in others if word in key(n)] for word in ("lower", "upper"))
    exact, vague = table.find(*_SD_COLUMNS), table.find(*_VAGUE_COLUMNS)
    limit = next((n for n in others if "95" in n and n not in lower + upper), None)
    rest = [name for name in others if name not in (*lower, *upper, exact, vague, limit)]
    value = (
        table.require(column)
        if column
        else rest[0]
        if len(rest) == 1
        else table.find(*_VALUE_COLUMNS)
    )
    if value is None:
        return None
    if key(split_units(value)[1]).lstrip("°") in ("f", "degf", "fahrenheit"):
        raise InputError(f"{table.path}: {value!r} is in Fahrenheit; give degrees Celsius or K.")
    name, sd = table.path.stem, np.full(len(table.frame), np.nan)
    if len(lower) == len(upper) == 1:
        sd = _width(table, lower[0], upper[0])
        name = "HadCRUT5" if key(lower[0]).startswith("lowerconfidencelimit") else name
    elif limit is not None:
        sd = table.numbers(limit) / _Z95
    elif exact is not None or vague is not None:
        sd = table.numbers(exact or vague)
        if exact is None:
            notify(f"{table.path.name}: the column {vague!r} is taken as one standard deviation.")
    return _dated(table, name, time, table.numbers(value), sd)


def recognise_table(table: Table, column: str | None = None) -> xr.Dataset | None:
    """The series on the file's own baseline, or None if the table is not one series."""
    data = _headerless(table)
    if data is not None and column is not None:
        raise InputError(f"{table.path} has no column names to choose {column!r} from.")
    return _named(table, column) if data is None else data


def recognise_netcdf(data: xr.Dataset) -> xr.Dataset | None:
    """HadCRUT5's ensemble or summary series, or None."""
    if "tas" in data and set(data["tas"].dims) == {"realization", "time"}:
        parts = data[[name for name in ("tas", "coverage_unc") if name in data]].reset_coords(
            drop=True
        )
    elif {"tas_mean", "tas_lower", "tas_upper"} <= set(data) and data["tas_mean"].dims == ("time",):
        parts = data[["tas_mean", "tas_lower", "tas_upper"]].reset_coords(drop=True)
    else:
        return None
    monthly = len(set(parts["time"].dt.year.values)) < parts.sizes["time"]
    annual = load_whole(parts).map(series.annual_mean if monthly else series.by_year)
    if "tas" not in annual:
        sd = (annual["tas_upper"] - annual["tas_lower"]) / (2 * _Z95)
        return _dataset("HadCRUT5", annual["year"].values, annual["tas_mean"].values, sd.values)
    members = annual["tas"].rename(realization="member")
    sd = (members.var("member", ddof=1) + annual.get("coverage_unc", 0) ** 2) ** 0.5
    name = "HadCRUT5" if "HadCRUT" in data.attrs.get("title", "") else "an observational ensemble"
    result = _dataset(name, annual["year"].values, members.mean("member").values, sd.values)
    return result.assign(members=members)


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
    if baseline is None:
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
    path: Path, last_year: int | None, column: str | None, table_options: dict[str, Any]
) -> xr.Dataset:
    if is_netcdf(path):
        if column or table_options:
            raise InputError(f"{path} is a netCDF file, so options for tables do not apply.")
        with open_netcdf(path) as opened:
            data, contents = recognise_netcdf(opened), listed(opened.data_vars)
    else:
        table = load_table(path, **table_options)
        data, contents = recognise_table(table, column), listed(table.frame.columns)
    if data is None:
        raise InputError(
            f"{path} is not a temperature series that is recognised; it has: {contents}. "
            "A plain table needs the columns year, value and (optionally) sd."
        )
    return trim(data, path.name, last_year)


def read_observations(
    path: PathLike,
    *,
    baseline: Period | None = None,
    last_year: int | None = None,
    sd: float | None = None,
    column: str | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """Annual `temperature` and its `sd` by year, and the `members` if the file is an ensemble.

    Reads HadCRUT4, HadCRUT5, GISTEMP, Berkeley Earth, NOAAGlobalTemp, and plain tables of year,
    value and uncertainty.

    Args:
        path: The file.
        baseline: The period whose mean is subtracted; the data must cover it. By default
            1850-1900, or with a warning as much of it as the data have.
        last_year: Leave out later years. Some annual files do not mark a part year.
        sd: The error of a year, in place of the file's. Where neither is given it is 0.05.
        column: The column of values, if the table has several; "JJA" in GISTEMP, say.
        **table_options: As for `read_table`.
    """
    path = Path(path)
    data = read_on_own_baseline(path, last_year, column, table_options)
    if sd is not None:
        data["sd"] = xr.full_like(data["sd"], sd)
    elif len(
        gaps := data["year"].values[(data["sd"].isnull() & data["temperature"].notnull()).values]
    ):
        where = "" if len(gaps) == data["temperature"].count() else f" for {listed(gaps)}"
        notify(
            f"{path.name} gives no uncertainty{where}: using an sd of {DEFAULT_SD} °C. "
            "Set your own."
        )
        data["sd"] = data["sd"].fillna(DEFAULT_SD)
    if not (data["sd"].fillna(0) >= 0).all():
        raise InputError(f"{path}: a standard deviation is negative.")
    return rebaseline(data, baseline, path.name).assign_attrs(source=path.name)
