"""Refits where power-scaling cannot judge, against HEC's conjugate posterior."""

import numpy as np
import pytest
import xarray as xr
from calibration_cases import CASES
from scipy import stats
from support import QUIET, assert_mean, table_of_models, unconverged, without_notices

import bayes_oc as boc
from bayes_oc import Prior
from bayes_oc.checks import pressure
from bayes_oc.checks.refitting import tempered
from bayes_oc.inference.evaluation import arviz_groups, draw_forward

TABLE = table_of_models()
SERIAL = {"executor": "serial", **QUIET}


def exact(problem, real_x=1.0, likelihood=1.0, residual=1.0):
    """The mean and sd of Y with each component raised to its power."""
    x, details = TABLE["x"], boc.constrain(problem, "hec").details
    precision, slope = real_x / x.var() + likelihood / 0.25, details["slope"][0]
    mean = TABLE["y"].mean() + slope * (0.6 - x.mean()) * likelihood / 0.25 / precision
    return mean, np.sqrt(slope**2 / precision + details["residual_sd"] ** 2 / residual)


def assert_matches(row, mean, sd, effective=2000):
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(effective))
    assert row["sd"] == pytest.approx(sd, abs=4 * sd / np.sqrt(2 * effective))


@pytest.mark.slow
def test_unreliable_weights_are_replaced_by_refits(hec_fit, problem, tmp_path):
    loaded = boc.load(hec_fit.save(tmp_path / "fit.nc"))
    found = boc.prior_sensitivity(loaded, (0.02, 0.9), **SERIAL)
    table = found.summary().loc["y"]
    assert (
        table.loc[("residual", 0.02), "method"]
        == table.loc[("likelihood", 0.02), "method"]
        == "refit"
    )
    assert set(table.xs(0.9, level="power")["method"]) == {"power-scaling"}
    assert table["reliable"].all()
    for (component, power), row in table.drop("none", level="component").iterrows():
        assert_matches(row, *exact(problem, **{component: power}))
    assert found.needs_refit == found.refitted
    assert "Refitted: " in str(found)
    labels = [label.get_text() for label in found.plot().get_yticklabels()]
    assert {"residual to the power 0.02 (refit)", "residual to the power 0.9"} <= set(labels)
    assert str(boc.load(found.save(tmp_path / "study.nc"))) == str(found)


@pytest.fixture(scope="module")
def tight(problem):
    return boc.HEC(problem, priors={"real_x": Prior("Uniform", lower=-0.1, upper=0.1)}).fit(
        1, **QUIET
    )


@pytest.mark.slow
def test_sensitivity_blind_to_bounds(tight, problem):
    found = boc.prior_sensitivity(tight, **SERIAL)
    assert found.pressed == found.refitted == ["real_x"]
    row = found.summary().loc[("y", "real_x", 0)]
    assert_matches(row, *exact(problem))
    assert row["notable"]
    assert (
        f"bound of real_x, which power-scaling cannot see: y is {tight.interval()[0]:.3g} to"
        in str(found)
    )
    assert f"{row['lower']:.3g} to {row['upper']:.3g} without" in str(found)


@pytest.mark.slow
def test_a_fit_without_its_model_is_flagged_and_says_how_to_refit(tight, problem):
    tree = tight.idata.copy()
    tree.attrs = tree.attrs | {
        "settings": tree.attrs["settings"].replace('"extensions": []', '"extensions": ["mine"]')
    }
    for found, advice in (
        (boc.prior_sensitivity(boc.ConstraintFit(tree)), "model=model"),
        (boc.prior_sensitivity(tight, refit=False), "refit=True"),
    ):
        assert found.pressed == found.needs_refit == ["real_x"]
        assert not found.refitted
        assert advice in str(found)
    model = boc.HEC(problem, priors=tight.priors)
    assert boc.prior_sensitivity(boc.ConstraintFit(tree), model=model, **SERIAL).refitted == [
        "real_x"
    ]
    with pytest.raises(boc.InputError, match="with the same priors"):
        boc.prior_sensitivity(tight, model=boc.HEC(problem))


@pytest.mark.slow
def test_a_projection_is_repeated_with_its_observations_kappa_and_pathway(projection):
    forcing = projection.forcing
    lower = forcing.assign(
        doublings=forcing["doublings"].clip(max=forcing["doublings"].sel(year=2025))
    )
    with unconverged(), without_notices():
        given = projection.constrain(
            projection.observations.sel(year=slice(2010)), 2, seed=3
        ).under(lower)
        again = given.repeated(projection)
    xr.testing.assert_allclose(again.trajectories(), given.trajectories())
    assert again.warming().mean != pytest.approx(projection.warming().mean, abs=0.01)


NORMAL, SCALE = Prior("Normal", mu=0, sigma=10), Prior("LogNormal", mu=0, sigma=1)


@pytest.mark.parametrize(
    ("prior", "default", "lowest", "pressed"),
    [
        (Prior("Uniform", lower=1, upper=99), NORMAL, 1.5, True),
        (Prior("Uniform", lower=1, upper=99), NORMAL, 3.0, False),
        (Prior("TruncatedNormal", mu=0, sigma=9, lower=1), None, 0.0, True),
        (Prior("HalfFlat"), NORMAL, 0.0, True),
        (Prior("HalfNormal", sigma=9), NORMAL, 0.0, True),
        (Prior("HalfNormal", sigma=9), SCALE, 0.0, False),
        (Prior("HalfNormal", sigma=9), None, 0.0, False),
        (Prior("Flat"), NORMAL, 0.0, False),
    ],
)
def test_a_bound_counts_if_it_cuts_the_posterior_and_the_variable_has_none(
    prior, default, lowest, pressed
):
    """A unit normal posterior whose centre is `lowest` above the lower bound."""
    values = stats.truncnorm(-lowest, np.inf).ppf((np.arange(4000) + 0.5) / 4000) + lowest
    draws = xr.DataArray(values[None] + prior.parameters.get("lower", 0), dims=("chain", "draw"))
    assert pressure.presses(prior, default, draws) == pressed


def test_a_default_that_is_pressed_has_its_bound_moved():
    prior = Prior("Uniform", lower=-9, upper=2)
    draws = xr.DataArray(
        2 - np.random.default_rng(0).exponential(0.1, (1, 999)), dims=("chain", "draw")
    )
    assert pressure.lifted(prior, NORMAL, draws) == NORMAL
    assert pressure.lifted(prior, prior, draws) == Prior(
        "Uniform", lower=-9, upper=2 + 10 * draws.values.std()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["TruncatedNormal", pytest.param("Uniform", marks=pytest.mark.long)]
)
def test_one_of_two_slopes_truncated(family, tmp_path):
    """Under HEC each predictor's posterior is then a truncated normal."""
    x = np.random.default_rng(0).normal(size=(12, 4))
    data = boc.ConstraintData(x, TABLE["y"], [0.4] * 4, [0.5] * 4)
    lower, upper = np.array([-np.inf, 0.5, -np.inf, 0]), np.array([np.inf, np.inf, 0.2, 0.3])
    normal = {"mu": 0, "sigma": 1} if family == "TruncatedNormal" else {}
    prior = Prior(family, **normal, lower=lower, upper=upper)
    fit = boc.load(boc.HEC(data, priors={"real_x": prior}).fit(1, **QUIET).save(tmp_path / "a.nc"))
    sd = (4 + bool(normal)) ** -0.5
    centre = 0.4 * 4 * sd**2
    right = stats.truncnorm((lower - centre) / sd, (upper - centre) / sd, centre, sd)
    draws = fit.posterior["real_x"].values.reshape(-1, 4)
    assert_mean(
        np.c_[draws, draws**2], np.r_[right.mean(), right.moment(2)], fit.diagnostics.min_ess
    )
    assert fit.priors["real_x"] == prior
    assert prior.is_proper == bool(normal)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ClimLoco", "HierarchicalEBM, extended"])
def test_a_tempered_model_has_the_density_that_power_scaling_aims_at(name):
    model = CASES[name]()
    prior, graph = next(iter(model.priors)), model.model
    names = [rv.name for rv in graph.free_RVs]
    point = {x: v[None] for x, v in draw_forward(graph, names, 1, np.random.default_rng(0)).items()}
    plain = arviz_groups(graph, point)
    found = arviz_groups(tempered(model, {prior: 0.5, "likelihood": 1.25}).model, point)
    right = 0.25 * plain["posterior"]["log_likelihood"] - 0.5 * plain["log_prior"][prior]
    assert found["log_likelihood"]["tempering"].item() == pytest.approx(right.item())
