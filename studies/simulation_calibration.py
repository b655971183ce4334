"""Simulation-based calibration of every PyMC model. An argument names a folder to resume from."""

import sys
import warnings

from calibration_cases import CASES

import bayes_oc as boc

# Ranks need 99 nearly independent draws, far fewer than the standard of convergence asks for.
warnings.filterwarnings("ignore", ".*have not converged")
store = sys.argv[1] if len(sys.argv) > 1 else None
passed = True
print("| Model | Simulations | Quantities | Coverage of 90% intervals | p |\n|---|---|---|---|---|")
for name, case in CASES.items():
    count = 60 if name.startswith("Hierarchical") else 200
    options = {"draws": 300, "tune": 300, "chains": 2, "progressbar": False}
    result = boc.simulation_calibration(case(), count, seed=1, store=store, **options)
    table, passed = result.summary(), passed and result.passed
    print(
        f"| {name} | {count} | {len(table)} | {table['coverage'].mean():.3f} | "
        f"{result.p_value:.2f} |",
        flush=True,
    )
sys.exit(not passed)
