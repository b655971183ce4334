"""The models' series and the observations, for the globe and any regions."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Self, TypeAlias

import numpy as np
import xarray as xr

from bayes_oc.core.warming import Forcing
from bayes_oc.errors import InputError, listed
from bayes_oc.forcing import scenarios
from bayes_oc.forcing.joining import LATEST_YEAR
from bayes_oc.forcing.records import natural_forcing
from bayes_oc.kriging.data import likeness
from bayes_oc.kriging.data.runs import WORLD as WORLD
from bayes_oc.kriging.data.runs import model_means, refuse_jump
from bayes_oc.labelled import matching, series, units
from bayes_oc.labelled.account import (
    accounted,
    not_used,
    unaccounted,
    with_account,
)
from bayes_oc.labelled.names import key
from bayes_oc.labelled.records import account_for_record
from bayes_oc.labelled.screening import flag_duplicate_runs, flag_shifted_runs
from bayes_oc.labelled.series import Period

Observed: TypeAlias = xr.Dataset | xr.DataArray
FEWEST_MODELS, _FEWEST_OBSERVED = 5, 20
REVISION = "kriging_revision"
"""The attribute that the data in a file of format 2 lack."""
_KEPT_ATTRS = ("name", "scenario", "source", "credit", "season", "area")
_OF_RECORDS = ("name", "area", "measure", "source", "credit")
_HISTORY, _END_OF_HISTORY = "ssp245", 2014
"""Every SSP has the same forcing to this year."""


def own_names(wanted: Sequence[str], regions: Iterable[str]) -> list[str]:
    """These regions as the data spell them: "med" is "MED"."""
    known = [str(name) for name in regions]
    return [known[matching.chosen("region", [name], known)[0]] for name in wanted]


def last_observed(data: xr.Dataset) -> int:
    return int(data["year"].values[data["observed"].notnull().any("region").values].max())


def _is_known(forcing: Forcing) -> bool:
    return isinstance(forcing, str) and key(forcing) in map(key, scenarios.FORCINGS)


def _from_1850(forcing: Forcing, last_year: int) -> xr.Dataset:
    history = str(forcing) if _is_known(forcing) else _HISTORY
    whole = scenarios.pathway(forcing, history, _END_OF_HISTORY, None, min(last_year, LATEST_YEAR))
    return whole[["doublings", "aerosol_depth"]].drop_attrs()


def forcing_of_runs(data: xr.Dataset) -> xr.Dataset:
    """The `doublings` and `aerosol_depth` that the runs followed, from 1850."""
    if "doublings" in data:
        return data[["doublings", "aerosol_depth"]].rename(forcing_year="year").drop_attrs()
    scenario = str(data.attrs.get("scenario", ""))
    if not _is_known(scenario):
        which = f"that of {scenario!r} is not known" if scenario else "they name no scenario"
        raise InputError(
            f"Another pathway needs the forcing that the runs followed, and {which}. Give it, as "
            'a name such as "ssp245" or as a table: KrigingData(..., forcing=) or --forcing.'
        )
    return _from_1850(scenario, int(data["year"][-1]))


def _as_dataset(region: str, given: Observed) -> xr.Dataset:
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name="temperature").assign_attrs(given.attrs)
    series.check_is_xarray(given, "year")
    if not isinstance(given, xr.Dataset) or not {"temperature", "members"} & set(given.data_vars):
        raise InputError(f"The observations of {region} need 'temperature' or 'members' by year.")
    if "year" not in given.dims:
        raise InputError(
            f"The observations of {region} have no dimension 'year'. `series.seasonal_mean` makes "
            "one from months."
        )
    return given


def _in_kelvins(data: xr.Dataset, what: str) -> xr.Dataset:
    """A variable that states no units has those of the temperature."""
    stated = data["temperature" if "temperature" in data else "members"].attrs.get("units")
    step, converted = units.factor(stated, "K", what), {}
    for name in {"temperature", "members", "sd", "coverage_sd", "covariance"} & set(data):
        own, power = data[name].attrs.get("units"), 2 if name == "covariance" else 1
        # Arithmetic leaves a covariance with the units of the series.
        is_square = power == 2 and own and not units.temperature_scale(own)
        if is_square:
            size = units.factor(own, "K2", f"{what}, in its {name},")
        else:
            size = (units.factor(own, "K", f"{what}, in its {name},") if own else step) ** power
        converted[name] = size * data[name]
    return data.assign(converted)


def _account_for(source: str, data: xr.Dataset, years: np.ndarray) -> None:
    """A covariance takes the place of members, and `coverage_sd` only adds to members."""
    has_members = "members" in data and "covariance" not in data
    errors = ["sd", "covariance", *["members"] * has_members]
    errors += ["coverage_sd"] * (has_members and not data.attrs.get("sd_given"))
    roles = {name: "error" for name in errors if name in data}
    roles["temperature" if "temperature" in data else "members"] = "temperature"
    replaced = [x for x in ("members", "coverage_sd") if x in data and x not in roles]
    not_used(source, "variable", replaced, "the errors are given otherwise")
    account_for_record(source, data.drop_vars(replaced), roles)
    not_used(source, "year", np.setdiff1d(data["year"], years), "it is outside the runs' years")


def _observed(region: str, data: xr.Dataset, years: np.ndarray) -> dict[str, xr.DataArray]:
    """The series, and its error as an sd by year or as a covariance."""
    what = f"The observed temperature of {region}"
    data = _in_kelvins(data, what)
    _account_for(f"the observations of {region}", data, years)
    seen = data.reindex(year=years)
    values = seen["temperature"] if "temperature" in seen else seen["members"].mean("member")
    if values.dims != ("year",):
        raise InputError(f"{what} must have the one dimension 'year'.")
    if values.count() < _FEWEST_OBSERVED:
        first, last = data["year"].values[[0, -1]]
        raise InputError(
            f"{what} ({first}-{last}) overlaps the runs ({years[0]}-{years[-1]}) in "
            f"{int(values.count())} years; {_FEWEST_OBSERVED} are needed."
        )
    refuse_jump(values.values, years, what)
    sd = seen["sd"] if "sd" in seen else 0 * values
    if not (sd.where(values.notnull(), 0) >= 0).all():
        raise InputError(f"{what} has an sd that is missing or negative.")
    found = {"observed": values, "sd": sd.fillna(0)}
    if "covariance" in data:
        labelled, needed = data["covariance"], years[values.notnull().values]
        if labelled.ndim != 2:
            raise InputError(f"{what} has a covariance that is not by year and another year.")
        for dim in labelled.dims:
            if len(lacking := np.setdiff1d(needed, labelled[dim])):
                raise InputError(f"{what} has no covariance, along {dim}, in: {listed(lacking)}.")
        matrix = labelled.reindex(dict.fromkeys(labelled.dims, years), fill_value=0).to_numpy()
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-9:
            raise InputError(f"{what} has a covariance that is not symmetric and positive.")
    elif "members" in seen:
        matrix = np.cov(seen["members"].fillna(0).transpose("year", "member"))
        # What the sd holds beyond the members' spread, such as coverage, is independent.
        beyond = np.maximum(sd.fillna(0).values ** 2 - np.diag(matrix), 0)
        if "coverage_sd" in seen and not seen.attrs.get("sd_given"):
            beyond = seen["coverage_sd"].fillna(0).values ** 2
        matrix += np.diag(beyond)
    else:
        return found
    return found | {"covariance": xr.DataArray(matrix, dims=("year", "other_year"))}


def _add_observations(data: xr.Dataset, region: str, given: xr.Dataset) -> None:
    for name, values in _observed(region, given, data["year"].values).items():
        if name == "covariance":
            place = data.indexes["region"].get_loc(region)
            data[f"covariance {place}"] = values.assign_attrs(region=region)
        else:
            data[name].loc[region] = values.values


class KrigingData:
    """Annual or seasonal temperature of climate models and of the real world, on any baselines.

    Args:
        runs: By `model`, `region` and `year`, and perhaps `member`; it may have gaps. The region
            "world" is the globe.
        observations: By region, a Dataset with `temperature` and either `sd`, `members` or a
            `covariance` between years, as from `read_observations`. One Dataset is the globe's.
        natural: Solar and volcanic forcing in W m-2 by year. By default IPCC AR6's; False for none.
        families: Each model's family by name; by default the runs' coordinate `family`.
        baseline: What warming is measured from. By default 1850-1900, or the first 30 years.
        forcing: What the runs followed, for `Kriging.under`: a scenario's name or a table. By
            default the runs' attribute `scenario` names it.

    Raises:
        InputError: If a series jumps, as when its units change, or if the observations are of
            another season or area than the runs.
    """

    @accounted
    def __init__(
        self,
        runs: xr.DataArray | xr.Dataset,
        observations: Observed | Mapping[str, Observed],
        *,
        natural: xr.DataArray | Literal[False] | None = None,
        families: Mapping[str, str] | None = None,
        baseline: Period | None = None,
        forcing: Forcing | None = None,
    ) -> None:
        data = model_means(runs)
        self._check_size(data)
        years, names = data["year"].values, data["model"].values
        if families is None:
            labels = runs.coords.get("family", runs["model"])
            families = dict(zip(map(str, runs["model"].values), labels.values, strict=True))
        data.coords["family"] = ("model", matching.families_of_models(families, names))
        world = data["temperature"].sel(region=WORLD).values
        flag_duplicate_runs(world, list(names))
        flag_shifted_runs(world, list(names))

        if isinstance(observations, xr.Dataset | xr.DataArray):
            observations = {WORLD: observations}
        if not observations:
            raise InputError("There are no observations; give at least the globe's.")
        for name in ("observed", "sd"):
            data[name] = xr.full_like(data["temperature"][0], np.nan).reset_coords(drop=True)
        regions = own_names(list(observations), data["region"].values)
        if len(set(regions)) < len(regions):
            raise InputError(f"A region has two series of observations: {listed(observations)}.")
        records = {}
        for region, given in zip(regions, observations.values(), strict=True):
            observed = _as_dataset(region, given)
            records[region] = {
                x: str(observed.attrs[x]) for x in _OF_RECORDS if x in observed.attrs
            }
            likeness.check_season(region, observed, runs.attrs)
            likeness.check_place(region, observed)
            likeness.check_area(region, observed, runs.attrs)
            _add_observations(data, region, observed)
        likeness.check_global(data)

        with unaccounted():
            natural = natural_forcing() if natural is None else natural
        by_year = 0.0 * data["year"] if natural is False else series.by_year(natural)
        if len(gaps := years[by_year.reindex(year=years).isnull().values]):
            raise InputError(
                f"The natural forcing is missing in: {listed(gaps)}. Give `natural`, or do without "
                "it: natural=False (--no-natural)."
            )
        outside = np.setdiff1d(by_year["year"], years)
        not_used("the natural forcing", "year", outside, "it is outside the runs' years")
        data["natural"] = ("year", by_year.sel(year=years).values)
        if forcing is not None:
            scenario = str(runs.attrs.get("scenario", ""))
            if _is_known(forcing) and _is_known(scenario) and key(forcing) != key(scenario):
                raise InputError(f"The runs are of {scenario}, so their forcing is not {forcing}.")
            data.update(_from_1850(forcing, int(years[-1])).rename(year="forcing_year"))
        if baseline is None:
            baseline = (
                (1850, 1900) if years[0] <= 1850 < 1900 <= years[-1] else (years[0], years[0] + 29)
            )
        series.select_period(data["natural"], baseline, "baseline")
        attrs = {name: runs.attrs[name] for name in _KEPT_ATTRS if name in runs.attrs}
        attrs |= {REVISION: 1, "records": json.dumps(records, sort_keys=True)}
        self._dataset = with_account(
            data.assign_attrs(attrs, baseline=list(series.as_period(baseline)))
        )

    @staticmethod
    def _check_size(data: xr.Dataset) -> None:
        if data.sizes["model"] < FEWEST_MODELS:
            raise InputError(
                f"Kriging needs at least {FEWEST_MODELS} models; there are {data.sizes['model']}."
            )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of `to_dataset`.

        Args:
            dataset: From `to_dataset`.

        Returns:
            The data.
        """
        cls._check_size(dataset)
        data = cls.__new__(cls)
        data._dataset = dataset.transpose("model", "region", "year", ..., missing_dims="ignore")
        return data

    def to_dataset(self) -> xr.Dataset:
        """A copy of the validated data.

        Returns:
            The runs' `temperature` (model, region, year) and the `observed` values (region, year),
            in °C, with the observations' errors and the natural forcing.
        """
        return self._dataset.copy(deep=True)

    @property
    def models(self) -> list[str]:
        """The names of the climate models."""
        return [str(name) for name in self._dataset["model"].values]

    @property
    def regions(self) -> list[str]:
        """Those other than the globe, or the globe if there is no other."""
        return [str(name) for name in self._dataset["region"].values if name != WORLD] or [WORLD]

    def select(self, regions: Sequence[str]) -> Self:
        """Keep some regions.

        Args:
            regions: Their names.

        Returns:
            New data with these regions and the globe.
        """
        regions = own_names(regions, self._dataset["region"].values)
        return self.from_dataset(self._dataset.sel(region=list(dict.fromkeys([WORLD, *regions]))))

    def __repr__(self) -> str:
        data = self._dataset
        seen = data["region"].values[data["observed"].notnull().any("year").values]
        return (
            f"KrigingData: {len(self.models)} models, {listed(self.regions, 6)}, "
            f"{data['year'].values[0]}-{data['year'].values[-1]}; observed: {listed(seen, 6)}"
        )
