"""The one rule of alignment: labels decide, and position counts only where there are none.

Names match as table headers do: exactly, or else without case, spaces and punctuation, or else
without units in brackets. Whole numbers match exactly, and other numbers to single precision.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.labelled.axes import Axis, find_axis
from bayes_oc.labelled.names import key, split_units

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
_GRID: tuple[Axis, ...] = ("latitude", "longitude")
Labels = Iterable[Any]
Positions = NDArray[np.intp]


def as_index(labels: Labels) -> pd.Index:
    """Text that netCDF holds as bytes is decoded."""
    if isinstance(labels, pd.MultiIndex):
        return labels
    values = labels.values if isinstance(labels, xr.DataArray) else labels
    return pd.Index([x.decode() if isinstance(x, bytes) else x for x in values])


def labels_of(given: object, axis: int = 0) -> pd.Index | None:
    """The keys of a dict, or the labels along an axis of a pandas or xarray object."""
    if isinstance(given, Mapping):
        return None if axis else as_index(given)
    if isinstance(given, pd.Series | pd.DataFrame) and axis < given.ndim:
        return given.axes[axis]
    if isinstance(given, xr.DataArray) and axis < given.ndim:
        found: pd.Index | None = given.indexes.get(given.dims[axis])
        return found
    return None


def only_counts(labels: pd.Index) -> bool:
    """Whether these are 0, 1, 2, ... in order, which pandas gives to rows that have no names."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def _is_numeric(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf"


def _same_numbers(have: pd.Index, want: pd.Index, period: float | None) -> Positions:
    if "f" not in (have.dtype.kind, want.dtype.kind) and period is None:
        return have.get_indexer(want)
    ours, theirs = have.to_numpy(float), want.to_numpy(float)
    both = np.r_[ours, theirs]
    if not np.isfinite(ours).any():
        return np.full(len(want), -1)
    tolerance = 0.0 if not np.nanmax(both % 1) else 1e-6 * np.nanmax(np.abs(both))
    for side in (ours, theirs):  # Neighbours are never confused, however large the numbers.
        tolerance = min(tolerance, np.nanmin(np.diff(np.unique(side)), initial=np.inf) / 100)
    if period is not None:
        ours, theirs = ((x + 1e-3) % period for x in (ours, theirs))
    order = np.argsort(ours)[: np.isfinite(ours).sum()]
    right = np.searchsorted(ours[order], theirs).clip(0, len(order) - 1)
    candidates = order[np.array([np.maximum(right - 1, 0), right])]
    gaps = np.nan_to_num(np.abs(ours[candidates] - theirs), nan=np.inf)
    nearest = candidates[gaps.argmin(0), np.arange(len(theirs))]
    return np.where(gaps.min(0) <= tolerance, nearest, -1)


def _same_names(have: pd.Index, want: pd.Index, identifiers: bool) -> Positions:
    def exact(label: object) -> str:
        return str(label).strip()

    def loose(label: object) -> str:
        text = exact(label)
        is_code = any(map(str.isdigit, text)) if identifiers else not any(map(str.isalpha, text))
        return text if is_code else key(text)

    def without_units(label: object) -> str:
        return loose(label if identifiers else split_units(label)[0])

    # Units leave one side only, or "T (K)" would be "T (degF)".
    spellings: list[tuple[Callable[[object], str], Callable[[object], str]]] = [
        (exact, exact),
        (loose, loose),
        (without_units, loose),
        (loose, without_units),
    ]
    at = np.full(len(want), -1)
    for of_ours, of_theirs in spellings:
        free = np.setdiff1d(np.arange(len(have)), at)
        ours = pd.Series(free, [of_ours(x) for x in have[free]])
        ours = ours[~ours.index.duplicated(keep=False)]
        open_ = np.flatnonzero(at < 0)
        theirs = pd.Index([of_theirs(x) for x in want[open_]])
        found = ours.reindex(theirs, fill_value=-1).to_numpy()
        at[open_] = np.where(theirs.duplicated(keep=False), -1, found)
    return at


def positions(
    have: Labels, want: Labels, *, identifiers: bool = False, period: float | None = None
) -> Positions:
    """Where each wanted label is among `have`, which are distinct, or -1.

    Args:
        have: The labels of what is to be put in order.
        want: The order. A label may occur several times.
        identifiers: Text with a digit in it, such as a station's code, matches only exactly.
        period: Of numbers that come round again: 360 for longitudes.
    """
    return _positions(as_index(have), as_index(want), identifiers, period)


def _positions(
    have: pd.Index, want: pd.Index, identifiers: bool, period: float | None
) -> Positions:
    if have.nlevels != want.nlevels or have.empty or want.empty:
        return np.full(len(want), -1)
    if isinstance(have, pd.MultiIndex) and isinstance(want, pd.MultiIndex):
        if set(have.names) == set(want.names) and None not in want.names:
            have = have.reorder_levels(want.names)
        codes = [
            np.append(positions(ours, theirs, identifiers=identifiers), -2)[code]
            for ours, theirs, code in zip(have.levels, want.levels, want.codes, strict=True)
        ]
        known = pd.MultiIndex.from_arrays(have.codes)
        return known.get_indexer(pd.MultiIndex.from_arrays([np.where(x < 0, -2, x) for x in codes]))
    if want.has_duplicates:
        code, distinct = want.factorize(use_na_sentinel=False)
        return positions(have, distinct, identifiers=identifiers, period=period)[code]
    if have.dtype.kind in "mM" or want.dtype.kind in "mM":
        return have.get_indexer(want)
    if _is_numeric(have) or _is_numeric(want):
        ours, theirs = (pd.Index(pd.to_numeric(x, errors="coerce")) for x in (have, want))
        if not ours.dropna().has_duplicates:
            return _same_numbers(ours, theirs, period)
    return _same_names(have, want, identifiers)


def _shown(labels: pd.Index) -> str:
    words = (" ".join(map(str, x)).strip() if isinstance(x, tuple) else x for x in labels.unique())
    return listed(words, 8)


def both_sides(have: Labels, want: Labels, at: Positions, what: str, other: str) -> str:
    """The labels that `at`, from `positions`, leaves without a partner on either side."""
    ours, theirs = as_index(have), as_index(want)
    unpaired = {what: (ours.delete(at[at >= 0]), ours), other: (theirs[at < 0], theirs)}
    return " ".join(
        f"Only {name} has: {_shown(odd)}." if len(odd) else f"In {name} are: {_shown(every)}."
        for name, (odd, every) in unpaired.items()
    )


def match(
    have: Labels,
    want: Labels,
    what: str,
    other: str,
    along: Hashable,
    *,
    spare: bool = False,
    period: float | None = None,
    hint: str = "",
) -> Positions:
    """The order that gives `what`, labelled `have`, the labels `want` of `other`.

    Every label needs a partner, except that with `spare` those of `what` may be left over.
    """
    ours, theirs = as_index(have), as_index(want)
    if ours.equals(theirs):
        return np.arange(len(theirs))
    if ours.has_duplicates:
        raise InputError(
            f"These labels along {along!r} occur more than once in {what}, so they cannot be "
            f"paired with those of {other}: {_shown(ours[ours.duplicated()])}."
        )
    at = positions(ours, theirs, period=period)
    if (at < 0).any() or (not spare and len(set(at)) < len(ours)):
        sides = both_sides(ours, theirs, at, what, other)
        raise InputError(
            f"{what} is for other labels than {other}: they differ along {along!r}. "
            f"{sides} {hint}".strip()
        )
    return at


def chosen(what: str, names: Labels, known: Labels) -> list[int]:
    """Where each of the `names` that a user asks for is among the `known` ones."""
    asked = as_index([names] if isinstance(names, str) else names)
    if ((at := positions(known, asked)) < 0).any():
        raise unknown(what, asked[at < 0][0], as_index(known))
    return [int(i) for i in at]


def in_order(
    given: Any,
    want: Labels,
    what: str,
    other: str,
    along: Hashable,
    *,
    axis: int = 0,
    spare: bool = False,
) -> Any:
    """`given` with one axis in the order `want`, if it has labels there. A dict becomes a list."""
    have, want = labels_of(given, axis), as_index(want)
    if have is None:
        return given
    counted = only_counts(have) and not isinstance(given, Mapping)
    if counted and (positions(have, want) < 0).any():
        return given
    at = match(have, want, what, other, along, spare=spare)
    if isinstance(given, Mapping):
        values = list(given.values())
        return [values[i] for i in at]
    if isinstance(given, xr.DataArray):
        return given.isel({given.dims[axis]: at})
    return given.take(at, axis=axis)


def on_same_axes(array: Data, like: xr.DataArray | xr.Dataset) -> Data:
    """With its latitude and longitude called what those of `like` are."""
    pairs = [(find_axis(array, axis), find_axis(like, axis)) for axis in _GRID]
    names = {
        ours.name: theirs.name
        for ours, theirs in pairs
        if ours is not None and theirs is not None and theirs.name not in array.coords
    }
    return array.rename(names) if names else array


def period_of(dim: Hashable, like: xr.DataArray) -> float | None:
    """For `positions`."""
    longitude = find_axis(like, "longitude")
    return 360 if longitude is not None and longitude.name == dim else None


def aligned(arrays: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
    """Arrays, by what messages call them, on the labels of the first that has each dimension."""
    gridded = (x for x in arrays.values() if any(find_axis(x, axis) is not None for axis in _GRID))
    grid = next(gridded, None)
    found = {name: x if grid is None else on_same_axes(x, grid) for name, x in arrays.items()}
    for dim in dict.fromkeys(dim for x in found.values() for dim in x.dims):
        sharing = [name for name in found if dim in found[name].dims]
        first = next((name for name in sharing if dim in found[name].indexes), sharing[0])
        like = found[first]
        for name in sharing:
            array = found[name]
            if name != first and dim in array.indexes:
                period = period_of(dim, like)
                at = match(array.indexes[dim], like.indexes[dim], name, first, dim, period=period)
                if not np.array_equal(at, np.arange(array.sizes[dim])):
                    array = array.isel({dim: at})
                found[name] = array.assign_coords(like[dim].reset_coords(drop=True).coords)
            elif array.sizes[dim] != like.sizes[dim]:
                raise InputError(
                    f"Along {dim!r}, {first} has {like.sizes[dim]} values but {name} has "
                    f"{array.sizes[dim]}."
                )
    return list(found.values())


def families_of_models(families: Any, models: Labels) -> NDArray[np.str_]:
    """Each model's family, from a dict, Series or DataArray by name, or a list in their order."""
    names = as_index(models)
    have = labels_of(families)
    named = have is not None and have.is_unique and not only_counts(have)
    if have is not None and named and ((at := positions(have, names)) < 0).any():
        sides = both_sides(have, names, at, "families", "the ensemble")
        raise InputError(f"These models have no family: {_shown(names[at < 0])}. {sides}")
    ordered = in_order(families, names, "families", "the ensemble", "model", spare=True)
    if isinstance(ordered, str) or np.shape(ordered) != (len(names),):
        raise InputError(f"families is a dict by model, or a list of {len(names)} names.")
    labels = np.asarray(ordered, dtype=object)
    if len(lacking := names[[pd.isna(x) or x == "" for x in labels]]):
        raise InputError(f"These models have no family: {_shown(lacking)}.")
    return labels.astype(str)
