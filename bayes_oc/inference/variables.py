"""PyMC variables, densities and draws from named priors."""

import inspect
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pymc.distributions.transforms import Transform, _default_transform
from pymc.logprob.utils import ParameterValueError
from pytensor.graph import clone_replace

from bayes_oc.errors import InputError, unknown
from bayes_oc.inference import covariance
from bayes_oc.inference._compat import quietly
from bayes_oc.inference.priors import Prior

# Small one-off expressions are quicker to interpret than to compile.
INTERPRETED = "FAST_COMPILE"


class Affine(Transform):
    """x = centre + scale * z, or centre + scale @ z: the sampler sees z, which has no units."""

    name = "scaled"

    def __init__(self, centre: Any, scale: Any, *, matrix: bool = False) -> None:
        self.centre, self.scale = (pt.constant(x, dtype="float64") for x in (centre, scale))
        self.matrix = matrix

    def forward(self, value: Any, *inputs: Any) -> Any:
        shifted = value - self.centre
        return pt.linalg.solve(self.scale, shifted) if self.matrix else shifted / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + ((self.scale * value).sum(-1) if self.matrix else self.scale * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # A constant, which no sampler needs.
        return pt.zeros_like(value).sum()


class Sinh(Transform):
    """x = sinh(z): NUTS gets lost in the polynomial tails of Student's t, which this shortens."""

    name = "sinh"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.arcsinh(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sinh(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.cosh(value))


def _family(prior: Prior) -> Any:
    family = getattr(pm, "HalfFlat" if prior.distribution == "Jeffreys" else prior.distribution, 0)
    if not (isinstance(family, type) and issubclass(family, pm.distributions.Continuous)):
        raise InputError(f"{prior.distribution!r} is not a continuous PyMC distribution.")
    return family


def _distribution(prior: Prior, **options: Any) -> Any:
    arrays = {name: np.array(number) for name, number in prior.parameters.items()}
    return _family(prior).dist(**arrays, **options)


def check_prior(name: str, prior: Prior) -> None:
    """Raise an InputError unless `prior` describes a distribution."""
    try:
        if prior.distribution in covariance.PARAMETERS:
            covariance.check(prior)
        else:
            accepted = inspect.signature(_family(prior).dist).parameters.values()
            known = [x.name for x in accepted if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)]
            if odd := set(prior.parameters) - set(known):
                raise unknown("parameter", min(odd), known)
            variable = _distribution(prior)
            centre = pm.distributions.distribution.support_point(variable)
            pm.logp(variable, centre.eval(mode=INTERPRETED)).eval(mode=INTERPRETED)
    except (TypeError, ValueError, ParameterValueError) as error:
        raise InputError(f"The prior {prior!r} for {name!r} cannot be used: {error}") from error


def variable(
    name: str,
    prior: Prior,
    dims: Any = None,
    transform: Transform | None = None,
    positive: bool = False,
) -> Any:
    """A variable of the current model. `transform` applies unless the support is bounded."""
    arguments: dict[str, Any] = {key: np.array(number) for key, number in prior.parameters.items()}
    model, plain = pm.modelcontext(None), _distribution(prior)
    shape = tuple(len(model.coords[dim]) for dim in np.atleast_1d(dims or []))
    given = plain.type.shape
    if len(given) > len(shape) or any(
        a not in (1, None, b) for a, b in zip(given[::-1], shape[::-1], strict=False)
    ):
        raise InputError(f"The prior for {name!r} has shape {given}, but {name} has {shape}.")
    unbounded = _default_transform(plain.owner.op, plain) is None
    if positive and unbounded:
        raise InputError(f"{name} is positive, so it needs a prior such as LogNormal: {prior!r}.")
    if transform is not None and unbounded:
        arguments["default_transform"] = transform
    result = _family(prior)(name, **arguments, dims=dims, shape=shape)
    if prior.distribution == "Jeffreys":
        pm.Potential(f"{name}_jeffreys", -pt.log(result).sum())
    return result


def record_log_likelihood(model: pm.Model) -> None:
    """Trace the log-likelihood of the observed variables, which power-scaling needs."""
    terms = [
        pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False).sum() for rv in model.observed_RVs
    ]
    pm.Deterministic("log_likelihood", sum(terms))


def draw_forward(
    model: pm.Model,
    names: list[str],
    draws: int,
    rng: np.random.Generator,
    posterior: xr.Dataset | None = None,
) -> dict[str, Any]:
    """Draws of these variables, given the prior or the posterior. One draw has no leading axis."""
    given = [] if posterior is None else model.free_RVs
    inputs = [rv.type() for rv in given]
    outputs = [model[name] for name in names]
    if given:
        outputs = clone_replace(outputs, dict(zip(given, inputs, strict=True)))
    values = [] if posterior is None else [posterior[rv.name].values for rv in given]
    try:
        with quietly():
            run = pm.compile(
                inputs,
                outputs,
                random_seed=int(rng.integers(2**31)),
                mode=INTERPRETED,
                on_unused_input="ignore",
            )
            places = rng.integers(values[0].shape[:2] if values else 1, size=(draws, 2))
            rows = [run(*(x[chain, draw] for x in values)) for chain, draw in places]
    except NotImplementedError as error:
        raise InputError("A prior is improper, so nothing can be drawn from it.") from error
    columns = map(np.array, rows[0] if draws == 1 else zip(*rows, strict=True))
    return dict(zip(names, columns, strict=True))


def log_density(prior: Prior, draws: NDArray[Any]) -> NDArray[Any]:
    """The log density (chain, draw), up to a constant, of draws shaped (chain, draw, ...)."""
    if prior.distribution == "Jeffreys":
        density = -np.log(draws)
    else:
        density = pm.logp(_distribution(prior), draws).eval(mode=INTERPRETED)
    return np.asarray(density.reshape(*draws.shape[:2], -1).sum(-1))


def draw(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[Any]:
    if not prior.is_proper:
        raise InputError(f"{prior!r} is improper, so nothing can be drawn from it.")
    return np.asarray(pm.draw(_distribution(prior, shape=shape), random_seed=rng, mode=INTERPRETED))
