"""All that a user gives of the real world, checked once for both models that take it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.ebm import evidence as other_evidence
from bayes_oc.ebm import record
from bayes_oc.ebm.data import check_observations
from bayes_oc.ebm.heat import check_heat, with_uptake
from bayes_oc.ebm.results.pathways import aerosols_of
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import units
from bayes_oc.labelled.account import account_for, accounted, not_used
from bayes_oc.labelled.records import ERRORS

_STRONGEST_AEROSOLS = 10.0  # W m-2


@dataclass(frozen=True)
class RealInputs:
    """The record of temperature and of heat, the aerosols to be scaled, and other evidence."""

    observations: xr.Dataset
    heat: xr.Dataset | None
    aerosols: xr.Dataset | None
    evidence: other_evidence.Evidence

    def arguments(self) -> dict[str, Any]:
        """As a model's constructor takes them."""
        return vars(self) | {"aerosols": False if self.aerosols is None else self.aerosols}

    def inputs(self) -> dict[str, xr.Dataset]:
        """As a fit saves them."""
        parts = vars(self) | {"evidence": other_evidence.as_input(self.evidence)}
        return {name: part for name, part in parts.items() if part is not None}

    def measurements(self, ensemble: xr.Dataset, structure: Structure) -> xr.Dataset:
        """What `define_record` takes, in the years of the record."""
        seen = record.measurements(ensemble, self.observations, structure, self.heat)
        if self.aerosols is None:
            return seen
        return seen.assign(aerosols=self.aerosols["aerosols"])

    def measurements_to_the_end(self, ensemble: xr.Dataset, structure: Structure) -> xr.Dataset:
        """`measurements` in all the ensemble's years, of which the later ones are missing."""
        seen = self.measurements(ensemble, structure).reindex(year=ensemble["year"])
        errors = seen.drop_vars(["temperature", "flux"]).fillna(0)
        forcing = xr.merge([ensemble[["doublings", "aerosol_depth"]], self.aerosols or {}])
        return seen.assign(errors.data_vars).assign(forcing.data_vars)

    def simulated(self, observed: np.ndarray) -> dict[str, xr.Dataset]:
        """The records, with the temperature and flux (year, 2) of a simulation as their values."""
        years = self.observations["year"]
        temperature, flux = (years.copy(data=x) for x in observed[: len(years)].T)
        gaps = 0 * self.observations["temperature"]
        records = {"observations": self.observations.assign(temperature=gaps + temperature)}
        if self.heat is not None:
            records["heat"] = with_uptake(self.heat, flux)
        return records

    def refuse_evidence(self, study: str) -> None:
        if self.evidence:
            raise InputError(f"The evidence is about the real world, so leave it out of {study}.")


@accounted
def _record(given: xr.Dataset, years: np.ndarray, structure: Structure) -> xr.Dataset:
    observations = check_observations(given, years)
    if structure is Structure.EXTENDED:
        record.flag_assumptions(observations)
    has_members = structure is Structure.EXTENDED and record.errors_are_from_members(observations)
    errors = [name for name in ERRORS if name in observations]
    used = [name for name in errors if (name != "sd") == has_members]
    reason = f"the errors are taken from the {used[0]}"
    account_for("the observations", "variable", errors, dict.fromkeys(used, "error"), reason)
    return observations


@accounted
def _heat_within(given: xr.Dataset, years: np.ndarray) -> xr.Dataset:
    heat = check_heat(given)
    inside = heat["year"].isin(years)
    if inside.sum() < 2:
        raise InputError(
            f"The observed heat needs two years within the record's, {years[0]}-{years[-1]}."
        )
    outside = heat["year"].values[~inside.values]
    not_used(
        "the observed heat", "year", outside, "it is outside the temperature record", warn=True
    )
    return heat.sel(year=inside)


@accounted
def _aerosols(given: bool | xr.Dataset, ensemble: xr.Dataset) -> xr.Dataset:
    """The forcing by man-made aerosols in every year of the ensemble."""
    if not isinstance(given, xr.Dataset) and given is not True:
        raise InputError(f"aerosols is True, False or a Dataset; got {type(given).__name__}.")
    forcing = aerosols_of(ensemble if given is True else given)
    if forcing is None or forcing.dims != ("year",):
        raise InputError(
            "To scale the aerosols, their forcing must be known, as it is for the SSPs. Give it as "
            "aerosols=, a Dataset with 'aerosols' in W m-2 by year."
        )
    if isinstance(given, xr.Dataset):
        spare = [name for name in given.data_vars if name != "aerosols"]
        not_used("the aerosols", "variable", spare, "only 'aerosols' is read", warn=True)
        outside = np.setdiff1d(forcing["year"], ensemble["year"])
        not_used("the aerosols", "year", outside, "it is outside the ensemble's years")
    factor = units.factor(forcing.attrs.get("units"), "W m-2", "The aerosol forcing")
    forcing = (factor * forcing).reindex(year=ensemble["year"].values).reset_coords(drop=True)
    if len(gaps := forcing["year"].values[forcing.isnull().values]):
        raise InputError(f"The aerosol forcing is missing in: {listed(gaps)}.")
    if abs(forcing).max() > _STRONGEST_AEROSOLS:
        raise InputError(f"The aerosol forcing reaches {abs(forcing).max():.3g}: give it in W m-2.")
    return xr.Dataset({"aerosols": forcing.astype(float)})


def check_real_inputs(
    ensemble: xr.Dataset,
    structure: Structure,
    observations: xr.Dataset,
    heat: xr.Dataset | None,
    aerosols: bool | xr.Dataset,
    evidence: Any,
    priors: Any,
) -> RealInputs:
    """The arguments of `RealWorldEBM`, validated. A prior for `aerosol_scale` frees that scale."""
    observations = _record(observations, ensemble["year"].values, structure)
    if aerosols is False and isinstance(priors, Mapping) and "aerosol_scale" in priors:
        aerosols = True
    return RealInputs(
        observations,
        None if heat is None else _heat_within(heat, observations["year"].values),
        None if aerosols is False else _aerosols(aerosols, ensemble),
        other_evidence.check_evidence(evidence),
    )
