"""The test of a constraint on an ensemble that it was not fitted to."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_oc.constraints.closed_form import Array, regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.formulas import unconstrained
from bayes_oc.constraints.held_out import crps
from bayes_oc.constraints.variability import Variability
from bayes_oc.core.estimate import StudentEstimate
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import DataWarning, InputError, check_level, listed, notify
from bayes_oc.labelled import matching, units
from bayes_oc.labelled.account import not_used, own_account, with_account

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHER = "The test ensemble"


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings(TableSettings):
    level: float
    names: list[str]


class EnsembleValidation(TableResult):
    """How a constraint, and the unconstrained ensemble, predict the models of another ensemble.

    The columns of `summary()`:

    | Column | Is | Units |
    |---|---|---|
    | `n`, `covered`, `coverage` | The models, and how many and what share lie in the interval | |
    | `coverage_lower`, `coverage_upper` | The 95% binomial range, for independent models | |
    | `bias`, `rms_error` | Mean and rms of truth minus prediction | Standard deviations |
    | `bias_in_units`, `rms_in_units` | The same | Y's |
    | `width`, `crps` | The interval's mean width; the CRPS, where lower is better | Y's |
    """

    kind = "ensemble validation"
    settings: EnsembleSettings

    @property
    def scores(self) -> xr.Dataset:
        """Each test model's `truth`, and by `approach` its `mean`, interval, `error` and `crps`."""
        return self.group("scores")

    @property
    def ensembles(self) -> list[ConstraintData]:
        """The data that the constraint was fitted to, and those that it is tested on."""
        return [ConstraintData.from_dataset(self.group(x)) for x in ("input_data", "input_test")]

    @property
    def slopes(self) -> pd.DataFrame:
        """By predictor and ensemble, the least-squares `slope` of the models' means, with its `se`.

        The rows "difference" are the test ensemble's less the fitted one's.
        """
        fitted, tested = self.ensembles
        rows = np.array([_least_squares(fitted), _least_squares(tested)])
        rows = np.vstack([rows, [[rows[1, 0] - rows[0, 0], np.hypot(*rows[:, 1])]]])
        labels = [fitted.predictors, [*self.settings.names, "difference"]]
        index = pd.MultiIndex.from_product(labels, names=["predictor", "ensemble"])
        return pd.DataFrame(rows.transpose(2, 0, 1).reshape(-1, 2), index, ["slope", "se"])

    def plot(self, ax: "Axes | Any" = None) -> Any:
        """Draw both ensembles with the fitted line, and each test model against its prediction.

        Args:
            ax: Two axes; by default those of a new figure.

        Returns:
            The two axes.
        """
        from bayes_oc.constraints.figures.validation import draw_other_ensemble

        return draw_other_ensemble(self, ax)

    def headline(self) -> str:
        """The coverage, the errors and both slopes, in words."""
        (first, second), table = self.settings.names, self.summary()
        own, without, fitted = table.iloc[0], table.iloc[-1], self.ensembles[0]
        in_units = f" {fitted.units}".rstrip()
        slopes = {
            label: f"{slope:.3g}" + f" ± {se:.2g}" * bool(np.isfinite(se))
            for label, slope, se in self.slopes.itertuples()
        }
        both = "; ".join(
            f"on {name} is {slopes[name, first]} in {first} and {slopes[name, second]} in {second}"
            for name in fitted.predictors
        )
        return (
            f"The {self.settings.level:.0%} interval from {first} holds {own['covered']:.0f} of "
            f"the {own['n']:.0f} models of {second} ({own['coverage']:.0%}). The rms error is "
            f"{own['rms_in_units']:.3g}{in_units}, against {without['rms_in_units']:.3g}{in_units} "
            f"with no constraint. By least squares the slope {both}."
        )


def _least_squares(data: ConstraintData) -> Array:
    """The slopes and their standard errors, over the models that have every predictor."""
    moments, p = data.moments(), len(data.predictors)
    covariance = moments.over(1)
    fit, spare = regress(moments.mean, covariance, moments.mean[:-1], 0.0), moments.count - 1 - p
    if not (spare >= 1 and np.isfinite(fit.slope).all()):
        return np.array([fit.slope if np.isnan(spare) else np.full(p, np.nan), np.full(p, np.nan)])
    variance = fit.residual_variance / spare * np.diag(np.linalg.inv(covariance[:-1, :-1]))
    return np.array([fit.slope, np.sqrt(variance)])


def _units_of(data: ConstraintData) -> list[str]:
    stated = data._dataset.coords.get("predictor_units", [""] * len(data.predictors))
    return [*map(str, np.array(stated)), data.units]


def _require(needed: list[str], present: Any) -> list[str]:
    """The test ensemble's own spelling of each name that is `needed`."""
    if ((at := matching.positions(present, needed)) < 0).any():
        raise InputError(
            f"{_OTHER} lacks {listed(np.array(needed)[at < 0])}; it has: {listed(present)}. Give "
            f"it {listed(needed)} under those names, or fit the constraint to the predictors that "
            "both ensembles have."
        )
    return [present[i] for i in at]


def unobserved(table: pd.DataFrame, like: ConstraintData, **options: Any) -> ConstraintData:
    """A test ensemble from its table. It needs no observation, so nothing is said of one."""
    *x, y = _require([*like.predictors, like.target], list(table.columns))
    zeros = [0.0] * len(x)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The observation's", DataWarning)
        return ConstraintData.from_table(table, x, y, zeros, zeros, **options)


def comparable(data: ConstraintData, other: Any) -> ConstraintData:
    """The test ensemble with the predictors of `data` in their order, checked against them."""
    needed = [*data.predictors, data.target]
    if isinstance(other, pd.DataFrame):
        other = unobserved(other, data)
    if not isinstance(other, ConstraintData):
        raise InputError(f"{_OTHER} is a ConstraintData or a table; got {type(other).__name__}.")
    other.points(_OTHER)
    *x, _ = _require(needed, [*other.predictors, other.target])
    with own_account(inherit=False):
        spare = [name for name in other.predictors if name not in x]
        not_used("the test ensemble", "predictor", spare, "the constraint does not have it")
        other = other.from_dataset(with_account(other.select(predictors=x)._dataset))
    for name, ours, theirs in zip(needed, _units_of(data), _units_of(other), strict=True):
        if not units.converts(theirs, ours) or units.factor(theirs, ours, name) != 1:
            raise InputError(
                f"{_OTHER} has {name} in {theirs}, and the constraint has it in {ours}: "
                f"give it in {ours}."
            )
    _flag_differences(data, other, needed)
    return other


def _flag_differences(data: ConstraintData, other: ConstraintData, names: list[str]) -> None:
    """Other units that are not stated show in the values; and shared models are no test."""
    if data.models:
        fitted = np.column_stack(data.points())
        mean, sd = np.nanmean(fitted, 0), np.nanstd(fitted, 0)
        shared = np.array(other.models)[matching.positions(data.models, other.models) >= 0]
        if named := [x for x in shared if not x.startswith(("model ", "row "))]:
            notify(f"The constraint was fitted to these test models too: {listed(named)}.")
    else:
        mean, sd = data.moments().mean, np.sqrt(np.diag(data.moments().covariance))
    tested = np.column_stack(other.points())
    shifts, ratios = (np.nanmean(tested, 0) - mean) / sd, np.nanstd(tested, 0) / sd
    for name, shift, ratio in zip(names, shifts, ratios, strict=True):
        if abs(shift) > 4 or not 0.2 < ratio < 5:
            notify(
                f"In the test ensemble, {name} lies {abs(shift):.2g} standard deviations from the "
                f"fitted models' mean and has {ratio:.2g} times their spread. Give both ensembles "
                "in the same units and from the same baseline."
            )


def _crps(estimate: Any, truth: float) -> float:
    if isinstance(estimate, StudentEstimate):
        return float(crps(estimate, truth))
    order = np.argsort(estimate.values)
    values, weights = estimate.values[order], estimate.weights[order]
    below = weights.cumsum() - weights / 2
    return float(2 * weights @ ((values - truth) * ((values > truth) - below)))


def _worlds(fitted: Variability, other: ConstraintData) -> list[Variability]:
    """Each test model as a world: its X is exact, and its mean has some variability left."""
    exact = fitted._replace(noise=0 * fitted.noise, forced=False)
    if fitted.errors is None or "error_covariance" not in other._dataset:
        return [exact] * len(other.models)
    return [exact._replace(run=own) for own in other._dataset["error_covariance"].values]


def _summary(scores: xr.Dataset) -> pd.DataFrame:
    truth, count = scores["truth"], scores.sizes["model"]
    covered = ((scores["lower"] <= truth) & (truth <= scores["upper"])).sum("model").values
    columns = {
        "n": count,
        "covered": covered,
        "coverage": covered / count,
        "coverage_lower": np.nan_to_num(stats.beta.ppf(0.025, covered, count - covered + 1), nan=0),
        "coverage_upper": np.nan_to_num(stats.beta.ppf(0.975, covered + 1, count - covered), nan=1),
        "width": (scores["upper"] - scores["lower"]).mean("model"),
        "bias": scores["error"].mean("model"),
        "bias_in_units": (truth - scores["mean"]).mean("model"),
        "rms_error": (scores["error"] ** 2).mean("model") ** 0.5,
        "rms_in_units": ((truth - scores["mean"]) ** 2).mean("model") ** 0.5,
        "crps": scores["crps"].mean("model"),
    }
    return pd.DataFrame(columns, pd.Index(scores["approach"].values, name="method"))


def validate_on(result: Any, other: Any, level: float) -> EnsembleValidation:
    """See `Constraint.validate_on`."""
    data, level = result.data, check_level(level)
    data.single("validate_on")
    other = comparable(data, other)
    (x, y), worlds = other.points(), _worlds(result._variability, other)
    predictions = {
        result.method: list(map(result._at, x, worlds)),
        "unconstrained": [unconstrained(data, world) for world in worlds],
    }
    rows = [
        [
            (one.mean, *one.interval(level), (truth - one.mean) / one.sd, _crps(one, truth))
            for one, truth in zip(estimates, y, strict=True)
        ]
        for estimates in predictions.values()
    ]
    coords = {
        "approach": list(predictions),
        "model": other.models,
        "score": ["mean", "lower", "upper", "error", "crps"],
    }
    scores = xr.DataArray(rows, coords).to_dataset("score").assign(truth=("model", y))
    along = np.r_[x[:, 0], data.points()[0][:, 0] if data.models else []]
    along = np.linspace(np.nanmin(along), np.nanmax(along), 25)
    parts = zip(("line", "lower", "upper"), result._curve(0, along, level), strict=True)
    groups = {
        "scores": scores,
        "curve": xr.Dataset({name: ("x", values) for name, values in parts}, {"x": along}),
        "input_data": data._dataset,
        "input_test": other._dataset,
    }
    names = [str(one._dataset.attrs.get("name", "")) for one in (data, other)]
    if not all(names) or names[0] == names[1]:
        names = ["the fitted ensemble", "the test ensemble"]
    return EnsembleValidation.from_table(_summary(scores), groups, level=level, names=names)
