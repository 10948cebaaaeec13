"""The search box, and the rewritings that must leave a problem's meaning alone."""

import itertools

import numpy as np
import pytest

from cpso.analysis.box import search_box
from cpso.analysis.completion import Completion
from cpso.analysis.elimination import eliminate
from cpso.analysis.lifting import has_corners, smoothed
from cpso.analysis.products import linearised_products
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.model.checking import check

FREE = [None, None]


def program_of(variables, minimize, *constraints):
    return check({"variables": variables, "minimize": minimize, "constraints": constraints}).program


def test_the_box_comes_from_the_constraints(case):
    box = search_box(check(case("paper/p7")["problem"]).program)
    assert not box.is_open
    assert box.upper == pytest.approx([0.5**0.5, 1])


def test_the_box_leaves_out_where_the_objective_is_undefined():
    assert search_box(program_of({"a": [-100, 10]}, "a - 2*log(a - 1)")).lower == [1]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_open_side_follows_the_users_units(unit):
    box = search_box(program_of({"a": FREE, "b": [-1e30, 1e30]}, f"(a/{unit} - 7)^2 + (b - 1)^2"))
    assert box.open_above.all()
    assert 7 < box.upper[0] / unit < 100
    assert 1 < box.upper[1] < 100


def test_variables_that_name_formulas_are_eliminated():
    variables = {"cost": [2, None], "x": [0, 9], "t": FREE, "y": [0, 9]}
    reduction = eliminate(
        program_of(variables, "cost", "3*t == x*y", "x + y == 5", "t^2 - cost/2 == 1")
    )
    assert reduction.kept.tolist() == [False, True, False, True]
    assert reduction.kept_rows.tolist() == [1]
    point = np.array([3.0, 4.0])
    assert Evaluator(reduction.removed).at(point) == pytest.approx([30, 4])
    assert Evaluator(reduction.program.outputs).at(point) == pytest.approx([30, 2, 2 - 30])


def test_a_variable_that_enters_its_equality_twice_stays():
    program = program_of({"t": FREE, "x": [0, 1]}, "t", "t + sin(t) == x")
    assert eliminate(program).program is program


def test_completion_meets_a_chain_of_equalities():
    variables = {
        "a": [0, 1],
        "b": [-9, 9],
        "c": [-99, 99],
        "d": {"shape": [3], "lower": -99, "upper": 99},
    }
    program = program_of(variables, "a", "c == b^2 + a", "2*b == exp(a)", "sum(d) == c")
    complete = Completion(program, np.ones(6))
    points = complete(np.random.default_rng(0).random((9, 6)))
    assert complete.equalities_left == 0
    assert Evaluator(program.outputs)(points)[:, 1:] == pytest.approx(np.zeros((9, 3)), abs=1e-12)


@pytest.mark.parametrize(
    ("objective", "extra"),
    [
        ("max(abs(a), abs(b), 1)", 1),
        ("abs(a) - 2*min(a, b)", 2),
        ("max(abs(a - i*b) for i in range(5))", 1),
        ("-abs(a)", 0),
        ("sin(abs(a))", 0),
    ],
)
def test_only_kinks_that_are_pressed_down_are_lifted(objective, extra):
    program = program_of({"a": [-2, 2], "b": [-2, 2]}, objective)
    lifting, point = smoothed(program), np.array([-1.5, 0.7])
    assert lifting.pinned.size == extra
    assert has_corners(lifting.program) == (extra == 0)
    values = Evaluator(lifting.program.outputs).at(lifting.extend(point))
    assert values[0] == Evaluator(program.outputs).at(point)[0]
    assert lifting.program.violation(values) == 0


def test_a_product_with_an_integer_becomes_exactly_linear():
    program = program_of({"n": {"type": "integer", "lower": 2, "upper": 5}, "y": [-1, 3]}, "3*n*y")
    lifted = linearised_products(program, program.domain.lower, program.domain.upper).program
    assert not Derivatives(lifted).nonlinear.any()
    # The extra variables are two digits, each digit times y, and the product.
    grid = itertools.product([4], [2], [0, 1], [0, 1], range(-1, 4), range(-1, 4), range(-5, 16))
    values = Evaluator(lifted.outputs)(np.array(list(grid), dtype=float))
    assert values[(lifted.excess(values) == 0).all(axis=1), 0].tolist() == [24]


@pytest.mark.parametrize(("constraint", "removed"), [("t >= x^2", 1), ("t <= x^2", 0)])
def test_an_objective_variable_goes_if_it_is_pressed_against_its_row(constraint, removed):
    assert len(eliminate(program_of({"t": FREE, "x": [0, 1]}, "t", constraint)).removed) == removed
