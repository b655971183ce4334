"""The likelihood of the 13 CMIP5 models, 401 years each, in three Kalman filters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc_extras.statespace.filters import StandardFilter
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import bayes_oc as boc
from bayes_oc.ebm.data import abrupt_run, ensemble_timeline, scenario_run
from bayes_oc.ebm.model.distributions import kalman
from benchmarks._measure import print_table, side_by_side


def state_space(phi: Any, inputs: Any, abrupt: Any, xp: Any, expm: Any) -> tuple[Any, ...]:
    """The first predicted state, and the annual system in the paper's coordinates."""
    gamma, c1, c2, c3, k1, k2, k3, eps, sigma_f, sigma_t, f_c, f_v, sigma_delta = (
        phi[i] for i in range(13)
    )

    def matrix(*rows: list[Any]) -> Any:
        return xp.stack([xp.stack([x + 0 * gamma for x in row]) for row in rows])

    def blocks(top: list[Any], bottom: list[Any]) -> Any:
        return xp.concatenate([xp.concatenate(row, axis=1) for row in (top, bottom)])

    g = matrix(
        [-gamma, 0, 0, 0, 0],
        [1 / c1, -(k1 + k2) / c1, k2 / c1, 0, 1 / c1],
        [0, k2 / c2, -(k2 + eps * k3) / c2, eps * k3 / c2, 0],
        [0, 0, k3 / c3, -k3 / c3, 0],
        [0, 0, 0, 0, 0],
    )
    gain = matrix([gamma * f_c, gamma * f_v, 0], *[[0, 0, 0]] * 3, [0, 0, 1])
    noise = xp.diag(matrix([sigma_f, sigma_t / c1, 0, 0, sigma_delta * (1 - abrupt)])[0] ** 2)
    step = expm(blocks([g, gain], [np.zeros((3, 8))]))
    transition, forced = step[:5, :5], inputs @ step[:5, 5:].T
    q = transition @ expm(blocks([-g, noise], [np.zeros((5, 5)), g.T]))[:5, 5:]
    sums = xp.linalg.kron if xp is pt else np.kron
    lyapunov = sums(g[:4, :4], np.eye(4)) + sums(np.eye(4), g[:4, :4])
    stationary = xp.linalg.solve(lyapunov, -noise[:4, :4].reshape((16, 1))).reshape((4, 4))
    lift = transition[:, :4]
    mean = transition[:, 0] * 2 * f_c * abrupt + forced[0]
    readout = matrix([0, 1, 0, 0, 0], [1, -k1, (1 - eps) * k3, -(1 - eps) * k3, 1])
    ahead = xp.concatenate([forced[1:], forced[:1]])
    return mean, lift @ stationary @ lift.T + q, ahead, transition, readout, q


def pymc_extras() -> Callable[..., Any]:
    log_phi, inputs, abrupt = pt.dvector(shape=(13,)), pt.dmatrix(shape=(None, 3)), pt.dscalar()
    data = pt.dmatrix(shape=(None, 2))
    system = state_space(pt.exp(log_phi), inputs, abrupt, pt, pt.linalg.expm)
    shapes = (5,), (5, 5), (None, 5), (5, 5), (2, 5), (5, 5)
    mean, cov, forced, transition, readout, q = map(pt.specify_shape, system, shapes)
    terms = StandardFilter().build_graph(
        *(data, mean, cov, forced, pt.zeros(2), transition, readout),
        *(pt.constant(np.eye(5)), pt.zeros((2, 2)), q),
        cov_jitter=1e-13,
        time_varying_names=("state_intercept",),
    )[-1]
    # This filter counts one 2 pi term per year, not one per value.
    seen = ~pt.isnan(data)
    value = terms.sum() - np.log(2 * np.pi) / 2 * (seen.sum() - seen.any(1).sum())
    outputs = [value, *pytensor.grad(value, [log_phi, inputs])]
    return pytensor.function([log_phi, inputs, abrupt, data], outputs, mode="NUMBA")


def statsmodels(data: np.ndarray) -> Callable[..., float]:
    model = KalmanFilter(k_endog=2, k_states=5, tolerance=0)
    model.bind(data)
    model["selection"] = np.eye(5)

    def value(log_phi: np.ndarray, inputs: np.ndarray, abrupt: float) -> float:
        mean, cov, forced, *rest = state_space(np.exp(log_phi), inputs, abrupt, np, linalg.expm)
        model["transition"], model["design"], model["state_cov"] = rest
        model["state_intercept"] = forced.T
        model.initialize_known(mean, cov)
        return float(model.loglike())

    return value


def main() -> None:
    ensemble = boc.datasets.cmip5("rcp45")
    timeline, log_phi = ensemble_timeline(ensemble), np.log(boc.datasets.sansom_table().values[:13])
    log_phi, nu = np.ascontiguousarray(log_phi), 0.01 * np.sin(np.arange(1, 252) / 20)
    cases = [
        (
            log_phi[m],
            np.column_stack([run.doublings, run.volcanic, 0 * run.volcanic if run.abrupt else nu]),
            float(run.abrupt),
            np.column_stack([run.temperature[m], run.flux[m]]),
        )
        for m in range(13)
        for run in (scenario_run(ensemble), abrupt_run(ensemble))
    ]
    x, drift = pt.dmatrix(shape=log_phi.shape), pt.dvector(shape=nu.shape)
    value = kalman(
        x, drift, np.zeros(1), np.zeros(0), timeline.runs, timeline.drivers, timeline.data
    )[0].sum()
    outputs = [value + timeline.constant.sum(), *pytensor.grad(value, [x, drift])]
    ours, extras = pytensor.function([x, drift], outputs, mode="NUMBA"), pymc_extras()
    filters = [statsmodels(case[-1]) for case in cases]
    contenders = {
        "bayes_oc, value and gradient": lambda: float(ours(log_phi, nu)[0]),
        "pymc-extras (Numba), value and gradient": lambda: sum(extras(*c)[0] for c in cases),
        "statsmodels, value only": lambda: sum(
            f(*case[:-1]) for f, case in zip(filters, cases, strict=True)
        ),
    }
    values = {name: function() for name, function in contenders.items()}
    np.testing.assert_allclose(list(values.values()), ours(log_phi, nu)[0], rtol=1e-8)
    gradients = np.reshape([extras(*case)[1] for case in cases], (13, 2, 13)).sum(1)
    np.testing.assert_allclose(ours(log_phi, nu)[1], gradients, atol=1e-4)
    times = side_by_side(contenders, rounds=30)
    base = next(iter(times.values()))
    print_table(
        ("Filter", "Log-likelihood", "ms", "Ratio"),
        [(name, f"{values[name]:.4f}", 1e3 * t, t / base) for name, t in times.items()],
    )
