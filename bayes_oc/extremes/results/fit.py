"""The posterior of the real world's extremes, and the questions that it answers."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import SampleEstimate
from bayes_oc.core.options import derive_seed
from bayes_oc.core.warming import Warming as WarmingByYear
from bayes_oc.core.warming import When
from bayes_oc.errors import InputError, listed
from bayes_oc.extremes.closed_form.gev import Array, Climate
from bayes_oc.extremes.closed_form.quadrature import posterior_by_quadrature
from bayes_oc.extremes.data.extremes_data import ExtremesData
from bayes_oc.extremes.results import questions
from bayes_oc.extremes.results.attribution import (
    Attribution,
    median_and_interval,
    probability_estimate,
)
from bayes_oc.extremes.results.questions import Warming
from bayes_oc.inference.fit import INPUT, ClosedForms, Fit, Quantities, stacked, unstacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ExtremesFit(Fit):
    """The real world's return levels and probabilities, at any level of global warming.

    Wherever a method takes `warming`, that is forced global warming in °C over 1850-1900. It is a
    number, or an `Estimate` whose uncertainty is then carried. By default it is that of the
    record's last year.

    Examples:
        >>> import bayes_oc as boc
        >>> fit = boc.ExtremesModel(boc.datasets.synthetic_extremes()).fit(1)  # doctest: +SKIP
        >>> fit.return_level(100, warming=2.0)  # doctest: +SKIP
        >>> fit.attribute(value=40.0).ratio  # doctest: +SKIP
    """

    kind = "extremes"

    @cached_property
    def data(self) -> ExtremesData:
        """The runs and the record."""
        names = [name for name in self.tree.children if name.startswith(INPUT)]
        return ExtremesData.from_inputs({x.removeprefix(INPUT): self.group(x) for x in names})

    @property
    def climate(self) -> Climate:
        """The formulas that turn `parameter_draws` into levels and probabilities."""
        return Climate(self.settings.options["form"], self.data.minima)

    @property
    def record(self) -> xr.Dataset:
        """The `value` and the `warming` of the years that were fitted."""
        return self.data.observed(self.settings.options["leave_out"])

    @property
    def parameter_draws(self) -> Array:
        """The real world's parameters, shaped (parameter, draw)."""
        return stacked(self.posterior["theta"]).T

    def _warming(self, warming: Warming | WarmingByYear, year: When = None) -> Array:
        count, seed = self.parameter_draws.shape[1], derive_seed(self.seed, "warming")
        level = questions.warming_of(warming, year, self.data)
        return questions.warming_draws(level, self.data, count, seed)

    def return_level(
        self, period: float, warming: Warming | WarmingByYear = None, *, year: When = None
    ) -> SampleEstimate:
        """The value that a year's extreme passes with the probability 1 / `period`.

        Args:
            period: The return period in years.
            warming: In °C over 1850-1900: a number or an `Estimate`. With `year`, a global
                projection under any pathway, whose forced warming is taken.
            year: A year or period of that projection. Without one, a past year.

        Returns:
            The level's distribution, in the units of the record.

        Warns:
            DataWarning: If the period or the warming is far beyond the data.
        """
        period = questions.checked_period(period, self.data, self.record.sizes["year"])
        levels = self.climate.return_level(
            self.parameter_draws, period, self._warming(warming, year)
        )
        return SampleEstimate(levels, units=self.data.units)

    def return_levels(
        self,
        periods: Sequence[float] = (10, 100),
        warming: Sequence[Warming] = (0.0, None, 2.0, 3.0),
        level: float = 0.9,
    ) -> pd.DataFrame:
        """A table of return levels.

        Args:
            periods: The return periods in years.
            warming: Levels of warming, each a number, an `Estimate`, or None for now.
            level: The probability of the intervals.

        Returns:
            The `median`, `lower` and `upper` in the units of the record, by `period` and `warming`.
            An `Estimate` of warming is labelled with its median.
        """
        rows = []
        for period in np.atleast_1d(periods):
            for one in warming if isinstance(warming, Sequence | np.ndarray) else [warming]:
                estimate = self.return_level(period, one)
                labels = {"period": period, "warming": float(np.median(self._warming(one)))}
                rows.append(labels | median_and_interval(estimate, level))
        return pd.DataFrame(rows).set_index(["period", "warming"])

    def probability(
        self, value: float, warming: Warming | WarmingByYear = None, *, year: When = None
    ) -> SampleEstimate:
        """The probability that a year's maximum is above `value`, or its minimum below.

        Args:
            value: In the units of the record.
            warming: As for `return_level`.
            year: As for `return_level`.

        Returns:
            The distribution of the yearly probability. Its `mean` is the predictive probability.

        Warns:
            DataWarning: If the value is beyond the fitted bound in over 5% of the draws.
        """
        value, levels = questions.number(value, "The value"), self._warming(warming, year)
        draws = self.climate.probability(self.parameter_draws, value, levels)
        questions.warn_if_beyond_the_bound(draws, value, float(np.median(levels)), self.data)
        return probability_estimate(draws)

    def attribute(
        self,
        year: int | None = None,
        *,
        value: float | None = None,
        warming: Warming = None,
        reference: float = 0.0,
    ) -> Attribution:
        """Compare an event's probability and intensity with those in a world without warming.

        Args:
            year: The event's year, which gives its value and its warming unless those are given.
            value: The event's value, in the units of the record.
            warming: The warming at which to see the event: a number or an `Estimate`.
            reference: The warming to compare with, in °C over 1850-1900.

        Returns:
            The two probabilities, their ratio, and the change in intensity.

        Raises:
            InputError: If the event is beyond the fitted bound in every draw.
        """
        value = questions.event_value(year, value, self.data)
        if isinstance(warming, WarmingByYear):
            raise InputError("Give the projection's warming in one year: `forced().warming(2050)`.")
        if warming is None and year is not None:
            warming = self.data.warming_in(year)
        theta, climate = self.parameter_draws, self.climate
        levels, reference = self._warming(warming), questions.number(reference, "reference")
        level = float(np.median(levels))
        probability = climate.probability(theta, value, levels)
        before = climate.probability(theta, value, self._warming(reference))
        if not (probability.any() or before.any()):
            raise InputError(
                f"{self.data.with_units(value)} is beyond the fitted bound in every draw, with and "
                "without warming. Check its units, or add the event to the record."
            )
        questions.warn_if_beyond_the_bound(probability, value, level, self.data)
        questions.warn_if_no_extreme(probability, before, value, self.data)
        # The shape does not change, so equally rare events lie equally many scales out.
        as_rare = climate.value(theta, climate.standardised(theta, value, levels), reference)
        draws = {
            "probability": ("draw", probability),
            "probability_before": ("draw", before),
            "intensity_change": ("draw", value - as_rare),
        }
        fitted = self.record["value"].to_series()
        return Attribution.from_groups(
            {"draws": xr.Dataset(draws)},
            value=value,
            units=self.data.units,
            year=None if year is None else int(year),
            in_record=bool(fitted.get(year) == value),
            warming=level,
            reference=reference,
            minima=self.data.minima,
        )

    def _quoted(self, theta: Array) -> dict[str, Array]:
        now = self.data.warming_in(self.data.now)
        levels = {"now": now, "without warming": 0.0, "at 2 °C": 2.0, "at 3 °C": 3.0}
        return {
            f"100-year level {words}": self.climate.return_level(theta, 100, warming)
            for words, warming in levels.items()
        }

    def quantities(self) -> Quantities:
        """Draws (chain, draw) of the 100-year level: now, without warming, and at 2 and 3 °C."""
        return {
            name: unstacked(draws, self.posterior, units=self.data.units)
            for name, draws in self._quoted(self.parameter_draws).items()
        }

    def summary_quantities(self) -> Quantities:
        """The 100-year levels, and the real world's parameters."""
        return self.quantities() | {"theta": self.posterior["theta"]}

    def closed_form(self) -> ClosedForms:
        """The 100-year levels by quadrature over the real world's parameters."""
        if self.settings.extensions:
            raise InputError(f"The closed form lacks your {listed(self.settings.extensions)}.")
        record = self.record
        points, weights = posterior_by_quadrature(
            self.climate,
            record["value"].values,
            record["warming"].values,
            *self._normal_priors(),
            near=self.parameter_draws,
        )
        exact, used = self._quoted(points[:, weights > 0]), weights[weights > 0]
        pairs = {
            x: (draws, SampleEstimate(exact[x], used)) for x, draws in self.quantities().items()
        }
        note = "The quadrature is given the draws of the climate models' mean and covariance."
        return dict(pairs), note if self.data.models else ""

    def _normal_priors(self) -> tuple[Array, Array]:
        """The means and covariances of the real world's prior: one, or one for each draw."""
        if self.data.models:
            means = stacked(self.posterior["mu"]).copy()
            means[:, 0] += stacked(self.posterior["bias"])
            kappa = self.settings.options["kappa"]
            return means, kappa**2 * stacked(self.posterior["covariance"])
        prior, names = self.priors["theta"], self.climate.parameters
        if prior.distribution != "Normal" or set(prior.parameters) != {"mu", "sigma"}:
            raise InputError(f"The closed form needs a prior Normal(mu, sigma); got {prior!r}.")
        given, ones = prior.arrays(names), np.ones(len(names))
        return (given["mu"] * ones)[None], np.diag(given["sigma"] ** 2 * ones)[None]

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Return levels without warming and now, with the record.

        Args:
            ax: Where to draw.
            level: The probability of the bands.

        Returns:
            The axes. `plots.plot_return_levels` has more options.
        """
        from bayes_oc.extremes.figures import plot_return_levels

        return plot_return_levels(self, level=level, ax=ax)
