"""The default method, on each kind of difficulty."""

import json
import math
from pathlib import Path

import pytest

import cpso

FREE = [None, None]
WHOLE = {"type": "integer", "lower": 0}


def solve(variables, minimize, *constraints, **settings):
    problem = {"variables": variables, "minimize": minimize, "constraints": constraints}
    return cpso.solve({**problem, "settings": {"seed": 1, **settings}})


def reaches(problem, best):
    """Whether a search that is not told to stop early gets to `best`."""
    gap = 1e-4 * max(abs(best), 1e-2)
    target = best - gap if "maximize" in problem else best + gap
    result = cpso.solve({**problem, "settings": {"seed": 1, "target": target}})
    return result.stop_reason == "target" and cpso.evaluate(problem, result.x).feasible


@pytest.mark.parametrize(
    "name",
    [
        *(f"cec2006/g{number:02}" for number in (1, 3, 5, 8, 10, 12, 13, 14, 17, 21, 22, 23)),
        *(f"engineering/{n}" for n in ("car_side_impact", "clutch_brake", "gear_train", "spring")),
        *(
            f"rugged/{n}"
            for n in ("rastrigin30", "staircase20", "largest_deviation15", "eggholder2")
        ),
    ],
)
def test_known_optima(case, name):
    known = case(name)
    reference = known["reference"]
    assert reaches(known["problem"], reference.get("objective_exact", reference["objective"]))


@pytest.mark.parametrize(
    ("variables", "objective", "constraints", "answer"),
    [
        ({"a": FREE, "b": FREE}, "(a - 250000)^2 + (1000*b + 0.004)^2", [], [250000, -4e-6]),
        ({"a": [-9, 9]}, "1e-14*((a - 3)^2 + 1)", [], [3]),
        (
            {"a": FREE, "b": FREE},
            "a^2 + b^2",
            ["a + b == 2", "2*a + 2*b == 4", "a + b <= 2"],
            [1, 1],
        ),
        ({"a": [-1000, 10]}, "a - 2*log(a)", [], [2]),
        ({"a": [0, 1], "b": [0, 1]}, "a*log(a) + b*log(b)", ["a + b == 1"], [0.5, 0.5]),
        ({"a": [2, 2], "b": [0, 5]}, "(a - b)^2", [], [2, 2]),
        ({"a": [2, 2]}, "a", [], [2]),
        ({"a": [0, 9], "b": [0, 9]}, "0", ["a^2 + b^2 == 25", "a*b == 12", "a <= b"], [3, 4]),
        ({"a": [0, 9]}, "where(a < 4, -a, 1 - a/9)", [], [4]),
        ({"a": FREE, "b": FREE}, "abs(a - 1) + 3*abs(a + b) + abs(b)/2", [], [1, -1]),
        ({"t": FREE, "a": [0, 9]}, "t", ["2*t - (a - 4)^2 == 6"], [3, 4]),
        ({"a": WHOLE, "b": WHOLE}, "17*a + 3*b", ["40*a + 5*b >= 1"], [0, 1]),
        ({"a": WHOLE, "b": WHOLE}, "a + b", ["a*b == 391", "a <= b"], [17, 23]),
        (
            {"d": {"values": [15, 32, 25, 50]}, "h": [1, 9]},
            "d^2*h",
            ["d^2*h >= 700", "25h <= d"],
            [32, 1],
        ),
    ],
)
def test_awkward_models(variables, objective, constraints, answer):
    result = solve(variables, objective, *constraints)
    assert (result.feasible, result.stop_reason) == (True, "converged")
    assert list(result.x.values()) == pytest.approx(answer, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_answer_does_not_depend_on_units(unit):
    a, b = f"(a/{unit})", f"(b*{unit})"
    result = solve(
        {"a": [0, None], "b": FREE},
        f"{unit}*(({a} - 2)^2 + ({b} - 1)^2)",
        f"{a} - 2*{b} == -1",
        f"1e-7*({a}^2/4 + {b}^2) <= 1e-7",
    )
    assert result.objective / unit == pytest.approx(9 - 2.875 * math.sqrt(7), rel=1e-7)


def test_the_tolerance_is_not_spent():
    result = solve({"a": [0, 900], "b": [0, 900]}, "a + b", "a*b >= 4", tolerance=0.1)
    assert result.objective == pytest.approx(4, abs=1e-8)


def test_a_point_within_the_tolerance_is_feasible_when_none_is_exact():
    result = solve({"a": [0, 1]}, "a", "a == 0.5", "a == 0.5000001")
    assert result.feasible


def test_a_warm_start_finds_a_needle():
    variables = {name: {"lower": -1000, "upper": 1000, "start": 123.001} for name in "abc"}
    result = solve(variables, "-exp(-1e4*((a - 123)^2 + (b - 123)^2 + (c - 123)^2))")
    assert result.objective == pytest.approx(-1)


@pytest.mark.parametrize(
    ("variables", "objective", "constraints", "unbounded"),
    [
        ({"a": [0, None], "b": [0, None]}, "-a - 2*b", ["a - b <= 1"], True),
        ({"a": FREE, "b": FREE}, "-a", ["b == 3*a + 1"], True),
        ({"a": [1, None]}, "-log(a)", [], True),
        ({"a": FREE}, "-exp(a)", [], True),
        ({"a": WHOLE}, "-a", [], True),
        ({"a": [0, 1]}, "log(a)", [], True),
        ({"a": [1e-30, 1]}, "log(a)", [], False),
        ({"a": [1, None]}, "1/a", [], False),
        ({"a": [1, None]}, "(log(a) - 20)^2", [], False),
        ({"a": [0, 1e20]}, "-a", [], False),
    ],
)
def test_unbounded(variables, objective, constraints, unbounded):
    result = solve(variables, objective, *constraints)
    assert result.feasible
    assert result.stop_reason == ("unbounded" if unbounded else "converged")


def test_an_infeasible_model_names_its_conflict():
    result = solve({"a": FREE, "b": [0, None]}, "a^2 + b^2", "b <= 50", "a + b == 3", "a >= 4")
    assert (result.feasible, result.conflict) == (False, ["c2", "c3"])
    assert result.violation == pytest.approx(0.5)
    assert "a >= 4" in result.message


def test_a_model_that_is_undefined_everywhere_says_so():
    result = solve({"a": [-5, -1]}, "sqrt(a)")
    assert (result.feasible, result.objective, result.violation) == (False, None, None)
    assert "undefined" in result.message


@pytest.mark.parametrize(
    ("sense", "objective", "constraint"),
    [
        ("minimize", "a^2 + 2*b^2", "a + b >= {}"),
        ("minimize", "a^2 + 2*b^2", "{} <= a*b"),
        ("minimize", "a^2 + 2*b^2", "{} == a + b"),
        ("minimize", "a^2 + 2*b^2", "a == 1/b + {}"),
        ("minimize", "max(a, 3*b)", "{} <= a + b <= 20"),
        ("maximize", "a*b^2", "1 <= a + b <= {}"),
        ("maximize", "a*b^2", "{} >= a^2 + b^2"),
        ("maximize", "t", "a + 2*b == {}"),
        ("minimize", "(a - 1)^2 + (b - 1)^2 + 1", "a + b <= {}"),
    ],
)
def test_a_shadow_price_is_the_change_on_solving_again(sense, objective, constraint):
    def solved(constant):
        return cpso.solve(
            {
                "variables": {"a": [0, 9], "b": [0, 9], "t": FREE},
                sense: objective,
                "constraints": [constraint.format(constant), "t == a*b"],
                "settings": {"seed": 1, "generations": 12},
            }
        )

    change = (solved(3.01).objective - solved(2.99).objective) / 0.02
    report = solved(3).constraints[0]
    assert report.shadow_price == pytest.approx(change, rel=1e-3, abs=1e-8)
    assert report.active == (abs(change) > 1e-8)


def test_constraints_that_repeat_each_other_have_no_price_of_their_own():
    variables = dict.fromkeys("abc", FREE)
    result = solve(variables, "a^2 + b^2 + c^2", "a + b == 2", "2*a + 2*b == 4", "c >= 1")
    assert [c.shadow_price for c in result.constraints] == [None, None, pytest.approx(2)]


def test_a_very_long_value_list():
    squares = {"values": [k * k for k in range(20_000)]}
    result = solve({"a": squares, "b": [0, 1]}, "a + b", "a + b >= 1000001.5")
    assert result.x == {"a": 1001**2, "b": pytest.approx(0, abs=1e-6)}


@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e12])
def test_a_steep_penalty_spoils_neither_the_point_nor_its_price(penalty):
    objective = f"(a - 3)^2 + (b - 1)^2 + {penalty}*max(0, b - 5) + {penalty}*c"
    result = solve({"a": [0, 9], "b": [0, 9], "c": [0, None]}, objective, "a + b - c <= 3")
    assert result.x == pytest.approx({"a": 2.5, "b": 0.5, "c": 0}, abs=1e-7)
    assert result.constraints[0].shadow_price == pytest.approx(-1)


def test_a_quadratic_program_is_solved_to_the_printed_digits():
    problem = json.loads((Path(__file__).parents[3] / "examples" / "transport.json").read_bytes())
    for seed in range(5):
        shipped = cpso.solve(problem | {"settings": {"seed": seed}}).x["ship"]
        assert shipped["Lyon"]["east"] == pytest.approx(34, abs=2e-5)
