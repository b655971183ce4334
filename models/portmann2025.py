"""Portmann et al. (2025), Table I1: warming in 2081-2100 under SSP2-4.5, with 90% intervals."""

import bayes_oc as boc

both = boc.datasets.portmann2025()
mean, trend = (both.select(predictors=[name]) for name in both.predictors)


def spread(result: boc.Constraint) -> str:
    lower, upper = result.interval()
    return f"{(lower + upper) / 2:.2f} ± {(upper - lower) / 2:.2f}"


print("| Constraint | Published | Reproduced | PyMC model |\n|---|---|---|---|")
print(f"| None | 3.05 ± 1.17 | {spread(boc.constrain(both, 'unconstrained'))} | |")
for name, published, data in [
    ("2015-2024 mean", "3.01 ± 0.74", mean),
    ("1970-2014 trend", "2.84 ± 0.86", trend),
    ("Both", "2.91 ± 0.66", both),
]:
    formula, fit = boc.constrain(data, "climloco"), boc.ClimLoco(data).fit(1, progressbar=False)
    print(f"| {name} | {published} | {spread(formula)} | {spread(fit)} |")
