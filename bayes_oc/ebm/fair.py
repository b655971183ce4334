"""Parameters as the FaIR climate model reads them."""

import numpy as np
import pandas as pd

from bayes_oc.ebm import physics

_FAIR_COLUMNS = (
    "gamma_autocorrelation",
    *(f"ocean_heat_{kind}[{box}]" for kind in ("capacity", "transfer") for box in range(3)),
    *("deep_ocean_efficacy", "sigma_eta", "sigma_xi", "forcing_4co2"),
)


def fair_table(log_phi: np.ndarray) -> pd.DataFrame:
    phi = np.exp(log_phi)[:, : physics.ABRUPT_PARAMETERS]
    phi[:, physics.F_C] *= 2
    return pd.DataFrame(phi, columns=list(_FAIR_COLUMNS))
