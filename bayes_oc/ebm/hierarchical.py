"""The hierarchical energy balance model as a PyMC model."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.ebm import physics
from bayes_oc.ebm._approximation import Approximation, approximate, approximate_real_world, refine
from bayes_oc.ebm._perfect_model import hold_out
from bayes_oc.ebm._timeline import Timeline
from bayes_oc.ebm._trajectories import simulate
from bayes_oc.ebm.data import (
    abrupt_run,
    check_ensemble,
    check_observations,
    ensemble_timeline,
    observed_run,
    scenario_run,
)
from bayes_oc.ebm.fit import EnsembleFit, check_kappa, stacked
from bayes_oc.ebm.projection import Projection
from bayes_oc.errors import InputError
from bayes_oc.inference.model import BayesianModel, Fold
from bayes_oc.inference.options import SamplerOptions, derive_seed
from bayes_oc.inference.priors import Prior, Priors

if TYPE_CHECKING:
    import pymc as pm

_PILOT: dict[str, Any] = {"draws": 120, "tune": 100, "chains": 2, "thin": 1, "target_accept": 0.75}


class HierarchicalEBM(BayesianModel[Any]):
    """Climate models as exchangeable three-box energy balance models with forcing discrepancy.

    Sansom et al. (2021), arXiv:2101.08198. `fit()` returns an `EnsembleFit`, whose `constrain`
    gives projections, or the `Projection` itself if there are observations.

    Args:
        ensemble: Runs and forcing, from `datasets.cmip5`, `datasets.cmip6` or `read_ensemble`.
        observations: Observed temperature, from `datasets.hadcrut4` or `read_observations`.
        kappa: How much further the real world may lie from the ensemble's centre than a model.
        joint: Let the observations feed back on the ensemble. By default they do not: the
            posterior is the cut of the paper's equation 19.
        ordered: Restrict to C2 < C3, which removes a second mode in which the boxes swap roles.
        priors: Priors for `mu`, `covariance` and `sigma_nu`, or one of "flat", "lkj" and "wide".
    """

    _sampler_defaults: ClassVar[dict[str, Any]] = {
        "draws": 1250,
        "tune": 300,
        "target_accept": 0.85,
    }

    def __init__(
        self,
        ensemble: xr.Dataset,
        observations: xr.Dataset | None = None,
        *,
        kappa: float = 1.0,
        joint: bool = False,
        ordered: bool = True,
        priors: Priors | str | None = None,
    ) -> None:
        self.ensemble = check_ensemble(ensemble, fewest=2)
        self.observations = None
        if observations is not None:
            self.observations = check_observations(observations, self.ensemble["year"].values)
        elif joint or kappa != 1:
            raise InputError("kappa and joint concern the real world, so they need observations.")
        self.kappa, self.joint, self.ordered = check_kappa(kappa), bool(joint), bool(ordered)
        self._start: Approximation | None = None
        super().__init__(
            priors, ensemble=self.ensemble, observations=self.observations, **self._options()
        )

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        """The paper's flat priors, and two covariance priors that do not squeeze the ensemble."""
        vague = 0.001**-0.5
        return {
            "flat": {
                "mu": Prior("Normal", mu=0, sigma=vague),
                "sigma_nu": Prior("LogNormal", mu=0, sigma=vague),
            },
            "lkj": {"covariance": Prior("LKJ", eta=1, sd_median=0.25, sd_log_sd=1)},
            "wide": {"covariance": Prior("InverseWishart", nu=13, scale=0.05)},
        }

    @property
    def alternatives(self) -> dict[str, dict[str, Any]]:
        """The named priors and, with observations, kappa above 1.

        For the paper's "all models", add `{"ensemble": datasets.cmip5(scenario, "all")}`.
        """
        kappas = () if self.observations is None else (1.2, 1.5, 2.0)
        return super().alternatives | {f"kappa {kappa:g}": {"kappa": kappa} for kappa in kappas}

    def _default_priors(self) -> dict[str, Prior]:
        return physics.default_priors()

    def _options(self) -> dict[str, Any]:
        return {"kappa": self.kappa, "joint": self.joint, "ordered": self.ordered}

    def _inputs(self) -> dict[str, xr.Dataset]:
        return {"ensemble": self.ensemble}

    def _sample(
        self, options: SamplerOptions, earlier: xr.Dataset | None
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """A short pilot run first improves the sampler's coordinates; the posterior is the same."""
        if self._extensions():
            return super()._sample(options, None)
        costs = {}
        if earlier is None:
            short = dataclasses.replace(options, seed=derive_seed(options.seed, "pilot"), **_PILOT)
            earlier, statistics = super()._sample(short, None)
            costs = {f"pilot_{name}": value for name, value in statistics.attrs.items()}
        refined = self._replace()
        with threadpool_limits(1):
            draws = (stacked(earlier[name]) for name in ("log_phi", "nu", "covariance"))
            refined._start = refine(ensemble_timeline(self.ensemble), *draws)
        posterior, statistics = BayesianModel._sample(refined, options, None)
        return posterior, statistics.assign_attrs(costs)

    def _define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.ebm import _graph

        timeline, years = ensemble_timeline(self.ensemble), self.ensemble["year"].values
        with threadpool_limits(1):
            start = self._start or approximate(timeline, len(years), self.ordered)
        model.add_coords({"model": self.ensemble["model"].values, "year": years})
        model.add_coords(dict.fromkeys(("parameter", "other_parameter"), physics.PARAMETERS))

        mu, covariance, nu = self._shared_variables(model, start)
        log_phi = _graph.exchangeable("log_phi", mu, covariance, start.likelihood, "model")
        total = _graph.log_likelihood("runs", timeline, log_phi, nu).sum()
        if self.ordered:
            _graph.keep_ordered("ordering", log_phi)
        if self.joint and self.observations is not None:
            observed = Timeline(observed_run(self.ensemble, self.observations))
            near = approximate_real_world(observed, start, self.kappa, self.ordered)
            model.add_coord("world", ["real"])
            wider = np.float64(self.kappa**2) * covariance
            real = _graph.exchangeable("real_log_phi", mu, wider, near, "world")
            total += _graph.log_likelihood("observed", observed, real, nu[: len(observed.drivers)])[
                0
            ]
            if self.ordered:
                _graph.keep_ordered("real_ordering", real)
        pm.Deterministic("log_likelihood", total)

    def _shared_variables(self, model: "pm.Model", start: Approximation) -> tuple[Any, Any, Any]:
        """mu, the covariance and nu. The transforms change the sampler's view, not the model."""
        import pymc as pm

        from bayes_oc.ebm._graph import ConditionalDrift
        from bayes_oc.inference import covariance
        from bayes_oc.inference.variables import Affine, variable

        variances, axes = np.linalg.eigh(start.covariance)
        standard_errors = axes * np.sqrt((variances + 0.003) / self.ensemble.sizes["model"])
        around = Affine(start.mu, standard_errors, matrix=True)
        mu = variable("mu", self._priors["mu"], "parameter", around)
        logarithm = np.diag(np.log(variances))[np.tril_indices(13)]
        sigma = covariance.variable(
            "covariance",
            self._priors["covariance"],
            ("parameter", "other_parameter"),
            covariance.MatrixLogarithm(axes, logarithm, 0.3),
        )
        sigma_nu = variable("sigma_nu", self._priors["sigma_nu"], positive=True)
        drift = ConditionalDrift(start.drift)
        nu = pm.Normal("nu", 0, sigma_nu, default_transform=drift, shape=len(start.nu), dims="year")
        model.set_initval(sigma_nu, start.sigma_nu)
        model.set_initval(nu, start.nu)
        return mu, sigma, nu

    def _finish(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> EnsembleFit:
        if self.joint and self.observations is not None:
            groups["posterior"] = groups["posterior"].squeeze("world", drop=True)
            return Projection._from_real_world(groups, self.observations, settings)._diagnose()
        fit = EnsembleFit(EnsembleFit._tree_of(groups, **settings))
        if self.observations is None:
            return fit._diagnose()
        return fit._constrain(self.observations, self.kappa, None)

    def _data(self) -> dict[str, xr.Dataset]:
        return self._inputs() | (
            {} if self.observations is None else {"observations": self.observations}
        )

    def _split(self) -> tuple[Self, dict[str, Any]]:
        return (
            (self, {})
            if self.joint or self.kappa == 1
            else (self._replace(kappa=1.0), {"kappa": self.kappa})
        )

    def _vary(self, fit: Projection, changes: dict[str, Any]) -> Projection:
        return fit.constrain(fit.observations, **changes)

    def _folds(self) -> list[str]:
        if self.ensemble.sizes["model"] < 3:
            raise InputError("Cross-validation needs at least 3 models.")
        return [str(name) for name in self.ensemble["model"].values]

    def _hold_out(self, name: str, seed: int, options: dict[str, Any]) -> Fold:
        return hold_out(self, name, seed, options)

    def _simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, Any]]:
        from bayes_oc.inference import covariance
        from bayes_oc.inference.variables import draw

        models, years = self.ensemble.sizes["model"], self.ensemble.sizes["year"]
        while True:
            mu = draw(self._priors["mu"], (13,), rng)
            sigma = covariance.draw(self._priors["covariance"], 13, rng)
            log_phi = rng.multivariate_normal(mu, sigma, models)
            real = rng.multivariate_normal(mu, self.kappa**2 * sigma)
            restricted = np.vstack([log_phi, real]) if self.joint else log_phi
            if not self.ordered or physics.is_ordered(restricted).all():
                break
        sigma_nu = draw(self._priors["sigma_nu"], (), rng)
        nu = sigma_nu * rng.normal(size=years)
        truth = {"mu": mu, "log_phi": log_phi, "sigma_nu": sigma_nu}

        ensemble, run = self.ensemble.copy(deep=True), scenario_run(self.ensemble)
        runs = (*simulate(log_phi, run, rng, nu), *simulate(log_phi, abrupt_run(ensemble), rng))
        names = ("temperature", "flux", "abrupt_temperature", "abrupt_flux")
        for name, values in zip(names, runs, strict=True):
            ensemble[name] = ensemble[name] * 0 + values
        if self.observations is None:
            return self._replace(ensemble=ensemble), truth

        if not self.joint:
            real = physics.draw_parameters(
                mu[None], self.kappa**2 * sigma[None], self.ordered, rng
            )[0]
        warming = simulate(real[None], run, rng, nu)[0][0]
        observations = self.observations.copy(deep=True)
        past = observations.sizes["year"]
        noise = observations["sd"].values * rng.normal(size=past)
        observations["temperature"] = observations["temperature"] * 0 + warming[:past] + noise
        truth |= {"real_log_phi": real, "final_warming": warming[-1]}
        return self._replace(ensemble=ensemble, observations=observations), truth
