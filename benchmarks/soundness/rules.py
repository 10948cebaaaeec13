"""Models with rules such as `x == 0 or x >= 10`, solved by trying each way to meet them."""

import random
from itertools import product

import numpy as np
from scipy.optimize import linprog

from benchmarks.soundness.cases import BINARY, Case, Row, dot, steep


def lot_sizes(rng: random.Random) -> Case:
    """Production over some periods, with a set-up cost in each period that makes anything."""
    count = rng.randint(3, 8)
    demand = [rng.randint(10, 90) for _ in range(count)]
    setup, holding = rng.randint(50, 400), round(rng.uniform(0.5, 3), 2)
    cheapest = [0.0]  # Wagner and Whitin (1958): each batch covers whole periods
    for end in range(1, count + 1):
        stocks = (np.arange(end - k) @ demand[k:end] for k in range(end))
        cheapest.append(min(cheapest[k] + setup + holding * s for k, s in enumerate(stocks)))
    made, ready = ([f"{name}{k}" for k in range(count)] for name in ("q", "on"))
    most = rng.choice([sum(demand), sum(demand), steep(rng), None])
    rows = [(" + ".join(made[:k]), ">=", str(sum(demand[:k]))) for k in range(1, count + 1)]
    stock = " + ".join(f"{left} - {right}" for left, _, right in rows)
    return Case(
        {name: [0, most] for name in made} | dict.fromkeys(ready, BINARY),
        f"{dot([setup] * count, ready)} + {holding}*({stock})",
        rows,
        float(cheapest[-1]),
        rules=[[(q, "<=", "0"), (on, "==", "1")] for q, on in zip(made, ready, strict=True)],
    )


def alternatives(rng: random.Random) -> Case:
    """A linear program with pairs of constraints of which one is enough, and pairs of variables
    of which one is zero."""
    count = rng.randint(2, 6)
    names, most = [f"x{k}" for k in range(count)], [rng.randint(5, 20) for _ in range(count)]
    planted = [rng.randint(0, end) * rng.randint(0, 1) for end in most]

    def side(holds: bool) -> tuple[list[int], int]:
        weights = [rng.randint(-9, 9) for _ in names]
        weights[rng.randrange(count)] = rng.choice([-5, 3, 7])
        return weights, int(np.dot(weights, planted)) + rng.randint(0 if holds else -30, 10)

    def written(weights: list[int], limit: int) -> Row:
        return dot(weights, names), "<=", str(limit)

    choices = [rng.sample([side(True), side(False)], 2) for _ in range(rng.randint(1, 3))]
    rules, rows = [[written(*one) for one in pair] for pair in choices], list[Row]()
    for j in (j for j in range(count - 1) if not planted[j] * planted[j + 1] and rng.randint(0, 1)):
        choices.append([([int(k == one) for k in range(count)], 0) for one in (j, j + 1)])
        spelling = rng.choice(["{}*{}", "min({}, {})"])
        rows.append((spelling.format(*names[j : j + 2]), rng.choice(["<=", "=="]), "0"))
    costs, bounds = [rng.randint(-9, 5) or 1 for _ in names], [[0, end] for end in most]
    programs = (linprog(costs, *zip(*way, strict=True), bounds=bounds) for way in product(*choices))
    best = min(program.fun for program in programs if program.success)
    variables = dict(zip(names, bounds, strict=True))
    return Case(variables, f"{dot(costs, names)} + 1000", rows, best + 1000, rules=rules)


FAMILIES = [lot_sizes, alternatives]
