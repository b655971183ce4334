"""Extremes, in processor seconds once warm: the Paris command, and ten times the runs."""

import time

import numpy as np
import pandas as pd

import bayes_oc as boc
from bayes_oc.datasets.extremes import paris_tables
from benchmarks._measure import print_table, run_python

COMMANDS = {
    "CMIP5 projection": "project --ensemble cmip5 --scenario rcp45",
    "Paris": "extremes paris --event 2019",
}


def whole_command(command: str) -> tuple[float, float]:
    """Processor seconds and peak megabytes."""
    words = ["-m", "bayes_oc", *command.split(), "--seed", "1", "--json"]
    run_python(*words, "--draws", 10, "--tune", 10, "--chains", 1)  # This compiles.
    process = run_python(*words)
    return process.processor_seconds, process.megabytes


def tenfold(runs: pd.DataFrame, *labels: str) -> pd.DataFrame:
    """Ten copies under other `labels`, each with noise of its own."""
    copies = [runs.assign(**{x: runs[x] + f"-{i}" for x in labels}) for i in range(10)]
    more = pd.concat(copies, ignore_index=True)
    more["value (°C)"] += np.random.default_rng(0).normal(0, 0.3, len(more))
    return more


def seconds_to_fit(runs: pd.DataFrame, record: object) -> float:
    """From the table to the posterior."""
    start = time.process_time()
    data = boc.ExtremesData(runs, record, warming=boc.datasets.hadcrut5())
    boc.ExtremesModel(data).fit(1, progressbar=False)
    return time.process_time() - start


def main() -> None:
    measured = {name: whole_command(command) for name, command in COMMANDS.items()}
    first = measured["CMIP5 projection"][0]
    rows = [(name, taken, taken / first, peak) for name, (taken, peak) in measured.items()]
    print_table(("Command", "s", "Ratio", "Peak MB"), rows)

    runs, record = paris_tables()
    tables = {
        "Paris": runs,
        "Ten times the members": tenfold(runs, "member"),
        "Ten times the models": tenfold(runs, "model", "family"),
    }
    seconds_to_fit(runs, record)  # This loads the compiled code.
    times = {name: seconds_to_fit(table, record) for name, table in tables.items()}
    rows = [(name, len(tables[name]), x, x / times["Paris"]) for name, x in times.items()]
    print_table(("Runs", "Values", "s", "Ratio"), rows)
