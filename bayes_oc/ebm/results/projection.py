"""The fitted ensemble, which is the slow stage, and the projections that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.paths import Observed
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.warming import CELSIUS, Forcing
from bayes_oc.ebm import physics
from bayes_oc.ebm.advice import TOO_NARROW, advise_once
from bayes_oc.ebm.results import pathways, real_world, record
from bayes_oc.ebm.results.evidence import check_evidence
from bayes_oc.ebm.results.fair import fair_table
from bayes_oc.ebm.results.futures import futures
from bayes_oc.ebm.results.scenario_set import ScenarioSet
from bayes_oc.ebm.settings import EnsembleSettings, check_kappa
from bayes_oc.ebm.structure import has_slow_error
from bayes_oc.forcing import joining, scenarios
from bayes_oc.inference.fit import (
    Fit,
    HasModel,
    Quantities,
    revised,
    stacked,
    unstacked,
    warn_if_unconverged,
)
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KEY_PARAMETERS = ["k1", "F_C"]


class EnsembleFit(Fit):
    """The posterior of `HierarchicalEBM` for the climate models."""

    kind = "ensemble"
    settings: EnsembleSettings

    @property
    def ensemble(self) -> xr.Dataset:
        """The runs and forcing that were fitted."""
        return self.group("input_ensemble")

    @property
    def shared_discrepancy(self) -> xr.DataArray:
        """Draws of alpha, the running sum of nu, in W m-2 (chain, draw, year)."""
        return self.posterior["nu"].cumsum("year").assign_coords(year=self.posterior["year"])

    def parameter_table(self) -> pd.DataFrame:
        """Posterior means of each model's parameters: the paper's Table 2."""
        if "log_phi" not in self.posterior:  # The ready-made fit keeps the means alone.
            return pd.DataFrame(self.group("model_parameters")["phi"].to_pandas())
        phi = xr.apply_ufunc(np.exp, self.posterior["log_phi"])
        return pd.DataFrame(phi.mean(("chain", "draw")).to_pandas())

    @property
    def description(self) -> str:
        """The ensemble and its scenario, in words."""
        attrs: dict[Any, Any] = self.ensemble.attrs
        words = [str(self.ensemble.sizes["model"]), attrs.get("name", "climate"), "models"]
        return " ".join(words) + (f" under {attrs['scenario']}" if "scenario" in attrs else "")

    def new_model(self, seed: int | None = None) -> xr.Dataset:
        """A new climate model for each draw: its `log_phi`, `ecs`, `tcr` and `warming` by year.

        The warming is relative to the model's pre-industrial state.
        """
        rng = stream(self.seed if seed is None else resolve_seed(seed), "new model")
        log_phi, forcing = new_parameters(self, rng), self._forcing
        warming = real_world.new_warming(self, log_phi, forcing, rng)
        posterior = self.posterior.drop_dims("year").assign_coords(year=forcing["year"])
        return xr.Dataset(
            {
                "log_phi": unstacked(log_phi, posterior, "parameter"),
                "ecs": unstacked(physics.ecs(log_phi), posterior, units=CELSIUS),
                "tcr": unstacked(physics.tcr(log_phi), posterior, units=CELSIUS),
                "warming": unstacked(warming, posterior, "year", units=CELSIUS),
            }
        )

    def constrain(
        self,
        observations: xr.Dataset,
        kappa: float = 1.0,
        seed: int | None = None,
        *,
        air_ratio: Prior | float | None = None,
        evidence: Priors | None = None,
    ) -> "Projection":
        """Project the real world from its observed temperature, without refitting the ensemble.

        On a projection this starts afresh: its kappa, evidence and pathway are not carried over.

        Args:
            observations: `temperature` and `sd` by year, as anomalies from an early baseline.
            kappa: The real world's log-parameters are Normal(mu, kappa^2 covariance).
            seed: By default that of the fit.
            air_ratio: Warming of the air over that of the record, in the extended structure: a
                LogNormal prior, or 1 for a record of air temperature. By default the fit's prior.
            evidence: Distributions of "ecs" or "tcr" from other sources, by whose densities the
                real world's is multiplied. Leave out what they learned from the historical record.
        """
        projection = constrained(self, observations, kappa, seed, air_ratio, evidence)
        warn_if_unconverged(projection)
        return projection

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """The shared forcing discrepancy: the paper's figure 3."""
        from bayes_oc.ebm.figures.projections import plot_discrepancy

        return plot_discrepancy(self, level=level, ax=ax)

    @property
    def _forcing(self) -> xr.Dataset:
        return self.group("pathway") if "pathway" in self.idata.children else self.ensemble

    def quantities(self) -> Quantities:
        ecs = physics.ecs(new_parameters(self, stream(self.seed, "new model")))
        return {"ECS of a new model": unstacked(ecs, self.posterior, units=CELSIUS)}

    def summary_quantities(self) -> Quantities:
        return self.quantities() | {"sigma_nu": self.posterior["sigma_nu"]}

    def key_quantities(self) -> Quantities:
        keys = self.posterior.sel(parameter=KEY_PARAMETERS)
        return self.summary_quantities() | {
            x: keys[x] for x in ("log_phi", "real_log_phi") if x in keys
        }

    @property
    def caveat(self) -> str:
        """What a reader must know of this structure's intervals, if anything."""
        return TOO_NARROW if self.settings.options.structure == "paper" else ""

    def headline(self) -> str:
        return (
            f"Energy balance fit to {self.description}. {self.diagnostics!r} {self.caveat}".strip()
        )


class Projection(EnsembleFit, Observed):
    """The real world's warming in every year, given the ensemble and the observations.

    `when` is a year, or a period: (2021, 2040), "2021-2040" or slice(2021, 2040). By default it is
    the last year. `baseline` is a period, by default that of the observations. Trajectories carry
    natural variability, but no observation error.
    """

    kind = "projection"

    @property
    def observations(self) -> xr.Dataset:
        return self.group("input_observations")

    @property
    def kappa(self) -> float:
        return float(self.settings.options.kappa)

    @property
    def evidence(self) -> dict[str, Prior]:
        """The other evidence on "ecs" and "tcr" that was used."""
        return check_evidence(self.groups.get("input_evidence"))

    @property
    def ecs(self) -> SampleEstimate:
        """The real world's equilibrium climate sensitivity, F_C / k1."""
        return SampleEstimate(physics.ecs(self.posterior["real_log_phi"].values), units=CELSIUS)

    @property
    def tcr(self) -> SampleEstimate:
        """The real world's transient climate response."""
        return SampleEstimate(physics.tcr(self.posterior["real_log_phi"].values), units=CELSIUS)

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Warming (chain, draw, year); the past is drawn conditional on the observations."""
        warming = self.group("predictions")["warming"]
        return (warming - baseline_offset(self, baseline)).assign_attrs(warming.attrs)

    @property
    def scenario(self) -> str:
        """The name of the forcing that is followed."""
        return str(self._forcing.attrs.get("scenario", "the fitted scenario"))

    @property
    def forcing(self) -> xr.Dataset:
        """Its `doublings` of CO2 and volcanic `aerosol_depth`, by year.

        After `under` its attributes hold the `join_year`, the `offset` and `shift` in W m-2, any
        species that were `filled`, and a `note` of all these.
        """
        return self._forcing[["doublings", "aerosol_depth"]]

    def under(
        self,
        forcing: Forcing,
        name: str | None = None,
        last_year: int | None = None,
        **reading: Unpack[scenarios.Reading],
    ) -> "Projection":
        """The same real world under another forcing, without refitting.

        Each draw keeps its parameters, its past and its weather, so the difference between two
        pathways is due to the forcing alone: see `avoided`.

        Args:
            forcing: A scenario such as "ssp126" or "cmip7-m"; a file or DataFrame of forcing or
                of emissions; or a Dataset from `datasets.forcing`.
            name: For figures and tables.
            last_year: At most 2300. By default a named scenario ends with the fitted runs, and a
                table with its last row.
            **reading: How to read a table: see `read_pathways`.

        Warns:
            DataWarning: Outside the forcing or the years of the fitted runs.
        """
        given = scenarios.one_pathway(forcing, **reading)
        (pathway,) = pathways.joined(self, [(name or joining.name_of(given), given)], last_year)
        return self._under_joined(pathway)

    def under_each(
        self,
        forcings: scenarios.Forcings,
        last_year: int | None = None,
        **reading: Unpack[scenarios.Reading],
    ) -> "ScenarioSet[Projection]":
        """`under` for many pathways at once, with one table, one IAMC export and one figure.

        Args:
            forcings: A file or DataFrame with any number of scenarios; a list of what `under`
                takes; or a dict of those by name.
            last_year: As for `under`.
            **reading: How to read a table: see `read_pathways`.
        """
        given = scenarios.read_pathways(forcings, **reading)
        titled = [(scenarios.title_of(name, x), x) for name, x in given.items()]
        joined = dict(zip(given, pathways.joined(self, titled, last_year), strict=True))
        seed = self.seed if (own := self.settings.real_world_seed) is None else own
        return ScenarioSet(
            self, joined, futures(self, [*joined.values()], seed), self._under_joined
        )

    def _under_joined(self, pathway: xr.Dataset) -> "Projection":
        return with_real_world(self, {"pathway": pathway})

    def repeated(self, refit: Fit) -> "Projection":
        """This projection from another fit of its ensemble: same record, evidence and pathway."""
        again: Any = refit
        if not self.settings.options.joint:
            seed, ratio = self.settings.real_world_seed, self.priors.get("air_ratio")
            again = constrained(again, self.observations, self.kappa, seed, ratio, self.evidence)
        pathway = self.groups.get("pathway")
        projection: Projection = again if pathway is None else again._under_joined(pathway)
        return projection

    def is_paired_with(self, other: "Projection") -> bool:
        return self.posterior["real_log_phi"].equals(other.posterior["real_log_phi"])

    def parameter_table(self) -> pd.DataFrame:
        """Posterior means of the parameters of each model and of the real world."""
        table = super().parameter_table()
        table.loc["Real world"] = np.exp(stacked(self.posterior["real_log_phi"])).mean(0)
        return table

    def to_fair(self) -> pd.DataFrame:
        """The real world's draws as a table whose `to_csv` suits `FAIR.override_defaults`.

        With FaIR's default forcing formula, doubled CO2 settles at each draw's ECS. FaIR has no
        forcing discrepancy and no curvature, so it does not reproduce the projection itself.
        `forcing_4co2` is twice the forcing of a doubling. FaIR's formula grows faster than the
        logarithm, so a run at 4 x CO2 has 1.05 times that.
        """
        return fair_table(stacked(self.posterior["real_log_phi"]))

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float | Sequence[float] = 0.9,
        baseline: Period | None = None,
        comparison: StudentEstimate | None = None,
        samples: int = 0,
    ) -> "Axes":
        """The projection with the observations, at one or several levels.

        `comparison` is from `anomaly_method`, and `samples` a number of trajectories to draw.
        """
        from bayes_oc.ebm.figures.projections import plot_projection

        return plot_projection(
            self, level=level, baseline=baseline, comparison=comparison, samples=samples, ax=ax
        )

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it."""
        period = self.observations.attrs.get("baseline") if baseline is None else baseline
        return "pre-industrial" if period is None else "{}-{}".format(*series.as_period(period))

    @property
    def description(self) -> str:
        fitted = super().description
        if "pathway" not in self.idata.children:
            return fitted
        return f"{fitted.replace(' under ', ' fitted to ', 1)}, under {self.scenario}"

    def quantities(self) -> Quantities:
        log_phi = stacked(self.posterior["real_log_phi"])
        return {
            f"warming in {self.last_year}": unstacked(
                self.warming().values, self.posterior, units=CELSIUS
            ),
            "ECS": unstacked(physics.ecs(log_phi), self.posterior, units=CELSIUS),
            "TCR": unstacked(physics.tcr(log_phi), self.posterior, units=CELSIUS),
        }

    def sample_prior_predictive(
        self, draws: int = 500, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """As for any fit. In the group `prior`, `ecs` and `tcr` are the real world's."""
        super().sample_prior_predictive(draws, seed, model)
        if not (options := self.settings.options).joint:
            rng = stream(self.seed if seed is None else seed, "real world's prior")
            self.idata["prior"] = real_world.in_prior(self.group("prior"), options, rng)
        return self

    def headline(self) -> str:
        parts = (
            self.sentence(),
            self._forcing.attrs.get("note"),
            repr(self.diagnostics),
            self.caveat,
        )
        return " ".join(filter(None, parts))

    def sentence(self, level: float = 0.9) -> str:
        """The last year's warming in words."""
        name = self.observations.attrs.get("name", "the observations")
        choices = [f"{x.upper()} evidence {y}" for x, y in self.evidence.items()]
        if self.kappa != 1:
            choices.append(f"kappa {self.kappa:g}")
        if (ratio := self.priors.get("air_ratio", physics.AIR_RATIO)) != physics.AIR_RATIO:
            choices.append(f"air_ratio {record.ratio_in_words(ratio)}")
        other = "".join(f", with {x}" for x in choices)
        return (
            f"Warming in {self.last_year} above {self.baseline_words()} is "
            f"{self.warming().describe(level)}, from {self.description} and {name} "
            f"to {int(self.observations['year'][-1])}{other}."
        )


def new_parameters(fit: EnsembleFit, rng: np.random.Generator) -> np.ndarray:
    mu, covariance = (stacked(fit.posterior[name]) for name in ("mu", "covariance"))
    return physics.draw_parameters(mu, covariance, fit.settings.options.ordered, rng)


def baseline_offset(projection: Projection, baseline: Period | None) -> Any:
    """The observed mean over `baseline`, or each trajectory's own if the record is inexact."""
    if baseline is None:
        return 0.0
    own = series.select_period(projection.group("predictions")["warming"], baseline, "baseline")
    observed = projection.observations["temperature"].reindex(year=own["year"])
    exact = observed.notnull().all() and not has_slow_error(projection.priors)
    return observed.mean().item() if exact else own.mean("year")


def constrained(
    fit: EnsembleFit,
    observations: xr.Dataset,
    kappa: float,
    seed: int | None,
    air_ratio: Prior | float | None = None,
    evidence: Priors | None = None,
) -> Projection:
    """The projection by the cut: a real world for each draw of the ensemble."""
    options = replace(fit.settings.options, kappa=check_kappa(kappa))
    seed = fit.seed if seed is None else resolve_seed(seed)
    groups, settings = real_world.constraint(
        fit, observations, options, seed, air_ratio, check_evidence(evidence)
    )
    return with_real_world(fit, groups, **settings)


def with_real_world(
    fit: EnsembleFit, groups: Mapping[str, xr.Dataset | None], **settings: Any
) -> Projection:
    """The projection with these groups and settings changed. It has no pathway unless given one."""
    projection: Projection = revised(fit, Projection, {"pathway": None, **groups}, **settings)
    if projection.caveat:
        advise_once()
    seed = projection.settings.real_world_seed
    projection.idata["predictions"] = real_world.predictions(
        projection, fit.seed if seed is None else seed
    )
    projection.idata["diagnostics"] = real_world.diagnostics(
        projection, fit, projection.settings.cut
    )
    return projection
