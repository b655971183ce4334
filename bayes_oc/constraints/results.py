"""The constrained value, from a closed form or from a posterior."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.closed_form import Array
from bayes_oc.constraints.data.arguments import Values
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.runs import runs_in_words
from bayes_oc.constraints.formulas import by_target, solve, split_options
from bayes_oc.constraints.held_out import closed_form_scores
from bayes_oc.constraints.other_ensemble import EnsembleValidation, validate_on
from bayes_oc.constraints.pointwise import as_given, by_family
from bayes_oc.constraints.prediction import Estimates, observed_as, read_x
from bayes_oc.constraints.predictive import PredictiveCheck, predictive_check
from bayes_oc.constraints.relation import Linked, Relation
from bayes_oc.constraints.screening import has_every_predictor, warn_of_extrapolation
from bayes_oc.constraints.settings import ConstraintFitSettings, ConstraintSettings
from bayes_oc.constraints.targets import usable
from bayes_oc.constraints.variability import Variability
from bayes_oc.core.estimate import (
    DelegatedEstimate,
    Estimate,
    SampleEstimate,
    StudentEstimate,
)
from bayes_oc.core.mixture import MixtureEstimate
from bayes_oc.core.result import Result
from bayes_oc.core.settings import fields_of
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.fit import Fit, Quantities, revised, source_of
from bayes_oc.labelled import matching

if TYPE_CHECKING:
    import arviz as az
    from matplotlib.axes import Axes

_QUICK_DRAWS = 4000
"""Of a bootstrap at each point of a line."""


class Constraint(Result, DelegatedEstimate):
    """The distribution of the real world's Y.

    It has `mean`, `median`, `sd`, `interval(level)`, `quantile(p)`, `exceedance(value)`,
    `density(value)` and `draws(size)`. With many targets these are DataArrays.
    """

    kind = "constraint"
    settings: ConstraintSettings

    @cached_property
    def data(self) -> ConstraintData:
        """The problem that was solved."""
        return ConstraintData.from_dataset(self.group("input_data"))

    @property
    def method(self) -> str:
        """The method's name, as `constrain` takes it."""
        return str(self.settings.method)

    @property
    def units(self) -> str:  # type: ignore[override]
        """The units of Y."""
        return self.data.units

    @property
    def details(self) -> dict[str, Any]:
        """What the method worked out on the way, such as the slope or the models' weights.

        With members, `slope` is on one run's X, whose variability flattens it. `forced_slope` is
        that of the figure, and what a posterior calls `slope`.
        """
        return dict(self.settings.details)

    @cached_property
    def _estimate(self) -> Estimate:
        parts = self.group("estimate")
        if "values" in parts:
            return SampleEstimate(parts["values"], parts["weights"], self.units)
        if "component" in parts.dims:
            return MixtureEstimate(
                parts["centre"].values, parts["scale"].values, float(parts["df"]), self.units
            )
        return StudentEstimate(parts["centre"], parts["scale"], parts["df"], self.units)

    @property
    def models_used(self) -> xr.DataArray:
        """Whether each model has the values for each target; sum it over `model` for a count."""
        return usable(self.data)

    @property
    def _forced(self) -> bool:
        return split_options(self.settings.options)[1]

    @cached_property
    def _variability(self) -> Variability:
        return self.data._variability(self._forced)

    def _at(self, x: Array, world: Variability) -> Estimate[float]:
        """Y in a world whose X is measured as `x`, and whose `noise` and `run` are these."""
        options, seed = split_options(self.settings.options)[0], self.details.get("seed", 0)
        if self.method == "climwip":
            options["performance"] = self.details["performance"]
        if self.method == "bootstrap" and not world.noise.any():
            options["draws"] = min(options.get("draws", _QUICK_DRAWS), _QUICK_DRAWS)
        return solve(self.data, self.method, options, x, world, seed)[0]

    def _curve(self, predictor: int, values: Array, level: float) -> Array:
        """The line, and the ends of its predictive band, along the forced X of one predictor."""
        x = np.full((len(values), len(self.data.predictors)), np.nan)
        x[:, predictor] = values
        estimates = [self._at(row, self._variability.without_world()) for row in x]
        return np.array([[one.mean, *one.interval(level)] for one in estimates]).T

    def _observation(self) -> tuple[Array, Array]:
        """The observation, and the covariance of its measurement, as the method used them."""
        ignored = self.method in ("noiseless", "climwip")
        return self.data.observed, self._variability.noise * (not ignored)

    def predict(self, x: Values, sd: Values | None = None) -> Estimate:
        """The distribution of Y in a world with any other X.

        Without `sd`, `x` is exact and the answer is the line and band of `plot`: with members, the
        forced Y at the forced X. With `sd`, `x` is an observation of one run, like the real one.

        Args:
            x: For one predictor, a number or a list. For several, a value of each: a list, a dict
                or a Series; or for many points a DataFrame or an array (points, predictors). NaN
                stands for a predictor that is not known. With many targets, DataArrays over them.
            sd: One number, or one for each predictor. It is read as `observed_sd` is, by
                `observed_includes_variability`, so `predict(observed, observed_sd)` is the result.

        Returns:
            An `Estimate` in the units of Y. For many points its results are DataArrays along
            `point`, or along the dimensions of `x`.

        Examples:
            >>> import bayes_oc as boc
            >>> result = boc.constrain(boc.datasets.snow_albedo_moments(), "hec")
            >>> result.predict([-1.0, -0.6]).mean.values.round(2).tolist()
            [-1.06, -0.61]
        """
        data = self.data
        values, noise = read_x(data, x, 0.0 if sd is None else sd)
        if data.target_dims:
            values = matching.aligned({"the data": self.median, "x": values})[1]
            moved = observed_as(data, values, noise, exact=sd is None)
            parts = by_target(moved, self.method, self.settings.options)
            return StudentEstimate(parts["centre"], parts["scale"], parts["df"], self.units)
        rows = values.values.reshape(-1, len(data.predictors))
        warn_of_extrapolation(data, rows)
        world = observed_as(data, None, noise, exact=sd is None)._variability(self._forced)
        estimates = [self._at(row, world) for row in rows]
        if values.ndim == 1:
            return estimates[0]
        return Estimates(estimates, values.isel(predictor=0, drop=True))

    def validate_on(
        self, other: ConstraintData | pd.DataFrame, level: float = 0.9
    ) -> EnsembleValidation:
        """Test the constraint on another ensemble, such as the next generation of models.

        Each of its models' Y is predicted from its X, with no new fit. If the constraint allows
        for internal variability, that which is left in the model's mean is allowed for too.

        Args:
            other: Data with the same predictors, target and units, whose observation is not used.
                Or a table with those columns, and a row for each model or run.
            level: The probability of the intervals.

        Returns:
            The coverage and scores, both ensembles' `slopes`, and a figure by `plot`.

        Examples:
            >>> import numpy as np
            >>> import bayes_oc as boc
            >>> x, scatter = np.random.default_rng(0).normal(size=(2, 2, 20))
            >>> old, new = (boc.ConstraintData(a, 2 * a + b, 0, 0.1) for a, b in zip(x, scatter))
            >>> test = boc.constrain(old, "climloco").validate_on(new)
            >>> test.summary().index.tolist()
            ['climloco', 'unconstrained']
        """
        return validate_on(self, other, level)

    def held_out_scores(self, folds: list[list[str]], level: float, seed: int) -> xr.Dataset:
        """What `cross_validate` reports of a closed form.

        Args:
            folds: The names of the models that each fold holds out.
            level: The probability of the central interval.
            seed: Fixes the random numbers.

        Returns:
            The held-out models' scores, as in `CrossValidation.scores`.
        """
        return closed_form_scores(self.data, self.method, self.settings.options, folds, level, seed)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The result as a table.

        Args:
            level: The probability of the interval.

        Returns:
            The mean, median, standard deviation and interval in Y's units; a row for each target.
        """
        if self.data.target_dims:
            counts = {"n_models": self.models_used.sum("model")} if self.data.models else {}
            return xr.Dataset(self.to_dict(level) | counts).to_dataframe()
        return pd.DataFrame(self.to_dict(level), index=[self.data.target])

    def plot(
        self, ax: "Axes | None" = None, level: float = 0.9, predictor: str | None = None
    ) -> "Axes":
        """Draw the models, the fitted line, the observation, and Y's density before and after.

        Many targets are drawn as a band along one dimension, or as a map.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: The probability of the band and the intervals.
            predictor: Which of several is on the horizontal axis; by default the first.

        Returns:
            The axes.
        """
        from bayes_oc.constraints.figures.regression import plot_constraint
        from bayes_oc.constraints.figures.targets import plot_constraint_band, plot_constraint_map

        if dims := self.data.target_dims:
            draw = plot_constraint_band if len(dims) == 1 else plot_constraint_map
            return draw(self, level=level, ax=ax)
        return plot_constraint(self, level=level, predictor=predictor, ax=ax)

    def headline(self) -> str:
        """The median and the 90% interval, in words."""
        return self.sentence(0.9)

    def sentence(self, level: float = 0.9) -> str:
        """Say the result in words.

        Args:
            level: The probability of the central interval.

        Returns:
            The median and the interval, with the predictors and the method.
        """
        data = self.data
        source = f"{data.n_models} models" if data.n_models else "published moments"
        if not (whole := has_every_predictor(data)).all():
            source += f", {whole.sum()} with every predictor"
        given = "" if self.method == "unconstrained" else f", given {listed(data.predictors)}"
        name = f"{data.target}, forced part" if self._forced else data.target
        plain = data.target_dims or self.method in ("unconstrained", "climwip")
        used = None if plain else self._variability._replace(noise=self._observation()[1])
        text = f"{name}: {self.describe(level)}{given} ({self.method}, {source})."
        return f"{text} {runs_in_words(data._dataset, used)}".rstrip()

    def __repr__(self) -> str:
        # A table of many targets would compute what may be lazy.
        return self.headline() if self.data.target_dims else super().__repr__()

    def _repr_html_(self) -> str | None:  # type: ignore[override]
        return None if self.data.target_dims else super()._repr_html_()


class ConstraintFit(Fit, Constraint):
    """A posterior of `HEC` or `ClimLoco`: a `Constraint` that also has draws and diagnostics."""

    kind = "constraint fit"
    settings: ConstraintFitSettings

    @property
    def method(self) -> str:
        """The method's name, as `constrain` takes it."""
        return {"HEC": "bayes-hec", "ClimLoco": "bayes"}[self.settings.family]

    @cached_property
    def _estimate(self) -> Estimate:
        return SampleEstimate(self.posterior["prediction"], units=self.units)

    @property
    def _forced(self) -> bool:
        return self.settings.options.internal_variability

    @cached_property
    def _relation(self) -> Relation:
        options = self.settings.options
        return Relation(self.posterior, Linked.of(self.data, options), options)

    def _at(self, x: Array, world: Variability) -> SampleEstimate:
        if self.settings.options.link == "log":
            world = world.of_logarithm(self.data.points()[1])
        errors = world.world + np.pad(world.noise, (0, 1))
        return SampleEstimate(self._relation.draws(x, errors, self.seed), units=self.units)

    def _curve(self, predictor: int, values: Array, level: float) -> Array:
        band = super()._curve(predictor, values, level)[1:]
        return np.vstack([self._relation.line(predictor, values), band])

    def _observation(self) -> tuple[Array, Array]:
        """`pm.set_data` and `pm.observe` may have changed those of the data."""
        observed, noise = super()._observation()
        if "observation_noise" in self.settings.changed_data:
            total = self.group("constant_data")["observation_noise"].values
            noise = np.maximum(total - self._variability.world[:-1, :-1], 0)
        if "observed_data" in self.tree.children:  # Format 1 has none.
            observed = np.asarray(self.group("observed_data").get("observed", observed))
        return observed, noise

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> PredictiveCheck:
        """Draw replicas of the data from the posterior, and find how unusual the real data are.

        Args:
            draws: The number of replicas.
            seed: Fixes them; by default the fit's seed does.

        Returns:
            A table of statistics, with the `replicas` and a figure.
        """
        seed = self.seed if seed is None else seed
        return predictive_check(source_of(self), self.posterior, draws, seed)

    def to_arviz(self, by: str | None = None) -> "xr.DataTree | az.InferenceData":
        """`idata` as the installed ArviZ takes it. Give `az.loo` and `az.compare` var_name="y".

        Args:
            by: With `families=True` the likelihood of `y` has a term for each family. "family"
                gives any other fit the same terms, so that the two can be compared.

        Returns:
            A DataTree, or on Python 3.11 an InferenceData.
        """
        if by not in (None, "family"):
            raise unknown("grouping", by, ["family"])
        fit = as_given(self)
        if by is not None:
            fit = revised(fit, groups={"log_likelihood": by_family(fit)})
        return Fit.to_arviz(fit)

    def quantities(self) -> Quantities:
        """The draws (chain, draw) of the real world's Y, under the target's name."""
        return {self.data.target: self.posterior["prediction"].assign_attrs(units=self.units)}

    def summary_quantities(self) -> Quantities:
        """The rows of `summary`: Y, the real world's X, and the parameters of the line."""
        shown = (
            "real_x",
            "intercept",
            "slope",
            "shrunk_slope",
            "shrinkage",
            "sigma",
            "tails",
            "family_correlation",
        )
        return self.quantities() | {n: self.posterior[n] for n in shown if n in self.posterior}

    def closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        """The draws of Y and their exact distribution, with any caveat; for `check_closed_form`."""
        data, settings, variability = self.data, self.settings, self._variability
        options = fields_of(settings.options)
        ddof, _ = options.pop("ddof"), options.pop("internal_variability")
        plain = (None, False, "normal", "identity")
        if used := [name for name, value in options.items() if value not in plain]:
            raise InputError(f"There is no closed form with the option {used[0]}.")
        if not has_every_predictor(data).all():
            raise InputError("There is no closed form with models that lack a predictor.")
        if settings.family == "HEC":
            method, own, priors = "hec", {"ddof": ddof}, "default"
        else:
            method, own, priors = "exact", {}, '"reference"'
        notes = [
            f"The closed form is for the {priors} priors, so the gaps include the effect of this "
            "fit's."
        ] * (not settings.conjugate)
        if method == "exact" and variability.errors is not None:
            notes.append("With internal variability the closed form is an approximation.")
        exact = solve(data, method, own, data.observed, variability)[0]
        return {data.target: (self.posterior["prediction"], exact)}, " ".join(notes)

    def headline(self) -> str:
        """The median, the 90% interval and the diagnostics, in words."""
        return f"{self.sentence(0.9)} {self.diagnostics!r}"
