"""The constrained value, from a closed form or from a posterior."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints import closed_forms
from bayes_oc.constraints.data import ConstraintData
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.estimate import (
    DelegatedEstimate,
    Estimate,
    MixtureEstimate,
    SampleEstimate,
    StudentEstimate,
)
from bayes_oc.inference.model import Fit, Quantities
from bayes_oc.inference.result import Result, TableResult, draw_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Constraint(Result, DelegatedEstimate):
    """The distribution of the real world's Y.

    It has `mean`, `median`, `sd`, `interval(level)`, `quantile(p)`, `exceedance(value)`,
    `density(value)` and `draws(size)`. With many targets these are DataArrays.
    """

    _kind = "constraint"

    @cached_property
    def data(self) -> ConstraintData:
        return ConstraintData._of(self._group("input_data"))

    @property
    def method(self) -> str:
        return str(self._settings["method"])

    @property
    def units(self) -> str:  # type: ignore[override]
        return self.data.units

    @property
    def details(self) -> dict[str, Any]:
        """What the method worked out on the way, such as the slope or the models' weights."""
        return dict(self._settings.get("details", {}))

    @cached_property
    def _estimate(self) -> Estimate:
        parts = self._group("estimate")
        if "values" in parts:
            return SampleEstimate(parts["values"], parts["weights"], self.units)
        if "component" in parts.dims:
            return MixtureEstimate(
                parts["centre"].values, parts["scale"].values, float(parts["df"]), self.units
            )
        return StudentEstimate(parts["centre"], parts["scale"], parts["df"], self.units)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Mean, median, standard deviation and interval; one row per target."""
        if self.data.target_dims:
            return xr.Dataset(self.to_dict(level)).to_dataframe()
        return pd.DataFrame(self.to_dict(level), index=[self.data.target])

    def plot(
        self, ax: "Axes | None" = None, level: float = 0.9, predictor: str | None = None
    ) -> "Axes":
        """The models, the regression, the observation, and Y's density before and after."""
        return draw_figure("plot_constraint", self, level=level, predictor=predictor, ax=ax)

    def _headline(self) -> str:
        return self._sentence(0.9)

    def _sentence(self, level: float) -> str:
        data = self.data
        source = f"{data.n_models} models" if data.n_models else "published moments"
        given = "" if self.method == "unconstrained" else f", given {listed(data.predictors)}"
        return f"{data.target}: {self.describe(level)}{given} ({self.method}, {source})."

    def __repr__(self) -> str:
        # A table of many targets would compute what may be lazy.
        return self._headline() if self.data.target_dims else super().__repr__()

    def _repr_html_(self) -> str | None:  # type: ignore[override]
        return None if self.data.target_dims else super()._repr_html_()


class ConstraintFit(Fit, Constraint):
    """A posterior of `HEC` or `ClimLoco`: a `Constraint` that also has draws and diagnostics."""

    _kind = "constraint fit"

    @property
    def method(self) -> str:
        return {"HEC": "bayes-hec", "ClimLoco": "bayes"}[self._settings["family"]]

    @cached_property
    def _estimate(self) -> Estimate:
        return SampleEstimate(self.posterior["prediction"], units=self.units)

    def posterior_predictive(self, draws: int = 1000, seed: int | None = None) -> "PredictiveCheck":
        """Replicas of the data under the posterior, and how unusual the real data are."""
        from bayes_oc.constraints.climloco import ClimLoco
        from bayes_oc.constraints.hec import HEC

        settings = self._settings
        if settings["extensions"] or settings["model"] != settings["family"]:
            raise InputError(
                "This model was extended: use pm.sample_posterior_predictive on your own."
            )
        family = HEC if settings["family"] == "HEC" else ClimLoco
        model = family(self.data, priors=self.priors, **settings["options"])
        return model._predictive(self.posterior, draws, self.seed if seed is None else seed)

    def _quoted(self) -> Quantities:
        return {self.data.target: self.posterior["prediction"].assign_attrs(units=self.units)}

    def _summarised(self) -> Quantities:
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
        return self._quoted() | {n: self.posterior[n] for n in shown if n in self.posterior}

    def _closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        data, settings = self.data, self._settings
        options = dict(settings["options"])
        ddof = options.pop("ddof", None)
        if used := [
            name
            for name, value in options.items()
            if value not in (None, False, "normal", "identity")
        ]:
            raise InputError(f"There is no closed form with the option {used[0]}.")
        problem = data.moments(), data.observed, data.noise
        exact: Estimate
        if settings["family"] == "HEC":
            exact, priors = StudentEstimate(*closed_forms.hec(*problem, ddof)), "default"
        else:
            centres, scales, df = closed_forms.reference_posterior(*problem)
            exact, priors = MixtureEstimate(centres, scales, float(df)), '"reference"'
        note = (
            ""
            if settings["conjugate"]
            else (
                f"The closed form is for the {priors} priors, "
                "so the gaps include the effect of this fit's."
            )
        )
        return {data.target: (self.posterior["prediction"], exact)}, note

    def _headline(self) -> str:
        return f"{self._sentence(0.9)} {self.diagnostics!r}"


class PredictiveCheck(TableResult):
    """Statistics of the data beside those of replicas; a `p_value` near 0 or 1 is a misfit."""

    _kind = "predictive check"

    @classmethod
    def _from(
        cls, stage: str, replicas: xr.Dataset, statistics: dict[str, tuple[float, np.ndarray]]
    ) -> "PredictiveCheck":
        rows = {
            name: (seen, *np.quantile(drawn, [0.05, 0.5, 0.95]), np.mean(drawn >= seen))
            for name, (seen, drawn) in statistics.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["data", "lower", "median", "upper", "p_value"]
        )
        drawn = xr.Dataset({"value": (("statistic", "draw"), [x for _, x in statistics.values()])})
        return cls._of(
            table.rename_axis("statistic"), {"replicas": replicas, "statistics": drawn}, stage=stage
        )

    @property
    def replicas(self) -> xr.Dataset:
        """The simulated data sets, along `draw`."""
        return self._group("replicas")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Where each statistic of the data falls among the replicas."""
        return draw_figure("plot_predictive_check", self, ax=ax)

    def _headline(self) -> str:
        p = self.summary()["p_value"]
        odd = p.index[(p < 0.01) | (p > 0.99)]
        verdict = f"the data are unusual in: {listed(odd)}" if len(odd) else "nothing is unusual"
        return f"{self._settings['stage'].capitalize()} predictive check: {verdict}."
