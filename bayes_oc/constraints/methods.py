"""Every method behind one call, and their comparison."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import (
    BROADCASTING,
    by_target,
    check_options,
    line_details,
    solve,
    split_options,
)
from bayes_oc.constraints.model.climloco import ClimLoco
from bayes_oc.constraints.model.hec import HEC
from bayes_oc.constraints.results import Constraint
from bayes_oc.constraints.screening import (
    complete,
    has_every_predictor,
    require_variability,
    warn_if_all_is_variability,
    warn_of_extrapolation,
)
from bayes_oc.constraints.targets import report_missing
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.mixture import MixtureEstimate
from bayes_oc.core.options import resolve_seed
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError, notify, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("bayes", "bayes-hec", "exact", *BROADCASTING, "climwip", "bootstrap")


def _stored(estimate: Any) -> xr.Dataset:
    """The numbers from which a `Constraint` makes the `Estimate` again."""
    if isinstance(estimate, SampleEstimate):
        parts = {"values": ("draw", estimate.values), "weights": ("draw", estimate.weights)}
        return xr.Dataset(parts)
    if isinstance(estimate, MixtureEstimate):
        parts = {"centre": ("component", estimate.centres), "scale": ("component", estimate.scales)}
        return xr.Dataset(parts).assign(df=estimate.df)
    return xr.Dataset({"centre": estimate.centre, "scale": estimate.scale, "df": estimate.df})


def _screened(data: ConstraintData, method: str, forced: bool) -> ConstraintData:
    """The data that a method without MCMC can use. Warnings say what it passes over."""
    if forced:
        require_variability(data)
    if data.target_dims:
        report_missing(data)
    elif method != "unconstrained":
        data = complete(data, method)
        warn_of_extrapolation(data)
    if method not in ("unconstrained", "climwip"):
        warn_if_all_is_variability(data, forced)
    if method == "climwip" and "run_covariance" in data._dataset:
        notify("climwip weights the models' means, and ignores their internal variability.")
    if "family" in data._dataset:
        notify(
            f"{method} takes the models as independent, and ignores their families: use 'bayes' "
            "with families=True."
        )
    return data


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

    All but `climwip` allow for the internal variability that the data show or state, and take
    `internal_variability=True` to predict the forced Y, and not that of the real world's one run.
    Only `bayes` and `unconstrained` use the models that lack a predictor.

    Args:
        data: The problem.
        method: One of the table above.
        seed: Fixes the draws of `bayes`, `bayes-hec` and `bootstrap`.
        **options: Those of the method.

    Returns:
        The distribution of the real world's Y, in the units of Y. From MCMC it is a
        `ConstraintFit`.

    Examples:
        >>> import bayes_oc as boc
        >>> boc.constrain(boc.datasets.snow_albedo_moments(), "hec").describe(0.95)
        '-0.92 %/K (95% interval -1.24 to -0.59)'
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
    check_options(method, options)
    own, forced = split_options(options)
    data = _screened(data, method, forced)
    details: dict[str, Any] = {}
    if data.target_dims:
        estimate = by_target(data, method, options)
    else:
        problem = data.observed, data._variability(forced), resolve_seed(seed)
        solution, details = solve(data, method, own, *problem)
        estimate = _stored(solution)
        if not details and has_every_predictor(data).all():
            details = line_details(data, forced)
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
        """Draw a forest plot of the methods' intervals.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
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
        """What the table holds, in words."""
        return f"{self.settings.target} by each method, with {self.settings.level:.0%} intervals."


def compare_methods(
    data: ConstraintData,
    methods: Sequence[str] | None = None,
    *,
    level: float = 0.9,
    seed: int | None = None,
) -> MethodComparison:
    """Constrain Y by several methods.

    Args:
        data: The problem, with one target.
        methods: Those of `constrain`. By default all that the data allow, without MCMC.
        level: The probability of the intervals.
        seed: Fixes the methods that draw random numbers.

    Returns:
        A table with a row for each method, in the units of Y.
    """
    data.single("compare_methods")
    if not any(method == "bayes" for method in methods or ()):
        data = complete(data, "compare_methods")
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
