"""One climate model's abrupt-4xCO2 run on its own (Sansom et al., section 2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.options import SamplerOptions, resolve_seed, stream
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.result import Result
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import physics, sensitivities
from bayes_oc.ebm.data import abrupt_run, check_ensemble, stacked_runs
from bayes_oc.ebm.kernel.system import LARGEST_LOGARITHM, PAPER_SIZE
from bayes_oc.ebm.kernel.timeline import Run, Timeline
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.model import assumptions
from bayes_oc.ebm.physics import ABRUPT_PARAMETERS as N
from bayes_oc.errors import notify, unknown
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.fit import Fit, FitSettings, Quantities, stacked, unstacked
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

_NAMES = list(physics.PARAMETERS[:N])
_STARTS = 24
_REACH = 9.0


def _padded(log_phi: np.ndarray) -> np.ndarray:
    """Add zeros for F_V and sigma_delta, which the kernel needs but an abrupt run does not use."""
    return np.pad(np.atleast_2d(log_phi), ((0, 0), (0, PAPER_SIZE - N)))


def _predict(log_phi: np.ndarray, runs: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Simulate the scenario's temperature and flux once for each row of log-parameters."""
    doublings = runs["doublings"].values
    run = Run(doublings, np.zeros_like(doublings), runs["temperature"].values)
    temperature, flux = simulate(_padded(log_phi), run, rng)
    dims = ("draw", "year")
    return xr.Dataset(
        {"temperature": (dims, temperature), "flux": (dims, flux)}, {"year": runs["year"]}
    )


class MaximumLikelihood(Result):
    """The maximum of the likelihood, and the covariance of the log-parameters there."""

    kind = "maximum likelihood"

    @property
    def parameters(self) -> "pd.Series[float]":
        """The 11 parameters at the maximum, by name, in the units of Sansom et al."""
        return pd.Series(np.exp(self.group("estimate")["log_phi"].values), _NAMES)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance (parameter, parameter) of their logarithms: the inverse Hessian."""
        return pd.DataFrame(self.group("estimate")["covariance"].values, _NAMES, _NAMES)

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the likelihood at the maximum."""
        return float(self.group("estimate")["log_likelihood"])

    def summary(self) -> pd.DataFrame:
        """The parameters at the maximum.

        Returns:
            A row for each, with its `estimate` and the `sd of logarithm`.
        """
        errors = np.sqrt(np.diag(self.covariance))
        return pd.DataFrame({"estimate": self.parameters, "sd of logarithm": errors})

    def predict(self, draws: int = 2000, seed: int | None = None) -> xr.Dataset:
        """Simulate the climate model's scenario run, from CO2-equivalent forcing alone.

        The log-parameters are normal, truncated at +-15. The limit matters only for one that the
        run does not identify.

        Args:
            draws: How many runs.
            seed: Fixes the random numbers.

        Returns:
            `temperature` in °C and `flux` in W m-2 (draw, year).
        """
        rng = stream(resolve_seed(seed), "predict")
        log_phi = np.empty((0, N))
        while len(log_phi) < draws:
            more = rng.multivariate_normal(np.log(self.parameters), self.covariance, draws)
            log_phi = np.r_[log_phi, more[(abs(more) < LARGEST_LOGARITHM).all(1)]][:draws]
        return _predict(log_phi, self.group("input_ensemble"), rng)

    def headline(self) -> str:
        name = self.group("input_ensemble")["model"].item()
        ecs = self.parameters["F_C"] / self.parameters["k1"]
        return f"Maximum likelihood for {name}: {self.log_likelihood:.2f}, ECS {ecs:.2f} {CELSIUS}."


@dataclass(frozen=True, kw_only=True)
class AbruptOptions:
    name: str
    ordered: bool


@dataclass(frozen=True, kw_only=True)
class AbruptSettings(FitSettings):
    options: AbruptOptions


class AbruptFit(Fit):
    """The posterior of `AbruptEBM`."""

    kind = "abrupt"
    settings: AbruptSettings

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(sensitivities.with_corrected_tcr(tree))

    @property
    def ecs(self) -> SampleEstimate:
        """The climate model's equilibrium climate sensitivity, in °C."""
        return SampleEstimate(self.quantities()["ECS"], units=CELSIUS)

    @property
    def tcr(self) -> SampleEstimate:
        """Its transient climate response, in °C."""
        return SampleEstimate(self.quantities()["TCR"], units=CELSIUS)

    def predict(self, seed: int | None = None) -> xr.Dataset:
        """Simulate the climate model's scenario run, from CO2-equivalent forcing alone.

        Args:
            seed: By default the fit's own.

        Returns:
            `temperature` in °C and `flux` in W m-2 (draw, year), for each posterior draw.
        """
        rng = stream(self.seed if seed is None else resolve_seed(seed), "predict")
        return _predict(stacked(self.posterior["log_phi"]), self.group("input_ensemble"), rng)

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """The predicted scenario against the climate model's own run.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: The probability of the central interval.

        Returns:
            The axes.
        """
        run = self.group("input_ensemble")["temperature"].squeeze("model")
        from bayes_oc.ebm.figures.projections import plot_prediction

        return plot_prediction(self.predict()["temperature"], run, level=level, ax=ax)

    def quantities(self) -> Quantities:
        log_phi, run = stacked(self.posterior["log_phi"]), self.group("input_ensemble")
        of_boxes = unstacked(physics.tcr(log_phi), self.posterior)
        return {
            "ECS": unstacked(physics.ecs(log_phi), self.posterior, units=CELSIUS),
            "TCR": sensitivities.models_tcr(
                of_boxes, physics.TCR_RATIO, run, stream(self.seed, "tcr")
            ),
        }

    def summary_quantities(self) -> Quantities:
        return self.quantities() | {"log_phi": self.posterior["log_phi"]}

    def headline(self) -> str:
        name = self.group("input_ensemble")["model"].item()
        return f"ECS of {name} is {self.ecs.describe()}. {self.diagnostics!r}"


class AbruptEBM(BayesianModel[AbruptFit]):
    """The three-box model for one climate model's abrupt-4xCO2 run.

    Args:
        ensemble: An ensemble, as for `HierarchicalEBM`.
        name: The climate model.
        ordered: Restrict the posterior to C2 < C3.
        priors: A prior for `log_phi`, the logarithms of the 11 parameters.
    """

    fit_class = AbruptFit
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"draws": 1500, "tune": 700}

    def __init__(
        self, ensemble: xr.Dataset, name: str, *, ordered: bool = True, priors: Priors | None = None
    ) -> None:
        checked = check_ensemble(ensemble)
        if name not in checked["model"]:
            raise unknown("model", name, checked["model"].values)
        self.ensemble, self.name, self.ordered = checked.sel(model=[name]), name, bool(ordered)
        self._timeline = Timeline(abrupt_run(self.ensemble))
        super().__init__(priors, ensemble=self.ensemble, name=name, ordered=self.ordered)

    def maximum_likelihood(self) -> MaximumLikelihood:
        """The unrestricted maximum, from several starts, and the inverse Hessian there.

        Returns:
            The parameters there, and the covariance of their logarithms.

        Warns:
            DataWarning: If the likelihood is flat in some direction. The standard deviation in
                that direction is then capped at a factor of ten.
        """

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient, _ = self._timeline.with_gradient(_padded(x))
            return -max(value[0], -1e12), -gradient[0, :N]

        centre = physics.PRIOR_CENTRE[:N]
        starts = centre + 0.7 * np.random.default_rng(0).normal(size=(_STARTS, N))
        options = {"maxiter": 2000, "ftol": 1e-13, "maxcor": 25}
        bounds = np.column_stack([centre - _REACH, centre + _REACH])
        results = [
            minimize(objective, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for x in (centre, *starts)
        ]
        best = min(results, key=lambda result: result.fun)
        hessian, least = self._timeline.curvature(_padded(best.x))[1][0, :N, :N], np.log(10) ** -2
        values, vectors = np.linalg.eigh(hessian)
        if values[0] < least:
            notify(
                f"The run of {self.name} does not identify "
                f"{_NAMES[np.abs(vectors[:, 0]).argmax()]}; "
                "its uncertainty is capped at a factor of ten. The posterior is the better summary."
            )
        covariance = np.linalg.inv(physics.clip_eigenvalues(hessian, least))
        estimate = xr.Dataset(
            {
                "log_phi": ("parameter", best.x),
                "covariance": (("parameter", "other_parameter"), (covariance + covariance.T) / 2),
                "log_likelihood": -best.fun,
            },
            {"parameter": _NAMES},
        )
        groups = {"estimate": estimate, "input_ensemble": self.ensemble}
        return MaximumLikelihood.from_groups(groups)

    def default_priors(self) -> dict[str, Prior]:
        return {"log_phi": Prior("Normal", mu=physics.PRIOR_CENTRE[:N], sigma=physics.PRIOR_SD)}

    def assumptions(self) -> list[Assumption]:
        return assumptions.of_abrupt(self)

    def inputs(self) -> dict[str, xr.Dataset]:
        return {"ensemble": self.ensemble}

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.ebm.model.distributions import EnergyBalance
        from bayes_oc.inference.parts.variables import from_prior, restrict, with_gaps

        data = stacked_runs(self.ensemble, scenario=False)
        model.add_coords({**data.indexes, "parameter": _NAMES})
        forcing = [pm.Data(x, data[x].values, dims="step") for x in ("doublings", "aerosol_depth")]

        log_phi = from_prior("log_phi", self.priors["log_phi"], "parameter")
        sensitivities.define(log_phi, sensitivities.TYPICAL_RATIO)
        run = with_gaps(data["runs"])
        EnergyBalance("run", log_phi[None], None, *forcing, observed=run, dims=data["runs"].dims)
        if self.ordered:
            restrict("ordering", log_phi[physics.C2] - log_phi[physics.C3])

    def finish(self, fit: AbruptFit) -> AbruptFit:
        fit.idata["posterior"] = fit.posterior.assign(tcr=fit.quantities()["TCR"])
        return fit

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """Draw from the prior, leaving `tcr` out of the true values.

        The PyMC model's `tcr` has the typical ratio, but a fit's has its scatter too.
        """
        other, truth = super().simulate(rng)
        return other, {name: x for name, x in truth.items() if name != "tcr"}

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        from bayes_oc.inference.parts.transforms import Affine, with_coordinates

        return with_coordinates(model, {"log_phi": Affine(physics.PRIOR_CENTRE[:N], 0.3)})
