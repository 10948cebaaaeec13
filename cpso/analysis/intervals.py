"""Interval arithmetic: the range of an operation, and what that range says about its operands.

Rounding is not directed. The results say where to search, and never decide what is feasible.
"""

from math import inf

import numpy as np

from cpso.analysis.known import BRANCHES, OPERATIONS, POSITIVE, REALS

Interval = tuple[float, float]


def image(op: str, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    if op == "add":
        return a[0] + b[0], a[1] + b[1]
    if op == "mul":
        return _times(a, b)
    if op == "sub":
        return a[0] - b[1], a[1] - b[0]
    if op == "div":
        return _times(a, _reciprocal(b))
    if op == "neg":
        return -a[1], -a[0]
    if op == "pow":
        return _power(a, b)
    if op == "abs":
        return _magnitude(a)
    if op in BRANCHES:
        return min(args[2][0], b[0]), max(args[2][1], b[1])
    function = OPERATIONS[op]
    if op in ("min", "max"):
        return float(function.numpy(a[0], b[0])), float(function.numpy(a[1], b[1]))
    if function.inverse or op in ("floor", "ceil"):
        return _between(function.numpy(np.clip(a, *function.domain)))
    return function.image


def preimages(op: str, result: Interval, args: list[Interval]) -> list[Interval]:
    """Where each operand must lie for the result to be defined and inside `result`."""
    (low, high), a, b = result, args[0], args[-1]
    if op == "add":
        return [(low - b[1], high - b[0]), (low - a[1], high - a[0])]
    if op == "mul":
        return [_factor(result, b), _factor(result, a)]
    if op == "sub":
        return [(low + b[0], high + b[1]), (a[0] - high, a[1] - low)]
    if op == "div":
        return [_times(result, b), _factor(a, result)]
    if op == "neg":
        return [(-high, -low)]
    if op == "pow":
        return [_root(result, a, b[0]) if b[0] == b[1] != 0 else REALS, REALS]
    if op == "abs":
        return [_either_sign(result, a)]
    if op in ("min", "max"):
        return [(low, inf) if op == "min" else (-inf, high)] * 2
    if op in ("floor", "ceil"):
        return [(low - 1, high + 1)]
    function = OPERATIONS[op]
    if function.inverse is None:
        return [function.domain] * len(args)
    # The ends of the image go back to the ends of the domain, also where rounding says otherwise.
    ends = function.inverse(np.clip(result, *function.image))
    return [_between(np.where(np.abs(ends) > 1e15, np.copysign(inf, ends), ends))]


def _between(ends: np.ndarray) -> Interval:
    first, second = ends.tolist()
    return (first, second) if first <= second else (second, first)


def _times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]  # here 0 times infinity is 0
    return min(corners), max(corners)


def _reciprocal(a: Interval) -> Interval:
    if a[0] < 0 < a[1] or a[0] == a[1] == 0:
        return REALS
    return 1 / a[1] if a[1] else -inf, 1 / a[0] if a[0] else inf


def _factor(product: Interval, other: Interval) -> Interval:
    if product[0] <= 0 <= product[1] and other[0] <= 0 <= other[1]:
        return REALS
    return _times(product, _reciprocal(other))


def _magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _either_sign(magnitude: Interval, a: Interval) -> Interval:
    low, high = max(magnitude[0], 0.0), magnitude[1]
    return low if a[0] > -low else -high, -low if a[1] < low else high


def _odd_power(a: Interval, exponent: float) -> Interval:
    return _between(np.copysign(np.power(np.abs(a), exponent), a))


def _power(base: Interval, exponents: Interval) -> Interval:
    exponent = exponents[0]
    if exponent != exponents[1]:
        if base[0] < 0:
            return REALS
        corners = np.power.outer(base, exponents)
        return float(corners.min()), float(corners.max())
    if exponent == 2:
        low, high = _magnitude(base)
        return low * low, high * high
    if exponent < 0:
        return _reciprocal(_power(base, (-exponent, -exponent)))
    if exponent % 2 == 1:
        return _odd_power(base, exponent)
    base = _magnitude(base) if exponent % 2 == 0 else (max(base[0], 0.0), max(base[1], 0.0))
    return _between(np.power(base, exponent))


def _root(result: Interval, base: Interval, exponent: float) -> Interval:
    if exponent < 0:
        result, exponent = _reciprocal(result), -exponent
    if exponent % 2 == 1:
        return _odd_power(result, 1 / exponent)
    if result[1] < 0:
        return POSITIVE if exponent % 1 else REALS
    roots = _between(np.power((max(result[0], 0.0), result[1]), 1 / exponent))
    return roots if exponent % 1 else _either_sign(roots, base)
