"""On random models, no verdict, bound, price or conflict is false."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog

import cpso
from tests.cpso.random_models import (
    around_an_optimum,
    feasible_objectives,
    in_units,
    small_model,
)


def solve(problem, seed, **settings):
    settings = {"seed": seed, "generations": 40, "time_limit": 600, **settings}
    return cpso.solve(problem | {"settings": settings})


def assert_no_sample_contradicts(problem, seed, unit=1.0):
    result, samples = solve(problem, seed), feasible_objectives(problem)
    least = samples.min(initial=np.inf)
    room = 2e-4 * abs(least if samples.size else 0) + 1e-6 * unit
    assert result.verdict != "infeasible" or not samples.size, problem
    assert result.bound is None or result.bound <= least + room / 10, problem
    assert result.verdict != "optimal" or result.objective <= least + room, problem
    if result.verdict == "unbounded":
        assert re.search(r"log|1/|\^-2", problem["minimize"]), problem
    if result.verdict == "locally_optimal":
        nearby = feasible_objectives(problem, np.array(list(result.x.values())), 2000)
        assert nearby.min(initial=np.inf) >= result.objective - room, problem


@pytest.mark.parametrize("seed", range(40))
def test_no_sample_beats_a_bound(seed):
    assert_no_sample_contradicts(small_model(seed), seed)


@pytest.mark.parametrize("seed", range(100, 125))
def test_no_sample_beats_a_bound_in_odd_units(seed):
    unit, problem = in_units(small_model(seed), seed)
    assert_no_sample_contradicts(problem, seed, unit)


@pytest.mark.parametrize("seed", range(20))
def test_a_known_optimum_is_proved_with_its_prices(seed):
    known = around_an_optimum(seed)
    result = solve(known.problem, seed, generations=None)
    assert (result.verdict, result.stop_reason) == ("optimal", "converged")
    assert result.objective == pytest.approx(known.objective, rel=1e-6)
    assert result.bound <= known.objective + 1e-7
    for row, dual in zip(result.constraints, known.duals, strict=True):
        if row.shadow_price is not None:
            assert row.shadow_price == pytest.approx(-dual, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_units_change_no_optimum_and_no_price(seed):
    known = around_an_optimum(seed)
    unit, problem = in_units(known.problem, seed)
    result = solve(problem, seed, generations=200)
    assert result.verdict in ("optimal", "locally_optimal")
    assert result.objective / unit == pytest.approx(known.objective, rel=1e-4)
    for row, dual in zip(result.constraints, known.duals, strict=True):
        if row.shadow_price is not None:
            assert row.shadow_price / unit == pytest.approx(-dual, rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("seed", range(200, 220))
def test_a_price_is_the_change_on_solving_again(seed):
    problem, shift = small_model(seed), 1e-4
    problem["constraints"].append("a + b + 0.5*c <= 1.23")
    result = solve(problem, seed)
    start = {
        name: {"lower": ends[0], "upper": ends[1], "start": result.x[name]}
        if isinstance(ends, list)
        else {"values": [result.x[name]]}
        for name, ends in problem["variables"].items()
    }
    for k, row in enumerate(result.constraints):
        if row.shadow_price is None or result.verdict != "optimal":
            continue
        left, _, level = problem["constraints"][k].rpartition(" ")
        rows = problem["constraints"].copy()
        rows[k] = f"{left} {float(level) + shift}"
        again = solve(
            problem | {"variables": start, "constraints": rows}, seed, generations=8, prove=False
        )
        change = (again.objective - result.objective) / shift
        assert change == pytest.approx(row.shadow_price, rel=0.05, abs=0.02), (problem, k)


@pytest.mark.parametrize("seed", range(300, 320))
def test_a_model_around_a_feasible_point_is_neither_infeasible_nor_unbounded(seed):
    """Its objective is at least -1, and its rows are equalities through the point."""
    problem, rng = small_model(seed), np.random.default_rng(seed)
    formulas = [problem["minimize"], *(row.rsplit(" ", 2)[0] for row in problem["constraints"])]
    x, free = dict(zip("abc", rng.uniform(0.5, 2, 3).round(2), strict=True)), [None, None]
    variables = {name: [free, [0, None], [-3, 3]][rng.integers(3)] for name in x}
    levels = [cpso.evaluate({"variables": variables, "minimize": f}, x).objective for f in formulas]
    rows = [f"{f} == {v!r}" for f, v in zip(formulas, levels, strict=True) if v is not None]
    problem = {"variables": variables, "minimize": "(a - b)^2 + sin(c)", "constraints": rows}
    result = solve(problem, seed, generations=25)
    assert result.verdict not in ("infeasible", "unbounded"), problem
    assert result.bound is None or result.bound <= cpso.evaluate(problem, x).objective + 1e-5, (
        problem
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_conflict_is_infeasible_alone_and_needs_every_member(seed):
    rng = np.random.default_rng(seed)
    matrix, limits = rng.integers(-4, 5, (7, 4)), rng.integers(1, 9, 7)
    matrix[:, 0] += matrix[:, 0] == 0
    matrix[-1], limits[-1] = -matrix[:3].sum(axis=0), -limits[:3].sum() - 1
    members = {f"c{k + 1}": member for k, member in enumerate(zip(matrix, limits, strict=True))}
    rows = [
        " + ".join(f"({c})*x{j}" for j, c in enumerate(a)) + f" <= {b}" for a, b in members.values()
    ]
    for j, axis in enumerate(np.eye(4)):
        members |= {f"x{j} <= 6": (axis, 6), f"x{j} >= -6": (-axis, 6)}
    variables = {f"x{j}": [-6, 6] for j in range(4)}
    result = solve({"variables": variables, "minimize": "x0", "constraints": rows}, seed)

    def can_hold(names):
        left, right = zip((np.zeros(4), 0), *(members[name] for name in names), strict=True)
        return linprog(np.zeros(4), left, right, bounds=(None, None)).success

    conflict = {*result.conflict, *result.conflicting_bounds}
    assert result.verdict == "infeasible"
    assert not can_hold(conflict)
    if result.proof == "linear_program":
        assert all(can_hold(conflict - {name}) for name in conflict)
