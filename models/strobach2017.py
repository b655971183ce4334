"""Strobach and Bel (2017): calibrated intervals.

The paper's data were not available, and it prints no coverage outside its figures. This holds
its findings against a simulated ensemble of the same size and against real station forecasts.
"""

import bayes_oc as boc

CASES = {
    "Simulated": (boc.datasets.synthetic_forecast(360, (73, 144)), (1981, 2000), (2001, 2010)),
    "Stations": (boc.datasets.station_forecasts(), ("2004-01", "2004-01"), ("2004-02", "2004-02")),
}

print("Mean distance between observed and nominal coverage, over the levels 0.1 to 0.9:\n")
print("| Data | Weights | Gaussian | RMSE-corrected | Asymmetric |\n|---|---|---|---|---|")
print("| Published | both | largest | smaller | smallest |")
for name, ((forecast, observed), learn, validate) in CASES.items():
    for weights in ("equal", "ega"):
        calibration = boc.calibrate(forecast, observed, learn, weights=weights)
        coverage = calibration.verify(forecast, observed, validate).summary()["coverage"]
        miss = abs(coverage - coverage.index.get_level_values("level"))
        cells = (f"{x:.3f}" for x in miss.groupby("method", sort=False).mean())
        print(f"| {name} | {weights} | {' | '.join(cells)} |")
