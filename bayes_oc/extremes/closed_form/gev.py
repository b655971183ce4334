"""The generalised extreme value (GEV) distribution, with a location and scale that follow warming.

The shape is positive for a heavy tail and negative for a bounded one. SciPy's is its negative.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
REFERENCE_WARMING = 1.0
"""The location and scale among the parameters are those at this global warming, in °C."""
PARAMETERS = {
    "shift": ("location", "location_slope", "log_scale", "log_scale_slope", "shape"),
    "scale": ("log_location", "growth", "log_dispersion", "shape"),
}
"""Of each form: the distribution shifts, as for temperature, or it scales, as for rainfall."""
NEARLY_GUMBEL = 1e-9
"""A shape nearer to zero is replaced by this one, so that the formulas can divide by it."""


def shape_of(theta: Array) -> Array:
    return np.where(np.abs(theta[-1]) < NEARLY_GUMBEL, NEARLY_GUMBEL, theta[-1])


@dataclass(frozen=True)
class Climate:
    """The distribution of a year's extreme at any warming, for given parameters `theta`.

    `theta` has the parameters along its first axis. Its other axes broadcast against the values
    and the warming. A minimum is `location - scale * z`, where z is a standard GEV variable.
    """

    form: str = "shift"
    minima: bool = False

    @property
    def parameters(self) -> tuple[str, ...]:
        return PARAMETERS[self.form]

    @property
    def sign(self) -> float:
        """The direction in which values become more extreme."""
        return -1.0 if self.minima else 1.0

    def location_and_scale(self, theta: Any, warming: Any, math: Any = np) -> tuple[Any, Any]:
        """In the units of the values. `math` is NumPy or PyTensor."""
        excess = warming - REFERENCE_WARMING
        if self.form == "shift":
            return theta[0] + theta[1] * excess, math.exp(theta[2] + theta[3] * excess)
        location = math.exp(theta[0] + theta[1] * excess)
        return location, location * math.exp(theta[2])

    def standardised(self, theta: Any, value: Any, warming: Any, math: Any = np) -> Any:
        """How many scales a value lies beyond the location."""
        location, scale = self.location_and_scale(theta, warming, math)
        return self.sign * (value - location) / scale

    def value(self, theta: Array, standardised: Any, warming: Any) -> Array:
        """The value that lies so many scales beyond the location."""
        location, scale = self.location_and_scale(theta, warming)
        return np.asarray(location + self.sign * scale * standardised)

    def return_level(self, theta: Array, period: Any, warming: Any) -> Array:
        """The value that a year's extreme passes with the probability 1 / `period`."""
        shape, gumbel = shape_of(theta), -np.log(-np.log1p(-1 / period))
        return self.value(theta, np.expm1(shape * gumbel) / shape, warming)

    def mean(self, theta: Array, warming: Any) -> Array:
        shape = shape_of(theta)
        return self.value(theta, np.expm1(special.gammaln(1 - shape)) / shape, warming)

    def gumbel(self, theta: Array, value: Any, warming: Any) -> Array:
        """A value on the standard Gumbel scale. It is infinite beyond the distribution's bound."""
        shape = shape_of(theta)
        stretched = np.maximum(shape * self.standardised(theta, value, warming), -1)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log1p(stretched) / shape)

    def probability(self, theta: Array, value: Any, warming: Any) -> Array:
        """The probability that a year's extreme passes `value`."""
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-np.exp(-self.gumbel(theta, value, warming))))

    def log_density(self, theta: Array, value: Any, warming: Any) -> Array:
        gumbel = self.gumbel(theta, value, warming)
        scale = self.location_and_scale(theta, warming)[1]
        with np.errstate(over="ignore", invalid="ignore"):
            density = -np.log(scale) - (1 + shape_of(theta)) * gumbel - np.exp(-gumbel)
        return np.where(np.isfinite(gumbel), density, -np.inf)

    def without_trend(self, values: Array) -> Array:
        """The parameters of an unchanging Gumbel distribution with these values' mean and sd."""
        scale = values.std() * np.sqrt(6) / np.pi
        location = values.mean() - self.sign * np.euler_gamma * scale
        if self.form == "shift":
            return np.array([location, 0, np.log(scale), 0, 0])
        location = max(location, values.mean() / 2)
        return np.array([np.log(location), 0, np.log(scale / location), 0])

    def natural_sizes(self, theta: Array) -> Array:
        """A change of each parameter that is comparable with the scatter from year to year."""
        sizes = np.ones(len(theta))
        sizes[:2] = np.exp(theta[2])
        return sizes
