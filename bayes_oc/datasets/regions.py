"""Runs and observations by region, for kriging."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np
import xarray as xr

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.datasets.projections import (
    family_of,
    hadcrut5,
)
from bayes_oc.datasets.published import synthetic_ensemble, synthetic_observations
from bayes_oc.errors import unknown
from bayes_oc.forcing.scenarios import CMIP6_SCENARIOS, scenario_key
from bayes_oc.io.atlas import read_atlas
from bayes_oc.io.downloads import credit, fetch_all, matching
from bayes_oc.io.r_data import read_r_data
from bayes_oc.kriging.data.kriging_data import WORLD, KrigingData, Observed
from bayes_oc.labelled.seasons import season_months, season_name

_LAST_YEAR = 2100
_FRENCH_SEASONS = {"annual": "", "JJA": "jja", "DJF": "djf"}


def _labelled(runs: xr.DataArray, scenario: str, source: str) -> xr.DataArray:
    families = [family_of(str(name)) for name in runs["model"].values]
    attrs = {"name": "CMIP6", "scenario": CMIP6_SCENARIOS[scenario], **credit(source)}
    return runs.assign_coords(family=("model", families)).assign_attrs(attrs)


def atlas(
    scenario: str = "ssp245",
    regions: Sequence[str] | str | None = None,
    observations: Observed | Mapping[str, Observed] | None = None,
    season: str = "annual",
) -> KrigingData:
    """Up to 33 CMIP6 models in IPCC AR6's 58 regions. Only the scenario's files are downloaded.

    Args:
        scenario: "ssp126", "ssp245", "ssp370" or "ssp585".
        regions: Abbreviations, such as "MED"; by default all.
        observations: By region, as for `KrigingData`. The globe's are HadCRUT5 unless given.
        season: "annual", months in a row such as "DJF", or a month's name. The globe stays annual.

    Returns:
        The runs (region, model, year) and the observations, in °C.
    """
    scenario = scenario_key(scenario, CMIP6_SCENARIOS)
    future = matching(f"ipcc-atlas-cmip6/*_{scenario}_*")
    past = matching(
        *(f"*/CMIP6_{PurePosixPath(x).name.split('_')[1]}_historical_*" for x in future)
    )
    wanted = [regions] if isinstance(regions, str) else regions
    runs = read_atlas(fetch_all([*past, *future]), scenario, wanted, season)
    runs = runs.sel(year=slice(_LAST_YEAR))
    given = (
        {WORLD: observations}
        if isinstance(observations, xr.Dataset | xr.DataArray)
        else dict(observations or {})
    )
    given = given if WORLD in given else {WORLD: hadcrut5(), **given}
    return KrigingData(_labelled(runs, scenario, "atlas"), given)


def france(scenario: str = "ssp245", season: str = "annual") -> KrigingData:
    """The data of Ribes et al. (2022): 27 CMIP6 models, and observations to 2020.

    Args:
        scenario: An SSP, such as "ssp245".
        season: "annual", "JJA" or "DJF".

    Returns:
        Runs and observations of the globe and of France, in °C. The baseline is theirs, 1900-1930.
    """
    scenario = scenario_key(scenario, CMIP6_SCENARIOS)
    season = season_name(season_months(season))
    if season not in _FRENCH_SEASONS:
        raise unknown("season", season, _FRENCH_SEASONS)
    models, seen, forcing = (
        read_r_data(f"ribes2022-france/{name}")
        for name in ("Processed_CMIP6_data.Rdata", "Observations.Rdata", "FF_CMIP6_new.rda")
    )

    def by_year(values: xr.DataArray, *dims: str) -> xr.DataArray:
        labels = [values[dim].to_numpy() for dim in values.dims]
        coords = dict(zip(("year", *dims), [labels[0].astype(int), *labels[1:]], strict=True))
        return xr.DataArray(np.asarray(values, float), coords)

    suffix = _FRENCH_SEASONS[season]
    parts = [
        by_year(models[name], "run", "model").sel(run=f"hist{scenario}", drop=True)
        for name in ("Xg", f"Xf{suffix}")
    ]
    runs = xr.concat(parts, "region").assign_coords(region=[WORLD, "France"])
    runs.attrs["season"] = season
    world = by_year(seen["Xog"], "member")
    observations: dict[str, Observed] = {
        WORLD: xr.Dataset(
            {"temperature": world[:, 0].drop_vars("member"), "members": world[:, 1:]}
        ),
        "France": by_year(seen["_".join(filter(None, ("Xof", suffix)))]),
    }
    natural = xr.DataArray(
        forcing["FF"]["FF"]["nat"], {"year": forcing["FF"]["FF"]["year"].astype(int)}
    )
    data = KrigingData(
        _labelled(runs, scenario, "france"), observations, natural=natural, baseline=(1900, 1930)
    )
    return KrigingData.from_dataset(data.to_dataset().assign_attrs(regional_memory=0.2))


def synthetic_region(seed: int = 0) -> KrigingData:
    """The synthetic ensemble with an invented region, which warms about 1.4 times as fast.

    Args:
        seed: Fixes the random numbers.

    Returns:
        Runs and observations of the globe and of "synthetic region", in °C.
    """
    ensemble, observed = synthetic_ensemble(seed), synthetic_observations(seed)
    rng, world = stream(resolve_seed(seed), "region"), ensemble["temperature"]
    smooth = world.rolling(year=21, center=True, min_periods=1).mean()
    region = smooth * rng.normal(1.4, 0.15, (world.sizes["model"], 1)) + rng.normal(
        0, 0.35, world.shape
    )
    seen = 1.4 * observed["temperature"].rolling(year=21, center=True, min_periods=1).mean().sel(
        year=slice(1940, None)
    )
    runs = xr.concat([world, region], "region").assign_coords(region=[WORLD, "synthetic region"])
    observations: dict[str, Observed] = {
        WORLD: observed,
        "synthetic region": seen + rng.normal(0, 0.35, seen.size),
    }
    return KrigingData(
        runs.assign_attrs(ensemble.attrs), observations, natural=-20 * ensemble["aerosol_depth"]
    )
