"""The one description of an emergent constraint."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_oc.constraints.closed_form import Moments, sample_moments
from bayes_oc.constraints.data import assembly, observation
from bayes_oc.constraints.data.assembly import MATRIX
from bayes_oc.constraints.data.columns import (
    check_one_experiment,
    flag_doubtful_rows,
    model_names,
    numeric_column,
    with_levels_as_columns,
)
from bayes_oc.constraints.data.moments import from_published
from bayes_oc.constraints.data.rows import average_runs, flag_outliers, only_models, stack_runs
from bayes_oc.constraints.data.units import in_units_of, of_target
from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.labelled import matching
from bayes_oc.labelled.names import MEMBER_COLUMNS, match_column, require_column
from bayes_oc.labelled.screening import flag_duplicate_rows

Values: TypeAlias = (
    ArrayLike
    | pd.Series
    | pd.DataFrame
    | xr.DataArray
    | Mapping[Any, "Values"]
    | Sequence["Values"]
)
"""Plain, labelled, or by name."""


class DataOptions(TypedDict, total=False):
    """The keywords of `ConstraintData` that `from_table` passes on."""

    observed_cov: Values | None
    observed_members: Values | None
    families: Values | None
    x_sd: Values | None
    y_sd: Values | None
    units: str | None
    observed_units: Values | None


_CORE = ("model", *MATRIX, "variable", "other_variable")


class ConstraintData:
    """Each climate model's predictors X and target Y, and the real world's noisy observation of X.

    Whatever has labels is matched by them: see docs/labels.md. Dimensions other than `model` (grid
    cells, years) are separate targets. Runs of one model are averaged; they lie along a `run` or
    `member` dimension, in an index of (model, member), or under a repeated name.

    Args:
        x: (models,) or (models, predictors); a DataArray; or a Dataset, DataFrame or dict of them.
        y: (models,), a Series or a DataArray.
        observed: One entry per predictor. An entry that is a list holds independent observations.
        observed_sd: Standard deviations, shaped like `observed`.
        observed_cov: Or the covariance of the observation's noise.
        observed_members: Or an ensemble (members, predictors), whose mean is the observation.
        models: The names of the rows that have none.
        families: Each model's family, as a list, or a dict or Series by name.
        x_sd: The internal variability of one run's X: per predictor, or (models, predictors).
        y_sd: That of Y: a number, or one per model. Both default to the scatter between runs.
        units: The units of Y.
        observed_units: Those of the observation and its noise, one or one per predictor; by
            default a DataArray's. They are converted to the predictor's.
    """

    def __init__(
        self,
        x: Values,
        y: Values,
        observed: Values | None = None,
        observed_sd: Values | None = None,
        *,
        observed_cov: Values | None = None,
        observed_members: Values | None = None,
        models: Sequence[str] | pd.Series | pd.Index | None = None,
        families: Values | None = None,
        x_sd: Values | None = None,
        y_sd: Values | None = None,
        units: str | None = None,
        observed_units: Values | None = None,
        _runs_expected: bool = False,
    ) -> None:
        data, axis = assembly.ensemble(x, y, models)
        names, target = list(data["predictor"].values), data.attrs["target"]
        units = of_target(data["y"], units)
        if families is not None:
            data["family"] = ("model", axis.families(families))
        if x_sd is not None:
            data["x_sd"] = (
                ("model", "predictor"),
                assembly.variability(x_sd, "x_sd", axis, names),
            )
        if y_sd is not None:
            data["y_sd"] = ("model", assembly.variability(y_sd, "y_sd", axis, []))
        if has_runs := "run" in data.dims:
            data = stack_runs(data)
        data = only_models(data)
        flag_outliers(data, target)
        data = average_runs(data, _runs_expected or has_runs or axis.runs_are_marked)
        if data["y"].ndim == 1 and data["x"].ndim == 2:
            rows = np.column_stack([data["x"].transpose("model", ...), data["y"]])
            flag_duplicate_rows(rows, data["model"].values.tolist())
        value, noise = observation.observation(
            names, observed, observed_sd, observed_cov, observed_members
        )
        given = [part for part in (observed, observed_sd, observed_members) if part is not None]
        theirs = observation.units_of(names, observed_units, given)
        value, noise = in_units_of(data["x"], value, noise, theirs, observed_units is not None)
        parts = {"x": data["x"], "y": data["y"], "observed": value, "the noise": noise}
        _, _, value, noise = matching.aligned(parts)
        self._set(data.assign(observed=value, noise=noise).assign_attrs(target=target, units=units))

    def _set(self, dataset: xr.Dataset) -> Self:
        self._dataset = dataset.transpose(..., *_CORE, missing_dims="ignore")
        if "y" in dataset and dataset.sizes["model"] < 3:
            raise InputError(
                f"A constraint needs at least 3 models; there are {dataset.sizes['model']}."
            )
        if not self.target_dims:
            self._dataset = self._dataset.compute()
            if not (np.isfinite(self.observed).all() and np.isfinite(self.noise).all()):
                raise InputError("The observation and its noise must be finite numbers.")
            flat = np.flatnonzero(~(np.diag(self.moments().covariance) > 0))
            if len(flat):
                raise InputError(
                    f"{[*self.predictors, self.target][flat[0]]} is the same in every model."
                )
        return self

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        return cls.__new__(cls)._set(dataset)

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        x: str | Sequence[str],
        y: str,
        observed: Values | None = None,
        observed_sd: Values | None = None,
        *,
        model: str | None = None,
        family: str | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """From a table with one row per model or per run; see `read_table` for files.

        `x`, `y`, `model` and `family` name columns, whatever their case. The names of the models
        are found without `model` in a column called model or name, or in a text index. `options`
        are those of the constructor.
        """
        if not isinstance(table, pd.DataFrame):
            raise InputError("from_table takes a DataFrame: use bayes_oc.read_table for a file.")
        index, table = table.index, with_levels_as_columns(table)
        wanted = [x] if isinstance(x, str) else list(x)
        columns = [require_column(table.columns, name) for name in (*wanted, y)]
        if len(set(columns)) < len(columns):
            raise InputError(f"A column is used twice among x and y: {listed(columns)}.")
        names = model_names(table, model, columns)
        arrays = [numeric_column(table, column, names) for column in columns]
        if family is not None:
            options["families"] = table[require_column(table.columns, family)].to_numpy()
        runs = match_column(table.columns, *MEMBER_COLUMNS)
        distinct = (
            runs is not None
            and not pd.DataFrame({"m": names, "r": table[runs].to_numpy()}).duplicated().any()
        )
        check_one_experiment(table, names)
        flag_doubtful_rows(np.column_stack(arrays), names)
        x_arrays = {array.name: array for array in arrays[:-1]}
        return cls(
            x_arrays,
            arrays[-1],
            observed,
            observed_sd,
            models=pd.Series(names, index),
            _runs_expected=distinct,
            **options,
        )

    @classmethod
    def from_moments(
        cls,
        *,
        x_mean: Values,
        x_sd: Values,
        y_mean: float,
        y_sd: float,
        correlation: Values,
        observed: Values,
        observed_sd: Values | None = None,
        observed_cov: Values | None = None,
        n_models: int | None = None,
        ddof: int = 1,
        predictors: Sequence[str] | None = None,
        target: str = "y",
        units: str = "",
    ) -> Self:
        """From published moments.

        `correlation` is that of X and Y, or with several predictors the matrix of (X..., Y). If it
        has labels, they are matched to `predictors` and `target`, as those of the others are.
        Methods that allow for the ensemble's size need `n_models`, and `ddof`: the published
        variances divide by `n_models - ddof`.
        """
        names, mean, covariance = from_published(
            (x_mean, x_sd), (y_mean, y_sd), correlation, predictors, target
        )
        value, noise = observation.observation(names, observed, observed_sd, observed_cov, None)
        variables = {
            "mean": ("variable", mean),
            "covariance": (("variable", "other_variable"), covariance),
            "observed": value,
            "noise": noise,
        }
        attrs = {"target": target, "units": units, "ddof": ddof, "n_models": n_models or 0}
        return cls.from_dataset(xr.Dataset(variables, attrs=attrs))

    def to_dataset(self) -> xr.Dataset:
        """A copy of the validated data."""
        return self._dataset.copy(deep=True)

    @property
    def predictors(self) -> list[str]:
        return [str(name) for name in self._dataset["predictor"].values]

    @property
    def target(self) -> str:
        return str(self._dataset.attrs["target"])

    @property
    def units(self) -> str:
        return str(self._dataset.attrs["units"])

    @property
    def models(self) -> list[str]:
        """The models' names; none if only moments were given."""
        return [str(name) for name in self._dataset["model"].values] if "y" in self._dataset else []

    @property
    def n_models(self) -> int | None:
        return len(self.models) or int(self._dataset.attrs["n_models"]) or None

    @property
    def target_dims(self) -> tuple[str, ...]:
        """The dimensions along which there are many targets."""
        return tuple(str(dim) for dim in self._dataset.dims if dim not in _CORE)

    @property
    def observed(self) -> np.ndarray:
        return self._dataset["observed"].to_numpy()

    @property
    def noise(self) -> np.ndarray:
        """The covariance of the observation's noise."""
        return self._dataset["noise"].to_numpy()

    def families(self) -> dict[str, str]:
        """Each model's family; without families, each is its own."""
        if not self.models:
            raise InputError(
                "Cross-validation needs each model's values, but only moments were given."
            )
        labels = self._dataset.get("family", self._dataset["model"])
        return dict(zip(self.models, map(str, labels.values), strict=True))

    def moments(self) -> Moments:
        """The ensemble's size, mean and covariance of (X..., Y), for a single target."""
        data = self.single("This")
        if "y" in data:
            return sample_moments(data["x"].values, data["y"].values)
        count = np.float64(self.n_models or np.nan)
        return Moments(
            count, data["mean"].values, data["covariance"].values, int(data.attrs["ddof"])
        )

    def select(
        self,
        *,
        predictors: Sequence[str] | None = None,
        models: Sequence[str] | None = None,
        **where: object,
    ) -> Self:
        """The problem with fewer predictors or models, or at one place (`lat=..., lon=...`)."""
        if odd := [dim for dim in where if dim not in self._dataset.dims]:
            raise unknown("dimension", odd[0], self.target_dims or ["(none)"])
        try:
            data = self._dataset.sel(where, drop=True)
        except KeyError as error:
            raise InputError(f"The data have no target at {where}.") from error
        if models is not None:
            data = data.isel(model=matching.chosen("model", models, self.models))
        if predictors is not None:
            at = matching.chosen("predictor", predictors, self.predictors)
            places = dict.fromkeys(MATRIX, at) | dict.fromkeys(_CORE[3:], [*at, -1])  # noqa: RUF024
            data = data.isel(places, missing_dims="ignore")
        if where and "y" in data:
            data = only_models(data)
        return self.from_dataset(data)

    def single(self, who: str = "This") -> xr.Dataset:
        """The data, which must have one target; `who` begins the error if they do not."""
        if self.target_dims:
            raise InputError(
                f"{who} takes one target, but the data vary along {listed(self.target_dims)}: "
                "use data.select(...), or a method such as 'climloco' that broadcasts."
            )
        return self._dataset

    def points(self, who: str = "This") -> tuple[np.ndarray, np.ndarray]:
        """X (models, predictors) and Y (models,)."""
        data = self.single(who)
        if "y" not in data:
            raise InputError(f"{who} needs each model's values, but only moments were given.")
        return data["x"].to_numpy(), data["y"].to_numpy()

    def _warn_of_extrapolation(self) -> None:
        moments = self.moments()
        spread = np.sqrt(np.diag(moments.covariance)[:-1] + np.diag(self.noise))
        distances = np.abs(self.observed - moments.mean[:-1]) / spread
        for name, distance in zip(self.predictors, distances, strict=True):
            if distance > 4:
                notify(
                    f"The observed {name} is {distance:.0f} standard deviations from the models' "
                    "mean, so the result is an extrapolation. Are the units and baseline the same?"
                )

    def __repr__(self) -> str:
        source = f"{self.n_models} models" if self.models else "published moments"
        over = f", over {listed(self.target_dims)}" if self.target_dims else ""
        return f"ConstraintData: {self.target} from {listed(self.predictors)}; {source}{over}"
