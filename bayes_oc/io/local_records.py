"""The records of a region, and the control runs that proxies are compared with."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from bayes_oc.errors import InputError, notify
from bayes_oc.io.netcdf.opening import open_netcdf
from bayes_oc.io.observations import read_on_own_baseline
from bayes_oc.io.series_tables import read_series
from bayes_oc.io.tables.reader import TableOptions
from bayes_oc.io.tables.roles import Choices
from bayes_oc.io.tables.source import is_netcdf
from bayes_oc.labelled.axes import find_axis


def is_gridded(path: Path) -> bool:
    """Whether the file has several latitudes and several longitudes."""
    if not is_netcdf(path):
        return False
    with open_netcdf(path) as data:
        axes = [find_axis(data, "latitude"), find_axis(data, "longitude")]
        return all(axis is not None and axis.size > 1 for axis in axes)


def read_regional_record(
    path: Path, choices: Choices, where: Mapping[str, Any] | None, **layout: Unpack[TableOptions]
) -> xr.Dataset:
    """A series on its own baseline. A year without an error gets the largest of the others."""
    data = read_on_own_baseline(path, None, choices, where, **layout)
    if data["sd"].isnull().all():
        notify(f"{path.name} gives no uncertainty: its errors count as internal variability.")
    return data.assign(sd=data["sd"].fillna(data["sd"].fillna(0).max()))


def read_instrumental(
    path: Path, column: str | None, **layout: Unpack[TableOptions]
) -> xr.DataArray:
    """The temperatures that calibrate proxies, named after their file."""
    choices = Choices({} if column is None else {"value": column})
    return read_on_own_baseline(path, None, choices, **layout)["temperature"].rename(path.name)


def read_control_runs(
    paths: Iterable[Path], **layout: Unpack[TableOptions]
) -> dict[str, xr.DataArray]:
    """The runs in files and folders. A table with a column tas is one run; else each column is."""
    files = [x for path in paths for x in (sorted(path.glob("[!.]*")) if path.is_dir() else [path])]
    runs = {}
    for file in files:
        table = read_series(file, **layout)
        columns = list(table["series"].values)
        names = [name for name in columns if name.lower() in ("tas", "temperature")] or columns
        for name in names:
            label = file.stem if len(names) == 1 else f"{file.stem} {name}"
            if label in runs:
                raise InputError(f"The control run {label} is given twice.")
            runs[label] = table.sel(series=name, drop=True)
    return runs
