"""The standardised errors as a PyMC model, so that a short record widens the interval."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_oc.calibration.closed_form import sinh_arcsinh
from bayes_oc.calibration.model.assumptions import of_errors
from bayes_oc.calibration.results.learned import IntervalCalibration
from bayes_oc.core.estimate import Estimate, StudentEstimate
from bayes_oc.core.options import stream
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.settings import fields_of, to_json
from bayes_oc.errors import InputError, check_level, notify
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.fit import Fit, FitSettings, Quantities
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

_MOST_PLACES, _FEWEST_ERRORS, _PREDICTIVE_DRAWS = 3000, 3, 20_000
_SHAPE = ("bias", "scale", "skew", "tails")


def _by_place(errors: xr.DataArray) -> np.ndarray:
    """Flatten the places' dimensions, to give (place, time)."""
    return errors.transpose(..., "time").values.reshape(-1, errors.sizes["time"])


def _fitted_means(learned: xr.Dataset) -> np.ndarray:
    """How many different mean errors the correction took from a member, at each place."""
    places = learned["errors"].transpose(..., "time").dims[:-1]
    bias = np.sort(learned["bias"].transpose(*places, "member", "season").values)
    distinct = np.isfinite(bias[..., 0]) + (np.diff(bias) > 0).sum(-1)
    return np.ravel(distinct.max(-1))


@dataclass(frozen=True, kw_only=True)
class ErrorOptions:
    skew: bool
    tails: bool
    pool: bool


@dataclass(frozen=True, kw_only=True)
class ErrorFitSettings(FitSettings):
    options: ErrorOptions


class ErrorFit(Fit):
    """The posterior of `ErrorModel`. A calibration's `intervals` and `verify` take it."""

    kind = "error fit"
    settings: ErrorFitSettings

    def factors(self, levels: float | Sequence[float] = 0.9) -> xr.Dataset:
        """The ends of the posterior predictive's intervals, as multiples of the spread.

        Args:
            levels: The probability of the interval, or several.

        Returns:
            `lower` and `upper` (level, and the places' dims), without units. They are NaN at a
            place that had too few errors.
        """
        values = np.array([check_level(level) for level in np.atleast_1d(levels)])
        template = self.group("input_learned")["rmse_factor"]
        ends = np.full((2, len(values), template.size), np.nan)
        # Evenly spaced normal quantiles, shuffled, leave less Monte Carlo error than random ones.
        normal = stream(self.seed, "factors").permutation(
            ndtri((np.arange(_PREDICTIVE_DRAWS) + 0.5) / _PREDICTIVE_DRAWS)
        )
        shape = self._shape()
        for i, place in enumerate(self.posterior["place"].values):
            draws = sinh_arcsinh(normal, *(np.resize(x[..., i], normal.size) for x in shape))
            ends[:, :, place] = np.quantile(draws, [(1 - values) / 2, (1 + values) / 2])
        blank = template.expand_dims(level=values)
        return xr.Dataset(
            {
                name: blank.copy(data=x.reshape(blank.shape))
                for name, x in zip(("lower", "upper"), ends, strict=True)
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The errors that were learned from, against the posterior predictive.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        predicted = self.quantities()["next standardised error"]
        from bayes_oc.calibration.figures import plot_errors

        return plot_errors(self.group("input_learned")["errors"], predicted, ax=ax)

    def _shape(self) -> list[np.ndarray]:
        """Bias, scale, skew and tails, each (chain, draw, place)."""
        posterior = self.posterior
        full = tuple(posterior.sizes[dim] for dim in ("chain", "draw", "place"))
        parameters = (posterior.get(f"place_{name}", posterior.get(name)) for name in _SHAPE)
        return [
            np.broadcast_to(default if x is None else x.values.reshape(*full[:2], -1), full)
            for x, default in zip(parameters, (0.0, 1.0, 0.0, 1.0), strict=True)
        ]

    def quantities(self) -> Quantities:
        rng, shape = stream(self.seed, "prediction"), self._shape()
        chains, draws, places = shape[0].shape
        anywhere = rng.integers(places, size=(chains, draws, 1))
        chosen = [np.take_along_axis(x, anywhere, -1)[..., 0] for x in shape]
        values = {
            "next standardised error": sinh_arcsinh(rng.normal(size=(chains, draws)), *chosen)
        }
        values |= {
            f"mean {name}": x.mean(-1)
            for name, x in zip(_SHAPE, shape, strict=True)
            if name in self.posterior
        }
        return {name: xr.DataArray(x, dims=("chain", "draw")) for name, x in values.items()}

    def closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        if any(astuple(self.settings.options)):
            raise InputError("The closed form is for skew=False, tails=False and pool=False.")
        errors, pairs = self.group("input_errors")["errors"].values, {}
        bias, scale, *_ = self._shape()
        for i, place in enumerate(self.posterior["place"].values[:3]):
            z = errors[i][np.isfinite(errors[i])]
            n, sd = len(z), z.std(ddof=1)
            normal = stream(self.seed, f"check {i}").normal(size=bias.shape[:2])
            for name, draws, factor in (
                ("bias", bias[..., i], 1 / n),
                ("next error", sinh_arcsinh(normal, bias[..., i], scale[..., i]), 1 + 1 / n),
            ):
                exact: Estimate = StudentEstimate(z.mean(), sd * np.sqrt(factor), n - 1)
                pairs[f"{name} at place {place}"] = (
                    xr.DataArray(draws, dims=("chain", "draw")),
                    exact,
                )
        reference = not any(prior.is_proper for prior in self.priors.values())
        return pairs, "" if reference else 'The closed form is for the "reference" priors.'

    def headline(self) -> str:
        places = self.posterior.sizes["place"]
        return f"Standardised errors at {places} place(s). {self.diagnostics!r}"


class ErrorModel(BayesianModel[ErrorFit]):
    """A calibration's standardised errors, (y - p) / sigma, as independent sinh-arcsinh draws.

    Args:
        calibration: From `calibrate`.
        skew: Allow skew.
        tails: Allow tails heavier or lighter than the normal's.
        pool: Let places share skew and tails, and draw their bias and scale from one population.
        priors: Overrides by name, or "reference" for the priors of the Gaussian closed form.

    Examples:
        >>> forecast, observed = boc.datasets.synthetic_forecast(months=120, shape=(2, 3))
        >>> calibration = boc.calibrate(forecast, observed, (1981, 1990))
        >>> list(boc.ErrorModel(calibration, tails=False, pool=True).priors)
        ['bias', 'scale', 'skew', 'bias_spread', 'scale_spread']
    """

    fit_class = ErrorFit
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"draws": 1000, "tune": 600}

    def __init__(
        self,
        calibration: IntervalCalibration,
        *,
        skew: bool = True,
        tails: bool = True,
        pool: bool = False,
        priors: Priors | str | None = None,
    ) -> None:
        if not isinstance(calibration, IntervalCalibration):
            raise InputError(
                f"Expected the result of calibrate(); got {type(calibration).__name__}."
            )
        self.calibration = calibration
        self._chosen = ErrorOptions(skew=bool(skew), tails=bool(tails), pool=bool(pool))
        if (size := calibration.learned["rmse_factor"].size) > _MOST_PLACES:
            raise InputError(
                f"{size} places are too many for MCMC; calibrate at most {_MOST_PLACES} at a time."
            )
        self._learned = calibration.learned.compute()
        errors = _by_place(self._learned["errors"])
        counts = np.isfinite(errors).sum(1)
        means = _fitted_means(self._learned) * bool(calibration.settings.climatology)
        self._places = np.flatnonzero(counts >= np.maximum(_FEWEST_ERRORS, 2 * means))
        if len(self._places) < (2 if pool else 1):
            raise InputError(
                f"The model needs {'two places' if pool else 'a place'} with "
                f"{_FEWEST_ERRORS} or more errors."
            )
        if short := np.count_nonzero(counts) - len(self._places):
            notify(
                f"Left out {short} of {np.count_nonzero(counts)} places, which have fewer than "
                f"{_FEWEST_ERRORS} errors, or than two for each mean that was removed."
            )
        # The climatology correction was fitted to these errors, so later ones will be larger.
        # An unpooled bias already accounts for one fitted mean.
        n, k = counts[self._places], means[self._places]
        variance_ratio = (n + k) / (n - k) * np.where(bool(pool) | (k == 0), 1, (n - 1) / (n + 1))
        self._errors, self._inflation = errors[self._places], np.sqrt(variance_ratio)
        super().__init__(priors, calibration=calibration, **fields_of(self._chosen))

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        return {"reference": {"bias": Prior("Flat"), "scale": Prior("Jeffreys")}}

    def default_priors(self) -> dict[str, Prior]:
        priors = {
            "bias": Prior("Normal", mu=0, sigma=5),
            "scale": Prior("LogNormal", mu=0, sigma=1.5),
        }
        if self._chosen.skew:
            priors["skew"] = Prior("Normal", mu=0, sigma=0.5)
        if self._chosen.tails:
            priors["tails"] = Prior("LogNormal", mu=0, sigma=0.3)
        if self._chosen.pool:
            priors |= {
                "bias_spread": Prior("HalfNormal", sigma=2),
                "scale_spread": Prior("HalfNormal", sigma=1),
            }
        return priors

    def assumptions(self) -> list[Assumption]:
        return of_errors(self.priors, self._chosen.pool, len(self._places))

    def inputs(self) -> dict[str, xr.Dataset]:
        learned = self._learned.assign_attrs(settings=to_json(self.calibration.settings))
        inflated = self._errors * self._inflation[:, None]
        errors = xr.Dataset({"errors": (("place", "time"), inflated)})
        return {"learned": learned, "errors": errors}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        learned = inputs["learned"]
        if "settings" not in learned.attrs:
            raise InputError("A fit of format 1 lacks its calibration: pass its model as model=.")
        settings = json.loads(learned.attrs["settings"])
        return cls(IntervalCalibration.from_groups({"learned": learned}, **settings), **options)

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.calibration.model.distribution import SinhArcsinh
        from bayes_oc.inference.parts.variables import from_prior

        has_error, priors = np.isfinite(self._errors), self.priors
        model.add_coords({"place": self._places, "case": range(has_error.sum())})
        place = pm.Data("place_of_case", has_error.nonzero()[0], dims="case")

        dims = None if self._chosen.pool else "place"
        parameters = {
            name: from_prior(name, priors[name], dims, positive=name in ("scale", "tails"))
            for name in _SHAPE
            if name in priors
        }
        if self._chosen.pool:
            shift, stretch = (
                from_prior(f"{name}_spread", priors[f"{name}_spread"])
                * pm.Normal(f"{name}_offset", dims="place")
                for name in ("bias", "scale")
            )
            bias, scale = parameters["bias"] + shift, parameters["scale"] * pm.math.exp(stretch)
            parameters["bias"] = pm.Deterministic("place_bias", bias, dims="place")
            parameters["scale"] = pm.Deterministic("place_scale", scale, dims="place")
        # The parameters are those of later errors. The data stay as given, whatever the options.
        inflation = pm.Data("inflation", self._inflation, dims="place")
        parameters |= {name: parameters[name] / inflation for name in ("bias", "scale")}
        by_case = {name: x[place] if x.ndim else x for name, x in parameters.items()}
        SinhArcsinh("errors", **by_case, observed=self._errors[has_error], dims="case")
