"""The real world's later years under many pathways, which share its past and its weather."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.ebm.kernel.trajectories import LaterYears
from bayes_oc.ebm.results import pathways, real_world
from bayes_oc.ebm.results.discrepancy import drift_under
from bayes_oc.ebm.structure import slow_steps, structured
from bayes_oc.inference.fit import Fit, stacked


def futures(projection: Fit, forcings: Sequence[xr.Dataset], seed: int) -> Iterator[np.ndarray]:
    """Warming (chain, draw, year) after the last observed year, as `predictions` has it."""
    posterior, ensemble = projection.posterior, projection.group("input_ensemble")
    world, log_phi = real_world.past(projection, seed), stacked(posterior["real_log_phi"])
    seen = projection.group("input_observations").sizes["year"]
    today = projection.group("predictions")["warming"].values[..., seen - 1, None]

    def drift(forcing: xr.Dataset, doublings: np.ndarray | None = None) -> np.ndarray:
        nu = drift_under(posterior, ensemble, forcing, stream(seed, "later drift"), doublings)
        return np.asarray(nu + world.slow_error * slow_steps(forcing["year"].values))

    longest = max(forcings, key=lambda x: x.sizes["year"])
    later = LaterYears(
        world.log_phi,
        structured(pathways.run_of(longest), longest["year"].values, projection.priors),
        stream(seed, "trajectories"),
        drift(longest),
        world.seen,
        ensemble.sizes["year"],
    )
    for forcing in forcings:
        run, by_draw = pathways.run_of(forcing), pathways.doublings_by_draw(forcing, log_phi)
        doublings, nu = run.doublings if by_draw is None else by_draw, drift(forcing, by_draw)
        change = later.warming(doublings[..., seen:], run.volcanic[seen:], nu[:, seen:])
        yield today + (world.air_ratio * change).reshape(*today.shape[:2], -1)
