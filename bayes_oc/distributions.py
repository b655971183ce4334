"""The parts from which the package's PyMC models are written, for models of your own."""

from bayes_oc.sampling.compat import quietly

with quietly():
    from bayes_oc.calibration.distribution import SinhArcsinh
    from bayes_oc.ebm.data import stacked_runs
    from bayes_oc.ebm.distributions import EnergyBalance, RelatedNormal, SharedSteps
    from bayes_oc.proxies.distribution import OneFactorNormal
    from bayes_oc.sampling.variables import from_prior, restrict, with_gaps

__all__ = [
    "EnergyBalance",
    "OneFactorNormal",
    "RelatedNormal",
    "SharedSteps",
    "SinhArcsinh",
    "from_prior",
    "restrict",
    "stacked_runs",
    "with_gaps",
]
