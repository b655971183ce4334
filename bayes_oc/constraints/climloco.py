"""ClimLoco as a PyMC model: regression with a noisy observation and unknown parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayes_oc.constraints._base import ConstraintModel
from bayes_oc.constraints.closed_forms import regress
from bayes_oc.constraints.data import ConstraintData
from bayes_oc.errors import InputError
from bayes_oc.inference.priors import Prior, Priors

if TYPE_CHECKING:
    import pymc as pm

_WIDE = 10.0


class ClimLoco(ConstraintModel):
    """The model of Portmann et al. (2025), doi:10.5194/gmd-18-9015-2025, with unknown parameters.

    Models have X ~ Normal(x_mean, x_covariance) and Y ~ Normal(intercept + slope (X - x_mean),
    sigma). The real world is one more draw, whose X is seen through noise.

    Args:
        data: The problem.
        residuals: "student_t" lets outlying models count for less.
        link: "log" models the logarithm of a positive Y.
        shrinkage: Learn a common scale for the slopes, for many predictors.
        families: Let models of one of the data's families resemble each other.
        internal_variability: Treat the models' own X and Y as noisy, by the data's `x_sd` and
            `y_sd`. The prediction is then of the forced part of Y.
        sign_confidence: How sure you are that the slope has the same sign in the real world
            (Williamson and Sansom 2019). By default the real world is like a model.
        priors: Overrides by name, or "reference" for the priors of the closed form.
    """

    _family = "ClimLoco"
    _sampler_defaults: ClassVar[dict[str, Any]] = {"target_accept": 0.95}

    def __init__(
        self,
        data: ConstraintData,
        *,
        residuals: str = "normal",
        link: str = "identity",
        shrinkage: bool = False,
        families: bool = False,
        internal_variability: bool = False,
        sign_confidence: float | None = None,
        priors: Priors | str | None = None,
    ) -> None:
        options = {
            "residuals": residuals,
            "link": link,
            "shrinkage": bool(shrinkage),
            "families": bool(families),
            "internal_variability": bool(internal_variability),
            "sign_confidence": sign_confidence,
        }
        super().__init__(data, priors, options)
        dataset, p = data._dataset, len(data.predictors)
        if data.n_models is None:
            raise InputError("ClimLoco allows for the ensemble's size, so it needs n_models.")
        if residuals != "normal":
            data._points("residuals='student_t'")
        if families and "family" not in dataset:
            raise InputError("families=True needs data with families.")
        if internal_variability and not {"x_sd", "y_sd"} & set(dataset):
            raise InputError(
                "internal_variability=True needs data with x_sd, y_sd or several runs."
            )
        line = regress(self._moments.mean, self._moments.covariance, data.observed, 0.0)
        if not (shrinkage and data.models) and (data.n_models < p + 2 or np.isnan(line.centre)):
            raise InputError(
                f"{p} predictors need at least {p + 2} models and must not be collinear; there are "
                f"{data.n_models} models. Drop a predictor, or use shrinkage=True."
            )
        if not shrinkage and line.residual_variance < 1e-12 * self._sd[-1] ** 2:
            raise InputError(f"{data.target} is an exact linear function of the predictors.")

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        """The improper priors under which the posterior has a closed form."""
        flat, jeffreys = Prior("Flat"), Prior("Jeffreys")
        scales = {"sigma": jeffreys, "x_covariance": jeffreys}
        return {"reference": {"intercept": flat, "slope": flat, "x_mean": flat, **scales}}

    def _has_conjugate_priors(self) -> bool:
        return self._priors == self.named_priors["reference"]

    def _default_priors(self) -> dict[str, Prior]:
        mean, sd, chosen = self._moments.mean, self._sd, self._chosen
        priors = {
            "intercept": Prior("Normal", mu=mean[-1], sigma=_WIDE * sd[-1]),
            "slope": Prior(
                "Normal", mu=0, sigma=(1 if chosen["shrinkage"] else _WIDE) * sd[-1] / sd[:-1]
            ),
            "sigma": Prior("LogNormal", mu=np.log(sd[-1]), sigma=np.log(_WIDE)),
            "x_mean": Prior("Normal", mu=mean[:-1], sigma=_WIDE * sd[:-1]),
            "x_covariance": Prior("LKJ", eta=1, sd_median=sd[:-1], sd_log_sd=np.log(_WIDE)),
        }
        if chosen["shrinkage"]:
            priors["shrinkage"] = Prior("HalfNormal", sigma=(len(sd) - 1) ** -0.5)
        if chosen["residuals"] == "student_t":
            priors["tails"] = Prior("Gamma", alpha=2, beta=0.1)
        if chosen["families"]:
            priors["family_correlation"] = Prior("Beta", alpha=1, beta=1)
        return priors

    def _points(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """X, Y on the link's scale, and names. Any points with the given moments are equivalent."""
        if self.data.models:
            x, y = self.data._points("ClimLoco")
            return x, np.log(y) if self._chosen["link"] == "log" else y, self.data.models
        m, mean = int(self._moments.count), self._moments.mean
        waves = np.cos(np.pi * np.outer(np.arange(m) + 0.5, np.arange(1, len(mean) + 1)) / m)
        points = (
            mean + waves * np.sqrt(2 * (m - 1) / m) @ np.linalg.cholesky(self._moments.over(1)).T
        )
        return points[:, :-1], points[:, -1], [f"equivalent {i + 1}" for i in range(m)]

    def _define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.inference import covariance
        from bayes_oc.inference.variables import Affine, Sinh, variable

        (x, y, names), mean, sd, priors = self._points(), self._moments.mean, self._sd, self._priors
        m, p = x.shape
        model.add_coords(
            {
                "model": names,
                "predictor": self.data.predictors,
                "other_predictor": self.data.predictors,
            }
        )
        root = np.linalg.cholesky(self._moments.covariance[:-1, :-1] + np.diag(0.01 * sd[:-1] ** 2))
        x_mean = variable(
            "x_mean",
            priors["x_mean"],
            "predictor",
            Affine(mean[:-1], root / np.sqrt(m), matrix=True),
        )
        x_covariance = covariance.variable(
            "x_covariance",
            priors["x_covariance"],
            ("predictor", "other_predictor"),
            covariance.MatrixLogarithm(root, np.zeros(p * (p + 1) // 2), m**-0.5),
        )
        intercept = variable(
            "intercept", priors["intercept"], None, Affine(mean[-1], sd[-1] / np.sqrt(m))
        )
        if self._chosen["shrinkage"]:
            slope = variable("slope", priors["slope"], "predictor", Affine(0.0, sd[-1] / sd[:-1]))
            slope = pm.Deterministic(
                "shrunk_slope", variable("shrinkage", priors["shrinkage"]) * slope, dims="predictor"
            )
        else:
            least_squares = regress(mean, self._moments.covariance, mean[:-1], 0.0).slope
            errors = sd[-1] * np.linalg.inv(root).T / np.sqrt(m)
            slope = variable(
                "slope", priors["slope"], "predictor", Affine(least_squares, errors, matrix=True)
            )
        sigma = variable("sigma", priors["sigma"], positive=True)
        tails = variable("tails", priors["tails"], positive=True) if "tails" in priors else None
        kinship = (
            variable("family_correlation", priors["family_correlation"])
            if self._chosen["families"]
            else None
        )

        forced = self._model_predictors(x, x_mean, x_covariance, kinship)
        self._model_targets(
            y, intercept + ((forced - x_mean) * slope).sum(1), sigma, tails, kinship
        )

        around = self._around_observation()
        real_x = pm.MvNormal(
            "real_x", x_mean, x_covariance, default_transform=around, shape=p, dims="predictor"
        )
        residual = (
            pm.Normal("residual")
            if tails is None
            else pm.StudentT("residual", nu=tails, default_transform=Sinh())
        )
        self._observe_and_predict(
            model, real_x, intercept + ((real_x - x_mean) * slope).sum(), sigma, residual
        )

    def _variability(self, name: str) -> np.ndarray | None:
        given = self.data._dataset.get(name) if self._chosen["internal_variability"] else None
        return None if given is None or not given.any() else given.to_numpy()

    def _kin(self, kinship: Any) -> Any:
        """The correlation between models."""
        family = self.data._dataset["family"].values
        return kinship * (family[:, None] == family).astype(float) + (1 - kinship) * np.eye(
            len(family)
        )

    def _model_predictors(self, x: np.ndarray, x_mean: Any, x_covariance: Any, kinship: Any) -> Any:
        """The distribution of the models' X; returns its forced part."""
        import pymc as pm

        from bayes_oc.inference.variables import Affine

        x_sd, dims = self._variability("x_sd"), ("model", "predictor")
        options: dict[str, Any] = {"name": "x", "observed": x}
        if x_sd is not None:
            x_sd = np.maximum(x_sd, 1e-6 * self._sd[:-1])
            options = {"name": "forced_x", "default_transform": Affine(x, x_sd), "shape": x.shape}
        if kinship is None:
            forced = pm.MvNormal(mu=x_mean, cov=x_covariance, dims=dims, **options)
        else:
            centre = x_mean * np.ones((len(x), 1))
            forced = pm.MatrixNormal(
                mu=centre, rowcov=self._kin(kinship), colcov=x_covariance, dims=dims, **options
            )
        if x_sd is not None:
            pm.Normal("x", forced, x_sd, observed=x, dims=dims)
        return forced

    def _model_targets(
        self, y: np.ndarray, line: Any, sigma: Any, tails: Any, kinship: Any
    ) -> None:
        import pymc as pm

        y_sd = self._variability("y_sd")
        if y_sd is not None and self._chosen["link"] == "log":
            y_sd = y_sd / np.exp(y)
        own = np.zeros_like(y) if y_sd is None else y_sd**2
        if tails is not None and kinship is None and y_sd is None:
            pm.StudentT("y", nu=tails, mu=line, sigma=sigma, observed=y, dims="model")
            return
        # Student's t as a normal with a random scale, which combines with the other options.
        scale = sigma * (
            np.ones_like(y)
            if tails is None
            else pm.Gamma("precision", tails / 2, tails / 2, dims="model") ** -0.5
        )
        if kinship is None:
            pm.Normal("y", line, pm.math.sqrt(scale**2 + own), observed=y, dims="model")
        else:
            shared = scale[:, None] * self._kin(kinship) * scale
            pm.MvNormal("y", line, shared + np.diag(own), observed=y, dims="model")

    def _simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, Any]]:
        model = self.model
        from bayes_oc.inference.variables import draw_forward

        self.data._points("Simulation")
        truth = draw_forward(
            model, ["x", "y", "observed", "prediction", "real_x", *self._priors], 1, rng
        )
        y = truth.pop("y")
        dataset = self.data._dataset.assign(
            x=(("model", "predictor"), truth.pop("x")),
            y=("model", np.exp(y) if self._chosen["link"] == "log" else y),
            observed=("predictor", truth.pop("observed")),
        )
        # The default priors scale with the data, so they are fixed here.
        return self._replace(data=ConstraintData._of(dataset), priors=self._priors), truth
