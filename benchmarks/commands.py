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

from benchmarks._measure import Process, print_table, run_python

RELEASED = "57a7f64"
ROOT = Path(__file__).parents[1]
CMIP5 = "project --ensemble cmip5 --scenario rcp45 --observations hadcrut4 --out fit --force"
CMIP6 = "project --ensemble cmip6 --scenario ssp245 --observations hadcrut5 --out six --force"
# Each row: the released command, today's, and whether the caches are emptied first.
ROWS = {
    "CMIP5 projection, cold": (CMIP5, CMIP5, True),
    "CMIP5 projection, warm": (CMIP5, CMIP5, False),
    "From that fit: a new kappa then, a new scenario now": (
        "project --fit fit --kappa 1.5",
        "project --fit fit --under rcp85",
        False,
    ),
    "`constrain cox2018`, warm": ("constrain cox2018", "constrain cox2018", False),
    "Default CMIP6 projection, warm": (CMIP6, CMIP6, False),
}
SEEDS = [int(n) for n in os.environ.get("SEEDS", "5 5 5 5 5").split()]
"""How many for each row."""


class Version:
    """A copy of the source, with its own caches and outputs."""

    def __init__(self, folder: Path, commit: str) -> None:
        archive = subprocess.check_output(["git", "archive", commit, "bayes_oc"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        self.folder, self.caches = folder, 0

    def run(self, command: str, seed: int, cold: bool = False) -> Process:
        self.caches += cold
        cache = self.folder / f"cache-{self.caches}"
        caches = {"NUMBA_CACHE_DIR": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        # A saved fit has its seed.
        seeded = [] if "--fit" in command else ["--seed", seed]
        with chdir(self.folder):
            return run_python("-m", "bayes_oc", *command.split(), *seeded, "--json", **caches)


def main() -> None:
    with TemporaryDirectory() as scratch:
        versions = [Version(Path(scratch, name), name) for name in (RELEASED, "HEAD")]
        rows = []
        for (name, (*commands, cold)), seeds in zip(ROWS.items(), SEEDS, strict=True):
            pairs = list(zip(versions, commands, strict=True))
            if commands[0] != CMIP5 and "--fit" not in commands[0]:
                for version, command in pairs:  # This compiles for the model's shape.
                    version.run(f"{command} --draws 10 --tune 10", 0)
            runs = [
                [x.run(command, seed + 1, cold) for x, command in pairs] for seed in range(seeds)
            ]
            then, now = (mean(run.seconds for run in side) for side in zip(*runs, strict=True))
            converged = sum(json.loads(run.output)["diagnostics"]["converged"] for _, run in runs)
            peak = max(run.megabytes for _, run in runs)
            rows.append((name, seeds, then, now, then / now, peak, converged))
        header = ("", "Seeds", f"{RELEASED}, s", "Now, s", "Ratio", "Peak MB", "Converged")
        print_table(header, rows)
