"""PyMC's and ArviZ's own functions, run on our models and fits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_cases import CASES
from scipy import special, stats
from support import QUIET, assert_mean, table_of_models, unconverged

import bayes_oc as boc
from bayes_oc.inference.compat import quietly

with quietly():
    import arviz as az
    import pymc as pm

OBSERVED = {
    "HEC": ("observed", ()),
    "ClimLoco": ("y", ("model",)),
    "ErrorModel": ("errors", ("case",)),
    "AmplitudeModel": ("series", ("time",)),
    "AbruptEBM": ("run", ("model",)),
    "HierarchicalEBM": ("runs", ("model",)),
}
SHORT = {"draws": 50, "tune": 100, "chains": 2, **QUIET}
INTERPRET = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def loo(fit, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of large Pareto k.
        result = az.loo(fit.to_arviz(), var_name=name, pointwise=True)
    return np.ravel(result.elpd_i if hasattr(result, "elpd_i") else result.loo_i), result.pareto_k


SLOW_TO_COMPILE = [pytest.mark.slow, pytest.mark.versions]


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x == "HEC" else SLOW_TO_COMPILE) for x in OBSERVED]
)
def test_pymc_and_arviz_take_the_model_and_its_fit(name, tmp_path):
    model, (observed, dims) = CASES[name](), OBSERVED[name]
    with unconverged():
        fit = model.fit(1, **SHORT)
    shape = fit.idata["observed_data"][observed].shape
    assert not any("log_likelihood" in x.name for x in model.model.potentials)
    assert observed in pm.model_to_graphviz(model.model).source
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Potentials")
        prior = pm.sample_prior_predictive(5, model.model, random_seed=1, **INTERPRET)
        few = fit.posterior.isel(draw=slice(3))
        later = pm.sample_posterior_predictive(few, model.model, **INTERPRET, **QUIET)
    assert prior["prior_predictive"][observed].shape == (1, 5, *shape)
    assert later["posterior_predictive"][observed].shape == (2, 3, *shape)

    pointwise = fit.group("log_likelihood")
    assert pointwise[observed].dims == ("chain", "draw", *dims)
    total = sum(x.sum(x.dims[2:]) for x in pointwise.values())
    np.testing.assert_allclose(fit.posterior["log_likelihood"], total)
    assert set(fit.priors) <= set(fit.group("log_prior"))
    assert len(fit.group("constant_data"))
    assert np.isfinite(loo(fit, observed)[0]).all()

    loaded = boc.load(fit.save(tmp_path / "fit.nc"))
    loaded.sample_prior_predictive(5).sample_posterior_predictive(10)
    assert loaded.idata["prior_predictive"][observed].shape == (1, 5, *shape)
    again = pickle.loads(pickle.dumps(fit)).sample_posterior_predictive(10, model=model)
    xr.testing.assert_allclose(*(x.group("posterior_predictive") for x in (loaded, again)))
    if hasattr(az, "plot_ppc_dist"):
        az.plot_ppc_dist(loaded.to_arviz(), var_names=[observed], kind="ecdf", num_samples=5)
        summary = az.psense_summary(fit.idata, var_names=[next(iter(fit.priors))])
        assert np.isfinite(summary[["prior", "likelihood"]].astype(float)).all(axis=None)
    else:
        ax = az.plot_ppc(loaded.to_arviz(), var_names=[observed], kind="cumulative")
        assert np.ravel(ax)[0].has_data()


@pytest.mark.slow
def test_leave_one_out_agrees_with_refits_and_with_the_textbook(problem):
    fit = boc.ClimLoco(problem, priors="reference").fit(1, draws=4000, **QUIET)
    (found, k), table = loo(fit, "y"), table_of_models()
    terms = fit.group("log_likelihood")["y"].values.reshape(-1, 12)
    # The relative error of the mean importance weight, with a tenth of the draws effective.
    weights = np.exp(-terms)
    errors = weights.std(0) / weights.mean(0) / np.sqrt(len(terms) / 10)
    reliable = np.flatnonzero(np.ravel(k) < 0.7)
    assert reliable.size >= 10
    for i in reliable:
        (x, y), held = table.drop(i)[["x", "y"]].to_numpy().T, table.loc[i]
        line = stats.linregress(x, y)
        s = np.sqrt(((y - line.intercept - line.slope * x) ** 2).sum() / 9)
        scale = s * np.sqrt(1 + 1 / 11 + (held["x"] - x.mean()) ** 2 / (11 * x.var()))
        exact = stats.t(9, line.intercept + line.slope * held["x"], scale).logpdf(held["y"])
        assert found[i] == pytest.approx(exact, abs=4 * errors[i])
        if i in reliable[:2]:
            others = boc.ConstraintData(x, y, 0.6, 0.5)
            p = boc.ClimLoco(others, priors="reference").fit(1, **QUIET).posterior
            mean = p["intercept"] + (p["slope"] * (held["x"] - p["x_mean"])).sum("predictor")
            each = stats.norm(mean, p["sigma"]).logpdf(held["y"]).ravel()
            own = np.exp(each).std() / np.exp(each).mean() / np.sqrt(each.size / 10)
            refit = special.logsumexp(each) - np.log(each.size)
            assert found[i] == pytest.approx(refit, abs=4 * np.hypot(errors[i], own))


class Extended(boc.HEC):
    def extend(self, model):
        bias = pm.Normal("bias", 0, 0.4, initval=0.1)
        pm.Normal("evidence", model["prediction"] + bias, 0.3, observed=4.0)
        pm.Potential("more", pm.logp(pm.Normal.dist(model["prediction"], 0.6), 3.0))


@pytest.mark.slow
def test_what_extend_adds_counts_everywhere(problem, tmp_path):
    fit = Extended(problem).fit(1, draws=5000, **QUIET)
    alone, table = boc.constrain(problem, "hec"), boc.prior_sensitivity(fit).summary().loc["y"]
    for component, likelihood, bias in (("bias", 1, 0.8), ("none", 1, 1)):
        weights = [alone.sd**-2, 1 / (0.4**2 / bias + 0.3**2 / likelihood), likelihood / 0.6**2]
        row = table.loc[(component, bias)]
        error = 4 * row["sd"] / np.sqrt(fit.diagnostics.table.loc["y", "ess"] / 2)
        assert row["mean"] == pytest.approx(
            np.average([alone.mean, 4, 3], weights=weights), abs=error
        )
    draws = fit.posterior
    expected = (
        stats.norm(draws["real_x"][..., 0], 0.5).logpdf(0.6)
        + stats.norm(draws["prediction"] + draws["bias"], 0.3).logpdf(4)
        + stats.norm(draws["prediction"], 0.6).logpdf(3)
    )
    np.testing.assert_allclose(draws["log_likelihood"], expected, atol=1e-8)
    assert fit.idata["observed_data"]["evidence"] == 4
    replicas = fit.sample_prior_predictive(2000).idata["prior_predictive"]["evidence"]
    assert_mean(np.ravel(replicas), table_of_models()["y"].mean())
    with pytest.raises(boc.InputError, match="pass that model"):
        boc.load(fit.save(tmp_path / "fit.nc")).sample_posterior_predictive()


def test_building_a_model_runs_no_optimiser(monkeypatch):
    monkeypatch.setattr(
        "bayes_oc.ebm.model.approximation.minimize", lambda *_, **__: pytest.fail("ran")
    )
    assert CASES["HierarchicalEBM, joint"]().model["observed"].owner.op.name == "energy_balance"


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("Normal", {"mu": 1, "sigma": 2}),
        ("LogNormal", {"mu": 1, "sigma": 2}),
        ("HalfNormal", {"sigma": 2}),
        ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": 0, "upper": 4}),
        ("StudentT", {"nu": 5, "mu": 1, "sigma": 2}),
        ("HalfStudentT", {"nu": 5, "sigma": 2}),
        ("Cauchy", {"alpha": 1, "beta": 2}),
        ("HalfCauchy", {"beta": 2}),
        ("Laplace", {"mu": 1, "b": 2}),
        ("Logistic", {"mu": 1, "s": 2}),
        ("Uniform", {"lower": 1, "upper": 2}),
        ("Beta", {"alpha": 3, "beta": 2}),
        ("Gamma", {"alpha": 3, "beta": 2}),
        ("InverseGamma", {"alpha": 3, "beta": 2}),
        ("Exponential", {"lam": 4}),
        ("MvNormal", {"mu": [1], "cov": [[4]]}),
        ("Flat", {}),
    ],
)
def test_a_pymc_distribution_becomes_the_same_prior(problem, family, parameters):
    given = getattr(pm, family).dist(**{name: np.array(x, float) for name, x in parameters.items()})
    found = boc.ClimLoco(problem, priors={"slope": given}).priors["slope"]
    assert found == boc.Prior(family, **parameters)


def test_priors_of_pymc_extras_are_taken_unless_they_are_hierarchies(problem):
    from pymc_extras.prior import Prior

    model = boc.ClimLoco(problem, priors={"sigma": Prior("Gamma", mu=1, sigma=0.5)})
    assert model.priors["sigma"] == boc.Prior("Gamma", mu=1, sigma=0.5)
    for nested in (Prior("Normal", mu=Prior("Normal")), pm.Normal.dist(pm.Normal.dist())):
        with pytest.raises(boc.InputError, match="parameters are random"):
            boc.ClimLoco(problem, priors={"slope": nested})


@pytest.mark.parametrize(
    "label", [dict, pd.Series, lambda x: pd.Series(x).rename_axis("predictor").to_xarray()]
)
def test_labelled_parameters_go_to_their_own_predictors(label):
    table = table_of_models().assign(a=lambda t: t["x"], b=lambda t: np.sin(t["y"]))
    data = boc.ConstraintData.from_table(table, ["a", "b"], "y", [0, 0], [1, 1])

    def slopes(mu):
        model = boc.ClimLoco(data, priors={"slope": boc.Prior("Normal", mu=label(mu), sigma=1e-9)})
        return pm.draw(model.model["slope"], mode="FAST_COMPILE")

    np.testing.assert_allclose(slopes({"b": 1, "a": -1}), [-1, 1], atol=1e-6)
    with pytest.raises(boc.InputError, match="labelled b, c, but needs a, b"):
        slopes({"b": 1, "c": -1})


def test_a_kind_of_the_package_cannot_be_taken_and_an_unknown_one_is_named(hec_fit, tmp_path):
    with pytest.raises(boc.InputError, match="that of Projection"):
        type("Mine", (boc.Projection,), {"kind": "projection", "__module__": "mine"})
    tree = hec_fit.idata.copy()
    tree.attrs = tree.attrs | {"kind": "absent"}
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(boc.InputError, match="import the class"):
        boc.load(tmp_path / "fit.nc")
