"""Draws of warming as one Dataset that says what it is, for other programs."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.paths import WarmingPaths
from bayes_oc.errors import InputError, unknown
from bayes_oc.labelled.series import Period

PARTS = {
    "forced": "Forced warming, without internal variability",
    "realised": "Warming with internal variability",
    "human": "Human-induced warming",
    "natural": "Warming by natural forcing",
    "greenhouse": "Human-induced warming other than by aerosols",
    "aerosols": "Warming by man-made aerosols",
}
DEFAULT_PARTS = ("forced", "realised")
PAIRED = "One draw is one world in every variable, scenario and region."
_DIMS, _DAYS = ("scenario", "region", "draw", "year"), 365


def checked_parts(parts: str | Sequence[str], known: Iterable[str]) -> list[str]:
    wanted, known = [parts] if isinstance(parts, str) else list(parts), list(known)
    for part in wanted or [""]:
        if part not in known:
            raise unknown("part", part, known)
    return list(dict.fromkeys(wanted))


def _chosen_draws(available: int, wanted: int | None) -> np.ndarray:
    if wanted is None:
        return np.arange(available)
    if isinstance(wanted, bool) or not isinstance(wanted, Integral) or not 0 < wanted <= available:
        raise InputError(f"draws is a number from 1 to {available}; got {wanted!r}.")
    return np.arange(wanted) * available // wanted


def _coordinates(years: np.ndarray, draws: np.ndarray) -> dict[str, Any]:
    """CF wants a time in days beside the plain years."""
    time = {"standard_name": "time", "units": "days since 1850-01-01", "calendar": "365_day"}
    return {
        "draw": ("draw", draws.astype(np.int32), {"standard_name": "realization", "units": "1"}),
        "year": ("year", years.astype(np.int32), {"long_name": "year"}),
        "time": ("year", _DAYS * (years - 1850 + 0.5), time),
    }


def provenance(
    saved: Mapping[Any, Any], seed: int, papers: str, sources: Iterable[Mapping[Any, Any]]
) -> dict[str, Any]:
    """The attributes that say how draws were made. `saved` are those of the result's tree."""
    versions = json.loads(saved.get("versions", "{}"))
    credits = (f"{x['source']}: {x['credit']}" for x in sources if "source" in x and "credit" in x)
    return {
        "source": f"bayes_oc {versions.get('bayes_oc', '')}".strip(),
        # As text, since a seed may be too large for a netCDF integer.
        "seed": str(seed),
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
        "references": "\n".join(dict.fromkeys([papers, *credits])),
    }


def trajectory_dataset(
    paths_of: Callable[[str, str, str], WarmingPaths],
    parts: Sequence[str],
    scenarios: Sequence[str],
    regions: Sequence[str],
    years: Period,
    baseline: Period | None,
    draws: int | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Each part by scenario, region, draw and year, from `paths_of(part, scenario, region)`.

    A scenario that ends before the last of `years` is NaN from then on.
    """
    span = np.arange(years[0], years[1] + 1)
    arrays: dict[str, np.ndarray] = {}
    for i, j in np.ndindex(len(scenarios), len(regions)):
        for part in parts:
            paths = paths_of(part, scenarios[i], regions[j])
            warming = paths.trajectories(baseline)
            rows = warming.values.reshape(-1, warming.sizes["year"])
            chosen = _chosen_draws(len(rows), draws)
            if part not in arrays:
                shape = len(scenarios), len(regions), len(chosen), len(span)
                arrays[part] = np.full(shape, np.nan, np.float32)
            arrays[part][i, j, :, : rows.shape[1]] = rows[chosen]
    over = paths.baseline_words(baseline)
    shared = {"standard_name": "air_temperature_anomaly", "units": "K", "baseline": over}
    variables = {
        part: (_DIMS, values, shared | {"long_name": f"{PARTS[part]}, above {over}"})
        for part, values in arrays.items()
    }
    labels = {
        name: (name, np.array(values, dtype=str), {"long_name": name})
        for name, values in (("scenario", scenarios), ("region", regions))
    }
    header = {"Conventions": "CF-1.10", "title": "Draws of warming by year", "baseline": over}
    return xr.Dataset(variables, labels | _coordinates(span, chosen), header | dict(attrs))
