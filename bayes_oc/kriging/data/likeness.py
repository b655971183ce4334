"""Whether an observed series is of the same thing as the runs that it is held against."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, notify
from bayes_oc.kriging.data.runs import WORLD
from bayes_oc.labelled.names import key
from bayes_oc.labelled.seasons import season_months

WHOLE_AREA = "land and sea"
_AREAS = {"landandsea": WHOLE_AREA, "land": "land only", "sea": "sea only"}
_AREAS |= {key(words): words for words in _AREAS.values()}
_LEAST_COVERAGE, _ROUGHER, _FAR_ROUGHER = 0.9, 1.25, 2.0


def check_season(region: str, observed: xr.Dataset, runs: Mapping[Hashable, Any]) -> None:
    """Each side's attribute `season`, where it has one. By default the globe is annual."""
    wanted, other_way = runs.get("season"), ""
    if region == WORLD and wanted:
        other_way = " If the runs' globe is seasonal, set their attribute `world_season`."
        wanted = runs.get("world_season", "annual")
    given = observed.attrs.get("season")
    if wanted and given and season_months(wanted) != season_months(given):
        raise InputError(
            f"The observations of {region} are {given} means, and its runs are {wanted} means. "
            f"Read the observations with season={wanted!r}.{other_way}"
        )


def check_area(region: str, observed: xr.Dataset, runs: Mapping[Hashable, Any]) -> None:
    """Each side's attribute `area`, and the `coverage` that `regional_mean` gives."""
    wanted = runs.get("world_area", runs.get("area")) if region == WORLD else runs.get("area")
    own = observed.get("temperature", observed)
    given = observed.attrs.get("area", own.attrs.get("area"))
    wanted, given = (_AREAS.get(key(x)) for x in (wanted, given))
    if region == WORLD and wanted not in (None, WHOLE_AREA, given):
        raise InputError(
            f"The runs are of {wanted}, so their {WORLD!r} is not the globe that is observed. Put "
            f"the same runs' Atlas files of {WHOLE_AREA} in the folder too, and choose "
            f"area={wanted!r} (--area). For runs of your own whose globe is whole, set their "
            f"attribute world_area to {WHOLE_AREA!r}."
        )
    if wanted and given and wanted != given:
        raise InputError(f"The observations of {region} are of {given}, and its runs of {wanted}.")
    if wanted is None and given not in (None, WHOLE_AREA):
        notify(
            f"The observations of {region} are of {given}, and the runs do not say that they are. "
            f"If they are, set their attribute `area` to {given!r}."
        )
    most = float(observed["coverage"].max()) if "coverage" in observed else 1.0
    if most < _LEAST_COVERAGE and wanted in (None, WHOLE_AREA):
        notify(
            f"The observations of {region} cover at most {most:.0%} of it. If they are of land "
            "only, the runs should be too: land warms faster than the sea."
        )


def check_place(region: str, observed: xr.Dataset) -> None:
    """`regional_mean` records a region that it was given by name."""
    named = observed.attrs.get("named_region", region)
    if key(named) != key(region) and (region == WORLD or region.isupper()):
        notify(f"The observations given for {region} are the mean over {named}.")


def check_global(data: xr.Dataset) -> None:
    """A region's series varies far more from year to year than the globe's does."""
    world = data.sel(region=WORLD)
    seen = world["observed"].diff("year")
    if seen.count() < 2:
        return
    errors = 2 * float((world["sd"] ** 2).where(world["observed"].notnull()).mean())
    own = np.sqrt(max(float(seen.var()) - errors, 0))
    steps = data["temperature"].diff("year").std("year") * np.sqrt(data["members"])
    most = float(steps.sel(region=WORLD).max())
    if own <= _ROUGHER * most:
        return
    found = (
        f"The series given for the globe does not look global: it changes by {own:.2f} °C from "
        f"year to year, and the models' globe by at most {most:.2f}."
    )
    alike = (steps.min("model") <= own) & (own <= _ROUGHER * steps.max("model"))
    unobserved = data["region"].values[(alike & data["observed"].isnull().all("year")).values]
    if own > _FAR_ROUGHER * most and len(unobserved):
        name = unobserved[0] if len(unobserved) == 1 else "REGION"
        raise InputError(
            f"{found} If it is a region's, name that: --observations {name}=FILE, or in Python "
            f"{{{str(name)!r}: series}}."
        )
    notify(f"{found} Is it of land only, or of a region?")
