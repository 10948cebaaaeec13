"""What each reduction does to a small program."""

import numpy as np
import pytest

from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.presolve.chain import Chain
from cpso.presolve.completion import Completion
from cpso.presolve.elimination import eliminate
from cpso.presolve.epigraph import epigraph
from cpso.presolve.singletons import singleton_rows

pytestmark = pytest.mark.usefixtures("quiet_numpy")

FREE = [None, None]


def structure_of(variables, minimize, *constraints):
    document = {"variables": variables, "minimize": minimize, "constraints": constraints}
    return Structure(check(document).program)


def test_variables_that_name_formulas_are_eliminated():
    variables = {"cost": [2, None], "x": [0, 9], "t": FREE, "y": [0, 9]}
    source = structure_of(variables, "cost", "3*t == x*y", "x + y == 5", "t^2 - cost/2 == 1")
    chain, point = Chain(source, [eliminate]), np.array([3.0, 4.0])
    assert chain.restore_point(point) == pytest.approx([30, 3, 4, 4])
    assert chain.origin.tolist() == [1, 2]
    assert Evaluator(chain.program.outputs).at(point) == pytest.approx([30, 2, 2 - 30])


def test_a_variable_that_enters_its_equality_twice_stays():
    assert eliminate(structure_of({"t": FREE, "x": [0, 1]}, "t", "t + sin(t) == x")) is None


@pytest.mark.parametrize(("constraint", "left"), [("t >= x^2", 1), ("t <= x^2", 2)])
def test_an_objective_variable_goes_if_it_is_pressed_against_its_row(constraint, left):
    chain = Chain(structure_of({"t": FREE, "x": [0, 1]}, "t", constraint), [eliminate])
    assert chain.program.domain.size == left


@pytest.mark.parametrize("formula", ["sqrt(x)", "log(x)", "x^1.5", "asin(x - 1)"])
def test_elimination_keeps_the_domain_of_a_formula(formula):
    chain = Chain(structure_of({"x": [-2, 2], "u": FREE}, "x", f"u == {formula}"), [eliminate])
    values = Evaluator(chain.program.outputs).at(chain.reduce_point(np.array([-1.0, 0.0])))
    assert chain.program.violation(values) == np.inf


def test_a_row_in_one_variable_becomes_a_bound():
    source = structure_of({"x": [0, 9], "y": FREE}, "x*y", "2*x >= 3", "x + y <= 9", "y == 4")
    chain = Chain(source, [singleton_rows])
    domain = chain.program.domain
    assert (domain.lower.tolist(), domain.upper.tolist()) == ([1.5, 4], [9, 4])
    assert chain.origin.tolist() == [1]
    assert chain.restore_duals(np.zeros(1), domain.lower) == pytest.approx([2, 0, -1.5])


def test_completion_meets_a_chain_of_equalities():
    array = {"shape": [3], "lower": -99, "upper": 99}
    variables = {"a": [0, 1], "b": [-9, 9], "c": [-99, 99], "d": array}
    source = structure_of(variables, "a", "c == b^2 + a", "2*b == exp(a)", "sum(d) == c")
    complete = Completion(source, np.ones(6))
    points = complete(np.random.default_rng(0).random((9, 6)))
    assert complete.equalities_left == 0
    residuals = Evaluator(source.program.outputs)(points)[:, 1:]
    assert residuals == pytest.approx(np.zeros((9, 3)), abs=1e-12)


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
    source, point = structure_of({"a": [-2, 2], "b": [-2, 2]}, objective), np.array([-1.5, 0.7])
    chain = Chain(source, [epigraph])
    assert chain.program.domain.size == 2 + extra
    assert bool(chain.program.corners) == (extra == 0)
    values = Evaluator(chain.program.outputs).at(chain.reduce_point(point))
    assert values[0] == Evaluator(source.program.outputs).at(point)[0]
    assert chain.program.violation(values) == 0
