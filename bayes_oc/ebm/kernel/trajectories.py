"""Whole trajectories of the stochastic model, free or conditional on observed temperatures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel import system as layout
from bayes_oc.ebm.kernel.timeline import Run

Array = NDArray[Any]
_DRAWS_AT_ONCE = 1000
_UNPACK = np.array(
    [[max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for j in range(5)] for i in range(5)]
)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _every_year(matrices: Array, vectors: Array) -> Array:
    """(n, 5, 5) times (years, n, 5)."""
    return np.ascontiguousarray((matrices @ vectors.transpose(1, 2, 0)).transpose(2, 0, 1))


def _inner(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ni,ni->n", a, b))


def _root(matrices: Array, portable: bool) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    if portable:  # LAPACK's choice of signs differs between machines.
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(1)[:, None], 1)
        vectors = vectors * np.sign(largest)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None])


class _Weather(NamedTuple):
    """The state (n, 5) before the first year, and the noise (years, n, 5) that each year adds.

    `growth` is the further noise at one doubling, in the extended structure.
    """

    start: Array
    noise: Array
    growth: Array | None


class _Misfits(NamedTuple):
    """What is observed less what was simulated (years, n), of the quantity that `readout` gives."""

    readout: Array
    values: Array
    variances: Array


class _StateSpace:
    """The matrices of n parameter sets, under the forcing of `run`."""

    def __init__(self, log_phi: Array, run: Run, discrepancy: bool) -> None:
        self.entries = layout.system_entries(np.array(log_phi, dtype=float, order="C"))
        if not np.isfinite(self.entries).all():
            raise ArithmeticError("Parameters beyond exp(+-15) cannot be simulated.")
        self.run, self.extended = run, discrepancy and log_phi.shape[1] == layout.EXTENDED_SIZE
        self.transition = self.vector(layout.DECAY)[:, None] * np.eye(5)
        self.transition[:, :, 0] += self.vector(layout.COUPLING)
        self.stationary, self.growth = map(self.matrix, (layout.STATIONARY, layout.GROWTH_NOISE))
        self.noise = self.matrix(layout.NOISE) + discrepancy * self.matrix(layout.DISCREPANCY_NOISE)
        self.temperature, self.flux = self.vector(layout.TEMPERATURE), self.vector(layout.FLUX)

    def noise_in(self, t: int) -> Array:
        if not self.extended or t == len(self.run.doublings):
            return self.noise
        return np.asarray(self.noise + abs(self.run.doublings[t]) * self.growth)

    def vector(self, start: int) -> Array:
        return np.ascontiguousarray(self.entries[:, start : start + 5])

    def matrix(self, start: int) -> Array:
        return np.asarray(self.entries[:, start + _UNPACK])

    def weather(self, rng: np.random.Generator, paired_years: int | None) -> _Weather:
        count, years = len(self.entries), len(self.run.doublings)
        start_root, root, growth_root = (
            _root(x, paired_years is not None) for x in (self.stationary, self.noise, self.growth)
        )
        later_rng, growth_rng = rng.spawn(2)
        start = _times(start_root, rng.normal(size=(count, 5)))
        start[:, 0] += 2 * self.entries[:, layout.CO2_COEFFICIENT] * self.run.abrupt
        normals = rng.normal(size=(paired_years or years, count, 5))[:years]
        if years > len(normals):
            later = later_rng.normal(size=(years - len(normals), count, 5))
            normals = np.concatenate([normals, later])
        growth = None
        if self.extended:
            growth = _every_year(growth_root, growth_rng.normal(size=normals.shape))
        return _Weather(start, _every_year(root, normals), growth)

    def states(self, weather: _Weather, doublings: Array, volcanic: Array, nu: Array) -> Array:
        """(years, n, 5), for `doublings` and `nu` (n, years) and `volcanic` (years,)."""
        co2, eruption, curvature = self.entries[:, layout.CO2_COEFFICIENT :].T
        level, years = doublings.T, len(volcanic)
        forcing = co2 * level + eruption * volcanic[:, None]
        states = weather.noise[:years] + self.vector(layout.DRIFT_GAIN) * nu.T[..., None]
        if weather.growth is not None:
            forcing += curvature * self.run.bend(level)
            states += np.sqrt(abs(level[..., None])) * weather.growth[:years]
        states += self.vector(layout.FORCING_GAIN) * forcing[..., None]
        state = weather.start
        for step in states:
            step += _times(self.transition, state)
            state = step
        return states

    def add_smoothed(self, states: Array, measured: list[_Misfits]) -> None:
        """Add the unforced model's mean given the misfits (Durbin and Koopman 2002) to `states`."""
        forward = self.transition
        backward = np.ascontiguousarray(forward.swapaxes(1, 2))
        first_cov = forward @ self.stationary @ backward + self.noise_in(0)
        mean, cov = np.zeros_like(self.temperature), first_cov
        updates: list[list[tuple[Array, Array, Array]]] = [[] for _ in measured[0].values]
        for t, of_year in enumerate(updates):
            for readout, misfits, variances in measured:
                if np.isfinite(misfits[t, 0]):
                    cross, error = _times(cov, readout), misfits[t] - _inner(readout, mean)
                    variance = _inner(readout, cross) + variances[t]
                    gain = cross / variance[:, None]
                    of_year.append((readout, gain, error / variance))
                    mean = mean + gain * error[:, None]
                    cov = cov - gain[:, :, None] * cross[:, None]
            mean, cov = _times(forward, mean), forward @ cov @ backward + self.noise_in(t + 1)
        pulls = np.zeros((len(states) + 1, *mean.shape))
        for t in reversed(range(len(updates))):
            pull = _times(backward, pulls[t + 1])
            for readout, gain, scaled_error in reversed(updates[t]):
                pull = pull + readout * (scaled_error - _inner(gain, pull))[:, None]
            pulls[t] = pull
        mean = _times(first_cov, pulls[0])
        for t in range(len(states)):
            states[t] += mean
            mean = _times(forward, mean) + _times(self.noise_in(t + 1), pulls[t + 1])


def _worlds(
    log_phi: Array,
    run: Run,
    rng: np.random.Generator,
    nu: Array | None,
    given: Run | None,
    paired_years: int | None,
    doublings: Array | None,
) -> Iterator[tuple[slice, _StateSpace, _Weather, Array]]:
    """Some draws at a time: which they are, their matrices, their weather and their states."""
    drift = np.broadcast_to(0.0 if nu is None else nu, (len(log_phi), len(run.doublings)))
    doublings = np.broadcast_to(run.doublings if doublings is None else doublings, drift.shape)
    for start in range(0, len(log_phi), _DRAWS_AT_ONCE):
        part = slice(start, start + _DRAWS_AT_ONCE)
        system = _StateSpace(log_phi[part], run, discrepancy=nu is not None)
        weather = system.weather(rng, paired_years)
        states = system.states(weather, doublings[part], run.volcanic, drift[part])
        if given is not None:
            measured = []
            for readout, seen, error_sd in (
                (system.temperature, given.temperature, given.error_sd),
                (system.flux, given.flux, given.flux_sd),
            ):
                if seen is not None:
                    observed = seen[part if len(seen) > 1 else slice(1)].T
                    sd = np.broadcast_to(error_sd, len(observed))
                    free = np.einsum("tni,ni->tn", states[: len(observed)], readout)
                    misfits = observed - free - sd[:, None] * rng.normal(size=free.shape)
                    measured.append(_Misfits(readout, misfits, sd**2))
            system.add_smoothed(states, measured)
        yield part, system, weather, states


def simulate(
    log_phi: Array,
    run: Run,
    rng: np.random.Generator,
    nu: Array | None = None,
    given: Run | None = None,
    paired_years: int | None = None,
    doublings: Array | None = None,
) -> tuple[Array, Array]:
    """Temperature and flux (n, years) under the forcing of `run`, for `log_phi` (n, size).

    With `nu` (n, years) there is a discrepancy. `given` holds observed temperatures and any
    fluxes (1 or n, the first years) to condition on. The trajectories carry natural variability
    but no observation error. `doublings` (n, years) replace those of `run`, and equal them in the
    years `given`.
    Calls with one seed and one `paired_years` share their random numbers, whatever their lengths.
    """
    temperature, flux = np.empty((2, len(log_phi), len(run.doublings)))
    for part, system, _, states in _worlds(log_phi, run, rng, nu, given, paired_years, doublings):
        temperature[part] = np.einsum("tni,ni->nt", states, system.temperature)
        flux[part] = np.einsum("tni,ni->nt", states, system.flux)
    return temperature, flux


def simulate_discrepancy(
    log_phi: Array, run: Run, rng: np.random.Generator, nu: Array, given: Run, paired_years: int
) -> tuple[Array, Array]:
    """The temperature of `simulate`, and the discrepancy in W m-2 that went with it (n, years)."""
    temperature, discrepancy = np.empty((2, len(log_phi), len(run.doublings)))
    for part, system, _, states in _worlds(log_phi, run, rng, nu, given, paired_years, None):
        temperature[part] = np.einsum("tni,ni->nt", states, system.temperature)
        discrepancy[part] = states[..., -1].T
    return temperature, discrepancy


def response(log_phi: Array, run: Run, nu: Array, doublings: Array | None = None) -> Array:
    """Temperature (n, years) from rest and without any noise. The arguments are `simulate`'s."""
    system = _StateSpace(log_phi, run, discrepancy=True)
    calm = np.broadcast_to(0.0, (len(run.doublings), len(log_phi), 5))
    weather = _Weather(calm[0], calm, calm if system.extended else None)
    doublings = np.broadcast_to(run.doublings if doublings is None else doublings, nu.shape)
    states = system.states(weather, doublings, run.volcanic, nu)
    return np.asarray(np.einsum("tni,ni->nt", states, system.temperature))


class LaterYears:
    """`simulate` for many forcings that share the years `given`, which are simulated only once.

    The arguments are those of `simulate`, with the longest of the runs.
    """

    def __init__(
        self,
        log_phi: Array,
        run: Run,
        rng: np.random.Generator,
        nu: Array,
        given: Run,
        paired_years: int,
    ) -> None:
        seen, self._parts = given.temperature.shape[1], []
        for part, system, weather, states in _worlds(
            log_phi, run, rng, nu, given, paired_years, None
        ):
            growth = None if weather.growth is None else weather.growth[seen:].copy()
            later = _Weather(states[seen - 1].copy(), weather.noise[seen:].copy(), growth)
            self._parts.append((part, system, later))

    def warming(self, doublings: Array, volcanic: Array, nu: Array) -> Array:
        """The change (n, years) since the last year given, under the inputs of the later years."""
        doublings, change = np.broadcast_to(doublings, nu.shape), np.empty(nu.shape)
        for part, system, weather in self._parts:
            states = system.states(weather, doublings[part], volcanic, nu[part])
            change[part] = np.einsum("tni,ni->nt", states, system.temperature)
            change[part] -= _inner(weather.start, system.temperature)[:, None]
        return change
