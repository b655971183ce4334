"""PyMC variables from priors, and priors from PyMC's distributions."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.logprob.utils import ParameterValueError
from pytensor.graph import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from bayes_oc.core.priors import Prior
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.compat import INTERPRETED
from bayes_oc.inference.parts import bounds, covariance

# The parameters of each distribution as its graph holds them. "1/beta" is held as a reciprocal.
_HELD_AS = {
    "Normal": ("mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "HalfNormal": (None, "sigma"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "StudentT": ("nu", "mu", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "HalfCauchy": ("beta",),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
    "Uniform": ("lower", "upper"),
    "Beta": ("alpha", "beta"),
    "Gamma": ("alpha", "1/beta"),
    "InverseGamma": ("alpha", "beta"),
    "Exponential": ("1/lam",),
    "MvNormal": ("mu", "cov"),
    "Flat": (),
    "HalfFlat": (),
}


def _family(prior: Prior) -> Any:
    family = getattr(pm, "HalfFlat" if prior.distribution == "Jeffreys" else prior.distribution, 0)
    if not (isinstance(family, type) and issubclass(family, pm.distributions.Continuous)):
        raise InputError(f"{prior.distribution!r} is not a continuous PyMC distribution.")
    return family


def _distribution(prior: Prior) -> Any:
    return _family(prior).dist(**prior.arrays())


def _from_distribution(variable: Any) -> Prior:
    if variable.name is not None:
        raise InputError("it is a variable of a model; give pm.X.dist(...).")
    op = getattr(variable.owner, "op", None)
    family = next((name for name in _HELD_AS if type(op) is getattr(pm, name).rv_type), None)
    if op is None or family is None:
        raise InputError(f"give it as a Prior; pm.X.dist is taken for {listed(_HELD_AS, 20)}.")
    held, parameters = op.dist_params(variable.owner), {}
    if any(hasattr(x.owner and x.owner.op, "dist_params") for x in ancestors(held)):
        raise InputError("its parameters are random; add a hierarchy in `extend` or `define`.")
    for name, expression in zip(_HELD_AS[family], held, strict=True):
        if name is not None:
            value = np.asarray(expression.eval(mode=INTERPRETED), dtype=float)
            while value.ndim > (name == "cov") + (family == "MvNormal") and len(value) == 1:
                value = value[0]
            parameters[name.removeprefix("1/")] = 1 / value if name.startswith("1/") else value
    return Prior(family, **parameters)


def _from_pymc_extras(given: Any) -> Prior:
    if getattr(given, "transform", None) or not hasattr(given, "parameters"):
        raise InputError("it is not a plain distribution.")
    if any(hasattr(part, "create_variable") for part in given.parameters.values()):
        raise InputError("its parameters are random; add a hierarchy in `extend` or `define`.")
    return Prior(given.distribution, **given.parameters)


def _check(prior: Prior) -> None:
    if prior.distribution in covariance.PARAMETERS:
        covariance.check(prior)
        return
    accepted = inspect.signature(_family(prior).dist).parameters.values()
    known = [x.name for x in accepted if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)]
    if odd := set(prior.parameters) - set(known):
        raise unknown("parameter", min(odd), known)
    variable = _distribution(prior)
    centre = pm.distributions.distribution.support_point(variable)
    pm.logp(variable, centre.eval(mode=INTERPRETED)).eval(mode=INTERPRETED)


def checked_prior(name: str, given: Any) -> Prior:
    """A usable `Prior`, from one of ours, one of pymc-extras, or `pm.X.dist(...)`."""
    from_extras = type(given).__module__.startswith("pymc_extras.")
    if not (from_extras or isinstance(given, Prior | pt.TensorVariable)):
        raise InputError(
            f"The prior for {name!r} must be a bayes_oc.Prior, such as Prior('Normal', mu=0, "
            f"sigma=1), a prior of pymc-extras or pm.X.dist(...); got {type(given).__name__}."
        )
    try:
        if not isinstance(given, Prior):
            given = _from_pymc_extras(given) if from_extras else _from_distribution(given)
        _check(given)
    except (TypeError, ValueError, ParameterValueError) as error:
        raise InputError(f"The prior {given!r} for {name!r} cannot be used: {error}") from error
    return given


def _jeffreys_scale(name: str, shape: tuple[int, ...], **options: Any) -> Any:
    return pm.CustomDist(
        name,
        logp=lambda value: -pt.log(value),
        support_point=lambda rv, size: pt.ones(shape),
        shape=shape,
        default_transform=pm.distributions.transforms.log,
        class_name="Jeffreys",
        **options,
    )


def from_prior(
    name: str, prior: Prior, dims: str | Sequence[str] | None = None, *, positive: bool = False
) -> TensorVariable:
    """A variable of the current PyMC model, with this prior.

    Args:
        name: The variable's name.
        prior: Labelled parameters are matched to the coordinate of the last of `dims`.
        dims: None, one or several. Two such as ("x", "other_x") mark a covariance matrix.
        positive: Refuse a prior that allows negative values.

    Returns:
        The variable, shaped by `dims`.
    """
    model, names = pm.modelcontext(None), [dims] if isinstance(dims, str) else list(dims or ())
    shape = tuple(len(model.coords[dim]) for dim in names)
    labels = [str(label) for label in model.coords[names[-1]]] if names else []
    prior = Prior(prior.distribution, **prior.arrays(labels))
    if len(names) == 2 and names[1] == f"other_{names[0]}":
        return covariance.variable(name, prior, (names[0], names[1]), shape[0])
    if prior.distribution == "Jeffreys":
        return _jeffreys_scale(name, dims=dims, shape=shape)
    given = _distribution(prior).type.shape
    if len(given) > len(shape) or any(
        a not in (1, None, b) for a, b in zip(given[::-1], shape[::-1], strict=False)
    ):
        raise InputError(f"The prior for {name!r} has shape {given}, but {name} has {shape}.")
    if bounds.has_infinite_bound(prior):
        if positive and np.min(prior.arrays().get("lower", 0)) < 0:
            raise InputError(f"{name} is positive, so its prior needs a lower bound: {prior!r}.")
        return bounds.variable(name, prior, shape, dims)
    variable = _family(prior)(name, **prior.arrays(), dims=dims, shape=shape)
    if positive and model.rvs_to_transforms[variable] is None:
        raise InputError(f"{name} is positive, so it needs a prior such as LogNormal: {prior!r}.")
    return variable


def with_gaps(values: ArrayLike) -> TensorVariable:
    """Data for `observed=` whose NaNs a distribution skips, where PyMC would impute them.

    Args:
        values: Numbers of any shape, with NaN where there is none.

    Returns:
        A constant tensor of the same shape.
    """
    return pt.constant(np.array(values, dtype=float))


def restrict(name: str, excess: TensorLike) -> None:
    """Restrict the prior to where `excess` is nowhere positive.

    The wall is finite, so that touching it is not a divergence. Draws from the prior obey it.

    Args:
        name: The Potential is called this, followed by "_restriction".
        excess: Of any shape; `a - b` restricts the prior to a <= b.
    """
    wall = pt.switch(excess > 0, -40 - 20 * excess, 0.0).sum()
    pm.Potential(f"{name}{RESTRICTION}", wall)


RESTRICTION = "_restriction"
"""The end of the name of a Potential that is part of the prior. Others count as likelihood."""


def log_density(name: str, prior: Prior, draws: NDArray[Any]) -> NDArray[Any]:
    """The log density (chain, draw), up to a constant, of draws shaped (chain, draw, ...)."""
    if name.endswith("covariance"):
        return covariance.log_density(prior, draws)
    if prior.distribution == "Jeffreys":
        density = -np.log(draws)
    else:
        density = pm.logp(_distribution(prior), draws).eval(mode=INTERPRETED)
    return np.asarray(density.reshape(*draws.shape[:2], -1).sum(-1))
