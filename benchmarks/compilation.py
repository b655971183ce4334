"""What each use of a library's internals gains, in seconds until ClimLoco's first draws.

A cold process has empty caches of compiled code. A refit is to other data in the same process.
"""

import sys
import time
from tempfile import TemporaryDirectory

from benchmarks._measure import print_table, run_python

ROUTES = {
    "ours": "As it is: a tape",
    "compiled": "Compiled, as a large model is",
    "dot": "Compiled, without `QuickDot`",
    "nutpie": "`nutpie.compile_pymc_model`, as in `pm.sample`",
}


def fit_twice(route: str) -> None:
    import numpy as np
    import nutpie
    from pytensor.compile import get_mode

    import bayes_oc as boc
    from bayes_oc.sampling.internals import program, tape
    from bayes_oc.sampling.nuts import sample

    if route != "ours":
        tape.MOST_WORK = 0
    if route == "dot":
        program.numba_mode = lambda: get_mode("NUMBA")
    options = boc.SamplerOptions(1, draws=10, tune=10, chains=1, progressbar=False)
    for seed in range(2):
        began, x = time.perf_counter(), np.random.default_rng(seed).normal(size=(16, 3))
        method = boc.ClimLoco(boc.ConstraintData(x[:, :2], x.sum(1), [0.3, 0.1], [0.2, 0.4]))
        model = method.precondition(method.model, options, None)
        if route == "nutpie":
            compiled = nutpie.compile_pymc_model(model)
            nutpie.sample(compiled, draws=10, tune=10, chains=1, progress_bar=False)
        else:
            sample(model, options)
        print(time.perf_counter() - began, end=" ")


def main() -> None:
    rows = []
    for route, name in ROUTES.items():
        with TemporaryDirectory() as scratch:
            caches = {"NUMBA_CACHE_DIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
            cold, warm = (run_python("-m", __name__, route, **caches).output.split() for _ in "ab")
        rows.append((name, float(cold[0]), float(warm[0]), float(warm[1])))
    print_table(("Route", "Cold", "Warm", "Refit"), rows)


if __name__ == "__main__":
    fit_twice(sys.argv[1])
