"""Regional warming: its forced response, its parts, and the years as they will be realised."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import Estimate, SampleEstimate
from bayes_oc.core.options import stream
from bayes_oc.core.paths import WarmingPaths
from bayes_oc.core.result import Result
from bayes_oc.core.settings import Settings, fields_of
from bayes_oc.core.warming import CELSIUS, Forcing, Warming, When
from bayes_oc.errors import InputError
from bayes_oc.forcing.joining import warn_of_extrapolation
from bayes_oc.forcing.scenarios import Reading
from bayes_oc.inference.fit import Fit, FitSettings, Quantities, revised
from bayes_oc.kriging.closed_form.draws import weather_of
from bayes_oc.kriging.closed_form.pathways import Shift, pathway_of
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.closed_form.smoothing import NATURAL
from bayes_oc.kriging.closed_form.traits import MAIN_TRAITS
from bayes_oc.kriging.data.kriging_data import WORLD, KrigingData, own_names
from bayes_oc.kriging.results.levels import at_first_crossing, preindustrial_of
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = Literal["forced", "realised", "natural", "human"]


def chosen_period(period: When, when: When, default: Period) -> Period:
    if period is not None and when is not None:
        raise InputError("`when` and `period` are two names for one thing: give one.")
    return series.as_period(period or when or default)


class RegionalWarming(WarmingPaths):
    """One part of one region's warming in every year, with the methods of a `Projection`."""

    def __init__(
        self,
        paths: xr.DataArray,
        baseline: Period,
        region: str,
        scenario: str,
        source: "Kriging | None" = None,
        part: Part = "forced",
    ) -> None:
        self._paths, self.baseline, self.region, self.scenario = paths, baseline, region, scenario
        self._source, self.part = source, part

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """Warming (draw, year)."""
        return series.anomaly(self._paths, baseline or self.baseline)

    def baseline_words(self, baseline: Period | None = None) -> str:
        """The baseline, as figures and sentences name it."""
        return "{}-{}".format(*series.as_period(baseline or self.baseline))

    def under(
        self,
        forcing: Forcing,
        name: str | None = None,
        last_year: int | None = None,
        **reading: Unpack[Reading],
    ) -> "RegionalWarming":
        """The same part of the same region under another forcing: see `Kriging.under`."""
        if self._source is None:
            raise InputError("These paths are not those of a kriging, so they have no forcing.")
        other = self._source.under(forcing, name, last_year, **reading)
        return other._part(self.region, self.part)

    def is_paired_with(self, other: Self) -> bool:
        if self._source is None or other._source is None:
            return self._paths.equals(other._paths)
        alike = (self.region, self.part) == (other.region, other.part)
        return alike and self._source.is_paired_with(other._source)

    def __repr__(self) -> str:
        words = "Warming of {} in {} above {}-{}".format(
            self.region, self.last_year, *self.baseline
        )
        return f"{words}: {self.warming().describe()}"


@dataclass(frozen=True, kw_only=True)
class KrigingSettings(Settings):
    method: str = "bayes"
    draw_seed: int = 0
    unconverged: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


class Kriging(Result, Warming):
    """The warming of one or more regions, given the ensemble and the observations.

    `region` is by default the first; "world" gives the globe as it was constrained with that one.
    `warming`, `period_table` and `avoided` are of the first region's forced response. `baseline`
    is by default that of the data.
    """

    kind = "kriging"
    settings: KrigingSettings

    @cached_property
    def data(self) -> KrigingData:
        return KrigingData.from_dataset(self.group("input_data"))

    @property
    def regions(self) -> list[str]:
        return [str(name) for name in self.group("estimate")["region"].values]

    @property
    def baseline(self) -> Period:
        return series.as_period(self.group("input_data").attrs["baseline"])

    @property
    def years(self) -> Period:
        return int(self.group("input_data")["year"][0]), int(self._followed["year"][-1])

    @property
    def scenario(self) -> str:
        """The name of the forcing that is followed, if it has one."""
        return str(self._followed.attrs.get("scenario", ""))

    @property
    def _followed(self) -> xr.Dataset:
        return self.group("pathway" if "pathway" in self.tree.children else "input_data")

    @property
    def last_period(self) -> Period:
        return self.last_year - 19, self.last_year

    def warming(self, when: When = None, baseline: Period | None = None) -> SampleEstimate:
        """The first region's forced warming in a year, by default the last, or over a period."""
        return self.forced().warming(when, baseline)

    def under(
        self,
        forcing: Forcing,
        name: str | None = None,
        last_year: int | None = None,
        **reading: Unpack[Reading],
    ) -> Self:
        """The same regions under another forcing, without its runs and without refitting.

        Each draw keeps its past and its weather, so the difference between two pathways is due to
        the forcing alone: see `avoided`. The arguments are those of `Projection.under`.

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
        seed = self.settings.draw_seed
        fitted_with = fitted_with or self._fitted_with(region)
        draws = self.group("estimate").sel(region=fitted_with)
        problem, both = Problem(self.group("input_data"), region), draws["response"].values
        own = both[:, : problem.size] if region == WORLD else both[:, problem.size :]
        natural = np.outer(own[:, NATURAL], problem.shapes[:, NATURAL])
        human, years = own @ problem.shapes.T - natural, problem.years
        if "pathway" in self.tree.children:
            shift = Shift(problem, self.group("fitted_forcing"), self.group("pathway"))
            normal = stream(seed, f"gains {fitted_with}").normal(size=(2, len(both)))
            gain = shift.gains(both, normal, of_globe=region == WORLD)[:, None]
            added = [gain * change for change in shift.changes(both)]
            natural, human = shift.held(natural) + added[0], shift.held(human) + added[1]
            years = shift.years
        paths = {"natural": natural, "human": human}.get(part, natural + human)
        if part == "realised":
            rng, beyond = stream(seed, f"weather {region}"), max(len(years) - len(problem.years), 0)
            paths = paths + weather_of(problem, draws, rng, beyond)[:, : len(years)]
        labelled = xr.DataArray(paths, {"year": years}, ("draw", "year"))
        return RegionalWarming(labelled, self.baseline, region, self.scenario, self, part)

    def forced(self, region: str | None = None) -> RegionalWarming:
        """The response to all forcing, without the weather of single years."""
        return self._part(region, "forced")

    def realised(self, region: str | None = None) -> RegionalWarming:
        """The years themselves: the forced response plus internal variability."""
        return self._part(region, "realised")

    def natural(self, region: str | None = None) -> RegionalWarming:
        """The response to the sun and to volcanoes."""
        return self._part(region, "natural")

    def human(self, region: str | None = None) -> RegionalWarming:
        """Human-induced warming: the forced response less its natural part."""
        return self._part(region, "human")

    def at_warming_level(
        self, level: float, region: str | None = None, baseline: Period | None = None
    ) -> Estimate:
        """A region's human-induced warming when the globe's first reaches `level` °C.

        The level is over 1850-1900. So is the region's warming, unless `baseline` is given.
        """
        own, preindustrial = self.human(region), preindustrial_of(self.years)
        world = self._part(WORLD, "human", self._fitted_with(own.region))
        return at_first_crossing(
            level, world.trajectories(preindustrial), own.trajectories(baseline or preindustrial)
        )

    def table(
        self,
        period: When = None,
        level: float = 0.9,
        baseline: Period | None = None,
        *,
        when: When = None,
    ) -> pd.DataFrame:
        """Each region's forced and realised warming in a year or period; by default the last 20."""
        span = chosen_period(period, when, self.last_period)
        rows = {
            (region, name): part(region).warming(span, baseline).to_dict(level)
            for region in self.regions
            for name, part in (("forced", self.forced), ("realised", self.realised))
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["region", "part"])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each region's forced warming in the last 20 years."""
        rows = {x: self.forced(x).warming(self.last_period).to_dict(level) for x in self.regions}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("region")

    def plot(
        self,
        ax: "Axes | None" = None,
        region: str | None = None,
        level: float = 0.9,
        baseline: Period | None = None,
    ) -> "Axes":
        """A region's forced response with its observations, and the range of the models."""
        from bayes_oc.kriging.figures import draw_region

        forced, period = self.forced(region), series.as_period(baseline or self.baseline)
        data = self.group("input_data").sel(region=forced.region)
        return draw_region(
            forced.trajectories(period),
            data,
            self.settings.method,
            self.scenario,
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
        """The first region's forced warming in words."""
        span, attrs = chosen_period(period, when, self.last_period), self.group("input_data").attrs
        season, scenario = attrs.get("season", "annual"), self.scenario
        place = self.regions[0]
        place += "" if season == "annual" or place == WORLD else f" in {season}"
        models = f"{len(self.data.models)} models"
        if "pathway" in self.tree.children:
            models += f" fitted to {attrs.get('scenario', 'their own scenario')},"
        return (
            "Forced warming of {} in {}-{} above {}-{}".format(
                place, *span, *series.as_period(baseline or self.baseline)
            )
            + f" is {self.warming(span, baseline).describe(level)}, from "
            + f"{models}{scenario and ' under '}{scenario}."
        )

    def headline(self) -> str:
        return self.sentence()


@dataclass(frozen=True, kw_only=True)
class KrigingFitSettings(FitSettings, KrigingSettings):
    pass


class KrigingFit(Kriging, Fit):
    """The posterior of `KrigingModel`: a `Kriging` that also has draws and diagnostics."""

    kind = "kriging fit"
    settings: KrigingFitSettings

    def _with(self, groups: dict[str, xr.Dataset]) -> Self:
        other: Self = revised(self, groups=groups)
        return other

    def quantities(self) -> Quantities:
        shape, late = (
            self.posterior["log_likelihood"].shape,
            self.forced().warming(self.last_period),
        )
        draws = xr.DataArray(
            late.values.reshape(shape), dims=("chain", "draw"), attrs={"units": CELSIUS}
        )
        return {"forced warming in {}-{}".format(*self.last_period): draws}

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        return Fit.summary(self, level)

    def summary_quantities(self) -> Quantities:
        main = self.posterior.sel(trait=self.posterior["trait"].isin(MAIN_TRAITS))
        return self.quantities() | {name: main[name] for name in self.priors}

    def headline(self) -> str:
        return f"{self.sentence()} {self.diagnostics!r}"
