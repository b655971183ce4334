"""Warming in 2081-2100 over 1995-2014 under five scenarios from one fit, beside two assessments.

It starts from the ready-made fit, or from a saved fit.nc if one is given.
"""

import sys
import warnings

import bayes_oc as boc

PUBLISHED = {
    "ssp119": ("", ""),
    "ssp126": ("0.94 (0.42 to 1.46)", "0.90 (0.51 to 1.48)"),
    "ssp245": ("1.85 (1.23 to 2.47)", "1.81 (1.24 to 2.59)"),
    "ssp370": ("2.81 (2.09 to 3.52)", "2.76 (2.00 to 3.75)"),
    "ssp585": ("3.52 (2.43 to 4.61)", "3.50 (2.44 to 4.82)"),
}


def spread(estimate: boc.Estimate) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(estimate.median, *estimate.interval())


warnings.simplefilter("ignore", boc.DataWarning)
if sys.argv[1:]:
    projection = boc.load(sys.argv[1])
else:
    projection = boc.datasets.cmip6_fit().constrain(boc.datasets.hadcrut5(), seed=1)
print("| Scenario | Over 1850-1900 | Over 1995-2014 | Ribes et al. 2021 | IPCC AR6 |")
print("|---|---|---|---|---|")
for scenario, others in PUBLISHED.items():
    path = projection.under(scenario)
    ours = (spread(path.warming("2081-2100", baseline)) for baseline in (None, (1995, 2014)))
    print(f"| {' | '.join([path.scenario, *ours, *others])} |")
print(f"\nECS {spread(projection.ecs)}, TCR {spread(projection.tcr)}. {projection.diagnostics}")
print(f"The mean of 2005-2024 has an sd of {projection.warming('2005-2024').sd:.3f} °C.")
print(repr(boc.check_replicas(projection)))
print(repr(boc.check_heat_uptake(projection)))
for year in (1970, 1990, 2000, 2012):
    print(boc.hindcast(projection, year))
