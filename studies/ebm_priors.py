"""Warming in 2100 and ECS under other priors, all 25 models, and kappa above 1."""

import sys

import bayes_oc as boc

model = boc.HierarchicalEBM(boc.datasets.cmip5("rcp45"), boc.datasets.hadcrut4())
alternatives = model.alternatives | {"all models": {"ensemble": boc.datasets.cmip5("rcp45", "all")}}
store = sys.argv[1] if len(sys.argv) > 1 else None
comparison = boc.compare_priors(model, alternatives, seed=1, store=store)
print(repr(comparison), comparison.unconverged, sep="\n")
