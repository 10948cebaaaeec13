"""Whatever the model, a run ends without an error, and says only what is true of its point."""

import json
import random

import pytest

import cpso
from cpso.language.functions import FUNCTIONS
from cpso.model.operations import OPERATIONS

DOMAINS = [
    *(
        [low, high]
        for low, high in [(-3, 3), (0, 1), (2, 2), (0, 1e-9), (-1e9, 1e12), (1e-30, 1e30)]
    ),
    *([low, high] for low, high in [(0, None), (None, -5), (None, None), (-1.7e308, 1.7e308)]),
    {"type": "binary"},
    {"type": "integer"},
    {"type": "integer", "lower": -4, "upper": 9, "start": 2.5},
    {"type": "integer", "lower": 0, "upper": 1e18},
    {"values": [-2, 0.5, 1000]},
    {"values": [3]},
    {"lower": 0, "start": 1e7},
]
NUMBERS = ["0", "1", "2", "0.5", "-3", "1e-8", "1e9", "1e200"]


def formula(rng, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.15:
        return rng.choice([*"aabbcc", "v[0]", "sum(v)", f"({rng.choice(NUMBERS)})"])
    a, b, c = (formula(rng, depth - 1) for _ in range(3))
    if kind < 0.7:
        return f"({a} {rng.choice('++--***/^')} {b})"
    if kind < 0.75:
        return f"where({a} {rng.choice(['<', '>=', '=='])} {b}, {c}, {a})"
    if kind < 0.8:
        return (
            f"{rng.choice(['sum', 'prod', 'min', 'max'])}(abs(v[i] - {a}) for i in range(len(v)))"
        )
    name = rng.choice(sorted(OPERATIONS.keys() & FUNCTIONS))
    return f"{name}({', '.join([a, b][: OPERATIONS[name].arity])})"


def random_problem(seed):
    rng = random.Random(seed)
    array = rng.choice(
        [d for d in DOMAINS if isinstance(d, dict)] + [{"lower": -1, "upper": 2}] * 5
    )
    return {
        "variables": {name: rng.choice(DOMAINS) for name in "abc"}
        | {"v": array | {"shape": [rng.choice([1, 1, 3, 3, 3, 150])]}},
        rng.choice(["minimize", "maximize"]): formula(rng, rng.randrange(4)),
        "constraints": [
            f"{formula(rng, rng.randrange(3))} {rng.choice(['<=', '>=', '=='])} {formula(rng, 1)}"
            for _ in range(rng.randrange(4))
        ],
        "settings": {
            "seed": seed,
            "method": rng.choice(["auto"] * 6 + ["cpso", "penalty"]),
            "generations": rng.choice([20, 200]),
            "time_limit": 0.5,
            "tolerance": rng.choice([1e-6, 1e-6, 0, 0.1]),
        },
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # sockets of earlier tests
@pytest.mark.parametrize("batch", range(4))
def test_random_models(batch):
    solved = 0
    for seed in range(25 * batch, 25 * batch + 25):
        problem = random_problem(seed)
        try:
            result = cpso.solve(problem)
        except cpso.InvalidProblem:
            continue
        fresh = cpso.evaluate(problem, result.x)
        assert "allowed values" not in fresh.message, problem
        assert (result.feasible, result.objective) == (fresh.feasible, fresh.objective), problem
        assert json.dumps(result.model_dump(), allow_nan=False)
        solved += 1
    assert solved >= 15
