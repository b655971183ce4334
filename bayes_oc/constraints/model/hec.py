"""The hierarchical emergent constraint as a PyMC model."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_oc.constraints.closed_form import regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.model.assumptions import of_hec
from bayes_oc.constraints.model.base import ConstraintModel
from bayes_oc.constraints.screening import complete, warn_if_all_is_variability
from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import InputError
from bayes_oc.inference.assumptions import Assumption

if TYPE_CHECKING:
    import pymc as pm


class HEC(ConstraintModel):
    """Bowman et al. (2018), doi:10.1029/2018GL080082: the ensemble's moments are taken as known.

    The real X has the ensemble's distribution, the observation is X plus noise, and Y is the
    ensemble's regression on X plus a residual. `ClimLoco` also allows for a small ensemble.

    Args:
        data: The problem.
        ddof: Moments divide by M - ddof: by default 1, or as published. The paper uses 0.
        residuals: "normal", or "student_t" for 4 degrees of freedom and the same variance.
        link: "log" models the logarithm of a positive Y.
        internal_variability: Take the internal variability out of the result, which is then the
            forced Y. By default it is the Y of the real world's one run. Either way the model
            allows for the variability that the data show or state.
        sign_confidence: Lets the real world's regression scatter about the models' (Williamson and
            Sansom 2019), until the central interval of this probability for its slope reaches zero.
            The slope then has the models' sign with probability (1 + sign_confidence) / 2.
        priors: Priors for `real_x` and for the standardised `residual`.

    Examples:
        >>> import bayes_oc as boc
        >>> boc.HEC(boc.datasets.snow_albedo_moments())
        HEC with priors
          real_x ~ Normal(mu=-0.86, sigma=0.244)
          residual ~ Normal(mu=0, sigma=1)
    """

    _family = "HEC"

    def __init__(
        self,
        data: ConstraintData,
        *,
        ddof: int | None = None,
        residuals: str = "normal",
        link: str = "identity",
        internal_variability: bool = False,
        sign_confidence: float | None = None,
        priors: Priors | None = None,
    ) -> None:
        options = {
            "ddof": ddof,
            "residuals": residuals,
            "link": link,
            "internal_variability": bool(internal_variability),
            "sign_confidence": sign_confidence,
        }
        super().__init__(data, priors, options)
        self._line = regress(self._forced.mean, self._forced.covariance, data.observed, 0.0)
        if not np.isfinite(self._line.centre):
            raise InputError(
                "The predictors are collinear: drop one, or use ClimLoco with shrinkage."
            )

    def _usable(self, data: ConstraintData) -> ConstraintData:
        data = complete(data, "HEC")
        warn_if_all_is_variability(data, self._chosen.internal_variability)
        return data

    def default_priors(self) -> dict[str, Prior]:
        mean, covariance = self._forced.mean[:-1], self._forced.covariance[:-1, :-1]
        heavy = self._chosen.residuals == "student_t"
        return {
            "real_x": Prior("MvNormal", mu=mean, cov=covariance)
            if len(mean) > 1
            else Prior("Normal", mu=mean[0], sigma=np.sqrt(covariance[0, 0])),
            "residual": Prior("StudentT", nu=4, mu=0, sigma=0.5**0.5)
            if heavy
            else Prior("Normal", mu=0, sigma=1),
        }

    def assumptions(self) -> list[Assumption]:
        """The choices that the answer may rest on, each with alternatives."""
        return of_hec(self)

    def _has_conjugate_priors(self) -> bool:
        return self.priors == self.default_priors()

    def define(self, model: "pm.Model") -> None:
        from bayes_oc.inference.parts.variables import from_prior

        model.add_coords(dict.fromkeys(("predictor", "other_predictor"), self.data.predictors))
        x_mean, y_mean = self._moments.mean[:-1], self._moments.mean[-1]
        slope, sigma = self._line.slope, np.sqrt(self._line.residual_variance)

        real_x = from_prior("real_x", self.priors["real_x"], "predictor")
        residual = from_prior("residual", self.priors["residual"])
        line = y_mean + ((real_x - x_mean) * slope).sum()
        self._observe_and_predict(real_x, line, sigma, residual)

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        from bayes_oc.inference.evaluation import observed_values
        from bayes_oc.inference.parts.transforms import Sinh, with_coordinates

        observed = observed_values(model).get("observed", self.data.observed)
        transforms = {"real_x": self._around_observation(self._moments, observed)}
        if self.priors["residual"].distribution == "StudentT":
            transforms["residual"] = Sinh()
        return with_coordinates(model, transforms)
