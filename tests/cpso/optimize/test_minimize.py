"""`cpso.minimize` and `cpso.trace`, as a SciPy program calls them."""

import json
import runpy
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse, special

import cpso


def two_valleys(x):
    """From 1, a descent ends at 0.96. The deeper valley is at -1.04."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]


def bessel(x):
    """It has no formula. Its least value is at 3.8317, and it has a shallower one at 10.17."""
    return special.j0(x[0])


def bowl(x):
    return np.sum((x - 1) ** 2)


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


@pytest.mark.parametrize("method", [None, "Nelder-Mead", "L-BFGS-B", "SLSQP", "BFGS"])
def test_the_global_optimum_is_found_and_proved_where_scipy_stops_at_a_local_one(method):
    function = Counted(two_valleys)
    result = cpso.minimize(function, [1], method=method, bounds=[(-3, 3)], seed=1)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status, result.traced) == (True, 0, True)
    assert result.verdict == result.result.verdict == "optimal"
    assert result.x == pytest.approx([-1.035579], abs=1e-5)
    assert result.bound <= result.fun == two_valleys(result.x)
    assert result.jac == pytest.approx([0], abs=1e-5)
    assert result.nfev == len(function.points)
    assert all(abs(x[0]) <= 3 for x in function.points)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_trace_is_verified_and_solved_in_any_units(unit):
    result = cpso.minimize(
        lambda x: two_valleys(x / unit) / unit, [unit], bounds=[(-3 * unit, 3 * unit)], seed=1
    )
    assert result.traced
    assert result.x / unit == pytest.approx([-1.035579], abs=1e-3)


def test_cancellation_at_the_answer_is_not_taken_for_a_wrong_trace():
    weights = np.random.default_rng(0).uniform(1e8, 1e9, 300)
    result = cpso.minimize(
        lambda x: np.dot(weights, np.full(300, 1 + x[0] ** 2)) - weights.sum(), [1]
    )
    assert result.traced


def test_of_equal_optima_the_one_near_the_start_is_returned():
    assert cpso.minimize(lambda x: np.sin(x[0]), [17], seed=1).x == pytest.approx(5.5 * np.pi)


def test_the_inverse_hessian_is_that_of_the_optimum_returned():
    result = cpso.minimize(two_valleys, [1], seed=1)
    curvature = 12 * result.x[0] ** 2 - 4
    assert result.x < 0
    assert result.hess_inv == pytest.approx(np.array([[1 / curvature]]))
    bounded = cpso.minimize(two_valleys, [1], bounds=[(-3, 3)], seed=1)
    assert bounded.hess_inv.todense() == pytest.approx(result.hess_inv, rel=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x[0] - x[1], "args": (1,)},
        ({"type": "EQ", "fun": lambda x: [x[0] - 0.5, x[1] - 0.5]},),
        optimize.LinearConstraint([1, 1, 0, 0, 0], ub=1),
        optimize.LinearConstraint(sparse.eye_array(2, 5), [-np.inf, 0.5], 0.5),
        optimize.NonlinearConstraint(
            lambda x: x[:3] ** 2, [0.25, 0, -np.inf], [0.25, 0.25, np.inf]
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_every_form_of_constraint_is_obeyed(constraints):
    result = cpso.minimize(bowl, np.zeros(5), constraints=constraints, seed=1)
    assert result.success
    assert result.x == pytest.approx([0.5, 0.5, 1, 1, 1], abs=1e-4)


def test_integers_and_reals_keep_their_places():
    def cost(x, target):
        return np.sum((x - target) ** 2), None

    given = {"bounds": [(-5, 5)] * 3, "integrality": [1, 0, 1], "jac": True}
    result = cpso.minimize(cost, args=np.array([1.4, 2.4, -3.6]), **given)
    assert result.x == pytest.approx([1, 2.4, -4])
    assert result.jac == pytest.approx([-0.8, 0, -0.8], abs=1e-6)


def test_it_serves_as_a_custom_method_of_scipy():
    def with_gradient(x):
        return two_valleys(x), 4 * x * (x**2 - 1) + 0.3

    options = {"seed": 1, "maxiter": 100}
    result = optimize.minimize(with_gradient, [1], method=cpso.minimize, jac=True, options=options)
    assert result.traced
    assert result.x < 0
    assert result.result.seed == 1


@pytest.mark.parametrize("trace", [None, False])
def test_a_vectorized_function_gets_columns(trace):
    def cost(x):
        assert x.shape[:-1] == (2,)
        return np.sum((x - 1) ** 2, axis=0)

    given = {"vectorized": True, "trace": trace, "evaluations": 60, "seed": 1}
    assert cpso.minimize(cost, bounds=[(-3, 3)] * 2, **given).fun < 1e-2


def test_no_feasible_point_and_no_least_value_are_failures():
    never = {"type": "ineq", "fun": lambda x: -1 - x[0] ** 2}
    result = cpso.minimize(bowl, [0], constraints=never)
    assert (result.success, result.status, result.verdict) == (False, 2, "infeasible")
    result = cpso.minimize(lambda x: x[0], [0])
    assert (result.success, result.status, result.verdict) == (False, 3, "unbounded")


def test_what_cannot_be_traced_is_searched_and_the_message_names_the_line():
    function = Counted(bessel)
    result = cpso.minimize(function, [10], bounds=[(0, 12)], seed=1)
    assert result.x == pytest.approx([3.8317], abs=1e-3)
    assert (result.success, result.traced, result.bound) == (True, False, None)
    assert "test_minimize.py (`return special.j0(x[0])`) uses j0" in result.message
    assert result.nfev == len(function.points)
    with pytest.raises(cpso.Untraceable, match="uses j0"):
        cpso.minimize(bessel, [10], trace=True)


def test_a_budget_is_spent_exactly_and_a_traced_constraint_is_never_broken():
    function, rule = Counted(bessel), {"type": "ineq", "fun": lambda x: x[0] - 5}
    result = cpso.minimize(
        function, [6], bounds=[(0, 12)], constraints=rule, evaluations=25, seed=1
    )
    assert result.success
    assert result.nfev == len(function.points) == 25
    assert min(function.points) >= 5 - 1e-6


def test_an_untraced_constraint_costs_no_extra_call():
    function, rule = Counted(bowl), {"type": "ineq", "fun": lambda x: [0.5, 2] - x}
    given = {"constraints": rule, "trace": False, "evaluations": 40, "seed": 1}
    result = cpso.minimize(function, bounds=[(-3, 3)] * 2, **given)
    assert result.nfev == len(function.points) == 40
    assert result.x[0] <= 0.5 + 1e-6


def test_a_constraint_may_read_what_the_objective_left_behind():
    state = {"wave": 0.0}

    def cost(x):
        state["wave"] = special.j0(x[0])
        return -x[0]

    rule = {"type": "ineq", "fun": lambda x: state["wave"]}
    result = cpso.minimize(cost, [1], bounds=[(0, 4)], constraints=rule, evaluations=40, seed=1)
    assert result.x == pytest.approx([2.4048], abs=0.02)


def test_trials_run_in_other_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        given = {"trace": False, "evaluations": 10, "workers": pool}
        result = cpso.minimize(optimize.rosen, bounds=[(-2, 2)] * 2, **given)
    assert result.nfev == 10
    assert result.fun == optimize.rosen(result.x)


@pytest.mark.parametrize("given", [{}, {"trace": False}, {"trace": False, "evaluations": 500}])
def test_a_callback_in_either_form_stops_the_run(given):
    seen = []

    def newer(intermediate_result):
        assert intermediate_result.fun == optimize.rosen(intermediate_result.x)
        older(intermediate_result.x)

    def older(xk):
        seen.append(xk)
        if len(seen) % 3 == 0:
            raise StopIteration

    for callback in (newer, older):
        result = cpso.minimize(optimize.rosen, [-1, 2], callback=callback, seed=1, **given)
        assert (result.success, result.status, result.nit) == (False, 99, 3)
        assert result.x.tolist() == seen[-1].tolist() == result.result.x["x"]


def test_an_error_in_a_callback_or_at_the_first_point_is_raised():
    with pytest.raises(ZeroDivisionError):
        cpso.minimize(bowl, [0], callback=lambda x: 1 / 0)
    for trace in (None, False, True):
        with pytest.raises(IndexError):
            cpso.minimize(lambda x: x[5], [0], trace=trace)


def test_limits_bind_a_search_by_values_and_only_tiny_ones_bind_formulas():
    function = Counted(optimize.rosen)
    result = cpso.minimize(function, bounds=[(-2, 2)] * 4, trace=False, options={"maxfev": 20})
    assert (result.success, result.status, len(function.points)) == (False, 1, 20)
    few, many = (
        cpso.minimize(optimize.rosen, np.zeros(4), method="Nelder-Mead", options={"maxiter": most})
        for most in (5, 50)
    )
    assert (few.success, few.nit, few.verdict) == (False, 5, "feasible")
    assert many.success
    assert many.fun < 1e-12


def test_disp_shows_a_bar_on_a_terminal_and_then_the_message(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    result = cpso.minimize(bessel, bounds=[(0, 12)], evaluations=10, options={"disp": True})
    shown = capsys.readouterr()
    assert "10 of 10 trials, best" in shown.err
    assert shown.out == result.message + "\n"


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"x0": [[1, 2]]}, ValueError, "one dimension"),
        ({"x0": None}, ValueError, "Give `x0`, or `bounds`"),
        ({"x0": [np.nan, 1]}, ValueError, "finite"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "number of bounds"),
        ({"bounds": [(1, 0)] * 2}, ValueError, "upper bound is less"),
        ({"bounds": (0, 1)}, ValueError, "pair for each"),
        ({"bounds": [(0.2, 0.8)] * 2, "integrality": True}, ValueError, "no value"),
        ({"integrality": [1, 0, 1]}, ValueError, "2 flags"),
        ({"method": "SLSPQ"}, ValueError, "Did you mean 'slsqp'"),
        ({"method": "Newton-CG"}, ValueError, "Jacobian is required"),
        ({"constraints": {"fun": bowl}}, KeyError, "no type"),
        ({"constraints": {"type": "less", "fun": bowl}}, ValueError, "Unknown constraint type"),
        ({"constraints": [bowl]}, TypeError, "dictionaries"),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], 0)}, ValueError, "3 columns"),
        ({"constraints": optimize.NonlinearConstraint(abs, [0] * 3, 1)}, ValueError, "2 values"),
        ({"fun": lambda x: x}, ValueError, "scalar value"),
        ({"fun": lambda x: x, "x0": None, "bounds": [(0, 1)] * 2}, ValueError, "scalar value"),
        ({"fun": lambda x: None}, TypeError, "returned None"),
        ({"time_limit": -1}, cpso.InvalidProblem, "time_limit"),
        ({"workers": 0}, ValueError, "1 or more"),
    ],
)
def test_a_bad_argument_is_explained(given, error, words):
    with pytest.raises(error, match=words):
        cpso.minimize(**{"fun": bowl, "x0": [0, 0]} | given)


def test_a_misspelt_option_gets_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="Did you mean 'time_limit'"):
        cpso.minimize(bowl, [0], time_limt=1)


def test_a_traced_document_is_plain_json_that_solves_alike():
    rule = {"type": "ineq", "fun": lambda x: x[0] + 0.5}
    document = cpso.trace(two_valleys, [1], bounds=[(-3, None)], constraints=rule, seed=1)
    assert json.loads(json.dumps(document)) == {
        "variables": {"x": {"shape": [1], "lower": -3, "start": [1]}},
        "minimize": "(x[0]^2 - 1)^2 + 0.3*x[0]",
        "constraints": [{"name": "c1", "expression": "x[0] + 0.5 >= 0"}],
        "settings": {"seed": 1},
    }
    assert cpso.solve(document).x["x"] == pytest.approx([0.96015], abs=1e-4)


def test_a_service_solves_formulas_and_has_this_process_evaluate_the_rest(service):
    def stop(x):
        raise StopIteration

    with cpso.Client(service.url) as client:
        result = cpso.minimize(two_valleys, [1], bounds=[(-3, 3)], client=client)
        assert (result.verdict, result.x[0] < 0) == ("optimal", True)
        result = cpso.minimize(bessel, bounds=[(0, 12)], evaluations=8, client=client)
        assert (result.traced, result.nfev, result.fun) == (False, 8, bessel(result.x))
        given = {"evaluations": 10**5, "client": client, "callback": stop}
        result = cpso.minimize(bessel, bounds=[(0, 12)], **given)
        assert (result.status, result.result.stop_reason) == (99, "cancelled")


def test_the_example_finds_a_better_site_than_scipy():
    example = runpy.run_path(
        Path(__file__).parents[3] / "examples/numpy_function.py", run_name="__main__"
    )
    assert example["best"].verdict == "optimal"
    assert example["best"].fun < example["local"].fun - 1
