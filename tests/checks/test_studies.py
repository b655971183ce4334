import os
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import (
    QUIET,
    assert_mean,
    small_ensemble,
    small_observations,
    table_of_models,
    unconverged,
)

import bayes_oc as boc
from bayes_oc.core.execution import Task, run_tasks

STUDY = {"seed": 1, "draws": 1000, "tune": 300, **QUIET}


@pytest.fixture(scope="module")
def serial(problem):
    return boc.cross_validate(boc.HEC(problem), executor="serial", **STUDY)


def test_power_scaling_matches_the_conjugate_posterior(hec_fit, problem):
    x, details = table_of_models()["x"], boc.constrain(problem, "hec").details
    table = boc.prior_sensitivity(hec_fit, powers=(0.7, 1.5)).summary().loc["y"]
    # The weights cost less than half of the effective draws.
    ess = hec_fit.diagnostics.table.loc["y", "ess"] / 2
    for (component, power), row in table.iterrows():
        prior, data, residual = (
            power if component == name else 1 for name in ("real_x", "likelihood", "residual")
        )
        precision = prior / x.var() + data / 0.25
        mean = (
            table_of_models()["y"].mean()
            + details["slope"][0] * (0.6 - x.mean()) * data / 0.25 / precision
        )
        sd = np.sqrt(details["slope"][0] ** 2 / precision + details["residual_sd"] ** 2 / residual)
        assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(ess))
        assert row["sd"] == pytest.approx(sd, abs=4 * sd / np.sqrt(2 * ess))
        assert row["reliable"]
    assert table.loc[("residual", 0.7), "sd"] > 1.05 * table.loc[("none", 1.0), "sd"]


@pytest.mark.slow
def test_power_scaling_says_when_a_refit_is_needed(climloco_fit):
    assert not boc.prior_sensitivity(climloco_fit).needs_refit
    extreme = boc.prior_sensitivity(climloco_fit, powers=(0.01,), refit=False)
    assert "likelihood" in extreme.needs_refit
    assert "refit" in str(extreme)


def test_power_scaling_covers_every_prior_of_a_projection(projection):
    index = boc.prior_sensitivity(projection, refit=False).summary().index
    assert set(index.unique("component")) == {"none", "mu", "covariance", "sigma_nu", "likelihood"}
    assert list(index.unique("quantity")) == ["warming in 2039", "ECS", "TCR"]


@pytest.mark.slow
def test_compared_priors_match_their_closed_forms(problem):
    widths = (0.7, 1.9)
    grid = {"residual": [boc.Prior("Normal", mu=0, sigma=width) for width in widths]}
    table = boc.compare_priors(
        boc.HEC(problem), grid=grid, executor="serial", seed=1, **QUIET
    ).summary()
    exact = boc.constrain(problem, "hec")
    for sd, width in zip(table["sd"], (1, *widths), strict=True):
        expected = np.sqrt(exact.sd**2 + (width**2 - 1) * exact.details["residual_sd"] ** 2)
        assert sd == pytest.approx(expected, rel=4 / np.sqrt(2 * 2000))


@pytest.mark.slow
def test_kappa_alone_needs_no_new_ensemble_fit(projection, tmp_path):
    model = boc.HierarchicalEBM(small_ensemble(), small_observations())
    with unconverged():
        options = {"draws": 300, "tune": 200, "chains": 2, **QUIET}
        table = boc.compare_priors(
            model, grid={"kappa": [2.0, 3.0]}, seed=1, store=tmp_path, **options
        ).summary()
    assert len(list(tmp_path.iterdir())) == 1
    assert table.loc[("ECS", "as given"), "median"] == projection.ecs.median
    assert table.loc["ECS", "sd"].is_monotonic_increasing


@pytest.mark.slow
def test_cross_validation_scores_match_the_closed_form(serial, problem):
    from bayes_oc.core.options import derive_seed, stream

    table = table_of_models().set_index("model")
    for name, held in table.iterrows():
        seen = stream(derive_seed(1, name), "noise").normal(held["x"], 0.5)
        exact = boc.constrain(
            boc.ConstraintData.from_table(table.drop(name), "x", "y", seen, 0.5), "hec"
        )
        z, found = (
            (held["y"] - exact.mean) / exact.sd,
            serial.scores.sel(model=name, approach="HEC").squeeze(),
        )
        crps = exact.sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        error = 4 / np.sqrt(1000)
        assert found["error"] == pytest.approx(z, abs=error * np.sqrt(1 + z**2 / 2))
        assert found["pit"] == pytest.approx(stats.norm.cdf(z), abs=error / 2)
        assert found["crps"] == pytest.approx(crps, abs=error * exact.sd)
    pit = serial.scores["pit"].sel(approach="HEC")
    assert serial.summary().loc[("y", "HEC"), "coverage"] == pytest.approx(
        (abs(pit - 0.5) < 0.45).mean()
    )


@pytest.mark.slow
def test_a_held_out_models_future_and_flux_are_not_seen():
    ensemble = small_ensemble(5)
    altered = ensemble.copy(deep=True)
    altered["temperature"].loc[{"year": slice(2020, None)}][0] += 5
    altered["flux"][0] += 3
    altered["abrupt_temperature"][0] *= 1.3
    options = {
        "models": ["synthetic bcc-csm1-1"],
        "seed": 1,
        "draws": 100,
        "tune": 100,
        "chains": 2,
        **QUIET,
    }
    with unconverged():
        plain, other = (
            boc.cross_validate(boc.HierarchicalEBM(x), **options) for x in (ensemble, altered)
        )
    for method, same in (
        ("HierarchicalEBM", True),
        ("anomaly method", True),
        ("abrupt-4xCO2 alone", False),
    ):
        assert (
            plain.scores["mean"]
            .sel(approach=method)
            .equals(other.scores["mean"].sel(approach=method))
            == same
        )
    assert plain.scores["target"].values.tolist() == list(range(2020, 2040))
    assert other.summary().loc[("temperature", "HierarchicalEBM"), "coverage"] == 0
    assert boc.plots.plot_validation(plain).shape == (2, 2)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(serial, problem, tmp_path):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, finished_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_after_the_first_fit():
            deadline = time.monotonic() + 300
            while not list(tmp_path.glob("*.nc")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, 9)
            finished_at_kill.append(len(list(tmp_path.glob("*.nc"))))

        threading.Thread(target=kill_after_the_first_fit, daemon=True).start()
        result = boc.cross_validate(boc.HEC(problem), executor=client, store=tmp_path, **STUDY)
        by_address = boc.cross_validate(
            boc.HEC(problem), models=["GCM-3"], executor=cluster.scheduler_address, **STUDY
        )
    assert 0 < finished_at_kill[0] < 12
    assert result.scores.equals(serial.scores)
    assert by_address.scores.equals(serial.scores.sel(model=["GCM-3"]))


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_uninterrupted_result(serial, problem, tmp_path):
    script, store = tmp_path / "no_main_guard.py", tmp_path / "store"
    script.write_text(
        textwrap.dedent(f"""
        import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})
        import bayes_oc as boc, support
        data = boc.ConstraintData.from_table(support.table_of_models(), "x", "y", 0.6, 0.5)
        boc.cross_validate(boc.HEC(data), executor=2, store={str(store)!r}, **{STUDY!r})
        """)
    )
    with subprocess.Popen([sys.executable, script]) as study:
        while len(list(store.glob("*.nc"))) < 2 and study.poll() is None:
            time.sleep(0.005)
        study.kill()
    kept = {path: path.stat().st_mtime_ns for path in store.glob("*.nc")}
    assert 2 <= len(kept) < 12
    damaged = kept.popitem()[0]
    damaged.write_bytes(damaged.read_bytes()[:100])
    resumed = boc.cross_validate(boc.HEC(problem), executor="serial", store=store, **STUDY)
    assert resumed.scores.equals(serial.scores)
    assert all(path.stat().st_mtime_ns == when for path, when in kept.items())


class WithEvidence(boc.HEC):
    def __init__(self, data, evidence=0.0):
        super().__init__(data)
        self.evidence = evidence

    def extend(self, model):
        import pymc as pm

        pm.Normal("evidence", model["prediction"], 0.3, observed=self.evidence)


@pytest.mark.slow
def test_a_study_keeps_the_attributes_of_a_subclass(problem):
    alone = boc.constrain(problem, "hec")
    expected = np.average([alone.mean, 4.5], weights=[alone.sd**-2, 0.3**-2])
    same = {"same": {"ddof": 1}}
    row = boc.compare_priors(WithEvidence(problem, 4.5), same, **STUDY).summary().iloc[0]
    assert row["converged"]  # So there are at least 400 effective draws.
    assert row["mean"] == pytest.approx(expected, abs=4 * row["sd"] / 400**0.5)


@pytest.mark.slow
def test_a_store_is_not_reused_for_other_inputs(problem, tmp_path):
    other = boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, 0.51)
    wider = {"residual": boc.Prior("Normal", mu=0, sigma=1.1)}
    variations = [
        (boc.HEC(problem), {}),
        (boc.HEC(other), {}),
        (boc.HEC(problem, priors=wider), {}),
        (WithEvidence(problem, 3.1), {}),
        (WithEvidence(problem, 3.2), {}),
    ]
    variations += [(boc.HEC(problem), x) for x in ({"seed": 2}, {"draws": 1001}, {"level": 0.8})]
    for count, (model, changes) in enumerate(variations, 1):
        for _ in range(2):
            boc.cross_validate(model, models=["GCM-0"], store=tmp_path, **STUDY | changes)
            assert len(list(tmp_path.iterdir())) == count


@pytest.mark.slow
def test_a_failure_or_a_dead_worker_loses_only_its_own_task():
    def task(how):
        if how == "die":
            os._exit(1)
        return xr.Dataset({"value": 1 / how})

    tasks = {str(how): Task(task, (how,), how) for how in (1, 0, "die", 4)}
    with pytest.warns(boc.ConvergenceWarning, match="2 of 4 fits failed"):
        results, failures = run_tasks("", tasks, 2, None, False)
    assert {name: x["value"] for name, x in results.items()} == {"1": 1, "4": 0.25}
    assert "ZeroDivisionError" in failures["0"]
    assert "died" in failures["die"]
    with pytest.raises(boc.BayesOCError, match="1 of 1"):
        run_tasks("", {"0": tasks["0"]}, "serial", None, False)
    with pytest.raises(boc.InputError, match="executor"):
        run_tasks("", tasks, "threads", None, False)


def test_the_lkj_and_inverse_wishart_densities_match_their_draws():
    from bayes_oc.inference.parts import covariance

    lkj, rng = boc.Prior("LKJ", eta=2, sd_median=[1, 3], sd_log_sd=0.4), np.random.default_rng(0)
    draws = np.array([covariance.draw(lkj, 2, rng) for _ in range(2000)])
    sds = np.sqrt(np.einsum("nii->ni", draws))
    rho = draws[:, 0, 1] / sds.prod(1)
    assert_mean(rho**2, 1 / 5)
    expected = (
        stats.beta(2, 2, -1, 2).logpdf(rho)
        + stats.lognorm(0.4, scale=[1, 3]).logpdf(sds).sum(1)
        - 2 * np.log(sds).sum(1)
    )
    assert np.ptp(covariance.log_density(lkj, draws) - expected) < 1e-8
    wishart = stats.invwishart(4, 0.3 * np.eye(2)).logpdf(draws.transpose(1, 2, 0))
    assert (
        np.ptp(
            covariance.log_density(boc.Prior("InverseWishart", nu=4, scale=0.3), draws) - wishart
        )
        < 1e-8
    )


@pytest.mark.slow
@pytest.mark.long
def test_folds_that_share_a_pilot_agree_with_a_refit():
    model = boc.HierarchicalEBM(small_ensemble())
    names = list(model.ensemble_members())
    options = {"seed": 1, "executor": "serial", "draws": 300, "tune": 150, "chains": 2, **QUIET}
    with unconverged():
        shared, alone = (
            boc.cross_validate(model, models=names[:count], **options).scores.sel(
                model=names[0],
                approach="HierarchicalEBM",
                quantity=["temperature", "ECS"],
                target=2039,
            )
            for count in (3, 1)
        )
    assert not shared["mean"].equals(alone["mean"])
    # Each has at least the 100 effective draws that a fold must have.
    sd = (alone["upper"] - alone["lower"]) / 3.29
    assert (abs(shared["mean"] - alone["mean"]) < 4.5 * sd * (2 / 100) ** 0.5).all()
