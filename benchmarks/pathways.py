"""Many pathways from one CMIP6 fit, in one call with its table, beside a loop over `under`.

Each row is a new process. Memory is its peak, and the results are the draws that the set keeps.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_oc as boc
from bayes_oc.io.downloads import fetch
from benchmarks._measure import print_table, run_python, seconds

_LOOPED = 5


def _mixtures(kind: str, count: int) -> pd.DataFrame:
    """An IAMC table of scenarios between a low one and a high one."""
    if kind == "emissions":
        files = (fetch(f"cmip7-scenarios/emissions_{x}.csv") for x in ("vl", "h"))
        low, high = (pd.read_csv(x, index_col=["variable", "unit"]).loc[:, "2023":] for x in files)
    else:
        files = (fetch(f"ar6-erf/ERF_{x}_1750-2500.csv") for x in ("ssp119", "ssp585"))
        label = pd.MultiIndex.from_tuples(
            [("Radiative Forcing", "W/m2")], names=["variable", "unit"]
        )
        low, high = (
            pd.read_csv(x, index_col=0).loc[:2100, ["total"]].T.set_axis(label) for x in files
        )
    shares = enumerate(np.linspace(0, 1, count))
    return pd.concat({f"s{i}": low + x * (high - low) for i, x in shares}, names=["scenario"])


def _measure(kind: str, count: int, *saved: str) -> None:
    warnings.simplefilter("ignore", boc.DataWarning)
    if saved:
        projection = boc.load(*saved)
    else:
        projection = boc.datasets.cmip6_fit().constrain(boc.datasets.hadcrut5())
    table = _mixtures(kind, count)
    together = seconds(lambda: projection.under_each(table).table())
    looped = seconds(
        lambda: [projection.under(table, scenario=f"s{i}").period_table() for i in range(_LOOPED)]
    )
    future = projection.trajectories().isel(year=slice(projection.observations.sizes["year"], None))
    print(together, looped * count / _LOOPED, count * future.size * 4 / 1e6)


def main(*saved: str) -> None:
    rows = []
    for kind in ("forcing", "emissions"):
        for count in (20, 100):
            process = run_python("-m", "benchmarks.pathways", kind, count, *saved)
            together, looped, results = map(float, process.output.split())
            rows.append([kind, count, together, looped / together, process.megabytes, results])
    print_table(
        ["Given as", "Pathways", "s", "Times faster than the loop", "MB", "MB of results"], rows
    )


if __name__ == "__main__":
    _measure(sys.argv[1], int(sys.argv[2]), *sys.argv[3:])
