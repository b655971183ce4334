"""Every method behind one call, and their comparison."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.constraints import closed_forms, weighting
from bayes_oc.constraints.climloco import ClimLoco
from bayes_oc.constraints.closed_forms import regress, sample_moments
from bayes_oc.constraints.data import ConstraintData
from bayes_oc.constraints.hec import HEC
from bayes_oc.constraints.results import Constraint
from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.core.seams import figures
from bayes_oc.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BROADCASTING: dict[str, Callable[..., closed_forms.Student]] = {
    "unconstrained": closed_forms.unconstrained,
    "noiseless": closed_forms.noiseless,
    "climloco": closed_forms.climloco,
    "hec": closed_forms.hec,
    "cox": closed_forms.cox,
}
METHODS = ("bayes", "bayes-hec", "exact", *_BROADCASTING, "climwip", "bootstrap")
Parts = tuple[xr.Dataset, dict[str, Any]]


def _check_options(
    method: str, function: Callable[..., Any], skip: int, options: dict[str, Any]
) -> None:
    known = list(inspect.signature(function).parameters)[skip:]
    for name in options:
        if name not in known:
            raise unknown(f"option of {method}", name, known or ["(none)"])


def _unusable(data: ConstraintData, method: str) -> InputError:
    p = len(data.predictors)
    if data.n_models is None:
        return InputError(f"{method} allows for the ensemble's size, so it needs n_models.")
    if data.n_models < p + 2:
        return InputError(
            f"{p} predictors need at least {p + 2} models; there are {data.n_models}."
        )
    return InputError("The predictors are collinear: drop one, or use ClimLoco with shrinkage.")


def _line_details(data: ConstraintData) -> dict[str, Any]:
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


def _formula(data: ConstraintData, method: str, options: dict[str, Any]) -> Parts:
    formula, dataset = _BROADCASTING[method], data._dataset.reset_coords(drop=True)
    _check_options(method, formula, 3, options)
    if not data.target_dims:
        parts = formula(data.moments(), data.observed, data.noise, **options)
        if np.isnan(parts).any():
            raise _unusable(data, method)
        return xr.Dataset(dict(zip(("centre", "scale", "df"), parts, strict=True))), _line_details(
            data
        )

    def cells(*arrays: np.ndarray) -> closed_forms.Student:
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


def _exact(data: ConstraintData, seed: int | None) -> Parts:
    problem = data.moments(), data.observed, data.noise
    if np.isnan(closed_forms.noiseless(*problem)).any():
        raise _unusable(data, "exact")
    centre, scale, df = closed_forms.reference_posterior(*problem)
    return xr.Dataset(
        {"centre": ("component", centre), "scale": ("component", scale), "df": df}
    ), _line_details(data)


def _climwip(
    data: ConstraintData,
    seed: int | None,
    performance: float | None = None,
    independence: float = 0.5,
) -> Parts:
    x, y = data.points("climwip")
    weights, radius = weighting.climwip(x, y, data.observed, performance, independence)
    details = {
        "performance": radius,
        "weights": dict(zip(data.models, weights.tolist(), strict=True)),
    }
    return xr.Dataset({"values": ("draw", y), "weights": ("draw", weights)}), details


def _bootstrap(data: ConstraintData, seed: int | None, draws: int = 20_000) -> Parts:
    seed = resolve_seed(seed)
    values = weighting.bootstrap(
        *data.points("bootstrap"), data.observed, data.noise, draws, stream(seed, "bootstrap")
    )
    return xr.Dataset({"values": ("draw", values), "weights": ("draw", np.ones(draws))}), {
        "seed": seed
    }


def constrain(
    data: ConstraintData, method: str = "bayes", *, seed: int | None = None, **options: Any
) -> Constraint:
    """Constrain Y by one method.

    | `method` | What it is | Options |
    |---|---|---|
    | `bayes` | `ClimLoco`'s posterior predictive | the model's and the sampler's |
    | `bayes-hec` | `HEC`'s posterior predictive | the model's and the sampler's |
    | `exact` | `bayes` under reference priors, by integration | |
    | `climloco` | Portmann et al.'s equation 26 | `known_parameters` (equation 24) |
    | `noiseless` | Their equation 15 | `known_parameters` (equation 14) |
    | `unconstrained` | Their equation 6 | `known_parameters` (equation 2) |
    | `hec` | Bowman et al.'s equations 17 and 23 | `ddof`: moments divide by M - ddof |
    | `cox` | Cox et al. 2018 | `ddof`: the residual variance divides by M - ddof |
    | `climwip` | Knutti et al.'s weights | the radii `performance` and `independence` |
    | `bootstrap` | The noisy regression on resampled models | `draws` |

    The five from `climloco` to `cox` broadcast over many targets, lazily on Dask arrays. A target
    that is masked, has too few models or has collinear predictors is NaN.
    """
    if not isinstance(data, ConstraintData):
        raise InputError(f"Expected a ConstraintData; got {type(data).__name__}.")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method.startswith("bayes"):
        family = ClimLoco if method == "bayes" else HEC
        own = {
            n: options.pop(n) for n in list(options) if n in inspect.signature(family).parameters
        }
        return family(data, **own).fit(seed, **options)
    if not data.target_dims and method != "unconstrained":
        data._warn_of_extrapolation()
    if method in _BROADCASTING:
        estimate, details = _formula(data, method, options)
    else:
        function: Any = {"exact": _exact, "climwip": _climwip, "bootstrap": _bootstrap}[method]
        _check_options(method, function, 2, options)
        estimate, details = function(data, seed, **options)
    groups = {"estimate": estimate, "input_data": data._dataset}
    return Constraint.from_groups(groups, method=method, options=options, details=details)


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(TableSettings):
    target: str
    units: str
    level: float


class MethodComparison(TableResult):
    """One row per method: mean, median, standard deviation and interval."""

    kind = "method comparison"
    settings: ComparisonSettings

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the intervals."""
        settings = self.settings
        labels = {"target": settings.target, "units": settings.units, "level": settings.level}
        return figures().plot_intervals(self.summary(), ax=ax, **labels)

    def headline(self) -> str:
        return f"{self.settings.target} by each method, with {self.settings.level:.0%} intervals."


def compare_methods(
    data: ConstraintData,
    methods: Sequence[str] | None = None,
    *,
    level: float = 0.9,
    seed: int | None = None,
) -> MethodComparison:
    """Constrain Y by several methods; by default all that the data allow, without MCMC."""
    data.single("compare_methods")
    if methods is None:
        methods = (
            ["unconstrained", "noiseless", "hec", "cox", "climloco", "exact"]
            if data.n_models
            else ["hec"]
        )
        methods += ["bootstrap", "climwip"] if data.models else []
    rows = {method: constrain(data, method, seed=seed).to_dict(level) for method in methods}
    table = pd.DataFrame(rows).T.rename_axis("method")
    return MethodComparison.from_table(table, target=data.target, units=data.units, level=level)
