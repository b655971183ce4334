"""A small case of every PyMC model, with priors that give plausible data, for simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import bayes_oc as boc
from bayes_oc import Prior
from bayes_oc.datasets.ready_made import cmip6_fit_with


def _constraint() -> boc.ConstraintData:
    x, noise = np.random.default_rng(0).normal(size=(2, 12))
    return boc.ConstraintData(x, 3 + 0.8 * x + 0.5 * noise, 0.6, 0.5)


def climloco() -> boc.ClimLoco:
    priors = {
        "sigma": Prior("LogNormal", mu=-0.6, sigma=0.6),
        "slope": Prior("Normal", mu=0, sigma=1.3),
        "x_covariance": Prior("LKJ", eta=1, sd_median=[1.1], sd_log_sd=0.4),
    }
    return boc.ClimLoco(_constraint(), priors=priors)


def _ebm_priors() -> tuple[Any, dict[str, Prior]]:
    centre = np.log(boc.datasets.sansom_table().to_numpy()).mean(0)
    priors = {
        "mu": Prior("Normal", mu=centre, sigma=0.2),
        "covariance": Prior("InverseWishart", nu=20, scale=0.15),
        "sigma_nu": Prior("LogNormal", mu=np.log(0.04), sigma=0.3),
    }
    return centre, priors


def hierarchical(joint: bool = False) -> boc.HierarchicalEBM:
    part = {"model": slice(4), "year": slice(130, 190), "abrupt_year": slice(40)}
    observations = boc.datasets.synthetic_observations().sel(year=slice(1980, None))
    ensemble = boc.datasets.synthetic_ensemble().isel(part)
    for name in ("doublings", "temperature"):
        ensemble[name] = boc.series.anomaly(ensemble[name], (1980, 1980))
    return boc.HierarchicalEBM(ensemble, observations, joint=joint, priors=_ebm_priors()[1])


def extended() -> boc.HierarchicalEBM:
    """Joint, because only a full posterior must calibrate exactly."""
    paper, (centre, priors) = hierarchical(), _ebm_priors()
    spread = np.r_[np.full(14, 0.15), 0.1]
    priors |= {
        "mu": Prior("Normal", mu=np.r_[centre, np.log(0.04), 0], sigma=spread),
        "covariance": Prior("LKJ", eta=4, sd_median=spread, sd_log_sd=0.2),
        # These runs end 25 years after the slow error starts, so it must be large to be seen.
        "sigma_slow": Prior("LogNormal", mu=np.log(1.5), sigma=0.3),
    }
    return paper.replace(structure="extended", families=list("aabc"), joint=True, priors=priors)


def real_world() -> boc.RealWorldEBM:
    """With every part: heat, free aerosols, and a slow error that is large enough to be seen."""
    runs = boc.datasets.synthetic_ensemble(structure="extended")
    fit = cmip6_fit_with(runs[["doublings", "aerosol_depth"]], scenario="synthetic")
    observations = boc.datasets.synthetic_observations(structure="extended")
    years = observations["year"].sel(year=slice(1971, None))
    heat = xr.Dataset({"heat": 8.0 * (years - 1971), "sd": 60 - 0.5 * (years - 1971)})
    aerosols = xr.Dataset({"aerosols": -np.exp(-(((runs["year"] - 1995) / 60) ** 2))})
    priors = {"sigma_slow": Prior("LogNormal", mu=np.log(1.5), sigma=0.3)}
    return boc.RealWorldEBM(fit, observations, heat=heat, aerosols=aerosols, priors=priors)


def abrupt() -> boc.AbruptEBM:
    ensemble = boc.datasets.synthetic_ensemble().isel(abrupt_year=slice(30))
    prior = Prior("Normal", mu=_ebm_priors()[0][:11], sigma=0.3)
    return boc.AbruptEBM(ensemble, "synthetic CanESM2", priors={"log_phi": prior})


def errors() -> boc.ErrorModel:
    forecast, observed = boc.datasets.synthetic_forecast(24, (2, 2))
    calibration = boc.calibrate(forecast, observed, (1981, 1982), climatology="mean")
    priors = {
        "bias": Prior("Normal", mu=0, sigma=1),
        "scale": Prior("LogNormal", mu=0.7, sigma=0.3),
        "bias_spread": Prior("HalfNormal", sigma=0.3),
        "scale_spread": Prior("HalfNormal", sigma=0.2),
    }
    return boc.ErrorModel(calibration, pool=True, priors=priors)


def amplitude() -> boc.AmplitudeModel:
    scales = dict.fromkeys(
        ("sigma_xi", "sigma_eta", "sigma_delta", "proxy_noise", "calibration_spread"), 0.15
    )
    priors = {name: Prior("LogNormal", mu=np.log(size), sigma=0.3) for name, size in scales.items()}
    return boc.AmplitudeModel(boc.datasets.synthetic_millennium(), priors=priors)


def kriging() -> boc.KrigingModel:
    data = boc.datasets.synthetic_region().to_dataset()
    seen = data["observed"].sel(year=slice(1980, None)).dropna("year")
    observations = {str(name): seen.sel(region=name, drop=True) for name in seen["region"].values}
    families = dict(zip(data["model"].values, "aaabbccdefghi", strict=True))
    runs = data["temperature"].reset_coords(drop=True)
    return boc.KrigingModel(
        boc.KrigingData(runs, observations, families=families, natural=data["natural"])
    )


def extremes() -> boc.ExtremesModel:
    data = boc.datasets.synthetic_extremes()
    prior = Prior("Normal", mu=[33, 1.7, 0.7, 0, -0.15], sigma=[3, 0.5, 0.3, 0.05, 0.1])
    covariance = Prior("LKJ", eta=2, sd_median=[2, 0.4, 0.2, 0.05, 0.05], sd_log_sd=0.4)
    return boc.ExtremesModel(data, priors={"mu": prior, "covariance": covariance})


CASES: dict[str, Callable[[], Any]] = {
    "HEC": lambda: boc.HEC(_constraint()),
    "ClimLoco": climloco,
    "ErrorModel": errors,
    "AmplitudeModel": amplitude,
    "KrigingModel": kriging,
    "ExtremesModel": extremes,
    "AbruptEBM": abrupt,
    "RealWorldEBM": real_world,
    "HierarchicalEBM": hierarchical,
    "HierarchicalEBM, joint": lambda: hierarchical(joint=True),
    "HierarchicalEBM, extended": extended,
}
