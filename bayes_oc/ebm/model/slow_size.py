"""The size of the slow error, chosen by how well it predicts families that are held out.

The likelihood alone picks too small a size: a model that is fitted to its own future can explain
much of it by parameters that its past would not have revealed.
"""

import logging

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats
from threadpoolctl import threadpool_limits

from bayes_oc.core.execution import fingerprint
from bayes_oc.core.priors import Prior
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import families_of
from bayes_oc.ebm.model.stand_in import Emulator, StandIn
from bayes_oc.errors import notify

SIZES = (0.1, 0.3, 0.5, 0.7, 0.9, 1.1)
"""The candidates, in W m-2, which are equally likely beforehand."""
FEWEST_FAMILIES = 5
_LAST_SEEN, _BLOCK_YEARS, _LATE_YEARS = 2024, 10, 20
_LATEST_START, _EARLIEST_END, _LATEST_END = 1975, 2070, 2100
_LEARNED: dict[str, float] = {}


def _features(temperature: xr.DataArray) -> np.ndarray:
    """(worlds, n): past ten-year means and then the late mean, above the last ten years seen."""
    past = temperature.sel(year=slice(_LAST_SEEN))
    blocks = past.coarsen(year=_BLOCK_YEARS, boundary="trim", side="right").mean().values
    late = temperature.sel(year=slice(_LATEST_END))[:, -_LATE_YEARS:].mean("year").values
    return np.asarray(np.column_stack([blocks[:, :-1], late]) - blocks[:, -1:])


def log_scores(ensemble: xr.Dataset) -> pd.DataFrame:
    """By model and size: the log density of its late warming, given its past and other families."""
    runs, scores, fit = ensemble["temperature"], {}, None
    features = _features(runs)
    for size in SIZES:
        fit = StandIn(ensemble, size, fit)
        log_phi, worlds = fit.worlds()
        simulated = xr.DataArray(worlds, {"year": runs["year"]}, ("world", "year"))
        emulator, scores[size] = Emulator(log_phi, _features(simulated)), np.empty(len(runs))
        for family in set(fit.families):
            held = fit.families == family
            mean, sd = emulator.predict(fit.without([family]), features[held, :-1])
            scores[size][held] = stats.norm.logpdf(features[held, -1:], mean, sd)[:, 0]
    return pd.DataFrame(scores, runs["model"].values).dropna()


def _obstacle(ensemble: xr.Dataset) -> str:
    first, last = ensemble["year"].values[[0, -1]]
    if first > _LATEST_START or last < _EARLIEST_END:
        return f"runs from {_LATEST_START} to {_EARLIEST_END}, and these span {first}-{last}"
    whole = np.isfinite(_features(ensemble["temperature"])).all(1)
    count = len(set(np.array(list(families_of(ensemble).values()))[whole]))
    if count < FEWEST_FAMILIES:
        return f"whole runs from {FEWEST_FAMILIES} families of models, and there are {count}"
    return ""


def learned_prior(ensemble: xr.Dataset) -> Prior:
    """The prior of `sigma_slow`: the root mean square of the sizes, weighted by their scores."""
    if obstacle := _obstacle(ensemble):
        notify(
            f"Learning the size of the slow error needs {obstacle}. The default is used: "
            f"{physics.SLOW_SD} W m-2, from CMIP6. To set it, give a prior for sigma_slow."
        )
        return physics.slow_prior()
    if (key := fingerprint({"ensemble": ensemble.drop_attrs()})) not in _LEARNED:
        logging.getLogger("bayes_oc").info("Choosing the slow error's size on held-out families.")
        with threadpool_limits(1):
            weights = special.softmax(log_scores(ensemble).sum().to_numpy())
        _LEARNED[key] = round(float(np.sqrt(weights @ np.square(SIZES))), 2)
    return physics.slow_prior(_LEARNED[key])
