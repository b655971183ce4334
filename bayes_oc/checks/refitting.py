"""A fit again, with one prior or the likelihood raised to a power, or with a prior replaced."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.checks.study import Study, health
from bayes_oc.core.execution import fingerprint
from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior
from bayes_oc.errors import BayesOCError, InputError
from bayes_oc.inference.compat import quietly
from bayes_oc.inference.diagnostics import flatten
from bayes_oc.inference.fit import Fit, Quantities
from bayes_oc.inference.model import BayesianModel, varied

LIKELIHOOD = "likelihood"
Change = tuple[str, float]
"""A component and its power."""


def quoted(fit: Fit) -> xr.Dataset:
    """The `draws` (chain, draw, quantity) of what users quote, with their `units`."""
    return as_table(fit.quantities())


def as_table(quantities: Quantities) -> xr.Dataset:
    """The `draws` (chain, draw, quantity) of these quantities, with their `units`."""
    parts = [(*flatten(name, x), x.attrs.get("units", "")) for name, x in quantities.items()]
    units = {label: unit for labels, _, unit in parts for label in labels}
    return xr.Dataset(
        {"draws": (("chain", "draw", "quantity"), np.concatenate([x for _, x, _ in parts], -1))},
        {"quantity": list(units), "units": ("quantity", list(units.values()))},
    )


def sampler_of(fit: Fit, options: Mapping[str, Any]) -> dict[str, Any]:
    """The fit's own sampler options, under those that are given."""
    SamplerOptions.checked(0, options, {})
    own = dataclasses.asdict(fit.settings.sampler)
    replaced = ("seed", "cores", *(["retries"] if "draws" in options else []))
    return {name: x for name, x in own.items() if name not in replaced} | dict(options)


def tempered(model: BayesianModel[Any], powers: Mapping[str, float]) -> BayesianModel[Any]:
    """A copy in which each of these priors, or the likelihood, is raised to its power."""
    copy = model.replace()
    graph = copy.model
    with quietly(), graph:
        import pymc as pm

        from bayes_oc.inference.parts.variables import RESTRICTION

        data = [pm.logp(rv, graph.rvs_to_values[rv], warn_rvs=False) for rv in graph.observed_RVs]
        data += [x for x in graph.potentials if not x.name.endswith(RESTRICTION)]
        densities = [
            sum(x.sum() for x in data)
            if name == LIKELIHOOD
            else pm.logp(graph[name], graph[name], warn_rvs=False).sum()
            for name in powers
        ]
        excess = np.array(list(powers.values()), float) - 1
        pm.Potential("tempering", (excess * pm.math.stack(densities)).sum())
    return copy


def _refit(
    model: BayesianModel[Any],
    seed: int,
    options: dict[str, Any],
    powers: dict[str, float],
    fit: Fit,
) -> xr.Dataset:
    again = fit.repeated((tempered(model, powers) if powers else model).fit(seed, **options))
    if list(again.quantities()) != list(fit.quantities()):
        raise InputError(f"A new fit of the model is not a {type(fit).__name__} like this one.")
    return quoted(again).assign_attrs(health(again.diagnostics))


def refits(
    fit: Fit,
    model: BayesianModel[Any],
    changes: Mapping[Change, Prior | None],
    study: Study,
) -> tuple[dict[Change, xr.Dataset], dict[str, str]]:
    """What is `quoted` under each change, and why any failed. A prior replaces a power."""
    scaled = [name for (name, _), prior in changes.items() if prior is None]
    tasks, labels, result = {}, {}, fingerprint({"result": quoted(fit)})
    for (name, power), prior in changes.items():
        if prior is None:
            # Every such refit has the same graph, which is then compiled once.
            task = study.task(_refit, model, study.seed, dict.fromkeys(scaled, 1.0) | {name: power})
        else:
            task = study.task(_refit, varied(model, {name: prior}), study.seed, {})
        labels[name, power] = label(name, power)
        tasks[label(name, power)] = dataclasses.replace(
            task, arguments=(*task.arguments, fit), identity=[task.identity, result]
        )
    try:
        found, settings = study.run("Refitting where power-scaling cannot judge", tasks)
    except InputError:
        raise
    except BayesOCError as error:  # Every refit failed, but the power-scaling still stands.
        return {}, {next(iter(tasks)): str(error)}
    done = {change: found[name] for change, name in labels.items() if name in found}
    return done, settings["failures"]


def label(component: str, power: float) -> str:
    if component == "none":
        return "as fitted"
    return f"{component} to the power {power:g}" if power else f"{component} without its bounds"
