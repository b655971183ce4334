"""The Earth's observed heat content, as a yearly uptake with errors that last.

The change in heat into a year is that year's net flux. Its error has two parts: the yearly noise of
the series, and a lasting error in the heat, which shrinks as the series' `sd` does.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import units
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.series import year_range

ZJ_PER_WATT_YEAR = 16.09
"""The heat that 1 W m-2 brings to the whole Earth in a year."""
_UNITS = {"heat": "ZJ", "imbalance": "W m-2"}
_LEAST_UPTAKE, _MOST_UPTAKE, _LONG_SPAN = 0.1, 3.0, 10  # W m-2, W m-2, years
_FEWEST_TO_JUDGE_NOISE = 10
_LEAST_NOISE = 0.15
"""Of a year's step, as a share of the heat's sd. The IGCC's series has 8.5 ZJ, and an sd of 46."""


@accounted
def check_heat(given: Any) -> xr.Dataset:
    """A validated copy: `heat` and `sd` in ZJ, in every year from its first to its last."""
    quantities = [x for x in _UNITS if x in getattr(given, "data_vars", ())]
    if not isinstance(given, xr.Dataset) or not quantities or "sd" not in given:
        raise InputError(
            "Observed heat is a Dataset with 'heat' and 'sd' in ZJ, by year; or with 'imbalance' "
            "and 'sd' in W m-2. read_heat gives one from a file."
        )
    name, years = quantities[0], given.indexes.get("year")
    spare = [x for x in given.data_vars if x not in (name, "sd")]
    not_used("the observed heat", "variable", spare, f"{name} and sd are", warn=True)
    if given[name].dims != ("year",) or years is None or years.dtype.kind not in "iuf":
        raise InputError("Observed heat must have the one dimension 'year', of numbers.")
    stated, wanted = given[name].attrs.get("units"), _UNITS[name]
    heat = given[name] * units.factor(stated, wanted, f"The observed {name}")
    sd = given["sd"] * units.factor(given["sd"].attrs.get("units", stated), wanted, "The heat's sd")
    data = xr.Dataset({"heat": heat, "sd": sd + xr.zeros_like(heat)}).drop_attrs().astype(float)
    # A mid-year stamp such as 1971.5 is of 1971.
    data = data.assign_coords(year=np.floor(years).astype(int)).sortby("year")
    data = data.dropna("year", subset=["heat"])
    _check_years(data["year"].values)
    if len(bad := data["year"].values[~(data["sd"].values >= 0)]):
        raise InputError(f"The observed heat's sd is missing or negative in: {listed(bad)}.")
    if name == "imbalance":
        # The error of a satellite's calibration lasts, so it adds up as the imbalance does.
        with_year_before = data.reindex(year=np.r_[data["year"][0] - 1, data["year"]], fill_value=0)
        data = with_year_before.map(lambda x: x.copy(data=ZJ_PER_WATT_YEAR * x.values.cumsum()))
    if not given.attrs.get("simulated"):
        _check_size(data)
    return data.assign_attrs(given.attrs)


def _check_years(years: np.ndarray) -> None:
    if len(years) < 2:
        raise InputError("Observed heat needs values in at least two years.")
    if len(repeated := np.unique(years[1:][np.diff(years) == 0])):
        raise InputError(
            f"Observed heat has several values in: {listed(repeated)}. Give one a year."
        )
    if len(gaps := np.setdiff1d(year_range(years, "Observed heat"), years)):
        raise InputError(f"Observed heat needs a value in every year; it lacks: {listed(gaps)}.")


def _check_size(data: xr.Dataset) -> None:
    span = data.sizes["year"] - 1
    gained = float(data["heat"][-1] - data["heat"][0])
    uptake = gained / span / ZJ_PER_WATT_YEAR
    if span >= _LONG_SPAN and -_MOST_UPTAKE < uptake < -_LEAST_UPTAKE:
        raise InputError(
            f"The observed heat gains {gained:.3g} ZJ in {span} years, but the Earth has been "
            "taking heat up. Check the sign: an imbalance is positive downward."
        )
    if abs(uptake) > _MOST_UPTAKE or (span >= _LONG_SPAN and uptake < _LEAST_UPTAKE):
        raise InputError(
            f"The observed heat gains {gained:.3g} ZJ in {span} years, which is {uptake:.2g} "
            f"W m-2; the Earth takes up {_LEAST_UPTAKE:g} to {_MOST_UPTAKE:g}. Give the heat "
            "content in ZJ (1e21 J) or state its unit; a flux goes under the name 'imbalance'."
        )
    if (largest := float(data["sd"].max())) > _MOST_UPTAKE * ZJ_PER_WATT_YEAR * max(
        span, _LONG_SPAN
    ):
        raise InputError(
            f"The observed heat's sd amounts to {largest:.3g} ZJ, more than the Earth could have "
            "gained. Give it in ZJ for heat, and in W m-2 for an imbalance."
        )


def _noise_of_a_step(heat: xr.Dataset) -> float:
    """In ZJ: the scatter of the yearly steps about their trend, unless `step_sd` states it."""
    if "step_sd" in heat.attrs:
        return float(heat.attrs["step_sd"])
    steps, noise = heat["heat"].diff("year"), _LEAST_NOISE * float(heat["sd"].mean())
    if steps.size < _FEWEST_TO_JUDGE_NOISE:
        return noise
    line = np.polynomial.Polynomial.fit(steps["year"], steps, 1)
    return max(noise, float(np.std(steps.values - line(steps["year"].values), ddof=2)))


def yearly_uptake(heat: xr.Dataset) -> xr.Dataset:
    """`flux`, its independent `flux_sd` and the `flux_pattern` of its lasting error, in W m-2."""
    steps = heat["heat"].diff("year")
    noise = xr.full_like(steps, _noise_of_a_step(heat))
    parts = {"flux": steps, "flux_sd": noise, "flux_pattern": heat["sd"].diff("year")}
    return xr.Dataset(parts) / ZJ_PER_WATT_YEAR


def draw_uptake_errors(heat: xr.Dataset, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, years after the first): errors in W m-2 such as this record's yearly uptake has."""
    uptake = yearly_uptake(heat)
    lasting = rng.normal(size=(count, 1)) * uptake["flux_pattern"].values
    return np.asarray(lasting + uptake["flux_sd"].values * rng.normal(size=lasting.shape))


def with_uptake(heat: xr.Dataset, flux: xr.DataArray) -> xr.Dataset:
    """A record with the years and errors of `heat`, of a simulated world that has this `flux`."""
    gained = ZJ_PER_WATT_YEAR * np.r_[0.0, flux.sel(year=heat["year"][1:]).values.cumsum()]
    attrs = {"step_sd": _noise_of_a_step(heat), "simulated": 1}
    return heat.assign(heat=("year", gained)).assign_attrs(attrs)
