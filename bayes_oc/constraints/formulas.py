"""The methods without MCMC on a `ConstraintData`, for one target or many."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.constraints import closed_form, weighting
from bayes_oc.constraints.closed_form import Array, Moments, regress
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.constraints.data.runs import JOINT
from bayes_oc.constraints.variability import Variability
from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.mixture import MixtureEstimate
from bayes_oc.core.options import stream
from bayes_oc.errors import InputError, unknown

FORCED = "internal_variability"
BROADCASTING: dict[str, Callable[..., closed_form.Student]] = {
    "unconstrained": closed_form.unconstrained,
    "noiseless": closed_form.noiseless,
    "climloco": closed_form.climloco,
    "hec": closed_form.hec,
    "cox": closed_form.cox,
}
CORE_DIMS = {
    "observed": ["predictor"],
    "noise": ["predictor", "other_predictor"],
    "x": ["model", "predictor"],
    "y": ["model"],
    "error_covariance": ["model", *JOINT],
    "run_covariance": [*JOINT],
}


def check_options(method: str, options: dict[str, Any]) -> None:
    """A method's options are the parameters of its function that have defaults."""
    functions: dict[str, Any] = BROADCASTING | {
        "climwip": weighting.climwip,
        "bootstrap": weighting.bootstrap,
    }
    parameters = inspect.signature(functions[method]).parameters if method in functions else {}
    known = [name for name, x in parameters.items() if x.default is not x.empty]
    known += [FORCED] * (method != "climwip")
    for name in options:
        if name not in known:
            raise unknown(f"option of {method}", name, known)


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """The options of the method's own function, and whether the forced Y is predicted."""
    return {name: x for name, x in options.items() if name != FORCED}, bool(options.get(FORCED))


def unusable(data: ConstraintData, method: str) -> InputError:
    p = len(data.predictors)
    if data.n_models is None:
        return InputError(f"{method} allows for the ensemble's size, so it needs n_models.")
    if data.n_models < p + 2:
        return InputError(
            f"{p} predictors need at least {p + 2} models; there are {data.n_models}."
        )
    return InputError("The predictors are collinear: drop one, or use ClimLoco with shrinkage.")


def divisor(method: str, options: dict[str, Any]) -> int:
    """The `ddof` of the models' moments, which must be applied before their errors are removed."""
    return int(options["ddof"]) if method == "hec" and options.get("ddof") is not None else 1


def moments_of(
    data: ConstraintData, variability: Variability, ddof: int = 1, at: Array | None = None
) -> Moments:
    """The moments that a closed form takes for one target; of the predictors `at`, or of all."""
    at = np.arange(len(data.predictors)) if at is None else at
    if data.models:
        x, y = data.points()
        return variability.keep(at).moments(x[:, at], y, ddof)
    published, joint = data.moments(), np.r_[at, -1]
    covariance = published.covariance[np.ix_(joint, joint)]
    return published._replace(mean=published.mean[joint], covariance=covariance)


def unconstrained(data: ConstraintData, variability: Variability) -> StudentEstimate[float]:
    """Y's distribution among all the models, whichever predictors they have."""
    known = {"known_parameters": not data.n_models}
    return solve(data, "unconstrained", known, data.observed, variability)[0]


def solve(
    data: ConstraintData,
    method: str,
    options: dict[str, Any],
    observed: Array,
    variability: Variability,
    seed: int = 0,
) -> tuple[Any, dict[str, Any]]:
    """One target's `Estimate` by a method without MCMC, and what the method found on the way.

    A predictor that is NaN in `observed` is left out. With none left, Y is unconstrained.
    """
    at = np.flatnonzero(np.isfinite(observed) & (method != "unconstrained"))
    seen, kept = observed[at] if len(at) else np.zeros(1), variability.keep(at)
    if method == "climwip":
        x, y = data.points(method)
        weights, radius = weighting.climwip(x[:, at], y, seen, **options)
        by_model = dict(zip(data.models, weights.tolist(), strict=True))
        return SampleEstimate(y, weights, data.units), {"performance": radius, "weights": by_model}
    if method == "bootstrap":
        x, y = data.points(method)
        values = weighting.bootstrap(x[:, at], y, seen, kept, stream(seed, method), **options)
        return SampleEstimate(values, units=data.units), {"seed": seed}
    problem = moments_of(data, variability, divisor(method, options), at), seen, kept.noise
    parts = BROADCASTING["noiseless" if method == "exact" else method](*problem, **options)
    if np.isnan(parts).any():
        raise unusable(data, method)
    if method != "exact":
        return StudentEstimate(*parts, data.units), {}
    if not kept.noise.any():  # Every component of the mixture is then the same.
        centre, scale, df = closed_form.reference_posterior(*problem, points=1)
        return StudentEstimate(centre[0], scale[0], df, data.units), {}
    centres, scales, df = closed_form.reference_posterior(*problem)
    return MixtureEstimate(centres, scales, float(df), data.units), {}


def line_details(data: ConstraintData, forced: bool = False) -> dict[str, Any]:
    """Bowman et al.'s equations 8 to 13, 18, 19 and 24, and the noisy slope of ClimLoco's 21."""
    variability = data._variability(forced)
    moments, observed, noise = moments_of(data, variability), data.observed, variability.noise
    mean, covariance = moments.mean, moments.covariance
    plain, noisy = (regress(mean, covariance, observed, n) for n in (0.0, noise))
    spread, sd = covariance[:-1, :-1], np.sqrt(np.diag(covariance))
    gain = (
        np.linalg.lstsq((spread + noise) / np.outer(sd, sd)[:-1, :-1], spread / sd[:-1, None])[0].T
        / sd[:-1]
    )
    with np.errstate(divide="ignore"):
        snr = np.diag(spread) / np.diag(noise)
    details = {
        "correlation": covariance[:-1, -1] / sd[:-1] / sd[-1],
        "snr": snr,
        "gain": gain,
        "x_mean": mean[:-1] + gain @ (observed - mean[:-1]),
        "x_sd": np.sqrt(np.abs(np.diag(gain @ noise))),
        "slope": plain.slope,
        "residual_sd": np.sqrt(plain.residual_variance),
        "noisy_slope": noisy.slope,
        "variance_ratio": noisy.residual_variance / covariance[-1, -1],
    }
    if variability.errors is not None:
        between_forced = moments_of(data, variability.without_world()).covariance
        details["forced_slope"] = regress(mean, between_forced, observed, 0.0).slope
    return details


def by_target(data: ConstraintData, method: str, options: dict[str, Any]) -> xr.Dataset:
    """The `centre`, `scale` and `df` of Student's t at each of many targets."""
    if method not in BROADCASTING:
        data.single(method)
    formula, dataset = BROADCASTING[method], data._dataset.reset_coords(drop=True)
    options, forced = split_options(options)
    ddof = divisor(method, options)
    names = [name for name in CORE_DIMS if name in dataset]

    def cells(*values: np.ndarray) -> closed_form.Student:
        arrays = dict(zip(names, values, strict=True))
        variability = Variability.of(arrays, dataset.attrs, forced)
        if "y" in arrays:
            moments = variability.moments(arrays["x"], arrays["y"], ddof)
        else:
            first = dataset.isel(dict.fromkeys(data.target_dims, 0))
            moments = data.from_dataset(first).moments()
        parts = formula(moments, arrays["observed"], variability.noise, **options)
        shape = np.broadcast_shapes(parts[0].shape, variability.noise.shape[:-2])
        return tuple(np.broadcast_to(part, shape) for part in parts)  # type: ignore[return-value]

    labelled = xr.apply_ufunc(
        cells,
        *(
            dataset[n].chunk(dict.fromkeys(CORE_DIMS[n], -1)) if dataset[n].chunks else dataset[n]
            for n in names
        ),
        input_core_dims=[CORE_DIMS[name] for name in names],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(("centre", "scale", "df"), labelled, strict=True)))
