"""Recognising orders, and searching them."""

from itertools import permutations

import numpy as np
import pytest

import cpso
from cpso.analysis.orders import orders_of
from cpso.engine.heuristics import rearrangements
from cpso.lowering.checking import check
from cpso.model.pausing import never

PAIRS = "for i in range(5) for j in range(i)"
TOUR = "sum(D[p[i], p[(i + 1) % n]] for i in range(n))"


def order(size, **more):
    return {"type": "integer", "shape": [size], "lower": 0, "upper": size - 1} | more


@pytest.mark.parametrize(
    ("constraints", "groups", "other_rows"),
    [
        (["alldifferent(p)"], [[0, 1, 2, 3, 4]], 0),
        ([f"p[i] != p[j] {PAIRS}", "p[0] <= p[1]"], [[0, 1, 2, 3, 4]], 1),
        (["p[i] != p[i+1:] for i in range(1)", "alldifferent(p[1:])"], [[0, 1, 2, 3, 4]], 0),
        ([f"abs(p[i] - p[j]) >= 0.5 {PAIRS}"], [[0, 1, 2, 3, 4]], 0),
        ([f"(p[i] - p[j])^2 >= 1 {PAIRS}"], [[0, 1, 2, 3, 4]], 0),
        ([f"p[{i}] != p[{j}]" for i in range(4) for j in range(i)], [[0, 1, 2, 3]], 0),
        (["alldifferent(p)", "alldifferent(p + arange(5))"], [[0, 1, 2, 3, 4]], 10),
        ([f"abs(p[i] - p[j]) >= 2 {PAIRS}"], [], 10),
        ([f"abs(p[i] - p[j]) <= 1 {PAIRS}"], [], 10),
        ([f"abs(p[i] + p[j]) >= 1 {PAIRS}"], [], 10),
        ([f"abs(z[i] - z[j]) >= 1 {PAIRS}"], [], 10),
        (["p[1:] != p[:-1]"], [], 4),
    ],
)
def test_an_order_is_recognised_however_it_is_written(constraints, groups, other_rows):
    variables = {"p": order(5), "z": {"shape": [5]}}
    found = orders_of(check({"variables": variables, "constraints": constraints}).program, never)
    assert [group.tolist() for group in found.groups] == groups
    assert (~found.implied).sum() == other_rows


@pytest.mark.parametrize("size", [3, 4, 9, 70])
def test_every_move_is_a_permutation(size):
    rng = np.random.default_rng(size)
    moves = [rearrangements.moves_at(size, k, kind) for k in range(size) for kind in (False, True)]
    moves = np.vstack([*moves, *(rearrangements.kick(size, rng) for _ in range(50))])
    assert (np.sort(moves) == np.arange(size)).all()


def on_a_circle(size):
    """Distances between shuffled points of a circle, whose shortest tour goes round it."""
    angles = np.random.default_rng(size).uniform(0, 2 * np.pi, size)
    distances, tour = np.abs(np.exp(1j * angles)[:, None] - np.exp(1j * angles)), angles.argsort()
    return {"D": distances, "n": size}, distances[tour, np.roll(tour, 1)].sum()


def reaches(document, optimum):
    settings = {"seed": 1, "target": optimum + 1e-9, "generations": 300, "prove": False}
    result = cpso.solve(document | {"settings": settings})
    return result.feasible and result.objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("size", "objective", "constraints"),
    [
        (40, TOUR, ["alldifferent(p)"]),
        (20, TOUR, ["p[i] != p[j] for i in range(n) for j in range(i)", "p[3] == 7"]),
        (12, "sum(D*((p[:, None] - p) % n == 1))", ["alldifferent(p)"]),
    ],
)
def test_a_tour_is_found_by_its_stops_or_by_its_positions(size, objective, constraints):
    parameters, optimum = on_a_circle(size)
    document = {"variables": {"p": order(size)}, "parameters": parameters}
    assert reaches(document | {"minimize": objective, "constraints": constraints}, optimum)


def test_values_that_no_variable_has_are_tried():
    document = {
        "variables": {"p": order(8, upper=10**6)},
        "minimize": "sum((p - 500.2)^2)",
        "constraints": ["alldifferent(p)"],
    }
    assert reaches(document, sum((k - 500.2) ** 2 for k in range(497, 505)))


@pytest.mark.parametrize("seed", range(4))
def test_a_continuous_variable_is_solved_for_each_order(seed):
    rng = np.random.default_rng(seed)
    takes, due = rng.integers(1, 30, 12), rng.integers(0, 150, 12)
    document = {
        "variables": {"p": order(12), "late": [-1000, 1000]},
        "parameters": {"takes": takes, "due": due},
        "minimize": "late",
        "constraints": ["alldifferent(p)", "cumsum(takes[p]) - due[p] <= late"],
    }
    earliest_first = due.argsort()
    assert reaches(document, (takes[earliest_first].cumsum() - due[earliest_first]).max())


@pytest.mark.parametrize("seed", range(4))
def test_a_small_order_is_proved(seed):
    rng, size = np.random.default_rng(seed), 6
    costs, spare = rng.integers(1, 99, (size + 1, size + 1)), seed % 2
    document = {
        "variables": {"p": order(size, upper=size - 1 + spare), "on": {"type": "binary"}},
        "parameters": {"D": costs, "n": size},
        "minimize": TOUR + " + 5*on",
        "constraints": ["alldifferent(p)", "if p[1] > p[0] then on == 1", "p[2] >= 3"],
        "settings": {"seed": 1},
    }
    p = np.array(list(permutations(range(size + spare), size)))
    lengths = costs[p, np.roll(p, -1, axis=1)].sum(axis=1) + 5 * (p[:, 1] > p[:, 0])
    result = cpso.solve(document)
    assert (result.proof, result.objective) == ("enumeration", lengths[p[:, 2] >= 3].min())
