"""The hierarchical energy balance model as a PyMC model."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.core.options import SamplerOptions, derive_seed
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.ebm import evidence as other_evidence
from bayes_oc.ebm import physics, record, sensitivities
from bayes_oc.ebm.data import (
    check_ensemble,
    ensemble_timeline,
    families_of,
    stacked_runs,
    with_runs,
)
from bayes_oc.ebm.kernel.timeline import Timeline
from bayes_oc.ebm.model import assumptions
from bayes_oc.ebm.model.approximation import (
    Approximation,
    approximate,
    approximate_real_world,
    refine,
)
from bayes_oc.ebm.model.constraining import constrained, is_cut
from bayes_oc.ebm.model.observed import check_real_inputs
from bayes_oc.ebm.model.perfect_model import SHORT_REAL_WORLD, PerfectModelTest
from bayes_oc.ebm.model.real_world import RealWorldEBM
from bayes_oc.ebm.model.slow_size import learned_prior
from bayes_oc.ebm.results.ensemble import KEY_PARAMETERS, EnsembleFit, with_tcr_of_models
from bayes_oc.ebm.results.projection import Projection, with_real_world
from bayes_oc.ebm.settings import check_kappa
from bayes_oc.ebm.structure import Structure, bend, excess_mixing, slow_steps
from bayes_oc.errors import InputError, muted
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.compat import quietly
from bayes_oc.inference.diagnostics import Diagnostics, diagnose
from bayes_oc.inference.fit import revised, stacked
from bayes_oc.inference.folds import Fold
from bayes_oc.inference.model import BayesianModel, carry_observed

if TYPE_CHECKING:
    import pymc as pm

_NOTHING_SEEN: dict[str, Any] = {
    "observations": None,
    "evidence": {},
    "heat": None,
    "aerosols": False,
}
_OF_REAL_WORLD = ("tcr_ratio", "aerosol_scale")
_PILOTED = ("log_phi", "nu", "covariance")
_PILOT: dict[str, Any] = {"draws": 120, "tune": 100, "chains": 2, "thin": 1, "target_accept": 0.75}


class HierarchicalEBM(BayesianModel[Any]):
    """Climate models as exchangeable three-box energy balance models with forcing discrepancy.

    Sansom et al. (2021), arXiv:2101.08198. `fit()` returns an `EnsembleFit`, whose `constrain`
    gives projections, or the `Projection` itself if there are observations.

    Args:
        ensemble: Runs and forcing, from `datasets.cmip5`, `datasets.cmip6` or `read_ensemble`.
        observations: Observed temperature, from `datasets.hadcrut4` or `read_observations`.
        structure: "paper", whose intervals are too narrow, or "extended", which adds an error that
            grows with time, curvature, dependence within families, and the record's errors.
        families: Each model's family, as a dict by name; by default the ensemble's `family`.
        kappa: How much further the real world may lie from the ensemble's centre than a model.
        joint: Sample the real world with the ensemble, in one model. By default the ensemble is
            fitted first, and then `EnsembleFit.constrain` is called.
        ordered: Restrict to C2 < C3, which removes a second mode in which the boxes swap roles.
            The extended structure also penalises k3 / C2 above 0.2 a year, which removes a third.
        evidence: Distributions of the real world's "ecs" or "tcr", as for `RealWorldEBM`.
        heat: Observed heat content, as for `RealWorldEBM`.
        aerosols: Whether the real world's aerosol forcing is free, as for `RealWorldEBM`.
        priors: Priors for `mu`, `covariance` and `sigma_nu`, or one of "flat", "lkj" and "wide".
            The extended structure has more. Unless you give that of `sigma_slow`, it is learned
            from held-out families when it is first needed.
    """

    fit_class = EnsembleFit
    fixed_data = ("doublings", "aerosol_depth")
    _pilot_of_all: xr.Dataset | None = None
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "draws": 500,
        "tune": 150,
        "target_accept": 0.85,
    }

    def __init__(
        self,
        ensemble: xr.Dataset,
        observations: xr.Dataset | None = None,
        *,
        structure: str = "paper",
        families: Mapping[str, str] | Sequence[str] | pd.Series | None = None,
        kappa: float = 1.0,
        joint: bool = False,
        ordered: bool = True,
        evidence: Priors | None = None,
        heat: xr.Dataset | None = None,
        aerosols: bool | xr.Dataset = False,
        priors: Priors | str | None = None,
    ) -> None:
        self.structure = Structure.named(structure)
        self.ensemble = check_ensemble(ensemble, 2, families)
        self.kappa, self.joint, self.ordered = check_kappa(kappa), bool(joint), bool(ordered)
        self.real, self.observations = None, None
        data = dict(_NOTHING_SEEN)
        if observations is not None:
            self.real = check_real_inputs(
                self.ensemble, self.structure, observations, heat, aerosols, evidence, priors
            )
            self.observations, data = self.real.observations, self.real.arguments()
        elif joint or kappa != 1 or evidence or heat is not None or aerosols is not False:
            raise InputError(
                "kappa, joint, evidence, heat and aerosols concern the real world, so they need "
                "observations."
            )
        self.evidence = data["evidence"]
        options = {"kappa": self.kappa, "joint": self.joint, "ordered": self.ordered}
        super().__init__(priors, ensemble=self.ensemble, structure=structure, **data, **options)
        stated = super().priors
        given = self.named_priors[priors] if isinstance(priors, str) else priors or {}
        self._given_priors = {name: stated[name] for name in given}
        self._to_learn = self.structure is Structure.EXTENDED and "sigma_slow" not in given
        self._worked_out = {x: record.ratio_prior(stated[x]) for x in stated if x == "air_ratio"}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        """An extended fit that was saved without a slow error gets the model that gave it."""
        if "temperature" not in inputs["ensemble"]:
            raise InputError(
                "The ready-made fit does not hold the models' runs. Its model, for model=, is "
                'HierarchicalEBM(datasets.cmip6("ssp245", "all"), structure="extended").'
            )
        if "priors" in options:
            options["structure"] = Structure.of_saved(options["structure"], options["priors"])
        return cls(**{**inputs, **options})

    def without_real_world(self) -> Self:
        """The model of the ensemble alone.

        Returns:
            A new model with no observations, evidence or heat uptake.
        """
        priors = {x: prior for x, prior in self._given_priors.items() if x not in _OF_REAL_WORLD}
        return self.replace(**_NOTHING_SEEN, kappa=1.0, joint=False, priors=priors)

    @property
    def priors(self) -> dict[str, Prior]:
        if self._to_learn:
            self._worked_out["sigma_slow"], self._to_learn = learned_prior(self.ensemble), False
        return super().priors | self._worked_out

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
            "wide": {"covariance": Prior("InverseWishart", nu=len(self._parameters), scale=0.05)},
        }

    @property
    def alternatives(self) -> dict[str, dict[str, Any]]:
        """The named priors and, with observations, kappa above 1.

        For the paper's "all models", add `{"ensemble": datasets.cmip5(scenario, "all")}`.
        """
        kappas = () if self.observations is None else (1.2, 1.5, 2.0)
        return super().alternatives | {f"kappa {kappa:g}": {"kappa": kappa} for kappa in kappas}

    def assumptions(self) -> list[Assumption]:
        return assumptions.of_hierarchy(self)

    @property
    def unsampled_options(self) -> tuple[str, ...]:
        return () if self.joint else ("kappa",)

    @property
    def _parameters(self) -> tuple[str, ...]:
        return self.structure.parameters

    def default_priors(self) -> dict[str, Prior]:
        families = families_of(self.ensemble)
        priors = physics.extended_priors(related=len(set(families.values())) < len(families))
        if self.structure is Structure.PAPER:
            priors = physics.default_priors()
        elif self.structure is Structure.EARLY_EXTENDED:
            del priors["sigma_slow"], priors["air_ratio"]
        if self.joint:
            priors["tcr_ratio"] = physics.TCR_RATIO
            if self.real is not None and "air_ratio" in priors:
                priors["air_ratio"] = record.air_ratio_of(self.real.observations)
        if self.real is not None and self.real.aerosols is not None:
            priors["aerosol_scale"] = physics.AEROSOL_SCALE
        return priors

    def inputs(self) -> dict[str, xr.Dataset]:
        return {"ensemble": self.ensemble} | ({} if self.real is None else self.real.inputs())

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.ebm.model.distributions import EnergyBalance, RelatedNormal, SharedSteps
        from bayes_oc.ebm.model.record_model import define_record
        from bayes_oc.inference.parts.covariance import multivariate_normal
        from bayes_oc.inference.parts.variables import RESTRICTION, from_prior, restrict, with_gaps

        data, priors, rows = stacked_runs(self.ensemble), self.priors, ("model", "parameter")
        model.add_coords({**data.indexes, "year": self.ensemble["year"].values})
        model.add_coords(dict.fromkeys(("parameter", "other_parameter"), self._parameters))
        forcing = [pm.Data(x, data[x].values, dims="step") for x in ("doublings", "aerosol_depth")]

        mu = from_prior("mu", priors["mu"], "parameter")
        covariance = from_prior(
            "covariance", priors["covariance"], ("parameter", "other_parameter")
        )
        sigma_nu = from_prior("sigma_nu", priors["sigma_nu"], positive=True)
        if self.structure is not Structure.PAPER:
            factor, memory = (from_prior(x, priors[x]) for x in ("shared_factor", "shared_memory"))
            expected = factor * (physics.DOUBLING_FORCING * self.ensemble["doublings"].values)
            nu = SharedSteps("nu", expected, memory, sigma_nu, dims="year")
        else:
            nu = pm.Normal("nu", 0, sigma_nu, dims="year")
        if "family_correlation" in priors:
            kinship = from_prior("family_correlation", priors["family_correlation"])
            families = self.ensemble["family"].values
            log_phi = RelatedNormal("log_phi", mu, covariance, kinship, families, dims=rows)
        else:
            log_phi = multivariate_normal("log_phi", mu, covariance, dims=rows)
        prefix = sensitivities.OF_MODELS if self.joint else ""
        sensitivities.define(log_phi, sensitivities.TYPICAL_RATIO, "model", prefix)
        terms: dict[str, Any] = {}
        if self.structure is Structure.EXTENDED:
            shape = slow_steps(self.ensemble["year"].values)
            terms["slow_steps"] = np.pad(shape, (0, data.sizes["step"] - len(shape)))
            terms["slow_sd"] = from_prior("sigma_slow", priors["sigma_slow"], positive=True)
            terms["bend"] = bend
        runs = with_gaps(data["runs"])
        EnergyBalance("runs", log_phi, nu, *forcing, **terms, observed=runs, dims=data["runs"].dims)
        if self.ordered:
            restrict("ordering", log_phi[:, physics.C2] - log_phi[:, physics.C3])
            if self.structure is Structure.EXTENDED:
                pm.Potential(f"mixing{RESTRICTION}", -(excess_mixing(log_phi) ** 2).sum() / 2)
        if self.joint and self.real is not None:
            model.add_coord("world", ["real"])
            spread = np.float64(self.kappa**2) * covariance
            real = multivariate_normal("real_log_phi", mu, spread, dims=("world", "parameter"))
            seen = self.real.measurements_to_the_end(self.ensemble, self.structure)
            define_record(real[0], nu, seen, priors, self.structure, self.ordered)
            other_evidence.define(self.evidence, model)

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        """Coordinates from a Gaussian approximation, which a short pilot run improves."""
        draws = self._shared_pilot() if earlier is None else earlier
        with threadpool_limits(1):
            draws = self._pilot(model, options) if draws is None else draws
            arrays = (stacked(draws[name]) for name in _PILOTED)
            return self._around(model, refine(self._timeline(), *arrays))

    def _around(self, model: "pm.Model", start: Approximation) -> "pm.Model":
        from bayes_oc.ebm.model.coordinates import preconditioned

        if not self.joint or self.observations is None:
            return preconditioned(model, start, None)
        real = approximate_real_world(
            self.ensemble, self.observations, self.structure, start, self.kappa, self.ordered
        )
        return preconditioned(model, start, real)

    def _timeline(self) -> Timeline:
        """For the approximations, so a rough size of the slow error will do."""
        if self.structure is not Structure.EXTENDED:
            return ensemble_timeline(self.ensemble)
        prior = self.priors["sigma_slow"]
        centre = (
            np.exp(prior.parameters.get("mu", 0.0))
            if prior.distribution == "LogNormal"
            else physics.SLOW_SD
        )
        return ensemble_timeline(self.ensemble, float(centre), penalised=self.ordered)

    def _pilot(self, model: "pm.Model", options: SamplerOptions) -> xr.Dataset:
        from bayes_oc.inference.evaluation import labelled
        from bayes_oc.inference.nuts.driver import sample

        timeline, years = self._timeline(), self.ensemble.sizes["year"]
        centre = physics.EXTENDED_CENTRE[: len(self._parameters)]
        logging.getLogger("bayes_oc").info("Finding the mode, and then a short pilot run.")
        first = self._around(model, approximate(timeline, years, self.ordered, centre))
        seed = derive_seed(options.seed, "pilot")
        draws, _ = sample(first, dataclasses.replace(options, seed=seed, **_PILOT))
        return xr.Dataset({x: labelled(model, x, draws[x], "chain", "draw") for x in _PILOTED})

    def share_with_folds(self, options: SamplerOptions) -> None:
        """One pilot run sets the coordinates of every fold. It has no part in their posteriors."""
        whole = self.without_real_world()
        with threadpool_limits(1), quietly():
            self._pilot_of_all = whole._pilot(whole.model, options)

    def _shared_pilot(self) -> xr.Dataset | None:
        pilot = self._pilot_of_all
        return None if pilot is None else pilot.sel(model=self.ensemble["model"].values)

    def early_diagnostics(self, draws: Mapping[str, np.ndarray]) -> pd.DataFrame | None:
        labels = {"model": self.ensemble["model"].values, "parameter": list(self._parameters)}
        log_phi = xr.DataArray(draws["log_phi"], labels, ("chain", "draw", *labels))
        keys = {
            "log_phi": log_phi.sel(parameter=KEY_PARAMETERS),
            "sigma_nu": xr.DataArray(draws["sigma_nu"], dims=("chain", "draw")),
        }
        others = {"log_phi": log_phi.drop_sel(parameter=KEY_PARAMETERS)}
        return pd.concat([diagnose(keys, key=True), diagnose(others, key=False)])

    def finish(self, fit: EnsembleFit) -> EnsembleFit:
        if fit.settings.tcr_ratio is None:
            fit = with_tcr_of_models(fit)
        if self.real is None:
            return fit
        if self.joint:
            return with_real_world(fit, {"posterior": fit.posterior.squeeze("world", drop=True)})
        of_the_record = dict.fromkeys(f"input_{name}" for name in self.real.inputs())
        if not isinstance(fit, Projection):
            options = dataclasses.replace(fit.settings.options, kappa=1.0)
            priors = {x: prior for x, prior in fit.priors.items() if x not in _OF_REAL_WORLD}
            fit = revised(fit, groups=of_the_record, options=options, priors=priors)
        real = self._real_world(fit, **self.real.arguments())
        return constrained(real, fit.ensemble_fit.seed, {})

    def _real_world(self, fit: EnsembleFit, **seen: Any) -> RealWorldEBM:
        priors = {name: x for name, x in self._given_priors.items() if name in _OF_REAL_WORLD}
        with muted():  # The record was remarked on as this model was built.
            return RealWorldEBM(fit, kappa=self.kappa, priors=priors, **seen)

    def own_diagnostics(self, fit: EnsembleFit) -> Diagnostics:
        return (fit if fit.settings.ensemble_settings is None else fit.ensemble_fit).diagnostics

    def ensemble_members(self) -> dict[str, str]:
        if self.real is not None:
            self.real.refuse_evidence("a cross-validation")
        if self.ensemble.sizes["model"] < 3:
            raise InputError("Cross-validation needs at least 3 models.")
        return families_of(self.ensemble)

    def hold_out(
        self,
        names: list[str],
        seed: int,
        under: Mapping[str, xr.Dataset] | None = None,
        as_observed: bool = False,
        **options: Any,
    ) -> Fold:
        """Fit the ensemble without some climate models, and project each as the real world.

        Args:
            names: The climate models to leave out.
            seed: Fixes the random numbers.
            under: Other scenarios' ensembles to predict too, by name.
            as_observed: As for `cross_validate`.
            **options: For `fit`.

        Returns:
            The predictions of those models, with their true values.
        """
        test = PerfectModelTest(self.real, under or {}, as_observed)
        if self.joint:
            return test.of_joint_fits(self, names, seed, options)

        def project(fit: EnsembleFit, own_seed: int, **seen: Any) -> Projection:
            real = self._real_world(fit, **seen)
            return constrained(real, own_seed, {} if is_cut(real) else SHORT_REAL_WORLD)

        return test.of_two_stages(self.without_real_world(), names, seed, options, project)

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """Only the joint model has a real world, so the data come from that."""
        seen = self.observations
        if self.real is not None:
            self.real.refuse_evidence("a simulation")
            seen = record.without_baseline(self.real.observations)
        # A simulated model has no 1pctCO2 run.
        ensemble = self.ensemble.drop_vars("tcr", errors="ignore")
        whole = self.replace(
            ensemble=ensemble, observations=seen, joint=seen is not None, priors=self.priors
        )
        simulated, truth = BayesianModel.simulate(whole, rng)
        changes = {"ensemble": with_runs(ensemble, truth["runs"])}
        # The models' TCR is drawn after the fit, and so has no true value here.
        del truth["nu"], truth["covariance"], truth["tcr" if seen is None else "model_tcr"]
        if whole.real is not None:
            changes |= whole.real.simulated(truth["observed"][0])
            last = f"warming in {self.ensemble['year'].values[-1]}"
            truth[last] = truth["observed"][0, -1, 0] * truth.get("air_ratio", 1.0)
        other = self.replace(**changes, priors=self.priors)
        carry_observed(simulated, other)
        return other, truth
