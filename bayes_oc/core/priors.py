"""Named priors: plain descriptions that can be saved, compared and turned into PyMC variables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.errors import InputError, listed
from bayes_oc.labelled import matching


def _numbers(given: Any) -> Any:
    """Nested lists of numbers, or nested dicts where the numbers have labels."""
    if isinstance(given, xr.DataArray) and 0 < given.ndim <= 2:
        given = given.to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame) and not matching.only_counts(given.index):
        if given.index.has_duplicates:
            raise ValueError("a label occurs twice")
        given = {label: given.loc[label] for label in given.index}
    elif isinstance(given, pd.DataFrame) and not matching.only_counts(given.columns):
        return [_numbers(row) for _, row in given.iterrows()]
    if isinstance(given, Mapping):
        return {str(label): _numbers(part) for label, part in given.items()}
    number = np.asarray(given, dtype=float)
    if np.isnan(number).any():
        raise ValueError("it is not a number")
    return number.tolist()


def _in_order(number: Any, labels: Sequence[str] | None) -> Any:
    if isinstance(number, list):
        return [_in_order(part, labels) for part in number]
    if not isinstance(number, dict):
        return number
    names, wanted = list(number), sorted(number) if labels is None else labels
    at = matching.positions(names, wanted)
    if len(names) != len(wanted) or (at < 0).any():
        raise ValueError(f"is labelled {listed(names)}, but needs {listed(wanted) or 'no labels'}")
    return [_in_order(number[names[i]], labels) for i in at]


class Prior:
    """A distribution by its PyMC name and parameters, such as `Prior("Normal", mu=0, sigma=2)`.

    Parameters are numbers or arrays, in the units of the data. A dict, Series or DataArray is
    matched to the variable by its labels. There are three further names:

    - `Prior("Jeffreys")`: the reference prior of a scale or of a covariance matrix.
    - `Prior("InverseWishart", nu=..., scale=...)` for a covariance matrix; `scale` is the diagonal.
    - `Prior("LKJ", eta=..., sd_median=..., sd_log_sd=...)` for a covariance matrix: LKJ
      correlations and log-normal standard deviations.

    Args:
        distribution: The name of a continuous PyMC distribution, or one of those three.
        **parameters: Its parameters, under PyMC's names.

    Examples:
        >>> boc.Prior("Normal", mu=0, sigma=2)
        Normal(mu=0, sigma=2)
    """

    def __init__(self, distribution: str, **parameters: Any) -> None:
        self.distribution = distribution
        self.parameters: dict[str, Any] = {}
        for name, given in parameters.items():
            try:
                self.parameters[name] = _numbers(given)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{name} of a {distribution} prior must be numeric: {given!r}; {error}."
                ) from None

    def arrays(self, labels: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """The parameters as arrays.

        Args:
            labels: The order for labelled parameters; by default alphabetical.

        Returns:
            An array for each parameter, by name.
        """
        arrays = {}
        for name, number in self.parameters.items():
            try:
                arrays[name] = np.array(_in_order(number, labels))
            except ValueError as error:
                raise InputError(f"{name} of the prior {self!r} {error}.") from None
        return arrays

    @property
    def is_proper(self) -> bool:
        """Whether the density integrates to one, so that it can be drawn from."""
        if self.distribution == "Uniform":
            return all(np.isfinite(bound).all() for bound in self.arrays().values())
        return self.distribution not in ("Flat", "HalfFlat", "Jeffreys")

    def to_dict(self) -> dict[str, Any]:
        """Describe the prior in values that JSON can hold.

        Returns:
            `distribution` and the parameters. `Prior(**these)` is the same prior.
        """
        return {"distribution": self.distribution, **self.parameters}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))

    def __repr__(self) -> str:
        def short(number: Any) -> str:
            if isinstance(number, dict):
                return f"{{{', '.join(f'{label}: {short(x)}' for label, x in number.items())}}}"
            if isinstance(number, list):
                return f"[{', '.join(map(short, number))}]"
            return f"{number:.4g}"

        words = ", ".join(f"{name}={short(number)}" for name, number in self.parameters.items())
        return f"{self.distribution}({words})"


Priors = Mapping[str, Any]
"""By name: a `Prior`, a prior of pymc-extras, or `pm.X.dist(...)`."""
