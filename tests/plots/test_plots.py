import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import table_of_models, without_notices

import bayes_oc as boc
from bayes_oc import plots
from bayes_oc.core import style


@pytest.fixture(autouse=True)
def _settings_are_left_alone():
    plt.figure()
    plt.close()
    before = dict(mpl.rcParams)
    yield
    assert dict(mpl.rcParams) == before


def test_every_figure_draws_on_the_axes_it_is_given(projection, problem, hec_fit):
    forecast, observed = boc.datasets.synthetic_forecast(96, (3, 4))
    calibration = boc.calibrate(forecast, observed, (1981, 1985))
    verification = calibration.verify(forecast, observed, (1986, 1988))
    comparison = boc.anomaly_method(projection.ensemble["temperature"], projection.observations)
    for draw in [
        lambda ax: projection.plot(ax, baseline=(1986, 2005), comparison=comparison),
        lambda ax: plots.plot_exceedance(projection, comparison=comparison, ax=ax),
        lambda ax: plots.plot_ecs(projection, ax=ax),
        lambda ax: plots.plot_discrepancy(projection, ax=ax),
        hec_fit.plot,
        boc.constrain(boc.datasets.snow_albedo_moments(), "hec").plot,
        lambda ax: plots.plot_noise_effect(problem, ax=ax),
        lambda ax: plots.plot_hec_map(problem, "update", ax=ax),
        lambda ax: plots.plot_width_map(verification, ax=ax),
        lambda ax: plots.plot_coverage_map(verification, "rmse", ax=ax),
        lambda ax: plots.plot_forecast(
            calibration.intervals(forecast), observed, lat=0, lon=45, ax=ax
        ),
    ]:
        figure, ax = plt.subplots()
        assert draw(ax) is ax
        figure.draw_without_rendering()
        assert ax.has_data()
        assert all((ax.get_xlabel(), ax.get_ylabel()))
        assert plt.get_fignums() == [figure.number]
        plt.close(figure)
    with without_notices():
        assert (
            plots.plot_abrupt_check(projection.ensemble.isel(model=[1, 2]))[1, 0]
            .get_ylabel()
            .startswith("Standardised")
        )


def test_the_projection_figure_shows_the_reported_numbers(projection):
    ax = projection.plot(level=0.8)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.unique(band[band[:, 0] == 2039, 1]) == pytest.approx(projection.interval(2039, 0.8))
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), projection.observations["temperature"])
    future, past = (line.get_color() for line in ax.lines[:2])
    assert (future, past) == (*style.scenario_colours([projection.scenario]), style.PAST)
    assert "°C" in ax.get_ylabel()


def test_forty_names_do_not_overlap_and_stay_text():
    table = table_of_models(40).assign(model=[rf"$\bad{{ ESM-{i}-LR$" for i in range(40)])
    ax = boc.constrain(boc.ConstraintData.from_table(table, "x", "y", 0.6, 0.2), "climloco").plot()
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == 40
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_constraint_stays_in_its_axes_and_a_second_result_looks_different(problem, hec_fit):
    figure, (ax, _) = plt.subplots(1, 2, figsize=(12, 5))
    hec_fit.plot(ax)
    boc.constrain(problem, "climloco").plot(ax)
    figure.draw_without_rendering()
    [strip] = ax.child_axes
    assert strip.get_window_extent().x1 <= ax.get_window_extent().x1 + 1e-6
    assert len({line.get_color() for line in strip.lines}) == 3
    assert ax.get_title("left").startswith("Hierarchical emergent constraint")
    assert ax.get_legend_handles_labels()[1][-1].startswith("ClimLoco's formula: ")


def test_two_projections_on_one_axis_differ_in_colour_and_label(projection):
    ax = plots.plot_projection(projection, label="again", ax=projection.plot())
    lines, labels = ax.get_legend_handles_labels()
    assert len(set(labels)) == len({line.get_color() for line in lines}) == 3
