"""The recorded draws that stand in for the sampler in the quick tests."""

import numpy as np
import pytest
import small_fit
import xarray as xr
from support import small_observations

import bayes_oc as boc


def test_the_recorded_draws_have_the_density_of_todays_model():
    """If not, record them again as `small_fit.py` says."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(boc.HierarchicalEBM, "precondition", lambda *_: pytest.fail("sampled"))
        today = small_fit.densities(small_fit.replayed(None))
    # Most of the draws are kept to seven digits.
    xr.testing.assert_allclose(today, small_fit.recorded("densities"), atol=0.01)


@pytest.mark.slow
@pytest.mark.versions
def test_the_sampler_gives_the_distribution_of_the_recorded_draws(projection):
    fits = projection, small_fit.replayed(small_observations())
    new, recorded = (fit.summary().loc[["ECS", "TCR"]] for fit in fits)
    error = np.sqrt(sum(x["sd"] ** 2 / x["ess"] for x in (new, recorded)))
    assert (abs(new["mean"] - recorded["mean"]) < 4.5 * error).all()
