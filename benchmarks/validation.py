"""The recommended analysis, and the test of its structure on all CMIP6 families, once warm."""

import warnings
from functools import partial

import bayes_oc as boc
from benchmarks._measure import print_table, seconds


def main() -> None:
    warnings.simplefilter("ignore", boc.DataWarning)
    data = boc.datasets.cmip6("ssp245", "all"), boc.datasets.hadcrut5()
    model = boc.HierarchicalEBM(*data, structure="extended")
    one = seconds(partial(model.fit, 1, progressbar=False))
    folds = seconds(partial(boc.cross_validate, model, by="family", seed=1, progressbar=False))
    print_table(("One fit, s", "All families held out, s", "Ratio"), [(one, folds, folds / one)])
