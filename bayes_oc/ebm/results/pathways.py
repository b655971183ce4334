"""A pathway as the input of the energy balance model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_oc.ebm import physics
from bayes_oc.ebm.kernel.timeline import Run
from bayes_oc.errors import InputError, notify
from bayes_oc.forcing import joining
from bayes_oc.inference.fit import Fit


def joined(
    projection: Fit, forcings: Sequence[tuple[str, xr.Dataset]], last_year: int | None
) -> list[xr.Dataset]:
    """Each named forcing, joined to the projection's past."""
    if projection.idata.attrs["bayes_oc_format"] < 2:
        raise InputError(
            "This projection was saved in format 1, whose draws cannot be paired with another "
            "pathway's. Renew it with projection.constrain(projection.observations), which "
            "takes seconds, or refit it if it is joint."
        )
    fitted = projection.group("input_ensemble")
    observed = int(projection.group("input_observations")["year"][-1])
    found = [joining.joined_pathway(fitted, observed, x, name, last_year) for name, x in forcings]
    joining.warn_of_extrapolation(fitted, found)
    if projection.settings.options.structure == "paper":
        notify(
            "The paper's structure keeps the shared discrepancy of the fitted scenario under "
            "every other."
        )
    return found


def run_of(forcing: xr.Dataset) -> Run:
    return Run(forcing["doublings"].values, -forcing["aerosol_depth"].values, np.empty(0))


def doublings_by_draw(forcing: xr.Dataset, log_phi: np.ndarray) -> np.ndarray | None:
    """(draws, years) for a pathway from emissions, and None where all draws have one forcing."""
    if "gas_cycles" not in forcing:
        return None
    return joining.doublings_by_draw(forcing, physics.tcr(log_phi))
