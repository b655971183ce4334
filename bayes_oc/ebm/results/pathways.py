"""A pathway as the input of the energy balance model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_oc.ebm import physics
from bayes_oc.ebm.kernel.timeline import Run
from bayes_oc.errors import InputError, notify
from bayes_oc.forcing import joining
from bayes_oc.forcing.records import aerosol_forcing
from bayes_oc.forcing.scenarios import SSPS
from bayes_oc.inference.fit import Fit
from bayes_oc.labelled.names import key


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
    if (scaled := projection.groups.get("input_aerosols")) is not None:
        for pathway, (_, given) in zip(found, forcings, strict=True):
            pathway["aerosols"] = _joined_aerosols(scaled["aerosols"], given, pathway)
    if projection.settings.options.structure == "paper":
        notify(
            "The paper's structure keeps the shared discrepancy of the fitted scenario under "
            "every other."
        )
    return found


def aerosols_of(forcing: xr.Dataset) -> xr.DataArray | None:
    """The forcing by man-made aerosols within a pathway or an ensemble's runs, if it is known."""
    if "aerosols" in forcing:
        return forcing["aerosols"]
    scenario = key(forcing.attrs.get("scenario", ""))
    return aerosol_forcing(scenario) if scenario in SSPS else None


def _joined_aerosols(fitted: xr.DataArray, given: xr.Dataset, pathway: xr.Dataset) -> xr.DataArray:
    """The aerosols that `aerosol_scale` acts on, joined to the past as the forcing is."""
    years, join_year = pathway["year"].values, pathway.attrs["join_year"]
    before = fitted.reindex(year=years, method="ffill")
    if (own := aerosols_of(given)) is None:
        notify(
            f"{joining.name_of(pathway)} does not say how much of its forcing is by aerosols, so "
            "their scale acts on those of the fitted scenario. To say it, add a column "
            "'aerosols' in W m-2."
        )
        return before
    own = own.dropna("year").sortby("year")
    later = np.interp(years, own["year"], own)
    gap = np.interp(join_year, years, later - before.values)
    return before.where(years <= join_year, later - gap * joining.fading(years, join_year))


def run_of(forcing: xr.Dataset) -> Run:
    return Run(forcing["doublings"].values, -forcing["aerosol_depth"].values, np.empty(0))


def doublings_by_draw(forcing: xr.Dataset, log_phi: np.ndarray) -> np.ndarray | None:
    """(draws, years) for a pathway from emissions, and None where all draws have one forcing."""
    if "gas_cycles" not in forcing:
        return None
    return joining.doublings_by_draw(forcing, physics.tcr(log_phi))
