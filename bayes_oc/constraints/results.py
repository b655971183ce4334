"""The constrained value, from a closed form or from a posterior."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.closed_form import hec, reference_posterior
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.predictive import PredictiveCheck, predictive_check
from bayes_oc.constraints.targets import closed_form_scores, usable
from bayes_oc.core.estimate import (
    DelegatedEstimate,
    Estimate,
    MixtureEstimate,
    SampleEstimate,
    StudentEstimate,
)
from bayes_oc.core.result import Result
from bayes_oc.core.settings import Settings, fields_of
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.fit import Fit, FitSettings, Quantities, revised, source_of

if TYPE_CHECKING:
    import arviz as az
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class ConstraintSettings(Settings):
    method: str = ""
    options: Any
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ConstraintOptions:
    """The arguments of `HEC` and `ClimLoco`; each has some of them."""

    residuals: str = "normal"
    link: str = "identity"
    sign_confidence: float | None = None
    ddof: int | None = None
    shrinkage: bool = False
    families: bool = False
    internal_variability: bool = False


@dataclass(frozen=True, kw_only=True)
class ConstraintFitSettings(FitSettings, ConstraintSettings):
    options: ConstraintOptions
    family: str = ""
    conjugate: bool = False


class Constraint(Result, DelegatedEstimate):
    """The distribution of the real world's Y.

    It has `mean`, `median`, `sd`, `interval(level)`, `quantile(p)`, `exceedance(value)`,
    `density(value)` and `draws(size)`. With many targets these are DataArrays.
    """

    kind = "constraint"
    settings: ConstraintSettings

    @cached_property
    def data(self) -> ConstraintData:
        return ConstraintData.from_dataset(self.group("input_data"))

    @property
    def method(self) -> str:
        return str(self.settings.method)

    @property
    def units(self) -> str:  # type: ignore[override]
        return self.data.units

    @property
    def details(self) -> dict[str, Any]:
        """What the method worked out on the way, such as the slope or the models' weights."""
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

    def held_out_scores(self, folds: list[list[str]], level: float, seed: int) -> xr.Dataset:
        """What `cross_validate` reports of a closed form."""
        return closed_form_scores(self.data, self.method, self.settings.options, folds, level, seed)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Mean, median, standard deviation and interval; one row per target."""
        if self.data.target_dims:
            counts = {"n_models": self.models_used.sum("model")} if self.data.models else {}
            return xr.Dataset(self.to_dict(level) | counts).to_dataframe()
        return pd.DataFrame(self.to_dict(level), index=[self.data.target])

    def plot(
        self, ax: "Axes | None" = None, level: float = 0.9, predictor: str | None = None
    ) -> "Axes":
        """The models, the regression, the observation, and Y's density before and after.

        Many targets are drawn as a band along one dimension, or as a map.
        """
        from bayes_oc.constraints.figures.regression import plot_constraint
        from bayes_oc.constraints.figures.targets import plot_constraint_band, plot_constraint_map

        if dims := self.data.target_dims:
            draw = plot_constraint_band if len(dims) == 1 else plot_constraint_map
            return draw(self, level=level, ax=ax)
        return plot_constraint(self, level=level, predictor=predictor, ax=ax)

    def headline(self) -> str:
        return self.sentence(0.9)

    def sentence(self, level: float = 0.9) -> str:
        """The result in words."""
        data = self.data
        source = f"{data.n_models} models" if data.n_models else "published moments"
        given = "" if self.method == "unconstrained" else f", given {listed(data.predictors)}"
        return f"{data.target}: {self.describe(level)}{given} ({self.method}, {source})."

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
        return {"HEC": "bayes-hec", "ClimLoco": "bayes"}[self.settings.family]

    @cached_property
    def _estimate(self) -> Estimate:
        return SampleEstimate(self.posterior["prediction"], units=self.units)

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> PredictiveCheck:
        """Replicas of the data under the posterior, and how unusual the real data are."""
        seed = self.seed if seed is None else seed
        return predictive_check(source_of(self), self.posterior, draws, seed)

    def to_arviz(self, by: str | None = None) -> "xr.DataTree | az.InferenceData":
        """`idata` as the installed ArviZ takes it. Give `az.loo` and `az.compare` var_name="y".

        With `families=True` the likelihood of `y` has a term for each family. `by="family"` gives
        any other fit the same terms, so that the two can be compared.
        """
        if by not in (None, "family"):
            raise unknown("grouping", by, ["family"])
        fit = _as_given(self)
        if by is not None:
            fit = revised(fit, groups={"log_likelihood": by_family(fit)})
        return Fit.to_arviz(fit)

    def quantities(self) -> Quantities:
        return {self.data.target: self.posterior["prediction"].assign_attrs(units=self.units)}

    def summary_quantities(self) -> Quantities:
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
        data, settings = self.data, self.settings
        options = fields_of(settings.options)
        ddof = options.pop("ddof", None)
        if used := [
            name
            for name, value in options.items()
            if value not in (None, False, "normal", "identity")
        ]:
            raise InputError(f"There is no closed form with the option {used[0]}.")
        problem = data.moments(), data.observed, data.noise
        exact: Estimate
        if settings.family == "HEC":
            exact, priors = StudentEstimate(*hec(*problem, ddof)), "default"
        else:
            centres, scales, df = reference_posterior(*problem)
            exact, priors = MixtureEstimate(centres, scales, float(df)), '"reference"'
        note = (
            ""
            if settings.conjugate
            else (
                f"The closed form is for the {priors} priors, "
                "so the gaps include the effect of this fit's."
            )
        )
        return {data.target: (self.posterior["prediction"], exact)}, note

    def headline(self) -> str:
        return f"{self.sentence(0.9)} {self.diagnostics!r}"


def by_family(fit: ConstraintFit) -> xr.Dataset:
    """The pointwise log likelihood, with the terms of `y` added up within each family."""
    terms, data = fit.group("log_likelihood"), fit.group("input_data")
    if "y" not in terms or "family" not in data:
        raise InputError("A likelihood by family needs ClimLoco, and data with families.")
    if "family" in terms["y"].dims:
        return terms
    if "model" not in terms["y"].dims:
        raise InputError("This fit was saved without a likelihood for each family: fit it again.")
    family = xr.DataArray(data["family"].values, dims="model", name="family")
    return terms.assign(y=terms["y"].groupby(family).sum())


def _as_given(fit: ConstraintFit) -> ConstraintFit:
    """Fits of formats 1 and 2 observed log Y, and their likelihood lacks its Jacobian."""
    if fit.settings.options.link != "log" or "y" not in fit.groups.get("observed_data", ()):
        return fit
    seen, terms = fit.group("observed_data"), fit.group("log_likelihood")
    if not np.allclose(seen["y"], np.log(fit.group("input_data")["y"]), rtol=1e-12, atol=0):
        return fit
    jacobian = seen["y"] if "model" in terms["y"].dims else seen["y"].sum()
    groups = {
        "observed_data": seen.assign(y=np.exp(seen["y"])),
        "log_likelihood": terms.assign(y=terms["y"] - jacobian),
    }
    corrected: ConstraintFit = revised(fit, groups=groups)
    return corrected
