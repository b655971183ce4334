"""Effective draws per second of the CMIP5 fit, with warm-up and without compilation."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

import bayes_oc as boc
from bayes_oc.ebm import _graph, physics
from bayes_oc.ebm._approximation import approximate
from bayes_oc.ebm.data import ensemble_timeline
from bayes_oc.inference.covariance import invert
from bayes_oc.inference.options import SamplerOptions
from bayes_oc.inference.sampling import sample
from bayes_oc.inference.variables import Affine, variable
from benchmarks._measure import print_table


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


def main() -> None:
    data = boc.datasets.cmip5("rcp45"), boc.datasets.hadcrut4()
    fits = {
        "Plain NUTS": PlainNUTS(*data).fit(1, draws=2500, tune=1000, progressbar=False),
        "bayes_oc": boc.HierarchicalEBM(*data).fit(1, retries=0, progressbar=False),
    }
    rows = []
    for name, fit in fits.items():
        statistics, ess = fit.idata["sample_stats"], fit.diagnostics.table["ess"]
        time = statistics.attrs["nuts_seconds"] + statistics.attrs.get("pilot_nuts_seconds", 0)
        steps, rates = float(statistics["n_steps"].mean()), ess / time
        warming = fit.warming().describe()
        rows.append((name, warming, time, steps, ess.min(), rates.min(), rates["warming in 2100"]))
    rows.append(("Ratio", *[""] * 4, *(rows[1][i] / rows[0][i] for i in (5, 6))))
    header = ("Sampler", "Warming in 2100", "s", "Gradients per draw", "Worst ESS")
    print_table((*header, "Worst ESS/s", "Warming ESS/s"), rows)
