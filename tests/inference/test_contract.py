"""What a PyMC user does to a model holds, or is refused by name. This runs over every class."""

import copy
import pickle
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pytest
from calibration_cases import CASES
from scipy import stats
from support import QUIET, table_of_models, unconverged

import bayes_oc as boc
from bayes_oc.inference.compat import quietly

with quietly():
    import pymc as pm
    import pytensor

    from bayes_oc.inference.nuts.driver import starting_point
    from bayes_oc.inference.parts.graphs import uncompiled

# A new public class fails here until `calibration_cases.py` has a case of its name.
CLASSES = [
    name
    for name in boc.__all__
    if isinstance(kind := getattr(boc, name), type)
    and issubclass(kind, boc.BayesianModel)
    and kind is not boc.BayesianModel
]
every_class = pytest.mark.parametrize("name", CLASSES)
# Building every class's PyMC model again and again is slow, so only HEC is in the quick tests.
one_quick_all_slow = pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[] if x == "HEC" else [pytest.mark.slow, pytest.mark.versions])
        for x in CLASSES
    ],
)
COPIES = {"deepcopy": copy.deepcopy, "pickle": lambda x: pickle.loads(pickle.dumps(x))}
SHORT = {"draws": 20, "tune": 30, "chains": 1, **QUIET}


def density(method):
    model = method.model
    with quietly():
        return uncompiled(model.value_vars, [model.logp()])(*starting_point(model, 1))[0]


def extended(name):
    """The class with data of a user's own, which pin `probe` through fancy and boolean indices."""

    def extend(self, model):
        probe = pm.Normal("probe", 0, 100, shape=3)
        pm.Normal("seen", probe[[2, 0]], 0.01, observed=pm.Data("target", [1.0, 2.0]))
        pm.Normal("also_seen", probe[np.array([False, True, False])], 0.01, observed=[3.0])

    method = CASES[name]()
    method.__class__ = type(name + "Extended", (type(method),), {"extend": extend})
    return method


def with_everything_edited(name):
    method = CASES[name]()
    with method.model as model:
        pm.Normal("added", model.free_RVs[0].sum() * 0 + pm.Data("centre", 0.0), 2, initval=1.0)
        pm.set_data({"centre": 5.0})
    return method


@one_quick_all_slow
@pytest.mark.parametrize("how", COPIES)
def test_a_copy_keeps_the_edits_and_is_independent(name, how):
    method = with_everything_edited(name)
    other = COPIES[how](method)
    assert density(other) - density(CASES[name]()) == pytest.approx(stats.norm(5, 2).logpdf(1))
    pm.set_data({"centre": 0.0}, model=other.model)
    assert method.model["centre"].get_value() == 5
    with pytest.raises(boc.InputError, match="added, centre"):
        other.replace()


@pytest.mark.slow
@pytest.mark.versions
def test_edited_models_and_loaded_fits_work_in_a_new_process(tmp_path):
    methods = [with_everything_edited(name) for name in CLASSES]
    (tmp_path / "methods").write_bytes(cloudpickle.dumps(methods))
    script = (
        "import pickle, sys\n"
        "for method in pickle.load(open(sys.argv[1], 'rb')):\n"
        "    print(len(method.model.logp(sum=False)), method.model['centre'].get_value())"
    )
    lines = subprocess.check_output([sys.executable, "-c", script, tmp_path / "methods"], text=True)
    assert lines.splitlines() == [f"{len(x.model.logp(sum=False))} 5.0" for x in methods]


@one_quick_all_slow
def test_set_data_and_initial_values_survive_replace_and_simulate(name):
    method = extended(name)
    before = density(method)
    pm.set_data({"target": [1.0, 2.5]}, model=method.model)
    moved = stats.norm(0, 0.01).logpdf(2.5) - stats.norm(0, 0.01).logpdf(2)
    for other in (method.replace(), copy.deepcopy(method).replace().replace()):
        assert density(other) - before == pytest.approx(moved)
    method.model.set_initval(method.model["probe"], np.array([2.5, 3, 1]))
    simulated, _ = method.simulate(np.random.default_rng(0))
    assert simulated.model["target"].get_value().tolist() == [1, 2.5]
    assert simulated.model.rvs_to_initial_values[simulated.model["probe"]].tolist() == [2.5, 3, 1]


@one_quick_all_slow
def test_set_data_of_the_models_own_data_survives_or_is_refused_by_name(name):
    for variable in CASES[name]().model.data_vars:
        method = CASES[name]()
        values = variable.get_value() + 1
        pm.set_data({variable.name: values}, model=method.model)
        np.testing.assert_array_equal(method.replace().model[variable.name].get_value(), values)
        if variable.name in method.fixed_data:
            for use in (method.fit, lambda x=method: boc.simulation_calibration(x)):
                with pytest.raises(boc.InputError, match=f"set_data of {variable.name}"):
                    use()


@one_quick_all_slow
def test_an_edit_that_cannot_be_carried_over_is_named(name):
    method = CASES[name]()
    first = method.model.free_RVs[0]
    method.model.rvs_to_transforms[first] = pm.distributions.transforms.Interval(-9, 9)
    with pytest.raises(boc.InputError, match=first.name):
        method.replace()
    method = CASES[name]()
    method.model = pm.Model()
    method.model.register_rv(pm.Normal.dist(), "mine")
    assert list(copy.deepcopy(method).model.named_vars) == ["mine"]
    with pytest.raises(boc.InputError, match="mine"):
        boc.simulation_calibration(method)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [x if x == "HEC" else pytest.param(x, marks=pytest.mark.long) for x in CLASSES]
)
def test_an_extension_with_any_indexing_samples_with_the_data_that_were_set(name):
    method = extended(name)
    pm.set_data({"target": [1.0, 2.5]}, model=method.model)
    with unconverged():
        fit = method.replace().fit(1, draws=50, tune=200, chains=1, **QUIET)
    np.testing.assert_allclose(
        fit.posterior["probe"].mean(("chain", "draw")), [2.5, 3, 1], atol=0.01
    )
    again = pickle.loads(pickle.dumps(fit)).sample_posterior_predictive(20)
    assert again.idata["posterior_predictive"]["seen"][..., 1].mean() == pytest.approx(
        2.5, abs=0.02
    )


@pytest.mark.slow
@every_class
def test_a_saved_fit_gives_predictive_draws_in_a_new_process(name, tmp_path):
    with unconverged():
        fit = CASES[name]().fit(1, **SHORT)
    assert {"lp", "tree_depth", "acceptance_rate"} <= set(fit.group("sample_stats"))
    script = (
        "import sys, bayes_oc as boc\n"
        "boc.load(sys.argv[1]).sample_posterior_predictive(3).save(sys.argv[1])"
    )
    subprocess.run(
        [sys.executable, "-c", script, path := fit.save(tmp_path / "fit.nc")], check=True
    )
    theirs = boc.load(path).group("posterior_predictive")
    for variable, ours in fit.sample_posterior_predictive(3).group("posterior_predictive").items():
        np.testing.assert_allclose(theirs[variable], ours, rtol=1e-6)


@pytest.mark.slow
def test_the_studies_use_the_data_that_were_set(problem, tmp_path):
    """With a noise of 1e4 the observation says nothing, so the posterior is the models' spread."""
    method, options = (
        boc.HEC(problem),
        {"seed": 1, "executor": "serial", "store": tmp_path, **QUIET},
    )
    boc.compare_priors(method, {"same": {}}, **options)
    pm.set_data({"observation_noise": [[1e8]]}, model=method.model)
    spread = np.sqrt(problem.moments().covariance[-1, -1])
    # Each sd has a Monte Carlo error of under 2%.
    table = boc.compare_priors(method, {"same": {}}, **options).summary()
    assert table["sd"].iloc[0] == pytest.approx(spread, rel=0.08)
    scores = boc.cross_validate(method, models=problem.models[:1], **options).summary()
    assert scores["width"].iloc[0] == pytest.approx(scores["width"].iloc[1], rel=0.15)
    loaded = boc.load(method.fit(1, **QUIET).save(tmp_path / "fit.nc"))
    replicas = loaded.sample_posterior_predictive(500).idata["posterior_predictive"]["observed"]
    assert replicas.std() == pytest.approx(1e4, rel=0.08)


def test_data_set_by_model_follow_the_labels_into_a_fold_and_a_conflict_is_named(problem):
    class Weighted(boc.ClimLoco):
        def extend(self, model):
            pm.Data("weight", np.ones(len(model.coords["model"])), dims="model")

    method = Weighted(problem)
    pm.set_data({"weight": np.arange(12.0), "observation_noise": [[9.0]]}, model=method.model)
    fewer = boc.ConstraintData.from_dataset(problem.to_dataset().isel(model=[7, 1, 2, 3, 4, 5]))
    assert method.replace(data=fewer).model["weight"].get_value().tolist() == [7, 1, 2, 3, 4, 5]
    noisier = boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, 2.0)
    with pytest.raises(boc.InputError, match="set_data of observation_noise"):
        method.replace(data=noisier)


@pytest.mark.slow
@pytest.mark.versions
def test_a_study_on_threads_keeps_its_warnings_and_later_ones(problem):
    from distributed import Client

    grid = {"x_mean": [boc.Prior("Normal", mu=0, sigma=sd) for sd in (3, 4, 5, 6, 7)]}
    with (
        Client(processes=False, threads_per_worker=4, dashboard_address=None) as client,
        warnings.catch_warnings(record=True) as seen,
    ):
        warnings.simplefilter("always")
        filters, mode = list(warnings.filters), pytensor.config.mode
        boc.compare_priors(boc.ClimLoco(problem), grid=grid, seed=1, executor=client, **SHORT)
        assert (warnings.filters, pytensor.config.mode) == (filters, mode)
        boc.ClimLoco(problem).fit(1, **SHORT)
    messages = [str(x.message) for x in seen if x.category is boc.ConvergenceWarning]
    assert [x[:17] for x in messages] == ["6 of 6 fits have ", "The fit has not c"]
