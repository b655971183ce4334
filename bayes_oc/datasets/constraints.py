"""Published emergent constraints."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.errors import notify, unknown
from bayes_oc.io.downloads import credit, fetch
from bayes_oc.io.observations import read_observations
from bayes_oc.io.tables.reader import read_table
from bayes_oc.labelled import series

_SEASONAL, _FUTURE = "seasonal snow-albedo sensitivity", "climate-change snow-albedo sensitivity"


def _credited(data: ConstraintData, attrs: dict[str, str], units: Sequence[str]) -> ConstraintData:
    dataset = (
        data.to_dataset()
        .assign_attrs(attrs)
        .assign_coords(predictor_units=("predictor", list(units)))
    )
    return ConstraintData.from_dataset(dataset)


def snow_albedo_moments() -> ConstraintData:
    """The snow-albedo constraint from the moments printed by Bowman et al. (2018). No download."""
    data = ConstraintData.from_moments(
        x_mean=-0.860,
        x_sd=0.244,
        y_mean=-0.905,
        y_sd=0.317,
        correlation=0.86,
        observed=-0.87,
        observed_sd=0.04,
        n_models=25,
        ddof=0,
        predictors=[_SEASONAL],
        target=_FUTURE,
        units="%/K",
    )
    attrs = {
        "source": "Snow-albedo moments",
        "credit": "Bowman et al. 2018, doi:10.1029/2018GL080082",
    }
    return _credited(data, attrs, ["%/K"])


def snow_albedo() -> ConstraintData:
    """The 25 CMIP5 models of Qu and Hall (2014), with Bowman et al.'s observation."""
    with xr.open_dataset(fetch("qu-hall2014/snow_albedo_feedback.nc")) as source:
        names = source.attrs["AR5_model_names"].split(":")[0].split(",")
        x, y = (
            source[f"feedback_{kind}_AR5"].values for kind in ("seasonal_cycle", "climate_change")
        )
    target = xr.DataArray(y, dims="model", name=_FUTURE)
    data = ConstraintData({_SEASONAL: x}, target, -0.87, 0.04, models=names, units="%/K")
    return _credited(data, credit("snow_albedo"), ["%/K"])


def cox2018() -> ConstraintData:
    """ECS against the variability index psi in 16 CMIP5 models."""
    table = read_table(fetch("cox2018/coxdata.csv")).rename(columns={"ecs": "ECS"})
    data = ConstraintData.from_table(table, "psi", "ECS", 0.13, 0.016, units="K")
    return _credited(data, credit("cox2018"), ["K"])


def cropper2023(predictor: str = "rv_cox", as_published: bool = False) -> ConstraintData:
    """ECS against last-millennium variability without volcanoes: "rv_cox" or "rv_nijsse".

    At the source CESM2 and MIROC-ESM are one series, and nothing says whose. Both are left out,
    with a warning, unless `as_published` is set.
    """
    observations = {"rv_cox": (0.0970, 0.0202), "rv_nijsse": (0.147, 0.0343)}
    if predictor not in observations:
        raise unknown("predictor", predictor, observations)
    table = read_table(fetch("cropper2023/ec_data.csv")).rename(columns={"ecs": "ECS"})
    if not as_published:
        notify("CESM2 and MIROC-ESM are left out: their last-millennium runs are one series.")
        table = table[~table["model"].isin(["CESM2", "MIROC-ESM"])]
    data = ConstraintData.from_table(table, predictor, "ECS", *observations[predictor], units="K")
    return _credited(data, credit("cropper2023"), ["K" if predictor == "rv_cox" else ""])


def portmann2025() -> ConstraintData:
    """Warming in 2081-2100 under SSP2-4.5, against the 2015-2024 mean and the 1970-2014 trend."""
    values, names, times = (
        np.load(fetch(f"portmann2025/{n}.npy")) for n in ("data", "name_models", "times")
    )
    coords = {"model": names, "year": times.astype(int) + 1970}
    runs = series.anomaly(xr.DataArray(values, coords, attrs={"units": "°C"}), (1850, 1900))
    path = fetch("portmann2025/HadCRUT.5.0.2.0.analysis.ensemble_series.global.annual.nc")

    def predictors(temperature: xr.DataArray) -> dict[str, xr.DataArray]:
        return {
            "2015-2024 mean": series.period_mean(temperature, (2015, 2024)),
            "1970-2014 trend": series.trend(temperature, (1970, 2014)),
        }

    data = ConstraintData(
        predictors(runs),
        series.period_mean(runs, (2081, 2100)).rename("warming in 2081-2100"),
        observed_members=predictors(read_observations(path, last_year=2024)["members"]),
    )
    return _credited(data, credit("portmann2025"), ["°C", "°C/yr"])
