"""Simulation-based calibration of every PyMC model."""

import argparse
import sys
import warnings

from calibration_cases import CASES

import bayes_oc as boc

# Ranks need 99 nearly independent draws, far fewer than the standard of convergence asks for.
warnings.filterwarnings("ignore", ".*have not converged")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--store", help="a folder to resume from")
parser.add_argument("--model", choices=CASES, action="append", help="by default all")
parser.add_argument("--simulations", type=int, help="by default 200, or 60 if hierarchical")
given = parser.parse_args()
passed = True
print("| Model | Simulations | Quantities | Coverage of 90% intervals | p |\n|---|---|---|---|---|")
for name in given.model or CASES:
    count = given.simulations or (60 if name.startswith("Hierarchical") else 200)
    options = {"draws": 300, "tune": 300, "chains": 2, "progressbar": False}
    result = boc.simulation_calibration(CASES[name](), count, seed=1, store=given.store, **options)
    table, passed = result.summary(), passed and result.passed
    print(
        f"| {name} | {count} | {len(table)} | {table['coverage'].mean():.3f} | "
        f"{result.p_value:.2g} |",
        flush=True,
    )
sys.exit(not passed)
