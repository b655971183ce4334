"""For each option of ClimLoco, a simulated world in which the plain model is wrong."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scoringrules import interval_score

import bayes_oc as boc

SLOPE, SCATTER, NOISE, TRUTHS = 0.8, 0.4, 0.1, 2000
Random = np.random.Generator


class World(NamedTuple):
    """The data, many real worlds that could have given its observation, and the option to try."""

    data: boc.ConstraintData
    truths: np.ndarray
    option: dict[str, Any]


def _real_x(rng: Random, observed: float) -> np.ndarray:
    gain = 1 / (1 + NOISE**2)
    return gain * observed + np.sqrt(gain) * NOISE * rng.normal(size=TRUTHS)


def _line(rng: Random, x: np.ndarray, slope: Any = SLOPE) -> np.ndarray:
    return np.asarray(slope * x + SCATTER * rng.normal(size=x.shape))


def outliers(rng: Random) -> World:
    """2 of 25 models are 8 residual sds off"""
    x, observed = rng.normal(size=25), rng.normal()
    y = _line(rng, x) + 8 * SCATTER * rng.choice([-1, 1], 25) * (np.arange(25) < 2)
    data = boc.ConstraintData(x, y, observed, NOISE)
    return World(data, _line(rng, _real_x(rng, observed)), {"residuals": "student_t"})


def positive(rng: Random) -> World:
    """The logarithm of Y is linear in X; 20 models"""
    x, observed = rng.normal(size=20), rng.normal()
    data = boc.ConstraintData(x, np.exp(_line(rng, x)), observed, NOISE)
    return World(data, np.exp(_line(rng, _real_x(rng, observed))), {"link": "log"})


def many_predictors(rng: Random) -> World:
    """6 weak predictors and 10 models"""
    x, observed = rng.normal(size=(10, 6)), rng.normal(size=6)
    data = boc.ConstraintData(x, _line(rng, x.sum(1), 0.15), observed, [NOISE] * 6)
    real = sum(_real_x(rng, one) for one in observed)
    return World(data, _line(rng, np.asarray(real), 0.15), {"shrinkage": True})


def families(rng: Random) -> World:
    """12 of 20 models are near copies"""
    family, observed = np.maximum(np.arange(20) - 11, 0), rng.normal()
    x, residual = 0.95**0.5 * rng.normal(size=(2, 9))[:, family] + 0.05**0.5 * rng.normal(
        size=(2, 20)
    )
    data = boc.ConstraintData(x, SLOPE * x + SCATTER * residual, observed, NOISE, families=family)
    return World(data, _line(rng, _real_x(rng, observed)), {"families": True})


def reality_differs(rng: Random) -> World:
    """The real slope scatters around that of 20 models"""
    x, observed = rng.normal(size=20), 1.5 * rng.choice([-1, 1])
    slope = SLOPE * (1 + rng.normal(size=TRUTHS) / ndtri(0.9))
    data = boc.ConstraintData(x, _line(rng, x), observed, NOISE)
    return World(data, _line(rng, _real_x(rng, observed), slope), {"sign_confidence": 0.8})


WORLDS = (outliers, positive, many_predictors, families, reality_differs)


def scores(make: Callable[[Random], World], ensembles: int) -> pd.DataFrame:
    """Coverage and interval score of the 90% interval, without and with the option."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(ensembles):
        world, row = make(rng), {}
        for label, option in (("without", {}), ("with", world.option)):
            with warnings.catch_warnings():
                # One interval among many needs fewer draws than a result to quote.
                warnings.simplefilter("ignore", boc.ConvergenceWarning)
                warnings.filterwarnings("ignore", ".*extrapolation")
                fit = boc.ClimLoco(world.data, **option).fit(
                    seed, draws=400, tune=250, chains=2, progressbar=False
                )
            lower, upper = fit.interval()
            row[f"coverage {label}"] = np.mean((lower <= world.truths) & (world.truths <= upper))
            row[f"score {label}"] = np.mean(
                interval_score(world.truths, lower, upper, 0.1, backend="numpy")
            )
        rows.append(row)
    return pd.DataFrame(rows).assign(gain=lambda x: x["score without"] - x["score with"])


if __name__ == "__main__":
    print("| Option | World | Coverage | Interval score | Gain |\n|---|---|---|---|---|")
    for make in WORLDS:
        table = scores(make, 100)
        mean, ((name, value),) = table.mean(), make(np.random.default_rng(0)).option.items()
        print(
            f"| `{name}={value!r}` | {make.__doc__} "
            f"| {mean['coverage without']:.2f} to {mean['coverage with']:.2f} "
            f"| {mean['score without']:.2f} to {mean['score with']:.2f} "
            f"| {mean['gain']:.2f} ± {table['gain'].sem():.2f} |",
            flush=True,
        )
