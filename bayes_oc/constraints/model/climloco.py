"""ClimLoco as a PyMC model: regression with a noisy observation and unknown parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayes_oc.constraints.closed_form import filled_moments, regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.model.assumptions import of_climloco
from bayes_oc.constraints.model.base import ConstraintModel
from bayes_oc.constraints.variability import diagonal
from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import InputError
from bayes_oc.inference.assumptions import Assumption

if TYPE_CHECKING:
    import pymc as pm

_WIDE = 10.0
_LEAST_ERROR = 1e-6
"""Of a related model's X, as a share of the spread, so that an exact X is no special case."""


class ClimLoco(ConstraintModel):
    """The model of Portmann et al. (2025), doi:10.5194/gmd-18-9015-2025, with unknown parameters.

    Models have X ~ Normal(x_mean, x_covariance) and Y ~ Normal(intercept + slope (X - x_mean),
    sigma). The real world is one more draw, whose X is seen through noise. With internal
    variability these are the forced values, about which each model's mean and the real world's one
    run scatter. A model that lacks some predictors counts through those that it has.

    Args:
        data: The problem.
        residuals: "student_t" lets outlying models count for less.
        link: "log" models the logarithm of a positive Y.
        shrinkage: Learn a common scale for the slopes, for many predictors.
        families: Let models of one of the data's families resemble each other.
        internal_variability: Take the internal variability out of the result, which is then the
            forced Y. By default it is the Y of the real world's one run. Either way the model
            allows for the variability that the data show or state.
        sign_confidence: Lets the real world's regression scatter about the models' (Williamson and
            Sansom 2019), until the central interval of this probability for its slope reaches zero.
            The slope then has the models' sign with probability (1 + sign_confidence) / 2.
        priors: Overrides by name, or "reference" for the priors of the closed form.

    Examples:
        >>> import bayes_oc as boc
        >>> model = boc.ClimLoco(boc.datasets.snow_albedo_moments())
        >>> list(model.priors)
        ['intercept', 'slope', 'sigma', 'x_mean', 'x_covariance']
        >>> model.fit(seed=1).interval(0.9)  # doctest: +SKIP
    """

    _family = "ClimLoco"
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"target_accept": 0.95}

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
            data.points("residuals='student_t'")
        if families and "family" not in dataset:
            raise InputError("families=True needs data with families.")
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

    def assumptions(self) -> list[Assumption]:
        """The choices that the answer may rest on, each with alternatives."""
        return of_climloco(self)

    def _has_conjugate_priors(self) -> bool:
        return self.priors == self.named_priors["reference"]

    def default_priors(self) -> dict[str, Prior]:
        mean, sd, chosen = self._moments.mean, self._sd, self._chosen
        priors = {
            "intercept": Prior("Normal", mu=mean[-1], sigma=_WIDE * sd[-1]),
            "slope": Prior(
                "Normal", mu=0, sigma=(1 if chosen.shrinkage else _WIDE) * sd[-1] / sd[:-1]
            ),
            "sigma": Prior("LogNormal", mu=np.log(sd[-1]), sigma=np.log(_WIDE)),
            "x_mean": Prior("Normal", mu=mean[:-1], sigma=_WIDE * sd[:-1]),
            "x_covariance": Prior("LKJ", eta=1, sd_median=sd[:-1], sd_log_sd=np.log(_WIDE)),
        }
        if chosen.shrinkage:
            priors["shrinkage"] = Prior("HalfNormal", sigma=(len(sd) - 1) ** -0.5)
        if chosen.residuals == "student_t":
            priors["tails"] = Prior("Gamma", alpha=2, beta=0.1)
        if chosen.families:
            priors["family_correlation"] = Prior("Beta", alpha=1, beta=1)
        return priors

    def _points(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """X, Y and names. Any points with the given moments are equivalent."""
        if self.data.models:
            return *self.data.points("ClimLoco"), self.data.models
        m, mean = int(self._moments.count), self._moments.mean
        waves = np.cos(np.pi * np.outer(np.arange(m) + 0.5, np.arange(1, len(mean) + 1)) / m)
        points = (
            mean + waves * np.sqrt(2 * (m - 1) / m) @ np.linalg.cholesky(self._moments.over(1)).T
        )
        return points[:, :-1], points[:, -1], [f"equivalent {i + 1}" for i in range(m)]

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.inference.parts.covariance import multivariate_normal
        from bayes_oc.inference.parts.variables import from_prior

        def prior(name: str, dims: Any = None, positive: bool = False) -> Any:
            """None for the variable of an option that is off."""
            given = self.priors.get(name)
            return given and from_prior(name, given, dims, positive=positive)

        model.add_coord("model", self._points()[2])
        model.add_coords(dict.fromkeys(("predictor", "other_predictor"), self.data.predictors))

        x_mean = prior("x_mean", "predictor")
        x_covariance = prior("x_covariance", ("predictor", "other_predictor"))
        intercept, slope = prior("intercept"), prior("slope", "predictor")
        if self._chosen.shrinkage:
            slope = pm.Deterministic("shrunk_slope", prior("shrinkage") * slope, dims="predictor")
        sigma, tails = prior("sigma", positive=True), prior("tails", positive=True)
        kinship = prior("family_correlation")

        along_line, own_variance = self._model_predictors(x_mean, x_covariance, kinship, slope)
        self._model_targets(intercept + along_line, own_variance, sigma, tails, kinship)
        real_x = multivariate_normal("real_x", x_mean, x_covariance, dims="predictor")
        residual = pm.Normal("residual") if tails is None else pm.StudentT("residual", nu=tails)
        line = intercept + ((real_x - x_mean) * slope).sum(-1)
        self._observe_and_predict(real_x, line, sigma, residual)

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        """Each parameter in standard errors from its least-squares estimate."""
        from bayes_oc.inference.evaluation import observed_values
        from bayes_oc.inference.parts.transforms import (
            Affine,
            MatrixLogarithm,
            Sinh,
            with_coordinates,
        )

        x, y, _ = self._points()
        seen = {"x": x, "y": y, "observed": self.data.observed} | observed_values(model)
        linked = np.log(seen["y"]) if self._chosen.link == "log" else seen["y"]
        (moments, filled), (m, p) = filled_moments(seen["x"], linked), x.shape
        mean, sd = moments.mean, np.sqrt(np.diag(moments.covariance))
        root = np.linalg.cholesky(moments.covariance[:-1, :-1] + np.diag(0.01 * sd[:-1] ** 2))
        transforms = {
            "x_mean": Affine(mean[:-1], root / np.sqrt(m), matrix=True),
            "x_covariance": MatrixLogarithm(root, np.zeros(p * (p + 1) // 2), m**-0.5),
            "intercept": Affine(mean[-1], sd[-1] / np.sqrt(m)),
            "slope": Affine(0.0, sd[-1] / sd[:-1]),
            "real_x": self._around_observation(moments, seen["observed"]),
        }
        if not self._chosen.shrinkage:
            least_squares = regress(mean, moments.covariance, mean[:-1], 0.0).slope
            errors = sd[-1] * np.linalg.inv(root).T / np.sqrt(m)
            transforms["slope"] = Affine(least_squares, errors, matrix=True)
        if "tails" in self.priors:
            transforms["residual"] = Sinh()
        x_sd = np.maximum(np.sqrt(diagonal(self._errors)[:, :-1]), _LEAST_ERROR * self._sd[:-1])
        transforms["forced_x"] = Affine(filled, np.where(np.isnan(x), sd[:-1], x_sd))
        return with_coordinates(model, transforms, {"sigma": sd[-1]})

    def _kin(self, kinship: Any) -> Any:
        """The correlation between models."""
        family = self.data._dataset["family"].values
        return kinship * (family[:, None] == family).astype(float) + (1 - kinship) * np.eye(
            len(family)
        )

    @property
    def _errors(self) -> np.ndarray:
        """The covariance of each model's mean (X..., Y) about its forced values."""
        x, errors = self._points()[0], self._variability.errors
        return np.zeros((len(x), len(self._sd), len(self._sd))) if errors is None else errors

    @property
    def _x_is_exact(self) -> bool:
        return bool(np.isfinite(self._points()[0]).all() and not self._errors[:, :-1, :-1].any())

    def _model_predictors(
        self, x_mean: Any, x_covariance: Any, kinship: Any, slope: Any
    ) -> tuple[Any, Any]:
        """Add the models' X.

        Returns:
            What is known, given X, of each model's slope (forced X - x_mean) plus the internal
            variability of its Y: the mean and the variance.
        """
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_oc.constraints.model.distributions import in_turn, with_own_errors
        from bayes_oc.inference.parts.covariance import multivariate_normal

        def forced_x(name: str, **options: Any) -> Any:
            if kinship is None:
                return multivariate_normal(name, x_mean, x_covariance, dims=dims, **options)
            centre, rows = x_mean * np.ones((m, 1)), self._kin(kinship)
            return pm.MatrixNormal(
                name, centre, rowcov=rows, colcov=x_covariance, dims=dims, **options
            )

        x, errors, dims = self._points()[0], self._errors, ("model", "predictor")
        m, p = x.shape
        if self._x_is_exact:
            return ((forced_x("x", observed=x) - x_mean) * slope).sum(-1), errors[:, -1, -1]
        # Independent models' forced X is integrated out. That of related models is sampled.
        loadings = pt.concatenate([np.eye(p), slope[None]])
        if kinship is None:
            offset, joint = np.zeros((m, p)), errors + loadings @ x_covariance @ loadings.T
        else:
            offset = forced_x("forced_x", shape=x.shape) - x_mean
            joint = pt.as_tensor(errors + np.diag(np.r_[_LEAST_ERROR * self._sd[:-1], 0] ** 2))
        values = with_own_errors("x", x_mean + offset, joint[:, :p, :p], x, dims) - x_mean
        _, mean, covariance = in_turn(values, 1.0 * np.isfinite(x), offset @ loadings.T, joint, p)
        return mean[:, p], pt.maximum(covariance[:, p, p], 0)

    def _model_targets(self, line: Any, own: Any, sigma: Any, tails: Any, kinship: Any) -> None:
        """Add the models' Y, which scatter about `line` by `sigma` and by their `own` variances."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_oc.constraints.model.distributions import independent, related

        y = self._points()[1]
        options: dict[str, Any] = {
            "log": self._chosen.link == "log",
            "observed": y,
            "dims": "model",
        }
        if tails is not None and kinship is None and self._x_is_exact and not own.any():
            independent("y", line, sigma, tails, **options)
            return
        # Student's t as a normal with a random scale, which combines with the other options.
        scale = sigma * (
            np.ones_like(y)
            if tails is None
            else pm.Gamma("precision", tails / 2, tails / 2, dims="model") ** -0.5
        )
        if kinship is None:
            independent("y", line, pm.math.sqrt(scale**2 + own), None, **options)
        else:
            shared = scale[:, None] * self._kin(kinship) * scale
            related("y", line, shared + pt.diag(own), **options)
