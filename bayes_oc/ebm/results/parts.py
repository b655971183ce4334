"""The parts of a projection's warming, and its draws as a Dataset."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core import export
from bayes_oc.core.paths import Observed, WarmingPaths
from bayes_oc.core.warming import CELSIUS, Forcing
from bayes_oc.ebm import record
from bayes_oc.ebm.results import causes
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.ebm.results.trajectories import Worlds
from bayes_oc.errors import InputError
from bayes_oc.forcing import scenarios
from bayes_oc.inference.fit import stacked
from bayes_oc.labelled import series
from bayes_oc.labelled.records import measure_in_words
from bayes_oc.labelled.series import Period

PAPER = "Sansom, Cummins, Siegert and Stephenson 2021, arXiv:2101.08198"
WORLD = "world"


def worlds_of(projection: EnsembleFit) -> Worlds:
    """The real world of each of its draws."""
    seed = projection.settings.real_world_seed
    return Worlds(projection, projection.structure, projection.seed if seed is None else seed)


class GlobalWarming(WarmingPaths):
    """One part of the globe's warming in every year, with the methods of a `Projection`.

    A projection gives it, from `forced`, `human` or `natural`. Each draw is counted from its own
    mean over the baseline.
    """

    region = WORLD

    def __init__(self, source: Any, part: str, values: np.ndarray, scenario: str = "") -> None:
        self._source, self.part, self.scenario = source, part, scenario or source.scenario
        chains, draws = source.posterior["ecs"].shape
        first = source.years[0]
        labels = {"chain": range(chains), "draw": range(draws)}
        labels["year"] = range(first, first + values.shape[1])
        self._paths = xr.DataArray(
            values.reshape(chains, draws, -1), labels, attrs={"units": CELSIUS}
        )

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Give the draws of this part.

        Args:
            baseline: A period such as (1995, 2014); by default that of the observations.

        Returns:
            Warming in °C (chain, draw, year).
        """
        period = record.baseline_of(self._source.observations) if baseline is None else baseline
        return self._paths.copy() if period is None else series.anomaly(self._paths, period)

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it."""
        return str(self._source.baseline_words(baseline))

    @property
    def last_observed(self) -> int:
        return int(self._source.last_observed)

    def under(
        self,
        forcing: Forcing,
        name: str | None = None,
        last_year: int | None = None,
        **reading: Unpack[scenarios.Reading],
    ) -> "GlobalWarming":
        """The same part under another forcing: see `Projection.under`.

        Args:
            forcing: A scenario's name, a file or a table.
            name: What to call it.
            last_year: Where to stop.
            **reading: How to read it and join it to the past.

        Returns:
            This part under that forcing, paired with this one draw by draw.
        """
        other = self._source.under(forcing, name, last_year, **reading)
        same: GlobalWarming = getattr(other, self.part)()
        return same

    def is_paired_with(self, other: Self) -> bool:
        return self.part == other.part and bool(self._source.is_paired_with(other._source))

    def to_dataset(self, baseline: Period | None = None, *, draws: int | None = None) -> xr.Dataset:
        """This part alone: see `Projection.to_dataset`.

        Args:
            baseline: The years that warming is measured from; by default those of the whole result.
            draws: How many draws to keep; by default all.

        Returns:
            Its draws by year in °C, with the metadata of the whole result.
        """
        dataset: xr.Dataset = self._source.to_dataset(baseline, parts=[self.part], draws=draws)
        return dataset

    def __repr__(self) -> str:
        when = f"in {self.last_observed} above {self.baseline_words()}"
        return f"{export.PARTS[self.part]}, {when}: {self.warming(self.last_observed).describe()}"


class Attributed(EnsembleFit, Observed):
    """What a `Projection` says of the causes of its warming."""

    @cached_property
    def _forced(self) -> np.ndarray:
        split = causes.Causes(worlds_of(self), self.last_year)
        if "pathway" in self.idata.children:
            return split.forced(stacked(self.trajectories()))
        return split.forced_as_fitted()

    @cached_property
    def _natural(self) -> np.ndarray:
        return causes.natural_part(worlds_of(self), self._forcing)

    @cached_property
    def _aerosols(self) -> np.ndarray:
        if (fitted := self.groups.get("input_aerosols")) is None:
            raise InputError(
                "Greenhouse gases and aerosols are told apart only where the aerosols' scale is "
                "free: constrain with aerosols=True (--free-aerosols)."
            )
        return causes.aerosol_part(worlds_of(self), self._forcing, fitted)

    def realised(self) -> Self:
        """The years themselves: the forced response plus internal variability.

        Returns:
            The projection, whose own trajectories these are.
        """
        return self

    def forced(self) -> GlobalWarming:
        """The response to all forcing, without the weather of single years.

        The whole discrepancy counts as forcing: the shared part, the slow error and the world's
        own.

        Returns:
            Draws in °C by year, paired with the projection's.
        """
        return GlobalWarming(self, "forced", self._forced)

    def natural(self) -> GlobalWarming:
        """The response to volcanoes, and to the sun if the ensemble ran an SSP.

        Returns:
            Draws in °C by year, paired with the projection's.
        """
        return GlobalWarming(self, "natural", self._natural)

    def human(self) -> GlobalWarming:
        """Human-induced warming: the forced response less its natural part.

        Returns:
            Draws in °C by year, paired with the projection's.
        """
        return GlobalWarming(self, "human", self._forced - self._natural)

    def aerosols(self) -> GlobalWarming:
        """The response to man-made aerosols, for a projection with `aerosols=True`.

        Returns:
            Draws in °C by year, paired with the projection's.
        """
        return GlobalWarming(self, "aerosols", self._aerosols)

    def greenhouse(self) -> GlobalWarming:
        """Human-induced warming less `aerosols`: greenhouse gases, with ozone and land use.

        Returns:
            Draws in °C by year, paired with the projection's.
        """
        aerosols = self._aerosols
        return GlobalWarming(self, "greenhouse", self._forced - self._natural - aerosols)

    def to_dataset(
        self,
        baseline: Period | None = None,
        *,
        parts: Sequence[str] = export.DEFAULT_PARTS,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Give the draws with all that a colleague needs to use them; `to_netcdf` writes them.

        Args:
            baseline: By default that of the observations.
            parts: Any of "forced", "realised", "human", "natural", "greenhouse" and "aerosols".
            draws: Keep only so many, evenly spaced.

        Returns:
            Each part in K (scenario, region, draw, year), with CF metadata. The attributes give
            the baseline, the observations, the seed, the versions and what to cite.
        """
        return dataset_of(
            self,
            lambda part, *_: getattr(self, part)(),
            {self.scenario: self._forcing},
            parts,
            baseline,
            draws,
        )


def temperature_in_words(projection: Attributed) -> str:
    what = "The temperature is the global annual mean of near-surface air, over land and sea"
    if "air_ratio" in projection.posterior:
        return f"{what}."
    return f"{what}, which the record is taken to measure."


def observations_in_words(projection: Attributed) -> str:
    observations = projection.observations
    first = int(observations["temperature"].dropna("year")["year"][0])
    details = f"{first}-{projection.last_observed}, {measure_in_words(observations)}"
    used = f"{observations.attrs.get('name', 'a record')} of the globe ({details})"
    if (heat := projection.groups.get("input_heat")) is not None:
        years = "{}-{}".format(*heat["year"].values[[0, -1]])
        used += f", and {heat.attrs.get('name', 'observed')} heat uptake ({years})"
    return f"The observations are {used}."


def dataset_of(
    projection: Any,
    paths_of: Callable[[str, str, str], WarmingPaths],
    forcings: dict[str, xr.Dataset],
    parts: Sequence[str],
    baseline: Period | None,
    draws: int | None,
) -> xr.Dataset:
    """The draws of `paths_of(part, scenario, region)` under each of `forcings`."""
    inputs = [x.attrs for name, x in projection.groups.items() if name.startswith("input_")]
    sources = [*inputs, *scenarios.credits(forcings.values())]
    own_seed = projection.settings.real_world_seed
    seed = projection.seed if own_seed is None else own_seed
    attrs = export.provenance(projection.tree.attrs, seed, PAPER, sources) | {
        "method": f"energy balance model, {projection.structure} structure",
        "ensemble": projection.description,
        "temperature": temperature_in_words(projection),
        "observations": observations_in_words(projection),
        "comment": export.PAIRED,
    }
    years = projection.years[0], max(int(x["year"][-1]) for x in forcings.values())
    wanted = export.checked_parts(parts, export.PARTS)
    return export.trajectory_dataset(
        paths_of, wanted, list(forcings), [WORLD], years, baseline, draws, attrs
    )
