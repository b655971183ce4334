import matplotlib.pyplot as plt
import pytest

from bayes_oc.core import style
from bayes_oc.forcing.names import CMIP7_SCENARIOS, FORCINGS, SSPS


@pytest.mark.parametrize("name", ["ssp245", "SSP2-4.5", "SSP2-4.5 emissions", "SSP2-4.5 (fitted)"])
def test_a_scenario_has_the_colour_of_the_ipcc_in_any_spelling_and_company(name):
    assert style.scenario_colours([name]) == ["#f69320"]
    assert style.scenario_colours(["mine", "ssp585", name])[1:] == ["#980002", "#f69320"]


def test_every_named_scenario_has_a_colour_of_its_own_under_its_name_and_its_title():
    [other] = style.scenario_colours(["twice ssp245"])
    for name, title in FORCINGS.items():
        assert style.scenario_colours([name]) == style.scenario_colours([title]) != [other]
    names = [*SSPS, *CMIP7_SCENARIOS]
    assert style.scenario_colours(names) == [style.scenario_colours([x])[0] for x in names]


@pytest.mark.parametrize("count", [0, 3, 30])
def test_no_two_pathways_of_a_figure_share_a_colour(count):
    names = [*FORCINGS, *map(str, range(count))]
    assert len(set(style.scenario_colours(names))) == len(names)


def test_panels_are_lettered_once_and_keep_their_titles():
    _, axes = plt.subplots(2, 2)
    style.title(axes[0, 1], "Flux")
    style.letter_panels(axes)
    style.letter_panels(axes)
    assert [ax.get_title("left") for ax in axes.flat] == ["(a)", "(b) Flux", "(c)", "(d)"]
