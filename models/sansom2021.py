"""Sansom, Cummins, Siegert and Stephenson (2021): warming to 2100 under RCP4.5."""

import bayes_oc as boc
from bayes_oc.inference.estimate import SampleEstimate

observations = boc.datasets.hadcrut4()
projection = boc.HierarchicalEBM(boc.datasets.cmip5("rcp45"), observations).fit(1)
anomalies = boc.anomaly_method(boc.datasets.cmip5_temperatures("rcp45"), observations, when=2100)


def spread(estimate: boc.Estimate, centre: str = "mean") -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(getattr(estimate, centre), *estimate.interval())


late = projection.warming((2081, 2100), baseline=(1986, 2005))
new = SampleEstimate(projection.new_model()["ecs"])
print("| Quantity (90% interval) | Published | Reproduced |\n|---|---|---|")
for row in [
    ("Warming in 2100, mean", "2.2 (1.7 to 2.9)", spread(projection.warming())),
    ("Probability above 1.5 °C", "0.99", f"{projection.exceedance(1.5):.3f}"),
    ("Probability above 2 °C", "0.72", f"{projection.exceedance(2.0):.2f}"),
    ("2081-2100 over 1986-2005, mean", "1.5 (1.1 to 2.1)", spread(late)),
    ("ECS, median", "3.2 (2.1 to 5.1)", spread(projection.ecs, "median")),
    ("ECS of a new model, median", "3.3 (2.1 to 5.3)", spread(new, "median")),
    ("Anomaly method, 37 models", "2.6 (1.8 to 3.4)", spread(anomalies)),
]:
    print(f"| {' | '.join(row)} |")

ratios = projection.parameter_table() / boc.datasets.sansom_table()
print(f"\nPosterior means over those of Table 2:\n{ratios.round(2).to_string(sparsify=False)}")
print(f"\nThe 13 models are within {abs(ratios.drop('Real world') - 1).max(axis=None):.1%}.")
print(projection.diagnostics)
