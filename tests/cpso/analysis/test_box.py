"""The box in which to search."""

import pytest

from cpso.analysis.box import search_box
from cpso.analysis.structure import Structure
from cpso.lowering.checking import check

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def box_of(problem):
    program = check(problem).program
    return search_box(program, Structure(program).bounds)


def test_the_box_comes_from_the_constraints(case):
    box = box_of(case("paper/p7")["problem"])
    assert not box.is_open
    assert box.upper == pytest.approx([0.5**0.5, 1])


def test_the_box_leaves_out_where_the_objective_is_undefined():
    box = box_of({"variables": {"a": [-100, 10]}, "minimize": "a - 2*log(a - 1)"})
    assert box.lower == pytest.approx([1])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_open_side_follows_the_users_units(unit):
    variables = {"a": [None, None], "b": [-1e30, 1e30]}
    box = box_of({"variables": variables, "minimize": f"(a/{unit} - 7)^2 + (b - 1)^2"})
    assert box.open_above.all()
    assert 7 < box.upper[0] / unit < 100
    assert 1 < box.upper[1] < 100
