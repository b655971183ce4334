"""Other evidence on the real world's ECS or TCR: a further term in its likelihood."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.settings import to_json
from bayes_oc.errors import InputError, notify, unknown
from bayes_oc.inference.compat import quietly

if TYPE_CHECKING:
    import pymc as pm

Array = NDArray[Any]
Evidence = dict[str, Prior]
_QUANTITIES = ("ecs", "tcr")
_LOWEST, _HIGHEST = 0.05, 50.0  # K
_GRID = np.geomspace(_LOWEST, _HIGHEST, 40_001)
_LEAST_EFFECTIVE_SHARE = 0.05


def check_evidence(given: Priors | xr.Dataset | None) -> Evidence:
    """By quantity, from what a user gives or from `as_input`."""
    if isinstance(given, xr.Dataset):
        return {str(name): Prior(**json.loads(text)) for name, text in given.attrs.items()}
    if not isinstance(given, Mapping | None):
        raise InputError("evidence is like {'ecs': Prior('Normal', mu=3, sigma=0.5)}.")
    evidence: Evidence = {}
    for name, prior in (given or {}).items():
        if (quantity := str(name).lower()) not in _QUANTITIES:
            raise unknown("quantity of evidence", name, _QUANTITIES)
        if quantity in evidence:
            raise InputError(f"The evidence on {quantity} is given twice.")
        with quietly():
            from bayes_oc.inference.parts.variables import checked_prior

            evidence[quantity] = prior = checked_prior(quantity, prior)
        if not prior.is_proper or any(x.size > 1 for x in prior.arrays().values()):
            raise InputError(f"Evidence on {name} is a proper distribution of one number: {prior}.")
        _support(quantity, prior)
    return evidence


def as_input(evidence: Evidence) -> xr.Dataset | None:
    """As a fit saves it."""
    return xr.Dataset(attrs={x: to_json(y) for x, y in evidence.items()}) if evidence else None


def _support(name: str, prior: Prior) -> tuple[float, float, float]:
    """The least and the greatest value that the evidence allows, and its standard deviation."""
    density = _log_density(name, prior, _GRID)
    mass = np.exp(density) * np.gradient(_GRID)
    if not 0.05 < mass.sum() < 1.05 or mass.max() > 0.2:
        raise InputError(
            f"The evidence {prior} on {name} lies outside {_LOWEST} to {_HIGHEST:g} °C, or is "
            "too narrow to resolve. A LogNormal's mu is the logarithm of its median."
        )
    possible = _GRID[np.isfinite(density)]
    return possible[0], possible[-1], float(np.sqrt(np.cov(_GRID, aweights=mass)))


def _log_density(name: str, prior: Prior, values: Array) -> Array:
    with quietly():
        from bayes_oc.inference.parts.variables import log_density

        return np.asarray(log_density(name, prior, np.ravel(values)[None])[0])


def define(evidence: Evidence, model: "pm.Model") -> None:
    """Add a Potential for each piece of evidence on the `model`'s variables."""
    import pymc as pm

    for name, prior in evidence.items():
        lowest, highest, sd = _support(name, prior)
        allowed = pm.math.clip(model[name], lowest, highest)
        # Beyond a bound the density is tiny but not zero, and slopes so that NUTS turns back.
        excess = abs(model[name] - allowed) / sd
        wall = pm.math.switch(excess > 0, -40 - 10 * excess, 0.0)
        distribution = getattr(pm, prior.distribution).dist(**prior.arrays())
        pm.Potential(f"{name}_evidence", pm.logp(distribution, allowed).sum() + wall)


def check_against_record(evidence: Evidence, without: xr.Dataset, found: xr.Dataset) -> None:
    """Say if the two conflict. `without` is the posterior without the evidence, `found` with it."""
    words = " and ".join(f"{name} ~ {prior}" for name, prior in evidence.items())

    def log_weights(draws: xr.Dataset) -> Array:
        return np.sum([_log_density(x, prior, draws[x].values) for x, prior in evidence.items()], 0)

    if not np.isfinite(log_weights(found)).all():
        raise InputError(f"The evidence {words} leaves the real world almost no room.")
    logarithms = log_weights(without)
    effective = 1 / (special.softmax(logarithms) ** 2).sum() if np.isfinite(logarithms).any() else 0
    if effective < _LEAST_EFFECTIVE_SHARE * len(logarithms):
        ranges = " and ".join(
            "{} {:.1f} to {:.1f} °C".format(x, *np.quantile(without[x], [0.05, 0.95]))
            for x in evidence
        )
        notify(
            f"The evidence {words} conflicts with the record, or is far narrower: it leaves "
            f"{effective:.0f} effective draws of {len(logarithms)}. The models and the record "
            f"alone give {ranges} (90%), so the result rests on the tails of both."
        )
