"""A region under another forcing than that of its runs.

A two-box model turns the change in forcing into a change in global warming. Each draw multiplies
that by its own gain, which follows from how much it warms under the fitted scenario.
"""

from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.core.options import stream
from bayes_oc.core.warming import Forcing
from bayes_oc.errors import InputError
from bayes_oc.forcing import scenarios
from bayes_oc.forcing.joining import doublings_by_draw
from bayes_oc.kriging.closed_form.pairing import like_the_models
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.closed_form.smoothing import NATURAL, two_box_response
from bayes_oc.kriging.data.kriging_data import forcing_of_runs, last_observed
from bayes_oc.labelled.units import DOUBLING_FORCING, FORCING_PER_DEPTH

Array = NDArray[Any]
_EARLY_YEARS, _LATE_YEARS, _LEAST_WARMING = 50, 20, 0.5


class Scaling(NamedTuple):
    """How a world's departure from the ensemble's mean carries over to another scenario.

    Part of the departure grows with the forcing, and part is the same in every scenario.

    Attributes:
        even_at: The two-box warming, in °C, at which the two parts have the same variance.
        error: That of the ensemble's mean gain in another scenario, over the models' spread.
    """

    even_at: float
    error: float

    def departures(self, own: Array, models: Array, warming: float, normal: Array) -> Array:
        """Of the gain, given the draws' `own` and the `models`' departures under `warming`."""
        share = warming**2 / (warming**2 + self.even_at**2)
        scatter = models.std(ddof=1) * np.sqrt(share * (1 - share) + self.error**2)
        return np.asarray(share * own + scatter * normal)


# Rounded from regressions between the four SSPs, over the IPCC Atlas's models and regions.
OF_GLOBE, OF_PATTERN = Scaling(even_at=2.3, error=0.3), Scaling(even_at=3.5, error=0.5)


def pathway_of(
    data: xr.Dataset,
    forcing: Forcing,
    name: str | None = None,
    last_year: int | None = None,
    **reading: Unpack[scenarios.Reading],
) -> tuple[xr.Dataset, xr.Dataset]:
    """The runs' own forcing, and `forcing` joined to it after the last observed year."""
    fitted = forcing_of_runs(data)
    return fitted, scenarios.pathway(
        forcing, fitted, last_observed(data), name, last_year, **reading
    )


class Shift:
    """What a `pathway` adds to the warming under the `fitted` forcing, in the `problem`'s years.

    After the runs end their warming is held, and all further warming is the shift's.
    """

    def __init__(self, problem: Problem, fitted: xr.Dataset, pathway: xr.Dataset) -> None:
        self._problem, self._fitted, self._pathway = problem, fitted, pathway
        self.years = np.arange(problem.years[0], int(pathway["year"][-1]) + 1)
        self._response = two_box_response(DOUBLING_FORCING * fitted["doublings"].values)
        shared = np.intersect1d(problem.years, fitted["year"])
        early, late = shared[:_EARLY_YEARS], shared[-_LATE_YEARS:]

        def rise(years: Array) -> Array:
            return np.isin(years, late) / len(late) - np.isin(years, early) / len(early)

        self._warming = float(self._response @ rise(fitted["year"].values))
        if self._warming < _LEAST_WARMING:
            raise InputError(
                f"The runs' forcing warms the globe by {self._warming:z.1f} °C, which is too "
                "little to learn its pattern from. Krige the runs of a scenario."
            )
        self._to_gain = rise(problem.years) @ problem.shapes / self._warming
        self._to_gain[NATURAL] = 0

    def _fitted_gains(self, responses: Array) -> tuple[Array, Array]:
        """The globe's and the region's warming, as multiples of the two-box model's."""
        size = self._problem.size
        return responses[:, :size] @ self._to_gain, responses[:, -size:] @ self._to_gain

    def _change(self, response: Array, fitted: Array) -> Array:
        """`response` less `fitted`, which both start with the forcing, on this object's years."""
        at = (self.years - self._fitted.indexes["year"][0]).clip(min=0)
        return np.asarray(response[..., at] - fitted[at.clip(max=len(fitted) - 1)])

    def paired_normals(self, seed: int, count: int) -> Array:
        """The `normal` of `gains`: the globe's is shared, and the region's follows the models'."""
        worlds, regions = self._fitted_gains(self._problem.responses)
        departures = regions - regions.mean() / worlds.mean() * worlds
        shared = stream(seed, "paired gains").normal(size=(count, 1 + len(worlds)))
        own = stream(seed, f"gains {self._problem.regions[-1]}").normal(size=(count, 1))
        of_region = like_the_models(departures[:, None], shared[:, 1:], own)
        return np.hstack([shared[:, :1], of_region]).T

    def gains(self, responses: Array, normal: Array, *, of_globe: bool) -> Array:
        """Each draw's. `normal` (2, draw) is standard normal, and the same under every pathway."""
        world, region = self._fitted_gains(responses)
        worlds, regions = self._fitted_gains(self._problem.responses)
        mean, pattern = worlds.mean(), regions.mean() / worlds.mean()
        gain = mean + OF_GLOBE.departures(world - mean, worlds, self._warming, normal[0])
        gain = gain.clip(min=0)
        if not of_globe:
            own, models = region - pattern * world, regions - pattern * worlds
            gain = pattern * gain + OF_PATTERN.departures(own, models, self._warming, normal[1])
        return np.asarray(gain)

    def changes(self, responses: Array) -> tuple[Array, Array]:
        """The natural and the human-induced change (year) for a gain of 1.

        Under emissions the second is (draw, year), because each draw has its own gas cycles.
        """
        doublings = self._pathway["doublings"].values
        if "gas_cycles" in self._pathway:
            doublings = doublings_by_draw(self._pathway, self._fitted_gains(responses)[0])
        volcanic = (
            two_box_response(FORCING_PER_DEPTH * x["aerosol_depth"].values)
            for x in (self._pathway, self._fitted)
        )
        human = two_box_response(DOUBLING_FORCING * doublings)
        return self._change(*volcanic), self._change(human, self._response)

    def held(self, paths: Array) -> Array:
        """`paths` (..., year) of the fitted scenario, on this object's years."""
        return paths[..., np.arange(len(self.years)).clip(max=paths.shape[-1] - 1)]
