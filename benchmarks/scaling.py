"""How the cost grows with the size of the problem."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_oc as boc
from bayes_oc.ebm.data import ensemble_timeline
from benchmarks._measure import print_table, side_by_side


def gradient(models: int, repeats: int) -> Callable[[], Any]:
    ensemble, which = boc.datasets.synthetic_ensemble(), np.arange(models) % 13
    longer = {dim: np.tile(np.arange(n), repeats) for dim, n in ensemble.sizes.items()}
    timeline = ensemble_timeline(ensemble.isel(longer | {"model": which}))
    log_phi = np.log(boc.datasets.sansom_table().values[which])
    return partial(timeline.with_gradient, log_phi, np.zeros(251 * repeats))


def table_reader(folder: str, rows: int) -> Callable[[], Any]:
    path, values = Path(folder, f"{rows}.csv"), np.random.default_rng(0).normal(size=(rows, 5))
    pd.DataFrame(values, columns=list("abcde")).rename_axis("year").to_csv(path)
    return partial(boc.read_table, path)


def field_reader(folder: str, years: int) -> Callable[[], Any]:
    time = xr.date_range("1850", periods=12 * years, freq="MS", calendar="noleap", use_cftime=True)
    coords = {"time": time, "lat": np.arange(-87.5, 90, 5), "lon": np.arange(2.5, 360, 5)}
    field = xr.DataArray(np.full((len(time), 36, 72), 288, "f4"), coords, attrs={"units": "K"})
    field.rename("tas").to_netcdf(path := Path(folder, f"{years}.nc"), engine="h5netcdf")
    return partial(boc.read_cmip, path)


def peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    times = side_by_side({size: gradient(*size) for size in ((13, 1), (40, 1), (130, 1), (13, 10))})
    print_table(
        ("Models", "Years", "Value and gradient, ms", "ns per model and year"),
        [(m, 401 * n, 1e3 * t, 1e9 * t / (m * n * 401)) for (m, n), t in times.items()],
    )
    with TemporaryDirectory() as folder:
        readers = {f"Table, {n:,} rows": table_reader(folder, n) for n in (10_000, 100_000)}
        readers |= {f"Monthly field, {n:,} years": field_reader(folder, n) for n in (100, 1000)}
        times = side_by_side(readers, rounds=3)
        rows = [(name, times[name], peak_megabytes(read)) for name, read in readers.items()]
    print_table(("Reading", "s", "Peak MB allocated"), rows)
