"""Prior sensitivity: power-scaling (Kallioinen et al. 2024), and refits where that cannot judge."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.checks import pressure
from bayes_oc.checks.refitting import LIKELIHOOD, Change, label, quoted, refits
from bayes_oc.checks.study import Study, check_model
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.execution import Executors
from bayes_oc.core.options import SamplerKeywords, SamplerOptions
from bayes_oc.core.priors import Prior
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.core.storage import PathLike
from bayes_oc.errors import BayesOCError, InputError, check_level, listed, muted, unknown
from bayes_oc.inference.compat import pareto_smooth, quietly, statistic
from bayes_oc.inference.fit import Fit, source_of
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARETO_LIMIT, _LEAST_DRAWS = 0.7, 100
_NOTABLE_SHIFT, _NOTABLE_ERRORS = 0.1, 3
_FEWEST_DRAWS = 25
"""Pareto smoothing fits the largest fifth of the weights, and needs five."""
_AS_FITTED, _UNBOUNDED = ("none", 1.0), 0.0
_ENDS = ("lower", "median", "upper")
_WITH_MODEL = "To refit, call prior_sensitivity(fit, model=model)."


@dataclass(frozen=True, kw_only=True)
class SensitivitySettings(TableSettings):
    level: float
    units: dict[str, str]
    pressed: list[str] = field(default_factory=list)
    flat: list[str] = field(default_factory=list)
    advice: str = "Refit, or scale less."
    failures: dict[str, str] = field(default_factory=dict)


class PriorSensitivity(TableResult):
    """Each quantity with one prior, or the likelihood, raised to a power.

    In `summary()`, `method` says whether a row is by "power-scaling" or by a "refit". `shift` is
    the largest move of the median or an end of the interval, in posterior standard deviations. It
    is `notable` if over 0.1 and, for a refit, over three Monte Carlo errors. The power 0 stands for
    a prior without its bounds. Where `reliable` is false the numbers cannot be trusted.
    """

    kind = "prior sensitivity"
    settings: SensitivitySettings

    def _table(self) -> pd.DataFrame:
        """Results saved before there were refits lack two columns."""
        table = self.summary().astype({"reliable": bool})
        if "method" in table:
            return table.astype({"notable": bool})
        return table.assign(method="power-scaling", notable=table["shift"] > _NOTABLE_SHIFT)

    @property
    def needs_refit(self) -> list[str]:
        """The components that power-scaling cannot judge, whether or not they were refitted."""
        table = self._table()
        return _components(table, ~table["reliable"] | (table["method"] == "refit"))

    @property
    def refitted(self) -> list[str]:
        table = self._table()
        return _components(table, table["method"] == "refit")

    @property
    def pressed(self) -> list[str]:
        """The priors with a bound that the posterior presses against."""
        return list(self.settings.pressed)

    def plot(self, ax: "Axes | None" = None, quantity: str | None = None) -> "Axes":
        """A forest plot of one quantity; by default the first."""
        from bayes_oc.core.forest_plots import plot_intervals

        table, settings = self._table(), self.settings
        quantity = quantity or table.index[0][0]
        if quantity not in settings.units:
            raise unknown("quantity", quantity, settings.units)
        table = table[table.index.get_level_values(0) == quantity]
        table.index = [
            label(name, power) + " (refit)" * (method == "refit")
            for (_, name, power), method in table["method"].items()
        ]
        return plot_intervals(
            table, target=quantity, units=settings.units[quantity], level=settings.level, ax=ax
        )

    def _bounds(self, table: pd.DataFrame, name: str) -> str:
        text = f"The posterior presses against a bound of {name}, which power-scaling cannot see"
        quantity = table.index[0][0]
        if (quantity, name, _UNBOUNDED) not in table.index:
            return f"{text}."
        ends = (
            "{lower:.3g} to {upper:.3g}".format(**table.loc[(quantity, *change)])
            for change in (_AS_FITTED, (name, _UNBOUNDED))
        )
        return f"{text}: {quantity} is {next(ends)} with it, and {next(ends)} without."

    def headline(self) -> str:
        table, settings = self._table(), self.settings
        priors = table.drop(["none", LIKELIHOOD], level="component", errors="ignore")
        notable = priors[priors["reliable"] & priors["notable"]].reset_index()
        moved = [
            f"{name} ({listed(rows['quantity'].unique(), 3)})"
            for name, rows in notable.groupby("component", sort=False)
        ]
        open_ = _components(table, ~table["reliable"] & (table["method"] != "refit"))
        unconverged = _components(table, ~table["reliable"] & (table["method"] == "refit"))
        weighted = [name for name in open_ if name not in self.pressed]
        flat = [name for name in settings.flat if name not in self.pressed]
        judged = " that could be judged" if open_ or unconverged else ""
        sentences = [self._bounds(table, name) for name in self.pressed] + [
            f"These priors move a result by over {_NOTABLE_SHIFT} sd: {listed(moved)}."
            if moved
            else f"No prior{judged} moves a result by over {_NOTABLE_SHIFT} sd.",
            self.refitted and f"Refitted: {listed(self.refitted)}; the rest is by power-scaling.",
            unconverged and f"The refits of {listed(unconverged)} have not converged: raise draws.",
            weighted and f"The weights are unreliable for {listed(weighted)}, which need a refit.",
            open_ and settings.advice,
            flat and f"A power does not change a flat prior ({listed(flat)}): use compare_priors.",
        ]
        return " ".join(str(sentence) for sentence in sentences if sentence)


def _components(table: pd.DataFrame, rows: "pd.Series[bool]") -> list[str]:
    return list(table[rows].index.unique("component"))


@dataclass(frozen=True)
class _Weights:
    values: NDArray[Any]
    pareto_k: float

    @classmethod
    def of(cls, log_density: NDArray[Any], power: float) -> "_Weights":
        log_weights = (power - 1) * (log_density.ravel() - log_density.mean())
        if np.ptp(log_weights) < 1e-9:
            return cls(np.full(log_weights.size, 1 / log_weights.size), 0.0)
        return cls(*pareto_smooth(log_weights))

    @property
    def reliable(self) -> bool:
        count = 1 / (self.values @ self.values)
        return bool(self.pareto_k <= _PARETO_LIMIT and count >= _LEAST_DRAWS)


def _log_priors(fit: Fit) -> dict[str, NDArray[Any]]:
    """The log density (chain, draw) of each named prior, and of each that the user has added."""
    stored, draws, found = fit.groups.get("log_prior", xr.Dataset()), fit.posterior, {}
    for name in (*fit.priors, *fit.settings.extensions):
        if name in stored:
            found[name] = stored[name].to_numpy()
        elif name in fit.priors and name in draws and np.ptp(draws[name].values):
            # Format 1 kept no densities, and a cut draws its real world outside the PyMC model.
            with quietly():
                from bayes_oc.inference.parts.variables import log_density
            found[name] = log_density(name, fit.priors[name], draws[name].values)
    return found


def _model_of(fit: Fit, given: BayesianModel[Any] | None) -> tuple[BayesianModel[Any] | None, str]:
    """The fit's model if it can be built again, and how to ask for a refit."""
    advice = "To refit, set refit=True."
    if given is not None:
        model = check_model(given)
        sampled = [name for name in fit.priors if name in fit.groups.get("log_prior", fit.priors)]
        same_priors = all(model.priors.get(name) == fit.priors[name] for name in sampled)
        if type(model).__name__ != fit.settings.model or not same_priors:
            raise InputError(
                f"model= must be the {fit.settings.model} that gave this fit, with the same priors."
            )
        return model, advice
    try:
        with muted():  # Its data have been remarked on before.
            return check_model(source_of(fit)), advice
    except BayesOCError as error:
        return None, f"{error} {_WITH_MODEL}"


def _row(values: NDArray[Any], base: Mapping[str, Any], level: float, weights: Any = None) -> Any:
    row = SampleEstimate(values, weights).to_dict(level)
    shift = max(abs(row[end] - base[end]) for end in _ENDS) / (base["sd"] or np.inf)
    return row | {"shift": shift, "notable": shift > _NOTABLE_SHIFT}


def _refitted_row(values: NDArray[Any], fitted: NDArray[Any], level: float) -> dict[str, Any]:
    """Two fits differ by Monte Carlo error too."""
    base = SampleEstimate(fitted).to_dict(level)
    row: dict[str, Any] = _row(values, base, level)
    beyond_error = []
    for end, prob in zip(_ENDS, ((1 - level) / 2, 0.5, (1 + level) / 2), strict=True):
        errors = [statistic("mcse", x, method="quantile", prob=prob) for x in (values, fitted)]
        least = max(_NOTABLE_ERRORS * float(np.hypot(*errors)), _NOTABLE_SHIFT * base["sd"])
        beyond_error.append(abs(row[end] - base[end]) > least)
    return row | {"notable": any(beyond_error)}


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
                method = "as fitted" if change == _AS_FITTED else "power-scaling"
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


def _sampler_of(fit: Fit, options: Mapping[str, Any]) -> dict[str, Any]:
    """The fit's own options, under those that are given."""
    SamplerOptions.checked(0, options, {})
    own = asdict(fit.settings.sampler)
    replaced = ("seed", "cores", *(["retries"] if "draws" in options else []))
    return {name: x for name, x in own.items() if name not in replaced} | dict(options)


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
    also refitted without it. For a cut projection the likelihood is that of the ensemble's runs.
    A variable added in `extend` is scaled as a prior, and added data or Potentials as likelihood.

    Args:
        fit: From a model's `fit`, or a projection.
        powers: Positive numbers.
        level: Of the intervals.
        refit: If false, what needs a refit is only flagged.
        model: The fit's model, if the fit was loaded and cannot rebuild it.
        seed: Of the refits; by default the fit's.
        executor: As for `compare_priors`.
        store: As for `compare_priors`.
        **options: Sampler options for the refits; by default the fit's.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of a model's fit(); got {type(fit).__name__}.")
    if not np.size(powers) or not all(0 < power < np.inf for power in np.ravel(powers)):
        raise InputError(f"Powers must be positive; got {powers}.")
    check_level(level)
    study = Study(fit.seed if seed is None else seed, executor, store, _sampler_of(fit, options))
    likelihood = fit.posterior["log_likelihood"].to_numpy()
    if likelihood.size < _FEWEST_DRAWS:
        raise InputError(
            f"The fit has too few draws to be reweighted: {likelihood.size}, and {_FEWEST_DRAWS} "
            "are needed. Fit it again with more."
        )
    weights = {_AS_FITTED: _Weights.of(likelihood, 1)} | {
        (name, float(power)): _Weights.of(density, power)
        for name, density in (_log_priors(fit) | {LIKELIHOOD: likelihood}).items()
        for power in np.ravel(powers)
    }
    (source, advice), draws = _model_of(fit, model), fit.posterior
    defaults = {} if source is None else source.default_priors()
    pressed = {
        name: prior
        for name, prior in fit.priors.items()
        if name in draws
        and not name.endswith("covariance")
        and pressure.presses(prior, defaults.get(name), draws[name])
    }
    # Equal weights are few only if the draws are, and a refit would give no more.
    wanted: dict[Change, Prior | None] = {
        change: None for change, x in weights.items() if not x.reliable and np.ptp(x.values)
    }
    refitted: dict[Change, xr.Dataset] = {}
    failures: dict[str, str] = {}
    if refit and source is not None:
        advice = "The fit has too few draws."
        for name, prior in pressed.items():
            wanted[name, _UNBOUNDED] = pressure.lifted(prior, defaults[name], draws[name])
        if wanted:
            refitted, failures = refits(fit, source, wanted, study)
        if failures:
            advice = "The refit of {} failed: {}".format(*next(iter(failures.items())))
    fitted = quoted(fit)
    unseen = [name for name in pressed if (name, _UNBOUNDED) not in refitted]
    return PriorSensitivity.from_table(
        _rows(fitted, weights, refitted, unseen, level),
        level=level,
        units=dict(zip(fitted["quantity"].values, fitted["units"].values, strict=True)),
        pressed=list(pressed),
        flat=[name for name, prior in fit.priors.items() if pressure.is_flat(prior)],
        advice=advice,
        failures=failures,
    )
