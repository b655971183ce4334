"""Every method behind one call, and their comparison."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints import closed_form, weighting
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import (
    BROADCASTING,
    Parts,
    by_formula,
    check_options,
    line_details,
    unusable,
)
from bayes_oc.constraints.model.climloco import ClimLoco
from bayes_oc.constraints.model.hec import HEC
from bayes_oc.constraints.results import Constraint
from bayes_oc.constraints.targets import closed_form_scores, report_missing
from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError, check_level, notify, unknown
from bayes_oc.labelled.areas import cell_areas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("bayes", "bayes-hec", "exact", *BROADCASTING, "climwip", "bootstrap")


def _exact(data: ConstraintData, seed: int | None) -> Parts:
    problem = data.moments(), data.observed, data.noise
    if np.isnan(closed_form.noiseless(*problem)).any():
        raise unusable(data, "exact")
    centre, scale, df = closed_form.reference_posterior(*problem)
    return xr.Dataset(
        {"centre": ("component", centre), "scale": ("component", scale), "df": df}
    ), line_details(data)


def _climwip(
    data: ConstraintData,
    seed: int | None,
    performance: float | None = None,
    independence: float = 0.5,
) -> Parts:
    x, y = data.points("climwip")
    weights, radius = weighting.climwip(x, y, data.observed, performance, independence)
    details = {
        "performance": radius,
        "weights": dict(zip(data.models, weights.tolist(), strict=True)),
    }
    return xr.Dataset({"values": ("draw", y), "weights": ("draw", weights)}), details


def _bootstrap(data: ConstraintData, seed: int | None, draws: int = 20_000) -> Parts:
    seed = resolve_seed(seed)
    values = weighting.bootstrap(
        *data.points("bootstrap"), data.observed, data.noise, draws, stream(seed, "bootstrap")
    )
    return xr.Dataset({"values": ("draw", values), "weights": ("draw", np.ones(draws))}), {
        "seed": seed
    }


def constrain(
    data: ConstraintData, method: str = "bayes", *, seed: int | None = None, **options: Any
) -> Constraint:
    """Constrain Y by one method.

    | `method` | What it is | Options |
    |---|---|---|
    | `bayes` | `ClimLoco`'s posterior predictive | the model's and the sampler's |
    | `bayes-hec` | `HEC`'s posterior predictive | the model's and the sampler's |
    | `exact` | `bayes` under reference priors, by integration | |
    | `climloco` | Portmann et al.'s equation 26 | `known_parameters` (equation 24) |
    | `noiseless` | Their equation 15 | `known_parameters` (equation 14) |
    | `unconstrained` | Their equation 6 | `known_parameters` (equation 2) |
    | `hec` | Bowman et al.'s equations 17 and 23 | `ddof`: moments divide by M - ddof |
    | `cox` | Cox et al. 2018 | `ddof`: the residual variance divides by M - ddof |
    | `climwip` | Knutti et al.'s weights | the radii `performance` and `independence` |
    | `bootstrap` | The noisy regression on resampled models | `draws` |

    The five from `climloco` to `cox` broadcast over many targets, lazily on Dask arrays. A target
    that is masked, has too few models or has collinear predictors is NaN.
    """
    if not isinstance(data, ConstraintData):
        raise InputError(f"Expected a ConstraintData; got {type(data).__name__}.")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method.startswith("bayes"):
        family = ClimLoco if method == "bayes" else HEC
        own = {
            n: options.pop(n) for n in list(options) if n in inspect.signature(family).parameters
        }
        return family(data, **own).fit(seed, **options)
    if not data.target_dims and method != "unconstrained":
        data._warn_of_extrapolation()
    if "family" in data._dataset:
        notify(
            f"{method} takes the models as independent, and ignores their families: use 'bayes' "
            "with families=True."
        )
    if data.target_dims:
        report_missing(data)
    if method in BROADCASTING:
        estimate, details = by_formula(data, method, options)
    else:
        function: Any = {"exact": _exact, "climwip": _climwip, "bootstrap": _bootstrap}[method]
        check_options(method, function, 2, options)
        estimate, details = function(data, seed, **options)
    groups = {"estimate": estimate, "input_data": data._dataset}
    return Constraint.from_groups(groups, method=method, options=options, details=details)


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(TableSettings):
    target: str
    units: str
    level: float


class MethodComparison(TableResult):
    """One row per method: mean, median, standard deviation and interval."""

    kind = "method comparison"
    settings: ComparisonSettings

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the intervals."""
        settings = self.settings
        from bayes_oc.core.forest_plots import plot_intervals

        return plot_intervals(
            self.summary(),
            ax=ax,
            target=settings.target,
            units=settings.units,
            level=settings.level,
        )

    def headline(self) -> str:
        return f"{self.settings.target} by each method, with {self.settings.level:.0%} intervals."


def compare_methods(
    data: ConstraintData,
    methods: Sequence[str] | None = None,
    *,
    level: float = 0.9,
    seed: int | None = None,
) -> MethodComparison:
    """Constrain Y by several methods; by default all that the data allow, without MCMC."""
    data.single("compare_methods")
    if methods is None:
        methods = (
            ["unconstrained", "noiseless", "hec", "cox", "climloco", "exact"]
            if data.n_models
            else ["hec"]
        )
        methods += ["bootstrap", "climwip"] if data.models else []
    rows = {method: constrain(data, method, seed=seed).to_dict(level) for method in methods}
    table = pd.DataFrame(rows).T.rename_axis("method")
    return MethodComparison.from_table(table, target=data.target, units=data.units, level=level)


class PredictorComparison(TableResult):
    """Each set of predictors by its held-out scores, the best first.

    `gain` is how much lower its CRPS is than with no constraint, and `gain_se` its standard error.
    """

    kind = "predictor comparison"

    def headline(self) -> str:
        name, best = next(self.summary().iterrows())
        return (
            f"{name} predicts held-out models best: it lowers the CRPS by {best['gain']:.3g} ± "
            f"{best['gain_se']:.2g}. Having been chosen on these scores, it will do less well."
        )


def compare_predictors(
    data: ConstraintData,
    candidates: Sequence[Sequence[str]] | None = None,
    method: str = "climloco",
    *,
    level: float = 0.9,
    seed: int = 0,
) -> PredictorComparison:
    """Score sets of predictors on held-out models; whole families, if the data have them.

    On a grid the scores are averaged by area.

    Args:
        data: The problem, with every candidate among its predictors.
        candidates: Lists of predictors; by default each alone, and all together.
        method: A closed form that broadcasts.
        level: Of the intervals.
        seed: Fixes the noise through which a held-out model is seen.
    """
    names, families, rows = data.predictors, data.families(), {}
    folds = [
        [name for name in families if families[name] == x] for x in dict.fromkeys(families.values())
    ]
    areas = cell_areas(data._dataset)

    def mean(scores: xr.DataArray) -> float:
        return float((scores if areas is None else scores.weighted(areas)).mean())

    for chosen in candidates or [*([name] for name in names), names]:
        chosen = [chosen] if isinstance(chosen, str) else list(chosen)
        scores = closed_form_scores(
            data.select(predictors=chosen), method, {}, folds, check_level(level), seed
        )
        own, gain = scores.isel(approach=0), scores["crps"].diff("approach").squeeze("approach")
        gains = [mean(gain.sel(model=fold)) for fold in folds]
        covered = ((own["lower"] <= own["truth"]) & (own["truth"] <= own["upper"])).where(
            own["mean"].notnull() & own["truth"].notnull()
        )
        rows[" + ".join(chosen)] = {
            "crps": mean(own["crps"]),
            "gain": mean(gain),
            "gain_se": np.nanstd(gains, ddof=1) / np.sqrt(len(gains)),
            "coverage": mean(covered),
        }
    return PredictorComparison.from_table(
        pd.DataFrame(rows).T.sort_values("crps").rename_axis("predictors")
    )
