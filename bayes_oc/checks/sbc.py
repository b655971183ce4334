"""Simulation-based calibration (Talts et al. 2018; Modrak et al. 2023)."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_oc.checks.study import Study, StudyResult, check_model, health
from bayes_oc.core.execution import Executors
from bayes_oc.core.options import SamplerKeywords, derive_seed, stream
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.diagnostics import flatten
from bayes_oc.inference.fit import distinct
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEPT_DRAWS = 99
_SIGNIFICANCE = 0.01


class SimulationCalibration(StudyResult):
    """Whether true values fall uniformly within their posteriors, as they must if all is right.

    `summary()` has each quantity's coverage of the 90% interval and a p-value for uniformity.
    """

    kind = "simulation-based calibration"

    @property
    def ranks(self) -> xr.DataArray:
        """The true values' places in their posteriors (simulation, quantity), between 0 and 1."""
        return self.group("ranks")["rank"]

    @property
    def p_value(self) -> float:
        """For all quantities together, by Bonferroni's bound."""
        each = self.summary()["p_value"]
        return float(min(1.0, each.min() * len(each)))

    @property
    def passed(self) -> bool:
        """Whether uniformity stands at the 1% level and no fit failed."""
        return self.p_value >= _SIGNIFICANCE and not self.failures

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """How far each quantity's ranks are from uniform.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.checks.figures import plot_ranks

        return plot_ranks(self.ranks, ax=ax)

    def headline(self) -> str:
        each = self.summary()["p_value"]
        odd = each.index[each * len(each) < _SIGNIFICANCE]
        verdict = f"NOT uniform for {listed(odd, 6)}" if len(odd) else "consistent with uniform"
        count = self.ranks.sizes["simulation"]
        return (
            f"Ranks in {count} simulations are {verdict} (p = {self.p_value:.2g}).{self._caveats()}"
        )


def _rank_truth(model: BayesianModel[Any], seed: int, options: dict[str, Any]) -> xr.Dataset:
    rng = stream(seed, "simulation")
    simulated, truth = model.simulate(rng)
    fit = simulated.fit(seed, **options)
    # A user's name for a quantity, such as "y", may also be that of an observed variable.
    observed = {rv.name for rv in model.model.observed_RVs}
    quantities = {name: x for name, x in fit.quantities().items() if name not in observed}
    variables = quantities | dict(fit.posterior.data_vars)
    ranks: dict[str, float] = {}
    for name in filter(variables.__contains__, truth):
        first = variables[name][:1, :1]
        true = distinct(first.copy(data=np.reshape(truth[name], first.shape))).values
        labels, draws = flatten(name, distinct(variables[name]))
        draws = draws.reshape(-1, len(labels))
        # Thinning leaves nearly independent draws, and the jitter makes the ranks continuous.
        kept = draws[np.linspace(0, len(draws) - 1, min(_KEPT_DRAWS, len(draws))).astype(int)]
        places = ((kept < np.ravel(true)).sum(0) + rng.random(len(labels))) / (len(kept) + 1)
        ranks.update(zip(labels, places, strict=True))
    found = {"rank": ("quantity", list(ranks.values()))}
    return xr.Dataset(found, {"quantity": list(ranks)}, health(fit.diagnostics))


def _uniformity(ranks: np.ndarray) -> float:
    """Tests of the distribution and, more sharply, of the spread, as one p-value."""
    spread = stats.chi2(len(ranks)).cdf((stats.norm.ppf(ranks) ** 2).sum())
    return float(
        min(1.0, 2 * min(stats.kstest(ranks, "uniform").pvalue, 2 * min(spread, 1 - spread)))
    )


def simulation_calibration(
    model: BayesianModel[Any],
    simulations: int = 200,
    *,
    seed: int | None = None,
    executor: Executors = None,
    store: PathLike | None = None,
    **options: Unpack[SamplerKeywords],
) -> SimulationCalibration:
    """Draw parameters from the priors, data from the model, refit, and rank the true values.

    Args:
        model: Its data give only the sizes, gaps and noise levels. Its priors must be proper, and
            narrow enough to give plausible data.
        simulations: How many data sets to draw and fit; at least 10.
        seed: Fixes the random numbers.
        executor: Where the fits run, as for `compare_priors`.
        store: A folder that keeps each fit's result, so that the study can be resumed.
        **options: For `fit`.

    Returns:
        The rank of each true value in each simulation, and a test of their uniformity.
    """
    model, study = check_model(model), Study(seed, executor, store, dict(options))
    if simulations < 10:
        raise InputError(f"A test of uniformity needs at least 10 simulations; got {simulations}.")
    if improper := [name for name, prior in model.priors.items() if not prior.is_proper]:
        raise InputError(f"Nothing can be drawn from the improper priors of: {listed(improper)}.")
    names = [f"simulation {i + 1}" for i in range(simulations)]
    tasks = {name: study.task(_rank_truth, model, derive_seed(study.seed, name)) for name in names}
    results, settings = study.run("Simulating", tasks)
    ranks = xr.concat(results.values(), "simulation", combine_attrs="drop")
    values = ranks["rank"].values
    table = pd.DataFrame(
        {
            "coverage": (np.abs(values - 0.5) < 0.45).mean(0),
            "p_value": [_uniformity(x) for x in values.T],
        },
        index=pd.Index(ranks["quantity"].values, name="quantity"),
    )
    return SimulationCalibration.from_table(table, {"ranks": ranks}, **settings)
