"""Simulation-based calibration of every PyMC model, at one error rate over all of them.

Each case's size is fixed before it runs: the fewest simulations with which a posterior that is too
narrow by a stated factor, in any one quantity, fails with probability 0.9.
"""

import argparse
import itertools
import sys
import warnings

from calibration_cases import CASES
from scipy import stats

import bayes_oc as boc

ERROR_RATE, POWER = 0.01, 0.9
MOST_QUANTITIES = {True: 100, False: 20}
NARROWING = {True: 2 / 3, False: 3 / 4}
"""By whether the case is hierarchical, and so slow."""


def size(hierarchical: bool) -> int:
    """For the test of spread: it has half of a quantity's share of the error rate, in two tails."""
    tail = ERROR_RATE / len(CASES) / MOST_QUANTITIES[hierarchical] / 4
    shrink = NARROWING[hierarchical] ** 2
    return next(
        n
        for n in itertools.count(10)
        if stats.chi2(n).sf(shrink * stats.chi2(n).isf(tail)) >= POWER
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", help="a folder to resume from")
    parser.add_argument("--model", choices=CASES, action="append", help="by default all")
    given = parser.parse_args()
    # Ranks need 99 nearly independent draws, far fewer than the standard of convergence asks for.
    warnings.filterwarnings("ignore", ".*have not converged")
    print(
        "| Model | Simulations | Quantities | Coverage of 90% intervals | Fits with divergences | "
        "p |"
    )
    print("|---|---|---|---|---|---|")
    passed = True
    for name in given.model or CASES:
        count = size(name.startswith(("Hierarchical", "Kriging", "Extremes", "RealWorld")))
        options = {"draws": 200, "tune": 200, "chains": 2, "progressbar": False}
        result = boc.simulation_calibration(
            CASES[name](), count, seed=1, store=given.store, **options
        )
        table, diverged = result.summary(), sum("diverg" in x for x in result.unconverged.values())
        passed &= result.p_value >= ERROR_RATE / len(CASES) and not result.failures
        cells = (
            name,
            count,
            len(table),
            f"{table['coverage'].mean():.3f}",
            diverged,
            f"{result.p_value:.2g}",
        )
        print(f"| {' | '.join(map(str, cells))} |", result.failures or "", flush=True)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
