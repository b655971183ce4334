"""Other fits of an ensemble, of which a fit keeps what the real world's prior needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.ebm.ensemble_prior import check_matches
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.diagnostics import ANY_RHAT, Diagnostics

GROUP = "alternative_"
HOT_MODELS, HELD_SPREADS = "Hot models", "Spread between models"
HIGHEST_LIKELY_TCR = 2.2
"""The top of IPCC AR6's likely range, in °C."""
_HELD, _WIDENING, _FEWEST_MODELS = 0.1, 1.5, 3


def hot_models(ensemble: xr.Dataset) -> Assumption | None:
    """The ensemble without the models whose 1pctCO2 runs are too warm, if it has any."""
    if "tcr" not in ensemble:
        return None
    hot = ensemble["model"].values[ensemble["tcr"].values > HIGHEST_LIKELY_TCR]
    if not 0 < len(hot) <= ensemble.sizes["model"] - _FEWEST_MODELS:
        return None
    return Assumption(
        HOT_MODELS,
        f"all {ensemble.sizes['model']} models",
        f"Some models' TCR is above {HIGHEST_LIKELY_TCR} °C, the top of IPCC AR6's likely range, "
        "and many studies leave those out.",
        {f"{len(hot)} left out": {"ensemble": ensemble.drop_sel(model=hot)}},
    )


def held_spreads(covariance: Prior, parameters: tuple[str, ...]) -> Assumption | None:
    """A wider prior for the spreads that this one holds, if it holds any."""
    given = covariance.arrays(parameters)
    if covariance.distribution != "LKJ" or not (held := given["sd_log_sd"] < _HELD).any():
        return None
    wider = given | {"sd_median": given["sd_median"] * np.where(held, _WIDENING, 1)}
    names = np.array(parameters)[np.broadcast_to(held, len(parameters))]
    return Assumption(
        HELD_SPREADS,
        f"held for {', '.join(names)}",
        "The covariance prior holds how much models differ in some parameters, which their runs "
        "cannot settle.",
        {"held spreads 50% wider": {"covariance": Prior("LKJ", **wider)}},
        ("covariance",),
    )


def summary_of(
    prior: xr.Dataset, own: xr.Dataset, diagnostics: Diagnostics, words: Mapping[str, Any]
) -> xr.Dataset:
    """Another fit's `prior`, with what it is an alternative to and how well it converged."""
    health = {"max_rhat": diagnostics.max_rhat, "converged": int(diagnostics.converged)}
    return check_matches(prior, own).assign_attrs({**words, **health})


def words_of(assumption: Assumption, setting: str) -> dict[str, str]:
    return {
        "assumption": assumption.name,
        "setting": setting,
        "fitted": assumption.fitted,
        "why": assumption.why,
        "priors": " ".join(assumption.priors),
    }


def kept_in(groups: Mapping[str, xr.Dataset]) -> list[Assumption]:
    """The summaries among a fit's groups, as assumptions of the real world's model."""
    found: dict[str, Assumption] = {}
    for summary in (groups[name] for name in sorted(groups) if name.startswith(GROUP)):
        words = summary.attrs
        flaw = "rough fit" if words["max_rhat"] <= ANY_RHAT else "not converged"
        rough = "" if words["converged"] else f" ({flaw}, R-hat {words['max_rhat']:.2f})"
        earlier = found.get(words["assumption"])
        found[words["assumption"]] = Assumption(
            words["assumption"],
            words["fitted"],
            words["why"],
            dict(earlier.alternatives if earlier else {})
            | {words["setting"] + rough: {"ensemble_prior": summary.drop_attrs()}},
            tuple(words["priors"].split()),
        )
    return list(found.values())
