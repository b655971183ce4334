"""Opening saved results."""

from typing import Any

import bayes_oc
from bayes_oc.errors import InputError
from bayes_oc.inference.result import PathLike, read_tree

_CLASSES = {
    "abrupt": "AbruptFit",
    "amplitude fit": "AmplitudeFit",
    "closed-form check": "ClosedFormCheck",
    "constraint": "Constraint",
    "constraint fit": "ConstraintFit",
    "cross-validation": "CrossValidation",
    "ensemble": "EnsembleFit",
    "error fit": "ErrorFit",
    "interval calibration": "IntervalCalibration",
    "maximum likelihood": "MaximumLikelihood",
    "method comparison": "MethodComparison",
    "predictive check": "PredictiveCheck",
    "prior comparison": "PriorComparison",
    "prior sensitivity": "PriorSensitivity",
    "projection": "Projection",
    "ranking": "Ranking",
    "simulation-based calibration": "SimulationCalibration",
    "verification": "Verification",
}


def load(path: PathLike) -> Any:
    """Open a file written by any result's `save`, as a result of the same class."""
    tree = read_tree(path)
    kind = tree.attrs.get("kind")
    if kind not in _CLASSES:
        raise InputError(f"{path} holds a result of the unknown kind {kind!r}: upgrade bayes_oc.")
    return getattr(bayes_oc, _CLASSES[kind])(tree)
