"""Whole processes, in turns with a released commit. A cold one has no compiled code on disk."""

import io
import json
import os
import subprocess
import tarfile
from contextlib import chdir
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from benchmarks._measure import Process, caches_in, print_table, run_python

RELEASED = "17c8e50"
ROOT = Path(__file__).parents[1]
SCENARIOS = "--observations hadcrut5 --under ssp126 --under ssp585 --out run --force"
FULL = f"project --ensemble cmip6 --scenario ssp245 --models all --structure extended {SCENARIOS}"
READY_MADE = f"project --fit cmip6 {SCENARIOS}"
COMMANDS = {
    "The README's full fit": FULL,
    "CMIP5 projection": "project --ensemble cmip5 --scenario rcp45 --out five --force",
    "`constrain cox2018`": "constrain cox2018",
}
SEEDS = int(os.environ.get("SEEDS", "1"))


class Version:
    """A copy of the source, with its own caches and outputs."""

    def __init__(self, folder: Path, commit: str) -> None:
        archive = subprocess.check_output(["git", "archive", commit, "bayes_oc"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        self.folder, self.caches = folder, 0

    def python(self, *arguments: object) -> Process:
        caches = caches_in(self.folder / f"cache-{self.caches}")
        with chdir(self.folder):
            return run_python(*arguments, PYTHONPATH=".", **caches)

    def run(self, command: str, seed: int, cold: bool = False) -> Process:
        self.caches += cold
        return self.python("-m", "bayes_oc", *command.split(), "--seed", seed, "--json")


def main() -> None:
    with TemporaryDirectory() as scratch:
        then, now = (Version(Path(scratch, name), name) for name in (RELEASED, "HEAD"))
        quick_cold, full_cold = (now.run(x, 1, cold=True).seconds for x in (READY_MADE, FULL))
        rows = []
        for name, command in COMMANDS.items():
            for version in [then] if command == FULL else [then, now]:
                version.run(f"{command} --draws 10 --tune 10 --chains 1", 0)  # This compiles.
            runs = [[x.run(command, seed + 1) for x in (then, now)] for seed in range(SEEDS)]
            old, new = (mean(run.seconds for run in side) for side in zip(*runs, strict=True))
            converged = all(json.loads(run.output)["diagnostics"]["converged"] for _, run in runs)
            rows.append((name, old, new, new / old, max(x.megabytes for _, x in runs), converged))
        print_table(("Warm", f"{RELEASED}, s", "Now, s", "Ratio", "Peak MB", "Converged"), rows)
        pairs = {
            "Warm": (rows[0][2], now.run(READY_MADE, 1).seconds),
            "Cold": (full_cold, quick_cold),
        }
        print_table(
            ("", "Full fit, s", "`--fit cmip6`, s", "Ratio"),
            [(name, full, quick, quick / full) for name, (full, quick) in pairs.items()],
        )
