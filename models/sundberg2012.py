"""Sundberg, Moberg and Hind (2012): ranking simulations against proxies.

The paper is theory and prints no results. This holds its claim about unforced runs against a
simulation, and then ranks real runs.
"""

import numpy as np

import bayes_oc as boc

unforced = {f"unforced {i}": 0.0 for i in range(5)}
tables = [
    boc.rank_simulations(
        boc.datasets.synthetic_millennium(unforced, 1, seed), autocorrelation=True
    ).summary()
    for seed in range(200)
]
print("| Unforced runs | Published | Simulated |\n|---|---|---|")
for name in "RT":
    u, p = (np.array([table[f"{kind}_{name}"] for table in tables]) for kind in "Up")
    print(f"| U_{name}, mean and sd | 0, 1 | {u.mean():.2f}, {u.std():.2f} |")
    print(f"| U_{name}, rejected at the 5% level | 5% | {(p < 0.05).mean():.1%} |")

data = boc.datasets.last_millennium(detrend_controls=True)
print("\nGlobal annual runs against a proxy of Northern Hemisphere summers:")
print(repr(boc.rank_simulations(data, autocorrelation=True)))
print(repr(boc.AmplitudeModel(data, own_noise=True).fit(1)))
