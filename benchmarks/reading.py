"""Reading a file of the usual size, and one with ten times its rows or columns."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_oc as boc
from benchmarks._measure import print_table, side_by_side

rng = np.random.default_rng(0)


def _noise(*shape: int) -> np.ndarray:
    return rng.normal(0, 0.1, shape).round(4)


def _dated(path: Path, times: int, years: int, step: str, form: str) -> None:
    time = pd.date_range("1850", f"{1849 + years * times}-12-31", freq=step, unit="s")
    table = pd.DataFrame({"date": time.strftime(form), "anomaly": _noise(len(time)), "sd": 0.1})
    table.to_csv(path, index=False)


def _aligned(path: Path, times: int) -> None:
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    table = pd.DataFrame(_noise(175 * times, 12), columns=months)
    table.insert(0, "Year", 1850 + table.index)
    path.write_text(table.to_string(index=False))


def _wide(path: Path, times: int, name: str) -> None:
    columns = [f"{name} {i}" for i in range(1, 200 * times + 1)]
    table = pd.DataFrame(_noise(175, len(columns)), range(1850, 2025), columns)
    table.to_csv(path, index_label="year")


def _grid(path: Path, times: int) -> None:
    time = xr.date_range("1850", periods=600 * times, freq="MS", calendar="noleap")
    coords = {"time": time, "lat": np.arange(-85, 90, 10.0), "lon": np.arange(5, 360, 10.0)}
    field = xr.DataArray(288 + _noise(len(time), 18, 36), coords, attrs={"units": "K"})
    field.astype("f4").to_dataset(name="tas").to_netcdf(path, engine="h5netcdf")


def _scenarios(path: Path, times: int) -> None:
    agents = ["", *(f"|Agent {i}" for i in range(49))]
    labels = [
        ["Toy"],
        range(20 * times),
        ["World", "Asia"],
        [f"Forcing{x}" for x in agents],
        ["W/m2"],
    ]
    names = ["Model", "Scenario", "Region", "Variable", "Unit"]
    rows = pd.MultiIndex.from_product(labels, names=names)
    pd.DataFrame(_noise(len(rows), 17), rows, range(2020, 2101, 5)).to_csv(path)


_observations = partial(boc.read_observations, baseline=(1850, 1860))
CASES: dict[str, tuple[Callable[[Path, int], None], Callable[[Path], Any]]] = {
    "175 years of months, CSV": (
        partial(_dated, years=175, step="MS", form="%Y-%m"),
        _observations,
    ),
    "15 years of days, day first": (
        partial(_dated, years=15, step="D", form="%d.%m.%Y"),
        _observations,
    ),
    "175 years by 12 months, aligned text": (_aligned, _observations),
    "200 members as columns": (partial(_wide, name="member"), _observations),
    "200 proxies as columns": (partial(_wide, name="site"), boc.read_series),
    "50 years of monthly fields, netCDF": (_grid, boc.read_cmip),
    "20 scenarios of 50 variables, IAMC": (_scenarios, boc.read_pathways),
}


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", boc.DataWarning)
        for name, (write, read) in CASES.items():
            paths = {times: Path(folder, f"times {times}") for times in (1, 10)}
            for times, path in paths.items():
                write(path, times)
            taken = side_by_side({times: partial(read, x) for times, x in paths.items()}, rounds=3)
            rows.append((name, taken[1], taken[10], taken[10] / taken[1]))
    print_table(("Usual file", "s", "Ten times the size, s", "Ratio"), rows)
