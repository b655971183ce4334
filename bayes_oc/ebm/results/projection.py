"""The real world's warming in every year, given an ensemble and the observations."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.priors import Prior
from bayes_oc.core.warming import CELSIUS, Forcing
from bayes_oc.ebm import physics, record
from bayes_oc.ebm.advice import advise_once
from bayes_oc.ebm.evidence import check_evidence
from bayes_oc.ebm.results import carried, pathways, predictive
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.ebm.results.fair import fair_table
from bayes_oc.ebm.results.parts import Attributed, worlds_of
from bayes_oc.ebm.results.scenario_set import ScenarioSet
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import muted
from bayes_oc.forcing import joining, scenarios
from bayes_oc.inference.diagnostics import ANY_RHAT, Diagnostics, diagnose
from bayes_oc.inference.fit import (
    Fit,
    HasModel,
    Quantities,
    diagnostics_group,
    revised,
    source_of,
    stacked,
    unstacked,
)
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Projection(Attributed):
    """The real world's warming in every year, given the ensemble and the observations.

    `when` is a year, or a period: (2021, 2040), "2021-2040" or slice(2021, 2040). By default it is
    the last year. `baseline` is a period, by default that of the observations. Trajectories carry
    natural variability, but no observation error. `forced`, `human` and `natural` leave it out.
    """

    kind = "projection"

    @property
    def observations(self) -> xr.Dataset:
        """The record that was used: `temperature` and `sd` in °C, by year."""
        return self.group("input_observations")

    @property
    def kappa(self) -> float:
        """How much further the real world may lie from the ensemble's centre than a model."""
        return float(self.settings.options.kappa)

    @property
    def evidence(self) -> dict[str, Prior]:
        """The other evidence on "ecs" and "tcr" that was used."""
        return check_evidence(self.groups.get("input_evidence"))

    @property
    def heat(self) -> xr.Dataset | None:
        """The observed `heat` and its `sd` in ZJ by year, if that was used as evidence."""
        return self.groups.get("input_heat")

    @property
    def ecs(self) -> SampleEstimate:
        """The real world's equilibrium climate sensitivity in °C, F_C / k1."""
        return SampleEstimate(self.posterior["ecs"].values, units=CELSIUS)

    @property
    def tcr(self) -> SampleEstimate:
        """The real world's transient climate response in °C, as a 1pctCO2 run would measure it."""
        return SampleEstimate(self.posterior["tcr"].values, units=CELSIUS)

    @property
    def ensemble_fit(self) -> EnsembleFit:
        return carried.ensemble_of(self)

    @property
    def priors(self) -> dict[str, Prior]:
        """The named priors of the ensemble, and those of the real world."""
        return carried.ensemble_priors(self) | super().priors

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the draws of the real world, and those of the ensemble, can be trusted."""
        return carried.with_ensemble_diagnostics(self, self.real_world_diagnostics)

    @property
    def real_world_diagnostics(self) -> Diagnostics:
        """The diagnostics of the chains that gave the real world."""
        return super().diagnostics

    def convergence_advice(self) -> str:
        if self.settings.cut is not None and self.settings.cut.rhat > ANY_RHAT:
            return "The cut's inner chains take no options: fit RealWorldEBM(fit, observations)."
        if self.settings.ensemble_settings and self.real_world_diagnostics.converged:
            return "It is the ensemble's fit that falls short, so fit that again."
        return ""

    def model_inputs(self) -> dict[str, Any]:
        if self.settings.ensemble_settings is None:
            return super().model_inputs()
        return super().model_inputs() | {"ensemble_fit": self.ensemble_fit}

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Give the draws of warming. The past is drawn conditional on the observations.

        Args:
            baseline: A period such as (1995, 2014); by default that of the observations.

        Returns:
            Warming in °C (chain, draw, year).
        """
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
        shown = self._forcing[["doublings", "aerosol_depth"]].copy()
        # For `under`. As variables, FaIR's members would multiply the rows of `to_dataframe`.
        shown.encoding = {"rest": self.groups.get("pathway", shown).drop_vars(list(shown))}
        return shown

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

        Returns:
            The projection under that forcing.

        Warns:
            DataWarning: Outside the forcing or the years of the fitted runs.
        """
        given = scenarios.one_pathway(forcing, last_year, **reading)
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

        Returns:
            The projections by name.
        """
        given = scenarios.read_pathways(forcings, last_year=last_year, **reading)
        titled = [(scenarios.title_of(name, x), x) for name, x in given.items()]
        joined = dict(zip(given, pathways.joined(self, titled, last_year), strict=True))
        futures = worlds_of(self).futures([*joined.values()], self.trajectories())
        return ScenarioSet(self, joined, futures, self._under_joined)

    def _under_joined(self, pathway: xr.Dataset) -> "Projection":
        moved = with_real_world(self, {"pathway": pathway})
        # Only the warming is new.
        kept = self.real_world_diagnostics.table.drop(
            f"warming in {self.last_year}", errors="ignore"
        )
        name, warming = next(iter(moved.quantities().items()))
        table = pd.concat([kept, diagnose({name: warming}, key=True)])
        moved.idata["diagnostics"] = diagnostics_group(table)
        return moved

    def repeated(self, refit: Fit) -> "Projection":
        """This projection from another fit of its model or its ensemble, on the same pathway."""
        again: Any = refit
        if not self.settings.options.joint:
            ensemble = again.ensemble_fit
            is_real_worlds = refit.settings.model == self.settings.model == "RealWorldEBM"
            if not (is_real_worlds and ensemble.posterior.equals(self.ensemble_fit.posterior)):
                again = constrained_again(self, ensemble_fit=ensemble)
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
        forcing discrepancy and no curvature, so it does not reproduce the projection itself,
        and its TCR is that of the three boxes, without `tcr_ratio`.
        `forcing_4co2` is twice the forcing of a doubling. FaIR's formula grows faster than the
        logarithm, so a run at 4 x CO2 has 1.05 times that.

        Returns:
            A row for each draw, with columns and units as FaIR has them.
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
        """Draw the projection with the observations.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            level: The probability of the band, or several.
            baseline: The years that warming is measured from; by default those of the observations.
            comparison: From `anomaly_method`, to draw beside it.
            samples: How many single trajectories to draw.

        Returns:
            The axes.
        """
        from bayes_oc.ebm.figures.projections import plot_projection

        return plot_projection(
            self, level=level, baseline=baseline, comparison=comparison, samples=samples, ax=ax
        )

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it.

        Args:
            baseline: The first and last year; by default those of the observations.

        Returns:
            Such as "1850-1900", or "pre-industrial" if the observations name none.
        """
        period = self.observations.attrs.get("baseline") if baseline is None else baseline
        return "pre-industrial" if period is None else "{}-{}".format(*series.as_period(period))

    @property
    def description(self) -> str:
        fitted = super().description
        if "pathway" not in self.idata.children:
            return fitted
        return f"{fitted.replace(' under ', ' fitted to ', 1)}, under {self.scenario}"

    def quantities(self) -> Quantities:
        last_year = unstacked(self.warming().values, self.posterior, units=CELSIUS)
        return {
            f"warming in {self.last_year}": last_year,
            "ECS": self.posterior["ecs"].assign_attrs(units=CELSIUS),
            "TCR": self.posterior["tcr"].assign_attrs(units=CELSIUS),
        }

    def summary_quantities(self) -> Quantities:
        scale = {x: self.posterior[x] for x in ["aerosol_scale"] if x in self.posterior}
        return super().summary_quantities() | scale

    def sample_prior_predictive(
        self, draws: int = 500, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """As for any fit. In the group `prior`, `ecs` and `tcr` are the real world's.

        In `prior_predictive`, `record` (chain, draw, year) is the observed temperature in °C.
        """
        predictive.add_prior(self, draws, seed, model)
        return self

    def sample_posterior_predictive(
        self, draws: int | None = None, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """As for any fit. `record` (chain, draw, year) is the observed temperature in °C.

        If heat was observed, `heat_uptake` has its replicas in W m-2. If the ensemble's fit holds
        the climate models' runs, `runs` has theirs.
        """
        predictive.add_posterior(self, draws, seed, model)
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
        """The last year's warming in words.

        Args:
            level: The probability of the central interval.

        Returns:
            Its median and interval in °C, with the data and the choices behind them.
        """
        name = self.observations.attrs.get("name", "the observations")
        choices = [f"{x.upper()} evidence {y}" for x, y in self.evidence.items()]
        if self.heat is not None:
            choices.append(f"{self.heat.attrs.get('name', 'observed')} heat uptake")
        if "aerosol_scale" in self.posterior:
            choices.append("aerosol forcing free")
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


def baseline_offset(projection: Projection, baseline: Period | None) -> Any:
    """The observed mean over `baseline`, or each trajectory's own if the record is inexact."""
    if baseline is None:
        return 0.0
    own = series.select_period(projection.group("predictions")["warming"], baseline, "baseline")
    observed = projection.observations["temperature"].reindex(year=own["year"])
    exact = observed.notnull().all() and projection.structure is not Structure.EXTENDED
    return observed.mean().item() if exact else own.mean("year")


def with_real_world(
    fit: EnsembleFit, groups: Mapping[str, xr.Dataset | None], **settings: Any
) -> Projection:
    """The projection with these groups and settings changed. It has no pathway unless given one."""
    projection: Projection = revised(fit, Projection, {"pathway": None, **groups}, **settings)
    if projection.caveat:
        advise_once()
    projection.idata["predictions"] = worlds_of(projection).predictions(projection._forcing)
    return projection


def constrained_again(
    projection: Projection,
    *,
    ensemble_fit: EnsembleFit | None = None,
    observations: xr.Dataset | None = None,
) -> Projection:
    """The projection with all its choices, from another ensemble or a shorter record."""
    settings = projection.settings
    fit = ensemble_fit or projection.ensemble_fit
    observations = projection.observations if observations is None else observations
    if settings.ensemble_settings is None:
        choices: Any = {
            "air_ratio": projection.priors.get("air_ratio"),
            "evidence": projection.evidence,
        }
        return fit.constrain(observations, projection.kappa, settings.real_world_seed, **choices)
    changes: dict[str, Any] = {"ensemble_fit": fit, "observations": observations}
    if (heat := projection.heat) is not None:
        heat = heat.sel(year=slice(int(observations["year"][-1])))
        changes["heat"] = heat if heat.sizes["year"] > 1 else None
    with muted():  # Its inputs have been remarked on before.
        model = source_of(projection).replace(**changes)
    options = asdict(settings.sampler)
    again: Projection = model.fit(options.pop("seed"), **options)
    return again
