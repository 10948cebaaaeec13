"""Either-or constraints, lookups by a variable, and variables on a grid."""

from itertools import product

import numpy as np
import pytest

import cpso
from cpso.lowering.checking import check

COST = np.array([[4.5, 3, 2], [5, 1, 7]])
LOOKUPS = {
    "variables": {
        "i": {"type": "binary"},
        "k": {"type": "integer", "lower": 0, "upper": 2, "shape": [2]},
        "n": {"type": "integer", "lower": 0},
        "v": {"shape": [3]},
    },
    "parameters": {"cost": COST, "next": [1, 2, 0]},
}


@pytest.mark.parametrize(
    "constraint",
    [
        "x == 0 or x >= 2",
        "1 <= x <= 2 or y <= 0 or x + y == 6",
        "x >= 1 and y >= 1 or x == y",
        "x >= 1 and (y <= 0 or y >= 2)",
        "not (1 <= x <= 2 and y >= 1)",
        "x < y or x > y + 1",
        "x != y",
        "any(v >= 3 for v in (x, y))",
        "all(v >= 1 for v in (x, y)) or x == 0",
    ],
)
def test_a_choice_holds_where_python_says_so(constraint):
    variables = {name: {"type": "integer"} for name in "xy"}
    document = {"variables": variables, "constraints": [constraint]}
    for x, y in product(range(4), repeat=2):
        expected = eval(constraint, {"x": x, "y": y})
        assert cpso.evaluate(document, {"x": x, "y": y}).feasible == expected, (x, y)


@pytest.mark.parametrize(
    "constraint",
    ["x == 0 or x >= 10", "(x == 0) | (x >= 10)", "=OR(x[t] = 0, x[t] >= 10) for t in range(3)"],
)
def test_each_member_of_a_family_chooses_alone(constraint):
    document = {"variables": {"x": {"shape": [3]}}, "constraints": [constraint]}
    found = cpso.evaluate(document, {"x": [0, 7, 12]})
    assert [report.slack for report in found.constraints] == [0, -3, 2]


@pytest.mark.parametrize(
    "formula",
    [
        "cost[i, k[0]] + cost[1][k[1]]",
        "sum(cost[j, k[j]] for j in range(2))",
        "sum(cost[i]*v) + sum(cost[:, k[1]]) + sum(cost[0, k])",
        "cost[1 - i, next[k[0]]] + cost[0, n % 3]",
        "v[k[0]] + sum(v[k])",
    ],
)
def test_a_lookup_gives_the_entry(formula):
    for i, first, second in product(range(2), range(3), range(3)):
        x = {"i": i, "k": np.array([first, second]), "n": 7 + first, "v": np.array([1, 10, 100])}
        expected = eval(formula, {"cost": COST, "next": [1, 2, 0], **x})
        assert cpso.evaluate(LOOKUPS | {"minimize": formula}, x).objective == expected


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("next[n]", "from 0 to inf"),
        ("next[k[0] - 1]", "from -1 to 1"),
        ("cost[k[0], 0]", "stays from 0 to 1"),
        ("next[v[0]]", "interp"),
    ],
)
def test_a_lookup_that_can_leave_its_array_is_refused(formula, advice):
    with pytest.raises(cpso.InvalidProblem, match=advice):
        check(LOOKUPS | {"minimize": formula})


def stepped(**variable):
    return {"variables": {"x": variable}, "minimize": "sum(x)"}


def test_steps_count_from_the_lower_bound():
    document = stepped(lower=[0, 0.05], upper=0.7, step=0.1, shape=[2], start=[0.3, 0.25])
    variables = check(document).variables
    assert variables.domain.integer.all()
    assert variables.named(variables.domain.upper) == {"x": [0.7, 0.65]}
    assert variables.named(variables.start) == {"x": [0.3, 0.25]}
    assert variables.bound_text(1, upper=False) == "x[1] >= 0.05"
    on, off = (cpso.evaluate(document, {"x": [0.3, value]}) for value in (0.15, 0.17))
    assert (on.feasible, on.objective, on.x) == (True, 0.3 + 0.15, {"x": [0.3, 0.15]})
    assert (off.feasible, off.violation) == (False, pytest.approx(0.02))


def test_a_stepped_variable_is_solved_in_its_own_units():
    document = stepped(lower=1, step=0.25) | {"minimize": "(x - 2.3)^2", "settings": {"seed": 1}}
    assert cpso.solve(document).x == {"x": 2.25}


@pytest.mark.parametrize(
    ("variable", "advice"),
    [
        ({"step": 0}, "greater than 0"),
        ({"step": 0.5, "type": "integer"}, "Remove its 'type'"),
        ({"step": 1, "values": [1]}, "Remove its 'values'"),
        ({"step": 1e-300, "upper": 1}, "too small"),
    ],
)
def test_a_step_that_means_nothing_is_refused(variable, advice):
    with pytest.raises(cpso.InvalidProblem, match=advice):
        check(stepped(**variable))
