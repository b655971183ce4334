"""How a file is understood."""

from pathlib import Path
from typing import Any

import xarray as xr

from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, notify
from bayes_oc.io import ensembles, observations, series_tables
from bayes_oc.io._source import is_netcdf
from bayes_oc.io.forcing import forcing_of
from bayes_oc.io.netcdf import identify, open_netcdf, read_cmip, to_annual
from bayes_oc.io.tables import Table, load_table
from bayes_oc.names import MODEL_COLUMNS


def _span(values: xr.DataArray) -> dict[str, Any]:
    seen = values.dropna("year")
    if not seen.size:
        return {}
    years = seen["year"].values
    return {"first_year": int(years[0]), "last_year": int(years[-1]), "last_value": float(seen[-1])}


def _observed(data: xr.Dataset, source: str, last_year: int | None) -> dict[str, Any]:
    data = observations.trim(data, source, last_year)
    sd = float(data["sd"][-1]) if data["sd"][-1].notnull() else None
    return {
        "kind": "observations",
        "name": data.attrs["name"],
        "n_rows": data.sizes["year"],
        **_span(data["temperature"]),
        "last_sd": sd,
    }


def _netcdf(path: Path, last_year: int | None) -> dict[str, Any]:
    with open_netcdf(path) as data:
        found = {
            "kind": "netcdf",
            "n_rows": data.sizes.get("time", max(data.sizes.values(), default=0)),
            "columns": [str(name) for name in data.data_vars],
            "dimensions": dict(data.sizes),
        }
        if "bayes_oc_format" in data.attrs:
            return found | {"kind": f"saved {data.attrs['kind']}"}
        if (observed := observations.recognise_netcdf(data)) is not None:
            return found | _observed(observed, path.name, last_year)
        if "abrupt_temperature" in data:
            return found | {"kind": "ensemble"}
        if "time" not in data.dims or not {"tas", "rsdt", "rsut", "rlut"} & set(data.data_vars):
            return found
        found |= {"kind": "cmip", **identify(data)}
    try:
        run, whole = read_cmip(path, annual=False), True
    except InputError as error:
        run, whole = read_cmip(path, regional=True, annual=False), False
        notify(str(error))
    values = next(iter(run.data_vars.values()))
    found |= {"kind": "cmip" if whole else "cmip (regional)", "global": whole}
    found |= {"units": values.attrs["units"], "calendar": values["time"].dt.calendar}
    try:
        return found | _span(to_annual(str(values.name), values))
    except InputError as error:
        notify(f"{error} The value shown is the mean over that time.")
        mean = values.weighted(values["time"].dt.days_in_month).mean()
        first, last = (int(year) for year in values["time"].dt.year.values[[0, -1]])
        return found | {"first_year": first, "last_year": last, "last_value": float(mean)}


def _kind_of(table: Table, last_year: int | None) -> dict[str, Any]:
    if series_tables.is_noaa_template(table):
        years = series_tables.series_of(table)["year"].values
        return {"kind": "proxies", "first_year": int(years[0]), "last_year": int(years[-1])}
    if table.find(*MODEL_COLUMNS) is not None:
        tidy = table.find(*ensembles.EXPERIMENT_COLUMNS) and table.find("year")
        return {"kind": "ensemble" if tidy else "table"}
    if table.find("year") is not None:
        if (forcing := forcing_of(table)) is not None:
            years = forcing["year"].values
            return {"kind": "forcing", "first_year": int(years[0]), "last_year": int(years[-1])}
        if table.find("tas") and table.find("rsdt", "flux"):
            return {"kind": "model run", **_span(ensembles.read_run(table.path)["temperature"])}
    observed = observations.recognise_table(table)
    return (
        {"kind": "table"} if observed is None else _observed(observed, table.path.name, last_year)
    )


def inspect_file(
    path: PathLike, last_year: int | None = None, **table_options: Any
) -> dict[str, Any]:
    """What a file is taken for. A series' `last_value` is on the file's own baseline."""
    path = Path(path)
    if is_netcdf(path):
        return _netcdf(path, last_year)
    table = load_table(path, **table_options)
    frame = table.frame
    return {
        "kind": "table",
        "n_rows": len(frame),
        "columns": list(frame.columns),
        "text_columns": [name for name in frame if frame[name].dtype.kind not in "if"],
        "missing": {name: int(count) for name, count in frame.isna().sum().items() if count},
        "encoding": table.encoding,
        "separator": table.layout.separator,
        "decimal": table.decimal,
        "titles": table.layout.titles,
        "lines_left_out": [number for number, _ in table.layout.left_out],
        "first_rows": frame.head(3).astype(object).where(frame.notna(), None).to_numpy().tolist(),
    } | _kind_of(table, last_year)
