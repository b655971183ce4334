"""Annual extremes in climate models and in a record: Paris, and a synthetic place."""

import io
import tarfile
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.datasets.projections import family_of, hadcrut5
from bayes_oc.errors import unknown
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.io.downloads import credit, fetch_all
from bayes_oc.labelled.account import accounted, not_used, with_account
from bayes_oc.labelled.units import KELVIN_AT_0_C

_PARIS_FILES = (
    "ankiale/Y-PARIS-TX3x.tar.gz",
    "ankiale/X-GMST.tar.gz",
    "ankiale/MF-stations_Paris-Montsouris_TX3x_year_1872-2024.nc",
)
PARIS_NAME = "Hottest three days in Paris"
_SYNTHETIC = {
    # The name, the units, the real world's parameters, and the models' bias and spread.
    "heat": ("Hottest day", "°C", (33, 1.7, 0.7, 0, -0.22), -2, (2, 0.35, 0.15, 0.04, 0.04)),
    "rain": ("Wettest day", "mm", (3.7, 0.07, -1.2, 0.1), -0.3, (0.2, 0.02, 0.1, 0.04)),
}


def _by_model(archive: Path) -> dict[str, xr.DataArray]:
    """The one variable of each netCDF file, which is called INSTITUTE_MODEL.nc."""
    found = {}
    with tarfile.open(archive) as files:
        for entry in files:
            path, content = PurePosixPath(entry.name), files.extractfile(entry)
            if content and path.suffix == ".nc" and not path.name.startswith("."):
                array = xr.load_dataarray(io.BytesIO(content.read()), engine="h5netcdf")
                found[path.stem.split("_")[1]] = array.astype(float)
    return found


@accounted
def paris_tables() -> tuple[pd.DataFrame, xr.DataArray]:
    """The runs and the record of `paris_heat`, as `ExtremesData` takes them."""
    local_path, global_path, record_path = fetch_all(_PARIS_FILES)
    local, world = _by_model(local_path), _by_model(global_path)
    not_used(local_path.name, "model", local.keys() - world.keys(), "it has no global temperature")
    tables = []
    for name, temperature in world.items():
        # The two archives have different members, and only the members' mean is needed.
        variables = {"value": local[name] - KELVIN_AT_0_C, "warming": temperature.mean("run")}
        table = xr.Dataset(variables).to_dataframe().dropna(subset="value").reset_index()
        tables.append(table.assign(model=name, family=family_of(name)))
    columns = {"time": "year", "period": "scenario", "run": "member", "value": "value (°C)"}
    record = xr.load_dataset(record_path)["TX3x"].reset_coords(drop=True) - KELVIN_AT_0_C
    runs = with_account(pd.concat(tables, ignore_index=True).rename(columns=columns))
    runs.attrs |= credit("paris") | {"extreme": "maximum"}
    return runs, record.drop_attrs().assign_attrs(units="°C")


def paris_heat() -> ExtremesData:
    """Each year's hottest three days in Paris, as the mean of their daily maxima in °C.

    The runs are those of 30 CMIP6 models, with their history and up to four SSPs. The record is
    Météo-France's at Paris-Montsouris, 1872-2024. Both are as Robin et al. (2026) prepared them.
    The real world's warming is from HadCRUT5.

    Returns:
        The data for an `ExtremesModel`.
    """
    return ExtremesData(*paris_tables(), warming=hadcrut5(), name=PARIS_NAME)


def _simulated(theta: np.ndarray, warming: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if len(theta) == 5:
        location = theta[0] + theta[1] * (warming - 1)
        scale = np.exp(theta[2] + theta[3] * (warming - 1))
    else:
        location = np.exp(theta[0] + theta[1] * (warming - 1))
        scale = location * np.exp(theta[2])
    return np.asarray(stats.genextreme.rvs(-theta[-1], location, scale, random_state=rng))


def synthetic_extremes(kind: str = "heat", seed: int = 0) -> ExtremesData:
    """Invented annual maxima: 12 models in 6 families over 1850-2100, and a record of 1945-2024.

    Args:
        kind: "heat", or "rain", which is for the form "scale".
        seed: Fixes the random numbers.

    Returns:
        The data. The real world's true parameters are in `record.attrs["truth"]`.
    """
    if kind not in _SYNTHETIC:
        raise unknown("kind", kind, _SYNTHETIC)
    name, units, truth, bias, spread = _SYNTHETIC[kind]
    rng, years = stream(resolve_seed(seed), "extremes"), np.arange(1850, 2101)
    warming = 1.3 * (np.maximum(years - 1900, 0) / 124) ** 2.3

    def departure() -> np.ndarray:
        return rng.normal(0, spread)

    centre = truth + departure() + bias * np.eye(len(truth))[0]
    tables = []
    for family in "ABCDEF":
        shared = departure()
        for model in (f"synthetic {family}1", f"synthetic {family}2"):
            theta = centre + (shared + departure()) / np.sqrt(2)
            own = rng.uniform(0.8, 1.2) * warming
            for member in ("r1", "r2"):
                columns = {"year": years, "value": _simulated(theta, own, rng), "warming": own}
                tables.append(
                    pd.DataFrame(columns).assign(model=model, member=member, family=family)
                )
    values = pd.Series(_simulated(np.array(truth), warming, rng), years, name=f"value ({units})")
    data = ExtremesData(
        pd.concat(tables),
        values.loc[1945:2024],
        warming=pd.Series(warming, years).loc[:2024],
        forced=True,
        name=f"{name}, synthetic",
    )
    data.record.attrs["truth"] = list(truth)
    return data
