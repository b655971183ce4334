"""Regions that are kriged together, their table at warming levels, and what is said of them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import QUIET, assert_mean, unconverged

import bayes_oc as boc
from bayes_oc.kriging.closed_form import pairing
from bayes_oc.kriging.closed_form.conditioning import conditioned
from bayes_oc.kriging.closed_form.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.errors.DataWarning")
YEARS, MODELS, LATE = np.arange(1850, 2101), 40, (2081, 2100)
REGIONS = ["north", "twin", "opposite"]
NOISE = np.array([0.09, 0.3, 0.06, 0.9, 0.35, 0.2])


@pytest.fixture(scope="module")
def data():
    """The twin departs from the globe as the north does, and the opposite region the other way."""
    rng, shape = np.random.default_rng(0), ((YEARS - 1850) / 250) ** 3
    world = rng.normal(3, 0.4, (MODELS, 1)) * shape
    departure = rng.normal(0, 0.8, (MODELS, 1)) * shape + rng.normal(0, 0.2, world.shape)
    runs = np.stack([world + sign * departure for sign in (0, 1, 1, -1)], axis=1)
    labels = {"model": [f"m{i}" for i in range(MODELS)], "region": ["world", *REGIONS]}
    runs = xr.DataArray(runs + rng.normal(0, 0.1, runs.shape), labels | {"year": YEARS})
    seen = xr.DataArray(3 * shape + rng.normal(0, 0.1, 251), {"year": YEARS}).sel(year=slice(2024))
    runs.attrs = {"area": "land and sea", "scenario": "ssp245"}
    return boc.KrigingData(runs, seen.assign_attrs(name="Invented"), natural=False)


@pytest.fixture(scope="module")
def together(data):
    return boc.krige(data, "kcc", seed=1)


def late_correlations(result):
    return np.corrcoef([result.forced(x).warming(LATE).values for x in REGIONS])[0, 1:]


def assert_paired(result):
    """The globe's sd is at most half the departures', so the opposite's is -0.6 to -1."""
    twin, opposite = late_correlations(result)
    assert (twin > 0.95, opposite < -0.5) == (True, True), (twin, opposite)


def test_regions_correlate_as_the_models_do_and_share_the_globe(together):
    assert_paired(together)
    globes = together.group("estimate")["response"].values[..., :20]
    np.testing.assert_allclose(globes[1:], globes[[0, 0]], atol=1e-5)


def test_each_region_keeps_its_own_distribution(data, together):
    for region in REGIONS[1:]:
        alone = boc.krige(data, "kcc", region, seed=2)
        ours, own = (x.forced(region).trajectories() for x in (together, alone))
        np.testing.assert_allclose(ours.mean("draw"), own.mean("draw"), atol=1e-8)
        np.testing.assert_allclose(ours.std("draw"), own.std("draw"), atol=1e-5)
    ours, own = (x.realised(region).warming(2090).values for x in (together, alone))
    assert stats.ks_2samp(ours, own).pvalue > 1e-3


def test_the_bayesian_draws_are_paired_and_have_each_posteriors_moments(data):
    late = []
    for region in REGIONS:
        problem = Problem(data.to_dataset(), region)
        ones = np.ones((1, len(problem.traits.names)))
        mean, root = problem.traits.prior(ones, ones / 2)
        moments = conditioned(problem, mean, root, NOISE[None]).moments()
        drawn = pairing.paired_responses(problem, *(x.repeat(600, 0) for x in moments), seed=1)
        centre, covariance = problem.update(mean[0], root[0] @ root[0].T, NOISE)
        years = np.kron(np.eye(2), problem.shapes[[170, 250]] - problem.shapes[0])
        errors = (drawn - centre) @ years.T
        assert_mean(errors, 0)
        assert_mean(errors[:, :, None] * errors[:, None], years @ covariance @ years.T)
        late.append(errors[:, -1])
    twin, opposite = np.corrcoef(late)[0, 1:]
    assert (twin > 0.95, opposite < -0.5) == (True, True)


@pytest.mark.slow
def test_fits_by_nuts_are_paired(data):
    with unconverged():
        options = {"draws": 100, "chains": 1, "retries": 0, "executor": "serial"}
        assert_paired(boc.krige(data, seed=1, **options, **QUIET))


def test_the_weather_correlates_as_the_models_does(together):
    weather = [
        (together.realised(x).trajectories() - together.forced(x).trajectories()).sel(year=2050)
        for x in REGIONS
    ]
    share = 0.2**2 / (0.2**2 + 0.1**2)
    np.testing.assert_allclose(np.corrcoef(weather)[0, 1:], [share, -share], atol=0.05)


def test_regions_stay_paired_under_another_pathway_and_in_a_file(together, real_data, tmp_path):
    loaded = boc.load(together.save(tmp_path / "regions.nc"))
    low, high = loaded.under("ssp126"), loaded.under("ssp585", last_year=2120)
    added = [high.forced(x).avoided(low.forced(x), LATE).values for x in REGIONS]
    assert np.corrcoef(added)[0, 1] > 0.95
    past = [x.realised("twin").trajectories().sel(year=slice(2024)) for x in (together, high)]
    np.testing.assert_allclose(*past, atol=1e-9)


def test_the_table_at_warming_levels_says_which_are_not_reached(together):
    table = together.warming_level_table([2.0, 6.0])
    assert table.loc["twin", 2.0]["median"] == together.at_warming_level(2.0, "twin").median
    assert table.loc["twin", 6.0].dropna().to_dict() == {"share_reached": 0}
    with pytest.raises(boc.InputError, match="numbers above 0"):
        together.warming_level_table([-1])


@pytest.mark.slow
def test_the_report_says_what_was_observed_and_writes_the_draws(together, tmp_path):
    report = boc.make_report(together, tmp_path, baseline=(1995, 2014))
    text = str(report)
    assert text.startswith("Human-induced warming of north in 2024 was")
    assert "near-surface air, over land and sea" in text
    assert "Invented of the globe (1850-2024). No observations of north, twin, opposite" in text
    assert len(report.to_dict()["warming_levels"]) == 12
    found = xr.load_dataset(tmp_path / "trajectories.nc")
    assert found["region"].values.tolist() == [*REGIONS, "world"]
    expected = together.realised("twin").trajectories((1995, 2014))
    np.testing.assert_allclose(found["realised"].sel(region="twin")[0], expected, atol=1e-5)


def test_the_map_names_its_scenario_and_hatches_what_is_uncertain(data, real_data):
    pytest.importorskip("regionmask")
    runs = data.to_dataset().assign_coords(region=["world", "MED", "WCE", "NEU"])
    shape = ((runs["year"] - 1850) / 250) ** 3
    runs["temperature"] = runs["temperature"] + shape * runs["region"].copy(data=[0, 3, -1, -3])
    ax = boc.plots.plot_region_map(boc.krige(boc.KrigingData.from_dataset(runs), "kcc"))
    assert "2081-2100 under SSP2-4.5" in ax.get_title("left")
    assert sorted(x.get_hatch() for x in ax.patches if x.get_hatch()) == ["////", "xxxx"]
