"""One region and the globe as arrays, and the Gaussian update that both methods make."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.signal import lfilter

from bayes_oc.kriging.closed_form import smoothing
from bayes_oc.kriging.closed_form.traits import Traits
from bayes_oc.kriging.data.kriging_data import REVISION, WORLD

Array = NDArray[Any]
NOISE = ("sd_fast", "memory_fast", "sd_slow", "memory_slow", "region_sd", "region_memory")
"""Internal variability: two AR(1) processes for the globe, and one for the region."""
_OFFSET_VARIANCE = 100.0
"""Each observed series has an unknown constant. This is as good as flat once it is centred."""
_LAST_OF_PAST, _SHORTEST_PAST = 2024, 20


def autocovariances(noise: Any, lags: Any, math: Any = np) -> Any:
    """(2, lags), from the parameters in the order of `NOISE`; `math` is NumPy or PyTensor."""
    fast, slow, region = (noise[i] ** 2 * noise[i + 1] ** lags for i in (0, 2, 4))
    return math.stack([fast + slow, region])


def _one_ar1(residuals: Array) -> tuple[float, float]:
    variance = np.nanmean(residuals**2)
    memory = np.nanmean(residuals[..., 1:] * residuals[..., :-1]) / variance
    return float(np.sqrt(variance)), float(np.clip(np.nan_to_num(memory), 0.01, 0.95))


def smoother_of(data: xr.Dataset) -> smoothing.Smoother:
    span = smoothing.PUBLISHED_YEARS if _is_current(data) else data.sizes["year"]
    return smoothing.Smoother(data["natural"].values, span)


def _is_current(data: xr.Dataset) -> bool:
    """The data in a fit of format 2 keep the smoothing and the traits that its draws are of."""
    return REVISION in data.attrs


class Problem:
    """A response has `size` coefficients for the globe, and as many for any region."""

    def __init__(self, data: xr.Dataset, region: str) -> None:
        self.regions = list(dict.fromkeys([WORLD, region]))
        self.years, self.families = data["year"].values, data["family"].values
        self._smoother, self._is_current = smoother_of(data), _is_current(data)
        self.shapes, self.size = self._smoother.shapes, self._smoother.size
        self.fixed_memory = data.attrs.get("regional_memory")
        self._runs = [data["temperature"].sel(region=x).values for x in self.regions]
        degrees = smoothing.GLOBAL_DEGREES, smoothing.REGIONAL_DEGREES
        fits = list(map(self._smoother.smooth, self._runs, degrees))
        self.responses = np.hstack([coefficients for coefficients, _ in fits])
        weather = [residuals * np.sqrt(data["members"].values)[:, None] for _, residuals in fits]
        self.residuals = weather[-1]
        self.models_noise = _one_ar1(weather[0]), _one_ar1(weather[-1])

        covariances = {
            x.attrs["region"]: x.values for x in data.data_vars.values() if "region" in x.attrs
        }
        observed = [data["observed"].sel(region=x).values for x in self.regions]
        errors = [
            covariances.get(x, np.diag(np.nan_to_num(data["sd"].sel(region=x).values) ** 2))
            for x in self.regions
        ]
        self.observe(observed, errors)

    def observe(self, observed: list[Array], errors: list[Array]) -> None:
        """Set each series' values by year, with NaN where unseen, and their errors' covariance."""
        seen = [np.flatnonzero(np.isfinite(x)) for x in observed]
        self.values = np.concatenate(
            [x[at] - x[at].sum() / max(len(at), 1) for x, at in zip(observed, seen, strict=True)]
        )
        self.places = np.array([(i, t) for i, at in enumerate(seen) for t in at], float).reshape(
            -1, 2
        )
        self.design = linalg.block_diag(*(self.shapes[at] for at in seen))
        blocks = (x[np.ix_(at, at)] + _OFFSET_VARIANCE for x, at in zip(errors, seen, strict=True))
        self.error = linalg.block_diag(*blocks)

    def noise_covariance(self, noise: Array) -> Array:
        """Of the observations about the forced response."""
        series, years = self.places.astype(int).T
        lagged = autocovariances(noise, np.arange(len(self.years)))[
            series[:, None], abs(years[:, None] - years)
        ]
        return np.asarray(lagged * (series[:, None] == series) + self.error)

    def update(self, mean: Array, covariance: Array, noise: Array) -> tuple[Array, Array]:
        """The response's mean and covariance, given the observations."""
        cross = self.design @ covariance
        total = linalg.cho_factor(
            cross @ self.design.T + self.noise_covariance(noise), check_finite=False
        )
        gain = linalg.cho_solve(total, cross, check_finite=False).T
        return mean + gain @ (self.values - self.design @ mean), covariance - gain @ cross

    def weather(
        self,
        responses: Array,
        noise: Array,
        rng: np.random.Generator,
        beyond: int = 0,
        shocks: Array | None = None,
    ) -> Array:
        """The last series' internal variability (draw, year), given what was seen of it.

        It goes on for `beyond` years after the runs, which leaves the earlier years as they are.
        Standard normal `shocks` (year, draw) drive its fastest process, in place of `rng`.
        """
        series, count = len(self.regions) - 1, len(responses)
        free = np.zeros((len(self.years) + beyond, count))
        for sd, memory in np.reshape(noise, (3, 2))[(slice(2), slice(2, 3))[series]]:
            steps = sd * rng.normal(size=(len(self.years), count))
            if beyond:
                steps = np.vstack([steps, sd * rng.spawn(1)[0].normal(size=(beyond, count))])
            if shocks is not None:
                steps, shocks = sd * shocks, None
            steps[1:] *= np.sqrt(1 - memory**2)
            free += lfilter([1], [1, -memory], steps, axis=0)
        own = self.places[:, 0] == series
        if own.any():
            years, block = self.places[own, 1].astype(int), np.ix_(own, own)
            lagged = autocovariances(noise, np.arange(len(free)))[series]
            cross = lagged[abs(np.arange(len(free))[:, None] - years)]
            error = np.linalg.cholesky(self.error[block] + 1e-10 * np.eye(len(years))) @ rng.normal(
                size=(len(years), count)
            )
            misfit = self.values[own, None] - self.design[own] @ responses.T - free[years] - error
            free += cross @ np.linalg.solve(cross[years] + self.error[block], misfit)
        return free.T

    def published_noise(self) -> Array:
        """KCC's: fitted to the observations less the ensemble's mean, or else to the models."""
        misfit = self.values - self.design @ self.responses.mean(0)
        world, years = self.places[:, 0] == 0, self.places[:, 1].astype(int)
        (sd, memory), regional = self.models_noise
        noise = np.array([sd, memory, 0, 0, *regional])
        if world.any():
            noise[:4] = _two_ar1(misfit[world], years[world], self.error[np.ix_(world, world)])
        if not world.all():
            by_year = np.full(len(self.years), np.nan)
            by_year[years[~world]] = misfit[~world] - misfit[~world].mean()
            noise[4:] = _one_ar1(by_year)
        noise[5] = noise[5] if self.fixed_memory is None else self.fixed_memory
        return noise

    @cached_property
    def traits(self) -> Traits:
        """The globe is smoothed as lightly as a region: more hides how its models differ."""
        if not self._is_current:
            return Traits(self.responses, self.families, self.shapes)
        fits = [self._smoother.smooth(x, smoothing.REGIONAL_DEGREES)[0] for x in self._runs]
        past = self.shapes[self.years <= _LAST_OF_PAST]
        return Traits(
            np.hstack(fits), self.families, past if len(past) >= _SHORTEST_PAST else self.shapes
        )


def _two_ar1(misfit: Array, years: Array, error: Array) -> Array:
    """The globe's noise is the same for every region of an analysis, so the last fit is kept."""
    return _fitted_two_ar1(tuple(misfit.round(9)), tuple(years), error.tobytes())


@lru_cache(maxsize=1)
def _fitted_two_ar1(values: tuple[float, ...], years: tuple[int, ...], packed: bytes) -> Array:
    misfit, lags = np.array(values), abs(np.subtract.outer(years, years))
    error = np.frombuffer(packed).reshape(lags.shape)

    def objective(x: Array) -> float:
        lagged = autocovariances([*x, 0, 0], np.arange(lags.max() + 1))[0]
        root = np.linalg.cholesky(lagged[lags] + error)
        white = linalg.solve_triangular(root, misfit, lower=True)
        return float(white @ white / 2 + np.log(np.diag(root)).sum())

    sd = misfit.std()
    bounds = [(1e-3 * sd, 3 * sd), (0, 0.99)] * 2
    start = [0.7 * sd, 0.3, 0.6 * sd, 0.9]
    return np.asarray(optimize.minimize(objective, start, bounds=bounds, options={"eps": 1e-6}).x)


def root_of(covariance: Array) -> Array:
    """The symmetric root, so that one seed gives like draws from like covariances."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
