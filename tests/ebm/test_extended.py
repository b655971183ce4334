"""The extended structure, other pathways, and the checks against the real world."""

import json
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import (
    QUIET,
    assert_mean,
    small_ensemble,
    small_observations,
    unconverged,
    without_notices,
)
from typer.testing import CliRunner

import bayes_oc as boc
from bayes_oc.checks.figures import plot_scenario_coverage
from bayes_oc.cli import app
from bayes_oc.ebm.data import abrupt_run, ensemble_timeline, observed_run, scenario_run
from bayes_oc.ebm.kernel.trajectories import simulate
from bayes_oc.ebm.structure import extended_run

FAMILIES = list("aabc")
PHI = np.column_stack([boc.datasets.sansom_table()[:4], [0.05, 0.1, 0.02, 0.2], [0.8, 1, 1.1, 1.3]])
SLOW = {"sigma_slow": boc.Prior("LogNormal", mu=np.log(0.6), sigma=0.03)}
NU = 0.02 * np.sin(np.arange(60) / 7)


def forcing(change, end=2039):
    """The fitted forcing, plus `change` doublings a year from 2020."""
    years = np.arange(1980, end + 1)
    fitted = small_ensemble()["doublings"].reindex(year=years, method="ffill").values
    return pd.DataFrame({"year": years, "doublings": fitted + change * np.maximum(years - 2019, 0)})


@pytest.fixture(scope="module")
def extended():
    model = boc.HierarchicalEBM(
        small_ensemble(), small_observations(), structure="extended", families=FAMILIES, priors=SLOW
    )
    with unconverged():
        return model.fit(1, draws=300, tune=200, chains=2, **QUIET)


def test_the_likelihood_matches_the_dense_gaussian_and_finite_differences():
    ensemble = small_ensemble()
    ensemble["doublings"] -= 0.1 * (ensemble["year"] < 1990)
    ensemble["flux"][1, 7:12] = np.nan
    timeline, log_phi = ensemble_timeline(ensemble), np.log(PHI)
    value, gradient, _ = timeline.with_gradient(log_phi, NU)
    expected = [
        dense.log_likelihood(phi, scenario_run(ensemble), m, NU)
        + dense.log_likelihood(phi, abrupt_run(ensemble), m)
        for m, phi in enumerate(PHI)
    ]
    np.testing.assert_allclose(value, expected, atol=1e-6)
    steps = [
        timeline.log_likelihood(log_phi + e, NU) - timeline.log_likelihood(log_phi - e, NU)
        for e in 1e-5 * np.eye(15)
    ]
    np.testing.assert_allclose(gradient, np.transpose(steps) / 2e-5, rtol=1e-5, atol=1e-5)


def test_trajectories_match_the_dense_conditional():
    ensemble, phi = small_ensemble(), PHI[3]
    run, given = scenario_run(ensemble), observed_run(ensemble, small_observations())
    drawn, _ = simulate(
        np.tile(np.log(phi), (6000, 1)), run, np.random.default_rng(0), NU, given, 60
    )
    mean, cov = dense.joint(phi, run, NU)
    mean, cov = mean[::2], cov[::2, ::2]
    gain = cov[:, :40] @ np.linalg.inv(cov[:40, :40] + np.diag(given.error_sd**2))
    centre = mean + gain @ (given.temperature[0] - mean[:40])
    assert_mean(drawn, centre)
    assert_mean((drawn - centre) ** 2, np.diag(cov - gain @ cov[:40]))


def test_the_priors_of_families_and_of_the_shared_discrepancy_are_as_stated():
    from bayes_oc.inference.evaluation import arviz_groups, draw_forward

    priors = SLOW | {
        "family_correlation": boc.Prior("Uniform", lower=0.5999, upper=0.6001),
        "shared_memory": boc.Prior("Uniform", lower=0.7999, upper=0.8001),
    }
    model = boc.HierarchicalEBM(
        small_ensemble(), structure="extended", families=FAMILIES, priors=priors, ordered=False
    ).model
    drawn = draw_forward(model, [rv.name for rv in model.free_RVs], 400, np.random.default_rng(0))
    found = arviz_groups(model, {name: x[None, :1] for name, x in drawn.items()})["log_prior"]
    v, same = {name: x[0] for name, x in drawn.items()}, np.equal.outer(FAMILIES, FAMILIES)
    kin = v["family_correlation"] * same + (1 - v["family_correlation"]) * np.eye(4)
    related = stats.matrix_normal(np.tile(v["mu"], (4, 1)), kin, v["covariance"])
    assert found["log_phi"].item() == pytest.approx(related.logpdf(v["log_phi"]))
    expected = 3.93 * drawn["shared_factor"][:, None] * small_ensemble()["doublings"].values
    rest, lags = drawn["nu"].cumsum(1) - expected, np.subtract.outer(np.arange(60), np.arange(60))
    root = v["sigma_nu"] * np.tril(v["shared_memory"] ** np.abs(lags))
    assert found["nu"].item() == pytest.approx(
        stats.multivariate_normal(cov=root @ root.T).logpdf(rest[0])
    )

    z = (drawn["log_phi"] - drawn["mu"][:, None])[..., 0] / drawn["covariance"][:, :1, 0] ** 0.5
    assert_mean(z[:, :1] * z, [1, 0.6, 0, 0])
    assert_mean((rest[:, -1] / drawn["sigma_nu"]) ** 2, 1 / (1 - 0.8**2))


@pytest.mark.slow
def test_the_fitted_forcing_gives_the_projection_itself_also_once_saved(extended, tmp_path):
    loaded = boc.load(extended.save(tmp_path / "fit.nc"))
    xr.testing.assert_allclose(loaded.under(forcing(0)).trajectories(), extended.trajectories())
    assert "too narrow" not in str(loaded)


@pytest.mark.slow
def test_a_pathway_shares_the_past_and_differs_by_the_forced_response(extended, tmp_path):
    with pytest.warns(boc.DataWarning, match="beyond 2039"):
        low = extended.under(forcing(-0.005, 2080), "low")
    past = slice(2019)
    xr.testing.assert_allclose(*(x.trajectories().sel(year=past) for x in (low, extended)))
    assert (low.last_year, low.ecs.mean) == (2080, extended.ecs.mean)

    posterior, gaps = extended.posterior.isel(chain=0), []
    for draw in range(0, 300, 10):
        phi, factor = (
            np.exp(posterior["real_log_phi"][draw].values),
            posterior["shared_factor"][draw].item(),
        )
        means = []
        for table in (forcing(0), forcing(-0.005)):
            run = scenario_run(small_ensemble().assign(doublings=("year", table["doublings"])))
            run = extended_run(run, table["year"].values)
            means.append(
                dense.joint(phi, run, 3.93 * factor * np.diff(run.doublings, prepend=0))[0][-2]
            )
        gaps.append(low.avoided(extended, 2039).values[draw] - (means[0] - means[1]))
    assert_mean(gaps, 0)
    assert low.avoided(extended).sd < extended.warming().sd / 3
    again = boc.load(low.save(tmp_path / "low.nc"))
    assert (again.scenario, again.interval()) == ("low", low.interval())
    with unconverged(), pytest.raises(boc.InputError, match="not paired"):
        low.avoided(extended.constrain(extended.observations, 2))


@pytest.mark.slow
def test_a_pathway_joins_without_a_jump_in_any_of_the_units(extended):
    fitted, table = small_ensemble()["doublings"], forcing(-0.005)
    shifted = extended.under(table.assign(doublings=table["doublings"] - 0.1)).forcing["doublings"]
    np.testing.assert_allclose(shifted[:40], fitted[:40])
    np.testing.assert_allclose(shifted[40:], table["doublings"][40:] - 0.1 * np.arange(1, 21) / 20)
    for column, values in (
        ("total", 3.93 * table["doublings"] + 0.13624),
        ("co2_ppm", 284.3 * 2 ** table["doublings"]),
    ):
        other = pd.DataFrame({"year": table["year"], column: values})[30:]
        np.testing.assert_allclose(
            extended.under(other).forcing["doublings"], table["doublings"], atol=1e-12
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (forcing(0).drop(index=45), "no forcing in: 2025"),
        (forcing(0)[:35], "does not overlap"),
        (forcing(0).assign(year=lambda t: t["year"] + 100), "does not overlap"),
        (forcing(0).assign(doublings=lambda t: 3.93 * t["doublings"]), "Check its units"),
        (forcing(0).rename(columns={"doublings": "total (K)"}), "cannot be converted"),
        (forcing(0).rename(columns={"doublings": "erf"}), "doublings, co2_ppm or total"),
        ("ssp999", "Unknown scenario"),
        ("absent.csv", "no such file"),
    ],
)
def test_a_bad_forcing_is_named(extended, table, message):
    with pytest.raises(boc.InputError, match=message):
        extended.under(table)


@pytest.mark.slow
def test_extrapolation_the_papers_structure_and_format_1_say_so(extended, projection):
    with pytest.warns(boc.DataWarning, match="outside the .* of the fitted scenario"):
        extended.under(forcing(0.02))
    assert "too narrow" in str(projection)
    with pytest.warns(boc.DataWarning, match="paper's structure"):
        projection.under(forcing(0))
    old = boc.load(Path(__file__).parents[1] / "fixtures/format1/projection.nc")
    with pytest.raises(boc.InputError, match="format 1"):
        old.under(forcing(0))
    with unconverged(), without_notices():
        assert old.constrain(old.observations).under(forcing(0)).last_year == 2039


@pytest.mark.slow
def test_peaks_returns_and_periods_follow_the_trajectories(extended):
    with without_notices():
        overshoot = extended.under(forcing(-0.02, 2080))
    means = pd.DataFrame(overshoot.trajectories().values.reshape(600, -1).T, range(1980, 2081))
    means = means.rolling(20, center=True).mean().dropna()
    np.testing.assert_allclose(overshoot.peak().values, means.max())
    np.testing.assert_array_equal(overshoot.peak_year().values, means.idxmax())
    level = overshoot.peak().median
    assert (
        overshoot.return_probability(level)
        == ((means.max() > level) & (means.iloc[-1] <= level)).mean()
        > 0.3
    )
    table = overshoot.period_table()
    assert list(table.index) == ["2021-2040", "2041-2060", "2061-2080"]
    for period in ("2021-2040", slice(2021, 2040), [2021, 2040]):
        assert overshoot.warming(period).mean == pytest.approx(table.loc["2021-2040", "mean"])
    for unclear in ("2021-40", "soon", slice(2021, None), slice(2021, 2040, 2), 2021.5, (1, 2, 3)):
        with pytest.raises(boc.InputError):
            overshoot.warming(unclear)


@pytest.mark.slow
def test_the_figures_show_each_scenario_level_and_sample(extended):
    ax = boc.plots.plot_scenarios(
        [extended, extended.under(forcing(-0.005), "$low")], level=(0.5, 0.9), samples=3
    )
    assert (len(ax.collections), len(ax.lines)) == (6, 10)
    assert r"\$low" in ax.get_legend_handles_labels()[1]
    assert boc.plots.plot_prior_and_posterior(extended).shape == (1, 3)


@pytest.mark.slow
def test_a_hindcast_does_not_see_the_later_years(extended):
    changed = extended.observations.copy(deep=True)
    changed["temperature"].loc[2006:] += 3
    with unconverged():
        plain, other = (boc.hindcast(x, 2005) for x in (extended, extended.constrain(changed)))
    assert plain.by_year["mean"].equals(other.by_year["mean"])
    assert (plain.summary()["covered"].all(), other.summary()["covered"].any()) == (True, False)
    assert list(plain.summary().index) == ["2010-2019", "2006-2019"]
    assert "OUTSIDE" in str(other)
    assert plain.plot().has_data()
    with pytest.raises(boc.InputError, match="to 2018"):
        boc.hindcast(extended, 2019)


@pytest.mark.slow
def test_heat_uptake_is_the_flux_between_mid_years(extended):
    years = np.arange(1990, 2011)
    observed = xr.Dataset(
        {"heat": ("year", 16.09 * 0.7 * years), "sd": ("year", 0.0 * years)}, {"year": years}
    )
    row = boc.check_heat_uptake(extended, observed).summary().loc["1990-2010"]
    flux = extended.group("predictions")["flux"].sel(year=years).mean(("chain", "draw"))
    assert (row["mean"], row["observed"]) == pytest.approx((np.trapezoid(flux) / 20, 0.7))


@pytest.mark.slow
def test_the_command_projects_under_a_table_from_a_saved_fit(extended, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    extended.save("fit.nc")
    forcing(-0.005).to_csv("low.csv", index=False)
    command = "project --fit fit.nc --under low.csv --hindcast 2005 --json --out run"
    found = json.loads(CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout)
    low = found["scenarios"]["low.csv"]
    assert all(
        set(low[part]) == set(found[part]) for part in ("warming", "period", "peak", "exceedance")
    )
    assert low["warming"]["mean"] == pytest.approx(extended.under("low.csv").warming().mean)
    assert low["avoided"]["mean"] == pytest.approx(found["period"]["mean"] - low["period"]["mean"])
    assert pd.read_csv("run/periods.csv")["scenario"].nunique() == 2
    assert {"scenarios.png", "hindcast.png"} < {path.name for path in Path("run").iterdir()}

    monkeypatch.setattr(boc.HierarchicalEBM, "fit", lambda *_, **__: pytest.fail("fitted"))
    forcing(0).assign(doublings=3.0).to_csv("low.csv", index=False)
    refused = CliRunner().invoke(app, ["project", "--ensemble", "synthetic", "--under", "low.csv"])
    assert (refused.exit_code, "Check its units" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_families_are_held_out_whole_and_scored_under_another_scenario():
    ensemble = small_ensemble(6).assign_coords(family=("model", list("aabbcd")))
    other = ensemble.assign(temperature=ensemble["temperature"] + 9).drop_isel(model=1)
    options = {"seed": 1, "draws": 100, "tune": 100, "chains": 2, "executor": "serial", **QUIET}
    with unconverged():
        result = boc.cross_validate(
            boc.HierarchicalEBM(ensemble),
            models=["a", "b"],
            by="family",
            under={"hot": other},
            **options,
        )
    periods = result.periods.xs("HierarchicalEBM", level="method")
    assert periods["n"].to_dict() == {"the fitted scenario": 4, "hot": 3, "all": 4}
    assert periods.loc["hot", "coverage"] == 0
    late = result.scores.sel(approach="HierarchicalEBM", target=2039).swap_dims(quantity="scenario")
    late = late.isel(scenario=list(late["scenario"].values).index("the fitted scenario"))
    np.testing.assert_allclose(late["truth"], ensemble["temperature"][:4, 40:].mean("year"))
    by_family = late["crps"].values.reshape(2, 2).mean(1)
    assert periods.loc["the fitted scenario", "crps_se"] == pytest.approx(stats.sem(by_family))
    assert result.summary().loc[(["ECS", "TCR"], "HierarchicalEBM"), "n"].tolist() == [4, 4]
    # With no hit among three, the upper end p of the binomial range has (1 - p)^3 = 0.025.
    ends = periods.loc["hot", ["coverage_lower", "coverage_upper"]]
    assert ends.tolist() == pytest.approx([0, 1 - 0.025 ** (1 / 3)])
    assert result.by_lead.loc["2020-2039"].equals(result.periods.drop("all", level=0))
    assert "0% under hot" in str(result)
    assert plot_scenario_coverage(result).shape == (1, 3)
    with pytest.raises(boc.InputError, match="no families"):
        boc.cross_validate(boc.HierarchicalEBM(small_ensemble()), by="family")
