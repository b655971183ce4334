"""An observed record of temperature, and what it says of itself in its attributes.

- `baseline`: the first and last year of the period over which it averages 0.
- `area`: such as "land only". Without it, the record is of the whole globe.
- `measure`: "air", or "blend" for air over land with the sea's surface, which is the default.
- `anchor`: the longer record that gave it its level, if it lacks its own baseline.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, notify, unknown
from bayes_oc.labelled import series, units
from bayes_oc.labelled.account import account_for, accounted, not_used
from bayes_oc.labelled.arrays import as_floats
from bayes_oc.labelled.names import key

MEASURED = {"air": "air temperature", "blend": "a blend of air and sea surface"}
MEASURES = ("blend", "air")
ERRORS = ("sd", "members", "coverage_sd")
ANCHOR_ADVICE = (
    "A record that starts late takes its level from a long one: "
    "read_observations(record, anchor=datasets.hadcrut5()), or --anchor hadcrut5."
)
_GLOBE = ("", "global", "globe", "world", "landandsea", "landsea", "landandocean", "landocean")
_LAST_EARLY_INDUSTRIAL_YEAR = 1910
_ABSOLUTE_CELSIUS = 10.0
_LEAST_RECENT_WARMING = 0.45
"""In °C, of 1991-2020. That is half of HadCRUT5's warming since 1850-1900."""
_ANCHOR_YEARS, _FEWEST_SHARED = 30, 10


def _from_pandas(given: pd.Series | pd.DataFrame, source: str) -> xr.Dataset:
    frame = given.to_frame("temperature") if isinstance(given, pd.Series) else given
    frame = frame.set_index("year") if "year" in frame else frame
    columns = {
        name: ("year", as_floats(x, f"The {name} of {source}") if name in ERRORS else x.to_numpy())
        for name, x in frame.items()
    }
    return xr.Dataset(columns, {"year": frame.index.to_numpy()}, given.attrs)


def _in_kelvins(data: xr.Dataset) -> xr.Dataset:
    """An error that states no units has those of the temperature."""
    converted, common = data.copy(), data["temperature"].attrs.get("units")
    for name, values in data.data_vars.items():
        if (step := units.factor(values.attrs.get("units") or common, "K", str(name))) != 1:
            converted[name] = (values * step).assign_attrs(units="K")
    return converted


def in_words(record: xr.Dataset) -> str:
    """Such as "anomalies from 1850-1900, of the globe, taken as a blend of air and sea surface"."""
    attrs = record.attrs
    level = "taken as warming since pre-industrial times"
    if "baseline" in attrs:
        level = "anomalies from {}-{}".format(*attrs["baseline"])
    if "anchor" in attrs:
        level += f" with the level of {attrs['anchor']}"
    area = f"of {attrs['area']}" if "area" in attrs else "taken as global"
    return f"{level}, {area}, {measure_in_words(record)}"


def measure_in_words(record: xr.Dataset) -> str:
    return MEASURED.get(record.attrs.get("measure", ""), f"taken as {MEASURED['blend']}")


@accounted
def check_record(given: Any, source: str = "the observations") -> xr.Dataset:
    """Validate an observed record, and name the variables beside it that are not used.

    Args:
        given: A Dataset or DataFrame with `temperature` and `sd` by year. One `sd` may stand for
            all years.
        source: Its name in messages.

    Returns:
        Floats in kelvins for every year from its first to its last, with any `members` and
        `coverage_sd`, and with its attribute `baseline` as two years.
    """
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _from_pandas(given, source)
    if not isinstance(given, xr.Dataset) or not {"temperature", "sd"} <= set(given.data_vars):
        raise InputError(
            "Observations are a Dataset with 'temperature' and 'sd' by year, as "
            "bayes_oc.read_observations returns from a file, a DataFrame or a Series."
        )
    if given["temperature"].dims != ("year",):
        raise InputError("The observed temperature must have the one dimension 'year'.")
    if "members" in given and set(given["members"].dims) != {"member", "year"}:
        raise InputError("The observations' members must have the dimensions 'member' and 'year'.")
    parts = [name for name in ("temperature", *ERRORS) if name in given]
    data = given[parts].reset_coords(drop=True).compute()
    for name in parts:
        values = data[name].copy(data=as_floats(data[name].values, f"The observed {name}"))
        if name != "members" and set(values.dims) - {"year"}:
            raise InputError(f"The observations' {name} is one number, or one for each year.")
        data[name] = values if values.ndim else values.broadcast_like(data["year"])
    data = series.consecutive(_in_kelvins(data), "year", "observed series")
    data = data.assign_attrs(given.attrs)
    if "baseline" in data.attrs:
        data.attrs["baseline"] = list(series.as_period(data.attrs["baseline"], "baseline"))
    if data.attrs.get("measure", MEASURES[0]) not in MEASURES:
        raise unknown("measure", data.attrs["measure"], MEASURES)
    # Which of its errors are used is for the model to say.
    account_for_record(source, given.drop_vars(parts[1:]), {"temperature": in_words(data)})
    return data


def account_for_record(source: str, given: xr.Dataset, roles: dict[str, str]) -> None:
    """Enter a record's variables. A series beside those with `roles` gets a warning."""
    spare = [x for x in given.variables if x not in roles and x not in given.dims]
    series_beside = [
        x
        for x in spare
        if x in given.data_vars and x != "coverage" and given[x].dtype.kind in "iuf"
    ]
    reason = "only the temperature and its errors are read from a record"
    not_used(source, "variable", series_beside, reason, warn=True)
    account_for(source, "variable", [x for x in spare if x not in series_beside], roles)


def check_is_global(record: xr.Dataset) -> None:
    """Land and the north warm faster than the globe, so their warming must not pass for its."""
    stated = [record.attrs.get("named_region"), record.attrs.get("area")]
    for area in filter(None, [*stated, record["temperature"].attrs.get("area")]):
        if key(area) not in _GLOBE:
            raise InputError(
                f"The observations are of {area}, but the runs are of the whole globe. Give a "
                "global record. A region's record is for `krige`."
            )
    of_anchor = record.attrs.get("anchor_area", record.attrs.get("anchor_area_in_title", ""))
    if key(of_anchor) not in _GLOBE:
        raise InputError(
            f"The observations take their level from a record of {of_anchor}, but the runs are of "
            'the whole globe. Give a global anchor; if this one is, read it with area="global".'
        )
    if "area" not in record.attrs and (hint := record.attrs.get("area_in_title")):
        notify(
            f"The observations seem from their name or title to be of {hint}, but are taken as "
            'global. If they are global, say so: read_observations(record, area="global"), or '
            "--obs-area global."
        )


def check_level(record: xr.Dataset, first_year: int) -> None:
    """Check that the record is the warming since `first_year`, when the climate was at rest."""
    temperature, baseline = record["temperature"].dropna("year"), record.attrs.get("baseline")
    start = int(temperature["year"][0])
    if temperature[:20].mean() > _ABSOLUTE_CELSIUS:
        raise InputError(
            f"The observations start at {temperature[0].item():g} °C. "
            "Give anomalies from an early baseline, such as 1850-1900."
        )
    if baseline is not None:
        if baseline[0] > max(_LAST_EARLY_INDUSTRIAL_YEAR, first_year + 50):
            raise InputError(
                f"The observations are anomalies from {baseline[0]}-{baseline[1]}, but the model "
                "starts from the pre-industrial state: use an early baseline, such as 1850-1900. "
                f"{ANCHOR_ADVICE}"
            )
    elif start > max(1890, first_year + 40):
        found = f"The observations start in {start} and state no baseline"
        recent = temperature.sel(year=slice(1991, 2020))
        if first_year < 1900 and len(recent) >= 10 and recent.mean() < _LEAST_RECENT_WARMING:
            raise InputError(
                f"{found}. They average {recent.mean().item():z.2f} °C in 1991-2020, so they are "
                f"not the warming since pre-industrial times. {ANCHOR_ADVICE}"
            )
        notify(
            f"{found}, so they are taken as the warming since pre-industrial times. If they are, "
            f"set their attribute baseline to (1850, 1900). {ANCHOR_ADVICE}"
        )
    elif len(early := temperature.sel(year=slice(1900))) >= 10 and abs(early.mean()) > 0.2:
        notify(
            f"The observations average {early.mean().item():.2f} °C up to 1900, but the model "
            "starts at 0. If their baseline is later, use series.anomaly to move it."
        )


def anchored(record: xr.Dataset, anchor: xr.Dataset, period: series.Period | None) -> xr.Dataset:
    """Shift a record so that it has the mean of a longer one over `period`, and so its baseline.

    By default the period is the last 30 years that both have.
    """
    name = anchor.attrs.get("name", "the anchor")
    if "baseline" not in anchor.attrs:
        raise InputError(f"{name} states no baseline: read it with read_observations first.")
    if anchor.attrs["baseline"][0] > _LAST_EARLY_INDUSTRIAL_YEAR:
        raise InputError(
            "The anchor is in anomalies from {}-{}, so it cannot give the warming since "
            "pre-industrial times. Read it with an early baseline.".format(
                *anchor.attrs["baseline"]
            )
        )
    gaps = (anchor["temperature"] - record["temperature"]).dropna("year")
    fewest, within = _FEWEST_SHARED, ""
    if period is None:
        gaps = gaps[-_ANCHOR_YEARS:]
    else:
        first, last = series.as_period(period, "baseline")
        gaps = gaps.sel(year=slice(first, last))
        fewest, within = int(np.ceil(0.8 * (last - first + 1))), f" of {first}-{last}"
    if len(gaps) < fewest:
        raise InputError(
            f"The record shares {len(gaps)} year(s){within} with {name}, and needs {fewest} to "
            "take its level."
        )
    shifted = {x: record[x] + gaps.mean().item() for x in ("temperature", "members") if x in record}
    shared = "{}-{}".format(*gaps["year"].values[[0, -1]])
    areas = {f"anchor_{x}": anchor.attrs[x] for x in ("area", "area_in_title") if x in anchor.attrs}
    return record.assign(shifted).assign_attrs(
        areas, baseline=list(anchor.attrs["baseline"]), anchor=f"{name} in {shared}"
    )
