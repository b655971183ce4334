"""The published records of global temperature, any of which a colleague might have used."""

import xarray as xr

from bayes_oc.io.downloads import credit, fetch
from bayes_oc.io.observations import read_observations
from bayes_oc.labelled.series import Period

RECORDS = {
    "HadCRUT5": ("hadcrut5", "obs/HadCRUT.5.1.0.0.analysis.summary_series.global.annual.csv"),
    "Berkeley Earth": ("berkeley_earth", "obs/Land_and_Ocean_summary.txt"),
    "GISTEMP": ("gistemp", "obs/GLB.Ts+dSST.csv"),
    "NOAAGlobalTemp": ("noaaglobaltemp", "obs/aravg.ann.land_ocean.90S.90N.v6.0.0.202508.asc"),
    "IGCC": ("igcc", "igcc/IGCC_GMST.csv"),
}
"""By name, the key of each record's credit, and its file."""
LAST_WHOLE_YEAR = 2024
"""The last that all of them have."""
_UNSTATED_SD = 0.05
_GISTEMP_ANCHOR = (1880, 1900)


def global_temperature(name: str, baseline: Period, last_year: int) -> xr.Dataset:
    """One of the `RECORDS`. Those whose files state no error get an sd of 0.05 °C.

    GISTEMP starts in 1880, so it takes its level from HadCRUT5 over 1880-1900.
    """
    source, file = RECORDS[name]
    sd = None if name in ("HadCRUT5", "Berkeley Earth") else _UNSTATED_SD
    anchor = None
    if name == "GISTEMP":
        anchor, baseline = global_temperature("HadCRUT5", baseline, last_year), _GISTEMP_ANCHOR
    record = read_observations(
        fetch(file), baseline=baseline, anchor=anchor, last_year=last_year, sd=sd
    )
    return record.assign_attrs(credit(source), name=name)
