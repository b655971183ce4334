"""The distribution of one quantity, whether it comes from a formula or from draws."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bayes_oc.errors import InputError, check_level

Value = TypeVar("Value")
"""A float for one quantity, and a DataArray where there are many targets."""
Values: TypeAlias = Value | NDArray[np.float64]
"""That, or an array for an array of arguments."""


class Interval(NamedTuple):
    """A central interval. The ends are floats, or DataArrays where there are many targets."""

    lower: Any
    upper: Any


def _renamed(values: Any, name: str) -> Any:
    return values.rename(name) if isinstance(values, xr.DataArray) else values


class Estimate(Generic[Value]):
    """The distribution of one quantity, or of many targets at once.

    Results are floats for one quantity, and DataArrays over the targets' dims for many. An array of
    arguments gives an array of results.

    Attributes:
        units: The quantity's units, which all values share.

    Examples:
        >>> warming = boc.StudentEstimate(2.0, 0.5, units="°C")
        >>> warming
        2.00 °C (90% interval 1.18 to 2.82)
        >>> round(warming.exceedance(2.5), 3)
        0.159
    """

    units: str = ""

    @property
    def mean(self) -> Value:
        """The mean, in `units`."""
        raise NotImplementedError

    @property
    def sd(self) -> Value:
        """The standard deviation, in `units`."""
        raise NotImplementedError

    def quantile(self, probability: ArrayLike) -> Values[Value]:
        """The value below which the quantity lies with this probability.

        Args:
            probability: From 0 to 1; a number or an array.

        Returns:
            A value in `units` for each probability.
        """
        raise NotImplementedError

    def exceedance(self, threshold: ArrayLike) -> Values[Value]:
        """The probability of a value above `threshold`.

        Args:
            threshold: In `units`; a number or an array.

        Returns:
            A probability for each threshold.
        """
        raise NotImplementedError

    def density(self, value: ArrayLike) -> Values[Value]:
        """The probability density; a kernel estimate if the distribution is one of draws.

        Args:
            value: In `units`; a number or an array.

        Returns:
            The density at each value, per unit.
        """
        raise NotImplementedError

    def draws(self, size: int = 4000, seed: int | None = None) -> Values[Value]:
        """Random values from the distribution.

        Args:
            size: How many to draw.
            seed: Fixes the random numbers.

        Returns:
            Values in `units`, along a last dimension of length `size`.
        """
        raise NotImplementedError

    @property
    def median(self) -> Value:
        """The median, in `units`."""
        return _renamed(self.quantile(0.5), "median")

    def interval(self, level: float = 0.9) -> Interval:
        """The central interval with probability `level`.

        Args:
            level: Between 0 and 1.

        Returns:
            Its `lower` and `upper` end, in `units`.
        """
        tail = (1 - check_level(level)) / 2
        return Interval(
            _renamed(self.quantile(tail), "lower"), _renamed(self.quantile(1 - tail), "upper")
        )

    def to_dict(self, level: float = 0.9) -> dict[str, Any]:
        """Summarise the distribution in five numbers.

        Args:
            level: The probability of the central interval.

        Returns:
            `mean`, `median`, `sd`, and the interval's `lower` and `upper` end, in `units`.
        """
        ends = self.interval(level)._asdict()
        return {"mean": self.mean, "median": self.median, "sd": self.sd, **ends}

    def describe(self, level: float = 0.9) -> str:
        """The median and interval in words.

        Args:
            level: The probability of the central interval.

        Returns:
            Such as "2.00 °C (90% interval 1.18 to 2.82)". Many targets are only counted.
        """
        median: Any = self.median
        if np.ndim(median):
            return f"{np.size(median)} estimates over {', '.join(map(str, median.dims))}"
        lower, upper = self.interval(level)
        width = upper - lower
        # Enough digits to resolve a fiftieth of the interval.
        digits = max(0, int(np.ceil(np.log10(50 / width)))) if 0 < width < np.inf else 0
        digits *= not all(float(x).is_integer() for x in (median, lower, upper))
        return (
            f"{float(median):.{digits}f}{' ' if self.units else ''}{self.units} "
            f"({100 * level:g}% interval {lower:.{digits}f} to {upper:.{digits}f})"
        )

    def __repr__(self) -> str:
        return self.describe()


def checked_probability(given: ArrayLike) -> NDArray[Any]:
    probability = np.asarray(given, dtype=float)
    if not ((probability >= 0) & (probability <= 1)).all():
        raise InputError(f"A probability lies between 0 and 1; got {probability}.")
    return probability


def float_if_scalar(result: Any) -> Any:
    return float(result) if np.ndim(result) == 0 else result


def student_density(z: Any, df: Any) -> Any:
    # Beyond this the t density equals the normal one to 1e-10, and the formula stays finite.
    df = np.minimum(df, 1e12)
    return np.exp(-(df + 1) / 2 * np.log1p(z * z / df) - special.betaln(0.5, df / 2)) / np.sqrt(df)


def _student_quantile(df: Any, probability: Any) -> Any:
    """stdtrit is slow, and a grid has only a few different degrees of freedom."""
    if np.ndim(probability) or not np.ndim(df):
        return special.stdtrit(df, probability)
    distinct, where = np.unique(df, return_inverse=True)
    return special.stdtrit(distinct, probability)[where].reshape(np.shape(df))


class StudentEstimate(Estimate[Value]):
    """Student's t, or the normal where `df` is infinite. Parameters may be lazy DataArrays.

    Args:
        centre: The median, in `units`.
        scale: In `units`. It is the standard deviation if `df` is infinite.
        df: The degrees of freedom.
        units: Such as "°C".
    """

    def __init__(
        self, centre: ArrayLike, scale: ArrayLike, df: ArrayLike = np.inf, units: str = ""
    ) -> None:
        self.centre, self.scale, self.df = map(float_if_scalar, (centre, scale, df))
        self.units = units

    def _named(self, values: Any, name: str, units: str | None = None) -> Any:
        if not isinstance(values, xr.DataArray):
            return values
        return (
            values.rename(name)
            .drop_attrs(deep=False)
            .assign_attrs(units=self.units if units is None else units)
        )

    def _apply(self, function: Callable[..., Any], argument: Any, dim: str = "value") -> Any:
        if isinstance(self.centre, xr.DataArray) and not isinstance(argument, xr.DataArray):
            argument = np.asarray(argument, dtype=float)
            argument = xr.DataArray(argument, {dim: argument}) if argument.ndim else argument[()]
        elif isinstance(argument, list | tuple):
            argument = np.asarray(argument, dtype=float)
        inputs = (self.centre, self.scale, self.df, argument)
        return float_if_scalar(
            xr.apply_ufunc(function, *inputs, dask="parallelized", output_dtypes=[float])
        )

    @property
    def mean(self) -> Value:
        return self._named(self.centre, "mean")

    @property
    def sd(self) -> Value:
        def sd(centre: Any, scale: Any, df: Any, _: Any) -> Any:
            with np.errstate(divide="ignore"):
                return scale / np.sqrt(np.maximum(1 - 2 / df, 0))

        return self._named(self._apply(sd, 0.0), "sd")

    def quantile(self, probability: ArrayLike) -> Values[Value]:
        return self._named(
            self._apply(
                lambda centre, scale, df, p: centre + scale * _student_quantile(df, p),
                checked_probability(probability),
                "quantile",
            ),
            "quantile_value",
        )

    def exceedance(self, threshold: ArrayLike) -> Values[Value]:
        return self._named(
            self._apply(lambda c, s, df, x: special.stdtr(df, (c - x) / s), threshold),
            "exceedance",
            "1",
        )

    def density(self, value: ArrayLike) -> Values[Value]:
        return self._named(
            self._apply(lambda c, s, df, x: student_density((x - c) / s, df) / s, value),
            "density",
            self.units and f"1/({self.units})",
        )

    def draws(self, size: int = 4000, seed: int | None = None) -> Values[Value]:
        """Random values; many targets are drawn independently of each other."""
        uniform = np.random.default_rng(seed).random((*np.shape(self.centre), size))
        labelled = isinstance(self.centre, xr.DataArray)
        return self._named(
            self._apply(
                lambda centre, scale, df, p: centre + scale * special.stdtrit(df, p),
                xr.DataArray(uniform, dims=(*self.centre.dims, "draw")) if labelled else uniform,
            ),
            "draws",
        )


def weighted_quantile(values: NDArray[Any], weights: NDArray[Any], p: float) -> Any:
    """Of sorted `values` (n,), for each set of `weights` (..., n) that sums to one.

    This is Akinshin's weighted form of Hyndman and Fan's type 7, which xarray also uses.
    """
    size = 1 / (weights**2).sum(-1, keepdims=True)
    shares = np.diff(np.clip(weights.cumsum(-1) * size - (size - 1) * p, 0, 1), prepend=0)
    shares[shares < 1e-9] = 0
    return (shares * np.where(shares > 0, values, 0)).sum(-1) / shares.sum(-1)


class SampleEstimate(Estimate[float]):
    """Draws, perhaps weighted. With equal weights the quantiles are NumPy's ordinary ones.

    Args:
        values: The draws, in any shape.
        weights: One for each draw, on any scale; by default equal.
        units: Such as "°C".

    Examples:
        >>> boc.SampleEstimate([1, 2, 3, 4], weights=[3, 1, 0, 0]).mean
        1.25
    """

    def __init__(
        self, values: ArrayLike, weights: ArrayLike | None = None, units: str = ""
    ) -> None:
        self.values = np.ravel(values).astype(float)
        given = np.ones(self.values.size) if weights is None else np.ravel(weights)
        self.weights, self.units = given / given.sum(), units

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def sd(self) -> float:
        with np.errstate(invalid="ignore"):
            return float(np.sqrt(self.weights @ (self.values - self.mean) ** 2))

    def quantile(self, probability: ArrayLike) -> Values[float]:
        order = np.argsort(self.values)
        values, weights = self.values[order], self.weights[order]

        def one(p: float) -> float:
            return float(weighted_quantile(values, weights, p))

        return float_if_scalar(np.vectorize(one)(checked_probability(probability)))

    def exceedance(self, threshold: ArrayLike) -> Values[float]:
        above = self.values > np.asarray(threshold)[..., None]
        return float_if_scalar(np.minimum(above @ self.weights, 1.0))

    def density(self, value: ArrayLike) -> Values[float]:
        lower, upper = self.interval(0.5)
        spread = min(self.sd, (upper - lower) / 1.349) or self.sd
        width = 1.06 * spread * (self.weights @ self.weights) ** 0.2
        z = (np.asarray(value)[..., None] - self.values) / width
        return float_if_scalar(np.exp(-z * z / 2) @ self.weights / (width * np.sqrt(2 * np.pi)))

    def draws(self, size: int = 4000, seed: int | None = None) -> NDArray[Any]:
        return np.random.default_rng(seed).choice(self.values, size, p=self.weights)


class DelegatedEstimate(Estimate[Value]):
    """An estimate that a result holds as `_estimate`."""

    @property
    def _estimate(self) -> Estimate:
        raise NotImplementedError

    @property
    def mean(self) -> Value:
        return self._estimate.mean

    @property
    def sd(self) -> Value:
        return self._estimate.sd

    def quantile(self, probability: ArrayLike) -> Values[Value]:
        return self._estimate.quantile(probability)

    def exceedance(self, threshold: ArrayLike) -> Values[Value]:
        return self._estimate.exceedance(threshold)

    def density(self, value: ArrayLike) -> Values[Value]:
        return self._estimate.density(value)

    def draws(self, size: int = 4000, seed: int | None = None) -> Values[Value]:
        return self._estimate.draws(size, seed)

    def describe(self, level: float = 0.9) -> str:
        return self._estimate.describe(level)
