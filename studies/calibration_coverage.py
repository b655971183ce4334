"""Out-of-sample coverage of every calibration method's 90% interval, on three real data sets."""

import bayes_oc as boc

CASES = {
    "CESM-DPLE, leads 1-10": (boc.datasets.decadal_hindcasts("cesm"), (1955, 1990), (1991, 2015)),
    "MiKlip, leads 1-10": (boc.datasets.decadal_hindcasts("miklip"), (1962, 1995), (1996, 2015)),
    "CMIP5 against GISTEMP": (boc.datasets.cmip5_monthly(), (1880, 1959), (1960, 2005)),
    "Stations": (boc.datasets.station_forecasts(), ("2004-01", "2004-01"), ("2004-02", "2004-02")),
}

print(
    "| Data | Weights | Forecasts | Gaussian | RMSE | Asymmetric | Bayesian |",
    "|---" * 7 + "|",
    sep="\n",
)
for name, ((forecast, observed), learn, validate) in CASES.items():
    for weights in ("equal", "ega"):
        calibration = boc.calibrate(forecast, observed, learn, weights=weights)
        places = calibration.learned["rmse_factor"].size
        short = {"draws": 750, "tune": 300, "chains": 2} if places > 100 else {}
        errors = boc.ErrorModel(calibration, pool=places > 1).fit(1, progressbar=False, **short)
        verification = calibration.verify(forecast, observed, validate, 0.9, bayes=errors)
        count = verification.places["count"].where(verification.places["weight"] > 0).sum().item()
        cells = (
            f"{x.coverage:.1%} ({x.interval_score:.3g})"
            for x in verification.summary().itertuples()
        )
        print(f"| {name} | {weights} | {count:.0f} | {' | '.join(cells)} |", flush=True)
