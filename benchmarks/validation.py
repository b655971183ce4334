"""One fit of all CMIP6 models against the test on all their families, once warm.

The two largest families are then held out again with a full fit each, which shares nothing.
"""

import time
import warnings
from collections import Counter
from functools import partial

import numpy as np

import bayes_oc as boc
from benchmarks._measure import print_table, seconds

SHORT_DRAWS, FULL_DRAWS = 600, 2000


def main() -> None:
    warnings.simplefilter("ignore", boc.DataWarning)
    data = boc.datasets.cmip6("ssp245", "all"), boc.datasets.hadcrut5()
    model = boc.HierarchicalEBM(*data, structure="extended")
    study = partial(boc.cross_validate, model, by="family", progressbar=False)
    with warnings.catch_warnings(action="ignore"):  # This only compiles.
        model.fit(0, draws=10, tune=10, progressbar=False)
    one, began = seconds(partial(model.fit, 1, progressbar=False)), time.perf_counter()
    short = study(seed=1)
    folds = time.perf_counter() - began
    print_table(("One fit, s", "All families held out, s", "Ratio"), [(one, folds, folds / one)])
    print(f"\n{short.periods.round(3).to_string()}", flush=True)

    largest = [name for name, _ in Counter(model.ensemble_members().values()).most_common(2)]
    full = study(seed=2, models=largest, draws=FULL_DRAWS // 4, retries=2).scores
    late = full.sel(approach="HierarchicalEBM", quantity=full["scenario"] != "")
    gap = short.scores["mean"].sel(approach="HierarchicalEBM") - late["mean"]
    # Taking the draws as independent understates the Monte Carlo error.
    sd = (late["truth"] - late["mean"]) / late["error"]
    z = gap / sd / np.sqrt(1 / SHORT_DRAWS + 1 / FULL_DRAWS)
    print_table(
        ("Models", "Largest gap in late warming, °C", "rms gap, in Monte Carlo errors"),
        [(int(z.count()), float(abs(gap).max()), float((z**2).mean() ** 0.5))],
    )
