"""ECS and TCR as variables, and other evidence on them."""

import numpy as np
import pytest
from calibration_cases import CASES
from scipy import linalg, stats
from support import assert_mean, log_likelihood, unconverged, without_notices

import bayes_oc as boc
from bayes_oc import Prior
from bayes_oc.cli.evidence_option import read_evidence
from bayes_oc.ebm import physics
from bayes_oc.inference.compat import quietly, statistic
from bayes_oc.inference.fit import stacked

with quietly():
    import arviz as az

    from bayes_oc.inference.evaluation import draw_forward

ECS = np.eye(13)[physics.F_C] - np.eye(13)[physics.K1]


def tcr_by_integration(log_phi):
    """The three boxes, with the forcing and its slope as two further states."""
    _, c1, c2, c3, k1, k2, k3, efficacy, _, _, doubling = np.exp(log_phi[:11])
    years = np.log(2) / np.log(1.01)
    rates = [
        np.array([-k1 - k2, k2, 0, 1, 0]) / c1,
        np.array([k2, -k2 - efficacy * k3, efficacy * k3, 0, 0]) / c2,
        np.array([0, k3, -k3, 0, 0]) / c3,
        [0, 0, 0, 0, doubling / years],
        np.zeros(5),
    ]
    return linalg.expm(np.array(rates) * years)[0, -1]


@pytest.mark.parametrize(
    ("case", "prefix", "parameters"),
    [
        ("AbruptEBM", "", "log_phi"),
        ("HierarchicalEBM", "", "log_phi"),
        ("HierarchicalEBM, joint", "model_", "log_phi"),
        ("HierarchicalEBM, joint", "", "real_log_phi"),
        ("RealWorldEBM", "", "real_log_phi"),
    ],
)
def test_ecs_and_tcr_are_variables_of_the_model(case, prefix, parameters):
    names = [parameters, f"{prefix}ecs", f"{prefix}tcr"]
    names += ["tcr_ratio"] * (parameters == "real_log_phi")
    log_phi, ecs, tcr, *own_ratio = draw_forward(
        CASES[case]().model, names, 5, np.random.default_rng(0)
    ).values()
    rows = log_phi.reshape(-1, log_phi.shape[-1])
    np.testing.assert_allclose(ecs.ravel(), np.exp(rows[:, 10] - rows[:, 4]))
    ratio = own_ratio[0] if own_ratio else np.exp(-0.08)
    np.testing.assert_allclose(tcr.ravel() / ratio, list(map(tcr_by_integration, rows)), rtol=1e-4)


def test_arviz_sees_the_real_worlds_in_the_posterior_and_the_prior(projection, tmp_path):
    loaded = boc.load(projection.save(tmp_path / "fit.nc")).sample_prior_predictive(20)
    table = az.summary(loaded.to_arviz(), var_names=["ecs", "tcr"], round_to=8)
    assert table["mean"].astype(float).tolist() == pytest.approx([loaded.ecs.mean, loaded.tcr.mean])
    for draws in (loaded.posterior, loaded.group("prior")):
        assert draws["model_ecs"].dims == ("chain", "draw", "model")
        np.testing.assert_allclose(draws["ecs"], np.exp(draws["real_log_phi"].values @ ECS))
    of_boxes = list(map(tcr_by_integration, stacked(loaded.posterior["real_log_phi"])))
    z = (np.log(loaded.tcr.values / of_boxes) + 0.08) / 0.09
    assert_mean(z, 0)
    assert_mean(z**2, 1)


def without_a_record(projection, **evidence):
    """Observations with an error of 10,000 K leave the real world its prior."""
    silent = projection.observations.assign(sd=projection.observations["sd"] * 0 + 1e4)
    with unconverged(), without_notices():
        return projection.constrain(silent, evidence=evidence)


def effective(draws, projection):
    """The effective sample size of these draws, and of their squares if that is less."""
    chains = np.reshape(draws, (projection.posterior.sizes["chain"], -1))
    return min(
        float(statistic("ess", x, method="mean")) for x in (chains, (chains - chains.mean()) ** 2)
    )


def prior_of_log_phi(projection):
    """The mean and covariance of a new model's log-parameters, by the law of total variance."""
    mu, covariance = (stacked(projection.posterior[x]) for x in ("mu", "covariance"))
    return mu.mean(0), np.cov(mu.T) + covariance.mean(0)


@pytest.mark.slow
def test_lognormal_evidence_on_ecs_gives_the_product_of_two_normals(projection):
    centre, spread = np.log(2.6), 0.15
    found = without_a_record(projection, ecs=Prior("LogNormal", mu=centre, sigma=spread))
    mean, covariance = prior_of_log_phi(projection)
    mean, variance = mean @ ECS, covariance @ ECS @ ECS
    # As a function of log ECS, a lognormal density is a normal one about centre - spread**2.
    precision = 1 / variance + 1 / spread**2
    expected = (mean / variance + (centre - spread**2) / spread**2) / precision
    z = (np.log(found.ecs.values) - expected) * np.sqrt(precision)
    assert_mean(z, 0, effective(z, found))
    assert_mean(z**2, 1, effective(z, found))


@pytest.mark.slow
@pytest.mark.long
def test_bounded_evidence_on_tcr_agrees_with_rejection_sampling(projection):
    low, high = without_a_record(projection).tcr.quantile([0.3, 0.9])
    found = without_a_record(projection, tcr=Prior("Uniform", lower=low, upper=high))
    rng = np.random.default_rng(0)
    log_phi = rng.multivariate_normal(*prior_of_log_phi(projection), 100_000)
    log_phi = log_phi[log_phi[:, physics.C2] < log_phi[:, physics.C3]]
    tcr = physics.tcr(log_phi) * rng.lognormal(-0.08, 0.09, len(log_phi))
    exact = np.ma.masked_outside(tcr, low, high).mean()
    assert low - 1e-3 < found.tcr.values.min() < found.tcr.values.max() < high + 1e-3
    assert_mean(found.tcr.values, exact, effective(found.tcr.values, found))


@pytest.mark.slow
def test_in_the_joint_model_the_evidence_is_a_term_of_the_likelihood():
    plain = CASES["HierarchicalEBM, joint"]()
    evidence = {"ecs": Prior("Normal", mu=3, sigma=0.5), "TCR": Prior("Gamma", alpha=30, beta=15)}
    names = [x.name for x in plain.model.free_RVs]
    point = {
        k: x[0] for k, x in draw_forward(plain.model, names, 1, np.random.default_rng(1)).items()
    }
    real, model = point["real_log_phi"][0], plain.replace(evidence=evidence)
    exact = stats.norm(3, 0.5).logpdf(np.exp(real @ ECS))
    exact += stats.gamma(30, scale=1 / 15).logpdf(point["tcr_ratio"] * tcr_by_integration(real))
    added = log_likelihood(model.model, point) - log_likelihood(plain.model, point)
    assert added == pytest.approx(exact, abs=1e-3)
    assert type(model).from_inputs(model.inputs(), joint=True).evidence == model.evidence
    for study in (boc.cross_validate, lambda x: x.simulate(np.random.default_rng(0))):
        with pytest.raises(boc.InputError, match="evidence is about the real world"):
            study(model)


@pytest.mark.slow
def test_evidence_is_saved_named_and_kept_under_another_pathway(projection, tmp_path):
    evidence = {"ecs": Prior("LogNormal", mu=np.log(projection.ecs.median), sigma=0.1)}
    with unconverged(), without_notices():
        found = projection.constrain(projection.observations, evidence=evidence)
        loaded = boc.load(found.save(tmp_path / "fit.nc"))
        assert loaded.under(loaded.forcing).evidence == evidence
        assert not loaded.constrain(loaded.observations).evidence
    assert "with ECS evidence LogNormal(" in loaded.sentence()
    assert loaded.ecs.sd < projection.ecs.sd


@pytest.mark.slow
def test_evidence_against_the_record_is_warned_of_with_the_effective_draws(projection):
    far = Prior("LogNormal", mu=np.log(projection.ecs.quantile(1) + 2), sigma=0.03)
    with unconverged(), pytest.warns(boc.DataWarning, match=r"leaves \d+ effective draws of 600"):
        projection.constrain(projection.observations, evidence={"ecs": far})


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"esc": Prior("Normal", mu=3, sigma=1)}, "Choose from: ecs, tcr"),
        ({"ecs": 3.0}, "must be a bayes_oc.Prior"),
        (Prior("Normal", mu=3, sigma=1), "evidence is like"),
        ({"ecs": Prior("Flat")}, "proper distribution"),
        ({"ecs": Prior("Normal", mu=[3, 4], sigma=1)}, "of one number"),
        ({"ecs": Prior("Normal", mu=300, sigma=1)}, "lies outside"),
        ({"ecs": Prior("Normal", mu=3, sigma=-1)}, "cannot be used"),
    ],
)
def test_bad_evidence_is_refused_by_cause(projection, evidence, message):
    with pytest.raises(boc.InputError, match=message):
        projection.constrain(projection.observations, evidence=evidence)


def test_the_command_line_reads_evidence_and_runs_no_code():
    given = ["ecs=Normal(mu=3, sigma=0.5)", "tcr = Uniform(lower=1,upper=2.5)"]
    assert read_evidence(given) == {
        "ecs": Prior("Normal", mu=3, sigma=0.5),
        "tcr": Prior("Uniform", lower=1, upper=2.5),
    }
    for text in ("ecs=3", "Normal(3,1)", "ecs=Normal(3,1)", "ecs=Normal(mu=print(1))", "ecs"):
        with pytest.raises(boc.InputError, match="--evidence is like"):
            read_evidence([text])
