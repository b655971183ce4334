"""The one description of an emergent constraint."""

from collections.abc import Sequence
from typing import Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.closed_form import Moments, sample_moments
from bayes_oc.constraints.data import assembly, observation
from bayes_oc.constraints.data.arguments import DataOptions, Values
from bayes_oc.constraints.data.assembly import MATRIX
from bayes_oc.constraints.data.columns import read_columns
from bayes_oc.constraints.data.moments import from_published
from bayes_oc.constraints.data.rows import (
    check_spread,
    flag_outliers,
    only_models,
    stack_runs,
    with_x_and_y,
)
from bayes_oc.constraints.data.runs import JOINT, STATED, average_runs, runs_in_words, settle_noise
from bayes_oc.constraints.data.units import in_units_of, of_target
from bayes_oc.constraints.variability import Variability
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.labelled import matching
from bayes_oc.labelled.account import accounted, with_account
from bayes_oc.labelled.screening import flag_duplicate_rows

_CORE = ("model", "run", *MATRIX, *JOINT)


class ConstraintData:
    """Each climate model's predictors X and target Y, and the real world's noisy observation of X.

    Whatever has labels is matched by them: see docs/inputs.md. Dimensions other than `model` (grid
    cells, years) are separate targets. Runs of one model lie along a `run` or `member` dimension,
    in an index of (model, member), or under a repeated name. They are averaged, and their scatter
    is the internal variability, which the real world has too. A model may lack some predictors.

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
        xy_correlation: The correlation of a run's errors in X and in Y, shaped like `x_sd`. By
            default that among the runs, or 0.
        n_runs: For a table of means with `x_sd` or `y_sd`, the number of runs behind each row.
        observed_includes_variability: Whether the observation's noise already includes the
            internal variability. By default it is taken to, unless it is smaller than one run's;
            a warning says which.
        units: The units of Y.
        observed_units: Those of the observation and its noise, one or one per predictor; by
            default a DataArray's. They are converted to the predictor's.

    Examples:
        >>> import bayes_oc as boc
        >>> boc.ConstraintData([0.1, 0.2, 0.3, 0.25], [2.1, 3.2, 4.4, 3.3], 0.18, 0.02)
        ConstraintData: y from x; 4 models
    """

    @accounted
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
        xy_correlation: Values | None = None,
        n_runs: Values | None = None,
        observed_includes_variability: bool | None = None,
        units: str | None = None,
        observed_units: Values | None = None,
        _runs_expected: bool = False,
    ) -> None:
        data, axis = assembly.ensemble(x, y, models)
        names, target = list(data["predictor"].values), data.attrs["target"]
        units = of_target(data["y"], units)
        if families is not None:
            data["family"] = ("model", axis.families(families))
        for what, stated in zip(STATED, (x_sd, y_sd, xy_correlation, n_runs), strict=True):
            if stated is not None:
                values = assembly.variability(stated, what, axis, names * what.startswith("x"))
                data[what] = (("model", "predictor")[: values.ndim], values)
        if has_runs := "run" in data.dims:
            data = stack_runs(data)
        data = only_models(data)
        flag_outliers(data, target)
        data = with_x_and_y(average_runs(data, _runs_expected or has_runs or axis.runs_are_marked))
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
        data = data.assign(observed=value, noise=noise).assign_attrs(target=target, units=units)
        self._set(with_account(settle_noise(data, observed_includes_variability)))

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
            if self.models:
                check_spread(*self.points(), [*self.predictors, self.target])
        return self

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """Make the problem again from its Dataset.

        Args:
            dataset: From `to_dataset`.

        Returns:
            The data.
        """
        return cls.__new__(cls)._set(dataset)

    @classmethod
    @accounted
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

        Columns are named whatever their case, and with or without their units in brackets.

        Args:
            table: The models' values.
            x: The column of the predictor, or a list of them.
            y: The column of the target.
            observed: The observation of each predictor, in its units.
            observed_sd: The standard deviation of each observation.
            model: The column of the models' names. By default it is one called model or name, or a
                text index.
            family: The column of the models' families.
            **options: Those of the constructor. `x_sd`, `y_sd`, `xy_correlation` and `n_runs` may
                name columns: one for each predictor, where they are by predictor.

        Returns:
            The problem.
        """
        columns = read_columns(table, [x] if isinstance(x, str) else x, y, model, family, options)
        return cls(observed=observed, observed_sd=observed_sd, **columns)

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

        Args:
            x_mean: The models' mean of each predictor.
            x_sd: The standard deviation of each predictor between the models.
            y_mean: The models' mean of the target.
            y_sd: The standard deviation of the target between the models.
            correlation: That of X and Y, or with several predictors the matrix of (X..., Y). Its
                labels, if any, are matched to `predictors` and `target`.
            observed: The observation of each predictor.
            observed_sd: The standard deviation of each observation.
            observed_cov: Or the covariance of their noise.
            n_models: The ensemble's size, which methods that allow for it need.
            ddof: The published variances divide by `n_models - ddof`.
            predictors: The predictors' names.
            target: The target's name.
            units: The target's units.

        Returns:
            A problem with no single models, so that nothing can be held out of it.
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
        """A copy of the validated data.

        Returns:
            `x` (model, predictor), `y` (model), `observed` (predictor) and `noise` as it was given.
            With internal variability also the errors of the models' means (`x_sd`, `y_sd`,
            `error_covariance`), one run's `run_covariance`, and any `runs`. Along `variable` lie
            the predictors and then the target.
        """
        return self._dataset.copy(deep=True)

    @property
    def predictors(self) -> list[str]:
        """The predictors' names."""
        return [str(name) for name in self._dataset["predictor"].values]

    @property
    def target(self) -> str:
        """The name of Y."""
        return str(self._dataset.attrs["target"])

    @property
    def units(self) -> str:
        """The units of Y; empty if none were stated."""
        return str(self._dataset.attrs["units"])

    @property
    def models(self) -> list[str]:
        """The models' names; none if only moments were given."""
        return [str(name) for name in self._dataset["model"].values] if "y" in self._dataset else []

    @property
    def n_models(self) -> int | None:
        """The number of models; None for published moments that do not give it."""
        return len(self.models) or int(self._dataset.attrs["n_models"]) or None

    @property
    def target_dims(self) -> tuple[str, ...]:
        """The dimensions along which there are many targets."""
        return tuple(str(dim) for dim in self._dataset.dims if dim not in _CORE)

    @property
    def observed(self) -> np.ndarray:
        """The observation of each predictor, in the predictor's units."""
        return self._dataset["observed"].to_numpy()

    @property
    def noise(self) -> np.ndarray:
        """The covariance of the observation's noise as it was given, (predictors, predictors)."""
        return self._dataset["noise"].to_numpy()

    def families(self) -> dict[str, str]:
        """Each model's family; without families, each is its own.

        Returns:
            The name of the family, by the name of the model.
        """
        if not self.models:
            raise InputError(
                "Cross-validation needs each model's values, but only moments were given."
            )
        labels = self._dataset.get("family", self._dataset["model"])
        return dict(zip(self.models, map(str, labels.values), strict=True))

    def moments(self) -> Moments:
        """The size, mean and covariance of (X..., Y), over the models that have every value.

        Returns:
            The moments, in the units of the data.
        """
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
        """A part of the problem.

        Args:
            predictors: The predictors to keep. A model that has none of them is left out.
            models: The models to keep.
            **where: One target, by its coordinates, such as `year=2100`.

        Returns:
            The smaller problem.
        """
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
            places = dict.fromkeys(MATRIX, at) | dict.fromkeys(JOINT, [*at, -1])  # noqa: RUF024
            data = data.isel(places, missing_dims="ignore")
        if "y" in data:
            data = with_x_and_y(only_models(data))
        return self.from_dataset(data)

    def single(self, who: str = "This") -> xr.Dataset:
        """The data, which must have one target.

        Args:
            who: Begins the error if they do not.

        Returns:
            The Dataset itself, not a copy.
        """
        if self.target_dims:
            raise InputError(
                f"{who} takes one target, but the data vary along {listed(self.target_dims)}: "
                "use data.select(...), or a method such as 'climloco' that broadcasts."
            )
        return self._dataset

    def points(self, who: str = "This") -> tuple[np.ndarray, np.ndarray]:
        """Each model's values, if there is one target.

        Args:
            who: Begins any error.

        Returns:
            X (model, predictor), with NaN for a gap, and Y (model,), in their own units.
        """
        data = self.single(who)
        if "y" not in data:
            raise InputError(f"{who} needs each model's values, but only moments were given.")
        return data["x"].to_numpy(), data["y"].to_numpy()

    def _variability(self, forced: bool = False) -> Variability:
        return Variability.of(self.single(), self._dataset.attrs, forced)

    def __repr__(self) -> str:
        source = f"{self.n_models} models" if self.models else "published moments"
        over = f", over {listed(self.target_dims)}" if self.target_dims else ""
        runs = runs_in_words(self._dataset, None if self.target_dims else self._variability())
        text = f"ConstraintData: {self.target} from {listed(self.predictors)}; {source}{over}"
        return f"{text}. {runs}" if runs else text
