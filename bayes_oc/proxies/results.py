"""The ranking: the correlation test first, and then the distance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError, check_level, listed, notify, unknown
from bayes_oc.proxies import closed_form
from bayes_oc.proxies.data.inputs import numbers_by_region
from bayes_oc.proxies.data.proxy_data import ProxyData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERMUTATIONS_AT_ONCE = 200
_ALARM = 0.01


@dataclass(frozen=True, kw_only=True)
class RankingSettings(TableSettings):
    averaging: str
    autocorrelation: bool
    region_weights: dict[str, float]
    significance: float
    control_segments: int
    permutations: int
    seed: int | None


class Ranking(TableResult):
    """Simulations by U_T, the closest first. One that fails the correlation test has no `rank`.

    U_R above 1.65 means that a simulation follows the record, and U_T below -1.65 that it is closer
    to it than the control runs are, each at the 5% level.
    """

    kind = "ranking"
    settings: RankingSettings

    @property
    def regional(self) -> xr.Dataset:
        """T and R, with their standard errors, by simulation and region."""
        return self.group("regional")

    @property
    def controls(self) -> pd.DataFrame:
        """Each control run's lag-one autocorrelation and drift, with their p-values."""
        return self.group("controls").to_dataframe()

    @property
    def data(self) -> ProxyData:
        """The simulations, controls and records that were compared."""
        return ProxyData.from_dataset(self.group("input_data"))

    @property
    def records(self) -> pd.DataFrame:
        """How many time units of each record were used: see `ProxyData.records`."""
        return self.data.records

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """U_T of each simulation, marked by whether it passes the correlation test.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.proxies.figures import draw_ranking

        return draw_ranking(self.summary(), self.settings.significance, ax)

    def headline(self) -> str:
        table = self.summary()
        passed = int(table["correlated"].sum())
        if not passed:
            return (
                f"None of the {len(table)} simulations is correlated with the record, "
                f"so none is ranked. {self.data.describe_records()}"
            )
        best = table.iloc[0]
        verdict = (
            "closer" if best["p_T"] < self.settings.significance else "not significantly closer"
        )
        return (
            f"{passed} of {len(table)} simulations are correlated with the record. The closest is "
            f"{table.index[0]} (U_T = {best['U_T']:.2f}), {verdict} than the control runs. "
            f"{self.data.describe_records()}"
        )


def _check_controls(data: ProxyData, allowed_for: bool) -> xr.Dataset:
    rows = []
    for run in data._controls().values():
        for series in run:
            n = len(series)
            line = stats.linregress(np.arange(n), series)
            residuals = series - line.intercept - line.slope * np.arange(n)
            lag_one = residuals[1:] @ residuals[:-1] / (residuals @ residuals) + 2 / n
            persistence = np.clip(lag_one, 0, 0.95)
            error = line.stderr * np.sqrt((1 + persistence) / (1 - persistence))
            p_drift = 2 * stats.t.sf(abs(line.slope) / error, n - 2)
            rows.append((lag_one, stats.norm.sf(lag_one * np.sqrt(n)), line.slope * n, p_drift))
    shape = data._dataset["unforced"].isel(control_time=0, drop=True)
    names = ("autocorrelation", "p_autocorrelation", "drift", "p_drift")
    checks = xr.Dataset(
        {
            name: shape.copy(data=x.reshape(shape.shape))
            for name, x in zip(names, np.array(rows).T, strict=True)
        }
    )
    red, drifting = (
        checks["control"].values[(checks[name] < _ALARM / shape.size).any("region").values]
        for name in ("p_autocorrelation", "p_drift")
    )
    if len(red) and not allowed_for:
        notify(
            f"These control runs are autocorrelated, so the tests reject too often: {listed(red)}. "
            "Allow for autocorrelation, or use a longer time unit."
        )
    if len(drifting):
        notify(f"These control runs drift: {listed(drifting)}. Consider detrending the controls.")
    return checks


def _permutation_p(
    runs: np.ndarray, statistic: Callable[[np.ndarray], Any], count: int, rng: np.random.Generator
) -> float:
    """The share of shuffles, the data among them, whose statistic is at least the data's."""
    runs = runs - runs.mean(-1, keepdims=True)
    sizes = np.diff(np.r_[0:count:_PERMUTATIONS_AT_ONCE, count])
    larger = sum(
        (statistic(closed_form.shuffled(runs, size, rng)) >= statistic(runs)).sum()
        for size in sizes
    )
    return float((1 + larger) / (1 + count))


def rank_simulations(
    data: ProxyData,
    *,
    averaging: str = "outside",
    region_weights: Mapping[str, float] | pd.Series | None = None,
    autocorrelation: bool = False,
    permutations: int = 0,
    significance: float = 0.05,
    seed: int | None = None,
) -> Ranking:
    """Rank simulations against a record (Sundberg et al. 2012, doi:10.5194/cp-8-1339-2012).

    Args:
        data: The simulations, controls and records.
        averaging: Average replicate runs "outside" the distance, or "inside" it with the bias
            correction of appendix A.
        region_weights: The coefficients c_j; by default all 1.
        autocorrelation: Fit an autoregression to the control runs and use it in every variance.
        permutations: Also give permutation p-values (appendix B), which assume white noise.
        significance: Of the correlation test, which decides who is ranked.
        seed: For the permutations.

    Returns:
        The ranking. Its `summary` has a row for each simulation, the closest first: `U_R` and `U_T`
        in standard errors, their p-values, and the mean squared `distance` in °C².

    Warns:
        DataWarning: If a control run is autocorrelated or drifts.

    Examples:
        >>> ranking = boc.rank_simulations(boc.datasets.synthetic_millennium())
        >>> ranking.summary().index[0]
        'synthetic, alpha 1'
    """
    if not isinstance(data, ProxyData):
        raise InputError(f"Expected a ProxyData; got {type(data).__name__}.")
    if averaging not in ("outside", "inside"):
        raise unknown("averaging", averaging, ("outside", "inside"))
    if permutations < 0 or (permutations and autocorrelation):
        raise InputError("permutations is a count, and cannot be combined with autocorrelation.")
    check_level(significance)
    weights = 1.0 if region_weights is None else region_weights
    given = numbers_by_region(weights, data.regions, "region_weights")
    if not any(given.values()):
        raise InputError("region_weights are all zero.")
    c, inside, seed = (
        np.array([given[r] for r in data.regions]),
        averaging == "inside",
        resolve_seed(seed),
    )
    record, w, w_r = (
        data._dataset[name].values for name in ("record", "distance_weight", "correlation_weight")
    )
    controls, n = data._controls(), record.shape[-1]
    segments = np.array(
        [x[:, i : i + n] for x in controls.values() for i in range(0, x.shape[1] - n + 1, n)]
    )
    if not len(segments):
        years = n * data._dataset.attrs["time_unit"]
        raise InputError(
            f"None of the control runs ({listed(controls)}) is {years} years long: "
            "shorten the period."
        )
    checks = _check_controls(data, autocorrelation)
    noise, count = (
        closed_form.Noise.estimate(list(controls.values()), n, autocorrelation),
        len(segments),
    )

    def evaluate(name: str) -> tuple[dict[str, Any], list[np.ndarray]]:
        runs = data._forced(name)
        k = len(runs)

        def difference(pooled: np.ndarray) -> np.ndarray:
            forced, unforced = (
                closed_form.distance(x, record, w, inside) for x in np.split(pooled, [k], axis=-3)
            )
            return np.asarray(forced - unforced)

        pooled = np.concatenate([runs, segments])
        t = difference(pooled) - inside * closed_form.inside_bias(w, noise, k, count)
        r = closed_form.regression(runs, record, w_r)
        t_cov = closed_form.distance_covariance(record, w, noise, k, count, inside)
        r_cov = closed_form.regression_covariance(record, w_r, noise, k)
        u_t, u_r = closed_form.unified(t, t_cov, c), closed_form.unified(r, r_cov, c)
        row = {
            "runs": k,
            "U_R": u_r,
            "p_R": stats.norm.sf(u_r),
            "U_T": u_t,
            "p_T": stats.norm.cdf(u_t),
        }
        row["distance"] = closed_form.distance(runs, record, w, inside) @ c / c.sum()
        if permutations:
            rng = stream(seed, name)
            row["p_R_permutation"] = _permutation_p(
                runs, lambda x: closed_form.regression(x, record, w_r) @ c, permutations, rng
            )
            row["p_T_permutation"] = _permutation_p(
                pooled, lambda x: -difference(x) @ c, permutations, rng
            )
        return row, [t, np.sqrt(np.diag(t_cov)), r, np.sqrt(np.diag(r_cov))]

    rows, parts = zip(*map(evaluate, data.simulations), strict=True)
    table = pd.DataFrame(list(rows), pd.Index(data.simulations, name="simulation"))
    table.insert(0, "correlated", table["p_R"] < significance)
    table.insert(0, "rank", table["U_T"].where(table["correlated"]).rank(method="min"))
    coords = {
        "simulation": data.simulations,
        "part": ["T", "T_sd", "R", "R_sd"],
        "region": data.regions,
    }
    groups = {
        "regional": xr.DataArray(np.array(parts), coords).to_dataset("part"),
        "controls": checks,
        "input_data": data._dataset,
    }
    options = {
        "averaging": averaging,
        "autocorrelation": autocorrelation,
        "region_weights": dict(given),
    }
    settings = {
        "significance": significance,
        "control_segments": count,
        "permutations": permutations,
        "seed": seed,
    }
    return Ranking.from_table(table.sort_values(["rank", "U_T"]), groups, **options, **settings)
