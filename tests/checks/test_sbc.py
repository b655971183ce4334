import pytest
from calibration_cases import CASES
from scipy import stats
from support import QUIET, assert_mean, unconverged

import bayes_oc as boc

OPTIONS = {"seed": 1, "executor": "serial", "draws": 300, "tune": 200, "chains": 2, **QUIET}
QUICK = {
    "HEC": 50,
    "ClimLoco": 25,
    "ErrorModel": 15,
    "AmplitudeModel": 10,
    "KrigingModel": 10,
    "ExtremesModel": 15,
    "AbruptEBM": 15,
    "RealWorldEBM": 15,
    "HierarchicalEBM": 10,
    "HierarchicalEBM, extended": 10,
}


# All but the first take long to compile.
LONG = [pytest.param(name, marks=pytest.mark.long) for name in list(QUICK)[1:]]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["HEC", *LONG])
def test_true_values_rank_uniformly(name):
    with unconverged():
        result = boc.simulation_calibration(CASES[name](), QUICK[name], **OPTIONS)
    assert result.passed, repr(result)
    # Few simulations say little of any one quantity, but much of all together. The tolerance is so
    # small that posteriors a third too narrow, whose squared scores average 2.25, would fail.
    squares = (stats.norm.ppf(result.ranks) ** 2).mean(1)
    assert 4.5 * stats.sem(squares) < 1.25
    assert_mean(squares, 1)


@pytest.mark.slow
def test_fits_that_have_not_converged_are_listed():
    with pytest.warns(boc.ConvergenceWarning, match="10 of 10 fits"):
        result = boc.simulation_calibration(CASES["HEC"](), 10, **OPTIONS | {"draws": 20})
    assert len(result.unconverged) == 10


@pytest.mark.slow
def test_a_likelihood_that_counts_the_observation_too_often_is_caught(problem):
    class Overconfident(boc.HEC):
        def extend(self, model):
            import pymc as pm

            pm.Potential(
                "again", -4 * ((model["real_x"] - self.data.observed) ** 2 / 0.25).sum() / 2
            )

    with unconverged():
        result = boc.simulation_calibration(Overconfident(problem), 50, **OPTIONS)
    assert not result.passed
    assert "NOT uniform for real_x" in str(result)
    assert result.plot().get_xlim() == (0, 1)


def test_improper_priors_are_refused(problem):
    with pytest.raises(boc.InputError, match="improper priors of: intercept"):
        boc.simulation_calibration(boc.ClimLoco(problem, priors="reference"))
