"""Coverage of every constraint method's 90% interval. An argument sets the number of trials."""

import itertools
import sys
import warnings

import numpy as np
from default_posterior import DefaultPosterior
from scipy.special import stdtr

import bayes_oc as boc
from bayes_oc.constraints import closed_form, weighting
from bayes_oc.constraints.variability import Variability
from bayes_oc.core.estimate import SampleEstimate

CORRELATION = 0.85
FORMULAS = ("climloco", "hec", "cox", "noiseless", "unconstrained")
METHODS = ("bayes", "exact", *FORMULAS, "bootstrap", "climwip")


def coverage(
    m: int, p: int, snr: float, trials: int, methods: tuple[str, ...] = METHODS
) -> dict[str, float]:
    """With independent predictors that explain Y equally; `snr` is a ratio of sds."""
    rng = np.random.default_rng([m, p, round(10 * snr)])
    xs = rng.normal(size=(trials, m + 1, p))
    scatter = np.sqrt(1 - CORRELATION**2) * rng.normal(size=(trials, m + 1))
    ys = CORRELATION * xs.sum(-1) / np.sqrt(p) + scatter
    seen = xs[:, -1] + rng.normal(size=(trials, p)) / snr

    # In units of each ensemble's own mean and spread, every trial has the same default priors.
    centre, scale = xs[:, :-1].mean(1), xs[:, :-1].std(1, ddof=1)
    xs, seen = (xs[:, :-1] - centre[:, None]) / scale[:, None], (seen - centre) / scale
    ys = (ys - ys[:, :-1].mean(1, keepdims=True)) / ys[:, :-1].std(1, ddof=1, keepdims=True)
    priors = boc.ClimLoco(boc.ConstraintData(xs[0], ys[0, :-1], np.zeros(p), np.ones(p))).priors

    def covers(method: str, i: int) -> bool:
        x, y, truth, noise = xs[i], ys[i, :-1], ys[i, -1], np.diag((snr * scale[i]) ** -2)
        if method == "bayes":
            below = DefaultPosterior(x, y, seen[i], noise, priors, rng).probability_below(truth)
        elif method == "bootstrap":
            below = np.mean(
                weighting.bootstrap(x, y, seen[i], Variability(noise), rng, 400) < truth
            )
        elif method == "climwip":
            lower, upper = SampleEstimate(y, weighting.climwip(x, y, seen[i])[0]).interval()
            return bool(lower <= truth <= upper)
        else:
            problem = closed_form.sample_moments(x, y), seen[i], noise
            middle, spread, df = (
                closed_form.reference_posterior(*problem, points=256)
                if method == "exact"
                else getattr(closed_form, method)(*problem)
            )
            below = stdtr(df, (truth - middle) / spread).mean()
        return bool(0.05 <= below <= 0.95)

    return {method: sum(covers(method, i) for i in range(trials)) / trials for method in methods}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No ClimWIP radius")
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(f"| M | p | SNR | {' | '.join(METHODS)} |\n{'|---' * (len(METHODS) + 3)}|")
    for m, p, snr in itertools.product((5, 10, 30), (1, 3), (0.5, 2, 10)):
        shares = (f"{100 * share:.1f}" for share in coverage(m, p, snr, trials).values())
        print(f"| {m} | {p} | {snr:g} | {' | '.join(shares)} |", flush=True)
