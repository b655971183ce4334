"""The small projection that many tests share, sampled or from recorded draws.

Compiling the ensemble's model takes over a minute, so a run without slow tests takes its draws from
a file. All that follows the sampler is today's code. After a change to the ensemble's model, a test
fails until they are recorded again: `PYTHONPATH=tests python -m small_fit`.
"""

from pathlib import Path
from unittest.mock import patch

import xarray as xr
from support import QUIET, small_ensemble, unconverged

import bayes_oc as boc
from bayes_oc.core.storage import write_netcdf
from bayes_oc.inference.fit import source_of

FILE = Path(__file__).with_suffix(".nc")


def sampled(observations):
    with unconverged():
        model = boc.HierarchicalEBM(small_ensemble(), observations)
        return model.fit(1, draws=300, tune=200, chains=2, **QUIET)


def recorded(group):
    return xr.load_dataset(FILE, group=group, engine="h5netcdf").drop_encoding()


def replayed(observations):
    def attempt(model, options, earlier):
        draws = {name: x.values.astype(float) for name, x in recorded("draws").items()}
        return model._fit_of(draws, recorded("statistics"), options)

    with patch.object(boc.HierarchicalEBM, "_attempt", attempt):
        return sampled(observations)


def densities(fit):
    return fit.group("log_prior").assign(likelihood=fit.posterior["log_likelihood"])


if __name__ == "__main__":
    fit = sampled(None)
    draws = fit.posterior[[x.name for x in source_of(fit).model.free_RVs]]
    for name, values in draws.items():
        # A covariance that is nearly singular needs all its digits.
        values.encoding = {"zlib": True, "dtype": "f8" if name == "covariance" else "f4"}
    groups = {"draws": draws, "statistics": fit.group("sample_stats"), "densities": densities(fit)}
    write_netcdf(xr.DataTree.from_dict(groups), FILE)
