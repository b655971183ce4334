"""Run `bayes-oc` with timers around its stages, and print their seconds as a last line of JSON."""

import json
import sys
import time
from collections import Counter
from typing import Any

STAGES = ("Import", "Compilation", "Warm-up", "Sampling", "Real world")


def main() -> None:
    began = time.perf_counter()
    from bayes_oc.cli import app, collect_garbage_rarely

    collect_garbage_rarely()
    import nutpie
    from numba.core.dispatcher import Dispatcher

    from bayes_oc.ebm import hierarchical, results
    from bayes_oc.sampling import nuts

    spent: dict[str, float] = Counter({"Import": time.perf_counter() - began})
    running = ["Other"]

    def watch(owner: Any, name: str, stage: str) -> None:
        """Time that a stage spends inside another counts only for the inner one."""
        function = getattr(owner, name)

        def timed(*arguments: Any, **options: Any) -> Any:
            running.append(stage)
            start = time.perf_counter()
            try:
                result = function(*arguments, **options)
            finally:
                elapsed = time.perf_counter() - start
                spent[running.pop()] += elapsed
                spent[running[-1]] -= elapsed
            if stage == "Sampling":
                warm, kept = (
                    float(result[group]["n_steps"].sum())
                    for group in ("warmup_sample_stats", "sample_stats")
                )
                pilot = options["draws"] == hierarchical._PILOT["draws"]
                share = elapsed * (1 if pilot else warm / (warm + kept))
                spent["Warm-up"] += share
                spent["Sampling"] -= share
            return result

        setattr(owner, name, timed)

    watch(Dispatcher, "compile", "Compilation")
    watch(nuts, "starting_point", "Compilation")
    watch(nuts.Program, "__init__", "Compilation")
    watch(nuts.Program, "compile", "Compilation")
    watch(hierarchical, "approximate", "Warm-up")
    watch(hierarchical, "refine", "Warm-up")
    watch(nutpie, "sample", "Sampling")
    watch(results, "sample_cut", "Real world")
    watch(results, "simulate", "Real world")
    app(sys.argv[1:], standalone_mode=False)
    print(json.dumps([spent[stage] for stage in STAGES]))


if __name__ == "__main__":
    main()
