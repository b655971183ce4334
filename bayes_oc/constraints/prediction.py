"""The values of X that `predict` is given, and the estimates that it returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_oc.constraints.data import observation
from bayes_oc.constraints.data.assembly import MATRIX, each
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.units import in_units_of, stated_by
from bayes_oc.core.estimate import Estimate
from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import matching
from bayes_oc.labelled.arrays import as_floats


def _along_points(given: Any, name: str) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given.reset_coords(drop=True).astype(float)
    values = as_floats(given, f"x for {name}")
    if values.ndim > 1:
        raise InputError(f"x for {name} is a number or a list; its shape is {values.shape}.")
    if isinstance(given, pd.Series):
        return xr.DataArray(values, {"point": given.index.to_flat_index().to_numpy()}, "point")
    return xr.DataArray(values, dims=["point"] * values.ndim)


def _entries(x: Any, names: list[str]) -> list[Any]:
    """What is given for each predictor. The rows of a table or of a matrix are points."""
    if isinstance(x, pd.DataFrame | Mapping):
        labels = list(x.keys())
        if ((at := matching.positions(labels, names)) < 0).any():
            raise InputError(
                f"x lacks {listed(np.array(names)[at < 0])}; it has: {listed(labels)}. Give a "
                "value of each predictor, or NaN for one that is not known."
            )
        return [x[labels[i]] for i in at]
    if isinstance(x, pd.Series | xr.DataArray):
        return each(x, names, "x")
    values = as_floats(x, "x")
    if len(names) == 1 and values.ndim < 2:
        return [values]
    return each(list(np.atleast_1d(values.T)), names, "x")


def read_x(data: ConstraintData, x: Any, sd: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """X (..., predictor) in the predictors' units, and the covariance of its measurement."""
    names = data.predictors
    entries = _entries(x, names)
    values = observation.stacked(list(map(_along_points, entries, names)), names, "the given")
    sds = as_floats([sd] * len(names) if np.isscalar(sd) else each(sd, names, "sd"), "sd")
    if sds.shape != (len(names),) or not (np.isfinite(sds) & (sds >= 0)).all():
        raise InputError(f"sd is a non-negative number, or one for each of: {listed(names)}.")
    if not values.size or np.isinf(values).any():
        raise InputError("x must hold finite numbers.")
    if not data.target_dims and values.isnull().all("predictor").any():
        raise InputError("x is missing for every predictor, so there is nothing to predict from.")
    noise = xr.DataArray(np.diag(sds**2), dims=MATRIX)
    if "x" in data._dataset:
        units = [stated_by(entry) for entry in entries]
        values, noise = in_units_of(data._dataset["x"], values, noise, units, False)
    return values.transpose(..., "predictor"), noise


def observed_as(
    data: ConstraintData, x: xr.DataArray | None, noise: xr.DataArray, exact: bool
) -> ConstraintData:
    """The problem with another noise, and any other `x`. An `exact` world has no variability."""
    moved = data._dataset.assign(noise=noise)
    if x is not None:
        moved = moved.assign(observed=x)
    if exact and "run_covariance" in moved:
        moved = moved.assign(run_covariance=0 * moved["run_covariance"])
    return data.from_dataset(moved)


class Estimates(Estimate[xr.DataArray]):
    """An estimate at each point of an array. Its results are DataArrays."""

    def __init__(self, estimates: Sequence[Estimate[float]], like: xr.DataArray) -> None:
        self.estimates, self.like, self.units = estimates, like, estimates[0].units

    def _gather(self, function: Callable[[Any], Any], dim: str = "", along: Any = None) -> Any:
        values = np.array([function(estimate) for estimate in self.estimates])
        dims = (*self.like.dims, *[dim] * (values.ndim - 1))
        shaped = values.reshape(*self.like.shape, *values.shape[1:])
        gathered = xr.DataArray(shaped, self.like.coords, dims)
        return gathered.assign_coords({dim: along}) if np.ndim(along) else gathered

    @property
    def mean(self) -> xr.DataArray:
        return self._gather(lambda x: x.mean).rename("mean").assign_attrs(units=self.units)

    @property
    def sd(self) -> xr.DataArray:
        return self._gather(lambda x: x.sd).rename("sd").assign_attrs(units=self.units)

    def quantile(self, probability: ArrayLike) -> xr.DataArray:
        values = self._gather(lambda x: x.quantile(probability), "quantile", probability)
        return values.assign_attrs(units=self.units)

    def exceedance(self, threshold: ArrayLike) -> xr.DataArray:
        return self._gather(lambda x: x.exceedance(threshold), "value", threshold)

    def density(self, value: ArrayLike) -> xr.DataArray:
        return self._gather(lambda x: x.density(value), "value", value)

    def describe(self, level: float = 0.9) -> str:
        """A line for each point, if there are few."""
        if len(self.estimates) > 12:
            return super().describe(level)
        return "\n".join(estimate.describe(level) for estimate in self.estimates)

    def draws(self, size: int = 4000, seed: int | None = None) -> xr.DataArray:
        """Random values; the points are drawn independently of each other."""
        rng = np.random.default_rng(seed)
        return self._gather(lambda x: x.draws(size, int(rng.integers(2**31))), "draw")
