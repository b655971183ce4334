"""The compiled density against PyMC's own, and the chains that sample it."""

import numpy as np
import pytest
from calibration_cases import CASES
from numba.core import event
from support import QUIET, table_of_models

import bayes_oc as boc
from bayes_oc.inference.compat import quietly

with quietly():
    import arviz as az
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from bayes_oc.inference.nuts import driver
    from bayes_oc.inference.nuts.density import compiled_density
    from bayes_oc.inference.parts import graphs, jit

ROWS, MASK = np.array([2, 0, 2, -1]), np.arange(12) % 3 == 0


def assert_density_is_pymcs(model):
    point = driver.starting_point(model, 1)
    centre, ours = np.concatenate([x.ravel() for x in point]), compiled_density(model, point)
    plain = graphs.uncompiled(model.value_vars, [model.logp()])

    def theirs(position):
        pieces = np.split(position, np.cumsum([x.size for x in point])[:-1])
        return plain(*(x.reshape(like.shape) for x, like in zip(pieces, point, strict=True)))[0]

    for offset, direction in np.random.default_rng(0).normal(0, 0.3, (3, 2, len(centre))):
        (value, gradient), step = ours(position := centre + offset), 1e-5 * direction
        assert value == pytest.approx(theirs(position), rel=1e-7)
        slope = (theirs(position + step) - theirs(position - step)) / 2
        assert gradient @ step == pytest.approx(slope, rel=1e-4)


def in_sampling_coordinates(method):
    return method.precondition(method.model, boc.SamplerOptions(1), None)


SLOW_TO_COMPILE = [
    pytest.param(name, marks=[pytest.mark.slow, pytest.mark.versions])
    for name in ("ClimLoco", "ErrorModel", "AmplitudeModel", "AbruptEBM")
]


@pytest.mark.parametrize("name", ["HEC", *SLOW_TO_COMPILE])
def test_a_model_has_pymcs_density_and_its_slope(name):
    assert_density_is_pymcs(in_sampling_coordinates(CASES[name]()))


def recursion(x):
    return pytensor.scan(
        lambda new, old: 0.7 * old + new, x, pt.zeros((), "float64"), return_updates=False
    )


EXPRESSIONS = {
    "indices and masks": lambda x, m: [x[ROWS], x[MASK], x[x > 0.1], m[ROWS].inc(x[::3])],
    "shapes": lambda x, m: [pt.tile(x[:4], 3) * x, x.reshape((12, 1)) * x, pt.diff(m), pt.sort(x)],
    "algebra": lambda x, m: [pt.linalg.solve(m @ m.T + np.eye(3), x[:3]), pt.einsum("ij,kj", m, m)],
    "a scan": lambda x, m: [recursion(x)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.versions) if "masks" in x else x for x in EXPRESSIONS],
)
def test_any_expression_is_compiled_and_evaluated(name):
    with pm.Model() as model:
        x = pm.Normal("x", shape=12)
        parts = EXPRESSIONS[name](x, x[::-1].reshape((3, 4)))
        total = pm.Deterministic("total", sum(pt.sin(part + 0.3).sum() for part in parts))
        pm.Normal("y", total, 3.0, observed=1.0)
    assert_density_is_pymcs(model)
    from bayes_oc.inference.evaluation import arviz_groups

    draws = np.random.default_rng(1).normal(size=(2, 3, 12))
    found = arviz_groups(model, {"x": draws})["posterior"]["total"]
    assert found[1, 2] == pytest.approx(total.eval({x: draws[1, 2]}, mode="FAST_COMPILE"))


@pytest.mark.slow
@pytest.mark.versions
def test_other_data_of_another_length_and_other_priors_compile_nothing():
    def model(count, sd):
        data = boc.ConstraintData.from_table(table_of_models(count, count), "x", "y", 0.6, 0.4)
        priors = {"slope": boc.Prior("Normal", mu=0, sigma=sd)}
        return in_sampling_coordinates(boc.ClimLoco(data, priors=priors))

    assert_density_is_pymcs(model(12, 3))
    with event.install_recorder("numba:compile") as compiled:
        assert_density_is_pymcs(model(17, 4))
    assert not compiled.buffer


def test_long_compiling_is_announced_once(monkeypatch, capsys):
    from numba import njit

    monkeypatch.setattr(jit, "_SECONDS_WORTH_A_NOTICE", 0)
    for shown in (False, True):
        with jit.announcing_compilation(shown):
            for _ in range(3):
                njit(lambda: 1)()
        assert capsys.readouterr().err.count("Compiling") == shown


def test_a_digest_tells_graphs_apart():
    x = pt.dmatrix()
    variants = [x.sum(0), x.sum(1), x[0], x[1], x[:, 0], x.T[0], (x + 1.5)[0], (x + 2.5)[0]]
    variants += [x + np.r_[np.zeros(500), last, np.zeros(500)] for last in (0, 1)]
    assert len({graphs.digest([y]) for y in variants}) == len(variants)
    assert graphs.digest([x.sum(0)]) == graphs.digest([x.type().sum(0)])


def test_chains_that_wait_give_the_draws_of_chains_that_never_did():
    with pm.Model() as model:
        pm.StudentT("x", 5, shape=3)
    options = {"seed": 3, "draws": 200, "tune": 50, "chains": 3, **QUIET}
    with driver.running(model, boc.SamplerOptions(**options, cores=1), longest=50) as chains:
        first, _ = chains.draws()
        later, statistics = chains.draws(2)
    whole, all_statistics = driver.sample(model, boc.SamplerOptions(**options | {"draws": 400}))
    np.testing.assert_array_equal(first["x"], whole["x"][:, :200])
    np.testing.assert_array_equal(later["x"], whole["x"][:, ::2])
    assert statistics["n_steps"].sum() == all_statistics["n_steps"].sum()
    assert not np.array_equal(*first["x"][:2])


@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("pymc", marks=pytest.mark.slow)])
def test_statistics_have_arvizs_names_and_thinning_leaves_bfmi_true(sampler):
    with pm.Model() as model:
        pm.Normal("x", shape=20)
    options = boc.SamplerOptions(1, 2000, 300, 2, 1, sampler=sampler, thin=8, **QUIET)
    draws, statistics = driver.sample(model, options)
    assert {"lp", "tree_depth", "acceptance_rate", "n_steps", "step_size"} <= set(statistics)
    exact = -(draws["x"] ** 2 + np.log(2 * np.pi)).sum(-1) / 2
    np.testing.assert_allclose(statistics["lp"], exact, atol=1e-5)
    # A step renews the kinetic half of a normal's energy, so BFMI is 1; thinned energies give 2.
    # Its standard error is about 2 / sqrt(draws).
    found = np.asarray(az.bfmi(statistics["energy"].values))
    assert found.mean() == pytest.approx(1, abs=4 * 2 / np.sqrt(4000))
