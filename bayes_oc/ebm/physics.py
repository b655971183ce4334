"""The parameters of the three-box model, and the sensitivities that follow from them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_oc.core.priors import Prior

Array = NDArray[Any]

PARAMETERS = (
    *("gamma", "C1", "C2", "C3", "k1", "k2", "k3", "epsilon"),
    *("sigma_F", "sigma_T", "F_C", "F_V", "sigma_delta"),
)
EXTENDED_PARAMETERS = (*PARAMETERS, "sigma_growth", "curvature")
MEANINGS = {
    "gamma": ("how fast random forcing fades", "per year"),
    "C1": ("heat capacity of the surface", "W yr m-2 K-1"),
    "C2": ("heat capacity of the upper ocean", "W yr m-2 K-1"),
    "C3": ("heat capacity of the deep ocean", "W yr m-2 K-1"),
    "k1": ("climate feedback", "W m-2 K-1"),
    "k2": ("heat exchange with the upper ocean", "W m-2 K-1"),
    "k3": ("heat exchange with the deep ocean", "W m-2 K-1"),
    "epsilon": ("efficacy of deep ocean heat uptake", ""),
    "sigma_F": ("noise in the forcing", "W m-2 per root year"),
    "sigma_T": ("noise in the surface's heating", "W m-2 root year"),
    "F_C": ("forcing of doubled CO2", "W m-2"),
    "F_V": ("forcing of a unit of volcanic optical depth", "W m-2"),
    "sigma_delta": ("yearly step of a model's own discrepancy", "W m-2"),
    "sigma_growth": ("further step at doubled CO2", "W m-2"),
    "curvature": ("forcing of a doubling beyond the second, relative to F_C", ""),
}
"""What each parameter is, and its units."""
C2, C3, K1, K3, EPSILON, F_C = map(PARAMETERS.index, ("C2", "C3", "k1", "k3", "epsilon", "F_C"))
CURVATURE = EXTENDED_PARAMETERS.index("curvature")
ABRUPT_PARAMETERS = 11
"""The leading parameters, which an abrupt-4xCO2 run alone identifies."""

PRIOR_CENTRE = np.log([2, 5, 20, 100, 1, 2, 1, 1, 0.5, 0.5, 3, 20, 0.05])
PRIOR_SD = np.log(10) / 3
EXTENDED_CENTRE = np.r_[PRIOR_CENTRE, np.log(0.03), 0.0]

DOUBLING_FORCING = 3.93
"""IPCC AR6's forcing for doubled CO2, in W m-2."""

AIR_RATIO = Prior("LogNormal", mu=0, sigma=0.05)
"""IPCC AR6: air and blended temperature change alike to within 10%, which is taken as two sd."""

TCR_RATIO = Prior("LogNormal", mu=-0.08, sigma=0.09)
"""The TCR of a 1pctCO2 run over that of the fitted three boxes, in 40 CMIP6 models."""

AEROSOL_SCALE = Prior("Normal", mu=1, sigma=0.38)
"""The real aerosol forcing over AR6's best estimate. The sd is that of the IGCC's range."""

SLOW_SD = 0.6
"""The slow error's sd in 2100, in W m-2, for an ensemble from which it cannot be learned."""

YEARS_TO_DOUBLE = np.log(2) / np.log(1.01)


def default_priors() -> dict[str, Prior]:
    """The priors of Sansom et al.'s supplement."""
    return {
        "mu": Prior("Normal", mu=PRIOR_CENTRE, sigma=PRIOR_SD),
        "covariance": Prior("InverseWishart", nu=len(PARAMETERS), scale=0.001),
        "sigma_nu": Prior("LogNormal", mu=np.log(0.1), sigma=PRIOR_SD),
    }


def slow_prior(size: float = SLOW_SD) -> Prior:
    """Narrow, because the likelihood would pull the size below what held-out models need."""
    return Prior("LogNormal", mu=np.log(size), sigma=0.03)


def extended_priors(related: bool) -> dict[str, Prior]:
    """Models differ by about 25% in a parameter, and the ensemble refines that.

    The exceptions are the parameters through which a model could fit its own weather in place of
    its response. Their spreads are held at those of Sansom et al.'s Table 2. That of curvature is
    held too, or it takes up errors of the historical forcing and carries them to high scenarios.
    """
    held = {"C2": 0.33, "C3": 0.28, "k3": 0.47, "epsilon": 0.10, "curvature": 0.10}
    spread = dict.fromkeys(EXTENDED_PARAMETERS, 0.25) | held
    doubt = [0.03 if name in held else 0.7 for name in EXTENDED_PARAMETERS]
    # Curvature that all models share would be a shared discrepancy by another name.
    centre_sd = [0.02 if name == "curvature" else PRIOR_SD for name in EXTENDED_PARAMETERS]
    priors = default_priors() | {
        "mu": Prior("Normal", mu=EXTENDED_CENTRE, sigma=centre_sd),
        "covariance": Prior("LKJ", eta=4, sd_median=list(spread.values()), sd_log_sd=doubt),
        "shared_factor": Prior("Normal", mu=0, sigma=0.2),
        "shared_memory": Prior("Beta", alpha=2, beta=2),
        "sigma_slow": slow_prior(),
        "air_ratio": AIR_RATIO,
    }
    return priors | ({"family_correlation": Prior("Beta", alpha=2, beta=2)} if related else {})


def autoregression(start: Any, memory: Any, noise: Array) -> Array:
    """An AR(1) process (years, ...) from the year after `start`."""
    path = np.empty_like(noise)
    for year, innovation in enumerate(noise):
        start = path[year] = memory * start + innovation
    return path


def ecs(log_phi: Array) -> Array:
    """Equilibrium climate sensitivity in K, for `log_phi` (..., parameters)."""
    return np.asarray(np.exp(log_phi[..., F_C] - log_phi[..., K1]))


def tcr(log_phi: Array) -> Array:
    """The three boxes' own warming in K when forcing that rises as 1% CO2 a year has doubled.

    A 1pctCO2 run warms less, by `TCR_RATIO`: see `sensitivities`.
    """
    c1, c2, c3, k1, k2, k3, efficacy = np.moveaxis(np.exp(log_phi[..., 1:8]), -1, 0)
    # The thermal matrix is similar to this symmetric one, with the same response of the top box.
    matrix = np.zeros((*c1.shape, 3, 3))
    matrix[..., 0, 0], matrix[..., 1, 0] = (k1 + k2) / c1, k2 / np.sqrt(c1 * c2)
    matrix[..., 1, 1], matrix[..., 2, 2] = (k2 + efficacy * k3) / c2, k3 / c3
    matrix[..., 2, 1] = k3 * np.sqrt(efficacy / (c2 * c3))
    rates, modes = np.linalg.eigh(matrix)
    realised = 1 + np.expm1(-rates * YEARS_TO_DOUBLE) / (rates * YEARS_TO_DOUBLE)
    response = (modes[..., 0, :] ** 2 / rates * realised).sum(-1)
    return np.asarray(np.exp(log_phi[..., F_C]) / c1 * response)


def is_ordered(log_phi: Array) -> Array:
    """Whether the deep box has the larger heat capacity."""
    return np.asarray(log_phi[..., C2] < log_phi[..., C3])


def draw_parameters(mu: Array, covariance: Array, ordered: bool, rng: np.random.Generator) -> Array:
    """One set of log-parameters for each row of `mu` and each matrix of `covariance`."""
    roots, drawn = np.linalg.cholesky(covariance), np.empty_like(mu)
    todo = np.arange(len(mu))
    for _ in range(10_000):
        drawn[todo] = mu[todo] + np.einsum(
            "nij,nj->ni", roots[todo], rng.normal(size=mu[todo].shape)
        )
        todo = todo[~is_ordered(drawn[todo])] if ordered else todo[:0]
        if not len(todo):
            return drawn
    raise ArithmeticError("The ensemble's distribution leaves almost no room for C2 < C3.")


def clip_eigenvalues(matrices: Array, least: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(
        (vectors * np.maximum(values, least)[..., None, :]) @ vectors.swapaxes(-1, -2)
    )
