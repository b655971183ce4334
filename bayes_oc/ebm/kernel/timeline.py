"""Runs laid end to end in the layout that the Kalman kernel reads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel import slow
from bayes_oc.ebm.kernel.kalman import filter_models
from bayes_oc.ebm.kernel.lanes import WIDTH

Array = NDArray[Any]
NO_DRIFT = NO_BIAS = np.zeros((1, 0))


@dataclass(frozen=True)
class Run:
    """One experiment: forcing (years,), and temperature and flux (models, years) with NaN gaps.

    `volcanic` is the input that F_V multiplies, so it is negative after an eruption. Curvature
    multiplies the `bend` of the doublings. `slow_steps` are those of a slow error of unit size.
    """

    doublings: Array
    volcanic: Array
    temperature: Array
    flux: Array | None = None
    error_sd: Array | float = 0.0
    abrupt: bool = False
    bend: Callable[[Array], Array] = np.square
    slow_steps: Array | float = 0.0
    flux_sd: Array | float = 0.0

    @classmethod
    def quadrupling(cls, temperature: Array, flux: Array | None) -> "Run":
        years = temperature.shape[1]
        return cls(np.full(years, 2.0), np.zeros(years), temperature, flux, abrupt=True)


class Filtered(NamedTuple):
    """Log-likelihoods, their derivatives, and the normal posterior of each slow error."""

    value: Array
    d_log_phi: Array
    d_nu: Array
    d_bias: Array
    slow_mean: Array
    slow_variance: Array


def gradient_and_curvature(gradient_at: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """The gradients (M, n) at `x` (M, n), and minus the Hessians (M, n, n) by differences."""
    step, gradient = 1e-5, gradient_at(x)
    moved = [gradient_at(x + step * axis) for axis in np.eye(x.shape[1])]
    hessian = (gradient[:, None] - np.stack(moved, axis=1)) / step
    return gradient, (hessian + hessian.swapaxes(1, 2)) / 2


class Timeline:
    """The runs of a set of models. The run with a discrepancy, if there is one, comes first.

    `runs` is (runs, 5): first step, years, doublings at time 0, has discrepancy, has flux.
    `drivers` is (steps, 6): doublings, volcanic input, error variance, bend, slow step, and the
    flux's error variance.
    `data` is (blocks, steps, 4, WIDTH): temperature, 1 if seen, flux, 1 if seen.
    A single series fills every lane, so any number of parameter sets can be held against it.
    `slow_sd` is the standard deviation of the slow error.
    """

    def __init__(self, *runs: Run, slow_sd: float = 0.0) -> None:
        self.slow_sd = slow_sd
        table, drivers, series, first = [], [], [], 0
        for run in runs:
            years = len(run.doublings)
            flux = np.full_like(run.temperature, np.nan) if run.flux is None else run.flux
            table.append([first, years, 2.0 * run.abrupt, not run.abrupt, np.isfinite(flux).any()])
            variance = np.nan_to_num(np.broadcast_to(run.error_sd, years) ** 2)
            columns = run.doublings, run.volcanic, variance, run.bend(run.doublings), run.slow_steps
            drivers.append(np.column_stack(np.broadcast_arrays(*columns, run.flux_sd**2)))
            series.append(np.stack([run.temperature, flux], axis=-1))
            first += years
        values = np.concatenate(series, axis=1)
        seen = np.isfinite(values)
        self.constant = -0.5 * np.log(2 * np.pi) * seen.sum(axis=(1, 2))
        rows = np.stack([np.where(seen, values, 0.0), seen], axis=-1).reshape(len(values), first, 4)
        lanes = np.arange(-(-len(rows) // WIDTH) * WIDTH) % len(rows)
        blocks = rows[lanes].reshape(-1, WIDTH, first, 4)
        self.data = np.ascontiguousarray(blocks.transpose(0, 2, 3, 1), dtype=float)
        self.runs = np.array(table, dtype=float)
        self.drivers = np.concatenate(drivers).astype(float)

    def filter(
        self,
        log_phi: Array,
        nu: Array = NO_DRIFT,
        slow_sd: Array | float | None = None,
        bias: Array = NO_BIAS,
        gradient: bool = True,
    ) -> Filtered:
        """Each argument has a row for each model, or one for all; see `filter_models`."""
        log_phi, nu, bias = (
            np.require(np.atleast_2d(x), float, ["C", "W"]) for x in (log_phi, nu, bias)
        )
        sd = np.array(self.slow_sd if slow_sd is None else slow_sd, float, ndmin=1)
        if len(self.constant) not in (1, len(log_phi)):
            raise ValueError(f"{len(log_phi)} parameter sets for {len(self.constant)} models")
        value, d_log_phi, d_nu, d_bias, posterior = filter_models(
            log_phi, nu, sd, bias, self.runs, self.drivers, self.data, gradient
        )
        mean, variance = posterior[slow.MEAN], posterior[slow.VARIANCE]
        return Filtered(value + self.constant, d_log_phi, d_nu, d_bias, mean, variance)

    def log_likelihood(self, log_phi: Array, nu: Array = NO_DRIFT) -> Array:
        """The log-likelihood (M,) for `log_phi` (M, n) and `nu` (years,) or (M, years)."""
        return self.filter(log_phi, nu, gradient=False).value

    def with_gradient(self, log_phi: Array, nu: Array = NO_DRIFT) -> tuple[Array, Array, Array]:
        """The log-likelihood (M,), and derivatives by `log_phi` (M, n) and one `nu` (years, M)."""
        return self.filter(log_phi, nu)[:3]

    def curvature(self, log_phi: Array, nu: Array = NO_DRIFT) -> tuple[Array, Array]:
        """The gradient (M, n) by `log_phi`, and minus the Hessian (M, n, n)."""
        return gradient_and_curvature(lambda x: self.filter(x, nu).d_log_phi, log_phi)
