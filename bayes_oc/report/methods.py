"""What a report says of each kind of result: its limits, its papers, its models and its priors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_oc.ebm.physics import MEANINGS

_SHARED = "The method learns from the ensemble, so it cannot see an error that all models share."
_ENERGY_BALANCE = (
    "Sansom, Cummins, Siegert and Stephenson 2021, arXiv:2101.08198",
    _SHARED,
    "The projection is of global annual means, for a forcing that is taken as given.",
)
_CONSTRAINT = (
    "Portmann et al. 2025, doi:10.5194/gmd-18-9015-2025; Bowman et al. 2018, "
    "doi:10.1029/2018GL080082",
    _SHARED,
    "The relation is taken as linear. If the predictors were found by a search, the interval is "
    "too narrow.",
)
_CALIBRATION = (
    "Strobach and Bel 2017, J. Geophys. Res. Atmos.",
    "Errors are taken as independent, and their relation to the spread as constant in time.",
)
_PROXIES = (
    "Sundberg, Moberg and Hind 2012, doi:10.5194/cp-8-1339-2012",
    "Forced runs are taken to have the control runs' variability, and proxies to be linear in "
    "temperature.",
)
_KRIGING = (
    "Ribes, Qasmi and Gillett 2021, doi:10.1126/sciadv.abc0671; Ribes et al. 2022, "
    "doi:10.5194/esd-13-1397-2022",
    _SHARED,
    "The region's weather is taken as independent of the globe's, and the same in a warmer "
    "climate.",
    "For held-out CMIP6 families, 90% intervals of regional warming under SSP2-4.5 held 92% of the "
    "time, and those of the closed form kcc 86%.",
)
ABOUT = {
    "kriging": _KRIGING,
    "kriging fit": _KRIGING,
    "projection": _ENERGY_BALANCE,
    "constraint": _CONSTRAINT,
    "constraint fit": _CONSTRAINT,
    "interval calibration": _CALIBRATION,
    "ranking": _PROXIES,
}
"""By kind of result: the papers to cite, and then the limits."""
HELD = {
    "paper": "With CMIP5 models held out, this structure's 90% interval held 82% of future years. "
    "It takes the errors of the observations as independent between years.",
    "extended": "With 40 CMIP6 models held out by family and seen with HadCRUT5's errors, the 90% "
    "interval for 2081-2100 held 89% of the time under SSP1-2.6, 95% under SSP2-4.5, 100% under "
    "SSP3-7.0 and 95% under SSP5-8.5. That for ECS held 85% of the time, and that for TCR 70%.",
}
"""From docs/validation.md."""
_PARTS = {
    "sd_median": "median of the sd (sd_median)",
    "sd_log_sd": "sd of its logarithm (sd_log_sd)",
}


def models_of(result: Any) -> list[str]:
    if hasattr(result, "ensemble"):
        return [str(name) for name in result.ensemble["model"].values]
    data = getattr(result, "data", None)
    return list(getattr(data, "models", None) or getattr(data, "simulations", []))


def prior_rows(fit: Any) -> tuple[list[str], list[pd.DataFrame]]:
    """A line for each prior, and tables for long ones and for the energy balance parameters."""
    lines, tables = [], []
    for name, prior in fit.priors.items():
        dims = fit.posterior[name].dims[2:] if name in fit.posterior else ()
        labels = [str(x) for x in fit.posterior[dims[0]].values] if dims else []
        arrays = prior.arrays(labels)
        vectors = {part for part, x in arrays.items() if x.shape == (len(labels),)}
        if name == "mu" and prior.distribution == "Normal":
            mu, width = np.broadcast_arrays(
                arrays.get("mu", 0), ndtri(0.95) * arrays.get("sigma", 1), np.zeros(len(labels))
            )[:2]
            ends = {"prior median": mu, "5%": mu - width, "95%": mu + width}
            table = pd.DataFrame(
                [MEANINGS[x] for x in labels], labels, ["typical model's", "units"]
            )
            tables.append(table.assign(**{column: np.exp(x) for column, x in ends.items()}))
        elif not vectors or any(x.ndim > 1 for x in arrays.values()):
            lines.append(f"{name} ~ {prior!r}")
        elif name.endswith("covariance") or len(labels) > 20:
            common = (f"{part}={x:.3g}" if x.ndim == 0 else part for part, x in arrays.items())
            lines.append(f"{name} ~ {prior.distribution}({', '.join(common)}); see its table")
            columns = {_PARTS.get(x, x): arrays[x] for x in arrays if x in vectors}
            tables.append(pd.DataFrame(columns, labels).rename_axis(columns=name))
        else:
            for i, label in enumerate(labels):
                own = {part: x[i] if part in vectors else x for part, x in arrays.items()}
                lines.append(f"{name} of {label} ~ {type(prior)(prior.distribution, **own)!r}")
    return lines, tables
