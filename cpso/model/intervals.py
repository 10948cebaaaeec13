"""Interval arithmetic on arrays. Callers silence NumPy's warnings, and round outwards.

An end that comes out as NaN is unknown, and callers read it as infinite. An end is 0 only if that
is exact: a value that underflows keeps its sign, as the smallest number that there is.
"""

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.tolerances import OVERFLOW

Interval = tuple[Floats, Floats]
_SMALLEST = 5e-324


def off_zero(values: Floats, is_nonzero: Mask) -> Floats:
    """The values with their underflows undone, given which are truly not zero."""
    if not np.count_nonzero(lost := (values == 0) & is_nonzero):
        return values
    return np.where(lost, np.copysign(_SMALLEST, values), values)


def everything(like: Interval) -> Interval:
    return np.full(like[0].shape, -np.inf), np.full(like[0].shape, np.inf)


def choose(test: Mask, yes: Interval, no: Interval) -> Interval:
    return np.where(test, yes[0], no[0]), np.where(test, yes[1], no[1])


def between(first: Floats, second: Floats) -> Interval:
    return np.minimum(first, second), np.maximum(first, second)


def hull(a: Interval, b: Interval) -> Interval:
    return np.minimum(a[0], b[0]), np.maximum(a[1], b[1])


def holds_zero(a: Interval) -> Mask:
    return (a[0] <= 0) & (a[1] >= 0)


def plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def negated(a: Interval) -> Interval:
    return -a[1], -a[0]


def times(a: Interval, b: Interval) -> Interval:
    left, right = np.array([a[0], a[0], a[1], a[1]]), np.array([b[0], b[1], b[0], b[1]])
    corners = off_zero(left * right, (left != 0) & (right != 0))
    corners[corners != corners] = 0.0  # zero times an end that is never reached
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def reciprocal(a: Interval) -> Interval:
    straddles = (a[0] < 0) & (a[1] > 0)
    a = np.minimum(a[0], OVERFLOW), np.maximum(a[1], -OVERFLOW)
    return (
        np.where(straddles | (a[1] == 0), -np.inf, np.minimum(1 / a[1], OVERFLOW)),
        np.where(straddles | (a[0] == 0), np.inf, np.maximum(1 / a[0], -OVERFLOW)),
    )


def other_factor(product: Interval, factor: Interval) -> Interval:
    """Where x lies if x times `factor` is in `product`."""
    low, high = times(product, reciprocal(factor))
    free = holds_zero(product) & holds_zero(factor)
    return np.where(free, -np.inf, low), np.where(free, np.inf, high)


def magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def either_sign(size: Interval, a: Interval) -> Interval:
    """The hull of the part of `a` whose absolute value is in `size`."""
    low, high = np.maximum(size[0], 0.0), size[1]
    return np.where(a[0] > -low, low, -high), np.where(a[1] < low, -low, high)


def _signed_power(a: Interval, exponent: Floats) -> Interval:
    low, high = (off_zero(np.copysign(np.abs(end) ** exponent, end), end != 0) for end in a)
    return low, high


def power(base: Interval, exponents: Interval) -> Interval:
    exponent = exponents[0]
    if (exponent == 2).all() and (exponents[1] == 2).all():
        low, high = magnitude(base)
        return low * low, off_zero(high * high, high != 0)
    positive = np.maximum(base[0], 0.0), np.maximum(base[1], 0.0)
    parity = exponent % 2
    ends = choose(parity == 0, magnitude(base), choose(parity == 1, base, positive))
    raised = _signed_power(ends, np.abs(exponent))
    result = choose(exponent < 0, reciprocal(raised), raised)
    if (varies := exponent != exponents[1]).any():
        corners = np.array([off_zero(end**e, end != 0) for end in positive for e in exponents])
        spanned = corners.min(axis=0), corners.max(axis=0)
        result = choose(varies, choose(base[0] < 0, everything(base), spanned), result)
    return result


def root(result: Interval, base: Interval, exponents: Interval) -> Interval:
    """Where the base of a power lies, given the power."""
    exponent = exponents[0]
    odd, fractional = exponent % 2 == 1, exponent % 1 != 0
    result = choose(odd, result, (np.maximum(result[0], 0.0), np.maximum(result[1], 0.0)))
    if (exponent < 0).any():
        result = choose(exponent < 0, reciprocal(result), result)
    low, high = _signed_power(result, 1 / np.abs(exponent))
    roots = np.where(fractional, np.maximum(low, 0.0), low), high
    roots = choose(odd | fractional, roots, either_sign(roots, base))
    return choose((exponent == exponents[1]) & (exponent != 0), roots, everything(base))


def reaches(a: Interval, phase: float, period: float) -> Mask:
    """Whether the interval holds a point at `phase` plus a whole number of periods."""
    doubt = 1e-9  # of a period, for the rounding of pi
    reached: Mask = np.floor((a[1] - phase) / period + doubt) >= (a[0] - phase) / period - doubt
    return reached | (np.maximum(-a[0], a[1]) > 1e6)


def wave(a: Interval, values: Interval, crest: float) -> Interval:
    """The range of sin or cos, from its `values` at the ends and the place of a crest."""
    low, high = between(*values)
    return (
        np.where(reaches(a, crest + np.pi, 2 * np.pi), -1.0, low),
        np.where(reaches(a, crest, 2 * np.pi), 1.0, high),
    )
