"""Each heuristic alone, on a problem of the kind that it is for."""

import numpy as np
import pytest

from cpso.engine import driver
from cpso.engine.core import checkpoint
from cpso.engine.core.findings import Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.engine.heuristics.hopping import BasinHopping
from cpso.engine.heuristics.multistart import FirstDescent, Multistart, PlainCall
from cpso.engine.heuristics.mutation import Mutation
from cpso.engine.heuristics.neighbours import DiscreteHopping, DiscreteWalk
from cpso.engine.heuristics.pump import FeasibilityPump, OuterApproximation
from cpso.engine.heuristics.recombination import recombine
from cpso.engine.heuristics.repair import Repair
from cpso.engine.heuristics.scans import CoordinateScan, GradientSweep
from cpso.engine.heuristics.subproblems import SubproblemSearch
from cpso.engine.heuristics.swarm import SwarmSearch
from cpso.engine.heuristics.tree_dives import TreeDive
from cpso.engine.heuristics.variable_projection import VariableProjection
from cpso.engine.heuristics.vertices import VertexSearch
from cpso.engine.local.search import LocalSearch
from cpso.engine.provers.enumeration import Enumeration
from cpso.engine.provers.highs import DirectSolve
from cpso.engine.provers.least_squares import LinearLeastSquares
from cpso.engine.provers.scip import BranchAndBound
from cpso.engine.provers.trees import IntervalBranching, LinearBranching
from cpso.lowering.checking import check
from cpso.solvers import sidecar


class Alone:
    """A search that has one heuristic, and ends when that reaches the optimum."""

    def __init__(self, kind, problem, optimum=-np.inf, proves=False):
        self.kind, self.optimum, self.proves = kind, optimum, proves
        self.bound, self.steps = -np.inf, 0
        model = check(problem | {"settings": {"seed": 1, "time_limit": 600}})
        self.result = driver.run(model, search=self.begin)

    def begin(self, run):
        problem, meter = SearchProblem(run), Meter(run)
        self.pool = Pool(problem, run, meter)
        self.parts = problem, self.pool, LocalSearch(problem, self.pool, meter, run.rng), meter
        self.heuristic = self.kind(*self.parts, run.rng)
        self.applied, self.first = self.heuristic.applies(), self.pool.best.rank
        return self

    def step(self):
        if not self.heuristic.applies() or self.steps == 400:
            return "generations"
        self.steps += 1
        if certificate := self.heuristic.step():
            self.bound = max(self.bound, certificate.bound)
        best = self.pool.best
        found = best.feasible and best.objective <= self.optimum + 1e-6
        proved = self.bound >= self.optimum - 1e-3 * abs(self.optimum)
        return "converged" if found and (proved or not self.proves) else None

    def findings(self, hurried):
        return Findings()

    def close(self):
        self.heuristic.close()


def array(size, lower, upper, **more):
    return {"shape": [size], "lower": lower, "upper": upper, **more}


def rastrigin(size):
    term = "(x[i] - 1)^2 + 10 - 10*cos(2*pi*(x[i] - 1))"
    return {
        "variables": {"x": array(size, -4, 5)},
        "minimize": f"sum({term} for i in range({size}))",
    }


def tracking(size):
    """Each n[i] is 3 and each y[i] 3.2, at a cost of 0.04."""
    return {
        "variables": {"n": array(size, 0, 9, type="integer"), "y": array(size, 0, 9)},
        "minimize": f"sum((y[i] - 3.4)^2 for i in range({size}))",
        "constraints": [f"y[i] == n[i] + 0.2 for i in range({size})"],
    }


def knapsack(size):
    """With its optimum, by trying every load."""
    weights, values = np.random.default_rng(0).integers(5, 60, (2, size))
    loads, room = np.argwhere(np.ones([2] * size)), int(weights.sum() // 2)
    problem = {
        "variables": {"x": {"shape": [size], "type": "binary"}},
        "parameters": {"w": weights.tolist(), "v": values.tolist()},
        "minimize": f"-sum(v[i]*x[i] for i in range({size}))",
        "constraints": [f"sum(w[i]*x[i] for i in range({size})) <= {room}"],
    }
    return problem, -float((loads @ values)[loads @ weights <= room].max())


VALLEY = {"variables": {"a": [-2, 2], "b": [-2, 2]}, "minimize": "9*(b - a^2)^2 + (1 - a)^2"}
FROM_A_START = VALLEY | {"variables": {"a": {"start": -1.2}, "b": {"start": 1}}}
HYPERBOLA = {
    "variables": {"a": [0, 4], "b": [0, 4]},
    "minimize": "-a*b",
    "constraints": ["a^2 + 4*b^2 <= 8"],
}
CIRCLE = {
    "variables": {"a": [-3, 3], "b": [-3, 3]},
    "minimize": "a + b",
    "constraints": ["a^2 + b^2 == 2", "a*b == 1", "a^3 + b^3 <= 0"],
}
ECONOMIES = {
    "variables": {"x": array(6, 0, 4)},
    "minimize": "sum((i + 1)*sqrt(x[i]) for i in range(6))",
    "constraints": ["sum(x) == 8"],
}
FACTORS = {
    "variables": {"n": array(2, 2, 2000, type="integer")},
    "minimize": "sum(n)",
    "constraints": ["n[0]*n[1] == 1009*1013"],
}
TIMES = np.linspace(0, 9, 60)
WAVE = {
    "variables": {name: [None, None] for name in "abw"},
    "parameters": {"t": TIMES.tolist(), "y": (700 * np.sin(5.3 * TIMES) + 4e3).tolist()},
    "fit": "y ~ a*sin(w*t) + b",
}
LINE = {
    "variables": {name: [None, None] for name in "ab"},
    "parameters": {"t": [2001, 2002, 2003], "y": [0, 2.5, 2]},
    "fit": "y ~ a*t + b",
}
STAIRS = {
    "variables": {"x": array(4, -50, 50)},
    "minimize": "sum(floor(abs(x[i] - 7) + k/300) for i in range(4) for k in range(270))",
}
CASES = {
    FirstDescent: (FROM_A_START, 0),
    PlainCall: (FROM_A_START, 0),
    Multistart: (rastrigin(1), 0),
    BasinHopping: (rastrigin(2), 0),
    SwarmSearch: (rastrigin(2), 0),
    CoordinateScan: (rastrigin(12), 0),
    GradientSweep: (rastrigin(300), 0),
    Mutation: (STAIRS, 0),
    Repair: (CIRCLE, -2),
    VertexSearch: (ECONOMIES, 6),
    DiscreteWalk: knapsack(14),
    SubproblemSearch: knapsack(14),
    DiscreteHopping: (tracking(3), 0.12),
    FeasibilityPump: (tracking(200), 8),
    TreeDive: (FACTORS, 1009 + 1013),
    VariableProjection: (WAVE, 0),
}
PROVERS = {
    Enumeration: knapsack(9),
    DirectSolve: knapsack(14),
    BranchAndBound: (HYPERBOLA, -2),
    LinearBranching: knapsack(14),
    IntervalBranching: (HYPERBOLA, -2),
    LinearLeastSquares: (LINE, 1.5),
}


@pytest.mark.parametrize("kind", CASES)
def test_it_finds_the_optimum_and_its_state_can_be_stored(kind):
    problem, optimum = CASES[kind]
    alone = Alone(kind, problem, optimum)
    assert alone.applied and alone.pool.best.rank < alone.first
    assert alone.result.feasible
    assert alone.result.objective == pytest.approx(optimum, abs=1e-5)
    stored, other = checkpoint.encode(alone.heuristic.state()), kind(*alone.parts, None)
    other.restore(checkpoint.decode(stored))
    assert checkpoint.encode(other.state()) == stored


@pytest.mark.parametrize("kind", PROVERS)
def test_it_finds_the_optimum_and_bounds_it(kind):
    problem, optimum = PROVERS[kind]
    alone = Alone(kind, problem, optimum, proves=True)
    assert alone.result.objective == pytest.approx(optimum, abs=1e-5)
    assert optimum - 1e-3 * abs(optimum) <= alone.bound <= optimum + 1e-6


@pytest.mark.parametrize(
    "kind",
    [
        Enumeration,
        DirectSolve,
        LinearBranching,
        LinearLeastSquares,
        DiscreteWalk,
        FeasibilityPump,
        OuterApproximation,
        TreeDive,
        VariableProjection,
        Repair,
        VertexSearch,
    ],
)
def test_it_stays_out_of_a_problem_of_another_kind(kind):
    assert not Alone(kind, VALLEY).applied


def capacitors(size):
    """Each one that is switched on costs 1, and halves a loss that is 0.5 or 9 without it."""
    return {
        "variables": {"on": {"shape": [size], "type": "binary"}, "loss": array(size, 0, 20)},
        "parameters": {"load": [0.5, 9] * (size // 2)},
        "minimize": "sum(on + loss)",
        "constraints": ["loss*(1 + on) == load"],
    }


def test_outer_approximation_changes_many_choices_in_one_step():
    problem, pool, local, meter = Alone(OuterApproximation, capacitors(60)).parts
    pool.offer(np.append(np.ones(60), [0.25, 4.5] * 30))
    heuristic = OuterApproximation(problem, pool, local, meter, np.random.default_rng(0))
    assert problem.traits.is_mostly_nonconvex and heuristic.applies()
    heuristic.step()
    heuristic.close()
    assert pool.best.objective == pytest.approx(30 * 0.5 + 30 * 5.5)


def test_a_mostly_nonconvex_model_starts_from_its_rounded_relaxation():
    _, pool, local, _ = Alone(OuterApproximation, capacitors(60)).parts
    assert not pool.best.feasible
    local.round_off(local.root)
    assert pool.best.objective == pytest.approx(30 * 0.5 + 30 * 5.5)


def test_a_plan_that_is_feasible_only_within_the_tolerance_is_found():
    """The area was rounded up, so that both constraints must give a little."""
    problem = {
        "variables": {"a": [0, 9], "b": [0, 9], "n": {"type": "binary"}},
        "minimize": "a + n",
        "constraints": ["a*b >= 1.0000015", "a + b + n <= 2"],
    }
    local = Alone(OuterApproximation, problem).parts[2]
    assert local.descend(np.array([1.5, 0.5, 0])).feasible


def test_a_plan_is_mended_around_the_constraint_that_it_breaks():
    problem = {
        "variables": {"n": array(120, 0, 9, type="integer")},
        "minimize": "sum(n)",
        "constraints": ["n[2*i]^2 + n[2*i + 1]^2 == 25 for i in range(60)"],
    }
    parts = Alone(OuterApproximation, problem).parts
    pool, heuristic = parts[1], SubproblemSearch(*parts, np.random.default_rng(0))
    pool.offer(np.append([3.0, 4] * 59, [3, 3]))
    assert not pool.best.feasible and heuristic.applies()
    heuristic.step()
    assert pool.best.feasible


def test_a_neighbourhood_search_at_the_optimum_moves_to_worse_points_and_keeps_the_best():
    problem, optimum = knapsack(14)
    alone = Alone(SubproblemSearch, problem, optimum)
    search, centres = alone.heuristic, set()
    for _ in range(30):
        search.step()
        centres.add(round(search.objective, 6))
    search.close()
    assert alone.pool.best.objective == pytest.approx(optimum)
    assert optimum + 1e-3 < max(centres) <= optimum + 0.15 * abs(optimum)


def test_no_short_search_follows_one_that_had_to_be_given_up(monkeypatch):
    dives = Alone(TreeDive, FACTORS, np.inf).parts
    problem, pool, _, meter = dives
    pool.best.rank = pool.best.key(np.full(1 + problem.program.row_count, np.nan))
    search, prover = (kind(*dives, np.random.default_rng(0)) for kind in (TreeDive, BranchAndBound))
    assert search.applies() and prover.applies()
    monkeypatch.setattr(TreeDive, "patience", -1.0)
    monkeypatch.setattr(sidecar, "result_of", lambda turn, pause: pause())
    search.step()
    assert meter.scip_hangs and not search.applies() and not prover.applies()


def test_recombination_takes_the_better_part_of_each_point():
    problem, _, local, meter = Alone(Multistart, rastrigin(4), np.inf).parts
    a, b = np.array([1.0, 3, 1, 0]), np.array([2.0, 1, -1, 1])
    assert recombine(problem, local.refiner.derivatives, meter, a, b) == pytest.approx(np.ones(4))


def test_the_lagrangian_leads_hopping_to_the_optimum_in_fewer_solves(monkeypatch):
    problem = {
        "variables": {"n": {"shape": [20], "type": "binary"}, "y": array(20, 0, 9)},
        "parameters": {"c": (np.random.default_rng(0).permutation(20) + 1).tolist()},
        "minimize": "sum(c*y)",
        "constraints": ["y^2 >= 3*n + 1", "sum(n) == 5"],
    }
    optimum = sum(range(21)) + sum(range(6))  # each y is 1, and the five cheapest are 2
    guided = Alone(DiscreteHopping, problem, optimum)
    monkeypatch.setattr("cpso.engine.heuristics.neighbours._GUIDED_SHARE", 0.0)
    assert guided.result.objective == pytest.approx(optimum)
    assert 2 * guided.steps < Alone(DiscreteHopping, problem, optimum).steps


@pytest.mark.parametrize("room", [0, 1e-12, 1e-11, 1e-10, 3e-10, 1e-9, 1e-8])
def test_rounding_in_a_row_of_pinned_variables_does_not_stop_local_solves(room):
    problem = tracking(4)
    a, b = np.random.default_rng(0).uniform(1, 20, (2, 30))
    problem["variables"] |= {"p": array(30, 700, 4400), "q": array(30, 133.21, 900)}
    problem["parameters"] = {"a": a, "b": b, "c": 700 * a + 133.21 * b + room}
    problem["constraints"] += ["a*p + b*q == c"]
    alone = Alone(Multistart, problem, 0.16)
    assert alone.result.objective == pytest.approx(0.16)
