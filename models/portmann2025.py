"""Portmann et al. (2025), Table I1: warming in 2081-2100 under SSP2-4.5, with 90% intervals."""

import numpy as np
import pymc as pm

import bayes_oc as boc
from bayes_oc.distributions import from_prior


def build(data: boc.ConstraintData) -> pm.Model:
    """A regression over the models. The real world is one more, whose X is seen through noise."""
    x, y = data.points()
    x_sd, y_sd = x.std(0, ddof=1), y.std(ddof=1)
    coords = {
        "model": data.models,
        "predictor": data.predictors,
        "other_predictor": data.predictors,
    }

    with pm.Model(coords=coords) as model:
        x_mean = pm.Normal("x_mean", x.mean(0), 10 * x_sd, dims="predictor")
        lkj = boc.Prior("LKJ", eta=1, sd_median=x_sd, sd_log_sd=np.log(10))
        x_covariance = from_prior("x_covariance", lkj, ("predictor", "other_predictor"))
        intercept = pm.Normal("intercept", y.mean(), 10 * y_sd)
        slope = pm.Normal("slope", 0, 10 * y_sd / x_sd, dims="predictor")
        sigma = pm.LogNormal("sigma", np.log(y_sd), np.log(10))

        pm.MvNormal("x", x_mean, x_covariance, observed=x, dims=("model", "predictor"))
        pm.Normal("y", intercept + ((x - x_mean) * slope).sum(1), sigma, observed=y, dims="model")

        real_x = pm.MvNormal("real_x", x_mean, x_covariance, dims="predictor")
        pm.MvNormal("observed", real_x, data.noise, observed=data.observed, dims="predictor")
        line = intercept + ((real_x - x_mean) * slope).sum()
        pm.Deterministic("prediction", line + sigma * pm.Normal("residual"))
    return model


def spread(result: boc.Estimate) -> str:
    lower, upper = result.interval()
    return f"{(lower + upper) / 2:.2f} ± {(upper - lower) / 2:.2f}"


def main() -> None:
    both = boc.datasets.portmann2025()
    mean, trend = (both.select(predictors=[name]) for name in both.predictors)
    print("| Constraint | Published | Reproduced |\n|---|---|---|")
    print(f"| None | 3.05 ± 1.17 | {spread(boc.constrain(both, 'unconstrained'))} |")
    for name, published, data in [
        ("2015-2024 mean", "3.01 ± 0.74", mean),
        ("1970-2014 trend", "2.84 ± 0.86", trend),
        ("Both", "2.91 ± 0.66", both),
    ]:
        print(f"| {name} | {published} | {spread(boc.constrain(data, 'climloco'))} |")
    trace = pm.sample(
        model=build(both), nuts_sampler="nutpie", draws=2000, random_seed=1, progressbar=False
    )
    sampled = boc.SampleEstimate(trace.posterior["prediction"])
    print(f"| Both, by the PyMC model | | {spread(sampled)} |")


if __name__ == "__main__":
    main()
