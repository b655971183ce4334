"""Parameters as the FaIR climate model reads them."""

import numpy as np
import pandas as pd

from bayes_oc.ebm import physics

_REFERENCE_PPM, _BASELINE_PPM, _N2O_PPB = 277.15, 278.3, 270.1
_FAIR_COLUMNS = (
    "gamma_autocorrelation",
    *(f"ocean_heat_{kind}[{box}]" for kind in ("capacity", "transfer") for box in range(3)),
    *("deep_ocean_efficacy", "sigma_eta", "sigma_xi", "forcing_4co2"),
)


def _co2_forcing(ppm: float) -> float:
    """FaIR's default, in W m-2: Meinshausen et al. (2020) plus 5%, with N2O as in 1750."""
    excess = ppm - _REFERENCE_PPM
    alpha = 5.2488 + 7.5906e-4 * excess - 2.4785e-7 * excess**2 - 2.1492e-3 * np.sqrt(_N2O_PPB)
    return float(1.05 * alpha * np.log(ppm / _REFERENCE_PPM))


def fair_table(log_phi: np.ndarray) -> pd.DataFrame:
    """`FAIR.run` takes CO2's forcing from its own formula, so `forcing_scale` must carry F_C."""
    phi = np.exp(log_phi)[:, : physics.ABRUPT_PARAMETERS]
    scale = phi[:, physics.F_C] / (_co2_forcing(2 * _BASELINE_PPM) - _co2_forcing(_BASELINE_PPM))
    phi[:, physics.F_C] *= 2
    table = pd.DataFrame(phi, columns=list(_FAIR_COLUMNS)).rename_axis("config")
    return table.assign(**{"forcing_scale[CO2]": scale})
