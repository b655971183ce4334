"""The models' runs, checked and reduced to one series for each model and region."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import series, units
from bayes_oc.labelled.account import not_used

Array = NDArray[Any]
WORLD = "world"
_FEWEST_YEARS, _SLACK_YEARS = 50, 10
_SMALLEST_JUMP, _JUMP_IN_STEPS, _FASTEST_WARMING = 4.0, 12.0, 0.2  # °C, typical steps, °C a year


def refuse_jump(values: Array, years: Array, what: str) -> None:
    """A change of units or of baseline inside a series is a step that no weather explains."""
    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 3:
        return
    steps = np.diff(values)
    possible = max(_SMALLEST_JUMP, _JUMP_IN_STEPS * np.median(abs(steps)))
    if len(jumps := np.flatnonzero(abs(steps) > possible + _FASTEST_WARMING * np.diff(years))):
        at = jumps[0]
        raise InputError(
            f"{what} jumps from {values[at]:.5g} in {years[at]} to {values[at + 1]:.5g} in "
            f"{years[at + 1]}. Do its units or its baseline change there, or is a value a code for "
            "missing? Give all of it on one scale."
        )


def _labelled(given: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """In kelvins, by model, member, region and year."""
    runs = given.get("temperature") if isinstance(given, xr.Dataset) else given
    if not isinstance(runs, xr.DataArray) or "model" not in runs.coords:
        raise InputError("runs is a DataArray of temperature by model, region and year.")
    spare = (
        [x for x in given if x not in ("temperature", "family")]
        if isinstance(given, xr.Dataset)
        else []
    )
    not_used("the runs", "variable", spare, "only their temperature is read", warn=True)
    step = units.factor(runs.attrs.get("units"), "K", "The runs' temperature")
    runs = series.by_year(runs).astype(float).reset_coords(drop=True) * step
    runs = runs.rename({"run": "member"} if "run" in runs.dims else {})
    runs = runs.expand_dims(
        {dim: [x] for dim, x in (("region", WORLD), ("member", 1)) if dim not in runs.dims}
    )
    if odd := set(runs.dims) - {"model", "member", "region", "year"}:
        raise InputError(f"The runs have unexpected dimensions: {listed(odd)}.")
    for dim in ("model", "region", "year"):
        if runs[dim].to_index().has_duplicates:
            raise InputError(f"The runs have a {dim} more than once.")
    models, regions = ([str(x) for x in runs[dim].to_numpy()] for dim in ("model", "region"))
    if WORLD not in regions:
        raise InputError(
            f"The runs need the globe, as the region {WORLD!r}; they have: {listed(regions)}."
        )
    years = series.year_range(runs["year"], "The runs")
    runs = runs.assign_coords(model=np.array(models), region=np.array(regions))
    return runs.reindex(year=years).transpose("model", "member", "region", "year")


def _in_shared_years(runs: xr.DataArray) -> xr.DataArray:
    """A few models that start sooner or end later do not set the years for all."""
    years, present = runs["year"].values, runs.notnull().any(("member", "region")).values
    present = present[present.any(1)]
    if not len(present):
        raise InputError("The runs have no values.")
    starts, ends = years[present.argmax(1)], years[::-1][present[:, ::-1].argmax(1)]
    half = (len(present) - 1) // 2
    first = starts[starts > np.sort(starts)[half] - _SLACK_YEARS].min()
    last = ends[ends < np.sort(ends)[::-1][half] + _SLACK_YEARS].max()
    if first > starts.min() or last < ends.max():
        notify(
            f"Only {first}-{last} is used, of {starts.min()}-{ends.max()}: fewer than half of the "
            "models go further. For the other years, give those models alone."
        )
    outside = years[(years < first) | (years > last)]
    not_used("the runs", "year", outside, "fewer than half of the models have it")
    return runs.sel(year=slice(first, last))


def _is_whole(present: Array) -> Array:
    """Whether series (..., region, year) have enough years in each region, and some at the end."""
    enough = present.sum(-1) >= max(_FEWEST_YEARS, present.shape[-1] / 2)
    return np.asarray((enough & present[..., -_SLACK_YEARS:].any(-1)).all(-1))


def _without_unfinished_members(runs: xr.DataArray, names: xr.DataArray | None) -> xr.DataArray:
    """A member that stops before the others, for want of the scenario, would leave a step."""
    present = runs.notnull().values
    stops = present.any((2, 3)) & ~present[..., -_SLACK_YEARS:].any((2, 3))
    stops &= _is_whole(present).any(1, keepdims=True)
    if stops.any():
        members = runs["member"] if names is None else names.transpose("model", "member")
        models, labels = runs["model"].values, np.broadcast_to(members, stops.shape)
        found = [f"{models[i]} {labels[i, j]}" for i, j in np.argwhere(stops)]
        not_used("the runs", "member", found, "it lacks the end of the scenario")
        notify(f"Left out members that lack the end of the scenario: {listed(found)}.")
    return runs.where(xr.DataArray(~stops, dims=("model", "member")))


def _mean_of_members(runs: xr.DataArray) -> xr.DataArray:
    """Each member is set level with the longest, so that its gaps leave no step in the mean."""
    longest = runs.isel(member=runs.count("year").argmax("member"), drop=True)
    offsets = (runs - longest).mean("year").fillna(0)
    return (runs - offsets).mean("member") + offsets.where(runs.count("year") > 0).mean("member")


def model_means(given: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Each model's `temperature` (model, region, year), and how many `members` it is a mean of."""
    runs = _in_shared_years(_labelled(given))
    names = given.coords.get("member_name") if {"model", "member"} <= set(given.dims) else None
    runs = _without_unfinished_members(runs, names)
    years, values = runs["year"].values, runs.values
    models, regions = runs["model"].values, runs["region"].values
    mean = _mean_of_members(runs).transpose("model", "region", "year")
    for model, region in np.ndindex(mean.shape[:2]):
        what = f"The run of {models[model]} in {regions[region]}"
        members = list(values[model, :, region])
        for one in [*members, mean.values[model, region]] if len(members) > 1 else members:
            refuse_jump(one, years, what)
    whole = _is_whole(mean.notnull().values)
    if not whole.all():
        not_used("the runs", "model", models[~whole], "it has too few years, or none at the end")
        notify(f"Left out, for too few years or none at the end: {listed(models[~whole])}.")
    members_used = runs.notnull().any(("region", "year")).sum("member")
    return xr.Dataset({"temperature": mean, "members": members_used}).isel(model=whole)
