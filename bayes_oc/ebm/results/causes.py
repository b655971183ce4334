"""The real world's warming split by its causes, for each draw.

The boxes are linear, so a trajectory is the response to forcing plus the response to noise. The
whole discrepancy counts as forcing, which studies/present_warming.py tests.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.ebm import record
from bayes_oc.ebm.kernel.trajectories import response, simulate_discrepancy
from bayes_oc.ebm.results import pathways
from bayes_oc.ebm.results.trajectories import Worlds
from bayes_oc.errors import DownloadError, notify
from bayes_oc.forcing import joining
from bayes_oc.forcing.records import solar_forcing
from bayes_oc.forcing.scenarios import SSPS
from bayes_oc.labelled.names import key
from bayes_oc.labelled.units import DOUBLING_FORCING


def _is_ssp(forcing: xr.Dataset) -> bool:
    return key(forcing.attrs.get("scenario", "")) in SSPS


def sun_within(fitted: xr.Dataset, forcing: xr.Dataset) -> np.ndarray | None:
    """The solar forcing (years,) in W m-2 that is part of a pathway's doublings, if it is known.

    The SSPs and FaIR's runs have AR6's. A table of forcing does not say, so there it fades.
    """
    if not _is_ssp(fitted):
        return None
    years = forcing["year"].values
    try:
        sun = solar_forcing().reindex(year=years, method="nearest").values
    except DownloadError as error:
        notify(f"The sun's effect is counted as human-induced, for lack of its forcing. {error}")
        return None
    sun = sun - sun[0]
    if not _is_ssp(forcing) and "gas_cycles" not in forcing:
        sun = sun * joining.fading(years, forcing.attrs["join_year"])
    return np.asarray(sun)


class Causes:
    """The parts (n, years) of the air's warming from rest, under pathways up to `last_year`."""

    def __init__(self, worlds: Worlds, last_year: int) -> None:
        self.worlds, fitted = worlds, worlds.ensemble
        first, end = fitted["year"].values[[0, -1]]
        years = np.arange(first, max(end, last_year) + 1)
        held = fitted[["doublings", "aerosol_depth"]].reindex(year=years, method="ffill")
        if worlds.fitted_aerosols is not None:
            held["aerosols"] = worlds.fitted_aerosols["aerosols"].reindex(
                year=years, method="ffill"
            )
        log_phi, run = worlds.recorded_log_phi, worlds.run(held)
        rng = stream(worlds.seed, "trajectories")
        realised, discrepancy = simulate_discrepancy(
            log_phi, run, rng, worlds.drift(held), worlds.seen, fitted.sizes["year"]
        )
        self._forced = worlds.air_ratio * response(log_phi, run, np.diff(discrepancy, prepend=0))
        self._weather = worlds.air_ratio * realised - self._forced

    def forced_as_fitted(self) -> np.ndarray:
        """Under the ensemble's own scenario."""
        return np.asarray(self._forced[:, : self.worlds.ensemble.sizes["year"]])

    def forced(self, realised: np.ndarray) -> np.ndarray:
        """Under the pathway that gave these trajectories. A draw's weather is the same in all."""
        today = len(self.worlds.seen.doublings) - 1
        later = (realised - self._weather[:, : realised.shape[1]])[:, today:]
        return np.hstack([self._forced[:, :today], self._forced[:, [today]] + later - later[:, :1]])


def _added_by(
    worlds: Worlds,
    forcing: xr.Dataset,
    share: np.ndarray | float,
    *,
    volcanoes: bool = False,
    steps: np.ndarray | float = 0.0,
) -> np.ndarray:
    """The warming (n, years) that would be missing without a `share` of the doublings, in W m-2.

    The `volcanoes` can be left out with it, and so can these yearly `steps` of the discrepancy.
    """
    log_phi, run = worlds.recorded_log_phi, worlds.run(forcing)
    by_draw = pathways.doublings_by_draw(forcing, worlds.log_phi)
    doublings = run.doublings if by_draw is None else by_draw
    less = doublings - share / DOUBLING_FORCING
    quiet = replace(run, volcanic=0 * run.volcanic) if volcanoes else run
    with_it = response(log_phi, run, worlds.drift(forcing, doublings), doublings)
    without = response(log_phi, quiet, worlds.drift(forcing, less) - steps, less)
    return np.asarray(worlds.air_ratio * (with_it - without))


def natural_part(worlds: Worlds, forcing: xr.Dataset) -> np.ndarray:
    """The response (n, years) to volcanoes, and to the sun where its forcing is known."""
    sun = sun_within(worlds.ensemble, forcing)
    return _added_by(worlds, forcing, 0.0 if sun is None else sun, volcanoes=True)


def aerosol_part(worlds: Worlds, forcing: xr.Dataset, fitted: xr.Dataset) -> np.ndarray:
    """The response (n, years) to man-made aerosols, at each draw's scale."""
    aerosols = forcing.get("aerosols", fitted["aerosols"]).values
    steps = (worlds.aerosol_scale - 1) * record.steps_of(aerosols)
    return _added_by(worlds, forcing, aerosols - aerosols[0], steps=steps)
