"""Perfect-model tests: each climate model in turn plays the real world."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Unpack, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_oc.checks.scores import gather, score, score_table
from bayes_oc.checks.study import Study, StudyResult, StudySettings, check_model, health
from bayes_oc.core.execution import Executors
from bayes_oc.core.options import SamplerKeywords, SamplerOptions, derive_seed, resolve_seed
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, check_level, listed, unknown
from bayes_oc.inference.fit import Fit
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORTH_SHARING = 3  # folds
_PERIOD_WARMING = re.compile(r"warming in (\d+-\d+) under (.+)")
_PERIOD_COLUMNS = (
    "n coverage coverage_se coverage_lower coverage_upper rms_z rms_z_se bias bias_in_units crps "
    "crps_se width"
)
SCORE_UNITS = (
    "bias and rms_error (or rms_z) are in standard deviations of the prediction; bias_in_units, "
    "width and crps are in the quantity's units. A positive bias is a prediction that is too low."
)


@runtime_checkable
class ClosedForm(Protocol):
    """The result of `constrain`, which scores its own folds."""

    @property
    def data(self) -> Any: ...

    def held_out_scores(
        self, folds: Sequence[Sequence[str]], level: float, seed: int
    ) -> xr.Dataset: ...


@dataclass(frozen=True, kw_only=True)
class ValidationSettings(StudySettings):
    level: float
    by: str = "model"
    as_observed: bool = False


def _period_table(parts: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """The scores of each part, with Clopper and Pearson's 95% range of its coverage."""
    table = score_table(parts, "scenario")
    hits, misses = table["n"] * table["coverage"], table["n"] * (1 - table["coverage"])
    table["coverage_lower"] = np.nan_to_num(stats.beta.ppf(0.025, hits, misses + 1), nan=0.0)
    table["coverage_upper"] = np.nan_to_num(stats.beta.ppf(0.975, hits + 1, misses), nan=1.0)
    table = table.rename(columns=lambda name: name.replace("rms_error", "rms_z"))
    return table[[*_PERIOD_COLUMNS.split(), *table.filter(like="_mcse")]]


class CrossValidation(StudyResult):
    """Scores of each method over the held-out models.

    The columns of `summary()`, of which those that end in `_se` are standard errors over families:

    | Column | Is | Units |
    |---|---|---|
    | `coverage`, `within_2` | The share inside the interval, or within 2 standard deviations | |
    | `bias`, `rms_error` | Mean and rms of truth minus prediction | Standard deviations |
    | `bias_in_units` | The mean of truth minus prediction | The quantity's |
    | `width`, `crps` | The interval's width; the CRPS, where lower is better | The quantity's |
    """

    kind = "cross-validation"
    settings: ValidationSettings

    @property
    def scores(self) -> xr.Dataset:
        """Truth, prediction, standardised `error`, `pit` and `crps` by model, approach and target.

        The methods lie along `approach`, because `method` is a keyword of xarray's `sel`. With
        `as_observed` these are of each model's first record, and the group `by_record` has all.
        """
        return self.group("scores")

    @property
    def periods(self) -> pd.DataFrame:
        """The scores of the last 20 years' mean warming, by scenario and method.

        With several scenarios the rows of "all" pool them. `n` counts models. A column that ends in
        `_se` is a standard error that takes the families as independent.
        `coverage_lower` and `coverage_upper` are the 95% binomial range for `n` independent models.
        With `as_observed`, one that ends in `_mcse` says how far another seed would move the score.
        """
        scores = self.groups.get("by_record", self.scores)
        labels: Any = scores["scenario"].values if "scenario" in scores.coords else []
        chosen = {str(x): np.flatnonzero(labels == x) for x in dict.fromkeys(labels) if x}
        if not chosen:
            raise InputError("This cross-validation has no scores of a period's warming.")
        if len(chosen) > 1:
            chosen["all"] = np.concatenate(list(chosen.values()))
        return _period_table({name: scores.isel(quantity=at) for name, at in chosen.items()})

    @property
    def by_lead(self) -> pd.DataFrame:
        """The columns of `periods` for every 20 years that were predicted, by period.

        With `as_observed` these rest on each model's first record alone.
        """
        scores = self.scores
        parts: dict[str, dict[str, xr.Dataset]] = {}
        for name in np.atleast_1d(scores.coords.get("quantity", [])):
            if found := _PERIOD_WARMING.fullmatch(str(name)):
                parts.setdefault(found[1], {})[found[2]] = scores.sel(quantity=[name])
        if not parts:
            raise InputError("This cross-validation has no scores of global warming by period.")
        return pd.concat({x: _period_table(parts[x]) for x in sorted(parts)}, names=["period"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each held-out model's standardised errors.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.checks.figures import plot_validation_errors

        return plot_validation_errors(self, ax=ax)

    def headline(self) -> str:
        table, level = self.summary(), self.settings.level
        (quantity, method), row = table.index[0], table.iloc[0]
        labels = self.scores["scenario"].values if "scenario" in self.scores.coords else [""]
        if len(labels) > 1 and all(labels):  # Many regions.
            count, row = list(labels).count(labels[0]), self.periods.iloc[0]
            quantity = f"warming in {count} region{'s' * (count > 1)}"
            quantity += f" under {labels[0]}" * (count < len(labels))
        elif any(labels) and not all(labels):
            return self._headline_by_scenario(method)
        return (
            f"Over {self.scores.sizes['model']} held-out models, "
            f"{method}'s {level:.0%} interval for "
            f"{quantity} covers {row['coverage']:.1%}, "
            f"with CRPS {row['crps']:.3g}.{self._caveats()}"
        )

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{SCORE_UNITS}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{SCORE_UNITS}</p>"

    def _headline_by_scenario(self, method: str) -> str:
        rows = self.periods.drop("all", level=0, errors="ignore").xs(method, level="method")
        seen = ", seen with the record's errors" * self.settings.as_observed
        each = "; ".join(
            f"{row['coverage']:.0%} under {name} (rms z {row['rms_z']:.2f}, CRPS {row['crps']:.3f})"
            for name, row in rows.iterrows()
        )
        return (
            f"Over {self.scores.sizes['model']} held-out models{seen}, {method}'s "
            f"{self.settings.level:.0%} interval for warming in {self.by_lead.index[-1][0]} "
            f"covers {each}.{self._caveats()}"
        )


def _score_fold(
    model: BayesianModel[Any],
    seed: int,
    options: dict[str, Any],
    names: list[str],
    level: float,
    under: Any,
    as_observed: bool,
) -> xr.Dataset:
    """One row for each prediction."""
    asked = {name: x for name, x in (("under", under), ("as_observed", as_observed)) if x}
    fold = model.hold_out(names, seed, **options, **asked)
    series = [xr.DataArray(x.truth) for x in fold.predictions if np.ndim(x.truth)]
    last = max((x[x.dims[0]].values[-1] for x in series), default=0)
    rows = xr.concat([score(x, level, last) for x in fold.predictions], "row", join="outer")
    labels = {
        part: ("row", [getattr(x, part) for x in fold.predictions])
        for part in ("model", "method", "quantity", "scenario", "record")
    }
    return rows.assign_coords(labels).assign_attrs(health(fold.diagnostics))


def _folds(
    families: Mapping[str, str], by: str, wanted: Sequence[str] | None
) -> dict[str, list[str]]:
    """The models that each fold holds out."""
    if by not in ("model", "family"):
        raise unknown("value of by", by, ("model", "family"))
    if by == "family" and all(name == family for name, family in families.items()):
        raise InputError("These models have no families: give them, or hold out by model.")
    fold_of = families if by == "family" else {name: name for name in families}
    folds = {fold: [name for name in fold_of if fold_of[name] == fold] for fold in fold_of.values()}
    if len(folds) < 2:
        raise InputError("All models are of one family, so none is left when it is held out.")
    if wanted is None:
        return folds
    if not wanted:
        raise InputError("There is no model to hold out.")
    for name in wanted:
        if name not in folds and name not in fold_of:
            raise unknown(by, name, folds)
    return {fold: folds[fold] for fold in (x if x in folds else fold_of[x] for x in wanted)}


def _of_closed_form(
    result: ClosedForm,
    by: str,
    wanted: Sequence[str] | None,
    level: float,
    seed: int,
    options: dict[str, Any],
) -> CrossValidation:
    """Every fold and target at once, with no sampler."""
    if options.keys() - {"progressbar"}:
        raise InputError(f"{listed(options)} does not apply to a closed form.")
    families = result.data.families()
    scores = result.held_out_scores(
        list(_folds(families, by, wanted).values()), check_level(level), seed
    )
    scores.coords["family"] = ("model", [families[name] for name in scores["model"].values])
    table = score_table({result.data.target: scores}, "quantity")
    settings = {"seed": seed, "sampler": {}, "failures": {}, "unconverged": {}}
    return CrossValidation.from_table(table, {"scores": scores}, level=level, by=by, **settings)


def _takes(model: object, option: str) -> bool:
    return (
        isinstance(model, BayesianModel) and option in inspect.signature(model.hold_out).parameters
    )


def cross_validate(
    model: BayesianModel[Any] | ClosedForm,
    *,
    models: Sequence[str] | None = None,
    by: str = "model",
    under: Mapping[str, xr.Dataset] | None = None,
    as_observed: bool = False,
    level: float = 0.9,
    seed: int | None = None,
    executor: Executors = None,
    store: PathLike | None = None,
    **options: Unpack[SamplerKeywords],
) -> CrossValidation:
    """Predict each climate model from the others, as if it were the real world.

    For `HEC` and `ClimLoco` each of its runs is predicted, with X seen through the observation's
    noise. For `HierarchicalEBM` the ensemble is refitted without it, and only its temperature is
    seen, up to the last observed year (2019 if the model has no observations).

    Args:
        model: A model, or the result of a closed form from `constrain`, for any number of targets.
        models: Hold out only these models or families.
        by: "family" holds out all of a family at once, which is the honest test where models are
            related.
        under: For `HierarchicalEBM` and `KrigingModel`, the same models' runs in other scenarios,
            by name. Each is predicted from the fit to the model's own scenario.
        as_observed: For `HierarchicalEBM`, see each held-out model as the model's observations
            would show it: in their years, from their baseline, and with errors like theirs. The
            scores are means over four draws of those errors.
        level: The probability of the intervals that are scored.
        seed: Fixes the random numbers.
        executor: Where the folds run, as for `compare_priors`.
        store: A folder that keeps each fold's result, so that the study can be resumed.
        **options: For `fit`.

    Returns:
        Each held-out model's predictions, errors and scores. `summary` has each method's coverage.
    """
    if as_observed and not _takes(model, "as_observed"):
        raise InputError(f"as_observed does not apply to a {type(model).__name__}.")
    if as_observed and getattr(model, "observations", None) is None:
        raise InputError("as_observed needs a model with observations, whose errors it copies.")
    if isinstance(model, ClosedForm) and not isinstance(model, Fit):
        return _of_closed_form(model, by, models, level, resolve_seed(seed), dict(options))
    model, study = check_model(model), Study(seed, executor, store, dict(options))
    check_level(level)
    families = model.ensemble_members()
    if under and not _takes(model, "under"):
        raise InputError(f"{type(model).__name__} cannot predict other scenarios.")
    if under and not (
        isinstance(under, Mapping) and all(isinstance(x, xr.Dataset) for x in under.values())
    ):
        raise InputError('under is a dict of runs, such as {"ssp585": datasets.cmip6("ssp585")}.')
    folds = _folds(families, by, models)
    tasks = {
        fold: study.task(
            _score_fold, model, derive_seed(study.seed, fold), names, level, under, as_observed
        )
        for fold, names in folds.items()
    }
    if len(folds) >= _WORTH_SHARING and study.has_work(tasks):
        given = study.options | {"progressbar": study.progressbar}
        model.share_with_folds(SamplerOptions.checked(study.seed, given, model.sampler_defaults))
    results, settings = study.run("Holding out models", tasks)
    groups = gather(results.values())
    quantities: dict[str, xr.Dataset] = {}
    for scores in groups.values():
        scores.coords["family"] = ("model", [families[name] for name in scores["model"].values])
        quantities |= {str(x): scores.sel(quantity=[x]) for x in scores["quantity"].values}
    table = score_table(quantities, "quantity")
    settings |= {"as_observed": as_observed}
    return CrossValidation.from_table(table, groups, level=level, by=by, **settings)
