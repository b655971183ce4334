"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest
from interface import interface
from support import unconverged, without_notices

import bayes_oc as boc

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=["57a7f64", "17c8e50", "2c81a7b"])
def released(request):
    return json.loads((FIXTURES / f"interface-{request.param}.json").read_text())


def test_every_released_name_and_argument_is_there_in_its_place(released):
    today = interface()["python"]
    assert not released["python"].keys() - today.keys()
    for name, arguments in released["python"].items():
        now = {argument: (kind, default) for argument, kind, default in today[name]}
        for place, (argument, kind, default) in enumerate(arguments):
            assert argument in now, f"{name} has lost {argument}"
            assert default in (None, now[argument][1]), f"{name}: the default of {argument}"
            if kind == "POSITIONAL_OR_KEYWORD":
                assert today[name][place][:2] == [argument, kind], f"{name}: {argument} has moved"
        for argument in now.keys() - {x[0] for x in arguments}:
            kind, default = now[argument]
            assert default or kind == "VAR_KEYWORD", f"{name} now requires {argument}"


def test_every_released_flag_is_there(released):
    today = interface()["commands"]
    for command, flags in released["commands"].items():
        assert not set(flags) - set(today[command]), command


def assert_has_all_of(old, new):
    assert "log_likelihood" in new.posterior
    for group, data in old.groups.items():
        for variable in data.data_vars:
            assert new.group(group)[variable].dims == data[variable].dims


@pytest.mark.parametrize(
    ("folder", "name", "fixture"),
    [(f"format{n}", "projection", "projection") for n in (1, 2)]
    + [(f"format{n}", "constraint-fit", "hec_fit") for n in (1, 2, 3)],
)
def test_a_fit_has_the_groups_and_variables_of_the_release(folder, name, fixture, request):
    assert_has_all_of(boc.load(FIXTURES / folder / f"{name}.nc"), request.getfixturevalue(fixture))


@pytest.mark.slow
def test_an_extended_projection_has_the_groups_and_variables_of_the_release():
    old = boc.load(FIXTURES / "format3/projection.nc")
    with unconverged(), without_notices():
        assert_has_all_of(old, old.constrain(old.observations, evidence=old.evidence))
