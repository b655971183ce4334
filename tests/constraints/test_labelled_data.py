"""Constraints from pandas and xarray objects, against the formula of docs/constraints.md."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_oc as boc
from bayes_oc import ConstraintData

NAMES = [f"GCM-{letter}1" for letter in "ABCDEFGHIJKLMN"]
RNG = np.random.default_rng(1)
X = RNG.normal(size=(14, 2))
Y = 3 + X @ [0.6, 0.3] + 0.25 * RNG.normal(size=14)
ORDER = RNG.permutation(14)
TABLE = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1]}, NAMES)
SEEN, NOISE = [0.4, -0.2], np.diag([0.04, 0.09])
MOMENTS = {
    "x_mean": X.mean(0),
    "x_sd": X.std(0, ddof=1),
    "y_mean": Y.mean(),
    "y_sd": Y.std(ddof=1),
    "observed": SEEN,
    "observed_sd": [0.2, 0.3],
    "n_models": 14,
}


def interval(data):
    return tuple(boc.constrain(data, "climloco").interval(0.9))


def by_hand(x=X[:, 0], y=Y, seen=0.4, noise=0.04, lost=0):
    x = np.reshape(np.asarray(x), (len(y), -1))
    (m, p), s = x.shape, np.cov(np.c_[x, y].T) + lost
    a, d = s[:p, :p] + noise, seen - x.mean(0)
    b = np.linalg.solve(a, s[:p, p])
    scale = np.sqrt((s[p, p] - b @ s[:p, p]) * (1 + (1 + d @ np.linalg.solve(a, d)) / m))
    return pytest.approx(stats.t.interval(0.9, m - 1 - p, np.mean(y) + b @ d, scale))


def test_rows_dropped_separately():
    table = pd.DataFrame({"x": X[:, 0], "y": Y})
    table.loc[1, "x"] = table.loc[11, "y"] = np.nan
    with pytest.raises(boc.InputError, match=r"Only y has: 1\. Only x has: 11\..*with their gaps"):
        ConstraintData(table["x"].dropna(), table["y"].dropna(), 0.4, 0.2)
    with pytest.warns(boc.DataWarning, match="missing: model 2, model 12"):
        data = ConstraintData(table["x"].astype("Float64"), table["y"], 0.4, 0.2)
    assert interval(data) == by_hand(*table.dropna().to_numpy().T)


def test_models_argument_overrides_labels():
    assert (
        interval(ConstraintData(X[:, 0], TABLE["y"].iloc[ORDER], 0.4, 0.2, models=NAMES))
        == by_hand()
    )


def test_moments_ignore_labels():
    right = by_hand(X, Y, SEEN, NOISE)
    for options in (
        {"predictors": ["a", "b"], "target": "y", "correlation": TABLE.corr()},
        {"correlation": TABLE.corr()},
        {"predictors": ["A", "B"], "correlation": TABLE.rename(columns={"y": "ECS"}).corr()},
        {
            "correlation": TABLE.corr().to_dict(),
            "x_mean": {"a": X[:, 0].mean(), "b": X[:, 1].mean()},
        },
        {"correlation": TABLE[["a", "b", "y"]].corr().to_numpy()},
    ):
        assert interval(ConstraintData.from_moments(**MOMENTS | options)) == right
    unnamed = TABLE[["a", "b", "y"]].rename(columns={"y": "ECS"}).corr()
    with pytest.warns(boc.DataWarning, match="ECS, is taken as Y"):
        assert interval(ConstraintData.from_moments(**MOMENTS, correlation=unnamed)) == right


def test_model_and_member_index():
    index = pd.MultiIndex.from_product([NAMES, ["r1i1p1f1", "r2i1p1f1"]], names=["model", "member"])
    runs = pd.DataFrame(TABLE.to_numpy().repeat(2, 0), index, TABLE.columns)
    runs += np.tile([-0.1, 0.1], 14)[:, None]
    x, y, settled = runs["a"], runs["y"][::-1], {"observed_includes_variability": False}
    joined = y.set_axis([f"{model.lower()}_{member}" for model, member in y.index])
    for pair in (
        (x, y),
        (x, y.swaplevel()),
        (x.rename_axis([None, None]), y.rename_axis([None, None]).swaplevel()),
        (x.rename_axis(["source_id", "member_id"]), joined),
        (x, TABLE["y"][::-1]),
        (x.to_xarray(), y.to_xarray().rename(member="realization")),
        (x.to_xarray().stack(row=["member", "model"]), y),
        (x, pd.concat({"ssp245": y}, names=["experiment"])),
    ):
        data = ConstraintData(*pair, 0.4, 0.2, **settled)
        assert data.n_models == 14
        # The mean of two runs has lost half of a run's covariance, which is 0.02.
        varies = np.array([1, pair[1].size > 14])
        assert interval(data) == by_hand(lost=0.01 * np.outer(varies, varies))
    data = ConstraintData.from_table(runs, "a", "y", 0.4, 0.2, **settled)
    assert interval(data) == by_hand(lost=0.01)


def test_names_match_as_headers_do():
    y = TABLE["y"].rename(lambda name: name.lower().replace("-", "_"))[::-1]
    x = TABLE[["a", "b"]].rename(columns={"a": "Trend (K/decade)", "b": "GSAT"})
    data = ConstraintData(x, y.to_dict(), {"gsat": -0.2, "trend": 0.4}, {"Trend": 0.2, "gsat": 0.3})
    assert interval(data) == by_hand(X, Y, SEEN, NOISE)
    assert data.select(predictors=["gsat"], models=y.index[:5]).models == NAMES[:-6:-1]


def test_position_is_used_where_one_side_has_no_labels():
    noise = pd.DataFrame(NOISE, ["p", "q"], ["p", "q"]).iloc[:, ::-1]
    assert interval(ConstraintData(X, TABLE["y"], SEEN, observed_cov=noise)) == by_hand(
        X, Y, SEEN, NOISE
    )
    assert interval(ConstraintData(pd.Series(X[:, 0]), TABLE["y"], 0.4, 0.2)) == by_hand()
    with pytest.warns(boc.DataWarning, match="y_sd has no labels.*in the order of a"):
        ConstraintData(TABLE["a"], TABLE["y"][::-1], 0.4, 0.2, y_sd=np.arange(14.0))


def test_grids_match_by_coordinates_and_are_scored_by_area():
    coords = {"model": NAMES, "lat": [0.1, 60.1], "lon": [350.0]}
    x = xr.DataArray(np.broadcast_to(X[:, :1, None], (14, 2, 1)), coords)
    y = xr.DataArray(Y[:, None, None] * [[1], [10]], coords)
    other = y.assign_coords(lat=np.float32(coords["lat"]), lon=[-10.0])[:, ::-1]
    data = ConstraintData(x, other, 0.4, 0.2)
    assert interval(data.select(lat=0.1, lon=350)) == by_hand()
    data = data.select(models=NAMES[:5])
    one, both = (
        boc.compare_predictors(x).summary()["crps"].item() for x in (data.select(lat=0.1), data)
    )
    areas = np.diff(np.sin(np.deg2rad([-29.9, 30.1, 90])))
    assert both == pytest.approx(one * np.average([1, 10], weights=areas))


TWO = TABLE[["a", "b"]], TABLE["y"]
SCENARIOS = pd.concat({"ssp126": TABLE, "ssp585": TABLE}, names=["scenario", "model"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: ConstraintData(TABLE["a"], TABLE["y"].rename({"GCM-A1": "other"}), 0, 1),
            "Only y has: other. Only a has: GCM-A1",
        ),
        (
            lambda: ConstraintData(TABLE["a"], TABLE["y"], 0, 1, models=list("abcdefghijklmn")),
            "Only a has: GCM-A1.*Only models has: a, b",
        ),
        (
            lambda: ConstraintData(pd.Series(X[:, 0])[::-1], TABLE["y"], 0, 1),
            "Row numbers are labels",
        ),
        (
            lambda: ConstraintData(*TWO, {"a": 0, "c": 0}, [1, 1]),
            "Only observed has: c. Only x has: b",
        ),
        (
            lambda: ConstraintData(*TWO, SEEN, observed_cov=pd.DataFrame(NOISE, [*"pq"], [*"pq"])),
            "Only observed_cov has: p, q",
        ),
        (
            lambda: ConstraintData(*TWO, SEEN, [1, 1], x_sd=pd.Series({"p": 1, "q": 2})),
            "Only x_sd has: p, q",
        ),
        (
            lambda: ConstraintData(*TWO, SEEN, [1, 1], y_sd=pd.Series(1.0, [*"abcdefghijklmn"])),
            "Only y_sd has: a, b",
        ),
        (
            lambda: ConstraintData(*TWO, SEEN, [1, 1], families={"GCM-A1": "a"}),
            "Only a has: GCM-B1",
        ),
        (lambda: ConstraintData(*TWO, SEEN, [1, 1], families="a"), "families is a dict"),
        (
            lambda: ConstraintData(SCENARIOS["a"], SCENARIOS["y"], 0, 1),
            "several values of 'scenario'",
        ),
        (
            lambda: ConstraintData.from_table(SCENARIOS, "a", "y", 0, 1),
            "several values of 'scenario'",
        ),
        (
            lambda: ConstraintData(
                TABLE["a"].iloc[[0, 0, 1, 2]], TABLE["y"].iloc[[2, 1, 0, 0]], 0, 1
            ),
            "more than once in y",
        ),
        (
            lambda: ConstraintData(TABLE["a"].astype(str) + " K", TABLE["y"], 0, 1),
            "a must be numbers",
        ),
        (
            lambda: ConstraintData.from_moments(
                **MOMENTS, predictors=["a", "c"], correlation=TABLE.corr()
            ),
            "matrix has: b",
        ),
        (lambda: ConstraintData(*TWO, SEEN, [1, 1]).select(lat=0), "Unknown dimension 'lat'"),
    ],
)
def test_labels_that_cannot_be_matched_are_shown(make, message):
    with pytest.raises(boc.InputError, match=message):
        make()


def test_names_beside_the_index_or_as_bytes():
    def beside(series, **more):
        coords = {"source_id": ("model", list(series.index)), **more}
        return xr.DataArray(series.to_numpy(), coords, "model")

    x, y = TABLE["a"], TABLE["y"][::-1]
    for pair in (
        (beside(x), beside(y)),
        (beside(x, model=range(14)), y),
        (beside(x, model=range(14))[ORDER], xr.DataArray(Y, {"model": range(14)})),
        (beside(x).rename(model="row"), y),
        (xr.DataArray(X[:, 0], {"model": np.array(NAMES, "S")}), y.to_frame()),
    ):
        data = ConstraintData(*pair, 0.4, 0.2)
        assert sorted(data.models) == NAMES
        assert interval(data) == by_hand()


def test_other_ways_to_hold_several_predictors():
    seen, sd = pd.Series({"b": -0.2, "a": 0.4}), pd.Series({"a": 0.2, "b": 0.3})
    along_variable = TABLE[["a", "b"]].rename_axis("model").to_xarray().to_dataarray()
    for x in (along_variable, [TABLE["a"], TABLE["b"][::-1]]):
        data = ConstraintData(x, TABLE["y"], seen.to_frame(), sd)
        assert interval(data) == by_hand(X, Y, SEEN, NOISE)
    with pytest.warns(boc.DataWarning, match="observed_sd has no labels.*order of x: a, b"):
        ConstraintData(*TWO, seen, [0.2, 0.3])


def test_padded_runs_and_axes_under_other_names():
    runs = xr.DataArray(np.c_[X[:, 0], X[:, 0]], {"model": NAMES, "member": ["r1", "r2"]})
    runs[0, 1] = np.nan
    assert interval(ConstraintData(runs, TABLE["y"], 0.4, 0.2)) == by_hand()
    x = runs[:, 0] * xr.DataArray([1.0, 2.0], {"lon": [10, 350]})
    seen = xr.DataArray([0.8, 0.4], {"longitude": [-10, 10]})
    data = ConstraintData(x, TABLE["y"], seen, seen / 2)
    assert data.target_dims == ("lon",)
    assert interval(data.select(lon=350)) == by_hand()
