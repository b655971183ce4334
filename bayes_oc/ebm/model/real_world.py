"""The real world as a PyMC model, whose prior is an ensemble's posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core.options import SamplerKeywords
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.ebm import evidence as other_evidence
from bayes_oc.ebm import physics, record
from bayes_oc.ebm.ensemble_prior import check_matches, lognormal_priors
from bayes_oc.ebm.model import assumptions
from bayes_oc.ebm.model.observed import check_real_inputs
from bayes_oc.ebm.model.perfect_model import SHORT_REAL_WORLD, PerfectModelTest
from bayes_oc.ebm.results.carried import carrying
from bayes_oc.ebm.results.ensemble import EnsembleFit, real_world_sampler
from bayes_oc.ebm.results.projection import Projection, with_real_world
from bayes_oc.ebm.settings import check_kappa
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import InputError, muted
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.diagnostics import Diagnostics
from bayes_oc.inference.fit import Quantities, diagnostics_group, revised, source_of
from bayes_oc.inference.folds import Fold
from bayes_oc.inference.model import BayesianModel, carry_observed, sampled

if TYPE_CHECKING:
    import pymc as pm


class RealWorldEBM(BayesianModel[Projection]):
    """The real world as one more energy balance model, of which only the past has been seen.

    Its prior is the posterior of an ensemble, and its `ecs` and `tcr` are the real world's. `fit()`
    takes seconds and returns a `Projection`. The equations are in docs/energy-balance.md.

    Args:
        ensemble_fit: From `datasets.cmip6_fit()` or `HierarchicalEBM(...).fit()`.
        observations: `temperature` and `sd` by year, as anomalies from an early baseline.
        kappa: How much further the real world may lie from the ensemble's centre than a model.
        air_ratio: Warming of the air over that of the record, in the extended structure: a
            LogNormal prior, or 1 for a record of air temperature. By default the ensemble's prior.
        heat: The Earth's observed `heat` content and its `sd`, in ZJ by year, as a second series:
            from `datasets.igcc_heat` or `read_heat`.
        aerosols: True frees `aerosol_scale`, a factor on the forcing by man-made aerosols, and so
            does a prior for it. For an SSP that forcing is IPCC AR6's. For any other scenario give
            a Dataset with `aerosols` in W m-2 by year.
        evidence: Distributions of "ecs" or "tcr" from other sources, by whose densities the real
            world's is multiplied. Leave out what they learned from the historical record.
        ensemble_prior: The `as_prior()` of another fit, to use in place of this fit's.
        priors: Priors for `tcr_ratio` and `aerosol_scale`, and in the extended structure for
            `sigma_slow` and `air_ratio`.

    Examples:
        >>> import bayes_oc as boc
        >>> fit = boc.datasets.cmip6_fit()
        >>> real = boc.RealWorldEBM(fit, boc.datasets.hadcrut5())
        >>> real.model["ecs"]
        ecs
        >>> projection = real.fit(seed=1, progressbar=False)
        >>> 2.5 < projection.warming("2081-2100").median < 3.2
        True
    """

    fit_class = Projection
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "draws": 500,
        "tune": 200,
        "target_accept": 0.8,
    }

    def __init__(
        self,
        ensemble_fit: EnsembleFit,
        observations: xr.Dataset,
        *,
        kappa: float = 1.0,
        air_ratio: Prior | float | None = None,
        heat: xr.Dataset | None = None,
        aerosols: bool | xr.Dataset = False,
        evidence: Priors | None = None,
        ensemble_prior: xr.Dataset | None = None,
        priors: Priors | None = None,
    ) -> None:
        if not isinstance(ensemble_fit, EnsembleFit):
            raise InputError(
                "ensemble_fit is datasets.cmip6_fit(), or the fit of a HierarchicalEBM; got "
                f"{type(ensemble_fit).__name__}."
            )
        self.ensemble_fit, self.structure = ensemble_fit.ensemble_fit, ensemble_fit.structure
        self.kappa = check_kappa(kappa)
        self.real = check_real_inputs(
            self.ensemble_fit.ensemble,
            self.structure,
            observations,
            heat,
            aerosols,
            evidence,
            priors,
        )
        self.observations = self.real.observations
        self.ensemble_prior = self.ensemble_fit.as_prior()
        self._has_other_prior = ensemble_prior is not None
        if ensemble_prior is not None:
            self.ensemble_prior = check_matches(ensemble_prior, self.ensemble_prior)
        if air_ratio is not None:
            priors = {
                **(priors or {}),
                "air_ratio": record.air_ratio_for(self.structure, air_ratio),
            }
        sources = {"ensemble_fit": self.ensemble_fit, "ensemble_prior": ensemble_prior}
        super().__init__(priors, kappa=self.kappa, **sources, **self.real.arguments())

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.ebm.model.record_model import define_record
        from bayes_oc.inference.parts.variables import from_prior

        seen = self.real.measurements(self.ensemble_fit.ensemble, self.structure)
        prior = self.ensemble_prior.sel(year=seen["year"])
        model.add_coords({name: prior[name].values for name in ("score", "parameter", "year")})
        model.add_coord("quantity", ["temperature", "flux"])
        covariance = self.kappa**2 * prior["covariance"].values + prior["mu_covariance"].values

        scores = pm.Normal("discrepancy_scores", dims="score")
        nu = prior["nu"].values + scores @ prior["nu_by_score"].values
        mu = prior["mu"].values + scores @ prior["mu_by_score"].values
        deviation = pm.Normal("deviation", dims="parameter") @ np.linalg.cholesky(covariance).T
        log_phi = pm.Deterministic("real_log_phi", mu + deviation, dims="parameter")
        if self.structure is Structure.EXTENDED:
            from_prior("sigma_slow", self.priors["sigma_slow"], positive=True)
        ordered = self.ensemble_fit.settings.options.ordered
        define_record(log_phi, nu, seen, self.priors, self.structure, ordered)
        other_evidence.define(self.real.evidence, model)

    def default_priors(self) -> dict[str, Prior]:
        priors = dict(lognormal_priors(self.ensemble_prior))
        if self.structure is Structure.EXTENDED:
            of_a_blend = self.ensemble_fit.priors["air_ratio"]
            priors["air_ratio"] = record.air_ratio_of(self.observations, of_a_blend)
        if self.real.aerosols is not None:
            priors["aerosol_scale"] = physics.AEROSOL_SCALE
        return priors

    def assumptions(self) -> list[Assumption]:
        return assumptions.of_real_world(self)

    def compared(self, fit: Projection) -> Quantities:
        return assumptions.with_late_warming(fit)

    def inputs(self) -> dict[str, xr.Dataset]:
        of_ensemble = {
            "ensemble": self.ensemble_fit.ensemble,
            "ensemble_prior": self.ensemble_prior,
        }
        return of_ensemble | self.real.inputs()

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, Any], **options: Any) -> Self:
        """The model of a loaded projection, whose `ensemble_fit` stands in for the runs."""
        given = {name: x for name, x in inputs.items() if name != "ensemble"}
        # What the ensemble gave is left for it to give again, so that it follows a new ensemble.
        own = given["ensemble_fit"].as_prior()
        if all(np.allclose(own[x], given["ensemble_prior"][x]) for x in ("mu", "covariance")):
            del given["ensemble_prior"]
        model = cls(**given, kappa=options["kappa"])
        changed = {name: x for name, x in options["priors"].items() if x != model.priors.get(name)}
        return model.replace(priors=changed) if changed else model

    def finish(self, fit: Projection) -> Projection:
        # What `pm.do` has fixed is data, but the trajectories need it in every draw.
        fixed = fit.group("constant_data").drop_dims("year", errors="ignore")
        fixed = fixed.expand_dims({dim: fit.posterior[dim].values for dim in ("chain", "draw")})
        ensemble = self.ensemble_fit
        real = with_real_world(
            fit,
            {"posterior": fit.posterior.assign(fixed.data_vars)},
            options=replace(ensemble.settings.options, kappa=self.kappa),
            real_world_seed=fit.seed,
            tcr_ratio=ensemble.tcr_ratio,
        )
        groups, settings = carrying(real, ensemble)
        groups["diagnostics"] = diagnostics_group(real.diagnostics.table)
        projection: Projection = revised(real, Projection, groups, **settings)
        return projection

    def fit(self, seed: int | None = None, **options: Unpack[SamplerKeywords]) -> Projection:
        """Sample the posterior with NUTS, and draw the warming of every year.

        Args:
            seed: Fixes every random number. Without one a new seed is chosen and recorded.
            **options: Sampler options, as for any model. By default there are 4 chains of 500.

        Returns:
            The projection under the ensemble's own scenario. Its `under` gives any other.

        Warns:
            ConvergenceWarning: If the diagnostics fall short; it says what to change.
            DataWarning: If `evidence` conflicts with the record.
        """
        if fixed := [x.name for x in self.model.data_vars if x.name in ("ecs", "tcr")]:
            raise InputError(
                f"{fixed[0]} follows from the parameters, so pm.do of it changes nothing else. "
                f"To pin it, give evidence={{'{fixed[0]}': Prior('Normal', mu=..., sigma=0.1)}}."
            )
        projection = super().fit(seed, **options)
        check_evidence_against_record(self, projection)
        return projection

    def own_diagnostics(self, fit: Projection) -> Diagnostics:
        return fit.real_world_diagnostics

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """The record becomes an input too, since the trajectories are drawn given it."""
        self.real.refuse_evidence("a simulation")
        unmoved = self.replace(observations=record.without_baseline(self.observations))
        simulated, truth = BayesianModel.simulate(unmoved, rng)
        with muted():
            other = unmoved.replace(**unmoved.real.simulated(truth["observed"][0]))
        carry_observed(simulated, other)
        return other, truth

    def ensemble_members(self) -> dict[str, str]:
        self.real.refuse_evidence("a cross-validation")
        if self._has_other_prior:
            raise InputError("No model can be held out of an ensemble_prior: leave it out.")
        return dict(self._ensemble_model().ensemble_members())

    def _ensemble_model(self) -> Any:
        if "temperature" not in self.ensemble_fit.ensemble:
            raise InputError(
                "The ready-made fit does not hold the models' runs, so none can be held out. Use "
                'HierarchicalEBM(datasets.cmip6("ssp245", "all"), observations, '
                'structure="extended").'
            )
        return source_of(self.ensemble_fit).without_real_world()

    def hold_out(
        self,
        names: list[str],
        seed: int,
        under: Mapping[str, xr.Dataset] | None = None,
        as_observed: bool = False,
        **options: Any,
    ) -> Fold:
        """Refit the ensemble without some climate models, and project each with this model.

        Args:
            names: The climate models to leave out.
            seed: Fixes the random numbers.
            under: Other scenarios' ensembles to predict too, by name.
            as_observed: As for `cross_validate`.
            **options: For the ensemble's `fit`.

        Returns:
            The predictions of those models, with their true values.
        """

        def project(fit: EnsembleFit, own_seed: int, **seen: Any) -> Projection:
            sampler = real_world_sampler(fit, own_seed, SHORT_REAL_WORLD, self.sampler_defaults)
            air = None if as_observed or self.structure is not Structure.EXTENDED else 1.0
            with muted():
                model = self.replace(ensemble_fit=fit, air_ratio=air, **seen)
            return sampled(model, sampler)

        test = PerfectModelTest(self.real, under or {}, as_observed)
        return test.of_two_stages(self._ensemble_model(), names, seed, options, project)


def check_evidence_against_record(model: RealWorldEBM, projection: Projection) -> None:
    """Say if the model's other evidence conflicts with the record, by a fit without it."""
    if not model.real.evidence:
        return
    with muted():
        plain = RealWorldEBM(
            model.ensemble_fit,
            kappa=model.kappa,
            ensemble_prior=model.ensemble_prior,
            priors=model.priors,
            **replace(model.real, evidence={}).arguments(),
        )
        without = sampled(plain, replace(projection.settings.sampler, retries=0))
    other_evidence.check_against_record(
        model.real.evidence, without.posterior, projection.posterior
    )
