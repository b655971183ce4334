"""The slow error's size in each fold, and how runs to 2300 fall in a saved fit's interval.

The long runs' years to 2100 are part of that fit, so they test the extrapolation alone.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import bayes_oc as boc
from bayes_oc.ebm.model.slow_size import learned_prior, log_scores
from bayes_oc.io.downloads import fetch, matching
from bayes_oc.io.runs import read_run

LATE = (2281, 2300)


def sizes(runs: xr.Dataset) -> None:
    print("Log score by size:", log_scores(runs).sum().round(1).to_dict())
    for family in np.unique(runs["family"]):
        prior = learned_prior(runs.isel(model=runs["family"].values != family))
        print(f"Without {family}: {np.exp(prior.parameters['mu']):.2f} W m-2", flush=True)


def long_runs(fit: boc.EnsembleFit) -> pd.DataFrame:
    rows = {}
    for model in fit.ensemble["model"].values:
        past, projection = fit.ensemble["temperature"].sel(model=model, year=slice(2024)), None
        for scenario in ("ssp126", "ssp585"):
            for name in matching(f"fredriksen-cmip6/{model}_{scenario}_*"):
                late = read_run(fetch(name))["temperature"].sel(year=slice(*LATE))
                if late.count() < 19:
                    continue
                if projection is None:
                    projection = fit.constrain(
                        xr.Dataset({"temperature": past, "sd": 0 * past}), air_ratio=1
                    )
                found, truth = (
                    projection.under(scenario, last_year=2300).warming(LATE),
                    late.mean().item(),
                )
                rows[scenario, model] = truth, *found.interval(), (truth - found.mean) / found.sd
    return pd.DataFrame(rows, ["truth", "lower", "upper", "z"]).T.sort_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", help="a saved extended fit to CMIP6")
    fit = boc.load(parser.parse_args().fit)
    warnings.simplefilter("ignore", boc.DataWarning)
    print(long_runs(fit).round(2).to_string(), flush=True)
    sizes(fit.ensemble)


if __name__ == "__main__":
    main()
