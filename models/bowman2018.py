"""Bowman, Cressie, Qu and Hall (2018): the snow-albedo feedback, in % per K."""

import numpy as np
import pymc as pm

import bayes_oc as boc


def build(data: boc.ConstraintData) -> pm.Model:
    """The hierarchy x -> y, x -> z, with the ensemble's moments taken as known."""
    x, y = data.points()
    x_mean, x_sd, y_mean, y_sd = x.mean(), x.std(), y.mean(), y.std()
    rho = np.corrcoef(x[:, 0], y)[0, 1]

    with pm.Model(coords={"predictor": data.predictors}) as model:
        real_x = pm.Normal("real_x", x_mean, x_sd, dims="predictor")
        pm.Normal("observed", real_x, np.sqrt(data.noise[0]), observed=data.observed)
        residual = pm.Normal("residual")
        line = y_mean + rho * y_sd / x_sd * (real_x[0] - x_mean)
        pm.Deterministic("prediction", line + y_sd * np.sqrt(1 - rho**2) * residual)
    return model


def main() -> None:
    models, moments = boc.datasets.snow_albedo(), boc.datasets.snow_albedo_moments()
    trace = pm.sample(
        model=build(models), nuts_sampler="nutpie", draws=4000, random_seed=1, progressbar=False
    )
    results = {
        "Closed form, the 25 models": boc.constrain(models, "hec", ddof=0),
        "Closed form, the printed moments": boc.constrain(moments, "hec"),
        "PyMC model, the 25 models": boc.SampleEstimate(trace.posterior["prediction"]),
    }
    print("| Source | Mean | sd | 95% interval |\n|---|---|---|---|")
    print("| Published | -0.916 | 0.170 | -1.25 to -0.58 |")
    for name, result in results.items():
        lower, upper = result.interval(0.95)
        print(f"| {name} | {result.mean:.3f} | {result.sd:.3f} | {lower:.2f} to {upper:.2f} |")


if __name__ == "__main__":
    main()
