"""Stations, grid cells and leads, matched by their coordinates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.calibration.data.axes import LEAD_DIMS, find_lead, has_units
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import matching
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.axes import find_axis, valid_times
from bayes_oc.labelled.matching import Data
from bayes_oc.labelled.names import STATION_COLUMNS, match_column

_SAME_PLACE_DEGREES = 3
"""A station may be this far from the centre of its grid cell."""


def named_like(array: Data, like: xr.DataArray | xr.Dataset) -> Data:
    """With its latitude, longitude and lead called what those of `like` are."""
    array = matching.on_same_axes(array, like)
    ours, theirs = find_lead(array), find_lead(like)
    if ours is None or theirs is None or theirs.name in array.coords:
        return array
    return array.rename({ours.name: theirs.name})


def flag_other_place(array: Data, like: xr.DataArray, what: str, other: str) -> None:
    """For a single station or cell, whose coordinates are scalars."""
    lat, lon = find_axis(like, "latitude"), find_axis(like, "longitude")
    degrees: list[Hashable] = [x.name for x in (lat, lon) if x is not None]
    for name in (*degrees, *STATION_COLUMNS):
        if name not in array.coords or name not in like.coords:
            continue
        if array[name].ndim or like[name].ndim:
            continue
        ours, theirs = array[name].item(), like[name].item()
        if name in degrees:
            differ = abs((ours - theirs + 180) % 360 - 180) > _SAME_PLACE_DEGREES
        else:
            differ = matching.positions([ours], [theirs], identifiers=True)[0] < 0
        if differ:
            notify(f"The {what} is for {name} {ours}, but the {other} for {theirs}.")


def _identifiers(array: Data, dim: str) -> pd.Index | None:
    """The index; or if that only counts, a coordinate such as `station_id`."""
    index = array.indexes.get(dim)
    if index is not None and not matching.only_counts(index):
        return matching.as_index(index)
    beside = [name for name, x in array.coords.items() if x.dims == (dim,) and name != dim]
    name = match_column(beside, *STATION_COLUMNS, "id", "name")
    found = None if name is None else matching.as_index(array[name])
    return found if found is not None and found.is_unique else None


def _labels(array: Data, like: xr.DataArray, dim: str) -> tuple[pd.Index, pd.Index] | None:
    """Those of both along `dim`: identifiers, or the coordinates they share, or row numbers."""
    indexed = dim in array.indexes and dim in like.indexes
    if indexed and dim in LEAD_DIMS:
        leads = [array[dim], like[dim]]
        if all(map(has_units, leads)):  # 24 hours is 1 day, but 1 month is not.
            start = xr.DataArray(np.datetime64("2001-01-01", "s"))
            leads = [valid_times(start, x.reset_coords(drop=True)) for x in leads]
        return matching.as_index(leads[0]), matching.as_index(leads[1])
    ours, theirs = _identifiers(array, dim), _identifiers(like, dim)
    if ours is not None and theirs is not None:
        return ours, theirs
    shared = [
        name
        for name, x in like.coords.items()
        if x.dims == (dim,) and name != dim and name in array.coords and array[name].dims == (dim,)
    ]
    if shared:
        ours, theirs = (
            pd.MultiIndex.from_arrays([x[name].values for name in shared]) for x in (array, like)
        )
        # Numbered stations may have the positions of their grid cells on one side.
        if not indexed or (ours.is_unique and (matching.positions(ours, theirs) >= 0).mean() > 0.5):
            return ours, theirs
    return (array.indexes[dim], like.indexes[dim]) if indexed else None


def onto(array: Data, like: xr.DataArray, what: str, other: str) -> Data:
    """`array` at the places of `like`, matched by their coordinates; missing where it has none."""
    array, whole = named_like(array, like), True
    for dim in sorted(set(map(str, array.dims)) & set(map(str, like.dims)) - {"time", "member"}):
        labels = _labels(array, like, dim)
        if labels is None:
            shared = [n for n, x in like.coords.items() if dim in x.dims and n in array.coords]
            if not shared or not all(_same(array[name], like[name]) for name in shared):
                raise InputError(
                    f"The {what} and the {other} have no matching coordinate along {dim!r}, "
                    "and nothing is matched by position. The one has "
                    f"{listed(array.coords)}, and the other {listed(like.coords)}; those of two "
                    "dimensions must be equal, in the same order."
                )
            continue
        have, want = labels
        if have.has_duplicates and (dim in array.indexes or not have.equals(want)):
            twice = listed(array[dim].values[have.duplicated()])
            raise InputError(f"The {what} has a {dim} more than once: {twice}.")
        if have.equals(want):
            at = np.arange(len(want))
        else:
            period = matching.period_of(dim, like)
            at = matching.positions(have, want, identifiers=True, period=period)
        spare = np.delete(array[dim].values, at[at >= 0])
        not_used(f"the {what}", dim, spare, f"the {other} lacks it")
        if (at < 0).any():
            not_used(f"the {other}", dim, like[dim].values[at < 0], f"the {what} lacks it")
            whole = False
            ours, theirs = (array.indexes[dim], like.indexes[dim]) if dim in LEAD_DIMS else labels
            sides = matching.both_sides(ours, theirs, at, f"the {what}", f"the {other}")
            if (at < 0).all():
                raise InputError(
                    f"The {what} and the {other} have no {dim} in common: regrid or relabel one. "
                    f"{sides}"
                )
            notify(f"The {what} lacks {(at < 0).sum()} of the {len(at)} values of {dim}. {sides}")
        if not np.array_equal(at, np.arange(array.sizes[dim])):
            array = array.drop_vars(dim, errors="ignore").isel({dim: at})
            array = array.where(xr.DataArray(at >= 0, dims=dim)) if (at < 0).any() else array
        array = array.drop_vars(dim, errors="ignore")
        array = array.assign_coords({dim: like[dim].variable} if dim in like.indexes else {})
    lat = find_axis(like, "latitude")
    if lat is not None and lat.ndim > 1 and lat.name in array.coords and whole:
        for plane in (lat, find_axis(like, "longitude")):
            if (
                plane is not None
                and plane.name in array.coords
                and _differ(array[plane.name], plane)
            ):
                raise InputError(
                    f"The {what} and the {other} differ in {plane.name}: put them on one grid."
                )
    return array.reset_coords(drop=True)


def _differ(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    return bool((abs((ours.variable - theirs.variable + 180) % 360 - 180) > 0.01).any())


def _same(a: xr.DataArray, b: xr.DataArray) -> bool:
    if dict(a.sizes) != dict(b.sizes):
        return False
    x, y = a.transpose(*b.dims).values, b.values
    return bool(np.allclose(x, y, equal_nan=True) if x.dtype.kind == "f" else np.array_equal(x, y))
