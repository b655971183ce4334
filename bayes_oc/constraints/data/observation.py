"""The real world's observation and the covariance of its noise, however they are given."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from bayes_oc.constraints.data.assembly import MATRIX, checked_covariance, each, square
from bayes_oc.constraints.data.units import stated_by
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled import matching
from bayes_oc.labelled.arrays import as_floats
from bayes_oc.labelled.axes import find_axis
from bayes_oc.labelled.units import factor


def _combined(name: str, value: Any, sd: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """One observation and its variance; independent ones are weighted by their precision."""
    value, sd = (pd.Series(dict(x)) if isinstance(x, Mapping) else x for x in (value, sd))
    if isinstance(value, pd.Series) and isinstance(sd, pd.Series):
        sd = sd.iloc[matching.match(sd.index, value.index, "observed_sd", "observed", name)]
    value, sd = (
        x if isinstance(x, xr.DataArray) else as_floats(x, "An observation") for x in (value, sd)
    )
    if not isinstance(value, xr.DataArray) and not isinstance(sd, xr.DataArray):
        if (value.shape != sd.shape and value.size * sd.size != 1) or value.ndim > 1:
            raise InputError(
                f"{name} has {value.size} observations but {sd.size} standard deviations."
            )
        value, sd = value.ravel(), sd.ravel()
        if value.size > 1:
            if not (sd > 0).all():
                raise InputError(f"To combine observations of {name}, each needs a positive sd.")
            mean = np.average(value, weights=sd**-2)
            if chdtrc(value.size - 1, (((value - mean) / sd) ** 2).sum()) < 0.01:
                notify(f"The observations of {name} disagree by more than their errors allow.")
            value, sd = mean, (sd**-2).sum() ** -0.5
    value, sd = (
        x if isinstance(x, xr.DataArray) else xr.DataArray(np.squeeze(x)) for x in (value, sd)
    )
    if sd.chunks is None and (sd < 0).any():
        raise InputError(f"The observation's standard deviation for {name} is negative.")
    value, sd = (x.unstack().reset_coords(drop=True) for x in (value, sd))
    return value, sd.where(sd >= 0) ** 2


def stacked(
    parts: Sequence[xr.DataArray], names: Sequence[str], what: str = "the observed"
) -> xr.DataArray:
    labelled = {f"{what} {name}": part for name, part in zip(names, parts, strict=True)}
    joined = xr.concat(xr.broadcast(*matching.aligned(labelled)), "predictor", combine_attrs="drop")
    return joined.assign_coords(predictor=list(names))


def _along_members(given: Any) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        member = find_axis(given, "member")
        dims = () if member is None else member.dims
        array = given.reset_coords(drop=True)
        return array.rename({dim: "member" for dim in dims if dim != "member"})
    given = pd.Series(dict(given)) if isinstance(given, Mapping) else given
    values, labels = as_floats(given, "A member"), matching.labels_of(given)
    if values.ndim != 1:
        raise InputError("observed_members needs a row per member and a column per predictor.")
    if labels is None:
        return xr.DataArray(values, dims="member")
    return xr.DataArray(values, {"member": labels.to_flat_index().to_numpy()}, "member")


def _flag_mixed_orders(names: Sequence[str], observed: Any, what: str, noise: Any) -> None:
    """Plain noise could be meant in the order of x, or in that of a labelled observation."""
    ours, theirs = matching.labels_of(observed), matching.labels_of(noise)
    if noise is None or (theirs is not None and not matching.only_counts(theirs)):
        return
    if ours is not None and ours.is_unique:
        at = matching.positions(ours, names)
        if (at >= 0).all() and (np.diff(at) < 0).any():
            notify(
                f"{what} has no labels, and observed lists the predictors in another order than x. "
                f"It is taken to be in the order of x: {listed(names)}."
            )


def observation(
    names: Sequence[str], observed: Any, sd: Any, covariance: Any, members: Any
) -> tuple[xr.DataArray, xr.DataArray]:
    """The observation (predictor, ...) and its covariance (predictor, other_predictor, ...)."""
    if sum(x is not None for x in (sd, covariance, members)) != 1:
        raise InputError(
            "Give the observation's noise in one way: observed_sd (0 if there is none), "
            "observed_cov or observed_members."
        )
    _flag_mixed_orders(names, observed, "observed_sd", sd)
    _flag_mixed_orders(names, observed, "observed_cov", covariance)
    if members is not None:
        if not isinstance(members, Mapping | pd.DataFrame | xr.DataArray):
            members = list(np.atleast_2d(as_floats(members, "observed_members").T))
        parts = [_along_members(x) for x in each(members, names, "observed_members")]
        runs = stacked(parts, names)
        if runs.sizes.get("member", 0) < 2:
            raise InputError(
                "observed_members needs a 'member' dimension with two or more members."
            )
        mean = runs.mean("member", skipna=False)
        anomalies = runs - mean
        others = anomalies.rename(predictor=MATRIX[1]).drop_vars(MATRIX[1])
        noise = xr.dot(anomalies, others, dim="member") / (runs.sizes["member"] - 1)
        if observed is None:
            return mean, noise
    if observed is None:
        raise InputError("There is no observation: give observed.")
    sds = [0.0] * len(names) if sd is None else each(sd, names, "observed_sd")
    values, variances = zip(
        *map(_combined, names, each(observed, names, "observed"), sds), strict=True
    )
    if sd is not None:
        noise = stacked(variances, names) * xr.DataArray(np.eye(len(names)), dims=MATRIX)
    elif covariance is not None:
        covariance = square(covariance, names, "observed_cov")
        noise = xr.DataArray(
            checked_covariance(covariance, len(names), "observed_cov"), dims=MATRIX
        )
    return stacked(values, names), noise


def units_of(names: Sequence[str], stated: Any, given: Sequence[Any]) -> list[str]:
    """The units of each predictor's observation: as stated, or those of the DataArrays given."""
    if stated is not None:
        return (
            [stated] * len(names)
            if isinstance(stated, str)
            else each(stated, names, "observed_units")
        )
    labelled = [part for part in given if not isinstance(part, np.ndarray)]
    found: list[set[str]] = [set() for _ in names]
    for part in labelled:
        with suppress(InputError):  # Members given as rows have no entry for each predictor.
            for units, entry in zip(found, each(part, names, "observed"), strict=True):
                units |= {stated_by(entry)} - {""}
    for name, units in zip(names, found, strict=True):
        if any(factor(x, min(units), f"The observation of {name}") != 1 for x in units):
            raise InputError(
                f"The observation of {name} and its noise are in {listed(units)}: use one."
            )
    return [min(units, default="") for units in found]
