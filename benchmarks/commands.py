"""Whole processes. A cold one starts with empty caches of compiled code."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._measure import print_table, run_python
from benchmarks._stages import STAGES

PROJECT = "project --ensemble cmip5 --scenario rcp45 --observations hadcrut4 --seed 1 --json"
OTHERS = (
    "project --fit FIT --kappa 1.5",
    "project --fit FIT --observations hadcrut5",
    "constrain cox2018 --seed 1",
    "constrain cox2018 --method climloco",
    "--help",
)


def main() -> None:
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        caches = {"NUMBA_CACHE_DIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        rows = []
        for name in ("Cold", "Warm"):
            arguments = (*PROJECT.split(), "--out", out, "--force")
            run = run_python("-m", "benchmarks._stages", *arguments, **caches)
            result, stages = map(json.loads, run.output.strip().rsplit("\n", 1))
            converged = result["diagnostics"]["converged"]
            rest = run.seconds - sum(stages)
            rows.append((name, run.seconds, *stages, rest, run.megabytes, converged))
        print(f"\n`bayes-oc {PROJECT} --out run`, in seconds:")
        print_table(("", "Total", *STAGES, "The rest", "Peak MB", "Converged"), rows)

        commands = {
            f"`bayes-oc {command}`": ["-m", "bayes_oc", *(out if w == "FIT" else w for w in words)]
            for command in OTHERS
            for words in [command.split()]
        } | {"`import bayes_oc`": ["-c", "import bayes_oc"]}
        rows = []
        for name, command in commands.items():
            middle = sorted(run_python(*command, **caches) for _ in range(3))[1]
            rows.append((name, middle.seconds, middle.megabytes))
        print_table(("Command, median of three", "s", "Peak MB"), rows)
