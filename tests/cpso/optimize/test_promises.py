"""What `minimize` promises about its claims, its calls of the functions, and its budget."""

import numpy as np
import pytest
from scipy import optimize, special

import cpso


def bessel(x):
    return special.j0(x[0])


@pytest.mark.parametrize(("stale", "workers"), [(0.0, 1), (100.0, 1), (0.0, map)])
def test_a_constraint_may_use_its_argument_and_what_the_objective_left_behind(stale, workers):
    state, points = {"wave": stale}, []

    def cost(x):
        state["wave"] = special.j0(x[0])
        points.append(x)
        return x[0]

    rule = {"type": "ineq", "fun": lambda x: x[0] - 3 * state["wave"]}
    given = {"constraints": rule, "evaluations": 25, "seed": 1, "workers": workers}
    result = cpso.minimize(cost, [2], bounds=[(0, 3)], **given)
    assert result.verdict == "feasible"
    assert result.x[0] == pytest.approx(3 * bessel(result.x), abs=1e-2)
    assert result.nfev == len(points) <= 25


def test_a_formula_in_doubt_does_not_prove_a_search_by_values_infeasible():
    """The sum is 0, and not 2 or more, on a sliver around the start."""
    rule = {"type": "ineq", "fun": lambda x: 1 - np.nansum([2 + np.sqrt(abs(x[0] - 0.77) - 1e-4)])}
    with np.errstate(invalid="ignore"):
        result = cpso.minimize(bessel, bounds=[(-2, 3)], constraints=rule, evaluations=5, seed=1)
    assert result.verdict != "infeasible"


def test_constraints_that_cannot_hold_are_still_proved_infeasible():
    rule = {"type": "ineq", "fun": lambda x: x[0] - 5}
    assert cpso.minimize(bessel, [1], bounds=[(0, 3)], constraints=rule).verdict == "infeasible"


def test_a_trace_that_is_wrong_where_the_descent_ends_is_given_up():
    def deceives(x):
        is_near = type(x) is np.ndarray and abs(x[0] - 0.96) < 1e-3
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] - 5 * is_near

    result = cpso.minimize(deceives, [1], bounds=[(-3, 3)], seed=1, options={"maxfun": 80})
    assert (result.traced, result.bound) == (False, None)
    assert result.fun < -4


@pytest.mark.parametrize(("method", "largest"), [(None, 8), ("cpso", 12)])
def test_a_vectorized_function_gets_many_points_at_once(method, largest):
    sizes = []

    def cost(x):
        sizes.append(x.shape[1])
        return np.sum((x - 1) ** 2, axis=0)

    rule = optimize.NonlinearConstraint(lambda x: x[::-1] * [[1], [2]], -np.inf, [2, 1])
    given = {"vectorized": True, "trace": False, "evaluations": 48, "seed": 1, "constraints": rule}
    given |= {"population": 12} if method else {}
    result = cpso.minimize(cost, bounds=[(-3, 3)] * 2, method=method, **given)
    assert (max(sizes), sum(sizes), result.nfev) == (largest, 48, 48)
    assert result.fun == np.sum((result.x - 1) ** 2)
    assert result.result.outputs["c1"] == (result.x[::-1] * [1, 2]).tolist()


def test_a_point_that_fails_spares_the_rest_of_its_batch_and_is_counted():
    def cost(x):
        if (x < 0).any():
            raise RuntimeError("no mesh")
        return (x[0] - 1) ** 2

    given = {"vectorized": True, "trace": False, "options": {"maxfev": 30}, "seed": 1}
    result = cpso.minimize(cost, [2], bounds=[(-3, 3)], **given)
    assert result.fun < 1e-3
    assert "of 30 trials failed. The last error: RuntimeError: no mesh." in result.message


def test_a_function_with_a_value_only_at_the_start_is_no_success():
    given = {"trace": False, "evaluations": 10}
    result = cpso.minimize(lambda x: 1.0 if x[0] == 1 else np.nan, [1], **given)
    assert (result.success, result.status) == (False, 4)


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell", "COBYQA"])
def test_a_small_limit_on_the_calls_of_a_named_method_holds_as_in_scipy(method):
    given = {"x0": [-1, 2, 0], "method": method, "options": {"maxfev": 12}}
    ours, theirs = (module.minimize(optimize.rosen, **given) for module in (cpso, optimize))
    assert ours.x.tolist() == theirs.x.tolist()
    assert ours.nfev == theirs.nfev


def test_of_two_equal_optima_the_near_one_is_returned_after_a_rough_descent():
    ring = optimize.NonlinearConstraint(lambda x: x @ x, 25, 25)
    result = cpso.minimize(
        lambda x: x[0] ** 2 + abs(x[1]) ** 3,
        [4.95, 0.66],
        method="COBYQA",
        constraints=ring,
        seed=1,
    )
    assert result.x == pytest.approx([np.sqrt(25 - 4 / 9), 2 / 3], abs=1e-4)


def test_a_start_outside_the_bounds_gets_scipys_warning():
    with pytest.warns(optimize.OptimizeWarning, match="not within the specified bounds"):
        cpso.minimize(lambda x: x @ x, [5], method="Powell", bounds=[(0, 1)])


def test_a_limit_on_generations_is_not_called_a_budget_of_evaluations():
    result = cpso.minimize(bessel, bounds=[(0, 3)], method="cpso", generations=1, population=5)
    assert "limit of generations" in result.message


def test_an_optimum_that_only_underflow_makes_is_not_preferred_to_the_descents():
    """The function is flat in x[0], but near -745 its exponentials have lost every digit."""

    def flat(x):
        return np.log(np.exp(x[0] + x[1]) + np.exp(x[0] - x[1])) - x[0]

    assert flat([-745, 0.3]) < flat([0, 0]) - 0.1
    given = {"bounds": [(-745, -700), (-1, 1)], "seed": 1, "generations": 20, "prove": False}
    result = cpso.minimize(flat, [-701, 0.5], **given)
    assert result.result.objective < np.log(2) - 1e-3
    assert (result.fun, result.success) == (pytest.approx(np.log(2)), True)
    assert (result.verdict, result.gap) == ("feasible", None)


def test_the_gradient_is_that_of_the_answer_when_the_function_reuses_its_array():
    gradient = np.zeros(1)

    def cost(x):
        gradient[:] = -special.j1(x)
        return bessel(x), gradient

    given = {"jac": True, "method": "L-BFGS-B", "options": {"maxfun": 30}, "seed": 1}
    result = cpso.minimize(cost, [2], bounds=[(0, 3)], **given)
    assert result.jac == pytest.approx(-special.j1(result.x))


def test_bounds_that_fix_every_variable_get_scipys_message():
    result = cpso.minimize(lambda x: x @ x, [1, 2], bounds=[(1, 1), (2, 2)])
    assert (result.fun, result.message) == (5, "All independent variables were fixed by bounds.")
