"""One fold of the perfect-model test (Sansom et al., section 3.6), with its baselines."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_oc.ebm.abrupt import AbruptEBM
from bayes_oc.ebm.fit import stacked
from bayes_oc.ebm.projection import anomaly_method
from bayes_oc.errors import InputError
from bayes_oc.inference.model import Fold
from bayes_oc.inference.options import derive_seed

if TYPE_CHECKING:
    from bayes_oc.ebm.hierarchical import HierarchicalEBM

_LAST_OBSERVED_YEAR = 2019
_ANOMALY_REFERENCE = (1986, 2005)


def hold_out(model: "HierarchicalEBM", name: str, seed: int, options: dict[str, Any]) -> Fold:
    ensemble, years = model.ensemble, model.ensemble["year"].values
    last = (
        _LAST_OBSERVED_YEAR if model.observations is None else int(model.observations["year"][-1])
    )
    if not years[0] < last < years[-1]:
        raise InputError(f"The runs must start before {last} and end after it; give observations.")
    held, others = ensemble.sel(model=name, drop=True), ensemble.drop_sel(model=name)
    past = held["temperature"].sel(year=slice(last))
    seen = xr.Dataset({"temperature": past, "sd": xr.zeros_like(past)})
    fit = model._replace(ensemble=others, observations=seen).fit(seed, **options)

    future = years > last
    own, new = fit._group("predictions"), stacked(fit.new_model()["warming"])
    first, end = _ANOMALY_REFERENCE
    reference = (
        (first, end) if years[0] <= first and end <= last else (max(years[0], last - 19), last)
    )
    anomalies = anomaly_method(others["temperature"], seen, reference)
    alone = (
        AbruptEBM(ensemble, name).maximum_likelihood().predict(len(new), derive_seed(seed, "alone"))
    )
    nothing = np.full_like(new, np.nan)
    methods = {
        "HierarchicalEBM": (stacked(own["warming"]), stacked(own["flux"])),
        "unconstrained": (new, nothing),
        "anomaly method": (
            anomalies.draws(len(new), derive_seed(seed, "anomaly")).values.T,
            nothing,
        ),
        "abrupt-4xCO2 alone": (alone["temperature"].values, alone["flux"].values),
    }
    truth = xr.DataArray(
        [held[quantity].values[future] for quantity in ("temperature", "flux")],
        {"quantity": ["temperature", "flux"], "target": years[future]},
    )
    return Fold(
        fit,
        truth,
        {method: np.array(x)[..., future].swapaxes(1, 2) for method, x in methods.items()},
    )
