"""The study of what an answer rests on: its alternatives, its errors and its words."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_cases import CASES
from scipy import signal, stats
from support import (
    QUIET,
    small_ensemble,
    small_observations,
    table_of_models,
    unconverged,
    without_notices,
)

import bayes_oc as boc
from bayes_oc import Assumption, Prior
from bayes_oc.checks.choices import choices_of
from bayes_oc.checks.monte_carlo import errors_of_moves
from bayes_oc.checks.unchanged import is_unchanged
from bayes_oc.ebm import ensemble_prior
from bayes_oc.inference.fit import revised
from bayes_oc.inference.model import varied

SERIAL = {"seed": 1, "executor": "serial", **QUIET}
X = table_of_models()["x"]


def normal_x(mean, sd):
    return {"real_x": Prior("Normal", mu=mean, sigma=sd)}


def exact_ends(problem, mean, sd):
    """HEC's conjugate 5%, 50% and 95% points under that prior of X."""
    details = boc.constrain(problem, "hec").details
    precision, slope = sd**-2 + 4, details["slope"][0]
    x = (mean / sd**2 + 4 * 0.6) / precision
    centre = table_of_models()["y"].mean() + slope * (x - X.mean())
    spread = np.hypot(slope / np.sqrt(precision), details["residual_sd"])
    return stats.norm.ppf([0.05, 0.5, 0.95], centre, spread)


def unavailable():
    raise boc.DownloadError("No route to the data.")


@pytest.fixture(scope="module")
def study(problem):
    stated = [
        Assumption("Nothing", "as it is", "", {"again": {}}),
        Assumption("Data", "here", "", {"elsewhere": unavailable}),
        Assumption("Width", "the models'", "", {"narrow": normal_x(X.mean(), 0.3)}),
        Assumption("Beyond reach", "so", "It needs a supercomputer.", {}),
        Assumption("Centre", "0", "", {"near": normal_x(0.3, 1), "far": normal_x(8, 1)}),
    ]
    with pytest.warns(boc.ConvergenceWarning, match="No route to the data"):
        return boc.compare_priors(boc.HEC(problem), stated, draws=1000, tune=300, **SERIAL)


def test_effects_match_the_closed_form_within_their_stated_errors(study, problem):
    table, fitted = study.effects(), exact_ends(problem, X.mean(), X.std())
    for place, prior in {("Centre", "far"): (8, 1), ("Width", "narrow"): (X.mean(), 0.3)}.items():
        row, moves = table.loc[place], exact_ends(problem, *prior) - fitted
        assert row["shift"] == pytest.approx(moves[1], abs=4 * row["shift_error"])
        assert row["effect"] == pytest.approx(abs(moves).max(), abs=4 * row["effect_error"])
        assert row["finding"] == "effect"
        assert row["effect_error"] < 0.05


def test_the_largest_effect_is_first_and_a_failure_loses_no_other(study, tmp_path):
    table = study.effects()
    assert list(table.index.get_level_values("setting")) == [
        *("", "far", "near", "narrow", "again", "elsewhere")
    ]
    assert list(table["finding"][-2:]) == ["within noise", "failed"]
    assert 'matters most is "Centre" (far)' in study.sentence()
    assert "No route to the data" in str(study)
    assert '"Beyond reach" was not tried. It needs a supercomputer.' in str(study)
    assert "failed" in [text.get_text() for text in study.plot().texts]
    loaded = boc.load(study.save(tmp_path / "study.nc"))
    pd.testing.assert_frame_equal(loaded.effects(), table)
    assert repr(loaded) == repr(study)
    with pytest.raises(boc.InputError, match="Unknown quantity 'z'"):
        study.effects("z")


@pytest.mark.parametrize("shared", [0.0, 0.95])
def test_the_error_of_a_move_is_its_scatter_over_repeated_pairs_of_chains(shared):
    rng, pairs = np.random.default_rng(0), 150
    common, own = signal.lfilter([1], [1, -0.4], rng.normal(size=(2, pairs, 2, 500)))
    other = 1.2 * (shared * common + np.sqrt(1 - shared**2) * own)
    ends = [np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2)) for x in (other, common)]
    stated = np.mean([errors_of_moves(*x, 0.9) for x in zip(other[:25], common, strict=False)], 0)
    # An sd from 150 pairs is uncertain by 6%. Pairing at lag 0 alone errs on the large side.
    np.testing.assert_allclose(stated, (ends[0] - ends[1]).std(1), rtol=0.35)


def test_a_fit_stands_for_its_model_and_any_quantity_can_be_compared(hec_fit):
    def asked(fit):
        return {"twice": boc.SampleEstimate(2 * fit.posterior["prediction"].values, units="K")}

    found = boc.compare_priors(hec_fit, {"same": {}}, quantities=asked, executor="serial")
    assert found.quantities == ["twice"]
    assert found.effects()["median"].iloc[0] == pytest.approx(2 * hec_fit.median)
    with pytest.raises(boc.InputError, match="one value for each draw"):
        boc.compare_priors(hec_fit, {"same": {}}, quantities=lambda fit: {"mean": fit.mean})
    with pytest.raises(boc.InputError, match="follows no pathway"):
        boc.compare_priors(hec_fit, under="ssp126")


def test_a_label_cannot_pass_for_the_fit_and_failures_alone_are_no_comfort(hec_fit):
    options = {"executor": "serial", **QUIET}
    moved = {"As fitted": {"real_x": Prior("Normal", mu=3, sigma=0.2)}}
    found = boc.compare_priors(hec_fit, moved, **options).effects()
    assert list(found.index.unique("assumption")) == ["As fitted", "As fitted (alternative)"]
    with pytest.warns(boc.ConvergenceWarning, match="cannot be fitted"):
        study = boc.compare_priors(
            hec_fit, [Assumption("Data", "", "", {"lost": unavailable})], **options
        )
    assert study.sentence().startswith("No alternative could be fitted")


def test_too_few_draws_get_a_message(problem):
    model, short = boc.HEC(problem), {"draws": 10, "tune": 50, "chains": 1}
    with unconverged():
        scaled = boc.prior_sensitivity(model.fit(1, **short, **QUIET))
        compared = boc.compare_priors(model, {"far": normal_x(8, 1)}, **short, **SERIAL)
    assert "too few draws" in str(scaled)
    assert not scaled.summary()["reliable"].any()
    assert set(compared.effects()["finding"]) == {"not converged"}
    assert "cannot be judged" in str(compared)
    assert "matters most" not in str(compared)


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in CASES if "Extremes" not in x])
def test_every_model_states_alternatives_that_it_accepts(name):
    with without_notices():
        model = CASES[name]()
        assert model.assumptions()
        for choice, changes in choices_of(model, None, None)[0]:
            if not callable(changes):
                assert isinstance(varied(model, changes), type(model)), choice.label


def test_the_hierarchy_keeps_its_labels():
    model = boc.HierarchicalEBM(small_ensemble(), small_observations())
    labels = [choice.label for choice, _ in choices_of(model, None, None)[0]]
    assert labels == ["flat", "lkj", "wide", "kappa 1.2", "kappa 1.5", "kappa 2"]


@pytest.mark.parametrize(
    ("mean", "sd", "unchanged"), [(0, 1, True), (0.4, 0.95, True), (0, 0.6, False), (2, 1, False)]
)
def test_a_prior_is_unchanged_if_neither_narrowed_nor_moved(mean, sd, unchanged):
    prior, posterior = np.random.default_rng(0).normal(size=(2, 2000, 1))
    assert is_unchanged(np.exp(mean + sd * posterior), np.exp(prior)) == unchanged


@pytest.mark.slow
def test_a_pinned_prior_is_not_called_harmless(problem):
    fit = boc.HEC(problem, priors=normal_x(0, 0.01)).fit(1, **QUIET)
    found = boc.prior_sensitivity(fit, refit=False)
    assert "real_x" in found.unchanged
    assert found.untested == ["real_x"]
    assert not found.summary().xs("real_x", level="component")["reliable"].any()
    assert "compare_priors tries" in str(found)


def test_weights_on_the_ensemble_give_the_real_world_the_prior_of_a_resampled_one():
    """Weights of 0 and 1 choose half of the draws. Its density is worked out by SciPy."""
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    nu, spread = rng.normal(size=(1, 400, 12)), rng.uniform(0.5, 2, (1, 400, 1, 1))
    mu = rng.normal(size=(1, 400, 2)) + nu[..., :2]
    ensemble = xr.Dataset(
        {
            "nu": ((*dims, "year"), nu),
            "mu": ((*dims, "parameter"), mu),
            "covariance": ((*dims, "parameter", "other"), spread * np.eye(2)),
        }
    )
    points = rng.normal(size=(1, 30, 10))
    real = xr.Dataset(
        {
            "discrepancy_scores": ((*dims, "score"), points[..., :8]),
            "real_log_phi": ((*dims, "parameter"), points[..., 8:]),
        }
    )
    centres = np.hstack([ensemble_prior._scores(nu[0]), mu[0]])

    def density(kept):
        added = np.diag([0] * 8 + [4 * spread[0, kept].mean()] * 2)
        normal = stats.multivariate_normal(centres[kept].mean(0), np.cov(centres[kept].T) + added)
        return normal.logpdf(points[0])

    half = mu[0, :, 0] + spread.ravel() > 1
    found = ensemble_prior.reweighting(ensemble, real, 2.0)(half / half.sum())
    right = density(half) - density(slice(None))
    np.testing.assert_allclose(found - found.mean(), right - right.mean(), atol=1e-9)


@pytest.mark.slow
def test_a_fit_keeps_other_fits_for_the_study_of_the_real_world(projection, tmp_path):
    fit = projection.ensemble_fit
    before = {x.name: x for x in boc.RealWorldEBM(fit, small_observations()).assumptions()}
    assert not before["Spread between models"].alternatives
    assert "with_alternatives" in before["Spread between models"].why
    kept = boc.load(fit.with_alternatives({"again": fit}).save(tmp_path / "fit.nc"))
    model = boc.RealWorldEBM(kept, small_observations())
    [ours] = [x for x in model.assumptions() if x.name == "The ensemble"]
    [(setting, changes)] = ours.alternatives.items()
    assert setting.startswith("again")
    assert ("R-hat" in setting) != fit.diagnostics.converged
    xr.testing.assert_allclose(varied(model, changes).ensemble_prior, fit.as_prior())
    with pytest.raises(boc.InputError, match="take no draws"):
        fit.with_alternatives({"again": fit}, draws=100)


def test_the_other_records_agree_with_the_igcc_on_the_last_decade(real_data):
    """The IGCC's series is the mean of the other four."""
    from bayes_oc.forcing.temperatures import RECORDS, global_temperature

    with without_notices():
        records = {x: global_temperature(x, (1850, 1900), 2024)["temperature"] for x in RECORDS}
    decade = {name: float(x.sel(year=slice(2015, 2024)).mean()) for name, x in records.items()}
    assert decade.pop("IGCC") == pytest.approx(np.mean(list(decade.values())), abs=0.01)
    assert 0.1 < np.ptp(list(decade.values())) < 0.2


def test_the_ready_made_fit_has_every_assumption_of_the_headline(real_data):
    real = boc.RealWorldEBM(boc.datasets.cmip6_fit(), boc.datasets.hadcrut5())
    stated = {x.name: x for x in real.assumptions()}
    assert all(x.alternatives for x in stated.values())
    assert {name for x in stated.values() for name in x.priors} >= {*real.priors, "covariance"}
    assert list(stated["Last year of the record"].alternatives) == ["2023", "2022"]
    assert len(stated["Observed data set"].alternatives) == 4
    [cool], [wider] = (
        [x["ensemble_prior"] for x in stated[name].alternatives.values()]
        for name in ("Hot models", "Spread between models")
    )

    def log_ecs(prior):
        return float(prior["mu"].sel(parameter="F_C") - prior["mu"].sel(parameter="k1"))

    def spread(prior):
        return float(prior["covariance"].sel(parameter="C3", other_parameter="C3")) ** 0.5

    assert log_ecs(cool) < log_ecs(real.ensemble_prior) - 0.1
    assert spread(wider) / spread(real.ensemble_prior) == pytest.approx(1.5, abs=0.1)


def test_an_ensemble_of_ones_own_is_refitted_wider_and_without_hot_models(projection, monkeypatch):
    """The sampler is replaced, to see what it is asked for."""
    runs = small_ensemble().assign(tcr=("model", [1.5, 2.5, 2.2, 1.9]))
    asked, fit = [], revised(projection.ensemble_fit)
    fit._source = boc.HierarchicalEBM(runs)

    def sample(model, seed, **options):
        asked.append((model.ensemble["tcr"].values.tolist(), model.priors["covariance"], options))
        return fit

    monkeypatch.setattr(boc.HierarchicalEBM, "fit", sample)
    kept = fit.with_alternatives(draws=77)
    (all_four, wide, options), (cool, usual, _) = asked
    assert (len(all_four), cool, options["draws"]) == (4, [1.5, 2.2, 1.9], 77)
    assert usual == fit.priors["covariance"] != wide
    stated = boc.RealWorldEBM(kept, small_observations()).assumptions()
    assert {"Hot models", "Spread between models"} <= {x.name for x in stated if x.alternatives}
