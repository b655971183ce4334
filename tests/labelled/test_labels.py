"""Labels decide, never position: every labelled input is shuffled, and nothing may change."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import small_ensemble, small_observations, without_notices

import bayes_oc as boc
from bayes_oc.datasets.ready_made import cmip6_fit_with
from bayes_oc.inference.compat import quietly
from bayes_oc.labelled import matching


class Shuffler:
    """Puts every axis that has labels in an order of its own; with no seed, changes nothing."""

    def __init__(self, seed=None):
        self.rng = None if seed is None else np.random.default_rng(seed)

    def __call__(self, x):
        if self.rng is None:
            return x
        if isinstance(x, dict):
            return {
                name: self(x[name]) for name in (list(x)[i] for i in self.rng.permutation(len(x)))
            }
        if isinstance(x, pd.Series | pd.DataFrame):
            return x.iloc[tuple(self.rng.permutation(size) for size in x.shape)]
        if isinstance(x, xr.DataArray | xr.Dataset):
            orders = {dim: self.rng.permutation(x.sizes[dim]) for dim in x.dims if dim in x.indexes}
            return x.isel(orders).transpose(*self.rng.permutation(list(x.dims)))
        return x


RNG = np.random.default_rng(0)
NAMES = [f"GCM-{letter}1" for letter in "ABCDEFGHIJ"]
TABLE = pd.DataFrame(RNG.normal(size=(10, 2)), NAMES, ["a", "b"]).rename_axis("model")
TABLE["y"] = 3 + TABLE @ [0.6, 0.3] + 0.25 * RNG.normal(size=10)
RUNS = pd.concat(
    {f"r{i}i1p1f1": TABLE + 0.1 * RNG.normal(size=(10, 3)) for i in (1, 2)}, names=["member"]
).swaplevel()
FAMILIES = pd.Series(list("aaabbccdef"), NAMES)
X_SD = pd.DataFrame(RNG.uniform(0.05, 0.2, (10, 2)), NAMES, ["a", "b"])
SETTLED = {"observed_includes_variability": False}
Y_SD = pd.Series(RNG.uniform(0.05, 0.2, 10), NAMES)
SEEN, NOISE = pd.Series({"a": 0.4, "b": -0.2}), pd.Series({"a": 0.2, "b": 0.3})
COVARIANCE = pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], ["a", "b"], ["a", "b"])
MEMBERS = pd.DataFrame(RNG.normal(size=(6, 2)) @ [[0.2, 0.1], [0, 0.3]], columns=["a", "b"])


def extras(s):
    return {"families": s(FAMILIES), "x_sd": s(X_SD), "y_sd": s(Y_SD), **SETTLED}


def from_series(s):
    x = s({"a": TABLE["a"], "b": TABLE["b"]})
    return boc.ConstraintData(x, s(TABLE["y"]), s(SEEN), s(NOISE), **extras(s))


def from_row_numbers(s):
    table = TABLE.assign(sd=Y_SD, family=FAMILIES).reset_index().set_axis(range(5, 25, 2))
    return boc.ConstraintData(
        s(table[["a", "b"]]),
        s(table["y"]),
        s(SEEN.to_dict()),
        observed_cov=s(COVARIANCE),
        models=s(table["model"]),
        families=s(table["family"]),
        y_sd=s(table["sd"]),
    )


def from_runs(s):
    members = s({name: MEMBERS[name] for name in MEMBERS})
    x, y = s(RUNS[["a", "b"]]), s(RUNS["y"])
    return boc.ConstraintData(
        x, y, observed_members=members, families=s(FAMILIES.to_dict()), **SETTLED
    )


def from_xarray(s):
    runs = RUNS.to_xarray()
    years = xr.DataArray([0.5, 1.0], {"year": [2050, 2100]})
    return boc.ConstraintData(
        s(runs[["a", "b"]].to_dataarray("predictor")),
        s(runs["y"] * years),
        s(SEEN.rename_axis("predictor").to_xarray() * years),
        observed_cov=s(xr.DataArray(COVARIANCE)),
        families=s(xr.DataArray(FAMILIES.tolist(), {"model": NAMES})),
        x_sd=s(xr.DataArray(X_SD, dims=("model", "predictor"))),
        **SETTLED,
    )


def from_several_observations(s):
    seen, sd = pd.Series({"one": 0.3, "two": 0.5}), pd.Series({"one": 0.2, "two": 0.4})
    return boc.ConstraintData(s(TABLE["a"]), s(TABLE["y"]), {"a": s(seen)}, {"a": s(sd)})


def from_table(s):
    return boc.ConstraintData.from_table(s(RUNS), ["a", "b"], "y", s(SEEN), s(NOISE), **extras(s))


def from_moments(s):
    return boc.ConstraintData.from_moments(
        x_mean=s(TABLE[["a", "b"]].mean()),
        x_sd=s(TABLE[["a", "b"]].std()),
        y_mean=TABLE["y"].mean(),
        y_sd=TABLE["y"].std(),
        correlation=s(TABLE.corr()),
        observed=s(SEEN),
        observed_cov=s(COVARIANCE),
        n_models=10,
    )


def from_dataset(s):
    data = from_series(Shuffler()).to_dataset()
    return boc.ConstraintData.from_dataset(data.sel(model=s(FAMILIES).index.to_numpy()))


def constraint(make):
    def answer(s):
        data = make(s)
        with without_notices():
            ends = boc.constrain(data, "climloco").interval()
        by_model = data.to_dataset().drop_dims(["other_predictor", "variable"], errors="ignore")
        return [*map(xr.DataArray, ends), by_model.drop_vars("observed")]

    return answer


def log_density(model):
    """At a point whose values depend on their labels alone. The real PyMC graph is evaluated."""
    with quietly():
        from pymc.logprob import conditional_logp

    graph, values = model.model, {}
    for rv in graph.free_RVs:
        dims = graph.named_vars_to_dims.get(rv.name) or ()
        ranks = [np.argsort(np.argsort(graph.coords[dim])) for dim in dims]
        value = 0.3 + 0.05 * sum(np.ix_(*ranks), np.zeros(()))
        values[rv] = 0.1 + np.diag(np.diag(value)) if rv.name.endswith("covariance") else value
    values |= {rv: graph.rvs_to_values[rv] for rv in graph.observed_RVs}
    terms = conditional_logp({rv: rv.type.filter_variable(x) for rv, x in values.items()})
    total = sum(x.sum() for x in terms.values()).eval(mode="FAST_COMPILE")
    assert np.isfinite(total)
    return xr.DataArray(total)


def hec(s):
    prior = boc.Prior("MvNormal", mu=s(SEEN), cov=s(COVARIANCE))
    return [log_density(boc.HEC(from_row_numbers(s), priors={"real_x": prior}))]


def climloco(s):
    priors = {"slope": boc.Prior("Normal", mu=s(SEEN), sigma=s(NOISE.to_dict()))}
    options = {"families": True, "internal_variability": True, "priors": priors}
    return [log_density(boc.ClimLoco(from_series(s), **options))]


FORECAST, OBSERVED = boc.datasets.synthetic_forecast(36, (3, 2), members=3)


def calibration(s):
    return boc.calibrate(s(FORECAST), s(OBSERVED), (1981, 1982), climatology="mean", weights="ega")


def calibrate(s):
    learned = calibration(s)
    scores = learned.verify(s(FORECAST), s(OBSERVED), (1983, 1983), 0.8)
    return [learned.intervals(s(FORECAST), 0.8), scores.summary().to_xarray()]


def hindcasts(s):
    starts = FORECAST.rename(time="init").isel(lon=0, drop=True)
    lead = xr.DataArray([1.0, 1.5], {"lead": ("lead", [0, 2], {"units": "months"})})
    with without_notices():
        learned = boc.calibrate(s(starts * lead), s(OBSERVED[..., 0].to_series()), (1981, 1982))
    return [learned.learned]


def error_model(s):
    """Places are numbered, so the errors are compared at the coordinates of the calibration."""
    model = boc.ErrorModel(calibration(s), pool=True)
    given = model.inputs()
    errors = given["learned"]["errors"].transpose(..., "time")
    return [errors.copy(data=given["errors"]["errors"].values.reshape(errors.shape))]


def by_region():
    coords = {"region": ["north", "south"], "year": np.arange(-100, 200)}
    return xr.DataArray(RNG.normal(size=(2, 300)), coords)


TRUTH = by_region()
FORCED = {name: size * TRUTH + by_region() for name, size in (("right", 1), ("weak", 0.4))}
CONTROLS = {"one": by_region(), "two": by_region()}
PROXIES = xr.concat([TRUTH + by_region(), by_region() - TRUTH], pd.Index(["p", "q"], name="series"))
PROXIES = PROXIES.assign_coords(year=PROXIES["year"] + 0.4)[..., ::2]


def proxy_data(s):
    return boc.ProxyData(
        s(FORCED),
        s(CONTROLS),
        s({name: PROXIES.sel(region=name, drop=True) for name in ("north", "south")}),
        s(TRUTH.sel(year=slice(60, None))),
        instrumental_sd=s(pd.Series({"north": 0.1, "south": 0.3})),
        precision=s({"north": {(-100, -51): 0.2}, "south": {(-50, -1): 0.3}}),
    )


def ranking(s):
    found = boc.rank_simulations(
        proxy_data(s), region_weights=s(pd.Series({"north": 1, "south": 3}))
    )
    return [found.summary().to_xarray(), found.regional, found.records.to_xarray()]


def calibrate_proxy(s):
    proxies, instrument = (x.sel(region="north", drop=True) for x in (PROXIES, TRUTH))
    return [boc.calibrate_proxy(s(proxies), s(instrument.to_series()), time_unit=10)]


def amplitude(s):
    prior = boc.Prior("Normal", mu=s(pd.Series({"right": 1, "weak": 0.4})), sigma=1)
    return [log_density(boc.AmplitudeModel(proxy_data(s), "south", priors={"alpha": prior}))]


def hierarchical(s):
    ensemble = small_ensemble()
    families = pd.Series(list("aabc"), ensemble["model"].values)
    model = boc.HierarchicalEBM(s(ensemble), s(small_observations()), families=s(families))
    return list(model.inputs().values())


def abrupt(s):
    ensemble = small_ensemble()
    return list(boc.AbruptEBM(s(ensemble), ensemble["model"].values[1]).inputs().values())


def real_world(s):
    forcing = boc.datasets.synthetic_ensemble()[["doublings", "aerosol_depth"]]
    years = xr.DataArray(np.arange(1971, 2020), {"year": np.arange(1971, 2020)})
    heat = xr.Dataset({"heat": 0.1 * (years - 1950) ** 2, "sd": 0.1 * (2200 - years)})
    aerosols = xr.Dataset({"aerosols": -0.4 * forcing["doublings"]})
    fit, seen = cmip6_fit_with(forcing), boc.datasets.synthetic_observations()
    inputs = boc.RealWorldEBM(fit, s(seen), heat=s(heat), aerosols=s(aerosols)).inputs()
    return [inputs[name] for name in ("observations", "heat", "aerosols")]


def extremes(s):
    rng, years = np.random.default_rng(1), np.arange(1850, 2021)
    warming = pd.Series(((years - 1900) / 110).clip(0) ** 2, years)
    names = pd.MultiIndex.from_product([list("ABCDEFGH"), years], names=["model", "year"])
    runs = pd.DataFrame({"warming": np.tile(warming, 8)}, names).reset_index()
    runs["value"] = 30 + runs["warming"] + rng.normal(size=len(runs))
    record = 31 + warming + rng.normal(size=len(years))
    families = pd.Series(list("aabcdefg"), list("ABCDEFGH"))
    data = boc.ExtremesData(s(runs), s(record), warming=s(warming), families=s(families))
    inputs = boc.ExtremesModel(data).inputs()
    return [inputs["record"], inputs["runs"]]


def kriging(s):
    data = boc.datasets.synthetic_region().to_dataset()
    seen = data["observed"].sel(year=slice(1980, None)).dropna("year")
    years = {"year": seen["year"].values, "other_year": seen["year"].values}
    covariance = xr.DataArray(0.01 * 0.5 ** abs(np.subtract.outer(*years.values())), years)
    observations = {
        str(name): xr.Dataset(
            {"temperature": seen.sel(region=name, drop=True), "covariance": covariance}
        )
        for name in seen["region"].values
    }
    families = pd.Series(list("aaabbccdefghi"), data["model"].values)
    runs = data["temperature"].reset_coords(drop=True)
    given = boc.KrigingData(
        s(runs), s(observations), families=s(families), natural=s(data["natural"])
    )
    found = boc.KrigingModel(given).data.to_dataset()
    matrices = [name for name in found.data_vars if name.startswith("covariance")]
    return [
        found.rename({name: f"covariance of {found[name].attrs['region']}" for name in matrices})
    ]


CASES = {
    "ConstraintData, series": constraint(from_series),
    "ConstraintData, row numbers": constraint(from_row_numbers),
    "ConstraintData, runs": constraint(from_runs),
    "ConstraintData, xarray": constraint(from_xarray),
    "ConstraintData, several observations": constraint(from_several_observations),
    "ConstraintData.from_table": constraint(from_table),
    "ConstraintData.from_moments": constraint(from_moments),
    "ConstraintData.from_dataset": constraint(from_dataset),
    "HEC": hec,
    "ClimLoco": climloco,
    "calibrate": calibrate,
    "calibrate, hindcasts": hindcasts,
    "ErrorModel": error_model,
    "ProxyData": ranking,
    "calibrate_proxy": calibrate_proxy,
    "AmplitudeModel": amplitude,
    "HierarchicalEBM": hierarchical,
    "AbruptEBM": abrupt,
    "RealWorldEBM": real_world,
    "ExtremesModel, ExtremesData": extremes,
    "KrigingModel, KrigingData": kriging,
}


def in_one_order(x):
    return x.sortby([dim for dim in x.dims if dim in x.indexes]).transpose(*sorted(x.dims))


@pytest.mark.parametrize("name", CASES)
def test_shuffled_labels_give_the_same_answer(name):
    expected = CASES[name](Shuffler())

    @settings(max_examples=2)
    @given(st.integers(0, 2**32))
    def check(seed):
        for found, right in zip(CASES[name](Shuffler(seed)), expected, strict=True):
            xr.testing.assert_allclose(in_one_order(found), in_one_order(right), rtol=1e-8)

    check()


def test_every_model_class_and_constructor_is_shuffled():
    covered = {part for name in CASES for part in name.split(", ")}
    classes = [x for name in dir(boc) if inspect.isclass(x := getattr(boc, name))]
    models = {x.__name__ for x in classes if issubclass(x, boc.BayesianModel)} - {"BayesianModel"}
    data = {x.__name__ for x in classes if x.__name__.endswith("Data")}
    others = {f"ConstraintData.{x}" for x in vars(boc.ConstraintData) if x.startswith("from_")}
    assert models | data | others <= covered


@pytest.mark.parametrize(
    ("have", "want", "options", "expected"),
    [
        (["CanESM2", "access1.0"], ["ACCESS1-0", "canesm2", "MIROC"], {}, [1, 0, -1]),
        (["ECS (K)", "psi"], ["ecs", "Psi [K]"], {}, [0, 1]),
        (["T (K)"], ["T (degF)"], {}, [-1]),
        (["GCM-11", "GCM-1.1"], ["GCM-1.1", "gcm11"], {}, [1, 0]),
        (["GCM-11", "GCM-1.1"], ["gcm11"], {}, [-1]),
        (["10.1", "-5"], ["101", "5"], {}, [-1, -1]),
        (["ST-1.2", "Kew"], ["ST-12", "KEW"], {"identifiers": True}, [-1, 1]),
        ([10384001.0, 10384009.0], [10384001, 10384002], {}, [0, -1]),
        ([10384001.1, 10384009.1], [10384001.1, 10384001.2], {}, [0, -1]),
        (["01001", "10384"], [10384, 1001], {}, [1, 0]),
        ([b"Kew", b"Ulm"], ["Ulm"], {}, [1]),
        (np.float32([0.1, 359.9]), [-0.1, 0.1, 0.2], {"period": 360}, [1, 0, -1]),
        (
            pd.MultiIndex.from_tuples([("A", "r1"), ("B", "r2")]),
            pd.MultiIndex.from_tuples([("b", "r2"), ("a", "r2"), ("c", "r1")]),
            {},
            [1, -1, -1],
        ),
    ],
)
def test_the_rule(have, want, options, expected):
    assert matching.positions(have, want, **options).tolist() == expected
