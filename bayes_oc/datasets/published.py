"""Figures printed in the papers, and a synthetic ensemble simulated from them. No download."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.ebm import physics
from bayes_oc.ebm.kernel.timeline import Run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.physics import PARAMETERS
from bayes_oc.ebm.structure import Structure, extended_run

_TABLE_2 = {
    "bcc-csm1-1": (3.50, 3.93, 9.4, 53, 1.23, 2.71, 0.69, 1.28, 0.64, 0.37, 3.60, 23.8, 0.048),
    "CanESM2": (2.03, 4.02, 11.2, 71, 0.98, 2.12, 0.74, 1.32, 0.61, 0.54, 3.94, 18.6, 0.035),
    "CCSM4": (2.52, 4.40, 13.4, 78, 1.29, 2.03, 1.22, 1.37, 0.62, 0.51, 4.06, 23.1, 0.039),
    "CNRM-CM5": (3.54, 3.55, 10.2, 82, 1.14, 2.66, 0.64, 0.97, 0.56, 0.44, 3.66, 21.0, 0.048),
    "FGOALS-s2": (2.05, 4.56, 11.5, 134, 0.83, 1.67, 1.17, 1.28, 0.72, 0.64, 3.90, 20.0, 0.034),
    "GFDL-ESM2G": (2.36, 4.74, 14.8, 104, 1.46, 1.79, 1.48, 1.31, 0.71, 0.54, 3.63, 23.1, 0.038),
    "GISS-E2-R": (2.80, 5.09, 29.0, 118, 1.78, 1.93, 3.31, 1.44, 0.45, 0.35, 4.11, 23.4, 0.037),
    "HadGEM2-ES": (1.96, 4.13, 10.0, 91, 0.62, 2.34, 0.66, 1.37, 0.60, 0.40, 3.20, 14.8, 0.031),
    "IPSL-CM5A-MR": (2.27, 3.90, 12.0, 95, 0.79, 2.45, 0.75, 1.19, 0.52, 0.41, 3.47, 16.1, 0.034),
    "MIROC5": (1.58, 4.43, 22.6, 130, 1.61, 1.55, 1.77, 1.17, 0.52, 0.80, 4.45, 19.3, 0.032),
    "MPI-ESM-LR": (2.05, 4.08, 13.1, 74, 1.13, 1.98, 0.95, 1.33, 0.57, 0.61, 4.38, 20.3, 0.036),
    "MRI-CGCM3": (2.18, 3.96, 13.5, 66, 1.20, 2.62, 0.74, 1.27, 0.54, 0.39, 3.32, 16.6, 0.036),
    "NorESM1-M": (1.85, 4.74, 17.2, 107, 1.11, 2.05, 1.44, 1.42, 0.57, 0.44, 3.45, 16.7, 0.030),
    "Real world": (2.07, 4.39, 17.0, 102, 1.17, 2.24, 1.32, 1.34, 0.54, 0.45, 3.59, 17.2, 0.033),
}
TABLE_1_MODELS = tuple(_TABLE_2)[:-1]
_ERUPTIONS = {1883: 0.14, 1902: 0.07, 1963: 0.08, 1982: 0.08, 1991: 0.13}
_CREDIT = "simulated from Table 2 of Sansom et al. 2021, arXiv:2101.08198"


def sansom_table() -> pd.DataFrame:
    """Sansom et al.'s Table 2: posterior means for 13 CMIP5 models and the real world.

    Returns:
        A row for each, and a column for each of the 13 parameters, in the paper's units.
    """
    return pd.DataFrame.from_dict(_TABLE_2, orient="index", columns=list(PARAMETERS))


def _synthetic_world(seed: int, structure: str) -> tuple[np.ndarray, Run, np.ndarray]:
    """Years, an invented forcing like RCP4.5 with five eruptions, and each world's drift."""
    years = np.arange(1850, 2101)
    rising = 1.12 / (1 + np.exp(-(years - 2018) / 27))
    depth = sum(
        peak * np.exp(-np.abs(years - year - 1) / 1.2) * (years >= year)
        for year, peak in _ERUPTIONS.items()
    )
    run = Run(rising - rising[0], -np.asarray(depth), np.empty((0, len(years))))
    steps = 0.03 * stream(resolve_seed(seed), "drift").normal(size=len(years))
    if structure == "extended":
        shared = 0.05 * physics.DOUBLING_FORCING * run.doublings
        steps = np.diff(shared + physics.autoregression(0.0, 0.7, steps), prepend=0)
        run = extended_run(run, years)
        sizes = stream(seed, "slow error").normal(0, physics.SLOW_SD, (len(_TABLE_2), 1))
        steps = steps + sizes * run.slow_steps
    return years, run, np.broadcast_to(steps, (len(_TABLE_2), len(years)))


def _synthetic_parameters(seed: int, structure: str) -> np.ndarray:
    """Table 2's models and then its real world, with invented values for any further parameters."""
    Structure.named(structure)
    log_phi = np.log(sansom_table().to_numpy())
    if structure == "paper":
        return log_phi
    further = stream(seed, "further").normal([np.log(0.06), 0], [0.25, 0.1], (len(log_phi), 2))
    return np.hstack([log_phi, further])


def synthetic_ensemble(seed: int = 0, structure: str = "paper") -> xr.Dataset:
    """13 synthetic models with Table 2's parameters, under an invented forcing.

    Args:
        seed: Fixes the random numbers.
        structure: The model that is simulated: "paper" or "extended".

    Returns:
        `temperature` in °C and `flux` in W m-2 (model, year), 1850-2100; `abrupt_temperature` and
        `abrupt_flux` (model, abrupt_year); and `doublings` and `aerosol_depth` (year).

    Examples:
        >>> dict(boc.datasets.synthetic_ensemble().sizes)
        {'model': 13, 'year': 251, 'abrupt_year': 150}
    """
    years, run, nu = _synthetic_world(seed, structure)
    log_phi, rng = _synthetic_parameters(seed, structure)[:-1], stream(seed, "ensemble")
    temperature, flux = simulate(log_phi, run, rng, nu[:-1])
    abrupt = simulate(log_phi, Run.quadrupling(np.empty((0, 150)), None), rng)
    return xr.Dataset(
        {
            "temperature": (("model", "year"), temperature),
            "flux": (("model", "year"), flux),
            "abrupt_temperature": (("model", "abrupt_year"), abrupt[0]),
            "abrupt_flux": (("model", "abrupt_year"), abrupt[1]),
            "doublings": ("year", run.doublings),
            "aerosol_depth": ("year", -run.volcanic),
        },
        {
            "model": [f"synthetic {name}" for name in TABLE_1_MODELS],
            "year": years,
            "abrupt_year": np.arange(1, 151),
        },
        {"name": "synthetic", "source": "A synthetic ensemble", "credit": _CREDIT},
    )


def synthetic_observations(seed: int = 0, structure: str = "paper") -> xr.Dataset:
    """Synthetic observations, 1850-2019, of the world of the same `synthetic_ensemble`.

    Args:
        seed: That of the ensemble.
        structure: That of the ensemble: "paper" or "extended".

    Returns:
        `temperature` and its `sd` (year), in °C.
    """
    years, run, nu = _synthetic_world(seed, structure)
    rng, past = stream(seed, "observations"), years <= 2019
    truth = simulate(_synthetic_parameters(seed, structure)[-1:], run, rng, nu[-1:])[0][0, past]
    sd = np.linspace(0.11, 0.04, len(truth))
    return xr.Dataset(
        {"temperature": ("year", truth + sd * rng.normal(size=len(sd))), "sd": ("year", sd)},
        {"year": years[past]},
        {"name": "synthetic observations", "source": "Synthetic observations", "credit": _CREDIT},
    )
