"""What a perfect-model test shows of a held-out model, and which of its other runs it predicts."""

import xarray as xr

from bayes_oc.errors import InputError, listed, notify


def flag_unscored(fitted: xr.Dataset, runs: xr.Dataset, scenario: str) -> None:
    """Name the `fitted` models that have none of the `runs` in another scenario."""
    if lacking := sorted(set(fitted["model"].values) - set(runs["model"].values)):
        notify(f"Not scored under {scenario}, which they did not run: {listed(lacking)}.")


def blank_record(ensemble: xr.Dataset, last_year: int) -> xr.Dataset:
    """A record of zeros without error, which only says in which years a held-out model is seen."""
    zeros = ensemble["doublings"].sel(year=slice(last_year)) * 0
    if not zeros.size:
        raise InputError(f"The runs start after {last_year}: set --last-year.")
    return zeros.to_dataset(name="temperature").assign(sd=zeros)


def observed_until(regions: xr.Dataset, last_year: int) -> xr.Dataset:
    """The data of kriging without the observations after `last_year`."""
    years = regions["year"].values[regions["observed"].notnull().any("region").values]
    if not years[0] < last_year <= years[-1]:
        raise InputError(f"--last-year must be from {years[1]} to {years[-1]}, as observed.")
    return regions.assign(observed=regions["observed"].where(regions["year"] <= last_year))
