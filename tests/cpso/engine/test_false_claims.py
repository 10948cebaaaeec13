"""Small models on which a proof, a local verdict or a price is easily wrong."""

import numpy as np
import pytest

import cpso
from benchmarks.soundness.checks import generated
from tests.cpso.engine.test_truth import FREE, solve
from tests.cpso.random_models import around_an_optimum, in_units


def array(size, **more):
    return {"x": {"shape": [size], "lower": 0, "upper": 10, **more}}


CASES = {
    "fixed charges": (
        array(6, start=[0, 0, 0, 0, 0, 5]),
        ["sum(where(x[i] > 0, 100, 0) + (i + 1)*x[i] for i in range(6))", "sum(x) >= 5"],
        105,
    ),
    "whole batches": (
        array(6),
        [
            "sum((i + 5)*ceil(x[i]) - (i + 4.5)*x[i] for i in range(6))",
            "sum((i + 2)*x[i] for i in range(6)) >= 17.5",
        ],
        1.5,
    ),
    "a sign at zero": (
        {"a": [-2, 3]},
        ["sign(floor(a)) + sign(-0.97*a-0.01)", "sign(a) <= -0.5"],
        -2,
    ),
    "wide bounds": (
        {"x": [-1e9, 1e9], "y": [-1e9, 1e9]},
        ["(x^2 - 1)^2 + 0.3*x + (y^2 - 1)^2 + 0.3*y + 1"],
        0.389143,
    ),
    "a far origin": (
        {"t": [1.7e9, 1.7e9 + 1000]},
        ["abs(t - 1700000500)/100 + 1 - cos(t - 1700000500)"],
        0,
    ),
    "terms that cancel": (
        {"t": [1.7e9, 1.7e9 + 1000], "s": [1.7e9, 1.7e9 + 1000]},
        ["t - s", "t - s >= 50 + 40*sin(s - 1.7e9) + (s - 1.7e9)/100"],
        10.04713,
    ),
    "a row that holds a jump": (
        {"x": [0, 10]},
        [
            "(x - 5.7)^2 + 1",
            "where(x > 5, where(abs(x - 5.6) > 0.00001, 1, 0), 0) + atan(x)/100 <= 0.9",
        ],
        1.01,
    ),
    "a value through infinity": (
        {"n": {"type": "integer", "lower": 0, "upper": 100}, "y": [1, 2]},
        ["y", "1/(1/n + 1/y) <= 0.1"],
        1,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_no_proof_is_false(name):
    variables, formulas, optimum = CASES[name]
    result = solve(variables, *formulas)
    assert result.verdict != "infeasible"
    assert result.bound is None or result.bound <= optimum + 1e-5
    assert result.verdict != "optimal" or result.objective <= optimum + 2e-4 * max(abs(optimum), 1)


@pytest.mark.parametrize(
    ("variables", "formulas"),
    [
        ({"x": [-1, 3]}, ["min(x, 3*x - 2)", "x >= 1"]),
        ({"x": [-1, 1], "y": FREE}, ["y", "y == abs(x)", "x == 0"]),
        ({"x": [-1, 5]}, ["sqrt(x)", "x >= 0"]),
        ({"x": [-2, 2], "y": [-2, 2]}, ["x + 1", "x^2 + y^2 <= 0"]),
    ],
)
def test_an_optimum_with_no_derivative_has_no_price(variables, formulas):
    assert solve(variables, *formulas, generations=150).constraints[-1].shadow_price is None


@pytest.mark.parametrize("seed", [3, 16, 19])
def test_a_variable_that_is_nearly_zero_does_not_spoil_a_price(seed):
    known = around_an_optimum(seed)
    result = cpso.solve(known.problem | {"settings": {"seed": seed, "time_limit": 600}})
    prices = [row.shadow_price for row in result.constraints]
    assert prices == pytest.approx(-known.duals, rel=1e-3, abs=1e-4)


def test_units_do_not_change_a_verdict():
    problem, settings = around_an_optimum(3).problem, {"settings": {"seed": 3, "generations": 200}}
    assert cpso.solve(in_units(problem, 3)[1] | settings).verdict == "optimal"


def test_a_term_with_a_weight_of_zero_keeps_its_domain():
    result = solve({"x": [-2, 2], "u": FREE}, "x", "u == x + 0*sqrt(x)", generations=60)
    assert result.feasible and result.objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("names", "objective"),
    [("xy", "(y - x^2)*(y - 1.1*x^2)"), ("xyz", "x*y*z + 1e3*((x - y)^4 + (y - z)^4)")],
)
def test_a_flat_saddle_is_not_called_a_local_optimum(names, objective):
    variables = {name: {"lower": -1, "upper": 1, "start": 0} for name in names}
    result = solve(variables, objective, generations=2, prove=False)
    assert result.verdict == "feasible" or result.objective < 0


def test_a_product_of_zeros_is_not_called_a_local_optimum():
    variables = array(150, upper=None, start=[150] + [0] * 149)
    result = solve(variables, "-prod(x)", "sum(x) <= 150", generations=60, prove=False)
    assert result.verdict == "feasible" or result.objective == pytest.approx(-1)


@pytest.mark.parametrize(("size", "optimum", "is_proved"), [(1.1, -11, False), (3, -20, True)])
def test_a_tie_is_decided_as_it_is_computed(size, optimum, is_proved):
    """11/1.1 is computed as just under 10, so that mod(11, 1.1) is 1.1."""
    variables = array(10, type="integer", upper=12)
    result = solve(variables, f"sum({size}*floor(x/{size}) - x)", "sum(x) == 110", generations=200)
    assert result.bound <= optimum + 1e-9
    assert result.verdict == "optimal" or not is_proved


@pytest.mark.parametrize("aim", [4980, 4.98e5, 4.98e7])
def test_a_term_that_is_small_beside_the_objective_is_not_priced_at_zero(aim):
    rows = f"x <= {aim / 2}", "y >= 0.05"
    result = solve({"x": [0, None], "y": [0, 100]}, f"(x - {aim})^2 + 0.166*y", *rows)
    assert result.constraints[0].shadow_price == pytest.approx(-aim)
    assert result.constraints[1].shadow_price in (None, pytest.approx(0.166))


def test_a_linear_program_that_highs_refuses_under_one_scaling_is_solved():
    speeds = [1.18e13, 5.275e14, 5.4e12, 7.94e11, 2.818e14, 4.05e7]
    problem = {
        "variables": array(6, upper=None),
        "parameters": {"a": speeds},
        "minimize": "max(2025 + a*x)",
        "constraints": ["sum(x) >= 1e5"],
    }
    result = cpso.solve(problem | {"settings": {"seed": 0, "generations": 50}})
    assert result.objective == pytest.approx(1e5 / sum(1 / a for a in speeds), rel=1e-4)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_steep_penalty_on_timestamps_does_not_hide_a_slope(seed):
    """The ripple makes the model nonconvex. It is too small to make a local optimum."""
    problem = generated(3008260, "planted_optimum")[1].problem
    problem |= {"minimize": problem["minimize"] + " + 1e-9*sin(x0)"}
    result = cpso.solve(problem | {"settings": {"seed": seed, "generations": 25}})
    assert result.verdict == "feasible" or result.objective < 1e-6


@pytest.mark.parametrize("prove", [None, False])
def test_a_robust_fit_on_nearly_parallel_columns_is_not_called_a_local_optimum(prove):
    """Inches are rounded centimetres, and huge coefficients turn that rounding into a fit."""
    centimetres = np.array([58.8, 82.6, 11.7, 37.7, 18.6, 16, 0.6, 97.3, 10.4, 93.5, 42.6, 70.6])
    inches = np.round(centimetres / 2.54, 10)
    y = 20 + 1e11 * (inches - centimetres / 2.54)
    problem = {
        "variables": dict.fromkeys("abc", FREE),
        "parameters": {"cm": centimetres.tolist(), "inches": inches.tolist(), "y": y.tolist()},
        "minimize": "sum(abs(y - a - b*cm - c*inches))",
        "settings": {"seed": 1, "generations": 100, "prove": prove, "time_limit": 600},
    }
    result = cpso.solve(problem)
    assert result.verdict == "feasible" or result.objective < 0.1


@pytest.mark.parametrize(
    ("upper", "formulas"),
    [
        (1, ["-1/(1 - x + 1e-15)"]),
        (1e6, ["log(1e6 - x + 1e-9)"]),
        (1e9, ["log(1e9 - x)", "1e9 - x >= 1e-5"]),
        (1, ["-log(x/(1 - x))", "log(x/(1 - x)) <= 35"]),
    ],
)
def test_a_pole_behind_a_guard_does_not_make_a_model_unbounded(upper, formulas):
    assert solve({"x": [0, upper]}, *formulas, generations=60).verdict != "unbounded"


@pytest.mark.parametrize("formulas", [["x^-0.01"], ["0*x", "1/log(x) <= 0.001"], ["1/log(x)"]])
def test_infinity_is_no_value_of_a_variable(formulas):
    result = solve({"x": [2, None]}, *formulas, generations=150)
    assert np.isfinite(result.x["x"]) and result.verdict != "optimal"


def test_a_slope_that_underflows_is_not_taken_for_zero():
    result = solve({"x": {"lower": 1, "start": 1e170}}, "1/x", generations=20)
    assert result.bound <= 1e-300


def test_a_point_beside_the_bound_of_a_steep_root_is_not_a_local_optimum():
    result = solve({"x": [0, 1]}, "x^0.001 + 0*log(x)", generations=60)
    assert result.verdict == "feasible" or result.x["x"] < 1e-300


@pytest.mark.parametrize(("ratio", "length"), [(0.1, 16), (0.1, 20), (0.5, 60)])
def test_a_queue_whose_tail_is_lost_in_rounding_has_no_wrong_price(ratio, length):
    rows = "sum(x) == 1", f"x[1:] == {ratio}*x[:-1]"
    result = solve(array(length, upper=None), "-x[0]", *rows)
    assert result.constraints[0].shadow_price in (None, pytest.approx(ratio - 1))


@pytest.mark.parametrize("seed", [0, 235])
def test_a_nearly_riskless_portfolio_has_no_wrong_price(seed):
    """The least variance grows as the square of the budget, so its price is twice its value."""
    a, b, c = 0.19687866021075698, 3.0088615175536253, 45.983895033367936
    problem = {
        "variables": {"w": {"shape": [2]}},
        "parameters": {"S": [[a, b], [b, c]]},
        "minimize": "w @ S @ w",
        "constraints": ["sum(w) == 1"],
    }
    result = cpso.solve(problem | {"settings": {"seed": seed}})
    price = result.constraints[0].shadow_price
    assert price is None or price == pytest.approx(2 * result.objective, rel=1e-2, abs=0)


POSITIVE = {"x": [0, None], "y": [0, None]}


@pytest.mark.parametrize(
    ("variables", "formulas"),
    [
        (POSITIVE, ["0.01*x^2 - x", "y >= exp(x)"]),
        (POSITIVE, ["1e-4*x^2 - x", "y >= exp(x)"]),
        (POSITIVE, ["-x", "y >= exp(x)", "x <= 5 or x <= 50"]),
        (POSITIVE, ["-x - y", "x^2 >= y^2 + 1", "y^2 >= x^2 + 1"]),
        (POSITIVE, ["-x", "x <= 5 or y == x + 1", "y == x"]),
        (POSITIVE, ["-x", "y >= x + max(0, min(x - 5, 1))", "y <= x"]),
        ({"n": [1, None]}, ["-n", "1000*(1 + 0.05/n)^n <= 1051.2"]),
        ({key: {"type": "integer", "lower": 0} for key in "nm"}, ["-n", "n^2 == 2*m^2"]),
        (
            {"x": [0, None], "b": {"type": "binary"}},
            ["-x", "if b == 1 then x <= 5", "if b == 0 then x <= 1e15"],
        ),
    ],
)
def test_a_variable_far_out_does_not_make_a_model_unbounded(variables, formulas):
    assert solve(variables, *formulas, generations=200).verdict != "unbounded"


@pytest.mark.parametrize("row", ["x*y <= 100", "x*y == 100"])
def test_a_point_that_has_run_away_is_not_a_local_optimum(row):
    variables = {"x": {"lower": 0, "start": 1e-140}, "y": {"lower": 0}}
    for start in (POSITIVE, variables):
        assert solve(start, "-x - y", row, generations=150).verdict in ("unbounded", "feasible")


def test_linear_constraints_that_contradict_each_other_are_refuted_before_a_point_runs_away():
    rows = "x >= y + 1", "y >= x + 1", "z^2 <= 4"
    result = solve(POSITIVE | {"z": [0, None]}, "-x - y", *rows, generations=30)
    assert (result.verdict, result.conflict) == ("infeasible", ["c1", "c2"])


@pytest.mark.parametrize(
    ("variables", "rows", "bounds"),
    [
        ({"x": [-3, 10], "y": FREE}, ["x - y == 3", "6 <= y - 3*x <= 8"], ["x >= -3"]),
        ({"x": [0, 10], "y": [0, 10]}, ["abs(x - y) <= 1", "x - y >= 3"], []),
    ],
)
def test_a_conflict_has_no_bound_that_a_linear_program_can_do_without(variables, rows, bounds):
    assert solve(variables, "x", *rows).conflicting_bounds == bounds


@pytest.mark.parametrize(("limit", "needs_it"), [(40, True), (-1, False)])
def test_a_conflict_says_if_it_needs_the_objective_to_be_defined(limit, needs_it):
    result = solve(POSITIVE, "-log(x - 20) - log(y - 30)", f"x + y <= {limit}")
    assert result.verdict == "infeasible"
    assert ("where the objective is defined" in result.message) == needs_it


@pytest.mark.parametrize("unit", [1, 1e9, 1e-5])
def test_a_fixed_cost_written_as_a_rule_is_solved_and_proved_in_any_unit(unit):
    variables = array(8, upper=360 * unit) | {"on": {"shape": [8], "type": "binary"}}
    stock = f"cumsum(x/{unit} - [40, 60, 30, 70, 20, 50, 80, 10])"
    rule = "if x[t] > 0 then on[t] == 1 for t in range(8)"
    result = solve(variables, f"100*sum(on) + sum({stock})", f"{stock} >= 0", rule)
    assert (result.verdict, result.objective) == ("optimal", pytest.approx(540))


def test_rules_that_cannot_hold_are_refuted_before_the_search_is_over():
    rule = "x[i] == 0 or x[i] >= 10 for i in range(5)"
    assert solve(array(5, upper=8), "sum(x)", rule, "sum(x) >= 1", generations=30).proof


def test_the_origin_is_tried():
    variables = {name: array(3, upper=None)["x"] for name in ("make", "buy")}
    rule = "make[i] == 0 or buy[i] >= make[i] + 10 for i in range(3)"
    formulas = "sum(2*buy - 5*make)", rule, "buy <= make + 4"
    assert solve(variables, *formulas, seed=3, target=0).objective == 0
