"""The public files: where they come from, whom to credit, and how they are fetched."""

import hashlib
import logging
import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from bayes_oc.errors import DownloadError, SaveError, unknown


@dataclass(frozen=True)
class Source:
    description: str
    licence: str
    credit: str
    patterns: tuple[str, ...]


_RETRIES, _FIRST_PAUSE, _AT_ONCE = 5, 1.0, 4
_RESTARTS = 2
"""Of a transfer that breaks off, or arrives damaged."""
_GITHUB, _MIRROR = "https://raw.githubusercontent.com/", "https://cdn.jsdelivr.net/gh/"
_BUSY = (408, 429, 500, 502, 503, 504)
_CMIP = "the WCRP CMIP and its modelling groups"
_HADLEY = "Met Office Hadley Centre and Climatic Research Unit"
_FAMILIES = "kuma2023/*"
SOURCES = {
    "cmip5": Source(
        "Annual global means of CMIP5 runs, with their forcing",
        "MIT; CMIP5 terms of use",
        f"Sansom et al. 2021, arXiv:2101.08198; {_CMIP}",
        ("sansom2021/cmip5*", _FAMILIES),
    ),
    "cmip6": Source(
        "Annual global anomalies of 40 CMIP6 models, with IPCC AR6 forcing",
        "MIT; CMIP6 terms of use",
        "Fredriksen et al. 2023, doi:10.1029/2023GL102916; Smith et al. 2021, "
        f"IPCC AR6 WG1 chapter 7; {_CMIP}",
        ("fredriksen-cmip6/*", "fredriksen-members/*_1pctCO2_*", "ar6-erf/*", _FAMILIES),
    ),
    "cmip6-members": Source(
        "Further members of those CMIP6 models, and their runs with natural forcing alone",
        "MIT; CMIP6 terms of use",
        f"Fredriksen et al. 2023, doi:10.1029/2023GL102916; {_CMIP}",
        ("fredriksen-members/*_hist*", "fredriksen-members/*_ssp245_*"),
    ),
    "hadcrut4": Source(
        "HadCRUT4 global temperature, 1850-2019",
        "Open Government Licence",
        f"Morice et al. 2012; {_HADLEY}",
        ("sansom2021/HadCRUT*",),
    ),
    "hadcrut5": Source(
        "HadCRUT5 global temperature, 1850-2024",
        "Open Government Licence",
        f"Morice et al. 2021; {_HADLEY}",
        ("obs/HadCRUT*",),
    ),
    "berkeley_earth": Source(
        "Berkeley Earth's global temperature, 1850-2024",
        "CC BY-NC 4.0",
        "Rohde and Hausfather 2020; Berkeley Earth",
        ("obs/Land_and_Ocean_summary.txt",),
    ),
    "gistemp": Source(
        "GISTEMP v4 global temperature, from 1880",
        "NASA's terms",
        "NASA GISS, Lenssen et al. 2019",
        ("obs/GLB*", "obs/HadCRUT*"),
    ),
    "noaaglobaltemp": Source(
        "NOAAGlobalTemp v6.0.0 global temperature, 1850-2024",
        "NOAA's terms",
        "NOAA National Centers for Environmental Information",
        ("obs/aravg*",),
    ),
    "igcc": Source(
        "Global temperature, 1850-2025, and the Earth's heat inventory, 1971-2020",
        "MIT; CC BY 4.0",
        "Forster et al. 2025, Indicators of Global Climate Change; B. Trewin; M. Palmer and "
        "K. von Schuckmann",
        ("igcc/*",),
    ),
    "model_families": Source(
        "The families of CMIP3, CMIP5 and CMIP6 models, by the code that they share",
        "CC0 1.0",
        "Kuma, Bender and Jonsson 2023, doi:10.1029/2022MS003588",
        (_FAMILIES,),
    ),
    "fair_calibration": Source(
        "FaIR's calibration 1.4.1: 841 draws, the species' settings, emissions and natural forcing",
        "Apache-2.0",
        "Smith et al. 2024, doi:10.5194/gmd-17-8569-2024",
        ("fair-1.4.1/*", "reference/calibrated_constrained_parameters_calibration1.4.1.csv"),
    ),
    "cmip7_scenarios": Source(
        "Emissions of CMIP7's seven scenarios, and MAGICC's warming, from gcages's regression data",
        "none stated, from a BSD-3-Clause repository",
        "van Vuuren et al. 2026, GMD 19, 2627; the integrated assessment teams; gcages",
        ("cmip7-scenarios/*",),
    ),
    "rcmip": Source(
        "Emissions and forcing of the SSPs, from RCMIP's protocol 5.1.0",
        "RCMIP's terms, from an Apache-2.0 repository",
        "Nicholls and Lewis 2021, doi:10.5281/zenodo.4589756",
        ("rcmip/*",),
    ),
    "atlas": Source(
        "Monthly temperature of 33 CMIP6 models in IPCC AR6's 58 regions, and their outlines",
        "CC BY 4.0",
        f"Iturbide et al. 2020, doi:10.5194/essd-12-2959-2020; IPCC WGI Atlas; {_CMIP}",
        ("ipcc-atlas-cmip6/*", "ar6-regions/*", "ar6-erf/ERF_ssp245*", _FAMILIES),
    ),
    "france": Source(
        "Temperature of France and the globe in 27 CMIP6 models and in observations",
        "GPL-3.0-or-later; the providers' terms",
        "Ribes et al. 2022, doi:10.5194/esd-13-1397-2022; Meteo-France; Morice et al. 2021; "
        f"{_CMIP}",
        ("ribes2022-france/*", _FAMILIES),
    ),
    "paris": Source(
        "The hottest three days of each year in Paris, in 30 CMIP6 models and at Montsouris",
        "none stated, from a GPL-3.0 repository; the providers' terms",
        "Robin et al. 2026, doi:10.5194/gmd-19-2349-2026; Meteo-France; Morice et al. 2021; "
        f"{_CMIP}",
        ("ankiale/*", "obs/HadCRUT*", _FAMILIES),
    ),
    "snow_albedo": Source(
        "Snow-albedo feedback of 25 CMIP5 models",
        "none stated",
        "Qu and Hall 2014, Climate Dynamics 42, 69-81",
        ("qu-hall2014/*",),
    ),
    "cox2018": Source(
        "Temperature variability and ECS of 16 CMIP5 models",
        "MIT",
        "Cox, Huntingford and Williamson 2018, doi:10.1038/nature25450",
        ("cox2018/*",),
    ),
    "cropper2023": Source(
        "Last-millennium variability and ECS of 18 models",
        "none stated",
        "Cropper, Thackeray and Emile-Geay 2023, doi:10.1029/2023GL104126",
        ("cropper2023/ec_data.csv",),
    ),
    "portmann2025": Source(
        "32 CMIP6 models under SSP2-4.5, and 200 members of HadCRUT5",
        "none stated; HadCRUT5: Open Government Licence",
        f"Portmann et al. 2025, doi:10.5194/gmd-18-9015-2025; Morice et al. 2021; {_CMIP}",
        ("portmann2025/*",),
    ),
    "fredriksen2023": Source(
        "Up to ten runs each of CMIP6 models under SSP2-4.5, and 200 members of HadCRUT5",
        "MIT; CMIP6 terms of use; HadCRUT5: Open Government Licence",
        f"Fredriksen et al. 2023, doi:10.1029/2023GL102916; Morice et al. 2021; {_CMIP}",
        ("fredriksen-*/*_historical_*", "fredriksen-*/*_ssp245_*", "portmann2025/HadCRUT*"),
    ),
    "simpson2021": Source(
        "Latitude of the southern winter jet in 37 CMIP5 and 38 CMIP6 models, and four reanalyses",
        "none stated; the providers' terms",
        f"Simpson et al. 2021, J. Climate 34, 6355; {_CMIP}",
        ("simpson2021/*",),
    ),
    "decadal_hindcasts": Source(
        "Global sea-surface temperature hindcasts of CESM-DPLE and MiKlip, and ERSSTv4",
        "MIT",
        "climpred, Brady and Spring 2021; Yeager et al. 2018; MiKlip, MPI-M; Huang et al. 2015",
        ("climpred/*",),
    ),
    "cmip5_monthly": Source(
        "Monthly global temperature of eight CMIP5 models, and GISTEMP v4",
        "CC BY 4.0; GISTEMP: NASA's terms",
        "Iturbide et al. 2020, doi:10.5194/essd-12-2959-2020; NASA GISS, Lenssen et al. 2019; "
        f"{_CMIP}",
        ("ipcc-atlas/*", "obs/GLB*"),
    ),
    "station_forecasts": Source(
        "48-hour temperature forecasts of eight models at 969 stations, early 2004",
        "GPL (>= 2)",
        "Fraley, Raftery, Sloughter and Gneiting, ensembleBMA; University of Washington",
        ("ensembleBMA/*",),
    ),
    "last_millennium": Source(
        "Forced and control runs, tree-ring reconstructions, and Northern Hemisphere GISTEMP",
        "runs: none stated, and MIT; reconstructions: NOAA study 33215, from a GPL-3.0 repository",
        "Cropper et al. 2023, doi:10.1029/2023GL104126; Fredriksen et al. 2023; Buentgen et al. "
        "2021, doi:10.1038/s41467-021-23627-6; NASA GISS, Lenssen et al. 2019",
        ("cropper2023/ts.csv", "cmip6-picontrol/*", "buentgen2021/*", "gistemp/*"),
    ),
}


@cache
def _addresses() -> dict[str, tuple[str, str]]:
    """Each file's checksum and address."""
    lines = files(__package__).joinpath("addresses.txt").read_text().splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return {name: (checksum, address) for name, checksum, address in rows}


def matching(*patterns: str) -> list[str]:
    return [name for name in _addresses() if any(fnmatchcase(name, p) for p in patterns)]


def origins(names: list[str]) -> list[str]:
    """The repositories that these files come from."""
    return sorted(
        {"github.com/" + "/".join(_addresses()[name][1].split("/")[3:5]) for name in names}
    )


def credit(name: str) -> dict[str, str]:
    return {"source": SOURCES[name].description, "credit": SOURCES[name].credit}


def _is_about_ours(record: logging.LogRecord) -> bool:
    return any(str(word) in _addresses() for word in record.args or ())


@cache
def _pooch() -> Any:
    with warnings.catch_warnings():
        # In a notebook its import asks for widgets, for a progress bar that is not used.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch
    # It would print a line for each of our files, and a data set may have hundreds.
    pooch.get_logger().addFilter(lambda record: not _is_about_ours(record))
    return pooch


def folder() -> Path:
    """`BAYES_OC_DATA` if it is set, else the user's cache."""
    return Path(os.environ.get("BAYES_OC_DATA") or _pooch().os_cache("bayes_oc")).expanduser()


def addresses_of(name: str) -> list[str]:
    """Where a file is asked for: at its repository, and then at a mirror of the same commit."""
    address = _addresses()[name][1]
    if not address.startswith(_GITHUB):
        return [address]
    owner, repository, commit, path = address.removeprefix(_GITHUB).split("/", 3)
    return [address, f"{_MIRROR}{owner}/{repository}@{commit}/{path}"]


def _failure_at(address: str, name: str, checksum: str) -> str:
    """Download a file into the cache. Returns why that failed, or nothing."""
    import requests

    store = _pooch().Pooch(folder(), "", {name: checksum}, {name: address}, _RESTARTS)
    try:
        (folder() / name).parent.mkdir(parents=True, exist_ok=True)
        store.fetch(name, downloader=_download)
    except DownloadError as error:
        return f"could not be downloaded ({error})"
    except requests.RequestException:
        return "could not be downloaded (it broke off each time)"
    except ValueError:
        return "was downloaded with the wrong checksum"
    except OSError as error:
        raise SaveError(
            f"{folder() / name} cannot be written: {error.strerror or error}."
        ) from error
    return ""


def fetch(name: str) -> Path:
    """The file, checked against its checksum, and downloaded first if need be."""
    checksum, path = _addresses()[name][0], folder() / name
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
        return path
    causes = []
    if os.environ.get("BAYES_OC_DATA"):
        cause = "has the wrong checksum" if path.is_file() else "is missing"
        causes.append(f"{cause} in BAYES_OC_DATA, and nothing is downloaded while that is set")
    else:
        for address in addresses_of(name):
            if not (cause := _failure_at(address, name, checksum)):
                return path
            causes.append(cause)
    addresses = "\nor ".join(addresses_of(name))
    raise DownloadError(
        f"{name} {', and at its second address it '.join(causes)}.\n"
        f"To supply it by hand, download {addresses}\nand save it as {path} (SHA-256 {checksum})."
    )


def _download(address: str, temporary: str, _: object) -> None:
    """A downloader for pooch, which checks the file, moves it into place, or starts it again.

    A busy server is asked again, after the time that it names or after ever longer pauses. A
    `DownloadError` is final: pooch alone would also repeat a request for a file that is not there.
    """
    import requests
    from urllib3.util import Retry

    retry = Retry(
        total=_RETRIES,
        connect=2,
        backoff_factor=_FIRST_PAUSE,
        status_forcelist=_BUSY,
        raise_on_status=False,
    )
    with requests.Session() as session:
        for scheme in ("https://", "http://"):  # Wherever a redirect may lead.
            session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
        try:
            response = session.get(address, timeout=60, stream=True)
        except requests.RequestException as error:
            raise DownloadError(f"{type(error).__name__}: no answer") from error
        with response:
            if not response.ok:
                raise DownloadError(f"HTTP status {response.status_code} {response.reason}")
            # Pooch's temporary file is private to its owner. A new one follows the umask.
            Path(temporary).unlink()
            with Path(temporary).open("xb") as file:
                file.writelines(response.iter_content(2**16))


def fetch_all(names: Sequence[str]) -> list[Path]:
    """Several at a time."""
    missing = sum(not (folder() / name).is_file() for name in names)
    if missing and not os.environ.get("BAYES_OC_DATA"):
        logging.getLogger("bayes_oc").info("Downloading %d file(s) into %s.", missing, folder())
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        return list(pool.map(fetch, names))
    finally:
        pool.shutdown(cancel_futures=True)


def download(name: str) -> list[Path]:
    """Fetch every file of a named data set, so that it can be used offline.

    Args:
        name: Such as "cmip6" or "hadcrut5".

    Returns:
        The paths of its files on this machine.
    """
    if name not in SOURCES:
        raise unknown("data set", name, SOURCES)
    return fetch_all(matching(*SOURCES[name].patterns))
