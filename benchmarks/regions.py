"""Kriging of the IPCC Atlas regions, in seconds: the closed form, and the default once warm."""

from functools import partial

import bayes_oc as boc
from benchmarks._measure import print_table, seconds


def main() -> None:
    data = boc.datasets.atlas()
    boc.krige(data, regions=["MED"], seed=0, progressbar=False)
    rows = []
    for method, counts in (("kcc", (1, 15, 58)), ("bayes", (1, 2, 4))):
        options = {"progressbar": False} if method == "bayes" else {}
        for count in counts:
            task = partial(boc.krige, data, method, data.regions[:count], seed=1, **options)
            taken = seconds(task)
            rows.append([method, count, taken, taken / count])
    print_table(["Method", "Regions", "s", "s per region"], rows)
