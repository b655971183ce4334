"""The parts from which the package's PyMC models are written, for models of your own."""

from bayes_oc.inference.compat import quietly

with quietly():
    from bayes_oc.calibration.model.distribution import SinhArcsinh
    from bayes_oc.ebm.data import stacked_runs
    from bayes_oc.ebm.model.distributions import EnergyBalance, RelatedNormal, SharedSteps
    from bayes_oc.extremes.model.distribution import GEV
    from bayes_oc.inference.parts.related_estimates import RelatedEstimates
    from bayes_oc.inference.parts.variables import from_prior, restrict, with_gaps
    from bayes_oc.proxies.model.distribution import OneFactorNormal

__all__ = [
    "GEV",
    "EnergyBalance",
    "OneFactorNormal",
    "RelatedEstimates",
    "RelatedNormal",
    "SharedSteps",
    "SinhArcsinh",
    "from_prior",
    "restrict",
    "stacked_runs",
    "with_gaps",
]
