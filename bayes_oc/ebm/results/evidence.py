"""Other evidence on the real world's ECS or TCR: a further term in its likelihood."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.settings import to_json
from bayes_oc.ebm.physics import ABRUPT_PARAMETERS
from bayes_oc.ebm.results.sensitivities import FORMULAS
from bayes_oc.errors import InputError, notify, unknown
from bayes_oc.inference.compat import quietly

Array = NDArray[Any]
Evidence = dict[str, Prior]
_LOWEST, _HIGHEST = 0.05, 50.0  # K
_LOG_GRID = np.linspace(np.log(_LOWEST), np.log(_HIGHEST), 40_001)
_CANDIDATES = 20
_WITHIN_BOUNDS = 9  # A step is then about a third of the evidence's standard deviation.
_IMPOSSIBLE = -1e6
_LEAST_EFFECTIVE_SHARE = 0.05


def check_evidence(given: Priors | xr.Dataset | None) -> Evidence:
    """By quantity, from what a user gives or from `as_input`."""
    if isinstance(given, xr.Dataset):
        return {str(name): Prior(**json.loads(text)) for name, text in given.attrs.items()}
    if not isinstance(given, Mapping | None):
        raise InputError("evidence is like {'ecs': Prior('Normal', mu=3, sigma=0.5)}.")
    evidence: Evidence = {}
    for name, prior in (given or {}).items():
        if (quantity := str(name).lower()) not in FORMULAS:
            raise unknown("quantity of evidence", name, FORMULAS)
        if quantity in evidence:
            raise InputError(f"The evidence on {quantity} is given twice.")
        with quietly():
            from bayes_oc.inference.parts.variables import checked_prior

            evidence[quantity] = prior = checked_prior(quantity, prior)
        if not prior.is_proper or any(x.size > 1 for x in prior.arrays().values()):
            raise InputError(f"Evidence on {name} is a proper distribution of one number: {prior}.")
        _Term(quantity, prior)
    return evidence


def as_input(evidence: Evidence) -> xr.Dataset | None:
    """As a fit saves it."""
    return xr.Dataset(attrs={x: to_json(y) for x, y in evidence.items()}) if evidence else None


def define(evidence: Evidence, quantities: Mapping[str, Any]) -> None:
    """Add it to the current PyMC model, whose variables these `quantities` are."""
    import pymc as pm

    for name, prior in evidence.items():
        distribution = getattr(pm, prior.distribution).dist(**prior.arrays())
        pm.Potential(f"{name}_evidence", pm.logp(distribution, quantities[name]).sum())


class _Term:
    """PyMC's density of one quantity, tabulated over its logarithm for the cut's many chains."""

    def __init__(self, name: str, prior: Prior) -> None:
        with quietly():
            from bayes_oc.inference.parts.variables import log_density

            table = log_density(name, prior, np.exp(_LOG_GRID)[None])[0]
        mass = np.exp(table + _LOG_GRID) * (_LOG_GRID[1] - _LOG_GRID[0])
        if not 0.05 < mass.sum() < 1.05 or mass.max() > 0.2:
            raise InputError(
                f"The evidence {prior} on {name} lies outside {_LOWEST} to {_HIGHEST:g} °C, or is "
                "too narrow to resolve. A LogNormal's mu is the logarithm of its median."
            )
        centre = np.average(_LOG_GRID, weights=mass)
        squares = (_LOG_GRID - centre) ** 2
        variance = np.average(squares, weights=mass)
        # Where the evidence rules a value out, a chain that starts there is led inside.
        lead = -squares / variance / 2
        possible = np.isfinite(table)
        with np.errstate(invalid="ignore"):
            slopes = np.gradient(table, _LOG_GRID)
        self.formula, self.values = FORMULAS[name], np.where(possible, table, _IMPOSSIBLE + lead)
        self.slopes = np.where(np.isfinite(slopes), slopes, np.gradient(lead, _LOG_GRID))
        self.slopes[possible & ~np.isfinite(slopes)] = 0
        self.precision_of_bounds = 0.0 if possible.all() else 1 / variance

    def logarithm(self, log_phi: Array) -> tuple[Array, Array]:
        """That of the quantity, and its gradient."""
        # A complex step in each parameter gives the derivatives exactly.
        step = 1e-20
        shifts = np.exp(1j * step * np.eye(log_phi.shape[1]))
        with np.errstate(all="ignore"):
            found = np.log(self.formula(np.exp(log_phi)[:, None] * shifts))
        return found[:, 0].real, found.imag / step

    def __call__(self, log_phi: Array) -> tuple[Array, Array]:
        at, gradient = self.logarithm(log_phi)
        slope = np.interp(at, _LOG_GRID, self.slopes)
        return np.interp(at, _LOG_GRID, self.values), slope[:, None] * gradient


class Likelihood:
    """Of the evidence, for positions (n, ...) that start with the log-parameters."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self._terms = [_Term(name, prior) for name, prior in evidence.items()]

    def __call__(self, position: Array) -> tuple[Array, Array]:
        """The log-likelihoods and their gradients."""
        value, gradient = np.zeros(len(position)), np.zeros_like(position)
        for term in self._terms:
            own, slopes = term(position[:, :ABRUPT_PARAMETERS])
            value += own
            gradient[:, :ABRUPT_PARAMETERS] += slopes
        return value, gradient

    def bounds(self, position: Array) -> Array:
        """A precision that keeps a chain's steps within bounds, which no gradient shows."""
        precision, own = np.zeros((position.shape[1],) * 2), slice(ABRUPT_PARAMETERS)
        for term in self._terms:
            direction = np.nanmean(term.logarithm(position[:, own])[1], axis=0)
            precision[own, own] += (
                _WITHIN_BOUNDS * term.precision_of_bounds * np.outer(direction, direction)
            )
        return precision

    def starts(self, without: Array, rng: np.random.Generator) -> Array:
        """For each position drawn from the record alone, one of a few that suits the evidence."""
        candidates = rng.integers(len(without), size=(len(without), _CANDIDATES))
        chosen = (self(without)[0][candidates] + rng.gumbel(size=candidates.shape)).argmax(1)
        return np.asarray(without[candidates[np.arange(len(without)), chosen]])

    def check_against(self, without: Array, found: Array) -> None:
        """`without` are positions drawn from the record alone, and `found` with the evidence."""
        words = " and ".join(f"{name} ~ {prior}" for name, prior in self.evidence.items())
        if self(found)[0].min() < _IMPOSSIBLE / 2:
            raise InputError(f"The evidence {words} leaves the real world almost no room.")
        weights = special.softmax(self(without)[0])
        if (effective := 1 / (weights @ weights)) < _LEAST_EFFECTIVE_SHARE * len(without):
            phi = np.exp(without[:, :ABRUPT_PARAMETERS])
            ranges = " and ".join(
                "{} {:.1f} to {:.1f} °C".format(x, *np.quantile(FORMULAS[x](phi), [0.05, 0.95]))
                for x in self.evidence
            )
            notify(
                f"The evidence {words} conflicts with the record, or is far narrower: it leaves "
                f"{effective:.0f} effective draws of {len(without)}. The models and the record "
                f"alone give {ranges} (90%), so the result rests on the tails of both."
            )
