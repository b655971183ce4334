"""The hierarchical emergent constraint as a PyMC model."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_oc.constraints.closed_form import regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.model.base import ConstraintModel
from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import InputError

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
        sign_confidence: How sure you are that the slope has the same sign in the real world.
        priors: Priors for `real_x` and for the standardised `residual`.
    """

    _family = "HEC"

    def __init__(
        self,
        data: ConstraintData,
        *,
        ddof: int | None = None,
        residuals: str = "normal",
        link: str = "identity",
        sign_confidence: float | None = None,
        priors: Priors | None = None,
    ) -> None:
        options = {
            "ddof": ddof,
            "residuals": residuals,
            "link": link,
            "sign_confidence": sign_confidence,
        }
        super().__init__(data, priors, options)
        self._line = regress(self._moments.mean, self._covariance, data.observed, 0.0)
        if not np.isfinite(self._line.centre):
            raise InputError(
                "The predictors are collinear: drop one, or use ClimLoco with shrinkage."
            )

    @property
    def _covariance(self) -> np.ndarray:
        ddof = self._chosen.ddof
        if ddof not in (None, self._moments.ddof) and self.data.n_models is None:
            raise InputError("Changing ddof needs n_models.")
        return self._moments.over(self._moments.ddof if ddof is None else ddof)

    def default_priors(self) -> dict[str, Prior]:
        mean, covariance = self._moments.mean[:-1], self._covariance[:-1, :-1]
        heavy = self._chosen.residuals == "student_t"
        return {
            "real_x": Prior("MvNormal", mu=mean, cov=covariance)
            if len(mean) > 1
            else Prior("Normal", mu=mean[0], sigma=np.sqrt(covariance[0, 0])),
            "residual": Prior("StudentT", nu=4, mu=0, sigma=0.5**0.5)
            if heavy
            else Prior("Normal", mu=0, sigma=1),
        }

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
