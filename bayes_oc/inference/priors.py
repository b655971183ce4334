"""Named priors: plain descriptions that can be saved, compared and turned into PyMC variables."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_oc.errors import InputError, unknown
from bayes_oc.inference._compat import quietly


class Prior:
    """A distribution by its PyMC name and parameters, such as `Prior("Normal", mu=0, sigma=2)`.

    Parameters are numbers or arrays, in the units of the data. There are three further names:

    - `Prior("Jeffreys")`: the reference prior of a scale or of a covariance matrix.
    - `Prior("InverseWishart", nu=..., scale=...)` for a covariance matrix; `scale` is the diagonal.
    - `Prior("LKJ", eta=..., sd_median=..., sd_log_sd=...)` for a covariance matrix: LKJ
      correlations and log-normal standard deviations.
    """

    def __init__(self, distribution: str, **parameters: Any) -> None:
        self.distribution = distribution
        self.parameters: dict[str, Any] = {}
        for name, given in parameters.items():
            try:
                number = np.asarray(given, dtype=float)
            except (TypeError, ValueError):
                number = np.array(np.nan)
            if np.isnan(number).any():
                raise InputError(f"{name} of a {distribution} prior must be numeric: {given!r}.")
            self.parameters[name] = number.tolist()

    @property
    def is_proper(self) -> bool:
        return self.distribution not in ("Flat", "HalfFlat", "Jeffreys")

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.parameters}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))

    def __repr__(self) -> str:
        def short(number: Any) -> str:
            if isinstance(number, list):
                return f"[{', '.join(map(short, number))}]"
            return f"{number:.4g}"

        words = ", ".join(f"{name}={short(number)}" for name, number in self.parameters.items())
        return f"{self.distribution}({words})"


Priors = Mapping[str, Prior]


def merge_priors(defaults: Priors, overrides: Priors) -> dict[str, Prior]:
    """`overrides` laid over `defaults`; an unknown name or an unusable prior is an error."""
    for name, prior in overrides.items():
        if name not in defaults:
            raise unknown("prior", name, defaults)
        if not isinstance(prior, Prior):
            raise InputError(
                f"The prior for {name!r} must be a bayes_oc.Prior, such as "
                f"Prior('Normal', mu=0, sigma=1); got {type(prior).__name__}."
            )
        if prior != defaults[name]:
            with quietly():
                from bayes_oc.inference.variables import check_prior

                check_prior(name, prior)
    return {**defaults, **overrides}
