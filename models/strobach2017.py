"""Strobach and Bel (2017): calibrated intervals.

The paper's data were not available, and it prints no coverage outside its figures. This holds
its findings against a simulated ensemble of the same size and against real station forecasts.
"""

from typing import Any

import numpy as np
import pymc as pm

import bayes_oc as boc


def sinh_arcsinh(bias: Any, scale: Any, skew: Any, tails: Any, size: Any) -> Any:
    normal = pm.Normal.dist(size=size)
    return bias + scale * pm.math.sinh(tails * (pm.math.arcsinh(normal) + skew))


def build(errors: np.ndarray) -> pm.Model:
    """One place's standardised errors, (observed - forecast) / spread, with skew and tails."""
    with pm.Model(coords={"place": [0], "case": range(len(errors))}) as model:
        bias = pm.Normal("bias", 0, 5.0, dims="place")
        scale = pm.LogNormal("scale", 0, 1.5, dims="place")
        skew = pm.Normal("skew", 0, 0.5, dims="place")
        tails = pm.LogNormal("tails", 0, 0.3, dims="place")
        shape = bias[0], scale[0], skew[0], tails[0]
        pm.CustomDist("errors", *shape, dist=sinh_arcsinh, observed=errors, dims="case")
    return model


def main() -> None:
    cases = {
        "Simulated": (boc.datasets.synthetic_forecast(360, (73, 144)), (1981, 2000), (2001, 2010)),
        "Stations": (
            boc.datasets.station_forecasts(),
            ("2004-01", "2004-01"),
            ("2004-02", "2004-02"),
        ),
    }

    print("Mean distance between observed and nominal coverage, over the levels 0.1 to 0.9:\n")
    print("| Data | Weights | Gaussian | RMSE-corrected | Asymmetric |\n|---|---|---|---|---|")
    print("| Published | both | largest | smaller | smallest |")
    for name, ((forecast, observed), learn, validate) in cases.items():
        for weights in ("equal", "ega"):
            calibration = boc.calibrate(forecast, observed, learn, weights=weights)
            coverage = calibration.verify(forecast, observed, validate).summary()["coverage"]
            miss = abs(coverage - coverage.index.get_level_values("level"))
            cells = (f"{x:.3f}" for x in miss.groupby("method", sort=False).mean())
            print(f"| {name} | {weights} | {' | '.join(cells)} |")

    forecast, observed = boc.datasets.synthetic_forecast(240, (1, 1))
    calibration = boc.calibrate(forecast, observed, (1981, 2000), climatology=None)
    model = build(calibration.learned["errors"].values.ravel())
    trace = pm.sample(model=model, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    replicas = pm.sample_posterior_predictive(trace, model, random_seed=1, progressbar=False)
    lower, upper = boc.SampleEstimate(replicas.posterior_predictive["errors"]).interval()
    paper = calibration.factors(0.9, ["asymmetric"]).squeeze()
    print("\nThe 90% interval at one simulated place, in multiples of the spread:")
    print(f"the paper's rule gives {paper['lower'].item():.2f} to {paper['upper'].item():.2f},")
    print(f"and the PyMC model {lower:.2f} to {upper:.2f}.")


if __name__ == "__main__":
    main()
