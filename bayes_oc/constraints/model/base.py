"""What the two PyMC models of a constraint share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_oc.constraints import closed_form
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.predictive import PredictiveCheck, predictive_check
from bayes_oc.constraints.results import ConstraintFit, ConstraintOptions, by_family
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.options import derive_seed, resolve_seed, stream
from bayes_oc.core.priors import Priors
from bayes_oc.core.settings import fields_of
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.fit import revised
from bayes_oc.inference.folds import Fold, Prediction
from bayes_oc.inference.model import BayesianModel

# A noiseless observation gets this share of X's spread as noise, so one model serves both cases.
_LEAST_NOISE = 1e-6


class ConstraintModel(BayesianModel[ConstraintFit]):
    fit_class = ConstraintFit
    _family: str

    def __init__(
        self, data: ConstraintData, priors: Priors | str | None, options: dict[str, Any]
    ) -> None:
        if not isinstance(data, ConstraintData):
            raise InputError(f"Expected a ConstraintData; got {type(data).__name__}.")
        for name, known in (("residuals", ("normal", "student_t")), ("link", ("identity", "log"))):
            if options[name] not in known:
                raise unknown(name, options[name], known)
        confidence = options["sign_confidence"]
        if confidence is not None and not 0.5 < confidence < 1:
            raise InputError(
                f"sign_confidence is a probability between 0.5 and 1; got {confidence}."
            )
        data.single(self._family)
        data._warn_of_extrapolation()
        self.data, self._chosen = data, ConstraintOptions(**options)
        self._moments = data.moments()
        if options["link"] == "log":
            x, y = data.points("The log link")
            if (y <= 0).any():
                raise InputError(
                    "The log link needs a positive Y, unlike: "
                    f"{listed(np.array(data.models)[y <= 0])}."
                )
            self._moments = closed_form.sample_moments(x, np.log(y))
        self._sd = np.sqrt(np.diag(self._moments.covariance))
        self._noise = data.noise + np.diag((_LEAST_NOISE * self._sd[:-1]) ** 2)
        super().__init__(priors, data=data, **options)

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> PredictiveCheck:
        """Replicas of the data under the priors, and how unusual the real data are among them."""
        return predictive_check(self, None, draws, resolve_seed(seed))

    def inputs(self) -> dict[str, xr.Dataset]:
        return {"data": self.data._dataset}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        defaults = fields_of(ConstraintOptions()).items()
        given = {name: x for name, x in options.items() if (name, x) not in list(defaults)}
        return cls(ConstraintData.from_dataset(inputs["data"]), **given)

    @abstractmethod
    def _has_conjugate_priors(self) -> bool: ...

    def finish(self, fit: ConstraintFit) -> ConstraintFit:
        groups = {"log_likelihood": by_family(fit)} if self._chosen.families else {}
        return revised(
            fit, None, groups, family=self._family, conjugate=self._has_conjugate_priors()
        )

    def _around_observation(self, moments: closed_form.Moments, observed: np.ndarray) -> Any:
        """Coordinates in which the real X has about the unit normal posterior."""
        from bayes_oc.inference.parts.transforms import Affine

        mean, spread = moments.mean[:-1], moments.covariance[:-1, :-1]
        spread = spread + np.diag(0.01 * np.diag(spread))
        gain = np.linalg.solve(spread + self._noise, spread).T
        variance = gain @ self._noise
        root = np.linalg.cholesky((variance + variance.T) / 2)
        return Affine(mean + gain @ (observed - mean), root, matrix=True)

    def _observe_and_predict(self, real_x: Any, line: Any, sigma: Any, residual: Any) -> None:
        """The observation is the real X plus noise, and the real Y is its line plus a residual."""
        import pymc as pm

        from bayes_oc.inference.parts.covariance import multivariate_normal

        noise = pm.Data("observation_noise", self._noise, dims=("predictor", "other_predictor"))
        multivariate_normal(
            "observed", real_x, noise, observed=self.data.observed, dims="predictor"
        )
        if (confidence := self._chosen.sign_confidence) is not None:
            line, sigma = self._depart_from_models(confidence, real_x, line, sigma)
        value = line + sigma * residual
        pm.Deterministic("prediction", pm.math.exp(value) if self._chosen.link == "log" else value)

    def _depart_from_models(
        self, confidence: float, real_x: Any, line: Any, sigma: Any
    ) -> tuple[Any, Any]:
        """Williamson and Sansom (2019): the real world's regression scatters around the models'."""
        import pymc as pm
        from scipy.special import ndtri

        mean, covariance = self._moments.mean, self._moments.over(1)
        m, p = self._moments.count, len(mean) - 1
        if not m - 1 - p > 2:
            raise InputError(f"sign_confidence needs n_models, and at least {p + 4} of them.")
        fit = closed_form.regress(mean, covariance, mean[:-1], 0.0)
        variance = fit.residual_variance * (m - 1) / (m - 3 - p)
        slopes = variance * np.linalg.inv(covariance[:-1, :-1]) / (m - 1)
        quantile = ndtri((1 + confidence) / 2)
        inflation = np.maximum(0, fit.slope**2 / quantile**2 / np.diag(slopes) - 1)
        # A model that takes its parameters as known has yet to count their own variance.
        inflation = inflation + (self._family == "HEC")
        root = np.sqrt(inflation)[:, None] * np.linalg.cholesky(slopes)
        shared = np.sqrt(inflation.mean() * variance / np.array([m, 2 * (m - 1 - p)]))
        shift = pm.Normal("departure", shape=p + 2)
        tilt = ((root * shift[2:]).sum(1) * (real_x - mean[:-1])).sum()
        return line + shared[0] * shift[0] + tilt, abs(sigma + shared[1] * shift[1])

    def ensemble_members(self) -> dict[str, str]:
        self.data.points("Cross-validation")
        return self.data.families()

    def _noise_in_model(self) -> np.ndarray:
        """That of the data, unless `pm.set_data` has changed it."""
        held = self.model["observation_noise"].get_value()
        return self.data.noise if np.array_equal(held, self._noise) else np.asarray(held)

    def hold_out(self, names: list[str], seed: int, **options: Any) -> Fold:
        """Each model's X is seen through the same noise as the real world's."""
        dataset, predictions, diagnostics = self.data._dataset, [], []
        noise = self._noise_in_model()
        for i, name in enumerate(names):
            held, own_seed = dataset.sel(model=name), seed + i
            rng = stream(own_seed, "noise")
            seen = rng.multivariate_normal(held["x"].values, noise)
            others = dataset.drop_sel(model=names).assign(observed=("predictor", seen))
            data = ConstraintData.from_dataset(others)
            fit = self.replace(data=data).fit(own_seed, **options)
            diagnostics.append(fit.diagnostics)
            values = fit.posterior["prediction"].values.ravel()
            if self._chosen.internal_variability and "y_sd" in held:
                # The prediction is of the forced Y, but the model's own Y has its noise.
                values = values + held["y_sd"].item() * rng.normal(size=values.size)
            prior: StudentEstimate[float] = StudentEstimate(
                *closed_form.unconstrained(data.moments(), seen, noise)
            )
            baseline = prior.draws(values.size, derive_seed(own_seed, "unconstrained"))
            predictions += [
                Prediction(name, data.target, method, held["y"].item(), draws)
                for method, draws in ((self._family, values), ("unconstrained", baseline))
            ]
        return Fold(predictions, max(diagnostics, key=lambda x: len(x.problems)))
