"""How far filling misses: each standard scenario from its CO2 alone, against all its species.

The scenario itself is no candidate. Differences are in forcing over 2081-2100, in W m-2.
"""

import pandas as pd

from bayes_oc.forcing import filling, gas_cycles
from bayes_oc.forcing.names import CMIP7_SCENARIOS, SSPS

scenarios = {name: filling.standard_emissions(name) for name in SSPS | CMIP7_SCENARIOS}
rows = {}
for name, whole in scenarios.items():
    co2 = {species: x for species, x in whole.items() if species.startswith("CO2")}
    others = {other: x for other, x in scenarios.items() if other != name}
    nearest = filling.distances(co2, others, 2100).index[0]
    fills = (name, "ssp245", nearest)
    tables = [gas_cycles.harmonised(co2, scenarios[fill], name, 2100) for fill in fills]
    true, default, similar = (
        3.93 * x["doublings"].sel(year=slice(2081, 2100)).mean().item()
        for x in gas_cycles.forcings(tables)
    )
    rows[name] = {"nearest": nearest, "by default": default - true, "by nearest": similar - true}
table = pd.DataFrame(rows).T.drop("ssp245")
print(table.infer_objects().round(2))
print((table[["by default", "by nearest"]] ** 2).mean() ** 0.5)
