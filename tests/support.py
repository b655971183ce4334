"""Small problems and Monte Carlo tolerances that several tests share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import stats

import bayes_oc as boc

QUIET = {"progressbar": False}


@contextmanager
def unconverged():
    """For fits that are short on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", boc.ConvergenceWarning)
        yield


@contextmanager
def without_notices():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", boc.DataWarning)
        yield


def small_ensemble(models=4):
    part = {"model": slice(models), "year": slice(130, 190), "abrupt_year": slice(40)}
    ensemble = boc.datasets.synthetic_ensemble().isel(part)
    # These 60 years start warm, and the model starts from rest.
    ensemble["doublings"] = ensemble["doublings"] - ensemble["doublings"][0].item()
    ensemble["temperature"] -= ensemble["temperature"].isel(year=slice(3)).mean("year")
    ensemble["flux"] -= ensemble["flux"].isel(year=slice(3)).mean("year")
    return ensemble


def small_observations():
    observed = boc.datasets.synthetic_observations().sel(year=slice(1980, None))
    return observed.assign(temperature=observed["temperature"] - observed["temperature"][:3].mean())


def table_of_models(count=12, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count)
    names = [f"GCM-{i}" for i in range(count)]
    return pd.DataFrame({"model": names, "x": x, "y": 3 + 0.8 * x + 0.5 * rng.normal(size=count)})


def assert_mean(draws, expected, effective=None):
    """The mean along the first axis is within 4.5 standard errors, everywhere."""
    draws = np.asarray(draws)
    error = draws.std(0, ddof=1) / np.sqrt(effective or len(draws))
    gaps = np.abs(draws.mean(0) - expected) / error
    assert gaps.max() < 4.5, f"{gaps.max():.1f} standard errors"


def log_likelihood(model, point):
    """Of a PyMC model, at these values of its free variables; the others are drawn."""
    from bayes_oc.inference.evaluation import arviz_groups, draw_forward

    names = [rv.name for rv in model.free_RVs]
    drawn = draw_forward(model, names, 1, np.random.default_rng(0))
    given = {name: np.array(point.get(name, x[0]), float)[None, None] for name, x in drawn.items()}
    return arviz_groups(model, given)["posterior"]["log_likelihood"].item()


def assert_rate(hits, probability):
    hits = np.asarray(hits)
    assert stats.binomtest(int(hits.sum()), hits.size, probability).pvalue > 1e-4, hits.mean()


def first_row(result):
    """The numbers in the first row of a result's summary, with 0 for anything else."""
    return pd.to_numeric(result.summary().iloc[0], errors="coerce").astype(float).fillna(0).tolist()
