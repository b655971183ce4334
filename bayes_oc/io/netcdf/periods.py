"""The period that each value of a variable stands for, and its reduction to one value a year."""

import datetime
import re
from typing import Any

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, advice, listed, notify
from bayes_oc.io.tables.dates import DateError, from_numbers, from_text
from bayes_oc.labelled import series
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.seasons import season_months, season_name, seasonal_mean

_MEANS = ("mean", "average", "point")
_LONGEST_MONTH, _SHORTEST_YEAR, _LONGEST_YEAR = 45, 350, 370  # days, with room for odd bounds


def _are_dates(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "M" or isinstance(values.flat[0], cftime.datetime)


def _in_days(spans: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(spans.astype("timedelta64[s]") / np.timedelta64(1, "D"))


def _statistic(field: xr.DataArray, axis: xr.DataArray) -> str:
    """The last method that `cell_methods` applies along time, such as "mean" or "maximum"."""
    text = re.sub(r"\(.*?\)", "", str(field.attrs.get("cell_methods", "")))
    methods = [
        method.casefold()
        for names, method in re.findall(r"((?:\w+: *)+)(\w+)", text)
        if {"time", axis.name} & set(re.findall(r"\w+", names))
    ]
    return methods[-1] if methods else ""


def _bounds(data: xr.Dataset, axis: xr.DataArray, attribute: str) -> NDArray[Any] | None:
    """Each step's start and end (2, step), from the variable that this attribute names."""
    bounds, dim = data.get((axis.encoding | axis.attrs).get(attribute, "")), axis.dims[0]
    if bounds is None or dim not in bounds.dims:
        return None
    pairs = [other for other in bounds.dims if other != dim and bounds.sizes[other] == 2]
    if not pairs:
        return None
    first = dict.fromkeys(set(bounds.dims) - {dim, pairs[-1]}, 0)
    edges = bounds.isel(first).transpose(pairs[-1], dim).values
    if _are_dates(axis.values) and edges.dtype.kind in "iuf":
        # xarray decodes bounds with their axis's units, but not those of a climatology.
        if "units" not in axis.encoding or not np.isfinite(edges).all():
            return None
        calendar = axis.encoding.get("calendar", "standard")
        edges = cftime.num2date(edges, axis.encoding["units"], calendar)
        if axis.dtype.kind == "M":
            edges = np.vectorize(cftime.datetime.isoformat)(edges).astype(axis.dtype)
    return np.sort(edges, axis=0) if (edges[0] != edges[1]).any() else None


def _as_stamps(axis: xr.DataArray, values: NDArray[Any]) -> tuple[Any, NDArray[Any] | None]:
    """Times that are numbers or text, read as a table's are, and their periods if they say."""
    units = str(axis.attrs.get("units", ""))
    if re.fullmatch(r"(?i)(second|minute|hour|day|month)s?", units):
        raise InputError(
            f"{axis.name} counts {units} from no date, as 'days since 1850-01-01' does."
        )
    try:
        if values.dtype.kind in "iuf" or all(x.isdecimal() for x in values.astype(str)):
            times = from_numbers(values.astype(float))
        else:
            times = from_text(values.astype(str))
    except DateError as error:
        raise InputError(f"{axis.name}, step {error.row + 1}: {error}") from None
    return times.stamps(), times.period_days


def _middles(data: xr.Dataset, axis: xr.DataArray) -> tuple[Any, NDArray[Any] | None]:
    """The middle of each period, and its length in days if the file says."""
    if axis.isnull().any() or not axis.size:
        raise InputError(f"{axis.name} has steps without a time.")
    climatology = _bounds(data, axis, "climatology")
    edges = _bounds(data, axis, "bounds") if climatology is None else climatology
    middles = axis.values if edges is None else edges[0] + (edges[1] - edges[0]) / 2
    if not _are_dates(axis.values):
        return _as_stamps(
            axis, middles if axis.dtype.kind in "iuf" and axis.max() < 1e5 else axis.values
        )
    if edges is None:
        # CMIP stamps a month at its middle. Yearly means made from it may keep its `frequency`.
        monthly = str(data.attrs.get("frequency", "")).startswith("mon")
        central = monthly and (abs(axis.dt.day - 15.5) < 2).all()
        return middles, axis.dt.days_in_month.values.astype(float) if central else None
    days = _in_days(edges[1] - edges[0])
    if climatology is not None and days.max() > _LONGEST_YEAR:
        raise InputError(
            f"{axis.name} is that of a climatology, a mean over {days.max() / 365:.0f} years, and "
            "not of a series."
        )
    return middles, days


def _one_version(field: xr.DataArray) -> xr.DataArray:
    """ERA5 keeps its last months under a second `expver`, until they are final."""
    if "expver" not in field.dims:
        return field
    merged, *later = (field.isel(expver=i, drop=True) for i in range(field.sizes["expver"]))
    for version in later:
        merged = merged.fillna(version)
    merged.encoding = field.encoding
    return merged


def dated(data: xr.Dataset | xr.DataArray, variable: str | None = None) -> xr.DataArray:
    """A variable along `time`, stamped at the middle of the period that each value stands for.

    CF bounds give the periods, and their lengths become the coordinate `period_days`. The attribute
    `statistic` is what `cell_methods` did over them. Whole years stay integers, and a variable
    with no time axis of one dimension is returned as it is.
    """
    field = _one_version(data if isinstance(data, xr.DataArray) else data[variable])
    axis = find_axis(field, "time")
    if axis is None or axis.ndim != 1:
        return field
    middles, days = _middles(data if isinstance(data, xr.Dataset) else xr.Dataset(), axis)
    statistic = _statistic(field, axis)
    if statistic == "point" and _are_dates(axis.values):
        middles, days = axis.values, None
    field = field.drop_vars({axis.name, axis.dims[0], "time"}, errors="ignore")
    if axis.dims != ("time",):
        field = field.rename({axis.dims[0]: "time"})
    field = field.assign_coords(time=middles)
    if days is not None:
        field = field.assign_coords(period_days=("time", days))
    return field.assign_attrs({"statistic": statistic} if statistic else {})


def check_is_mean(values: xr.DataArray, name: str) -> None:
    if (statistic := values.attrs.get("statistic", "mean")) not in _MEANS:
        raise InputError(
            f"{name} is the {statistic} over each of its periods, by its `cell_methods`, and not "
            "the mean."
        )


def _months_at(values: xr.DataArray, side: int, inward: float) -> NDArray[Any]:
    """The month, counted from the year 0, some days inside each period's start (-1) or end (1)."""
    days = side * (values["period_days"].values / 2 - inward)
    stamps = values["time"].values
    if stamps.dtype.kind == "M":
        moved = stamps + np.round(86400 * days).astype("timedelta64[s]")
    else:
        moved = stamps + np.array([datetime.timedelta(days=x) for x in days])
    dates = xr.DataArray(moved).dt
    return np.asarray(12 * dates.year.values + dates.month.values - 1)


def _long_periods(values: xr.DataArray, wanted: tuple[int, ...], name: str) -> xr.DataArray:
    """Means over seasons or years whose bounds are known: those of the season that is wanted."""
    season, days = season_name(wanted), values["period_days"].values
    # Some tools give as bounds the stamps of the first and last months, wherever in them those lie.
    for inward in (2, 0):
        first, last = _months_at(values, -1, inward), _months_at(values, 1, inward)
        fits = (first % 12 + 1 == wanted[0]) & (last - first + 1 == len(wanted))
        if fits.any():
            break
    else:
        return _other_periods(values, wanted, name)
    if not inward:
        notify(f"{name}: its bounds fall short of a whole {season} mean, but it is taken as one.")
    shorter = ~fits & np.isin(first % 12 + 1, wanted) & np.isin(last % 12 + 1, wanted)
    incomplete = (last // 12)[shorter & (days < days[fits].min())].tolist()
    annual = values.isel(time=fits).assign_coords(time=last[fits] // 12).assign_attrs(season=season)
    not_used(name, "time", values["time"].values[~fits], f"its period is no whole {season} mean")
    if incomplete:
        notify(f"{name}: left out {len(incomplete)} incomplete period(s): {listed(incomplete)}.")
        annual.attrs["incomplete"] = incomplete
    return annual


def _other_periods(values: xr.DataArray, wanted: tuple[int, ...], name: str) -> xr.DataArray:
    days = float(np.median(values["period_days"]))
    middle = values.isel(time=[values.sizes["time"] // 2])
    first, last = (_months_at(middle, side, 2).item() for side in (-1, 1))
    own = season_name(tuple(month % 12 + 1 for month in range(first, last + 1)))
    if len(wanted) == 12 and days >= _SHORTEST_YEAR:
        span = f"{days / 365:.0f} years" if days > _LONGEST_YEAR else f"the months {own}"
        notify(f"{name} has means over {span}; each is taken for the year at its middle.")
        middles = (_months_at(values, -1, 2) + _months_at(values, 1, 2)) // 2
        return values.assign_coords(time=middles // 12)
    how_many = "one mean" if _is_yearly(values) else "means"
    asked = "an annual mean" if len(wanted) == 12 else f"that of {season_name(wanted)}"
    remedy = advice("season", f" To use it, set `season` to {own}.", "") * (0 <= last - first < 12)
    raise InputError(f"{name} has {how_many} of {days:.0f} days in each year, not {asked}.{remedy}")


def _yearly_stamps(values: xr.DataArray, wanted: tuple[int, ...], name: str) -> xr.DataArray:
    """One date a year and no bounds: only the stamp says anything about the period."""
    dates = values["time"].dt
    years, months, days = dates.year.values, dates.month.values, dates.day.values
    if wanted[0] > wanted[-1] and (months >= wanted[0]).all() and (days < 30).all():
        return values.assign_coords(time=years + 1)
    if wanted[0] > wanted[-1] and (months >= wanted[0]).all():
        notify(
            f"{name} is stamped at the end of a month. Each value is taken as the "
            f"{season_name(wanted)} that ended in its year, not the one that starts in it."
        )
    elif not np.isin(months, wanted).any() and not np.isin(100 * months + days, (101, 1231)).all():
        notify(
            f"{name} has one value a year, stamped in {season_name((months[0],))}, but is "
            f"taken as {season_name(wanted)}."
        )
    elif len(wanted) == 12 and (months == 12).all() and (days < 28).all():
        notify(
            f"{name} has one value a year, stamped in December, which is taken as that year's "
            "mean."
            + advice(
                "season",
                " If these are winters, set `season` to DJF: each then counts toward its January.",
                "",
            )
        )
    return values


def _flag_end_stamps(time: xr.DataArray, name: str) -> None:
    if time.size > 12 and tuple(time[[0, -1]].dt.month.values) == (2, 1) and time.dt.day.max() == 1:
        notify(
            f"{name} runs from a 1 February to a 1 January with no time bounds, so its stamps may "
            "be the ends of their months. They are taken as the starts; if that is wrong, restore "
            "the bounds or move the stamps back."
        )


def _is_yearly(values: xr.DataArray) -> bool:
    steps = _in_days(np.diff(values["time"].values))
    return bool(steps.size and steps.min() > 300)


def _report_gaps(annual: xr.DataArray, name: str) -> None:
    years = annual["year"].values
    known = [*years, *annual.attrs.get("incomplete", ())]
    if len(gaps := np.setdiff1d(np.arange(years[0], years[-1]), known)):
        notify(f"{name} is missing in these years; is a file missing? {listed(gaps)}.")
    empty = annual.isnull().all([dim for dim in annual.dims if dim != "year"]).values
    if empty.any() and not empty.all():
        notify(
            f"{name} has missing or invalid values, so these years are missing: "
            f"{listed(years[empty])}."
        )


def one_a_year(values: xr.DataArray, season: str, name: str) -> xr.DataArray:
    """`to_years`, with no word on the years that are missing."""
    wanted = season_months(season)
    if "time" not in values.dims or values["time"].dtype.kind in "iuf":
        annual = series.by_year(values)
        return annual if annual.indexes.get("year") is None else annual.sortby("year")
    if not values.indexes["time"].is_monotonic_increasing:
        values = values.sortby("time")
    days = values["period_days"].values if "period_days" in values.coords else np.array([np.nan])
    if np.median(days) > _LONGEST_MONTH or (_is_yearly(values) and np.isfinite(days).all()):
        values = _long_periods(values, wanted, name)
    elif _is_yearly(values):
        values = _yearly_stamps(values, wanted, name)
    else:
        if np.isnan(days).all():
            _flag_end_stamps(values["time"], name)
        values = seasonal_mean(values, season, name)
    return series.by_year(values.drop_vars("period_days", errors="ignore"))


def to_years(
    values: xr.DataArray, season: str = "annual", name: str = "The series"
) -> xr.DataArray:
    """One value a year, along `year`, from what `dated` gives.

    Months and days are reduced by `series.seasonal_mean`. Longer periods must be the season that is
    asked for, where the file says what they are; the attribute `season` is then set.
    """
    if (statistic := values.attrs.get("statistic", "mean")) not in _MEANS:
        notify(f"{name} is the {statistic} over each of its periods, and not the mean.")
    annual = one_a_year(values, season, name)
    if "time" in values.dims and values["time"].dtype.kind not in "iuf":
        _report_gaps(annual, name)
    return annual
