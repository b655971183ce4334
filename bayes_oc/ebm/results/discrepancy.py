"""The shared forcing discrepancy of a fit, carried to another pathway."""

import numpy as np
import xarray as xr

from bayes_oc.ebm import physics


def drift_under(
    posterior: xr.Dataset,
    fitted: xr.Dataset,
    pathway: xr.Dataset,
    rng: np.random.Generator,
    doublings: np.ndarray | None = None,
) -> np.ndarray:
    """nu (draws, years). One part of its sum follows the forcing, and the rest stays as fitted.

    The paper's structure is the case of no such part, and of a rest that never fades. `doublings`
    (draws, years) replace those of the pathway.
    """
    nu, years = posterior["nu"].values.reshape(-1, fitted.sizes["year"]), pathway.sizes["year"]
    factor, memory, sigma = (
        np.ravel(posterior.get(name, default))
        for name, default in (("shared_factor", 0.0), ("shared_memory", 1.0), ("sigma_nu", np.nan))
    )
    doublings = pathway["doublings"].values if doublings is None else doublings
    before, now = (
        physics.DOUBLING_FORCING * np.atleast_2d(x).T * factor
        for x in (fitted["doublings"].values, doublings)
    )
    rest = (nu.T.cumsum(0) - before)[:years]
    noise = sigma * rng.normal(size=(years - len(rest), len(nu)))
    rest = np.vstack([rest, physics.autoregression(rest[-1], memory, noise)])
    return np.diff(rest + now, axis=0, prepend=0).T
