"""The real world's extremes as one more draw from the climate models, updated by its record."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import InputError, notify, unknown
from bayes_oc.extremes.closed_form.gev import PARAMETERS, Array, Climate
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.extremes.model import assumptions, perfect_model
from bayes_oc.extremes.results.fit import ExtremesFit
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.folds import Fold
from bayes_oc.inference.model import BayesianModel

if TYPE_CHECKING:
    import pymc as pm

FEWEST_YEARS, FEWEST_YEARS_ALONE = 10, 30
_WIDE = {"shift": (20, 10, 1, 0.2, 0.25), "scale": (20, 1, 1, 0.25)}
"""The sd of each parameter's vague prior. Those of a location and its slope are in scales."""
_SPREAD = {"shift": (1, 0.25, 0.2, 0.05, 0.05), "scale": (1, 0.1, 0.2, 0.05)}
"""How much climate models differ, in the same units. The prior allows a factor of five."""


class ExtremesModel(BayesianModel[ExtremesFit]):
    """Annual extremes that follow global warming, in the climate models and in the real world.

    Each world's maxima or minima have a generalised extreme value (GEV) distribution. The worlds'
    parameters are normal with an unknown mean and covariance, and correlated within a family of
    models. The real world is a new family, whose location may differ from the models' by any
    amount. If the data have no runs, the record is fitted alone under a vague prior.

    After Robin and Ribes 2020, doi:10.5194/ascmo-6-205-2020.

    Args:
        data: The runs and the record.
        form: "shift" for temperature: the location and the log of the scale are linear in
            warming. "scale" for rainfall: location and scale grow by one factor per degree.
        kappa: How many times as far from the models' mean the real world may lie as a model does.
        leave_out: A year of the record that is not fitted, such as that of the event in question.
        priors: Laid over the defaults. With runs they are `mu` and `covariance` (of the models'
            parameters), `family_correlation`, and `bias` (of the real world's location). Without
            runs there is only `theta`.

    Examples:
        >>> import bayes_oc as boc
        >>> model = boc.ExtremesModel(boc.datasets.synthetic_extremes())
        >>> list(model.priors)
        ['mu', 'covariance', 'family_correlation', 'bias']
        >>> model.fit(seed=1).return_level(100, warming=2.0)  # doctest: +SKIP
    """

    fit_class = ExtremesFit
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"draws": 1000, "tune": 400}

    def __init__(
        self,
        data: ExtremesData,
        *,
        form: str = "shift",
        kappa: float = 1.0,
        leave_out: int | None = None,
        priors: Priors | None = None,
    ) -> None:
        if not isinstance(data, ExtremesData):
            raise InputError(f"Expected an ExtremesData; got {type(data).__name__}.")
        if form not in PARAMETERS:
            raise unknown("form", form, PARAMETERS)
        if not isinstance(kappa, Real) or not 0 < kappa < np.inf:
            raise InputError(f"kappa must be a positive number; got {kappa!r}.")
        if kappa != 1 and not data.models:
            raise InputError("kappa scales the climate models' spread, and there are no runs.")
        if leave_out is not None and not (
            isinstance(leave_out, Integral) and leave_out in data.years
        ):
            raise InputError(f"leave_out must be a year of the record; got {leave_out!r}.")
        if form == "scale":
            data.check_positive()
        self.data: ExtremesData = data
        self.form: str = form
        self.kappa: float = float(kappa)
        self.leave_out: int | None = None if leave_out is None else int(leave_out)
        self.climate: Climate = Climate(form, data.minima)
        self._check_length()
        super().__init__(priors, data=data, form=form, kappa=self.kappa, leave_out=self.leave_out)

    def _check_length(self) -> None:
        if not len(self.data.years):
            return  # Runs alone can still be cross-validated.
        count = self.data.observed(self.leave_out).sizes["year"]
        if count < FEWEST_YEARS:
            raise InputError(
                f"The record is too short: it has {count} year(s), and {FEWEST_YEARS} are needed."
            )
        if count < FEWEST_YEARS_ALONE and not self.data.models:
            notify(
                f"The record is too short to be fitted alone: its {count} years say little of the "
                "tail or the trend, so the priors will decide them. Give climate models' runs."
            )

    @property
    def _typical(self) -> Array:
        """Parameters of about the right size, without a trend or a shape."""
        if not self.data.models:
            return self.climate.without_trend(self.data.observed(self.leave_out)["value"].values)
        typical = np.median(self.data.estimates(self.form)["theta"].values, axis=0)
        return np.where(np.isin(np.arange(len(typical)), (0, 2)), typical, 0.0)

    def default_priors(self) -> dict[str, Prior]:
        """Vague priors, scaled to the data so that the units do not matter."""
        typical = self._typical
        sizes = self.climate.natural_sizes(typical)

        def named(values: Array) -> dict[str, float]:
            return dict(zip(self.climate.parameters, values, strict=True))

        wide = sizes * _WIDE[self.form]
        vague = Prior("Normal", mu=named(typical), sigma=named(wide))
        if not self.data.models:
            return {"theta": vague}
        spread = named(sizes * _SPREAD[self.form])
        return {
            "mu": vague,
            "covariance": Prior("LKJ", eta=2, sd_median=spread, sd_log_sd=0.8),
            "family_correlation": Prior("Beta", alpha=2, beta=2),
            "bias": Prior("Normal", mu=0, sigma=wide[0]),
        }

    def define(self, model: "pm.Model") -> None:
        """The real world's parameters `theta`, and its `record`."""
        import pytensor.tensor as pt

        from bayes_oc.extremes.model.distribution import GEV
        from bayes_oc.inference.parts.variables import from_prior

        if not len(self.data.years):
            raise InputError("There is no record to fit: give the data observations.")
        record = self.data.observed(self.leave_out)
        model.add_coords({"parameter": self.climate.parameters, "year": record["year"].values})
        if self.data.models:
            theta = self._one_more_world(model)
        else:
            theta = from_prior("theta", self.priors["theta"], "parameter")
        location, scale = self.climate.location_and_scale(theta, record["warming"].values, pt)
        values, minima = record["value"].values, self.data.minima
        GEV("record", location, scale, theta[-1], minima=minima, observed=values, dims="year")

    def _one_more_world(self, model: "pm.Model") -> Any:
        """The climate models' hierarchy, and the real world's parameters as a draw from it."""
        from bayes_oc.inference.parts.covariance import multivariate_normal
        from bayes_oc.inference.parts.related_estimates import RelatedEstimates
        from bayes_oc.inference.parts.variables import from_prior

        priors, estimates = self.priors, self.data.estimates(self.form)
        model.add_coords({"other_parameter": self.climate.parameters, "model": self.data.models})
        mu = from_prior("mu", priors["mu"], "parameter")
        square = ("parameter", "other_parameter")
        covariance = from_prior("covariance", priors["covariance"], square)
        correlation = from_prior("family_correlation", priors["family_correlation"], positive=True)
        RelatedEstimates(
            "estimates",
            mu,
            covariance,
            correlation,
            families=list(self.data.families.values()),
            errors=estimates["covariance"].values,
            observed=estimates["theta"].values,
            dims=("model", "parameter"),
        )
        is_location = np.eye(len(self.climate.parameters))[0]
        centre = mu + is_location * from_prior("bias", priors["bias"])
        return multivariate_normal("theta", centre, self.kappa**2 * covariance, dims="parameter")

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        """Coordinates without units, in which the record stays inside the distribution's bound."""
        from bayes_oc.extremes.model.coordinates import GivenTheModels, RecordInside
        from bayes_oc.inference.evaluation import observed_values
        from bayes_oc.inference.parts.transforms import Affine, with_coordinates

        # From the PyMC model, which may hold simulated data.
        observed = observed_values(model)
        warming = self.data.observed(self.leave_out)["warming"].values
        record = self.climate, observed["record"], warming
        if not self.data.models:
            return with_coordinates(model, {"theta": RecordInside(*record)})
        typical = observed["estimates"].mean(0)
        theta = GivenTheModels(*record, typical)
        spread = self.climate.natural_sizes(typical) * _SPREAD[self.form]
        transforms = {
            "theta": theta,
            "mu": Affine(typical, spread / 2),
            "bias": Affine(theta.centre[0] - typical[0], spread[0]),
        }
        return with_coordinates(model, transforms)

    def inputs(self) -> dict[str, xr.Dataset]:
        """The `record`, and the `runs` if there are any."""
        return self.data.inputs()

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        """The model from its saved `inputs`."""
        return cls(ExtremesData.from_inputs(inputs), **options)

    def assumptions(self) -> list[Assumption]:
        """The choices that a return level may rest on, each with alternatives."""
        return assumptions.of_extremes(
            self.data, self.priors, self.form, self.kappa, self.leave_out
        )

    def ensemble_members(self) -> dict[str, str]:
        """Each climate model's family."""
        if not self.data.models:
            raise InputError("There are no climate models' runs to cross-validate.")
        return self.data.families

    def hold_out(self, names: list[str], seed: int, **options: Any) -> Fold:
        """Predict these models' return levels from the other models and one member of their own.

        Args:
            names: The models. Each is seen in the years of the record, or else in 1940-2024.
            seed: Fixes every random number.
            **options: For `fit`.

        Returns:
            The predictions of this model, of the member alone, and of the other models shifted to
            the member's mean. The truth is the fit to all the held-out model's runs.
        """

        def models_of(data: ExtremesData) -> dict[str, BayesianModel[ExtremesFit]]:
            return {
                type(self).__name__: self.replace(data=data, leave_out=None),
                perfect_model.ALONE: ExtremesModel(data.without_runs(), form=self.form),
            }

        return perfect_model.fold(self.data, self.climate, models_of, names, seed, options)
