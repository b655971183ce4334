"""The fitted ensemble, which is the slow stage and the real world's prior."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import SamplerKeywords, SamplerOptions, resolve_seed, stream
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import ensemble_prior, physics, sensitivities
from bayes_oc.ebm.advice import TOO_NARROW
from bayes_oc.ebm.evidence import check_evidence
from bayes_oc.ebm.results.trajectories import free_runs
from bayes_oc.ebm.settings import EnsembleSettings
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import InputError
from bayes_oc.inference.fit import (
    EarlierStage,
    Fit,
    HasModel,
    Quantities,
    revised,
    stacked,
    unstacked,
    warn_if_unconverged,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_oc.ebm.results.projection import Projection

KEY_PARAMETERS = ["k1", "F_C"]


class EnsembleFit(Fit):
    """The posterior of `HierarchicalEBM` for the climate models.

    Attributes:
        structure: The form of the model that was fitted: "paper" or "extended".
    """

    kind = "ensemble"
    settings: EnsembleSettings

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(sensitivities.with_corrected_tcr(tree))
        self.structure = Structure.of_saved(self.settings.options.structure, self.settings.priors)

    @property
    def ensemble(self) -> xr.Dataset:
        """The runs and forcing that were fitted."""
        return self.group("input_ensemble")

    @property
    def ensemble_fit(self) -> "EnsembleFit":
        """The fit of the climate models alone, which has seen no observations."""
        return self

    @property
    def tcr_ratio(self) -> Prior:
        """The distribution of a 1pctCO2 run's TCR over that of the three boxes, for a new world."""
        return self.settings.tcr_ratio or physics.TCR_RATIO

    @property
    def shared_discrepancy(self) -> xr.DataArray:
        """Draws of alpha, the running sum of nu, in W m-2 (chain, draw, year)."""
        return self.posterior["nu"].cumsum("year").assign_coords(year=self.posterior["year"])

    def parameter_table(self) -> pd.DataFrame:
        """Posterior means of each model's parameters: the paper's Table 2.

        Returns:
            A row for each climate model and a column for each parameter, in the units of
            docs/energy-balance.md.
        """
        if "model_parameters" in self.idata.children:  # The ready-made fit keeps few draws.
            return pd.DataFrame(self.group("model_parameters")["phi"].to_pandas())
        phi = xr.apply_ufunc(np.exp, self.posterior["log_phi"])
        return pd.DataFrame(phi.mean(("chain", "draw")).to_pandas())

    @property
    def description(self) -> str:
        """The ensemble and its scenario, in words."""
        attrs = self.ensemble.attrs
        words = [str(self.ensemble.sizes["model"]), attrs.get("name", "climate"), "models"]
        return " ".join(words) + (f" under {attrs['scenario']}" if "scenario" in attrs else "")

    def new_model(self, seed: int | None = None) -> xr.Dataset:
        """Draw new climate models from the ensemble: the real world before its record is seen.

        Args:
            seed: By default that of the fit.

        Returns:
            By chain and draw: `log_phi` (parameter), `ecs` and `tcr` in °C, and `warming` (year)
            in °C above the model's pre-industrial state.
        """
        rng = stream(self.seed if seed is None else resolve_seed(seed), "new model")
        log_phi, forcing = new_parameters(self, rng), self._forcing
        warming, _ = free_runs(self.posterior, log_phi, self.structure, self.ensemble, forcing, rng)
        tcr = physics.tcr(log_phi) * sensitivities.draw_ratios(self.tcr_ratio, (len(log_phi),), rng)
        like = self.posterior.drop_dims("year").assign_coords(year=forcing["year"])
        return xr.Dataset(
            {
                "log_phi": unstacked(log_phi, like, "parameter"),
                "ecs": unstacked(physics.ecs(log_phi), like, units=CELSIUS),
                "tcr": unstacked(tcr, like, units=CELSIUS),
                "warming": unstacked(warming, like, "year", units=CELSIUS),
            }
        )

    def as_prior(self) -> xr.Dataset:
        """Reduce the fit to the few moments that `RealWorldEBM` takes as its prior.

        Returns:
            A Dataset of about 30 kB, for the argument `ensemble_prior` of `RealWorldEBM`.
        """
        return ensemble_prior.summarise(self.ensemble_fit.posterior, self.tcr_ratio)

    def with_alternatives(
        self,
        fits: Mapping[str, "EnsembleFit"] | None = None,
        seed: int | None = None,
        **options: Unpack[SamplerKeywords],
    ) -> "EnsembleFit":
        """Keep summaries of other fits of the ensemble, for `compare_priors` of the real world.

        The ready-made fit comes with them. They are saved with the fit and with its projections.

        Args:
            fits: Other fits, by a few words on each. By default two are made, each of which takes
                as long as this fit did: one with a wider covariance prior, and one without the
                models whose `tcr` is above 2.2 °C, if the ensemble has such.
            seed: Of those two; by default this fit's.
            **options: Their sampler options, as for `fit`.

        Returns:
            The ensemble's fit with those summaries, of about 30 kB each.
        """
        from bayes_oc.ebm.model.alternatives import with_alternatives

        return with_alternatives(self.ensemble_fit, fits, seed, options)

    def earlier_stage(self) -> EarlierStage | None:
        """A projection's ensemble. Its weights say nothing of a world with another fit's prior."""
        if self.settings.ensemble_settings is None:
            return None
        ensemble, kappa = self.ensemble_fit, self.settings.options.kappa
        used, own = self.group("input_ensemble_prior"), ensemble.as_prior()
        if not all(np.allclose(used[x], own[x]) for x in ("mu", "covariance")):
            return EarlierStage(ensemble, None)
        carry = ensemble_prior.reweighting(ensemble.posterior, self.posterior, kappa)
        return EarlierStage(ensemble, carry)

    def own_model(self) -> Any:
        """The paper's cut has no PyMC model, so `RealWorldEBM` stands in for it."""
        from bayes_oc.ebm.model.real_world import RealWorldEBM

        groups, options = self.groups, self.settings.options
        if "input_observations" not in groups or options.joint or self.settings.ensemble_settings:
            return super().own_model()
        return RealWorldEBM(
            self,
            groups["input_observations"],
            kappa=options.kappa,
            air_ratio=self.priors.get("air_ratio"),
            evidence=check_evidence(groups.get("input_evidence")),
        )

    def constrain(
        self,
        observations: xr.Dataset,
        kappa: float = 1.0,
        seed: int | None = None,
        *,
        air_ratio: Prior | float | None = None,
        evidence: Priors | None = None,
        heat: xr.Dataset | None = None,
        aerosols: bool | xr.Dataset = False,
        **options: Unpack[SamplerKeywords],
    ) -> "Projection":
        """Project the real world from its observed temperature, without refitting the ensemble.

        This fits `RealWorldEBM`. For the paper's structure with temperature alone it is instead the
        cut of the paper's equation 19. On a projection it starts afresh: kappa, evidence and
        pathway are not carried over.

        Args:
            observations: `temperature` and `sd` by year, as anomalies from an early baseline.
            kappa: The real world's log-parameters are Normal(mu, kappa^2 covariance).
            seed: By default that of the fit.
            air_ratio: As for `RealWorldEBM`.
            evidence: As for `RealWorldEBM`.
            heat: As for `RealWorldEBM`.
            aerosols: As for `RealWorldEBM`.
            **options: Sampler options, as for `fit`. By default there are as many chains and draws
                as the ensemble has. The cut takes none.

        Returns:
            The projection under the ensemble's own scenario. Its `under` gives any other.

        Warns:
            ConvergenceWarning: If the diagnostics fall short; it says what to change.
        """
        from bayes_oc.ebm.model.constraining import constrained
        from bayes_oc.ebm.model.real_world import RealWorldEBM

        model = RealWorldEBM(
            self,
            observations,
            kappa=kappa,
            air_ratio=air_ratio,
            heat=heat,
            aerosols=aerosols,
            evidence=evidence,
        )
        projection = constrained(model, seed, options)
        warn_if_unconverged(projection)
        return projection

    def sample_posterior_predictive(
        self, draws: int | None = None, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """As for any fit. The ready-made fit gives at most 100 replicas, and needs its `model`."""
        if self.settings.ensemble_settings is not None or "log_phi" in self.posterior:
            return super().sample_posterior_predictive(draws, seed, model)
        few: Fit = revised(self, EnsembleFit, {"posterior": draws_of_models(self)})
        few.sample_posterior_predictive(draws, seed, model)
        self.idata["posterior_predictive"] = few.group("posterior_predictive")
        return self

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Draw the shared forcing discrepancy: the paper's figure 3.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: Of the band.

        Returns:
            The axes.
        """
        from bayes_oc.ebm.figures.projections import plot_discrepancy

        return plot_discrepancy(self, level=level, ax=ax)

    @property
    def _forcing(self) -> xr.Dataset:
        return self.group("pathway") if "pathway" in self.idata.children else self.ensemble

    def quantities(self) -> Quantities:
        ecs = physics.ecs(new_parameters(self, stream(self.seed, "new model")))
        return {"ECS of a new model": unstacked(ecs, self.posterior, units=CELSIUS)}

    def summary_quantities(self) -> Quantities:
        return self.quantities() | {
            x: self.posterior[x] for x in ["sigma_nu"] if x in self.posterior
        }

    def key_quantities(self) -> Quantities:
        keys = self.posterior.sel(parameter=KEY_PARAMETERS)
        return self.summary_quantities() | {
            x: keys[x] for x in ("log_phi", "real_log_phi") if x in keys
        }

    @property
    def caveat(self) -> str:
        """What a reader must know of this structure's intervals, if anything."""
        return TOO_NARROW if self.structure is Structure.PAPER else ""

    def headline(self) -> str:
        return (
            f"Energy balance fit to {self.description}. {self.diagnostics!r} {self.caveat}".strip()
        )


def draws_of_models(fit: EnsembleFit) -> xr.Dataset:
    """The draws that have each climate model's `log_phi`: of the ready-made fit, only some."""
    if "log_phi" in fit.posterior:
        return fit.posterior
    if "model_draws" not in fit.idata.children:
        raise InputError("This holds no draws of the climate models: start from cmip6_fit() again.")
    kept = fit.group("model_draws")
    return fit.posterior.sel(draw=kept["draw"]).assign(kept.data_vars)


def real_world_sampler(
    fit: EnsembleFit, seed: int, given: Mapping[str, Any], defaults: Mapping[str, Any]
) -> SamplerOptions:
    """The ensemble's chains and draws, unless others are `given`. A rough fit gets no retries."""
    own = fit.settings.sampler
    inherited: dict[str, Any] = {"cores": own.cores, "progressbar": own.progressbar}
    inherited |= {"chains": fit.posterior.sizes["chain"], "draws": fit.posterior.sizes["draw"]}
    retries = SamplerOptions.retries if fit.diagnostics.converged else 0
    return SamplerOptions.checked(seed, given, {**defaults, **inherited, "retries": retries})


def new_parameters(fit: EnsembleFit, rng: np.random.Generator) -> np.ndarray:
    """(draws, parameters): the log-parameters of one new climate model for each draw."""
    mu, covariance = (stacked(fit.posterior[name]) for name in ("mu", "covariance"))
    return physics.draw_parameters(mu, covariance, fit.settings.options.ordered, rng)


def with_tcr_of_models(fit: EnsembleFit) -> EnsembleFit:
    """The fit, with the link from the three boxes to TCR as its 1pctCO2 runs give it."""
    draws, ensemble = fit.posterior, fit.ensemble
    name = f"{sensitivities.OF_MODELS}tcr" if fit.settings.options.joint else "tcr"
    of_boxes = draws[name] / sensitivities.TYPICAL_RATIO
    ratio = sensitivities.learned_ratio(of_boxes, ensemble)
    tcr = sensitivities.models_tcr(of_boxes, ratio, ensemble, stream(fit.seed, "tcr"))
    linked: EnsembleFit = revised(
        fit, groups={"posterior": draws.assign({name: tcr})}, tcr_ratio=ratio
    )
    return linked
