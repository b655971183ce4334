"""Fit an ensemble again under the assumptions that a study of the real world cannot vary."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bayes_oc.ebm import other_fits
from bayes_oc.ebm.model.assumptions import needing_a_fit
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.fit import revised, source_of
from bayes_oc.inference.model import varied

Others = list[tuple[Assumption, str, EnsembleFit]]
"""Each other fit, after the assumption and the setting that it stands for."""


def keeping(fit: EnsembleFit, others: Others) -> EnsembleFit:
    """`fit` with a summary of each of `others`, in place of any of the same words."""
    own, groups = fit.as_prior(), fit.groups
    kept = [groups[name] for name in sorted(groups) if name.startswith(other_fits.GROUP)]
    for assumption, setting, other in others:
        words = other_fits.words_of(assumption, setting)
        kept.append(other_fits.summary_of(other.as_prior(), own, other.diagnostics, words))
    latest = {(x.attrs["assumption"], x.attrs["setting"]): x for x in kept}
    named = {f"{other_fits.GROUP}{i}": x for i, x in enumerate(latest.values())}
    with_them: EnsembleFit = revised(fit, groups=named | {"diagnostics": groups.get("diagnostics")})
    return with_them


def _fitted_again(fit: EnsembleFit, seed: int | None, options: Mapping[str, Any]) -> Others:
    if "temperature" not in fit.ensemble:
        raise InputError("The ready-made fit has its alternatives, and no runs to fit others to.")
    model, sampler = source_of(fit).without_real_world(), asdict(fit.settings.sampler)
    del sampler["seed"]
    if "draws" in options:
        del sampler["retries"]
    seed = fit.seed if seed is None else seed
    return [
        (assumption, setting, varied(model, changes).fit(seed, **sampler | dict(options)))
        for assumption in needing_a_fit(model.ensemble, model.priors, model.structure)
        for setting, changes in assumption.alternatives.items()
        if isinstance(changes, Mapping)
    ]


def with_alternatives(
    fit: EnsembleFit,
    fits: Mapping[str, EnsembleFit] | None,
    seed: int | None,
    options: Mapping[str, Any],
) -> EnsembleFit:
    """As `EnsembleFit.with_alternatives`."""
    if fits is None:
        return keeping(fit, _fitted_again(fit, seed, options))
    if not isinstance(fits, Mapping) or not all(isinstance(x, EnsembleFit) for x in fits.values()):
        raise InputError('Give other fits of the ensemble by name, as {"CMIP5 alone": fit}.')
    if unused := [*options, *["seed"] * (seed is not None)]:
        raise InputError(f"These fits are already made, so they take no {listed(unused)}.")
    assumption = Assumption("The ensemble", fit.description, "It could be fitted otherwise.", {})
    return keeping(fit, [(assumption, str(words), x.ensemble_fit) for words, x in fits.items()])
