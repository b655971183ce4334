"""What a new user runs first, against the last release, in seconds of processor time.

A cold process has no compiled code on disk. Memory is the process's peak.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._measure import print_table
from benchmarks.commands import READY_MADE, Version

RELEASED = "2c81a7b"
CONSTRAIN_TWICE = """
import time
import bayes_oc as boc

ensemble, record = boc.datasets.cmip6_fit(), boc.datasets.hadcrut5()
ensemble.constrain(record)
began = time.process_time()
ensemble.constrain(record, kappa=1.2)
print(time.process_time() - began)
"""


def measure(version: Version) -> dict[str, tuple[float, float]]:
    """The seconds and megabytes of each case."""
    demo = version.run("demo --force", 1, cold=True)
    # This also compiles whatever the demo did not, so that the next process is warm.
    twice = version.python("-c", CONSTRAIN_TWICE)
    project = version.run(READY_MADE, 1)
    return {
        "`demo`, cold": (demo.processor_seconds, demo.megabytes),
        "`project --fit cmip6`, warm": (project.processor_seconds, project.megabytes),
        "A second `constrain` in one process": (float(twice.output), twice.megabytes),
    }


def main() -> None:
    with TemporaryDirectory() as scratch:
        then, now = (measure(Version(Path(scratch, x), x)) for x in (RELEASED, "HEAD"))
    print_table(
        ("Case", f"{RELEASED}, s", "Now, s", "Ratio", f"{RELEASED}, MB", "Now, MB"),
        [(x, then[x][0], now[x][0], now[x][0] / then[x][0], then[x][1], now[x][1]) for x in now],
    )
