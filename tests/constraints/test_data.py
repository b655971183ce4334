import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import table_of_models

import bayes_oc as boc
from bayes_oc import ConstraintData

TABLE = table_of_models()


def interval(data):
    return boc.constrain(data, "climloco").interval()


def test_every_description_of_one_problem_agrees(problem):
    x, y = TABLE["x"], TABLE["y"]
    labelled = TABLE.set_index("model").to_xarray()
    moments = {"x_mean": x.mean(), "y_mean": y.mean(), "correlation": x.corr(y), "n_models": 12}
    for data in (
        ConstraintData(x.to_numpy(), y.tolist(), [0.6], observed_cov=[[0.25]]),
        ConstraintData(labelled["x"][::-1], labelled["y"], {"x": 0.6}, {"x": 0.5}),
        ConstraintData(x, y, observed_members=[0.1, 0.6, 1.1]),
        ConstraintData(x, y, [0.4, 0.8], [0.5**0.5, 0.5**0.5]),
        ConstraintData.from_table(TABLE.rename(columns={"x": " X (K)"}), ["x"], "Y", [0.6], [0.5]),
        ConstraintData.from_moments(
            **moments, x_sd=x.std(ddof=0), y_sd=y.std(ddof=0), ddof=0, observed=0.6, observed_sd=0.5
        ),
    ):
        assert interval(data) == pytest.approx(interval(problem))


def test_members_give_the_covariance_of_several_predictors():
    members = np.random.default_rng(0).normal(size=(30, 2)) @ [[1, 0.5], [0, 1]]
    data = ConstraintData(
        np.column_stack([TABLE["x"], TABLE["x"] ** 2]), TABLE["y"], observed_members=members
    )
    np.testing.assert_allclose(data.noise, np.cov(members.T))
    np.testing.assert_allclose(data.observed, members.mean(0))


def test_labelled_extras_are_matched_by_label():
    table = TABLE.set_index("model").assign(
        z=TABLE["x"].to_numpy() ** 2, family=list("abcdefghijkl"), sd=np.arange(12.0)
    )
    x_sd = pd.DataFrame({"x": table["sd"], "z": 2 * table["sd"]})
    noise = xr.DataArray([[4, 1], [1, 9]], {"a": ["z", "x"], "b": ["z", "x"]})
    data = ConstraintData(
        table[["x", "z"]],
        table["y"],
        [0, 1],
        observed_cov=noise,
        families=table["family"][::-1],
        x_sd=x_sd.iloc[::-1, ::-1],
        y_sd=table["sd"].to_xarray()[::-1],
        observed_includes_variability=False,
    ).to_dataset()
    assert data["family"].values.tolist() == list("abcdefghijkl")
    np.testing.assert_array_equal(data["x_sd"], x_sd)
    np.testing.assert_array_equal(data["y_sd"], np.arange(12))
    np.testing.assert_array_equal(data["noise"], [[9, 1], [1, 4]])
    with pytest.raises(boc.InputError, match="y_sd is for"):
        ConstraintData(table["x"], table["y"], 0, 1, y_sd=table["sd"].rename({"GCM-3": "other"}))
    shuffled, plain = (
        ConstraintData(x, TABLE["y"], 0, 1) for x in (TABLE["x"].sort_values(), TABLE["x"])
    )
    assert interval(shuffled) == pytest.approx(interval(plain))


def test_runs_of_one_model_count_once():
    runs = pd.concat(
        [TABLE.assign(run=i, x=TABLE["x"] + d, y=TABLE["y"] - d) for i, d in enumerate((-0.1, 0.1))]
    )
    settled = {"observed_includes_variability": False}
    # One run of each model, with the moments of a mean plus half of a run's variability.
    x, y = TABLE["x"], TABLE["y"]
    x_sd, y_sd = np.sqrt(x.var() + 0.01), np.sqrt(y.var() + 0.01)
    single = ConstraintData.from_moments(
        x_mean=x.mean(),
        x_sd=x_sd,
        y_mean=y.mean(),
        y_sd=y_sd,
        correlation=(x.cov(y) - 0.01) / x_sd / y_sd,
        observed=0.6,
        observed_sd=0.5,
        n_models=12,
    )
    with pytest.warns(boc.DataWarning, match=r"averaged as runs of one model: GCM-0 \(2\)"):
        unmarked = ConstraintData.from_table(
            runs.drop(columns="run"), "x", "y", 0.6, 0.5, **settled
        )
    grid = runs.set_index(["model", "run"]).to_xarray().reindex(run=[0, 1, 2])
    for data in (
        unmarked,
        ConstraintData.from_table(runs, "x", "y", 0.6, 0.5, **settled),
        ConstraintData(grid["x"], grid["y"], 0.6, 0.5, **settled),
    ):
        assert data.n_models == 12
        assert interval(data) == pytest.approx(interval(single))
        np.testing.assert_allclose(data.to_dataset()["y_sd"], 0.1)


@pytest.mark.parametrize(
    ("name", "x"), [("Multi-model mean", 9.0), ("OBS", 9.0), ("Another", np.nan)]
)
def test_rows_that_are_not_usable_models_are_left_out_with_a_notice(problem, name, x):
    table = pd.concat([TABLE, pd.DataFrame({"model": [name], "x": x, "y": 9.0})])
    with pytest.warns(boc.DataWarning, match=name):
        assert interval(ConstraintData.from_table(table, "x", "y", 0.6, 0.5)) == pytest.approx(
            interval(problem)
        )


def test_suspicious_input_is_flagged():
    table = pd.concat([TABLE, TABLE[["x", "y"]].mean().to_frame().T.assign(model="Keskiarvo")])
    with pytest.warns(boc.DataWarning, match="equals the mean"):
        ConstraintData.from_table(table, "x", "y", 0.6, 0.5)
    coded = TABLE.assign(y=TABLE["y"].where(~TABLE.index.isin([2, 5]), -999))
    with pytest.warns(boc.DataWarning, match=r"y is far from .* GCM-2 \(-999\), GCM-5"):
        ConstraintData.from_table(coded, "x", "y", 0.6, 0.5)
    with pytest.warns(boc.DataWarning, match="disagree"):
        ConstraintData(TABLE["x"], TABLE["y"], [0, 1], [0.1, 0.1])
    with pytest.warns(boc.DataWarning, match="extrapolation"):
        interval(ConstraintData(TABLE["x"], TABLE["y"], 288, 0.1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ConstraintData([1, 2, 3], [1, 2], 1, 1), "3 models but y has 2"),
        (lambda: ConstraintData([1, 2], [1, 2], 1, 1), "at least 3"),
        (lambda: ConstraintData([0.1] * 3, [1, 2, 4], 1, 1), "same in every model"),
        (lambda: ConstraintData([1, 2, 3], [1, 2, 4], 1), "one way"),
        (lambda: ConstraintData([1, 2, 3], [1, 2, 4], 1, -1), "negative"),
        (lambda: ConstraintData([1, 2, 3], [1, 2, 4], np.nan, 1), "finite"),
        (lambda: ConstraintData([1, 2, 3], [1, 2, np.inf], 1, 1), "Infinite"),
        (lambda: ConstraintData([1, 2, 3], [1, 2, 4], 1, observed_cov=[[-1]]), "eigenvalue"),
        (lambda: ConstraintData.from_table(TABLE, "z", "y", 1, 1), "Unknown column 'z'"),
        (lambda: ConstraintData.from_table(TABLE, "model", "y", 1, 1), "'GCM-0' is not a number"),
        (
            lambda: interval(
                ConstraintData({"a": TABLE["x"], "b": 2 * TABLE["x"]}, TABLE["y"], [0, 0], [0, 0])
            ),
            "collinear",
        ),
        (
            lambda: ConstraintData(
                *(xr.DataArray([1, 2, 4], {"model": list(n)}) for n in ("abc", "abd")), 1, 1
            ),
            "differ along 'model'",
        ),
        (
            lambda: boc.constrain(ConstraintData([1, 2, 3], [1, 2, 4], 1, 1), "hec", draws=5),
            "Unknown option",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(boc.InputError, match=message):
        make()


def test_the_data_do_not_share_memory_with_the_callers():
    x, y = (xr.DataArray(TABLE[name].to_numpy(copy=True), dims="model") for name in "xy")
    data = ConstraintData(x, y, 0.6, 0.5)
    before = interval(data)
    x[0] = y[0] = 99
    assert interval(data) == before
