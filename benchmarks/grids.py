"""Constraints and calibration on global grids, each in its own process."""

import sys

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import bayes_oc as boc
from benchmarks._measure import print_table, run_python, seconds


def constraint() -> float:
    rng = np.random.default_rng(0)
    x = xr.DataArray(rng.normal(size=(40, 180, 360, 3)), dims=("model", "lat", "lon", "predictor"))
    y = x.sum("predictor") + rng.normal(size=(40, 180, 360))
    constrain, data = boc.constrain, boc.ConstraintData
    return seconds(lambda: constrain(data(x, y, [0.1] * 3, [0.3] * 3), "climloco").interval())


def _calibrate(forecast: xr.DataArray, observed: xr.DataArray) -> float:
    calibrate = boc.calibrate
    return seconds(
        lambda: calibrate(forecast, observed, (1981, 1990)).verify(
            forecast, observed, (1991, 2010), 0.9
        )
    )


def calibration() -> float:
    return _calibrate(*boc.datasets.synthetic_forecast(360, (73, 144)))


def _lazy_calibration(longitudes: int) -> float:
    coords = {
        "time": pd.date_range("1981-01", periods=360, freq="MS"),
        "lat": np.linspace(-90, 90, 73),
        "lon": np.linspace(0, 360, longitudes, endpoint=False),
    }
    values = da.random.default_rng(0).normal(size=(9, 360, 73, longitudes), chunks=(9, -1, -1, 12))
    runs = xr.DataArray(values, {"member": range(9)} | coords)
    return _calibrate(runs[1:], runs.isel(member=0, drop=True))


CASES = {
    "ClimLoco: 180 x 360 cells, 40 models, 3 predictors": constraint,
    "Calibration, three methods: 8 models, 360 months, 73 x 144 cells": calibration,
    "The same on Dask, with making the data": lambda: _lazy_calibration(144),
    "Ten times the cells on Dask (2.7 GB of data)": lambda: _lazy_calibration(1440),
}


def main() -> None:
    runs = {name: run_python("-m", "benchmarks.grids", name) for name in CASES}
    print_table(
        ("Task", "s", "Peak MB"), [(n, float(x.output), x.megabytes) for n, x in runs.items()]
    )


if __name__ == "__main__":
    print(CASES[sys.argv[1]]())
