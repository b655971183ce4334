"""What the two PyMC models of a constraint share."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_oc.constraints import closed_forms
from bayes_oc.constraints.data import ConstraintData
from bayes_oc.constraints.results import ConstraintFit, PredictiveCheck
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.estimate import StudentEstimate
from bayes_oc.inference.model import BayesianModel, Fold
from bayes_oc.inference.options import derive_seed, resolve_seed, stream
from bayes_oc.inference.priors import Priors

if TYPE_CHECKING:
    import pymc as pm

# A noiseless observation gets this share of X's spread as noise, so one model serves both cases.
_LEAST_NOISE = 1e-6


class ConstraintModel(BayesianModel[ConstraintFit]):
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
        data._single(self._family)
        data._warn_of_extrapolation()
        self.data, self._chosen = data, options
        self._moments = data.moments()
        if options["link"] == "log":
            x, y = data._points("The log link")
            if (y <= 0).any():
                raise InputError(
                    "The log link needs a positive Y, unlike: "
                    f"{listed(np.array(data.models)[y <= 0])}."
                )
            self._moments = closed_forms.sample_moments(x, np.log(y))
        self._sd = np.sqrt(np.diag(self._moments.covariance))
        self._noise = data.noise + np.diag((_LEAST_NOISE * self._sd[:-1]) ** 2)
        super().__init__(priors, data=data, **options)

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> PredictiveCheck:
        """Replicas of the data under the priors, and how unusual the real data are among them."""
        return self._predictive(None, draws, resolve_seed(seed))

    def _options(self) -> dict[str, Any]:
        return dict(self._chosen)

    def _inputs(self) -> dict[str, xr.Dataset]:
        return {"data": self.data._dataset}

    def _has_conjugate_priors(self) -> bool:
        raise NotImplementedError

    def _finish(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> ConstraintFit:
        settings |= {"family": self._family, "conjugate": self._has_conjugate_priors()}
        return ConstraintFit(ConstraintFit._tree_of(groups, **settings))._diagnose()

    def _around_observation(self) -> Any:
        """Coordinates in which the real X has about the unit normal posterior."""
        from bayes_oc.inference.variables import Affine

        mean = self._moments.mean[:-1]
        spread = self._moments.covariance[:-1, :-1] + np.diag(0.01 * self._sd[:-1] ** 2)
        gain = np.linalg.solve(spread + self._noise, spread).T
        variance = gain @ self._noise
        root = np.linalg.cholesky((variance + variance.T) / 2)
        return Affine(mean + gain @ (self.data.observed - mean), root, matrix=True)

    def _observe_and_predict(
        self, model: "pm.Model", real_x: Any, line: Any, sigma: Any, residual: Any
    ) -> None:
        import pymc as pm

        from bayes_oc.inference.variables import record_log_likelihood

        root = np.linalg.cholesky(self._noise)
        pm.MvNormal("observed", real_x, chol=root, observed=self.data.observed, dims="predictor")
        if self._chosen["sign_confidence"] is not None:
            line, sigma = self._depart_from_models(real_x, line, sigma)
        value = line + sigma * residual
        pm.Deterministic(
            "prediction", pm.math.exp(value) if self._chosen["link"] == "log" else value
        )
        record_log_likelihood(model)

    def _depart_from_models(self, real_x: Any, line: Any, sigma: Any) -> tuple[Any, Any]:
        """Williamson and Sansom (2019): the real world's regression scatters around the models'."""
        import pymc as pm
        from scipy.special import ndtri

        mean, covariance = self._moments.mean, self._moments.over(1)
        m, p = self._moments.count, len(mean) - 1
        if not m - 1 - p > 2:
            raise InputError(f"sign_confidence needs n_models, and at least {p + 4} of them.")
        fit = closed_forms.regress(mean, covariance, mean[:-1], 0.0)
        variance = fit.residual_variance * (m - 1) / (m - 3 - p)
        slopes = variance * np.linalg.inv(covariance[:-1, :-1]) / (m - 1)
        quantile = ndtri((1 + self._chosen["sign_confidence"]) / 2)
        inflation = np.maximum(0, fit.slope**2 / quantile**2 / np.diag(slopes) - 1)
        # A model that takes its parameters as known has yet to count their own variance.
        inflation = inflation + (self._family == "HEC")
        root = np.sqrt(inflation)[:, None] * np.linalg.cholesky(slopes)
        shared = np.sqrt(inflation.mean() * variance / np.array([m, 2 * (m - 1 - p)]))
        shift = pm.Normal("departure", shape=p + 2)
        tilt = ((root * shift[2:]).sum(1) * (real_x - mean[:-1])).sum()
        return line + shared[0] * shift[0] + tilt, abs(sigma + shared[1] * shift[1])

    def _predictive(self, posterior: xr.Dataset | None, draws: int, seed: int) -> PredictiveCheck:
        model = self.model
        from bayes_oc.inference.variables import draw_forward

        names = [*(rv.name for rv in model.observed_RVs), "prediction"]
        drawn = draw_forward(model, names, max(draws, 2), stream(seed, "predictive"), posterior)
        statistics = {
            f"observed {name}": (self.data.observed[i], drawn["observed"][:, i])
            for i, name in enumerate(self.data.predictors)
        }
        if "y" in drawn and self.data.models:
            seen = self._statistics(*(model.rvs_to_values[model[n]].data[None] for n in "xy"))
            replicated = self._statistics(drawn["x"], drawn["y"])
            statistics |= {name: (seen[name][0], replicated[name]) for name in seen}
        if "y" in drawn and self._chosen["link"] == "log":
            with np.errstate(over="ignore"):
                drawn["y"] = np.exp(drawn["y"])
        dims = {name: ("draw", *model.named_vars_to_dims.get(name, ())) for name in names}
        replicas = xr.Dataset({name: (dims[name], drawn[name]) for name in names})
        replicas = replicas.assign_coords(
            {d: list(model.coords[d]) for d in replicas.dims if d != "draw"}
        )
        return PredictiveCheck._from(
            "prior" if posterior is None else "posterior", replicas, statistics
        )

    def _statistics(self, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
        """What a straight line with even, normal scatter would get wrong."""
        x, centred = x - x.mean(1, keepdims=True), y - y.mean(1, keepdims=True)
        x = x / x.std(1, keepdims=True)
        line = (x @ (np.linalg.pinv(x) @ centred[..., None]))[..., 0]
        residuals = (centred - line) / (centred - line).std(1, keepdims=True).clip(1e-300)
        line = line / line.std(1, keepdims=True)
        return {
            "mean of Y": y.mean(1),
            "spread of Y": y.std(1),
            "largest residual": np.abs(residuals).max(1),
            "skewness of residuals": (residuals**3).mean(1),
            "curvature": (residuals * line**2).mean(1),
            "growth of scatter": (np.abs(residuals) * line).mean(1),
        }

    def _folds(self) -> list[str]:
        self.data._points("Cross-validation")
        return self.data.models

    def _hold_out(self, name: str, seed: int, options: dict[str, Any]) -> Fold:
        """The model's X is seen through the same noise as the real world's."""
        dataset = self.data._dataset
        held, others = dataset.sel(model=name), dataset.drop_sel(model=name)
        seen = stream(seed, "noise").multivariate_normal(held["x"].values, self.data.noise)
        data = ConstraintData._of(others.assign(observed=("predictor", seen)))
        fit = self._replace(data=data).fit(seed, **options)
        values = fit.posterior["prediction"].values.reshape(1, 1, -1)
        prior = StudentEstimate(*closed_forms.unconstrained(data.moments(), seen, data.noise))
        baseline = prior.draws(values.size, derive_seed(seed, "unconstrained")).reshape(
            values.shape
        )
        truth = xr.DataArray([[held["y"].item()]], {"quantity": [data.target], "target": [0]})
        return Fold(fit, truth, {self._family: values, "unconstrained": baseline})
