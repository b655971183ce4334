import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from support import QUIET, assert_mean, assert_rate, unconverged, without_notices

import bayes_oc as boc
from bayes_oc.proxies import closed_form
from bayes_oc.proxies.data.calibration import calibration_slope

N, K, CONTROLS = 400, 2, 3
COVARIANCE = np.array([[1.0, 0.9, 0.2], [0.9, 2.0, 0.5], [0.2, 0.5, 0.5]])
C = np.array([1.0, 0.5, 2.0])


def records(red=0.0):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.3, 1, (3, N))
    weights[1, :150], weights[2, :250] = 0, 0
    record = lfilter([1], [1, -red], rng.normal(size=N) + rng.normal(size=(3, N)))
    return np.where(weights > 0, record, np.nan), weights


def unforced(rng, *shape, red=0.0):
    shocks = np.linalg.cholesky(COVARIANCE) @ rng.normal(size=(*shape, 3, N + 50))
    return 287 + lfilter([1], [1, -red], shocks)[..., 50:]


@pytest.mark.parametrize("inside", [False, True])
def test_null_variances_match_equations_15_20_21_and_a2(inside):
    (z, w), runs = records(), unforced(np.random.default_rng(1), 3000, K + CONTROLS)
    noise = closed_form.Noise.white(COVARIANCE, N)
    t = closed_form.distance(runs[:, :K], z, w, inside) - closed_form.distance(
        runs[:, K:], z, w, inside
    )
    t -= inside * closed_form.inside_bias(w, noise, K, CONTROLS)
    r = closed_form.regression(runs[:, :K], z, w)
    u = w * np.nan_to_num(z - (np.nansum(w * z, 1) / w.sum(1))[:, None])
    share = 1 / K**2 + 1 / CONTROLS**2 if inside else 1 / K + 1 / CONTROLS
    printed_t = (
        2 * share * COVARIANCE**2 * (w @ w.T) + 4 * (1 / K + 1 / CONTROLS) * COVARIANCE * (u @ u.T)
    ) / N**2
    printed_r = COVARIANCE / K * (u @ u.T) / np.outer((u**2).sum(1), (u**2).sum(1))
    np.testing.assert_allclose(
        closed_form.distance_covariance(z, w, noise, K, CONTROLS, inside), printed_t
    )
    np.testing.assert_allclose(closed_form.regression_covariance(z, w, noise, K), printed_r)
    for values, covariance in ((t, printed_t), (r, printed_r)):
        assert_mean(values, 0)
        assert_mean(values[:, :, None] * values[:, None], covariance)


def rejection_rates(trials, red=0.0, adjusted=False):
    """With the noise estimated from each trial's own control runs."""
    (z, w), rng, rejected = records(red), np.random.default_rng(2), []
    for _ in range(trials):
        forced, controls = np.split(unforced(rng, K + CONTROLS, red=red), [K])
        noise = closed_form.Noise.estimate(list(controls), N, adjusted)
        t = closed_form.distance(forced, z, w) - closed_form.distance(controls, z, w)
        u_t = closed_form.unified(t, closed_form.distance_covariance(z, w, noise, K, CONTROLS), C)
        u_r = closed_form.unified(
            closed_form.regression(forced, z, w),
            closed_form.regression_covariance(z, w, noise, K),
            C,
        )
        rejected.append((u_t < stats.norm.ppf(0.05), u_r > stats.norm.ppf(0.95)))
    return np.mean(rejected, axis=0)


@pytest.mark.slow
def test_both_tests_reject_4_to_6_percent_under_the_null():
    assert rejection_rates(8000) == pytest.approx(0.05, abs=0.01)


@pytest.mark.slow
def test_the_adjusted_tests_hold_their_size_under_red_noise():
    assert rejection_rates(1500, red=0.6).min() > 0.075
    assert rejection_rates(1500, red=0.6, adjusted=True).max() <= 0.075


def test_weights_follow_equations_9_to_12():
    control, variance, q, rho_squared = 0.3, 0.5, 0.2, 0.4
    signal = variance * (1 - q)
    proxy_noise = signal**2 / (variance * rho_squared) - signal
    assert closed_form.proxy_weights(control, variance, q, rho_squared) == pytest.approx(
        ((control + signal) / (control + signal + proxy_noise), 0.5)
    )
    assert closed_form.instrumental_weights(control, variance, q) == pytest.approx((0.7 / 0.8, 0.8))
    assert closed_form.proxy_weights(control, variance, q, 0.9) == pytest.approx(
        (0.8 / (0.3 + 0.5 / 0.9), 0.9)
    )


def series(values, first=0, name=None):
    return xr.DataArray(values, {"year": first + np.arange(len(values))}, name=name)


@pytest.mark.slow
def test_the_papers_calibration_ranks_without_bias_and_direct_regression_does_not():
    rng, gaps, slopes = np.random.default_rng(3), [], []
    for _ in range(150):
        xi = rng.normal(size=2500)
        truth = xi + 0.5 * rng.normal(size=2500)
        proxy, measured = (
            5 - 2 * (truth + 1.3 * rng.normal(size=2500)),
            truth[500:] + 0.4 * rng.normal(size=2000),
        )
        paper = boc.calibrate_proxy(series(proxy), series(measured, 500), instrumental_sd=0.4)[
            "temperature"
        ].values
        direct = np.polyval(np.polyfit(proxy[500:], measured, 1), proxy)
        right, weak = (alpha * xi[:500] + 0.5 * rng.normal(size=500) for alpha in (1, 0.5))
        gaps.append(
            [
                np.mean((right - z[:500]) ** 2 - (weak - z[:500]) ** 2)
                for z in (truth, paper, direct)
            ]
        )
        slopes.append(calibration_slope(proxy[500:], measured, 0.16))
    ideal, paper, direct = np.transpose(gaps)
    assert_mean(slopes, -2)
    assert_mean(paper - ideal, 0)
    assert (paper < 0).mean() > 0.9
    assert (direct < 0).mean() < 0.1


def test_proxies_of_different_lengths_are_combined_and_weighted_by_period():
    rng = np.random.default_rng(4)
    truth = series(rng.normal(size=6000))
    both = boc.pseudo_proxy(
        xr.concat([truth, truth], "series").assign_coords(series=["long", "short"]), 1, seed=1
    )
    both[1, :500], both[:, :100] = np.nan, np.nan
    record = boc.calibrate_proxy(both, truth[1000:], precision={(200, 299): 0.1})
    assert record["rho_squared"][[150, 250, 700]].values == pytest.approx(
        [1 / 2, 0.1, 2 / 3], abs=4 * 0.7 / np.sqrt(5000)
    )
    data = boc.ProxyData(
        truth[:1200],
        [series(rng.normal(size=1200))],
        both,
        truth[1000:],
        period=(0, 1199),
        time_unit=1,
    ).to_dataset()
    weights = data["distance_weight"].values[0]
    assert weights[50] == 0 < weights[150] < weights[700] < weights[1100] == 1
    np.testing.assert_array_equal(data["record"][0, 1000:], truth[1000:1200])


def test_pseudo_proxies_have_the_noise_asked_for():
    truth = series(3 * np.sin(np.arange(40_000)))
    noise = (
        boc.pseudo_proxy(truth, 0.5, autocorrelation=0.5, seed=1) - truth
    ).values / truth.std().item()
    assert_mean(
        np.column_stack([noise[1:] ** 2, noise[1:] * noise[:-1]]), [4, 2], effective=40_000 / 3
    )


@pytest.mark.parametrize("averaging", ["outside", "inside"])
def test_the_right_amplitude_ranks_first_and_an_unforced_run_is_not_ranked(averaging):
    table = boc.rank_simulations(
        boc.datasets.synthetic_millennium(), averaging=averaging, permutations=199, seed=1
    ).summary()
    assert table.index[0] == "synthetic, alpha 1"
    assert table["rank"].fillna(0).tolist() == [1, 2, 3, 0]
    assert table.index[-1] == "synthetic, alpha 0"
    assert table["p_T_permutation"].iloc[0] == table["p_R_permutation"].iloc[0] == 1 / 200


def test_permutation_tests_hold_their_size():
    p_values = []
    for seed in range(60):
        with without_notices():
            ranking = boc.rank_simulations(
                boc.datasets.synthetic_millennium({"none": 0}, seed=seed),
                permutations=99,
                seed=seed,
            )
        p_values.append(ranking.summary()[["p_T_permutation", "p_R_permutation"]].iloc[0])
    assert_mean(np.array(p_values), 0.505)
    assert_rate(np.array(p_values)[:, 0] <= 0.2, 0.2)


def parts(**changes):
    rng = np.random.default_rng(5)
    truth = series(rng.normal(size=400), name="thermometer")
    given = {
        "simulations": {"forced": truth[:300] + rng.normal(size=300)},
        "controls": {"quiet": series(rng.normal(size=900))},
        "proxies": boc.pseudo_proxy(truth, 1, seed=1).rename("rings"),
        "instrumental": truth[300:],
        "time_unit": 1,
    }
    return given | changes


def test_regions_with_weights_give_the_unified_statistic():
    one = parts()

    def doubled(x):
        return xr.concat([x, 2 * x], "region").assign_coords(region=["north", "south"])

    two = boc.ProxyData(
        doubled(one["simulations"]["forced"]),
        [doubled(one["controls"]["quiet"])],
        doubled(one["proxies"]),
        doubled(one["instrumental"]),
        time_unit=1,
    )
    # A region that only repeats another adds no evidence.
    alone = boc.rank_simulations(boc.ProxyData(**one))
    both = boc.rank_simulations(two, region_weights={"north": 1, "south": 3})
    np.testing.assert_allclose(both.summary()[["U_T", "U_R"]], alone.summary()[["U_T", "U_R"]])
    np.testing.assert_allclose(both.regional["T"][0], alone.regional["T"].item() * np.array([1, 4]))


def test_red_or_drifting_controls_are_flagged():
    white = np.random.default_rng(6).normal(size=900)
    for values, message in (
        (lfilter([1], [1, -0.5], white), "autocorrelated.*odd"),
        (white + np.linspace(0, 1, 900), "drift: odd"),
    ):
        with pytest.warns(boc.DataWarning, match=message):
            boc.rank_simulations(boc.ProxyData(**parts(controls={"odd": series(values)})))
    detrended = boc.ProxyData(**parts(controls={"odd": series(values)}, detrend_controls=True))
    assert boc.rank_simulations(detrended).controls["drift"].item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proxies": parts()["proxies"][:250]}, "proxy rings overlaps thermometer in 0 years"),
        ({"proxies": series(np.cos(np.arange(400.0)), name="noise")}, "proxy noise has no signal"),
        ({"controls": []}, "no control run to hold forced"),
        ({"controls": {"brief": series(np.cos(np.arange(50.0)))}}, r"\(brief\) is 300 years long"),
        ({"instrumental_sd": 5}, "as large as"),
        ({"period": (0, 350)}, "do not cover 0-350: forced"),
    ],
)
def test_bad_input_names_the_series(changes, message):
    with pytest.raises(boc.InputError, match=message):
        boc.rank_simulations(boc.ProxyData(**parts(**changes)))


def test_the_amplitude_likelihood_is_the_joint_gaussian():

    from bayes_oc.inference.evaluation import arviz_groups, draw_forward

    data = boc.datasets.synthetic_millennium(runs=1)
    model = boc.AmplitudeModel(data, own_noise=True)
    units, names = data.to_dataset().squeeze(), list(model.priors)
    drawn = draw_forward(model.model, names, 1, np.random.default_rng(0))
    v = arviz_groups(model.model, {name: x[None] for name, x in drawn.items()})["posterior"]
    v = {name: x.values[0, 0] for name, x in v.items()}
    slope, anchor, offset, noise = (
        v[n].item() for n in ("proxy_slope", "calibration_mean", "proxy_offset", "proxy_noise")
    )
    loading = np.r_[v["alpha"], slope]
    own = np.r_[v["sigma_delta"] * v["noise_ratio"], np.hypot(slope * v["sigma_eta"], noise)]
    mean = np.r_[v["simulation_mean"], anchor + offset + slope * (v["true_mean"] - anchor)]
    series_part = stats.multivariate_normal(
        mean, v["sigma_xi"] ** 2 * np.outer(loading, loading) + np.diag(own**2)
    )
    pair = v["calibration_spread"] ** 2 * np.outer([1, slope], [1, slope]) + np.diag(
        [0.05**2 / 10, noise**2]
    )
    controls = units["unforced"] - units["unforced"].mean("control_time")
    expected = (
        series_part.logpdf(np.vstack([units["forced"], units["record"]]).T).sum()
        + stats.multivariate_normal([anchor, anchor + offset], pair)
        .logpdf(np.column_stack([units["calibration_instrumental"], units["calibration_proxy"]]))
        .sum()
        + stats.norm(0, v["sigma_delta"]).logpdf(controls).sum()
        - 2 * stats.norm(0, v["sigma_delta"]).logpdf(0)
    )
    assert v["log_likelihood"] == pytest.approx(expected)


@pytest.mark.slow
def test_amplitudes_match_the_closed_form_when_the_forced_response_is_seen():
    rng = np.random.default_rng(7)
    xi = series(rng.normal(size=30))
    runs = {
        name: alpha * xi + xr.DataArray(rng.normal(size=(2, 30)), dims=("run", "year"))
        for name, alpha in (("right", 1), ("weak", 0.2))
    }
    data = boc.ProxyData(runs, [series(rng.normal(size=30))], None, xi, time_unit=1)
    fit = boc.AmplitudeModel(data, true_variability=False, priors="reference").fit(1, **QUIET)
    assert boc.check_closed_form(fit).passed
    right, weak = (fit.amplitude(name).values for name in runs)
    assert fit.probability_closer().loc["right", "weak"] == (abs(right - 1) < abs(weak - 1)).mean()
    assert "sigma_xi" in boc.prior_sensitivity(fit, refit=False).summary().index.unique("component")


@pytest.mark.slow
@pytest.mark.long
def test_intervals_for_alpha_cover_at_their_nominal_rate():
    """From raw annual series, through the calibration, with the default priors."""
    covered = []
    for seed in range(150):
        alpha = np.random.default_rng(seed).uniform(0.3, 1.7)
        with without_notices(), unconverged():
            data = boc.datasets.synthetic_millennium({"run": alpha}, seed=seed)
            lower, upper = (
                boc.AmplitudeModel(data)
                .fit(seed, draws=400, tune=300, chains=2, **QUIET)
                .amplitude("run")
                .interval()
            )
        covered.append(lower < alpha < upper)
    print(f"alpha is covered in {np.mean(covered):.3f}")
    assert_rate(covered, 0.9)


def test_the_last_millennium(real_data):
    with pytest.warns(boc.DataWarning, match="moved back. Left out: CESM2") as notices:
        data = boc.datasets.last_millennium(detrend_controls=True)
    assert len(notices) == 1  # So screening finds nothing more.
    assert (
        len(data.simulations),
        data.to_dataset().sizes["control"],
        data.to_dataset().sizes["time"],
    ) == (13, 8, 100)
    with pytest.warns(boc.DataWarning, match="autocorrelated"):
        white = boc.rank_simulations(data).summary()
    red = boc.rank_simulations(data, autocorrelation=True).summary()
    assert (red["U_R"].abs() < white["U_R"].abs().loc[red.index]).all()
