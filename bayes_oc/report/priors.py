"""A fit's priors, as the report lists them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_oc.ebm.physics import MEANINGS

_PARTS = {
    "sd_median": "median of the sd (sd_median)",
    "sd_log_sd": "sd of its logarithm (sd_log_sd)",
}


def prior_rows(fit: Any) -> tuple[list[str], list[pd.DataFrame]]:
    """A line for each prior, and tables for long ones and for the energy balance parameters."""
    lines, tables = [], []
    for name, prior in fit.priors.items():
        dims = fit.posterior[name].dims[2:] if name in fit.posterior else ()
        labels = [str(x) for x in fit.posterior[dims[0]].values] if dims else []
        arrays = prior.arrays(labels)
        vectors = {part for part, x in arrays.items() if x.shape == (len(labels),)}
        if name == "mu" and prior.distribution == "Normal" and set(labels) <= set(MEANINGS):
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
