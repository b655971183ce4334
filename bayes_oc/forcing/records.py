"""Published records that a method uses unless it is given others."""

import xarray as xr

from bayes_oc.io.downloads import credit, fetch
from bayes_oc.io.tables.reader import read_table


def natural_forcing() -> xr.DataArray:
    """IPCC AR6's solar and volcanic forcing.

    Returns:
        Their sum (year) in W m-2, 1750-2500.
    """
    table = read_table(fetch("ar6-erf/ERF_ssp245_1750-2500.csv"))
    return xr.DataArray(table["total_natural"].to_numpy(), {"year": table["year"].to_numpy()})


def solar_forcing() -> xr.DataArray:
    """IPCC AR6's solar forcing in W m-2, 1750-2500, which is the same in every SSP."""
    table = read_table(fetch("ar6-erf/ERF_ssp245_1750-2500.csv"))
    return xr.DataArray(table["solar"].to_numpy(), {"year": table["year"].to_numpy()})


def aerosol_forcing(scenario: str) -> xr.DataArray:
    """IPCC AR6's forcing by man-made aerosols in W m-2, 1750-2500, for an SSP such as "ssp245"."""
    table = read_table(fetch(f"ar6-erf/ERF_{scenario}_1750-2500.csv"))
    total = table["aerosol-radiation_interactions"] + table["aerosol-cloud_interactions"]
    return xr.DataArray(total.to_numpy(), {"year": table["year"].to_numpy()})


def igcc_heat() -> xr.Dataset:
    """The heat that the Earth has gained, from the Indicators of Global Climate Change.

    Returns:
        `heat` (year) in ZJ, from 1971, and its `sd`, which is the ocean's.
    """
    table = read_table(fetch("igcc/earth_energy_imbalance.csv")).dropna(subset="total")
    columns = {"heat": table["total"], "sd": table["ocean_full-depth_error"]}
    return xr.Dataset(
        {name: ("year", column.to_numpy(float)) for name, column in columns.items()},
        {"year": table["timebound_lower"].to_numpy(int)},
        credit("igcc") | {"name": "IGCC"},
    )
