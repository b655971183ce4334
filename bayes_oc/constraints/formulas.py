"""The closed forms on a `ConstraintData`, for one target or many."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.constraints import closed_form
from bayes_oc.constraints.closed_form import regress, sample_moments
from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.errors import InputError, unknown

Parts = tuple[xr.Dataset, dict[str, Any]]
BROADCASTING: dict[str, Callable[..., closed_form.Student]] = {
    "unconstrained": closed_form.unconstrained,
    "noiseless": closed_form.noiseless,
    "climloco": closed_form.climloco,
    "hec": closed_form.hec,
    "cox": closed_form.cox,
}


def check_options(
    method: str, function: Callable[..., Any], skip: int, options: dict[str, Any]
) -> None:
    known = list(inspect.signature(function).parameters)[skip:]
    for name in options:
        if name not in known:
            raise unknown(f"option of {method}", name, known or ["(none)"])


def unusable(data: ConstraintData, method: str) -> InputError:
    p = len(data.predictors)
    if data.n_models is None:
        return InputError(f"{method} allows for the ensemble's size, so it needs n_models.")
    if data.n_models < p + 2:
        return InputError(
            f"{p} predictors need at least {p + 2} models; there are {data.n_models}."
        )
    return InputError("The predictors are collinear: drop one, or use ClimLoco with shrinkage.")


def line_details(data: ConstraintData) -> dict[str, Any]:
    """Bowman et al.'s equations 8 to 13, 18, 19 and 24, and the noisy slope of ClimLoco's 21."""
    moments, observed, noise = data.moments(), data.observed, data.noise
    mean, covariance = moments.mean, moments.covariance
    plain, noisy = (regress(mean, covariance, observed, n) for n in (0.0, noise))
    spread, sd = covariance[:-1, :-1], np.sqrt(np.diag(covariance))
    gain = (
        np.linalg.lstsq((spread + noise) / np.outer(sd, sd)[:-1, :-1], spread / sd[:-1, None])[0].T
        / sd[:-1]
    )
    with np.errstate(divide="ignore"):
        snr = np.diag(spread) / np.diag(noise)
    return {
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


def by_formula(data: ConstraintData, method: str, options: dict[str, Any]) -> Parts:
    formula, dataset = BROADCASTING[method], data._dataset.reset_coords(drop=True)
    check_options(method, formula, 3, options)
    if not data.target_dims:
        parts = formula(data.moments(), data.observed, data.noise, **options)
        if np.isnan(parts).any():
            raise unusable(data, method)
        return xr.Dataset(dict(zip(("centre", "scale", "df"), parts, strict=True))), line_details(
            data
        )

    def cells(*arrays: np.ndarray) -> closed_form.Student:
        if len(arrays) == 2:
            return formula(
                data.from_dataset(dataset.isel(dict.fromkeys(data.target_dims, 0))).moments(),
                *arrays,
                **options,
            )
        parts = formula(sample_moments(*arrays[2:]), *arrays[:2], **options)
        shape = np.broadcast_shapes(parts[0].shape, arrays[1].shape[:-2])
        return tuple(np.broadcast_to(part, shape) for part in parts)  # type: ignore[return-value]

    core = {
        "observed": ["predictor"],
        "noise": ["predictor", "other_predictor"],
        "x": ["model", "predictor"],
        "y": ["model"],
    }
    names = [name for name in core if name in dataset]
    labelled = xr.apply_ufunc(
        cells,
        *(
            dataset[n].chunk(dict.fromkeys(core[n], -1)) if dataset[n].chunks else dataset[n]
            for n in names
        ),
        input_core_dims=[core[name] for name in names],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(("centre", "scale", "df"), labelled, strict=True))), {}
