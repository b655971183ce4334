"""Prior sensitivity by refitting."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.checks.refitting import quoted
from bayes_oc.checks.study import Study, StudyResult, StudySettings, check_model, health, identity
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.execution import Executors
from bayes_oc.core.options import SamplerKeywords
from bayes_oc.core.settings import to_json
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import InputError, check_level, unknown
from bayes_oc.inference.model import BayesianModel, options_of, varied

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Alternatives = Mapping[str, Mapping[str, Any]]
BASELINE = "as given"


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(StudySettings):
    level: float
    units: dict[str, str]


class PriorComparison(StudyResult):
    """What users quote, under each alternative."""

    kind = "prior comparison"
    settings: ComparisonSettings

    def plot(self, ax: "Axes | None" = None, quantity: str | None = None) -> "Axes":
        """A forest plot of one quantity; by default the first."""
        table, settings = self.summary(), self.settings
        quantity = quantity or table.index[0][0]
        if quantity not in settings.units:
            raise unknown("quantity", quantity, settings.units)
        from bayes_oc.core.forest_plots import plot_intervals

        return plot_intervals(
            table.loc[quantity],
            ax=ax,
            target=quantity,
            units=settings.units[quantity],
            level=settings.level,
        )

    def headline(self) -> str:
        table = self.summary()
        quantity = table.index[0][0]
        medians = table.loc[quantity]["median"]
        return (
            f"Over {len(medians)} alternatives the median of {quantity} runs from "
            f"{medians.min():.3g} to {medians.max():.3g}.{self._caveats()}"
        )


def _fit_variants(
    model: BayesianModel[Any], seed: int, options: dict[str, Any], variants: list[dict[str, Any]]
) -> xr.Dataset:
    """Draws (variant, quantity, draw) of what users quote, from one fit and its variations."""
    fit = model.fit(seed, **options)
    fits = [model.replace(**changes).finish(fit) if changes else fit for changes in variants]
    each = [quoted(variant) for variant in fits]
    draws = [x["draws"].values.reshape(-1, x.sizes["quantity"]).T for x in each]
    converged = [variant.diagnostics.converged for variant in fits]
    return xr.Dataset(
        {"draws": (("variant", "quantity", "draw"), draws), "converged": ("variant", converged)},
        each[0].coords,
        health(fits[int(np.argmin(converged))].diagnostics),
    )


def compare_priors(
    model: BayesianModel[Any],
    alternatives: Alternatives | None = None,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    level: float = 0.9,
    seed: int | None = None,
    executor: Executors = None,
    store: PathLike | None = None,
    **options: Unpack[SamplerKeywords],
) -> PriorComparison:
    """Refit a model under other priors or options, and compare what users quote.

    Args:
        model: The model as given, which is the first row.
        alternatives: For each label, priors or constructor arguments by name. With neither this
            nor `grid`, the model's ready-made `alternatives`.
        grid: For each name, values to try; every combination is fitted.
        level: Of the intervals.
        seed: Fixes the whole study.
        executor: Local processes by default, or their number; "serial"; a Dask client; or a
            scheduler's address. The result is the same on each.
        store: A folder that keeps each finished fit, so that a stopped study resumes.
        **options: Sampler options, as for `fit`.
    """
    model, study = check_model(model), Study(seed, executor, store, dict(options))
    check_level(level)
    wanted = dict(
        model.alternatives if alternatives is None and grid is None else alternatives or {}
    )
    for values in itertools.product(*grid.values()) if grid else ():
        changes: Mapping[str, Any] = dict(zip(grid or {}, values, strict=True))
        label = ", ".join(f"{name}={value!r}" for name, value in changes.items())
        wanted[f"{label} #{len(wanted)}" if label in wanted else label] = changes
    if not wanted or BASELINE in wanted or not all(isinstance(x, Mapping) for x in wanted.values()):
        raise InputError(
            f"Give alternatives as {{label: {{name: Prior(...)}}}}, none called {BASELINE!r}."
        )

    # Alternatives that differ only in what needs no new fit, such as kappa, share one.
    groups: dict[str, tuple[BayesianModel[Any], dict[str, Any]]] = {}
    for label, changes in {BASELINE: {}, **wanted}.items():
        variant = varied(model, changes)
        key = to_json(identity(variant, without=variant.unsampled_options))
        first, variants = groups.setdefault(key, (variant, {}))
        variants[label] = dict(options_of(variant).items() - options_of(first).items())
    labels = {next(iter(variants)): list(variants) for _, variants in groups.values()}
    tasks = {
        next(iter(variants)): study.task(_fit_variants, slow, study.seed, list(variants.values()))
        for slow, variants in groups.values()
    }
    results, settings = study.run("Fitting alternatives", tasks)
    found = {
        label: x.isel(variant=i)
        for name, x in results.items()
        for i, label in enumerate(labels[name])
    }
    settings["failures"] = {
        label: why for name, why in settings["failures"].items() for label in labels[name]
    }
    units = {
        str(q): str(u)
        for x in found.values()
        for q, u in zip(x["quantity"].values, x["units"].values, strict=True)
    }
    rows = [
        {"quantity": quantity, "alternative": label}
        | SampleEstimate(found[label]["draws"].sel(quantity=quantity)).to_dict(level)
        | {"converged": bool(found[label]["converged"])}
        for quantity in units
        for label in (BASELINE, *wanted)
        if label in found and quantity in found[label]["quantity"]
    ]
    table = pd.DataFrame(rows).set_index(["quantity", "alternative"])
    return PriorComparison.from_table(table, level=level, units=units, **settings)
