"""Forced, human-induced and natural warming of the globe, and the draws as a Dataset."""

from types import SimpleNamespace

import dense
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import assert_mean, unconverged

import bayes_oc as boc
from bayes_oc.ebm.results import causes
from bayes_oc.inference.fit import revised, stacked

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.errors.DataWarning")


def run_of(doublings, volcanic):
    return SimpleNamespace(doublings=np.asarray(doublings), volcanic=volcanic, abrupt=False)


def temperature(phi, run, nu):
    mean, covariance = dense.joint(phi, run, nu)
    return mean[::2], covariance[::2, ::2]


def falling(projection, end=2060):
    fitted = projection.forcing["doublings"].reindex(year=range(1980, end + 1), method="ffill")
    return (fitted - 0.01 * np.maximum(fitted["year"] - 2019, 0)).to_dataset(name="doublings")


def test_forced_warming_is_the_dense_gaussians_given_the_record(projection):
    """Its covariance with the record is what the discrepancy adds to that of the weather."""
    seen, forcing = projection.observations, projection.forcing.sel(year=slice(2019))
    run = run_of(forcing["doublings"], -forcing["aerosol_depth"].values)
    change = np.r_[-1, np.zeros(38), 1]
    drawn = stacked(projection.forced().trajectories())[:, :40] @ change
    phis, nus = (stacked(projection.posterior[x]) for x in ("real_log_phi", "nu"))
    scores = []
    for i in range(0, 600, 6):
        mean, total = temperature(np.exp(phis[i]), run, nus[i, :40])
        cross = (total - temperature(np.exp(phis[i]), run, None)[1]) @ change
        gain = np.linalg.solve(total + np.diag(seen["sd"].values ** 2), cross)
        expected = mean @ change + gain @ (seen["temperature"].values - mean)
        scores.append((drawn[i] - expected) / np.sqrt(cross @ change - gain @ cross))
    assert_mean(scores, 0)
    assert stats.chi2(100).ppf(1e-4) < np.square(scores).sum() < stats.chi2(100).isf(1e-4)


def test_the_natural_part_is_the_response_to_volcanoes_alone(projection):
    run = run_of(np.zeros(60), -projection.forcing["aerosol_depth"].values)
    expected, _ = temperature(np.exp(stacked(projection.posterior["real_log_phi"])[7]), run, None)
    found = stacked(projection.natural().trajectories((1980, 1980)))[7]
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(found, expected - expected[0], atol=1e-8)


def test_aerosols_are_their_forcing_at_each_draws_scale(projection):
    with pytest.raises(boc.InputError, match="aerosols=True"):
        projection.greenhouse()
    forcing = -np.linspace(0, 1, 60)
    groups = {
        "posterior": projection.posterior.assign(aerosol_scale=1.5 + 0 * projection.posterior.ecs),
        "input_aerosols": xr.Dataset({"aerosols": ("year", forcing)}, {"year": range(1980, 2040)}),
    }
    scaled = revised(projection, groups=groups)
    phi, steps = np.exp(stacked(scaled.posterior["real_log_phi"])[3]), np.diff(forcing, prepend=0)
    expected, _ = temperature(phi, run_of(forcing / 3.93, np.zeros(60)), 0.5 * steps)
    aerosols, greenhouse, human = (
        x().trajectories((1980, 1980)) for x in (scaled.aerosols, scaled.greenhouse, scaled.human)
    )
    np.testing.assert_allclose(stacked(aerosols)[3], expected, atol=1e-8)
    np.testing.assert_allclose(aerosols + greenhouse, human, atol=1e-10)


def test_the_sun_is_natural_where_a_pathway_is_known_to_have_it(real_data):
    table = pd.read_csv(real_data / "ar6-erf/ERF_ssp585_1750-2500.csv", index_col="year")
    sun = (table["solar"] - table["solar"][1850]).loc[1850:2100].to_numpy()
    fitted = xr.Dataset(coords={"year": range(1850, 2101)}, attrs={"scenario": "SSP2-4.5"})
    np.testing.assert_allclose(causes.sun_within(fitted, fitted), sun)
    own = causes.sun_within(fitted, fitted.assign_attrs(scenario="mine", join_year=2024))
    np.testing.assert_allclose(own[:175], sun[:175])
    assert not own[195:].any()
    assert causes.sun_within(fitted.assign_attrs(scenario="RCP4.5"), fitted) is None


def test_a_pathway_changes_the_forced_part_and_keeps_the_weather(projection, tmp_path):
    low = boc.load(projection.under(falling(projection)).save(tmp_path / "low.nc"))
    parts = [x.trajectories((1990, 2009)) for x in (low.human(), low.natural(), low.forced())]
    np.testing.assert_allclose(parts[0] + parts[1], parts[2], atol=1e-10)
    avoided = low.forced().avoided(projection.forced(), 2039).values
    np.testing.assert_allclose(avoided, low.avoided(projection, 2039).values, atol=1e-9)
    assert avoided.min() > 0
    again = projection.human().under(falling(projection))
    np.testing.assert_allclose(again.warming().values, low.human().warming().values)
    with pytest.raises(boc.InputError, match="not paired"):
        low.human().avoided(projection.forced())


def test_the_dataset_says_what_it_is_when_xarray_reads_it_back(projection, tmp_path):
    scenarios = projection.under_each({"low": falling(projection)})
    parts = ["realised", "forced", "human"]
    scenarios.to_dataset((1990, 2009), parts=parts, fitted=True).to_netcdf(tmp_path / "draws.nc")
    found = xr.load_dataset(tmp_path / "draws.nc")
    assert dict(found["forced"].sizes) == {"scenario": 2, "region": 1, "draw": 600, "year": 81}
    assert (found["time"].dt.year == found["year"]).all()
    assert (found["human"].units, found.baseline, found.seed) == ("K", "1990-2009", "1")
    assert "Sansom" in found.references
    assert f"bayes_oc {boc.__version__}" in found.versions
    for part in parts:
        expected = stacked(getattr(scenarios["low"], part)().trajectories((1990, 2009)))
        np.testing.assert_allclose(found[part].sel(scenario="low")[0], expected, atol=1e-5)
    fitted = found["realised"].sel(scenario=projection.scenario).dropna("year")
    assert fitted["year"][-1] == 2039
    few = projection.natural().to_dataset(draws=3)
    assert (list(few), few["draw"].values.tolist()) == (["natural"], [0, 200, 400])
    for wrong, words in (({"parts": ["forcd"]}, "forcd"), ({"draws": 601}, "1 to 600")):
        with pytest.raises(boc.InputError, match=words):
            projection.to_dataset(**wrong)


def test_the_iamc_table_has_forced_warming_under_ar6s_names(projection):
    scenarios = projection.under_each({"low": falling(projection)})
    table = scenarios.to_iamc().set_index("Variable")[2030]
    moved = scenarios.to_iamc(baseline=(1995, 2014)).set_index("Variable")[2030]
    name, low = "Surface Temperature (GSAT){}|bayes_oc|95.0th Percentile", scenarios["low"]
    assert table[name.format("")] == pytest.approx(low.forced().interval(2030).upper, abs=1e-5)
    assert name.format("") not in moved
    upper = low.forced().interval(2030, baseline=(1995, 2014)).upper
    assert moved[name.format(" above 1995-2014")] == pytest.approx(upper, abs=1e-5)
    chances = table.filter(like="Exceedance")
    assert len(chances) == 4
    assert chances.equals(moved.filter(like="Exceedance"))


@pytest.mark.slow
def test_the_rows_of_a_named_scenario_merge_with_its_emissions(real_data):
    pathway = boc.datasets.forcing("cmip7-h")
    emissions = pd.read_csv(real_data / "cmip7-scenarios/emissions_h.csv")
    with unconverged():
        fit = boc.datasets.cmip6_fit().constrain(
            boc.datasets.hadcrut5(), draws=50, chains=1, seed=1
        )
    table = fit.under_each({"high": pathway}).to_iamc()
    labels = set(zip(table["Model"], table["Scenario"], strict=True))
    assert labels == set(zip(emissions["model"], emissions["scenario"], strict=True))


def test_the_report_opens_with_today(projection):
    report = boc.make_report(projection)
    now, lines = report.to_dict()["now"], str(report).splitlines()
    assert lines[0].startswith("Human-induced warming in 2019 was")
    assert "The observations are synthetic observations of the globe (1980-2019" in lines[3]
    assert now["human"]["median"] == projection.human().warming(2019).median
    assert now["rate"]["median"] == projection.human().rate("2010-2019").median
    assert (now["year"], now["next_years"]["last_year"]) == (2019, 2024)
