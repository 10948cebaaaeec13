"""Times what `cpso.minimize` adds to `cpso.solve`, and the tracing of functions of much data."""

from collections.abc import Callable
from functools import partial
from statistics import median
from time import process_time

import numpy as np

import cpso

ROUNDS = 15
POINTS = 100_000


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def sheet(size):
    return 2 * np.pi * size[0] * (size[0] + size[1])


HOLDS = {"type": "ineq", "fun": lambda size: np.pi * size[0] ** 2 * size[1] - 330}
SMALL = {
    "six-hump camel": {"fun": camel, "x0": [1, 1], "bounds": [(-3, 3)] * 2},
    "Rosenbrock in 10 variables": {"fun": rosenbrock, "x0": np.zeros(10)},
    "drinks can": {"fun": sheet, "x0": [5, 5], "bounds": [(1, 40)] * 2, "constraints": HOLDS},
}


def milliseconds(*calls: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """The median CPU time of each call. They take turns, after one round that is not counted."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + rounds):
        for call, taken in zip(calls, times, strict=True):
            began = process_time()
            call()
            taken.append(1000 * (process_time() - began))
    return [median(taken[1:]) for taken in times]


def large_functions() -> dict[str, tuple[Callable[..., object], int]]:
    """Each with its number of variables."""
    rng = np.random.default_rng(0)
    t, features = np.linspace(0, 5, POINTS), rng.normal(size=(POINTS, 5))
    y, signs = np.exp(-t) + rng.normal(0, 0.1, POINTS), rng.choice([-1.0, 1.0], POINTS)
    return {
        "decay": (lambda p: np.sum((p[0] * np.exp(-p[1] * t) + p[2] - y) ** 2), 3),
        "logistic regression": (lambda w: np.logaddexp(0, -signs * (features @ w)).mean(), 5),
    }


def main() -> None:
    for name, given in SMALL.items():
        solve = partial(cpso.solve, cpso.trace(**given, seed=1))
        ours, formula = milliseconds(partial(cpso.minimize, **given, seed=1), solve)
        print(f"{name}: minimize {ours:.0f} ms, solve {formula:.0f} ms, {ours - formula:+.0f} ms")
    for name, (function, size) in large_functions().items():
        (taken,) = milliseconds(partial(cpso.trace, function, np.ones(size)), rounds=3)
        print(f"{name} on {POINTS:,} points: traced and verified in {taken:.0f} ms")


if __name__ == "__main__":
    main()
