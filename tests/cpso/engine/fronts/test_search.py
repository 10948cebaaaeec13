"""Fronts whose shape is known, and a front's run as a job."""

from itertools import count, product

import numpy as np
import pytest

import cpso
from cpso.engine import driver
from cpso.engine.observer import Suspended
from cpso.lowering.checking import check


def problem(variables, *objectives, constraints=(), **settings):
    goals = [goal if isinstance(goal, dict) else {"minimize": goal} for goal in objectives]
    return {
        "variables": variables,
        "objectives": goals,
        "constraints": list(constraints),
        "settings": {"seed": 1, "points": 12, **settings},
    }


def arc(**settings):
    """Concave: a weighted sum finds only its ends."""
    square = {"x": [0, 2], "y": [0, 2]}
    return problem(square, "x", "y", constraints=["x^2 + y^2 >= 1"], **settings)


def objectives(result):
    """Checked to be sorted, and to hold the result's own point."""
    values = np.array([point.objectives for point in result.front])
    assert values[:, 0].tolist() == sorted(values[:, 0])
    (own,) = (point for point in result.front if point.x == result.x)
    assert own.objectives[0] == pytest.approx(result.objective)
    return values


def size_shown(seen):
    return next((len(update.best.front) for update in seen.updates[::-1] if update.best), 0)


def timeless(result):
    return result.model_dump(exclude={"elapsed"})


def test_points_lie_on_a_concave_front_from_end_to_end():
    result = cpso.solve(arc())
    values = objectives(result)
    assert np.hypot(*values.T) == pytest.approx(np.ones(12), abs=1e-7)
    assert values[[0, -1]] == pytest.approx(np.array([[0, 1], [1, 0]]), abs=1e-4)
    assert np.hypot(*np.diff(values, axis=0).T).max() < 0.35
    assert result.x["x"] == pytest.approx(result.x["y"], abs=0.15)


def test_nothing_is_claimed_of_a_front():
    result = cpso.solve(problem({"x": [0, 1], "y": [0, 1]}, "x", "y", constraints=["x + y >= 1"]))
    assert (result.verdict, result.stop_reason) == ("feasible", "converged")
    assert (result.bound, result.gap, result.proof) == (None, None, None)
    assert result.constraints[0].shadow_price is None


def test_objectives_keep_their_sense_and_units():
    goals = {"maximize": "-1e9*x^2"}, "1e-9*(x - 2)^2"
    result = cpso.solve(problem({"x": [-1000, 1000]}, *goals))
    x = np.array([point.x["x"] for point in result.front])
    assert objectives(result) == pytest.approx(np.c_[-1e9 * x**2, 1e-9 * (x - 2) ** 2], abs=0)
    assert (len(x), x[0], x[-1]) == pytest.approx((12, 2, 0), abs=1e-4)


def test_three_objectives_cover_a_surface_that_an_equality_sets():
    cube = {"x": {"shape": [3], "lower": 0, "upper": 1}}
    sphere = ["sum(x[i]^2 for i in range(3)) == 1"]
    octant = problem(cube, "x[0]", "x[1]", "x[2]", constraints=sphere, points=30)
    values = objectives(cpso.solve(octant))
    assert np.linalg.norm(values, axis=1) == pytest.approx(np.ones(30), abs=1e-6)
    assert values.max(axis=0).min() > 0.95
    assert (values.min(axis=1) > 0.2).any()


def test_every_piece_of_a_broken_front_is_found(case):
    zdt3 = case("fronts/zdt3")["problem"] | {"settings": {"seed": 1, "points": 20}}
    result = cpso.solve(zdt3)
    pieces = np.histogram(objectives(result)[:, 0], [0, 0.15, 0.35, 0.55, 0.75, 0.86])[0]
    assert (pieces.sum(), pieces.min() > 0) == (20, True)
    assert max(max(point.x["x"][1:]) for point in result.front) < 1e-6


def test_a_small_discrete_front_is_complete():
    gains, costs = np.array([[3, 9, 4, 7, 8, 2, 6], [5, 8, 2, 9, 4, 3, 7]])
    goals = ("+".join(f"{c}*x[{i}]" for i, c in enumerate(row)) for row in (-gains, costs))
    binary = {"x": {"shape": [7], "type": "binary"}}
    result = cpso.solve(problem(binary, *goals, constraints=["sum(x) == 3"], points=40))
    every = {(-gains @ x, costs @ x) for x in product([0, 1], repeat=7) if sum(x) == 3}
    unbeaten = [
        p for p in every if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in every)
    ]
    assert objectives(result).tolist() == sorted(map(list, unbeaten))


@pytest.mark.parametrize("second", ["(x - 1)^4 + 3*(y - 2)^2", "exp((x - 1)^2) + (y - 2)^2", "7"])
def test_objectives_that_agree_give_one_point(second):
    result = cpso.solve(problem({"x": [-5, 5], "y": [-5, 5]}, "(x - 1)^2 + (y - 2)^2", second))
    assert [point.x for point in result.front] == [pytest.approx({"x": 1, "y": 2}, abs=1e-5)]
    assert "do not conflict" in result.message


def test_one_point_of_a_conflict_is_a_compromise():
    result = cpso.solve(problem({"x": [0, 2]}, "x^2", "(x - 2)^2", points=1))
    assert [point.x["x"] for point in result.front] == [pytest.approx(1, abs=0.1)]
    assert "do not conflict" not in result.message


@pytest.mark.parametrize(("prove", "verdict"), [(None, "infeasible"), (False, "unknown")])
def test_an_infeasible_problem_has_an_empty_front(prove, verdict):
    result = cpso.solve(problem({"x": [0, 1]}, "x", "-x", constraints=["x^2 >= 2"], prove=prove))
    assert (result.verdict, result.front, result.conflict) == (verdict, [], ["c1"])


def test_an_unbounded_objective_is_named():
    result = cpso.solve(problem({"x": [0, None]}, "x", {"name": "gain", "maximize": "x"}))
    assert (result.verdict, result.front) == ("unbounded", [])
    assert "'gain'" in result.message


def test_a_front_without_an_end_asks_for_bounds():
    assert "no end" in cpso.solve(problem({"x": [1, None]}, "x", "1/x")).message


def test_a_large_linear_front_is_exact():
    many = {"x": {"shape": [400], "lower": 0, "upper": 1}}
    goals = (f"sum(({cost})*x[i] for i in range(400))" for cost in ("i/399", "1 - i/399"))
    values = objectives(cpso.solve(problem(many, *goals, constraints=["sum(x) >= 1"], points=4)))
    assert values.sum(axis=1) == pytest.approx(np.ones(4), abs=1e-6)


def test_a_point_counts_only_where_every_objective_is_defined():
    partly = objectives(cpso.solve(problem({"x": [-1, 1]}, "x", "-sqrt(x)")))
    assert (len(partly), partly[0, 0], partly[-1, 0]) == pytest.approx((12, 0, 1), abs=1e-2)
    nowhere = cpso.solve(problem({"x": [-2, -1]}, "x", "sqrt(x)"))
    assert (nowhere.feasible, nowhere.verdict, nowhere.front) == (False, "unknown", [])


def test_the_front_grows_in_the_updates_and_watching_changes_nothing(recorder, monkeypatch):
    unwatched = cpso.solve(arc())
    monkeypatch.setattr(driver, "_UPDATE_SECONDS", 0)
    monkeypatch.setattr(driver, "_REPORTING_SHARE", 1e9)
    assert timeless(cpso.solve(arc(), observer=(seen := recorder()))) == timeless(unwatched)
    assert {len(update.best.front) for update in seen.updates if update.best} >= set(range(4, 13))


def test_a_cancel_keeps_the_front(recorder, monkeypatch):
    monkeypatch.setattr(driver, "_UPDATE_SECONDS", 0)
    seen = recorder()
    monkeypatch.setattr(driver, "_REPORTING_SHARE", 1e9)
    seen.interruption = lambda: "cancel" if size_shown(seen) >= 10 else None
    result = cpso.solve(arc(points=100), observer=seen)
    assert result.stop_reason == "cancelled"
    assert 10 <= len(objectives(result)) < 100


def test_the_limits_keep_the_front(monkeypatch):
    result = cpso.solve(arc(points=100, generations=80))
    assert (result.stop_reason, result.generations) == ("generations", 80)
    assert 2 < len(objectives(result)) < 100
    monkeypatch.setattr(driver, "monotonic", count(step=0.01).__next__)
    result = cpso.solve(arc(points=1000, time_limit=10))
    assert result.stop_reason == "time_limit"
    assert 2 < len(objectives(result)) < 1000


@pytest.mark.parametrize("share", [0.2, 0.6, 0.9])
def test_a_resumed_run_ends_as_if_never_suspended(recorder, monkeypatch, share):
    monkeypatch.setattr(driver, "_SUSPEND_GRACE_SECONDS", 1e6)
    monkeypatch.setattr(driver, "_UPDATE_SECONDS", 0)
    model, seen = check(arc()), recorder()
    whole = driver.run(model)
    last_step = whole.generations * share - 5
    seen.interruption = lambda: "suspend" if len(seen.entries) > last_step else None
    with pytest.raises(Suspended):
        driver.run(model, seen)
    resumed = driver.run(model, checkpoint=seen.updates[-1].checkpoint)
    assert timeless(resumed) == timeless(whole)
