"""Bowman, Cressie, Qu and Hall (2018): the snow-albedo feedback, in % per K."""

import bayes_oc as boc

models, moments = boc.datasets.snow_albedo(), boc.datasets.snow_albedo_moments()
fit = boc.HEC(models, ddof=0).fit(1)
results = {
    "Closed form, the 25 models": boc.constrain(models, "hec", ddof=0),
    "Closed form, the printed moments": boc.constrain(moments, "hec"),
    "PyMC model, the 25 models": fit,
}

print("| Source | Mean | sd | 95% interval |\n|---|---|---|---|")
print("| Published | -0.916 | 0.170 | -1.25 to -0.58 |")
for name, result in results.items():
    lower, upper = result.interval(0.95)
    print(f"| {name} | {result.mean:.3f} | {result.sd:.3f} | {lower:.2f} to {upper:.2f} |")
print(f"\n{boc.check_closed_form(fit)}")
