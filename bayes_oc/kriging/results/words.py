"""What a kriging's temperature is, and which observations it rests on, in words."""

import json
from collections.abc import Sequence
from typing import Any

import xarray as xr

from bayes_oc.errors import listed
from bayes_oc.kriging.data.kriging_data import WORLD
from bayes_oc.labelled.records import MEASURED

PAPERS = (
    "Ribes, Qasmi and Gillett 2021, doi:10.1126/sciadv.abc0671; Ribes et al. 2022, "
    "doi:10.5194/esd-13-1397-2022"
)
_MOST_NAMED = 6


def _records(data: xr.Dataset) -> dict[str, dict[str, str]]:
    """By region, what its observations say of themselves."""
    stated = json.loads(data.attrs.get("records", "{}"))
    seen = data["region"].values[data["observed"].notnull().any("year").values]
    return {str(region): stated.get(str(region), {}) for region in seen}


def sources(data: xr.Dataset) -> list[dict[Any, Any]]:
    """The attributes of the runs and of each record, for their `source` and `credit`."""
    return [data.attrs, *_records(data).values()]


def place(data: xr.Dataset, region: str) -> str:
    """The region with any season. The globe's series is annual."""
    season = data.attrs.get("season", "annual")
    return region if season == "annual" or region == WORLD else f"{region} in {season}"


def temperature(data: xr.Dataset) -> str:
    season, area = data.attrs.get("season", "annual"), data.attrs.get("area")
    where = f"over {area}" if area else "over the area that the runs were averaged over"
    return f"The temperature is the models' {season} mean of near-surface air, {where}."


def observations(data: xr.Dataset, regions: Sequence[str]) -> str:
    """Which records were used, and which of the `regions` have none."""
    records, used = _records(data), []
    for region, own in records.items():
        years = data["observed"].sel(region=region).dropna("year")["year"].values
        details = [f"{years[0]}-{years[-1]}", own.get("area"), MEASURED.get(own.get("measure", ""))]
        whose = "the globe" if region == WORLD else region
        used.append(
            f"{own.get('name', 'a record')} of {whose} ({', '.join(filter(None, details))})"
        )
    words = f"The observations are {listed(used, _MOST_NAMED)}."
    if any(own.get("measure") == "blend" for own in records.values()):
        words += " A blend is taken to warm as the air does."
    if unseen := [x for x in regions if x not in records]:
        through = "the globe" if WORLD in records else "the models"
        words += (
            f" No observations of {listed(unseen, _MOST_NAMED)} were used: what is said of "
            f"{'it' if len(unseen) == 1 else 'them'} follows from {through}."
        )
    return words
