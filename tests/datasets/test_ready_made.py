"""The CMIP6 posterior that comes with the package."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import QUIET

import bayes_oc as boc
from bayes_oc.core.storage import write_netcdf
from bayes_oc.datasets import ready_made
from bayes_oc.inference.compat import statistic

STALE = "The ready-made fit is not of today's model: run `make cmip6-fit`."


def test_it_is_small_converged_and_holds_no_input_series():
    tree = ready_made.stored()
    assert Path(ready_made.__file__).with_name(ready_made.FILE).stat().st_size < 2.5e6
    assert not tree["input_ensemble"].data_vars
    fit = boc.EnsembleFit(tree)
    assert (fit.seed, fit.settings.options.structure) == (ready_made.SEED, "extended")
    assert fit.diagnostics.converged
    assert json.loads(tree.attrs["made_from"])["data"] == "cmip6('ssp245', 'all')"


def test_it_has_the_forcing_that_it_was_fitted_to(real_data):
    runs = boc.datasets.cmip6("ssp245", ["MIROC6", "CanESM5"])
    for name in ("doublings", "aerosol_depth"):
        xr.testing.assert_equal(boc.datasets.cmip6_fit().ensemble[name], runs[name])


@pytest.mark.slow
def test_it_is_of_todays_model_and_data(real_data):
    model, witnesses = ready_made.source_model(), ready_made.stored()["witnesses"].to_dataset()
    fit = boc.datasets.cmip6_fit()
    assert fit.priors.keys() == model.priors.keys(), STALE
    for name, prior in model.priors.items():
        for part, numbers in prior.arrays().items():
            # sigma_slow's is learned by an optimiser, whose last digits differ between machines.
            np.testing.assert_allclose(
                fit.priors[name].arrays()[part], numbers, 0, 1e-2, err_msg=STALE
            )
    today = ready_made.densities(model.replace(priors=fit.priors), witnesses)
    assert sorted(today["term"].values) == sorted(witnesses["term"].values), STALE
    then = witnesses["densities"].sel(term=today["term"])
    np.testing.assert_allclose(today, then, rtol=0, atol=1e-3, err_msg=STALE)
    for name in ("mu", "covariance", "nu"):
        draws = fit.posterior[name]
        assert (
            abs(draws[0, 0] - witnesses[name][0, 0]) < 0.05 * draws.std(("chain", "draw"))
        ).all()


@pytest.mark.slow
def test_the_command_needs_no_runs_of_the_ensemble(real_data, tmp_path):
    for folder in ("ar6-erf", "obs", "portmann2025"):
        (tmp_path / folder).symlink_to(real_data / folder)
    script = "import sys; from bayes_oc.cli import app; app(sys.argv[1:], standalone_mode=False)"
    command = [
        "project",
        "--fit",
        "cmip6",
        "--under",
        "ssp245",
        "--json",
        "--out",
        tmp_path / "run",
    ]
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *command], env=os.environ | {"BAYES_OC_DATA": str(tmp_path)}
    )
    found, saved = json.loads(printed), boc.load(tmp_path / "run/fit.nc")
    assert (len(found["models"]), found["diagnostics"]["converged"]) == (40, True)
    assert found["ecs"]["median"] == pytest.approx(saved.posterior["ecs"].median())
    assert found["scenarios"]["ssp245"]["avoided"]["mean"] == pytest.approx(0, abs=1e-6)
    assert (tmp_path / "run/projection.png").stat().st_size
    assert saved.parameter_table().shape == (41, 15)
    with pytest.raises(boc.InputError, match="does not hold the models' runs"):
        saved.ensemble_fit.sample_posterior_predictive()
    replicas = saved.sample_posterior_predictive(5).group("posterior_predictive")["record"]
    assert replicas.shape == (4, 5, 175)


@pytest.mark.long
@pytest.mark.slow
def test_it_agrees_with_a_fresh_fit(real_data):
    fits = boc.datasets.cmip6_fit(), ready_made.source_model().fit(2, **QUIET)
    stored, fresh = (fit.constrain(boc.datasets.hadcrut5()).quantities() for fit in fits)
    for name in stored:
        for p in (0.05, 0.5, 0.95):
            pair = stored[name].values, fresh[name].values
            error = np.hypot(*(statistic("mcse", x, method="quantile", prob=p) for x in pair))
            assert np.quantile(pair[0], p) == pytest.approx(np.quantile(pair[1], p), abs=4 * error)


def test_its_draws_are_written_in_two_bytes_and_nothing_else_is_rounded(tmp_path):
    draws = xr.DataArray(np.random.default_rng(0).normal(size=50_000), name="x")
    draws.encoding = ready_made._in_two_bytes(draws)
    write_netcdf(draws.to_dataset(), tmp_path / "packed.nc", packed=True)
    write_netcdf(draws.to_dataset(), tmp_path / "whole.nc")
    assert (tmp_path / "packed.nc").stat().st_size < 2.5 * draws.size
    xr.testing.assert_allclose(xr.load_dataarray(tmp_path / "packed.nc"), draws, atol=1e-4)
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "whole.nc"), draws)
