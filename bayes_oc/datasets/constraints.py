"""Published emergent constraints."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.runs import JOINT, settle_noise, with_covariances
from bayes_oc.errors import notify, unknown
from bayes_oc.io.downloads import credit, fetch, fetch_all, matching
from bayes_oc.io.observations import read_observations
from bayes_oc.io.tables.reader import read_table
from bayes_oc.labelled import series

_SEASONAL, _FUTURE = "seasonal snow-albedo sensitivity", "climate-change snow-albedo sensitivity"
_HADCRUT_MEMBERS = "portmann2025/HadCRUT.5.0.2.0.analysis.ensemble_series.global.annual.nc"


def _credited(data: ConstraintData, attrs: dict[str, str], units: Sequence[str]) -> ConstraintData:
    dataset = (
        data.to_dataset()
        .assign_attrs(attrs)
        .assign_coords(predictor_units=("predictor", list(units)))
    )
    return ConstraintData.from_dataset(dataset)


def snow_albedo_moments() -> ConstraintData:
    """The snow-albedo constraint from the moments printed by Bowman et al. (2018). No download.

    Returns:
        The moments of the feedback in the seasonal cycle and under climate change, in %/K.
    """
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
    """The 25 CMIP5 models of Qu and Hall (2014), with Bowman et al.'s observation.

    Returns:
        Each model's feedback in the seasonal cycle and under climate change, in %/K.
    """
    with xr.open_dataset(fetch("qu-hall2014/snow_albedo_feedback.nc")) as source:
        names = source.attrs["AR5_model_names"].split(":")[0].split(",")
        x, y = (
            source[f"feedback_{kind}_AR5"].values for kind in ("seasonal_cycle", "climate_change")
        )
    target = xr.DataArray(y, dims="model", name=_FUTURE)
    data = ConstraintData({_SEASONAL: x}, target, -0.87, 0.04, models=names, units="%/K")
    return _credited(data, credit("snow_albedo"), ["%/K"])


def cox2018() -> ConstraintData:
    """ECS against the variability index psi in 16 CMIP5 models.

    Returns:
        The models' psi and ECS in K, with the psi that Cox et al. (2018) observed.
    """
    table = read_table(fetch("cox2018/coxdata.csv")).rename(columns={"ecs": "ECS"})
    data = ConstraintData.from_table(table, "psi", "ECS", 0.13, 0.016, units="K")
    return _credited(data, credit("cox2018"), ["K"])


def cropper2023(predictor: str = "rv_cox", as_published: bool = False) -> ConstraintData:
    """ECS against last-millennium variability without volcanoes: "rv_cox" or "rv_nijsse".

    At the source CESM2 and MIROC-ESM are one series, and nothing says whose. Both are left out,
    with a warning, unless `as_published` is set.

    Args:
        predictor: The index of variability.
        as_published: Whether to keep those two models.

    Returns:
        The problem, with ECS in K.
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
    """Warming in 2081-2100 under SSP2-4.5, against the 2015-2024 mean and the 1970-2014 trend.

    Returns:
        The models' warming and mean in °C above 1850-1900, and their trend in °C/yr. HadCRUT5's
        members give the observation and its error.
    """
    values, names, times = (
        np.load(fetch(f"portmann2025/{n}.npy")) for n in ("data", "name_models", "times")
    )
    coords = {"model": names, "year": times.astype(int) + 1970}
    runs = series.anomaly(xr.DataArray(values, coords, attrs={"units": "°C"}), (1850, 1900))
    path = fetch(_HADCRUT_MEMBERS)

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


def _jet_errors(errors: xr.Dataset, ending: str = "") -> xr.DataArray:
    """The covariance of (X, Y), from the source's standard deviations and correlation."""
    x, y, r = (errors[name + ending] for name in ("sigx", "sigy", "rxy"))
    rows = [xr.concat(row, JOINT[1]) for row in ([x**2, r * x * y], [r * x * y, y**2])]
    return xr.concat(rows, JOINT[0])


def simpson2021(ensemble: str = "cmip5", *, variability: bool = True) -> ConstraintData:
    """The shift of the southern winter jet, against its past latitude (Simpson et al. 2021).

    X is the latitude in June to August of 1979-2014, and Y its change by 2070-2099 under RCP8.5 or
    SSP5-8.5: a negative shift is poleward. Each model is the mean of its runs. The observation is
    the mean of four reanalyses, and their scatter is its error of measurement.

    Args:
        ensemble: "cmip5" (37 models) or "cmip6" (38).
        variability: Whether to attach the authors' estimates of the internal variability, of each
            model's mean and of one run, with each model's first run for `cross_validate`.

    Returns:
        The problem, in degrees of latitude.
    """
    if (ensemble := str(ensemble).lower()) not in ("cmip5", "cmip6"):
        raise unknown("ensemble", ensemble, ("cmip5", "cmip6"))
    files = (f"jlat{ensemble}", "jlatobs", f"errors_{ensemble}", "errors_1mem")
    jets, reanalyses, of_means, of_a_run = (
        xr.load_dataset(fetch(f"simpson2021/{name}.nc")) for name in files
    )
    data = ConstraintData(
        jets["jlatemp"].rename("jet latitude"),
        (jets["jlatemf"] - jets["jlatemp"]).rename("jet shift"),
        observed_members=reanalyses.to_dataarray().values,
        units="°",
    )
    if variability:
        errors = _jet_errors(of_means.sel(Model=jets["model"].values, drop=True))
        errors = errors.drop_vars("Model").rename(Model="model")
        dataset = with_covariances(data.to_dataset(), errors, _jet_errors(of_a_run, "_1mem"))
        first = np.column_stack([jets["jlat1memp"], jets["jlat1memf"] - jets["jlat1memp"]])
        dataset["runs"] = (("model", "run", JOINT[0]), first[:, None])
        data = ConstraintData.from_dataset(settle_noise(dataset.assign_attrs(single_runs=0), False))
    return _credited(data, credit("simpson2021") | {"name": ensemble.upper()}, ["°N"])


def _ssp245_members() -> xr.DataArray:
    """Warming (year, row) since 1850-1900 of each run that has both experiments."""
    files = matching(*(f"fredriksen-*/*_{x}_*" for x in ("historical", "ssp245")))
    pieces: dict[tuple[str, str], dict[str, pd.Series]] = {}
    for path in fetch_all(files):
        model, experiment, member, _ = path.name.split("_")
        temperature = pd.read_csv(path, index_col="year")["tas"]
        pieces.setdefault((model, member), {})[experiment] = temperature
    runs = {
        run: pd.concat([parts["historical"].loc[:2014], parts["ssp245"].loc[2015:2100]])
        for run, parts in sorted(pieces.items())
        if len(parts) == 2
    }
    table, (models, members) = pd.DataFrame(runs), np.array(list(runs)).T
    coords = {"year": table.index.to_numpy(), "model": ("row", models), "member": ("row", members)}
    warming = xr.DataArray(table.to_numpy(), coords, ("year", "row"), attrs={"units": "°C"})
    return series.anomaly(warming, (1850, 1900))


def fredriksen2023(trend: series.Period = (2000, 2014)) -> ConstraintData:
    """Warming in 2081-2100 under SSP2-4.5, against a past trend, in CMIP6 models with members.

    The models have from 1 to 10 runs each. The observation and its error of measurement are from
    200 members of HadCRUT5, to which one run's internal variability is added.

    Args:
        trend: The first and last year of the trend in global temperature, up to 2024.

    Returns:
        The problem, with X in °C/decade, and Y in °C above 1850-1900.
    """
    runs, (first, last) = _ssp245_members(), trend
    name = f"{first}-{last} trend"
    observed = series.trend(
        read_observations(fetch(_HADCRUT_MEMBERS), last_year=2024)["members"], trend
    )
    data = ConstraintData(
        {name: 10 * series.trend(runs, trend).drop_attrs()},
        series.period_mean(runs, (2081, 2100)).rename("warming in 2081-2100"),
        observed_members=10 * observed.values,
        observed_includes_variability=False,
    )
    return _credited(data, credit("fredriksen2023") | {"name": "CMIP6"}, ["°C/decade"])
