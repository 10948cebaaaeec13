"""Models on which a result could say something false. No run here has a target."""

import json
from pathlib import Path

import pytest

import cpso

TRUTH = Path(__file__).parents[3] / "benchmarks" / "problems" / "truth"
# The benchmark runs epidemic_fit, which takes many seconds.
CASES = sorted(path for path in TRUTH.iterdir() if path.stem != "epidemic_fit")
FREE = [None, None]
DIGIT = {"type": "integer", "lower": 0, "upper": 9}


def solve(variables, objective, *constraints, **settings):
    problem = {"variables": variables, "minimize": objective, "constraints": constraints}
    return cpso.solve(problem | {"settings": {"seed": 0, "time_limit": 600, **settings}})


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_known_cases(path):
    case = json.loads(path.read_bytes())
    reference = case["reference"]
    result = cpso.solve(case["problem"] | {"settings": {"seed": 0, "time_limit": 600}})
    prices = {row.name: row.shadow_price for row in result.constraints}
    assert (result.verdict == "unbounded") == reference.get("unbounded", False)
    assert (result.verdict == "infeasible") != reference.get("feasible", True)
    assert result.conflict == reference.get("conflict", [])
    if "objective" in reference:
        best, sense = reference["objective"], 1 if "minimize" in case["problem"] else -1
        sense = 1 if "fit" in case["problem"] else sense
        assert result.objective == pytest.approx(best, rel=1e-4, abs=reference.get("gap", 1e-6))
        assert result.bound is None or sense * (result.bound - best) <= 1e-6 * abs(best)
    assert result.verdict == reference.get("verdict", result.verdict)
    if "standard_errors" in reference:
        assert result.fit.standard_errors == pytest.approx(reference["standard_errors"], rel=1e-3)
    if "warning" in reference:
        assert any(reference["warning"] in warning.detail for warning in result.warnings)
    if "unbounded" in reference:
        assert set(prices.values()) <= {None}
    for name, price in reference.get("shadow_prices", {}).items():
        assert prices[name] == pytest.approx(price, rel=1e-2)


def test_prices_do_not_depend_on_the_objectives_size_far_away():
    """Far out in the search box, this objective is 1e20 times what it is at the optimum."""
    case = json.loads((TRUTH / "epidemic_fit.json").read_bytes())
    problem, reference = case["problem"], case["reference"]
    variables = {
        name: {"lower": 0, "start": x} | ({"shape": [len(x)]} if isinstance(x, list) else {})
        for name, x in reference["x"].items()
    }
    settings = {"seed": 1, "generations": 3}
    result = cpso.solve(problem | {"variables": variables, "settings": settings})
    assert result.constraints[1].shadow_price == pytest.approx(-628, rel=1e-2)


@pytest.mark.parametrize("seed", [*range(1, 21), 24, 75, 109])
def test_a_pole_is_seen_however_near_the_search_has_come(seed):
    problem = json.loads((TRUTH / "negative_power.json").read_bytes())["problem"]
    assert cpso.solve(problem | {"settings": {"seed": seed}}).verdict == "unbounded"


@pytest.mark.parametrize("root", ["sqrt(x - 1)", "(x - 1)^1.5", "acos(2 - x)"])
def test_a_defined_variable_keeps_its_formulas_domain(root):
    result = solve({"x": [-9, 3], "u": FREE}, "x^2", f"u == {root}")
    assert result.feasible and result.objective == pytest.approx(1)


def test_a_conflict_names_the_rows_that_presolve_removed():
    result = solve({"x": [0, 9], "t": FREE}, "t", "x >= 3", "t == x^2", "x <= 8", "t <= 4")
    assert (result.verdict, result.conflict) == ("infeasible", ["c1", "c2", "c4"])


@pytest.mark.parametrize(
    ("bounds", "objective", "optimum"),
    [
        ([0, None], "-x + 1e-30*x^2", -2.5e29),
        ([1, None], "x/1e30 - log(x)", -68.07755),
        ([0, None], "exp(x)*(x - 200)", -2.658287e86),
        ([1, None], "0.01*x - x^0.9", -3.874205e16),
        ([0, 1], "log(x^2 + 1e-20)", -46.0517),
        ([0, 1], "x*log(x)", -0.3678794),
        ([-1, 1], "-sin(x)/x", -1),
    ],
)
def test_a_far_or_steep_optimum_is_not_called_unbounded(bounds, objective, optimum):
    result = solve({"x": bounds}, objective, generations=60)
    assert result.verdict != "unbounded"
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("bounds", "objective"),
    [
        ([0, 2], "tan(x)"),
        ([-1, 3], "-1/(x - 0.3)^2"),
        ([0, 1], "log(x)"),
        ([1, None], "1e8 - log(x)"),
    ],
)
def test_a_pole_or_a_slow_ray_is_unbounded(bounds, objective):
    result = solve({"x": bounds}, objective)
    assert (result.verdict, result.bound) == ("unbounded", None)


def test_an_initial_condition_has_its_price():
    steps = "s[k + 1] == 0.5*s[k] + u[k] for k in range(3)"
    variables = {"s": {"shape": [4]}, "u": {"shape": [3], "lower": 0, "upper": 1}}
    result = solve(variables, "(s[3] - 5)^2", "s[0] == 0", steps)
    assert result.constraints[0].shadow_price == pytest.approx(2 * (1.75 - 5) / 8)


def test_a_strict_comparison_of_integers_is_strict():
    assert solve({"n": DIGIT}, "-n", "n < 5").x == {"n": 4}


def test_the_warnings_of_the_request_reach_the_result():
    (warning,) = solve({"x": [0, 1], "idle": [0, 1]}, "x").warnings
    assert "idle" in warning.detail


def test_a_row_that_only_the_tolerance_meets_is_pointed_out():
    result = solve({"x": [0, 1e-7]}, "x", "x >= 2e-7", generations=20)
    assert result.verdict == "feasible"
    assert [warning.pointer for warning in result.warnings] == ["/constraints/0"]


def test_a_power_of_zero_does_not_stop_a_local_solve():
    objective = "sum((a*d^n - 2*d^1.5)^2 for d in range(4))"
    result = solve({"a": [0, 9], "n": [0.1, 4]}, objective, generations=10)
    assert result.x == pytest.approx({"a": 2, "n": 1.5}, rel=1e-4)


def test_equalities_that_repeat_each_other_do_not_stop_a_local_solve():
    rows = "a*b == 4", "2*a*b == 8", "(a*b)^2 == 16"
    result = solve({"a": [0, 9], "b": [0, 9]}, "a + b", *rows, generations=10)
    assert result.objective == pytest.approx(4)


def test_a_big_m_keeps_its_other_entries():
    variables = {"x": [0, None], "open": {"type": "binary"}}
    result = solve(variables, "100*open - x", "x <= 1e12*open", "x <= 500")
    assert (result.verdict, result.objective) == ("optimal", -400)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        ("1e4*x^2 - y^2", []),
        ("1e4*(x - y)^2 - x*y", []),
        ("-x^2 - y^2", []),
        ("1e4*x^2 + y^3", []),
        ("1e4*x^2 - y^4", []),
        ("1e4*x^2 - abs(y)", []),
        ("y", ["y + x^2 >= 0"]),
        ("y", ["y + x^2 == 0"]),
    ],
)
def test_a_start_at_a_saddle_is_not_called_a_local_optimum(objective, rows, unit):
    variables = {name: {"lower": -1, "upper": 1, "start": 0} for name in "xy"}
    result = solve(variables, f"{unit}*({objective})", *rows, generations=1, prove=False)
    assert result.verdict == "feasible" or result.objective == pytest.approx(-unit, rel=1e-6)
