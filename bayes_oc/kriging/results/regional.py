"""Regional warming: its forced response, its parts, and the years as they will be realised."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, Unpack, get_args

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core import export
from bayes_oc.core.estimate import Estimate, SampleEstimate
from bayes_oc.core.result import Result
from bayes_oc.core.settings import fields_of
from bayes_oc.core.warming import Forcing, Warming, When
from bayes_oc.forcing.joining import warn_of_extrapolation
from bayes_oc.forcing.scenarios import Reading, credits
from bayes_oc.kriging.closed_form.pathways import pathway_of
from bayes_oc.kriging.data.kriging_data import WORLD, KrigingData, last_observed, own_names
from bayes_oc.kriging.results import levels, words
from bayes_oc.kriging.results.part import Part, RegionalWarming, paths_of
from bayes_oc.kriging.results.settings import KrigingSettings, chosen_period
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Kriging(Result, Warming):
    """The warming of one or more regions, given the ensemble and the observations.

    `region` is by default the first; "world" gives the globe as it was constrained with that one.
    `warming`, `rate`, `period_table` and `avoided` are of the first region's forced response, and
    `chance_above` and `chance_of_record` of its realised years. `baseline` is by default that of
    the data. The regions' draws are paired, so they can be added or subtracted.
    """

    kind = "kriging"
    settings: KrigingSettings

    @cached_property
    def data(self) -> KrigingData:
        """The runs and observations that were used."""
        return KrigingData.from_dataset(self.group("input_data"))

    @property
    def regions(self) -> list[str]:
        """The names of the regions that have a result."""
        return [str(name) for name in self.group("estimate")["region"].values]

    @property
    def baseline(self) -> Period:
        """The first and last year that warming is measured from."""
        return series.as_period(self.group("input_data").attrs["baseline"])

    @property
    def years(self) -> Period:
        return int(self.group("input_data")["year"][0]), int(self._followed["year"][-1])

    @property
    def last_observed(self) -> int:
        return last_observed(self.group("input_data"))

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it."""
        return "{}-{}".format(*series.as_period(baseline or self.baseline))

    @property
    def scenario(self) -> str:
        """The name of the forcing that is followed, if it has one."""
        return str(self._followed.attrs.get("scenario", ""))

    @property
    def _followed(self) -> xr.Dataset:
        return self.group("pathway" if "pathway" in self.tree.children else "input_data")

    @property
    def last_period(self) -> Period:
        """The first and last of the last 20 years."""
        return self.last_year - 19, self.last_year

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The first region's forced warming in a year, by default the last, or over a period.

        Args:
            when: A year or a period.
            baseline: The years that warming is measured from; by default those of the data.

        Returns:
            Draws in °C.
        """
        return self.forced().warming(when, baseline)

    def rate(self, when: When = None) -> SampleEstimate:
        """The first region's forced trend in °C per decade, by default in the last ten observed."""
        return self.forced().rate(when)

    def _by_year(self, period: Period, baseline: Period | None) -> tuple[np.ndarray, np.ndarray]:
        return self.realised()._by_year(period, baseline)

    def under(
        self,
        forcing: Forcing,
        name: str | None = None,
        last_year: int | None = None,
        **reading: Unpack[Reading],
    ) -> Self:
        """The same regions under another forcing, without its runs and without refitting.

        Each draw keeps its past and its weather, so the difference between two pathways is due to
        the forcing alone: see `avoided`.

        Args:
            forcing: A scenario's name, a file or a table, as for `Projection.under`.
            name: What to call it.
            last_year: Where to stop.
            **reading: How to read and join it, as for `Projection.under`.

        Returns:
            A result of the same class, under that forcing.

        Warns:
            DataWarning: Outside the forcing or the years of the runs.
        """
        data = self.group("input_data")
        fitted, pathway = pathway_of(data, forcing, name, last_year, **reading)
        warn_of_extrapolation(fitted, [pathway])
        return self._with({"fitted_forcing": fitted, "pathway": pathway})

    def _with(self, groups: dict[str, xr.Dataset]) -> Self:
        return self.from_groups(self.groups | groups, **fields_of(self.settings))

    def is_paired_with(self, other: Self) -> bool:
        return self.group("estimate").equals(other.group("estimate"))

    def _fitted_with(self, region: str) -> str:
        """The region whose draws hold those of `region`."""
        return region if region in self.regions else self.regions[0]

    def _part(self, region: str | None, part: Part, fitted_with: str = "") -> RegionalWarming:
        (region,) = own_names([region or self.regions[0]], dict.fromkeys([*self.regions, WORLD]))
        fitted_with, settings = fitted_with or self._fitted_with(region), self.settings
        seed, paired = settings.draw_seed, settings.paired
        labelled = paths_of(self.groups, region, part, fitted_with, seed, paired)
        return RegionalWarming(labelled, self.baseline, region, self.scenario, self, part)

    def forced(self, region: str | None = None) -> RegionalWarming:
        """The response to all forcing, without the weather of single years.

        Args:
            region: By default the first.

        Returns:
            Draws in °C by year.
        """
        return self._part(region, "forced")

    def realised(self, region: str | None = None) -> RegionalWarming:
        """The years themselves: the forced response plus internal variability.

        Args:
            region: By default the first.

        Returns:
            Draws in °C by year.
        """
        return self._part(region, "realised")

    def natural(self, region: str | None = None) -> RegionalWarming:
        """The response to the sun and to volcanoes.

        Args:
            region: By default the first.

        Returns:
            Draws in °C by year.
        """
        return self._part(region, "natural")

    def human(self, region: str | None = None) -> RegionalWarming:
        """Human-induced warming: the forced response less its natural part.

        Args:
            region: By default the first.

        Returns:
            Draws in °C by year.
        """
        return self._part(region, "human")

    def at_warming_level(
        self, level: float, region: str | None = None, baseline: Period | None = None
    ) -> Estimate:
        """A region's human-induced warming when the globe's first reaches `level` °C.

        Args:
            level: The globe's human-induced warming over 1850-1900.
            region: By default the first.
            baseline: Of the region's warming; by default 1850-1900.

        Returns:
            The region's warming in °C.
        """
        preindustrial = levels.preindustrial_of(self.years)
        return levels.at_first_crossing(level, *self._with_globe(region, baseline, preindustrial))

    def _with_globe(
        self, region: str | None, baseline: Period | None, preindustrial: Period
    ) -> tuple[xr.DataArray, xr.DataArray]:
        own = self.human(region)
        world = self._part(WORLD, "human", self._fitted_with(own.region))
        return world.trajectories(preindustrial), own.trajectories(baseline or preindustrial)

    def warming_level_table(
        self,
        warming_levels: Sequence[float] = levels.USUAL,
        level: float = 0.9,
        baseline: Period | None = None,
    ) -> pd.DataFrame:
        """Tabulate `at_warming_level` for every region.

        Args:
            warming_levels: The globe's, in °C over 1850-1900.
            level: Of the intervals.
            baseline: Of the regions' warming; by default 1850-1900.

        Returns:
            By region and warming level: `mean`, `median`, `sd`, `lower` and `upper` in °C, for the
            `share_reached` of the draws. They are NaN if that is half or less.
        """
        preindustrial, rows = levels.preindustrial_of(self.years), {}
        for region in self.regions:
            paths = self._with_globe(region, baseline, preindustrial)
            for reached in levels.checked(warming_levels):
                rows[region, reached] = levels.row_at_level(reached, *paths, level)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["region", "warming_level"])

    def to_dataset(
        self,
        baseline: Period | None = None,
        *,
        parts: Sequence[str] = export.DEFAULT_PARTS,
        regions: Sequence[str] | None = None,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Give the draws with all that a colleague needs to use them; `to_netcdf` writes them.

        Args:
            baseline: By default that of the data.
            parts: Any of "forced", "realised", "human" and "natural".
            regions: By default those that were kriged, and then the globe.
            draws: Keep only so many, evenly spaced.

        Returns:
            Each part in K (scenario, region, draw, year), with CF metadata. The attributes give
            the baseline, the observations, the seed, the versions and what to cite.
        """
        known, data = dict.fromkeys([*self.regions, WORLD]), self.group("input_data")
        wanted = [regions] if isinstance(regions, str) else regions or list(known)
        seed, is_paired = self.settings.draw_seed, self.settings.paired or len(self.regions) == 1
        sources = [*words.sources(data), *credits([self._followed])]
        attrs = export.provenance(self.tree.attrs, seed, words.PAPERS, sources) | {
            "method": f"kriging ({self.settings.method}) of {len(self.data.models)} models",
            "temperature": words.temperature(data),
            "observations": words.observations(data, self.regions),
            "comment": export.PAIRED if is_paired else "The regions' draws are not paired.",
        }
        return export.trajectory_dataset(
            lambda part, _, region: getattr(self, part)(region),
            export.checked_parts(parts, get_args(Part)),
            [self.scenario or "unnamed"],
            list(dict.fromkeys(own_names(wanted, known))),
            self.years,
            baseline,
            draws,
            attrs,
        )

    def table(
        self,
        period: When = None,
        level: float = 0.9,
        baseline: Period | None = None,
        *,
        when: When = None,
    ) -> pd.DataFrame:
        """Tabulate each region's forced and realised warming.

        Args:
            period: A year or a period; by default the last 20 years.
            level: The probability of the central interval.
            baseline: The years that warming is measured from; by default those of the data.
            when: Another name for `period`.

        Returns:
            A row for each (region, part), with `mean`, `median`, `sd`, `lower` and `upper` in °C.
        """
        span = chosen_period(period, when, self.last_period)
        rows = {
            (region, name): part(region).warming(span, baseline).to_dict(level)
            for region in self.regions
            for name, part in (("forced", self.forced), ("realised", self.realised))
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["region", "part"])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each region's forced warming in the last 20 years.

        Args:
            level: The probability of the central interval.

        Returns:
            A row for each region, with `mean`, `median`, `sd`, `lower` and `upper` in °C.
        """
        rows = {x: self.forced(x).warming(self.last_period).to_dict(level) for x in self.regions}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("region")

    def plot(
        self,
        ax: "Axes | None" = None,
        region: str | None = None,
        level: float = 0.9,
        baseline: Period | None = None,
    ) -> "Axes":
        """A region's forced response with its observations, and the range of the models.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            region: By default the first.
            level: The probability of the central interval.
            baseline: The years that warming is measured from; by default those of the data.

        Returns:
            The axes.
        """
        from bayes_oc.kriging.figures import draw_region

        forced, period = self.forced(region), series.as_period(baseline or self.baseline)
        data = self.group("input_data").sel(region=forced.region)
        return draw_region(
            forced.trajectories(period),
            data,
            self.settings.method,
            self.scenario,
            self.last_observed,
            level,
            period,
            ax,
        )

    def sentence(
        self,
        level: float = 0.9,
        period: When = None,
        baseline: Period | None = None,
        *,
        when: When = None,
    ) -> str:
        """The first region's forced warming in words.

        Args:
            level: The probability of the central interval.
            period: A year or a period; by default the last 20 years.
            baseline: The years that warming is measured from; by default those of the data.
            when: Another name for `period`.

        Returns:
            Its median and interval in °C, with the models and the scenario.
        """
        span, data = chosen_period(period, when, self.last_period), self.group("input_data")
        scenario, models = self.scenario, f"{len(self.data.models)} models"
        if "pathway" in self.tree.children:
            models += f" fitted to {data.attrs.get('scenario', 'their own scenario')},"
        return (
            f"Forced warming of {words.place(data, self.regions[0])} in {span[0]}-{span[1]} above "
            f"{self.baseline_words(baseline)} is {self.warming(span, baseline).describe(level)}, "
            f"from {models}{scenario and ' under '}{scenario}."
        )

    def headline(self) -> str:
        return self.sentence()
