"""The tape, against PyTensor's own evaluation and against SciPy."""

import numpy as np
import pytest
from calibration_cases import CASES
from scipy import special

import bayes_oc as boc
from bayes_oc.sampling.compat import quietly

with quietly():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from bayes_oc.sampling import nuts
    from bayes_oc.sampling.internals import graphs, program
    from bayes_oc.sampling.internals.tape import Tape, Unsupported
    from bayes_oc.sampling.internals.tape_machine import run_tape
    from bayes_oc.sampling.internals.translation import translate

X = np.array([-800, -2.5, -1e-9, 0, 0.3, 1, 40, np.inf, -np.inf, np.nan, 7, 2])
FUNCTIONS = {
    name: getattr(np, name)
    for name in [
        "exp",
        "log",
        "log1p",
        "expm1",
        "sqrt",
        "abs",
        "sinh",
        "cosh",
        "tanh",
        "arcsinh",
        "isinf",
        "isnan",
        "square",
        "reciprocal",
    ]
} | {
    "erf": special.erf,
    "erfc": special.erfc,
    "sigmoid": special.expit,
    "softplus": special.softplus,
}
ROWS = np.array([2, 0, 2, -1])
GRAPHS = {
    "broadcasts": lambda x, m: m * x[:4] - m.T[:, :1].T[:, :1] / x[4:8] ** 2.5,
    "sums": lambda x, m: pt.concatenate([m.sum(0), m.sum(1), [m.sum()], pt.cumsum(x)]),
    "products": lambda x, m: pt.dot(m.T, m) @ x[:4] + pt.dot(x[:3], m),
    "repeated rows": lambda x, m: m[ROWS].inc(x[::3] * m[ROWS]),
    "updates": lambda x, m: m[1:, ::2].set(x[:2])[:, -1].inc(x[3]),
    "choices": lambda x, m: pt.switch((m > 1) & ~pt.eq(m, x[0]) | (m <= x[1]), m, -m).clip(-2, 1.5),
    "counts": lambda x, m: pt.stack([(m > 0.7).all(), (m > 0.7).any(), (x > 0).all(), m.shape[1]]),
    "extremes": lambda x, m: pt.maximum(m, x[:4]) * pt.minimum(m, x[4:8]) * pt.sign(m - 1),
}


def on_tape(expression, values):
    x, unused = pt.dvector(shape=(len(values),)), pt.dvector()
    output = expression(x).astype("float64").ravel()
    graph = pytensor.graph.FunctionGraph([x, unused], [output], copy_inputs=False)
    return run_tape(values, translate(graph, len(values), 0).loaded([]))[0].copy(), x, output


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_scipys_even_at_the_extremes(name):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_tape(getattr(pt, name), X)[0], FUNCTIONS[name](X), rtol=1e-13)


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_is_worked_out_as_by_pytensor(name):
    values = np.random.default_rng(0).lognormal(size=12)

    def expression(x):
        graph = GRAPHS[name](x, x[::-1].reshape((3, 4)))
        return pytensor.graph.rewrite_graph(graph, include=["canonicalize", "specialize"])

    found, x, output = on_tape(expression, values)
    np.testing.assert_allclose(found, output.eval({x: values}, mode="FAST_COMPILE"), rtol=1e-13)


def test_an_index_that_varies_is_left_to_the_compiler():
    with pytest.raises(Unsupported):
        on_tape(lambda x: x[x[0].astype("int64")], np.ones(3))


@pytest.mark.parametrize("name", ["HEC", "ClimLoco", "ErrorModel", "AmplitudeModel", "AbruptEBM"])
def test_a_model_needs_no_compiling_and_has_pymcs_density_and_its_slope(name):
    method = CASES[name]()
    model = method.precondition(method.model, boc.SamplerOptions(1), None)
    point = nuts.starting_point(model, 1)
    centre = np.concatenate([x.ravel() for x in point])
    ours = program.Program(model, [x.shape for x in point])
    code = ours.runnable(centre)
    assert isinstance(program._in_memory[ours._key()], Tape)
    density = graphs.evaluator(model.value_vars, graphs.fold_constants([model.logp()]))

    def theirs(position):
        pieces = np.split(position, np.cumsum([x.size for x in point])[:-1])
        return density(*(x.reshape(like.shape) for x, like in zip(pieces, point, strict=True)))[0]

    for offset, direction in np.random.default_rng(0).normal(0, 0.3, (3, 2, len(centre))):
        found, step = code(position := centre + offset), 1e-5 * direction
        assert found[0] == pytest.approx(theirs(position), rel=1e-9)
        slope = (theirs(position + step) - theirs(position - step)) / 2
        assert found[1:] @ step == pytest.approx(slope, rel=1e-4)


def test_chains_that_wait_give_the_draws_of_chains_that_never_did():
    with pm.Model() as model:
        pm.StudentT("x", 5, shape=3)
    options = {"seed": 3, "draws": 200, "tune": 50, "chains": 3, "progressbar": False}
    with nuts.running(model, boc.SamplerOptions(**options, cores=1), longest=50) as chains:
        first, _ = chains.draws()
        later, statistics = chains.draws(2)
    whole, all_statistics = nuts.sample(model, boc.SamplerOptions(**options | {"draws": 400}))
    np.testing.assert_array_equal(first["x"], whole["x"][:, :200])
    np.testing.assert_array_equal(later["x"], whole["x"][:, ::2])
    assert statistics["n_steps"].sum() == all_statistics["n_steps"].sum()
    assert not np.array_equal(*first["x"][:2])
