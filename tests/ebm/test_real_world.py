"""The real world's model: its prior, its inputs, and the fit that carries the ensemble's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_cases import CASES
from support import QUIET, assert_mean, unconverged, without_notices

import bayes_oc as boc
from bayes_oc.ebm import heat as observed_heat
from bayes_oc.ebm import physics, sensitivities
from bayes_oc.ebm.results import pathways
from bayes_oc.inference.compat import quietly, statistic
from bayes_oc.inference.fit import source_of, stacked

with quietly():
    from bayes_oc.inference.evaluation import draw_forward

YEARS = np.arange(1990, 2011)
HEAT = xr.Dataset(
    {"heat": ("year", 11.0 * np.arange(21)), "sd": ("year", np.linspace(40, 20, 21))},
    {"year": YEARS},
)


@pytest.fixture(scope="module")
def model():
    return CASES["RealWorldEBM"]()


@pytest.fixture(scope="module")
def fitted(model):
    with unconverged():
        return model.fit(1, chains=2, draws=200, **QUIET)


def test_its_prior_has_the_moments_of_a_new_model_of_the_ensemble(model):
    posterior, kappa = model.ensemble_fit.posterior, 0.5
    mu, covariance = (stacked(posterior[x]) for x in ("mu", "covariance"))
    graph = model.replace(kappa=kappa).model
    drawn = draw_forward(graph, ["real_log_phi"], 1500, np.random.default_rng(0))["real_log_phi"]
    deviations = drawn - mu.mean(0)
    assert_mean(deviations, 0)
    expected = np.cov(mu.T) + kappa**2 * covariance.mean(0)
    assert_mean(deviations[:, :, None] * deviations[:, None], expected)


def test_the_scores_keep_most_of_the_shared_discrepancys_variance(model):
    prior, nu = model.ensemble_fit.as_prior(), stacked(model.ensemble_fit.posterior["nu"])
    kept = (prior["nu_by_score"].values.cumsum(1) ** 2).sum()
    variances = np.linalg.svd(nu.cumsum(1) - nu.cumsum(1).mean(0), compute_uv=False) ** 2
    assert kept == pytest.approx(variances[:8].sum() / (len(nu) - 1))
    assert variances[:8].sum() > variances.sum() / 2


def test_the_link_to_tcr_is_learned_from_the_runs_and_each_models_follows_its_own():
    rng, names = np.random.default_rng(0), [f"m{i}" for i in range(400)]
    of_boxes = xr.DataArray(
        np.full((2, 50, 400), 2.0), {"model": names}, ("chain", "draw", "model")
    )
    runs = xr.Dataset({"tcr": ("model", 2 * rng.lognormal(-0.2, 0.15, 400))}, {"model": names})
    runs["tcr"][0] = np.nan
    ratio = sensitivities.learned_ratio(of_boxes, runs)
    assert ratio.parameters["mu"] == pytest.approx(-0.2, abs=4 * 0.15 / 20)
    assert ratio.parameters["sigma"] == pytest.approx(0.15, abs=4 * 0.15 / 28)
    tcr = sensitivities.models_tcr(of_boxes, ratio, runs, rng)
    assert abs(tcr.mean(("chain", "draw")) - runs["tcr"]).mean() < 0.02
    assert np.log(tcr[..., 0]).std() == pytest.approx(0.15, abs=0.05)
    assert sensitivities.learned_ratio(of_boxes, runs.drop_vars("tcr")) == physics.TCR_RATIO


def test_the_ready_made_models_tcr_is_that_of_their_1pct_runs(real_data):
    fit = boc.datasets.cmip6_fit()
    for name in ("CanESM5", "INM-CM4-8", "MIROC6"):
        (path,) = (real_data / "fredriksen-members").glob(f"{name}_1pctCO2_*")
        measured = pd.read_csv(path)["tas"][60:80].mean()
        assert fit.posterior["tcr"].sel(model=name).mean() == pytest.approx(measured, abs=0.04)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_saved_tcr_is_corrected_once(version, tmp_path, request):
    old = boc.load(request.path.parents[1] / f"fixtures/format{version}/projection.nc")
    ratios = old.tcr.values / physics.tcr(stacked(old.posterior["real_log_phi"]))
    assert abs(np.log(ratios).mean() + 0.08) < 4 * 0.09 / np.sqrt(len(ratios))
    assert ratios.std() > 0.03
    np.testing.assert_array_equal(
        boc.load(old.save(tmp_path / "fit.nc")).tcr.values, old.tcr.values
    )


def test_heat_in_any_spelling_is_one_record(tmp_path):
    expected = observed_heat.yearly_uptake(observed_heat.check_heat(HEAT))
    assert expected["flux"].values == pytest.approx(11 / 16.09)
    joules = (HEAT / 10).assign(heat=(HEAT["heat"] / 10 + 3).assign_attrs(units="1e22 J"))
    table = HEAT.to_dataframe()[::-1]
    table.rename(index=lambda year: year + 0.5).to_csv(tmp_path / "a.csv")
    (table / 10).set_axis(["Heat content (1e22 J)", "sd"], axis=1).to_csv(tmp_path / "b.csv")
    table.set_axis(["OHC", "error"], axis=1).to_csv(tmp_path / "c.csv")
    (table * 1e21).set_axis(["heat (J)", "sd (J)"], axis=1).to_csv(tmp_path / "d.csv")
    spellings = [
        boc.read_heat(tmp_path / "d.csv"),
        joules,
        HEAT.assign_coords(year=YEARS + 0.5),
        boc.read_heat(tmp_path / "a.csv"),
        boc.read_heat(tmp_path / "b.csv"),
        boc.read_heat(tmp_path / "c.csv", roles={"heat": "OHC", "sd": "error"}),
    ]
    for given in spellings:
        found = observed_heat.yearly_uptake(observed_heat.check_heat(given))
        xr.testing.assert_allclose(found, expected)
    with pytest.raises(boc.InputError, match="needs one column 'heat'"):
        boc.read_heat(tmp_path / "c.csv")


def test_an_imbalance_is_the_uptake_and_its_error_lasts():
    given = xr.Dataset(
        {"imbalance": ("year", np.linspace(0.5, 1.2, 21)), "sd": 0.15}, {"year": YEARS}
    )
    uptake = observed_heat.yearly_uptake(observed_heat.check_heat(given))
    xr.testing.assert_allclose(uptake["flux"], given["imbalance"])
    assert uptake["flux_pattern"].values == pytest.approx(0.15)


def test_the_igccs_file_is_read_as_the_named_record(real_data):
    read = boc.read_heat(real_data / "igcc/earth_energy_imbalance.csv")
    xr.testing.assert_allclose(observed_heat.check_heat(read), boc.datasets.igcc_heat())


@pytest.mark.parametrize(
    ("heat", "message"),
    [
        (HEAT * 1e21, r"W m-2; the Earth takes up 0.1 to 3"),
        (HEAT / 1000, r"Give the heat content in ZJ"),
        (HEAT.assign(heat=-HEAT["heat"]), "gains -220 ZJ.*Check the sign"),
        (HEAT.assign(sd=HEAT["sd"] * 1000), "more than the Earth could have gained"),
        (HEAT.assign(heat=HEAT["heat"].assign_attrs(units="W m-2")), "cannot be converted to ZJ"),
        (HEAT.drop_sel(year=2000), "it lacks: 2000"),
        (HEAT.assign(sd=-HEAT["sd"]), "sd is missing or negative"),
        (HEAT.drop_vars("sd"), "'heat' and 'sd' in ZJ"),
        (HEAT.assign_coords(year=YEARS + 100), "two years within the record's"),
    ],
)
def test_bad_heat_is_refused_by_cause(model, heat, message):
    with pytest.raises(boc.InputError, match=message):
        model.replace(heat=heat)


def test_what_is_not_used_of_the_heat_is_named(model):
    with pytest.warns(boc.DataWarning, match="'land' is not used"):
        model.replace(heat=HEAT.assign(land=HEAT["heat"] / 20))
    with pytest.warns(boc.DataWarning, match="'2001 to 2010' is not used"):
        short = model.replace(heat=HEAT, observations=model.observations.sel(year=slice(2000)))
    assert ("2001 to 2010",) in boc.account(short).query("not used")["names"].tolist()


def test_aerosols_are_freed_by_their_prior_and_must_be_known(model):
    fit, observations = model.ensemble_fit, model.observations
    assert "aerosol_scale" not in boc.RealWorldEBM(fit, observations).priors
    prior = {"aerosol_scale": boc.Prior("Normal", mu=1, sigma=0.2)}
    for options in ({"aerosols": True}, {"priors": prior}):
        with pytest.raises(boc.InputError, match="their forcing must be known"):
            boc.RealWorldEBM(fit, observations, **options)


def test_fixing_a_sensitivity_is_refused_with_advice(model):
    import pymc as pm

    fixed = model.replace()
    fixed.model = pm.do(fixed.model, {"ecs": 3.0})
    with pytest.raises(boc.InputError, match="give evidence="):
        fixed.fit(1)


def test_a_table_states_its_aerosols(real_data):
    path = real_data / "ar6-erf/ERF_ssp126_1750-2500.csv"
    table = pd.read_csv(path)[::-1]
    expected = pathways.aerosols_of(boc.datasets.forcing("ssp126"))
    own = table[["year", "total"]].assign(aerosols=table.filter(like="aerosol-").sum(axis=1))
    for given in (path, own):
        np.testing.assert_allclose(boc.datasets.forcing(given)["aerosols"], expected)


def test_a_record_of_air_needs_no_ratio(model):
    of_air = model.replace(observations=model.observations.assign_attrs(measure="air"))
    assert of_air.priors["air_ratio"] == model.replace(air_ratio=1).priors["air_ratio"]
    assert of_air.priors["air_ratio"] != model.priors["air_ratio"]


def test_each_scenario_has_its_own_aerosols(real_data):
    """IPCC AR6, annex III: SSP3-7.0 keeps its aerosols, and SSP1-2.6 loses most."""
    late = {
        name: float(pathways.aerosols_of(boc.datasets.forcing(name)).sel(year=2100))
        for name in ("ssp126", "ssp370")
    }
    assert late["ssp370"] < -0.9 < -0.4 < late["ssp126"] < 0


@pytest.mark.slow
def test_the_scale_acts_on_a_pathways_own_aerosols_or_says_what_it_assumed(fitted, model):
    same = fitted.forcing.drop_attrs()
    with pytest.warns(boc.DataWarning, match="scale acts on those of the fitted scenario"):
        assumed = fitted.under(same, "same")
    xr.testing.assert_allclose(assumed.trajectories(), fitted.trajectories())
    dirtier = model.real.aerosols["aerosols"] - ((same["year"] - 2030) / 70).clip(min=0)
    stated = fitted.under(same.assign(aerosols=dirtier), "dirty")
    # The total forcing is the same, so only a scale other than 1 makes a difference.
    cooling = fitted.warming().values - stated.warming().values
    per_watt = cooling / (fitted.posterior["aerosol_scale"].values.ravel() - 1)
    assert 0.25 < per_watt.min() < per_watt.max() < 1.2
    many = fitted.under_each({"dirty": same.assign(aerosols=dirtier)})
    np.testing.assert_allclose(
        many.warmings["dirty"].warming().values, stated.warming().values, atol=1e-4
    )


@pytest.mark.slow
def test_a_saved_fit_gives_back_its_ensemble_and_its_model(fitted, model, tmp_path):
    loaded = boc.load(fitted.save(tmp_path / "fit.nc"))
    xr.testing.assert_equal(loaded.ensemble_fit.posterior, model.ensemble_fit.posterior)
    assert loaded.ensemble_fit.priors == model.ensemble_fit.priors
    assert source_of(loaded).priors == model.priors
    assert {"mu", "air_ratio"} <= loaded.priors.keys()
    assert {"mu", "model_ecs", "real_log_phi"} <= set(loaded.posterior.data_vars)
    assert loaded.parameter_table().shape == (41, 15)
    assert loaded.new_model()["warming"].shape == (2, 200, 251)
    with unconverged():
        again = source_of(loaded).fit(1, chains=2, draws=200, **QUIET)
    xr.testing.assert_allclose(again.trajectories(), fitted.trajectories())


@pytest.mark.slow
def test_replicas_have_a_year_axis_and_one_unit_each(fitted):
    replicas = fitted.sample_posterior_predictive(10).group("posterior_predictive")
    for name, units in (("record", "°C"), ("heat_uptake", "W m-2")):
        assert replicas[name].dims == ("chain", "draw", "year")
        assert replicas[name].attrs["units"] == units
    assert replicas["heat_uptake"].dropna("year")["year"][0] == 1972
    assert fitted.sample_prior_predictive(10).group("prior_predictive")["record"].shape[1] == 10


@pytest.mark.slow
def test_the_check_of_replicas_gives_the_records_statistics_and_can_fail(fitted):
    check = boc.check_replicas(fitted, draws=100)
    table, record = check.summary(), fitted.observations["temperature"].to_series()
    recent = record[-30:]
    assert table["observed"].iloc[0] == pytest.approx(10 * np.polyfit(recent.index, recent, 1)[0])
    weather = record - record.rolling(21, center=True, min_periods=17).mean()
    assert table.loc["Scatter of single years", "observed"] == pytest.approx(weather.std(ddof=0))
    assert table.loc["Memory from year to year", "observed"] == pytest.approx(weather.autocorr())
    assert len(check.plot()) == len(table) + 1
    prior = boc.check_replicas(fitted, prior=True, draws=100).summary()
    assert (prior["upper"] - prior["lower"]).iloc[0] > (table["upper"] - table["lower"]).iloc[0]

    zigzag = fitted.observations["temperature"] + 0.15 * (-1) ** (fitted.observations["year"] % 2)
    with unconverged():
        odd = source_of(fitted).replace(observations=fitted.observations.assign(temperature=zigzag))
        odd = boc.check_replicas(odd.fit(1, chains=1, draws=100, **QUIET), draws=100)
    assert "unusual in" in str(odd)
    assert odd.summary().loc["Memory from year to year", "p_above"] == 1


def test_a_cut_and_its_climate_models_have_replicas_too(projection):
    for prior in (False, True):
        check = boc.check_replicas(projection, prior=prior, draws=60)
        assert check.replicas["temperature"].shape == (60, 40)
    name = projection.ensemble["model"].values[0]
    check = boc.check_replicas(projection, name)
    run = projection.ensemble.sel(model=name)
    errors = (run["temperature"] - check.replicas["temperature"].mean("draw")) / check.replicas[
        "temperature"
    ].std("draw")
    assert 0.5 < errors.std() < 1.5
    assert check.summary().loc["Mean heat uptake", "observed"] == pytest.approx(run["flux"].mean())


def test_the_ready_made_fit_replicates_a_run_that_it_is_given(real_data):
    fit = boc.datasets.cmip6_fit()
    with pytest.raises(boc.InputError, match=r'runs=datasets.cmip6\("ssp245", \["CanESM5"\]\)'):
        boc.check_replicas(fit, "CanESM5")
    runs = boc.datasets.cmip6("ssp245", ["CanESM5"])
    late = (
        boc.check_replicas(fit, "CanESM5", runs=runs).replicas["temperature"][:, -20:].mean("year")
    )
    assert late.quantile(0.01) < runs["temperature"][0, -20:].mean() < late.quantile(0.99)
    with pytest.raises(boc.InputError, match="years and forcing of"):
        boc.check_replicas(fit, "CanESM5", runs=boc.datasets.cmip6("ssp585", ["CanESM5"]))


@pytest.mark.slow
@pytest.mark.long
def test_it_agrees_with_the_joint_model():
    """The ensemble's posterior is taken as normal, so this is also a test of that."""
    runs = boc.datasets.synthetic_ensemble(structure="extended")
    observed = boc.datasets.synthetic_observations(structure="extended")
    priors = {"sigma_slow": physics.slow_prior()}
    staged = boc.HierarchicalEBM(runs, observed, structure="extended", heat=HEAT, priors=priors)
    with without_notices():
        fits = [x.fit(1, **QUIET).quantities() for x in (staged, staged.replace(joint=True))]
    for name in fits[0]:
        for p in (0.05, 0.5, 0.95):
            pair = [x[name].values for x in fits]
            error = np.hypot(*(statistic("mcse", x, method="quantile", prob=p) for x in pair))
            assert np.quantile(pair[0], p) == pytest.approx(np.quantile(pair[1], p), abs=4 * error)
