import pytest

import cpso
from cpso.lowering.checking import check
from cpso.reporting.landscape import landscape

PROBLEM = {
    "variables": {"n": {"type": "integer", "lower": 0, "upper": 5}, "y": [0, None]},
    "maximize": "n + log(y)",
    "constraints": ["n + y <= 4", "y == 1"],
}


def test_a_feasible_point():
    found = cpso.evaluate(PROBLEM, {"n": 2.0, "y": 1})
    assert (found.feasible, found.objective, found.violation) == (True, 2, 0)
    assert [(c.slack, c.active) for c in found.constraints] == [(1, False), (0, True)]
    assert type(found.x["n"]) is int


@pytest.mark.parametrize(
    ("x", "violation", "why"),
    [
        ({"n": 1.5, "y": 1}, 0.5, "allowed values: n"),
        ({"n": 4, "y": 1}, 1, "'c1' (n + y <= 4) by 1"),
        ({"n": 1, "y": 0}, None, "objective is undefined"),
    ],
)
def test_an_infeasible_point_says_why(x, violation, why):
    found = cpso.evaluate(PROBLEM, x)
    assert (found.feasible, found.violation) == (False, violation)
    assert why in found.message


def test_a_malformed_point_is_refused():
    with pytest.raises(cpso.InvalidProblem) as error:
        cpso.evaluate(PROBLEM, {"N": 1, "y": [1, 2]})
    assert [fault.pointer for fault in error.value.faults] == ["/x/N", "/x/n", "/x/y"]


def test_the_landscape_has_a_row_for_each_y():
    grid = landscape(check(PROBLEM | {"maximize": "n + 10*y"}), around={"n": 3, "y": 1})
    assert (grid.names, grid.xs[0], grid.xs[-1]) == (("n", "y"), 0, 5)
    assert grid.objective[7][2] == pytest.approx(grid.xs[2] + 10 * grid.ys[7])
    assert [g <= 0 for g in grid.inequality[7]] == [x + grid.ys[7] <= 4 for x in grid.xs]
    assert grid.equalities[0][7][2] == pytest.approx(grid.ys[7] - 1)


def test_only_two_variables_can_be_drawn():
    with pytest.raises(cpso.InvalidProblem, match="two variables"):
        landscape(check({"variables": {"x": [0, 1]}, "minimize": "x"}))
