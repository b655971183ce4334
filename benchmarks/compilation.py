"""Seconds of processor time until ClimLoco's first draws, against nutpie's own route from PyMC.

A cold process has empty caches of compiled code. A refit is to more models, in the same process.
"""

import sys
import time
from tempfile import TemporaryDirectory

from benchmarks._measure import caches_in, print_table, run_python

ROUTES = {
    "ours": "As it is: numbers and lengths are arguments",
    "nutpie": "`nutpie.compile_pymc_model`, as in `pm.sample`",
}


def fit_twice(route: str) -> None:
    import numpy as np
    import nutpie

    import bayes_oc as boc
    from bayes_oc.inference.nuts.driver import sample

    options = boc.SamplerOptions(1, draws=10, tune=10, chains=1, progressbar=False)
    for count in (16, 19):
        began, x = time.process_time(), np.random.default_rng(count).normal(size=(count, 3))
        method = boc.ClimLoco(boc.ConstraintData(x[:, :2], x.sum(1), [0.3, 0.1], [0.2, 0.4]))
        model = method.precondition(method.model, options, None)
        if route == "nutpie":
            compiled = nutpie.compile_pymc_model(model)
            nutpie.sample(compiled, draws=10, tune=10, chains=1, progress_bar=False)
        else:
            sample(model, options)
        print(time.process_time() - began, end=" ")


def main() -> None:
    rows = []
    for route, name in ROUTES.items():
        with TemporaryDirectory() as scratch:
            caches = caches_in(scratch)
            cold, warm = (run_python("-m", __name__, route, **caches).output.split() for _ in "ab")
        rows.append((name, float(cold[0]), float(warm[0]), float(warm[1])))
    print_table(("Route", "Cold", "Warm", "Refit"), rows)


if __name__ == "__main__":
    fit_twice(sys.argv[1])
