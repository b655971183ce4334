"""Rates, the chances of coming years, and what thresholds are over."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_mean

import bayes_oc as boc
from bayes_oc.core.paths import Members

pytestmark = pytest.mark.filterwarnings("ignore::bayes_oc.errors.DataWarning")


class Seen(Members):
    last_observed = 2019


def seen(values, first):
    years = first + np.arange(np.shape(values)[1])
    return Seen(xr.DataArray(values, {"year": years}, ("member", "year")))


@pytest.fixture(scope="module")
def noise():
    return seen(np.random.default_rng(0).normal(size=(20000, 25)), 2000)


@pytest.fixture(scope="module")
def region():
    return boc.krige(boc.datasets.synthetic_region(), "kcc")


def test_the_rate_is_the_least_squares_trend_per_decade(noise):
    values = noise.trajectories().sel(year=slice(2010, 2019)).values[0]
    expected = 10 * np.polyfit(np.arange(10), values.T, 1)[0]
    np.testing.assert_allclose(noise.rate().values, expected, atol=1e-10)
    assert noise.rate("2000-2004").units == "°C per decade"


def test_independent_years_have_the_textbook_chances(noise):
    def assert_chance(found, expected):
        assert_mean(np.arange(20000) < 20000 * found, expected)

    assert_chance(noise.chance_above(1.5), stats.norm.sf(1.5))
    assert_chance(noise.chance_above(1.5, within=5), 1 - stats.norm.cdf(1.5) ** 5)
    assert_chance(noise.chance_of_record(within=5), 5 / 25)
    assert_chance(noise.chance_of_record(2023), 1 / 21)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda x: x.rate(2019), "at least 5 years"),
        (lambda x: x.rate("2016-2019"), "at least 5 years"),
        (lambda x: x.rate("1990-2019"), "do not cover the period 1990-2019"),
        (lambda x: x.chance_above(1.5, within=6), "do not cover the period 2020-2025"),
        (lambda x: x.chance_above(1.5, within=0), "1 or more"),
        (lambda x: x.chance_above(np.nan), "threshold is a number"),
        (lambda x: x.chance_above(1.5, 2021, within=2), "give one"),
        (lambda x: x.chance_of_record("2019-2021"), "later years"),
    ],
)
def test_a_question_without_an_answer_is_refused(noise, ask, words):
    with pytest.raises(boc.InputError, match=words):
        ask(noise)


def test_thresholds_stay_over_1850_1900_whatever_the_baseline(region):
    data = region.data.to_dataset().assign_attrs(baseline=[1995, 2014])
    recent = boc.krige(boc.KrigingData.from_dataset(data), "kcc")
    expected = region.warming("2011-2030", (1850, 1900)).exceedance(1.5)
    assert 0.02 < expected < 0.98
    for result, baseline in ((region, (1995, 2014)), (recent, None)):
        row = result.period_table(["2011-2030"], baseline=baseline).iloc[0]
        assert (row["p_above_1.5"], row["mean"] < 1) == (pytest.approx(expected, abs=1e-3), True)
        yearly = result.forced().table(baseline=baseline)["p_above_1.5"][2020]
        assert yearly == pytest.approx(region.forced().exceedance(1.5, 2020), abs=1e-3)
    assert recent.chance_above(2.0, within=3) == region.realised().chance_above(2.0, within=3)


def test_a_column_says_what_it_is_over_if_the_years_start_late(region):
    data = region.data.to_dataset().sel(year=slice(1950, None)).assign_attrs(baseline=[1950, 1979])
    late = boc.krige(boc.KrigingData.from_dataset(data), "kcc")
    assert list(late.period_table())[-2:] == [f"p_above_{x}_over_1950-1979" for x in (1.5, 2.0)]
    with pytest.warns(boc.DataWarning, match="threshold is over 1950-1979"):
        late.chance_above(1.5)
    assert "no table at levels of global warming" in str(boc.make_report(late))


def test_a_pool_mixes_its_parts_rates_and_chances(region):
    other = boc.krige(boc.datasets.synthetic_region(1), "kcc")
    parts = [x.realised() for x in (region, other)]
    pool = boc.combine(parts, [3, 1])
    for ask in (lambda x: x.rate("2030-2039").mean, lambda x: x.chance_of_record(within=5)):
        assert ask(pool) == pytest.approx(0.75 * ask(parts[0]) + 0.25 * ask(parts[1]))
