"""Warming in 2081-2100 under four scenarios, beside IPCC AR6's assessed ranges."""

import bayes_oc as boc

AR6 = {
    "ssp126": "1.8 (1.3 to 2.4)",
    "ssp245": "2.7 (2.1 to 3.5)",
    "ssp370": "3.6 (2.8 to 4.6)",
    "ssp585": "4.4 (3.3 to 5.7)",
}

print("| Scenario | 2081-2100 | IPCC AR6 | ECS | Diagnostics |\n|---|---|---|---|---|")
for scenario, assessed in AR6.items():
    model = boc.HierarchicalEBM(boc.datasets.cmip6(scenario), boc.datasets.hadcrut5())
    projection = model.fit(1, progressbar=False)
    warming, ecs = projection.warming((2081, 2100)), projection.ecs
    print(f"| {scenario} | {warming} | {assessed} | {ecs} | {projection.diagnostics} |", flush=True)
