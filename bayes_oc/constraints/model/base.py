"""What the two PyMC models of a constraint share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_oc.constraints.closed_form import Array, Moments
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import unconstrained
from bayes_oc.constraints.held_out import arrays_of, run_names, single_runs
from bayes_oc.constraints.pointwise import by_family
from bayes_oc.constraints.predictive import PredictiveCheck, predictive_check
from bayes_oc.constraints.relation import ConstraintOptions, Linked, departure_scales
from bayes_oc.constraints.results import ConstraintFit
from bayes_oc.constraints.screening import require_variability, warn_of_extrapolation
from bayes_oc.constraints.variability import Variability, positive_part
from bayes_oc.core.options import derive_seed, resolve_seed, stream
from bayes_oc.core.priors import Priors
from bayes_oc.core.settings import fields_of
from bayes_oc.errors import InputError, muted, unknown
from bayes_oc.inference.fit import revised
from bayes_oc.inference.folds import Fold, Prediction
from bayes_oc.inference.model import BayesianModel

# A noiseless observation gets this share of X's spread as noise, so one model serves both cases.
_LEAST_NOISE = 1e-6


class ConstraintModel(BayesianModel[ConstraintFit]):
    """The real world's part of a constraint: its observation, its Y, and the held-out test."""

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
        if options["internal_variability"]:
            require_variability(data)
        self._chosen = ConstraintOptions(**options)
        self.data = self._usable(data)
        warn_of_extrapolation(self.data)
        self._moments, self._forced, self._variability = Linked.of(self.data, self._chosen)
        self._sd = np.sqrt(np.diag(self._moments.covariance))
        self._noise = self._variability.total_noise + np.diag((_LEAST_NOISE * self._sd[:-1]) ** 2)
        super().__init__(priors, data=self.data, **options)

    def _usable(self, data: ConstraintData) -> ConstraintData:
        return data

    def prior_predictive(self, draws: int = 1000, seed: int | None = None) -> PredictiveCheck:
        """Draw replicas of the data from the priors, and find how unusual the real data are.

        Args:
            draws: The number of replicas.
            seed: Fixes them.

        Returns:
            A table of statistics, with the `replicas` and a figure.
        """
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

    def _around_observation(self, moments: Moments, observed: np.ndarray) -> Any:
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
        observed = multivariate_normal(
            "observed", real_x, noise, observed=self.data.observed, dims="predictor"
        )
        if (confidence := self._chosen.sign_confidence) is not None:
            line, sigma = self._depart_from_models(confidence, real_x, line, sigma)
        value = line + sigma * residual
        if self._variability.world[-1, -1] > 0:
            value = value + self._variability_of_y(observed - real_x, noise)
        pm.Deterministic("prediction", pm.math.exp(value) if self._chosen.link == "log" else value)

    def _variability_of_y(self, error_of_x: Any, noise: Any) -> Any:
        """The internal variability in the real world's Y, given the error of its observed X."""
        import pymc as pm
        import pytensor.tensor as pt

        cross, variance = self._variability.world[:-1, -1], self._variability.world[-1, -1]
        slopes = pt.linalg.solve(noise, cross, b_ndim=1)
        unexplained = pt.sqrt(pt.maximum(variance - (slopes * cross).sum(), 0))
        return (slopes * error_of_x).sum() + unexplained * pm.Normal("variability")

    def _depart_from_models(
        self, confidence: float, real_x: Any, line: Any, sigma: Any
    ) -> tuple[Any, Any]:
        """Williamson and Sansom (2019): the real world's regression scatters around the models'."""
        import pymc as pm

        shared, root = departure_scales(self._forced, confidence, known=self._family == "HEC")
        shift = pm.Normal("departure", shape=len(root) + 2)
        tilt = ((root * shift[2:]).sum(1) * (real_x - self._forced.mean[:-1])).sum()
        return line + shared[0] * shift[0] + tilt, abs(sigma + shared[1] * shift[1])

    def ensemble_members(self) -> dict[str, str]:
        self.data.points("Cross-validation")
        return self.data.families()

    def _held_out_world(self, name: str) -> Variability:
        """The errors of one run of this model, seen as the real world is."""
        world = self.data._variability(self._chosen.internal_variability)._replace(forced=False)
        in_model = self.model["observation_noise"].get_value()
        if not np.array_equal(in_model, self._noise):  # `pm.set_data` has changed it.
            world = world._replace(noise=positive_part(in_model - world.world[:-1, :-1]))
        if world.errors is not None and self.data._variability().errors is None:
            world = world._replace(run=world.errors[self.data.models.index(name)])
        return world

    def _runs_of(self, name: str, seed: int) -> Array:
        """The model's single runs (run, variable) that have Y and some X."""
        arrays = arrays_of(self.data)
        if self.data._variability().errors is None:
            arrays = {part: arrays[part] for part in ("x", "y")}
        runs = single_runs(arrays, self.data.models, seed)[self.data.models.index(name)]
        return runs[np.isfinite(runs[:, -1]) & np.isfinite(runs[:, :-1]).any(1)]

    def hold_out(self, names: list[str], seed: int, **options: Any) -> Fold:
        """Fit without these climate models, and predict each of their runs; for `cross_validate`.

        Args:
            names: The models to hold out. Each run's X is seen through the real world's noise.
            seed: Fixes that noise and the fits.
            **options: Those of `fit`.

        Returns:
            Draws of each run's Y, by this model and with no constraint.
        """
        others, predictions, diagnostics = self.data._dataset.drop_sel(model=names), [], []
        several = others.sizes.get("run", 1) > 1
        for own_seed, name in enumerate(names, seed):
            runs, world = self._runs_of(name, own_seed), self._held_out_world(name)
            zero, rng = np.zeros(len(world.noise)), stream(own_seed, "noise")
            seen = runs[:, :-1] + rng.multivariate_normal(zero, world.noise, len(runs))
            # The fit observes the first run. The other runs are predicted from its draws.
            first = np.where(np.isnan(seen[0]), others["x"].mean("model"), seen[0])
            data = ConstraintData.from_dataset(others.assign(observed=("predictor", first)))
            with muted():
                fold = self.replace(data=data)
            fit = fold.fit(own_seed, **options)
            diagnostics.append(fit.diagnostics)
            if world.errors is not None:
                world = world._replace(errors=data._dataset["error_covariance"].values)
            if world.errors is None and np.isfinite(seen).all():
                draws = fit.posterior["prediction"].values.reshape(-1, 1)
            else:
                draws = np.column_stack([fit._at(x, world).values for x in seen])
            baseline = unconstrained(data, world).draws(
                len(draws), derive_seed(own_seed, "unconstrained")
            )
            truth = xr.DataArray(runs[:, -1], {"run": run_names(len(runs))})
            both = {self._family: draws, "unconstrained": np.tile(baseline, (len(runs), 1)).T}
            predictions += [
                Prediction(name, data.target, method, truth, values)
                if several
                else Prediction(name, data.target, method, truth.item(), values[:, 0])
                for method, values in both.items()
            ]
        return Fold(predictions, max(diagnostics, key=lambda x: len(x.problems)))
