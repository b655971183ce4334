"""Effective draws per second of the CMIP5 fit, over the whole call."""

import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

import bayes_oc as boc
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import ensemble_timeline
from bayes_oc.ebm.model.approximation import approximate
from bayes_oc.inference.parts.transforms import Affine, with_coordinates
from benchmarks._measure import print_table

_SEEDS = 10


def plain_nuts(ensemble: xr.Dataset, observations: xr.Dataset) -> boc.Projection:
    """The same posterior and kernel in the model's own coordinates, with a diagonal mass matrix."""

    class Plain(boc.HierarchicalEBM):
        def precondition(self, model: pm.Model, options: Any, earlier: Any) -> pm.Model:
            years = ensemble.sizes["year"]
            start = approximate(ensemble_timeline(ensemble), years, True, physics.PRIOR_CENTRE)
            near = {"mu": start.mu, "nu": start.nu, "log_phi": start.likelihood.centre}
            return with_coordinates(model, {name: Affine(x, 0.03) for name, x in near.items()})

    return Plain(ensemble, observations).fit(1, draws=1500, tune=500, progressbar=False)


def measure(run: Callable[[], boc.Projection]) -> dict[str, Any]:
    began = perf_counter()
    fit = run()
    time = perf_counter() - began
    statistics, ess = fit.idata["sample_stats"], fit.diagnostics.table["ess"]
    return {
        "Warming in 2100": fit.warming().mean,
        "s": time,
        "Gradients per draw": float(statistics["n_steps"].mean()),
        "Worst ESS": ess.min(),
        "Worst ESS/s": ess.min() / time,
        "Warming ESS/s": ess["warming in 2100"] / time,
        "Converged": fit.diagnostics.converged,
    }


def main() -> None:
    warnings.simplefilter("ignore", boc.ConvergenceWarning)
    data = boc.datasets.cmip5("rcp45"), boc.datasets.hadcrut4()
    plain = measure(partial(plain_nuts, *data))
    ours = pd.DataFrame(
        measure(partial(boc.HierarchicalEBM(*data).fit, seed, retries=0, progressbar=False))
        for seed in range(1, _SEEDS + 1)
    )
    converged, typical = ours.pop("Converged").sum(), ours.median()
    ratios = [typical[name] / plain[name] if name.endswith("/s") else "" for name in ours]
    print_table(
        ("Sampler", *plain),
        [
            ("Plain NUTS", *plain.values()),
            (f"bayes_oc, median of {_SEEDS} seeds", *typical, f"{converged} of {_SEEDS}"),
            ("Ratio", *ratios, ""),
        ],
    )
