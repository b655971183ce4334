"""Simulations and records of the last millennium, for `rank_simulations`."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.errors import listed, notify
from bayes_oc.io.downloads import credit, fetch, matching
from bayes_oc.io.runs import read_run
from bayes_oc.io.series_tables import read_series
from bayes_oc.proxies.data.proxy_data import ProxyData, ProxyOptions

_LATE = "MPI-ESM1-2-LR"
_FAULTY = {
    "CESM2": "the same series as MIROC-ESM",
    "MIROC-ESM": "the same series as CESM2",
    "ACCESS-ESM1-5": "it shows no volcanoes",
    "EC-Earth3-Veg-LR": "it drifts",
}


def last_millennium(proxy: str | list[str] = "Rmean", **options: Unpack[ProxyOptions]) -> ProxyData:
    """13 forced runs of 850-1849 and 8 control runs, against tree rings calibrated on GISTEMP.

    The runs are global annual means, but the record is of Northern Hemisphere summers, so this
    shows the method and does not judge the models. FGOALS-gl, which starts in 1000, is left out.
    So are four runs that are faulty at the source, and a fifth is corrected; a warning names them.

    Args:
        proxy: Which of Buentgen et al.'s reconstructions: "R1" to "R15", "Rmean" or "Rmed".
        **options: For `ProxyData`. The instrument's error is taken as 0.05 °C.

    Returns:
        The runs and the record in °C, by default as decadal means.
    """
    runs = read_series(fetch("cropper2023/ts.csv")).drop_sel(series=["FGOALS-gl", *_FAULTY])
    runs.loc[_LATE] = runs.sel(series=_LATE).shift(year=-100)
    notify(
        f"{_LATE} is dated 100 years late at the source, and is moved back. Left out: "
        f"{listed(f'{name} ({why})' for name, why in _FAULTY.items())}."
    )
    forced = runs.sel(year=slice(850, 1849))  # They are spliced to historical runs at 1850.
    controls = {
        PurePosixPath(name).name.split("_")[0]: read_run(fetch(name))["temperature"]
        for name in matching("cmip6-picontrol/*")
    }
    proxies = read_series(
        fetch("buentgen2021/buentgen2021recon.txt"), [proxy] if isinstance(proxy, str) else proxy
    )
    summer = (
        read_series(fetch("gistemp/NH.Ts+dSST.csv"), ["JJA"])
        .squeeze("series", drop=True)
        .rename("GISTEMP")
    )
    options.setdefault("instrumental_sd", 0.05)
    data = ProxyData(forced, controls, proxies, summer, **options)
    return ProxyData.from_dataset(data.to_dataset().assign_attrs(credit("last_millennium")))


def synthetic_millennium(
    amplitudes: Mapping[str, float] | None = None,
    runs: int = 3,
    seed: int = 0,
    **options: Unpack[ProxyOptions],
) -> ProxyData:
    """Synthetic runs of 1000-1849 with known amplitudes, two control runs, and a pseudo-proxy.

    Args:
        amplitudes: Each simulation's response over the true one, by name; by default 0, 0.5, 1 and
            2.
        runs: The number of runs of each simulation.
        seed: Fixes the random numbers.
        **options: For `ProxyData`. The instrument's error is 0.05 °C.

    Returns:
        The runs and the record in °C, by default as decadal means.
    """
    rng, years = stream(resolve_seed(seed), "millennium"), np.arange(1000, 2000)
    forced = np.repeat(0.2 * rng.normal(size=100), 10)

    def noisy(signal: Any, sd: float, *shape: int) -> xr.DataArray:
        values = signal + sd * rng.normal(size=(*shape, len(years)))
        return xr.DataArray(values, {"year": years}, ("run", "year")[-values.ndim :])

    amplitudes = amplitudes or {f"synthetic, alpha {alpha:g}": alpha for alpha in (0, 0.5, 1, 2)}
    simulations = {
        name: noisy(alpha * forced, 0.3, runs).sel(year=slice(1849))
        for name, alpha in amplitudes.items()
    }
    truth = noisy(forced, 0.3).values
    proxy, instrumental = 3 * noisy(truth, 0.4) + 10, noisy(truth, 0.05).sel(year=slice(1850, None))
    options.setdefault("instrumental_sd", 0.05)
    data = ProxyData(simulations, [noisy(0, 0.3), noisy(0, 0.3)], proxy, instrumental, **options)
    return ProxyData.from_dataset(data.to_dataset().assign_attrs(source="A synthetic millennium"))
