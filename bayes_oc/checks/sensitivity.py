"""Prior sensitivity: power-scaling (Kallioinen et al. 2024), and refits where that cannot judge."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.checks import pressure
from bayes_oc.checks.monte_carlo import ENDS, NOTABLE_ERRORS, quantile_errors
from bayes_oc.checks.refitting import LIKELIHOOD, Change, quoted, refits, sampler_of
from bayes_oc.checks.scaled import AS_FITTED, NOT_TESTED, NOTABLE_SHIFT, UNBOUNDED, PriorSensitivity
from bayes_oc.checks.study import Study, check_model
from bayes_oc.checks.unchanged import unchanged_priors
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.execution import Executors
from bayes_oc.core.options import SamplerKeywords
from bayes_oc.core.priors import Prior
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import BayesOCError, InputError, check_level, muted
from bayes_oc.inference.compat import pareto_smooth, quietly
from bayes_oc.inference.fit import Fit, source_of
from bayes_oc.inference.model import BayesianModel

_PARETO_LIMIT, _LEAST_DRAWS = 0.7, 100
_FEWEST_SMOOTHED = 50
"""Pareto smoothing fits the largest fifth of the weights, and needs some that differ."""
_WITH_MODEL = "To refit, call prior_sensitivity(fit, model=model)."


@dataclass(frozen=True)
class _Weights:
    values: NDArray[Any]
    pareto_k: float
    of_reliable_weights: bool = True

    @classmethod
    def smoothed(cls, log_weights: NDArray[Any]) -> "_Weights":
        equal = np.full(log_weights.size, 1 / log_weights.size)
        if np.ptp(log_weights) < 1e-9:
            return cls(equal, 0.0)
        if log_weights.size < _FEWEST_SMOOTHED:
            return cls(equal, np.nan)
        return cls(*pareto_smooth(log_weights))

    @classmethod
    def of(cls, log_density: NDArray[Any], power: float) -> "_Weights":
        return cls.smoothed((power - 1) * (log_density.ravel() - log_density.mean()))

    def carried(self, carry: Callable[[NDArray[Any]], NDArray[Any]]) -> "_Weights":
        """These weights on an earlier stage's draws, as weights on the later stage's."""
        later = self.smoothed(carry(self.values))
        return _Weights(
            later.values, float(np.maximum(later.pareto_k, self.pareto_k)), self.reliable
        )

    @property
    def reliable(self) -> bool:
        count = 1 / (self.values @ self.values)
        enough = self.pareto_k <= _PARETO_LIMIT and count >= _LEAST_DRAWS - 1e-6
        return bool(enough and self.of_reliable_weights)


@dataclass(frozen=True)
class _Stage:
    """A fit, the priors that it answers for, and its model if that can be built again."""

    fit: Fit
    priors: dict[str, Prior]
    model: BayesianModel[Any] | None
    advice: str

    def pressed(self) -> dict[str, Prior]:
        defaults, draws = (
            {} if self.model is None else self.model.default_priors(),
            self.fit.posterior,
        )
        return {
            name: prior
            for name, prior in self.priors.items()
            if name in draws
            and not name.endswith("covariance")
            and pressure.presses(prior, defaults.get(name), draws[name])
        }

    def unbounded(self) -> dict[Change, Prior | None]:
        """Each pressed prior without its bounds."""
        defaults = {} if self.model is None else self.model.default_priors()
        return {
            (name, UNBOUNDED): pressure.lifted(prior, defaults[name], self.fit.posterior[name])
            for name, prior in self.pressed().items()
        }


def _log_priors(stage: _Stage) -> dict[str, NDArray[Any]]:
    """The log density (chain, draw) of each named prior, and of each that the user has added."""
    fit = stage.fit
    stored, draws, found = fit.groups.get("log_prior", xr.Dataset()), fit.posterior, {}
    for name in (*stage.priors, *fit.settings.extensions):
        if name in stored:
            found[name] = stored[name].to_numpy()
        elif name in stage.priors and name in draws and np.ptp(draws[name].values):
            # Format 1 kept no densities, and a cut draws its real world outside the PyMC model.
            with quietly():
                from bayes_oc.inference.parts.variables import log_density
            found[name] = log_density(name, stage.priors[name], draws[name].values)
    return found


def _stage_of(fit: Fit, priors: dict[str, Prior], given: BayesianModel[Any] | None) -> _Stage:
    advice = "To refit, set refit=True."
    if given is not None:
        model = check_model(given)
        sampled = [name for name in priors if name in fit.groups.get("log_prior", priors)]
        same_priors = all(model.priors.get(name) == priors[name] for name in sampled)
        if type(model).__name__ != fit.settings.model or not same_priors:
            raise InputError(
                f"model= must be the {fit.settings.model} that gave this fit, with the same priors."
            )
        return _Stage(fit, priors, model, advice)
    try:
        with muted():  # Its data have been remarked on before.
            return _Stage(fit, priors, check_model(source_of(fit)), advice)
    except BayesOCError as error:
        return _Stage(fit, priors, None, f"{error} {_WITH_MODEL}")


def _stages(fit: Fit, earlier: Fit | None, given: BayesianModel[Any] | None) -> list[_Stage]:
    """The fit, and then any earlier one. A model that is `given` may be of either."""
    if earlier is None:
        return [_stage_of(fit, fit.priors, given)]
    own, is_earlier = fit.settings.priors, type(given).__name__ == earlier.settings.model
    theirs = {name: prior for name, prior in earlier.priors.items() if name not in own}
    return [
        _stage_of(fit, dict(own), None if is_earlier else given),
        _stage_of(earlier, theirs, given if is_earlier else None),
    ]


def _alternatives(model: BayesianModel[Any] | None) -> dict[str, str]:
    """By prior, in words, what `compare_priors` tries in its place."""
    found: dict[str, str] = {}
    for one in () if model is None else model.assumptions():
        for name in one.priors if one.alternatives else ():
            found[name] = f'"{one.name}" ({" or ".join(one.alternatives)})'
    return found


def _row(values: NDArray[Any], base: Mapping[str, Any], level: float, weights: Any = None) -> Any:
    row = SampleEstimate(values, weights).to_dict(level)
    shift = max(abs(row[end] - base[end]) for end in ENDS) / (base["sd"] or np.inf)
    return row | {"shift": shift, "notable": shift > NOTABLE_SHIFT}


def _refitted_row(values: NDArray[Any], fitted: NDArray[Any], level: float) -> dict[str, Any]:
    """Two fits differ by Monte Carlo error too."""
    base = SampleEstimate(fitted).to_dict(level)
    row: dict[str, Any] = _row(values, base, level)
    errors = np.hypot(quantile_errors(values, level), quantile_errors(fitted, level))
    least = np.maximum(NOTABLE_ERRORS * errors, NOTABLE_SHIFT * base["sd"])
    return row | {"notable": bool(([abs(row[end] - base[end]) for end in ENDS] > least).any())}


def _rows(
    fitted: xr.Dataset,
    weights: Mapping[Change, _Weights],
    refitted: Mapping[Change, xr.Dataset],
    unseen: Sequence[str],
    level: float,
) -> pd.DataFrame:
    components = list(dict.fromkeys(name for name, _ in weights))
    changes = sorted({**weights, **refitted}, key=lambda x: (components.index(x[0]), x[1] > 0))
    rows = {}
    for quantity in fitted["quantity"].values.tolist():
        values = fitted["draws"].sel(quantity=quantity).values
        base = SampleEstimate(values).to_dict(level)
        for change in changes:
            scaled = weights.get(change)
            if (found := refitted.get(change)) is not None:
                row = _refitted_row(found["draws"].sel(quantity=quantity).values, values, level)
                method, reliable = "refit", not found.attrs.get("problems")
            else:
                row = _row(values, base, level, weights[change].values)
                method = "as fitted" if change == AS_FITTED else "power-scaling"
                reliable = weights[change].reliable and change[0] not in unseen
            k = np.nan if scaled is None else scaled.pareto_k
            notable = row.pop("notable")
            rows[quantity, *change] = row | {
                "pareto_k": k,
                "reliable": reliable,
                "notable": notable,
                "method": method,
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["quantity", "component", "power"])


def _marked(table: pd.DataFrame, beyond_powers: Collection[str]) -> pd.DataFrame:
    """A prior among `beyond_powers` is not tested for the quantities that it left in place."""
    keys = [table.index.get_level_values(x) for x in ("quantity", "component")]
    has_moved = (table["notable"] & table["reliable"]).groupby(keys).transform("any")
    untested = keys[1].isin(beyond_powers) & ~has_moved
    table.loc[untested, "method"], table.loc[untested, "reliable"] = NOT_TESTED, False
    return table


def prior_sensitivity(
    fit: Fit,
    powers: Sequence[float] = (0.8, 1.25),
    level: float = 0.9,
    *,
    refit: bool = True,
    model: BayesianModel[Any] | None = None,
    seed: int | None = None,
    executor: Executors = None,
    store: PathLike | None = None,
    **options: Unpack[SamplerKeywords],
) -> PriorSensitivity:
    """Raise each named prior, and the likelihood, to a power, and compare what users quote.

    A power below 1 weakens a component and one above 1 strengthens it. The draws are reweighted,
    unless the Pareto-smoothed weights have k above 0.7 or amount to fewer than 100 draws: then the
    model is fitted again with that power. A prior whose bound the posterior presses against is
    also refitted without it. A prior that is flat, or that the data leave unchanged, is named as
    not tested unless a power does move the result: `compare_priors` tries other values.

    For a projection, weights on the ensemble's draws change the real world's prior. The likelihood
    is that of the record, but for the paper's cut that of the ensemble's runs.
    A variable added in `extend` is scaled as a prior, and added data or Potentials as likelihood.

    Args:
        fit: From a model's `fit`, or a projection.
        powers: Positive numbers.
        level: Of the intervals.
        refit: If false, what needs a refit is only flagged.
        model: The fit's model, if the fit cannot rebuild it; for a projection, its ensemble's too.
        seed: Of the refits; by default the fit's.
        executor: As for `compare_priors`.
        store: As for `compare_priors`.
        **options: Sampler options for the refits; by default the fit's.

    Returns:
        Each quantity under each component and power, with a headline that says what was found and
        what could not be tested.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of a model's fit(); got {type(fit).__name__}.")
    if not np.size(powers) or not all(0 < power < np.inf for power in np.ravel(powers)):
        raise InputError(f"Powers must be positive; got {powers}.")
    check_level(level)
    earlier, likelihood = fit.earlier_stage(), fit.posterior["log_likelihood"].to_numpy()
    stages = _stages(fit, earlier and earlier.fit, model)
    weights = {AS_FITTED: _Weights.of(likelihood, 1)}
    unreachable: list[str] = []
    refitted: dict[Change, xr.Dataset] = {}
    failures: dict[str, str] = {}
    advice = f"The fit has too few draws to be reweighted: {likelihood.size}. Fit it with more."
    for stage in stages:
        study = Study(
            stage.fit.seed if seed is None else seed,
            executor,
            store,
            sampler_of(stage.fit, options),
        )
        densities = _log_priors(stage) | ({LIKELIHOOD: likelihood} if stage.fit is fit else {})
        scaled = {
            (name, float(power)): _Weights.of(density, power)
            for name, density in densities.items()
            for power in np.ravel(powers)
        }
        if earlier is not None and stage.fit is not fit:
            if earlier.carry is None:
                weights |= dict.fromkeys(scaled, weights[AS_FITTED])
                unreachable += densities
                continue
            scaled = {change: x.carried(earlier.carry) for change, x in scaled.items()}
        weights |= scaled
        # Equal weights are few only if the draws are, and a refit would give no more.
        wanted: dict[Change, Prior | None] = {
            change: None for change, x in scaled.items() if not x.reliable and np.ptp(x.values)
        }
        if likelihood.size < _LEAST_DRAWS or not (wanted or stage.pressed()):
            continue
        if refit and stage.model is not None:
            found, failed = refits(fit, stage.model, wanted | stage.unbounded(), study)
            refitted, failures = refitted | found, failures | failed
        else:
            advice = stage.advice
    if failures:
        advice = "The refit of {} failed: {}".format(*next(iter(failures.items())))

    pressed = [name for stage in stages for name in stage.pressed()]
    flat = [name for name, prior in fit.priors.items() if pressure.is_flat(prior)]
    unchanged = {
        name: parts
        for stage in stages
        for name, parts in unchanged_priors(stage.fit, stage.priors, stage.model).items()
        if name not in pressed
    }
    wholly = [name for name, parts in unchanged.items() if not parts]
    fitted = quoted(fit)
    unseen = [name for name in pressed if (name, UNBOUNDED) not in refitted]
    table = _rows(fitted, weights, refitted, unseen, level)
    return PriorSensitivity.from_table(
        _marked(table, {*wholly, *flat, *unreachable} - {*pressed}),
        level=level,
        units=dict(zip(fitted["quantity"].values, fitted["units"].values, strict=True)),
        pressed=pressed,
        flat=flat,
        unchanged=unchanged,
        alternatives=_alternatives(stages[0].model),
        advice=advice,
        failures=failures,
    )
