"""Models that are convex, or look it, with answers from algebra."""

import math
import random
from fractions import Fraction
from itertools import pairwise

import numpy as np

from benchmarks.soundness.cases import Case, dot, steep

# Each is 0 at d = 0 and convex, with 0 among its slopes there.
_BOWLS = [
    "({d})^2",
    "({d})^4",
    "exp({d}) - 1 - ({d})",
    "abs({d})",
    "sqrt(1 + ({d})^2) - 1",
    "cosh({d}) - 1",
    "max(0, {d})^2 + max(0, -({d}))",
]


def planted_optimum(rng: random.Random) -> Case:
    """A convex program built from its KKT conditions."""
    count = rng.randint(2, 7)
    x = [rng.randint(-8, 8) / 4 for _ in range(count)]
    names = [f"x{j}" for j in range(count)]
    moves = [f"({name} - ({value}))" for name, value in zip(names, x, strict=True)]
    variables = {n: rng.choice([[None, None], [-3, None], [-5, 5], [-1e6, 1e6]]) for n in names}

    def direction() -> list[int]:
        return [rng.randint(-3, 3) * (rng.random() < 0.6) for _ in names]

    terms = [f"{rng.choice([1e-3, 0.1, 1, 1, 50])}*{move}^2" for move in moves]
    terms += [
        rng.choice(_BOWLS).format(d=dot(direction(), moves)) for _ in range(rng.randint(0, 2))
    ]
    if rng.random() < 0.25:
        terms.append(
            f"{steep(rng)}*" + rng.choice(["({})^2", "max(0, {})"]).format(dot(direction(), moves))
        )
    rows, gradient = [], np.zeros(count)
    for slopes in (direction() for _ in range(rng.randint(0, count - 1))):
        kind = rng.choice(["==", "<=", "curved"])
        if any(slopes):
            bend = f" + {rng.choice(moves)}^2" * (kind == "curved")
            rows.append((f"{dot(slopes, moves)}{bend} + 2", "==" if kind == "==" else "<=", "2"))
            gradient -= rng.randint(0, 4) / 2 * np.array(slopes)
    best = rng.choice([0.0, 1.0, 250.0])
    objective = " + ".join([*terms, dot(gradient.tolist(), moves), str(best)])
    return Case(variables, objective, rows, best, is_convex=True)


def polynomial_fit(rng: random.Random) -> Case:
    """Least squares on years, dates or timestamps, solved in exact fractions."""
    degree, first = rng.randint(1, 4), rng.choice([0, 0, 1990, 1990, 45000, 2460000, 1700000000])
    step = rng.choice([1, 3600] if first > 1e9 else [1])
    ts = [first + step * k for k in range(degree + rng.randint(2, 20))]
    shape = np.polynomial.Polynomial([rng.uniform(-9, 9) for _ in range(degree + 1)])
    ys = [round(50 + shape(4 * k / len(ts) - 2) + rng.gauss(0, 0.3), 1) for k in range(len(ts))]
    rest, basis = np.array([Fraction(y) for y in ys]), []
    for power in range(degree + 1):
        column = np.array([Fraction(t**power) for t in ts])
        for earlier in basis:
            column = column - earlier * (column @ earlier) / (earlier @ earlier)
        basis.append(column)
        rest = rest - column * (rest @ column) / (column @ column)
    names = [f"c{power}" for power in range(degree + 1)]
    model = " + ".join(f"{name}*t^{power}" for power, name in enumerate(names))
    variables = {name: [None, None] for name in names}
    parameters = {"t": ts, "y": ys}
    return Case(variables, f"sum((y - ({model}))^2)", [], float(rest @ rest), parameters=parameters)


def knots(rng: random.Random) -> Case:
    """Price tables whose knots are at the bounds, or between them."""
    width, pieces = rng.choice([1.0, 80.0, 0.3]), rng.randint(2, 4)
    xs = [k * width for k in range(pieces + 1)]
    ys = np.cumsum([0, *(width * rng.uniform(0.5, 9) for _ in xs[1:])]).tolist()
    variables, terms, best = {}, [], 0.0
    for j in range(rng.randint(1, 8)):
        first, last = sorted(rng.sample(range(pieces + 1), 2))
        weight = rng.choice([0.5, 20]) / width
        aim = rng.choice([xs[first], xs[last]]) + rng.uniform(-5, 5) / weight
        variables[f"q{j}"] = [xs[first], xs[last]]
        terms.append(f"interp(q{j}, xs, ys) + {weight}*(q{j} - ({aim}))^2")
        ends = pairwise(zip(xs[first : last + 1], ys[first : last + 1], strict=True))
        places = [min(max(aim - (q - p) / (b - a) / 2 / weight, a), b) for (a, p), (b, q) in ends]
        best += min(np.interp(place, xs, ys) + weight * (place - aim) ** 2 for place in places)
    return Case(variables, " + ".join(terms), [], float(best), parameters={"xs": xs, "ys": ys})


def hidden_saddle(rng: random.Random) -> Case:
    """A steep valley whose floor is concave, which rounding could take for convex."""
    middle, weight = round(rng.uniform(0.55, 0.95), 2), steep(rng)
    valley = rng.choice(["{w}*(a - b)^2", "{w}*abs(a - b)"]).format(w=weight)
    variables = {"a": [0, 1], "b": [0, 1]}
    return Case(
        variables,
        f"{valley} - (a - {middle})^2 + 2",
        [],
        2 - middle**2,
        error=1e-3 / weight * 1e3 + 1e-9,
    )


def shallow_slope(rng: random.Random) -> Case:
    """A convex objective that falls very slowly for a long way."""
    reach = 10.0 ** rng.randint(2, 9)
    term, least = rng.choice(
        [
            (f"(x/{reach} - 1)^2", 0.0),
            (f"x/{reach} - log(1 + x)", 1 - 1 / reach - math.log(reach)),
            (f"exp(-x/{reach}) + x/{reach * math.e}", 2 / math.e),
            (f"sqrt(1 + (x/{reach} - 3)^2)", 1.0),
        ]
    )
    variables = {"x": [0, None], "y": [None, None]}
    rows = [("y - x", "<=", "4")]
    return Case(variables, f"{term} + (y - 2)^2 + 30", rows, least + 30, is_convex=True)


FAMILIES = [planted_optimum, planted_optimum, polynomial_fit, knots, hidden_saddle, shallow_slope]
