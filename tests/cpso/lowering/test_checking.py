"""Requests as a whole: fields, variables, definitions and limits."""

import math

import numpy as np
import pytest

import cpso
from cpso.examples import load_examples
from cpso.lowering.checking import check
from cpso.schema.errors import InvalidProblem
from cpso.schema.limits import Limits

BASE = {"variables": {"x": [0, 1]}, "minimize": "x"}
TWO = [{"name": "gain", "maximize": "x"}, {"minimize": "x^2"}]


def faults(limits=None, **fields):
    with pytest.raises(InvalidProblem) as error:
        check(BASE | fields, limits or Limits())
    return {fault.pointer: fault.detail for fault in error.value.faults}


@pytest.mark.parametrize(
    ("fields", "pointer", "advice"),
    [
        ({"constraint": []}, "/constraint", "'constraints'"),
        ({"objective": "x"}, "/objective", "'minimize'"),
        ({"settings": {"populaton": 5}}, "/settings/populaton", "'population'"),
        ({"settings": {"population": 0}}, "/settings/population", "2"),
        ({"settings": {"seed": True}}, "/settings/seed", "number"),
        ({"settings": {"target": math.nan}}, "/settings/target", "NaN"),
        ({"variables": {"x": {"lb": 0}}}, "/variables/x/lb", "'lower'"),
        ({"variables": {"x": [0, 1, 2]}}, "/variables/x", "[lower, upper]"),
        ({"variables": {"x": 5}}, "/variables/x", "[lower, upper]"),
        ({"variables": {"x": ["0,5", 1]}}, "/variables/x/0", "not a number"),
        ({"variables": {"x": [2, 1]}}, "/variables/x", "lower bound first"),
        ({"variables": {"x": ["inf", None]}}, "/variables/x/0", "null"),
        (
            {"variables": {"x": {"lower": 0.2, "upper": 0.8, "type": "integer"}}},
            "/variables/x",
            "Widen",
        ),
        ({"variables": {"x": {"values": [1, 2], "lower": 3}}}, "/variables/x", "listed"),
        ({"variables": {"x": {"lower": [0, 0]}}}, "/variables/x/lower", "shape"),
        ({"variables": {"x": {"shape": [10**5, 10**5]}}}, "/variables/x", "limit"),
        ({"variables": {"x": [0, 1], "a/b": [0, 1]}}, "/variables/a~1b", "letter"),
        ({"parameters": {"x": 1}}, "/parameters/x", "twice"),
        ({"parameters": {"a": [[1, 2], [3]]}}, "/parameters/a", "same length"),
        ({"parameters": {"a": [1, None]}}, "/parameters/a", "[1]"),
        ({"parameters": {"a": 10**400}}, "/parameters/a", "too large"),
        ({"definitions": {"u": "w", "w": "u*x"}}, "/definitions/u", "u → w → u"),
        ({"maximize": "x"}, "/maximize", "exactly one"),
        ({"minimize": None}, "/minimize", "constraints to satisfy"),
        ({"minimize": ["x", "-x"]}, "/minimize", "'objectives'"),
        ({"objectives": TWO}, "/objectives", "exactly one"),
        ({"minimize": None, "objectives": TWO[:1]}, "/objectives", "two or three"),
        ({"minimize": None, "objectives": ["x", "-x"]}, "/objectives/0", '"minimize"'),
        ({"minimize": None, "objectives": [TWO[0], {}]}, "/objectives/1", "exactly one"),
        ({"minimize": None, "objectives": [TWO[0]] * 2}, "/objectives/1/name", "Rename"),
        (
            {"minimize": None, "objectives": [*TWO, {"minimize": "z"}]},
            "/objectives/2/minimize",
            "'z'",
        ),
        ({"settings": {"points": 5}}, "/settings/points", "'objectives'"),
        ({"constraints": ["x + 1"]}, "/constraints/0", "comparison"),
        ({"constraints": ["x != 1"]}, "/constraints/0", "gap"),
        ({"constraints": [{"expression": "x < 1 or x"}]}, "/constraints/0/expression", "<="),
        ({"constraints": [{"expresion": "x < 1"}]}, "/constraints/0/expresion", "'expression'"),
    ],
)
def test_refusal(fields, pointer, advice):
    assert advice in faults(**fields)[pointer]


def test_every_fault_is_listed_once():
    found = faults(
        variables={"x": [1, 0]},
        definitions={"broken": "x +", "uses_it": "2*broken"},
        minimize="uses_it",
        constraints=["x <= 1", "z <= 1"],
        settings={"method": "magic"},
    )
    assert set(found) == {
        "/variables/x",
        "/definitions/broken",
        "/constraints/1",
        "/settings/method",
    }


@pytest.mark.parametrize(
    ("limits", "fields", "pointer"),
    [
        (Limits(), {"minimize": "sum(x for i in range(10^6) for j in range(10^6))"}, "/minimize"),
        (Limits(terms=100), {"constraints": ["x <= i for i in range(200)"]}, "/constraints/0"),
        (
            Limits(constraints=9),
            {"constraints": ["0 <= x <= i for i in range(5)"]},
            "/constraints/0",
        ),
        (Limits(expression_length=10), {"minimize": "x + x + x + x"}, "/minimize"),
        (Limits(swarm_cells=40), {"settings": {"method": "cpso"}}, "/settings/population"),
        (Limits(time_limit=5), {"settings": {"time_limit": 6}}, "/settings/time_limit"),
    ],
)
def test_limits(limits, fields, pointer):
    assert list(faults(limits, **fields)) == [pointer]


def test_values_are_read_as_people_write_them():
    problem = cpso.Problem(
        variables={"a": ["−1.5", "Infinity"], "b": {"type": " Binary", "shape": 2}},
        parameters={"c": np.array([[1, 2]]), "d": np.float32(2), "f": ["1e-3", 2]},
        minimize=0,
        settings={"method": "CPSO", "population": "20", "inertia": 0.7},
    )
    assert problem.to_document() == {
        "variables": {"a": [-1.5, None], "b": {"type": "binary", "shape": [2]}},
        "parameters": {"c": [[1, 2]], "d": 2.0, "f": [0.001, 2]},
        "minimize": "0",
        "settings": {"method": "cpso", "population": 20, "inertia": [0.7, 0.7]},
    }


def test_no_objective_is_zero():
    document = {"variables": {"x": [0, 3]}, "constraints": ["x^2 == 4"]}
    found = cpso.evaluate(document, {"x": 2})
    assert (found.feasible, found.objective) == (True, 0)


def test_the_program_has_the_first_of_several_objectives():
    document = {"variables": {"x": [0, 1], "y": [0, 1]}, "objectives": [*TWO, {"minimize": "y"}]}
    model = check(document)
    assert [(g.name, g.sense) for g in model.objectives] == [("gain", -1), ("f2", 1), ("f3", 1)]
    assert (model.problem.sense, model.sense, model.warnings) == ("maximize", -1, [])
    assert cpso.evaluate(document, {"x": 0.5, "y": 0}).objective == 0.5


@pytest.mark.parametrize(
    ("constraint", "slack", "warned"),
    [
        ("n < 5", 2, False),
        ("n*k > n^2 + 1", 0, False),
        ("sum(n*i for i in range(3)) < floor(x) + 7", 0, False),
        ("where(x > 1, n, k) < 4", 0, False),
        ("n < 4.5", 2.5, True),
        ("n/2 < 3", 2, True),
        ("x < n", 1.5, True),
    ],
)
def test_a_comparison_of_whole_numbers_is_strict(constraint, slack, warned):
    variables = {"n": {"type": "integer"}, "k": {"values": [1, 3]}, "x": [0, 1]}
    document = {"variables": variables, "minimize": "n + k + x", "constraints": [constraint]}
    assert cpso.evaluate(document, {"n": 2, "k": 3, "x": 0.5}).constraints[0].slack == slack
    assert bool(check(document).warnings) == warned


def test_constraints_and_bounds_can_be_pointed_at():
    variables = {"x": {"shape": [2], "lower": [0, 0.5]}}
    constraints = ["x[i] <= 1 for i in range(2)", {"expression": "x[0] >= x[1]"}]
    model = check({"variables": variables, "constraints": constraints})
    assert [model.constraint_pointer(k) for k in (1, 2)] == ["/constraints/0", "/constraints/1"]
    assert model.variables.bound_text(1, upper=False) == "x[1] >= 0.5"


def test_definitions_come_in_any_order():
    document = BASE | {"definitions": {"c": "b^2", "b": "a + 1", "a": "2x"}, "minimize": "c"}
    assert cpso.evaluate(document, {"x": 1}).objective == 9


@pytest.mark.parametrize("example", load_examples(), ids=lambda example: example.id)
def test_examples_are_clean_and_read_back(example):
    model = check(example.problem)
    assert model.warnings == []
    assert check(model.problem.to_document()).problem == model.problem
