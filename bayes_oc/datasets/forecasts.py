"""Ensemble forecasts with their observations, for `calibrate`."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.calibration.data.axes import by_valid_time
from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.errors import unknown
from bayes_oc.io.downloads import credit, fetch, matching
from bayes_oc.io.r_data import read_r_data
from bayes_oc.io.tables.reader import read_table

Pair = tuple[xr.DataArray, xr.DataArray]
_HINDCASTS = {
    "cesm": "CESM-DP-LE.SST.global.nc",
    "miklip": "MPIESM_miklip_baseline1-hind-SST-global.nc",
}


def decadal_hindcasts(system: str = "cesm") -> Pair:
    """Ten-member hindcasts of global sea surface temperature, and ERSSTv4.

    Args:
        system: "cesm" or "miklip".

    Returns:
        The hindcasts (time, lead, member), and the observations (time) in °C; times and leads are
        years. The hindcasts are anomalies, or in K: `calibrate` removes that offset.
    """
    if system not in _HINDCASTS:
        raise unknown("hindcast system", system, _HINDCASTS)
    hindcast, observed = (
        xr.load_dataset(fetch(f"climpred/{name}"))["SST"]
        for name in (_HINDCASTS[system], "ERSSTv4.global.mean.nc")
    )
    forecast = by_valid_time(hindcast).sel(time=slice(*observed["time"].values[[0, -1]]))
    return forecast.assign_attrs(credit("decadal_hindcasts")), observed.assign_attrs(units="°C")


def cmip5_monthly() -> Pair:
    """Monthly global temperature of eight CMIP5 historical runs, and GISTEMP, 1880-2005.

    The runs are absolute and GISTEMP is an anomaly; the monthly correction removes the difference.

    Returns:
        The runs (member, time) and the observations (time), in °C.
    """
    time, runs = pd.date_range("1880-01", "2005-12", freq="MS"), {}
    for name in matching("ipcc-atlas/*"):
        table = read_table(fetch(name))
        runs[name.split("_")[1]] = (
            table["world"].set_axis(pd.to_datetime(table["date"])).reindex(time)
        )
    attrs = {"units": "°C", **credit("cmip5_monthly")}
    forecast = xr.DataArray(
        np.array(list(runs.values())), {"member": list(runs), "time": time}, attrs=attrs
    )
    months = read_table(fetch("obs/GLB.Ts+dSST.csv")).set_index("Year").loc[1880:2005, "Jan":"Dec"]
    return forecast, xr.DataArray(months.to_numpy().ravel(), {"time": time}, attrs={"units": "°C"})


def station_forecasts() -> Pair:
    """48-hour temperature forecasts of eight models at 969 stations, January and February 2004.

    Returns:
        The forecasts (member, time, station) and the observations (time, station), in K.
    """
    table = read_r_data("ensembleBMA/srft.rda")["srft"].rename(columns=str)
    table["time"] = pd.to_datetime(table["date"].astype(str), format="%Y%m%d%H")
    table["station"] = table["station"].astype(str).str.strip()
    data = table.set_index(["time", "station"]).iloc[:, :9].to_xarray()
    forecast = data.drop_vars("observation").to_dataarray("member")
    return forecast.assign_attrs(units="K", **credit("station_forecasts")), data[
        "observation"
    ].assign_attrs(units="K")


def synthetic_forecast(
    months: int = 360, shape: tuple[int, int] = (18, 36), members: int = 8, seed: int = 0
) -> Pair:
    """A synthetic monthly global ensemble from 1981: biased, overconfident, with skewed errors.

    Args:
        months: Its length.
        shape: The numbers of latitudes and of longitudes.
        members: The size of the ensemble.
        seed: Fixes the random numbers.

    Returns:
        The forecast (member, time, lat, lon) and the observations (time, lat, lon), in K.
    """
    rng = stream(resolve_seed(seed), "forecast")
    coords = {
        "time": pd.date_range("1981-01", periods=months, freq="MS", unit="s"),
        "lat": (np.arange(shape[0]) + 0.5) * 180 / shape[0] - 90,
        "lon": (np.arange(shape[1]) + 0.5) * 360 / shape[1],
    }
    signal, size = (
        rng.normal(size=(months, *shape)),
        np.exp(0.3 * rng.normal(size=(months, *shape))),
    )
    overconfidence = 1.5 + np.abs(coords["lat"])[:, None] / 60
    observed = signal + overconfidence * size * (rng.gamma(2, size=signal.shape) - 2) / np.sqrt(2)
    runs = (
        signal
        + rng.normal(size=(members, 1, *shape))
        + size * rng.normal(size=(members, *signal.shape))
    )
    names = {"member": [f"synthetic {i + 1}" for i in range(members)]}
    attrs = {"units": "K", "source": "A synthetic forecast"}
    return xr.DataArray(runs, names | coords, attrs=attrs), xr.DataArray(
        observed, coords, attrs=attrs
    )
