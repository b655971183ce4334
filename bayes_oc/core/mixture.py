"""The distribution of a quantity that is Student's t given each draw of a posterior."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bayes_oc.core.estimate import (
    Estimate,
    StudentEstimate,
    Values,
    checked_probability,
    float_if_scalar,
    student_density,
)


class MixtureEstimate(Estimate[float]):
    """An equal mixture of Student's t distributions: a posterior predictive as an integral."""

    def __init__(
        self, centres: NDArray[Any], scales: NDArray[Any], df: float, units: str = ""
    ) -> None:
        self.centres, self.scales, self.df, self.units = centres, scales, float(df), units

    def _standardised(self, value: ArrayLike) -> NDArray[Any]:
        return np.asarray((np.asarray(value)[..., None] - self.centres) / self.scales)

    @property
    def mean(self) -> float:
        return float(self.centres.mean())

    @property
    def sd(self) -> float:
        within: float = StudentEstimate(0.0, np.sqrt(np.mean(self.scales**2)), self.df).sd
        return float(np.hypot(within, self.centres.std()))

    def quantile(self, probability: ArrayLike) -> Values[float]:
        from scipy.optimize import brentq

        def one(p: float) -> float:
            each = self.centres + self.scales * special.stdtrit(self.df, p)
            if p in (0, 1) or np.ptp(each) <= 1e-9 * self.scales.min():
                return float(each[0])
            tolerance = 1e-9 * self.scales.min()
            return float(
                brentq(lambda x: 1 - self.exceedance(x) - p, each.min(), each.max(), xtol=tolerance)
            )

        return float_if_scalar(np.vectorize(one)(checked_probability(probability)))

    def exceedance(self, threshold: ArrayLike) -> Values[float]:
        return float_if_scalar(special.stdtr(self.df, -self._standardised(threshold)).mean(-1))

    def density(self, value: ArrayLike) -> Values[float]:
        return float_if_scalar(
            (student_density(self._standardised(value), self.df) / self.scales).mean(-1)
        )

    def draws(self, size: int = 4000, seed: int | None = None) -> NDArray[Any]:
        rng = np.random.default_rng(seed)
        chosen = rng.integers(len(self.centres), size=size)
        return np.asarray(
            self.centres[chosen] + self.scales[chosen] * rng.standard_t(self.df, size)
        )
