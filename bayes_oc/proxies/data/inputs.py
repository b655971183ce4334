"""Simulations and records by name and by region, however they are held."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import matching, units
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.arrays import Labelled
from bayes_oc.labelled.axes import find_axis
from bayes_oc.proxies.data.years import annual, as_array

ByName: TypeAlias = Labelled | Mapping[Any, Any] | Sequence[Labelled]
_ONE_REGION = "all"
_SERIES_DIMS = ("simulation", "series", "model", "control", "source_id")
_INSTRUMENTS = "the instrumental records"


def _split(array: xr.DataArray, dim: str, what: str) -> dict[str, xr.DataArray]:
    names = [str(name) for name in matching.as_index(array[dim])]
    if len(set(names)) < len(names):
        raise InputError(f"Two {what}s have the same name: {listed(names)}.")
    return {name: array.isel({dim: i}, drop=True) for i, name in enumerate(names)}


def _named(given: ByName | None, what: str) -> dict[str, Any]:
    if isinstance(given, Labelled):
        array = as_array(given, f"A {what}")
        dim = next((dim for dim in _SERIES_DIMS if dim in array.dims), None)
        return {str(array.name or what): array} if dim is None else _split(array, dim, what)
    if isinstance(given, Mapping):
        return {str(name): run for name, run in given.items()}
    if not isinstance(given, list | tuple | None):
        raise InputError(f"Each {what} must be labelled by year; got {type(given).__name__}.")
    return {f"{what} {i + 1}": run for i, run in enumerate(given or ())}


def _runs(name: str, given: object, regions: Sequence[str]) -> xr.DataArray:
    """(run, region, year), without runs that are only padding."""
    series = annual(given, name)
    if isinstance(given, pd.DataFrame) and "series" in series.dims:
        series = series.rename(series="region" if len(regions) > 1 else "run")
    if "region" in series.dims:
        labels = series["region"].values
        at = matching.match(
            labels, regions, name.replace("The", "the", 1), _INSTRUMENTS, "region", spare=True
        )
        not_used(name, "region", np.delete(labels, at), "it has no instrumental record")
        series = series.isel(region=at).assign_coords(region=list(regions))
    elif len(regions) > 1:
        raise InputError(f"{name} needs a 'region' dimension with: {listed(regions)}.")
    member = find_axis(series, "member")
    if member is not None and member.ndim == 1 and "run" not in series.dims:
        series = series.rename({member.dims[0]: "run"})
    if extra := set(series.dims) - {"run", "region", "year"}:
        raise InputError(f"{name} has unexpected dimensions: {listed(extra)}.")
    series = series.expand_dims([dim for dim in ("run", "region") if dim not in series.dims])
    series = series.transpose("run", "region", "year")
    if not series.count():
        raise InputError(f"{name} has no values.")
    present = series["year"].values[series.notnull().any(("run", "region")).values]
    return series.dropna("run", how="all").sel(year=slice(present[0], present[-1]))


def runs_by_name(given: ByName, what: str, regions: Sequence[str]) -> dict[str, xr.DataArray]:
    return {
        name: _runs(f"The {what} {name}", x, regions) for name, x in _named(given, what).items()
    }


def _by_region(given: object, columns_are_regions: bool) -> dict[str, Any] | None:
    if isinstance(given, Mapping):
        return {str(name): x for name, x in given.items()}
    if isinstance(given, Labelled):
        array = as_array(given, "A record")
        if isinstance(given, pd.DataFrame) and columns_are_regions:
            array = array.rename({array.dims[1]: "region"})
        if "region" in array.dims:
            return _split(array, "region", "region")
    return None


def instruments(given: object) -> dict[str, Any]:
    """By region. These are the regions of the ranking."""
    if isinstance(given, xr.Dataset) and {"temperature", "sd"} <= set(given):
        raise InputError(
            'Give the record\'s ["temperature"] as instrumental, and its error as instrumental_sd.'
        )
    several = isinstance(given, pd.DataFrame) and as_array(given, "A record").shape[1] > 1
    found = _by_region(given, several)
    if found == {}:
        raise InputError("There is no instrumental record.")
    return {_ONE_REGION: given} if found is None else found


def size_of_unit(series: xr.DataArray, instruments: Mapping[str, xr.DataArray], what: str) -> float:
    """What makes a series comparable with the first instrument; temperatures become kelvins."""
    own = str(series.attrs.get("units", ""))
    wanted = str(next(iter(instruments.values())).attrs.get("units", ""))
    if units.temperature_scale(wanted) or (not wanted and units.temperature_scale(own)):
        wanted = "K"
    if units.converts(own, wanted):
        return units.factor(own, wanted, what)
    notify(f"{what} is in {own}, which cannot be converted to {wanted}. It is used as it is.")
    return 1.0


def _in_regions(given: Mapping[Any, Any], regions: Sequence[str], what: str) -> dict[str, Any]:
    """Under the names of `regions`, of which some may have nothing."""
    at = matching.positions(regions, list(given))
    if (at < 0).any():
        sides = matching.both_sides(regions, list(given), at, _INSTRUMENTS, what)
        raise InputError(f"The labels of {what} do not fit the regions. {sides}")
    return {regions[i]: x for i, x in zip(at, given.values(), strict=True)}


def proxies(given: object, regions: Sequence[str]) -> dict[str, Any]:
    if given is None:
        return {}
    found = _by_region(given, len(regions) > 1)
    if found is None and len(regions) > 1:
        raise InputError(f"The proxies need a 'region' dimension with some of: {listed(regions)}.")
    if found is None:
        return {regions[0]: given}
    if isinstance(given, Mapping) and list(regions) == [_ONE_REGION] and _ONE_REGION not in found:
        # With no regions to be, these are the names of proxies.
        return {_ONE_REGION: [as_array(x, f"The proxy {n}").rename(n) for n, x in found.items()]}
    return _in_regions(found, regions, "the proxies")


def precisions(given: Mapping[Any, Any] | None, regions: Sequence[str]) -> dict[str, Any]:
    if not given:
        return {}
    if len(regions) == 1 and not any(isinstance(x, Mapping) for x in given.values()):
        return {regions[0]: given}
    return _in_regions(given, regions, "precision")


def numbers_by_region(given: object, regions: Sequence[str], what: str) -> dict[str, float]:
    """From one number for all, or one for each."""
    ordered = matching.in_order(given, regions, what, _INSTRUMENTS, "region")
    try:
        values = np.broadcast_to(np.asarray(ordered, float), len(regions))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} needs a number for each of: {listed(regions)}.") from error
    if not (values >= 0).all():
        raise InputError(f"{what} must not be negative or missing; got {listed(values)}.")
    return dict(zip(regions, values.tolist(), strict=True))
