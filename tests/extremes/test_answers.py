"""What a fit answers, given draws that are made up, against SciPy."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_mean

import bayes_oc as boc
from bayes_oc.core.estimate import SampleEstimate, StudentEstimate
from bayes_oc.core.options import SamplerOptions
from bayes_oc.inference.model import options_of, varied
from bayes_oc.kriging.results.part import RegionalWarming

THETA = np.random.default_rng(0).normal(
    [33, 1.7, 0.7, 0, -0.22], [0.3, 0.3, 0.1, 0.02, 0.04], (4000, 5)
)


def fit_of(model):
    coords = {"chain": range(4), "draw": range(1000), "parameter": list(model.climate.parameters)}
    groups = {
        "posterior": xr.Dataset({"theta": (tuple(coords), THETA.reshape(4, 1000, 5))}, coords),
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), np.zeros((4, 1000), bool))}),
    }
    return boc.ExtremesFit.from_groups(
        groups | {f"input_{name}": data for name, data in model.inputs().items()},
        model="ExtremesModel",
        options=options_of(model),
        priors=model.priors,
        sampler=SamplerOptions(1),
        extensions=[],
    )


@pytest.fixture(scope="module")
def model():
    return boc.ExtremesModel(boc.datasets.synthetic_extremes())


@pytest.fixture(scope="module")
def fit(model):
    return fit_of(model)


def scipys(warming):
    a, b, c, d, shape = THETA.T
    return stats.genextreme(-shape, a + b * (warming - 1), np.exp(c + d * (warming - 1)))


def test_levels_and_probabilities_are_scipys(fit):
    np.testing.assert_allclose(fit.return_level(100, 2).values, scipys(2).isf(0.01))
    np.testing.assert_allclose(fit.probability(38, 2).values, scipys(2).sf(38))
    then = fit.data.warming_in(1980)
    np.testing.assert_allclose(fit.return_level(20, year=1980).values, scipys(then).isf(0.05))
    row = fit.return_levels([20], [None], level=0.5).iloc[0]
    now = scipys(fit.data.warming_in(2024)).isf(0.05)
    np.testing.assert_allclose(row, np.quantile(now, [0.5, 0.25, 0.75]))


def test_the_uncertainty_of_warming_is_carried(fit):
    draws = fit.return_level(100, StudentEstimate(2.0, 0.5, units="°C")).values
    expected = scipys(np.random.default_rng(1).normal(2, 0.5, (25, 4000))).isf(0.01)
    assert_mean(draws, expected.mean())
    assert_mean((draws - expected.mean()) ** 2, expected.var())


def projection_of(region, part="forced"):
    """2 °C over 1850-1900 in 2050, on a later baseline."""
    years = np.arange(1850, 2101)
    paths = xr.DataArray(np.tile((years - 1875) / 87.5, (9, 1)), {"draw": range(9), "year": years})
    return RegionalWarming(paths, (1995, 2014), region, "a line", part=part)


def test_a_year_takes_the_globes_forced_warming_over_1850_to_1900(fit):
    @dataclasses.dataclass
    class Result:
        region: str

        def forced(self):
            return projection_of(self.region)

    for source in (Result("world"), projection_of("world")):
        levels = fit.return_level(100, source, year=2050)
        np.testing.assert_allclose(levels.values, scipys(2).isf(0.01))
    for source, year, message in (
        (Result("MED"), 2050, "the warming of MED"),
        (projection_of("world", "realised"), 2050, "the realised part"),
        (Result("world"), None, "say which"),
        (2.0, 2050, "year goes with a projection"),
        (None, 2050, "no value for 2050"),
        (2050, None, "Give a year as year="),
        (SampleEstimate([1, 2], units="mm"), None, "cannot be converted"),
    ):
        with pytest.raises(boc.InputError, match=message):
            fit.probability(38, source, year=year)


def test_an_attribution_is_scipys_and_an_infinite_ratio_comes_with_its_probability(fit):
    event = fit.attribute(value=39.5, warming=1.3)
    now, before = scipys(1.3).sf(39.5), scipys(0).sf(39.5)
    np.testing.assert_allclose(event.probability.values, now)
    np.testing.assert_allclose(event.probability_before.values, before, atol=1e-12)
    possible = now > 0
    change = 39.5 - scipys(0).isf(now)
    np.testing.assert_allclose(event.intensity_change.values[possible], change[possible])
    impossible = np.mean(scipys(0).support()[1] < 39.5)
    assert 0.1 < event.impossible_before == impossible < 0.5
    with np.errstate(divide="ignore"):
        assert event.ratio.median == pytest.approx(np.median(now[possible] / before[possible]))
    for words in (repr(event), repr(event.ratio), event._repr_html_()):
        assert (
            f"infinity; the chance that the event was impossible before is {impossible:.0%}"
            in words
        )


def test_an_event_says_whether_it_was_fitted(model, fit, tmp_path):
    assert "is among the fitted" in boc.load(fit.attribute(2019).save(tmp_path / "x.nc")).headline()
    without = fit_of(model.replace(leave_out=2019)).attribute(2019)
    assert "is not among the fitted" in without.headline()
    assert without.settings.value == model.data.record["value"].sel(year=2019)


def test_questions_beyond_the_data_get_a_message(model, fit):
    with pytest.warns(boc.DataWarning, match="10,000 years is far beyond the data"):
        fit.return_level(10_000)
    with pytest.warns(boc.DataWarning, match="43 °C is above the fitted upper bound in"):
        fit.attribute(value=43)
    with pytest.raises(boc.InputError, match="312 °C is beyond the fitted bound in every draw"):
        fit.attribute(value=312)
    with pytest.raises(boc.InputError, match="It has no value for 1900"):
        fit.attribute(1900)
    with pytest.raises(boc.InputError, match="above 1"):
        fit.return_level(0.01)
    alone = fit_of(boc.ExtremesModel(model.data.without_runs()))
    with pytest.warns(boc.DataWarning, match="The record is too short for that"):
        alone.return_level(100, 3)
    with pytest.warns(boc.DataWarning, match="500 years is far beyond"):
        alone.return_level(500)


def test_every_alternative_gives_another_model(model):
    from bayes_oc.core.execution import fingerprint

    def identity(x):
        return repr([x.priors, options_of(x), fingerprint(x.inputs())])

    for one in (model, boc.ExtremesModel(model.data.without_runs(), leave_out=2019)):
        changes = [x for each in one.assumptions() for x in each.alternatives.values()]
        others = [varied(one, x() if callable(x) else x) for x in changes]
        assert len({identity(x) for x in [one, *others]}) == len(changes) + 1
        assert {name for x in one.assumptions() for name in x.priors} == set(one.priors)


def test_the_report_has_the_commands_keys(fit):
    pathways = {"a line": projection_of("world")}
    options = {"periods": [50], "warming": [2], "pathways": pathways, "years": [2050]}
    report = boc.make_report(fit, event=fit.attribute(value=39.5), **options)
    values = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    ends = np.quantile(scipys(2).isf(0.02), [0.5, 0.05, 0.95])
    expected = {"period": 50, "warming": 2} | dict(
        zip(["median", "lower", "upper"], ends, strict=True)
    )
    assert values["return_levels"] == [pytest.approx(expected)]
    assert values["scenarios"]["a line"] == [pytest.approx(expected | {"year": 2050})]
    assert values["event"]["ratio"]["upper"] is None
    assert values["event"]["impossible_before"] > 0.05


def test_the_figures_show_the_posterior_and_the_record(fit):
    ax = boc.plots.plot_return_levels(fit, [0, 3], event=2019)
    periods, levels = ax.lines[2].get_data()
    assert levels[-1] == pytest.approx(np.median(scipys(3).isf(1 / periods[-1])))
    record, (_, slope, _, widening, _) = fit.record, np.median(THETA, axis=0)
    assert abs(widening) < 1e-3
    moved = record["value"] - slope * record["warming"]
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(moved.values.max(), abs=0.02)
    simulated, observed = boc.plots.plot_extremes_check(fit).lines[1].get_data()
    assert len(observed) == 80
    assert np.abs(simulated - observed).mean() < 0.5
    np.testing.assert_array_equal(
        boc.plots.plot_extremes_record(fit).lines[0].get_ydata(), record["value"]
    )


def test_a_value_that_every_year_passes_is_no_rare_event(fit):
    with pytest.warns(boc.DataWarning, match="passed in nearly every year"):
        assert "rare" not in fit.attribute(value=10.0).headline()
