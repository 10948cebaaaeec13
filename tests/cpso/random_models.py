"""Seeded problems whose answer is known without solving them."""

import random
import re
from dataclasses import dataclass

import numpy as np

from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check

UNITS = [1e-7, 1e-4, 1e-2, 1, 1e3, 1e7]


@dataclass(frozen=True)
class Known:
    problem: dict
    x: np.ndarray
    objective: float
    duals: np.ndarray
    """Each row is `formula <= constant` or `formula == constant`, so its price is minus this."""


def around_an_optimum(seed):
    """A convex model built from its KKT conditions, with rows for every step of presolve."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 7))
    x = rng.integers(-8, 9, size) / 4
    variables = {f"x{j}": [[-5, 5], [None, None], [-3, None]][rng.integers(3)] for j in range(size)}
    rows, duals, gradient = [], [], np.zeros(size)
    # Each binding row brings a variable of its own, so that the multipliers are unique.
    for j in range(size - 1):
        slopes = rng.integers(-3, 4, size) * (np.arange(size) > j) * (rng.random() < 0.6)
        slopes[j] = rng.choice([-2, -1, 1, 4])
        text = " + ".join(f"({c})*x{k}" for k, c in enumerate(slopes) if c)
        kind, dual = rng.choice(["==", "<=", "curved", "slack"]), rng.uniform(0.5, 2)
        if kind == "curved":
            text += f" + (x{j} - ({x[j]}))^2"
        dual *= {"==": rng.choice([-1, 1]), "slack": 0}.get(kind, 1)
        rows.append(f"{text} {'==' if kind == '==' else '<='} {slopes @ x + (kind == 'slack')}")
        duals.append(dual)
        gradient -= dual * slopes
    terms = [f"(x{j} - ({x[j]}))^2 + ({gradient[j]})*x{j}" for j in range(size)]
    objective, point = float(gradient @ x + 50), x.tolist()
    if rng.integers(2):
        variables["part"] = [None, None]
        rows.append(f"2*part - 2*({terms[0]}) == 0")
        terms[0], duals, point = "part", [*duals, -0.5], [*point, gradient[0] * x[0]]
    formula = " + ".join([*terms, "50"])
    if rng.integers(2):
        variables["cost"] = [None, None]
        rows.append(f"{formula} - cost {rng.choice(['==', '<='])} 0")
        formula, duals, point = "cost", [*duals, 1.0], [*point, objective]
    problem = {"variables": variables, "minimize": formula, "constraints": rows}
    return Known(problem, np.array(point), objective, np.array(duals))


SMOOTH = ["({})^2", "({})^3", "sin(2*({}))", "cos({})", "exp(({})/3)", "tanh({})", "atan({})"]
KINKED = ["abs({})", "max({}, {})", "min({}, {})", "sqrt(abs({}))"]
JUMPING = ["floor({})", "ceil({})", "sign({})", "where({} > 0.4, {}, 1)", "where({} <= 1, 0, {})"]
PARTIAL = ["sqrt({})", "log({})", "1/({})", "({})^1.5", "({})^-2", "where(a > 0, log(a), {})"]
_JOINS = ["({} + {})", "({} - {})", "({})*({})"]
_DOMAINS = [[-2, 3], [0, 2], [0.5, 4], [-3, 0]]
_DISCRETE = [
    {"type": "integer", "lower": -3, "upper": 4},
    {"type": "binary"},
    {"values": [-1.5, 0.25, 2]},
]


def _formula(rng, forms, depth):
    if not depth:
        name = rng.choice("abc")
        return rng.choice([name, f"({rng.uniform(-2, 2):.2f}*{name} + {rng.uniform(-1, 1):.2f})"])
    form = rng.choice(rng.choice([_JOINS, forms]))
    return form.format(*(_formula(rng, forms, rng.randrange(depth)) for _ in range(2)))


def small_model(seed):
    """Three variables in a box, with up to two inequalities."""
    rng = random.Random(seed)
    forms = (
        SMOOTH + [[], KINKED * 2, JUMPING * 2, PARTIAL * 2, KINKED + JUMPING + PARTIAL][seed % 5]
    )
    domains = _DOMAINS + _DISCRETE * rng.choice([0, 0, 1, 4])
    return {
        "variables": {name: rng.choice(domains) for name in "abc"},
        "minimize": f"{_formula(rng, forms, 3)} + {_formula(rng, forms, 2)}",
        "constraints": [
            f"{_formula(rng, forms, 2)} {rng.choice(['<=', '>='])} {rng.uniform(-1, 1.5):.3f}"
            for _ in range(rng.randrange(3))
        ],
    }


def in_units(problem, seed):
    """The same problem with its continuous variables and its objective in other units."""
    rng, variables = random.Random(seed), dict(problem["variables"])
    units = {name: rng.choice(UNITS) for name, ends in variables.items() if isinstance(ends, list)}
    for name, unit in units.items():
        variables[name] = [None if end is None else end * unit for end in variables[name]]

    def converted(text):
        return re.sub(r"\w+", lambda m: f"({m[0]}/{units[m[0]]})" if m[0] in units else m[0], text)

    unit = rng.choice(UNITS)
    return unit, {
        "variables": variables,
        "minimize": f"{unit}*({converted(problem['minimize'])})",
        "constraints": [converted(text) for text in problem["constraints"]],
    }


def feasible_objectives(problem, near=None, count=20_000):
    """At random points, many on a bound; or at points very `near` one."""
    program, rng = check(problem).program, np.random.default_rng(0)
    domain = program.domain
    width, shares = domain.upper - domain.lower, rng.uniform(-0.1, 1.1, (count, domain.size))
    if near is None:
        points = domain.snap(domain.lower + shares * width)
    else:
        points = domain.snap(near + 1e-3 * (shares - 0.5) * width * ~domain.discrete)
    values = Evaluator(program.outputs)(points)
    return values[np.isfinite(values).all(axis=1) & ~program.excess(values).any(axis=1), 0]
