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
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import (
    check_ensemble,
    check_observations,
    ensemble_timeline,
    families_of,
    stacked_runs,
    with_runs,
)
from bayes_oc.ebm.kernel.timeline import Timeline
from bayes_oc.ebm.model.approximation import (
    Approximation,
    approximate,
    approximate_real_world,
    refine,
)
from bayes_oc.ebm.model.perfect_model import hold_out
from bayes_oc.ebm.model.slow_size import learned_prior
from bayes_oc.ebm.results import evidence as other_evidence
from bayes_oc.ebm.results import record, sensitivities
from bayes_oc.ebm.results.cut import inner_problems
from bayes_oc.ebm.results.projection import (
    KEY_PARAMETERS,
    EnsembleFit,
    constrained,
    with_real_world,
)
from bayes_oc.ebm.settings import check_kappa
from bayes_oc.ebm.structure import bend, excess_mixing, has_slow_error, slow_steps
from bayes_oc.errors import InputError, unknown
from bayes_oc.inference.compat import quietly
from bayes_oc.inference.diagnostics import diagnose
from bayes_oc.inference.fit import stacked
from bayes_oc.inference.folds import Fold
from bayes_oc.inference.model import BayesianModel, carry_observed

if TYPE_CHECKING:
    import pymc as pm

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
        joint: Let the observations feed back on the ensemble. By default they do not: the
            posterior is the cut of the paper's equation 19.
        ordered: Restrict to C2 < C3, which removes a second mode in which the boxes swap roles.
            The extended structure also penalises k3 / C2 above 0.2 a year, which removes a third.
        evidence: Distributions of the real world's "ecs" or "tcr", as for `EnsembleFit.constrain`.
        priors: Priors for `mu`, `covariance` and `sigma_nu`, or one of "flat", "lkj" and "wide".
            The extended structure has more. Unless you give that of `sigma_slow`, it is learned
            from held-out families when it is first needed.
    """

    fit_class = EnsembleFit
    fixed_data = ("doublings", "aerosol_depth")
    _pilot_of_all: xr.Dataset | None = None
    _without_slow_error = False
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
        priors: Priors | str | None = None,
    ) -> None:
        if structure not in physics.STRUCTURES:
            raise unknown("structure", structure, physics.STRUCTURES)
        self.structure, self.ensemble = structure, check_ensemble(ensemble, 2, families)
        self.observations = None
        if observations is not None:
            self.observations = check_observations(observations, self.ensemble["year"].values)
        elif joint or kappa != 1 or evidence:
            raise InputError(
                "kappa, joint and evidence concern the real world, so they need observations."
            )
        self.evidence = other_evidence.check_evidence(evidence)
        self.kappa, self.joint, self.ordered = check_kappa(kappa), bool(joint), bool(ordered)
        options = {"kappa": self.kappa, "joint": self.joint, "ordered": self.ordered}
        data = {"ensemble": self.ensemble, "observations": self.observations}
        super().__init__(priors, structure=structure, evidence=self.evidence, **data, **options)
        stated = super().priors
        self._has_slow_error = has_slow_error(stated)
        given = isinstance(priors, Mapping) and "sigma_slow" in priors
        self._to_learn = self._has_slow_error and not given
        self._worked_out = {x: record.ratio_prior(stated[x]) for x in stated if x == "air_ratio"}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        """An extended fit that was saved without a slow error gets the model that gave it."""
        if "temperature" not in inputs["ensemble"]:
            raise InputError(
                "The ready-made fit does not hold the models' runs. Its model, for model=, is "
                'HierarchicalEBM(datasets.cmip6("ssp245", "all"), structure="extended").'
            )
        model = cls.__new__(cls)
        model._without_slow_error = "priors" in options and not has_slow_error(options["priors"])
        cls.__init__(model, **{**inputs, **options})
        return model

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

    @property
    def unsampled_options(self) -> tuple[str, ...]:
        return () if self.joint else ("kappa",)

    @property
    def _parameters(self) -> tuple[str, ...]:
        return physics.STRUCTURES[self.structure]

    def default_priors(self) -> dict[str, Prior]:
        if self.structure == "paper":
            return physics.default_priors()
        families = families_of(self.ensemble)
        priors = physics.extended_priors(related=len(set(families.values())) < len(families))
        if self._without_slow_error:
            del priors["sigma_slow"], priors["air_ratio"]
        return priors

    def inputs(self) -> dict[str, xr.Dataset]:
        real = {
            "observations": self.observations,
            "evidence": other_evidence.as_input(self.evidence),
        }
        return {"ensemble": self.ensemble} | {name: x for name, x in real.items() if x is not None}

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.ebm.model.distributions import EnergyBalance, RelatedNormal, SharedSteps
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
        if self.structure == "extended":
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
        sensitivities.define(log_phi, "model", sensitivities.OF_MODELS if self.joint else "")
        if has_slow_error(priors):
            from_prior("sigma_slow", priors["sigma_slow"], positive=True)
        runs = with_gaps(data["runs"])
        terms = self._slow_terms(model, data.sizes["step"])
        EnergyBalance("runs", log_phi, nu, *forcing, **terms, observed=runs, dims=data["runs"].dims)
        if self.ordered:
            restrict("ordering", log_phi[:, physics.C2] - log_phi[:, physics.C3])
            if has_slow_error(priors):
                pm.Potential(f"mixing{RESTRICTION}", -(excess_mixing(log_phi) ** 2).sum() / 2)
        if self.joint:
            self._define_real_world(model, mu, np.float64(self.kappa**2) * covariance, nu)

    def _slow_terms(self, model: "pm.Model", steps: int) -> dict[str, Any]:
        """The extended structure's arguments of `EnergyBalance`."""
        if not self._has_slow_error:
            return {}
        shape = slow_steps(self.ensemble["year"].values)
        padded = np.pad(shape, (0, steps - len(shape)))
        return {"bend": bend, "slow_sd": model["sigma_slow"], "slow_steps": padded}

    def _define_real_world(self, model: "pm.Model", mu: Any, covariance: Any, nu: Any) -> None:
        """One more model, of which only the past temperature is seen, with error."""
        import pymc as pm

        from bayes_oc.ebm.model.distributions import EnergyBalance
        from bayes_oc.inference.parts.covariance import multivariate_normal
        from bayes_oc.inference.parts.variables import from_prior, restrict, with_gaps

        seen = self.inputs()["observations"].reindex(year=self.ensemble["year"])
        values = np.stack([seen["temperature"], np.full(seen.sizes["year"], np.nan)], -1)[None]
        model.add_coord("world", ["real"])
        real = multivariate_normal("real_log_phi", mu, covariance, dims=("world", "parameter"))
        other_evidence.define(self.evidence, sensitivities.define(real[0]))
        measured, errors = real, {"error_sd": seen["sd"].fillna(0).values}
        if self._has_slow_error:
            patterns, sd = record.error_patterns(self.inputs()["observations"])
            model.add_coord("pattern", np.arange(len(patterns)))
            ratio = from_prior("air_ratio", self.priors["air_ratio"])
            measured = real + pm.math.log(ratio) * record.SCALED
            bias = pm.Normal("record_error", dims="pattern") @ patterns
            errors = {"error_sd": np.pad(sd, (0, seen.sizes["year"] - len(sd))), "bias": bias}
        EnergyBalance(
            "observed",
            measured,
            nu,
            *(self.ensemble[name].values for name in ("doublings", "aerosol_depth")),
            **errors,
            **self._slow_terms(model, seen.sizes["year"]),
            observed=with_gaps(values),
            dims=("world", "year", "quantity"),
        )
        if self.ordered:
            restrict("real_ordering", real[:, physics.C2] - real[:, physics.C3])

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
        one_draw = start.mu[None], self.kappa**2 * start.covariance[None], start.nu[None]
        slow_sd = np.array([self._timeline().slow_sd])
        problem = inner_problems(
            self.ensemble, self.observations, self.priors, *one_draw, slow_sd, self.ordered
        )
        return preconditioned(model, start, approximate_real_world(problem, len(start.mu)))

    def _timeline(self) -> Timeline:
        """For the approximations, so a rough size of the slow error will do."""
        if not has_slow_error(priors := self.priors):
            return ensemble_timeline(self.ensemble)
        prior = priors["sigma_slow"]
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
        whole = self.replace(observations=None, kappa=1.0, joint=False)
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
        if self.observations is None:
            return fit
        if self.joint:
            return with_real_world(fit, {"posterior": fit.posterior.squeeze("world", drop=True)})
        return constrained(fit, self.observations, self.kappa, None, evidence=self.evidence)

    def _refuse_evidence(self, study: str) -> None:
        if self.evidence:
            raise InputError(f"The evidence is about the real world, so leave it out of {study}.")

    def ensemble_members(self) -> dict[str, str]:
        self._refuse_evidence("a cross-validation")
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
        return hold_out(self, names, seed, under, as_observed, **options)

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """A cut's PyMC model has no real world, so the data come from the joint model."""
        self._refuse_evidence("a simulation")
        seen = self.observations
        if seen is not None:
            # The simulated record is not moved to a baseline.
            seen = seen.drop_attrs(deep=False).assign_attrs(
                {k: v for k, v in seen.attrs.items() if k != "baseline"}
            )
        whole = self.replace(observations=seen, joint=seen is not None, priors=self.priors)
        simulated, truth = BayesianModel.simulate(whole, rng)
        changes = {"ensemble": with_runs(self.ensemble, truth["runs"])}
        if seen is not None:
            warming = truth["observed"][0, :, 0]
            past = seen["temperature"] * 0 + warming[: seen.sizes["year"]]
            changes["observations"] = seen.assign(temperature=past)
            last = f"warming in {self.ensemble['year'].values[-1]}"
            truth[last] = warming[-1] * truth.get("air_ratio", 1.0)
        other = self.replace(**changes, priors=self.priors)
        carry_observed(simulated, other)
        return other, {name: x for name, x in truth.items() if name not in ("nu", "covariance")}
