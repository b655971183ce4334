import dataclasses
import warnings

import dense
import numpy as np
import pytest
from scipy import special, stats
from support import QUIET, assert_mean, small_ensemble, small_observations, unconverged

import bayes_oc as boc
from bayes_oc.ebm import physics
from bayes_oc.ebm.data import abrupt_run, ensemble_timeline, observed_run, scenario_run
from bayes_oc.ebm.kernel.timeline import Timeline
from bayes_oc.ebm.model.approximation import approximate, approximate_real_world
from bayes_oc.ebm.results.cut import RealWorld, sample_cut


def interpreted(model, outputs):
    """`outputs` as a function of the sampler's flat position, and a position near the start."""
    import pymc as pm

    from bayes_oc.inference.compat import quietly
    from bayes_oc.inference.nuts.driver import starting_point

    with quietly():
        start = starting_point(model, 0)
        function = pm.compile(
            model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
        )
    cuts = np.cumsum([x.size for x in start])[:-1]

    def at(position):
        return function(
            *(
                x.reshape(like.shape)
                for x, like in zip(np.split(position, cuts), start, strict=True)
            )
        )

    return at, np.concatenate([x.ravel() for x in start])


@pytest.fixture(scope="module")
def joint():
    from bayes_oc.ebm.model.coordinates import preconditioned

    ensemble = small_ensemble(2).isel(year=slice(45), abrupt_year=slice(15))
    model = boc.HierarchicalEBM(ensemble, small_observations(), kappa=1.5, joint=True)
    # As after a pilot run, the sampler's coordinates are bent.
    start = approximate(ensemble_timeline(model.ensemble), 45, True, physics.PRIOR_CENTRE)
    start.likelihood.bend[start.likelihood.bend != 0] = 0.3
    real = approximate_real_world(
        model.ensemble, model.observations, model.structure, start, 1.5, True
    )
    model.model = preconditioned(model.model, start, real)
    return model


def test_the_samplers_density_is_the_papers_with_the_exact_jacobian(joint):
    model = joint.model
    names = ("mu", "covariance", "sigma_nu", "nu", "log_phi", "real_log_phi", "tcr_ratio")
    values = model.replace_rvs_by_values([model[name] for name in names])
    density, start = interpreted(model, [model.logp()])
    natural, _ = interpreted(model, values)

    def flat(position):
        mu, covariance, *rest = natural(position)
        return np.concatenate([mu, covariance[np.tril_indices(13)], *map(np.ravel, rest)])

    def independent(position):
        mu, covariance, sigma_nu, nu, log_phi, real, tcr_ratio = natural(position)
        runs = scenario_run(joint.ensemble), abrupt_run(joint.ensemble)
        observed = observed_run(joint.ensemble, joint.observations)
        jacobian = [flat(position + e) - flat(position - e) for e in 1e-5 * np.eye(len(position))]
        return (
            stats.norm(physics.PRIOR_CENTRE, np.log(10) / 3).logpdf(mu).sum()
            + stats.invwishart(13, 0.001 * np.eye(13)).logpdf(covariance)
            + stats.lognorm(np.log(10) / 3, scale=0.1).logpdf(sigma_nu)
            + stats.lognorm(0.09, scale=np.exp(-0.08)).logpdf(tcr_ratio)
            + stats.norm(0, sigma_nu).logpdf(nu).sum()
            + stats.multivariate_normal(mu, covariance).logpdf(log_phi).sum()
            + stats.multivariate_normal(mu, 1.5**2 * covariance).logpdf(real)
            + sum(dense.log_likelihood(np.exp(x), runs[0], m, nu) for m, x in enumerate(log_phi))
            + sum(dense.log_likelihood(np.exp(x), runs[1], m) for m, x in enumerate(log_phi))
            + dense.log_likelihood(np.exp(real[0]), observed, 0, nu[: len(observed.doublings)])
            + np.linalg.slogdet(jacobian)[1]
        )

    a, b = start + 0.5 * np.random.default_rng(0).normal(size=(2, len(start)))
    assert density(a)[0] - density(b)[0] == pytest.approx(independent(a) - independent(b), abs=1e-4)


@pytest.mark.slow
def test_the_models_gradient_matches_finite_differences(joint):
    import pytensor.tensor as pt

    logp = joint.model.logp()
    at, start = interpreted(joint.model, [logp, *pt.grad(logp, joint.model.value_vars)])
    position = start + 0.5 * np.random.default_rng(1).normal(size=len(start))
    gradient = np.concatenate([x.ravel() for x in at(position)[1:]])
    differences = [at(position + e)[0] - at(position - e)[0] for e in 1e-5 * np.eye(len(start))]
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_the_cut_matches_importance_sampling_for_each_ensemble_draw():
    ensemble, rng = small_ensemble(), np.random.default_rng(0)
    timeline = Timeline(observed_run(ensemble, small_observations()))
    centres = np.log(boc.datasets.sansom_table().to_numpy()[[7, 9]])
    nu = np.array([[0.01], [-0.02]]) * np.ones(40)
    covariance, each = 0.05 * (0.7 * np.eye(13) + 0.3), np.repeat([0, 1], 1500)
    problem = RealWorld(timeline, centres[each], np.tile(covariance, (3000, 1, 1)), nu[each], False)
    drawn, report = sample_cut(problem, rng)
    assert report["rhat"] <= 1.05
    for i, centre in enumerate(centres):
        proposals = rng.multivariate_normal(centre, covariance, 150_000)
        weights = special.softmax(timeline.log_likelihood(proposals, nu[i]))
        expected = weights @ proposals
        for power in (1, 2):
            sample, weighted = (
                (drawn[each == i] - expected) ** power,
                (proposals - expected) ** power,
            )
            variance = sample.var(0) / 1500 + weights**2 @ (weighted - weights @ weighted) ** 2
            assert np.abs((sample.mean(0) - weights @ weighted) / np.sqrt(variance)).max() < 4.5


def test_the_cut_leaves_the_ensemble_alone_and_kappa_widens_the_real_world(projection):
    with unconverged():
        seen = projection.observations
        wider = projection.constrain(seen.assign(sd=seen["sd"] + 1000), kappa=3)
        again = projection.constrain(projection.observations)
    assert wider.posterior["log_phi"].equals(projection.posterior["log_phi"])
    # Such observations say nothing, so the real world is Normal(mu, 9 covariance) with C2 < C3.
    # That restriction leaves alone the part of k1 that is independent of their ratio.
    drawn = wider.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    offset, covariance = (drawn["real_log_phi"] - drawn["mu"]).values, drawn["covariance"].values
    k1, c2, c3 = (np.equal(drawn["parameter"].values, x).astype(float) for x in ("k1", "C2", "C3"))
    ratio = c3 - c2
    part = k1 - np.outer((covariance @ ratio @ k1) / (covariance @ ratio @ ratio), ratio)
    assert_mean((offset * part).sum(1) ** 2 / np.einsum("ni,nij,nj->n", part, covariance, part), 9)
    assert again.trajectories().equals(projection.trajectories())
    assert physics.is_ordered(projection.posterior["log_phi"].values).all()


@pytest.mark.slow
def test_a_second_fit_compiles_nothing_and_one_seed_fixes_it(projection, monkeypatch):
    monkeypatch.setattr(
        "bayes_oc.inference.nuts.density.numba_mode", lambda: pytest.fail("compiled")
    )
    options = {"draws": 300, "tune": 200, "chains": 2, **QUIET}
    with unconverged():
        priors = {"sigma_nu": boc.Prior("LogNormal", mu=np.log(0.3), sigma=0.002)}
        other = boc.HierarchicalEBM(small_ensemble(5).isel(model=slice(1, 5)), priors=priors).fit(
            1, **options
        )
        same = boc.HierarchicalEBM(small_ensemble()).fit(1, **options)
    assert other.posterior["sigma_nu"].mean() == pytest.approx(0.3, rel=0.01)
    assert other.posterior["model"].values[0] == "synthetic CanESM2"
    assert same.posterior["log_phi"].equals(projection.posterior["log_phi"])


def test_no_op_falls_back_to_object_mode():
    import pytensor

    model = boc.HierarchicalEBM(small_ensemble()).model
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        function = pytensor.function(model.value_vars, [model.logp(), model.dlogp()], mode="NUMBA")
    assert not [w for w in seen if "object mode" in str(w.message)]
    assert sum("filter_ensemble" in str(node.op) for node in function.maker.fgraph.apply_nodes) == 1


def test_periods_baselines_exceedance_and_crossing_follow_the_trajectories(projection):
    paths = projection.trajectories().values.reshape(-1, 60)
    observed = projection.observations["temperature"].sel(year=slice(1986, 2005)).mean().item()
    late = paths[:, 40:].mean(1)
    assert projection.interval(2039, 0.8) == pytest.approx(np.quantile(paths[:, -1], [0.1, 0.9]))
    assert projection.warming((2020, 2039), (1986, 2005)).mean == pytest.approx(
        late.mean() - observed
    )
    assert projection.warming((2020, 2039), (2020, 2039)).sd == pytest.approx(0, abs=1e-12)
    assert projection.exceedance(late.mean(), (2020, 2039)) == pytest.approx(
        (late > late.mean()).mean()
    )
    level = np.median(paths.max(1))
    first = [
        1980 + np.flatnonzero(path > level)[0] if path.max() > level else np.inf for path in paths
    ]
    np.testing.assert_array_equal(projection.crossing_year(level, window=1).values, first)
    assert projection.crossing_year(level, window=1).quantile(0.95) == np.inf
    with pytest.raises(boc.InputError, match="1980 to 2039"):
        projection.interval(2100)


def test_fair_reproduces_the_exported_parameters(projection):
    from fair.energy_balance_model import EnergyBalanceModel

    for i, row in projection.to_fair().head(5).iterrows():
        model = EnergyBalanceModel(
            ocean_heat_capacity=row.filter(like="capacity").to_numpy(),
            ocean_heat_transfer=row.filter(like="transfer").to_numpy(),
            stochastic_run=False,
            **row.filter(regex="gamma|deep|sigma|forcing_4co2"),
        )
        model.emergent_parameters()
        of_boxes = float(physics.tcr(projection.posterior["real_log_phi"].values[0, i]))
        assert (model.ecs, model.tcr) == pytest.approx(
            (projection.ecs.values[i], of_boxes), rel=1e-4
        )
        phi = np.exp(projection.posterior["real_log_phi"].values[0, i])
        np.testing.assert_allclose(
            model.eb_matrix_d, dense.matrices(phi, False)[0][:4, :4], atol=1e-10
        )
        assert (row["sigma_eta"], row["sigma_xi"]) == pytest.approx(phi[8:10])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.drop_vars("doublings"), "no 'doublings'"),
        (lambda e: e.assign(temperature=e["temperature"] + 287), "Expected an anomaly"),
        (lambda e: e.assign(temperature=e["temperature"] + 14), "add the piControl"),
        (lambda e: e.assign(abrupt_temperature=e["abrupt_temperature"] + 14), "add the piControl"),
        (lambda e: e.assign(abrupt_flux=-e["abrupt_flux"]), "positive downward"),
        (lambda e: e.isel(model=[0, 0, 1]), "more than once"),
        (lambda e: e.isel(model=[0]), "at least 2"),
        (lambda e: e.drop_sel(year=2000), "forcing .* missing in: 2000"),
        (lambda e: e.assign_coords(abrupt_year=e["abrupt_year"] + 1849), "from 1"),
    ],
)
def test_bad_ensembles_are_named(change, message):
    with pytest.raises(boc.InputError, match=message):
        boc.HierarchicalEBM(change(small_ensemble()))


def test_data_that_do_not_start_from_rest_are_flagged():
    ensemble, observed = boc.datasets.synthetic_ensemble(), boc.datasets.synthetic_observations()
    recent = boc.series.anomaly(ensemble["temperature"], (1995, 2014))
    with pytest.warns(boc.DataWarning, match="temperature starts at -"):
        boc.HierarchicalEBM(ensemble.assign(temperature=recent))
    with pytest.warns(boc.DataWarning, match="doublings. starts at 0.30 in 1850"):
        boc.HierarchicalEBM(ensemble.assign(doublings=ensemble["doublings"] + 0.3))
    as_published = boc.series.anomaly(observed["temperature"], (1850, 1900)) - 0.35
    with pytest.warns(boc.DataWarning, match="observations average -0.35"):
        boc.HierarchicalEBM(ensemble, observed.assign(temperature=as_published))


def test_bad_observations_and_options_are_named():
    ensemble, observed = small_ensemble(), small_observations()
    for arguments, message in [
        ({"observations": observed.assign(sd=-observed["sd"])}, "negative"),
        ({"observations": observed.assign(temperature=observed["temperature"] + 14)}, "anomalies"),
        ({"observations": observed, "kappa": 0}, "positive"),
        ({"joint": True}, "need observations"),
        ({"priors": "lkjj"}, "Did you mean 'lkj'"),
    ]:
        with pytest.raises(boc.InputError, match=message):
            boc.HierarchicalEBM(ensemble, **arguments)
    late = boc.datasets.synthetic_observations().assign_attrs(baseline=[1961, 1990])
    with pytest.raises(boc.InputError, match="early baseline"):
        boc.HierarchicalEBM(boc.datasets.synthetic_ensemble(), late)


@pytest.mark.slow
def test_maximum_likelihood_covers_the_truth_of_the_synthetic_models():
    ensemble, table = boc.datasets.synthetic_ensemble(), boc.datasets.sansom_table()
    for name in ("CanESM2", "MPI-ESM-LR"):
        best = boc.AbruptEBM(ensemble, f"synthetic {name}").maximum_likelihood()
        error = np.log(best.parameters / table.loc[name][:11])
        assert 1e-4 < stats.chi2(11).sf(error @ np.linalg.solve(best.covariance, error)) < 1 - 1e-4


@pytest.mark.slow
def test_a_maximum_at_the_edge_of_the_parameters_still_predicts():
    with pytest.warns(boc.DataWarning, match="does not identify"):
        best = boc.AbruptEBM(small_ensemble(), "synthetic CCSM4").maximum_likelihood()
    warming = best.predict(5000, seed=1)["temperature"].isel(year=-1)
    assert warming.sizes["draw"] == 5000
    # Warming stays between none and that of equilibrium, up to natural variability.
    equilibrium = best.parameters["F_C"] / best.parameters["k1"] * small_ensemble()["doublings"][-1]
    assert 0.4 < warming.mean() / equilibrium < 1
    assert warming.std() < 0.3


@pytest.mark.slow
def test_maximum_likelihood_is_at_least_that_of_the_published_fits(real_data):
    series = boc.read_table(real_data / "fair-calibrate/4xCO2_cmip6.csv").set_index(
        ["climate_model", "member_id", "variable"]
    )
    fits = boc.read_table(real_data / "fair-calibrate/4xCO2_cummins_ebm3_cmip6.csv")
    ensemble = boc.datasets.synthetic_ensemble().isel(model=[0])
    for _, published in fits.iloc[::8].iterrows():
        for ours, theirs in (("abrupt_temperature", "tas"), ("abrupt_flux", "rndt")):
            ensemble[ours].values[0] = series.loc[
                (published["model"], published["run"], theirs), "X1850":"X1999"
            ]
        phi = np.r_[published["gamma":"sigma_xi"], published["F_4xCO2"] / 2, 1, 1].astype(float)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*does not identify")
            best = boc.AbruptEBM(ensemble, ensemble["model"].item()).maximum_likelihood()
        assert best.log_likelihood >= dense.log_likelihood(phi, abrupt_run(ensemble)) - 1e-6


def test_the_anomaly_method_gives_the_published_figures(real_data):
    with pytest.warns(boc.DataWarning, match=r"FGOALS-g2 \(1\)"):
        result = boc.anomaly_method(
            boc.datasets.cmip5_temperatures(), boc.datasets.hadcrut4(), when=2100
        )
    assert np.round([result.mean, *result.interval()], 1).tolist() == [2.6, 1.8, 3.4]
    assert round(result.exceedance(2.0), 2) == 0.89


def test_a_whole_fair_run_of_the_written_file_settles_at_each_draws_ecs(projection, tmp_path):
    from fair import FAIR
    from fair.interface import fill, initialise
    from fair.io import read_properties

    from bayes_oc.report.files import write_csv

    write_csv(projection.to_fair(), tmp_path / "fair.csv")
    model, baseline = FAIR(), {"CO2": 278.3, "CH4": 729.2, "N2O": 270.1}
    model.define_time(0, 20_000, 10)
    model.define_scenarios(["doubled"])
    model.define_configs(list(range(5)))
    species, properties = read_properties(species=list(baseline))
    model.define_species(
        species, {x: properties[x] | {"input_mode": "concentration"} for x in species}
    )
    model.allocate()
    model.fill_species_configs()
    model.override_defaults(tmp_path / "fair.csv")
    for name, value in baseline.items():
        fill(model.concentration, value * (2 if name == "CO2" else 1), specie=name)
    for state in (
        model.forcing,
        model.temperature,
        model.cumulative_emissions,
        model.airborne_emissions,
    ):
        initialise(state, 0)
    model.run(progress=False)
    np.testing.assert_allclose(model.temperature[-1, 0, :, 0], projection.ecs.values[:5], rtol=1e-4)


def test_the_cut_keeps_to_the_cores_of_the_fit(projection, monkeypatch):
    from bayes_oc.ebm.results import cut
    from bayes_oc.inference.fit import revised

    asked, pool = [], cut.ThreadPoolExecutor
    monkeypatch.setattr(cut, "ThreadPoolExecutor", lambda n: asked.append(n) or pool(n))
    with unconverged():
        other = revised(
            projection, sampler=dataclasses.replace(projection.settings.sampler, cores=3)
        )
        assert other.constrain(projection.observations).interval() == projection.interval()
    assert asked == [3]
