"""Published moments as a mean and a covariance matrix of (X..., Y)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_oc.constraints.data.assembly import checked_covariance, default_names, each, square
from bayes_oc.errors import InputError, notify
from bayes_oc.labelled import matching
from bayes_oc.labelled.arrays import as_floats


def _names_on(given: Any) -> list[str] | None:
    for axis in (0, 1):
        labels = matching.labels_of(given, axis)
        if labels is not None and not matching.only_counts(labels):
            return [str(label) for label in labels]
    return None


def _variables(
    x_mean: Any, x_sd: Any, correlation: Any, predictors: Sequence[str] | None, target: str
) -> tuple[list[str], list[str]]:
    """The predictors' names; and the labels of (X..., Y) in the matrix."""
    given = [predictors] if isinstance(predictors, str) else predictors
    names = _names_on(x_mean) or _names_on(x_sd) if given is None else [str(x) for x in given]
    in_matrix = _names_on(correlation)
    if in_matrix is None:
        names = names or default_names(np.size(x_mean))
        return names, [*names, target]
    distinct = list(dict.fromkeys(in_matrix))
    [at] = matching.positions(distinct, [target])
    if names is None:
        if at < 0:
            notify(f"The last variable of the correlation matrix, {distinct[-1]}, is taken as Y.")
        names = [name for name in distinct if name != distinct[at]]
    others = np.delete(distinct, [i for i in matching.positions(distinct, names) if i >= 0])
    # "y" is only the default name of the target.
    return names, [*names, others[0] if target == "y" and len(others) == 1 else target]


def from_published(
    x: tuple[Any, Any],
    y: tuple[float, float],
    correlation: Any,
    predictors: Sequence[str] | None,
    target: str,
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The predictors' names, the mean and the covariance. `x` and `y` are each (mean, sd)."""
    if isinstance(correlation, Mapping):
        correlation = pd.DataFrame(dict(correlation))
    names, variables = _variables(*x, correlation, predictors, target)
    mean, sd = (
        np.append(
            as_floats(each(of_x, names, f"x_{what}"), f"x_{what}"), as_floats(of_y, f"y_{what}")
        )
        for of_x, of_y, what in zip(x, y, ("mean", "sd"), strict=True)
    )
    if mean.shape != sd.shape or not (np.isfinite(mean).all() and (sd > 0).all()):
        raise InputError("Each variable needs a finite mean and a positive standard deviation.")
    if len(names) != len(mean) - 1:
        raise InputError(f"There are {len(mean) - 1} predictors but {len(names)} names.")
    if np.ndim(correlation) == 0:
        correlation = [[1, correlation], [correlation, 1]]
    what = "The correlation matrix"
    ordered = square(correlation, variables, what.lower(), "the list of predictors and target")
    matrix = checked_covariance(ordered, len(mean), what)
    if not np.allclose(np.diag(matrix), 1):
        raise InputError("The correlation matrix must have ones on its diagonal.")
    return names, mean, matrix * np.outer(sd, sd)
