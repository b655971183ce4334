"""Perfect-model tests: each climate model in turn plays the real world."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, check_level, unknown
from bayes_oc.inference._study import Study, StudyResult, check_model, health
from bayes_oc.inference.model import BayesianModel
from bayes_oc.inference.options import derive_seed
from bayes_oc.inference.result import PathLike, draw_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CrossValidation(StudyResult):
    """Scores of each method over the held-out models.

    `summary()` has the interval's coverage and width, the mean and root mean square of the
    standardised errors and their share within 2, and the CRPS, where lower is better.
    """

    _kind = "cross-validation"

    @property
    def scores(self) -> xr.Dataset:
        """Truth, prediction, standardised `error`, `pit` and `crps` by model, approach and target.

        The methods lie along `approach`, because `method` is a keyword of xarray's `sel`.
        """
        return self._group("scores")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each held-out model's standardised errors."""
        return draw_figure("plot_validation_errors", self, ax=ax)

    def _headline(self) -> str:
        table, level = self.summary(), self._settings["level"]
        (quantity, method), row = table.index[0], table.iloc[0]
        return (
            f"Over {self.scores.sizes['model']} held-out models, "
            f"{method}'s {level:.0%} interval for "
            f"{quantity} covers {row['coverage']:.1%}, "
            f"with CRPS {row['crps']:.3g}.{self._caveats()}"
        )


def _score_fold(
    model: BayesianModel[Any], seed: int, options: dict[str, Any], name: str, level: float
) -> xr.Dataset:
    import scoringrules

    fold = model._hold_out(name, seed, options)
    truth, tail, scored = fold.truth.values, (1 - level) / 2, []
    for draws in fold.predictions.values():
        mean, (lower, upper) = draws.mean(-1), np.quantile(draws, [tail, 1 - tail], axis=-1)
        error = (truth - mean) / draws.std(-1, ddof=1)
        columns = {
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "error": error,
            "pit": (draws < truth[..., None]).mean(-1) + 0 * error,
            "crps": scoringrules.crps_ensemble(
                truth, np.sort(draws), estimator="pwm", sorted_ensemble=True, backend="numpy"
            ),
        }
        scored.append(xr.Dataset({column: (fold.truth.dims, x) for column, x in columns.items()}))
    scores = xr.concat(scored, "approach").assign_coords(approach=list(fold.predictions))
    return scores.assign(truth=fold.truth).assign_attrs(health(fold.fit))


def cross_validate(
    model: BayesianModel[Any],
    *,
    models: Sequence[str] | None = None,
    level: float = 0.9,
    seed: int | None = None,
    executor: Any = None,
    store: PathLike | None = None,
    **options: Any,
) -> CrossValidation:
    """Predict each climate model from the others, as if it were the real world.

    For `HEC` and `ClimLoco` its X is seen through the observation's noise. For `HierarchicalEBM`
    the ensemble is refitted without it, and only its temperature is seen, up to the last observed
    year (2019 if the model has no observations). `models` picks those to hold out; the other
    arguments are those of `compare_priors`.
    """
    model, study = check_model(model), Study(seed, executor, store, options)
    check_level(level)
    names = model._folds()
    for name in models or ():
        if name not in names:
            raise unknown("model", name, names)
    if models is not None and not models:
        raise InputError("There is no model to hold out.")
    tasks = {
        name: study.task(_score_fold, model, derive_seed(study.seed, name), name, level)
        for name in models or names
    }
    results, settings = study.run("Holding out models", tasks)
    scores = xr.concat(results.values(), "model", combine_attrs="drop").assign_coords(
        model=list(results)
    )
    error = scores["error"]
    each = {
        "coverage": (
            (scores["lower"] <= scores["truth"]) & (scores["truth"] <= scores["upper"])
        ).where(error.notnull()),
        "width": (scores["upper"] - scores["lower"]).where(error.notnull()),
        "bias": error,
        "rms_error": error**2,
        "within_2": (abs(error) <= 2).where(error.notnull()),
        "crps": scores["crps"],
    }
    means = xr.Dataset(each).mean(("model", "target")).reset_coords(drop=True)
    table: pd.DataFrame = means.to_dataframe(["quantity", "approach"]).dropna()
    table.index.names = ["quantity", "method"]
    table["rms_error"] **= 0.5
    return CrossValidation._of(table, {"scores": scores}, level=level, **settings)
