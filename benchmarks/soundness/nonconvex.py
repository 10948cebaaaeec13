"""Nonconvex models, with a good point from enumeration or dense sampling in plain NumPy."""

import random
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from benchmarks.soundness.cases import BINARY, Case, Row, dot, steep, whole

_FUNCTIONS: dict[str, Any] = {
    **{
        name: getattr(np, name)
        for name in ["sin", "cos", "exp", "log", "sqrt", "abs", "tanh", "cosh", "sinh"]
    },
    **{name: getattr(np, name) for name in ["floor", "ceil", "sign", "where", "log1p", "expm1"]},
    "atan": np.arctan,
    "max": np.maximum,
    "min": np.minimum,
    "erf": special.erf,
    "erfc": special.erfc,
    "asinh": np.arcsinh,
}
# Each is finite wherever it is defined, so no model is unbounded.
_SHAPES = [
    *("({0})^2", "({0})^3", "sin(2*({0}))", "cos({0})", "exp(sin({0}))", "tanh({0})", "atan({0})"),
    *("abs({0})", "max({0}, {1})", "min({0}, {1})", "sqrt(abs({0}))", "sqrt({0})", "erf({0})"),
    *(
        "log(1 + ({0})^2)",
        "1/(1 + ({0})^2)",
        "floor({0})",
        "where({0} > 0.4, {1}, 1)",
        "asinh({0})",
    ),
    *("({0} + {1})", "({0} - {1})", "({0})*({1})") * 4,
]
# Each is between 0 and 1, and levels off by overflow, underflow or saturation.
_PLATEAUS = [
    "1/(1 + exp({d}))",
    "(1 - tanh({d}))/2",
    "1/cosh({d})",
    "erfc({d})/2",
    "exp(-({d})^2)",
    "exp(-({d}))/(exp(-({d})) + 1)",
    "exp(-abs({d}))/(exp(-abs({d})/2) + 1e-30)",
]


def _values(text: str, point: dict[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return eval(text.replace("^", "**"), _FUNCTIONS | point)


def _sampled(
    variables: dict[str, Any], objective: str, rows: list[Row], near: dict[str, float] | None = None
) -> float | None:
    """The best of a dense sample, which then closes in on its best point."""
    rng, best, centre = np.random.default_rng(0), np.inf, near
    for round_ in range(12):
        point, count = {}, 4000 if round_ else 40_000
        for name, spec in variables.items():
            low, high = (
                spec if isinstance(spec, list) else (spec.get("lower", 0), spec.get("upper", 1))
            )
            drawn = rng.uniform(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low, count)
            if centre:
                close = centre[name] + (high - low) * rng.normal(0, 0.02 * 0.35**round_, count)
                drawn = np.where(np.arange(count) < 4000, close, drawn)
            point[name] = np.clip(drawn if isinstance(spec, list) else drawn.round(), low, high)
        values = _values(objective, point) + np.zeros(count)
        for left, comparison, right in rows:
            room = (_values(right, point) - _values(left, point)) * (
                1 if comparison == "<=" else -1
            )
            values = np.where((room > 1e-6) & (room < np.inf), values, np.inf)
        values = np.where(np.isfinite(values), values, np.inf)
        if values.min() < best:
            best, centre = values.min(), {n: v[values.argmin()] for n, v in point.items()}
    return float(best) if best < np.inf else None


def random_formulas(rng: random.Random) -> Case:
    """Up to four variables in a box, with kinks, jumps and functions of limited domain."""
    names = "abcd"[: rng.randint(1, 4)]

    def formula(depth: int) -> str:
        if not depth:
            return f"({rng.uniform(-2, 2):.2f}*{rng.choice(names)} + {rng.uniform(-1, 1):.3f}1)"
        return rng.choice(_SHAPES).format(*(formula(rng.randrange(depth)) for _ in range(2)))

    while True:
        domains = [[-2, 3], [0, 2], [0.5, 4], [-3, 0], whole(-3, 4), BINARY]
        variables = {name: rng.choice(domains) for name in names}
        objective = f"{formula(3)} + {formula(2)}"
        rows = [
            (formula(2), rng.choice(["<=", ">="]), f"{rng.uniform(-1, 1.5):.3f}7")
            for _ in range(rng.randrange(3))
        ]
        if (best := _sampled(variables, objective, rows)) is not None:
            return Case(variables, objective, rows, best, is_exact=False, error=1e-7)


def peak_past_a_plateau(rng: random.Random) -> Case:
    """A narrow peak where other terms have long since over- or underflowed."""
    names = "xyz"[: rng.randint(1, 3)]
    place = {name: round(rng.uniform(55, 95), 3) for name in names}
    plateau = rng.choice(_PLATEAUS).format(d=f"{rng.choice([0.3, 1, 2.3, 9])}*(x - 10)")
    distance = " + ".join(f"({name} - {value})^2" for name, value in place.items())
    peak = rng.choice(["exp(-{}*({}))", "1/(1 + {}*({}))"]).format(rng.choice([1, 100]), distance)
    objective = f"0.002*({' + '.join(names)}) - {plateau} - 4*{peak}"
    rows = [("exp(x - 50)", "<=", "exp(1.9*y)")] if "y" in names and rng.random() < 0.4 else []
    variables = {name: [0, 100] for name in names}
    best = _sampled(variables, objective, rows, place)
    assert best is not None
    return Case(variables, objective, rows, best, is_exact=False, error=1e-7)


def separate_valleys(rng: random.Random) -> Case:
    """Too many variables for anything but SCIP, each with a far, narrow valley of its own."""
    variables, terms, best = {}, [], 0.0
    for name in (f"v{k}" for k in range(rng.randint(7, 9))):
        place, rate = round(rng.uniform(55, 95), 2), rng.choice([0.02, 0.1, 0.1, 2.3])
        plateau = rng.choice(_PLATEAUS[:3]).format(d=f"{rate}*({name} - 10)")
        terms.append(f"0.002*{name} - {plateau} - 4/(1 + 9*({name} - {place})^2)")
        if len(terms) > 2:
            terms[-1] = f"({name}/50 - {place / 50})^2"
        variables[name] = [0, 100]
        best += _sampled({name: [0, 100]}, terms[-1], [], {name: place}) or 0.0
    return Case(variables, " + ".join(terms), [], best, is_exact=False, error=1e-7)


def steep_penalty(rng: random.Random) -> Case:
    """A limit written as a penalty, over a wavy objective."""
    limit, rate = rng.uniform(40, 90), rng.uniform(0.5, 2)
    penalty = rng.choice(["max(0, {})", "max(0, {})^2"]).format(f"x + y - {limit}")
    waves = f"cos({rate}*x) + 0.02*(x - {limit + rng.uniform(-15, 5)})^2 + 0.1*y + 3"
    objective = f"{steep(rng)}*{penalty} + {waves}"
    best = _sampled({"x": [0, limit - 1e-4], "y": [0, 0]}, waves, [])
    assert best is not None
    return Case({"x": [0, 500], "y": [0, 500]}, objective, [], best, is_exact=False, error=1e-7)


def gear_ratio(rng: random.Random) -> Case:
    """Whole teeth, and an error that is nearly zero."""
    least, ratio = rng.randint(10, 20), round(rng.uniform(0.3, 3), 4)
    most = least + rng.choice([8, 15, 25, 40])
    teeth = np.unique(np.outer(*[np.arange(least, most + 1)] * 2))
    best = float(((ratio - teeth[:, None] / teeth) ** 2).min())
    variables = dict.fromkeys("abcd", whole(least, most))
    return Case(variables, f"({ratio} - a*b/(c*d))^2", [], best, error=1e-9 * best + 1e-28)


def multilinear(rng: random.Random) -> Case:
    """Products of different variables are least at a corner. One term is a steep penalty."""
    names = [f"m{k}" for k in range(rng.randint(4, 9))]
    ends = {name: sorted(rng.sample(range(-4, 7), 2)) for name in names}
    terms = ["*".join(rng.sample(names, rng.randint(1, 3))) for _ in range(len(names) + 3)]
    objective = dot([round(rng.uniform(-5, 5), 2) for _ in terms], terms)
    if rng.random() < 0.5:
        objective += f" + {steep(rng)}*(m0 - ({ends['m0'][0]}))"
    corners = np.array(list(product(*ends.values())), dtype=float)
    best = _values(objective, dict(zip(names, corners.T, strict=True))).min()
    variables = {
        n: whole(*span) if rng.random() < 0.3 and n != "m0" else span for n, span in ends.items()
    }
    return Case(variables, objective, [], float(best))


def concave_cover(rng: random.Random) -> Case:
    """Economies of scale with fixed charges: all but one source is idle or full."""
    count, power, penalty = rng.randint(3, 6), rng.choice([0.5, 0.7]), steep(rng)
    prices, charges, limits = (
        np.array([rng.randint(*span) for _ in range(count)])
        for span in ((5, 40), (0, 60), (10, 50))
    )
    need, best = int(limits.sum() * rng.uniform(0.3, 0.8)) + 0.5, np.inf
    for full, last in product(product((0, 1), repeat=count), range(count)):
        flows = (limits * full).astype(float)
        flows[last] += need - flows.sum()
        if 0 <= flows[last] <= limits[last]:
            best = min(best, prices @ flows**power + charges @ (flows > 0))
    names, switches = ([f"{letter}{k}" for k in range(count)] for letter in ("q", "on"))
    variables = {n: [0, int(limit)] for n, limit in zip(names, limits, strict=True)}
    variables |= dict.fromkeys(switches, BINARY) | {"short": [0, None]}
    rows = [(" + ".join([*names, "short"]), ">=", str(need))]
    rows += [(n, "<=", f"{steep(rng)}*{on}") for n, on in zip(names, switches, strict=True)]
    costs = dot(prices.tolist(), [f"{name}^{power}" for name in names])
    objective = f"{costs} + {dot(charges.tolist(), switches)} + {penalty}*short"
    return Case(variables, objective, rows, float(best), is_exact=False)


def two_discs(rng: random.Random) -> Case:
    """Discs that just overlap, or just do not."""
    gap, (p, q) = rng.choice([-0.5, -1e-3, 1e-2, 0.5]), (rng.randint(1, 5), rng.randint(1, 5))
    variables = {name: rng.choice([[None, None], [-20, 20]]) for name in "uv"}
    second = rng.choice(["{0} <= {1}^2", "sqrt({0}) <= {1}", "exp(-({0})/50) >= exp(-{1}^2/50)"])
    left, comparison, right = second.format(f"(u-({p + q + gap}))^2+v^2", q).split(" ")
    rows = [("u^2 + v^2", "<=", str(p * p)), (left, comparison, right)]
    return Case(variables, "u", rows, p + gap if gap < 0 else None)


FAMILIES = [
    *[random_formulas] * 3,
    peak_past_a_plateau,
    separate_valleys,
    steep_penalty,
    gear_ratio,
    multilinear,
    concave_cover,
    two_discs,
]
