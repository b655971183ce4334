"""The standardised errors as a PyMC model, so that a short record widens the interval."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_oc.calibration.intervals import IntervalCalibration
from bayes_oc.errors import InputError, check_level
from bayes_oc.inference.estimate import Estimate, StudentEstimate
from bayes_oc.inference.model import BayesianModel, Fit, Quantities
from bayes_oc.inference.options import stream
from bayes_oc.inference.priors import Prior, Priors
from bayes_oc.inference.result import draw_figure

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

_MOST_PLACES, _FEWEST_ERRORS, _PREDICTIVE_DRAWS = 3000, 3, 20_000
_SHAPE = ("bias", "scale", "skew", "tails")


def _error(normal: Any, bias: Any, scale: Any, skew: Any = 0.0, tails: Any = 1.0) -> Any:
    """The sinh-arcsinh transformation of Jones and Pewsey (2009)."""
    return bias + scale * np.sinh(tails * (np.arcsinh(normal) + skew))


def _by_place(errors: xr.DataArray) -> np.ndarray:
    return errors.transpose(..., "time").values.reshape(-1, errors.sizes["time"])


class ErrorFit(Fit):
    """The posterior of `ErrorModel`. A calibration's `intervals` and `verify` take it."""

    _kind = "error fit"

    def factors(self, levels: float | Sequence[float] = 0.9) -> xr.Dataset:
        """The posterior predictive's `lower` and `upper` multiples of the spread (level, ...)."""
        values = np.array([check_level(level) for level in np.atleast_1d(levels)])
        template = self._input("learned")["rmse_factor"]
        ends = np.full((2, len(values), template.size), np.nan)
        # Evenly spaced normal quantiles, shuffled, leave less Monte Carlo error than random ones.
        normal = stream(self.seed, "factors").permutation(
            ndtri((np.arange(_PREDICTIVE_DRAWS) + 0.5) / _PREDICTIVE_DRAWS)
        )
        shape = self._shape()
        for i, place in enumerate(self.posterior["place"].values):
            draws = _error(normal, *(np.resize(x[..., i], normal.size) for x in shape))
            ends[:, :, place] = np.quantile(draws, [(1 - values) / 2, (1 + values) / 2])
        blank = template.expand_dims(level=values)
        return xr.Dataset(
            {
                name: blank.copy(data=x.reshape(blank.shape))
                for name, x in zip(("lower", "upper"), ends, strict=True)
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The errors that were learned from, against the posterior predictive."""
        predicted = self._quoted()["next standardised error"]
        return draw_figure("plot_errors", self._input("learned")["errors"], predicted, ax=ax)

    def _shape(self) -> list[np.ndarray]:
        """Bias, scale, skew and tails, each (chain, draw, place)."""
        posterior = self.posterior
        full = tuple(posterior.sizes[dim] for dim in ("chain", "draw", "place"))
        found = (posterior.get(f"place_{name}", posterior.get(name)) for name in _SHAPE)
        return [
            np.broadcast_to(default if x is None else x.values.reshape(*full[:2], -1), full)
            for x, default in zip(found, (0.0, 1.0, 0.0, 1.0), strict=True)
        ]

    def _quoted(self) -> Quantities:
        rng, shape = stream(self.seed, "prediction"), self._shape()
        chains, draws, places = shape[0].shape
        anywhere = rng.integers(places, size=(chains, draws, 1))
        chosen = [np.take_along_axis(x, anywhere, -1)[..., 0] for x in shape]
        values = {"next standardised error": _error(rng.normal(size=(chains, draws)), *chosen)}
        values |= {
            f"mean {name}": x.mean(-1)
            for name, x in zip(_SHAPE, shape, strict=True)
            if name in self.posterior
        }
        return {name: xr.DataArray(x, dims=("chain", "draw")) for name, x in values.items()}

    def _closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        if any(self._settings["options"].values()):
            raise InputError("The closed form is for skew=False, tails=False and pool=False.")
        errors, pairs = self._input("errors")["errors"].values, {}
        bias, scale, *_ = self._shape()
        for i, place in enumerate(self.posterior["place"].values[:3]):
            z = errors[i][np.isfinite(errors[i])]
            n, sd = len(z), z.std(ddof=1)
            normal = stream(self.seed, f"check {i}").normal(size=bias.shape[:2])
            for name, draws, factor in (
                ("bias", bias[..., i], 1 / n),
                ("next error", _error(normal, bias[..., i], scale[..., i]), 1 + 1 / n),
            ):
                exact: Estimate = StudentEstimate(z.mean(), sd * np.sqrt(factor), n - 1)
                pairs[f"{name} at place {place}"] = (
                    xr.DataArray(draws, dims=("chain", "draw")),
                    exact,
                )
        reference = not any(prior.is_proper for prior in self.priors.values())
        return pairs, "" if reference else 'The closed form is for the "reference" priors.'

    def _headline(self) -> str:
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
    """

    _sampler_defaults: ClassVar[dict[str, Any]] = {"draws": 1000, "tune": 600}

    def __init__(
        self,
        calibration: IntervalCalibration,
        *,
        skew: bool = True,
        tails: bool = True,
        pool: bool = False,
        priors: Priors | str | None = None,
        _errors: np.ndarray | None = None,
    ) -> None:
        if not isinstance(calibration, IntervalCalibration):
            raise InputError(
                f"Expected the result of calibrate(); got {type(calibration).__name__}."
            )
        self.calibration, self._chosen = (
            calibration,
            {"skew": bool(skew), "tails": bool(tails), "pool": bool(pool)},
        )
        if (size := calibration.learned["rmse_factor"].size) > _MOST_PLACES:
            raise InputError(
                f"{size} places are too many for MCMC; calibrate at most {_MOST_PLACES} at a time."
            )
        self._learned = calibration.learned.compute()
        errors = _by_place(self._learned["errors"])
        counts = np.isfinite(errors).sum(1)
        seasons = (
            len(calibration._settings["seasons"]) if calibration._settings["climatology"] else 0
        )
        self._places = np.flatnonzero(counts >= max(_FEWEST_ERRORS, 2 * seasons))
        if len(self._places) < (2 if pool else 1):
            raise InputError(
                f"The model needs {'two places' if pool else 'a place'} with "
                f"{_FEWEST_ERRORS} or more errors."
            )
        # The climatology correction was fitted to these errors, so later ones will be larger.
        # An unpooled bias already accounts for one fitted mean.
        n = counts[self._places, None]
        inflation = (
            (n + seasons) / (n - seasons) * (1 if pool or not seasons else (n - 1) / (n + 1))
        )
        self._errors = errors[self._places] * np.sqrt(inflation) if _errors is None else _errors
        super().__init__(priors, calibration=calibration, _errors=_errors, **self._chosen)

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        return {"reference": {"bias": Prior("Flat"), "scale": Prior("Jeffreys")}}

    def _default_priors(self) -> dict[str, Prior]:
        priors = {
            "bias": Prior("Normal", mu=0, sigma=5),
            "scale": Prior("LogNormal", mu=0, sigma=1.5),
        }
        if self._chosen["skew"]:
            priors["skew"] = Prior("Normal", mu=0, sigma=0.5)
        if self._chosen["tails"]:
            priors["tails"] = Prior("LogNormal", mu=0, sigma=0.3)
        if self._chosen["pool"]:
            priors |= {
                "bias_spread": Prior("HalfNormal", sigma=2),
                "scale_spread": Prior("HalfNormal", sigma=1),
            }
        return priors

    def _options(self) -> dict[str, Any]:
        return dict(self._chosen)

    def _inputs(self) -> dict[str, xr.Dataset]:
        return {
            "learned": self._learned,
            "errors": xr.Dataset({"errors": (("place", "time"), self._errors)}),
        }

    def _define(self, model: "pm.Model") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_oc.inference.variables import variable

        model.add_coord("place", self._places)
        pool = self._chosen["pool"]
        shape = {
            name: variable(
                name,
                self._priors[name],
                None if pool else "place",
                positive=name in ("scale", "tails"),
            )
            for name in _SHAPE
            if name in self._priors
        }
        if pool:
            offsets = {
                name: variable(f"{name}_spread", self._priors[f"{name}_spread"])
                * pm.Normal(f"{name}_offset", dims="place")
                for name in ("bias", "scale")
            }
            shape["bias"] = pm.Deterministic(
                "place_bias", shape["bias"] + offsets["bias"], dims="place"
            )
            shape["scale"] = pm.Deterministic(
                "place_scale", shape["scale"] * pt.exp(offsets["scale"]), dims="place"
            )
        bias, scale, skew, tails = (
            pt.shape_padright(shape[name]) if name in shape else default
            for name, default in zip(_SHAPE, (0.0, 1.0, 0.0, 1.0), strict=True)
        )
        known = np.isfinite(self._errors)
        u = (np.where(known, self._errors, 0) - bias) / scale
        if "skew" in shape or "tails" in shape:
            # sinh, cosh and arcsinh are written out, which is several times as fast.
            root = pt.sqrt(1 + u**2)
            growth = pt.exp(pt.sign(u) * pt.log(abs(u) + root) / tails - skew)
            normal, slope = (growth - 1 / growth) / 2, (growth + 1 / growth) / (2 * root)
            density = pt.log(slope) - normal**2 / 2 - pt.log(scale * tails)
        else:
            density = -(u**2) / 2 - pt.log(scale)
        total = pm.Potential(
            "errors", (known.astype(float) * (density - np.log(2 * np.pi) / 2)).sum()
        )
        pm.Deterministic("log_likelihood", total)

    def _finish(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> ErrorFit:
        return ErrorFit(ErrorFit._tree_of(groups, **settings))._diagnose()

    def _simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, Any]]:
        model = self.model
        from bayes_oc.inference.variables import draw_forward

        truth = draw_forward(
            model, [*self._priors, *(["place_bias", "place_scale"] * self._chosen["pool"])], 1, rng
        )
        shape = {
            name: truth.get(f"place_{name}", truth[name])[..., None]
            for name in _SHAPE
            if name in truth
        }
        errors = _error(rng.normal(size=self._errors.shape), **shape) + 0 * self._errors
        return self._replace(_errors=errors), truth
