"""Effective draws per second of the CMIP5 fit, with warm-up and without compilation."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

import bayes_oc as boc
from bayes_oc.core.options import SamplerOptions
from bayes_oc.ebm import _graph, physics
from bayes_oc.ebm.approximation import approximate
from bayes_oc.ebm.data import ensemble_timeline
from bayes_oc.sampling.covariance import invert
from bayes_oc.sampling.nuts import sample
from bayes_oc.sampling.variables import Affine, variable
from benchmarks._measure import print_table

_SEEDS = 10


class PlainNUTS(boc.HierarchicalEBM):
    """The same posterior and kernel in the model's own coordinates, with a diagonal mass matrix.

    The covariance is integrated out and drawn afterwards, which is the most that plain NUTS can do.
    """

    def _define(self, model: pm.Model) -> None:
        timeline, years = ensemble_timeline(self.ensemble), self.ensemble["year"].values
        start = approximate(timeline, len(years), ordered=True)
        model.add_coords(
            {"model": self.ensemble["model"].values, "year": years, "parameter": physics.PARAMETERS}
        )
        mu = variable("mu", self.priors["mu"], "parameter", Affine(start.mu, 0.05))
        sigma_nu = variable("sigma_nu", self.priors["sigma_nu"])
        near = Affine(start.nu, 0.05)
        nu = pm.Normal("nu", 0, sigma_nu, default_transform=near, shape=len(years), dims="year")
        centre = start.likelihood.centre
        log_phi = variable(
            "log_phi", boc.Prior("Flat"), ("model", "parameter"), Affine(centre, 0.03)
        )
        scatter = 0.001 * np.eye(13) + pt.dot((log_phi - mu).T, log_phi - mu)
        pm.Potential("exchangeable", -(13 + len(centre)) / 2 * invert(scatter)[1][0])
        _graph.log_likelihood("runs", timeline, log_phi, nu)
        _graph.keep_ordered("ordering", log_phi)

    def _sample(self, options: SamplerOptions, earlier: Any) -> tuple[xr.Dataset, xr.Dataset]:
        posterior, statistics = sample(self.model, options)
        rng, d = (
            np.random.default_rng(options.seed),
            (posterior["log_phi"] - posterior["mu"]).values,
        )
        drawn = [
            [stats.invwishart.rvs(13 + len(x), 0.001 * np.eye(13) + x.T @ x, 1, rng) for x in chain]
            for chain in d
        ]
        dims = ("chain", "draw", "parameter", "other_parameter")
        return posterior.assign(covariance=(dims, drawn)), statistics


def measure(fit: boc.Projection) -> dict[str, Any]:
    statistics, ess = fit.idata["sample_stats"], fit.diagnostics.table["ess"]
    time = statistics.attrs["nuts_seconds"] + statistics.attrs.get("pilot_nuts_seconds", 0)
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
    plain = measure(PlainNUTS(*data).fit(1, draws=1500, tune=500, progressbar=False))
    ours = pd.DataFrame(
        measure(boc.HierarchicalEBM(*data).fit(seed, retries=0, progressbar=False))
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
