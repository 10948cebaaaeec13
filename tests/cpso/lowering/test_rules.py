"""Rules in words, and alldifferent."""

from itertools import product

import pytest

import cpso
from cpso.lowering.checking import check
from cpso.reporting.points import evaluate_point

WHOLE = {"type": "integer", "lower": 0, "upper": 3}
VARIABLES = {"x": WHOLE, "y": WHOLE, "on": {"type": "binary"}}


def refusal(constraint, **variables):
    with pytest.raises(cpso.InvalidProblem) as error:
        check({"variables": VARIABLES | variables, "constraints": [constraint]})
    (fault,) = error.value.faults
    return fault.detail


@pytest.mark.parametrize(
    ("rule", "python"),
    [
        *(
            (spelling, "x < 2 or y == 1")
            for spelling in (
                "if x >= 2 then y == 1",
                "IF x >= 2 THEN y = 1",
                "If x > 1, then y = 1",
                "if (x >= 2) then (y == 1)",
                "if(x - 1)*2 > 0 then y == 1",
                "if -x <= -2 then y == 1",
                "(if x >= 2 then y == 1)",
                "implies(x >= 2, y == 1)",
                "=IMPLIES(x >= 2, y = 1)",
                "x >= 2 implies y == 1",
                "x >= 2 ==> y == 1",
                "x >= 2 -> y == 1",
                "x ≥ 2 ⇒ y = 1",
                "=IF(x >= 2, y = 1, TRUE)",
                "if IF(x > 1, 5, 0) > 2 then y == 1",
                "where(implies(x >= 2, y == 1), 1, 0) == 1",
            )
        ),
        ("if x == 2 then y >= 2 else y == 0", "y >= 2 if x == 2 else y == 0"),
        ("y >= 2 if x == 2 else y == 0", "y >= 2 if x == 2 else y == 0"),
        (
            "if x < 1 then y == 3 else if x < 3 then y == 2 else y <= 1",
            "y == 3 if x < 1 else y == 2 if x < 3 else y <= 1",
        ),
        ("if 1 <= x <= 2 then y != 1 and on == 1", "not 1 <= x <= 2 or (y != 1 and on)"),
        ("IF x > 0 AND NOT y > 1 THEN on = 1 OR x = 3", "not (x and y <= 1) or on or x == 3"),
        (
            "if x < 1 then y = 3, elif x < 3 then y = 2, else y <= 1",
            "[y == 3, y == 2, y == 2, y <= 1][x]",
        ),
        ("(if on then x else 3 - x) >= y", "(x if on else 3 - x) >= y"),
        ("if on then (v >= 1 for v in (x, y))", "not on or (x and y)"),
        ("if (if on then x > 1 else y > 1) then x == y", "x == y or (x if on else y) <= 1"),
        ("if on then x >= 2", "not on or x >= 2"),
        ("if not on then x == 0 else if y == 0 then x == 3", "(y or x == 3) if on else x == 0"),
        ("if x != y then on", "x == y or on"),
        ("not (if on then x == y)", "on and x != y"),
        ("not (if on then x == 1 else y == 1)", "x != 1 if on else y != 1"),
        ("if any(v == 3 for v in (x, y)) then on == 1", "3 not in (x, y) or on"),
        ("if on then [x, y] <= 1", "not on or max(x, y) <= 1"),
        ("if 2.5 >= 2.5 and on then x == 0", "not on or x == 0"),
        ("if 2.5 > 2.5 and on then x == 0 else y == 0", "y == 0"),
        ("alldifferent(x, y, on)", "len({x, y, on}) == 3"),
        ("AllDifferent([x, y + 1, 2])", "len({x, y + 1, 2}) == 3"),
        ("all_different(v + k for k, v in enumerate([x, y, on]))", "len({x, y + 1, on + 2}) == 3"),
        ("alldifferent([[x, y], [on, 3]])", "len({x, y, on, 3}) == 4"),
        ("alldifferent(x, k) for k in (y, on, 0)", "x not in (y, on, 0)"),
        ("alldifferent([x, y, on][:k]) for k in range(3)", "x != y"),
        ("if on then alldifferent(x, y, 0)", "not on or len({x, y, 0}) == 3"),
        ("not alldifferent(x, y, 2) and on == 1", "len({x, y, 2}) < 3 and on"),
        ("on == alldifferent(x, y)", "on == (x != y)"),
    ],
)
def test_a_rule_holds_where_python_says_so(rule, python):
    model = check({"variables": VARIABLES, "constraints": [rule]})
    assert model.warnings == [] or all("in neither" in w.detail for w in model.warnings)
    for x, y, on in product(range(4), range(4), range(2)):
        point = {"x": x, "y": y, "on": on}
        assert evaluate_point(model, point).feasible == bool(eval(python, dict(point))), point


@pytest.mark.parametrize(
    ("rule", "slacks"),
    [
        ("if i > 0 then v[i] >= v[i-1] for i in range(3)", [1, 4, -2]),
        ("if cap[i] >= 2.5 then v[i] <= 4 else v[i] == 1 for i in range(3)", [0, -1, 0]),
        ("if cap == 2.5 then v <= 4", [1, -1, 1]),
    ],
)
def test_a_condition_without_variables_picks_the_members(rule, slacks):
    document = {
        "variables": {"v": {"shape": [3]}},
        "parameters": {"cap": [1, 2.5, 7]},
        "constraints": [rule],
    }
    assert [c.slack for c in cpso.evaluate(document, {"v": [1, 5, 3]}).constraints] == slacks
    assert not any(node.op in ("min", "max") for node in check(document).program.nodes)


def test_the_edge_of_a_condition_is_pointed_out_only_where_it_is_in_doubt():
    def warnings(rule):
        document = {"variables": {"made": [0, 80], "on": {"type": "binary"}}, "constraints": [rule]}
        return [warning.detail for warning in check(document).warnings]

    assert warnings("if made > 0 then on == 1") == []
    assert "may count as met or as not met" in warnings("if made >= 10 then on == 1")[0]
    assert "For a rule" in warnings("made >= 10 => on == 1")[0]
    assert warnings("80 => made => on") == []


def test_one_outcome_is_required_on_the_edge():
    document = {
        "variables": {"a": [-1, 1], "b": [-5, 5]},
        "constraints": ["if a > 0 then b >= 1 else b <= -1"],
    }
    assert not cpso.evaluate(document, {"a": 0, "b": 0}).feasible


def test_rules_inside_conditions_do_not_multiply_the_work():
    rule = "x > 1"
    for _ in range(40):
        rule = f"if ({rule}) then y > 1 else on == 1"
    assert check({"variables": VARIABLES, "constraints": [rule]}).size.terms < 1000


def test_rules_are_proved():
    result = cpso.solve(
        {
            "variables": {"open": {"type": "binary"}, "night": {"type": "binary"}, "made": [0, 80]},
            "maximize": "3*made - 50*open + 20*night",
            "constraints": ["if made > 10 then open == 1", "implies(night == 1, made <= 40)"],
            "settings": {"seed": 1},
        }
    )
    assert (result.verdict, result.objective) == ("optimal", pytest.approx(190))


@pytest.mark.parametrize(
    ("constraint", "least"),
    [
        ("x <= -4 or log(x) >= 1", -5),
        ("log(x) >= 1 or sqrt(-x) <= 2", -4),
        ("if x >= 1 then sqrt(x) >= 2", -5),
        ("if sqrt(x) <= 1 then x >= 0.5", -5),
        ("if x > 0 then log(x) >= 1 else sqrt(-x) <= 1", -1),
        ("any(sqrt(v) >= 2 for v in (x, -x - 1))", -5),
        ("any(sqrt([x, x + 3]) <= 1)", -3),
        ("x == 0 or 1/x >= 2", 0),
    ],
)
def test_an_alternative_that_is_undefined_only_does_not_hold(constraint, least):
    document = {"variables": {"x": [-5, 5]}, "minimize": "x", "constraints": [constraint]}
    assert cpso.evaluate(document, {"x": least}).feasible
    result = cpso.solve(document | {"settings": {"seed": 1, "generations": 150}})
    assert result.objective == pytest.approx(least, abs=1e-3)
    assert result.bound is None or result.bound <= least + 1e-9


def test_a_choice_that_is_defined_within_the_bounds_has_no_jump():
    document = {"variables": {"x": [1, 5]}, "constraints": ["x <= 2 or log(x)/x^2 >= 0.1"]}
    assert check(document).program.jump_count == 0


def test_each_member_of_alldifferent_is_one_constraint():
    document = {
        "variables": {"g": WHOLE | {"shape": [2, 3]}},
        "constraints": ["alldifferent(g[i, :]) for i in range(2)"],
    }
    found = cpso.evaluate(document, {"g": [[0, 3, 1], [2, 0, 2]]})
    assert [(c.name, c.satisfied) for c in found.constraints] == [("c1[0]", True), ("c1[1]", False)]


@pytest.mark.parametrize(
    ("constraint", "advice"),
    [
        ("alldiferent(x, y)", "no function 'alldiferent'. Did you mean 'alldifferent'"),
        ("implys(x > 0, y > 0)", "Did you mean 'implies'"),
        ("atmost(2, [x, y])", "no function 'atmost'"),
        ("on == 1 or atmost(2, [x, y])", "no function 'atmost'"),
        ("is_sorted([x, y]) for k in range(2)", "no function 'is_sorted'"),
        ("alldifferent(x, z)", "whole numbers"),
        ("if z == 0 then on == 0", "least step"),
        ("if x then y == 0", "needs a comparison"),
        ("if x > 0 then y", "needs a comparison"),
        ("if x > 0: y == 0", "if x > 0 then y == 1"),
        ("y == 0 if x > 0", "if … then …"),
        ("x > 0 then y == 0", "if x > 0 then y == 1"),
        ("x >= if on then 1 else 2", "brackets"),
        ("implies(x > 0)", "two conditions"),
        ("if x > 0 then " * 200 + "y == 0", "nested"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named(constraint, advice):
    assert advice in refusal(constraint, z=[0, 1])
