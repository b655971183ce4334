"""A search among predictors, and what is left of the winner's skill once the search is counted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints.closed_form import Array
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.held_out import Folds, Trial, arrays_of, closed_form_scores, crps
from bayes_oc.constraints.screening import complete
from bayes_oc.core.options import stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.labelled.areas import cell_areas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TARGETS = 30
"""Of a grid, on which the search is repeated."""


@dataclass(frozen=True, kw_only=True)
class SearchSettings(TableSettings):
    units: str = ""
    level: float = 0.9
    nested: dict[str, float] = field(default_factory=dict)
    chance: float | None = None
    winners: dict[str, int] = field(default_factory=dict)
    best: list[str] = field(default_factory=list)


class PredictorComparison(TableResult):
    """Each set of predictors by its held-out scores, the best first.

    In `summary()`, `crps` is in the units of Y, and lower is better. `gain` is how much lower it is
    than with no constraint, `gain_se` its standard error, and `coverage` that of the interval. The
    first row flatters the winner, which was chosen on it: quote `nested` and `chance`.
    """

    kind = "predictor comparison"
    settings: SearchSettings

    @property
    def best(self) -> list[str]:
        """The predictors of the first row, as `data.select(predictors=...)` takes them."""
        return list(self.settings.best or self.summary().index[0].split(" + "))

    @property
    def nested(self) -> dict[str, float]:
        """The search's own `crps`, `gain`, `gain_se` and `coverage`.

        Each held-out model is predicted by the candidate that wins among the other models.
        """
        return dict(self.settings.nested)

    @property
    def chance(self) -> float | None:
        """How often the best of these candidates does as well when Y is shuffled among models."""
        return self.settings.chance

    @property
    def winners(self) -> dict[str, int]:
        """For each candidate that ever wins, in how many folds it does."""
        return dict(self.settings.winners)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each candidate's gain, and that of the search itself.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from bayes_oc.constraints.figures.validation import draw_search

        return draw_search(self, ax)

    def headline(self) -> str:
        """The winner, the search's nested score and its chance, in words."""
        table, nested, units = self.summary(), self.nested, f" {self.settings.units}".rstrip()
        best = table.iloc[0]
        words = (
            f"{table.index[0]} predicts held-out models best: it lowers the CRPS by "
            f"{best['gain']:.3g} ± {best['gain_se']:.2g}{units}."
        )
        if self.chance is None:
            return f"{words} Having been chosen on these scores, it will do less well."
        return (
            f"{words} With the choice made again without each held-out model, the gain is "
            f"{nested['gain']:.3g} ± {nested['gain_se']:.2g}{units}, and the "
            f"{self.settings.level:.0%} interval covers {nested['coverage']:.0%}. Among "
            f"{len(table)} candidate(s), chance does as well {self.chance:.1%} of the time."
        )


def _row(scores: xr.Dataset, folds: Sequence[Sequence[str]], areas: Any) -> dict[str, float]:
    def mean(values: xr.DataArray) -> float:
        return float((values if areas is None else values.weighted(areas)).mean())

    own, gain = scores.isel(approach=0), scores["crps"].diff("approach").squeeze("approach")
    weights = gain.notnull() * (1 if areas is None else areas)
    others = [dim for dim in gain.dims if dim != "model"]
    counts, sums = (x.sum(others).to_series() for x in (weights, weights * gain))
    totals = np.array([(sums - mean(gain) * counts)[list(fold)].sum() for fold in folds])
    covered = (own["lower"] <= own["truth"]) & (own["truth"] <= own["upper"])
    return {
        "crps": mean(own["crps"]),
        "gain": mean(gain),
        "gain_se": np.sqrt(totals @ totals * len(folds) / (len(folds) - 1)) / counts.sum(),
        "coverage": mean(covered.where(own["crps"].notnull())),
    }


def _some_targets(data: ConstraintData, seed: int) -> tuple[tuple[Array, ...], Array]:
    """The places of at most `_MOST_TARGETS` targets, and their weights."""
    if not data.target_dims:
        return (), np.ones(1)
    arrays, areas = arrays_of(data), cell_areas(data._dataset)
    weights = np.isfinite(arrays["y"] + arrays["x"].sum(-1)).any(-1) * 1.0
    if areas is not None:
        sizes = dict(zip(data.target_dims, weights.shape, strict=True))
        weights = weights * areas.fillna(0).variable.set_dims(sizes).values
    at = np.flatnonzero(weights)
    if len(at) <= _MOST_TARGETS:
        return np.unravel_index(at, weights.shape), weights.ravel()[at]
    chances = weights.ravel() / weights.sum()
    at = stream(seed, "targets").choice(weights.size, _MOST_TARGETS, p=chances)
    return np.unravel_index(at, weights.shape), np.ones(_MOST_TARGETS)


def _mean_crps(trial: Trial, method: str, folds: Folds, weights: Array) -> Array:
    """For each variant of a trial shaped (variant, target, ...); infinite if none can be scored."""
    scores = crps(trial.predictions(method, {}, folds), trial.truth)
    counted = np.isfinite(scores) * weights[:, None, None]
    total, count = (x.sum((1, 2, 3)) for x in (np.nan_to_num(scores) * counted, counted))
    return np.where(count > 0, total / np.maximum(count, 1e-300), np.inf)


def _searches(
    candidates: Sequence[ConstraintData], method: str, folds: Folds, shuffles: int, seed: int
) -> tuple[Array, Array]:
    """The candidates' CRPS without each fold; and with Y as it is, and then shuffled.

    Both are shaped (candidate, variant).
    """
    at, weights = _some_targets(candidates[0], seed)
    order, rng = np.concatenate(folds), stream(seed, "chance")
    kept = np.array([~np.isin(np.arange(len(order)), fold) for fold in folds])
    # Families are shuffled as blocks, so that related models keep related values of Y.
    shuffled = np.tile(np.arange(len(order)), (shuffles + 1, 1))
    for row in shuffled[1:]:
        row[order] = np.concatenate([folds[i] for i in rng.permutation(len(folds))])
    inner, by_chance = [], []
    for data in candidates:
        arrays = {name: x[at] if at else x[None] for name, x in arrays_of(data).items()}
        trial = Trial.of(data, seed, arrays)
        y = np.where(kept[:, None], trial.y, np.nan)
        truth = np.where(kept[:, None, :, None], trial.truth, np.nan)
        inner.append(_mean_crps(trial._replace(y=y, truth=truth), method, folds, weights))
        # A shuffle parts Y from its runs, so this test is on the models' means.
        means = {"x": arrays["x"], "y": arrays["y"], "noise": trial.variability.noise}
        y = arrays["y"][:, shuffled].swapaxes(0, 1)
        trial = Trial.of(data, seed, means)._replace(y=y, truth=y[..., None])
        by_chance.append(_mean_crps(trial, method, folds, weights))
    return np.array(inner), np.array(by_chance)


def _candidates(data: ConstraintData, given: Any, training: int) -> dict[str, list[str]]:
    names = data.predictors
    if given is None or not len(given):
        # All together are no candidate if the models are too few to choose with.
        given = [*names, names] if len(names) + 3 <= training else names
    sets = [[chosen] if isinstance(chosen, str) else list(chosen) for chosen in given]
    return {" + ".join(chosen): chosen for chosen in sets}


def compare_predictors(
    data: ConstraintData,
    candidates: Sequence[Sequence[str]] | None = None,
    method: str = "climloco",
    *,
    level: float = 0.9,
    seed: int = 0,
    shuffles: int = 199,
) -> PredictorComparison:
    """Score sets of predictors on held-out models, and test the search that picks the best.

    Whole families are held out, if the data have them. All candidates are scored on the same
    models. On a grid the scores are averaged by area, and the search is repeated on 30 cells.

    Args:
        data: The problem, with every candidate among its predictors. List all that you tried.
        candidates: Lists of predictors; by default each alone, and all together if there are
            enough models.
        method: A closed form that broadcasts.
        level: The probability of the intervals.
        seed: Fixes the noise through which a held-out model is seen, and the shuffles.
        shuffles: How many times Y is shuffled to find what chance can do.

    Returns:
        A table of the candidates, with the search's `nested` score and its `chance`.

    Examples:
        >>> import numpy as np
        >>> import bayes_oc as boc
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 20, 3))
        >>> data = boc.ConstraintData(x, x[:, 1] + 0.3 * noise[:, 0], [0, 0, 0], [0.1] * 3)
        >>> boc.compare_predictors(data, ["x1", "x2", "x3"]).winners
        {'x2': 20}
    """
    if not (isinstance(shuffles, int) and shuffles >= 19):
        raise InputError(f"shuffles must be a whole number, at least 19; got {shuffles!r}.")
    sets = _candidates(data, candidates, len(data.families()) - 1)
    used = list(dict.fromkeys(name for chosen in sets.values() for name in chosen))
    data = complete(data.select(predictors=used), "compare_predictors")
    families, areas = data.families(), cell_areas(data._dataset)
    folds = [
        [x for x in families if families[x] == one] for one in dict.fromkeys(families.values())
    ]
    if len(folds) < 2:
        raise InputError("All models are of one family, so none is left when it is held out.")
    sets = _candidates(data, candidates, len(families) - max(map(len, folds)))
    problems = [data.select(predictors=chosen) for chosen in sets.values()]
    scores = [closed_form_scores(x, method, {}, folds, check_level(level), seed) for x in problems]
    table = pd.DataFrame([_row(x, folds, areas) for x in scores], index=list(sets))
    table = table.sort_values("crps").rename_axis("predictors")
    settings: dict[str, Any] = {"units": data.units, "level": level, "best": sets[table.index[0]]}

    places = [[data.models.index(name) for name in fold] for fold in folds]
    inner, by_chance = _searches(problems, method, places, shuffles, seed)
    if len(sets) > 1 and not np.isfinite(inner.min(0)).all():
        notify("The models are too few to repeat the search without each, so it is not tested.")
        return PredictorComparison.from_table(table, **settings)
    winners, best = inner.argmin(0), by_chance.min(0)
    nested = [scores[i].sel(model=fold) for i, fold in zip(winners, folds, strict=True)]
    return PredictorComparison.from_table(
        table,
        **settings,
        nested=_row(xr.concat(nested, "model"), folds, areas),
        chance=float(np.mean(best <= best[0])),
        winners=pd.Series(np.array(list(sets))[winners]).value_counts().to_dict(),
    )
