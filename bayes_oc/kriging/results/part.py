"""One part of one region's warming."""

from collections.abc import Mapping
from typing import Any, Literal, Self, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.core.paths import WarmingPaths
from bayes_oc.core.warming import Forcing
from bayes_oc.errors import InputError
from bayes_oc.forcing.scenarios import Reading
from bayes_oc.kriging.closed_form.draws import weather_of
from bayes_oc.kriging.closed_form.pairing import weather_shocks
from bayes_oc.kriging.closed_form.pathways import Shift
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.closed_form.smoothing import NATURAL
from bayes_oc.kriging.data.kriging_data import WORLD
from bayes_oc.labelled import series
from bayes_oc.labelled.series import Period

Part = Literal["forced", "realised", "natural", "human"]


def paths_of(
    groups: Mapping[str, xr.Dataset],
    region: str,
    part: Part,
    fitted_with: str,
    seed: int,
    paired: bool,
) -> xr.DataArray:
    """A part's draws (draw, year), from a kriging's `groups` and its draws for `fitted_with`."""
    draws = groups["estimate"].sel(region=fitted_with)
    problem, both = Problem(groups["input_data"], region), draws["response"].values
    own = both[:, : problem.size] if region == WORLD else both[:, problem.size :]
    natural = np.outer(own[:, NATURAL], problem.shapes[:, NATURAL])
    human, years = own @ problem.shapes.T - natural, problem.years
    if "pathway" in groups:
        shift = Shift(problem, groups["fitted_forcing"], groups["pathway"])
        if paired:
            normal = shift.paired_normals(seed, len(both))
        else:
            normal = stream(seed, f"gains {fitted_with}").normal(size=(2, len(both)))
        gain = shift.gains(both, normal, of_globe=region == WORLD)[:, None]
        added = [gain * change for change in shift.changes(both)]
        natural, human = shift.held(natural) + added[0], shift.held(human) + added[1]
        years = shift.years
    paths = {"natural": natural, "human": human}.get(part, natural + human)
    if part == "realised":
        rng, beyond = stream(seed, f"weather {region}"), max(len(years) - len(problem.years), 0)
        length = len(problem.years) + beyond
        shocks = weather_shocks(problem, seed, length, len(both)) if paired else None
        paths = paths + weather_of(problem, draws, rng, beyond, shocks)[:, : len(years)]
    return xr.DataArray(paths, {"year": years}, ("draw", "year"))


class RegionalWarming(WarmingPaths):
    """One part of one region's warming in every year, with the methods of a `Projection`.

    A `Kriging` gives it, from `forced`, `realised`, `human` or `natural`.
    """

    def __init__(
        self,
        paths: xr.DataArray,
        baseline: Period,
        region: str,
        scenario: str,
        source: Any = None,
        part: Part = "forced",
    ) -> None:
        self._paths, self.baseline, self.region, self.scenario = paths, baseline, region, scenario
        self._source, self.part = source, part

    def trajectories(self, baseline: Period | None = None) -> xr.DataArray:
        """The draws of this part's warming in every year.

        Args:
            baseline: The years that warming is measured from; by default those of the data.

        Returns:
            Warming (draw, year) in °C.
        """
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
        """The same part of the same region under another forcing: see `Kriging.under`.

        Args:
            forcing: A scenario's name, a file or a table.
            name: What to call it.
            last_year: Where to stop.
            **reading: How to read it and join it to the past.

        Returns:
            This part under that forcing, paired with this one draw by draw.
        """
        other = self._kriging("forcing").under(forcing, name, last_year, **reading)
        same: RegionalWarming = getattr(other, self.part)(self.region)
        return same

    def _kriging(self, wanted: str) -> Any:
        if self._source is None:
            raise InputError(f"These paths are not those of a kriging, so they have no {wanted}.")
        return self._source

    @property
    def last_observed(self) -> int:
        return int(self._kriging("observations").last_observed)

    def to_dataset(self, baseline: Period | None = None, *, draws: int | None = None) -> xr.Dataset:
        """This part of this region alone: see `Kriging.to_dataset`.

        Args:
            baseline: The years that warming is measured from; by default those of the whole result.
            draws: How many draws to keep; by default all.

        Returns:
            Its draws by year in °C, with the metadata of the whole result.
        """
        chosen = {"parts": [self.part], "regions": [self.region], "draws": draws}
        dataset: xr.Dataset = self._kriging("metadata").to_dataset(baseline, **chosen)
        return dataset

    def is_paired_with(self, other: Self) -> bool:
        if self._source is None or other._source is None:
            return self._paths.equals(other._paths)
        alike = (self.region, self.part) == (other.region, other.part)
        return alike and bool(self._source.is_paired_with(other._source))

    def __repr__(self) -> str:
        words = "Warming of {} in {} above {}-{}".format(
            self.region, self.last_year, *self.baseline
        )
        return f"{words}: {self.warming().describe()}"
