"""What an answer rests on: the model fitted again under each alternative."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Unpack

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.checks.choices import BASELINE, Alternatives, Choices, choices_of
from bayes_oc.checks.effects import PriorComparison
from bayes_oc.checks.monte_carlo import ENDS, errors_of_moves, quantile_errors
from bayes_oc.checks.refitting import as_table, sampler_of
from bayes_oc.checks.study import Study, check_model, health, identity
from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.execution import Executors, Task, fingerprint
from bayes_oc.core.options import SamplerKeywords
from bayes_oc.core.settings import to_json
from bayes_oc.core.storage import PathLike
from bayes_oc.core.warming import Forcing
from bayes_oc.errors import (
    BayesOCError,
    ConvergenceWarning,
    InputError,
    check_level,
    listed,
    muted,
    notify,
)
from bayes_oc.forcing.scenarios import one_pathway
from bayes_oc.inference.fit import Fit
from bayes_oc.inference.model import BayesianModel, options_of, varied
from bayes_oc.labelled.account import unaccounted

Asked = Callable[[Any], Mapping[str, SampleEstimate | xr.DataArray]]


def _as_draws(name: str, answer: object, fit: Fit) -> xr.DataArray:
    """A user's quantity as (chain, draw, ...)."""
    if isinstance(answer, xr.DataArray) and {"chain", "draw"} <= set(answer.dims):
        return answer
    shape = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    if (
        isinstance(answer, SampleEstimate)
        and answer.values.size == np.prod(shape)
        and not np.ptp(answer.weights)
    ):
        draws = xr.DataArray(answer.values.reshape(shape), dims=("chain", "draw"))
        return draws.assign_attrs(units=answer.units)
    raise InputError(
        f"The quantity {name!r} must have one value for each draw of the fit, as an estimate such "
        f"as fit.warming(2050) or an array by chain and draw has; got {type(answer).__name__}."
    )


@dataclasses.dataclass(frozen=True)
class _Question:
    """Which quantities of a fit are compared, and under which pathway."""

    quantities: Asked | None
    under: Forcing | None

    def answer(self, model: BayesianModel[Any], fit: Any) -> xr.Dataset:
        if self.under is not None:
            fit = fit.under(self.under)
        asked = model.compared(fit) if self.quantities is None else self.quantities(fit)
        if not isinstance(asked, Mapping) or not asked:
            raise InputError('quantities must return a dict, such as {"ECS": fit.ecs}.')
        table = as_table({str(name): _as_draws(name, x, fit) for name, x in asked.items()})
        return table.assign(converged=fit.diagnostics.converged)

    def identity(self) -> list[str]:
        """What a store knows it by. A function that can be imported is pickled by name alone."""
        code = cloudpickle.dumps(self.quantities)
        with suppress(TypeError, OSError):
            code += inspect.getsource(self.quantities).encode()  # type: ignore[arg-type]
        with muted(), unaccounted():
            pathway = {} if self.under is None else {"under": one_pathway(self.under)}
        return [hashlib.sha256(code).hexdigest(), fingerprint(pathway)]


def _fit_variants(
    model: BayesianModel[Any],
    seed: int,
    options: dict[str, Any],
    variants: list[dict[str, Any]],
    question: _Question,
) -> xr.Dataset:
    """Draws (variant, chain, draw, quantity) of the quantities, from one fit and its variations."""
    fit = model.fit(seed, **options)
    fits = [model.replace(**changes).finish(fit) if changes else fit for changes in variants]
    answers = xr.concat([question.answer(model, x) for x in fits], "variant", coords="minimal")
    worst = fits[int(answers["converged"].values.argmin())]
    return answers.assign_attrs(health(worst.diagnostics))


def _variants(
    model: BayesianModel[Any], choices: Choices
) -> tuple[dict[str, BayesianModel[Any]], dict[str, str]]:
    """The model under each choice, and why any whose data had to be fetched cannot be made."""
    models, failures = {BASELINE: model}, {}
    for choice, changes in choices:
        if isinstance(changes, Mapping) and not choice.setting:
            models[choice.label] = varied(model, changes)
            continue
        try:
            with muted(), unaccounted():  # These data are the assumption's, and not the user's.
                models[choice.label] = varied(model, changes() if callable(changes) else changes)
        except Exception as error:
            failures[choice.label] = f"{type(error).__name__}: {error}"
    if failures:
        reasons = listed((f"{label} ({why})" for label, why in failures.items()), 3)
        notify(f"{len(failures)} alternative(s) cannot be fitted: {reasons}", ConvergenceWarning)
    return models, failures


def _sharing_fits(models: Mapping[str, BayesianModel[Any]]) -> list[dict[str, dict[str, Any]]]:
    """Groups that differ only in what needs no new fit, with each one's changes to its first."""
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    for label, variant in models.items():
        key = to_json(identity(variant, without=variant.unsampled_options))
        group = groups.setdefault(key, {})
        first = models[next(iter(group), label)]
        group[label] = dict(options_of(variant).items() - options_of(first).items())
    return list(groups.values())


def _fit_all(
    models: Mapping[str, BayesianModel[Any]],
    question: _Question,
    study: Study,
    known: Mapping[str, xr.Dataset],
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The answer of each model that is not `known`, and the study's settings."""
    groups = {next(iter(x)): x for x in _sharing_fits(models) if not x.keys() <= known.keys()}
    tasks, asked = {}, question.identity()
    for first, group in groups.items():
        task = study.task(_fit_variants, models[first], study.seed, list(group.values()))
        tasks[first] = Task(task.function, (*task.arguments, question), [task.identity, asked])
    try:
        results, settings = study.run("Fitting alternatives", tasks)
    except BayesOCError as error:
        if isinstance(error, InputError) or not known:
            raise
        notify(str(error), ConvergenceWarning)  # Every refit failed, but the given fit stands.
        results, settings = {}, study.settings(dict.fromkeys(tasks, str(error)), {})
    found = {
        label: answers.isel(variant=i)
        for first, answers in results.items()
        for i, label in enumerate(groups[first])
    }
    failed = settings["failures"]
    settings["failures"] = {label: why for first, why in failed.items() for label in groups[first]}
    found |= known
    return {label: found[label] for label in models if label in found}, settings


def _tables(answers: Mapping[str, xr.Dataset], level: float) -> tuple[pd.DataFrame, xr.Dataset]:
    """The summary, and the Monte Carlo errors of the fitted ends and of each one's move."""
    draws = {
        (str(quantity), label): answer["draws"].sel(quantity=quantity).values
        for label, answer in answers.items()
        for quantity in answer["quantity"].values
    }
    quantities = list(dict.fromkeys(quantity for quantity, _ in draws))
    places = {"quantity": quantities, "alternative": list(answers), "end": list(ENDS)}
    rows, errors = {}, xr.DataArray(np.nan, places, list(places))
    for quantity, label in sorted(draws, key=lambda x: quantities.index(x[0])):
        own, fitted = draws[quantity, label], draws.get((quantity, BASELINE))
        converged = bool(answers[label]["converged"])
        rows[quantity, label] = SampleEstimate(own).to_dict(level) | {"converged": converged}
        if label == BASELINE:
            errors.loc[quantity, label] = quantile_errors(own, level)
        elif fitted is not None:
            errors.loc[quantity, label] = errors_of_moves(own, fitted, level)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "alternative"])
    return table, errors.to_dataset(name="error")


def _sources(models: Mapping[str, BayesianModel[Any]]) -> list[dict[str, str]]:
    """The published data that any of the models uses, and whom to credit."""
    attrs = (data.attrs for model in models.values() for data in model.inputs().values())
    credits = {str(x["source"]): str(x["credit"]) for x in attrs if {"source", "credit"} <= set(x)}
    return [{"source": source, "credit": credit} for source, credit in credits.items()]


def _model_of(fit: Fit) -> BayesianModel[Any]:
    if "pathway" in fit.groups:
        raise InputError("Give the fit itself, and its pathway as under=.")
    with muted(), unaccounted():  # Its data have been remarked on before.
        model: BayesianModel[Any] = fit.own_model()
    return model


def compare_priors(
    model: BayesianModel[Any] | Fit,
    alternatives: Alternatives | None = None,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    quantities: Asked | None = None,
    under: Forcing | None = None,
    level: float = 0.9,
    seed: int | None = None,
    executor: Executors = None,
    store: PathLike | None = None,
    **options: Unpack[SamplerKeywords],
) -> PriorComparison:
    """Refit a model under other priors, options or data, and show what its answer rests on.

    Args:
        model: The model as given, which is the first row; or its fit, whose seed and sampler
            options are then the defaults.
        alternatives: For each label, priors or constructor arguments by name; or a list of
            `Assumption`. With neither this nor `grid`, all the model's `assumptions()`.
        grid: For each name, values to try; every combination is fitted.
        quantities: A function from a fit to what is compared, by name: estimates such as
            `fit.warming(2050)`, or arrays by chain and draw. By default what users quote.
        under: A pathway, as for a projection's `under`, which every fit then follows.
        level: Of the intervals.
        seed: Fixes the whole study.
        executor: Local processes by default, or their number; "serial"; a Dask client; or a
            scheduler's address. The result is the same on each.
        store: A folder that keeps each finished fit, so that a stopped study resumes.
        **options: Sampler options, as for `fit`.

    Returns:
        The comparison. Its `effects` and `plot` put the largest effect first.

    Warns:
        ConvergenceWarning: If an alternative fails or does not converge. The result shows it as
            such, and has all the others.

    Examples:
        >>> import bayes_oc as boc
        >>> model = boc.HEC(boc.datasets.snow_albedo_moments())
        >>> vague = {"vague": {"real_x": boc.Prior("Normal", mu=0, sigma=10)}}
        >>> study = boc.compare_priors(model, vague, seed=1, executor="serial", progressbar=False)
        >>> list(study.effects().index.unique("assumption"))
        ['As fitted', 'vague']
    """
    check_level(level)
    fit, sampler = None, dict(options)
    if isinstance(model, Fit):
        is_same_run = seed in (None, model.seed) and options.keys() <= {"cores", "progressbar"}
        seed, sampler = model.seed if seed is None else seed, sampler_of(model, options)
        fit, model = model, _model_of(model)
        fit = fit if is_same_run and type(model).__name__ == fit.settings.model else None
    given, study = check_model(model), Study(seed, executor, store, sampler)
    if quantities is not None and not callable(quantities):
        raise InputError('quantities is a function, such as lambda fit: {"ECS": fit.ecs}.')
    if under is not None and not (
        hasattr(given.fit_class, "under") or getattr(given, "observations", None) is not None
    ):
        raise InputError(f"This {type(given).__name__} follows no pathway: leave out under.")
    question = _Question(quantities, under)
    choices, not_tried = choices_of(given, alternatives, grid)
    known = {} if fit is None else {BASELINE: question.answer(given, fit)}
    models, failures = _variants(given, choices)
    answers, settings = _fit_all(models, question, study, known)
    table, errors = _tables(answers, level)
    settings["failures"] |= failures
    return PriorComparison.from_table(
        table,
        {"errors": errors},
        level=level,
        units={
            str(name): str(units)
            for answer in answers.values()
            for name, units in zip(answer["quantity"].values, answer["units"].values, strict=True)
        },
        choices=[choice for choice, _ in choices],
        not_tried=not_tried,
        sources=_sources(models),
        **settings,
    )
