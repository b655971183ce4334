"""What all files of runs share: the names of experiments, and the choice of a season."""

from collections.abc import Iterable

import xarray as xr

from bayes_oc.errors import InputError, listed, notify, unknown
from bayes_oc.io.netcdf.periods import to_years
from bayes_oc.labelled import series
from bayes_oc.labelled.names import key
from bayes_oc.labelled.seasons import season_months, season_name

ABRUPT, HISTORICAL, CONTROL = "abrupt4xco2", "historical", "picontrol"
WORLD = "world"
_GLOBE = (WORLD, "global", "globe", "globalmean", "gmst", "gsat")
HISTORIES = (HISTORICAL, "hist", "history", "historic", "esmhist", "20c3m")


def with_world(regions: Iterable[object]) -> list[str]:
    """The names, with the one that stands for the globe spelled "world"."""
    names = [str(name) for name in regions]
    globe = next((name for word in _GLOBE for name in names if key(name) == word), None)
    return [WORLD if name == globe else name for name in names]


def experiment_key(name: object) -> str:
    """One spelling: "ssp245" for "SSP2-4.5", and "historical" for "hist"."""
    return HISTORICAL if key(name) in HISTORIES else key(name)


def chosen_scenario(experiments: Iterable[object], wanted: str | None) -> str:
    """The key of the one that is wanted, or of the only one."""
    choices = sorted(set(map(experiment_key, experiments)) - {HISTORICAL})
    if wanted is None and len(choices) != 1:
        raise InputError(f"Choose a scenario; there are: {listed(choices) or 'none'}.")
    if wanted is not None and key(wanted) not in choices:
        raise unknown("scenario", wanted, choices or [HISTORICAL])
    return key(wanted or choices[0])


def is_by_year(runs: xr.DataArray) -> bool:
    return "time" not in runs.dims or runs["time"].dtype.kind in "iuf"


def _count_partial_seasons(runs: xr.DataArray, season: str, name: str) -> None:
    """A run that lacks a month, where the others have it, lacks that season."""
    months, dates = season_months(season), runs["time"].dt
    present = runs.notnull().any("region") if "region" in runs.dims else runs.notnull()
    present = present.assign_coords(year=dates.year + (dates.month > months[-1]))
    shares = present.isel(time=dates.month.isin(months).values).groupby("year").mean()
    partial = (shares > 0) & (shares < 1)
    if count := int(partial.sum()):
        years = shares["year"].values[partial.any([x for x in shares.dims if x != "year"]).values]
        notify(f"{name}: left out {count} {season} mean(s) that lack a month, in: {listed(years)}.")


def by_season(runs: xr.DataArray, season: str, name: str) -> xr.DataArray:
    """One value a year. The globe stays annual in every season, because its observations are."""
    season = season_name(season_months(season))
    if is_by_year(runs):
        if season != "annual":
            notify(
                f"{name} has one value a year, which is taken as the {season} mean of each region "
                "and the annual mean of the globe."
            )
        return series.by_year(runs).assign_attrs({} if season == "annual" else {"season": season})
    means = to_years(runs, season, name)
    if runs.sizes["time"] > 6 * means.sizes["year"] and runs.isnull().any():
        _count_partial_seasons(runs, season, name)
    regions = list(runs["region"].values if "region" in runs.dims else ())
    globe = [WORLD] * (WORLD in regions)
    if season != "annual" and globe and runs.sizes["time"] > 2 * means.sizes["year"]:
        annual = to_years(runs.sel(region=globe), "annual", name)
        means = xr.concat([annual, means.drop_sel(region=globe)], "region", join="outer")
        means = means.sel(region=regions)
    elif season != "annual" and globe:
        notify(f"{name} has one value a year, so its globe's is taken to be the annual mean.")
    attrs = {label: x for label, x in runs.attrs.items() if label != "statistic"}
    return means.drop_attrs(deep=False).assign_attrs(attrs, season=season)
