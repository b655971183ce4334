"""Runs laid end to end in the layout that the Kalman kernel reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.ebm.kernel.kalman import filter_models
from bayes_oc.ebm.kernel.lanes import WIDTH

Array = NDArray[Any]
NO_DRIFT = np.zeros((1, 0))


@dataclass(frozen=True)
class Run:
    """One experiment: forcing (years,), and temperature and flux (models, years) with NaN gaps.

    `volcanic` is the input that F_V multiplies, so it is negative after an eruption.
    """

    doublings: Array
    volcanic: Array
    temperature: Array
    flux: Array | None = None
    error_sd: Array | float = 0.0
    abrupt: bool = False

    @classmethod
    def quadrupling(cls, temperature: Array, flux: Array | None) -> "Run":
        years = temperature.shape[1]
        return cls(np.full(years, 2.0), np.zeros(years), temperature, flux, abrupt=True)


class Timeline:
    """The runs of a set of models. The run with a discrepancy, if there is one, comes first.

    `runs` is (runs, 5): first step, years, doublings at time 0, has discrepancy, has flux.
    `drivers` is (steps, 3): doublings, volcanic input, error variance of the temperature.
    `data` is (blocks, steps, 4, WIDTH): temperature, 1 if seen, flux, 1 if seen.
    A single series fills every lane, so any number of parameter sets can be held against it.
    """

    def __init__(self, *runs: Run) -> None:
        table, drivers, series, first = [], [], [], 0
        for run in runs:
            years = len(run.doublings)
            flux = np.full_like(run.temperature, np.nan) if run.flux is None else run.flux
            table.append([first, years, 2.0 * run.abrupt, not run.abrupt, np.isfinite(flux).any()])
            variance = np.nan_to_num(np.broadcast_to(run.error_sd, years) ** 2)
            drivers.append(np.column_stack([run.doublings, run.volcanic, variance]))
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

    def _filter(self, log_phi: Array, nu: Array, gradient: bool) -> tuple[Array, ...]:
        log_phi, nu = (np.require(np.atleast_2d(x), float, ["C", "W"]) for x in (log_phi, nu))
        if len(self.constant) not in (1, len(log_phi)):
            raise ValueError(f"{len(log_phi)} parameter sets for {len(self.constant)} models")
        return filter_models(log_phi, nu, self.runs, self.drivers, self.data, gradient)

    def log_likelihood(self, log_phi: Array, nu: Array = NO_DRIFT) -> Array:
        """The log-likelihood (M,) for `log_phi` (M, n) and `nu` (years,) or (M, years)."""
        return self._filter(log_phi, nu, False)[0] + self.constant

    def with_gradient(self, log_phi: Array, nu: Array = NO_DRIFT) -> tuple[Array, Array, Array]:
        """The log-likelihood (M,), and derivatives by `log_phi` (M, n) and one `nu` (years, M)."""
        value, d_log_phi, d_nu = self._filter(log_phi, nu, True)
        return value + self.constant, d_log_phi, d_nu

    def curvature(self, log_phi: Array, nu: Array = NO_DRIFT) -> tuple[Array, Array]:
        """The gradient (M, n) by `log_phi`, and minus the Hessian (M, n, n) by differences."""
        step = 1e-5
        gradient = self.with_gradient(log_phi, nu)[1]
        moved = [
            self.with_gradient(log_phi + step * axis, nu)[1] for axis in np.eye(log_phi.shape[1])
        ]
        hessian = (gradient[:, None] - np.stack(moved, axis=1)) / step
        return gradient, (hessian + hessian.swapaxes(1, 2)) / 2
