"""The study of the headline's assumptions, against one `constrain`."""

import resource
import time
from collections.abc import Callable
from typing import Any

import bayes_oc as boc
from benchmarks._measure import print_table


def processor_seconds() -> float:
    """Of this process and of its finished workers."""
    users = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(sum(resource.getrusage(who)[:2]) for who in users)


def timed(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the elapsed seconds and the processor's."""
    wall, processor = time.perf_counter(), processor_seconds()
    result = function()
    return result, time.perf_counter() - wall, processor_seconds() - processor


def main() -> None:
    fit, record = boc.datasets.cmip6_fit(), boc.datasets.hadcrut5()
    _, *first = timed(lambda: fit.constrain(record, progressbar=False))
    projection, *again = timed(lambda: fit.constrain(record, progressbar=False))
    study, *whole = timed(lambda: boc.compare_priors(projection, executor=2, progressbar=True))
    steps = {
        "`constrain`, the first in a process": first,
        "`constrain` again": again,
        f"The study, with {len(study.effects()) - 1} alternatives": whole,
    }
    rows = [(name, s, whole[0] / s, cpu, whole[1] / cpu) for name, (s, cpu) in steps.items()]
    print_table(("Step", "s", "The study over this", "Processor s", "The study over this"), rows)
